//! rxml refuses U+FDF0 to U+FFFD in names, which XML 1.0 allows.
//!
//! So rxml is shown each such character as two that it accepts: U+FDCF, and the character less
//! 0xB000. A real U+FDCF is spelled that way too, and the names that come back are restored.

use std::borrow::Cow;

use crate::xml::chars::is_missed_by_rxml;

/// The first byte in UTF-8 of every character that is respelled.
pub(super) const LEAD: u8 = 0xef;
/// What stands for that byte. The two behind it stay.
pub(super) const RESPELLED_LEAD: &[u8] = b"\xef\xb7\x8f\xe4";

const ESCAPE: char = '\u{fdcf}';
const SHIFT: u32 = 0xb000;

/// Follows an item's markup, only as far as is needed to tell a name from text.
#[derive(Default)]
pub(super) struct Markup {
    scanned: usize,
    place: Place,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Place {
    #[default]
    Text,
    Tag,
    Value(u8),
    Cdata,
}

impl Markup {
    /// Whether the character at `at` is to be respelled, or `None` until enough of it is there.
    pub(super) fn is_respelled(&mut self, raw: &[u8], at: usize) -> Option<bool> {
        for position in self.scanned..at {
            let before = &raw[..position];
            self.place = match (self.place, raw[position]) {
                (Place::Text, b'<') => Place::Tag,
                (Place::Tag, b'[') if before.ends_with(b"<![CDATA") => Place::Cdata,
                (Place::Tag, quote @ (b'\'' | b'"')) => Place::Value(quote),
                (Place::Tag, b'>') => Place::Text,
                (Place::Value(quote), byte) if byte == quote => Place::Tag,
                (Place::Cdata, b'>') if before.ends_with(b"]]") => Place::Text,
                (place, _) => place,
            };
        }
        self.scanned = at;
        if self.place != Place::Tag {
            return Some(false);
        }
        match str::from_utf8(&raw[at..raw.len().min(at + 3)]) {
            Ok(text) => Some(text.starts_with(|c| c == ESCAPE || is_missed_by_rxml(c))),
            Err(error) => error.error_len().map(|_| false),
        }
    }
}

/// A name as it was on the wire.
pub(super) fn restore(name: &str) -> Cow<'_, str> {
    if name.is_ascii() {
        return Cow::Borrowed(name);
    }
    let mut chars = name.chars();
    let restored = std::iter::from_fn(|| match chars.next()? {
        ESCAPE => char::from_u32(u32::from(chars.next()?) + SHIFT),
        other => Some(other),
    });
    Cow::Owned(restored.collect())
}
