//! Layers open links of their own. Their ids start far above any that an engine counts up to.

use crate::net::Outbox;

/// A layer that gives out ids.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Http = 4,
    Bosh = 5,
    Proxy = 6,
}

impl Owner {
    pub(super) fn outbox(self) -> Outbox {
        Outbox::after((self as u64) << SHIFT)
    }

    pub(super) fn owns(self, id: impl Into<u64>) -> bool {
        id.into() >> SHIFT == self as u64
    }
}

const SHIFT: u32 = 61;
