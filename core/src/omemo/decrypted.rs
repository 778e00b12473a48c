use std::fmt;
use std::time::{Duration, SystemTime};

use super::keyring::Receipt;
use super::{Fingerprint, Trust, Version};
use crate::ext::chat::Source;
use crate::{BareAddress, Message};

/// A message that came encrypted, and the device that it came from.
///
/// Anyone can encrypt a message to us: look at [`trust`](Self::trust) before acting on it.
#[derive(Clone, Eq, PartialEq)]
pub struct Decrypted {
    pub(crate) message: Message,
    pub(crate) sender: BareAddress,
    pub(crate) device: u32,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) trust: Trust,
    pub(crate) version: Version,
    pub(crate) written: Option<SystemTime>,
    /// When the servers say that it was sent.
    pub(crate) sent: SystemTime,
    pub(crate) source: Source,
    pub(crate) unprotected: Message,
    /// Names its key, if that is kept.
    pub(crate) receipt: Option<Receipt>,
}

impl Decrypted {
    /// The stanza's type, id and addresses, with only the children that were encrypted. Attributes
    /// that no peer can set say who encrypted it, for [`Identify`](crate::ext::chat::Identify).
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The account whose device encrypted it. In a room, that is the occupant's real address.
    pub fn sender(&self) -> &BareAddress {
        &self.sender
    }

    /// The id of that device.
    pub fn device_id(&self) -> u32 {
        self.device
    }

    /// The key of that device.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    /// The level of that key when the message was decrypted.
    pub fn trust(&self) -> Trust {
        self.trust
    }

    /// The version that it came in.
    pub fn version(&self) -> Version {
        self.version
    }

    /// When the sender says that it encrypted the message. Unlike a delay stamp, the server cannot
    /// change this. Legacy messages never have it.
    pub fn written_at(&self) -> Option<SystemTime> {
        self.written
    }

    /// Whether [`written_at`](Self::written_at) is more than a quarter of an hour from when the
    /// servers say that it was sent. Either a clock is wrong or it was held back: warn the user.
    pub fn is_mistimed(&self) -> bool {
        self.written.is_some_and(|written| {
            let apart = written.duration_since(self.sent);
            apart.unwrap_or_else(|error| error.duration()) > MAX_SKEW
        })
    }

    /// How it got here. Answer automatically only what is [`Source::Received`].
    pub fn source(&self) -> Source {
        self.source
    }

    /// The stanza as it came. Any server on the way could have written what is in it.
    pub fn unprotected(&self) -> &Message {
        &self.unprotected
    }
}

/// Leaves the content out.
impl fmt::Debug for Decrypted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decrypted")
            .field("sender", &self.sender)
            .field("device", &self.device)
            .field("fingerprint", &self.fingerprint)
            .field("trust", &self.trust)
            .field("version", &self.version)
            .finish_non_exhaustive()
    }
}

const MAX_SKEW: Duration = Duration::from_secs(15 * 60);
