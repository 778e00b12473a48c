//! The fast path's checks on attribute names, references and single characters.

use super::Stop;
use crate::xml::chars::is_forbidden;
use crate::xml::{NS_XML, NS_XMLNS};

/// The names of the attributes of the current tag, to notice one that repeats.
#[derive(Default)]
pub(super) struct AttributeNames {
    count: usize,
    /// One bit for each name's hash, so that names are seldom compared.
    hashes: u64,
    starts: [u32; MOST_ATTRIBUTES],
}

impl AttributeNames {
    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.count = 0;
        self.hashes = 0;
    }

    /// Adds the name from `start` to the `=` at `end`.
    #[inline(always)]
    pub(super) fn insert(&mut self, raw: &[u8], start: usize, end: usize) -> Result<(), Stop> {
        let hash = name_bit(&raw[start..end]);
        let same = |&other: &u32| raw[other as usize..].starts_with(&raw[start..=end]);
        if self.count >= MOST_ATTRIBUTES
            || (self.hashes & hash != 0 && self.starts[..self.count].iter().any(same))
        {
            return Err(Stop::Declined);
        }
        self.hashes |= hash;
        self.starts[self.count] = start as u32;
        self.count += 1;
        Ok(())
    }
}

/// One of 64 bits, which tells most names of one tag apart.
#[inline(always)]
pub(super) fn name_bit(name: &[u8]) -> u64 {
    let first = name.first().copied().unwrap_or_default();
    1 << ((usize::from(first) + 9 * name.len()) % 64)
}

/// Whether `ns` is one that only rxml may judge a declaration of.
#[inline(always)]
pub(super) fn is_reserved_ns(ns: &[u8]) -> bool {
    ns == NS_XML.as_bytes() || ns == NS_XMLNS.as_bytes()
}

/// The length and meaning of the reference that `bytes` begins with.
#[inline(always)]
pub(super) fn reference(bytes: &[u8]) -> Result<(usize, char), Stop> {
    Ok(match bytes[1..] {
        [b'a', b'm', b'p', b';', ..] => (5, '&'),
        [b'a', b'p', b'o', b's', b';', ..] => (6, '\''),
        [b'l', b't', b';', ..] => (4, '<'),
        [b'g', b't', b';', ..] => (4, '>'),
        [b'q', b'u', b'o', b't', b';', ..] => (6, '"'),
        [b'#', b'x', ..] => character_reference(bytes, 3, 16)?,
        [b'#', ..] => character_reference(bytes, 2, 10)?,
        ref begun => return Err(judge_unknown(begun)),
    })
}

#[cold]
fn judge_unknown(begun: &[u8]) -> Stop {
    let names = ["amp", "apos", "lt", "gt", "quot"];
    if names.iter().any(|name| name.as_bytes().starts_with(begun)) {
        Stop::Unfinished
    } else {
        Stop::Declined
    }
}

/// The digits start at `first`.
fn character_reference(bytes: &[u8], first: usize, radix: u32) -> Result<(usize, char), Stop> {
    let mut code = 0;
    for (at, &byte) in bytes.iter().enumerate().skip(first) {
        if byte == b';' {
            let meaning = char::from_u32(code).filter(|&c| !is_forbidden(c));
            return Ok((at + 1, meaning.ok_or(Stop::Declined)?));
        }
        let digit = char::from(byte).to_digit(radix).filter(|_| at < first + 7);
        code = code * radix + digit.ok_or(Stop::Declined)?;
    }
    Err(Stop::Unfinished)
}

/// Steps over the first byte of a character from U+F000 on, unless XML forbids it.
#[inline]
pub(super) fn skip_character(raw: &[u8], at: usize) -> Result<usize, Stop> {
    match raw[at + 1..] {
        [] | [0xbf] => Err(Stop::Unfinished),
        [0xbf, 0xbe | 0xbf, ..] => Err(Stop::Declined),
        _ => Ok(at + 1),
    }
}

pub(super) const MOST_ATTRIBUTES: usize = 24;
