use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

use super::Error;

/// Ends the transfers that were given it, from any thread and at any point. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    is_cancelled: bool,
    wakers: Vec<Waker>,
}

impl Cancel {
    /// One that has not been used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends them with [`Error::Cancelled`].
    pub fn cancel(&self) {
        let mut state = self.lock();
        state.is_cancelled = true;
        let wakers = std::mem::take(&mut state.wakers);
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    pub(super) async fn cancelled<T>(&self) -> Result<T, Error> {
        poll_fn(|task| {
            let mut state = self.lock();
            if state.is_cancelled {
                return Poll::Ready(Err(Error::Cancelled));
            }
            if !state.wakers.iter().any(|it| it.will_wake(task.waker())) {
                state.wakers.push(task.waker().clone());
            }
            Poll::Pending
        })
        .await
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
