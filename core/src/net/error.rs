use std::io;

/// Why a link, a lookup or an HTTP exchange failed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct LinkError {
    kind: LinkErrorKind,
    message: String,
}

impl LinkError {
    /// `message` is what a person will read.
    pub fn new(kind: LinkErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// What sort of failure it was.
    pub fn kind(&self) -> LinkErrorKind {
        self.kind
    }

    /// Whether trying again later can help.
    pub fn is_transient(&self) -> bool {
        !matches!(
            self.kind,
            LinkErrorKind::Certificate | LinkErrorKind::Unavailable | LinkErrorKind::ProxyRefused
        )
    }
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            io::ErrorKind::ConnectionRefused => LinkErrorKind::Refused,
            io::ErrorKind::TimedOut => LinkErrorKind::TimedOut,
            _ => LinkErrorKind::Io,
        };
        Self::new(kind, error.to_string())
    }
}

/// The sorts of [`LinkError`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum LinkErrorKind {
    /// A name could not be looked up.
    Dns,
    /// Nothing listens on the port.
    Refused,
    /// The peer did not answer in time.
    TimedOut,
    /// Any other socket error.
    Io,
    /// The peer's certificate is untrusted, expired or for another name.
    Certificate,
    /// Any other TLS failure.
    Tls,
    /// An HTTP, WebSocket or BOSH failure.
    Http,
    /// The peer does not read, and too much is waiting to be written.
    Overflow,
    /// The event loop cannot do this, now or later: a supplied socket is used up, say.
    Unavailable,
    /// The proxy cannot be reached, or cannot reach the host.
    Proxy,
    /// The proxy will not make the connection: the password is wrong, or its rules forbid it.
    ProxyRefused,
}
