use std::future::poll_fn;
use std::pin::pin;

use super::{Error, Promise, Session};
use crate::stanza::Iq;

/// Something to be done over a session, in any number of round trips, with a typed result.
///
/// Adapters run one with `run`, the bare engine with `start`, and another operation with
/// [`Session::run`].
pub trait Operation: Send + 'static {
    /// What success gives.
    type Output: Send + 'static;
    /// What failure gives: [`Error`] itself, or a type that wraps it.
    type Error: From<Error> + Send + 'static;

    /// Does the work. Write it as an `async fn`. It may await any future, but must not block, and
    /// reaches its own connection through `session`, never through an adapter's handle.
    fn run(
        self,
        session: &mut Session,
    ) -> impl Future<Output = Result<Self::Output, Self::Error>> + Send;

    /// Whether starting it waits for a session, as by default. One that can do without, such as
    /// reading a store, starts at once.
    fn needs_session(&self) -> bool {
        true
    }
}

/// A request is the simplest operation. It gives the result, and fails on an error reply.
impl Operation for Iq {
    type Output = Iq;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Iq, Error> {
        session.request(self).await
    }
}

/// Makes an operation of a closure.
///
/// ```
/// use tercet::dispatch::{Error, from_fn};
/// use tercet::ext::ping::Ping;
///
/// let slowest_of_two = from_fn(|mut session| async move {
///     let first = session.run(Ping::server()).await?;
///     Ok::<_, Error>(first.max(session.run(Ping::server()).await?))
/// });
/// ```
pub fn from_fn<F, T, E>(
    run: impl FnOnce(Session) -> F + Send + 'static,
) -> impl Operation<Output = T, Error = E>
where
    F: Future<Output = Result<T, E>> + Send + 'static,
    T: Send + 'static,
    E: From<Error> + Send + 'static,
{
    FromFn(run)
}

struct FromFn<R>(R);

impl<R, F, T, E> Operation for FromFn<R>
where
    R: FnOnce(Session) -> F + Send + 'static,
    F: Future<Output = Result<T, E>> + Send,
    T: Send + 'static,
    E: From<Error> + Send + 'static,
{
    type Output = T;
    type Error = E;

    fn run(self, session: &mut Session) -> impl Future<Output = Result<T, E>> + Send {
        (self.0)(session.duplicate())
    }
}

/// Runs `operation` for whoever holds the ticket of `promise`, and lets the path know if nobody does.
pub(super) async fn run_for<O: Operation>(
    mut session: Session,
    operation: O,
    promise: Promise<Result<O::Output, O::Error>>,
) {
    let mut own = session.duplicate();
    let mut running = pin!(operation.run(&mut session));
    let result = poll_fn(|task| {
        if promise.is_abandoned() {
            own.with(|cx| cx.is_task_abandoned = true);
        }
        running.as_mut().poll(task)
    });
    let result = result.await;
    promise.complete(result);
}
