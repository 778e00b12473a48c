use std::fmt;
use std::time::Duration;

use base16ct::lower::encode_string as hex;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest as _, Sha1};
use sha2::{Sha256, Sha512};

use super::NS;
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// A small piece of binary data, named by its hash.
#[derive(Clone, Eq, PartialEq)]
pub struct Data {
    cid: String,
    media_type: Option<String>,
    max_age: Option<Duration>,
    bytes: Vec<u8>,
}

impl Data {
    /// Names `bytes`, which should not be over 8 KiB, by their SHA-1.
    pub fn new(media_type: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        Self {
            cid: format!("sha1+{}@bob.xmpp.org", hex(&Sha1::digest(&bytes))),
            media_type: Some(media_type.into()),
            max_age: None,
            bytes,
        }
    }

    /// Says for how long it may be cached. Zero forbids caching.
    pub fn with_max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(max_age);
        self
    }

    /// The content id.
    pub fn cid(&self) -> &str {
        &self.cid
    }

    /// The `cid:` URI that refers to it.
    pub fn uri(&self) -> String {
        format!("cid:{}", self.cid)
    }

    /// The MIME type that the sender claims.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// For how long it may be cached.
    pub fn max_age(&self) -> Option<Duration> {
        self.max_age
    }

    /// The data. A request has none.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether the data has the hash in its id, or `None` if the id has no hash that we know.
    pub fn matches_cid(&self) -> Option<bool> {
        let (function, rest) = self.cid.split_once('+')?;
        let (claimed, _) = rest.split_once('@')?;
        let actual = match function {
            "sha1" | "sha-1" => hex(&Sha1::digest(&self.bytes)),
            "sha-256" => hex(&Sha256::digest(&self.bytes)),
            "sha-512" => hex(&Sha512::digest(&self.bytes)),
            _ => return None,
        };
        Some(actual.eq_ignore_ascii_case(claimed))
    }

    /// Whether `reference`, a content id or a `cid:` URI, names this data.
    pub(crate) fn is_named(&self, reference: &str) -> bool {
        self.cid == cid(reference)
    }
}

impl Payload for Data {
    const NAME: &str = "data";
    const NS: &str = NS;

    fn read(data: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            cid: data.required("cid")?,
            media_type: data.optional("type")?,
            max_age: data.optional("max-age")?.map(Duration::from_secs),
            bytes: data.base64()?,
        })
    }
}

impl From<Data> for Element {
    fn from(data: Data) -> Self {
        Self::new("data", NS)
            .with_attr("cid", data.cid)
            .with_optional_attr("type", data.media_type)
            .with_optional_attr("max-age", data.max_age.map(|age| age.as_secs().to_string()))
            .with_text(STANDARD.encode(data.bytes))
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Data")
            .field("cid", &self.cid)
            .field("media_type", &self.media_type)
            .field("length", &self.bytes.len())
            .finish_non_exhaustive()
    }
}

/// The content id in a `cid:` URI (RFC 2392). Anything else is taken to be an id already.
pub(super) fn cid(reference: &str) -> std::borrow::Cow<'_, str> {
    reference
        .strip_prefix("cid:")
        .map_or(reference.into(), |escaped| {
            percent_encoding::percent_decode_str(escaped).decode_utf8_lossy()
        })
}
