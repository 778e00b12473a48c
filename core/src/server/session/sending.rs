//! Writing a session's stanzas, and letting go of those that it has acknowledged.

use std::mem;
use std::time::Duration;

use super::{Due, Mail, Mark, Notice, RoutedAt, Sessions, Shared};
use crate::Stanza;
use crate::server::SessionId;
use crate::stream::StreamError;

impl Sessions {
    pub(crate) fn routed_at(&mut self) -> RoutedAt {
        self.routed += 1;
        RoutedAt {
            instant: self.links.rt.now,
            order: self.routed,
        }
    }

    /// Whether any stanza has been routed after `shared`.
    pub(crate) fn has_routed_since(&self, shared: &Shared) -> bool {
        self.routed > shared.routed_at().order
    }

    /// Prepares a stanza for sessions of one account, against which it counts.
    pub(crate) fn share(&mut self, ids: &[SessionId], stanza: Stanza) -> Shared {
        let routed_at = self.routed_at();
        let session = ids.first().and_then(|id| self.get(*id));
        Shared::new(
            stanza,
            routed_at,
            ids.len(),
            session.map_or(&self.queued, |it| &it.memory),
        )
    }

    pub(crate) fn is_inactive(&self, id: SessionId) -> bool {
        self.get(id).is_some_and(|it| it.mailbox.is_inactive())
    }

    /// Holds `mail` back if an inactive client can do without it. Returns what is due.
    pub(crate) fn defer(&mut self, id: SessionId, mail: Mail) -> Vec<Mail> {
        self.get_mut(id)
            .map_or(Vec::new(), |it| it.mailbox.defer(mail))
    }

    /// Returns what was held back and is now due.
    pub(crate) fn set_active(&mut self, id: SessionId, is_active: bool) -> Vec<Mail> {
        self.get_mut(id)
            .map_or(Vec::new(), |it| it.mailbox.set_active(is_active))
    }

    /// Whether a stanza would be written at once.
    pub(crate) fn is_idle(&self, id: SessionId) -> bool {
        self.can_send(id)
            && self
                .get(id)
                .is_some_and(|it| it.mailbox.unsent_bytes() == 0)
    }

    pub(crate) fn queue(&mut self, id: SessionId, mail: Mail) {
        self.slow_sender(id, &mail, self.can_send(id));
        if let Some(session) = self.get_mut(id) {
            session.mailbox.queue(mail);
        }
    }

    fn can_send(&self, id: SessionId) -> bool {
        self.get(id).is_some_and(|session| {
            session.is_attached
                && !session.mailbox.is_window_full(self.max_bytes())
                && self.links.takes_stanzas(session.link)
        })
    }

    pub(crate) fn send(&mut self, id: SessionId, mail: Mail) {
        let max_bytes = self.max_bytes();
        let Some(session) = self.all.get_mut(&id) else {
            return;
        };
        let stanza = mail.shared.stanza();
        let is_written = match mail.to.as_ref().filter(|to| stanza.recipient() != Some(to)) {
            None => self.links.send_stanza(session.link, stanza.element()),
            Some(to) => {
                let templates = self.last_broadcast.templates_of(&mail.shared);
                self.links
                    .send_copy(session.link, stanza.element(), to.as_str(), templates)
            }
        };
        if !is_written {
            return self.notices.push_back(Notice::Unwritable(mail));
        }
        mail.shared.set(Mark::Sent, true);
        let Some(management) = &mut session.management else {
            let notice = |record| Notice::Acknowledged(session.address.to_bare(), vec![record]);
            return self.notices.extend(mail.acknowledge().map(notice));
        };
        let is_message = matches!(stanza, Stanza::Message(_)) && mail.to.is_none();
        let must_watch = is_message && !mem::replace(&mut management.will_store, true);
        let routed_at = mail.shared.routed_at();
        if !mem::replace(&mut management.is_asking, true) | session.mailbox.keep(mail) {
            self.to_ask.push(id);
        }
        // Its acknowledgements must be read now, or two clients could wait for each other.
        if session.mailbox.is_window_full(max_bytes) {
            self.links.unthrottle(session.link);
        }
        if must_watch {
            self.store_later(id, routed_at);
        }
    }

    /// Writes what is waiting, as far as the link takes it.
    pub(crate) fn flush(&mut self, id: SessionId) {
        while self.can_send(id)
            && let Some(session) = self.get_mut(id)
        {
            let Some(mail) = session.mailbox.pop() else {
                return self.release_senders(id);
            };
            session.pace.has_moved = true;
            self.send(id, mail);
        }
    }

    /// Lets go of what the peer's count of handled stanzas covers.
    pub(super) fn acknowledge(&mut self, id: SessionId, handled: u32) -> Result<(), StreamError> {
        if let Some(session) = self.all.get_mut(&id)
            && let records = session.mailbox.acknowledge(handled)?
            && !records.is_empty()
        {
            self.notices
                .push_back(Notice::Acknowledged(session.address.to_bare(), records));
        }
        Ok(())
    }

    /// The last quarter of the time is left for the write.
    fn store_later(&mut self, id: SessionId, oldest: RoutedAt) {
        let deadline = oldest.instant + self.links.rt.settings.store_after * 3 / 4;
        self.timers.set(deadline, (id, Due::StoreUnacked));
    }

    pub(super) fn store_overdue(&mut self, id: SessionId) {
        let younger = self.store_unacked(id, self.links.rt.settings.store_after / 2);
        if let Some(management) = self.get_mut(id).and_then(|it| it.management.as_mut()) {
            management.will_store = younger.is_some();
        }
        younger
            .into_iter()
            .for_each(|next| self.store_later(id, next));
    }

    /// Has the messages stored that have been unacknowledged for `age`. Returns the oldest of the
    /// rest.
    pub(super) fn store_unacked(&mut self, id: SessionId, age: Duration) -> Option<RoutedAt> {
        let session = self.all.get(&id)?;
        // Those of a detached session are stored for an absent user now, which modules are told.
        let (due, younger): (Vec<_>, Vec<_>) = (session.mailbox.unacked())
            .filter(|it| it.record().is_none() || !session.is_attached)
            .filter(|it| matches!(it.stanza(), Stanza::Message(_)))
            .cloned()
            .partition(|it| it.routed_at().instant + age <= self.links.rt.now);
        self.notices
            .push_back(Notice::Unacknowledged(session.address.to_bare(), due));
        younger
            .iter()
            .map(Shared::routed_at)
            .min_by_key(|it| it.order)
    }

    pub(super) fn max_bytes(&self) -> usize {
        self.links.rt.settings.max_queue_bytes
    }
}
