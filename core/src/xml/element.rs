//! The owned element, and how to build and change one.

use std::borrow::Cow;

use super::tree::{self, Slot, Span, Tag, narrow};
use super::view::stored_name;
use super::{Attributes, Children, ElementRef, Nodes};

/// An owned XML element with everything in it, held in two allocations.
///
/// Building never fails: names and characters are checked when the element is
/// [written](Self::write). Descendants are read through [`ElementRef`], which also says when two
/// elements are equal. `Debug` and `Display` show all the content, credentials included.
///
/// ```
/// use tercet::xml::Element;
///
/// let iq = Element::new("iq", "jabber:client")
///     .with_attr("type", "get")
///     .with_child(Element::new("ping", "urn:xmpp:ping"));
/// assert_eq!(iq.attr("type"), Some("get"));
/// assert!(iq.child("ping", "urn:xmpp:ping").is_some());
/// ```
///
/// # Panics
///
/// Growing an element to 4 GiB panics. The parser never makes one that large.
#[derive(Clone)]
pub struct Element {
    text: String,
    slots: Vec<Slot>,
    /// Bytes of `text` that changes may have left unused.
    waste: u32,
    /// Where a child starts, counted from the first: the search for the last one begins here.
    late_child: u32,
}

/// Building.
impl Element {
    /// An empty element. `ns` is `""` for no namespace.
    #[inline]
    pub fn new(name: &str, ns: &str) -> Self {
        let mut slots = Vec::with_capacity(FIRST_SLOTS);
        let mut text = String::with_capacity(name.len() + ns.len() + SPARE_TEXT);
        let [name, ns] = Span::append_all(&mut text, [name, ns]);
        slots.push(Slot::element(name, ns));
        Self::from_parts(text, slots)
    }

    /// Sets an attribute, as [`set_attr`](Self::set_attr) does.
    #[must_use]
    #[inline]
    pub fn with_attr(mut self, name: &str, value: impl AsRef<str>) -> Self {
        self.set_attr(name, value);
        self
    }

    /// Sets an attribute in a namespace.
    #[must_use]
    pub fn with_attr_ns(mut self, name: &str, ns: &str, value: impl AsRef<str>) -> Self {
        self.set_attr_ns(name, ns, value);
        self
    }

    /// Sets an attribute if there is a value.
    #[must_use]
    #[inline]
    pub fn with_optional_attr(mut self, name: &str, value: Option<impl AsRef<str>>) -> Self {
        if let Some(value) = value {
            self.set_attr(name, value);
        }
        self
    }

    /// Appends text.
    #[must_use]
    #[inline]
    pub fn with_text(mut self, text: impl AsRef<str>) -> Self {
        self.push_text(text);
        self
    }

    /// Appends a child.
    #[must_use]
    #[inline]
    pub fn with_child(mut self, child: impl Into<Element>) -> Self {
        self.push_child(child);
        self
    }

    /// Appends a child if there is one.
    #[must_use]
    pub fn with_optional_child(self, child: Option<impl Into<Element>>) -> Self {
        self.with_children(child)
    }

    /// Appends children.
    #[must_use]
    pub fn with_children(mut self, children: impl IntoIterator<Item = impl Into<Element>>) -> Self {
        for child in children {
            self.push_child(child);
        }
        self
    }

    /// Appends a child that holds only `text`, or nothing if that is empty.
    #[must_use]
    #[inline]
    pub fn with_text_child(mut self, name: &str, ns: &str, text: impl AsRef<str>) -> Self {
        self.push_text_child(name, ns, text);
        self
    }

    pub(super) fn from_parts(text: String, slots: Vec<Slot>) -> Self {
        Self {
            text,
            slots,
            waste: 0,
            late_child: 0,
        }
    }
}

/// Changing in place.
impl Element {
    /// Sets an attribute without a namespace, or one such as `xml:lang`, replacing any old value.
    #[inline]
    pub fn set_attr(&mut self, name: &str, value: impl AsRef<str>) {
        self.put_plain_attr(name, value.as_ref());
    }

    /// Sets an attribute in a namespace, replacing any old value.
    pub fn set_attr_ns(&mut self, name: &str, ns: &str, value: impl AsRef<str>) {
        let (name, ns) = stored_name(name, ns);
        self.put_attr(&name, ns, value.as_ref());
    }

    /// Removes an attribute, and says whether it was there.
    pub fn remove_attr(&mut self, name: &str) -> bool {
        let Some((at, value)) = self.view().find_attr(name, "") else {
            return false;
        };
        let freed = name.len() + value.len as usize;
        self.slots.remove(at);
        self.root().attributes -= 1;
        self.cover_slots();
        self.discard(freed);
        true
    }

    /// Appends a child.
    #[inline]
    pub fn push_child(&mut self, child: impl Into<Element>) {
        self.append(&child.into());
    }

