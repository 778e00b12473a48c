//! Whether a session that was resumed really goes on.
//!
//! Prosody keeps its parser across a resumption. If the old link broke inside a stanza, all that
//! follows is read as part of that stanza: nothing is routed, and nothing is acknowledged.

use std::time::Duration;

use super::{Initiator, Negotiator};
use crate::net::RECORD_BYTES;
use crate::stream::{Condition, ConnectionError};

/// Whether the server has shown, with an `<a/>`, that it reads this link.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Proof {
    /// It has, or the session began on this link.
    Given,
    /// Not yet, and stanzas are written all the same.
    Expected,
    /// Stanzas wait for it, so that they can still go in a new session. It is due in this time.
    Awaited(Duration),
}

impl<N: Negotiator> Initiator<N> {
    /// Decides when a resumption has succeeded, before anything is sent again.
    pub(super) fn proof_needed(&self) -> Proof {
        let is_suspect =
            self.was_ever_stuck || self.resumable.as_ref().is_some_and(|it| it.is_suspect);
        // A cut splits no TLS record, and a server reads a short one at once.
        if !is_suspect && self.queue.bytes_in_flight() <= RECORD_BYTES {
            return Proof::Expected;
        }
        // Connecting and resuming took several round trips, and this is one.
        let login = (self.attempt.as_ref()).map_or(Duration::ZERO, |it| self.now() - it.started);
        let patience = login.saturating_mul(4).max(LEAST_PATIENCE);
        Proof::Awaited(patience.min(self.options.response_timeout))
    }

    /// Gives up the session if `error` shows that the server does not read it, and says so.
    pub(super) fn judge_resumption(&mut self, error: &ConnectionError) -> bool {
        let (Some(link), Some(resumable)) = (&self.link, &mut self.resumable) else {
            return false;
        };
        let is_stuck = match (link.proof, error) {
            (Proof::Given, _) => {
                resumable.is_suspect = false;
                false
            }
            (_, ConnectionError::Stream(it)) => it.condition() == Condition::NotWellFormed,
            (Proof::Awaited(_), ConnectionError::Silent) => true,
            (Proof::Expected, ConnectionError::Silent) => {
                resumable.is_suspect = true;
                false
            }
            _ => false,
        };
        if is_stuck {
            // This ends the session at the server too, which then stores what waits for us.
            self.end_stream();
            (self.resumable, self.was_ever_stuck) = (None, true);
        }
        is_stuck
    }
}

const LEAST_PATIENCE: Duration = Duration::from_secs(2);
