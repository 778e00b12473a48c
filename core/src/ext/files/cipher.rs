//! A file's encryption, a piece at a time.
//!
//! The `aes-gcm` crate takes only whole messages, so a file would have to fit in memory, and the
//! chunked formats that stream safely are not what other clients read. So the two crates that it
//! is made of, `ctr` and `ghash`, are driven here. They do all the arithmetic, and property tests
//! hold the result to that crate's, byte for byte.

use std::io::{self, Read};

use aes::cipher::{BlockModeDecrypt, KeyIvInit, StreamCipher};
use aes::{Aes128, Aes256};
use ctr::Ctr32BE;
use ghash::GHash;
use ghash::universal_hash::UniversalHash;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::source::{Cipher, Key};
use crate::Rng;

pub(super) const BLOCK: usize = 16;

/// Reads as the ciphertext of another reader, followed by the tag.
pub(super) struct Encryptor<R> {
    reader: R,
    gcm: Gcm,
    tag: Option<io::Cursor<[u8; BLOCK]>>,
}

impl<R> Encryptor<R> {
    /// Encrypts under a new key.
    pub(super) fn new(reader: R, rng: &mut Rng) -> (Self, Key) {
        let (mut key, iv) = (vec![0; 32], rng.bytes::<12>());
        rng.fill(&mut key);
        let key = Key::new(Cipher::Aes256Gcm, key, iv.into()).expect("the lengths suit it");
        let (gcm, tag) = (Gcm::new(&key), None);
        (Self { reader, gcm, tag }, key)
    }
}

impl<R: Read> Read for Encryptor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.tag.is_none() && !buffer.is_empty() {
            let count = self.reader.read(buffer)?;
            if count > 0 {
                return self.gcm.encrypt(&mut buffer[..count]).map(|()| count);
            }
            self.tag = Some(io::Cursor::new(self.gcm.tag()));
        }
        self.tag.as_mut().map_or(Ok(0), |tag| tag.read(buffer))
    }
}

/// Gives plaintext that cannot be believed before [`finish`](Self::finish), or a hash, says so.
pub(crate) struct Decryptor {
    mode: Mode,
    /// The end of what has come, which may be the tag or the padding.
    held: Vec<u8>,
}

enum Mode {
    Gcm(Box<Gcm>),
    Cbc(Box<cbc::Decryptor<Aes256>>),
}

impl Decryptor {
    pub(crate) fn new(key: &Key) -> Self {
        let mode = match key.cipher {
            Cipher::Aes128Gcm | Cipher::Aes256Gcm => Mode::Gcm(Box::new(Gcm::new(key))),
            Cipher::Aes256Cbc => {
                let cbc = cbc::Decryptor::new_from_slices(&key.key, &key.iv);
                Mode::Cbc(Box::new(cbc.expect("a key's lengths suit its cipher")))
            }
        };
        let held = Vec::new();
        Self { mode, held }
    }

    pub(crate) fn update(&mut self, piece: &[u8]) -> io::Result<Vec<u8>> {
        self.held.extend_from_slice(piece);
        let ready = match self.mode {
            Mode::Gcm(_) => self.held.len().saturating_sub(BLOCK),
            Mode::Cbc(_) => self.held.len().saturating_sub(1) / BLOCK * BLOCK,
        };
        let rest = self.held.split_off(ready);
        let mut text = std::mem::replace(&mut self.held, rest);
        match &mut self.mode {
            Mode::Gcm(gcm) => {
                gcm.authenticate(&text);
                gcm.keystream.apply(&mut text)?;
            }
            Mode::Cbc(cbc) => decrypt_blocks(cbc, &mut text),
        }
        Ok(text)
    }

