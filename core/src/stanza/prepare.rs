//! Prepares the parts of an address: `jid` does it wherever it can.
//!
//! Stringprep knows Unicode 3.2 only. Servers pass later characters through untouched, while
//! `jid` refuses them or folds them into others, so they never reach it.

use std::borrow::Cow;

use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};
use jid::{DomainPart, NodePart, ResourcePart};
use stringprep::tables::unassigned_code_point as is_recent;

use super::AddressError;

/// Whether the parts are ASCII that preparation would leave alone, as nearly all are.
pub(super) fn is_plain(local: Option<&str>, domain: &str, resource: Option<&str>) -> bool {
    let is_all = |part: &str, wanted| {
        fits(part) && part.bytes().fold(wanted, |all, byte| all & class(byte)) != 0
    };
    local.is_none_or(|local| is_all(local, IN_LOCAL))
        && is_plain_domain(domain)
        && resource.is_none_or(|resource| is_all(resource, IN_RESOURCE))
}

fn is_plain_domain(domain: &str) -> bool {
    let (mut all, mut repeated, mut previous) = (IN_DOMAIN, 0, DOT);
    for class in domain.bytes().map(class) {
        all &= class;
        repeated |= class & previous;
        previous = class;
    }
    // Two hyphens may begin Punycode, which has to be checked.
    all != 0
        && repeated & (DOT | HYPHEN) == 0
        && previous & DOT == 0
        && (domain.len() <= MAX_LABEL
            || domain.len() <= 253 && domain.split('.').all(|label| label.len() <= MAX_LABEL))
}

#[inline]
fn class(byte: u8) -> u8 {
    static CLASSES: [u8; 256] = {
        const ANYWHERE: u8 = IN_LOCAL | IN_DOMAIN | IN_RESOURCE;
        let mut table = [0; 256];
        let mut byte = b' ';
        while byte <= b'~' {
            table[byte as usize] = match byte {
                b'a'..=b'z' | b'0'..=b'9' => ANYWHERE,
                b'.' => ANYWHERE | DOT,
                b'-' => ANYWHERE | HYPHEN,
                b'_' | b'+' => IN_LOCAL | IN_RESOURCE,
                _ => IN_RESOURCE,
            };
            byte += 1;
        }
        table
    };
    CLASSES[usize::from(byte)]
}

pub(super) fn local(text: &str) -> Result<String, AddressError> {
    let mut prepared = String::new();
    for piece in bounded(text, AddressError::Local)?.split_inclusive(is_recent) {
        let known = piece.trim_end_matches(is_recent);
        if !known.is_empty() {
            prepared.push_str(&NodePart::new(known).map_err(|_| AddressError::Local)?);
        }
        prepared.push_str(&piece[known.len()..]);
    }
    if fits(&prepared) {
        Ok(prepared)
    } else {
        Err(AddressError::Local)
    }
}

/// Punycode can decode to a name that is itself no domain, which could not be read back.
pub(super) fn domain(text: &str) -> Result<String, AddressError> {
    let prepared = mapped_domain(text)?;
    if prepared == text || mapped_domain(&prepared)? == prepared {
        Ok(prepared)
    } else {
        Err(AddressError::Domain)
    }
}

fn mapped_domain(text: &str) -> Result<String, AddressError> {
    let text = bounded(text, AddressError::Domain)?;
    let prepared = match DomainPart::new(text) {
        Ok(prepared) if !text.contains(is_recent) => prepared.as_str().to_owned(),
        _ => lenient_domain(text).ok_or(AddressError::Domain)?,
    };
    if fits(&prepared) {
        Ok(prepared)
    } else {
        Err(AddressError::Domain)
    }
}

/// A name that DNS can hold though `jid` refuses it, such as one with `--` in a label.
fn lenient_domain(text: &str) -> Option<String> {
    let name = text.strip_suffix('.').unwrap_or(text).as_bytes();
    let idna = Uts46::new();
    idna.to_ascii(name, AsciiDenyList::URL, Hyphens::Allow, DnsLength::Verify)
        .ok()?;
    let (unicode, verdict) = idna.to_unicode(name, AsciiDenyList::URL, Hyphens::Allow);
    verdict.ok()?;
    // Mapping may have left only characters that `jid` knows, and then its form is the one.
    Some(match DomainPart::new(&unicode) {
        Ok(prepared) if !unicode.contains(is_recent) => prepared.as_str().to_owned(),
        _ => unicode.into_owned(),
    })
}

/// A resource that cannot be prepared is kept as it is. It cannot be mistaken for a prepared one,
/// since those can all be prepared.
pub(super) fn resource(text: &str) -> Result<Cow<'_, str>, AddressError> {
    if bounded(text, AddressError::Resource)?.contains(char::is_control) {
        return Err(AddressError::Resource);
    }
    match ResourcePart::new(text) {
        Ok(prepared) if !text.contains(is_recent) => Ok(prepared.as_str().to_owned().into()),
        _ if fits(text) => Ok(text.into()),
        _ => Err(AddressError::Resource),
    }
}

fn fits(part: &str) -> bool {
    (1..=MAX_PART).contains(&part.len())
}

/// Refuses text too long to shrink into a part, before any work is spent on it.
fn bounded(text: &str, error: AddressError) -> Result<&str, AddressError> {
    if text.len() <= 4 * MAX_PART {
        Ok(text)
    } else {
        Err(error)
    }
}

const MAX_PART: usize = 1023;
const MAX_LABEL: usize = 63;

const IN_LOCAL: u8 = 1;
const IN_DOMAIN: u8 = 2;
const IN_RESOURCE: u8 = 4;
const DOT: u8 = 8;
const HYPHEN: u8 = 16;
