use std::iter;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tercet::dispatch::{Operation, SendError};
use tercet::{ConnectionError, Entity, Event, Stanza};

use crate::shared::first_outcome;
use crate::{Delivery, Driver};

/// A handle on a client or a component, which stays connected whatever the application is doing.
///
/// Clones share the connection: any of them can send or run operations while another receives.
/// Dropping the last one does what [`close`](Self::close) does, waiting included.
#[derive(Debug)]
pub struct Connection<E: Entity>(pub(crate) Driver<E>);

impl<E: Entity> Connection<E> {
    /// Waits for the first session, or the first failure.
    pub(crate) fn established(self) -> Result<Self, ConnectionError> {
        let outcome = self.0.wait(|engine, _| first_outcome(engine));
        outcome.unwrap_or(Err(ConnectionError::Closed))?;
        Ok(self)
    }

    /// Waits for the next event. `None` follows [`Event::Closed`] and [`Event::GaveUp`].
    ///
    /// The server is told that a stanza arrived only when its event is taken, and reading stops
    /// while too many are waiting. Each event goes to one caller.
    pub fn recv(&self) -> Option<Event> {
        self.0.recv()
    }

    /// Like [`recv`](Self::recv), for at most `timeout`.
    ///
    /// # Errors
    ///
    /// `Timeout` if no event came, and `Disconnected` if none ever will.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Event, RecvTimeoutError> {
        self.0.recv_timeout(timeout)
    }

    /// Each event that [`recv`](Self::recv) returns, until the connection has ended.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        iter::from_fn(|| self.recv())
    }

    /// Waits for room in the send queue, and queues `stanza`. Wait for the [`Delivery`] to learn
    /// whether the server has it, or drop it and hear of a failure as [`Event::Undelivered`].
    ///
    /// # Errors
    ///
    /// If the stanza can never be sent, or the connection is closed. It is handed back.
    pub fn send(&self, stanza: impl Into<Stanza>) -> Result<Delivery, SendError> {
        let mut stanza = stanza.into();
        loop {
            stanza = match self.try_send(stanza) {
                Err(SendError::Full(stanza)) => *stanza,
                outcome => return outcome,
            };
            let capacity = self.0.wait(|engine, _| engine.has_capacity().then_some(()));
            if capacity.is_none() {
                return self.try_send(stanza);
            }
        }
    }

    /// Runs `operation` and returns its result. This is safe inside the receive loop.
    ///
    /// # Errors
    ///
    /// Those of the operation, which include a timeout and the end of the session.
    pub fn run<O: Operation>(&self, operation: O) -> Result<O::Output, O::Error> {
        self.start(operation).wait()
    }

    /// Waits a bounded time for operations and acknowledgements, ends the stream, and returns once
    /// that is done. It closes the connection for every clone.
    pub fn close(&self) {
        self.0.close();
    }

    crate::__connection_methods!();
}

impl<E: Entity> Clone for Connection<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
