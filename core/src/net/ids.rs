//! Layers open links of their own. Their ids start far above any that an engine counts up to.

use super::Outbox;

/// A layer that gives out ids.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "transport"), expect(dead_code))]
pub(crate) enum Owner {
    Http = 4,
    Bosh = 5,
    Proxy = 6,
}

impl Owner {
    pub(crate) fn outbox(self) -> Outbox {
        Outbox::after((self as u64) << SHIFT)
    }

    #[cfg(feature = "transport")]
    pub(crate) fn owns(self, id: impl Into<u64>) -> bool {
        id.into() >> SHIFT == self as u64
    }
}

const SHIFT: u32 = 61;