    /// Appends a child that holds only `text`, or nothing if that is empty.
    #[inline]
    pub fn push_text_child(&mut self, name: &str, ns: &str, text: impl AsRef<str>) {
        self.append_leaf(name, ns, text.as_ref());
    }

    /// Appends text, joining it to any text that the element ends with.
    #[inline]
    pub fn push_text(&mut self, text: impl AsRef<str>) {
        self.append_text(text.as_ref());
    }

    /// Removes the child elements that `keep` refuses. It sees each one once, in order.
    pub fn retain_children(&mut self, mut keep: impl FnMut(ElementRef<'_>) -> bool) {
        let Some(first_refused) = self.children().position(|child| !keep(child)) else {
            return;
        };
        let mut seen = 0;
        *self = tree::copy(self.view(), |child| {
            let index = seen;
            seen += 1;
            index < first_refused || (index > first_refused && keep(child))
        });
    }

    /// Moves a stanza from one content namespace to another, such as `jabber:client` to
    /// `jabber:server`.
    ///
    /// The element moves if it is in `from`, and so does each descendant with nothing but `from`
    /// above it. A stanza nested in a payload, such as a forwarded message, keeps its namespace.
    pub fn move_namespace(&mut self, from: &str, to: &str) {
        if from == to || self.ns() != from {
            return;
        }
        let moved = Span::append(&mut self.text, to);
        let mut at = 0;
        while let Some(slot) = self.slots.get_mut(at) {
            at += match slot {
                Slot::Element(tag) if tag.ns.is(&self.text, from) => {
                    tag.ns = moved;
                    1
                }
                other => other.extent(),
            };
        }
        self.discard(from.len());
    }

    fn put_plain_attr(&mut self, name: &str, value: &str) {
        self.put_attr(name, "", value);
    }

    #[inline(always)]
    fn put_attr(&mut self, name: &str, ns: &str, value: &str) {
        if let Some((at, old)) = self.view().find_attr(name, ns) {
            return self.replace_value(at, old.len as usize, value);
        }
        self.make_room(name.len() + ns.len() + value.len(), 1);
        let [name, ns, value] = Span::append_all(&mut self.text, [name, ns, value]);
        let ns = if ns.len == 0 { Span::EMPTY } else { ns };
        let extent = narrow(self.slots.len() + 1);
        let root = self.root();
        root.extent = extent;
        root.attributes += 1;
        let at = root.attributes as usize;
        self.slots.insert(at, Slot::Attribute { name, ns, value });
    }

    fn replace_value(&mut self, at: usize, freed: usize, new: &str) {
        if let Slot::Attribute { value, .. } = &mut self.slots[at] {
            *value = Span::append(&mut self.text, new);
        }
        self.discard(freed);
    }

    fn append(&mut self, child: &Element) {
        self.make_room(child.text.len(), child.slots.len());
        let by = Span::append(&mut self.text, &child.text).start;
        let first = self.slots.len();
        self.slots.extend_from_slice(&child.slots);
        for slot in &mut self.slots[first..] {
            slot.shift(by);
        }
        self.cover_slots();
        if child.waste > 0 {
            self.discard(child.waste as usize);
        }
    }

    fn append_leaf(&mut self, name: &str, ns: &str, text: &str) {
        let extent = if text.is_empty() { 1 } else { 2 };
        self.make_room(name.len() + ns.len() + text.len(), extent as usize);
        let own = self.root().ns;
        let ns = if own.is(&self.text, ns) {
            own
        } else {
            Span::append(&mut self.text, ns)
        };
        let [name, text] = Span::append_all(&mut self.text, [name, text]);
        self.slots.push(Slot::Element(Tag {
            name,
            ns,
            attributes: 0,
            extent,
        }));
        if text.len > 0 {
            self.slots.push(Slot::Text(text));
        }
        self.cover_slots();
    }

    fn append_text(&mut self, text: &str) {
        if text.is_empty() {
            return;
        }
        let first = self.content_start();
        let mut last = first + self.late_child as usize;
        while let Some(slot) = self.slots.get(last)
            && last + slot.extent() < self.slots.len()
        {
            last += slot.extent();
        }
        self.late_child = narrow(last - first);

        let Some(Slot::Text(run)) = self.slots.get_mut(last) else {
            let run = Span::append(&mut self.text, text);
            self.slots.push(Slot::Text(run));
            return self.cover_slots();
        };
        let mut freed = 0;
        if run.range().end != self.text.len() {
            let start = narrow(self.text.len());
            self.text.extend_from_within(run.range());
            run.start = start;
            freed = run.len as usize;
        }
        run.len += Span::append(&mut self.text, text).len;
        self.discard(freed);
    }

    #[inline(always)]
    fn make_room(&mut self, bytes: usize, slots: usize) {
        if self.text.capacity() - self.text.len() < bytes {
            self.grow_text(bytes);
        }
        if self.slots.capacity() - self.slots.len() < slots {
            self.grow_slots(slots);
        }
    }

    /// Grows the buffer of what looks like a stanza in one step rather than three.
    ///
    /// It moves to a new allocation, since allocators keep small blocks at hand for those, while
    /// `realloc` takes their slow path.
    #[inline(never)]
    fn grow_text(&mut self, bytes: usize) {
        let needed = self.text.len() + bytes + 2 * SPARE_TEXT;
        let mut grown = String::with_capacity(needed.max(2 * self.text.capacity()));
        grown.push_str(&self.text);
        self.text = grown;
    }

    #[inline(never)]
    fn grow_slots(&mut self, slots: usize) {
        let needed = self.slots.len() + slots;
        let mut grown = Vec::with_capacity(needed.max(2 * self.slots.capacity()));
        grown.extend_from_slice(&self.slots);
        self.slots = grown;
    }

    /// Notes that `bytes` of the buffer fell out of use, and compacts it once half has.
    #[inline]
    fn discard(&mut self, bytes: usize) {
        self.waste = self.waste.saturating_add(narrow(bytes));
        if self.waste as usize > self.text.len() / 2 + SPARE_TEXT {
            *self = self.view().to_element();
        }
    }

    #[inline]
    fn root(&mut self) -> &mut Tag {
        self.slots[0].tag_mut()
    }

    #[inline]
    fn content_start(&self) -> usize {
        1 + self.view().tag().attributes as usize
    }

    #[inline]
    fn cover_slots(&mut self) {
        self.root().extent = narrow(self.slots.len());
    }
}

/// Reading.
impl Element {
    /// The element as a borrowed view, the type that its descendants have.
    #[inline]
    pub fn view(&self) -> ElementRef<'_> {
        ElementRef {
            text: &self.text,
            slots: &self.slots,
        }
    }

