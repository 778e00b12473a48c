//! Asking a proxy for a connection: SOCKS5 (RFC 1928, RFC 1929) and `CONNECT` (RFC 9110).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::config::{Protocol, Proxy};
use crate::net::LinkErrorKind::{self, ProxyRefused};
use crate::net::socks::{self, IPV4, IPV6, NAME, NO_LOGIN, VERSION};
use crate::net::{LinkError, authority};
use crate::transport::http::wire::{HeadReader, Headers, head};

pub(super) struct Handshake {
    proxy: Proxy,
    host: String,
    port: u16,
    awaited: Reply,
    /// What has come of a SOCKS reply.
    held: Vec<u8>,
}

enum Reply {
    Method,
    Login,
    Connection,
    Http(HeadReader),
}

pub(super) enum Progress {
    Waiting,
    Send(Vec<u8>),
    /// Whatever follows is from the host.
    Connected,
}

impl Handshake {
    /// Returns it with the first bytes to send.
    pub(super) fn start(
        proxy: &Proxy,
        host: &str,
        port: u16,
        user_agent: &str,
    ) -> Result<(Self, Vec<u8>), LinkError> {
        let mut handshake = Self {
            proxy: proxy.clone(),
            host: host.to_owned(),
            port,
            awaited: Reply::Method,
            held: Vec::new(),
        };
        let first = match (proxy.protocol, &proxy.credentials) {
            (Protocol::Socks5, None) => vec![VERSION, 1, NO_LOGIN],
            (Protocol::Socks5, Some(_)) => vec![VERSION, 2, NO_LOGIN, PASSWORD],
            (Protocol::Http, _) => {
                handshake.awaited = Reply::Http(HeadReader::default());
                handshake.http_request(user_agent)?
            }
        };
        Ok((handshake, first))
    }

    /// Whether the proxy owes an answer that it can give without reaching the host.
    pub(super) fn is_greeting(&self) -> bool {
        matches!(self.awaited, Reply::Method | Reply::Login)
    }

    /// Consumes `input` up to the end of the next reply.
    pub(super) fn read(&mut self, input: &mut &[u8]) -> Result<Progress, LinkError> {
        if let Reply::Http(head) = &mut self.awaited {
            return match head.response(input) {
                Ok(None | Some((100..200, _))) => Ok(Progress::Waiting),
                Ok(Some((200..300, _))) => Ok(Progress::Connected),
                Ok(Some((status, headers))) => Err(self.http_refusal(status, &headers)),
                Err(_) => Err(self.misbehaved("does not answer in HTTP")),
            };
        }
        while self.held.len() < self.reply_length() {
            let Some(byte) = input.split_off_first() else {
                return Ok(Progress::Waiting);
            };
            self.held.push(*byte);
        }
        let reply = std::mem::take(&mut self.held);
        match (&self.awaited, &reply[..]) {
            (Reply::Method, [VERSION, NO_LOGIN]) | (Reply::Login, [_, 0]) => {
                self.awaited = Reply::Connection;
                self.socks_request().map(Progress::Send)
            }
            (Reply::Method, [VERSION, PASSWORD]) => {
                self.awaited = Reply::Login;
                self.socks_login().map(Progress::Send)
            }
            (Reply::Method, [VERSION, _]) if self.proxy.credentials.is_some() => {
                Err(self.error(ProxyRefused, "takes no login by password"))
            }
            (Reply::Method, [VERSION, _]) | (Reply::Login, _) => Err(self.login_refusal()),
            (Reply::Connection, [VERSION, 0, _, IPV4 | NAME | IPV6, ..]) => Ok(Progress::Connected),
            (Reply::Connection, [VERSION, code @ 1..=u8::MAX]) => Err(self.socks_refusal(*code)),
            _ => Err(self.misbehaved("does not answer in SOCKS5")),
        }
    }

    /// For a proxy that may well speak the other protocol.
    pub(super) fn misbehaved(&self, what: &str) -> LinkError {
        let what = format!("{what}: are the scheme and port of its URL right?");
        self.error(LinkErrorKind::Proxy, &what)
    }

    pub(super) fn error(&self, kind: LinkErrorKind, what: &str) -> LinkError {
        LinkError::new(kind, format!("the proxy {} {what}", self.proxy))
    }

    /// How long the awaited SOCKS reply is, as far as its beginning shows.
    fn reply_length(&self) -> usize {
        match self.awaited {
            Reply::Connection => socks::reply_length(&self.held),
            _ => 2,
        }
    }

