//! After authentication: resuming a session, or binding a new one and managing its stream.

use std::time::Duration;

use super::{Next, Optional, Request, Step, Turn};
use crate::initiator::{Progress, Resumption};
use crate::net::Endpoint;
use crate::stanza::{Address, Condition, Iq, Read};
use crate::stream::{ConnectionError, handled_count, ns};
use crate::xml::{Element, ElementRef};

impl Turn<'_, '_> {
    pub(super) fn resume_or_bind(&mut self) -> Next {
        if self.run.info.used_bind2 {
            return self.enable();
        }
        match self.resume_request() {
            Some(request) if self.features().offers("sm", ns::SM) => {
                self.wire.send(&request)?;
                Ok(Step::Resumed)
            }
            _ => self.bind(),
        }
    }

    pub(super) fn resume_request(&self) -> Option<Element> {
        let (id, handled) = self.wire.resume?;
        let request = Element::new("resume", ns::SM).with_attr("previd", id);
        Some(request.with_attr("h", handled.to_string()))
    }

    /// `has_features` says whether we have seen what is offered after authentication.
    pub(super) fn handle_resumed(&mut self, resumed: ElementRef<'_>, has_features: bool) -> Next {
        self.history.steps.forgive(Optional::Resume);
        let ours = self.wire.resume.map(|(id, _)| id);
        if resumed.attr("previd").is_some_and(|id| Some(id) != ours) {
            // Its count would confirm stanzas that the server never got.
            self.abandon_session();
            return Err(ConnectionError::violation("another session was resumed"));
        }
        let handled = handled_count(resumed).map_err(ConnectionError::Violation)?;
        let (cx, info) = (self.wire.dispatcher.cx(), &mut self.run.info);
        if !has_features {
            info.features = cx.stream_features().clone();
        }
        info.address = cx.address().clone();
        (info.has_stream_management, info.is_resumable) = (true, true);
        let progress = Progress::Resumed(handled, info.features.clone());
        self.wire.progress.push(progress);
        Ok(Step::Done)
    }

    pub(super) fn note_not_resumed(&mut self, failed: ElementRef<'_>) {
        self.history.steps.forgive(Optional::Resume);
        self.wire.resume = None;
        let progress = Progress::NotResumed(handled_count(failed).ok());
        self.wire.progress.push(progress);
    }

    pub(super) fn bind(&mut self) -> Next {
        if !self.features().offers("bind", ns::BIND) {
            return Err(ConnectionError::Incompatible("resource binding"));
        }
        self.abandon_session();
        let resource = self.settings.address.resource();
        let resource = resource.map(|it| Element::new("resource", ns::BIND).with_text(it));
        let bind = Element::new("bind", ns::BIND).with_optional_child(resource);
        self.request(Request::Bind, Iq::new_set(bind))
    }

    pub(super) fn handle_bound(&mut self, reply: &Iq) -> Next {
        if let Some(error) = reply.error() {
            return Err(ConnectionError::Bind(error));
        }
        let bind = reply.child("bind", ns::BIND);
        let text = bind.and_then(|bind| bind.child_text("jid", ns::BIND));
        self.run.info.address = full_address(text.as_deref())?;
        let session = self.features().child("session", ns::SESSION);
        let is_wanted = session.is_some_and(|it| it.child("optional", ns::SESSION).is_none());
        if is_wanted && self.tries(Optional::Session) {
            let request = Iq::new_set(Element::new("session", ns::SESSION));
            return self.request(Request::Session, request);
        }
        self.enable()
    }

    pub(super) fn handle_session_reply(&mut self, reply: &Iq) -> Next {
        self.history.steps.forgive(Optional::Session);
        // RFC 3921 has these errors for an account that may have no session. Any other is about
        // the request, which no server has needed since RFC 6121.
        let is_denial = |condition| {
            use Condition::*;
            matches!(condition, Conflict | Forbidden | InternalServerError)
        };
        match reply.error().filter(|it| is_denial(it.condition())) {
            Some(error) => Err(ConnectionError::Bind(error)),
            None => self.enable(),
        }
    }

