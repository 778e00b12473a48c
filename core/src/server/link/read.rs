//! Reading a link in order, and pausing it while one of its stanzas waits.

use std::mem;

use super::{Due, Link, Links, Notice, Role};
use crate::BareAddress;
use crate::net::{LinkId, Output};
use crate::server::Limit;
use crate::stream::{Condition, Frame, ns};
use crate::xml::Element;

/// What the cause of a wait may not do meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wait {
    /// Anything.
    Input,
    /// Anything but send further messages, which can then share a batch of writes.
    Write,
}

impl Link {
    pub(crate) fn has_writes(&self) -> bool {
        self.writes > 0
    }

    pub(super) fn is_paused(&self) -> bool {
        self.holds > 0
            || self.is_waiting
            || (self.is_throttled && !self.has_ended)
            || self.writes >= MAX_WRITES
            || (self.writes > 0 && self.next.is_some())
    }

    fn count(&mut self, wait: Wait) -> &mut u32 {
        match wait {
            Wait::Input => &mut self.holds,
            Wait::Write => &mut self.writes,
        }
    }
}

impl Links {
    pub(crate) fn wants_bytes(&self, id: LinkId) -> bool {
        self.get(id).is_none_or(|link| !link.was_paused)
    }

    /// Bytes have come. Returns whether they are the next to read.
    pub(crate) fn hear(&mut self, id: LinkId) -> bool {
        self.all.get_mut(&id).is_some_and(|link| {
            link.heard = self.rt.now;
            if !matches!(link.role, Role::Login) {
                link.opening_reads = link.opening_reads.saturating_sub(1);
            }
            link.unread.is_empty()
        })
    }

    /// Returns the next frame, unless the input is used up or the link has to wait.
    pub(crate) fn next_frame(&mut self, id: LinkId, input: &mut &[u8]) -> Option<Frame> {
        let link = self.all.get_mut(&id);
        let Some(link) = link.filter(|it| !it.is_upgrading && !matches!(it.role, Role::Closed(_)))
        else {
            *input = &[];
            return None;
        };
        if link.is_paused() {
            return None;
        }
        if self.rt.spent >= self.rt.settings.turn_budget && !input.is_empty() {
            link.is_waiting = true;
            self.ready.push_back(id);
            return None;
        }
        let next = link.next.take().map(|frame| Ok(Some(*frame)));
        match next.unwrap_or_else(|| link.channel.read(input)) {
            Ok(Some(frame)) if link.writes > 0 && !can_overtake_writes(&frame) => {
                link.next = Some(Box::new(frame));
            }
            Ok(frame) => return frame,
            Err(error) => {
                *input = &[];
                self.fail(id, error);
            }
        }
        None
    }

    /// Keeps the `rest` of the `size` bytes that have come.
    pub(crate) fn keep_unread(&mut self, id: LinkId, size: usize, rest: &[u8]) {
        let Some(link) = self.all.get_mut(&id) else {
            return;
        };
        link.unread.extend_from_slice(rest);
        // Waiting alone does not stop the reading: most waits are over before more arrives.
        link.was_paused |= !link.unread.is_empty();
        if link.unread.len() > self.rt.settings.limits.bytes() + MAX_UNREAD {
            return self.fail(id, Condition::ResourceConstraint);
        }
        // Strangers may have large elements under way, but only so many strangers.
        link.login_bytes = link
            .login_bytes
            .saturating_add(size.try_into().unwrap_or(u16::MAX));
        if matches!(link.role, Role::Login)
            && link.login_bytes > LARGE_LOGIN
            && self.large_logins.insert(id)
            && self.large_logins.len() > MAX_LARGE_LOGINS
            && let Some(oldest) = self.large_logins.pop_first()
        {
            self.rt.limit_reached(Limit::Logins);
            self.fail(oldest, Condition::ResourceConstraint);
        }
    }

    /// Takes what came while it was paused, until [`return_unread`](Self::return_unread).
    pub(crate) fn take_unread(&mut self, id: LinkId) -> Vec<u8> {
        self.get_mut(id).map_or(Vec::new(), |link| {
            link.will_wake = false;
            mem::take(&mut link.unread)
        })
    }

