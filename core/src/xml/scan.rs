//! Searches for the bytes that mean something in XML, 32 at a time.
//!
//! The functions that load vectors are not inlined in debug builds, where each copy would add
//! kilobytes to its caller's stack frame.

use fearless_simd::prelude::*;
use fearless_simd::{i8x32, mask8x32, u8x32};

use super::chars::continues_ascii_name;
use super::vectors::HAS_VECTORS;

/// The first byte from `at` on that may not stand for itself in text: `<`, `>`, `&`, a control
/// character other than tab and line feed, or 0xEF, with which U+FFFE and U+FFFF begin. Else the
/// length.
#[inline(always)]
pub(super) fn find_in_text(simd: impl Simd, bytes: &[u8], mut at: usize) -> usize {
    // Most text ends in its first block, and what does not is likely to go on for long.
    if HAS_VECTORS && let Some(block) = bytes[at..].first_chunk::<BLOCK>() {
        for start in (0..BLOCK).step_by(2 * WIDTH) {
            let found = InText.double_bits(simd, block, start);
            if found != 0 {
                return at + start + found.trailing_zeros() as usize;
            }
        }
        at += BLOCK;
        at += unbroken_len(simd, &bytes[at..]);
    }
    find(simd, bytes, at, InText)
}

/// How many bytes, in whole blocks, have no markup, no white space and nothing but ASCII. That is
/// the look of base64, as most long text is, and takes a third of the work of the exact search.
#[cfg_attr(not(debug_assertions), inline(always))]
fn unbroken_len<S: Simd>(simd: S, bytes: &[u8]) -> usize {
    let mut len = 0;
    for block in bytes.as_chunks::<BLOCK>().0 {
        let mut least = i8x32::splat(simd, i8::MAX);
        let mut brackets = mask8x32::splat(simd, false);
        for part in block.as_chunks().0 {
            let part = u8x32::load_array_ref(simd, part);
            least = least.min(part.bitcast::<i8x32<S>>());
            brackets |= either(part, b'<', b'>');
        }
        if (brackets | least.simd_le(b'&' as i8)).any_true() {
            break;
        }
        len += BLOCK;
    }
    len
}

/// The same in an attribute value, where `quote`, tab and line feed count as well.
#[inline(always)]
pub(super) fn find_in_value(simd: impl Simd, bytes: &[u8], at: usize, quote: u8) -> usize {
    find(simd, bytes, at, InValue { quote })
}

/// The first byte from `at` on that is no ASCII name character, a colon included. Else the length.
#[inline(always)]
pub(super) fn find_name_end(simd: impl Simd, bytes: &[u8], at: usize) -> usize {
    find(simd, bytes, at, NotInName)
}

/// The first byte from `at` on that is not U+0020. Else the length.
#[inline(always)]
pub(super) fn find_indent_end(simd: impl Simd, bytes: &[u8], at: usize) -> usize {
    find(simd, bytes, at, NotBlank)
}

#[inline(always)]
fn find(simd: impl Simd, bytes: &[u8], mut at: usize, class: impl Class) -> usize {
    let is_worth_it = HAS_VECTORS && at + 4 < bytes.len();
    if is_worth_it && let Some(last) = bytes.last_chunk() {
        while at <= bytes.len() - WIDTH {
            let found = class.bits(simd, chunk(bytes, at));
            if found != 0 {
                return at + found.trailing_zeros() as usize;
            }
            at += WIDTH;
        }
        // The last bytes overlap what has been searched, and a bit above them marks the end.
        let found = (u64::from(class.bits(simd, last)) | 1 << WIDTH) >> (at + WIDTH - bytes.len());
        return at + found.trailing_zeros() as usize;
    }
    at + bytes[at..].iter().take_while(|&&it| !class.has(it)).count()
}

