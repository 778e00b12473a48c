use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, SystemTime};

use super::operation::run_for;
use super::tasks::AWAITS_ENGINE;
use super::ticket::{UNANNOUNCED, lock};
use super::timers::{Timer, TimerId};
use super::{Action, Context, Delivery, Error, Extension, Operation, Promise, Ticket, promise};
use crate::Instant;
use crate::net::{Job, Output};
use crate::sasl::Credentials;
use crate::stanza::{Address, Iq, Stanza};

/// What an [`Operation`] or a task works through.
///
/// Requests and sends begin at once, not when they are awaited, so several can be under way.
///
/// # Panics
///
/// Its methods panic if it is carried out of its task and used elsewhere.
#[derive(Debug)]
pub struct Session(Access);

#[derive(Debug)]
struct Access {
    slot: Slot,
    /// The address that a component acts as.
    acting: Option<Address>,
}

/// Where a dispatcher lends its state while it polls a task. Stanzas that wake no task never
/// touch the lock.
#[derive(Clone, Default)]
pub(super) struct Slot(Arc<Mutex<Option<Box<Context>>>>);

impl Session {
    /// Sends a get or a set under a fresh id. Gives the result, or [`Error::Refused`] for an
    /// error reply; only the entity that was asked is believed.
    pub fn request(&mut self, iq: Iq) -> Ticket<Result<Iq, Error>> {
        self.with(|cx| cx.request(iq, cx.request_timeout(), false))
    }

    /// Like [`request`](Self::request), with a timeout of its own.
    pub fn request_within(&mut self, timeout: Duration, iq: Iq) -> Ticket<Result<Iq, Error>> {
        self.with(|cx| cx.request(iq, timeout, false))
    }

    /// Like [`request`](Self::request), but gives an error reply whole, for the protocols that
    /// put a payload beside the error.
    pub fn exchange(&mut self, iq: Iq) -> Ticket<Result<Iq, Error>> {
        self.with(|cx| cx.request(iq, cx.request_timeout(), true))
    }

    /// Queues a stanza, as [`Context::send`] does.
    pub fn send(&mut self, stanza: impl Into<Stanza>) -> Delivery {
        self.with(|cx| cx.send(stanza))
    }

    /// Runs another operation as a step of this one.
    pub fn run<O: Operation>(
        &mut self,
        operation: O,
    ) -> impl Future<Output = Result<O::Output, O::Error>> + Send {
        operation.run(self)
    }

    /// Runs another operation beside this one.
    pub fn start<O: Operation>(&mut self, operation: O) -> Ticket<Result<O::Output, O::Error>> {
        let (promise, mut ticket) = promise();
        let task = |session| run_for(session, operation, promise);
        if !self.with(|cx| cx.spawn(task)) {
            let refusal;
            (refusal, ticket) = super::promise();
            refusal.complete(Err(Error::Busy.into()));
        }
        ticket
    }

    /// Waits for a ticket, such as one that an extension completes, for the request timeout.
    pub async fn wait<T, E: From<Error>>(&mut self, ticket: Ticket<Result<T, E>>) -> Result<T, E> {
        let timeout = self.with(|cx| cx.request_timeout());
        self.timeout(timeout, ticket).await?
    }

    /// Waits for `future`, or fails with [`Error::TimedOut`].
    pub async fn timeout<F: Future>(
        &mut self,
        timeout: Duration,
        future: F,
    ) -> Result<F::Output, Error> {
        let (timer, mut alarm) = self.set_alarm(timeout);
        let mut future = pin!(future);
        let result = poll_fn(|cx| match future.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => {
                // The alarm must not hide that `future` is a foreign one.
                let awaits_engine = AWAITS_ENGINE.get();
                let poll = Pin::new(&mut alarm).poll(cx);
                AWAITS_ENGINE.set(awaits_engine);
                poll.map(|()| Err(Error::TimedOut))
            }
        })
        .await;
        self.with(|cx| cx.timers.cancel(timer));
        result
    }

    /// Ends when `duration` has passed.
    pub fn sleep(&mut self, duration: Duration) -> Ticket<()> {
        self.set_alarm(duration).1
    }

    /// Has the event loop run `work` where blocking is allowed, as for storage or a file.
    pub fn work<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Ticket<Result<T, Error>> {
        let (promise, ticket) = promise();
        let job = Job::new(move || promise.complete(Ok(work())));
        self.with(|cx| cx.actions.push_back(Action::Output(Output::Work(job))));
        ticket
    }

    /// Logs in a client that was configured to stop before login, on the same connection.
    /// If that fails, this gives [`Error::Disconnected`], and an event says why.
    pub fn log_in(
        &mut self,
        address: impl Into<Address>,
        credentials: Credentials,
    ) -> Ticket<Result<(), Error>> {
        let (promise, ticket) = promise();
        let action = Action::LogIn(Box::new((address.into(), credentials)), promise);
        self.with(|cx| cx.actions.push_back(action));
        ticket
    }

    /// Our address.
    pub fn address(&self) -> Address {
        self.0.slot.with(|cx| cx.address().clone())
    }

    /// The engine's time.
    pub fn now(&self) -> Instant {
        self.0.slot.with(|cx| cx.now())
    }

    /// The calendar time.
    pub fn date(&self) -> SystemTime {
        self.0.slot.with(|cx| cx.date())
    }

    /// Runs `action` with everything that an extension's hook has.
    pub fn with<R>(&mut self, action: impl FnOnce(&mut Context) -> R) -> R {
        let Access { slot, acting } = &self.0;
        slot.with(|cx| cx.act_as(acting.as_ref(), action))
    }

    /// Runs `action` on an installed extension.
    pub fn with_extension<T: Extension, R>(
        &mut self,
        action: impl FnOnce(&mut T, &mut Context) -> R,
    ) -> Result<R, Error> {
        self.with(|cx| cx.with_extension(action))
    }

    pub(super) fn new(slot: Slot, acting: Option<Address>) -> Self {
        Self(Access { slot, acting })
    }

    pub(crate) fn duplicate(&self) -> Self {
        self.acting_as(None)
    }

    /// The same session as `own`, if that is given.
    pub(crate) fn acting_as(&self, own: Option<&Address>) -> Self {
        Self(Access {
            slot: self.0.slot.clone(),
            acting: own.or(self.0.acting.as_ref()).cloned(),
        })
    }

    fn set_alarm(&mut self, after: Duration) -> (TimerId, Ticket<()>) {
        let (promise, ticket) = Promise::new(UNANNOUNCED.into(), None);
        let timer = self.with(|cx| cx.timers.set(cx.clock.now(), after, Timer::Sleep(promise)));
        (timer, ticket)
    }
}

impl Slot {
    /// Keeps the context from `owner` here while `action` runs.
    pub(super) fn lend<R>(
        &self,
        owner: &mut Option<Box<Context>>,
        action: impl FnOnce() -> R,
    ) -> R {
        /// Gives the context back even if the task panics.
        struct Loan<'a>(&'a Slot, &'a mut Option<Box<Context>>);

        impl Drop for Loan<'_> {
            fn drop(&mut self) {
                *self.1 = lock(&self.0.0).take();
            }
        }

        *lock(&self.0) = owner.take();
        let _loan = Loan(self, owner);
        action()
    }

    fn with<R>(&self, action: impl FnOnce(&mut Context) -> R) -> R {
        let mut slot = lock(&self.0);
        let cx = slot.as_mut().expect("a session is used outside its task");
        let result = action(cx);
        cx.cause = None;
        result
    }
}

impl fmt::Debug for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
