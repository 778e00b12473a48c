//! Reading an element.

use std::borrow::Cow;
use std::fmt;
use std::iter::FusedIterator;

use super::tree::{self, Slot, Span, Tag};
use super::{Element, NS_XML};

/// A borrowed element: an [`Element`] or one of its descendants.
///
/// Two elements are equal when their names, namespaces, attributes and content are. The order of
/// attributes and the prefixes that were used on the wire do not count.
#[derive(Clone, Copy)]
pub struct ElementRef<'a> {
    pub(super) text: &'a str,
    pub(super) slots: &'a [Slot],
}

impl<'a> ElementRef<'a> {
    /// The local name, without any prefix.
    #[inline]
    pub fn name(self) -> &'a str {
        self.tag().name.of(self.text)
    }

    /// The namespace, or `""` for none.
    #[inline]
    pub fn ns(self) -> &'a str {
        self.tag().ns.of(self.text)
    }

    /// Whether the element has this name and namespace.
    #[inline]
    pub fn is(self, name: &str, ns: &str) -> bool {
        let tag = self.tag();
        tag.name.is(self.text, name) && tag.ns.is(self.text, ns)
    }

    /// Like comparing [`name`](Self::name), without its checks on where characters begin.
    #[inline]
    pub(crate) fn is_named(self, name: &str) -> bool {
        self.tag().name.is(self.text, name)
    }

    /// The value of an attribute without a namespace, or of one such as `xml:lang`.
    #[inline]
    pub fn attr(self, name: &str) -> Option<&'a str> {
        self.find_attr(name, "")
            .map(|(_, value)| value.of(self.text))
    }

    /// The value of an attribute in a namespace.
    pub fn attr_ns(self, name: &str, ns: &str) -> Option<&'a str> {
        let (name, ns) = stored_name(name, ns);
        self.find_attr(&name, ns)
            .map(|(_, value)| value.of(self.text))
    }

    /// The attributes in the order they came. Namespace declarations are not among them.
    #[inline]
    pub fn attrs(self) -> Attributes<'a> {
        Attributes {
            text: self.text,
            slots: self.attribute_slots().iter(),
        }
    }

    /// The child elements and the text between them.
    #[inline]
    pub fn nodes(self) -> Nodes<'a> {
        Nodes {
            text: self.text,
            slots: &self.slots[1 + self.tag().attributes as usize..],
        }
    }

    /// The child elements.
    #[inline]
    pub fn children(self) -> Children<'a> {
        Children(self.nodes())
    }

    /// The first child with this name and namespace.
    #[inline]
    pub fn child(self, name: &str, ns: &str) -> Option<ElementRef<'a>> {
        self.children().find(|child| child.is(name, ns))
    }

    /// Every child with this name and namespace.
    pub fn children_named(
        self,
        name: &str,
        ns: &str,
    ) -> impl Iterator<Item = ElementRef<'a>> + Clone {
        self.children().filter(move |child| child.is(name, ns))
    }

    /// The element's own text, without that of its children. Borrowed unless children divide it.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        match self.nodes().slots {
            [Slot::Text(run)] => Cow::Borrowed(run.of(self.text)),
            _ => self.joined_text(),
        }
    }

    /// The text of the first child with this name and namespace.
    #[inline]
    pub fn child_text(self, name: &str, ns: &str) -> Option<Cow<'a, str>> {
        self.child(name, ns).map(Self::text)
    }

    /// An owned copy, which holds nothing of the elements around this one.
    pub fn to_element(self) -> Element {
        tree::copy(self, |_| true)
    }

    /// Like [`attr`](Self::attr) for each name, in one pass that is compiled for those names.
    #[inline(always)]
    pub(crate) fn attrs_named<const N: usize>(self, names: [&str; N]) -> [Option<&'a str>; N] {
        let mut values = [None; N];
        for slot in self.attribute_slots() {
            if let Slot::Attribute { name, ns, value } = slot
                && ns.len == 0
            {
                let name = &self.text.as_bytes()[name.range()];
                for index in 0..N {
                    if name == names[index].as_bytes() {
                        values[index] = Some(value.of(self.text));
                    }
                }
            }
        }
        values
    }

    #[inline]
    pub(super) fn tag(self) -> &'a Tag {
        self.slots[0].tag()
    }

    /// The index of an attribute's slot, and its value.
    #[inline]
    pub(super) fn find_attr(self, wanted: &str, wanted_ns: &str) -> Option<(usize, Span)> {
        let mut slots = self.attribute_slots().iter().enumerate();
        slots.find_map(|(index, slot)| match slot {
            Slot::Attribute { name, ns, value }
                if name.is(self.text, wanted)
                    && ns.len as usize == wanted_ns.len()
                    && (wanted_ns.is_empty() || ns.is(self.text, wanted_ns)) =>
            {
                Some((index + 1, *value))
            }
            _ => None,
        })
    }

    #[inline]
    fn attribute_slots(self) -> &'a [Slot] {
        &self.slots[1..1 + self.tag().attributes as usize]
    }

    fn joined_text(self) -> Cow<'a, str> {
        let mut runs = self.nodes().filter_map(|node| match node {
            Node::Text(text) => Some(text),
            Node::Element(_) => None,
        });
        let mut text = Cow::Borrowed(runs.next().unwrap_or(""));
        for run in runs {
            text.to_mut().push_str(run);
        }
        text
    }

    fn has_same_tag(self, other: ElementRef<'_>) -> bool {
        fn sorted(element: ElementRef<'_>) -> Vec<(&str, &str, &str)> {
            let mut all: Vec<_> = element.attrs().map(|a| (a.name, a.ns, a.value)).collect();
            all.sort_unstable();
            all
        }
        self.tag().extent == other.tag().extent
            && self.is(other.name(), other.ns())
            && (self.attrs().eq(other.attrs()) || sorted(self) == sorted(other))
    }
}

