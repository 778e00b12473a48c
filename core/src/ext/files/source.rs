use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::{NS, NS_ENCRYPTED};
use crate::Secret;
use crate::ext::hashes::Hash;
use crate::stanza::Read;
use crate::xml::{Element, ElementRef};

/// A place on the web that has a file, and the key if it is encrypted there. `Debug` shows neither.
#[derive(Clone, Eq, PartialEq)]
pub struct Source {
    url: String,
    key: Option<Key>,
}

/// All that it takes to decrypt a file.
#[derive(Clone, Eq, PartialEq)]
pub(crate) struct Key {
    pub(super) cipher: Cipher,
    pub(super) key: Zeroizing<Vec<u8>>,
    pub(super) iv: Vec<u8>,
    /// Of the encrypted bytes.
    pub(super) hashes: Vec<Hash>,
}

keywords! {
    pub(super) enum Cipher {
        Aes128Gcm = "urn:xmpp:ciphers:aes-128-gcm-nopadding:0",
        Aes256Gcm = "urn:xmpp:ciphers:aes-256-gcm-nopadding:0",
        Aes256Cbc = "urn:xmpp:ciphers:aes-256-cbc-pkcs7:0",
    }
}

impl Source {
    /// The file is at `url`, as it is.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            key: None,
        }
    }

    /// Where the bytes are. The sender chose the host.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Whether the web server has only ciphertext.
    pub fn is_encrypted(&self) -> bool {
        self.key.is_some()
    }

    pub(super) fn with_key(mut self, key: Option<Key>) -> Self {
        self.key = key;
        self
    }

    pub(crate) fn key(&self) -> Option<&Key> {
        self.key.as_ref()
    }

    /// Reads a body that is an `aesgcm://` link (XEP-0454), and gives the `data:` URI of the
    /// thumbnail that may follow on a second line.
    pub(crate) fn from_link(body: &str) -> Option<(Self, Option<&str>)> {
        let (link, thumbnail) = match body.split_once('\n') {
            Some((link, thumbnail)) => (link, Some(thumbnail)),
            None => (body, None),
        };
        let (location, secret) = link.strip_prefix(SCHEME)?.split_once('#')?;
        let secret = Zeroizing::new(base16ct::mixed::decode_vec(secret).ok()?);
        let (iv, key) = secret.split_at(secret.len().checked_sub(32)?);
        let key = Key::new(Cipher::Aes256Gcm, key.to_vec(), iv.to_vec())?;
        let is_word = |text: &str| !text.contains(|it: char| it.is_whitespace() || it.is_control());
        let is_valid = (!location.is_empty() && is_word(location))
            && thumbnail.is_none_or(|it| it.starts_with("data:image/") && is_word(it));
        let source = Self::new(format!("https://{location}")).with_key(Some(key));
        is_valid.then_some((source, thumbnail))
    }

    /// The whole source as one URI, where there is one for it.
    pub(crate) fn to_link(&self) -> Option<Secret> {
        let Some(key) = &self.key else {
            return Some(self.url.as_str().into());
        };
        let location = self.url.strip_prefix("https://")?.split('#').next()?;
        let hex = |bytes| Zeroizing::new(base16ct::lower::encode_string(bytes));
        let link = [SCHEME, location, "#", &hex(&key.iv), &hex(&key.key)].concat();
        Some(Secret::from(link)).filter(|_| key.cipher == Cipher::Aes256Gcm)
    }

    /// The children of `<sources/>` that are on the web, in a cipher that is specified.
    pub(super) fn read_all(sources: ElementRef<'_>) -> Vec<Self> {
        let mut all = Vec::new();
        for source in sources.children() {
            let room = MAX_SOURCES - all.len();
            if !source.is("encrypted", NS_ENCRYPTED) {
                all.extend(Self::read_plain(source).into_iter().take(room));
            } else if let Some((key, inner)) = Key::read(source).zip(source.child("sources", NS)) {
                let inner = inner.children().filter_map(Self::read_plain).take(room);
                all.extend(inner.map(|it| it.with_key(Some(key.clone()))));
            }
        }
        all
    }

    pub(super) fn write_all(sources: Vec<Self>) -> Element {
        Element::new("sources", NS).with_children(sources.into_iter().map(Self::write))
    }

    fn read_plain(source: ElementRef<'_>) -> Option<Self> {
        let url = source.attr("target");
        url.filter(|_| source.is("url-data", NS_URL)).map(Self::new)
    }

    fn write(self) -> Element {
        let plain = Element::new("url-data", NS_URL).with_attr("target", self.url);
        let Some(key) = self.key else {
            return plain;
        };
        Element::new("encrypted", NS_ENCRYPTED)
            .with_attr("cipher", key.cipher.name())
            .with_text_child("key", NS_ENCRYPTED, STANDARD.encode(&*key.key))
            .with_text_child("iv", NS_ENCRYPTED, STANDARD.encode(key.iv))
            .with_children(key.hashes)
            .with_child(Element::new("sources", NS).with_child(plain))
    }
}

impl Key {
    /// For AES-128-GCM.
    #[cfg(all(feature = "omemo", feature = "jingle"))]
    pub(crate) fn short(key: &[u8], iv: &[u8]) -> Option<Self> {
        Self::new(Cipher::Aes128Gcm, key.into(), iv.into())
    }

    /// Nothing if a length does not suit the cipher.
    pub(super) fn new(cipher: Cipher, key: Vec<u8>, iv: Vec<u8>) -> Option<Self> {
        let key = Zeroizing::new(key);
        // Early clients gave GCM an IV of 16 bytes.
        let is_valid = matches!(
            (cipher, key.len(), iv.len()),
            (Cipher::Aes128Gcm, 16, 12 | 16)
                | (Cipher::Aes256Gcm, 32, 12 | 16)
                | (Cipher::Aes256Cbc, 32, 16)
        );
        is_valid.then_some(Self {
            cipher,
            key,
            iv,
            hashes: Vec::new(),
        })
    }

    fn read(encrypted: ElementRef<'_>) -> Option<Self> {
        let bytes = |name| encrypted.child(name, NS_ENCRYPTED)?.base64().ok();
        let cipher = encrypted.required("cipher").ok()?;
        let mut key = Self::new(cipher, bytes("key")?, bytes("iv")?)?;
        key.hashes = Hash::read_all(encrypted).ok()?;
        Some(key)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("is_encrypted", &self.is_encrypted())
            .finish_non_exhaustive()
    }
}

pub(super) const MAX_SOURCES: usize = 8;
const NS_URL: &str = "http://jabber.org/protocol/url-data";
const SCHEME: &str = "aesgcm://";
