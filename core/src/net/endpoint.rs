use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::ListenerId;

/// A place to connect to, written as a URL.
///
/// | Scheme | Transport | Default port |
/// | --- | --- | --- |
/// | `xmpp://`, or none | STARTTLS | 5222 |
/// | `xmpps://` | direct TLS | 5223 |
/// | `ws://`, `wss://` | WebSocket | 80, 443 |
/// | `http://`, `https://` | BOSH | 80, 443 |
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Endpoint {
    transport: Transport,
    host: String,
    port: u16,
    path: String,
}

impl Endpoint {
    /// Takes a host name, which may be international, or an IP address.
    pub fn new(transport: Transport, host: &str, port: u16) -> Result<Self, EndpointError> {
        let host = ascii_host(host).ok_or_else(|| EndpointError::Host(host.to_owned()))?;
        let path = if transport.is_framed() { "/" } else { "" }.to_owned();
        Ok(Self {
            transport,
            host,
            port,
            path,
        })
    }

    /// Reads the `host` or `host:port` to which a server sends a stream on `transport`. That
    /// says too little to find a WebSocket or BOSH endpoint.
    pub(crate) fn beside(transport: Transport, authority: &str) -> Option<Self> {
        let (host, port) = split_port(authority.trim()).ok()?;
        let endpoint = Self::new(transport, host, port.unwrap_or(transport.default_port()));
        endpoint.ok().filter(|_| !transport.is_framed())
    }

    /// How to speak to it.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// The host in ASCII form; an IPv6 address has no brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The path and query of an HTTP transport, in ASCII; otherwise empty.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The host and port as a URL has them.
    pub fn authority(&self) -> String {
        authority(&self.host, self.port)
    }
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(url: &str) -> Result<Self, EndpointError> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("xmpp", url.trim()));
        let transport = Transport::ALL
            .into_iter()
            .find(|transport| transport.scheme().eq_ignore_ascii_case(scheme))
            .ok_or_else(|| EndpointError::Scheme(scheme.to_owned()))?;
        let rest = rest.split_once('#').map_or(rest, |(before, _)| before);
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if authority.contains('@') {
            return Err(EndpointError::Credentials);
        }
        let (host, port) = split_port(authority)?;
        let mut endpoint = Self::new(transport, host, port.unwrap_or(transport.default_port()))?;
        if transport.is_framed() {
            let path = path.strip_prefix('/').unwrap_or(path);
            endpoint.path.extend(utf8_percent_encode(path, ESCAPED));
        } else if !matches!(path, "" | "/") {
            return Err(EndpointError::Path);
        }
        Ok(endpoint)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}{}",
            self.transport.scheme(),
            self.authority(),
            self.path
        )
    }
}

/// Writes `host:port` or `[v6]:port`.
pub(crate) fn authority(host: &str, port: u16) -> String {
    match host.contains(':') {
        true => format!("[{host}]:{port}"),
        false => format!("{host}:{port}"),
    }
}

/// Splits `host`, `host:port`, `[v6]` or `[v6]:port`.
pub(crate) fn split_port(authority: &str) -> Result<(&str, Option<u16>), EndpointError> {
    match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => match port.parse() {
            Ok(0) | Err(_) => Err(EndpointError::Port(port.to_owned())),
            Ok(port) => Ok((host, Some(port))),
        },
        _ => Ok((authority, None)),
    }
}

/// The form of a host that DNS, SNI and certificates use.
pub(crate) fn ascii_host(host: &str) -> Option<String> {
    let unbracketed = host
        .strip_prefix('[')
        .and_then(|host| host.strip_suffix(']'));
    if let Ok(address) = unbracketed.unwrap_or(host).parse::<Ipv6Addr>() {
        return Some(address.to_string());
    }
    let host = host.strip_suffix('.').unwrap_or(host);
    let ascii = idna::domain_to_ascii_cow(host.as_bytes(), idna::AsciiDenyList::URL).ok()?;
    (!ascii.is_empty()).then(|| ascii.into_owned())
}

/// Whatever could break out of an HTTP request line.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ');

/// Why text is not an [`Endpoint`].
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EndpointError {
    /// The scheme is not one of ours.
    #[error("unknown scheme {0:?}: use xmpp, xmpps, ws, wss, http or https")]
    Scheme(String),
    /// The host is neither a domain nor an IP address.
    #[error("{0:?} is not a host name or an IP address")]
    Host(String),
    /// The port is out of range.
    #[error("{0:?} is not a port from 1 to 65535")]
    Port(String),
    /// A path was given to a transport that has none.
    #[error("xmpp:// and xmpps:// take no path")]
    Path,
    /// The URL has a user name or password.
    #[error("the URL must not hold a user name or password")]
    Credentials,
}

