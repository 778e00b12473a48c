use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Skipped, StoreError};
use crate::ext::{muc, upload};
use crate::xml::WriteError;
use crate::{BareAddress, dispatch};

/// Why an OMEMO operation failed. Nothing is ever sent in plaintext instead.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A request or the send itself failed.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
    /// The room refused, or we are not in it.
    #[error(transparent)]
    Room(#[from] muc::Error),
    /// A file could not be uploaded or downloaded.
    #[error(transparent)]
    Transfer(Arc<upload::Error>),
    /// The store could not be used.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// This device has no keys yet.
    #[error("OMEMO is not set up for this account")]
    NotSetUp,
    /// The message has no recipient.
    #[error("an encrypted message needs a recipient")]
    NoRecipient,
    /// The message cannot be written as XML.
    #[error(transparent)]
    Unwritable(#[from] WriteError),
    /// A recipient could not have read the message.
    #[error("{recipient} has no usable OMEMO device{}", Reasons(skipped))]
    #[non_exhaustive]
    NoDevice {
        /// Who that is.
        recipient: BareAddress,
        /// The devices that it announces, and what is wrong with each.
        skipped: Vec<Skipped>,
    },
    /// A recipient's devices could not be fetched, and none is remembered.
    #[error("cannot fetch the OMEMO devices of {account}: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// Who that is.
        account: BareAddress,
        /// What became of the request.
        cause: dispatch::Error,
    },
    /// The room is open to anyone or hides who is in it, so there is no telling who to encrypt for.
    #[error("{0} is not a members-only, non-anonymous room")]
    UnsuitableRoom(BareAddress),
    /// None of our device lists has this id.
    #[error("this account announces no OMEMO device {0}")]
    UnknownDevice(u32),
    /// A received message cannot be read. Nothing was changed.
    #[error(transparent)]
    Undecryptable(#[from] Failure),
    /// The device publishes no bundle that a session could be built on.
    #[error("the device has no valid OMEMO bundle")]
    NoBundle,
    /// The session was replaced a moment ago. It can be replaced again after this long.
    #[error("the session was rebuilt a moment ago; try again in {} s", .0.as_secs())]
    TooSoon(Duration),
}

impl Error {
    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Session(error) | Self::Unreachable { cause: error, .. } => error.is_transient(),
            Self::Room(error) => error.is_transient(),
            Self::Transfer(error) => error.is_transient(),
            Self::Store(StoreError::Backend(_)) | Self::TooSoon(_) => true,
            _ => false,
        }
    }
}

impl From<upload::Error> for Error {
    fn from(error: upload::Error) -> Self {
        Self::Transfer(Arc::new(error))
    }
}

/// Why a received message or file cannot be read.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// It was decrypted before, and its key is gone. Nothing is wrong.
    #[error("the message was already decrypted")]
    Duplicate,
    /// Its sender did not know of this device, or does not trust it.
    #[error("the message was not encrypted for this device")]
    NotForThisDevice,
    /// It came through a room that does not say whose it is.
    #[error("the room does not reveal the message's sender")]
    UnknownSender,
    /// It was changed on the way, or the two ends of the session disagree.
    #[error("the message is damaged or its session is broken")]
    Damaged,
    /// It continues a session that this device does not have.
    #[error("there is no session with the message's sender")]
    NoSession,
    /// It starts a session on a prekey that this device no longer has.
    #[error("the message uses a prekey that is gone")]
    UnknownPrekey,
    /// More than a thousand messages before it are missing.
    #[error("too many messages before this one are missing")]
    TooFarAhead,
    /// So many later messages came first that its key was dropped.
    #[error("the message came too late: its key was dropped")]
    TooLate,
    /// It decrypts, but not to a valid envelope.
    #[error("the decrypted message is not a valid envelope")]
    BadEnvelope,
    /// It decrypts, but was written with another sender or recipient than it came with.
    #[error("the message was encrypted with other addresses than it came with")]
    WrongAddress,
}

impl Failure {
    /// Whether a new session with the sender may help the messages to come. Offer that to the
    /// user: done automatically, it would let the server reset sessions at will.
    pub fn suggests_rebuild(self) -> bool {
        matches!(
            self,
            Self::Damaged | Self::NoSession | Self::UnknownPrekey | Self::TooFarAhead
        )
    }
}

struct Reasons<'a>(&'a [Skipped]);

impl fmt::Display for Reasons<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|skipped| write!(f, "; {skipped}"))
    }
}
