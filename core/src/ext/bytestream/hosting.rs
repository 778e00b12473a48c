//! The hosts that we offer: a port of our own, and our server's proxy.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::task::{self, Poll};
use std::time::Duration;

use super::dialing::{Host, dial, may_dial};
use super::{Bytestreams, NS_SOCKS5 as NS, Parties, Route, Stream, settings};
use crate::dispatch::sockets::Listener;
use crate::dispatch::{Error, Session};
use crate::ext::disco::FindService;
use crate::net::socks::{self, Heard};
use crate::stanza::Iq;
use crate::xml::Element;

/// What we offer for one stream. Its port is open until this is dropped.
pub(in crate::ext) struct Hosting {
    parties: Parties,
    hosts: Vec<Host>,
    session: Session,
    listener: Option<Listener>,
    greetings: Vec<Greeting>,
    /// With the address of ours that each came to.
    granted: Vec<(Stream, IpAddr)>,
}

type Greeting = Pin<Box<dyn Future<Output = Option<(Stream, IpAddr)>> + Send>>;

impl Hosting {
    pub(in crate::ext) async fn open(
        session: &mut Session,
        parties: &Parties,
    ) -> Result<Self, Error> {
        let (settings, proxy) = (settings(session)?, own_proxy(session).await);
        let listener = match settings.is_direct {
            true => session.listen(settings.listen_address(&parties.peer)).await,
            false => None,
        };
        let own = listener.iter().flat_map(Listener::addresses);
        let public = own.clone().take(1).flat_map(|first| {
            (settings.public_addresses.iter()).map(|it| (*it, first.port()).into())
        });
        let usable = own
            .copied()
            .filter(|it| may_dial(it.ip(), settings.is_local(&parties.peer)));
        let direct = usable.take(MAX_DIRECT).chain(public).map(|it| Host {
            address: parties.own.clone(),
            host: it.ip().to_string(),
            port: it.port(),
        });
        Ok(Self {
            parties: parties.clone(),
            hosts: direct.chain(proxy).collect(),
            session: session.duplicate(),
            listener,
            greetings: Vec::new(),
            granted: Vec::new(),
        })
    }

    /// The best first.
    pub(in crate::ext) fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    pub(in crate::ext) fn is_direct(&self, host: &Host) -> bool {
        host.address == self.parties.own
    }

    /// Answers those who connect, for as long as `future` takes.
    pub(in crate::ext) async fn during<T>(&mut self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        poll_fn(|task| {
            self.serve(task);
            future.as_mut().poll(task)
        })
        .await
    }

    /// Gives our end of the stream, once the peer has said that it is connected to `host`.
    pub(in crate::ext) async fn take(mut self, host: &Host) -> Option<(Stream, Route)> {
        if self.is_direct(host) {
            let is_there = |it: &(_, IpAddr)| host.host.parse() == Ok(it.1);
            // Behind a router, no connection comes to the address that was offered.
            let index = self.granted.iter().position(is_there).unwrap_or(0);
            let stream = self.granted.into_iter().nth(index)?.0;
            return Some((stream, Route::Direct));
        }
        let Parties { own, peer, id } = &self.parties;
        let name = socks::stream_name(id, own, peer);
        let stream = dial(&mut self.session, host, &name, true).await?;
        let query = Element::new("query", NS).with_attr("sid", id);
        let activation = Iq::new_set(query.with_text_child("activate", NS, peer));
        let answer = self
            .session
            .request(activation.with_recipient(&host.address));
        answer.await.ok().map(|_| (stream, Route::Proxy))
    }

    fn serve(&mut self, task: &mut task::Context<'_>) {
        while let Some((stream, local)) = self.listener.as_mut().and_then(|it| it.take(task)) {
            // Whoever connects and says nothing must not keep the peer out.
            if self.greetings.len() == MAX_GREETINGS {
                drop(self.greetings.remove(0));
            }
            let Parties { own, peer, id } = &self.parties;
            // Clients disagree on which of the two comes first.
            let names = [(own, peer), (peer, own)].map(|it| socks::stream_name(id, it.0, it.1));
            let mut session = self.session.duplicate();
            self.greetings.push(Box::pin(async move {
                let stream = session.timeout(PATIENCE, greet(stream, names)).await;
                Some((stream.ok()??, local))
            }));
        }
        self.greetings.retain_mut(|greeting| {
            let Poll::Ready(outcome) = greeting.as_mut().poll(task) else {
                return true;
            };
            let has_room = self.granted.len() < MAX_GREETINGS;
            self.granted.extend(outcome.filter(|_| has_room));
            false
        });
    }
}

async fn greet(mut stream: Stream, names: [String; 2]) -> Option<Stream> {
    let (mut host, mut byte) = (socks::Host::default(), [0]);
    while stream.reader.read(&mut byte).await.ok()? == 1 {
        let (answer, outcome) = match host.read(&mut &byte[..]) {
            Heard::TooLittle => continue,
            Heard::Greeting(answer) => (answer.into(), None),
            Heard::Request(name) if names.iter().any(|it| it.as_bytes() == name) => {
                (socks::grant(&name), Some(true))
            }
            Heard::Request(_) => (socks::REFUSAL.into(), Some(false)),
            Heard::Nonsense(answer) => (answer.into(), Some(false)),
        };
        stream.writer.write_all(&answer).await.ok()?;
        if let Some(is_granted) = outcome {
            return is_granted.then_some(stream);
        }
    }
    None
}

/// Our server is asked once a session.
pub(super) async fn own_proxy(session: &mut Session) -> Vec<Host> {
    if !settings(session).is_ok_and(|it| it.uses_proxy) {
        return Vec::new();
    }
    if let Ok(Some(known)) = session.with_extension(|it: &mut Bytestreams, _| it.proxy.clone()) {
        return known;
    }
    let found = (session.duplicate().timeout(PATIENCE, find_proxy(session))).await;
    let hosts = found.ok().flatten().unwrap_or_default();
    let _ = session.with_extension(|it: &mut Bytestreams, _| it.proxy = Some(hosts.clone()));
    hosts
}

async fn find_proxy(session: &mut Session) -> Option<Vec<Host>> {
    let service = session.run(FindService::identity("proxy", "bytestreams"));
    let address = service.await.ok()??.address().clone();
    let request = Iq::new_get(Element::new("query", NS)).with_recipient(address);
    let reply = session.request(request).await.ok()?;
    let hosts = reply.child("query", NS)?.children_named("streamhost", NS);
    Some(hosts.filter_map(Host::read).take(MAX_PROXIES).collect())
}

const MAX_DIRECT: usize = 8;
const MAX_PROXIES: usize = 2;
const MAX_GREETINGS: usize = 16;
const PATIENCE: Duration = Duration::from_secs(10);
