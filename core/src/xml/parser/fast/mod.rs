//! The fast path: reads the plain XML that servers send, and declines everything else.
//!
//! It takes ASCII names, the namespaces that an element declares, `xml:` attributes, and
//! predefined and numeric references.
//!
//! It never reports a fault: what it declines, rxml reads from the item's first byte.
//! It waits for more input only where rxml would too, so a fault shows equally early on both paths.
//!
//! The element's text buffer is the inherited namespace followed by the bytes from the wire, with
//! each reference replaced. So scanning only notes positions, and the bytes are copied once.
//!
//! This file reads a tag step by step, and can pause anywhere in it. [`plain`] takes most at once.

mod plain;
mod prefixes;
mod tokens;

use fearless_simd::Simd;

use self::prefixes::Prefixes;
use self::tokens::{AttributeNames, is_reserved_ns, reference, skip_character};
use super::COPY_PIECE;
use crate::xml::chars::{is_space, starts_ascii_name};
use crate::xml::scan::{find_in_text, find_in_value, find_name_end};
use crate::xml::tree::{Slot, Span};
use crate::xml::vectors::{HAS_VECTORS, Width, baseline};
use crate::xml::window::Windows;
use crate::xml::{Element, Limits};

/// Why the fast path has no element to give.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    Unfinished,
    Declined,
}

#[derive(Default)]
pub(super) struct Fast {
    /// Where to go on, and with what.
    position: usize,
    place: Place,
    /// How many bytes are known to be UTF-8.
    validated: usize,
    inherited_ns: Span,
    /// What to add, wrapping, to a position on the wire to get the one in the text buffer.
    shift: u32,
    slots: Vec<Slot>,
    open: Vec<Open>,
    replacements: Vec<Replacement>,
    names: AttributeNames,
    prefixes: Option<Box<Prefixes>>,
}

#[derive(Clone, Copy, Default)]
enum Place {
    #[default]
    BetweenNodes,
    InTag,
    InValue(Value),
    InText {
        start: u32,
    },
}

/// An attribute whose value is being read.
#[derive(Clone, Copy)]
struct Value {
    name: Span,
    start: u32,
    quote: u8,
    is_xmlns: bool,
}

#[derive(Clone, Copy)]
struct Open {
    slot: u32,
    name_on_wire: Span,
    default_ns: Span,
}

/// A reference, or white space in a value.
struct Replacement {
    on_wire: Span,
    meaning: char,
}

impl Fast {
    /// Gets ready for an element that inherits `default_ns`.
    #[inline]
    pub(super) fn begin(&mut self, default_ns: &str) {
        self.position = 0;
        self.place = Place::BetweenNodes;
        self.validated = 0;
        self.shift = default_ns.len() as u32;
        self.inherited_ns = Span {
            start: 0,
            len: self.shift,
        };
        self.slots.reserve_exact(KEPT_SLOTS);
    }

