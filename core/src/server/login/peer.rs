//! A stream that another server opened: TLS, certificates (XEP-0178), and whose stanzas it may carry.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::{dialback, limits, peer, report_failure, tls_required};
use crate::net::{Carrier, LinkId, Security, TlsAccept, TlsRole, Transport, Upgrade, ascii_host};
use crate::server::federation::{Pair, domain};
use crate::server::router::{Context, Parts as _, route};
use crate::server::{Event, Federation, PeerLink, Proof};
use crate::stream::{Condition, Header, StreamError, ns, sasl_data};
use crate::xml::{Element, Limits};
use crate::{Address, BareAddress, Stanza, sasl};

pub(super) struct Peer {
    pub(super) security: Security,
    pub(super) stream_id: String,
    /// The domains that it has proved to be.
    pub(super) proved: BTreeSet<BareAddress>,
    /// The dialback claims that are being checked.
    pub(super) claims: Vec<Pair>,
    allows_plaintext: bool,
    /// The domain of ours that the header named.
    called: Option<BareAddress>,
    /// The domain that the header is from, if the certificate bears that out.
    certified: Option<BareAddress>,
    is_challenged: bool,
    failures: u32,
}

impl Peer {
    /// Also returns what has to be put on the connection first.
    pub(super) fn new(federation: &Federation, transport: Transport) -> (Self, Option<Upgrade>) {
        let upgrade = (transport.begins_with_tls()).then(|| accept_tls(TlsAccept::default()));
        let peer = Self {
            security: Security::default(),
            stream_id: String::new(),
            proved: BTreeSet::new(),
            claims: Vec::new(),
            allows_plaintext: federation.allows_plaintext,
            called: None,
            certified: None,
            is_challenged: false,
            failures: 0,
        };
        (peer, upgrade)
    }

    /// Whether it has TLS, or need not.
    pub(super) fn is_private(&self) -> bool {
        self.security.is_encrypted() || self.allows_plaintext
    }

    /// Whether the stream may still restart: nothing of it must outlive that.
    fn is_fresh(&self) -> bool {
        self.proved.is_empty() && self.claims.is_empty()
    }
}

pub(super) fn has_dialback(cx: &Context) -> bool {
    (cx.settings().federation.as_ref()).is_some_and(|it| it.has_dialback)
}

pub(super) fn peer_element(
    cx: &mut Context,
    id: LinkId,
    element: &Element,
) -> Result<(), StreamError> {
    let is_private = peer(cx, id).is_some_and(|peer| peer.is_private());
    match (element.ns(), element.name()) {
        (ns::TLS, "starttls") => start_peer_tls(cx, id),
        (ns::DIALBACK, _) => return dialback::handle(cx, id, element),
        _ if !is_private => return Err(tls_required()),
        (ns::SASL, _) => return peer_sasl(cx, id, element),
        _ => return Err(Condition::UnsupportedStanzaType.into()),
    }
    Ok(())
}

/// Lets the stream carry stanzas from `pair.remote`.
pub(super) fn admit_peer(cx: &mut Context, id: LinkId, pair: Pair, proof: Proof) {
    let Some(peer) = peer(cx, id) else {
        return;
    };
    peer.proved.insert(pair.remote.clone());
    let link = PeerLink {
        local: pair.local,
        remote: pair.remote,
        proof,
        is_incoming: true,
        is_encrypted: peer.security.is_encrypted(),
    };
    cx.rt().events.push(Event::PeerConnected(link));
    let limits = with_headroom(cx.settings().limits);
    cx.links().admit_peer(id, limits);
}

pub(super) fn open_peer(cx: &mut Context, id: LinkId, header: &Header) -> Result<(), StreamError> {
    let called = header.to.as_deref().and_then(domain);
    let called = called.filter(|to| cx.router().rt().is_ours(to.as_str()));
    let from = header.from.as_deref().map(domain);
    let stream_id = cx.rng().token();
    let answer = Header {
        from: called.as_ref().map(ToString::to_string),
        to: from.iter().flatten().next().map(ToString::to_string),
        id: Some(stream_id.clone()),
        lang: Some("en".to_owned()),
        ..Header::current()
    };
    cx.links().send_header(id, &answer);

    let called = called.ok_or(Condition::HostUnknown)?;
    if header.major_version() == 0 {
        return Err(Condition::UnsupportedVersion.into());
    }
    let from = (from.map(|from| from.ok_or(Condition::InvalidFrom))).transpose()?;
    if from
        .as_ref()
        .is_some_and(|it| !cx.router().rt().federates_with(it))
    {
        let error = StreamError::new(Condition::PolicyViolation);
        return Err(error.with_text("this server does not talk to that domain"));
    }
    let Some(peer) = peer(cx, id) else {
        return Ok(());
    };
    if !peer.proved.is_empty() && from.iter().any(|from| !peer.proved.contains(from)) {
        return Err(Condition::InvalidFrom.into());
    }
    peer.certified = from.filter(|from| certifies(&peer.security, from));
    (peer.called, peer.stream_id) = (Some(called), stream_id);
    send_peer_features(cx, id)
}

