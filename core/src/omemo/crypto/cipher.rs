//! Key derivation and symmetric encryption.

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::consts::{U12, U16};
use aes::cipher::{BlockCipherEncrypt, BlockModeDecrypt as _, BlockModeEncrypt as _};
use aes::cipher::{BlockSizeUser, KeyInit, KeyIvInit as _};
use aes::{Aes128, Aes256};
use aes_gcm::{AeadInOut, AesGcm};
use hkdf::Hkdf;
use hmac::{Hmac, Mac as _};
use sha2::Sha256;
use subtle::ConstantTimeEq as _;
use zeroize::Zeroizing;

use crate::Rng;
use crate::omemo::{Failure, Version};

pub(crate) type SecretBytes = Zeroizing<Vec<u8>>;

/// A payload, encrypted once for all the devices of one version.
pub(crate) struct SealedPayload {
    /// The key and the tag, which each device gets through its ratchet.
    pub(crate) secret: SecretBytes,
    pub(crate) iv: Vec<u8>,
    pub(crate) ciphertext: Option<Vec<u8>>,
}

impl std::fmt::Debug for SealedPayload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SealedPayload(..)")
    }
}

/// Encrypts `plaintext`. Without one, this makes an empty message, which only moves the ratchet.
pub(crate) fn seal_payload(
    version: Version,
    plaintext: Option<&[u8]>,
    rng: &mut Rng,
) -> SealedPayload {
    let (secret, iv, ciphertext) = match (version, plaintext) {
        (Version::Omemo2, None) => (vec![0; 32], Vec::new(), None),
        (Version::Omemo2, Some(plaintext)) => {
            let key = Zeroizing::new(rng.bytes::<32>());
            let keys = MessageKeys::derive(&*key, PAYLOAD_INFO);
            let ciphertext = keys.encrypt(plaintext);
            let tag = keys.tag(&[&ciphertext]);
            (
                [&key[..], &tag[..16]].concat(),
                Vec::new(),
                Some(ciphertext),
            )
        }
        (Version::Legacy, _) => {
            let (key, iv) = (Zeroizing::new(rng.bytes::<16>()), rng.bytes());
            let mut data = plaintext.unwrap_or_default().to_vec();
            let tag = gcm_seal::<Aes128>(&*key, &iv, &mut data);
            (
                [&key[..], &tag].concat(),
                iv.to_vec(),
                plaintext.map(|_| data),
            )
        }
    };
    SealedPayload {
        secret: secret.into(),
        iv,
        ciphertext,
    }
}

pub(crate) fn open_payload(
    version: Version,
    secret: &[u8],
    iv: &[u8],
    ciphertext: Option<&[u8]>,
) -> Result<Option<SecretBytes>, Failure> {
    let plaintext = match (version, secret.len(), ciphertext) {
        // An OMEMO 2 message whose payload was cut off has a longer secret.
        (Version::Omemo2, 32, None) | (Version::Legacy, _, None) => return Ok(None),
        (Version::Omemo2, 48, Some(ciphertext)) => {
            let (key, tag) = secret.split_at(32);
            let keys = MessageKeys::derive(key, PAYLOAD_INFO);
            keys.verify(&[ciphertext], tag)?;
            keys.decrypt(ciphertext)?
        }
        (Version::Legacy, 16 | 32, Some(ciphertext)) => {
            // Early clients leave the tag at the end of the payload, so put it there.
            let (key, tag) = secret.split_at(16);
            let mut data = Zeroizing::new([ciphertext, tag].concat());
            gcm_open::<Aes128>(key, iv, &mut data)?;
            data
        }
        _ => return Err(Failure::Damaged),
    };
    Ok(Some(plaintext))
}

/// AES-256-CBC and HMAC-SHA-256 under keys that are used once.
pub(super) struct MessageKeys(Zeroizing<[u8; 80]>);

impl MessageKeys {
    pub(super) fn derive(key: &[u8], info: &str) -> Self {
        Self(hkdf(&[0; 32], key, info))
    }

    pub(super) fn encrypt(&self, plaintext: &[u8]) -> Vec<u8> {
        cbc::Encryptor::<Aes256>::new_from_slices(&self.0[..32], &self.0[64..])
            .expect("the key and the IV have fixed lengths")
            .encrypt_padded_vec::<Pkcs7>(plaintext)
    }

    /// Only for a ciphertext that [`verify`](Self::verify) accepted.
    pub(super) fn decrypt(&self, ciphertext: &[u8]) -> Result<SecretBytes, Failure> {
        cbc::Decryptor::<Aes256>::new_from_slices(&self.0[..32], &self.0[64..])
            .expect("the key and the IV have fixed lengths")
            .decrypt_padded_vec::<Pkcs7>(ciphertext)
            .map(Zeroizing::new)
            .map_err(|_| Failure::Damaged)
    }

    pub(super) fn tag(&self, parts: &[&[u8]]) -> [u8; 32] {
        let mut mac = hmac(&self.0[32..64]);
        parts.iter().for_each(|part| mac.update(part));
        mac.finalize().into_bytes().into()
    }

    /// The caller has checked that `tag` has the length that its format prescribes.
    pub(super) fn verify(&self, parts: &[&[u8]], tag: &[u8]) -> Result<(), Failure> {
        let matches = self.tag(parts)[..tag.len()].ct_eq(tag);
        bool::from(matches).then_some(()).ok_or(Failure::Damaged)
    }
}

pub(super) fn hkdf<const N: usize>(
    salt: &[u8; 32],
    input: &[u8],
    info: &str,
) -> Zeroizing<[u8; N]> {
    let mut output = Zeroizing::new([0; N]);
    Hkdf::<Sha256>::new(Some(salt), input)
        .expand(info.as_bytes(), &mut *output)
        .expect("the output is a few blocks long");
    output
}

pub(super) fn hmac(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes keys of any length")
}

/// Encrypts in place with AES-GCM, and returns the tag.
pub(crate) fn gcm_seal<A: Aes>(key: &[u8], iv: &[u8; 12], data: &mut [u8]) -> [u8; 16] {
    AesGcm::<A, U12>::new_from_slice(key)
        .expect("the caller made a key for this cipher")
        .encrypt_inout_detached(iv.into(), &[], data.into())
        .expect("the data is under 64 GiB")
        .into()
}

/// Decrypts in place data that ends in its tag, under an IV of 12 or 16 bytes.
pub(crate) fn gcm_open<A: Aes>(key: &[u8], iv: &[u8], data: &mut Vec<u8>) -> Result<(), Failure> {
    fn open<C: AeadInOut + KeyInit>(key: &[u8], iv: &[u8], data: &mut Vec<u8>) -> Option<()> {
        let cipher = C::new_from_slice(key).ok()?;
        cipher.decrypt_in_place(iv.try_into().ok()?, &[], data).ok()
    }

    match iv.len() {
        12 => open::<AesGcm<A, U12>>(key, iv, data),
        _ => open::<AesGcm<A, U16>>(key, iv, data),
    }
    .ok_or(Failure::Damaged)
}

pub(crate) trait Aes: BlockSizeUser<BlockSize = U16> + BlockCipherEncrypt + KeyInit {}

impl Aes for Aes128 {}
impl Aes for Aes256 {}

const PAYLOAD_INFO: &str = "OMEMO Payload";