/// The vector's worth of `bytes` from `at` on.
#[inline(always)]
pub(super) fn chunk(bytes: &[u8], at: usize) -> &[u8; WIDTH] {
    let chunk = bytes[at..].first_chunk();
    chunk.expect("the caller has checked the length")
}

/// A set of bytes, said once for a byte and once for a vector.
pub(super) trait Class: Copy {
    fn has(self, byte: u8) -> bool;

    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S>;

    /// A bit for each of `bytes` that is in the set, the lowest for the first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn bits(self, simd: impl Simd, bytes: &[u8; WIDTH]) -> u32 {
        self.lanes(u8x32::load_array_ref(simd, bytes)).to_bitmask() as u32
    }

    /// The same for two vectors' worth of `bytes` from `at` on.
    #[inline(always)]
    fn double_bits(self, simd: impl Simd, bytes: &[u8], at: usize) -> u64 {
        let first = self.bits(simd, chunk(bytes, at));
        let second = self.bits(simd, chunk(bytes, at + WIDTH));
        u64::from(first) | u64::from(second) << WIDTH
    }
}

#[derive(Clone, Copy)]
pub(super) struct InText;

impl Class for InText {
    #[inline(always)]
    fn has(self, byte: u8) -> bool {
        is_markup(byte) && !matches!(byte, b'\t' | b'\n')
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S> {
        markup(bytes) ^ in_range(bytes, b'\t', b'\n')
    }
}

#[derive(Clone, Copy)]
pub(super) struct InValue {
    pub(super) quote: u8,
}

impl Class for InValue {
    #[inline(always)]
    fn has(self, byte: u8) -> bool {
        is_markup(byte) || byte == self.quote
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S> {
        markup(bytes) | bytes.simd_eq(self.quote)
    }
}

/// Both quotes, and whatever else may need a closer look in a value. It is cheaper than
/// [`InValue`], and can be searched for before the value's quote is known.
#[derive(Clone, Copy)]
pub(super) struct QuoteOrUnusual;

impl Class for QuoteOrUnusual {
    #[inline(always)]
    fn has(self, byte: u8) -> bool {
        matches!(byte, ..b' ' | 0x80.. | b'\'' | b'"' | b'&' | b'<')
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S> {
        below_or_not_ascii(bytes, b' ')
            | either(bytes, b'&', b'\'')
            | bytes.simd_eq(b'"')
            | bytes.simd_eq(b'<')
    }
}

#[derive(Clone, Copy)]
pub(super) struct NotInName;

impl Class for NotInName {
    #[inline(always)]
    fn has(self, byte: u8) -> bool {
        !continues_ascii_name(byte)
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S> {
        let digits_and_marks = in_range(bytes, b'-', b'9') ^ bytes.simd_eq(b'/');
        !(letters(bytes) | digits_and_marks | bytes.simd_eq(b'_'))
    }
}

#[derive(Clone, Copy)]
struct NotBlank;

impl Class for NotBlank {
    #[inline(always)]
    fn has(self, byte: u8) -> bool {
        byte != b' '
    }

