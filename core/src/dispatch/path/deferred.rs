use std::fmt;
use std::pin::Pin;

use crate::dispatch::Session;

/// The result of a stage that may take time: a job, a request, or storage that is asynchronous.
///
/// Like a task, it may await only what its session returns, and tickets. It must not wait for a
/// message or an event, since those may be waiting for it.
#[must_use = "this does nothing until it is returned to the path"]
pub struct Deferred<T>(Box<dyn FnOnce(Session) -> Running<T> + Send>);

type Running<T> = Pin<Box<dyn Future<Output = T> + Send>>;

impl<T: Send + 'static> Deferred<T> {
    /// What `task` will give.
    pub fn new<F>(task: impl FnOnce(Session) -> F + Send + 'static) -> Self
    where
        F: Future<Output = T> + Send + 'static,
    {
        Self(Box::new(|session| Box::pin(task(session))))
    }

    /// A result that is there already.
    pub fn ready(value: T) -> Self {
        Self::new(|_| async { value })
    }

    pub(crate) fn run(self, session: &Session) -> Running<T> {
        self.0(session.duplicate())
    }
}

impl<T> fmt::Debug for Deferred<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Deferred(..)")
    }
}
