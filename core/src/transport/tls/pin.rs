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
        let digits = text
            .trim()
            .chars()
            .filter(|c| *c != ':')
            .map(|c| c.to_digit(16));
        let digits = digits
            .collect::<Option<Vec<_>>>()
            .filter(|digits| digits.len() == 64);
        let digits = digits.ok_or(TlsConfigError::Fingerprint)?;
        Ok(Self(std::array::from_fn(|i| {
            (digits[2 * i] * 16 + digits[2 * i + 1]) as u8
        })))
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
