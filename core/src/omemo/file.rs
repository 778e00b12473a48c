//! Encrypted files (XEP-0454).

use std::fmt;
use std::str::FromStr;

use super::Failure;
use crate::Secret;
use crate::ext::files::{Decryptor, Share, Source};
use crate::stanza::PayloadError;

/// Where an encrypted file is, and its key: an `aesgcm://` link.
///
/// Whoever has the link can read the file, so send it only as the body of an encrypted message,
/// and never open it in a browser. It parses from such a body. `Debug` leaves the key out.
#[derive(Clone)]
pub struct FileLink {
    source: Source,
    text: Secret,
}

impl FileLink {
    /// The HTTPS address of the encrypted bytes.
    pub fn url(&self) -> String {
        self.source.url().into()
    }

    /// The link as text, key included.
    pub fn to_body(&self) -> Secret {
        self.text.clone()
    }

    /// Checks and decrypts what was downloaded from [`url`](Self::url).
    pub fn decrypt(&self, data: Vec<u8>) -> Result<Vec<u8>, Failure> {
        let mut decryptor = Decryptor::new(self.source.key().ok_or(Failure::Damaged)?);
        match (decryptor.update(&data), decryptor.finish()) {
            (Ok(text), Ok((_, true))) => Ok(text),
            _ => Err(Failure::Damaged),
        }
    }

    /// Only an HTTPS address can become a link.
    pub(super) fn new(source: Source) -> Option<Self> {
        let text = source.to_link()?;
        Some(Self { source, text })
    }
}

/// Reads a body that is a link and nothing more, except for a thumbnail on a second line.
impl FromStr for FileLink {
    type Err = PayloadError;

    fn from_str(body: &str) -> Result<Self, PayloadError> {
        let link = Source::from_link(body).and_then(|(source, _)| Self::new(source));
        link.ok_or_else(|| PayloadError::new("the text is not an aesgcm:// link"))
    }
}

/// A share can be downloaded a piece at a time.
impl From<FileLink> for Share {
    fn from(link: FileLink) -> Self {
        Self::at(link.source)
    }
}

impl fmt::Debug for FileLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let location = self.text.expose().split('#').next().unwrap_or_default();
        write!(f, "FileLink({location}#..)")
    }
}
