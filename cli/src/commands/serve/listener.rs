use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::str::FromStr;

use anyhow::{Context, Result};
use tercet::net::{Service, Transport};
use tercet_tokio::Server;

/// Where to listen, how, and for whom.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Listener {
    pub(super) address: SocketAddr,
    pub(super) transport: Transport,
    pub(super) service: Service,
}

impl Listener {
    pub(super) fn is_for_clients(&self) -> bool {
        self.service == Service::Client && !self.is_for_http()
    }

    pub(super) fn is_for_http(&self) -> bool {
        matches!(self.transport, Transport::Bosh | Transport::SecureBosh)
    }

    /// Chooses a port for port 0 now, if clients will be told of it.
    pub(super) fn choose_port(&mut self) -> Result<()> {
        if self.address.port() == 0 && (self.is_for_http() || self.service == Service::Proxy) {
            let free = TcpListener::bind(self.address).and_then(|it| it.local_addr());
            self.address = free.with_context(|| format!("cannot listen on {}", self.address))?;
        }
        Ok(())
    }

    /// Gives itself with the port that was chosen for port 0.
    pub(super) fn open(self, server: &Server) -> Result<Self> {
        let address = server.listen(self.address, self.service, self.transport);
        let address = address.with_context(|| format!("cannot listen on {}", self.address))?;
        Ok(Self { address, ..self })
    }

    /// How a client on this machine gets here.
    pub(super) fn local_url(&self) -> String {
        let address = match self.address {
            SocketAddr::V4(it) if it.ip().is_unspecified() => {
                (Ipv4Addr::LOCALHOST, it.port()).into()
            }
            SocketAddr::V6(it) if it.ip().is_unspecified() => {
                (Ipv6Addr::LOCALHOST, it.port()).into()
            }
            address => address,
        };
        format!("{}://{address}", self.transport.scheme())
    }
}

impl Default for Listener {
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::LOCALHOST, 5222).into(),
            transport: Transport::StartTls,
            service: Service::Client,
        }
    }
}

impl FromStr for Listener {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        use Transport::*;
        let (scheme, address) = text.split_once("://").unwrap_or(("xmpp", text));
        let is_proxy = scheme.eq_ignore_ascii_case("socks5");
        let scheme = if is_proxy { "xmpp" } else { scheme };
        let mut transports = [
            StartTls,
            DirectTls,
            WebSocket,
            SecureWebSocket,
            Bosh,
            SecureBosh,
        ]
        .into_iter();
        let transport = transports.find(|it| it.scheme().eq_ignore_ascii_case(scheme));
        let transport =
            transport.ok_or("the scheme has to be xmpp, xmpps, ws, wss, http, https or socks5")?;
        let addresses = address.trim_end_matches('/').to_socket_addrs().ok();
        let address = (addresses.and_then(|all| all.min_by_key(SocketAddr::is_ipv6)))
            .ok_or_else(|| format!("{address:?} is not HOST:PORT, such as 0.0.0.0:5222"))?;
        Ok(Self {
            address,
            transport,
            service: if is_proxy {
                Service::Proxy
            } else {
                Service::Client
            },
        })
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let who = match self.service {
            _ if self.is_for_http() => "HTTP",
            Service::Client => "clients",
            Service::Component => "components",
            Service::Proxy => return write!(f, "files on socks5://{}", self.address),
            _ => "servers",
        };
        write!(f, "{who} on {}://{}", self.transport.scheme(), self.address)
    }
}