    /// Gives the rest of the plaintext, and whether a tag vouches for the whole. XEP-0448 lets the
    /// tag be left out, so what is not the tag is taken for ciphertext.
    pub(crate) fn finish(&mut self) -> io::Result<(Vec<u8>, bool)> {
        let mut text = std::mem::take(&mut self.held);
        match &mut self.mode {
            Mode::Gcm(gcm) if bool::from(gcm.tag().ct_eq(&text[..])) => {
                return Ok((Vec::new(), true));
            }
            Mode::Gcm(gcm) => gcm.keystream.apply(&mut text)?,
            Mode::Cbc(cbc) => {
                decrypt_blocks(cbc, &mut text);
                let padding = text.last().map_or(0, |it| usize::from(*it));
                text.truncate(text.len().saturating_sub(padding));
            }
        }
        Ok((text, false))
    }
}

fn decrypt_blocks(cbc: &mut cbc::Decryptor<Aes256>, text: &mut [u8]) {
    cbc.decrypt_blocks(aes::Block::slice_as_chunks_mut(text).0);
}

/// NIST SP 800-38D, without additional data.
pub(crate) struct Gcm {
    keystream: Keystream,
    ghash: GHash,
    /// Ciphertext that does not fill a block yet.
    partial: Vec<u8>,
    length: u64,
    tag_mask: Zeroizing<[u8; BLOCK]>,
}

impl Gcm {
    pub(crate) fn new(key: &Key) -> Self {
        let subkey = Keystream::new(key, [0; BLOCK]).first_block();
        let ghash = GHash::new((&*subkey).into());
        let counter = match key.iv.len() {
            12 => std::array::from_fn(|at| *key.iv.get(at).unwrap_or(&u8::from(at == BLOCK - 1))),
            length => close(ghash.clone(), &key.iv, length as u64),
        };
        let mut keystream = Keystream::new(key, counter);
        Self {
            tag_mask: keystream.first_block(),
            keystream,
            ghash,
            partial: Vec::new(),
            length: 0,
        }
    }

    pub(crate) fn encrypt(&mut self, text: &mut [u8]) -> io::Result<()> {
        self.keystream.apply(text)?;
        self.authenticate(text);
        Ok(())
    }

    fn authenticate(&mut self, ciphertext: &[u8]) {
        self.length += ciphertext.len() as u64;
        self.partial.extend_from_slice(ciphertext);
        let whole = self.partial.len() / BLOCK * BLOCK;
        self.ghash.update_padded(&self.partial[..whole]);
        self.partial.drain(..whole);
    }

    pub(crate) fn tag(&self) -> [u8; BLOCK] {
        let hash = close(self.ghash.clone(), &self.partial, self.length);
        std::array::from_fn(|at| hash[at] ^ self.tag_mask[at])
    }
}

/// Ends a GHASH of `length` bytes, of which it has had all but `rest`.
fn close(mut ghash: GHash, rest: &[u8], length: u64) -> [u8; BLOCK] {
    ghash.update_padded(rest);
    ghash.update_padded(&(u128::from(length) * 8).to_be_bytes());
    ghash.finalize().into()
}

enum Keystream {
    Aes128(Box<Ctr32BE<Aes128>>),
    Aes256(Box<Ctr32BE<Aes256>>),
}

impl Keystream {
    fn new(key: &Key, counter: [u8; BLOCK]) -> Self {
        match key.key.len() {
            16 => Ctr32BE::new_from_slices(&key.key, &counter).map(|it| Self::Aes128(it.into())),
            _ => Ctr32BE::new_from_slices(&key.key, &counter).map(|it| Self::Aes256(it.into())),
        }
        .expect("a key's length suits its cipher")
    }

    fn first_block(&mut self) -> Zeroizing<[u8; BLOCK]> {
        let mut block = Zeroizing::new([0; BLOCK]);
        self.apply(&mut *block).expect("the counter is new");
        block
    }

    /// Fails where the counter would repeat.
    fn apply(&mut self, text: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Aes128(stream) => stream.try_apply_keystream(text),
            Self::Aes256(stream) => stream.try_apply_keystream(text),
        }
        .map_err(|_| io::Error::new(io::ErrorKind::FileTooLarge, "AES-GCM ends at 64 GiB"))
    }
}