    pub(crate) fn return_unread(&mut self, id: LinkId, mut unread: Vec<u8>, used: usize) {
        let Some(link) = self.all.get_mut(&id) else {
            return;
        };
        if used < unread.len() {
            unread.drain(..used);
            return link.unread = unread;
        }
        let is_over = link.has_ended && link.next.is_none();
        match link.role {
            Role::Closed(_) => self.remove_if_settled(id),
            Role::Session(_) if is_over => self.notices.push_back((id, Notice::Lost(None))),
            _ if is_over => self.close(id, None),
            _ if mem::take(&mut link.was_paused) => self.rt.outbox.push(Output::ResumeReading(id)),
            _ => {}
        }
    }

    /// The link that has waited longest for a turn, if this one has room.
    pub(crate) fn next_in_turn(&mut self) -> Option<LinkId> {
        let has_room = self.rt.spent < self.rt.settings.turn_budget;
        let id = self.ready.pop_front_if(|_| has_room)?;
        self.get_mut(id)
            .into_iter()
            .for_each(|link| link.is_waiting = false);
        Some(id)
    }

    /// Counts work against the rate of `payer` for the `kind`th kind of stanza.
    pub(crate) fn charge(&mut self, id: LinkId, payer: BareAddress, kind: usize, units: usize) {
        // One that was closed for this stanza may have named a domain that is not its own.
        if let Some(rate) = self.rt.settings.rates[kind]
            && let Some(link) = self
                .all
                .get_mut(&id)
                .filter(|it| !matches!(it.role, Role::Closed(_)))
            && let Some(until) = self.usage.spend((payer, kind), units, rate, self.rt.now)
        {
            link.is_waiting = true;
            self.timers.set(until, (id, Due::Rate));
            self.rt.limit_reached(Limit::Rate);
        }
    }

    pub(crate) fn hold(&mut self, id: Option<LinkId>, wait: Wait) {
        if let Some(link) = id.and_then(|id| self.get_mut(id)) {
            *link.count(wait) += 1;
        }
    }

    pub(crate) fn release(&mut self, id: Option<LinkId>, wait: Wait) {
        id.into_iter()
            .for_each(|id| self.wake(id, |link| *link.count(wait) -= 1));
    }

    /// Sends `ack`, after the earlier ones, once no task holds the link.
    pub(crate) fn acknowledge(&mut self, id: LinkId, ack: Option<Element>) {
        let Some(link) = self.get_mut(id) else {
            return;
        };
        link.acks.extend(ack);
        if link.holds == 0 {
            for ack in mem::take(&mut link.acks) {
                self.send(id, &ack);
            }
        }
    }

    pub(crate) fn input_ended(&mut self, id: LinkId) {
        match self.is_raw(id) {
            true => self.receive_body(id, None),
            false => self.wake(id, |link| link.has_ended = true),
        }
    }

    pub(crate) fn unthrottle(&mut self, id: LinkId) {
        self.wake(id, |link| link.is_throttled = false);
    }

    pub(super) fn stop_waiting(&mut self, id: LinkId) {
        self.wake(id, |link| link.is_waiting = false);
    }

    /// Makes a change after which the link may be able to go on.
    fn wake(&mut self, id: LinkId, change: impl FnOnce(&mut Link)) {
        if let Some(link) = self.get_mut(id) {
            change(link);
            if !mem::replace(&mut link.will_wake, true) {
                self.notices.push_back((id, Notice::Readable));
            }
        }
    }
}

/// An iq or the end of the stream tells the peer that all before it was handled; these do not. The
/// answer to `<r/>` queues up behind the writes by itself.
fn can_overtake_writes(frame: &Frame) -> bool {
    match frame {
        Frame::Stanza(stanza) => stanza.name() == "message",
        Frame::Element(element) => element.ns() == ns::SM,
        _ => false,
    }
}

const MAX_WRITES: u32 = 128;
const LARGE_LOGIN: u16 = 8 << 10;
const MAX_LARGE_LOGINS: usize = 128;
/// Guards against an event loop that ignores `wants_bytes`.
const MAX_UNREAD: usize = 4 << 20;
