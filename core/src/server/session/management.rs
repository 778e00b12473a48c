//! Acknowledgements and resumption (XEP-0198).

use std::collections::{HashMap, VecDeque};
use std::mem;
use std::time::Duration;

use super::Session;
use crate::ext::ping;
use crate::net::LinkId;
use crate::server::hub::{Hub, SessionId, Timer};
use crate::stanza::{Condition, Read as _, StanzaError};
use crate::stream::{self, StreamError, ack, ack_request, handled_count, ns};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress};

pub(super) struct Management {
    handled: u32,
    /// Whether an `<r/>` is out, or about to be.
    is_asking: bool,
    /// Whether a timer will send one.
    will_ask: bool,
    /// Whether a timer will store what stays unacknowledged.
    pub(super) will_store: bool,
    /// The id to resume with, and how long that is possible.
    resumption: Option<(String, Duration)>,
    expiry: Option<Timer>,
}

impl Management {
    pub(super) fn count_handled(&mut self) {
        self.handled = self.handled.wrapping_add(1);
    }

    /// Returns whether an `<r/>` has to be sent.
    pub(super) fn start_asking(&mut self) -> bool {
        !mem::replace(&mut self.is_asking, true)
    }
}

/// The sessions that can be resumed, and the last counts of some that no longer can.
#[derive(Default)]
pub(in crate::server) struct Resumable {
    live: HashMap<String, SessionId>,
    ended: HashMap<String, (BareAddress, u32)>,
    ended_order: VecDeque<String>,
}

/// The address of the session and the `<resumed/>` to send, or else the `<failed/>`.
type Resumed = Result<(Address, Element), Element>;

impl Hub {
    /// Handles an element of stream management on a bound stream.
    pub(super) fn manage(&mut self, id: SessionId, element: &Element) -> Result<(), StreamError> {
        let Some(session) = self.session_mut(id) else {
            return Ok(());
        };
        let link = session.link;
        match (element.name(), &mut session.management) {
            ("enable", None) => {
                let enabled = self.enable_management(id, element.view());
                self.send(link, &enabled);
            }
            ("enable" | "resume", _) => self.send(link, &failed(Condition::UnexpectedRequest)),
            ("r", Some(management)) => {
                let ack = ack(management.handled);
                if self.links.get(&link).is_some_and(|link| link.writes > 0) {
                    self.write(Vec::new(), move |hub, _| hub.send(link, &ack));
                } else {
                    self.send(link, &ack);
                }
            }
            ("a", Some(management)) => {
                management.is_asking = false;
                let before = session.mailbox.unacked().len();
                self.acknowledge(id, handled_count(element.view())?)?;
                self.ask_again(id, before);
                self.flush(id);
            }
            _ => return Err(stream::Condition::UnsupportedStanzaType.into()),
        }
        Ok(())
    }

    /// Returns the `<enabled/>`, which must be sent before any stanza.
    pub(in crate::server) fn enable_management(
        &mut self,
        id: SessionId,
        request: ElementRef<'_>,
    ) -> Element {
        let wish = request.optional("max").ok().flatten();
        let wish = wish.map_or(Duration::MAX, Duration::from_secs);
        let timeout = wish.min(self.config.resume_timeout);
        let resumption =
            (request.flag("resume") && !timeout.is_zero()).then(|| (self.rng.token(), timeout));
        let mut enabled = Element::new("enabled", ns::SM);
        if let Some((token, timeout)) = &resumption {
            self.resumable.live.insert(token.clone(), id);
            enabled.set_attr("id", token);
            enabled.set_attr("resume", "true");
            enabled.set_attr("max", timeout.as_secs().max(1).to_string());
        }
        if let Some(session) = self.session_mut(id) {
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
        if let Some(session) = self.session(id).filter(|session| session.is_attached) {
            self.send(session.link, &ack_request());
        }
    }

    /// Asks about what an acknowledgement left open. After one that brought no progress, it waits
    /// a moment, so as not to spin with a client that is still busy.
    fn ask_again(&mut self, id: SessionId, unacked_before: usize) {
        let Some(session) = self.session_mut(id) else {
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
            self.at(self.now + ASK_AGAIN, move |hub| {
                let session = hub.session_mut(id);
                if let Some(management) = session.and_then(|session| session.management.as_mut()) {
                    management.will_ask = false;
                    hub.request_ack(id);
                }
            });
        }
    }

    /// Asks a silent peer for a sign of life.
    pub(in crate::server) fn probe(&mut self, id: SessionId) {
        let Some(session) = self.session(id) else {
            return;
        };
        if session.management.is_some() {
            return self.request_ack(id);
        }
        let own = self.domain(session.address.domain());
        let domain = own.unwrap_or(&self.config.domains[0]).name();
        let ping = ping::request(session.address.clone()).with_sender(domain);
        let ping = ping.with_id(self.rng.token());
        self.deliver(id, ping);
    }

    /// The session has lost its link. It waits to be resumed if it can be, and ends if not.
    pub(in crate::server) fn detach(&mut self, id: SessionId, error: Option<&StreamError>) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let link = session.link;
        self.stats.detached_sessions += usize::from(mem::take(&mut session.is_attached));
        let mut is_resumable = false;
        if let Some(management) = &mut session.management
            && let Some((_, timeout)) = management.resumption
        {
            let expire = move |hub: &mut Self| hub.close_session(id);
            management.expiry = Some(self.timers.set(self.now + timeout, expire));
            is_resumable = true;
        }
        self.close_link(link, error);
        if is_resumable {
            self.release_senders(id);
            self.store_unacked(id, Duration::ZERO);
        } else {
            self.close_session(id);
        }
    }

