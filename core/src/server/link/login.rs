//! A stream before it has a session: headers, features and TLS.

use std::sync::Arc;

use super::sasl::Attempt;
use super::{ExternalComponent, Role};
use crate::ext::csi::NS as CSI;
use crate::ext::register;
use crate::net::{
    Carrier, Incoming, LinkId, Output, Security, Service, TlsAccept, TlsRole, Transport, Upgrade,
};
use crate::server::hub::Hub;
use crate::server::session::failed;
use crate::server::{Config, Domain, services};
use crate::stanza::{self, IqKind};
use crate::stream::{Condition, Header, StreamError, ns};
use crate::xml::{Element, Limits};
use crate::{Address, BareAddress, Iq};

pub(in crate::server) struct Login {
    pub(super) stage: Stage,
    /// Known once a header has been read.
    pub(super) domain: Option<Arc<Domain>>,
    pub(super) security: Security,
    /// Whether TLS protects the link, ours or a proxy's.
    pub(super) is_secure: bool,
    /// Whether it is secure, or need not be.
    pub(super) is_private: bool,
    can_start_tls: bool,
    is_component: bool,
    pub(super) has_tried_sasl: bool,
    pub(super) stream_id: String,
    /// Who the header claims to be from.
    pub(super) from: Option<Address>,
    pub(in crate::server) lang: Option<Box<str>>,
    pub(super) failures: u32,
    pub(super) refusals: u32,
}

pub(super) enum Stage {
    /// TLS or WebSocket is being set up.
    Upgrading,
    Unknown,
    /// A component has named itself.
    Handshaking(ExternalComponent),
    Authenticating(Box<Attempt>),
    Authenticated(Identity),
}

#[derive(Clone)]
pub(super) struct Identity {
    pub(super) account: BareAddress,
    pub(super) is_anonymous: bool,
}

impl Login {
    /// Also returns what has to be put on the connection first. `None` if we do not serve it.
    pub(super) fn new(config: &Config, incoming: Incoming) -> Option<(Self, Option<Upgrade>)> {
        let transport = incoming.transport();
        let is_component = incoming.service() == Service::Component;
        let has_external = (config.domains.iter()).any(|domain| domain.offers("EXTERNAL"));
        let tls = TlsAccept::new().with_certificate_request(has_external);
        let tls = |alpn| Some(TlsRole::Accept(tls.with_alpn(alpn)));
        let upgrade = match transport {
            Transport::StartTls => None,
            Transport::DirectTls => Some((tls("xmpp-client"), Carrier::Stream)),
            Transport::WebSocket => Some((None, Carrier::AcceptWebSocket)),
            Transport::SecureWebSocket => Some((tls("http/1.1"), Carrier::AcceptWebSocket)),
            Transport::Bosh | Transport::SecureBosh => return None,
        };
        let is_secure = transport == Transport::WebSocket && config.is_behind_tls_proxy;
        let login = Self {
            stage: match upgrade {
                Some(_) => Stage::Upgrading,
                None => Stage::Unknown,
            },
            domain: None,
            security: Security::default(),
            is_secure,
            is_private: is_secure || config.allows_plaintext,
            can_start_tls: upgrade.is_none() && config.offers_starttls,
            is_component,
            has_tried_sasl: false,
            stream_id: String::new(),
            from: None,
            lang: None,
            failures: 0,
            refusals: 0,
        };
        let upgrade = upgrade.map(|(tls, carrier)| Upgrade::new(tls, carrier));
        Some((login, upgrade))
    }

    pub(super) fn content_ns(&self) -> &'static str {
        match self.is_component {
            true => ns::COMPONENT,
            false => ns::CLIENT,
        }
    }

    pub(super) fn is_upgrading(&self) -> bool {
        matches!(self.stage, Stage::Upgrading)
    }

    pub(super) fn identity(&self) -> Option<Identity> {
        match &self.stage {
            Stage::Authenticated(identity) => Some(identity.clone()),
            _ => None,
        }
    }
}

impl Hub {
    /// The login of a link that is open and has no session.
    pub(in crate::server) fn login(&mut self, id: LinkId) -> Option<&mut Login> {
        match &mut self.links.get_mut(&id)?.role {
            Role::Login(login) => Some(login),
            _ => None,
        }
    }

