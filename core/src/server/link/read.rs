//! Reading a link in order, and pausing it while one of its stanzas waits.

use std::mem;

use super::Role;
use crate::net::{LinkId, Output};
use crate::server::Limit;
use crate::server::hub::{Hub, SessionId};
use crate::stream::{Condition, Frame, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress};

impl Hub {
    pub(in crate::server) fn wants_bytes(&self, id: LinkId) -> bool {
        self.links.get(&id).is_none_or(|link| !link.was_paused)
    }

    pub(in crate::server) fn receive(&mut self, id: LinkId, mut bytes: &[u8]) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.heard = self.now;
        let (size, has_session) = (bytes.len(), link.session().is_some());
        if link.unread.is_empty() {
            self.read_frames(id, &mut bytes);
        }
        if !has_session {
            self.count_login_bytes(id, size);
        }
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.unread.extend_from_slice(bytes);
        // Waiting alone does not stop the reading: most waits are over before more arrives.
        link.was_paused |= !link.unread.is_empty();
        if link.unread.len() > self.config.limits.bytes() + MAX_UNREAD {
            self.fail(id, Condition::ResourceConstraint);
        }
    }

    /// Strangers may have large elements under way, but only so many strangers.
    fn count_login_bytes(&mut self, id: LinkId, size: usize) {
        let Some(link) = self
            .links
            .get_mut(&id)
            .filter(|_| self.logins.contains(&id))
        else {
            return;
        };
        link.login_bytes = (link.login_bytes).saturating_add(size.try_into().unwrap_or(u16::MAX));
        if link.login_bytes > LARGE_LOGIN
            && self.large_logins.insert(id)
            && self.large_logins.len() > MAX_LARGE_LOGINS
            && let Some(oldest) = self.large_logins.pop_first()
        {
            self.limit_reached(Limit::Logins);
            self.fail(oldest, Condition::ResourceConstraint);
        }
    }

    /// Gives this turn to the link that has waited longest for one.
    pub(in crate::server) fn read_next(&mut self) {
        while self.spent < self.config.turn_budget
            && let Some(id) = self.ready.pop_front()
        {
            self.stop_waiting(id);
        }
    }

    fn stop_waiting(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.is_waiting = false;
            self.catch_up(id);
        }
    }

    /// Who pays for a stanza, and the index of its kind, if that has a rate.
    fn payer(&mut self, id: LinkId, stanza: &Element) -> Option<(BareAddress, usize)> {
        self.config.rates.iter().flatten().next()?;
        let kind = ["message", "presence", "iq"]
            .iter()
            .position(|it| *it == stanza.name())?;
        let payer = match &self.links.get(&id)?.role {
            Role::Session(id) => (self.session(*id).filter(|it| !it.is_component()))?
                .address
                .to_bare(),
            Role::Peer(_) => Address::new(stanza.attr("from")?).ok()?.to_domain(),
            _ => return None,
        };
        Some((payer, kind))
    }

    fn charge(&mut self, id: LinkId, payer: (BareAddress, usize), units: usize) {
        // One that was closed for this stanza may have named a domain that is not its own.
        if let Some(rate) = self.config.rates[payer.1]
            && let Some(link) = self
                .links
                .get_mut(&id)
                .filter(|it| !matches!(it.role, Role::Over(_)))
            && let Some(until) = self.usage.spend(payer, units, rate, self.now)
        {
            link.is_waiting = true;
            self.at(until, move |hub| hub.stop_waiting(id));
            self.limit_reached(Limit::Rate);
        }
    }

    pub(in crate::server) fn input_ended(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.has_ended = true;
            self.wake(id);
        }
    }

    pub(in crate::server) fn unthrottle(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.is_throttled = false;
            self.wake(id);
        }
    }

    /// Something that the link waited for is over.
    pub(in crate::server) fn wake(&mut self, id: LinkId) {
        let link = self.links.get_mut(&id);
        if link.is_some_and(|link| !mem::replace(&mut link.will_wake, true)) {
            self.soon(move |hub| hub.catch_up(id));
        }
    }

    fn catch_up(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.will_wake = false;
        let mut unread = mem::take(&mut link.unread);
        let mut rest = &unread[..];
        self.read_frames(id, &mut rest);
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        if !rest.is_empty() {
            unread.drain(..unread.len() - rest.len());
            link.unread = unread;
            return;
        }
        match link.role {
            Role::Over(_) => self.reap(id),
            Role::Login(_) if link.has_ended => self.close_link(id, None),
            Role::Peer(_) if link.has_ended && link.next.is_none() => self.close_link(id, None),
            Role::Session(session) if link.has_ended && link.next.is_none() => {
                self.detach(session, None);
            }
            _ if mem::take(&mut link.was_paused) => self.outbox.push(Output::ResumeReading(id)),
            _ => {}
        }
    }

    /// Handles frames until the input is used up or the link has to wait.
    fn read_frames(&mut self, id: LinkId, input: &mut &[u8]) {
        while let Some(link) = self.links.get_mut(&id) {
            match &link.role {
                Role::Over(_) => break,
                // What follows `<starttls/>` in the clear could be anybody's.
                Role::Login(login) if login.is_upgrading() => break,
                Role::Peer(peer) if peer.is_upgrading => break,
                _ if link.is_paused() => return,
                _ if self.spent >= self.config.turn_budget && !input.is_empty() => {
                    link.is_waiting = true;
                    return self.ready.push_back(id);
                }
                _ => {}
            }
            let next = link.next.take().map(|frame| Ok(Some(*frame)));
            let frame = match next.unwrap_or_else(|| link.channel.read(input)) {
                Ok(Some(frame)) => frame,
                Ok(None) => return,
                Err(error) => {
                    self.fail(id, error);
                    break;
                }
            };
            if link.writes > 0 && !can_overtake_writes(&frame) {
                link.next = Some(Box::new(frame));
                return;
            }
            let (session, before) = (link.session(), self.spent);
            let mut payer = None;
            if let Frame::Stanza(element) | Frame::Element(element) = &frame {
                self.spend_on(element);
                payer = self.payer(id, element);
            }
            self.caused_by(Some(id), |hub| {
                if let Err(error) = hub.handle_frame(id, session, frame) {
                    hub.fail(id, error);
                }
            });
            if let Some(payer) = payer {
                self.charge(id, payer, self.spent - before);
            }
        }
        *input = &[];
    }

    fn handle_frame(
        &mut self,
        id: LinkId,
        session: Option<SessionId>,
        frame: Frame,
    ) -> Result<(), StreamError> {
        match (frame, session) {
            (Frame::Stanza(stanza), Some(session)) => self.session_stanza(session, stanza)?,
            (Frame::Element(element), Some(session)) => self.session_element(session, &element)?,
            (Frame::Header(_), Some(_)) => return Err(Condition::BadFormat.into()),
            (Frame::End(_) | Frame::Error(_), Some(session)) => self.close_session(session),
            (frame, None) if self.peer(id).is_some() => self.peer_frame(id, frame)?,
            (Frame::Header(header), None) => self.open_stream(id, header)?,
            (Frame::Stanza(stanza), None) => self.login_stanza(id, stanza)?,
            (Frame::Element(element), None) => self.login_element(id, element)?,
            (Frame::End(_) | Frame::Error(_), None) => self.close_link(id, None),
        }
        Ok(())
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

const LARGE_LOGIN: u16 = 8 << 10;
const MAX_LARGE_LOGINS: usize = 128;
/// Guards against an event loop that ignores `wants_bytes`.
const MAX_UNREAD: usize = 4 << 20;
