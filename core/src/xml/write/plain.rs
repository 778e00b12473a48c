//! A shortcut for writing elements that need no prefix, which nearly all are.
//!
//! It never reports a fault: what it declines, the full writer starts again.

use std::ops::Range;

use fearless_simd::Simd;

use super::reference_for;
use crate::xml::chars::{is_forbidden, is_name};
use crate::xml::scan::{Class, InText, InValue, WIDTH, word_len};
use crate::xml::tree::{Slot, Span};
use crate::xml::vectors::{HAS_VECTORS, Width, baseline};
use crate::xml::window::Windows;
use crate::xml::{ElementRef, NS_XML, NS_XMLNS};

/// Appends all of the element or nothing, and says which.
pub(in crate::xml) fn write(
    width: Width,
    root: ElementRef<'_>,
    out: &mut Vec<u8>,
    parent_ns: &str,
) -> bool {
    match width.wide() {
        Some(simd) => simd.vectorize(
            #[inline(always)]
            || write_with(simd, root, out, parent_ns),
        ),
        None => HAS_VECTORS && write_with(baseline(), root, out, parent_ns),
    }
}

#[inline(always)]
fn write_with(simd: impl Simd, root: ElementRef<'_>, out: &mut Vec<u8>, parent_ns: &str) -> bool {
    let before = out.len();
    let (mut tail, mut batch) = ([[0; _]; _], [0; _]);
    let mut writer = Writer {
        simd,
        text: root.text,
        windows: Windows::new(root.text.as_bytes(), &mut tail),
        batch: &mut batch,
        len: 0,
        out,
    };
    let is_written = writer.tree(root.slots, parent_ns.as_bytes()).is_some();
    if is_written {
        writer.flush();
    } else {
        out.truncate(before);
    }
    is_written
}

/// All its methods are inlined, so that `len` stays in a register. The length of a `Vec` would be
/// stored and loaded again for each piece.
struct Writer<'a, S> {
    simd: S,
    text: &'a str,
    windows: Windows<'a, WIDTH>,
    /// The first `len` bytes are still to be appended to `out`.
    batch: &'a mut [u8; BATCH],
    len: usize,
    out: &'a mut Vec<u8>,
}

/// An element whose start tag is written and whose end tag is not.
#[derive(Clone, Copy)]
struct Open<'a> {
    name: Span,
    ns: &'a [u8],
    /// The slots behind its content.
    rest: &'a [Slot],
}

