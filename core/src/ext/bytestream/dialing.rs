//! Connecting to the hosts that a peer names.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use super::hosting::own_proxy;
use super::{Stream, settings};
use crate::dispatch::Session;
use crate::dispatch::sockets::Place;
use crate::net::socks::{self, NO_LOGIN, VERSION};
use crate::net::{Answer, ascii_host};
use crate::stanza::{Address, Read};
use crate::xml::{Element, ElementRef};

/// A place that speaks SOCKS5: a device itself, or a proxy.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(in crate::ext) struct Host {
    pub(in crate::ext) address: Address,
    pub(in crate::ext) host: String,
    pub(in crate::ext) port: u16,
}

impl Host {
    pub(in crate::ext) fn read(element: ElementRef<'_>) -> Option<Self> {
        Some(Self {
            address: element.required("jid").ok()?,
            host: ascii_host(element.attr("host")?)?,
            port: element.optional("port").ok()?.unwrap_or(DEFAULT_PORT),
        })
    }

    pub(in crate::ext) fn write(&self, name: &str, ns: &str) -> Element {
        Element::new(name, ns)
            .with_attr("jid", &self.address)
            .with_attr("host", &self.host)
            .with_attr("port", self.port.to_string())
    }

    pub(in crate::ext) fn is_at(&self, other: &Self) -> bool {
        (&self.host, self.port) == (&other.host, other.port)
    }
}

/// Tries the hosts of `peer` in order, each a moment after the last, and gives the first that
/// grants the stream `name`, with its place in the list.
pub(in crate::ext) async fn dial_any(
    session: &mut Session,
    peer: &Address,
    hosts: &[Host],
    name: &str,
) -> Option<(usize, Stream)> {
    let settings = settings(session).ok()?;
    let own_proxy = own_proxy(session).await;
    let mut attempts: Vec<Pin<Box<dyn Future<Output = _> + Send>>> = Vec::new();
    for (index, host) in hosts.iter().enumerate() {
        // What our own server names is no peer's doing.
        let is_ours = own_proxy.iter().any(|it| it.is_at(host));
        if attempts.len() == MAX_ATTEMPTS || !(is_ours || settings.is_direct) {
            continue;
        }
        let allows_local = is_ours || settings.is_local(peer);
        let (mut session, wait) = (session.duplicate(), STAGGER * attempts.len() as u32);
        attempts.push(Box::pin(async move {
            session.sleep(wait).await;
            Some((index, dial(&mut session, host, name, allows_local).await?))
        }));
    }
    poll_fn(|task| {
        let mut winner = None;
        attempts.retain_mut(|attempt| match attempt.as_mut().poll(task) {
            Poll::Ready(outcome) => {
                winner = winner.take().or(outcome);
                false
            }
            Poll::Pending => true,
        });
        match winner.is_some() || attempts.is_empty() {
            true => Poll::Ready(winner),
            false => Poll::Pending,
        }
    })
    .await
}

pub(in crate::ext) async fn dial(
    session: &mut Session,
    host: &Host,
    name: &str,
    allows_local: bool,
) -> Option<Stream> {
    let places = (session
        .duplicate()
        .timeout(PATIENCE, places(session, host, allows_local)))
    .await;
    for place in places.ok()?? {
        let mut dialer = session.duplicate();
        let attempt = async { ask_for(dialer.connect(place).await.ok()?, name).await.ok() };
        if let Ok(Some(stream)) = session.timeout(PATIENCE, attempt).await {
            return Some(stream);
        }
    }
    tracing::debug!(host = host.host, port = host.port, "no bytestream there");
    None
}

async fn places(session: &mut Session, host: &Host, allows_local: bool) -> Option<Vec<Place>> {
    let addresses = match host.host.parse() {
        Ok(address) => vec![address],
        Err(_) => match session.resolve(host.host.clone()).await.ok()? {
            Answer::Addresses(addresses) => addresses,
            // The proxy would take these for its own machine, and read a number as an address.
            Answer::Proxied => {
                let last = host.host.rsplit('.').next().unwrap_or_default();
                let is_local = last == "localhost" || last.starts_with(|it: char| it.is_numeric());
                let place = Place::Name(host.host.clone(), host.port);
                return (allows_local || !is_local).then(|| vec![place]);
            }
            Answer::Srv(_) => return None,
        },
    };
    let allowed = addresses
        .into_iter()
        .filter(|it| may_dial(*it, allows_local));
    let places = allowed.map(|it| Place::Address(SocketAddr::new(it, host.port)));
    Some(places.take(MAX_ADDRESSES).collect())
}

/// RFC 6761 keeps these names on the machine itself.
pub(in crate::ext) fn is_on_this_machine(peer: &Address) -> bool {
    let domain = peer.domain();
    domain.rsplit('.').next() == Some("localhost")
        || domain.parse().is_ok_and(|it: IpAddr| it.is_loopback())
}

/// A remote peer must not make us talk to what only this machine, or its link, can reach.
pub(in crate::ext) fn may_dial(address: IpAddr, allows_local: bool) -> bool {
    let (is_local, is_no_host) = match address.to_canonical() {
        IpAddr::V4(it) => (
            it.is_loopback() || it.is_link_local(),
            it.octets()[0] == 0 || it.is_broadcast() || it.is_multicast(),
        ),
        IpAddr::V6(it) => (
            it.is_loopback() || it.is_unicast_link_local(),
            it.is_unspecified() || it.is_multicast(),
        ),
    };
    !is_no_host && (allows_local || !is_local)
}

async fn ask_for(mut stream: Stream, name: &str) -> io::Result<Stream> {
    let refused = || io::Error::from(io::ErrorKind::ConnectionRefused);
    stream.writer.write_all(&[VERSION, 1, NO_LOGIN]).await?;
    if reply(&mut stream, |_| 2).await? != [VERSION, NO_LOGIN] {
        return Err(refused());
    }
    let request = socks::request(name, 0).ok_or_else(refused)?;
    stream.writer.write_all(&request).await?;
    match reply(&mut stream, socks::reply_length).await?[..] {
        [VERSION, 0, _, socks::IPV4 | socks::NAME | socks::IPV6, ..] => Ok(stream),
        _ => Err(refused()),
    }
}

/// Reads no byte beyond the reply, since those are the stream's.
async fn reply(stream: &mut Stream, length: fn(&[u8]) -> usize) -> io::Result<Vec<u8>> {
    let (mut held, mut byte) = (Vec::new(), [0]);
    while held.len() < length(&held) {
        match stream.reader.read(&mut byte).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            _ => held.extend(byte),
        }
    }
    Ok(held)
}

const DEFAULT_PORT: u16 = 1080;
const MAX_ATTEMPTS: usize = 16;
const MAX_ADDRESSES: usize = 2;
const STAGGER: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(5);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_local_peer_can_name_this_machine_or_its_link() {
        let verdicts = |text: &str| [false, true].map(|it| may_dial(text.parse().unwrap(), it));
        for local in [
            "127.0.0.1",
            "127.9.9.9",
            "::1",
            "::ffff:127.0.0.1",
            "169.254.0.7",
            "fe80::1",
        ] {
            assert_eq!(verdicts(local), [false, true], "{local}");
        }
        for no_host in [
            "0.0.0.0",
            "0.1.2.3",
            "::",
            "::ffff:0.0.0.0",
            "224.0.0.1",
            "ff02::1",
        ] {
            assert_eq!(verdicts(no_host), [false, false], "{no_host}");
        }
        for other in ["192.168.1.2", "192.0.2.1", "2001:db8::1"] {
            assert_eq!(verdicts(other), [true, true], "{other}");
        }
    }
}