    #[inline(always)]
    fn lanes<S: Simd>(self, bytes: u8x32<S>) -> mask8x32<S> {
        !bytes.simd_eq(b' ')
    }
}

/// The length of the word that `bytes` begins with: a letter, and then letters and hyphens. Nearly
/// every name is one.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn word_len(simd: impl Simd, bytes: &[u8; WIDTH]) -> usize {
    const HYPHENS: [u8; WIDTH] = *b"a-------------------------------";
    let bytes = u8x32::load_array_ref(simd, bytes);
    let in_word = letters(bytes) | bytes.simd_eq(u8x32::load_array(simd, HYPHENS));
    (in_word.to_bitmask() as u32).trailing_ones() as usize
}

/// How many bytes `a` and `b` begin with in common.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn common_start(simd: impl Simd, a: &[u8; WIDTH], b: &[u8; WIDTH]) -> usize {
    let same = u8x32::load_array_ref(simd, a).simd_eq(u8x32::load_array_ref(simd, b));
    same.to_bitmask().trailing_ones() as usize
}

#[inline(always)]
fn is_markup(byte: u8) -> bool {
    matches!(byte, ..b' ' | b'<' | b'>' | b'&' | 0xef)
}

#[inline(always)]
fn markup<S: Simd>(bytes: u8x32<S>) -> mask8x32<S> {
    either(bytes, b'<', b'>')
        | bytes.simd_eq(b'&')
        | bytes.simd_eq(0xef)
        | bytes.min(0x1f).simd_eq(bytes)
}

#[inline(always)]
fn letters<S: Simd>(bytes: u8x32<S>) -> mask8x32<S> {
    in_range(bytes | 0x20, b'a', b'z')
}

/// For two bytes that differ in one bit.
#[inline(always)]
fn either<S: Simd>(bytes: u8x32<S>, a: u8, b: u8) -> mask8x32<S> {
    (bytes | (a ^ b)).simd_eq(a | b)
}

/// Moves the range to the lowest signed values, since x86 has only signed comparisons.
#[inline(always)]
fn in_range<S: Simd>(bytes: u8x32<S>, low: u8, high: u8) -> mask8x32<S> {
    let moved: i8x32<S> = (bytes + 0x80u8.wrapping_sub(low)).bitcast();
    moved.simd_lt(i8::MIN + (high - low + 1) as i8)
}

#[inline(always)]
fn below_or_not_ascii<S: Simd>(bytes: u8x32<S>, bound: u8) -> mask8x32<S> {
    bytes.bitcast::<i8x32<S>>().simd_lt(bound as i8)
}

/// The bytes searched in one step: one wide vector, or two of the baseline.
pub(super) const WIDTH: usize = 32;
const BLOCK: usize = 4 * WIDTH;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::vectors::{Width, baseline};

    #[test]
    fn every_byte_is_judged_alike_at_every_position_and_width() {
        judge_every_byte(baseline());
        if let Some(simd) = Width::Widest.wide() {
            judge_every_byte(simd);
        }
    }

    fn judge_every_byte(simd: impl Simd) {
        let short = [1, 31, 32, 33, 65].map(|len| (len, 1));
        let long = [(BLOCK, 31), (3 * BLOCK + 40, 31)];
        let places = short.into_iter().chain(long);
        let places = places.flat_map(|(len, step)| (0..len).step_by(step).map(move |at| (len, at)));
        for (len, place) in places {
            for byte in 0..=255 {
                let (mut bytes, mut indent) = (vec![b'a'; len], vec![b' '; len]);
                (bytes[place], indent[place]) = (byte, byte);
                let is_markup = byte < 0x20 || b"<>&'\xef".contains(&byte);
                let ends_text = is_markup && !b"'\t\n".contains(&byte);
                let ends_name = !byte.is_ascii_alphanumeric() && !b"_-.".contains(&byte);
                for from in [0, place + 1] {
                    let expected = |stops| if stops && from <= place { place } else { len };
                    assert_eq!(
                        find_in_value(simd, &bytes, from, b'\''),
                        expected(is_markup)
                    );
                    assert_eq!(find_in_text(simd, &bytes, from), expected(ends_text));
                    assert_eq!(find_name_end(simd, &bytes, from), expected(ends_name));
                    assert_eq!(find_indent_end(simd, &indent, from), expected(byte != b' '));
                }
                if len == WIDTH {
                    let chunk = chunk(&bytes, 0);
                    let stops = QuoteOrUnusual.bits(simd, chunk);
                    assert_eq!(stops, u32::from(QuoteOrUnusual.has(byte)) << place);
                    let in_word = byte.is_ascii_alphabetic() || (byte == b'-' && place > 0);
                    assert_eq!(word_len(simd, chunk), if in_word { len } else { place });
                }
            }
        }
    }
}
