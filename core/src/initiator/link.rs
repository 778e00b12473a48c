//! The present link, and whether it is still alive.

use std::time::Duration;

use super::confirm::Confirm;
use super::resumed::Proof;
use super::{Initiator, Negotiator};
use crate::Instant;
use crate::dispatch::deadline;
use crate::net::{LinkId, Transport};
use crate::stream::{Channel, ConnectionError};

#[derive(Debug)]
pub(super) struct Link {
    pub(super) channel: Channel,
    pub(super) transport: Transport,
    pub(super) confirm: Confirm,
    pub(super) is_starting_tls: bool,
    pub(super) established: Option<Instant>,
    /// The dispatcher's count of stanzas, and the server's of ours, when the session was resumed.
    pub(super) resumed_at: Option<(u64, u32)>,
    pub(super) proof: Proof,
    pub(super) last_sent: Instant,
    /// When the server was last heard, or was asked something after owing nothing.
    pub(super) quiet_since: Instant,
    /// When the server last acknowledged something, or was asked to after owing nothing, or when
    /// we stopped reading.
    pub(super) stuck_since: Instant,
    reading: Reading,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Reading {
    On,
    /// The server cannot be blamed for silence while we do not listen.
    Paused,
    /// On again, since a time that we have not been told yet.
    Restarting,
}

impl Link {
    pub(super) fn new(now: Instant, channel: Channel, transport: Transport) -> Self {
        Self {
            channel,
            transport,
            confirm: Confirm::default(),
            is_starting_tls: false,
            established: None,
            resumed_at: None,
            proof: Proof::Given,
            last_sent: now,
            quiet_since: now,
            stuck_since: now,
            reading: Reading::On,
        }
    }

    pub(super) fn id(&self) -> LinkId {
        self.channel.link()
    }

    pub(super) fn takes_stanzas(&self) -> bool {
        !matches!(self.proof, Proof::Awaited(_))
    }

    /// Says whether this ends a pause.
    pub(super) fn set_reading(&mut self, now: Instant, is_reading: bool) -> bool {
        let ends_pause = is_reading && self.reading == Reading::Paused;
        if ends_pause {
            self.reading = Reading::Restarting;
        } else if !is_reading && self.reading != Reading::Paused {
            (self.reading, self.stuck_since) = (Reading::Paused, now);
        }
        ends_pause
    }

    /// Whether an answer of the server's lies behind stanzas that we have no room to read.
    pub(super) fn is_jammed(&self) -> bool {
        self.reading == Reading::Paused && self.confirm.is_waiting()
    }

    pub(super) fn restart_clock_if_due(&mut self, now: Instant) {
        if self.reading == Reading::Restarting {
            (self.reading, self.quiet_since, self.stuck_since) = (Reading::On, now, now);
        }
    }
}

impl<N: Negotiator> Initiator<N> {
    pub(super) fn link_deadline(&self) -> Option<Instant> {
        let link = self.link.as_ref()?;
        if link.reading == Reading::Restarting {
            return Some(self.now());
        }
        let answer = self.inbound.as_ref().and_then(|inbound| inbound.deadline());
        [
            self.dead_at(link),
            self.probe_at(link),
            self.release_at(link),
            answer,
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub(super) fn watch_link(&mut self) {
        let Some(link) = &self.link else { return };
        let has_come = |time: Option<Instant>| time.is_some_and(|time| time <= self.now());
        if has_come(self.dead_at(link)) {
            self.lose_link(ConnectionError::Silent);
        } else if has_come(self.probe_at(link)) {
            self.ask_for_confirmation();
        } else if has_come(self.release_at(link)) {
            self.release_deliveries();
        }
    }

    /// The application may be waiting for a delivery in place of taking the events ahead of it.
    fn release_at(&self, link: &Link) -> Option<Instant> {
        let timeout = self.dispatcher.cx().request_timeout();
        (link.is_jammed()).then(|| deadline(link.stuck_since, timeout))
    }

    fn release_deliveries(&mut self) {
        for outgoing in self.queue.iter_mut() {
            self.dispatcher.release(outgoing);
        }
        if let Some(link) = &mut self.link {
            link.stuck_since = self.dispatcher.cx().now();
        }
    }

    /// A write that succeeds proves nothing: only an answer does.
    fn dead_at(&self, link: &Link) -> Option<Instant> {
        let is_owed = link.confirm.is_waiting() || link.confirm.retry_at().is_some();
        if link.reading != Reading::On || !is_owed {
            return None;
        }
        let slowness = 1 + self.queue.oldest_size() / BYTES_PER_TIMEOUT;
        let patience = match link.proof {
            Proof::Awaited(patience) => patience,
            _ => (self.options.response_timeout).saturating_mul(slowness as u32),
        };
        let stuck = deadline(link.stuck_since, patience.saturating_mul(STUCK_FACTOR));
        match link.confirm.is_waiting() {
            true => Some(deadline(link.quiet_since, patience).min(stuck)),
            false => Some(stuck),
        }
    }

    fn probe_at(&self, link: &Link) -> Option<Instant> {
        if link.confirm.is_waiting() || !self.has_session() {
            return None;
        }
        let keepalive = deadline(link.quiet_since, self.options.keepalive);
        let idle_limit = self.dispatcher.cx().stream_features().idle_limit();
        let before_limit = |limit: Duration| deadline(link.last_sent, limit / 4 * 3);
        [
            Some(keepalive),
            idle_limit.map(before_limit),
            link.confirm.retry_at(),
            link.confirm.postponed_until(),
        ]
        .into_iter()
        .flatten()
        .min()
    }
}

/// A large stanza gets another response timeout for each of these, to cross a slow link.
const BYTES_PER_TIMEOUT: usize = 32 * 1024;

/// A server that talks but acknowledges nothing gets this many response timeouts.
const STUCK_FACTOR: u32 = 8;
