//! A small executor: the futures of operations, polled when something they wait for is there.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{self, Wake, Waker};
use std::time::Duration;

use super::ticket::lock;
use super::{Session, Ticket};
use crate::net::{HttpCommand, HttpId, TicketId};

#[derive(Default)]
pub(super) struct Tasks(BTreeMap<TaskId, Task>);

pub(super) type TaskId = u64;

pub(super) struct Task {
    future: Pin<Box<dyn Future<Output = ()> + Send>>,
    waker: Arc<TaskWaker>,
    session: Session,
    /// How many polls in a row it has woken itself.
    spins: u8,
    /// Wakes it after a spin, or in place of an event loop that gave no waker.
    alarm: Option<Ticket<()>>,
    pub(super) lifetime: Lifetime,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Lifetime {
    /// Dropped when the session ends.
    Session,
    /// Dropped when the engine stops.
    Engine,
    /// The same, for an operation whose ticket the application was given.
    Operation(TicketId),
}

/// What tasks, jobs and holds have to tell the dispatcher, from any thread.
#[derive(Debug, Default)]
pub(super) struct Signals {
    is_raised: AtomicBool,
    pending: Mutex<Pending>,
    /// The event loop's.
    waker: Mutex<Option<Waker>>,
}

#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) woken: Vec<TaskId>,
    pub(super) released: Vec<u64>,
    pub(super) commands: Vec<(HttpId, HttpCommand)>,
}

impl Task {
    pub(super) fn new(
        id: TaskId,
        lifetime: Lifetime,
        signals: &Arc<Signals>,
        session: Session,
        future: impl Future<Output = ()> + Send + 'static,
    ) -> Self {
        Self {
            future: Box::pin(future),
            waker: Arc::new(TaskWaker {
                task: id,
                signals: signals.clone(),
                was_woken: AtomicBool::new(false),
            }),
            session,
            spins: 0,
            alarm: None,
            lifetime,
        }
    }

    /// Says whether the task has ended.
    pub(super) fn poll(&mut self) -> bool {
        let waker = Waker::from(self.waker.clone());
        let cx = &mut task::Context::from_waker(&waker);
        self.alarm.take_if(|it| Pin::new(it).poll(cx).is_ready());
        if self.spins == MAX_SPINS {
            if self.alarm.is_some() {
                return false;
            }
            self.spins = 0;
        }
        self.waker.was_woken.store(false, Ordering::Relaxed);
        AWAITS_ENGINE.set(false);
        if self.future.as_mut().poll(cx).is_ready() {
            return true;
        }
        let was_woken = self.waker.was_woken.load(Ordering::Relaxed);
        self.spins = if was_woken { self.spins + 1 } else { 0 };
        // Two references are `self.waker` and `waker`. A future that keeps no third never ends.
        let is_foreign = !AWAITS_ENGINE.get() && Arc::strong_count(&self.waker) > 2;
        let pause = match self.spins {
            // It waits for something else to run, as a tokio future does that has used its budget.
            MAX_SPINS => SPIN_PAUSE,
            _ if is_foreign && self.alarm.is_none() && !self.waker.signals.has_waker() => RECHECK,
            _ => return false,
        };
        let alarm = self.alarm.insert(self.session.sleep(pause));
        let _not_yet = Pin::new(alarm).poll(cx);
        false
    }
}

thread_local! {
    /// Whether the task that is being polled has waited for something that an engine completes.
    pub(super) static AWAITS_ENGINE: Cell<bool> = const { Cell::new(false) };
}

impl Tasks {
    pub(super) fn insert(&mut self, id: TaskId, task: Task) {
        self.0.insert(id, task);
    }

    pub(super) fn remove(&mut self, id: TaskId) -> Option<Task> {
        self.0.remove(&id)
    }

    pub(super) fn ids(&self, filter: impl Fn(Lifetime) -> bool) -> Vec<TaskId> {
        let chosen = self.0.iter().filter(|(_, task)| filter(task.lifetime));
        chosen.map(|(id, _)| *id).collect()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}

impl fmt::Debug for Tasks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} tasks", self.0.len())
    }
}

impl Signals {
    pub(super) fn set_waker(&self, waker: &Waker) {
        *lock(&self.waker) = Some(waker.clone());
    }

    pub(super) fn has_waker(&self) -> bool {
        lock(&self.waker).is_some()
    }

    pub(super) fn wake(&self, task: TaskId) {
        lock(&self.pending).woken.push(task);
        self.is_raised.store(true, Ordering::Release);
    }

    pub(super) fn release(&self, stanza: u64) {
        lock(&self.pending).released.push(stanza);
        self.is_raised.store(true, Ordering::Release);
    }

    pub(super) fn command(&self, exchange: HttpId, command: HttpCommand) {
        lock(&self.pending).commands.push((exchange, command));
        self.is_raised.store(true, Ordering::Release);
    }

    /// Costs one load when nothing is pending, which is the case for most stanzas.
    #[inline]
    pub(super) fn take(&self) -> Option<Pending> {
        let is_raised =
            self.is_raised.load(Ordering::Acquire) && self.is_raised.swap(false, Ordering::AcqRel);
        is_raised.then(|| std::mem::take(&mut *lock(&self.pending)))
    }
}

struct TaskWaker {
    task: TaskId,
    signals: Arc<Signals>,
    was_woken: AtomicBool,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.was_woken.store(true, Ordering::Relaxed);
        self.signals.wake(self.task);
        let waker = lock(&self.signals.waker).clone();
        waker.into_iter().for_each(Waker::wake);
    }
}

const MAX_SPINS: u8 = 64;
const SPIN_PAUSE: Duration = Duration::from_millis(1);
const RECHECK: Duration = Duration::from_millis(20);
