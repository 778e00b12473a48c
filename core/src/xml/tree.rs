//! How an element is stored: one text buffer, and slots in document order that point into it.
//!
//! An element's slot is followed by its attributes and then by its content. No text slot is empty
//! and no two are neighbours under one parent, so equal trees have the same shape.

use std::ops::Range;

use super::{Element, ElementRef, NS_XML};

/// A part of an element's text buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) len: u32,
}

impl Span {
    pub(super) const EMPTY: Self = Self { start: 0, len: 0 };

    /// Appends `part` to `text`, and says where it went.
    #[inline]
    pub(super) fn append(text: &mut String, part: &str) -> Self {
        let start = text.len() as u32;
        text.push_str(part);
        let len = narrow(text.len()) - start;
        Self { start, len }
    }

    /// Appends `parts` to `text`, and says where each went.
    #[inline(always)]
    pub(super) fn append_all<const N: usize>(text: &mut String, parts: [&str; N]) -> [Self; N] {
        let mut spans = [Self::EMPTY; N];
        for (span, part) in spans.iter_mut().zip(parts) {
            (span.start, span.len) = (text.len() as u32, part.len() as u32);
            text.push_str(part);
        }
        narrow(text.len());
        spans
    }

    #[inline]
    pub(super) fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }

    #[inline(always)]
    pub(super) fn of(self, text: &str) -> &str {
        &text[self.range()]
    }

    #[inline(always)]
    pub(super) fn is(self, text: &str, other: &str) -> bool {
        self.len as usize == other.len() && same(&text.as_bytes()[self.range()], other.as_bytes())
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Slot {
    Element(Tag),
    /// Attributes of the XML namespace have an empty `ns`, and `xml:` in their name.
    Attribute {
        name: Span,
        ns: Span,
        value: Span,
    },
    Text(Span),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tag {
    pub(super) name: Span,
    pub(super) ns: Span,
    pub(super) attributes: u32,
    /// The slots that the element covers, its own included.
    pub(super) extent: u32,
}

impl Slot {
    #[inline]
    pub(super) fn element(name: Span, ns: Span) -> Self {
        Self::Element(Tag {
            name,
            ns,
            attributes: 0,
            extent: 1,
        })
    }

    #[inline]
    pub(super) fn extent(&self) -> usize {
        match self {
            Self::Element(tag) => tag.extent as usize,
            _ => 1,
        }
    }

    #[inline]
    pub(super) fn tag(&self) -> &Tag {
        match self {
            Self::Element(tag) => tag,
            _ => unreachable!("only the slot of an element is asked for its tag"),
        }
    }

    #[inline]
    pub(super) fn tag_mut(&mut self) -> &mut Tag {
        match self {
            Self::Element(tag) => tag,
            _ => unreachable!("only the slot of an element is asked for its tag"),
        }
    }

    /// Follows text that has moved `by` bytes on.
    #[inline]
    pub(super) fn shift(&mut self, by: u32) {
        match self {
            Self::Element(Tag { name, ns, .. }) => {
                name.start += by;
                ns.start += by;
            }
            Self::Attribute { name, ns, value } => {
                name.start += by;
                ns.start += by;
                value.start += by;
            }
            Self::Text(run) => run.start += by,
        }
    }
}

/// Puts an element together in document order.
#[derive(Debug, Default)]
pub(super) struct Builder {
    pub(super) text: String,
    pub(super) slots: Vec<Slot>,
    open: Vec<usize>,
    in_text: bool,
}

impl Builder {
    pub(super) fn depth(&self) -> usize {
        self.open.len()
    }

    pub(super) fn store(&mut self, part: &str) -> Span {
        Span::append(&mut self.text, part)
    }

    /// The namespace of the innermost open element.
    pub(super) fn parent_ns(&self) -> Option<Span> {
        self.open.last().map(|&at| self.slots[at].tag().ns)
    }

    /// Stores a namespace, unless the parent's is the same.
    pub(super) fn store_ns(&mut self, ns: &str) -> Span {
        match self.parent_ns() {
            Some(parent) if parent.is(&self.text, ns) => parent,
            _ => self.store(ns),
        }
    }

    pub(super) fn open(&mut self, name: &str, ns: Span) {
        let name = self.store(name);
        self.open.push(self.slots.len());
        self.slots.push(Slot::element(name, ns));
        self.in_text = false;
    }

    /// Adds an attribute to the element just opened. The caller sees to it that none repeats.
    pub(super) fn attribute(&mut self, name: &str, mut ns: Span, value: &str) {
        let name = if ns.is(&self.text, NS_XML) {
            ns = Span::EMPTY;
            let prefix = self.store("xml:");
            Span {
                len: prefix.len + self.store(name).len,
                ..prefix
            }
        } else {
            self.store(name)
        };
        let value = self.store(value);
        self.slots.push(Slot::Attribute { name, ns, value });
        if let Some(&owner) = self.open.last() {
            self.slots[owner].tag_mut().attributes += 1;
        }
    }

    pub(super) fn text(&mut self, text: &str) {
        if text.is_empty() {
            return;
        }
        let span = self.store(text);
        match self.slots.last_mut() {
            Some(Slot::Text(last)) if self.in_text => last.len += span.len,
            _ => self.slots.push(Slot::Text(span)),
        }
        self.in_text = true;
    }

    pub(super) fn close(&mut self) {
        if let Some(at) = self.open.pop() {
            self.slots[at].tag_mut().extent = narrow(self.slots.len() - at);
        }
        self.in_text = false;
    }

    pub(super) fn finish(self) -> Element {
        Element::from_parts(self.text, self.slots)
    }
}

/// Copies `source` with only the text it uses, and only the children that `keep` accepts.
pub(super) fn copy(
    source: ElementRef<'_>,
    mut keep: impl FnMut(ElementRef<'_>) -> bool,
) -> Element {
    let ElementRef { text, slots } = source;
    let used = slots.iter().map(|slot| match slot {
        Slot::Element(tag) => tag.name.len as usize + tag.ns.len.min(64) as usize,
        Slot::Attribute { name, value, .. } => name.len as usize + value.len as usize,
        Slot::Text(span) => span.len as usize,
    });
    let mut copy = Builder {
        text: String::with_capacity(used.sum::<usize>().min(text.len())),
        slots: Vec::with_capacity(slots.len()),
        ..Builder::default()
    };
    // Where each open element ends in the source, and its namespace there.
    let mut open: Vec<(usize, Span)> = Vec::new();
    let mut at = 0;
    while let Some(slot) = slots.get(at) {
        match *slot {
            Slot::Element(tag) => {
                let end = at + slot.extent();
                let slots = &slots[at..end];
                if open.len() == 1 && !keep(ElementRef { text, slots }) {
                    at = end - 1;
                } else {
                    let ns = match (open.last(), copy.parent_ns()) {
                        (Some(&(_, theirs)), Some(ours)) if theirs == tag.ns => ours,
                        _ => copy.store_ns(tag.ns.of(text)),
                    };
                    copy.open(tag.name.of(text), ns);
                    open.push((end, tag.ns));
                }
            }
            Slot::Attribute { name, ns, value } => {
                let ns = copy.store(ns.of(text));
                copy.attribute(name.of(text), ns, value.of(text));
            }
            Slot::Text(span) => copy.text(span.of(text)),
        }
        at += 1;
        while open.pop_if(|(end, _)| *end == at).is_some() {
            copy.close();
        }
    }
    copy.finish()
}

/// Compares slices of one length. Names and most namespaces are so short that both ends cover
/// them, and a call to `memcmp` would cost more than the comparison.
#[inline(always)]
fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    match b.len() {
        2..4 => same_ends::<2>(a, b),
        4..8 => same_ends::<4>(a, b),
        8..16 => same_ends::<8>(a, b),
        16..=32 => same_ends::<16>(a, b),
        _ => a == b,
    }
}

#[inline]
pub(super) fn narrow(size: usize) -> u32 {
    u32::try_from(size).expect("an element holds less than 4 GiB")
}
