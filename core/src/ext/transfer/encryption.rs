//! What an encryption gives to transfers (XEP-0391).

use std::io;

use crate::dispatch::path::{CipherError, Deferred};
use crate::stanza::BareAddress;
use crate::xml::Element;

pub(crate) const NS: &str = "urn:xmpp:jingle:jet:0";
/// What the stream has beyond the file.
pub(super) const TAG_BYTES: u64 = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scheme {
    /// The feature of a device that knows it.
    pub(crate) feature: &'static str,
    /// Makes a key for an account, and gives the `<security/>` that carries it.
    pub(crate) seal: fn(BareAddress) -> Keyed<Element>,
    /// Takes the key from an account's `<security/>`, and says whether its device is trusted.
    pub(crate) open: fn(BareAddress, Element) -> Keyed<bool>,
}

pub(crate) type Keyed<T> = Deferred<Result<(Box<dyn Coder>, T), CipherError>>;

/// Encrypts or decrypts one stream.
pub(crate) trait Coder: Send {
    fn update(&mut self, piece: Vec<u8>) -> io::Result<Vec<u8>>;

    /// Gives what follows the last piece, or nothing if the stream has been tampered with.
    fn finish(&mut self) -> Option<Vec<u8>>;
}