/// How XML travels to an [`Endpoint`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Transport {
    /// TCP, with TLS negotiated in the stream. A component's stream has no means for that, and
    /// stays plaintext.
    StartTls,
    /// TLS from the first byte (XEP-0368).
    DirectTls,
    /// WebSocket without TLS.
    WebSocket,
    /// WebSocket over TLS.
    SecureWebSocket,
    /// BOSH over HTTP.
    Bosh,
    /// BOSH over HTTPS.
    SecureBosh,
}

impl Transport {
    const ALL: [Self; 6] = [
        Self::StartTls,
        Self::DirectTls,
        Self::WebSocket,
        Self::SecureWebSocket,
        Self::Bosh,
        Self::SecureBosh,
    ];

    /// The URL scheme.
    pub fn scheme(self) -> &'static str {
        match self {
            Self::StartTls => "xmpp",
            Self::DirectTls => "xmpps",
            Self::WebSocket => "ws",
            Self::SecureWebSocket => "wss",
            Self::Bosh => "http",
            Self::SecureBosh => "https",
        }
    }

    /// Whether the connection begins with a TLS handshake.
    pub fn begins_with_tls(self) -> bool {
        matches!(
            self,
            Self::DirectTls | Self::SecureWebSocket | Self::SecureBosh
        )
    }

    /// Whether XML travels in RFC 7395 frames, not as one document.
    pub fn is_framed(self) -> bool {
        !matches!(self, Self::StartTls | Self::DirectTls)
    }

    fn default_port(self) -> u16 {
        match self {
            Self::StartTls => 5222,
            Self::DirectTls => 5223,
            Self::WebSocket | Self::Bosh => 80,
            Self::SecureWebSocket | Self::SecureBosh => 443,
        }
    }
}

/// Who connects to a port.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Service {
    /// Clients.
    Client,
    /// Components (XEP-0114).
    Component,
    /// Other servers.
    Server,
    /// Those who send files through a SOCKS5 proxy (XEP-0065). The transport is `StartTls`, which
    /// here means no TLS.
    Proxy,
}

/// A connection that a listener accepted.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Incoming {
    service: Service,
    transport: Transport,
    peer: SocketAddr,
    listener: Option<(ListenerId, IpAddr)>,
}

impl Incoming {
    /// A connection from `peer` to a port that serves `service` over `transport`.
    pub fn new(service: Service, transport: Transport, peer: SocketAddr) -> Self {
        Self {
            service,
            transport,
            peer,
            listener: None,
        }
    }

    /// A connection from `peer` to our address `local`, on the port of an
    /// [`Output::Listen`](super::Output::Listen).
    pub fn on_listener(listener: ListenerId, local: IpAddr, peer: SocketAddr) -> Self {
        Self {
            listener: Some((listener, local.to_canonical())),
            ..Self::new(Service::Proxy, Transport::StartTls, peer)
        }
    }

    /// The port that it came to and our address there, if the engine has asked for that port.
    pub fn listener(&self) -> Option<(ListenerId, IpAddr)> {
        self.listener
    }

    /// Who the port is for.
    pub fn service(&self) -> Service {
        self.service
    }

    /// What the port speaks.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// Where the connection comes from.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_and_written() {
        for (typed, written) in [
            ("Example.ORG", "xmpp://example.org:5222"),
            ("example.org:15222", "xmpp://example.org:15222"),
            ("XMPPS://[::1]/", "xmpps://[::1]:5223"),
            ("xmpp://[::1]:7", "xmpp://[::1]:7"),
            (
                "wss://bücher.test/ws?a=b#c",
                "wss://xn--bcher-kva.test:443/ws?a=b",
            ),
            (
                "http://a.test:5280/a b\r\nX",
                "http://a.test:5280/a%20b%0D%0AX",
            ),
        ] {
            assert_eq!(typed.parse::<Endpoint>().unwrap().to_string(), written);
        }
    }

    #[test]
    fn bad_urls_say_what_is_wrong() {
        for (typed, error) in [
            ("ftp://a.test", EndpointError::Scheme("ftp".into())),
            ("xmpp://", EndpointError::Host(String::new())),
            ("xmpp://a b", EndpointError::Host("a b".into())),
            ("xmpp://a.test:70000", EndpointError::Port("70000".into())),
            ("xmpp://a.test/path", EndpointError::Path),
            ("wss://me:pw@a.test", EndpointError::Credentials),
        ] {
            assert_eq!(typed.parse::<Endpoint>(), Err(error));
        }
    }
}
