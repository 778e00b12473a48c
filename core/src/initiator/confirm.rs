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
    /// When to ask again, after an answer that left something out.
    retry_at: Option<Instant>,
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
        self.is_wanted && self.open.is_empty()
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.open.is_empty()
    }

    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    pub(super) fn note_asked(&mut self, question: Question) {
        self.open.push_back(question);
        (self.unasked_bytes, self.is_wanted, self.retry_at) = (0, false, None);
    }

    /// Takes an `<a/>`, asked for or not.
    pub(super) fn note_answer(&mut self, now: Instant, in_flight: usize) {
        self.open.pop_front();
        self.is_wanted &= in_flight > 0;
        let is_left_out = in_flight > 0 && self.open.is_empty() && !self.is_wanted;
        self.retry_at = is_left_out.then(|| now + RETRY_AFTER);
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
const RETRY_AFTER: Duration = Duration::from_secs(1);
