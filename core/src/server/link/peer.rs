//! A stream that another server opened: TLS, certificates (XEP-0178), and whose stanzas it may carry.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::Role;
use super::login::{limits, tls_required};
use crate::net::{
    Carrier, LinkId, Output, Security, TlsAccept, TlsRole, Transport, Upgrade, ascii_host,
};
use crate::server::federation::{Pair, domain};
use crate::server::hub::Hub;
use crate::server::{Event, Federation, PeerLink, Proof};
use crate::stream::{Condition, Frame, Header, StreamError, ns, sasl_data};
use crate::xml::{Element, Limits};
use crate::{Address, BareAddress, Stanza, sasl};

pub(in crate::server) struct Peer {
    pub(super) is_upgrading: bool,
    pub(super) security: Security,
    pub(super) stream_id: String,
    /// The domains that it has proved to be.
    pub(super) proved: BTreeSet<BareAddress>,
    /// The dialback claims that are being checked.
    pub(super) claims: Vec<Pair>,
    /// The time under which it is among the incoming links.
    listed: Option<Instant>,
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
            is_upgrading: upgrade.is_some(),
            security: Security::default(),
            stream_id: String::new(),
            proved: BTreeSet::new(),
            claims: Vec::new(),
            listed: None,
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

impl Hub {
    pub(super) fn peer(&mut self, id: LinkId) -> Option<&mut Peer> {
        match &mut self.links.get_mut(&id)?.role {
            Role::Peer(peer) => Some(peer),
            _ => None,
        }
    }

    pub(super) fn has_dialback(&self) -> bool {
        (self.config.federation.as_ref()).is_some_and(|it| it.has_dialback)
    }

    pub(super) fn peer_frame(&mut self, id: LinkId, frame: Frame) -> Result<(), StreamError> {
        let element = match frame {
            Frame::Stanza(stanza) => return self.peer_stanza(id, stanza),
            Frame::Header(header) => return self.open_peer(id, &header),
            Frame::End(_) | Frame::Error(_) => {
                self.close_link(id, None);
                return Ok(());
            }
            Frame::Element(element) => element,
        };
        let is_private = self.peer(id).is_some_and(|peer| peer.is_private());
        match (element.ns(), element.name()) {
            (ns::TLS, "starttls") => self.start_peer_tls(id),
            (ns::DIALBACK, _) => return self.dialback(id, &element),
            _ if !is_private => return Err(tls_required()),
            (ns::SASL, _) => return self.peer_sasl(id, &element),
            _ => return Err(Condition::UnsupportedStanzaType.into()),
        }
        Ok(())
    }