    fn socks_login(&self) -> Result<Vec<u8>, LinkError> {
        let credentials = self.proxy.credentials.as_ref();
        let (user, password) = credentials.ok_or_else(|| self.login_refusal())?;
        let mut message = vec![LOGIN_VERSION];
        self.push_counted(&mut message, user.expose(), "user")?;
        self.push_counted(&mut message, password.expose(), "password")?;
        Ok(message)
    }

    fn socks_request(&self) -> Result<Vec<u8>, LinkError> {
        let too_long = || self.error(ProxyRefused, "takes no host name over 255 bytes");
        socks::request(&self.host, self.port).ok_or_else(too_long)
    }

    fn push_counted(&self, message: &mut Vec<u8>, text: &str, what: &str) -> Result<(), LinkError> {
        let too_long = |_| self.error(ProxyRefused, &format!("takes no {what} over 255 bytes"));
        message.push(u8::try_from(text.len()).map_err(too_long)?);
        message.extend(text.bytes());
        Ok(())
    }

    fn socks_refusal(&self, code: u8) -> LinkError {
        let (kind, why) = match code {
            2 => (ProxyRefused, "its rules forbid it"),
            3 => (LinkErrorKind::Proxy, "the network is unreachable"),
            4 => (LinkErrorKind::Proxy, "the host is unknown or unreachable"),
            5 => (LinkErrorKind::Refused, "the connection was refused"),
            6 => (LinkErrorKind::TimedOut, "connecting timed out"),
            7 => (ProxyRefused, "it makes no TCP connections"),
            8 => (ProxyRefused, "it does not take this kind of address"),
            // The rest are Tor's.
            0xf0..=0xf3 | 0xf7 => (LinkErrorKind::Proxy, "the onion service is unreachable"),
            0xf4 | 0xf5 => (ProxyRefused, "Tor lacks the onion service's client key"),
            0xf6 => (ProxyRefused, "that is not a valid onion address"),
            _ => (LinkErrorKind::Proxy, "it gives no reason"),
        };
        self.not_connected(kind, why)
    }

    fn http_request(&self, user_agent: &str) -> Result<Vec<u8>, LinkError> {
        let login = match &self.proxy.credentials {
            Some((user, _)) if user.expose().contains(':') => {
                return Err(self.error(ProxyRefused, "takes no user with a colon"));
            }
            Some((user, password)) => {
                let pair = Zeroizing::new([user.expose(), password.expose()].join(":"));
                Some(Zeroizing::new(format!("Basic {}", STANDARD.encode(&*pair))))
            }
            None => None,
        };
        let login = login.iter().map(|it| ("Proxy-Authorization", it.as_str()));
        let target = authority(&self.host, self.port);
        Ok(head("CONNECT", &target, &target, user_agent, login))
    }

    fn http_refusal(&self, status: u16, headers: &Headers) -> LinkError {
        let mut challenges = (headers.iter())
            .filter(|(name, _)| name == "proxy-authenticate")
            .map(|(_, challenge)| challenge.to_ascii_lowercase())
            .peekable();
        let lacks_basic = challenges.peek().is_some() && !challenges.any(|it| it.contains("basic"));
        let (kind, hint) = match status {
            407 if lacks_basic => {
                let what = "wants a login other than Basic, such as NTLM or Kerberos: \
                            put a local proxy that can give it in between";
                return self.error(ProxyRefused, what);
            }
            // tinyproxy answers a wrong password with 401.
            401 | 407 => return self.login_refusal(),
            403 if self.port != 443 => (
                ProxyRefused,
                ". Many proxies allow only port 443: name an endpoint of the server on that port",
            ),
            403 => (ProxyRefused, ". Its rules forbid it"),
            400 | 404 | 405 | 501 => (ProxyRefused, ". Is it an HTTP proxy that allows CONNECT?"),
            _ => (LinkErrorKind::Proxy, ""),
        };
        self.not_connected(kind, &format!("HTTP status {status}{hint}"))
    }

    fn login_refusal(&self) -> LinkError {
        let what = match self.proxy.credentials {
            Some(_) => "does not accept the user and password",
            None => "wants a login: put USER:PASSWORD@ before the host in its URL",
        };
        self.error(ProxyRefused, what)
    }

    fn not_connected(&self, kind: LinkErrorKind, why: &str) -> LinkError {
        self.error(kind, &format!("did not connect: {why}"))
    }
}

const LOGIN_VERSION: u8 = 1;
/// A method of login.
const PASSWORD: u8 = 2;
