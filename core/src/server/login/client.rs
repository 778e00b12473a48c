//! A stream before it has a session: headers, features and TLS.

use std::sync::Arc;

use super::sasl::{self, Attempt};
use super::{
    bind, component, invitations, legacy, limits, login, login_ref, register, tls_required,
};
use crate::dispatch::Promise;
use crate::ext::csi::NS as CSI;
use crate::ext::register::{NS as REGISTER, NS_FEATURE as REGISTER_FEATURE};
use crate::net::{
    Carrier, Incoming, LinkId, Security, Service, TlsAccept, TlsRole, Transport, Upgrade,
};
use crate::sasl::server::Decoy;
use crate::server::router::{Context, Parts as _};
use crate::server::session::failed;
use crate::server::settings::Settings;
use crate::server::{Domain, ExternalComponent};
use crate::stanza::{self, IqKind};
use crate::stream::{Condition, Header, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress, Iq};

pub(super) struct Login {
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
    pub(super) lang: Option<Box<str>>,
    pub(super) failures: u32,
    pub(super) refusals: u32,
    /// The key of the invitation that it has presented.
    pub(super) invitation: Option<String>,
    /// Gives its lookup a turn, or ends the wait for one when the link closes.
    pub(super) turn: Option<Promise<bool>>,
    /// Never reached: lookups bring decoys of their own, which last across restarts.
    pub(super) decoy: Decoy,
}

pub(super) enum Stage {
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
    /// Also returns what has to be put on the connection first.
    pub(super) fn new(
        config: &Settings,
        incoming: Incoming,
        seed: [u8; 32],
    ) -> (Self, Option<Upgrade>) {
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
            Transport::Bosh => Some((None, Carrier::AcceptHttp)),
            Transport::SecureBosh => Some((tls("http/1.1"), Carrier::AcceptHttp)),
        };
        let is_secure = matches!(transport, Transport::WebSocket | Transport::Bosh)
            && config.is_behind_tls_proxy;
        let login = Self {
            stage: Stage::Unknown,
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
            invitation: None,
            turn: None,
            decoy: Decoy::new(seed),
        };
        let upgrade = upgrade.map(|(tls, carrier)| Upgrade::new(tls, carrier));
        (login, upgrade)
    }

    pub(super) fn content_ns(&self) -> &'static str {
        match self.is_component {
            true => ns::COMPONENT,
            false => ns::CLIENT,
        }
    }

    pub(super) fn identity(&self) -> Option<Identity> {
        match &self.stage {
            Stage::Authenticated(identity) => Some(identity.clone()),
            _ => None,
        }
    }
}

/// Answers the peer's header with ours, and with the features.
pub(super) fn open_stream(cx: &mut Context, id: LinkId, header: Header) -> Result<(), StreamError> {
    if login_ref(cx, id).is_some_and(|login| login.is_component) {
        return component::open_component(cx, id, &header);
    }
    let to = header.to.as_deref().map(Address::new);
    let named = match (&to, &cx.settings().domains[..]) {
        (Some(to), _) => to.as_ref().ok().map(Address::as_str),
        (None, [only]) => Some(only.name().as_str()),
        (None, _) => None,
    };
    let domain = named.and_then(|name| cx.domain(name)).cloned();
    let from = header.from.as_deref().map(Address::new).transpose();
    let stream_id = cx.rng().token();
    let answer = Header {
        from: domain.as_ref().map(|domain| domain.name().to_string()),
        to: (from.iter().flatten().next()).map(|from| from.bare_str().to_owned()),
        id: Some(stream_id.clone()),
        version: Header::current()
            .version
            .filter(|_| header.version.is_some()),
        lang: Some("en".to_owned()),
    };
    cx.links().send_header(id, &answer);

    let Some(login) = login(cx, id) else {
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
        send_features(cx, id);
    }
    Ok(())
}

pub(super) fn send_features(cx: &mut Context, id: LinkId) {
    let Some(login) = login_ref(cx, id) else {
        return;
    };
    let mut features = Element::new("features", ns::STREAMS);
    if login.identity().is_some() {
        features.push_child(Element::new("bind", ns::BIND));
        features = features.with_children(session_features(cx, login.domain.as_deref()));
        return cx.links().send(id, &features);
    }
    if login.can_start_tls {
        let required = (!login.is_private).then(|| Element::new("required", ns::TLS));
        features.push_child(Element::new("starttls", ns::TLS).with_optional_child(required));
    }
    if let Some(domain) = login.domain.as_ref().filter(|_| login.is_private) {
        features = features.with_children(sasl::sasl_features(login, domain));
        if domain.has_legacy_auth {
            features.push_child(Element::new("auth", ns::LEGACY_AUTH_FEATURE));
        }
        if invitations::are_allowed(cx) {
            features.push_child(Element::new("register", "urn:xmpp:ibr-token:0"));
        }
        if domain.registration.signs_up || invitations::are_allowed(cx) {
            features.push_child(Element::new("register", REGISTER_FEATURE));
        }
    }
    features.push_child(limits(cx.settings().limits_before_login));
    cx.links().send(id, &features);
}

