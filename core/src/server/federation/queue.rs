//! The stanzas of one outgoing link, from when they are routed until the peer has read them.
//!
//! Servers handle a stream in order, and must answer an iq. So the answer to a ping, even an error,
//! confirms everything before it. Unlike XEP-0198 this needs no support from the other side.

use std::collections::VecDeque;

use super::Pair;
use crate::ext::ping;
use crate::server::meter::Charge;
use crate::stanza::PresenceKind;
use crate::stream::Ledger;
use crate::{Iq, Stanza};

/// A stanza, and what it counts for against its sender.
pub(super) type Queued = (Stanza, Charge);

pub(super) struct Queue {
    unsent: VecDeque<Queued>,
    unconfirmed: Ledger<Queued>,
    bytes: usize,
    /// Begins the id of each ping, which ends in the number of stanzas before it.
    token: String,
    /// How many stanzas the last ping followed.
    asked: u32,
    unasked_bytes: usize,
}

impl Queue {
    pub(super) fn new(token: String) -> Self {
        Self {
            unsent: VecDeque::new(),
            unconfirmed: Ledger::default(),
            bytes: 0,
            token,
            asked: 0,
            unasked_bytes: 0,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub(super) fn has_unconfirmed(&self) -> bool {
        !self.unconfirmed.entries().is_empty()
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.has_unsent() && !self.has_unconfirmed()
    }

    pub(super) fn push(&mut self, stanza: Queued) {
        self.bytes += size(&stanza.0);
        self.unsent.push_back(stanza);
    }

    pub(super) fn pop(&mut self) -> Option<Queued> {
        let stanza = self.unsent.pop_front()?;
        self.bytes -= size(&stanza.0);
        if self.unsent.is_empty() {
            self.unsent.shrink_to(IDLE_CAPACITY);
        }
        Some(stanza)
    }

    /// Keeps a stanza that was written.
    pub(super) fn keep(&mut self, stanza: Queued) {
        self.bytes += size(&stanza.0);
        self.unasked_bytes += size(&stanza.0);
        self.unconfirmed.push(stanza);
    }

    /// One ping at a time will do, but a long run gets more, so that a slow reader shows progress.
    pub(super) fn is_ping_due(&self) -> bool {
        let is_answered = self.asked == self.unconfirmed.acknowledged();
        self.has_unconfirmed() && (is_answered || self.unasked_bytes > PING_EVERY)
    }

    pub(super) fn ping(&mut self, pair: &Pair) -> Iq {
        (self.asked, self.unasked_bytes) = (self.unconfirmed.sent(), 0);
        ping::request(pair.remote.clone().into())
            .with_sender(&pair.local)
            .with_id(format!("{}{}", self.token, self.asked))
    }

    /// The number in the id of one of our pings.
    pub(super) fn count_in(&self, id: &str) -> Option<u32> {
        id.strip_prefix(&self.token)?.parse().ok()
    }

    /// Lets go of the first `count` stanzas ever kept, and returns whether that was news.
    pub(super) fn confirm(&mut self, count: u32) -> bool {
        let before = self.unconfirmed.acknowledged();
        if count.wrapping_sub(before) > self.asked.wrapping_sub(before) {
            return false;
        }
        let confirmed = self.unconfirmed.acknowledge(count).into_iter().flatten();
        self.bytes -= confirmed.map(|stanza| size(&stanza.0)).sum::<usize>();
        self.unconfirmed.shrink();
        count != before
    }

    /// Takes out what is unconfirmed and what is unsent.
    pub(super) fn take(&mut self) -> [VecDeque<Queued>; 2] {
        (self.bytes, self.asked, self.unasked_bytes) = (0, 0, 0);
        [self.unconfirmed.reset(), std::mem::take(&mut self.unsent)]
    }
}

pub(super) fn size(stanza: &Stanza) -> usize {
    size_of::<Stanza>() + stanza.element().heap_size()
}

/// Whether its sender is told when it does not arrive. The answer to a ping is not, or two servers
/// would ping each other for ever.
pub(super) fn is_missed(stanza: &Stanza) -> bool {
    match stanza {
        _ if stanza.is_error() => false,
        Stanza::Message(_) => true,
        Stanza::Presence(presence) => presence.kind() != PresenceKind::Unavailable,
        Stanza::Iq(iq) => iq.is_request(),
    }
}

const PING_EVERY: usize = 64 << 10;
const IDLE_CAPACITY: usize = 4;
