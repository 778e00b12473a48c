//! The stages that never wait.

use std::any::Any;
use std::fmt;

use super::{Arrival, Protection};
use crate::dispatch::extension::Hook;
use crate::dispatch::{Context, Reason};
use crate::stanza::Message;

/// Opens a wrapper, such as a carbon, and says what it knows of a message's origin.
///
/// Both methods run as the stanza is read, so they see the state of that moment.
#[allow(unused_variables)]
pub trait Unwrapper: 'static {
    /// Looks at a message from the wire. Check who sent a wrapper before you believe it. What is
    /// opened goes to no other unwrapper, so wrappers do not nest.
    fn unwrap(&mut self, cx: &mut Context, message: Message) -> Unwrapped {
        cx.extensions.skip_hook::<Self>(Hook::Unwrap);
        Unwrapped::Passed(message)
    }

    /// Corrects or completes any arrival, whoever opened it, with its `set_` methods.
    fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {}
}

/// What an [`Unwrapper`] made of a message.
#[derive(Debug)]
#[non_exhaustive]
pub enum Unwrapped {
    /// It goes on as a message of its own.
    Passed(Message),
    /// It held a message, which goes on in its place.
    Opened(Opened),
    /// It goes no further.
    Taken,
}

impl Unwrapped {
    /// `arrival` was inside. Unless it is encrypted, the application gets the event that `event`
    /// makes of its message, and never an [`Event::Message`](crate::Event::Message).
    pub fn opened<E>(arrival: Arrival, event: impl FnOnce(Message) -> E + Send + 'static) -> Self
    where
        E: Any + fmt::Debug + Send + Sync,
    {
        let announce = |cx: &mut Context, arrival: &Arrival| {
            if arrival.protection() == Protection::Plain {
                cx.emit(event(arrival.message().clone()));
            }
        };
        Self::Opened(Opened(Box::new((arrival, Box::new(announce)))))
    }
}

/// Passes a message on, or with `None` takes it.
impl From<Option<Message>> for Unwrapped {
    fn from(message: Option<Message>) -> Self {
        message.map_or(Self::Taken, Self::Passed)
    }
}

/// The message from inside a wrapper. [`Unwrapped::opened`] makes one.
pub struct Opened(pub(super) Box<(Arrival, Announce)>);

/// Emits the event of whoever found an arrival, when its turn has come.
pub(super) type Announce = Box<dyn FnOnce(&mut Context, &Arrival) + Send>;

impl fmt::Debug for Opened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.0.fmt(f)
    }
}

/// Sees every message that comes or goes, by any route, once it is decrypted.
#[allow(unused_variables)]
pub trait Observer {
    /// A message has its turn. Bounces come too, and messages that cannot be read. What we send
    /// comes once it is queued, so one that is refused never does.
    fn observe(&mut self, cx: &mut Context, arrival: &Arrival);

    /// The server has acknowledged a message of ours, or it is handed back. `message` is as it was
    /// on the wire.
    fn handle_delivery(&mut self, cx: &mut Context, message: &Message, end: Result<(), &Reason>) {}
}

/// Adds to the messages that we send, before any encryption.
pub trait Decorator {
    /// `message` has its id. One that was handed back and is sent again comes by twice, so add
    /// nothing that it has already.
    fn decorate(&mut self, cx: &mut Context, message: &mut Message);
}