    /// Moves the session that `request` names to `link`. On success, `then` must send the answer;
    /// what the client has missed follows it.
    pub(in crate::server) fn resume_session(
        &mut self,
        link: LinkId,
        account: BareAddress,
        request: Element,
        then: impl FnOnce(&mut Self, Resumed) + Send + 'static,
    ) {
        let token = request.attr("previd").unwrap_or_default();
        let found = self.resumable.live.get(token).and_then(|id| {
            let session = self.session(*id)?;
            (session.address.to_bare() == account).then_some((*id, session))
        });
        let Some((id, session)) = found else {
            let ended = self.resumable.ended.get(token);
            let handled = ended.filter(|(owner, _)| *owner == account);
            let handled = handled.map(|(_, handled)| handled.to_string());
            let refusal = failed(Condition::ItemNotFound).with_optional_attr("h", handled);
            return then(self, Err(refusal));
        };
        let (earlier, address) = (session.link, session.address.clone());
        if session.is_attached {
            self.detach(id, Some(&stream::Condition::Conflict.into()));
        }
        // Our count is true only once everything from the earlier link is stored.
        if self.links.contains_key(&earlier) {
            return self.after_link(earlier, move |hub| {
                hub.resume_session(link, account, request, then);
            });
        }
        if self.login(link).is_none() {
            return;
        }
        let handled = handled_count(request.view());
        if let Err(error) = handled.and_then(|handled| self.acknowledge(id, handled)) {
            return self.fail(link, error);
        }
        if let Some(handled) = self.reattach(id, link) {
            let resumed = Element::new("resumed", ns::SM)
                .with_attr("h", handled.to_string())
                .with_attr("previd", token);
            then(self, Ok((address, resumed)));
            if let Some(session) = self.session_mut(id) {
                session.mailbox.rewind();
            }
            self.set_active(id, true);
            self.flush(id);
        }
    }

    /// Returns our count of handled stanzas.
    fn reattach(&mut self, id: SessionId, link: LinkId) -> Option<u32> {
        self.attach(link, id);
        let session = self.sessions.get_mut(&id)?;
        session.link = link;
        session.is_attached = true;
        self.stats.detached_sessions -= 1;
        let management = session.management.as_mut()?;
        management.is_asking = false;
        self.timers.cancel(management.expiry.take()?);
        Some(management.handled)
    }

    /// Sends a last acknowledgement, or keeps the count for a client that comes too late, so that
    /// it does not send again what we have handled.
    pub(super) fn retire_management(&mut self, session: &mut Session) {
        let Some(management) = session.management.take() else {
            return;
        };
        if let Some(timer) = management.expiry {
            self.timers.cancel(timer);
        }
        let is_settled = (self.links.get(&session.link)).is_none_or(|link| link.is_settled());
        if is_settled && session.is_attached {
            self.send(session.link, &ack(management.handled));
        }
        let Some((token, _)) = management.resumption else {
            return;
        };
        let resumable = &mut self.resumable;
        resumable.live.remove(&token);
        crate::server::hub::shrink(&mut resumable.live);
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

pub(in crate::server) fn failed(condition: Condition) -> Element {
    Element::new("failed", ns::SM).with_child(Element::new(condition.name(), StanzaError::NS))
}

const ASK_AGAIN: Duration = Duration::from_secs(1);
const MAX_ENDED: usize = 10_000;