#[cfg(test)]
mod tests {
    use aes::cipher::BlockModeEncrypt;
    use aes::cipher::block_padding::Pkcs7;
    use aes::cipher::consts::{U12, U16};
    use aes_gcm::{AeadInOut, AesGcm, KeyInit};
    use proptest::prelude::*;

    use super::*;

    fn seal<C: AeadInOut + KeyInit>(key: &Key, text: &[u8]) -> Vec<u8> {
        let (cipher, mut sealed) = (C::new_from_slice(&key.key).unwrap(), text.to_vec());
        let iv = key.iv[..].try_into().unwrap();
        cipher.encrypt_in_place(iv, &[], &mut sealed).unwrap();
        sealed
    }

    fn open(key: &Key, sealed: &[u8], step: usize) -> (Vec<u8>, bool) {
        let mut decryptor = Decryptor::new(key);
        let pieces = sealed.chunks(step).map(|it| decryptor.update(it).unwrap());
        let text: Vec<u8> = pieces.flatten().collect();
        let (rest, is_vouched) = decryptor.finish().unwrap();
        ([text, rest].concat(), is_vouched)
    }

    proptest! {
        #[test]
        fn encrypting_in_pieces_gives_what_aes_gcm_gives(
            seed: [u8; 32],
            text in prop::collection::vec(any::<u8>(), 0..100),
            step in 1..40usize,
        ) {
            let (mut encryptor, key) = Encryptor::new(&text[..], &mut crate::Rng::from_seed(seed));
            let mut sealed = Vec::new();
            while (&mut encryptor).take(step as u64).read_to_end(&mut sealed).unwrap() > 0 {}
            prop_assert_eq!(sealed, seal::<AesGcm<Aes256, U12>>(&key, &text));
        }

        #[test]
        fn what_aes_gcm_seals_opens_in_pieces_unless_it_was_changed(
            (secret, iv, kind) in any::<([u8; 32], [u8; 16], u8)>(),
            text in prop::collection::vec(any::<u8>(), 0..100),
            step in 1..40usize,
            changed: prop::sample::Index,
        ) {
            type Seal = fn(&Key, &[u8]) -> Vec<u8>;
            let (cipher, key_length, iv_length, seal): (_, _, _, Seal) =
                match kind % 3 {
                    0 => (Cipher::Aes128Gcm, 16, 12, seal::<AesGcm<Aes128, U12>>),
                    1 => (Cipher::Aes256Gcm, 32, 12, seal::<AesGcm<Aes256, U12>>),
                    _ => (Cipher::Aes256Gcm, 32, 16, seal::<AesGcm<Aes256, U16>>),
                };
            let key = Key::new(cipher, secret[..key_length].into(), iv[..iv_length].into()).unwrap();
            let mut sealed = seal(&key, &text);
            prop_assert_eq!(open(&key, &sealed, step), (text.clone(), true));
            prop_assert_eq!(open(&key, &sealed[..text.len()], step), (text, false));
            *changed.get_mut(&mut sealed) ^= 1;
            prop_assert!(!open(&key, &sealed, step).1);
        }

        #[test]
        fn cbc_opens_in_pieces(
            (secret, iv) in any::<([u8; 32], [u8; 16])>(),
            text in prop::collection::vec(any::<u8>(), 0..100),
            step in 1..40usize,
        ) {
            let key = Key::new(Cipher::Aes256Cbc, secret.into(), iv.into()).unwrap();
            let cbc = cbc::Encryptor::<Aes256>::new_from_slices(&secret, &iv).unwrap();
            let sealed = cbc.encrypt_padded_vec::<Pkcs7>(&text);
            prop_assert_eq!(open(&key, &sealed, step), (text, false));
        }
    }
}
