use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{self, Poll, Waker};

use super::Error;
use crate::net::TicketId;

/// A result to come. Await it under any runtime, or look with [`try_take`](Self::try_take) when
/// the engine emits [`Output::Finished`](crate::net::Output::Finished).
///
/// Dropping it cancels nothing.
pub struct Ticket<T> {
    id: TicketId,
    shared: Arc<Mutex<Shared<T>>>,
}

/// The means to complete a [`Ticket`].
pub struct Promise<T> {
    id: TicketId,
    shared: Arc<Mutex<Shared<T>>>,
    /// Makes the result if the promise is dropped.
    fallback: Option<fn() -> T>,
}

struct Shared<T> {
    value: Option<T>,
    waker: Option<Waker>,
    is_unhurried: bool,
}

/// Makes a ticket for an operation to wait on, and the promise with which an extension completes
/// it. A promise that is dropped completes it with [`Error::Disconnected`].
#[allow(clippy::type_complexity)]
pub fn promise<T, E: From<Error>>() -> (Promise<Result<T, E>>, Ticket<Result<T, E>>) {
    Promise::new(UNANNOUNCED.into(), Some(disconnected))
}

/// Like [`promise`], for any type: a promise that is dropped gives `fallback()`.
pub(crate) fn promise_or<T>(fallback: fn() -> T) -> (Promise<T>, Ticket<T>) {
    Promise::new(UNANNOUNCED.into(), Some(fallback))
}

pub(super) fn disconnected<T, E: From<Error>>() -> Result<T, E> {
    Err(Error::Disconnected.into())
}

impl<T> Ticket<T> {
    /// The id by which the engine announces the result of an operation or a send.
    pub fn id(&self) -> TicketId {
        self.id
    }

    /// Takes the result, if it is there and has not been taken.
    pub fn try_take(&mut self) -> Option<T> {
        lock(&self.shared).value.take()
    }

    pub(super) fn set_unhurried(&self) {
        lock(&self.shared).is_unhurried = true;
    }
}

impl<T> Future for Ticket<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<T> {
        let mut shared = lock(&self.shared);
        match shared.value.take() {
            Some(value) => Poll::Ready(value),
            None => {
                shared.waker = Some(cx.waker().clone());
                super::tasks::AWAITS_ENGINE.set(true);
                Poll::Pending
            }
        }
    }
}

impl<T> Promise<T> {
    /// Hands `value` to whoever holds the ticket.
    pub fn complete(mut self, value: T) {
        self.fallback = None;
        self.store(value);
    }

    /// Whether the ticket was dropped, so that nobody would see the result.
    pub fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }

    pub(super) fn is_urgent(&self) -> bool {
        !self.is_abandoned() && {
            let shared = lock(&self.shared);
            !shared.is_unhurried || shared.waker.is_some()
        }
    }

    pub(super) fn new(id: TicketId, fallback: Option<fn() -> T>) -> (Self, Ticket<T>) {
        let shared = Arc::new(Mutex::new(Shared {
            value: None,
            waker: None,
            is_unhurried: false,
        }));
        let promise = Self {
            id,
            shared: shared.clone(),
            fallback,
        };
        (promise, Ticket { id, shared })
    }

    pub(super) fn id(&self) -> TicketId {
        self.id
    }

    fn store(&self, value: T) {
        let waker = {
            let mut shared = lock(&self.shared);
            shared.value = Some(value);
            shared.waker.take()
        };
        // Nobody waits for a ticket that was dropped.
        if let Some(waker) = waker.filter(|_| !self.is_abandoned()) {
            waker.wake();
        }
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        if let Some(fallback) = self.fallback {
            self.store(fallback());
        }
    }
}

impl<T> fmt::Debug for Ticket<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ticket({})", u64::from(self.id))
    }
}

impl<T> fmt::Debug for Promise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Promise({})", u64::from(self.id))
    }
}

/// Nothing that is guarded here can be left half changed by a panic.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The id of tickets that only operations wait on.
pub(super) const UNANNOUNCED: u64 = 0;