    /// A Bind 2 request with whatever of `offered` we want switched on.
    pub(super) fn bind2_request(&mut self, offered: &[String]) -> Option<Element> {
        let is_wanted = self.settings.uses_bind2 && self.settings.address.is_bare();
        if !is_wanted || !self.tries(Optional::Bind2) {
            return None;
        }
        let mut inline = self.wire.dispatcher.inline();
        inline.extend(self.settings.uses_stream_management.then(enable_request));
        inline.retain(|element| offered.iter().any(|ns| ns == element.ns()));
        self.run.inlined = inline.iter().map(|it| it.ns().to_owned()).collect();
        let tag = self.settings.software.as_ref();
        let tag = tag.map(|tag| Element::new("tag", ns::BIND2).with_text(tag));
        let bind = Element::new("bind", ns::BIND2).with_optional_child(tag);
        Some(bind.with_children(inline))
    }

    pub(super) fn note_bound2(&mut self, address: Address, bound: ElementRef<'_>) {
        self.history.steps.forgive(Optional::Bind2);
        self.abandon_session();
        self.run.info.address = address;
        self.run.info.used_bind2 = true;
        if let Some(answer) = bound.children().find(|child| child.ns() == ns::SM) {
            self.note_enabled(answer.to_element());
        }
    }

    /// Nothing is sent before the answer, since it could not be resumed if the link broke.
    pub(super) fn enable(&mut self) -> Next {
        let is_possible = self.run.enabled.is_none() && self.features().offers("sm", ns::SM);
        if !is_possible || !self.settings.uses_stream_management || !self.tries(Optional::Enable) {
            return Ok(self.go_online());
        }
        self.wire.send(&enable_request())?;
        Ok(Step::Enabled)
    }

    pub(super) fn note_enabled(&mut self, answer: Element) {
        self.history.steps.forgive(Optional::Enable);
        if answer.name() == "enabled" && self.settings.uses_stream_management {
            self.run.info.has_stream_management = true;
            self.wire.progress.push(Progress::Counting);
        }
        self.run.enabled = Some(answer);
    }

    pub(super) fn go_online(&mut self) -> Step {
        let info = &mut self.run.info;
        let enabled = self
            .run
            .enabled
            .take()
            .filter(|_| info.has_stream_management);
        let resumption = enabled.filter(|it| it.flag("resume")).and_then(|enabled| {
            let location = enabled.attr("location");
            let seconds = enabled.optional::<u32>("max").ok().flatten();
            Some(Resumption {
                id: enabled.attr("id")?.to_owned(),
                location: location.and_then(|it| Endpoint::beside(info.endpoint.transport(), it)),
                window: seconds.map_or(DEFAULT_WINDOW, |it| Duration::from_secs(it.into())),
            })
        });
        info.is_resumable = resumption.is_some();
        self.wire.progress.push(Progress::Online {
            address: info.address.clone(),
            features: info.features.clone(),
            inlined: std::mem::take(&mut self.run.inlined),
            resumption,
        });
        Step::Done
    }

    /// A new session means that the old one, if there still is one, cannot be had.
    pub(super) fn abandon_session(&mut self) {
        if self.wire.resume.take().is_some() {
            self.wire.progress.push(Progress::NotResumed(None));
        }
    }
}

pub(super) fn full_address(text: Option<&str>) -> Result<Address, ConnectionError> {
    let address = text.and_then(|text| Address::new(text.trim()).ok());
    let address = address.filter(|address| !address.is_bare());
    address.ok_or_else(|| ConnectionError::violation("the bound address is missing or invalid"))
}

fn enable_request() -> Element {
    Element::new("enable", ns::SM).with_attr("resume", "true")
}

/// For a server that does not say how long it keeps a session.
const DEFAULT_WINDOW: Duration = Duration::from_secs(300);
