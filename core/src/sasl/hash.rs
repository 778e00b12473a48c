use base16ct::lower::encode_string as hex;
use hmac::{EagerHash, Hmac, KeyInit as _, Mac as _};
use sha1::Sha1;
use sha2::{Digest as _, Sha256, Sha512};
use subtle::ConstantTimeEq as _;
use zeroize::Zeroizing;

use crate::Secret;

/// Key material, wiped when dropped.
pub(super) type Key = Zeroizing<Vec<u8>>;

keywords! {
    /// The hash function of a SCRAM mechanism.
    pub enum ScramHash {
        /// SHA-1 (RFC 5802), which every XMPP server must have.
        Sha1 = "SHA-1",
        /// SHA-256 (RFC 7677).
        Sha256 = "SHA-256",
        /// SHA-512.
        Sha512 = "SHA-512",
    }
}

impl ScramHash {
    /// Every hash, strongest first.
    pub const ALL: &[Self] = &[Self::Sha512, Self::Sha256, Self::Sha1];

    pub(super) fn mechanism(self, plus: bool) -> &'static str {
        match (self, plus) {
            (Self::Sha1, false) => "SCRAM-SHA-1",
            (Self::Sha1, true) => "SCRAM-SHA-1-PLUS",
            (Self::Sha256, false) => "SCRAM-SHA-256",
            (Self::Sha256, true) => "SCRAM-SHA-256-PLUS",
            (Self::Sha512, false) => "SCRAM-SHA-512",
            (Self::Sha512, true) => "SCRAM-SHA-512-PLUS",
        }
    }

    pub(super) fn output_len(self) -> usize {
        match self {
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha512 => 64,
        }
    }

    pub(super) fn digest(self, data: &[u8]) -> Key {
        Key::new(match self {
            Self::Sha1 => Sha1::digest(data).to_vec(),
            Self::Sha256 => Sha256::digest(data).to_vec(),
            Self::Sha512 => Sha512::digest(data).to_vec(),
        })
    }

    pub(super) fn hmac(self, key: &[u8], data: &[u8]) -> Key {
        match self {
            Self::Sha1 => hmac::<Sha1>(key, data),
            Self::Sha256 => hmac::<Sha256>(key, data),
            Self::Sha512 => hmac::<Sha512>(key, data),
        }
    }

    /// The slow step of SCRAM: PBKDF2 over a password that is already prepared.
    pub(super) fn derive(self, password: &str, salt: &[u8], iterations: u32) -> DerivedKeys {
        let pbkdf2 = match self {
            Self::Sha1 => pbkdf2::pbkdf2_hmac::<Sha1>,
            Self::Sha256 => pbkdf2::pbkdf2_hmac::<Sha256>,
            Self::Sha512 => pbkdf2::pbkdf2_hmac::<Sha512>,
        };
        let mut salted = Key::new(vec![0; self.output_len()]);
        pbkdf2(password.as_bytes(), salt, iterations, &mut salted);
        DerivedKeys {
            client: self.hmac(&salted, b"Client Key"),
            server: self.hmac(&salted, b"Server Key"),
        }
    }
}

/// RFC 5802's ClientKey and ServerKey: all that a login needs of the salted password.
#[derive(Clone)]
pub(super) struct DerivedKeys {
    pub(super) client: Key,
    pub(super) server: Key,
}

/// Returns the `<digest/>` of a login from before SASL (XEP-0078), in lower-case hex.
///
/// A component's handshake (XEP-0114) is the same function of its secret.
pub fn legacy_digest(stream_id: &str, password: &Secret) -> Secret {
    let digest = Sha1::new()
        .chain_update(stream_id)
        .chain_update(password.expose())
        .finalize();
    hex(&digest).into()
}

/// Compares in a time that depends on the lengths alone.
pub(super) fn same(one: &[u8], other: &[u8]) -> bool {
    one.ct_eq(other).into()
}

pub(super) fn xor(one: &[u8], other: &[u8]) -> Key {
    Key::new(one.iter().zip(other).map(|(a, b)| a ^ b).collect())
}

fn hmac<D: EagerHash>(key: &[u8], data: &[u8]) -> Key {
    let mac = Hmac::<D>::new_from_slice(key).expect("HMAC takes a key of any length");
    Key::new(mac.chain_update(data).finalize().into_bytes().to_vec())
}
