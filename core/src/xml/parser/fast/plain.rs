//! Shortcuts for whole tags of the plainest kind, which nearly all are.
//!
//! They keep no place to go on from and know no prefix but `xml:`. At anything else they undo
//! their work, and the tag is read step by step.

use fearless_simd::Simd;

use super::tokens::{MOST_ATTRIBUTES, is_reserved_ns, name_bit};
use super::{Fast, Open, span};
use crate::xml::Limits;
use crate::xml::chars::is_space;
use crate::xml::scan::{
    Class, NotInName, QuoteOrUnusual, chunk, common_start, find_in_value, find_indent_end, word_len,
};
use crate::xml::tree::{Slot, Span, Tag};
use crate::xml::window::Windows;

impl Fast {
    /// Reads the start tag at `at`, whose name is known to begin well, and says where it ends.
    #[inline(always)]
    pub(super) fn plain_start_tag(
        &mut self,
        simd: impl Simd,
        windows: Windows<'_, WINDOW>,
        at: usize,
        limits: &Limits,
    ) -> Option<usize> {
        let slot = self.slots.len();
        if self.open.len() >= limits.depth() || slot >= limits.nodes() {
            return None;
        }
        let end = self.try_start_tag(simd, windows, at + 1, limits);
        if end.is_none() {
            self.slots.truncate(slot);
        }
        end
    }

    /// Reads the end tag at `at`, and says where it ends.
    #[inline(always)]
    pub(super) fn plain_end_tag(
        &mut self,
        simd: impl Simd,
        windows: Windows<'_, WINDOW>,
        at: usize,
    ) -> Option<usize> {
        let name = self.open.last()?.name_on_wire;
        let (opening, closing) = (windows.at(name.start as usize), windows.at(at));
        let len = name.len as usize;
        if common_start(simd, chunk(opening, 0), chunk(closing, 2)) < len
            || closing[2 + len] != b'>'
        {
            return None;
        }
        self.close();
        Some(at + len + 3)
    }

    #[inline(always)]
    fn try_start_tag(
        &mut self,
        simd: impl Simd,
        windows: Windows<'_, WINDOW>,
        start: usize,
        limits: &Limits,
    ) -> Option<usize> {
        let (raw, window) = (windows.bytes, windows.at(start));
        let len = NotInName.bits(simd, chunk(window, 0)).trailing_zeros() as usize;
        let inherited = match self.open.last() {
            Some(parent) => parent.default_ns,
            None if &window[..len] == b"stream" => return None,
            None => self.inherited_ns,
        };
        let (slot, shift) = (self.slots.len(), self.shift);
        let in_buffer = |start: usize, end: usize| Span {
            start: (start as u32).wrapping_add(shift),
            len: (end - start) as u32,
        };
        // This holds the place until the attributes are counted.
        self.slots.push(Slot::Text(Span::EMPTY));

        let (mut at, mut declared, mut seen) = (start + len, None, 0);
        let is_empty = loop {
            let mut window = windows.at(at);
            let [first, second, ..] = *window;
            if first != b' ' || !second.is_ascii_alphabetic() {
                match (first, second) {
                    (b'>', _) => break false,
                    (b'/', b'>') => break true,
                    _ => {}
                }
                at = last_space(simd, raw, at)?;
                window = windows.at(at);
                if !window[1].is_ascii_alphabetic() {
                    at += 1;
                    continue;
                }
            }
            let (equals, end) = attribute(simd, raw, window, at)?;
            let name = &window[1..equals];
            let value = in_buffer(at + equals + 2, end);
            if name == b"xmlns" {
                if declared.is_some() || is_reserved_ns(&raw[at + equals + 2..end]) {
                    return None;
                }
                declared = Some(value);
            } else {
                let bit = name_bit(name);
                if seen & bit != 0 && !has_room_for(name, &self.slots[slot + 1..], raw, shift) {
                    return None;
                }
                seen |= bit;
                self.slots.push(Slot::Attribute {
                    name: in_buffer(at + 1, at + equals),
                    ns: Span::EMPTY,
                    value,
                });
            }
            at = end + 1;
        };

        let ns = declared.unwrap_or(inherited);
        let extent = (self.slots.len() - slot) as u32;
        // This is one more than the attributes, since `xmlns` counts as well.
        if extent as usize > limits.attributes().min(MOST_ATTRIBUTES) {
            return None;
        }
        self.slots[slot] = Slot::Element(Tag {
            name: in_buffer(start, start + len),
            ns,
            attributes: extent - 1,
            extent,
        });
        if is_empty {
            return Some(at + 2);
        }
        self.open.push(Open {
            slot: slot as u32,
            name_on_wire: span(start, start + len),
            default_ns: ns,
        });
        Some(at + 1)
    }
}

/// For the attribute behind the space at `at`: where `=` is in `window`, and where the closing
/// quote is in `raw`.
///
/// Both quotes come from one search, so that the next attribute need not wait for this one's name.
#[inline(always)]
fn attribute(
    simd: impl Simd,
    raw: &[u8],
    window: &[u8; WINDOW],
    at: usize,
) -> Option<(usize, usize)> {
    let stops = QuoteOrUnusual.double_bits(simd, window, 1);
    let closing = 1 + (stops & stops.wrapping_sub(1)).trailing_zeros() as usize;

    let mut equals = 1 + word_len(simd, chunk(window, 1));
    if window[equals] != b'=' {
        if equals != 4 || !window[1..].starts_with(b"xml:") {
            return None;
        }
        equals = 5 + word_len(simd, chunk(window, 5));
        if equals == 5 || window[equals] != b'=' {
            return None;
        }
    }
    let quote = window[equals + 1];
    if quote != b'\'' && quote != b'"' {
        return None;
    }
    if window[closing] == quote {
        return Some((equals, at + closing));
    }
    let end = find_in_value(simd, raw, at + closing, quote);
    (raw.get(end) == Some(&quote)).then_some((equals, end))
}

/// If white space is at `at`: the last byte of it and the indentation behind it.
#[inline(always)]
fn last_space(simd: impl Simd, raw: &[u8], at: usize) -> Option<usize> {
    let is_there = raw.get(at).is_some_and(|&it| is_space(it));
    if is_there {
        Some(find_indent_end(simd, raw, at + 1) - 1)
    } else {
        None
    }
}

/// Whether a tag with these `attributes` can take one more of this name. There are only 64 bits
/// for names, so a tag cannot grow long without coming here.
///
/// A plain tag has no reference, so one `shift` leads from all its names back to the wire.
#[cold]
fn has_room_for(wanted: &[u8], attributes: &[Slot], raw: &[u8], shift: u32) -> bool {
    let is_same = |slot: &Slot| match *slot {
        Slot::Attribute { name, .. } => {
            let start = name.start.wrapping_sub(shift);
            &raw[Span { start, ..name }.range()] == wanted
        }
        _ => false,
    };
    attributes.len() < MOST_ATTRIBUTES && !attributes.iter().any(is_same)
}

/// Two vectors, and a few bytes to look at around them.
const WINDOW: usize = 80;
