//! The steps that a session can do without, and when to stop trying one.

use std::time::Duration;

use super::{Request, Step};
use crate::Instant;
use crate::stream::{Condition, ConnectionError};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Optional {
    Token,
    Sasl2,
    Bind2,
    Resume,
    /// RFC 3921's session request.
    Session,
    Enable,
}

/// How badly each step has gone since it was last answered.
#[derive(Debug, Default)]
pub(super) struct Record(Vec<Entry>);

#[derive(Debug)]
struct Entry {
    step: Optional,
    blame: u8,
    at: Instant,
}

impl Step {
    /// The optional step, if any, whose answer is awaited.
    pub(super) fn optional(&self) -> Option<Optional> {
        match self {
            Self::Outcome(pending) => pending.optional(),
            Self::FeaturesAfterSasl2 => Some(Optional::Sasl2),
            Self::Reply(_, Request::Session) => Some(Optional::Session),
            Self::Resumed => Some(Optional::Resume),
            Self::Enabled => Some(Optional::Enable),
            _ => None,
        }
    }
}

impl Record {
    pub(super) fn allows(&self, step: Optional, now: Instant) -> bool {
        let is_given_up = |it: &Entry| it.blame >= ENOUGH && now < it.at + RETRY_AFTER;
        !self.0.iter().any(|it| it.step == step && is_given_up(it))
    }

    pub(super) fn forgive(&mut self, step: Optional) {
        self.0.retain(|it| it.step != step);
    }

    pub(super) fn give_up(&mut self, step: Optional, now: Instant) {
        self.add(step, ENOUGH, now);
    }

    /// Notes that the link ended at `step`. Says whether the step, and not the network, looks to
    /// be at fault, so that another link is worth making at once.
    pub(super) fn blame(
        &mut self,
        step: Optional,
        error: &ConnectionError,
        is_bosh: bool,
        now: Instant,
    ) -> bool {
        let blame = match error {
            ConnectionError::Stream(error) if refuses_step(error.condition()) => ENOUGH,
            // BOSH repeats what the network loses, so there the silence is the server's.
            ConnectionError::Silent if is_bosh => ENOUGH,
            ConnectionError::Silent => ENOUGH / 2,
            ConnectionError::Closed | ConnectionError::Link(_) => 1,
            _ => return false,
        };
        self.add(step, blame, now);
        blame > 1
    }

    fn add(&mut self, step: Optional, blame: u8, at: Instant) {
        let before = self.0.iter().find(|it| it.step == step);
        let blame = before.map_or(blame, |it| it.blame.saturating_add(blame));
        self.forgive(step);
        self.0.push(Entry { step, blame, at });
    }
}

/// Whether the error is about what we sent, and not about the server or the account.
fn refuses_step(condition: Condition) -> bool {
    matches!(
        condition,
        Condition::BadFormat
            | Condition::InternalServerError
            | Condition::InvalidNamespace
            | Condition::InvalidXml
            | Condition::PolicyViolation
            | Condition::UndefinedCondition
            | Condition::UnsupportedFeature
            | Condition::UnsupportedStanzaType
    )
}

/// A broken link counts as 1.
const ENOUGH: u8 = 8;
/// The server may have been mended by then.
const RETRY_AFTER: Duration = Duration::from_secs(60 * 60);
