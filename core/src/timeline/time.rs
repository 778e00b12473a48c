//! When a message was written, as well as that is known.

use std::time::{Duration, SystemTime};

record! {
    #[derive(Clone, Copy, Debug, Eq, PartialEq)]
    pub(super) struct Time {
        pub(super) micros: i64,
        /// Orders equal stamps, as many archives have only whole seconds.
        pub(super) order: i64,
        pub(super) clock: Clock,
    }
}

choice! {
    /// Where a time is from. A later one is better, since all devices agree on the archive's.
    pub(super) enum Clock {
        Queued = 0,
        Sent = 1,
        Received = 2,
        Delay = 3,
        Archive = 4,
        /// The archive's, with an order that counts its entries.
        Counted = 5,
    }
}

impl Time {
    pub(super) fn new(time: SystemTime, clock: Clock) -> Self {
        Self {
            micros: micros(time),
            order: 0,
            clock,
        }
    }

    /// Whether only we have seen the message so far.
    pub(super) fn is_unconfirmed(self) -> bool {
        self.clock <= Clock::Sent
    }

    /// `self` is the one that was known first.
    pub(super) fn is_better_than(self, later: Self) -> bool {
        match self.clock {
            clock if clock != later.clock => clock > later.clock,
            // Where a walk through an archive meets what another has counted, it counts on.
            Clock::Counted => false,
            _ => (self.micros, self.order) <= (later.micros, later.order),
        }
    }
}

/// Microseconds since 1970, within the times that a row's id can hold.
pub(super) fn micros(time: SystemTime) -> i64 {
    let since = time.duration_since(SystemTime::UNIX_EPOCH);
    since.unwrap_or_default().as_micros().min(MAX_MICROS) as i64
}

pub(super) fn system_time(micros: i64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_micros(micros.try_into().unwrap_or(0))
}

const MAX_MICROS: u128 = (1 << 32) * 1_000_000;