    /// Lets the stream carry stanzas from `pair.remote`.
    pub(super) fn admit_peer(&mut self, id: LinkId, pair: Pair, proof: Proof) {
        let Some(peer) = self.peer(id) else {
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
        self.events.push(Event::PeerConnected(link));
        if !self.logins.remove(&id) {
            return;
        }
        self.large_logins.remove(&id);
        self.make_room_for_peer();
        self.list_peer(id, Some(self.now));
        if let Some(link) = self.links.get_mut(&id) {
            link.channel.set_limits(with_headroom(self.config.limits));
            link.heard = self.now;
            self.timers.cancel(link.timer);
        }
        self.watch_peer(id);
    }

    /// Dismisses the link that has been silent longest, if there are too many. Reading does not
    /// keep the list up to date, so that is done here, as far as needed.
    fn make_room_for_peer(&mut self) {
        let max_links = self.config.federation.as_ref().map_or(0, |it| it.max_links);
        while self.peers.incoming.len() >= max_links
            && let Some((listed, id)) = self.peers.incoming.pop_first()
        {
            match self.links.get(&id).map(|link| link.heard) {
                Some(heard) if heard > listed => self.list_peer(id, Some(heard)),
                _ => self.dismiss(id),
            }
        }
    }

    /// Moves the link in the list of incoming ones or, with `None`, takes it off.
    pub(super) fn list_peer(&mut self, id: LinkId, heard: Option<Instant>) {
        let Some(peer) = self.peer(id) else {
            return;
        };
        if let Some(listed) = std::mem::replace(&mut peer.listed, heard) {
            self.peers.incoming.remove(&(listed, id));
        }
        self.peers.incoming.extend(heard.map(|heard| (heard, id)));
    }

    fn open_peer(&mut self, id: LinkId, header: &Header) -> Result<(), StreamError> {
        let called = header.to.as_deref().and_then(domain);
        let called = called.filter(|to| self.is_ours(to.as_str()));
        let from = header.from.as_deref().map(domain);
        let stream_id = self.rng.token();
        let answer = Header {
            from: called.as_ref().map(ToString::to_string),
            to: from.iter().flatten().next().map(ToString::to_string),
            id: Some(stream_id.clone()),
            lang: Some("en".to_owned()),
            ..Header::current()
        };
        self.send_header(id, &answer);

        let called = called.ok_or(Condition::HostUnknown)?;
        if header.major_version() == 0 {
            return Err(Condition::UnsupportedVersion.into());
        }
        let from = (from.map(|from| from.ok_or(Condition::InvalidFrom))).transpose()?;
        if from.as_ref().is_some_and(|it| !self.federates_with(it)) {
            let error = StreamError::new(Condition::PolicyViolation);
            return Err(error.with_text("this server does not talk to that domain"));
        }
        let Some(peer) = self.peer(id) else {
            return Ok(());
        };
        if !peer.proved.is_empty() && from.iter().any(|from| !peer.proved.contains(from)) {
            return Err(Condition::InvalidFrom.into());
        }
        peer.certified = from.filter(|from| certifies(&peer.security, from));
        (peer.called, peer.stream_id) = (Some(called), stream_id);
        self.send_peer_features(id)
    }

    fn send_peer_features(&mut self, id: LinkId) -> Result<(), StreamError> {
        let (has_dialback, stanza_limits) = (self.has_dialback(), self.config.limits);
        let Some(peer) = self.peer(id) else {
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
            self.report_failure(id, sasl::Condition::NotAuthorized);
            let text = "a trusted certificate for the domain in 'from' is required";
            return Err(StreamError::new(Condition::NotAuthorized).with_text(text));
        }
        if has_dialback && peer.is_private() && peer.is_fresh() {
            let errors = Element::new("errors", DIALBACK_FEATURE);
            features.push_child(Element::new("dialback", DIALBACK_FEATURE).with_child(errors));
        }
        self.send(id, &features);
        Ok(())
    }

    fn start_peer_tls(&mut self, id: LinkId) {
        let peer = self.peer(id);
        let Some(peer) = peer.filter(|peer| peer.is_fresh() && !peer.security.is_encrypted())
        else {
            self.send(id, &Element::new("failure", ns::TLS));
            return self.close_link(id, None);
        };
        peer.is_upgrading = true;
        let called = peer.called.take().and_then(|it| ascii_host(it.as_str()));
        let tls = called
            .into_iter()
            .fold(TlsAccept::default(), TlsAccept::with_domain);
        self.send(id, &Element::new("proceed", ns::TLS));
        self.restart_stream(id);
        self.outbox.push(Output::Upgrade(id, accept_tls(tls)));
    }

    fn peer_sasl(&mut self, id: LinkId, element: &Element) -> Result<(), StreamError> {
        let attempts = self.config.max_login_attempts;
        let Some(peer) = self.peer(id).filter(|peer| peer.is_fresh()) else {
            return Err(Condition::UnsupportedStanzaType.into());
        };
        match external(peer, element) {
            Ok(None) => self.send(id, &Element::new("challenge", ns::SASL)),
            Ok(Some(pair)) => {
                self.send(id, &Element::new("success", ns::SASL));
                self.restart_stream(id);
                self.admit_peer(id, pair, Proof::Certificate);
            }
            Err(condition) => {
                peer.failures += 1;
                let is_last = peer.failures >= attempts;
                let reason = Element::new(condition.name(), ns::SASL);
                self.send(id, &Element::new("failure", ns::SASL).with_child(reason));
                self.report_failure(id, condition);
                if is_last {
                    return Err(Condition::PolicyViolation.into());
                }
            }
        }
        Ok(())
    }

    /// RFC 6120, sections 8.1.1.2 and 8.1.2.2.
    fn peer_stanza(&mut self, id: LinkId, element: Element) -> Result<(), StreamError> {
        let peer = self.peer(id).filter(|peer| !peer.proved.is_empty());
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
        if !self.is_ours(local.as_str()) {
            return Err(Condition::HostUnknown.into());
        }
        let pair = Pair { local, remote };
        match stanza {
            Ok(Stanza::Iq(iq)) if self.take_confirmation(&pair, &iq) => {}
            Ok(mut stanza) => {
                // As they were verified, not as they were spelled.
                stanza.set_sender(stanza.sender().cloned());
                stanza.set_recipient(stanza.recipient().cloned());
                if self.screen(&mut stanza) {
                    self.route(stanza);
                }
            }
            // Servers differ on what an address is, and one user's slip must not cut off the rest.
            Err(invalid) => match invalid.bounce() {
                Some(bounce) if bounce.sender().is_some() => self.route(bounce),
                Some(bounce) => self.route(bounce.with_sender(pair.local)),
                None => tracing::debug!(remote = %pair.remote, %invalid, "dropping a stanza"),
            },
        }
        Ok(())
    }

    /// Closes a link that has gone silent. It gets longer than ours, so that its owner, who knows
    /// that nothing is on its way, is the first to close.
    fn watch_peer(&mut self, id: LinkId) {
        let (Some(link), Some(federation)) = (self.links.get_mut(&id), &self.config.federation)
        else {
            return;
        };
        if link.is_paused() {
            link.heard = self.now;
        }
        match link.heard + federation.idle_timeout * 2 {
            idle_at if idle_at <= self.now => self.dismiss(id),
            idle_at => link.timer = self.timers.set(idle_at, move |hub| hub.watch_peer(id)),
        }
    }

    /// Ends our half of the stream, and still takes what is on its way (RFC 6120, section 4.4).
    fn dismiss(&mut self, id: LinkId) {
        self.list_peer(id, None);
        if let Some(link) = self.links.get_mut(&id) {
            link.channel.end(&mut self.outbox);
            self.timers.cancel(link.timer);
            let close = move |hub: &mut Self| hub.close_link(id, None);
            link.timer = self.timers.set(self.now + CLOSE_TIMEOUT, close);
        }
    }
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
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
