//! The stanzas that one session has not read or acknowledged.

use std::collections::VecDeque;
use std::mem;

use super::mail::{Mail, Mark, Shared};
use crate::Stanza;
use crate::ext::{chat_states, hints};
use crate::stanza::PresenceKind;
use crate::stream::{Ledger, StreamError};

#[derive(Default)]
pub(super) struct Mailbox {
    /// Written and not acknowledged. Empty without stream management.
    unacked: Ledger<Mail>,
    unacked_bytes: usize,
    unsent: VecDeque<Mail>,
    unsent_bytes: usize,
    /// `Some` while the client is inactive (XEP-0352): what can wait until it is not.
    deferred: Option<Vec<Mail>>,
}

impl Mailbox {
    pub(super) fn bytes(&self) -> usize {
        self.unacked_bytes + self.unsent_bytes
    }

    pub(super) fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    pub(super) fn unacked(&self) -> impl ExactSizeIterator<Item = &Shared> {
        self.unacked.entries().iter().map(|mail| &mail.shared)
    }

    pub(super) fn waiting(&self) -> impl Iterator<Item = &Shared> {
        (self.unacked()).chain(self.unsent.iter().map(|mail| &mail.shared))
    }

    /// Half of the limit is for what is not acknowledged.
    pub(super) fn is_window_full(&self, max_bytes: usize) -> bool {
        self.unacked_bytes > max_bytes / 2
    }

    pub(super) fn is_inactive(&self) -> bool {
        self.deferred.is_some()
    }

    /// Holds `mail` back if an inactive client can do without it. If not, returns it behind all
    /// that was held back.
    pub(super) fn defer(&mut self, mail: Mail) -> Vec<Mail> {
        let deferred = self.deferred.get_or_insert_default();
        let (shared, stanza) = (&mail.shared, mail.shared.stanza());
        let waits = shared.record().is_none() && deferred.len() < MAX_DEFERRED && can_wait(stanza);
        deferred.retain(|old| !(waits && replaces(stanza, old.shared.stanza())));
        deferred.push(mail);
        if waits {
            Vec::new()
        } else {
            mem::take(deferred)
        }
    }

    /// Returns what was held back and is now due.
    pub(super) fn set_active(&mut self, is_active: bool) -> Vec<Mail> {
        if is_active {
            return self.deferred.take().unwrap_or_default();
        }
        self.deferred.get_or_insert_default();
        Vec::new()
    }

    pub(super) fn queue(&mut self, mail: Mail) {
        self.unsent_bytes += mail.size();
        self.unsent.push_back(mail);
    }

    /// Drops the latest unsent presence that `stanza` makes out of date.
    pub(super) fn drop_replaced_by(&mut self, stanza: &Stanza) {
        if is_availability(stanza)
            && let Some(index) =
                (self.unsent.iter()).rposition(|old| replaces(stanza, old.shared.stanza()))
            && let Some(old) = self.unsent.remove(index)
        {
            self.unsent_bytes -= old.size();
        }
    }

    /// Takes the next stanza to write, if one is ready.
    pub(super) fn pop(&mut self) -> Option<Mail> {
        while let Some(mail) = (self.unsent).pop_front_if(|mail| !mail.shared.is(Mark::Storing)) {
            self.unsent_bytes -= mail.size();
            if !mail.shared.is(Mark::Refused) {
                return Some(mail);
            }
        }
        if self.unsent.is_empty() {
            self.unsent.shrink_to_fit();
        }
        None
    }

    /// Keeps what was written. Returns whether so much has been that the peer should be asked
    /// again, so that a slow reader shows its progress.
    pub(super) fn keep(&mut self, mail: Mail) -> bool {
        let before = self.unacked_bytes / ASK_EVERY;
        self.unacked_bytes += mail.size();
        self.unacked.push(mail);
        self.unacked_bytes / ASK_EVERY > before
    }

    /// Lets go of what the peer's count covers, and returns the records to delete.
    pub(super) fn acknowledge(&mut self, handled: u32) -> Result<Vec<u64>, StreamError> {
        let mut records = Vec::new();
        for mail in self.unacked.acknowledge(handled)? {
            self.unacked_bytes -= mail.size();
            records.extend(mail.acknowledge());
        }
        self.unacked.shrink();
        Ok(records)
    }

    /// Has what is not acknowledged written again, ahead of everything else.
    pub(super) fn rewind(&mut self) {
        let restarted = Ledger::starting_at(self.unacked.acknowledged());
        let mut unsent = mem::replace(&mut self.unacked, restarted).reset();
        unsent.append(&mut self.unsent);
        self.unsent = unsent;
        self.unsent_bytes += mem::take(&mut self.unacked_bytes);
    }

    /// The stanzas that no other session has, or still may get.
    pub(super) fn into_undelivered(mut self) -> Vec<Shared> {
        self.rewind();
        self.unsent.into_iter().filter_map(Mail::give_up).collect()
    }
}

/// Whether an inactive client can do without it for now: a change of presence, or a chat state.
fn can_wait(stanza: &Stanza) -> bool {
    let element = stanza.element();
    let is_chat_state = || {
        let mut kinds = element.children().map(|child| child.ns());
        kinds.next() == Some(chat_states::NS) && kinds.all(|ns| ns == hints::NS)
    };
    element.heap_size() <= MAX_DEFERRED_BYTES
        && (is_availability(stanza) || (matches!(stanza, Stanza::Message(_)) && is_chat_state()))
}

fn replaces(new: &Stanza, old: &Stanza) -> bool {
    new.sender() == old.sender() && is_availability(new) && is_availability(old)
}

fn is_availability(stanza: &Stanza) -> bool {
    use PresenceKind::{Available, Unavailable};
    matches!(stanza, Stanza::Presence(it) if matches!(it.kind(), Available | Unavailable))
}

const MAX_DEFERRED: usize = 256;
const MAX_DEFERRED_BYTES: usize = 4096;
const ASK_EVERY: usize = 512 << 10;
