//! Limits on how much work a sender may cause in a second.

use std::collections::HashMap;
use std::time::Duration;

use crate::BareAddress;
use crate::Instant;

/// How much work one account, or one other server, may cause with one kind of stanza.
///
/// A stanza costs one unit, and each copy that is delivered one more. Each costs another for every
/// KiB that it takes in memory, and a call of the storage costs four. A sender that is over its
/// rate is not read until it is within it again: nothing is refused.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Rate {
    per_second: u32,
    burst: u32,
}

impl Rate {
    /// This many units a second, at least one, and ten times as many at once after a pause.
    pub fn per_second(units: u32) -> Self {
        Self {
            per_second: units.max(1),
            burst: units.saturating_mul(10),
        }
    }

    /// Sets how many units may come at once after a pause.
    #[must_use]
    pub fn with_burst(mut self, units: u32) -> Self {
        self.burst = units;
        self
    }

    fn time_for(self, units: u32) -> Duration {
        Duration::from_secs(units.into()) / self.per_second
    }
}

/// For each sender and kind of stanza, when it will have paid for its work so far.
#[derive(Default)]
pub(crate) struct Usage {
    paid_at: HashMap<(BareAddress, usize), Instant>,
    prune_at: usize,
}

impl Usage {
    /// Returns until when the sender has to wait, if it does.
    pub(crate) fn spend(
        &mut self,
        key: (BareAddress, usize),
        units: usize,
        rate: Rate,
        now: Instant,
    ) -> Option<Instant> {
        if self.paid_at.len() > self.prune_at {
            self.paid_at.retain(|_, at| *at > now);
            self.paid_at.shrink_to_fit();
            self.prune_at = 2 * self.paid_at.len() + 64;
        }
        let paid_at = self.paid_at.entry(key).or_insert(now);
        *paid_at = now.max(*paid_at) + rate.time_for(units.try_into().unwrap_or(u32::MAX));
        let wait = (*paid_at - now).saturating_sub(rate.time_for(rate.burst));
        (!wait.is_zero()).then(|| now + wait)
    }
}
