//! Cryptographic hashes (XEP-0300), with the functions that XEP-0414 recommends.
//!
//! ```
//! use tercet::ext::hashes::{Algorithm, Hash};
//!
//! let hash = Hash::of(Algorithm::Sha256, b"high tide");
//! assert_eq!(hash.verify(b"high tide"), Some(true));
//! assert_eq!(hash.verify(b"low tide"), Some(false));
//! ```

use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha2::digest::DynDigest;

use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:hashes:2";
/// What to advertise if you check the hashes of shared files: [`NS`], and each [`Algorithm`] but
/// SHA-1, which nobody should be invited to use.
pub const FEATURES: &[&str] = &[
    NS,
    "urn:xmpp:hash-function-text-names:sha-256",
    "urn:xmpp:hash-function-text-names:sha-512",
    "urn:xmpp:hash-function-text-names:sha3-256",
    "urn:xmpp:hash-function-text-names:sha3-512",
    "urn:xmpp:hash-function-text-names:id-blake2b256",
    "urn:xmpp:hash-function-text-names:id-blake2b512",
];

keywords! {
    /// A hash function that we can compute.
    pub enum Algorithm {
        /// SHA-1, whose collisions can be made. Some clients still send it.
        Sha1 = "sha-1",
        /// SHA-256.
        Sha256 = "sha-256",
        /// SHA-512.
        Sha512 = "sha-512",
        /// SHA3-256.
        Sha3_256 = "sha3-256",
        /// SHA3-512.
        Sha3_512 = "sha3-512",
        /// BLAKE2b with 256 bits.
        Blake2b256 = "blake2b-256",
        /// BLAKE2b with 512 bits.
        Blake2b512 = "blake2b-512",
    }
}

/// The hash of some data. Its function may be one that we do not know.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct Hash {
    name: String,
    value: Vec<u8>,
}

impl Hash {
    /// Hashes `data`.
    pub fn of(algorithm: Algorithm, data: &[u8]) -> Self {
        let mut hasher = Hasher::new(algorithm);
        hasher.update(data);
        hasher.finish()
    }

    /// The function, if we know it.
    pub fn algorithm(&self) -> Option<Algorithm> {
        Algorithm::from_name(&self.name)
    }

    /// The digest.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// Whether this is the hash of `data`, or `None` if we do not know the function.
    pub fn verify(&self, data: &[u8]) -> Option<bool> {
        Some(Self::of(self.algorithm()?, data) == *self)
    }

    /// The hashes among the children of `parent`. To skip a broken one would be to skip its check.
    pub(crate) fn read_all(parent: ElementRef<'_>) -> Result<Vec<Self>, PayloadError> {
        let hashes = parent.children_named(Self::NAME, NS);
        hashes.map(Self::read).collect()
    }
}

impl Payload for Hash {
    const NAME: &str = "hash";
    const NS: &str = NS;

    fn read(hash: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            name: hash.required("algo")?,
            value: hash.base64()?,
        })
    }
}

impl From<Hash> for Element {
    fn from(hash: Hash) -> Self {
        Self::new(Hash::NAME, NS)
            .with_attr("algo", hash.name)
            .with_text(STANDARD.encode(hash.value))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Hash({:?}, {})", self.name, STANDARD.encode(&self.value))
    }
}

/// Hashes data that comes in pieces.
pub(crate) struct Hasher(Algorithm, Box<dyn DynDigest + Send>);

impl Hasher {
    pub(crate) fn new(algorithm: Algorithm) -> Self {
        let digest: Box<dyn DynDigest + Send> = match algorithm {
            Algorithm::Sha1 => Box::<sha1::Sha1>::default(),
            Algorithm::Sha256 => Box::<sha2::Sha256>::default(),
            Algorithm::Sha512 => Box::<sha2::Sha512>::default(),
            Algorithm::Sha3_256 => Box::<sha3::Sha3_256>::default(),
            Algorithm::Sha3_512 => Box::<sha3::Sha3_512>::default(),
            Algorithm::Blake2b256 => Box::<blake2::Blake2b256>::default(),
            Algorithm::Blake2b512 => Box::<blake2::Blake2b512>::default(),
        };
        Self(algorithm, digest)
    }

    pub(crate) fn update(&mut self, piece: &[u8]) {
        self.1.update(piece);
    }

    pub(crate) fn finish(&mut self) -> Hash {
        let mut value = vec![0; self.1.output_size()];
        (self.1.finalize_into_reset(&mut value)).expect("the buffer has the output's size");
        let name = self.0.name().into();
        Hash { name, value }
    }
}

/// Holds data that comes in pieces to each of the hashes whose function we know.
pub(crate) struct Verifier {
    /// One for each function, however many hashes name it.
    hashers: Vec<Hasher>,
    expected: Vec<Hash>,
}

impl Verifier {
    pub(crate) fn new(expected: &[Hash]) -> Self {
        let mut hashers: Vec<Hasher> = Vec::new();
        for algorithm in expected.iter().filter_map(Hash::algorithm) {
            if hashers.iter().all(|it| it.0 != algorithm) {
                hashers.push(Hasher::new(algorithm));
            }
        }
        let expected = expected.to_vec();
        Self { hashers, expected }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.hashers.is_empty()
    }

    pub(crate) fn update(&mut self, piece: &[u8]) {
        self.hashers.iter_mut().for_each(|it| it.update(piece));
    }

    /// Whether all of them match.
    pub(crate) fn finish(&mut self) -> bool {
        self.hashers.iter_mut().map(Hasher::finish).all(|actual| {
            let mut claims = self.expected.iter().filter(|it| it.name == actual.name);
            claims.all(|it| *it == actual)
        })
    }
}
