//! Who is online (RFC 6121), and staying online ourselves.
//!
//! Send a [`Presence`] once: [`Presences`] repeats it at each new session.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::{presence, roster};
//! use tercet::stanza::Show;
//! use tercet::{Address, Presence};
//!
//! async fn go_online(session: &mut Session) -> Result<(), Error> {
//!     session.run(roster::Fetch).await?;
//!     Ok(session.send(Presence::available().with_show(Show::Away)).await?)
//! }
//!
//! async fn is_online(session: &mut Session, kit: Address) -> Result<bool, Error> {
//!     Ok(!session.run(presence::Lookup::new(kit)).await?.is_empty())
//! }
//!
//! fn show(event: &tercet::Event) {
//!     if let Some(presence::Event::Available { address, is_new: true, .. }) = event.get() {
//!         println!("{address} is online");
//!     }
//! }
//! ```

mod others;
mod presences;

pub use presences::Presences;

use super::roster;
use crate::dispatch::{Context, Error, Operation, Session};
use crate::stanza::{Address, Presence};

/// News of a contact in the roster, or of a resource of our own account. Every presence stanza,
/// whoever sent it, is also delivered as it is.
///
/// When a session ends everyone is forgotten, without events.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A resource came online, or changed its presence.
    #[non_exhaustive]
    Available {
        /// The resource.
        address: Address,
        /// What it says.
        presence: Presence,
        /// Whether it was offline before.
        is_new: bool,
    },
    /// A resource went offline.
    #[non_exhaustive]
    Unavailable {
        /// The resource.
        address: Address,
        /// Its last words, or the error that stands for them.
        presence: Presence,
    },
}

/// Gives the presences that [`Presences`] has for an entity, as [`Presences::resources`] does.
/// It asks nobody.
#[derive(Clone, Debug)]
pub struct Lookup(Address);

impl Lookup {
    /// Looks up an account, or one of its resources.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self(entity.into())
    }
}

impl Operation for Lookup {
    type Output = Vec<Presence>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Presence>, Error> {
        session.with_extension(|presences: &mut Presences, _| {
            presences.resources(&self.0).cloned().collect()
        })
    }
}

/// Whether `entity` is entitled to know that we are online: it is our own account, the roster
/// shows it as subscribed, or we have sent presence to it or its room in this session.
///
/// An automatic answer to anyone else gives our presence away.
pub fn may_see_us(cx: &Context, entity: &Address) -> bool {
    let contacts = cx
        .extension::<roster::Contacts>()
        .filter(|it| it.is_current());
    let contact = contacts.and_then(|contacts| contacts.roster()?.get(entity));
    entity.bare_str() == cx.address().bare_str()
        || contact.is_some_and(|item| item.subscription().is_seen_by_contact())
        || cx
            .extension::<Presences>()
            .is_some_and(|presences| presences.has_told(entity))
}

/// Whether `entity` may learn that we type or have read. The addresses that a component acts as have
/// no roster, so there the application decides.
pub(crate) fn may_be_told(cx: &Context, entity: &Address) -> bool {
    cx.identity().is_some() || may_see_us(cx, entity)
}
