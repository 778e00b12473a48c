//! How the suites for stores state what they expect.

use std::fmt::Debug;

#[cfg(feature = "server")]
use crate::server::StoreError;

/// A promise that was broken.
pub(super) struct Fault(pub(super) String);

pub(super) type Outcome = Result<(), Fault>;

#[cfg(feature = "server")]
impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        Self(format!("a call failed: {error}"))
    }
}

pub(super) fn same<T: Debug + PartialEq>(what: &str, found: T, expected: T) -> Outcome {
    match found == expected {
        true => Ok(()),
        false => Err(Fault(format!("{what}: {found:?}, and not {expected:?}"))),
    }
}

#[cfg(feature = "server")]
pub(super) fn ensure(claim: &str, holds: bool) -> Outcome {
    match holds {
        true => Ok(()),
        false => Err(Fault(format!("it is not true that {claim}"))),
    }
}

/// One line for each of the named checks that failed.
pub(super) fn describe<const N: usize>(checks: [(&str, Outcome); N]) -> Vec<String> {
    let fault = |(name, outcome): (_, Outcome)| Some(format!("{name}: {}", outcome.err()?.0));
    checks.into_iter().filter_map(fault).collect()
}
