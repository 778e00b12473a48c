use std::collections::BTreeMap;

use crate::Instant;

/// A deadline that can be cancelled.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Timer(Instant, u64);

/// The deadlines of one part of the server, each with what is then due.
pub(crate) struct Timers<T> {
    pending: BTreeMap<Timer, T>,
    count: u64,
}

impl<T> Timers<T> {
    pub(crate) fn new() -> Self {
        Self {
            pending: BTreeMap::new(),
            count: 0,
        }
    }

    pub(crate) fn set(&mut self, deadline: Instant, due: T) -> Timer {
        self.count += 1;
        let timer = Timer(deadline, self.count);
        self.pending.insert(timer, due);
        timer
    }

    pub(crate) fn cancel(&mut self, timer: Timer) {
        self.pending.remove(&timer);
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.pending.keys().next().map(|timer| timer.0)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<T> {
        let first = self.pending.first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }
}
