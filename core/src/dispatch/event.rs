use std::any::Any;
use std::fmt;
use std::time::Duration;

use super::Undelivered;
use crate::Instant;
use crate::stanza::{Address, InvalidStanza, Iq, Message, Presence};
use crate::stream::ConnectionError;
use crate::xml::Element;

/// What a client or a component tells the application.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A new session began, with this address.
    Online(Address),
    /// The session goes on over a new link. Nothing was lost.
    Resumed,
    /// The link broke, or an attempt to make one failed. `Retrying` follows.
    Lost(ConnectionError),
    /// Another attempt to connect is planned.
    #[non_exhaustive]
    Retrying {
        /// When it begins.
        at: Instant,
        /// How long the wait is.
        after: Duration,
        /// How many attempts in a row there will have been, this one included.
        attempt: u32,
    },
    /// The session cannot be resumed: the server has forgotten our presence and rooms, requests
    /// have failed, and stanzas without an acknowledgement have been handed back.
    SessionLost,
    /// The engine has stopped, because trying again cannot help or is not allowed.
    GaveUp(ConnectionError),
    /// The engine has stopped, as the application asked.
    Closed,
    /// A message that no extension took.
    Message(Message),
    /// A presence that no extension took.
    Presence(Presence),
    /// A request that was deferred to the application, or a reply that no operation waits for.
    Iq(Iq),
    /// Well-formed XML that is not a valid stanza. The stream goes on.
    Invalid(InvalidStanza),
    /// A send failed, and nobody holds its [`Delivery`](super::Delivery).
    Undelivered(Undelivered),
    /// A top-level element that is not a stanza, and that nothing here understands.
    Element(Element),
    /// News from an extension. Look inside with [`get`](Self::get).
    Extension(ExtensionEvent),
}

impl Event {
    /// The extension's event, if this is one of type `T`.
    pub fn get<T: Any>(&self) -> Option<&T> {
        match self {
            Self::Extension(event) => event.get(),
            _ => None,
        }
    }
}

/// An event whose type belongs to an extension.
pub struct ExtensionEvent(Parts);

struct Parts {
    content: Box<dyn Content>,
    own: Option<Box<Address>>,
}

trait Content: Any + fmt::Debug + Send + Sync {}

impl<T: Any + fmt::Debug + Send + Sync> Content for T {}

impl ExtensionEvent {
    pub(super) fn new(event: impl Any + fmt::Debug + Send + Sync) -> Self {
        Self(Parts {
            content: Box::new(event),
            own: None,
        })
    }

    pub(super) fn with_own_address(self, own: Option<Address>) -> Self {
        Self(Parts {
            own: own.map(Box::new),
            ..self.0
        })
    }

    /// Which of a component's addresses it is about, unless that is its domain: the one that is in
    /// the room, or in the conversation.
    pub fn own_address(&self) -> Option<&Address> {
        self.0.own.as_deref()
    }

    /// The event, if it is of type `T`.
    pub fn get<T: Any>(&self) -> Option<&T> {
        (&*self.0.content as &dyn Any).downcast_ref()
    }

    /// Takes the event if it is of type `T`, and otherwise gives this back.
    pub fn take<T: Any>(self) -> Result<T, Self> {
        if self.get::<T>().is_none() {
            return Err(self);
        }
        let event = (self.0.content as Box<dyn Any>).downcast();
        Ok(*event.expect("the type was just checked"))
    }
}

impl fmt::Debug for ExtensionEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.content.fmt(f)
    }
}
