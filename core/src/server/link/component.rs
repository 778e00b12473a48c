//! External components (XEP-0114).

use crate::net::LinkId;
use crate::server::hub::{Hub, SessionId};
use crate::stanza::{self, AddressError, ErrorKind, PresenceKind, StanzaError};
use crate::stream::{Condition, Header, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress, Secret, Stanza, sasl};

use super::login::Stage;

/// A domain that another program serves, through a listener for
/// [`Service::Component`](crate::net::Service::Component).
///
/// It may send from any address of its domain. A new connection replaces the last.
#[derive(Clone, Debug)]
pub struct ExternalComponent {
    name: BareAddress,
    secret: Secret,
}

impl ExternalComponent {
    /// The domain `name`, for whoever knows `secret`. An empty secret lets nobody in.
    pub fn new(name: impl AsRef<str>, secret: impl Into<Secret>) -> Result<Self, AddressError> {
        Ok(Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            secret: secret.into(),
        })
    }

    /// The domain.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }
}

impl Hub {
    /// The answer has no version, and no features follow.
    pub(super) fn open_component(
        &mut self,
        id: LinkId,
        header: &Header,
    ) -> Result<(), StreamError> {
        let to = header.to.as_deref().and_then(|to| Address::new(to).ok());
        let component = to.and_then(|to| self.config.components.get(to.as_str()).cloned());
        let component = component.filter(|it| self.domain(it.name.as_str()).is_none());
        let stream_id = self.rng.token();
        let answer = Header {
            from: component.as_ref().map(|it| it.name.to_string()),
            id: Some(stream_id.clone()),
            ..Header::default()
        };
        self.send_header(id, &answer);
        if let Some(login) = self.login(id) {
            login.stage = Stage::Handshaking(component.ok_or(Condition::HostUnknown)?);
            login.stream_id = stream_id;
        }
        Ok(())
    }

    pub(super) fn handshake(&mut self, id: LinkId, element: &Element) -> Result<(), StreamError> {
        let Some(login) = self.login_ref(id) else {
            return Ok(());
        };
        let given = Secret::from(element.text().trim().to_ascii_lowercase());
        let name = match &login.stage {
            Stage::Handshaking(ExternalComponent { name, secret })
                if element.is("handshake", ns::COMPONENT)
                    && !secret.expose().is_empty()
                    && given == sasl::legacy_digest(&login.stream_id, secret) =>
            {
                name.clone()
            }
            _ => {
                self.report_failure(id, sasl::Condition::NotAuthorized);
                return Err(Condition::NotAuthorized.into());
            }
        };
        let started = self.start_session(id, name.into());
        started.or(Err(Condition::ResourceConstraint))?;
        self.send(id, &Element::new("handshake", ns::COMPONENT));
        Ok(())
    }

    /// Routes a stanza from the component that serves `name`.
    pub(in crate::server) fn component_stanza(
        &mut self,
        id: SessionId,
        name: &Address,
        mut element: Element,
    ) -> Result<(), StreamError> {
        match element.attr("from").map(Address::new) {
            None => element.set_attr("from", name),
            Some(Ok(from)) if from.domain() == name.as_str() => {}
            Some(_) => return Err(Condition::InvalidFrom.into()),
        }
        element.attr("to").ok_or(Condition::ImproperAddressing)?;
        match Stanza::try_from(element) {
            Ok(mut stanza) => {
                // As it was verified, not as it was spelled.
                stanza.set_sender(stanza.sender().cloned());
                if self.screen(&mut stanza) {
                    self.route(stanza);
                }
            }
            Err(invalid) => (invalid.bounce().into_iter()).for_each(|it| self.deliver(id, it)),
        }
        Ok(())
    }

    /// Routes a stanza to the component that serves `name`.
    pub(in crate::server) fn route_to_component(&mut self, name: &Address, stanza: Stanza) {
        match (self.session_at(name), &stanza) {
            (Some(session), _) => self.deliver(session, stanza),
            (None, Stanza::Presence(it)) if it.kind() == PresenceKind::Unavailable => {}
            (None, _) => {
                let error = StanzaError::new(stanza::Condition::ServiceUnavailable)
                    .with_kind(ErrorKind::Wait)
                    .with_text("the component is not connected");
                self.bounce(&stanza, error);
            }
        }
    }
}
