use std::fmt;
use std::str::FromStr;

use base16ct::lower::encode_string as hex;

use super::record::Field;
use crate::stanza::PayloadError;

/// What people compare to authenticate a device: its public identity key on Curve25519.
///
/// It is the same in both versions. It prints as eight groups of eight hex digits, or without the
/// spaces under `{:x}`, and parses from either.
///
/// ```
/// use tercet::omemo::Fingerprint;
///
/// let fingerprint = Fingerprint::from([0xab; 32]);
/// assert!(fingerprint.to_string().starts_with("abababab abababab "));
/// assert_eq!(format!("{fingerprint:x}").parse(), Ok(fingerprint));
/// ```
#[derive(Clone, Copy, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The key, encoded as in RFC 7748.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl From<[u8; 32]> for Fingerprint {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl FromStr for Fingerprint {
    type Err = PayloadError;

    fn from_str(text: &str) -> Result<Self, PayloadError> {
        let digits = text.replace(|c: char| c.is_whitespace() || c == ':', "");
        match base16ct::mixed::decode_vec(digits).ok().as_deref() {
            // Some legacy clients show the key's type byte too.
            Some([5, key @ ..]) if key.len() == 32 => key.try_into().ok(),
            key => key.and_then(|key| key.try_into().ok()),
        }
        .map(Self)
        .ok_or_else(|| PayloadError::new("a fingerprint is 64 hexadecimal digits"))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups: Vec<_> = self.0.chunks(4).map(hex).collect();
        f.pad(&groups.join(" "))
    }
}

impl fmt::LowerHex for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex(&self.0))
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fingerprint({self:x})")
    }
}

impl Field for Fingerprint {
    fn put(&self, out: &mut impl FnMut(&[u8])) {
        out(&self.0);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Field::take(input).map(Self)
    }
}