impl<'a, S: Simd> Writer<'a, S> {
    #[inline(always)]
    fn tree(&mut self, mut slots: &'a [Slot], mut default_ns: &'a [u8]) -> Option<()> {
        // The innermost is kept apart, so that a stanza with only leaves needs no allocation.
        let (mut parent, mut ancestors) = (None::<Open<'_>>, Vec::new());
        loop {
            match slots.first() {
                Some(Slot::Element(tag)) => {
                    let (own, rest) = slots.split_at_checked(tag.extent as usize)?;
                    let (attributes, content) =
                        own[1..].split_at_checked(tag.attributes as usize)?;
                    let ns = self.text.as_bytes().get(tag.ns.range())?;
                    self.start_tag(tag.name, tag.ns, default_ns)?;
                    for attribute in attributes {
                        self.attribute(attribute)?;
                    }
                    slots = rest;
                    match content {
                        [] => self.put(b"/>"),
                        [Slot::Text(run)] => {
                            self.put(b">");
                            self.escaped(run.range(), InText)?;
                            self.end_tag(tag.name);
                        }
                        _ => {
                            self.put(b">");
                            let name = tag.name;
                            ancestors.extend(parent.replace(Open { name, ns, rest }));
                            (slots, default_ns) = (content, ns);
                        }
                    }
                }
                Some(Slot::Text(run)) => {
                    self.escaped(run.range(), InText)?;
                    slots = &slots[1..];
                }
                Some(Slot::Attribute { .. }) => return None,
                None => {
                    let Some(open) = parent else {
                        return Some(());
                    };
                    self.end_tag(open.name);
                    slots = open.rest;
                    parent = ancestors.pop();
                    default_ns = parent.map_or(default_ns, |it| it.ns);
                }
            }
        }
    }

    /// Writes a start tag as far as its attributes.
    #[inline(always)]
    fn start_tag(&mut self, name: Span, ns: Span, default_ns: &[u8]) -> Option<()> {
        let own = self.text.as_bytes().get(ns.range())?;
        if own == NS_XML.as_bytes() || own == NS_XMLNS.as_bytes() {
            return None;
        }
        self.put(b"<");
        self.name(name, is_name)?;
        if !std::ptr::eq(own, default_ns) && own != default_ns {
            self.put(b" xmlns='");
            self.escaped(ns.range(), IN_VALUE)?;
            self.put(b"'");
        }
        Some(())
    }

    #[inline(always)]
    fn attribute(&mut self, slot: &Slot) -> Option<()> {
        let Slot::Attribute { name, ns, value } = *slot else {
            return None;
        };
        if ns.len > 0 || name.is(self.text, "xmlns") {
            return None;
        }
        self.put(b" ");
        self.name(name, |name| name == "xml:lang" || is_name(name))?;
        self.put(b"='");
        self.escaped(value.range(), IN_VALUE)?;
        self.put(b"'");
        Some(())
    }

    /// Writes a name that fits a vector, if it is a word or else `is_good`.
    #[inline(always)]
    fn name(&mut self, name: Span, is_good: fn(&str) -> bool) -> Option<()> {
        let (chunk, len) = (self.windows.at(name.start as usize), name.len as usize);
        if !(1..=word_len(self.simd, chunk)).contains(&len) {
            std::hint::cold_path();
            if len > WIDTH || !is_good(name.of(self.text)) {
                return None;
            }
        }
        self.put_start(chunk, len);
        Some(())
    }

    #[inline(always)]
    fn end_tag(&mut self, name: Span) {
        self.put(b"</");
        self.put_start(self.windows.at(name.start as usize), name.len as usize);
        self.put(b">");
    }

    /// Writes a part of the text, with a reference for each byte that is `special`.
    #[inline(always)]
    fn escaped(&mut self, part: Range<usize>, special: impl Class) -> Option<()> {
        let mut at = part.start;
        loop {
            let chunk = self.windows.at(at);
            let plain = special.bits(self.simd, chunk).trailing_zeros() as usize;
            if part.end - at <= plain {
                self.put_start(chunk, part.end - at);
                return Some(());
            }
            if plain == WIDTH {
                self.put(chunk);
                at += WIDTH;
            } else {
                std::hint::cold_path();
                self.put_start(chunk, plain);
                let (len, spelling) = spell_first(self.text.get(at + plain..)?)?;
                self.put(spelling.as_bytes());
                at += plain + len;
            }
        }
    }

    /// Writes the first `len` bytes of `chunk`. To copy all of it takes no call and no loop.
    #[inline(always)]
    fn put_start(&mut self, chunk: &[u8; WIDTH], len: usize) {
        self.put(chunk);
        self.len -= WIDTH - len;
    }

    /// Writes at most a vector's worth.
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        if self.len > BATCH - WIDTH {
            std::hint::cold_path();
            self.flush();
        }
        self.batch[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    #[inline(always)]
    fn flush(&mut self) {
        append(self.out, self.batch, self.len);
        self.len = 0;
    }
}

#[inline(never)]
fn append(out: &mut Vec<u8>, batch: &[u8; BATCH], len: usize) {
    out.extend_from_slice(&batch[..len]);
}

/// The length of the first character and how to write it, unless XML forbids it.
fn spell_first(text: &str) -> Option<(usize, &str)> {
    let c = text.chars().next().filter(|&c| !is_forbidden(c))?;
    let len = c.len_utf8();
    Some((len, reference_for(c).unwrap_or(&text[..len])))
}

const IN_VALUE: InValue = InValue { quote: b'\'' };
const BATCH: usize = 512;
