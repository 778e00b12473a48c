use super::{Condition, StreamError};
use crate::net::{DialError, LinkError};
use crate::sasl;
use crate::stanza::{ErrorKind, StanzaError};
use crate::xml::WriteError;

/// Why a connection could not be made, or ended.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectionError {
    /// No server could be reached.
    #[error(transparent)]
    Dial(Box<DialError>),
    /// The link failed, or TLS could not be started on it.
    #[error("the connection failed: {0}")]
    Link(LinkError),
    /// The server closed the stream or the link, and gave no reason.
    #[error("the server closed the connection")]
    Closed,
    /// The server said nothing for too long.
    #[error("the server stopped answering")]
    Silent,
    /// The link has no TLS and the server offers none. No credentials were sent.
    #[error("the server offers no TLS (STARTTLS), and plaintext is not allowed")]
    TlsNotOffered,
    /// The server offered STARTTLS and then refused it. No credentials were sent.
    #[error("the server refused to start TLS")]
    TlsRefused,
    /// Authentication failed.
    #[error(transparent)]
    Login(#[from] sasl::Error),
    /// The server would not bind a resource.
    #[error("the server refused to open a session: {0}")]
    Bind(StanzaError),
    /// The server ended the stream with this error.
    #[error("the server ended the stream: {0}")]
    Stream(StreamError),
    /// The server broke the protocol or one of our limits, and we sent it this error.
    #[error("the server broke the protocol: {0}")]
    Violation(StreamError),
    /// The server lacks something that we cannot do without.
    #[error("the server does not offer {0}")]
    Incompatible(&'static str),
    /// The server redirected us too often, or to something that we must not follow.
    #[error("cannot follow the server's redirect to {0:?}")]
    Redirect(String),
    /// A setting, such as the name of the device, cannot be written as XML.
    #[error("a setting cannot be sent: {0}")]
    Unwritable(WriteError),
}

impl ConnectionError {
    /// Whether trying again later, with the same settings, can help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Dial(error) => error.is_transient(),
            Self::Link(error) => error.is_transient(),
            Self::Closed | Self::Silent | Self::Violation(_) => true,
            Self::Login(error) => error.is_transient(),
            Self::Bind(error) => error.kind() == ErrorKind::Wait,
            Self::Stream(error) => error.is_transient(),
            Self::TlsNotOffered
            | Self::TlsRefused
            | Self::Incompatible(_)
            | Self::Redirect(_)
            | Self::Unwritable(_) => false,
        }
    }

    pub(crate) fn violation(text: impl AsRef<str>) -> Self {
        Self::Violation(StreamError::new(Condition::BadFormat).with_text(text))
    }
}

impl From<DialError> for ConnectionError {
    fn from(error: DialError) -> Self {
        Self::Dial(Box::new(error))
    }
}