fn send_peer_features(cx: &mut Context, id: LinkId) -> Result<(), StreamError> {
    let (has_dialback, stanza_limits) = (has_dialback(cx), cx.settings().limits);
    let Some(peer) = peer(cx, id) else {
        return Ok(());
    };
    let mut features = Element::new("features", ns::STREAMS);
    if !peer.security.is_encrypted() {
        let is_optional = peer.is_private() && has_dialback;
        let required = (!is_optional).then(|| Element::new("required", ns::TLS));
        features.push_child(Element::new("starttls", ns::TLS).with_optional_child(required));
    } else if !peer.is_fresh() {
        features.push_child(limits(stanza_limits));
    } else if peer.certified.is_some() {
        let list = Element::new("mechanisms", ns::SASL);
        features.push_child(list.with_text_child("mechanism", ns::SASL, "EXTERNAL"));
    } else if !has_dialback {
        // To offer nothing would say that stanzas are welcome.
        report_failure(cx, id, sasl::Condition::NotAuthorized);
        let text = "a trusted certificate for the domain in 'from' is required";
        return Err(StreamError::new(Condition::NotAuthorized).with_text(text));
    }
    if has_dialback && peer.is_private() && peer.is_fresh() {
        let errors = Element::new("errors", DIALBACK_FEATURE);
        features.push_child(Element::new("dialback", DIALBACK_FEATURE).with_child(errors));
    }
    cx.links().send(id, &features);
    Ok(())
}

fn start_peer_tls(cx: &mut Context, id: LinkId) {
    let peer = peer(cx, id);
    let Some(peer) = peer.filter(|peer| peer.is_fresh() && !peer.security.is_encrypted()) else {
        cx.links().send(id, &Element::new("failure", ns::TLS));
        return cx.links().close(id, None);
    };
    let called = peer.called.take().and_then(|it| ascii_host(it.as_str()));
    let tls = called
        .into_iter()
        .fold(TlsAccept::default(), TlsAccept::with_domain);
    cx.links().send(id, &Element::new("proceed", ns::TLS));
    cx.links().restart_stream(id);
    cx.links().upgrade(id, accept_tls(tls));
}

fn peer_sasl(cx: &mut Context, id: LinkId, element: &Element) -> Result<(), StreamError> {
    let attempts = cx.settings().max_login_attempts;
    let Some(peer) = peer(cx, id).filter(|peer| peer.is_fresh()) else {
        return Err(Condition::UnsupportedStanzaType.into());
    };
    match external(peer, element) {
        Ok(None) => cx.links().send(id, &Element::new("challenge", ns::SASL)),
        Ok(Some(pair)) => {
            cx.links().send(id, &Element::new("success", ns::SASL));
            cx.links().restart_stream(id);
            admit_peer(cx, id, pair, Proof::Certificate);
        }
        Err(condition) => {
            peer.failures += 1;
            let is_last = peer.failures >= attempts;
            let reason = Element::new(condition.name(), ns::SASL);
            cx.links()
                .send(id, &Element::new("failure", ns::SASL).with_child(reason));
            report_failure(cx, id, condition);
            if is_last {
                return Err(Condition::PolicyViolation.into());
            }
        }
    }
    Ok(())
}

