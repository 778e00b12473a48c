use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use super::checks::Claims;
use super::encryption::Coder;
use super::wire::Range;
use crate::dispatch::path::Protection;
use crate::dispatch::{Error, Promise};
use crate::ext::bytestream::{Method, Parties};
use crate::ext::files::Metadata;
use crate::ext::jingle::{Condition, Content, Dialog};
use crate::stanza::{Address, Iq};

/// A file that a device wants to send. Clones share it, and dropping the last declines it.
#[derive(Clone)]
pub struct Offer(pub(super) Arc<Parts>);

pub(super) struct Parts {
    pub(super) sender: Address,
    pub(super) metadata: Metadata,
    pub(super) claims: Claims,
    /// There if the sender can begin elsewhere than at the start.
    pub(super) range: Option<Range>,
    pub(super) protection: Protection,
    /// Until it is accepted or declined.
    pub(super) way: Mutex<Option<Way>>,
}

pub(super) enum Way {
    Jingle {
        dialog: Dialog,
        content: Box<Content>,
        coder: Option<Box<dyn Coder>>,
    },
    Initiation {
        parties: Parties,
        request: Box<Iq>,
        method: Method,
        /// Dropping it has the request refused.
        acceptance: Promise<Result<(), Error>>,
    },
}

impl Offer {
    /// The device.
    pub fn sender(&self) -> &Address {
        &self.0.sender
    }

    /// What the sender says of the file. Save it under its [safe name](Metadata::safe_name).
    pub fn metadata(&self) -> &Metadata {
        &self.0.metadata
    }

    /// Whether it would be encrypted end to end, and by a trusted key.
    pub fn protection(&self) -> Protection {
        self.0.protection
    }

    /// Whether it is safe to [go on](super::ReceiveFile::with_start) from an earlier attempt: a hash
    /// will show whether that was of the same file. An encrypted one is not, since a server can change
    /// the hash, and the key vouches only for the bytes of one attempt.
    pub fn is_resumable(&self) -> bool {
        self.0.protection == Protection::Plain
            && self.0.claims.is_checkable()
            && self.0.metadata.size().is_some()
    }

    /// Whether it can still be accepted, as far as we know.
    pub fn is_open(&self) -> bool {
        match &*self.0.way.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(Way::Jingle { dialog, .. }) => dialog.ending().is_none(),
            Some(Way::Initiation { acceptance, .. }) => !acceptance.is_abandoned(),
            None => false,
        }
    }

    /// Tells the sender that we do not want it, unless it has been accepted.
    pub fn decline(&self) {
        if let Some(Way::Jingle { dialog, .. }) = self.take() {
            dialog.end(Condition::Decline);
        }
    }

    pub(super) fn take(&self) -> Option<Way> {
        self.0
            .way
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
    }
}

impl fmt::Debug for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Offer")
            .field("sender", self.sender())
            .field("metadata", self.metadata())
            .field("protection", &self.protection())
            .finish()
    }
}
