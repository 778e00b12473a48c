//! How far each conversation has been read, shared between our devices (XEP-0490).
//!
//! The other side learns nothing of it. To tell them, send a [marker](super::chat::Displayed).
//!
//! ```
//! use tercet::ext::ids::StanzaId;
//! use tercet::ext::read_state::{self, Mark, ReadState};
//! use tercet::Address;
//!
//! // Run this when the user has seen Kit's message, whose id in our archive is `a7`.
//! let (kit, us): (Address, Address) = ("kit@example.org".parse()?, "ada@example.org".parse()?);
//! let tell = read_state::Publish::new(Mark::new(kit, StanzaId::new("a7", us)));
//!
//! // Install this to hear what was read elsewhere.
//! let extension = ReadState::new();
//!
//! fn show(event: &tercet::Event) {
//!     if let Some(read_state::Event::Displayed(mark)) = event.get() {
//!         println!("{} is read up to {}", mark.conversation(), mark.id());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::dispatch::{Context, Error, Extension, ExtensionEvent, Operation, Session};
use crate::ext::ids::{self, StanzaId};
use crate::ext::presence::Presences;
use crate::ext::pubsub::{self, Item, Limit, Node, Notifications, SendLast};
use crate::stanza::{Address, Payload, PayloadError, Presence, PresenceKind, Read};
use crate::xml::{Element, ElementRef};

/// The namespace, and the name of the node.
pub const NS: &str = "urn:xmpp:mds:displayed:0";

/// The last message that was displayed in a conversation.
///
/// Ignore a mark whose message you cannot find there, or that lies before the one you have.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Mark {
    conversation: Address,
    displayed: Displayed,
}

impl Mark {
    /// `conversation` is a contact's or a room's bare address, or an occupant's full one. `id` is
    /// the one that the room gave a group chat's message, and otherwise the one from our account.
    pub fn new(conversation: impl Into<Address>, id: StanzaId) -> Self {
        Self {
            conversation: conversation.into(),
            displayed: Displayed::new(id),
        }
    }

    /// The contact, the room or the occupant.
    pub fn conversation(&self) -> &Address {
        &self.conversation
    }

    /// The message's id in the room's archive, or in ours.
    pub fn id(&self) -> &str {
        self.displayed.id()
    }

    /// Nothing for an id from anyone else: it would be compared with ids that it is not among.
    fn in_item(item: &Item, account: &Address) -> Option<Self> {
        let conversation: Address = item.id()?.parse().ok()?;
        let displayed: Displayed = item.get().ok()??;
        let is_ours = |by: &Address| by.as_str() == account.bare_str() || *by == conversation;
        displayed.by().is_none_or(is_ours).then_some(Self {
            conversation,
            displayed,
        })
    }
}

/// The payload of an item whose id is the conversation's address.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Displayed {
    id: String,
    by: Option<Address>,
}

impl Displayed {
    /// Everything up to the message with this id was displayed.
    pub fn new(id: StanzaId) -> Self {
        Self {
            id: id.id().into(),
            by: Some(id.by().clone()),
        }
    }

    /// The message's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Who gave it that id. slixmpp leaves this out.
    pub fn by(&self) -> Option<&Address> {
        self.by.as_ref()
    }
}

impl Payload for Displayed {
    const NAME: &str = "displayed";
    const NS: &str = NS;

    fn read(displayed: ElementRef<'_>) -> Result<Self, PayloadError> {
        let id = displayed.required_child(StanzaId::NAME, ids::NS)?;
        Ok(Self {
            id: id.required("id")?,
            by: id.optional("by")?,
        })
    }
}

impl From<Displayed> for Element {
    fn from(displayed: Displayed) -> Self {
        let id = Self::new(StanzaId::NAME, ids::NS)
            .with_attr("id", displayed.id)
            .with_optional_attr("by", displayed.by);
        Self::new(Displayed::NAME, NS).with_child(id)
    }
}

/// Stores a mark in place of its conversation's last, and has our other devices told.
///
/// A server that cannot keep it private gives [`Error::Unsupported`], and is not sent it.
#[derive(Clone, Debug)]
pub struct Publish(Mark);

impl Publish {
    /// Publishes `mark`.
    pub fn new(mark: Mark) -> Self {
        Self(mark)
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = Item::new(self.0.displayed).with_id(self.0.conversation.as_str());
        let options = pubsub::Config::new()
            .with_max_items(Limit::Max)
            .with_send_last(SendLast::Never);
        let publish = pubsub::Publish::private(NS, item).with_options(options);
        session.run(publish).await.map(drop)
    }
}

/// Gives the marks of all conversations. One that cannot be read is left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch;

impl Operation for Fetch {
    type Output = Vec<Mark>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Mark>, Error> {
        let fetch = pubsub::Fetch::new(Node::own(NS)).or_empty();
        let items = fetch.all(session, MAX_MARKS).await?;
        let account = session.address();
        let marks = items.iter().filter_map(|it| Mark::in_item(it, &account));
        Ok(marks.collect())
    }
}

/// Reports marks as [`Event`]s: all of them after our first presence, with which notifications
/// begin, and at each later login; and each that a device of ours publishes. It keeps none.
#[derive(Debug, Default)]
pub struct ReadState {
    is_announced: bool,
}

impl ReadState {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Extension for ReadState {
    fn handle_start(&mut self, cx: &mut Context) {
        Notifications::follow_private(cx, NS);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        // The presence that was sent before is sent again.
        if self.is_announced {
            start_load(cx);
        }
    }

    /// The presence of a session that goes on is not sent again.
    fn restore(&mut self, cx: &mut Context, _: &Element) -> Result<bool, PayloadError> {
        self.is_announced = cx.extension().and_then(Presences::own).is_some();
        Ok(false)
    }

    fn handle_queued_presence(&mut self, cx: &mut Context, presence: &Presence) {
        if presence.kind() == PresenceKind::Available
            && presence.recipient().is_none()
            && !std::mem::replace(&mut self.is_announced, true)
            && cx.is_online()
        {
            start_load(cx);
        }
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        // Notifications about this node are believed from our own account alone.
        match event.get() {
            Some(pubsub::Event::Published { node, item, .. }) if node == NS => {
                if let Some(mark) = Mark::in_item(item, cx.address()) {
                    cx.emit(Event::Displayed(mark));
                }
                None
            }
            _ => Some(event),
        }
    }
}

fn start_load(cx: &mut Context) {
    if !cx.spawn(load) {
        cx.emit(Event::Failed(Error::Busy));
    }
}

async fn load(mut session: Session) {
    let result = session.run(Fetch).await;
    session.with(|cx| match result {
        Ok(marks) => {
            for mark in marks {
                cx.emit(Event::Displayed(mark));
            }
            cx.emit(Event::Loaded);
        }
        Err(error) => cx.emit(Event::Failed(error)),
    });
}

/// News of what was read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A device of ours, perhaps this one, has displayed a conversation up to here.
    Displayed(Mark),
    /// The stored marks have all been reported.
    Loaded,
    /// They could not be fetched. The next session tries again.
    Failed(Error),
}

const MAX_MARKS: usize = 10_000;
