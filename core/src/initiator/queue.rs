use std::collections::VecDeque;

use crate::dispatch::Outgoing;
use crate::stream::{Ledger, StreamError};

/// Every stanza that the server has not acknowledged, in order.
#[derive(Debug, Default)]
pub(super) struct Queue {
    sent: Ledger<Entry>,
    unsent: VecDeque<Entry>,
    bytes: usize,
    unsent_bytes: usize,
}

#[derive(Debug)]
struct Entry {
    outgoing: Outgoing,
    size: usize,
}

impl Queue {
    /// Whether it holds less than these many stanzas and bytes.
    pub(super) fn is_below(&self, (stanzas, bytes): (usize, usize)) -> bool {
        self.sent.entries().len() + self.unsent.len() < stanzas && self.bytes < bytes
    }

    pub(super) fn push_sent(&mut self, outgoing: Outgoing, size: usize) {
        self.bytes += size;
        self.sent.push(Entry { outgoing, size });
    }

    pub(super) fn push_unsent(&mut self, outgoing: Outgoing, size: usize) {
        self.bytes += size;
        self.unsent_bytes += size;
        self.unsent.push_back(Entry { outgoing, size });
    }

    /// Whether a new stanza may be written: none waits before it, and not too much is in flight.
    pub(super) fn is_open(&self) -> bool {
        self.unsent.is_empty() && self.has_window()
    }

    /// Takes out the next stanza that waits, if there is room for it in flight.
    pub(super) fn pop_unsent(&mut self) -> Option<Outgoing> {
        let has_window = self.has_window();
        let entry = self.unsent.pop_front_if(|_| has_window)?;
        self.bytes -= entry.size;
        self.unsent_bytes -= entry.size;
        if self.unsent.is_empty() {
            self.unsent.shrink_to_fit();
        }
        Some(entry.outgoing)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Outgoing> {
        let entries = self.sent.entries_mut().chain(&mut self.unsent);
        entries.map(|entry| &mut entry.outgoing)
    }

    /// Hands what the server's count covers to `confirm`, and says whether there was any.
    pub(super) fn acknowledge(
        &mut self,
        handled: u32,
        mut confirm: impl FnMut(Outgoing),
    ) -> Result<bool, StreamError> {
        let covered = self.sent.acknowledge(handled)?;
        let is_progress = covered.len() > 0;
        for entry in covered {
            self.bytes -= entry.size;
            confirm(entry.outgoing);
        }
        self.sent.shrink();
        Ok(is_progress)
    }

    /// Takes out what was sent, and goes on counting from `acknowledged`.
    pub(super) fn take_sent(&mut self, acknowledged: u32) -> Vec<Outgoing> {
        let entries = self.sent.reset();
        self.sent = Ledger::starting_at(acknowledged);
        self.unwrap(entries)
    }

    pub(super) fn take_unsent(&mut self) -> Vec<Outgoing> {
        let entries = std::mem::take(&mut self.unsent);
        self.unsent_bytes = 0;
        self.unwrap(entries)
    }

    /// Whether anything is left whose end somebody would be told.
    pub(super) fn is_awaited(&self) -> bool {
        let mut entries = self.sent.entries().iter().chain(&self.unsent);
        entries.any(|entry| entry.outgoing.is_tracked())
    }

    /// Whether anyone waits for the confirmation of what was sent. `unwatched` counts the oldest
    /// stanzas whose deliveries are known to be dropped, so that no call looks at them again.
    pub(super) fn has_urgent(&self, unwatched: &mut u16) -> bool {
        let rest = |skipped: u16| {
            self.sent
                .entries()
                .iter()
                .skip(skipped.into())
                .map(|it| &it.outgoing)
        };
        let more = rest(*unwatched).take_while(|it| !it.is_watched()).count();
        *unwatched = unwatched.saturating_add(more.try_into().unwrap_or(u16::MAX));
        rest(*unwatched).any(Outgoing::is_urgent)
    }

    pub(super) fn in_flight(&self) -> usize {
        self.sent.entries().len()
    }

    pub(super) fn oldest_size(&self) -> usize {
        self.sent.entries().front().map_or(0, |entry| entry.size)
    }

    pub(super) fn sent_count(&self) -> u32 {
        self.sent.sent()
    }

    pub(super) fn acknowledged_count(&self) -> u32 {
        self.sent.acknowledged()
    }

    pub(super) fn bytes_in_flight(&self) -> usize {
        self.bytes - self.unsent_bytes
    }

    fn has_window(&self) -> bool {
        self.bytes_in_flight() < WINDOW
    }

    fn unwrap(&mut self, entries: VecDeque<Entry>) -> Vec<Outgoing> {
        self.bytes -= entries.iter().map(|entry| entry.size).sum::<usize>();
        entries.into_iter().map(|entry| entry.outgoing).collect()
    }
}

/// The most bytes in flight, which is well below what a slow link's send buffer takes.
const WINDOW: usize = 4 << 20;
