use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tercet::dispatch::{self, Undelivered};

/// The end of one send: the server has acknowledged the stanza, or it is handed back.
pub type Delivery = Ticket<Result<(), Undelivered>>;

/// A result to come, that a thread can wait for. Dropping it cancels nothing.
#[derive(Debug)]
pub struct Ticket<T>(dispatch::Ticket<T>);

impl<T> Ticket<T> {
    /// Blocks until the result is there.
    pub fn wait(mut self) -> T {
        block_on(|task| Pin::new(&mut self.0).poll(task))
    }

    /// Blocks for at most `timeout`, which may be zero.
    ///
    /// # Errors
    ///
    /// Gives the ticket back if the result is not there yet.
    pub fn wait_timeout(mut self, timeout: Duration) -> Result<T, Self> {
        let start = Instant::now();
        loop {
            match (self.poll(), timeout.saturating_sub(start.elapsed())) {
                (Poll::Ready(value), _) => return Ok(value),
                (Poll::Pending, Duration::ZERO) => return Err(self),
                (Poll::Pending, left) => thread::park_timeout(left),
            }
        }
    }

    fn poll(&mut self) -> Poll<T> {
        Pin::new(&mut self.0).poll(&mut Context::from_waker(&this_thread()))
    }
}

pub(crate) fn block_on<T>(mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> T {
    let waker = this_thread();
    loop {
        match poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}

fn this_thread() -> Waker {
    Waker::from(Arc::new(Unpark(thread::current())))
}

impl<T> From<dispatch::Ticket<T>> for Ticket<T> {
    fn from(ticket: dispatch::Ticket<T>) -> Self {
        Self(ticket)
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
