//! Sealing the values of rows, and hashing their names and words.
//!
//! A value is a version byte and then its record: as it is or, with a key, as a random nonce and
//! AES-256-GCM. Row 0 has the salt between the two, behind a byte that says whether there is a key.

use std::fmt;
use std::hash::Hasher;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use hkdf::Hkdf;
use sha2::Sha256;
use siphasher::sip::SipHasher24;
use zeroize::Zeroizing;

use super::Error;
use crate::Rng;

pub(super) const VERSION: u8 = 1;

/// The secret that a timeline is encrypted with. Make it from 32 random bytes, and keep it in the
/// system's keychain.
#[derive(Clone)]
pub struct Key(Zeroizing<[u8; 32]>);

impl Key {
    /// From bytes that nobody can guess. A password is not that.
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(bytes.into())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// What is derived for one store. Even without a key, the salt keeps peers from making hashes collide.
pub(super) struct Keys {
    salt: [u8; SALT],
    cipher: Option<Aes256Gcm>,
    hashing: Zeroizing<[u8; 16]>,
}

impl Keys {
    pub(super) fn new(key: Option<&Key>, salt: [u8; SALT]) -> Self {
        let source = Hkdf::<Sha256>::new(Some(&salt), key.map_or(&[][..], |key| &key.0[..]));
        let (mut sealing, mut hashing) = (Zeroizing::new([0; 32]), Zeroizing::new([0; 16]));
        (source.expand(b"tercet timeline values", &mut *sealing))
            .and(source.expand(b"tercet timeline index", &mut *hashing))
            .expect("each output is one block");
        Self {
            salt,
            cipher: key.map(|_| Aes256Gcm::new((&*sealing).into())),
            hashing,
        }
    }

    /// Those of the store whose row 0 has this value.
    pub(super) fn of_store(key: Option<&Key>, value: &[u8]) -> Result<Self, Error> {
        let (has_key, rest) = versioned(value)?.split_first().ok_or(Error::Damaged)?;
        let keys = Self::new(key, *rest.first_chunk().ok_or(Error::Damaged)?);
        match *has_key == u8::from(key.is_some()) && keys.open(0, value).is_ok() {
            true => Ok(keys),
            false => Err(Error::WrongKey),
        }
    }

    pub(super) fn hash(&self, parts: &[&str]) -> i64 {
        let mut hasher = SipHasher24::new_with_key(&self.hashing);
        for part in parts {
            hasher.write(part.as_bytes());
            // No text has this byte.
            hasher.write(&[0xff]);
        }
        hasher.finish().cast_signed()
    }

    pub(super) fn seal(&self, id: i64, record: &[u8], rng: &mut Rng) -> Vec<u8> {
        let mut value = Vec::with_capacity(record.len() + 1);
        value.push(VERSION);
        if id == 0 {
            value.push(self.cipher.is_some().into());
            value.extend(self.salt);
        }
        let Some(cipher) = &self.cipher else {
            value.extend_from_slice(record);
            return value;
        };
        let nonce: [u8; NONCE] = rng.bytes();
        let (msg, aad) = (record, &id.to_be_bytes());
        let sealed = cipher.encrypt(&nonce.into(), Payload { msg, aad });
        value.extend(nonce);
        value.extend(sealed.expect("a record is far below 64 GiB"));
        value
    }

    pub(super) fn open(&self, id: i64, value: &[u8]) -> Result<Vec<u8>, Error> {
        let start = if id == 0 { 1 + SALT } else { 0 };
        let rest = versioned(value)?.get(start..).ok_or(Error::Damaged)?;
        let Some(cipher) = &self.cipher else {
            return Ok(rest.into());
        };
        let (nonce, msg) = rest.split_first_chunk::<NONCE>().ok_or(Error::Damaged)?;
        let aad = &id.to_be_bytes();
        (cipher.decrypt(nonce.into(), Payload { msg, aad })).map_err(|_| Error::Damaged)
    }
}

fn versioned(value: &[u8]) -> Result<&[u8], Error> {
    match value {
        [VERSION, rest @ ..] => Ok(rest),
        [] | [0, ..] => Err(Error::Damaged),
        _ => Err(Error::Newer),
    }
}

const SALT: usize = 16;
const NONCE: usize = 12;