    pub(super) fn login_ref(&self, id: LinkId) -> Option<&Login> {
        match &self.links.get(&id)?.role {
            Role::Login(login) => Some(login),
            _ => None,
        }
    }

    pub(in crate::server) fn upgraded(&mut self, id: LinkId, security: Security) {
        if let Some((link, client)) = self.links.get_mut(&id).zip(security.forwarded_for()) {
            link.peer = client;
        }
        if let Some(login) = self.login(id).filter(|login| login.is_upgrading()) {
            login.stage = Stage::Unknown;
            login.is_secure |= security.is_encrypted();
            login.is_private |= login.is_secure;
            login.security = security;
        } else if let Some(peer) = self.peer(id).filter(|peer| peer.is_upgrading) {
            (peer.is_upgrading, peer.security) = (false, security);
        }
    }

    /// Answers the peer's header with ours, and with the features.
    pub(super) fn open_stream(&mut self, id: LinkId, header: Header) -> Result<(), StreamError> {
        if self.login_ref(id).is_some_and(|login| login.is_component) {
            return self.open_component(id, &header);
        }
        let to = header.to.as_deref().map(Address::new);
        let named = match (&to, &self.config.domains[..]) {
            (Some(to), _) => to.as_ref().ok().map(Address::as_str),
            (None, [only]) => Some(only.name().as_str()),
            (None, _) => None,
        };
        let domain = named.and_then(|name| self.domain(name)).cloned();
        let from = header.from.as_deref().map(Address::new).transpose();
        let stream_id = self.rng.token();
        let answer = Header {
            from: domain.as_ref().map(|domain| domain.name().to_string()),
            to: (from.iter().flatten().next()).map(|from| from.bare_str().to_owned()),
            id: Some(stream_id.clone()),
            version: Header::current()
                .version
                .filter(|_| header.version.is_some()),
            lang: Some("en".to_owned()),
        };
        self.send_header(id, &answer);

        let Some(login) = self.login(id) else {
            return Ok(());
        };
        let domain = domain.ok_or(Condition::HostUnknown)?;
        let has_features = header.major_version() > 0;
        if !(has_features || domain.has_legacy_auth) {
            return Err(Condition::UnsupportedVersion.into());
        }
        login.from = from.map_err(|_| Condition::InvalidFrom)?;
        if let Some(Identity { account, .. }) = login.identity()
            && account.domain() != domain.name().as_str()
        {
            return Err(Condition::NotAuthorized.into());
        }
        if !(login.is_private || (login.can_start_tls && has_features)) {
            return Err(tls_required());
        }
        login.domain = Some(domain);
        login.stream_id = stream_id;
        login.lang = (header.lang.filter(|lang| lang.len() <= MAX_LANG_BYTES)).map(Box::from);
        if has_features {
            self.send_features(id);
        }
        Ok(())
    }

    pub(super) fn send_header(&mut self, id: LinkId, header: &Header) {
        if let Some(link) = self.links.get_mut(&id) {
            link.channel.open(header, &mut self.outbox);
        }
    }

    pub(super) fn send_features(&mut self, id: LinkId) {
        let Some(login) = self.login_ref(id) else {
            return;
        };
        let mut features = Element::new("features", ns::STREAMS);
        if login.identity().is_some() {
            features.push_child(Element::new("bind", ns::BIND));
            features = features.with_children(self.session_features(login.domain.as_deref()));
            return self.send(id, &features);
        }
        if login.can_start_tls {
            let required = (!login.is_private).then(|| Element::new("required", ns::TLS));
            features.push_child(Element::new("starttls", ns::TLS).with_optional_child(required));
        }
        if let Some(domain) = login.domain.as_ref().filter(|_| login.is_private) {
            features = features.with_children(self.sasl_features(login, domain));
            if domain.has_legacy_auth {
                features.push_child(Element::new("auth", ns::LEGACY_AUTH_FEATURE));
            }
            if domain.registration.signs_up {
                features.push_child(Element::new("register", register::NS_FEATURE));
            }
        }
        features.push_child(limits(self.config.limits_before_login));
        self.send(id, &features);
    }