    /// The local name, without any prefix.
    #[inline]
    pub fn name(&self) -> &str {
        self.view().name()
    }

    /// The namespace, or `""` for none.
    #[inline]
    pub fn ns(&self) -> &str {
        self.view().ns()
    }

    /// Whether the element has this name and namespace.
    #[inline]
    pub fn is(&self, name: &str, ns: &str) -> bool {
        self.view().is(name, ns)
    }

    /// The value of an attribute without a namespace, or of one such as `xml:lang`.
    #[inline]
    pub fn attr(&self, name: &str) -> Option<&str> {
        self.view().attr(name)
    }

    /// The value of an attribute in a namespace.
    pub fn attr_ns(&self, name: &str, ns: &str) -> Option<&str> {
        self.view().attr_ns(name, ns)
    }

    /// The attributes in the order they came. Namespace declarations are not among them.
    #[inline]
    pub fn attrs(&self) -> Attributes<'_> {
        self.view().attrs()
    }

    /// The child elements and the text between them.
    #[inline]
    pub fn nodes(&self) -> Nodes<'_> {
        self.view().nodes()
    }

    /// The child elements.
    #[inline]
    pub fn children(&self) -> Children<'_> {
        self.view().children()
    }

    /// The first child with this name and namespace.
    #[inline]
    pub fn child(&self, name: &str, ns: &str) -> Option<ElementRef<'_>> {
        self.view().child(name, ns)
    }

    /// Every child with this name and namespace.
    pub fn children_named<'a>(
        &'a self,
        name: &str,
        ns: &str,
    ) -> impl Iterator<Item = ElementRef<'a>> + Clone {
        self.view().children_named(name, ns)
    }

    /// The element's own text, without that of its children. Borrowed unless children divide it.
    #[inline]
    pub fn text(&self) -> Cow<'_, str> {
        self.view().text()
    }

    /// The text of the first child with this name and namespace.
    #[inline]
    pub fn child_text(&self, name: &str, ns: &str) -> Option<Cow<'_, str>> {
        self.view().child_text(name, ns)
    }

    /// The bytes of heap that the element holds, for bounding queues.
    #[inline]
    pub fn heap_size(&self) -> usize {
        self.text.capacity() + self.slots.capacity() * size_of::<Slot>()
    }

    /// Gives back the room kept for growth, for an element that will be stored for long.
    pub fn shrink_to_fit(&mut self) {
        self.text.shrink_to_fit();
        self.slots.shrink_to_fit();
    }
}

impl From<ElementRef<'_>> for Element {
    fn from(element: ElementRef<'_>) -> Self {
        element.to_element()
    }
}

impl From<&Element> for Element {
    fn from(element: &Element) -> Self {
        element.clone()
    }
}

impl PartialEq for Element {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
    }
}

impl Eq for Element {}

impl PartialEq<ElementRef<'_>> for Element {
    fn eq(&self, other: &ElementRef<'_>) -> bool {
        self.view() == *other
    }
}

const SPARE_TEXT: usize = 128;
const FIRST_SLOTS: usize = 8;

const _: () = assert!(size_of::<Element>() <= 56);
