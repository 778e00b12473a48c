//! A SOCKS5 proxy for files (XEP-0065). It joins two streams that came to it, and never dials out.

use std::collections::HashMap;

use super::link::WebId;
use super::router::{Context, Parts as _, web};
use super::{Declaration, Module, Request};
use crate::net::socks::{self, Heard};
use crate::net::{Incoming, LinkId, WebCommand};
use crate::stanza::{AddressError, Condition, Read as _, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress};

/// Carries files between two clients that cannot reach each other (XEP-0065). Add it with
/// [`Config::with_proxy`](crate::server::Config::with_proxy), and listen for
/// [`Service::Proxy`](crate::net::Service::Proxy).
///
/// Only the server's own users can start a transfer.
#[derive(Clone, Debug)]
pub struct Proxy {
    name: BareAddress,
    host: String,
    port: u16,
}

/// The streams that wait to be joined, by the hash that they gave.
#[derive(Default)]
struct Waiting(HashMap<Vec<u8>, Vec<WebId>>);

impl Proxy {
    /// The service `name`, which tells clients to connect to `host` and `port`.
    pub fn new(
        name: impl AsRef<str>,
        host: impl Into<String>,
        port: u16,
    ) -> Result<Self, AddressError> {
        Ok(Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            host: host.into(),
            port,
        })
    }

    /// The service's domain.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }
}

impl Module for Proxy {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_domain(NS).advertise(NS);
    }

    fn started(&self, cx: &mut Context) {
        cx.state_mut::<Waiting>();
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Result<(), StanzaError> {
        let (from, query) = (
            request.sender(),
            request
                .iq()
                .child("query", NS)
                .ok_or(Condition::BadRequest)?,
        );
        if cx.domain(from.domain()).is_none() || cx.is_anonymous(from.bare_str()) {
            return Err(Condition::Forbidden.into());
        }
        if !request.is_set() {
            let host = Element::new("streamhost", NS)
                .with_attr("jid", &self.name)
                .with_attr("host", &self.host);
            request.answer(
                cx,
                Element::new("query", NS).with_child(host.with_attr("port", self.port.to_string())),
            );
            return Ok(());
        }
        let target = query
            .child_text("activate", NS)
            .and_then(|it| Address::new(it.trim()).ok());
        let target = target.ok_or(Condition::BadRequest)?;
        let id: String = query.required("sid")?;
        let hash = socks::stream_name(&id, from, &target).into_bytes();
        let waiting = &mut cx.state_mut::<Waiting>().0;
        let [one, other] = waiting.get(&hash).ok_or(Condition::ItemNotFound)?[..]
            .try_into()
            .or(Err(Condition::NotAllowed))?;
        waiting.remove(&hash);
        for (from, to) in [(one, other), (other, one)] {
            cx.later(async move |cx| carry(cx, from, to).await);
        }
        Ok(())
    }
}

pub(super) fn accept(cx: &mut Context, incoming: Incoming) -> Option<LinkId> {
    cx.state::<Waiting>()?;
    let (link, stream) = cx.links().accept_raw(incoming)?;
    cx.later(async move |cx| {
        let Some(hash) = greet(cx, stream).await else {
            return cx.links().abort(stream);
        };
        cx.sleep(cx.settings().login_timeout).await;
        let waiting = &mut cx.state_mut::<Waiting>().0;
        if let Some(streams) = waiting.get_mut(&hash) {
            streams.retain(|other| *other != stream);
            if streams.is_empty() {
                waiting.remove(&hash);
            }
        }
    });
    Some(link)
}

/// Answers the two requests of SOCKS5 (RFC 1928), and returns the hash under which it then waits.
async fn greet(cx: &mut Context, stream: WebId) -> Option<Vec<u8>> {
    let mut host = socks::Host::default();
    loop {
        let piece = web::read(cx, stream).await.filter(|it| !it.is_empty())?;
        let mut unread = &piece[..];
        while !unread.is_empty() {
            let (answer, outcome) = match host.read(&mut unread) {
                Heard::TooLittle => continue,
                Heard::Greeting(answer) => (answer.into(), None),
                Heard::Request(hash) if unread.is_empty() && enlist(cx, &hash, stream) => {
                    (socks::grant(&hash), Some(Some(hash)))
                }
                Heard::Request(_) => (socks::REFUSAL.into(), Some(None)),
                Heard::Nonsense([]) => return None,
                Heard::Nonsense(answer) => (answer.into(), Some(None)),
            };
            cx.links().answer(stream, WebCommand::Body(answer));
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
    }
}

/// Says whether there was room for another stream under `hash`.
fn enlist(cx: &mut Context, hash: &[u8], stream: WebId) -> bool {
    let waiting = &mut cx.state_mut::<Waiting>().0;
    let has_room = waiting.len() < MAX_WAITING && waiting.get(hash).is_none_or(|it| it.len() < 2);
    if has_room {
        waiting.entry(hash.into()).or_default().push(stream);
    }
    has_room
}

/// When one side ends, the other gets all that it had sent, and is then closed too.
async fn carry(cx: &mut Context, from: WebId, to: WebId) {
    while let Some(piece) = web::read(cx, from).await.filter(|it| !it.is_empty())
        && web::until_writable(cx, to).await
    {
        cx.links().answer(to, WebCommand::Body(piece));
        cx.links().keep_open(from);
    }
    [from, to]
        .into_iter()
        .for_each(|stream| cx.links().abort(stream));
}

const NS: &str = "http://jabber.org/protocol/bytestreams";
const MAX_WAITING: usize = 10_000;
