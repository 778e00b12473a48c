use std::io;

use crate::dispatch;
use crate::dispatch::path::CipherError;
use crate::ext::bytestream;
use crate::ext::jingle::{self, Condition, Reason};
use crate::stanza::PayloadError;

/// Why a file was not sent or received.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The other side does not want the file.
    #[error("the file was declined")]
    Declined,
    /// We have cancelled the transfer.
    #[error("the transfer was cancelled")]
    Cancelled,
    /// The other side has cancelled it.
    #[error("the other side cancelled the transfer")]
    CancelledByPeer,
    /// The session ended in another way before the file was through.
    #[error("the transfer ended early: {0}")]
    Ended(Reason),
    /// The stream broke, stood still, or could not be made. Another transfer can go on from there.
    #[error("the transfer broke off: {0}")]
    Interrupted(#[source] io::Error),
    /// The file is over the limit.
    #[error("the file is larger than the limit")]
    TooLarge,
    /// There are more bytes than were offered or, where we send, the reader has another number.
    #[error("the file does not have the size that was announced")]
    WrongSize,
    /// The file is not the one that was offered.
    #[error("the file does not match its hash")]
    WrongHash,
    /// The file was changed on the way.
    #[error("the file cannot be decrypted")]
    Undecryptable,
    /// The file's key could not be encrypted, or decrypted. Nothing went in the clear.
    #[error("the file's key could not be exchanged: {0}")]
    Key(#[source] CipherError),
    /// The reader or the writer failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A request failed, or the device takes no files in this way.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// Whether trying the same again later can help. What has arrived is then worth keeping.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Interrupted(_) => true,
            Self::Ended(reason) => {
                use Condition::{Busy, ConnectivityError, FailedTransport, Gone, Timeout};
                [Busy, ConnectivityError, FailedTransport, Gone, Timeout]
                    .contains(&reason.condition())
            }
            Self::Key(error) => error.is_transient(),
            Self::Session(error) => error.is_transient(),
            _ => false,
        }
    }

    /// What to tell the other side. The details of our own failures are none of its business.
    pub(super) fn reason(&self) -> Reason {
        let faulty = || Reason::new(Condition::MediaError).with_text(self.to_string());
        match self {
            Self::Declined => Condition::Decline.into(),
            Self::Cancelled | Self::CancelledByPeer => Condition::Cancel.into(),
            Self::Ended(reason) => reason.clone(),
            Self::Interrupted(_) => Condition::ConnectivityError.into(),
            Self::TooLarge | Self::WrongSize => {
                faulty().with_detail(super::wire::fault("file-too-large"))
            }
            Self::WrongHash => faulty(),
            Self::Undecryptable | Self::Key(_) => Condition::SecurityError.into(),
            Self::Io(_) | Self::Session(_) => Condition::FailedApplication.into(),
        }
    }

    pub(super) fn interrupted(kind: io::ErrorKind, why: &str) -> Self {
        Self::Interrupted(io::Error::new(kind, why))
    }

    pub(super) fn stalled() -> Self {
        Self::interrupted(io::ErrorKind::TimedOut, "the stream stands still")
    }

    pub(super) fn panicked() -> Self {
        io::Error::other("the reader, the writer or the progress watcher panicked").into()
    }
}

impl From<jingle::Error> for Error {
    fn from(error: jingle::Error) -> Self {
        match error {
            jingle::Error::Ended { reason, is_by_peer } => match reason.condition() {
                Condition::Decline => Self::Declined,
                Condition::Cancel if is_by_peer => Self::CancelledByPeer,
                Condition::Cancel => Self::Cancelled,
                _ => Self::Ended(reason),
            },
            jingle::Error::Session(error) => error.into(),
            jingle::Error::OutOfOrder => {
                io::Error::new(io::ErrorKind::InvalidInput, "the offer has been taken").into()
            }
            jingle::Error::Unreachable => Self::Ended(Condition::ConnectivityError.into()),
        }
    }
}

impl From<bytestream::Error> for Error {
    fn from(error: bytestream::Error) -> Self {
        match error {
            bytestream::Error::Declined => Self::Declined,
            bytestream::Error::Session(error) => error.into(),
            error => Self::interrupted(io::ErrorKind::HostUnreachable, &error.to_string()),
        }
    }
}

impl From<PayloadError> for Error {
    fn from(error: PayloadError) -> Self {
        Self::Session(error.into())
    }
}
