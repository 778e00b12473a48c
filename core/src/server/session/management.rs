//! Acknowledgements and resumption (XEP-0198).

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::time::Duration;

use super::{BoundSession, Due, Notice, Sessions};
use crate::net::LinkId;
use crate::server::SessionId;
use crate::server::runtime::{Timer, shrink};
use crate::stanza::{Condition, Read as _, StanzaError};
use crate::stream::{self, StreamError, ack, ack_request, handled_count, ns};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress};

pub(super) struct Management {
    handled: u32,
    /// Whether an `<r/>` is out, or about to be.
    pub(super) is_asking: bool,
    /// Whether a timer will send one.
    will_ask: bool,
    /// Whether a timer will store what stays unacknowledged.
    pub(super) will_store: bool,
    /// The id to resume with, and how long that is possible.
    resumption: Option<(String, Duration)>,
    expiry: Option<Timer>,
}

impl BoundSession {
    pub(crate) fn count_handled(&mut self) {
        if let Some(management) = &mut self.management {
            management.handled = management.handled.wrapping_add(1);
        }
    }
}

/// The sessions that can be resumed, and the last counts of some that no longer can.
#[derive(Default)]
pub(super) struct Resumable {
    live: HashMap<String, SessionId>,
    ended: HashMap<String, (BareAddress, u32)>,
    ended_order: VecDeque<String>,
}

impl Sessions {
    pub(crate) fn is_managed(&self, id: SessionId) -> bool {
        self.get(id).is_some_and(|it| it.management.is_some())
    }

    /// Handles an element of stream management on a bound stream, and returns the answer.
    pub(crate) fn manage(
        &mut self,
        id: SessionId,
        element: &Element,
    ) -> Result<Option<Element>, StreamError> {
        let Some(session) = self.get_mut(id) else {
            return Ok(None);
        };
        Ok(match (element.name(), &mut session.management) {
            ("enable", None) => Some(self.enable_management(id, element.view())),
            ("enable" | "resume", _) => Some(failed(Condition::UnexpectedRequest)),
            ("r", Some(management)) => Some(ack(management.handled)),
            ("a", Some(management)) => {
                management.is_asking = false;
                let before = session.mailbox.unacked().len();
                self.acknowledge(id, handled_count(element.view())?)?;
                self.ask_again(id, before);
                self.flush(id);
                None
            }
            _ => return Err(stream::Condition::UnsupportedStanzaType.into()),
        })
    }

    /// Returns the `<enabled/>`, which must be sent before any stanza.
    pub(crate) fn enable_management(&mut self, id: SessionId, request: ElementRef<'_>) -> Element {
        let wish = request.optional("max").ok().flatten();
        let wish = wish.map_or(Duration::MAX, Duration::from_secs);
        let timeout = wish.min(self.links.rt.settings.resume_timeout);
        let resumption = (request.flag("resume") && !timeout.is_zero())
            .then(|| (self.links.rt.rng.token(), timeout));
        let mut enabled = Element::new("enabled", ns::SM);
        if let Some((token, timeout)) = &resumption {
            self.resumable.live.insert(token.clone(), id);
            enabled.set_attr("id", token);
            enabled.set_attr("resume", "true");
            enabled.set_attr("max", timeout.as_secs().max(1).to_string());
        }
        if let Some(session) = self.get_mut(id) {
            session.management = Some(Box::new(Management {
                handled: 0,
                is_asking: false,
                will_ask: false,
                will_store: false,
                resumption,
                expiry: None,
            }));
        }
        enabled
    }

    pub(super) fn request_ack(&mut self, id: SessionId) {
        if let Some(session) = self.get(id).filter(|session| session.is_attached) {
            self.links.send(session.link, &ack_request());
        }
    }

    /// Asks about what an acknowledgement left open. After one that brought no progress, it waits
    /// a moment, so as not to spin with a client that is still busy.
    fn ask_again(&mut self, id: SessionId, unacked_before: usize) {
        let Some(session) = self.get_mut(id) else {
            return;
        };
        let unacked = session.mailbox.unacked().len();
        let Some(management) = session.management.as_mut().filter(|_| unacked > 0) else {
            return;
        };
        management.is_asking = true;
        if unacked < unacked_before {
            return self.request_ack(id);
        }
        if !mem::replace(&mut management.will_ask, true) {
            self.timers
                .set(self.links.rt.now + ASK_AGAIN, (id, Due::AskAgain));
        }
    }

