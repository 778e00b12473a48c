//! The few fields of a certificate that XMPP needs and webpki does not expose.
//!
//! Nothing here verifies anything: callers believe a field only after webpki accepted the chain.

use std::time::SystemTime;

use chrono::NaiveDateTime;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use crate::calendar::system_time;

/// Borrowed fields of a DER certificate (RFC 5280, section 4.1).
#[derive(Clone, Copy)]
pub(super) struct Certificate<'a> {
    der: &'a [u8],
    signature_algorithm: &'a [u8],
    pub(super) issuer: &'a [u8],
    validity: &'a [u8],
    extensions: &'a [u8],
}

/// An entry of `subjectAltName`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name<'a> {
    Dns(&'a str),
    /// `_service.domain` (RFC 4985).
    Srv(&'a str),
    /// An `xmppAddr` (RFC 6120, section 13.7.1.4).
    Xmpp(&'a str),
}

impl<'a> Certificate<'a> {
    pub(super) fn read(der: &'a [u8]) -> Option<Self> {
        let mut parts = Values(first(der, SEQUENCE)?);
        let (_, signed) = parts.next()?;
        let (_, signature_algorithm) = parts.next()?;
        let mut fields = Values(signed).skip_while(|(tag, _)| *tag == VERSION);
        let (_, issuer) = fields.nth(2)?;
        let (_, validity) = fields.next()?;
        let extensions = match fields.find(|(tag, _)| *tag == EXTENSIONS) {
            Some((_, wrapped)) => first(wrapped, SEQUENCE)?,
            None => &[],
        };
        Some(Self {
            der,
            signature_algorithm,
            issuer,
            validity,
            extensions,
        })
    }

    /// The whole `subjectPublicKeyInfo`, if this has no version field.
    pub(super) fn version_1_key(self) -> Option<&'a [u8]> {
        let mut fields = Values(first(first(self.der, SEQUENCE)?, SEQUENCE)?);
        fields.next().filter(|(tag, _)| *tag != VERSION)?;
        fields.nth(3)?;
        let from_key = fields.0;
        fields.next()?;
        Some(&from_key[..from_key.len() - fields.0.len()])
    }

    pub(super) fn names(self) -> impl Iterator<Item = Name<'a>> {
        let names = self
            .extension(SUBJECT_ALT_NAME)
            .and_then(|value| first(value, SEQUENCE));
        Values(names.unwrap_or_default()).filter_map(|(tag, value)| match tag {
            DNS_NAME => str::from_utf8(value).ok().map(Name::Dns),
            OTHER_NAME => other_name(value),
            _ => None,
        })
    }

    /// The first moment at which it is valid, and the last.
    pub(super) fn validity(self) -> Option<(SystemTime, SystemTime)> {
        let mut times = Values(self.validity).map(time);
        times.next()?.zip(times.next()?)
    }

    /// The issuer's organisation and common name, where it has them.
    pub(super) fn issuer_names(self) -> impl Iterator<Item = &'a str> {
        Values(self.issuer).filter_map(|(_, set)| {
            let mut parts = Values(first(set, SEQUENCE)?);
            let ((_, id), (_, text)) = parts.next().zip(parts.next())?;
            let is_wanted = [ORGANISATION, COMMON_NAME].contains(&id);
            str::from_utf8(text).ok().filter(|_| is_wanted)
        })
    }

    /// A certificate that lists no purposes has them all (RFC 5280, section 4.2.1.12).
    pub(super) fn allows_client_auth(self) -> bool {
        self.extension(EXTENDED_KEY_USAGE).is_none_or(|value| {
            Values(first(value, SEQUENCE).unwrap_or_default()).any(|(_, id)| id == CLIENT_AUTH)
        })
    }

    pub(super) fn has_name_constraints(self) -> bool {
        self.extension(NAME_CONSTRAINTS).is_some()
    }

    /// `tls-server-end-point` (RFC 5929, section 4.1). It is undefined for a signature that names
    /// no hash, such as Ed25519.
    pub(super) fn end_point_hash(self) -> Option<Vec<u8>> {
        let mut parts = Values(self.signature_algorithm);
        let (_, mut algorithm) = parts.next()?;
        if algorithm.strip_prefix(RSA) == Some(&[PSS]) {
            algorithm = match first(parts.next()?.1, PSS_HASH) {
                Some(hash) => first(first(hash, SEQUENCE)?, OID)?,
                None => SHA_1,
            };
        }
        let (last, family) = algorithm.split_last()?;
        Some(match (family, last) {
            // MD5 and SHA-1 are replaced by SHA-256.
            _ if [SHA_1, ECDSA_SHA_1].contains(&algorithm) => Sha256::digest(self.der).to_vec(),
            (RSA, 4 | 5 | 11) | (ECDSA, 2) | (SHA_2, 1) => Sha256::digest(self.der).to_vec(),
            (RSA, 12) | (ECDSA, 3) | (SHA_2, 2) => Sha384::digest(self.der).to_vec(),
            (RSA, 13) | (ECDSA, 4) | (SHA_2, 3) => Sha512::digest(self.der).to_vec(),
            (RSA, 14) | (ECDSA, 1) | (SHA_2, 4) => Sha224::digest(self.der).to_vec(),
            _ => return None,
        })
    }

    fn extension(self, id: &[u8]) -> Option<&'a [u8]> {
        let (_, fields) = Values(self.extensions).find(|(_, ext)| first(ext, OID) == Some(id))?;
        Values(fields).last().map(|(_, value)| value)
    }
}

