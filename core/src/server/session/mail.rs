//! A stanza on its way to sessions. However many get it, it is in memory once.

use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crate::server::meter::{Charge, Meter};
use crate::xml::Template;
use crate::{Address, Instant, Stanza};

/// When a stanza was routed.
#[derive(Clone, Copy)]
pub(crate) struct RoutedAt {
    pub(crate) instant: Instant,
    /// Higher for each later stanza, within one turn too.
    pub(crate) order: u64,
}

/// What the copies of a stanza have in common.
#[derive(Clone)]
pub(crate) struct Shared(Arc<Inner>);

struct Inner {
    stanza: Stanza,
    routed_at: RoutedAt,
    /// How many copies have not been returned. One that was acknowledged never is.
    copies: AtomicUsize,
    /// The number under which it is stored, or zero.
    record: AtomicU64,
    marks: AtomicU8,
    _memory: Charge,
}

/// What has happened to a stanza.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    /// A device may have seen it, so it is too late to refuse it.
    Sent = 1,
    /// A session has acknowledged it, or was sent it and does not acknowledge.
    Acknowledged = 2,
    /// It was bounced, and must reach nobody.
    Refused = 4,
    /// It must not be sent before its write to the storage has ended.
    Storing = 8,
    /// The modules have been told that it waits for an absent user.
    Reported = 16,
    /// Its write to the storage has succeeded.
    Stored = 32,
}

/// One session's copy.
pub(crate) struct Mail {
    pub(crate) shared: Shared,
    /// The recipient, if the stanza is a broadcast.
    pub(crate) to: Option<Address>,
}

/// One broadcast as it was written, so that its further copies need not be.
#[derive(Default)]
pub(super) struct Written(Weak<Inner>, [Option<Template>; 2]);

impl Written {
    /// Forgets those of any other stanza.
    pub(super) fn templates_of(&mut self, shared: &Shared) -> &mut [Option<Template>; 2] {
        if self.0.as_ptr() != Arc::as_ptr(&shared.0) {
            *self = Self(Arc::downgrade(&shared.0), [None, None]);
        }
        &mut self.1
    }
}

impl Shared {
    pub(crate) fn new(stanza: Stanza, routed_at: RoutedAt, copies: usize, meter: &Meter) -> Self {
        let bytes = size_of::<Inner>() + stanza.element().heap_size();
        Self(Arc::new(Inner {
            _memory: meter.charge(bytes + copies * size_of::<Mail>()),
            stanza,
            routed_at,
            copies: copies.into(),
            record: 0.into(),
            marks: 0.into(),
        }))
    }

    pub(crate) fn stanza(&self) -> &Stanza {
        &self.0.stanza
    }

    pub(crate) fn routed_at(&self) -> RoutedAt {
        self.0.routed_at
    }

    pub(crate) fn record(&self) -> Option<u64> {
        Some(self.0.record.load(Relaxed)).filter(|number| *number > 0)
    }

    pub(crate) fn set_record(&self, number: u64) {
        self.0.record.store(number, Relaxed);
    }

    pub(crate) fn is(&self, mark: Mark) -> bool {
        self.0.marks.load(Relaxed) & mark as u8 != 0
    }

    pub(crate) fn set(&self, mark: Mark, is_on: bool) {
        let others = self.0.marks.load(Relaxed) & !(mark as u8);
        (self.0.marks).store(others | (mark as u8 * u8::from(is_on)), Relaxed);
    }
}

impl Mail {
    pub(crate) fn size(&self) -> usize {
        size_of::<Self>() + size_of::<Inner>() + self.shared.stanza().element().heap_size()
    }

    /// Returns the record to delete, if this is the first copy to be acknowledged.
    pub(crate) fn acknowledge(&self) -> Option<u64> {
        let is_first = !self.shared.is(Mark::Acknowledged);
        self.shared.set(Mark::Acknowledged, true);
        self.shared.record().filter(|_| is_first)
    }

    /// Gives up this copy. Returns the stanza if no other session has it, or still may get it.
    pub(crate) fn give_up(self) -> Option<Shared> {
        let is_last = self.to.is_none() && self.shared.0.copies.fetch_sub(1, Relaxed) == 1;
        (is_last && !self.shared.is(Mark::Refused)).then_some(self.shared)
    }
}
