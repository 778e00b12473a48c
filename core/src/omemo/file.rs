//! Encrypted files (XEP-0454).

use std::fmt;
use std::str::FromStr;

use aes::Aes256;
use zeroize::Zeroizing;

use super::Failure;
use super::crypto::cipher::{self, SecretBytes};

use crate::stanza::PayloadError;
use crate::{Rng, Secret};

/// Where an encrypted file is, and its key: an `aesgcm://` link.
///
/// Whoever has the link can read the file, so send it only as the body of an encrypted message,
/// and never open it in a browser. It parses from such a body. `Debug` leaves the key out.
#[derive(Clone)]
pub struct FileLink {
    /// The URL without its scheme.
    location: String,
    /// The IV, then the key.
    secret: SecretBytes,
}

impl FileLink {
    /// The HTTPS address of the encrypted bytes.
    pub fn url(&self) -> String {
        format!("https://{}", self.location)
    }

    /// The link as text, key included.
    pub fn to_body(&self) -> Secret {
        let secret = Zeroizing::new(base16ct::lower::encode_string(&self.secret));
        [SCHEME, &self.location, "#", &secret].concat().into()
    }

    /// Checks and decrypts what was downloaded from [`url`](Self::url).
    pub fn decrypt(&self, mut data: Vec<u8>) -> Result<Vec<u8>, Failure> {
        let (iv, key) = self.secret.split_at(self.secret.len() - 32);
        cipher::gcm_open::<Aes256>(key, iv, &mut data)?;
        Ok(data)
    }
}

/// Reads a body that is a link and nothing more, except for a thumbnail on a second line.
impl FromStr for FileLink {
    type Err = PayloadError;

    fn from_str(body: &str) -> Result<Self, PayloadError> {
        let read = || {
            let (link, thumbnail) = body.split_once('\n').unwrap_or((body, "data:image/"));
            let (location, secret) = link.strip_prefix(SCHEME)?.split_once('#')?;
            let secret = SecretBytes::new(base16ct::mixed::decode_vec(secret).ok()?);
            let is_word =
                |text: &str| !text.contains(|c: char| c.is_whitespace() || c.is_control());
            // Early clients used an IV of 16 bytes.
            let is_valid = matches!(secret.len(), 44 | 48)
                && (!location.is_empty() && is_word(location))
                && (thumbnail.starts_with("data:image/") && is_word(thumbnail));
            is_valid.then(|| Self {
                location: location.into(),
                secret,
            })
        };
        read().ok_or_else(|| PayloadError::new("the text is not an aesgcm:// link"))
    }
}

impl fmt::Debug for FileLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FileLink({SCHEME}{}#..)", self.location)
    }
}

/// The key of a file that is yet to be uploaded.
pub(crate) struct FileKey(Zeroizing<[u8; 44]>);

impl FileKey {
    /// Encrypts `data` in place under a new key, and appends the tag.
    pub(crate) fn encrypt(data: &mut Vec<u8>, rng: &mut Rng) -> Self {
        let secret = Zeroizing::new(rng.bytes::<44>());
        let tag = cipher::gcm_seal::<Aes256>(&secret[12..], &secret.as_chunks().0[0], data);
        data.extend_from_slice(&tag);
        Self(secret)
    }

    /// Only an HTTPS address can become a link.
    pub(crate) fn link(self, url: &str) -> Option<FileLink> {
        let location = url.strip_prefix("https://")?;
        Some(FileLink {
            location: location.split('#').next()?.to_owned(),
            secret: self.0.to_vec().into(),
        })
    }
}

pub(crate) const TAG_SIZE: u64 = 16;
const SCHEME: &str = "aesgcm://";
