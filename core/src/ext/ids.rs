//! Unique and stable ids of messages (XEP-0359).
//!
//! Anyone can write a `<stanza-id/>`. [`Verify`] gives the one that can be relied on:
//!
//! ```
//! use tercet::Message;
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::{ids, mam};
//!
//! async fn since(session: &mut Session, last: &Message) -> Result<mam::Query, Error> {
//!     Ok(match session.run(ids::Verify::new(last)).await? {
//!         Some(id) => mam::Query::new().with_after(id.id()),
//!         None => mam::Query::new(),
//!     })
//! }
//! ```

use super::disco::Supports;
use super::muc::room_of;
use crate::dispatch::{Context, Error, Operation, Session};
use crate::stanza::{Address, Message, MessageKind, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace, and the feature of an entity that removes forged ids.
pub const NS: &str = "urn:xmpp:sid:0";

/// The id that an account or a room gave a message. Reading one does not check it.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct StanzaId {
    id: String,
    by: Address,
}

impl StanzaId {
    /// The `id` that `by` assigns.
    pub fn new(id: impl Into<String>, by: impl Into<Address>) -> Self {
        Self {
            id: id.into(),
            by: by.into(),
        }
    }

    /// The id, which is also the message's id in that entity's archive.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Who assigned it.
    pub fn by(&self) -> &Address {
        &self.by
    }

    /// The id in the name of `by`. If there are two, `by` has failed to remove a forged one.
    pub(crate) fn claimed(message: &Message, by: &Address) -> Option<Self> {
        let all = message.element().children_named(Self::NAME, NS);
        let mut claims = all
            .filter_map(|it| Self::read(it).ok())
            .filter(|it| it.by == *by);
        claims.next().filter(|_| claims.next().is_none())
    }
}

impl Payload for StanzaId {
    const NAME: &str = "stanza-id";
    const NS: &str = NS;

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            id: element.required("id")?,
            by: element.required("by")?,
        })
    }
}

impl From<StanzaId> for Element {
    fn from(id: StanzaId) -> Self {
        Self::new(StanzaId::NAME, NS)
            .with_attr("id", id.id)
            .with_attr("by", id.by)
    }
}

/// Points at another message, by its [`StanzaId`]. Whether that exists is not checked.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct ReferencedStanza {
    id: String,
    by: Option<Address>,
}

impl ReferencedStanza {
    /// The other message's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Who assigned it, unless the sender left that out.
    pub fn by(&self) -> Option<&Address> {
        self.by.as_ref()
    }
}

impl From<StanzaId> for ReferencedStanza {
    fn from(StanzaId { id, by }: StanzaId) -> Self {
        Self { id, by: Some(by) }
    }
}

impl Payload for ReferencedStanza {
    const NAME: &str = "referenced-stanza";
    const NS: &str = NS;

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            id: element.required("id")?,
            by: element.optional("by")?,
        })
    }
}

impl From<ReferencedStanza> for Element {
    fn from(stanza: ReferencedStanza) -> Self {
        Self::new(ReferencedStanza::NAME, NS)
            .with_attr("id", stanza.id)
            .with_optional_attr("by", stanza.by)
    }
}

id_payload! {
    /// The id that the sender gave a message, which no room rewrites. It proves nothing.
    OriginId, "origin-id", NS
}

/// Gives the id that our account gave a message or, for a group chat, that its room did, provided
/// that this entity says that it removes forged ids.
///
/// Our account is asked once a session, and a room only if we are not in it.
#[derive(Clone, Debug)]
pub struct Verify(Message);

impl Verify {
    /// For a message that we received, or got a copy of.
    pub fn new(message: &Message) -> Self {
        Self(message.clone())
    }
}

impl Operation for Verify {
    type Output = Option<StanzaId>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<StanzaId>, Error> {
        let by = match self.0.sender() {
            Some(sender) if self.0.kind() == MessageKind::GroupChat => sender.to_bare(),
            _ => session.address().to_bare(),
        };
        let Some(id) = StanzaId::claimed(&self.0, &by) else {
            return Ok(None);
        };
        let vouches = match session.with(|cx| room_vouches(cx, &by)) {
            Some(vouches) => vouches,
            None => session.run(Supports::new(by, NS)).await?,
        };
        Ok(vouches.then_some(id))
    }
}

/// Whether a room that we are in removes forged ids.
fn room_vouches(cx: &Context, room: &Address) -> Option<bool> {
    Some(room_of(cx, room)?.info()?.disco().supports(NS))
}
