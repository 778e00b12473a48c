use super::path::StoreError;
use super::{Reason, Undelivered};
use crate::stanza::{Condition, ErrorKind, PayloadError, StanzaError};

/// Why an [`Operation`](super::Operation) failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The entity that was asked answered with an error.
    #[error("the request was refused: {0}")]
    Refused(#[from] StanzaError),
    /// No answer came in time. The request may have been carried out.
    #[error("no answer came in time")]
    TimedOut,
    /// There was no session, or it ended first. The request may have been carried out.
    #[error("the session ended before the operation did")]
    Disconnected,
    /// The answer breaks its protocol.
    #[error("the answer cannot be read: {0}")]
    Unreadable(#[from] PayloadError),
    /// The other side lacks this feature.
    #[error("the other side does not support {0}")]
    Unsupported(&'static str),
    /// A stanza of the operation could not be sent, or was not confirmed.
    #[error(transparent)]
    Undelivered(Undelivered),
    /// Too many operations are running already.
    #[error("too many operations are running")]
    Busy,
    /// The operation needs an extension that is not installed.
    #[error("the extension {0} is not installed")]
    MissingExtension(&'static str),
    /// Messages could not be stored.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Error {
    /// The condition that the other side answered with, if it did.
    pub fn condition(&self) -> Option<Condition> {
        match self {
            Self::Refused(error) => Some(error.condition()),
            _ => None,
        }
    }

    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Refused(error) => error.kind() == ErrorKind::Wait,
            Self::TimedOut | Self::Disconnected | Self::Busy | Self::Store(_) => true,
            Self::Undelivered(stanza) => {
                matches!(stanza.reason(), Reason::NotSent | Reason::Unconfirmed)
            }
            Self::Unreadable(_) | Self::Unsupported(_) | Self::MissingExtension(_) => false,
        }
    }
}

impl From<Undelivered> for Error {
    fn from(undelivered: Undelivered) -> Self {
        Self::Undelivered(undelivered)
    }
}
