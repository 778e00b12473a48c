//! Counting what is in use, in a way that cannot forget to count it as free again.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The sum of the [`Charge`]s on it that are alive. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Meter(Arc<(AtomicUsize, Option<Meter>)>);

/// An amount that counts until this is dropped.
pub(crate) struct Charge(Meter, usize);

impl Meter {
    /// A meter whose charges also count on this one.
    pub(crate) fn part(&self) -> Self {
        Self(Arc::new((AtomicUsize::new(0), Some(self.clone()))))
    }

    pub(crate) fn used(&self) -> usize {
        self.0.0.load(Relaxed)
    }

    pub(crate) fn charge(&self, amount: usize) -> Charge {
        self.add(amount);
        Charge(self.clone(), amount)
    }

    fn add(&self, amount: usize) {
        self.0.0.fetch_add(amount, Relaxed);
        if let Some(whole) = &self.0.1 {
            whole.add(amount);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.add(self.1.wrapping_neg());
    }
}

/// A meter for each key. Those that read zero are dropped from time to time.
pub(crate) struct Meters<K> {
    by_key: std::collections::HashMap<K, Meter>,
    total: Meter,
    prune_at: usize,
}

impl<K: Clone + Eq + std::hash::Hash> Meters<K> {
    pub(crate) fn of(&mut self, key: &K) -> &Meter {
        if self.by_key.len() > self.prune_at {
            self.by_key.retain(|_, meter| meter.used() > 0);
            self.by_key.shrink_to_fit();
            self.prune_at = 2 * self.by_key.len() + 64;
        }
        (self.by_key.entry(key.clone())).or_insert_with(|| self.total.part())
    }

    pub(crate) fn total(&self) -> usize {
        self.total.used()
    }
}

impl<K> Default for Meters<K> {
    fn default() -> Self {
        Self {
            by_key: Default::default(),
            total: Meter::default(),
            prune_at: 0,
        }
    }
}
