use std::collections::BTreeMap;
use std::time::Instant;

use super::{Hub, Then};

/// A deadline that can be cancelled.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(in crate::server) struct Timer(Instant, u64);

#[derive(Default)]
pub(in crate::server) struct Timers {
    pending: BTreeMap<Timer, Then>,
    count: u64,
}

impl Timers {
    pub(in crate::server) fn set(
        &mut self,
        deadline: Instant,
        then: impl FnOnce(&mut Hub) + Send + 'static,
    ) -> Timer {
        self.count += 1;
        let timer = Timer(deadline, self.count);
        self.pending.insert(timer, Box::new(then));
        timer
    }

    pub(in crate::server) fn cancel(&mut self, timer: Timer) {
        self.pending.remove(&timer);
    }
}

impl Hub {
    /// Runs `then` at `deadline`, with no cause.
    pub(in crate::server) fn at(
        &mut self,
        deadline: Instant,
        then: impl FnOnce(&mut Self) + Send + 'static,
    ) -> Timer {
        self.timers.set(deadline, then)
    }

    pub(in crate::server) fn next_deadline(&self) -> Option<Instant> {
        if self.is_finished() {
            return None;
        }
        if !self.bursting.is_empty() || !self.ready.is_empty() {
            return Some(self.now);
        }
        let own = self.timers.pending.keys().next().map(|timer| timer.0);
        // So that the statistics show a write that has stalled.
        let tick = (self.writes.since()).map(|_| self.now + std::time::Duration::from_secs(1));
        [own, tick, self.extensions_deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    pub(super) fn fire_timers(&mut self) {
        while let Some(first) = self.timers.pending.first_entry()
            && first.key().0 <= self.now
        {
            first.remove()(self);
        }
    }
}
