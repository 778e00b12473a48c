//! A bound address and what waits for it. A session can outlive its link.

mod delivery;
mod mail;
mod mailbox;
mod management;
mod pace;

use std::mem;

pub(super) use management::{Resumable, failed};

use self::mailbox::Mailbox;
use self::management::Management;
use self::pace::Pace;
use super::hub::{Hub, SessionId, shrink};
use super::meter::Meter;
use super::{Event, Limit, services};
use crate::ext::csi::NS as CSI;
use crate::ext::{delay, ids, register};
use crate::net::LinkId;
use crate::stanza::Condition;
use crate::stream::{self, StreamError, ns};
use crate::xml::Element;
use crate::{Address, Stanza};
pub(super) use mail::{Mark, RoutedAt, Shared};

pub(super) struct Session {
    pub(super) address: Address,
    pub(super) services: services::SessionState,
    /// The language of the stream.
    pub(super) lang: Option<Box<str>>,
    /// The link that it has, or had last.
    link: LinkId,
    is_attached: bool,
    mailbox: Mailbox,
    pace: Pace,
    /// Of the mailboxes of the whole account.
    memory: Meter,
    management: Option<Box<Management>>,
}

impl Session {
    /// The services never see the session of a component.
    pub(super) fn is_component(&self) -> bool {
        self.address.local().is_none()
    }

    /// False while it waits to be resumed.
    pub(super) fn is_attached(&self) -> bool {
        self.is_attached
    }
}

impl Hub {
    pub(super) fn session(&self, id: SessionId) -> Option<&Session> {
        self.sessions.get(&id).map(|session| &**session)
    }

    pub(super) fn session_mut(&mut self, id: SessionId) -> Option<&mut Session> {
        self.sessions.get_mut(&id).map(|session| &mut **session)
    }

    /// The session that has bound this full address.
    pub(super) fn session_at(&self, address: &Address) -> Option<SessionId> {
        self.bound.get(address).copied()
    }

    /// Gives `link` a session, in place of any with that address. The account must be loaded.
    pub(super) fn start_session(
        &mut self,
        link: LinkId,
        address: Address,
    ) -> Result<SessionId, Condition> {
        let lang = self.login(link).ok_or(Condition::Gone)?.lang.take();
        let earlier = self.session_at(&address);
        let is_full = self.sessions_of(address.bare_str()).len() >= self.config.max_sessions;
        if is_full && earlier.is_none() {
            self.limit_reached(Limit::Sessions);
            return Err(Condition::ResourceConstraint);
        }
        if let Some(earlier) = earlier {
            self.end_session(earlier, stream::Condition::Conflict.into());
        }
        let sibling = self.sessions_of(address.bare_str()).first();
        let memory = sibling.and_then(|id| Some(self.session(*id)?.memory.clone()));
        let id = self.outbox.new_id();
        self.add_session(address.bare_str(), id);
        self.bound.insert(address.clone(), id);
        self.events.push(Event::SessionStarted(address.clone()));
        let session = Session {
            address,
            services: Default::default(),
            lang,
            link,
            is_attached: true,
            mailbox: Mailbox::default(),
            pace: Pace::default(),
            memory: memory.unwrap_or_else(|| self.queued.part()),
            management: None,
        };
        self.sessions.insert(id, Box::new(session));
        self.attach(link, id);
        Ok(id)
    }

    /// Handles a stanza from the peer of a session.
    pub(super) fn session_stanza(
        &mut self,
        id: SessionId,
        mut element: Element,
    ) -> Result<(), StreamError> {
        let Some(session) = self.session_mut(id) else {
            return Ok(());
        };
        let sender = session.address.clone();
        if session.is_component() {
            return self.component_stanza(id, &sender, element);
        }
        if let Some(management) = &mut session.management {
            management.count_handled();
        }
        if let Some(lang) = &session.lang
            && element.attr("xml:lang").is_none()
        {
            element.set_attr("xml:lang", lang);
        }
        // Whatever the client wrote there, it is replaced.
        element.remove_attr("from");
        let mut stanza = match Stanza::try_from(element) {
            Ok(stanza) => stanza,
            Err(invalid) => {
                if let Some(bounce) = invalid.bounce() {
                    self.deliver(id, bounce.with_recipient(sender));
                }
                return Ok(());
            }
        };
        stanza.set_sender(Some(sender));
        if self.screen(&mut stanza) && !self.answer_stream_request(id, &stanza) {
            services::from_client(self, id, stanza);
        }
        Ok(())
    }

