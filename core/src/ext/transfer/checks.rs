//! Holding a file to the hashes that its sender gives, before it or after.

use md5::{Digest as _, Md5};

use crate::ext::hashes::{Algorithm, Hash, Hasher};

/// What an offer says of a file's hash.
#[derive(Clone, Debug, Default)]
pub(super) struct Claims {
    pub(super) hashes: Vec<Hash>,
    /// The functions whose hashes are to follow the file.
    pub(super) promised: Vec<Algorithm>,
    /// Stream initiation's, in hexadecimal.
    pub(super) md5: Option<String>,
}

pub(super) struct Checker {
    hashers: Vec<Hasher>,
    md5: Option<Md5>,
}

impl Claims {
    pub(super) fn has_hash(&self) -> bool {
        self.md5.is_some() || self.hashes.iter().any(|it| it.algorithm().is_some())
    }

    pub(super) fn is_checkable(&self) -> bool {
        self.has_hash() || !self.promised.is_empty()
    }
}

impl Checker {
    pub(super) fn new(claims: &Claims) -> Self {
        let mut algorithms = Vec::new();
        let named = claims.hashes.iter().filter_map(Hash::algorithm);
        for algorithm in named.chain(claims.promised.iter().copied()) {
            if !algorithms.contains(&algorithm) {
                algorithms.push(algorithm);
            }
        }
        Self {
            hashers: algorithms.into_iter().map(Hasher::new).collect(),
            md5: claims.md5.as_ref().map(|_| Md5::new()),
        }
    }

    pub(super) fn update(&mut self, piece: &[u8]) {
        self.hashers.iter_mut().for_each(|it| it.update(piece));
        self.md5.iter_mut().for_each(|it| it.update(piece));
    }

    /// Whether all the claims that can be checked hold, if there are any.
    pub(super) fn finish(&mut self, claims: &Claims) -> Option<bool> {
        let is_hex_of = |text: &[u8], digest: &[u8]| {
            text.eq_ignore_ascii_case(base16ct::lower::encode_string(digest).as_bytes())
        };
        let mut verdicts = Vec::new();
        for actual in self.hashers.iter_mut().map(Hasher::finish) {
            let alike = (claims.hashes.iter()).filter(|it| it.algorithm() == actual.algorithm());
            // Libervia encodes the hexadecimal digits, and not the digest.
            verdicts.extend(alike.map(|it| *it == actual || is_hex_of(it.value(), actual.value())));
        }
        let md5 = self.md5.take().zip(claims.md5.as_ref());
        verdicts.extend(md5.map(|(actual, claim)| is_hex_of(claim.as_bytes(), &actual.finalize())));
        verdicts.into_iter().reduce(|one, two| one && two)
    }
}
