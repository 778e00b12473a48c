//! Name lookups. Which names to ask for, and what to do with the records, is up to the core.

mod ask;
mod settings;
#[cfg(test)]
mod tests;

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::time::Duration;

use tercet::Rng;
use tercet::net::{Answer, LinkError, LinkErrorKind, Query};
use tercet::transport::dns::Request;

use self::ask::{ask, in_background};
use self::settings::Settings;
use crate::random_seed;

/// Answers an engine's DNS queries. Calls come on several threads, and may block.
pub trait Resolver: Send + Sync + 'static {
    /// A name without records gives an empty answer, not an error.
    fn resolve(&self, query: Query) -> Result<Answer, LinkError>;
}

impl<F: Fn(Query) -> Result<Answer, LinkError> + Send + Sync + 'static> Resolver for F {
    fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        self(query)
    }
}

/// The default resolver. It keeps no cache and does not validate DNSSEC: certificates, not DNS,
/// say who a server is. It tells nobody of a `.onion` name (RFC 7686).
#[derive(Clone, Debug, Default)]
pub struct Dns {
    servers: Option<Vec<SocketAddr>>,
}

impl Dns {
    /// Asks the operating system for addresses, and its name servers for SRV records, with the
    /// options in `/etc/resolv.conf`.
    pub fn system() -> Self {
        Self::default()
    }

    /// Asks these recursive name servers for everything, in order, and nobody else.
    pub fn at(servers: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self {
            servers: Some(servers.into_iter().collect()),
        }
    }

    fn settings(&self) -> Settings {
        (self.servers.clone()).map_or_else(Settings::system, Settings::at)
    }
}

impl Resolver for Dns {
    fn resolve(&self, query: Query) -> Result<Answer, LinkError> {
        let (name, answer) = match &query {
            Query::Srv(_) if query.is_onion() => return Ok(Answer::Srv(Vec::new())),
            _ if query.is_onion() => {
                let message = "a .onion name can be reached only with Tor as the proxy, \
                               such as socks5://127.0.0.1:9050";
                return Err(LinkError::new(LinkErrorKind::Unavailable, message));
            }
            Query::Srv(name) => {
                let request = Request::srv(name, &mut Rng::from_seed(random_seed()))?;
                (name, ask(&self.settings(), &request))
            }
            Query::Addresses(host) => {
                let found = match self.servers {
                    Some(_) => addresses(&self.settings(), host),
                    None => system_addresses(host),
                };
                (host, found.map(Answer::Addresses))
            }
            _ => return Err(LinkError::new(LinkErrorKind::Dns, "unknown kind of query")),
        };
        answer.map_err(|error| {
            let message = format!("cannot look up {name}: {error}");
            LinkError::new(LinkErrorKind::Dns, message)
        })
    }
}

/// Asks for both families at once, since some routers drop the question for one. IPv6 comes first.
fn addresses(settings: &Settings, host: &str) -> io::Result<Vec<IpAddr>> {
    let (sender, outcomes) = mpsc::channel();
    for family in [Request::ipv6, Request::ipv4] {
        let request = family(host, &mut Rng::from_seed(random_seed())).map_err(io::Error::other)?;
        let settings = settings.clone();
        in_background(&sender, move || match ask(&settings, &request)? {
            Answer::Addresses(addresses) => Ok(addresses),
            _ => Ok(Vec::new()),
        });
    }
    drop(sender);
    let first = outcomes.recv().map_err(io::Error::other)?;
    let second = match &first {
        Ok(found) if !found.is_empty() => outcomes.recv_timeout(OTHER_FAMILY_WAIT).ok(),
        _ => outcomes.recv().ok(),
    };
    let mut found = match (first, second.unwrap_or(Ok(Vec::new()))) {
        (Ok(some), Ok(others)) => [some, others].concat(),
        (Ok(some), _) | (_, Ok(some)) if !some.is_empty() => some,
        (Err(error), _) | (_, Err(error)) => return Err(error),
    };
    found.sort_by_key(IpAddr::is_ipv4);
    Ok(found)
}

/// The system waits for both families, for longer than an engine does. So when it is slow, its name
/// servers are asked directly as well.
fn system_addresses(host: &str) -> io::Result<Vec<IpAddr>> {
    let (sender, outcomes) = mpsc::channel();
    let name = host.to_owned();
    in_background(&sender, move || {
        Ok((name, 0).to_socket_addrs()?.map(|it| it.ip()).collect())
    });
    if let Ok(outcome) = outcomes.recv_timeout(SYSTEM_HEAD_START) {
        return outcome;
    }
    let name = host.to_owned();
    in_background(&sender, move || addresses(&Settings::system(), &name));
    drop(sender);
    match outcomes.recv().map_err(io::Error::other)? {
        Ok(found) if !found.is_empty() => Ok(found),
        first => outcomes.recv().unwrap_or(first),
    }
}

const OTHER_FAMILY_WAIT: Duration = Duration::from_secs(1);
const SYSTEM_HEAD_START: Duration = Duration::from_secs(4);
