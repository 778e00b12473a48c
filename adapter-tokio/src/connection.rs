use tercet::dispatch::{Operation, SendError};
use tercet::{ConnectionError, Entity, Event, Stanza};
use tercet_std::__shared::first_outcome;

use crate::{Delivery, Driver};

/// A handle on a client or a component, which stays connected whatever the application is doing.
///
/// Clones share the connection: any of them can send or run operations while another receives.
/// Dropping the last one closes it politely if the runtime lives on, so before `main` returns,
/// await [`close`](Self::close).
#[derive(Debug)]
pub struct Connection<E: Entity>(pub(crate) Driver<E>);

impl<E: Entity> Connection<E> {
    /// Waits for the first session, or the first failure.
    pub(crate) async fn established(self) -> Result<Self, ConnectionError> {
        let outcome = self.0.wait(|engine, _| first_outcome(engine));
        outcome.await.unwrap_or(Err(ConnectionError::Closed))?;
        Ok(self)
    }

    /// Waits for the next event. `None` follows [`Event::Closed`] and [`Event::GaveUp`].
    ///
    /// The server is told that a stanza arrived only when its event is taken, and reading stops
    /// while too many are waiting. Each event goes to one caller. Cancel-safe.
    pub async fn recv(&self) -> Option<Event> {
        self.0.recv().await
    }

    /// Waits for room in the send queue, and queues `stanza`. Await the [`Delivery`] to learn
    /// whether the server has it, or drop it and hear of a failure as [`Event::Undelivered`].
    ///
    /// # Errors
    ///
    /// If the stanza can never be sent, or the connection is closed. It is handed back.
    pub async fn send(&self, stanza: impl Into<Stanza>) -> Result<Delivery, SendError> {
        let mut stanza = stanza.into();
        // A loop that never has to wait must still let the task serve the connection.
        tokio::task::coop::consume_budget().await;
        loop {
            stanza = match self.try_send(stanza) {
                Err(SendError::Full(stanza)) => *stanza,
                outcome => return outcome,
            };
            let capacity = self.0.wait(|engine, _| engine.has_capacity().then_some(()));
            if capacity.await.is_none() {
                return self.try_send(stanza);
            }
        }
    }

    /// Runs `operation` and returns its result. This is safe inside the receive loop. Once it has
    /// begun, dropping the future does not stop it.
    ///
    /// # Errors
    ///
    /// Those of the operation, which include a timeout and the end of the session.
    pub async fn run<O: Operation>(&self, operation: O) -> Result<O::Output, O::Error> {
        self.start(operation).await
    }

    /// Waits a bounded time for operations and acknowledgements, ends the stream, and returns once
    /// that is done. It closes the connection for every clone.
    pub async fn close(&self) {
        self.0.close().await;
    }

    tercet_std::__connection_methods!();
}

impl<E: Entity> Clone for Connection<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
