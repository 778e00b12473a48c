use crate::dispatch::{self, Undelivered};
use crate::ext::forms;
use crate::stanza::{Condition, ErrorKind, PayloadError, StanzaError};

/// Why something could not be done in a room.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The room will not have us, or not under this nickname. Its own words come second.
    #[error("{0}")]
    Denied(Denial, #[source] StanzaError),
    /// We are not in the room, or we left it before the answer came.
    #[error("we are not in the room")]
    NotJoined,
    /// The nickname is empty or too long, or holds a control character.
    #[error("that cannot be a nickname")]
    InvalidNickname,
    /// The room that was to be created is there already.
    #[error("the room exists already")]
    Exists,
    /// The room's configuration form does not take a setting. Nothing was changed.
    #[error("the room cannot be configured so: {0}")]
    Form(#[from] forms::Error),
    /// A request failed, as in any operation.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// The condition that the room answered with, if it did.
    pub fn condition(&self) -> Option<Condition> {
        match self {
            Self::Denied(_, error) => Some(error.condition()),
            Self::Session(error) => error.condition(),
            _ => None,
        }
    }

    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Denied(denial, error) => {
                matches!(denial, Denial::NicknameTaken | Denial::Full)
                    || error.kind() == ErrorKind::Wait
            }
            Self::Session(error) => {
                use Condition::{InternalServerError, RemoteServerNotFound, RemoteServerTimeout};
                error.is_transient()
                    || matches!(
                        error.condition(),
                        Some(RemoteServerNotFound | RemoteServerTimeout | InternalServerError)
                    )
            }
            _ => false,
        }
    }

    /// Reads the answer to a presence that asked for a nickname.
    pub(super) fn denied(error: StanzaError) -> Self {
        let denial = match error.condition() {
            Condition::NotAuthorized => Denial::Password,
            Condition::Forbidden => Denial::Banned,
            Condition::RegistrationRequired => Denial::MembersOnly,
            Condition::Conflict => Denial::NicknameTaken,
            Condition::NotAcceptable | Condition::JidMalformed => Denial::NicknameRefused,
            Condition::ServiceUnavailable => Denial::Full,
            Condition::ItemNotFound | Condition::Gone => Denial::NotFound,
            Condition::NotAllowed => Denial::NotAllowed,
            _ => return dispatch::Error::Refused(error).into(),
        };
        Self::Denied(denial, error)
    }
}

impl From<Undelivered> for Error {
    fn from(undelivered: Undelivered) -> Self {
        Self::Session(undelivered.into())
    }
}

impl From<PayloadError> for Error {
    fn from(error: PayloadError) -> Self {
        Self::Session(error.into())
    }
}

/// Why a room will not have us.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// The password is missing or wrong.
    #[error("the room's password is missing or wrong")]
    Password,
    /// We are banned.
    #[error("we are banned from the room")]
    Banned,
    /// The room is for members, and we are not one.
    #[error("the room is for members only")]
    MembersOnly,
    /// Someone else uses the nickname, or has reserved it.
    #[error("the nickname is taken")]
    NicknameTaken,
    /// The room does not take this nickname, or only the one that we have reserved.
    #[error("the room does not accept the nickname")]
    NicknameRefused,
    /// The room is full, or its service is down.
    #[error("the room is full or unavailable")]
    Full,
    /// There is no such room, or it is still locked, or it was destroyed.
    #[error("the room does not exist or is not open")]
    NotFound,
    /// The service does not let us, as when the room would have to be created.
    #[error("the service does not allow it")]
    NotAllowed,
}
