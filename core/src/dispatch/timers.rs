use std::collections::BTreeMap;
use std::time::Duration;

use super::Promise;
use super::requests::Asked;
use super::tasks::TaskId;
use crate::Instant;

/// Every deadline of a dispatcher, earliest first.
#[derive(Debug, Default)]
pub(super) struct Timers {
    due: BTreeMap<TimerId, Timer>,
    count: u64,
}

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct TimerId(Instant, u64);

#[derive(Debug)]
pub(super) enum Timer {
    Sleep(Promise<()>),
    /// Our request with this id gets no reply.
    Request(String),
    /// A peer's request is still not answered.
    Deferred(Asked),
    /// An operation still waits for a session.
    Start(TaskId),
}

impl Timers {
    pub(super) fn set(&mut self, now: Instant, after: Duration, timer: Timer) -> TimerId {
        self.count += 1;
        let id = TimerId(deadline(now, after), self.count);
        self.due.insert(id, timer);
        id
    }

    pub(super) fn cancel(&mut self, id: TimerId) {
        self.due.remove(&id);
    }

    /// Forgets the sleeps of tasks that are gone.
    pub(super) fn cancel_abandoned(&mut self) {
        self.due
            .retain(|_, timer| !matches!(timer, Timer::Sleep(sleep) if sleep.is_abandoned()));
    }

    pub(super) fn next(&self) -> Option<Instant> {
        self.due.first_key_value().map(|(id, _)| id.0)
    }

    pub(super) fn pop_due(&mut self, now: Instant) -> Option<Timer> {
        let first = self.due.first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }
}

/// `now + after`, where a wait too long to add up means a century.
pub(crate) fn deadline(now: Instant, after: Duration) -> Instant {
    now + after.min(Duration::from_secs(100 * 365 * 24 * 3600))
}
