//! The executor on which modules and logins wait.
//!
//! A task that runs has the whole [`Router`] in its [`Context`]. Whenever it waits, it leaves the
//! router in a [`Slot`], from which the next one takes it. So code between two awaits needs no
//! locks, and the compiler sees to it that no borrow lasts across one.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::task::{self, Poll, Wake, Waker};
use std::time::Duration;

use super::module::Boxed;
use super::{Context, Parts as _, Router};
use crate::Instant;
use crate::net::LinkId;
use crate::server::link::Wait;
use crate::server::lock;
use crate::server::meter::Meter;
use crate::server::runtime::{IdMap, Timers, shrink};

/// What [`Context::spawn`] takes: an `async move |cx| { .. }` that can be sent between threads.
pub trait Task<'a>: FnOnce(&'a mut Context) -> <Self as Task<'a>>::Future + Send + 'static {
    /// The closure's future.
    type Future: Future<Output = ()> + Send;
}

impl<'a, T, F> Task<'a> for T
where
    T: FnOnce(&'a mut Context) -> F + Send + 'static,
    F: Future<Output = ()> + Send,
{
    type Future = F;
}

pub(crate) struct Tasks {
    waiting: IdMap<u64, Spawned>,
    count: u64,
    woken: (Sender<u64>, Receiver<u64>),
    /// The tasks that something outside the server has woken. They run once a turn, so that one
    /// that keeps waking itself does not keep the turn from ending.
    woken_outside: (Sender<Waker>, Receiver<Waker>),
    /// The event loop's.
    pub(crate) waker: Option<Waker>,
    timers: Timers<Waker>,
    /// What the task that has just been polled waits for.
    wait: Wait,
    /// Of the task that runs.
    follows_write: bool,
    background: Meter,
}

struct Spawned {
    future: Boxed<'static, ()>,
    waker: Waker,
    cause: Option<LinkId>,
    /// What counts against the cause.
    wait: Option<Wait>,
    /// Whether it, or the task that started it, has waited for a write. An acknowledgement may be
    /// queued right behind that write, so from then on it holds its cause, and with it that answer.
    follows_write: bool,
}

/// Passes a value on when it is woken, and then wakes another waker.
struct Relay<T>(T, Sender<T>, Option<Waker>);

impl<T: Clone> Wake for Relay<T> {
    fn wake(self: Arc<Self>) {
        // After the server has gone, there is nobody to wake.
        let _ = self.1.send(self.0.clone());
        self.2.iter().for_each(Waker::wake_by_ref);
    }
}

impl Tasks {
    pub(super) fn new() -> Self {
        Self {
            waiting: IdMap::default(),
            count: 0,
            woken: channel(),
            woken_outside: channel(),
            waker: None,
            timers: Timers::new(),
            wait: Wait::Input,
            follows_write: false,
            background: Meter::default(),
        }
    }

    /// How many there are, apart from those in the background.
    pub(crate) fn len(&self) -> usize {
        self.waiting.len().saturating_sub(self.background.used())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub(crate) fn wake_due(&mut self, now: Instant) {
        self.woken_outside.1.try_iter().for_each(Waker::wake);
        while let Some(waker) = self.timers.pop_due(now) {
            waker.wake();
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Slot(Arc<Mutex<Option<Box<Router>>>>);

impl Slot {
    /// Runs a module's future. One that waits without its context would keep the router, and stop
    /// the server, so it is dropped.
    pub(super) async fn supervise<F: Future>(self, future: F) -> Option<F::Output> {
        let mut future = pin!(future);
        poll_fn(|waker| match future.as_mut().poll(waker) {
            Poll::Pending if lock(&self.0).is_none() => {
                tracing::error!(
                    "a module was stopped: it must await futures through Context::wait"
                );
                Poll::Ready(None)
            }
            poll => poll.map(Some),
        })
        .await
    }
}

/// A context that gets its router back when this is dropped, even in the middle of a wait.
struct Lender<'a>(&'a mut Context);

impl Lender<'_> {
    fn lend(&mut self) {
        *lock(&self.0.slot.0) = self.0.router.take();
    }

    fn reclaim(&mut self) {
        if self.0.router.is_none() {
            self.0.router = lock(&self.0.slot.0).take();
        }
    }
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        self.reclaim();
    }
}

impl Context {
    /// Runs `task` at once, until it first waits. Whoever sent the stanza that is being handled is
    /// not read, and not acknowledged, until it ends.
    pub fn spawn(&mut self, task: impl AsyncFnOnce(&mut Self) + for<'a> Task<'a>) {
        let cause = self.rt().cause;
        let (id, task) = self.prepare(task, cause);
        self.run_task(id, task);
    }

    /// Runs `task` with no sender waiting for it. Returns false, and drops it, if 10,000 such tasks
    /// are running. They are dropped with the server.
    pub fn spawn_background(
        &mut self,
        task: impl AsyncFnOnce(&mut Self) + for<'a> Task<'a>,
    ) -> bool {
        let running = &self.router().tasks.background;
        let charge = (running.used() < MAX_BACKGROUND).then(|| running.charge(1));
        let is_started = charge.is_some();
        if is_started {
            self.later(async move |cx| {
                let _charge = charge;
                start(task, cx).await;
            });
        }
        is_started
    }

    /// Awaits a future that does not come from this context, such as a channel's. A task that awaits
    /// one directly is stopped, with an error in the log.
    pub async fn wait<F: Future + Send>(&mut self, future: F) -> F::Output {
        let tasks = &self.router().tasks;
        let (sender, event_loop) = (tasks.woken_outside.0.clone(), tasks.waker.clone());
        let mut future = pin!(future);
        self.suspend(Wait::Input, |router, waker| {
            let relay = Relay(waker.waker().clone(), sender.clone(), event_loop.clone());
            let poll = future
                .as_mut()
                .poll(&mut task::Context::from_waker(&Arc::new(relay).into()));
            if poll.is_pending() && event_loop.is_none() {
                let deadline = router.rt().now + RECHECK;
                router.tasks.timers.set(deadline, waker.waker().clone());
            }
            poll
        })
        .await
    }

    /// Waits for this long.
    pub async fn sleep(&mut self, duration: Duration) {
        let deadline = self.now() + duration.min(crate::server::settings::LONGEST);
        self.until_deadline(deadline, std::future::pending::<()>())
            .await;
    }

    /// Like [`until`](Self::until), but gives up at `deadline`.
    pub(crate) async fn until_deadline<F: Future + Send>(
        &mut self,
        deadline: Instant,
        future: F,
    ) -> Option<F::Output> {
        let (mut future, mut timer) = (pin!(future), None);
        self.suspend(Wait::Input, |router, waker| {
            let is_late = timer.is_some() && router.rt().now >= deadline;
            let timers = &mut router.tasks.timers;
            match future.as_mut().poll(waker) {
                Poll::Ready(output) => {
                    timer.into_iter().for_each(|timer| timers.cancel(timer));
                    return Poll::Ready(Some(output));
                }
                Poll::Pending if is_late => return Poll::Ready(None),
                Poll::Pending => {
                    timer.get_or_insert_with(|| timers.set(deadline, waker.waker().clone()))
                }
            };
            Poll::Pending
        })
        .await
    }

    /// Runs `task` later in this turn, with no sender waiting for it.
    pub(crate) fn later(&mut self, task: impl AsyncFnOnce(&mut Self) + for<'a> Task<'a>) {
        let (id, task) = self.prepare(task, None);
        task.waker.wake_by_ref();
        self.router_mut().tasks.waiting.insert(id, task);
    }

    /// Awaits what the server itself completes.
    pub(crate) async fn until<F: Future + Send>(&mut self, future: F) -> F::Output {
        let mut future = pin!(future);
        self.suspend(Wait::Input, |_, waker| future.as_mut().poll(waker))
            .await
    }

    pub(super) async fn suspend<T>(
        &mut self,
        wait: Wait,
        mut poll: impl FnMut(&mut Router, &mut task::Context<'_>) -> Poll<T>,
    ) -> T {
        let mut lender = Lender(self);
        poll_fn(|waker| {
            lender.reclaim();
            let poll = poll(lender.0.router_mut(), waker);
            if poll.is_pending() {
                lender.0.router_mut().tasks.wait = wait;
                lender.lend();
            }
            poll
        })
        .await
    }

    pub(super) fn slot(&self) -> Slot {
        self.slot.clone()
    }

    fn prepare(&mut self, task: impl for<'a> Task<'a>, cause: Option<LinkId>) -> (u64, Spawned) {
        let slot = self.slot();
        let future = Box::pin(async move {
            let router = lock(&slot.0).take();
            let mut cx = Self { router, slot };
            cx.slot().supervise(start(task, &mut cx)).await;
            *lock(&cx.slot.0) = cx.router;
        });
        let tasks = &mut self.router_mut().tasks;
        tasks.count += 1;
        let waker = Arc::new(Relay(tasks.count, tasks.woken.0.clone(), None)).into();
        (
            tasks.count,
            Spawned {
                future,
                waker,
                cause,
                wait: None,
                follows_write: tasks.follows_write && cause.is_some(),
            },
        )
    }

    fn run_task(&mut self, id: u64, mut task: Spawned) {
        let outer = mem::replace(&mut self.rt().cause, task.cause);
        task.follows_write |= task.wait == Some(Wait::Write);
        let followed = mem::replace(
            &mut self.router_mut().tasks.follows_write,
            task.follows_write,
        );
        let mut lender = Lender(self);
        lender.lend();
        let poll = task
            .future
            .as_mut()
            .poll(&mut task::Context::from_waker(&task.waker));
        drop(lender);
        let Router {
            tasks, sessions, ..
        } = self.router_mut();
        if let Some(wait) = task.wait {
            sessions.links.release(task.cause, wait);
        }
        task.cause = mem::replace(&mut sessions.links.rt.cause, outer);
        tasks.follows_write = followed;
        if poll.is_pending() {
            let wait = if task.follows_write {
                Wait::Input
            } else {
                tasks.wait
            };
            task.wait = Some(wait);
            sessions.links.hold(task.cause, wait);
            tasks.waiting.insert(id, task);
        }
    }
}

/// Runs the task that was woken first. Returns whether there was one.
pub(crate) fn run_next(cx: &mut Context) -> bool {
    let tasks = &mut cx.router_mut().tasks;
    let Ok(id) = tasks.woken.1.try_recv() else {
        return false;
    };
    if let Some(task) = tasks.waiting.remove(&id) {
        shrink(&mut tasks.waiting);
        cx.run_task(id, task);
    }
    true
}

/// Calls it as a `Task`, whose future is known to be `Send`.
fn start<'a, T: Task<'a>>(task: T, cx: &'a mut Context) -> T::Future {
    task(cx)
}

const MAX_BACKGROUND: usize = 10_000;
/// How often a foreign future is polled, if the event loop gave no waker.
const RECHECK: Duration = Duration::from_millis(20);
