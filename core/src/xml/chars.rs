//! Which characters XML 1.0 allows where.

use std::borrow::Cow;

/// Removes the characters that XML cannot carry: U+FFFE, U+FFFF, and the C0 controls other than
/// tab, line feed and carriage return.
///
/// ```
/// assert_eq!(tercet::xml::clean("ding\u{7}\n"), "ding\n");
/// ```
pub fn clean(text: &str) -> Cow<'_, str> {
    if text.contains(is_forbidden) {
        Cow::Owned(text.replace(is_forbidden, ""))
    } else {
        Cow::Borrowed(text)
    }
}

pub(super) fn is_forbidden(c: char) -> bool {
    matches!(c, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}

pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// Whether `name` is an XML name without a colon.
#[inline]
pub(super) fn is_name(name: &str) -> bool {
    let bytes = name.as_bytes();
    let plain = bytes.first().is_some_and(|&first| starts_ascii_name(first))
        && bytes.iter().all(|&byte| continues_ascii_name(byte));
    plain || rxml::NcName::try_from(name.replace(is_missed_by_rxml, "a")).is_ok()
}

/// The letters of names that rxml does not know.
pub(super) fn is_missed_by_rxml(c: char) -> bool {
    matches!(c, '\u{fdf0}'..='\u{fffd}')
}

#[inline]
pub(super) fn starts_ascii_name(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_'
}

#[inline]
pub(super) fn continues_ascii_name(byte: u8) -> bool {
    static TABLE: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0u8;
        while byte < 128 {
            table[byte as usize] =
                byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)]
}