/// RFC 6120, sections 8.1.1.2 and 8.1.2.2.
pub(super) fn peer_stanza(
    cx: &mut Context,
    id: LinkId,
    element: Element,
) -> Result<(), StreamError> {
    let peer = peer(cx, id).filter(|peer| !peer.proved.is_empty());
    let proved = &peer.ok_or(Condition::NotAuthorized)?.proved;
    let stanza = Stanza::try_from(element);
    let (remote, local) = match &stanza {
        Ok(it) => [it.sender(), it.recipient()].map(|it| it.map(Address::to_domain)),
        Err(it) => ["from", "to"].map(|name| domain_part(it.element().attr(name)?)),
    }
    .into();
    let (remote, local) = remote.zip(local).ok_or(Condition::ImproperAddressing)?;
    if !proved.contains(&remote) {
        return Err(Condition::InvalidFrom.into());
    }
    if !cx.router().rt().is_ours(local.as_str()) {
        return Err(Condition::HostUnknown.into());
    }
    let (pair, (peers, rt)) = (Pair { local, remote }, cx.peers());
    match stanza {
        Ok(Stanza::Iq(iq)) if peers.take_confirmation(rt, &pair, &iq) => {}
        Ok(mut stanza) => {
            // As they were verified, not as they were spelled.
            stanza.set_sender(stanza.sender().cloned());
            stanza.set_recipient(stanza.recipient().cloned());
            route::receive(cx, None, stanza);
        }
        // Servers differ on what an address is, and one user's slip must not cut off the rest.
        Err(invalid) => match invalid.bounce() {
            Some(bounce) if bounce.sender().is_some() => cx.route(bounce),
            Some(bounce) => cx.route(bounce.with_sender(pair.local)),
            None => tracing::debug!(remote = %pair.remote, %invalid, "dropping a stanza"),
        },
    }
    Ok(())
}

/// A server adds a sender and declarations to what its user wrote. A user who stays just within
/// limits like ours must not end the stream of all the others.
fn with_headroom(limits: Limits) -> Limits {
    limits
        .with_attributes(2 * limits.attributes() + 2)
        .with_nodes(2 * limits.nodes())
}

fn accept_tls(tls: TlsAccept) -> Upgrade {
    let tls = tls.with_alpn("xmpp-server").with_certificate_request(true);
    Upgrade::new(Some(TlsRole::Accept(tls)), Carrier::Stream)
}

/// One step of SASL EXTERNAL. `None` asks for the response that did not come with `<auth/>`.
fn external(peer: &mut Peer, element: &Element) -> Result<Option<Pair>, sasl::Condition> {
    let was_challenged = std::mem::take(&mut peer.is_challenged);
    match element.name() {
        "auth" if element.attr("mechanism") == Some("EXTERNAL") => {}
        "auth" => return Err(sasl::Condition::InvalidMechanism),
        "response" if was_challenged => {}
        "abort" => return Err(sasl::Condition::Aborted),
        _ => return Err(sasl::Condition::MalformedRequest),
    }
    let domains = peer.called.clone().zip(peer.certified.clone());
    let (local, remote) = domains.ok_or(sasl::Condition::InvalidMechanism)?;
    let authzid = sasl_data::decode(&element.text())?;
    if authzid.is_none() && !was_challenged {
        peer.is_challenged = true;
        return Ok(None);
    }
    let authzid = authzid.unwrap_or_default();
    let wanted = str::from_utf8(&authzid).ok().and_then(domain);
    match authzid.is_empty() || wanted.as_ref() == Some(&remote) {
        true => Ok(Some(Pair { local, remote })),
        false => Err(sasl::Condition::InvalidAuthzid),
    }
}

/// Whether the peer's certificate names `domain`. A wildcard stands for one whole label, the
/// leftmost (RFC 6125, section 6.4.3).
fn certifies(security: &Security, domain: &BareAddress) -> bool {
    let Some(domain) = ascii_host(domain.as_str()) else {
        return false;
    };
    let parent = domain.split_once('.').map(|(_, parent)| parent);
    let parent = parent.filter(|it| it.contains('.') && domain.parse::<IpAddr>().is_err());
    (security.peer_identities()).any(|name| match name.strip_prefix("*.") {
        Some(name) => parent.is_some_and(|parent| parent.eq_ignore_ascii_case(name)),
        None => ascii_host(name).is_some_and(|name| name == domain),
    })
}

/// The domain of an address whose other parts may be invalid.
fn domain_part(address: &str) -> Option<BareAddress> {
    let bare = address.split_once('/').map_or(address, |(bare, _)| bare);
    domain(bare.split_once('@').map_or(bare, |(_, domain)| domain))
}

const DIALBACK_FEATURE: &str = "urn:xmpp:features:dialback";
