//! When to ask the server what it has received.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Instant;

#[derive(Debug, Default)]
pub(super) struct Confirm {
    /// The questions that are not answered yet, oldest first.
    open: VecDeque<Question>,
    /// What was written since the last question.
    unasked_bytes: usize,
    is_wanted: bool,
    /// How many confirmations in a row nobody was waiting for.
    unwatched: u8,
    /// When to ask again after an answer that left something out, or else when the rest ends.
    next_at: Option<Instant>,
    /// Whether the next question is put off, so that it covers more.
    is_resting: bool,
    /// For `Queue::has_urgent`, since the last answer.
    passed_over: u16,
}

/// An `<r/>`, or a ping with its id and the number of stanzas sent before it.
pub(super) type Question = Option<(String, u32)>;

impl Confirm {
    pub(super) fn note_written(&mut self, size: usize, is_wanted: bool) {
        self.unasked_bytes += size;
        self.is_wanted |= is_wanted;
    }

    /// Whether a question belongs right here, so that a server that reads slowly has something
    /// to answer before the link is taken for dead.
    pub(super) fn is_overdue(&self) -> bool {
        self.unasked_bytes >= BYTES_PER_QUESTION && self.open.len() < MAX_OPEN
    }

    /// Whether a question belongs at the end of what is being written.
    pub(super) fn is_due(&self) -> bool {
        self.is_wanted && self.open.is_empty() && !self.is_resting
    }

    /// When a question that was put off has to be asked.
    pub(super) fn postponed_until(&self) -> Option<Instant> {
        self.next_at.filter(|_| self.is_resting && self.is_wanted)
    }

    /// Stops putting questions off, if the time has come or something is urgent.
    pub(super) fn end_rest(&mut self, now: Instant, is_urgent: impl FnOnce(&mut u16) -> bool) {
        if self
            .postponed_until()
            .is_some_and(|until| until <= now || is_urgent(&mut self.passed_over))
        {
            (self.next_at, self.is_resting) = (None, false);
        }
    }

    pub(super) fn note_confirmed(&mut self, is_watched: bool) {
        self.unwatched = if is_watched {
            0
        } else {
            self.unwatched.saturating_add(1)
        };
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.open.is_empty()
    }

    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.next_at.filter(|_| !self.is_resting)
    }

    pub(super) fn note_asked(&mut self, question: Question) {
        self.open.push_back(question);
        (self.unasked_bytes, self.is_wanted) = (0, false);
        (self.next_at, self.is_resting) = (None, false);
    }

    /// Takes an `<a/>`, asked for or not.
    pub(super) fn note_answer(&mut self, now: Instant, in_flight: usize) {
        self.open.pop_front();
        self.passed_over = 0;
        self.is_wanted &= in_flight > 0;
        let is_left_out = in_flight > 0 && self.open.is_empty() && !self.is_wanted;
        // An answer for each lone stanza would double the wake-ups at both ends.
        self.is_resting =
            self.unwatched >= UNWATCHED_BEFORE_REST && self.open.is_empty() && !is_left_out;
        let wait = if is_left_out { RETRY_AFTER } else { REST };
        self.next_at = (is_left_out || self.is_resting).then(|| now + wait);
    }

    /// If `id` is that of a ping of ours, returns the number of stanzas sent before it.
    pub(super) fn note_pong(&mut self, id: &str) -> Option<u32> {
        let is_ours = |question: &Question| question.as_ref().is_some_and(|ping| ping.0 == id);
        let index = self.open.iter().position(is_ours)?;
        let ping = self.open.drain(..=index).next_back()??;
        Some(ping.1)
    }
}

const BYTES_PER_QUESTION: usize = 16 * 1024;
const MAX_OPEN: usize = 1024;
const UNWATCHED_BEFORE_REST: u8 = 8;
const REST: Duration = Duration::from_millis(10);
const RETRY_AFTER: Duration = Duration::from_secs(1);
