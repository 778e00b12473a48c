use std::fmt::{self, Display};

use tercet::dispatch::{self, Reason, SendError, Undelivered};
use tercet::ext::{files, muc, register, upload};
use tercet::stanza::{Condition, StanzaError};
use tercet::{ConnectionError, sasl};

/// Why a command failed.
#[derive(Clone, Debug)]
pub struct Error {
    /// What sort of failure it is.
    pub kind: ErrorKind,
    /// For people.
    pub message: String,
    /// The XMPP error condition, if the other side gave one.
    pub condition: Option<&'static str>,
    /// Whether trying again later can help.
    pub is_transient: bool,
}

macro_rules! kinds {
    ($($(#[doc = $doc:literal])+ $name:ident = $number:literal,)+) => {
        /// The sorts of [`Error`]. The numbers are C's.
        #[derive(Clone, Copy, Debug, Eq, PartialEq)]
        pub enum ErrorKind {
            $($(#[doc = $doc])+ $name = $number,)+
        }

        impl ErrorKind {
            /// Each with what it means.
            pub const ALL: &[(Self, &str)] = &[$((Self::$name, concat!($($doc),+))),+];
        }
    };
}

kinds! {
    /// An argument or an option cannot be used.
    InvalidArgument = 2,
    /// The server cannot be reached or trusted, or the session ended first.
    Connection = 3,
    /// The server refused the login.
    Login = 4,
    /// The server has not confirmed a stanza. The text says whether it may have arrived.
    Undelivered = 5,
    /// The other side answered with an error.
    Refused = 6,
    /// No answer came in time.
    Timeout = 7,
    /// The other side lacks the feature, or it was not turned on.
    Unsupported = 8,
    /// It could not be encrypted, so nothing was sent.
    Encryption = 9,
    /// Keys, history or a file could not be read or written.
    Storage = 10,
    /// A file could not be uploaded or downloaded, or is not the one that was shared.
    Transfer = 11,
    /// The client has been closed.
    Closed = 12,
    /// Anything else, such as an answer that cannot be read.
    Other = 13,
}

impl Error {
    /// One that will not go away by itself.
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
            condition: None,
            is_transient: false,
        }
    }

    /// Of the kind [`ErrorKind::InvalidArgument`].
    pub fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    /// Of the kind [`ErrorKind::Closed`].
    pub fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the client is closed")
    }

    pub(crate) fn passing(self, is_transient: bool) -> Self {
        Self {
            is_transient,
            ..self
        }
    }

    fn refused(message: impl Display, error: &StanzaError) -> Self {
        Self {
            condition: Some(error.condition().name()),
            ..Self::new(ErrorKind::Refused, message)
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<dispatch::Error> for Error {
    fn from(error: dispatch::Error) -> Self {
        let kind = match &error {
            dispatch::Error::Refused(it) => {
                return Self::refused(&error, it).passing(error.is_transient());
            }
            dispatch::Error::Undelivered(it)
                if matches!(it.reason(), Reason::Invalid(_) | Reason::Misaddressed) =>
            {
                ErrorKind::InvalidArgument
            }
            dispatch::Error::Undelivered(_) => ErrorKind::Undelivered,
            dispatch::Error::TimedOut => ErrorKind::Timeout,
            dispatch::Error::Disconnected => ErrorKind::Connection,
            dispatch::Error::Unsupported(_) => ErrorKind::Unsupported,
            dispatch::Error::MissingExtension(name) => return Self::missing(name),
            dispatch::Error::Store(_) => ErrorKind::Storage,
            _ => ErrorKind::Other,
        };
        Self::new(kind, &error).passing(error.is_transient())
    }
}

impl Error {
    /// `extension` is the name of a Rust type, which means nothing to the user.
    pub(crate) fn missing(extension: &str) -> Self {
        let message = match extension.rsplit(':').next() {
            Some("Omemo") => "that needs the option omemo",
            Some("Timeline") => "that needs the option history",
            Some("Calls") => "that needs the option calls",
            _ => "a component cannot do that",
        };
        Self::new(ErrorKind::Unsupported, message)
    }
}

impl From<Undelivered> for Error {
    fn from(undelivered: Undelivered) -> Self {
        dispatch::Error::from(undelivered).into()
    }
}

impl From<SendError> for Error {
    fn from(error: SendError) -> Self {
        match error {
            SendError::Failed(undelivered) => undelivered.into(),
            error => Self::new(ErrorKind::Undelivered, error).passing(true),
        }
    }
}

impl From<&ConnectionError> for Error {
    fn from(error: &ConnectionError) -> Self {
        let (kind, condition) = match error {
            ConnectionError::Login(sasl::Error::Rejected { condition, .. }) => {
                (ErrorKind::Login, Some(condition.name()))
            }
            ConnectionError::Login(_) => (ErrorKind::Login, None),
            _ => (ErrorKind::Connection, None),
        };
        Self {
            condition,
            ..Self::new(kind, error).passing(error.is_transient())
        }
    }
}

impl From<muc::Error> for Error {
    fn from(error: muc::Error) -> Self {
        match &error {
            muc::Error::Session(error) => error.clone().into(),
            muc::Error::Denied(_, cause) => {
                Self::refused(&error, cause).passing(error.is_transient())
            }
            muc::Error::Exists => Self::refused(&error, &Condition::Conflict.into()),
            _ => Self::invalid(error),
        }
    }
}

impl From<register::Error> for Error {
    fn from(error: register::Error) -> Self {
        use register::Error::{
            Conflict, InvalidUsername, NotAcceptable, NotAllowed, Session, Unsupported,
        };

        match &error {
            Session(error) => error.clone().into(),
            Unsupported => Self::new(ErrorKind::Unsupported, error),
            Conflict => Self::refused(error, &Condition::Conflict.into()),
            NotAllowed(cause) | NotAcceptable(cause) => Self::refused(&error, cause),
            InvalidUsername(_) => Self::invalid(error),
            _ => Self::new(ErrorKind::Refused, error),
        }
    }
}

impl From<files::Error> for Error {
    fn from(error: files::Error) -> Self {
        match error {
            files::Error::Transfer(upload::Error::Session(error)) => error.into(),
            files::Error::Transfer(upload::Error::Io(error)) => {
                Self::new(ErrorKind::Storage, error)
            }
            _ => Self::new(ErrorKind::Transfer, &error).passing(error.is_transient()),
        }
    }
}