/// What an authenticated stream offers besides binding.
pub(super) fn session_features(cx: &Context, domain: Option<&Domain>) -> Vec<Element> {
    let idle = cx.settings().keepalive.as_secs().to_string();
    let mut features = vec![
        Element::new("session", ns::SESSION).with_child(Element::new("optional", ns::SESSION)),
        Element::new("sm", ns::SM),
        Element::new("csi", CSI),
        limits(cx.settings().limits).with_text_child("idle-seconds", ns::LIMITS, idle),
    ];
    features.extend(
        domain
            .into_iter()
            .flat_map(|it| cx.stream_features(it.name().as_str())),
    );
    features
}

pub(super) fn login_element(
    cx: &mut Context,
    id: LinkId,
    element: Element,
) -> Result<(), StreamError> {
    let Some(login) = login(cx, id) else {
        return Ok(());
    };
    match (element.ns(), element.name(), login.identity()) {
        _ if login.is_component => return component::handshake(cx, id, &element),
        (ns::TLS, "starttls", _) => start_tls(cx, id),
        (ns::SASL | ns::SASL2, _, None) => return sasl::sasl(cx, id, element),
        (ns::SM, "resume", Some(identity)) => {
            cx.spawn(async move |cx| {
                let resumed = bind::resume(cx, id, &identity.account, &element, |_, it| it).await;
                resumed.unwrap_or_else(|failed| cx.links().send(id, &failed));
            });
        }
        (ns::SM, "enable" | "resume", _) => {
            cx.links()
                .send(id, &failed(stanza::Condition::UnexpectedRequest));
            bind::count_refusal(cx, id);
        }
        _ if !login.is_private => return Err(tls_required()),
        _ => return Err(Condition::UnsupportedStanzaType.into()),
    }
    Ok(())
}

/// Nothing is routed from here: the only stanzas before a session are those that make one.
pub(super) fn login_stanza(
    cx: &mut Context,
    id: LinkId,
    element: Element,
) -> Result<(), StreamError> {
    let (takes_invitations, Some(login)) = (invitations::are_allowed(cx), login(cx, id)) else {
        return Ok(());
    };
    let request = Iq::try_from(element).ok().filter(Iq::is_request);
    let mut iq = request.ok_or(Condition::NotAuthorized)?;
    iq.set_sender(None);
    let domain = login.domain.clone().ok_or(Condition::NotAuthorized)?;
    let is_for_us = iq.recipient().is_none_or(|to| to == domain.name());
    let asked = iq.payload().map(|payload| (payload.name(), payload.ns()));
    match (&login.stage, asked) {
        (Stage::Authenticated(identity), Some(("bind", ns::BIND))) if iq.kind() == IqKind::Set => {
            let identity = identity.clone();
            cx.spawn(async move |cx| bind::bind(cx, id, identity, iq).await);
            Ok(())
        }
        (Stage::Unknown, Some(("query", ns::LEGACY_AUTH))) if is_for_us => {
            legacy::legacy_auth(cx, id, domain, iq)
        }
        (Stage::Unknown, Some(("query", REGISTER))) if is_for_us => {
            register::sign_up(cx, id, domain, iq)
        }
        (Stage::Unknown, Some(("preauth", invitations::NS_TOKEN)))
            if is_for_us && takes_invitations =>
        {
            register::present_invitation(cx, id, domain, iq)
        }
        _ => Err(Condition::NotAuthorized.into()),
    }
}

fn start_tls(cx: &mut Context, id: LinkId) {
    let login = login(cx, id);
    let is_allowed =
        |login: &&mut Login| login.can_start_tls && matches!(login.stage, Stage::Unknown);
    let Some(login) = login.filter(is_allowed) else {
        cx.links().send(id, &Element::new("failure", ns::TLS));
        return cx.links().close(id, None);
    };
    login.can_start_tls = false;
    let mut tls = TlsAccept::default();
    if let Some(domain) = login.domain.take() {
        if let Ok(name) = idna::domain_to_ascii(domain.name().as_str()) {
            tls = tls.with_domain(name);
        }
        tls = tls.with_certificate_request(domain.offers("EXTERNAL"));
    }
    cx.links().send(id, &Element::new("proceed", ns::TLS));
    cx.links().restart_stream(id);
    let upgrade = Upgrade::new(Some(TlsRole::Accept(tls)), Carrier::Stream);
    cx.links().upgrade(id, upgrade);
}

const MAX_LANG_BYTES: usize = 35;
