//! What we tell the server that we have handled (XEP-0198).
//!
//! Stanzas go by the dispatcher's numbers here, which run on from one session to the next.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use crate::Instant;
use crate::dispatch::Dispatcher;
use crate::xml::Element;

#[derive(Debug)]
pub(super) struct HandledCount {
    /// The `h` that stands for the stanzas up to `covered`.
    count: u32,
    covered: u64,
    /// The `h` that the server was last told.
    told: u32,
    owed: Option<Owed>,
    manual: Option<Manual>,
}

/// The server has asked, and has not yet been told about everything that it had sent by then.
#[derive(Debug)]
struct Owed {
    up_to: u64,
    /// Answers not yet given at all, and when they can wait no longer.
    answers: u8,
    by: Instant,
}

/// The state of manual acknowledgement.
#[derive(Debug, Default)]
struct Manual {
    /// Whether the application has taken an event since it last acknowledged.
    is_behind: bool,
    /// One for each stanza after `covered`. The server sends those again when we resume.
    fingerprints: VecDeque<u64>,
    /// How many of the last of them are still to be sent again.
    to_skip: usize,
}

impl HandledCount {
    /// Begins at `count`, when the dispatcher has had `received` stanzas.
    pub(super) fn new(count: u32, received: u64, is_manual: bool) -> Self {
        Self {
            count,
            covered: received,
            told: count,
            owed: None,
            manual: is_manual.then(Manual::default),
        }
    }

    pub(super) fn count(&self) -> u32 {
        self.count
    }

    /// Whether the stanza is new, and not one that we have had on an earlier link.
    #[inline]
    pub(super) fn admit(&mut self, stanza: &Element) -> bool {
        let Some(manual) = &mut self.manual else {
            return true;
        };
        let print = fingerprint(stanza);
        let next = manual.fingerprints.len() - manual.to_skip;
        if manual.fingerprints.get(next) == Some(&print) {
            manual.to_skip -= 1;
            return false;
        }
        // The server has left out the rest, and does not count it either.
        manual.fingerprints.truncate(next);
        self.covered += std::mem::take(&mut manual.to_skip) as u64;
        manual.fingerprints.push_back(print);
        true
    }

    /// Covers what the application has dealt with. Unless it acknowledges by hand, also covers
    /// what it is far behind with, since servers end a session whose queue grows, but never what
    /// has yet to be decrypted or stored.
    #[inline]
    pub(super) fn update(&mut self, dispatcher: &Dispatcher) {
        let (handled, received) = (dispatcher.handled(), dispatcher.received());
        match &self.manual {
            None if received - handled <= MAX_LAG => self.cover(handled),
            None => self.cover(handled.max(dispatcher.past_the_path().min(received - MAX_LAG))),
            Some(manual) if manual.is_behind => {}
            Some(manual) => self.cover(handled.min(received - manual.to_skip as u64)),
        }
    }

    /// Also covers a stanza of which the application has taken some events, which it would
    /// otherwise get twice.
    pub(super) fn update_finally(&mut self, dispatcher: &Dispatcher) {
        self.update(dispatcher);
        if self.manual.is_none() {
            self.cover(dispatcher.begun());
        }
    }

    /// Leaves the next stanza out of the count.
    pub(super) fn pass_over(&mut self) {
        self.covered += 1;
    }

    /// The last stanza that the count stands for.
    pub(super) fn covered(&self) -> u64 {
        self.covered
    }

    pub(super) fn set_behind(&mut self, is_behind: bool) {
        if let Some(manual) = &mut self.manual {
            manual.is_behind = is_behind;
        }
    }

    /// How many stanzas wait for the application to acknowledge them by hand. Those that are to
    /// come again wait for us to read instead.
    pub(super) fn unacknowledged(&self) -> usize {
        (self.manual.as_ref()).map_or(0, |it| it.fingerprints.len() - it.to_skip)
    }

    /// Prepares for a resumption, in which nothing that we have must come twice.
    pub(super) fn note_link_lost(&mut self, received: u64) {
        self.owed = None;
        match &mut self.manual {
            Some(manual) => manual.to_skip = manual.fingerprints.len(),
            None => self.cover(received),
        }
    }

    pub(super) fn note_request(&mut self, now: Instant, received: u64) {
        let (answers, by) = match &self.owed {
            Some(owed) if owed.answers > 0 => ((owed.answers + 1).min(MAX_OWED), owed.by),
            _ => (1, now + PATIENCE),
        };
        self.owed = Some(Owed {
            up_to: received,
            answers,
            by,
        });
    }

    /// When an answer has to go out, even if it leaves something out.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let owed = self.owed.as_ref()?;
        (owed.answers > 0).then_some(owed.by)
    }

    /// Returns the `h` of the next `<a/>` to write. An answer waits a moment for the application,
    /// which saves following it with a second one.
    #[inline]
    pub(super) fn poll_answer(&mut self, now: Instant) -> Option<u32> {
        let owed = self.owed.as_mut()?;
        let is_complete = self.covered >= owed.up_to;
        let is_much = u64::from(self.count.wrapping_sub(self.told)) >= MAX_LAG / 4;
        if !(is_complete || is_much || (owed.answers > 0 && owed.by <= now)) {
            return None;
        }
        owed.answers = owed.answers.saturating_sub(1);
        if is_complete && owed.answers == 0 {
            self.owed = None;
        }
        self.told = self.count;
        Some(self.count)
    }

    fn cover(&mut self, up_to: u64) {
        let more = up_to.saturating_sub(self.covered);
        self.covered += more;
        self.count = self.count.wrapping_add(more as u32);
        if let Some(manual) = &mut self.manual {
            manual.fingerprints.drain(..more as usize);
        }
    }
}

/// Leaves out the children that a server adds when it sends a stanza again.
fn fingerprint(stanza: &Element) -> u64 {
    let mut hasher = DefaultHasher::new();
    let attributes = ["from", "id", "type"].map(|name| stanza.attr(name));
    let body = stanza.child_text("body", stanza.ns());
    (stanza.name(), attributes, body).hash(&mut hasher);
    hasher.finish()
}

/// Prosody keeps 500 unacknowledged stanzas.
const MAX_LAG: u64 = 256;
const MAX_OWED: u8 = 16;
const PATIENCE: Duration = Duration::from_millis(200);
