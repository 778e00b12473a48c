//! Handing stanzas to sessions, and keeping each message safe until one has acknowledged it.

use super::mail::{Mail, Mark, RoutedAt, Shared};
use super::mailbox::Mailbox;
use crate::server::hub::{Hub, SessionId};
use crate::server::services;
use crate::stanza::StanzaError;
use crate::stream::StreamError;
use crate::{Address, BareAddress, Stanza};

impl Hub {
    pub(in crate::server) fn deliver(&mut self, id: SessionId, stanza: impl Into<Stanza>) {
        self.deliver_to_all(&[id], stanza.into());
    }

    /// Hands a stanza to sessions of one account. It comes back only if none of them takes it.
    /// Returns it, unless it was refused.
    pub(in crate::server) fn deliver_to_all(
        &mut self,
        ids: &[SessionId],
        stanza: Stanza,
    ) -> Option<Shared> {
        let routed_at = self.routed_at();
        let memory = &self.session(*ids.first()?)?.memory;
        let shared = Shared::new(stanza, routed_at, ids.len(), memory);
        for id in ids {
            let shared = shared.clone();
            self.post(*id, Mail { shared, to: None });
        }
        (!shared.is(Mark::Refused)).then_some(shared)
    }

    /// Hands over a message that is stored under `record`.
    pub(in crate::server) fn deliver_stored(&mut self, id: SessionId, stanza: Stanza, record: u64) {
        let routed_at = self.routed_at();
        if let Some(session) = self.session(id) {
            let shared = Shared::new(stanza, routed_at, 1, &session.memory);
            shared.set_record(record);
            self.post(id, Mail { shared, to: None });
        }
    }

    /// Prepares a stanza for [`deliver_shared`](Self::deliver_shared).
    pub(in crate::server) fn share(&mut self, stanza: impl Into<Stanza>) -> Shared {
        let routed_at = self.routed_at();
        Shared::new(stanza.into(), routed_at, 0, &self.queued)
    }

    /// Hands over a broadcast, addressed to `to`. It is never stored, and never comes back.
    pub(in crate::server) fn deliver_shared(
        &mut self,
        id: SessionId,
        shared: &Shared,
        to: Address,
    ) {
        let (shared, to) = (shared.clone(), Some(to));
        self.post(id, Mail { shared, to });
    }

    fn post(&mut self, id: SessionId, mail: Mail) {
        self.spend_on(mail.shared.stanza().element());
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        if !session.mailbox.is_inactive() {
            return self.send_or_queue(id, mail);
        }
        for mail in session.mailbox.defer(mail) {
            self.send_or_queue(id, mail);
        }
    }

    pub(in crate::server) fn set_active(&mut self, id: SessionId, is_active: bool) {
        let due = self
            .session_mut(id)
            .map(|it| it.mailbox.set_active(is_active));
        for mail in due.into_iter().flatten() {
            self.send_or_queue(id, mail);
        }
    }

    fn send_or_queue(&mut self, id: SessionId, mail: Mail) {
        if let Err(error) = self.make_room(id, &mail) {
            return self.refuse_mail(mail, error);
        }
        let Some(session) = self.session(id) else {
            return;
        };
        let can_send = self.can_send(id);
        let is_next = can_send && session.mailbox.unsent_bytes() == 0;
        let stores_first = self.config.store_after.is_zero() && session.management.is_some();
        if !is_next || stores_first {
            let account = session.address.to_bare();
            if let Err(error) = services::keep_safe(self, &account, &mail.shared, true) {
                return self.refuse_mail(mail, error);
            }
        }
        if is_next && !mail.shared.is(Mark::Storing) {
            return self.send_mail(id, mail);
        }
        self.slow_sender(id, &mail, can_send);
        if let Some(session) = self.session_mut(id) {
            session.mailbox.queue(mail);
        }
    }

