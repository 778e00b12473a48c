//! The extension: its settings, and who gets a request to open a stream.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use super::dialing::{Host, is_on_this_machine};
use super::{Event, NS_IN_BAND, NS_SOCKS5, Offer, in_band};
use crate::dispatch::{Answer, Context, Error, Extension, Promise, Session, Ticket, promise};
use crate::ext::Audience;
use crate::stanza::{
    Address, Condition, Iq, IqKind, Message, MessageKind, Presence, PresenceKind, Read, StanzaError,
};

/// Carries bytestreams, for itself and for whatever builds on them.
///
/// By default it offers and dials direct connections and proxies. A direct connection shows the other
/// side our IP address, so none is offered or dialed until the application sends or accepts.
#[derive(Debug, Default)]
pub struct Bytestreams {
    settings: Arc<Settings>,
    audience: Option<Audience>,
    expected: HashMap<Parties, Promise<Result<Offer, Error>>>,
    pub(super) in_band: HashMap<Parties, in_band::Inbound>,
    /// What our server's proxy has said in this session.
    pub(super) proxy: Option<Vec<Host>>,
}

#[derive(Clone, Debug)]
pub(in crate::ext) struct Settings {
    pub(super) is_direct: bool,
    pub(super) uses_proxy: bool,
    listen_address: Option<SocketAddr>,
    pub(super) public_addresses: Vec<IpAddr>,
    has_local_peers: bool,
}

/// Names a stream, or a session, between an address of ours and another device.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub(in crate::ext) struct Parties {
    pub(in crate::ext) own: Address,
    pub(in crate::ext) peer: Address,
    pub(in crate::ext) id: String,
}

impl Bytestreams {
    /// With the defaults. It takes no stream that nothing has agreed to.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reports the streams that these want to open, as [`Event::Offered`].
    pub fn with_offers(mut self, audience: Audience) -> Self {
        self.audience = Some(audience);
        self
    }

    /// With `false`, nobody but our own server learns our IP address: only its proxy is dialed, and
    /// no port is opened.
    pub fn with_direct(self, is_allowed: bool) -> Self {
        self.with(|it| it.is_direct = is_allowed)
    }

    /// With `false`, our server's proxy is not offered. With neither this nor
    /// [direct connections](Self::with_direct), every stream is in-band.
    pub fn with_server_proxy(self, is_used: bool) -> Self {
        self.with(|it| it.uses_proxy = is_used)
    }

    /// Where to listen while a stream is negotiated. The default is a free port on all addresses or,
    /// for a peer on this machine, on loopback. A fixed port serves one negotiation at a time.
    pub fn with_listen_address(self, address: SocketAddr) -> Self {
        self.with(|it| it.listen_address = Some(address))
    }

    /// Also offers this address, from which a router forwards our port.
    pub fn with_public_address(self, address: IpAddr) -> Self {
        self.with(|it| it.public_addresses.push(address))
    }

    /// With `true`, every peer counts as being on this machine, so that loopback and link-local
    /// addresses are offered and dialed. By default only those whose domain is `localhost` do.
    pub fn with_local_peers(self, are_local: bool) -> Self {
        self.with(|it| it.has_local_peers = are_local)
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.settings));
        self
    }

    pub(in crate::ext) fn may_use_socks5(&self) -> bool {
        self.settings.is_direct || self.settings.uses_proxy
    }

    fn take_offer(&mut self, cx: &mut Context, offer: Offer) -> Result<Answer, StanzaError> {
        let is_welcome = |audience: &Audience| audience.includes(cx, Some(offer.sender()));
        match self.expected.remove(&offer.parties) {
            Some(waiter) if !waiter.is_abandoned() => waiter.complete(Ok(offer)),
            _ if self.audience.as_ref().is_some_and(is_welcome) => {
                let own = offer.parties.own.clone();
                cx.act_as(Some(&own), |cx| cx.emit(Event::Offered(offer)));
            }
            _ => return Err(Condition::NotAcceptable.into()),
        }
        Ok(Answer::Later)
    }
}