    /// Handles any other element from the peer of a session.
    pub(super) fn session_element(
        &mut self,
        id: SessionId,
        element: &Element,
    ) -> Result<(), StreamError> {
        let unsupported = || stream::Condition::UnsupportedStanzaType.into();
        match (element.ns(), element.name()) {
            _ if self.session(id).is_some_and(Session::is_component) => return Err(unsupported()),
            (ns::SM, _) => return self.manage(id, element),
            (CSI, "active") => self.set_active(id, true),
            (CSI, "inactive") => self.set_active(id, false),
            _ => return Err(unsupported()),
        }
        Ok(())
    }

    /// Ends a session for good, closing its stream with `error`.
    pub(super) fn end_session(&mut self, id: SessionId, error: StreamError) {
        self.end_sessions(&[id], &error);
    }

    /// Ends them together, so that what one leaves behind does not go to the next.
    pub(super) fn end_sessions(&mut self, ids: &[SessionId], error: &StreamError) {
        let ended: Vec<_> = (ids.iter())
            .filter_map(|id| self.unlist(*id, Some(error)))
            .collect();
        for session in ended {
            self.wind_up(*session);
        }
    }

    /// Ends a session whose peer has ended the stream.
    pub(super) fn close_session(&mut self, id: SessionId) {
        if let Some(session) = self.unlist(id, None) {
            self.wind_up(*session);
        }
    }

    fn unlist(&mut self, id: SessionId, error: Option<&StreamError>) -> Option<Box<Session>> {
        self.release_senders(id);
        let mut session = self.sessions.remove(&id)?;
        self.bound.remove(&session.address);
        shrink(&mut self.sessions);
        shrink(&mut self.bound);
        self.stats.detached_sessions -= usize::from(!session.is_attached);
        self.remove_session(&session.address.to_bare(), id);
        self.retire_management(&mut session);
        if session.is_attached {
            self.close_link(session.link, error);
        }
        Some(session)
    }

    fn wind_up(&mut self, mut session: Session) {
        let mailbox = mem::take(&mut session.mailbox);
        if !session.is_component() {
            services::session_ended(self, &mut session);
        }
        self.return_mail(session.address.to_bare(), mailbox);
        self.events.push(Event::SessionEnded(session.address));
    }

    /// Checks a stanza from a peer, whose sender is verified. Returns false if it was bounced.
    pub(super) fn screen(&mut self, stanza: &mut Stanza) -> bool {
        *match stanza {
            Stanza::Message(_) => &mut self.stats.messages,
            Stanza::Presence(_) => &mut self.stats.presences,
            Stanza::Iq(_) => &mut self.stats.iqs,
        } += 1;
        if !stanza.element().view().is_portable() {
            let error = crate::stanza::StanzaError::new(Condition::NotAcceptable);
            self.bounce(
                stanza,
                error.with_text("many XML parsers refuse a name in this stanza"),
            );
            return false;
        }
        // Only we may say which id a stanza has here (XEP-0359), and how long we held it (XEP-0203).
        stanza.retain_children(|child| {
            let named = |attribute| Address::new(child.attr(attribute)?).ok();
            let is_foreign = |name: &str| self.domain(name).is_none();
            match (child.name(), child.ns()) {
                ("stanza-id", ids::NS) => named("by").is_none_or(|by| is_foreign(by.domain())),
                ("delay", delay::NS) => named("from").is_none_or(|by| is_foreign(by.bare_str())),
                _ => true,
            }
        });
        true
    }

    /// Answers the requests that are about logging in.
    fn answer_stream_request(&mut self, id: SessionId, stanza: &Stanza) -> bool {
        let Stanza::Iq(iq) = stanza else {
            return false;
        };
        let is_for_us = |to: &Address| {
            let from = iq.sender();
            from.is_some_and(|from| [from.domain(), from.bare_str()].contains(&to.as_str()))
        };
        if !iq.is_request() || !iq.recipient().is_none_or(is_for_us) {
            return false;
        }
        match iq.payload().map(|payload| payload.ns()) {
            Some(register::NS) if let Some(sender) = iq.sender() => {
                self.manage_account(id, sender.to_bare(), iq.clone());
            }
            Some(ns::SESSION) => self.deliver(id, iq.result()),
            Some(ns::BIND | ns::LEGACY_AUTH) => {
                self.deliver(id, iq.error_reply(Condition::NotAllowed));
            }
            _ => return false,
        }
        true
    }
}