    fn refuse_mail(&mut self, mail: Mail, error: StanzaError) {
        if let Some(shared) = mail.give_up() {
            shared.set(Mark::Refused, true);
            services::refuse_with(self, shared.stanza(), error);
        }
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
        let stanza = mail.shared.stanza();
        let addressed = (mail.to.as_ref().filter(|to| stanza.recipient() != Some(to)))
            .map(|to| stanza.element().clone().with_attr("to", to));
        let element = addressed.as_ref().unwrap_or(stanza.element());
        if !link.send_stanza(element, &mut self.outbox, &mut self.bursting) {
            return;
        }
        mail.shared.set(Mark::Sent, true);
        let Some(management) = &mut session.management else {
            if let Some(record) = mail.acknowledge() {
                let account = session.address.to_bare();
                self.soon(move |hub| services::acknowledged(hub, &account, vec![record]));
            }
            return;
        };
        let is_message = matches!(stanza, Stanza::Message(_)) && mail.to.is_none();
        let must_watch = is_message && !std::mem::replace(&mut management.will_store, true);
        let routed_at = mail.shared.routed_at();
        let must_ask = management.start_asking() | session.mailbox.keep(mail);
        // Its acknowledgements must be read now, or two clients could wait for each other.
        if link.is_throttled && session.mailbox.is_window_full(self.config.max_queue_bytes) {
            let link = link.id();
            self.unthrottle(link);
        }
        if must_ask {
            self.soon(move |hub| hub.request_ack(id));
        }
        if must_watch {
            self.store_unacked_later(id, routed_at);
        }
    }

    /// Writes what is waiting, as far as the link takes it.
    pub(in crate::server) fn flush(&mut self, id: SessionId) {
        while self.can_send(id)
            && let Some(session) = self.sessions.get_mut(&id)
        {
            let Some(mail) = session.mailbox.pop() else {
                return self.release_senders(id);
            };
            session.pace.has_moved = true;
            self.send_mail(id, mail);
        }
    }

    /// Lets go of what the peer's count of handled stanzas covers.
    pub(super) fn acknowledge(&mut self, id: SessionId, handled: u32) -> Result<(), StreamError> {
        let Some(session) = self.sessions.get_mut(&id) else {
            return Ok(());
        };
        let records = session.mailbox.acknowledge(handled)?;
        if !records.is_empty() {
            let account = session.address.to_bare();
            self.soon(move |hub| services::acknowledged(hub, &account, records));
        }
        Ok(())
    }

    /// The last quarter of the time is left for the write.
    fn store_unacked_later(&mut self, id: SessionId, oldest: RoutedAt) {
        let time = self.config.store_after;
        self.at(oldest.instant + time * 3 / 4, move |hub| {
            let younger = hub.store_unacked(id, time / 2);
            if let Some(management) = hub.session_mut(id).and_then(|it| it.management.as_mut()) {
                management.will_store = younger.is_some();
            }
            younger.inspect(|next| hub.store_unacked_later(id, *next));
        });
    }

    /// Stores the messages that have been unacknowledged for `age`. Returns the oldest of the rest.
    pub(super) fn store_unacked(
        &mut self,
        id: SessionId,
        age: std::time::Duration,
    ) -> Option<RoutedAt> {
        let session = self.session(id)?;
        let account = session.address.to_bare();
        let (due, younger): (Vec<_>, Vec<_>) = (session.mailbox.unacked())
            .filter(|it| it.record().is_none() && matches!(it.stanza(), Stanza::Message(_)))
            .cloned()
            .partition(|it| it.routed_at().instant + age <= self.now);
        self.caused_by(None, |hub| {
            for shared in &due {
                // Past the quota it stays in memory alone: it is too late to refuse it.
                let _ = services::keep_safe(hub, &account, shared, false);
            }
        });
        (younger.iter().map(Shared::routed_at)).min_by_key(|it| it.order)
    }

    /// Gives what an ended session did not take back to the services.
    pub(super) fn return_mail(&mut self, account: BareAddress, mailbox: Mailbox) {
        let (stored, unstored): (Vec<_>, Vec<_>) =
            (mailbox.into_undelivered().into_iter()).partition(|it| it.record().is_some());
        if stored.is_empty() && unstored.is_empty() {
            return;
        }
        // Not at once: a session that replaces this one has to hear that it is bound first.
        self.soon(move |hub| {
            services::returned(hub, &account, stored.iter().filter_map(Shared::record));
            for shared in unstored {
                let stanza = shared.stanza().clone();
                if account.local().is_none() {
                    hub.route_to_component(&account, stanza);
                    continue;
                }
                let (owner, routed_at) = (account.clone(), shared.routed_at());
                let is_message = matches!(stanza, Stanza::Message(_));
                let unstored = hub.unstored.charge(is_message.into());
                hub.with_account(&account, move |hub, loaded| {
                    drop(unstored);
                    match loaded {
                        Ok(()) => services::undelivered(hub, &owner, stanza, routed_at),
                        Err(_) => services::to_nobody(hub, stanza),
                    }
                });
            }
        });
    }
}
