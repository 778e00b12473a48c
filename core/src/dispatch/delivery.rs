use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use super::{Promise, Ticket};
use crate::stanza::Stanza;
use crate::xml::WriteError;

/// The end of one send: the server has acknowledged the stanza, or it is handed back.
///
/// Drop it if you would rather hear of a failure as [`Event::Undelivered`](super::Event).
pub type Delivery = Ticket<Result<(), Undelivered>>;

impl Delivery {
    /// For an adapter, which may write before the application can drop this: until it is polled, it
    /// is no reason to ask the server sooner.
    #[doc(hidden)]
    #[must_use]
    pub fn __unhurried(self) -> Self {
        self.set_unhurried();
        self
    }

    /// Waits for the answer to the stanza, which can overtake the acknowledgement, or for the
    /// send to fail.
    pub(crate) async fn unless_failed<T, E: From<Undelivered>>(
        mut self,
        mut answer: Ticket<Result<T, E>>,
    ) -> Result<T, E> {
        poll_fn(|cx| match Pin::new(&mut self).poll(cx) {
            Poll::Ready(Err(undelivered)) => Poll::Ready(match answer.try_take() {
                Some(Ok(answer)) => Ok(answer),
                _ => Err(undelivered.into()),
            }),
            _ => Pin::new(&mut answer).poll(cx),
        })
        .await
    }
}

/// A stanza that the server is not known to have.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}", self.reason())]
pub struct Undelivered(Box<(Stanza, Reason)>);

impl Undelivered {
    pub(crate) fn new(stanza: Stanza, reason: Reason) -> Self {
        Self(Box::new((stanza, reason)))
    }

    /// What happened to it.
    pub fn reason(&self) -> &Reason {
        &self.0.1
    }

    /// Whether it may have arrived all the same, so that sending it again could repeat it.
    pub fn may_have_arrived(&self) -> bool {
        matches!(self.reason(), Reason::Unconfirmed | Reason::Suspended)
    }

    /// The stanza, with the id that it was given.
    pub fn stanza(&self) -> &Stanza {
        &self.0.0
    }

    /// Takes the stanza, to send it again.
    pub fn into_stanza(self) -> Stanza {
        self.0.0
    }
}

/// What happened to an [`Undelivered`] stanza.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// It was sent, and the session ended before the server acknowledged it, or the
    /// acknowledgement cannot be read because the application takes no events.
    #[error("the stanza was sent, but the server has not confirmed it")]
    Unconfirmed,
    /// The engine stopped before it could be sent, or the send queue overran its reserve.
    #[error("the stanza was not sent: the connection is closed or its queue is full")]
    NotSent,
    /// The client was suspended, and the stanza is in the state that the next one starts from.
    #[error("the stanza is saved with the suspended session")]
    Suspended,
    /// It cannot be written as XML.
    #[error("the stanza was not sent: {0}")]
    Invalid(WriteError),
    /// It is larger than the server takes.
    #[error("the stanza was not sent: it has {size} bytes, and the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// Its size on the wire.
        size: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// It is a component's, and has no recipient or a sender from another domain.
    #[error(
        "the stanza was not sent: it needs a recipient, and a sender in the component's domain"
    )]
    Misaddressed,
    /// It is an iq reply to a request that was never deferred, or is answered already.
    #[error("the reply was not sent: no request is waiting for it")]
    NotAsked,
}

/// Why a stanza was not queued. Either way it is handed back.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The queue is full. Try again when the server has acknowledged some of it.
    #[error("the send queue is full")]
    Full(Box<Stanza>),
    /// It cannot be sent as it is, or the engine has stopped.
    #[error(transparent)]
    Failed(#[from] Undelivered),
}

impl SendError {
    /// Takes the stanza.
    pub fn into_stanza(self) -> Stanza {
        match self {
            Self::Full(stanza) => *stanza,
            Self::Failed(undelivered) => undelivered.into_stanza(),
        }
    }
}

/// A stanza on its way out. Whoever takes it from the dispatcher reports how it ended.
#[derive(Debug)]
pub(crate) struct Outgoing {
    pub(super) stanza: Stanza,
    pub(super) origin: Origin,
    pub(super) promise: Option<Promise<Result<(), Undelivered>>>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Origin {
    Application,
    Extension,
    /// An iq whose reply an operation waits for.
    Request,
    /// The dispatcher's own answer to a stanza.
    Answer,
}

impl Outgoing {
    pub(super) fn untracked(stanza: Stanza, origin: Origin) -> Self {
        Self {
            stanza,
            origin,
            promise: None,
        }
    }

    /// A stanza of the engine's own, which nobody needs to hear about.
    pub(crate) fn internal(stanza: impl Into<Stanza>) -> Self {
        Self::untracked(stanza.into(), Origin::Answer)
    }

    /// A stanza that an earlier process saved.
    pub(crate) fn restored(stanza: Stanza, is_tracked: bool) -> Self {
        match is_tracked {
            true => Self::untracked(stanza, Origin::Application),
            false => Self::internal(stanza),
        }
    }

    /// Whether it has a [`Delivery`], held or dropped.
    pub(crate) fn is_tracked(&self) -> bool {
        matches!(self.origin, Origin::Application | Origin::Extension)
    }

    /// Whether its [`Delivery`] is still held.
    pub(crate) fn is_watched(&self) -> bool {
        self.promise.as_ref().is_some_and(|it| !it.is_abandoned())
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.promise.as_ref().is_some_and(Promise::is_urgent)
    }

    pub(crate) fn stanza(&self) -> &Stanza {
        &self.stanza
    }

    /// Whether it still makes sense in a later session than the one that it was made in.
    pub(crate) fn outlives_session(&self) -> bool {
        match &self.stanza {
            Stanza::Iq(iq) => self.origin == Origin::Application && iq.is_request(),
            Stanza::Message(_) => self.origin != Origin::Answer,
            Stanza::Presence(_) => self.origin == Origin::Application,
        }
    }
}

/// Even an engine that is dropped hands back what it held.
impl Drop for Outgoing {
    fn drop(&mut self) {
        if let Some(promise) = self.promise.take() {
            let stanza = self.stanza.clone();
            promise.complete(Err(Undelivered::new(stanza, Reason::Unconfirmed)));
        }
    }
}