impl Extension for Bytestreams {
    fn features(&self) -> &[&'static str] {
        match self.may_use_socks5() {
            true => &[NS_IN_BAND, NS_SOCKS5],
            false => &[NS_IN_BAND],
        }
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.proxy = None;
        self.expected.clear();
        for (_, stream) in self.in_band.drain() {
            stream.fail("the session has ended");
        }
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let is_ours = |ns| matches!(ns, NS_IN_BAND | NS_SOCKS5) && request.kind() == IqKind::Set;
        let Some(payload) = request.payload().filter(|it| is_ours(it.ns())) else {
            return Ok(Answer::Unhandled);
        };
        let id = payload.required("sid")?;
        let parties = Parties::of(cx, request.sender(), request.recipient(), id);
        match (payload.name(), payload.ns()) {
            ("open", NS_IN_BAND) | ("query", NS_SOCKS5) => {
                self.take_offer(cx, Offer::new(parties, request))
            }
            ("data", NS_IN_BAND) => self.receive_block(&parties, payload, Some(request)),
            ("close", NS_IN_BAND) => {
                let stream = self.in_band.remove(&parties);
                stream.ok_or(Condition::ItemNotFound)?.close(cx);
                Ok(Answer::Done)
            }
            _ => Err(Condition::BadRequest.into()),
        }
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let is_possible = !self.in_band.is_empty() && message.kind() != MessageKind::Error;
        let data = is_possible.then(|| message.child("data", NS_IN_BAND));
        let Some(data) = data.flatten() else {
            return Some(message);
        };
        let id = data.attr("sid").unwrap_or_default().into();
        let parties = Parties::of(cx, message.sender(), message.recipient(), id);
        if !self.in_band.contains_key(&parties) {
            return Some(message);
        }
        // A fault ends the stream, which tells the sender.
        let _ = self.receive_block(&parties, data, None);
        None
    }

    fn handle_presence(&mut self, _: &mut Context, presence: Presence) -> Option<Presence> {
        if presence.kind() == PresenceKind::Unavailable && !self.in_band.is_empty() {
            let is_gone = |it: &Parties, _: &mut _| Some(&it.peer) == presence.sender();
            for (_, stream) in self.in_band.extract_if(is_gone) {
                stream.fail("the other side has gone offline");
            }
        }
        Some(presence)
    }
}

impl Settings {
    pub(super) fn is_local(&self, peer: &Address) -> bool {
        self.has_local_peers || is_on_this_machine(peer)
    }

    pub(super) fn listen_address(&self, peer: &Address) -> SocketAddr {
        self.listen_address.unwrap_or(match self.is_local(peer) {
            true => (Ipv4Addr::LOCALHOST, 0).into(),
            false => (Ipv6Addr::UNSPECIFIED, 0).into(),
        })
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            is_direct: true,
            uses_proxy: true,
            listen_address: None,
            public_addresses: Vec::new(),
            has_local_peers: false,
        }
    }
}

impl Parties {
    /// Those of a stanza that has arrived.
    pub(in crate::ext) fn of(
        cx: &Context,
        sender: Option<&Address>,
        recipient: Option<&Address>,
        id: String,
    ) -> Self {
        Self {
            own: (cx.other_address(recipient)).unwrap_or_else(|| cx.address().clone()),
            peer: sender.map_or_else(|| cx.address().to_bare().into(), Address::clone),
            id,
        }
    }

    /// Those of something that we begin, under a new id.
    pub(in crate::ext) fn with(cx: &mut Context, peer: Address) -> Self {
        Self {
            own: cx.acting_address().unwrap_or(cx.address()).clone(),
            peer,
            id: cx.rng().token(),
        }
    }

    pub(in crate::ext) fn with_id(&self, id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            ..self.clone()
        }
    }
}

pub(in crate::ext) fn settings(session: &mut Session) -> Result<Arc<Settings>, Error> {
    session.with_extension(|it: &mut Bytestreams, _| it.settings.clone())
}

/// Has the peer's request to open this stream go to the caller, which has agreed to it.
pub(in crate::ext) fn expect(
    session: &mut Session,
    parties: Parties,
) -> Result<Ticket<Result<Offer, Error>>, Error> {
    let (waiter, offer) = promise();
    session.with_extension(|it: &mut Bytestreams, _| {
        it.expected.retain(|_, waiter| !waiter.is_abandoned());
        it.expected.insert(parties, waiter);
    })?;
    Ok(offer)
}
