//! The fingerprint by which one certificate is trusted.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use super::TlsConfigError;

/// The SHA-256 hash of a certificate, written as `openssl x509 -fingerprint -sha256` writes it.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The fingerprint of a certificate in DER.
    pub fn of(certificate: &[u8]) -> Self {
        Self(Sha256::digest(certificate).into())
    }
}

impl FromStr for Fingerprint {
    type Err = TlsConfigError;

    fn from_str(text: &str) -> Result<Self, TlsConfigError> {
        let bytes = base16ct::mixed::decode_vec(text.trim().replace(':', "")).ok();
        (bytes.and_then(|bytes| bytes.try_into().ok()).map(Self)).ok_or(TlsConfigError::Fingerprint)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02X}")).join(":"))
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fingerprint({self})")
    }
}