    /// Goes on with the element that `raw` begins with, and returns all of it as it is spelled.
    #[inline(always)]
    pub(super) fn read<'a>(
        &mut self,
        width: Width,
        raw: &'a [u8],
        limits: &Limits,
    ) -> Result<&'a str, Stop> {
        let scanned = match width.wide() {
            Some(simd) => simd.vectorize(
                #[inline(always)]
                || self.scan(simd, raw, limits),
            ),
            None => self.scan(baseline(), raw, limits),
        };
        // rxml may count a run of text before it ends.
        let in_text = scanned.is_err() && matches!(self.place, Place::InText { .. });
        if self.slots.len() + usize::from(in_text) > limits.nodes() {
            return Err(Stop::Declined);
        }
        match scanned {
            Ok(len) => utf8_start(raw, len).ok_or(Stop::Declined),
            Err(Stop::Unfinished) if self.may_be_utf8(raw) => Err(Stop::Unfinished),
            Err(_) => Err(Stop::Declined),
        }
    }

    /// Makes the element that [`read`](Self::read) returned.
    #[inline(always)]
    pub(super) fn assemble(&mut self, wire: &str, default_ns: &str) -> Element {
        let slots = if self.slots.capacity() > KEPT_SLOTS {
            self.slots.shrink_to_fit();
            std::mem::take(&mut self.slots)
        } else {
            self.slots.clone()
        };

        let mut text = String::with_capacity(self.in_buffer(wire.len()) as usize);
        text.push_str(default_ns);
        let mut copied = 0;
        for Replacement { on_wire, meaning } in &self.replacements {
            text.push_str(&wire[copied..on_wire.range().start]);
            text.push(*meaning);
            copied = on_wire.range().end;
        }
        let mut rest = &wire[copied..];
        while rest.len() > COPY_PIECE {
            let (piece, behind) = rest.split_at(rest.floor_char_boundary(COPY_PIECE));
            text.push_str(piece);
            rest = behind;
        }
        text.push_str(rest);
        Element::from_parts(text, slots)
    }

    /// Forgets the element, and keeps only as much room as an ordinary stanza needs.
    #[inline(always)]
    pub(super) fn clear(&mut self) {
        fn clear<T>(list: &mut Vec<T>, kept: usize) {
            list.clear();
            if list.capacity() > kept {
                *list = Vec::new();
            }
        }
        clear(&mut self.slots, KEPT_SLOTS);
        clear(&mut self.open, 8);
        clear(&mut self.replacements, 16);
        self.prefixes = None;
    }

    #[inline(always)]
    fn scan(&mut self, simd: impl Simd, raw: &[u8], limits: &Limits) -> Result<usize, Stop> {
        let mut at = match self.place {
            Place::BetweenNodes => self.position,
            Place::InText { start } => self.text(simd, raw, self.position, start)?,
            Place::InTag => self.rest_of_tag(raw, self.position, limits)?,
            Place::InValue(value) => {
                let at = self.value(raw, self.position, value)?;
                self.rest_of_tag(raw, at, limits)?
            }
        };
        let mut tail = [[0; _]; _];
        let windows = Windows::new(raw, &mut tail);
        while at == 0 || !self.open.is_empty() {
            let may_be_plain = HAS_VECTORS && self.prefixes.is_none();
            at = match raw[at..] {
                [] | [b'<'] => return Err(self.pause(at, Place::BetweenNodes)),
                [b'<', b'/', ..] => {
                    if may_be_plain && let Some(end) = self.plain_end_tag(simd, windows, at) {
                        end
                    } else {
                        self.end_tag(raw, at)?
                    }
                }
                [b'<', first, ..] if starts_ascii_name(first) => {
                    if may_be_plain
                        && let Some(end) = self.plain_start_tag(simd, windows, at, limits)
                    {
                        end
                    } else {
                        self.start_tag(raw, at, limits)?
                    }
                }
                [b'<', ..] => return Err(Stop::Declined),
                _ => self.text(simd, raw, at, self.in_buffer(at))?,
            };
        }
        Ok(at)
    }

    /// Reads a start tag step by step.
    #[inline(never)]
    fn start_tag(&mut self, raw: &[u8], at: usize, limits: &Limits) -> Result<usize, Stop> {
        let (local, end) = find_name(raw, at + 1);
        let name = span(at + 1, end);
        if name.len > LONGEST_NAME
            || self.open.len() >= limits.depth()
            || self.slots.len() >= limits.nodes()
        {
            return Err(Stop::Declined);
        }
        if end == raw.len() {
            return Err(self.pause(at, Place::BetweenNodes));
        }
        let ns = match self.open.last() {
            Some(parent) => parent.default_ns,
            // In a capture this may be a header.
            None if &raw[local..end] == b"stream" => return Err(Stop::Declined),
            None => self.inherited_ns,
        };
        if local > at + 1 {
            self.note_prefix(raw, at + 1, span(local, end))?;
        }
        self.open.push(Open {
            slot: self.slots.len() as u32,
            name_on_wire: name,
            default_ns: ns,
        });
        self.slots
            .push(Slot::element(self.span_in_buffer(local, end), ns));
        self.names.clear();
        self.rest_of_tag(raw, end, limits)
    }

    /// Reads attributes up to `>` or `/>`.
    #[inline(never)]
    fn rest_of_tag(&mut self, raw: &[u8], mut at: usize, limits: &Limits) -> Result<usize, Stop> {
        loop {
            at = match raw[at..] {
                [b' ', first, ..] if starts_ascii_name(first) => at + 1,
                [b'>', ..] => {
                    self.end_attributes(raw, limits)?;
                    return Ok(at + 1);
                }
                [b'/', b'>', ..] => {
                    self.end_attributes(raw, limits)?;
                    self.close();
                    self.leave_prefixes();
                    return Ok(at + 2);
                }
                [] | [b'/'] => return Err(self.pause(at, Place::InTag)),
                [first, ..] if starts_ascii_name(first) && is_space(raw[at - 1]) => at,
                [first, ..] if is_space(first) => {
                    at += 1;
                    continue;
                }
                _ => return Err(Stop::Declined),
            };
            at = self.attribute(raw, at, limits)?;
        }
    }

    #[inline(always)]
    fn attribute(&mut self, raw: &[u8], at: usize, limits: &Limits) -> Result<usize, Stop> {
        let (local, end) = find_name(raw, at);
        if span(at, end).len > LONGEST_NAME || self.names.count() >= limits.attributes() {
            return Err(Stop::Declined);
        }
        let quote = match raw[end..] {
            [b'=', quote @ (b'\'' | b'"'), ..] => quote,
            [] | [b'='] => return Err(self.pause(at, Place::InTag)),
            _ => return Err(Stop::Declined),
        };
        self.names.insert(raw, at, end)?;
        let mut value = Value {
            name: self.span_in_buffer(at, end),
            start: self.in_buffer(end + 2),
            quote,
            is_xmlns: &raw[at..end] == b"xmlns",
        };
        if local > at && &raw[at..local] != b"xml:" {
            value = self.prefixed(raw, at, span(local, end), value)?;
        }
        self.value(raw, end + 2, value)
    }

    /// Takes the prefix of the attribute that begins at `at`.
    #[cold]
    fn prefixed(
        &mut self,
        raw: &[u8],
        at: usize,
        local: Span,
        mut value: Value,
    ) -> Result<Value, Stop> {
        if raw[at..].starts_with(b"xmlns:") {
            let prefixes = self.prefixes.get_or_insert_default();
            prefixes.declare(raw, local, self.open.len())?;
            value.is_xmlns = true;
        } else {
            self.note_prefix(raw, at, local)?;
            value.name = self.span_in_buffer(local.range().start, local.range().end);
        }
        Ok(value)
    }

    /// Notes the prefix from `at` to `local`, for the next slot.
    #[cold]
    fn note_prefix(&mut self, raw: &[u8], at: usize, local: Span) -> Result<(), Stop> {
        let prefix = span(at, local.range().start - 1);
        let prefixes = self.prefixes.get_or_insert_default();
        prefixes.note(raw, self.slots.len(), prefix, local)
    }

    fn value(&mut self, raw: &[u8], mut at: usize, value: Value) -> Result<usize, Stop> {
        loop {
            at = find_in_value(baseline(), raw, at, value.quote);
            let next = match raw.get(at) {
                Some(&byte) if byte == value.quote => break,
                None => Err(Stop::Unfinished),
                Some(b'>') => Ok(at + 1),
                // A reference in a namespace could hide a reserved one from the check below.
                Some(b'&') if !value.is_xmlns => self.reference(raw, at),
                Some(b'\n' | b'\t') => Ok(self.replace(at, 1, ' ')),
                Some(0xef) => skip_character(raw, at),
                Some(_) => Err(Stop::Declined),
            };
            at = next.inspect_err(|_| _ = self.pause(at, Place::InValue(value)))?;
        }
        let content = Span {
            start: value.start,
            len: self.in_buffer(at) - value.start,
        };
        if value.is_xmlns {
            let ns = &raw[at - content.len as usize..at];
            let reserved = is_reserved_ns(ns);
            let is_default = value.name.len as usize == "xmlns".len();
            match (self.open.last_mut(), &mut self.prefixes) {
                (Some(open), _) if !reserved && is_default => open.default_ns = content,
                (_, Some(prefixes)) if !reserved => prefixes.bind(content)?,
                _ => return Err(Stop::Declined),
            }
        } else {
            self.slots.push(Slot::Attribute {
                name: value.name,
                ns: Span::EMPTY,
                value: content,
            });
        }
        Ok(at + 1)
    }

    #[inline(always)]
    fn text(
        &mut self,
        simd: impl Simd,
        raw: &[u8],
        mut at: usize,
        start: u32,
    ) -> Result<usize, Stop> {
        loop {
            at = find_in_text(simd, raw, at);
            let next = match raw.get(at) {
                Some(b'<') => break,
                None => Err(Stop::Unfinished),
                Some(b'&') => self.reference(raw, at),
                Some(b'>') if !raw[..at].ends_with(b"]]") => Ok(at + 1),
                Some(0xef) => skip_character(raw, at),
                Some(_) => Err(Stop::Declined),
            };
            at = next.inspect_err(|_| _ = self.pause(at, Place::InText { start }))?;
        }
        let len = self.in_buffer(at) - start;
        self.slots.push(Slot::Text(Span { start, len }));
        Ok(at)
    }

    /// Reads `</name>`.
    #[inline(never)]
    fn end_tag(&mut self, raw: &[u8], at: usize) -> Result<usize, Stop> {
        let open = self.open.last().ok_or(Stop::Declined)?;
        let (name, rest) = (&raw[open.name_on_wire.range()], &raw[at + 2..]);
        match rest.get(name.len()) {
            Some(b'>') if rest.starts_with(name) => {
                self.close();
                self.leave_prefixes();
                Ok(at + name.len() + 3)
            }
            None if name.starts_with(rest) => Err(self.pause(at, Place::BetweenNodes)),
            _ => Err(Stop::Declined),
        }
    }

    #[inline(always)]
    fn reference(&mut self, raw: &[u8], at: usize) -> Result<usize, Stop> {
        let (len, meaning) = reference(&raw[at..])?;
        Ok(self.replace(at, len, meaning))
    }

    /// Notes that the `len` bytes from `at` on stand for one character, and steps over them.
    #[inline(always)]
    fn replace(&mut self, at: usize, len: usize, meaning: char) -> usize {
        let on_wire = span(at, at + len);
        self.replacements.push(Replacement { on_wire, meaning });
        self.shift = self.shift.wrapping_sub((len - meaning.len_utf8()) as u32);
        at + len
    }

    #[inline(always)]
    fn end_attributes(&mut self, raw: &[u8], limits: &Limits) -> Result<(), Stop> {
        if let Some(open) = self.open.last() {
            let attributes = self.slots.len() as u32 - open.slot - 1;
            let tag = self.slots[open.slot as usize].tag_mut();
            tag.attributes = attributes;
            tag.ns = open.default_ns;
            if let Some(prefixes) = &mut self.prefixes {
                return prefixes.resolve(raw, &mut self.slots, open.slot as usize, limits);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn close(&mut self) {
        if let Some(open) = self.open.pop() {
            let extent = self.slots.len() as u32 - open.slot;
            self.slots[open.slot as usize].tag_mut().extent = extent;
        }
    }

    fn leave_prefixes(&mut self) {
        if let Some(prefixes) = &mut self.prefixes {
            prefixes.leave(self.open.len());
        }
    }

    #[inline(always)]
    fn span_in_buffer(&self, start: usize, end: usize) -> Span {
        Span {
            start: self.in_buffer(start),
            len: (end - start) as u32,
        }
    }

    #[inline(always)]
    fn in_buffer(&self, on_wire: usize) -> u32 {
        (on_wire as u32).wrapping_add(self.shift)
    }

    #[inline(always)]
    fn pause(&mut self, position: usize, place: Place) -> Stop {
        self.position = position;
        self.place = place;
        Stop::Unfinished
    }

    /// Whether `raw` is UTF-8, but for a last character that may be cut short.
    fn may_be_utf8(&mut self, raw: &[u8]) -> bool {
        match simdutf8::compat::from_utf8(&raw[self.validated..]) {
            Ok(_) => self.validated = raw.len(),
            Err(error) if error.error_len().is_none() => self.validated += error.valid_up_to(),
            Err(_) => return false,
        }
        true
    }
}

/// The first `len` bytes, if they are UTF-8.
#[inline(always)]
fn utf8_start(raw: &[u8], len: usize) -> Option<&str> {
    // Whole blocks are checked in place, while the rest of one would first be copied.
    if let Some(blocks) = raw.get(..len.next_multiple_of(64))
        && let Ok(text) = simdutf8::basic::from_utf8(blocks)
    {
        return text.get(..len);
    }
    simdutf8::basic::from_utf8(&raw[..len]).ok()
}

/// Where the local part of the name at `at` begins, and where it ends.
#[inline(always)]
fn find_name(raw: &[u8], at: usize) -> (usize, usize) {
    let end = find_name_end(baseline(), raw, at);
    if raw.get(end) == Some(&b':') && raw.get(end + 1).is_none_or(|&it| starts_ascii_name(it)) {
        return (end + 1, find_name_end(baseline(), raw, end + 1));
    }
    (at, end)
}

#[inline(always)]
fn span(start: usize, end: usize) -> Span {
    Span {
        start: start as u32,
        len: (end - start) as u32,
    }
}

/// An unfinished name is read again from its start, so its length must be bounded.
const LONGEST_NAME: u32 = 64;
const KEPT_SLOTS: usize = 32;
