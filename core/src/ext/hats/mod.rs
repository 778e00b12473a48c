//! Hats (XEP-0317): titles such as "Host" that a room gives its occupants.
//!
//! ```
//! use tercet::ext::hats::{self, Hat};
//! use tercet::ext::muc::Room;
//!
//! fn show(room: &Room) {
//!     for occupant in room.occupants() {
//!         for hat in hats::worn(room, occupant) {
//!             println!("{} is {}", occupant.nickname(), hat.title());
//!         }
//!     }
//! }
//!
//! // An owner runs these.
//! let room: tercet::BareAddress = "tea@rooms.example.org".parse()?;
//! let host = Hat::new("https://example.org/hats#host", "Host");
//! let create = hats::Create::new(&room, host.clone());
//! let assign = hats::Assign::new(&room, "kit@example.org".parse::<tercet::BareAddress>()?, host);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod operations;

pub use operations::{Assign, Create, Destroy, Fetch, FetchAssigned, Unassign};

use crate::ext::colour::Hue;
use crate::ext::muc::{Occupant, Room};
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The namespace, and the feature of a room that has hats.
pub const NS: &str = "urn:xmpp:hats:0";
/// The namespace from before the XEP had one, which ejabberd 24.12 uses.
const NS_LEGACY: &str = "xmpp:prosody.im/protocol/hats:1";

/// The hats of an occupant. There are none in a room that does not say that it has hats, since it
/// would pass on any that occupants put on themselves.
pub fn worn(room: &Room, occupant: &Occupant) -> Vec<Hat> {
    let has_hats = room.info().is_some_and(|it| it.disco().supports(NS));
    let hats = occupant
        .presence()
        .child(Hats::NAME, NS)
        .filter(|_| has_hats);
    let hats = hats.and_then(|it| Hats::read(it).ok());
    hats.unwrap_or_default().0
}

/// A title in a room.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Hat {
    uri: String,
    title: String,
    hue: Option<Hue>,
}

impl Hat {
    /// `uri` identifies the hat, and `title` is for people.
    pub fn new(uri: impl Into<String>, title: impl Into<String>) -> Self {
        Self {
            uri: uri.into(),
            title: title.into(),
            hue: None,
        }
    }

    /// Gives it a colour.
    pub fn with_hue(mut self, hue: Hue) -> Self {
        self.hue = Some(hue);
        self
    }

    /// What identifies it.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// What to show.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// Its colour.
    pub fn hue(&self) -> Option<Hue> {
        self.hue
    }

    /// Reads the parts that `part` finds by their names.
    fn from_parts<'a>(part: impl Fn(&str) -> Option<&'a str>) -> Option<Self> {
        let degrees = part("hue").and_then(|it| it.trim().parse().ok());
        Some(Self {
            hue: degrees.and_then(Hue::from_degrees),
            ..Self::new(part("uri")?, part("title")?)
        })
    }
}

/// The hats in a presence, whoever put them there. [`worn`] gives those that can be believed.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Hats(Vec<Hat>);

impl Hats {
    /// With these hats.
    pub fn new(hats: impl IntoIterator<Item = Hat>) -> Self {
        Self(hats.into_iter().collect())
    }

    /// The hats. One without a URI or a title is left out.
    pub fn as_slice(&self) -> &[Hat] {
        &self.0
    }
}

impl Payload for Hats {
    const NAME: &str = "hats";
    const NS: &str = NS;

    fn matches(element: ElementRef<'_>) -> bool {
        element.is(Self::NAME, NS) || element.is(Self::NAME, NS_LEGACY)
    }

    fn read(hats: ElementRef<'_>) -> Result<Self, PayloadError> {
        let all = hats.children_named("hat", hats.ns());
        Ok(Self::new(
            all.filter_map(|hat| Hat::from_parts(|name| hat.attr(name))),
        ))
    }
}

impl From<Hats> for Element {
    fn from(hats: Hats) -> Self {
        let write = |hat: Hat| {
            Self::new("hat", NS)
                .with_attr("uri", hat.uri)
                .with_attr("title", hat.title)
                .with_optional_attr("hue", hat.hue.map(|it| it.degrees().to_string()))
        };
        Self::new(Hats::NAME, NS).with_children(hats.0.into_iter().map(write))
    }
}