fn other_name(value: &[u8]) -> Option<Name<'_>> {
    let mut parts = Values(value);
    let (_, id) = parts.next()?;
    let (_, text) = Values(parts.next()?.1).next()?;
    let text = str::from_utf8(text).ok()?;
    match id {
        XMPP_ADDR => Some(Name::Xmpp(text)),
        SRV_NAME => Some(Name::Srv(text)),
        _ => None,
    }
}

/// RFC 5280, section 4.1.2.5.
fn time((tag, text): (u8, &[u8])) -> Option<SystemTime> {
    let century = match (tag, text.first()?) {
        (UTC_TIME, b'5'..) => "19",
        (UTC_TIME, _) => "20",
        _ => "",
    };
    let text = format!("{century}{}", str::from_utf8(text).ok()?);
    system_time(NaiveDateTime::parse_from_str(&text, "%Y%m%d%H%M%SZ").ok()?)
}

/// The content of the first value in `der`, if it has this tag.
fn first(der: &[u8], tag: u8) -> Option<&[u8]> {
    Values(der)
        .next()
        .filter(|value| value.0 == tag)
        .map(|value| value.1)
}

/// The tags and contents of consecutive DER values, up to the first that is cut short.
struct Values<'a>(&'a [u8]);

impl<'a> Iterator for Values<'a> {
    type Item = (u8, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (tag, length, rest) = match *self.0 {
            [tag, length @ 0..=0x7f, ref rest @ ..] => (tag, [0, length], rest),
            [tag, 0x81, low, ref rest @ ..] => (tag, [0, low], rest),
            [tag, 0x82, high, low, ref rest @ ..] => (tag, [high, low], rest),
            _ => return None,
        };
        let (content, rest) = rest.split_at_checked(u16::from_be_bytes(length).into())?;
        self.0 = rest;
        Some((tag, content))
    }
}

const OID: u8 = 0x06;
const UTC_TIME: u8 = 0x17;
const SEQUENCE: u8 = 0x30;
const VERSION: u8 = 0xa0;
const EXTENSIONS: u8 = 0xa3;
const OTHER_NAME: u8 = 0xa0;
const DNS_NAME: u8 = 0x82;
const PSS_HASH: u8 = 0xa0;

const COMMON_NAME: &[u8] = &[0x55, 4, 3];
const ORGANISATION: &[u8] = &[0x55, 4, 10];
const SUBJECT_ALT_NAME: &[u8] = &[0x55, 0x1d, 17];
const NAME_CONSTRAINTS: &[u8] = &[0x55, 0x1d, 30];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 0x1d, 37];
const CLIENT_AUTH: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 2];
const XMPP_ADDR: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 8, 5];
const SRV_NAME: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 8, 7];

const SHA_1: &[u8] = &[0x2b, 14, 3, 2, 26];
const ECDSA_SHA_1: &[u8] = &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 1];
// Families of identifiers, whose members differ in one more byte.
const RSA: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1];
const ECDSA: &[u8] = &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3];
const SHA_2: &[u8] = &[0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2];
const PSS: u8 = 10;