    /// What an authenticated stream offers besides binding.
    pub(super) fn session_features(&self, domain: Option<&Domain>) -> Vec<Element> {
        let idle = self.config.keepalive.as_secs().to_string();
        let mut features = vec![
            Element::new("session", ns::SESSION).with_child(Element::new("optional", ns::SESSION)),
            Element::new("sm", ns::SM),
            Element::new("csi", CSI),
            limits(self.config.limits).with_text_child("idle-seconds", ns::LIMITS, idle),
        ];
        features.extend(domain.into_iter().flat_map(|_| services::stream_features()));
        features
    }

    pub(super) fn login_element(
        &mut self,
        id: LinkId,
        element: Element,
    ) -> Result<(), StreamError> {
        let Some(login) = self.login(id) else {
            return Ok(());
        };
        match (element.ns(), element.name(), login.identity()) {
            _ if login.is_component => return self.handshake(id, &element),
            (ns::TLS, "starttls", _) => self.start_tls(id),
            (ns::SASL | ns::SASL2, _, None) => return self.sasl(id, element),
            (ns::SM, "resume", Some(identity)) => {
                self.resume_session(id, identity.account, element, move |hub, resumed| {
                    hub.send(
                        id,
                        &resumed.map_or_else(|failed| failed, |(_, answer)| answer),
                    );
                });
            }
            (ns::SM, "enable" | "resume", _) => {
                self.send(id, &failed(stanza::Condition::UnexpectedRequest));
                self.count_refusal(id);
            }
            _ if !login.is_private => return Err(tls_required()),
            _ => return Err(Condition::UnsupportedStanzaType.into()),
        }
        Ok(())
    }

    /// Nothing is routed from here: the only stanzas before a session are those that make one.
    pub(super) fn login_stanza(&mut self, id: LinkId, element: Element) -> Result<(), StreamError> {
        let Some(login) = self.login(id) else {
            return Ok(());
        };
        let request = Iq::try_from(element).ok().filter(Iq::is_request);
        let mut iq = request.ok_or(Condition::NotAuthorized)?;
        iq.set_sender(None);
        let domain = login.domain.clone().ok_or(Condition::NotAuthorized)?;
        let is_for_us = iq.recipient().is_none_or(|to| to == domain.name());
        let asked = iq.payload().map(|payload| (payload.name(), payload.ns()));
        match (&login.stage, asked) {
            (Stage::Authenticated(identity), Some(("bind", ns::BIND)))
                if iq.kind() == IqKind::Set =>
            {
                let identity = identity.clone();
                self.bind(id, identity, iq);
                Ok(())
            }
            (Stage::Unknown, Some(("query", ns::LEGACY_AUTH))) if is_for_us => {
                self.legacy_auth(id, domain, iq)
            }
            (Stage::Unknown, Some(("query", register::NS))) if is_for_us => {
                self.sign_up(id, domain, iq)
            }
            _ => Err(Condition::NotAuthorized.into()),
        }
    }

    fn start_tls(&mut self, id: LinkId) {
        let login = self.login(id);
        let is_allowed =
            |login: &&mut Login| login.can_start_tls && matches!(login.stage, Stage::Unknown);
        let Some(login) = login.filter(is_allowed) else {
            self.send(id, &Element::new("failure", ns::TLS));
            return self.close_link(id, None);
        };
        login.can_start_tls = false;
        login.stage = Stage::Upgrading;
        let mut tls = TlsAccept::default();
        if let Some(domain) = login.domain.take() {
            if let Ok(name) = idna::domain_to_ascii(domain.name().as_str()) {
                tls = tls.with_domain(name);
            }
            tls = tls.with_certificate_request(domain.offers("EXTERNAL"));
        }
        self.send(id, &Element::new("proceed", ns::TLS));
        self.restart_stream(id);
        let upgrade = Upgrade::new(Some(TlsRole::Accept(tls)), Carrier::Stream);
        self.outbox.push(Output::Upgrade(id, upgrade));
    }

    pub(super) fn restart_stream(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.channel.restart();
        }
    }
}

pub(super) fn limits(limits: Limits) -> Element {
    let bytes = limits.bytes().to_string();
    Element::new("limits", ns::LIMITS).with_text_child("max-bytes", ns::LIMITS, bytes)
}

pub(super) fn tls_required() -> StreamError {
    StreamError::new(Condition::PolicyViolation).with_text("TLS is required")
}

const MAX_LANG_BYTES: usize = 35;
