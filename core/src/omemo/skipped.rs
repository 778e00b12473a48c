use std::fmt;

use super::{Fingerprint, Trust};
use crate::BareAddress;

/// A device that a message was not encrypted for.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Skipped {
    pub(crate) owner: BareAddress,
    pub(crate) device: u32,
    pub(crate) reason: SkipReason,
}

impl Skipped {
    /// The account that the device belongs to.
    pub fn owner(&self) -> &BareAddress {
        &self.owner
    }

    /// The device's id.
    pub fn device_id(&self) -> u32 {
        self.device
    }

    /// Why it was left out.
    pub fn reason(&self) -> SkipReason {
        self.reason
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "device {} of {} ", self.device, self.owner)?;
        match self.reason {
            SkipReason::NoBundle => f.write_str("has no valid bundle"),
            SkipReason::Untrusted(key, trust) => write!(f, "is {trust} ({key})"),
            SkipReason::BodyOnly => f.write_str("speaks only legacy OMEMO, which needs a body"),
        }
    }
}

/// Why a device was left out.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum SkipReason {
    /// Its bundle is missing, malformed or wrongly signed.
    NoBundle,
    /// Its key has this level.
    Untrusted(Fingerprint, Trust),
    /// It speaks only the legacy version, and the message has no body.
    BodyOnly,
}
