use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::Secret;
use crate::net::{ascii_host, authority, split_port};

/// A proxy through which every connection goes, written as a URL.
///
/// | Scheme | Protocol | Default port |
/// | --- | --- | --- |
/// | `socks5://`, `socks5h://` | SOCKS5 (RFC 1928), such as Tor's | 1080 |
/// | `http://` | HTTP `CONNECT` | 80 |
///
/// With every scheme it is the proxy that resolves names. Neither `Debug` nor `Display` shows the
/// user or the password.
///
/// ```
/// use tercet::transport::Proxy;
///
/// let proxy: Proxy = "socks5://ada:p%40ss@127.0.0.1:9050".parse()?;
/// assert_eq!(proxy.to_string(), "socks5://127.0.0.1:9050");
/// # Ok::<(), tercet::transport::ProxyError>(())
/// ```
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Proxy {
    pub(super) protocol: Protocol,
    pub(super) host: String,
    pub(super) port: u16,
    /// The user and the password. Some proxies take a token as the user.
    pub(super) credentials: Option<(Secret, Secret)>,
    pub(super) name_server: Option<SocketAddr>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Protocol {
    Socks5,
    Http,
}

impl Proxy {
    /// Logs in to the proxy with these, in place of any in the URL. Both protocols send them to
    /// the proxy unencrypted.
    #[must_use]
    pub fn with_credentials(
        mut self,
        user: impl Into<Secret>,
        password: impl Into<Secret>,
    ) -> Self {
        self.credentials = Some((user.into(), password.into()));
        self
    }

    /// Asks this name server for SRV records, by TCP and through the proxy. Without one, SRV
    /// records are not used, since no proxy looks them up.
    #[must_use]
    pub fn with_name_server(mut self, server: SocketAddr) -> Self {
        self.name_server = Some(server);
        self
    }
}

impl FromStr for Proxy {
    type Err = ProxyError;

    fn from_str(url: &str) -> Result<Self, ProxyError> {
        let (scheme, rest) = url.trim().split_once("://").ok_or(ProxyError::Scheme)?;
        let (protocol, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "socks5" | "socks5h" => (Protocol::Socks5, 1080),
            "http" => (Protocol::Http, 80),
            _ => return Err(ProxyError::Scheme),
        };
        // The last `@`, so that no part of a password that was left unencoded is taken for a host.
        let (credentials, place) = match rest.rsplit_once('@') {
            Some((credentials, place)) => (Some(read_credentials(credentials)?), place),
            None => (None, rest),
        };
        let place = place.strip_suffix('/').unwrap_or(place);
        if place.contains(['/', '?', '#']) {
            return Err(ProxyError::Path);
        }
        let (host, port) = split_port(place).map_err(|_| ProxyError::Port)?;
        Ok(Self {
            protocol,
            host: ascii_host(host).ok_or(ProxyError::Host)?,
            port: port.unwrap_or(default_port),
            credentials,
            name_server: None,
        })
    }
}

fn read_credentials(text: &str) -> Result<(Secret, Secret), ProxyError> {
    let decode = |part| match percent_decode_str(part).decode_utf8() {
        Ok(text) => Ok(Secret::from(text.into_owned())),
        Err(_) => Err(ProxyError::Credentials),
    };
    let (user, password) = text.split_once(':').unwrap_or((text, ""));
    Ok((decode(user)?, decode(password)?))
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = match self.protocol {
            Protocol::Socks5 => "socks5",
            Protocol::Http => "http",
        };
        write!(f, "{scheme}://{}", authority(&self.host, self.port))
    }
}

/// Why text is not a [`Proxy`]. It quotes nothing, since any part might be a misplaced password.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ProxyError {
    /// The scheme is missing, or not one of ours.
    #[error("a proxy's URL begins with socks5://, socks5h:// or http://")]
    Scheme,
    /// The host is neither a domain nor an IP address.
    #[error("the proxy's host is not a host name or an IP address")]
    Host,
    /// The port is out of range.
    #[error("the proxy's port is not a number from 1 to 65535")]
    Port,
    /// Something follows the host and port.
    #[error("a proxy's URL takes no path")]
    Path,
    /// The percent-encoding does not stand for text.
    #[error("the proxy's user or password is not percent-encoded UTF-8")]
    Credentials,
}
