//! Opening a stream by itself, with no Jingle around it.

use super::dialing::{Host, dial_any};
use super::hosting::Hosting;
use super::{Error, Method, NS_IN_BAND, NS_SOCKS5 as NS, Parties, Route, Stream, in_band};
use crate::dispatch::{self, Operation, Session};
use crate::net::socks;
use crate::stanza::{Address, Condition, Iq, Read};
use crate::xml::Element;

/// Opens a stream to a device: over SOCKS5 or, if no connection can be made, in-band.
#[derive(Clone, Debug)]
pub struct Open {
    peer: Address,
    id: Option<String>,
    method: Option<Method>,
}

impl Open {
    /// To this full address.
    pub fn new(peer: impl Into<Address>) -> Self {
        Self {
            peer: peer.into(),
            id: None,
            method: None,
        }
    }

    /// Sets the id by which the other side knows what the stream is for. The default is random.
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Tries only this method.
    pub fn with_method(mut self, method: Method) -> Self {
        self.method = Some(method);
        self
    }

    pub(in crate::ext) async fn open(
        self,
        session: &mut Session,
    ) -> Result<(Stream, Route), Error> {
        let mut parties = session.with(|cx| Parties::with(cx, self.peer));
        parties.id = self.id.unwrap_or(parties.id);
        if self.method != Some(Method::InBand) {
            match open_socks5(session, &parties).await {
                Err(Error::Unreachable) if self.method.is_none() => {}
                outcome => return outcome,
            }
        }
        let stream = in_band::open(session, &parties, in_band::BLOCK_SIZE).await;
        Ok((stream.map_err(declined)?, Route::InBand))
    }
}

impl Operation for Open {
    type Output = Stream;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Stream, Error> {
        Ok(self.open(session).await?.0)
    }
}

async fn open_socks5(session: &mut Session, parties: &Parties) -> Result<(Stream, Route), Error> {
    let mut hosting = Hosting::open(session, parties).await?;
    if hosting.hosts().is_empty() {
        return Err(Error::Unreachable);
    }
    let query = Element::new("query", NS)
        .with_attr("sid", &parties.id)
        .with_attr("mode", "tcp")
        .with_children(hosting.hosts().iter().map(|it| it.write("streamhost", NS)));
    let request = session.request(Iq::new_set(query).with_recipient(&parties.peer));
    let reply = match hosting.during(request).await.map_err(declined) {
        Err(Error::Session(dispatch::Error::Refused(_))) => return Err(Error::Unreachable),
        reply => reply?,
    };
    let used = (reply.element().required_child("query", NS))
        .and_then(|it| {
            it.required_child("streamhost-used", NS)?
                .required::<Address>("jid")
        })
        .map_err(dispatch::Error::from)?;
    let host = hosting
        .hosts()
        .iter()
        .find(|it| it.address == used)
        .cloned();
    let stream = hosting.take(&host.ok_or(Error::Unreachable)?).await;
    stream.ok_or(Error::Unreachable)
}

fn declined(error: dispatch::Error) -> Error {
    match error.condition() {
        Some(Condition::NotAcceptable | Condition::Forbidden) => Error::Declined,
        _ => error.into(),
    }
}

/// A device's request to open a stream.
#[derive(Clone, Debug)]
pub struct Offer {
    pub(super) parties: Parties,
    pub(super) request: Iq,
}

impl Offer {
    /// The device.
    pub fn sender(&self) -> &Address {
        &self.parties.peer
    }

    /// The stream's id.
    pub fn id(&self) -> &str {
        &self.parties.id
    }

    /// How it would be carried.
    pub fn method(&self) -> Method {
        match self.request.child("open", NS_IN_BAND) {
            Some(_) => Method::InBand,
            None => Method::Socks5,
        }
    }

    pub(super) fn new(parties: Parties, request: &Iq) -> Self {
        let request = request.clone();
        Self { parties, request }
    }

    pub(in crate::ext) async fn accept(
        &self,
        session: &mut Session,
    ) -> Result<(Stream, Route), Error> {
        let session = &mut session.acting_as(Some(&self.parties.own));
        let Some(query) = self.request.child("query", NS) else {
            return Ok((in_band::accept(session, self)?, Route::InBand));
        };
        let Parties { own, peer, id } = &self.parties;
        let is_tcp = query.attr("mode").is_none_or(|it| it == "tcp");
        let hosts = query.children_named("streamhost", NS).filter(|_| is_tcp);
        let hosts: Vec<_> = hosts.filter_map(Host::read).collect();
        let name = socks::stream_name(id, peer, own);
        let name = query.attr("dstaddr").unwrap_or(&name);
        let Some((index, stream)) = dial_any(session, peer, &hosts, name).await else {
            session.send(self.request.error_reply(Condition::ItemNotFound));
            return Err(Error::Unreachable);
        };
        let used = &hosts[index].address;
        let answer = Element::new("query", NS)
            .with_attr("sid", id)
            .with_child(Element::new("streamhost-used", NS).with_attr("jid", used));
        session.send(self.request.result().with_child(answer));
        Ok((
            stream,
            if used == peer {
                Route::Direct
            } else {
                Route::Proxy
            },
        ))
    }
}

/// Takes a stream that was offered.
///
/// Through a proxy, what is written before the other side has joined the two ends may be lost. So
/// let that side write first.
#[derive(Clone, Debug)]
pub struct Accept(Offer);

impl Accept {
    /// Takes `offer`.
    pub fn new(offer: &Offer) -> Self {
        Self(offer.clone())
    }
}

impl Operation for Accept {
    type Output = Stream;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Stream, Error> {
        Ok(self.0.accept(session).await?.0)
    }
}

/// Refuses a stream that was offered.
#[derive(Clone, Debug)]
pub struct Decline(Offer);

impl Decline {
    /// Refuses `offer`.
    pub fn new(offer: &Offer) -> Self {
        Self(offer.clone())
    }
}

impl Operation for Decline {
    type Output = ();
    type Error = dispatch::Error;

    async fn run(self, session: &mut Session) -> Result<(), dispatch::Error> {
        let refusal = self.0.request.error_reply(Condition::NotAcceptable);
        Ok(session.send(refusal).await?)
    }
}
