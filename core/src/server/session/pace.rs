//! What happens when a session falls behind: its senders are slowed, and then refused.
//!
//! A session is ended only for what it does itself: asking for more than it reads, or not reading.

use std::mem;
use std::time::Duration;

use super::kinds::is_storable;
use super::{BoundSession, Due, Mail, Notice, Sessions};
use crate::Stanza;
use crate::net::LinkId;
use crate::server::link::Wait;
use crate::server::runtime::Timer;
use crate::server::{Limit, SessionId};
use crate::stanza::{self, StanzaError};
use crate::stream::{Condition, StreamError};

#[derive(Default)]
pub(super) struct Pace {
    /// The senders that wait for it to catch up, until the timer.
    waiting: Option<Box<(Vec<LinkId>, Timer)>>,
    /// Whether they have waited in vain.
    is_stalled: bool,
    /// Whether a timer will look at `has_moved`.
    is_watched: bool,
    pub(super) has_moved: bool,
    is_ending: bool,
}

impl Sessions {
    /// Whether the session's queue is under a quarter of its limit.
    pub(crate) fn has_room(&self, id: SessionId) -> bool {
        self.get(id).is_some_and(|session| {
            let bytes = session.mailbox.bytes();
            bytes < self.max_bytes() / 4 && self.exceeded(session, bytes).is_none()
        })
    }

    /// The limit that the session would be over, if it held `bytes`.
    fn exceeded(&self, session: &BoundSession, bytes: usize) -> Option<Limit> {
        let config = &self.links.rt.settings;
        if bytes > config.max_queue_bytes {
            Some(Limit::SessionQueue)
        } else if bytes <= ALWAYS_ALLOWED {
            None
        } else if session.memory.used() > config.max_account_queue_bytes.max(config.max_queue_bytes)
        {
            Some(Limit::AccountQueue)
        } else {
            (self.queued.used() > config.max_total_queue_bytes).then_some(Limit::TotalQueue)
        }
    }

    /// Decides whether the session takes `mail`.
    pub(crate) fn make_room(&mut self, id: SessionId, mail: &Mail) -> Result<(), StanzaError> {
        let Some(session) = self.get(id) else {
            return Ok(());
        };
        let (stanza, held) = (mail.shared.stanza(), session.mailbox.bytes());
        let is_nearly_full = held > self.max_bytes() / 4 * 3;
        let limit = self.exceeded(session, held + mail.size());
        // One that has nothing waiting can take a stanza of any size.
        let limit = limit.filter(|it| held > 0 || *it != Limit::SessionQueue);
        if (limit.is_none() && !is_nearly_full) || mail.shared.record().is_some() {
            return Ok(());
        }
        let account = session.address.to_bare();
        let is_storable = is_storable(&account, stanza);
        let is_own = self.links.rt.cause == Some(session.link) || stanza.sender().is_none();
        // What an absent session has no room for is better off in the storage.
        let must_end = is_own || (is_storable && !session.is_attached);
        // The last quarter is kept for what would be missed most.
        let is_wanted = is_own || is_storable || matches!(stanza, Stanza::Presence(_));
        if let Some(session) = self.get_mut(id) {
            session.mailbox.drop_replaced_by(stanza);
        }
        if limit.is_none() && is_wanted {
            return Ok(());
        }
        self.links
            .rt
            .limit_reached(limit.unwrap_or(Limit::SessionQueue));
        if must_end {
            self.end_for_overflow(id);
            return Ok(());
        }
        self.slow_sender(id, mail, false);
        let error = StanzaError::new(stanza::Condition::ResourceConstraint);
        Err(error.with_text("too much is waiting for the recipient"))
    }

    /// Stops reading from the client whose stanza has to wait for `id`. `is_reading` means that it
    /// waits only for the storage.
    pub(super) fn slow_sender(&mut self, id: SessionId, mail: &Mail, is_reading: bool) {
        let sender = self.links.rt.cause.filter(|link| self.can_throttle(*link));
        let (now, max_bytes) = (self.links.rt.now, self.max_bytes());
        let session = self.all.get_mut(&id);
        let Some(session) = session.filter(|session| session.is_attached) else {
            return;
        };
        let is_far_behind = session.mailbox.unsent_bytes() > max_bytes / 8;
        let (pace, is_broadcast) = (&mut session.pace, mail.to.is_some());
        if is_far_behind && !is_reading && !mem::replace(&mut pace.is_watched, true) {
            pace.has_moved = false;
            self.timers.set(now + STALL_TIMEOUT, (id, Due::Progress));
        }
        let is_message = matches!(mail.shared.stanza(), Stanza::Message(_)) && !is_broadcast;
        let must_wait = match pace.is_stalled {
            _ if sender == Some(session.link) && !is_message => false,
            true => is_far_behind && !is_broadcast,
            false => is_far_behind || (is_message && !is_reading),
        };
        if let Some(sender) = sender.filter(|_| must_wait)
            && let Some(link) = self.links.get_mut(sender)
        {
            let start = || {
                Box::new((
                    Vec::new(),
                    self.timers.set(now + MAX_WAIT, (id, Due::Stalled)),
                ))
            };
            pace.waiting.get_or_insert_with(start).0.push(sender);
            link.is_throttled = true;
        }
    }

    pub(super) fn stop_slowing(&mut self, id: SessionId) {
        self.release_senders(id);
        if let Some(session) = self.get_mut(id) {
            session.pace.is_stalled = true;
        }
    }

    /// A link that carries the stanzas of many never waits for one slow reader.
    fn can_throttle(&self, link: LinkId) -> bool {
        let link = self.links.get(link).filter(|link| !link.is_throttled);
        let session = link.and_then(|link| self.get(link.session()?));
        session.is_some_and(|session| {
            !session.is_component() && !session.mailbox.is_window_full(self.max_bytes())
        })
    }

    pub(super) fn release_senders(&mut self, id: SessionId) {
        let Some(session) = self.get_mut(id) else {
            return;
        };
        session.pace.is_stalled = false;
        if let Some((senders, timer)) = session.pace.waiting.take().map(|it| *it) {
            self.timers.cancel(timer);
            senders
                .into_iter()
                .for_each(|link| self.links.unthrottle(link));
        }
    }

    pub(super) fn end_if_stuck(&mut self, id: SessionId) {
        let Some(session) = self.get_mut(id) else {
            return;
        };
        session.pace.is_watched = false;
        if session.is_attached && !session.pace.has_moved {
            self.links.rt.limit_reached(Limit::SessionQueue);
            self.end_for_overflow(id);
        }
    }

    fn end_for_overflow(&mut self, id: SessionId) {
        if (self.get_mut(id)).is_none_or(|it| mem::replace(&mut it.pace.is_ending, true)) {
            return;
        }
        let error = StreamError::new(Condition::ResourceConstraint)
            .with_text("too many stanzas are waiting to be read or acknowledged");
        // Until then the sender must not add to the queue.
        let sender = self.links.rt.cause;
        self.links.hold(sender, Wait::Input);
        self.notices
            .extend([Notice::Ended(id, Some(error)), Notice::Released(sender)]);
    }
}

/// What a session may hold when its account or the server is out of room, so that those who keep
/// up go on.
const ALWAYS_ALLOWED: usize = 16 << 10;
/// How long senders wait at a time.
const MAX_WAIT: Duration = Duration::from_secs(2);
/// How long a session that is far behind may take nothing.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);
