//! The stanzas that a session has not taken yet, in bounded memory.
//!
//! A stanza is written at once if the link takes it. If not it waits, and a client that is sending
//! the messages is briefly made to wait too. A session that falls further behind is ended.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::ext::{chat_states, hints};
use crate::net::LinkId;
use crate::server::hub::{Hub, Postmark, SessionId, Timer};
use crate::server::services;
use crate::stanza::PresenceKind;
use crate::stream::{Condition, Ledger, StreamError};
use crate::{BareAddress, Stanza};

#[derive(Default)]
pub(super) struct Mailbox {
    /// Written and not acknowledged. Empty without stream management.
    unacked: Ledger<Mail>,
    unacked_bytes: usize,
    unsent: VecDeque<Mail>,
    unsent_bytes: usize,
    /// `Some` while the client is inactive (XEP-0352): what can wait until it is not.
    deferred: Option<Vec<Mail>>,
    pace: Pace,
    is_overflowing: bool,
}

struct Mail {
    stanza: Stanza,
    /// The record that holds it.
    key: Option<String>,
    postmark: Postmark,
    /// Shared by the copies of a stanza that went to several sessions.
    copies: Option<Arc<Copies>>,
}

/// How many copies have not come back. One that was taken never does.
type Copies = AtomicUsize;

#[derive(Default)]
enum Pace {
    #[default]
    KeepingUp,
    /// These senders wait for it to catch up, until the timer.
    Behind(Vec<LinkId>, Timer),
    /// Nobody waits for it any more.
    Stalled,
}

impl Mail {
    fn size(&self) -> usize {
        size_of::<Self>() + self.stanza.element().heap_size()
    }

    /// Counts it as come back. Returns whether another session has taken a copy, or still may.
    fn give_back(&self) -> bool {
        (self.copies.as_ref()).is_some_and(|copies| copies.fetch_sub(1, Relaxed) > 1)
    }
}

impl Mailbox {
    pub(super) fn unacked_count(&self) -> usize {
        self.unacked.entries().len()
    }

    /// Half of the limit is for what is not acknowledged.
    fn is_window_full(&self, max_bytes: usize) -> bool {
        self.unacked_bytes > max_bytes / 2
    }
}

impl Hub {
    /// Hands a stanza to a session, which must exist. If that ends without taking it, it goes to
    /// [`services::undelivered`].
    pub(in crate::server) fn deliver(&mut self, id: SessionId, stanza: impl Into<Stanza>) {
        let mail = self.wrap(stanza.into());
        self.post(id, mail);
    }

    /// Hands a stanza to each of `ids`. It comes back only if none of them takes it.
    pub(in crate::server) fn deliver_to_all(&mut self, ids: &[SessionId], stanza: Stanza) {
        let copies = Arc::new(Copies::new(ids.len()));
        for id in ids {
            let mut mail = self.wrap(stanza.clone());
            mail.copies = Some(copies.clone());
            self.post(*id, mail);
        }
    }

    /// Hands over a stanza that is stored under `key`, which comes back through
    /// [`services::taken`] or [`services::released`].
    pub(in crate::server) fn deliver_stored(&mut self, id: SessionId, stanza: Stanza, key: String) {
        let mut mail = self.wrap(stanza);
        mail.key = Some(key);
        self.post(id, mail);
    }

    /// Whether the session's queue is under a quarter of its limit.
    pub(in crate::server) fn has_room(&self, id: SessionId) -> bool {
        self.session(id).is_some_and(|session| {
            let mailbox = &session.mailbox;
            mailbox.unacked_bytes + mailbox.unsent_bytes < self.config.max_queue_bytes / 4
        })
    }

    fn wrap(&mut self, stanza: Stanza) -> Mail {
        Mail {
            stanza,
            key: None,
            postmark: self.postmark(),
            copies: None,
        }
    }

