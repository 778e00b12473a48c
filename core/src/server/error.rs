use crate::sasl::server::KeyError;
use crate::stanza::{Condition, ErrorKind, StanzaError};

/// Why a [`UserManager`](super::UserManager) or a [`Storage`](super::Storage) could not answer.
///
/// The text is for the operator. Clients never see it.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The store is down, full or too slow. A later call may work.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// What is stored is damaged, or comes from a newer version.
    #[error("the store cannot be read: {0}")]
    Unreadable(String),
    /// The store does not do this.
    #[error("the store does not support this")]
    Unsupported,
    /// There is a user or role of that name already.
    #[error("the name is taken")]
    Exists,
    /// There is no user or role of that name.
    #[error("there is no such user or role")]
    NotFound,
    /// The store does not accept the name, password or value.
    #[error("not accepted: {0}")]
    Rejected(String),
}

impl StoreError {
    /// Wraps the error of a database or a network.
    pub fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string())
    }

    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }

    /// Whether the store is at fault, rather than the request.
    pub fn is_fault(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Unreadable(_))
    }
}

impl From<KeyError> for StoreError {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::InvalidPassword => Self::Rejected(error.to_string()),
            _ => Self::Unreadable(error.to_string()),
        }
    }
}

/// What the sender of a stanza is told.
impl From<StoreError> for StanzaError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(_) => {
                Self::new(Condition::InternalServerError).with_kind(ErrorKind::Wait)
            }
            StoreError::Unreadable(_) => Condition::InternalServerError.into(),
            StoreError::Unsupported => Condition::NotAllowed.into(),
            StoreError::Exists => Condition::Conflict.into(),
            StoreError::NotFound => Condition::ItemNotFound.into(),
            StoreError::Rejected(_) => Condition::NotAcceptable.into(),
        }
    }
}
