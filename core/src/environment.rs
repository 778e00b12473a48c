use std::time::SystemTime;

use crate::Instant;
use crate::Rng;

/// What an engine cannot find out by itself: the time, the date and randomness.
#[derive(Debug)]
pub struct Environment {
    pub(crate) clock: Clock,
    pub(crate) rng: Rng,
}

impl Environment {
    /// `date` is the calendar time at `now`. Outside tests, `seed` must come from the operating
    /// system and be used once.
    pub fn new(now: Instant, date: SystemTime, seed: [u8; 32]) -> Self {
        Self {
            clock: Clock {
                now,
                anchor: (now, date),
            },
            rng: Rng::from_seed(seed),
        }
    }

    /// Splits off an environment for another engine, with the same time and its own randomness.
    #[must_use]
    pub fn fork(&mut self) -> Self {
        Self {
            clock: self.clock,
            rng: self.rng.fork(),
        }
    }
}

/// The latest time that an engine was given, and the date that goes with it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    now: Instant,
    anchor: (Instant, SystemTime),
}

impl Clock {
    pub(crate) fn now(&self) -> Instant {
        self.now
    }

    pub(crate) fn date(&self) -> SystemTime {
        let (then, date) = self.anchor;
        date + self.now.saturating_duration_since(then)
    }

    /// Time never runs backwards, even if two threads hand in their readings out of order.
    pub(crate) fn advance(&mut self, now: Instant) {
        self.now = self.now.max(now);
    }

    pub(crate) fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.advance(now);
        self.anchor = (now, date);
    }
}