impl<'a> From<&'a Element> for ElementRef<'a> {
    fn from(element: &'a Element) -> Self {
        element.view()
    }
}

impl PartialEq<ElementRef<'_>> for ElementRef<'_> {
    fn eq(&self, other: &ElementRef<'_>) -> bool {
        let mut pairs = self.slots.iter().zip(other.slots).enumerate();
        pairs.all(|(at, pair)| match pair {
            (Slot::Element(_), Slot::Element(_)) => {
                let ours = ElementRef {
                    text: self.text,
                    slots: &self.slots[at..],
                };
                ours.has_same_tag(ElementRef {
                    text: other.text,
                    slots: &other.slots[at..],
                })
            }
            (Slot::Attribute { .. }, Slot::Attribute { .. }) => true,
            (Slot::Text(ours), Slot::Text(theirs)) => ours.is(self.text, theirs.of(other.text)),
            _ => false,
        })
    }
}

impl Eq for ElementRef<'_> {}

impl PartialEq<Element> for ElementRef<'_> {
    fn eq(&self, other: &Element) -> bool {
        *self == other.view()
    }
}

/// A part of an element's content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node<'a> {
    /// A child element.
    Element(ElementRef<'a>),
    /// A whole run of text, never empty, with references and CDATA sections resolved.
    Text(&'a str),
}

/// One attribute of an element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute<'a> {
    name: &'a str,
    ns: &'a str,
    value: &'a str,
}

impl<'a> Attribute<'a> {
    /// The local name. XML's own attributes keep their fixed prefix, as in `xml:lang`.
    pub fn name(self) -> &'a str {
        self.name
    }

    /// The namespace: `""` for ordinary attributes and for those named `xml:…`.
    pub fn ns(self) -> &'a str {
        self.ns
    }

    /// The value, with references resolved.
    pub fn value(self) -> &'a str {
        self.value
    }
}

/// The iterator of [`ElementRef::attrs`].
#[derive(Clone)]
pub struct Attributes<'a> {
    text: &'a str,
    slots: std::slice::Iter<'a, Slot>,
}

impl<'a> Iterator for Attributes<'a> {
    type Item = Attribute<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Slot::Attribute { name, ns, value } = self.slots.next()? else {
            return None;
        };
        Some(Attribute {
            name: name.of(self.text),
            ns: if ns.len == 0 { "" } else { ns.of(self.text) },
            value: value.of(self.text),
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.slots.size_hint()
    }
}

impl ExactSizeIterator for Attributes<'_> {}

/// The iterator of [`ElementRef::nodes`].
#[derive(Clone)]
pub struct Nodes<'a> {
    text: &'a str,
    slots: &'a [Slot],
}

impl<'a> Iterator for Nodes<'a> {
    type Item = Node<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (text, first) = (self.text, self.slots.first()?);
        let (slots, rest) = self.slots.split_at(first.extent());
        self.slots = rest;
        Some(match first {
            Slot::Text(span) => Node::Text(span.of(text)),
            _ => Node::Element(ElementRef { text, slots }),
        })
    }
}

/// The iterator of [`ElementRef::children`].
#[derive(Clone)]
pub struct Children<'a>(Nodes<'a>);

impl<'a> Iterator for Children<'a> {
    type Item = ElementRef<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Nodes { text, slots: rest } = &mut self.0;
        loop {
            if let Slot::Element(tag) = rest.first()? {
                let slots = rest.split_off(..tag.extent as usize)?;
                return Some(ElementRef { text, slots });
            }
            rest.split_off_first();
        }
    }
}

macro_rules! iterator_traits {
    ($($name:ident),*) => {$(
        impl FusedIterator for $name<'_> {}

        impl fmt::Debug for $name<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.clone()).finish()
            }
        }
    )*};
}
iterator_traits!(Attributes, Nodes, Children);

/// The name and namespace under which an attribute is stored.
pub(super) fn stored_name<'a>(name: &'a str, ns: &'a str) -> (Cow<'a, str>, &'a str) {
    if ns == NS_XML {
        (Cow::Owned(format!("xml:{name}")), "")
    } else {
        (Cow::Borrowed(name), ns)
    }
}
