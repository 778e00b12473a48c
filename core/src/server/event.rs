use std::collections::VecDeque;
use std::net::SocketAddr;

use super::{Limit, PeerError, PeerLink, StoreError};
use crate::dispatch::ExtensionEvent;
use crate::{Address, BareAddress, Iq, Message, sasl};

/// What a [`Server`](super::Server) tells the application. It works just as well if nobody listens.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A client has bound this address, or a component this domain.
    SessionStarted(Address),
    /// The session is over, and cannot be resumed.
    SessionEnded(Address),
    /// A login was refused.
    #[non_exhaustive]
    LoginFailed {
        /// Where the connection came from.
        peer: SocketAddr,
        /// What it was told.
        condition: sasl::Condition,
    },
    /// A stream to or from another server is authenticated.
    PeerConnected(PeerLink),
    /// Our link to another server failed. What was waiting for it is bounced.
    #[non_exhaustive]
    PeerFailed {
        /// Our domain.
        local: BareAddress,
        /// The other server's domain.
        remote: BareAddress,
        /// Why.
        error: PeerError,
    },
    /// The records of an account were created.
    Registered(BareAddress),
    /// An account was deleted.
    Unregistered(BareAddress),
    /// The storage or a user manager failed. Whoever was waiting for it got an error.
    StoreFailed(StoreError),
    /// Something was refused, slowed or closed for want of this. Each limit is reported at most
    /// once in ten seconds.
    LimitReached(Limit),
    /// A request that a handler [deferred](crate::dispatch::Router::defer) to the application.
    Iq(Iq),
    /// The error for a message that a domain sent.
    Bounced(Message),
    /// News from an extension of a domain.
    Extension(ExtensionEvent),
    /// This many events were dropped, because over 4,096 were waiting.
    Missed(u64),
}

/// The latest events.
#[derive(Default)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    missed: u64,
}

impl Events {
    pub(crate) fn push(&mut self, event: Event) {
        if self.queue.len() == MAX_EVENTS {
            self.queue.pop_front();
            self.missed += 1;
        }
        self.queue.push_back(event);
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        match std::mem::take(&mut self.missed) {
            0 => self.queue.pop_front(),
            missed => Some(Event::Missed(missed)),
        }
    }
}

const MAX_EVENTS: usize = 4096;
