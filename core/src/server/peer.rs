//! What the application and the senders of stanzas are told.

use crate::BareAddress;
use crate::stanza::{Condition, StanzaError};
use crate::stream::ConnectionError;

/// An authenticated stream between one of our domains and another server. It carries stanzas one
/// way.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct PeerLink {
    pub(crate) local: BareAddress,
    pub(crate) remote: BareAddress,
    pub(crate) proof: Proof,
    pub(crate) is_incoming: bool,
    pub(crate) is_encrypted: bool,
}

impl PeerLink {
    /// Our domain.
    pub fn local(&self) -> &BareAddress {
        &self.local
    }

    /// The other server's domain.
    pub fn remote(&self) -> &BareAddress {
        &self.remote
    }

    /// How the server that called proved its domain.
    pub fn proof(&self) -> Proof {
        self.proof
    }

    /// Whether the other server called.
    pub fn is_incoming(&self) -> bool {
        self.is_incoming
    }

    /// Whether it has TLS.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }
}

/// How a server proves its domain.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Proof {
    /// By SASL EXTERNAL (XEP-0178).
    Certificate,
    /// By answering a call to that domain (XEP-0220).
    Dialback,
}

/// Why a link to another server could not be made, or ended with work left.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PeerError {
    /// It could not be reached, broke off or broke the protocol.
    #[error(transparent)]
    Connection(#[from] ConnectionError),
    /// It does not take our certificate as proof of our domain, and dialback is off.
    #[error("the server does not accept our certificate, and dialback is off")]
    CertificateRefused,
    /// It says that our dialback key is not ours: our domain leads it to another machine.
    #[error("the server found our dialback key invalid")]
    KeyRefused,
    /// It could not or would not check our dialback key.
    #[error("the server did not check our dialback key: {0}")]
    Dialback(StanzaError),
}

impl PeerError {
    /// The bounce for a stanza that never left (RFC 6120, section 10.4.3; XEP-0220, section 2.1.1).
    /// It leaves out the details, with which any user could probe our network.
    pub(crate) fn to_bounce(&self) -> StanzaError {
        let (condition, text) = match self {
            Self::Connection(ConnectionError::Dial(error))
                if error.attempts().iter().all(|it| it.peer().is_none()) =>
            {
                (Condition::RemoteServerNotFound, "was not found")
            }
            Self::Connection(_) => (Condition::RemoteServerTimeout, "cannot be reached"),
            Self::KeyRefused => (Condition::InternalServerError, "does not accept ours"),
            Self::CertificateRefused | Self::Dialback(_) => {
                (Condition::RemoteServerTimeout, "does not accept ours")
            }
        };
        StanzaError::new(condition).with_text(format!("the recipient's server {text}"))
    }
}

/// The bounce for a stanza that left and was not confirmed.
pub(crate) fn unconfirmed() -> StanzaError {
    StanzaError::new(Condition::RemoteServerTimeout)
        .with_text("the link to the recipient's server ended, so this may not have arrived")
}