    fn post(&mut self, id: SessionId, mail: Mail) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        if let Some(deferred) = &mut session.mailbox.deferred {
            let stanza = &mail.stanza;
            if mail.key.is_none() && deferred.len() < MAX_DEFERRED && can_wait(stanza) {
                if matches!(stanza, Stanza::Presence(_)) {
                    deferred.retain(|Mail { stanza: old, .. }| {
                        !matches!(old, Stanza::Presence(_)) || old.sender() != stanza.sender()
                    });
                }
                return deferred.push(mail);
            }
            for earlier in mem::take(deferred) {
                self.send_or_queue(id, earlier);
            }
        }
        self.send_or_queue(id, mail);
    }

    pub(in crate::server) fn set_active(&mut self, id: SessionId, is_active: bool) {
        let Some(session) = self.session_mut(id) else {
            return;
        };
        if !is_active {
            session.mailbox.deferred.get_or_insert_default();
            return;
        }
        for mail in session.mailbox.deferred.take().into_iter().flatten() {
            self.send_or_queue(id, mail);
        }
    }

    fn send_or_queue(&mut self, id: SessionId, mail: Mail) {
        let is_next = (self.session(id)).is_some_and(|session| session.mailbox.unsent.is_empty());
        if is_next && self.can_send(id) {
            return self.send_mail(id, mail);
        }
        self.queue(id, mail);
    }

    fn can_send(&self, id: SessionId) -> bool {
        self.session(id).is_some_and(|session| {
            session.is_attached
                && !session.mailbox.is_window_full(self.config.max_queue_bytes)
                && self.takes_stanzas(session.link)
        })
    }

    fn send_mail(&mut self, id: SessionId, mail: Mail) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let Some(link) = self.links.get_mut(&session.link) else {
            return;
        };
        if !link.send_stanza(&mail.stanza, &mut self.outbox, &mut self.bursting) {
            return;
        }
        let Some(management) = &mut session.management else {
            if let Some(key) = mail.key {
                let account = session.address.to_bare();
                self.soon(move |hub| services::taken(hub, &account, vec![key]));
            }
            return;
        };
        session.mailbox.unacked_bytes += mail.size();
        session.mailbox.unacked.push(mail);
        let must_ask = management.start_asking();
        // Its acknowledgements must be read now, or two clients could wait for each other.
        if link.is_throttled && session.mailbox.is_window_full(self.config.max_queue_bytes) {
            let link = link.id();
            self.unthrottle(link);
        }
        if must_ask {
            self.soon(move |hub| hub.request_ack(id));
        }
    }

    fn queue(&mut self, id: SessionId, mut mail: Mail) {
        let Some(account) = self.session(id).map(|session| session.address.to_bare()) else {
            return;
        };
        self.park(&account, &mut mail);
        if matches!(mail.stanza, Stanza::Message(_)) {
            self.throttle_sender(id);
        }
        let max_bytes = self.config.max_queue_bytes;
        let Some(session) = self.session_mut(id) else {
            return;
        };
        let mailbox = &mut session.mailbox;
        mailbox.unsent_bytes += mail.size();
        mailbox.unsent.push_back(mail);
        if mailbox.unacked_bytes + mailbox.unsent_bytes > max_bytes
            && !mem::replace(&mut mailbox.is_overflowing, true)
        {
            let error = StreamError::new(Condition::ResourceConstraint)
                .with_text("too many stanzas are waiting to be read or acknowledged");
            // Until then the sender must not add to the queue.
            let hold = self.hold();
            self.soon(move |hub| {
                hub.end_session(id, error);
                hub.resume(hold, |_| ());
            });
        }
    }

    fn park(&mut self, account: &BareAddress, mail: &mut Mail) {
        if let (Stanza::Message(message), None, Some(_)) =
            (&mail.stanza, &mail.key, account.local())
        {
            mail.key = services::parked(self, account, message, mail.postmark);
        }
    }

    /// Writes what is waiting, as far as the link takes it.
    pub(in crate::server) fn flush(&mut self, id: SessionId) {
        while self.can_send(id)
            && let Some(session) = self.sessions.get_mut(&id)
        {
            let mailbox = &mut session.mailbox;
            let Some(mail) = mailbox.unsent.pop_front() else {
                mailbox.unsent.shrink_to_fit();
                let pace = mem::take(&mut mailbox.pace);
                return self.end_pace(pace);
            };
            mailbox.unsent_bytes -= mail.size();
            self.send_mail(id, mail);
        }
    }

    /// Lets go of what the peer's count of handled stanzas covers.
    pub(super) fn acknowledge(&mut self, id: SessionId, handled: u32) -> Result<(), StreamError> {
        let Some(session) = self.sessions.get_mut(&id) else {
            return Ok(());
        };
        let mailbox = &mut session.mailbox;
        let mut keys = Vec::new();
        for mail in mailbox.unacked.acknowledge(handled)? {
            mailbox.unacked_bytes -= mail.size();
            keys.extend(mail.key);
        }
        mailbox.unacked.shrink();
        if !keys.is_empty() {
            let account = session.address.to_bare();
            self.soon(move |hub| services::taken(hub, &account, keys));
        }
        Ok(())
    }

    /// Prepares the mailbox for an absence: what is not acknowledged is now in memory alone.
    pub(super) fn park_unacked(&mut self, id: SessionId) {
        let Some(session) = self.session_mut(id) else {
            return;
        };
        let account = session.address.to_bare();
        let mut mailbox = mem::take(&mut session.mailbox);
        self.release_senders(&mut mailbox);
        let mut unacked = Ledger::starting_at(mailbox.unacked.acknowledged());
        for mut mail in mailbox.unacked.reset() {
            self.caused_by(None, |hub| hub.park(&account, &mut mail));
            unacked.push(mail);
        }
        mailbox.unacked = unacked;
        if let Some(session) = self.session_mut(id) {
            session.mailbox = mailbox;
        }
    }

    /// Has what is not acknowledged written again, ahead of everything else.
    pub(super) fn rewind(&mut self, id: SessionId) {
        let Some(session) = self.session_mut(id) else {
            return;
        };
        let mailbox = &mut session.mailbox;
        let restarted = Ledger::starting_at(mailbox.unacked.acknowledged());
        let mut unsent = mem::replace(&mut mailbox.unacked, restarted).reset();
        unsent.append(&mut mailbox.unsent);
        mailbox.unsent = unsent;
        mailbox.unsent_bytes += mem::take(&mut mailbox.unacked_bytes);
    }

    /// Gives what an ended session did not take back to the services.
    pub(super) fn return_mail(&mut self, account: BareAddress, mut mailbox: Mailbox) {
        let mut mail = mailbox.unacked.reset();
        mail.append(&mut mailbox.unsent);
        if mail.is_empty() {
            return;
        }
        // Not at once: a session that replaces this one has to hear that it is bound first.
        self.soon(move |hub| {
            let (spare, mail): (Vec<_>, Vec<_>) = mail.into_iter().partition(Mail::give_back);
            let keys = |mail: &[Mail]| mail.iter().filter_map(|mail| mail.key.clone()).collect();
            services::taken(hub, &account, keys(&spare));
            services::released(hub, &account, keys(&mail));
            for mail in mail.into_iter().filter(|mail| mail.key.is_none()) {
                if account.local().is_none() {
                    hub.route_to_component(&account, mail.stanza);
                    continue;
                }
                let owner = account.clone();
                hub.with_account(&account, move |hub, loaded| match loaded {
                    Ok(()) => services::undelivered(hub, &owner, mail.stanza, mail.postmark),
                    Err(_) => services::to_nobody(hub, mail.stanza),
                });
            }
        });
    }

    /// Stops reading from the client whose message has to wait for `id`.
    fn throttle_sender(&mut self, id: SessionId) {
        let Some(link) = self.cause.filter(|link| self.can_throttle(*link)) else {
            return;
        };
        let session = self.sessions.get_mut(&id);
        let Some(session) = session.filter(|session| session.is_attached) else {
            return;
        };
        match &mut session.mailbox.pace {
            Pace::Stalled => return,
            Pace::Behind(senders, _) => senders.push(link),
            pace => {
                let give_up = move |hub: &mut Self| hub.stop_waiting_for(id);
                *pace = Pace::Behind(vec![link], self.timers.set(self.now + PATIENCE, give_up));
            }
        }
        if let Some(link) = self.links.get_mut(&link) {
            link.is_throttled = true;
        }
    }

    /// A link that carries the stanzas of many never waits for one slow reader.
    fn can_throttle(&self, link: LinkId) -> bool {
        let link = self.links.get(&link).filter(|link| !link.is_throttled);
        let session = link.and_then(|link| self.session(link.session()?));
        session.is_some_and(|session| {
            !session.is_component() && !session.mailbox.is_window_full(self.config.max_queue_bytes)
        })
    }

    fn stop_waiting_for(&mut self, id: SessionId) {
        if let Some(session) = self.session_mut(id) {
            let pace = mem::replace(&mut session.mailbox.pace, Pace::Stalled);
            self.end_pace(pace);
        }
    }

    pub(super) fn release_senders(&mut self, mailbox: &mut Mailbox) {
        self.end_pace(mem::take(&mut mailbox.pace));
    }

    fn end_pace(&mut self, pace: Pace) {
        if let Pace::Behind(senders, timer) = pace {
            self.timers.cancel(timer);
            senders.into_iter().for_each(|link| self.unthrottle(link));
        }
    }
}

/// Whether an inactive client can do without it for now: a change of presence, or a chat state.
fn can_wait(stanza: &Stanza) -> bool {
    let element = stanza.element();
    element.heap_size() <= MAX_DEFERRED_BYTES
        && match stanza {
            Stanza::Presence(presence) => matches!(
                presence.kind(),
                PresenceKind::Available | PresenceKind::Unavailable
            ),
            Stanza::Message(_) => {
                let mut kinds = element.children().map(|child| child.ns());
                kinds.next() == Some(chat_states::NS) && kinds.all(|ns| ns == hints::NS)
            }
            Stanza::Iq(_) => false,
        }
}

const MAX_DEFERRED: usize = 256;
const MAX_DEFERRED_BYTES: usize = 4096;

/// How long senders wait for a session that has fallen behind.
const PATIENCE: Duration = Duration::from_secs(2);