    pub(super) fn ask_after_pause(&mut self, id: SessionId) {
        if let Some(management) = self.get_mut(id).and_then(|it| it.management.as_mut()) {
            management.will_ask = false;
            self.request_ack(id);
        }
    }

    /// The session has lost its link. It waits to be resumed if it can be, and ends if not.
    pub(super) fn detach(&mut self, id: SessionId, condition: Option<stream::Condition>) {
        let Some(session) = self.all.get_mut(&id).filter(|it| it.is_attached) else {
            return;
        };
        session.is_attached = false;
        self.links.rt.stats.detached_sessions += 1;
        self.links
            .close(session.link, condition.map(Into::into).as_ref());
        if let Some(management) = &mut session.management
            && let Some((_, timeout)) = management.resumption
        {
            management.expiry = Some(
                self.timers
                    .set(self.links.rt.now + timeout, (id, Due::Expiry)),
            );
            self.release_senders(id);
            self.store_unacked(id, Duration::ZERO);
            self.notices.push_back(Notice::Detached(id));
        } else {
            self.notices.push_back(Notice::Ended(id, None));
        }
    }

    /// Detaches the session that a `<resume/>` names, and returns it with its last link. The error
    /// is the `<failed/>` to send.
    pub(crate) fn claim(
        &mut self,
        account: &BareAddress,
        request: &Element,
    ) -> Result<(SessionId, LinkId), Element> {
        let token = request.attr("previd").unwrap_or_default();
        let found = self.resumable.live.get(token).and_then(|id| {
            let session = self
                .get(*id)
                .filter(|it| it.address.to_bare() == *account)?;
            Some((*id, session.link))
        });
        let Some((id, link)) = found else {
            let ended = self
                .resumable
                .ended
                .get(token)
                .filter(|(owner, _)| owner == account);
            let handled = ended.map(|(_, handled)| handled.to_string());
            return Err(failed(Condition::ItemNotFound).with_optional_attr("h", handled));
        };
        self.detach(id, Some(stream::Condition::Conflict));
        Ok((id, link))
    }

    /// Moves a session that was claimed to `link`. `wrap` makes the answer of its address and the
    /// `<resumed/>`. What the client has missed is queued again.
    pub(crate) fn resume(
        &mut self,
        id: SessionId,
        link: LinkId,
        request: &Element,
        wrap: impl FnOnce(&Address, Element) -> Element,
    ) -> Result<(), StreamError> {
        self.acknowledge(id, handled_count(request.view())?)?;
        if let Some(session) = self.all.get_mut(&id)
            && let Some(management) = &mut session.management
            && let Some(expiry) = management.expiry.take()
        {
            self.timers.cancel(expiry);
            (session.link, session.is_attached, management.is_asking) = (link, true, false);
            self.links.rt.stats.detached_sessions -= 1;
            self.links.attach(link, id);
            let resumed = Element::new("resumed", ns::SM)
                .with_attr("h", management.handled.to_string())
                .with_optional_attr("previd", request.attr("previd"));
            self.links.send(link, &wrap(&session.address, resumed));
            session.mailbox.rewind();
        }
        Ok(())
    }

    /// Sends a last acknowledgement, or keeps the count for a client that comes too late, so that
    /// it does not send again what we have handled.
    pub(super) fn end_management(&mut self, id: SessionId) {
        let session = self.all.get_mut(&id);
        let Some((management, session)) = session.and_then(|it| Some((it.management.take()?, it)))
        else {
            return;
        };
        management
            .expiry
            .into_iter()
            .for_each(|timer| self.timers.cancel(timer));
        let is_settled = self
            .links
            .get(session.link)
            .is_none_or(|link| link.is_settled());
        if is_settled && session.is_attached {
            self.links.send(session.link, &ack(management.handled));
        }
        let Some((token, _)) = management.resumption else {
            return;
        };
        let resumable = &mut self.resumable;
        resumable.live.remove(&token);
        shrink(&mut resumable.live);
        if is_settled {
            let count = (session.address.to_bare(), management.handled);
            resumable.ended.insert(token.clone(), count);
            resumable.ended_order.push_back(token);
        }
        if resumable.ended_order.len() > MAX_ENDED
            && let Some(oldest) = resumable.ended_order.pop_front()
        {
            resumable.ended.remove(&oldest);
        }
    }
}

pub(crate) fn failed(condition: Condition) -> Element {
    Element::new("failed", ns::SM).with_child(Element::new(condition.name(), StanzaError::NS))
}

const ASK_AGAIN: Duration = Duration::from_secs(1);
const MAX_ENDED: usize = 10_000;
