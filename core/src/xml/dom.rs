//! Conversions to and from `minidom`, which open the types of `xmpp-parsers`.

use minidom::rxml::{Namespace, NcName};

use super::tree::{Builder, Slot};
use super::{Element, ElementRef, NS_XML, Node, WriteError};

impl From<&minidom::Element> for Element {
    fn from(root: &minidom::Element) -> Self {
        fn open(builder: &mut Builder, element: &minidom::Element) {
            let ns = builder.store_ns(&element.ns());
            builder.open(element.name(), ns);
            for ((ns, name), value) in element.attrs() {
                let ns = builder.store(ns);
                builder.attribute(name, ns, value);
            }
        }

        let mut builder = Builder::default();
        open(&mut builder, root);
        let mut path = vec![root.nodes()];
        while let Some(nodes) = path.last_mut() {
            match nodes.next() {
                Some(minidom::Node::Text(text)) => builder.text(text),
                Some(minidom::Node::Element(child)) => {
                    open(&mut builder, child);
                    path.push(child.nodes());
                }
                None => {
                    builder.close();
                    path.pop();
                }
            }
        }
        builder.finish()
    }
}

impl From<minidom::Element> for Element {
    fn from(element: minidom::Element) -> Self {
        Self::from(&element)
    }
}

/// Fails for an element that cannot be written, since `minidom` would panic on writing it,
/// and for one that would [grow out of all proportion](WriteError::TooLarge).
///
/// `minidom` recurses when it writes, clones or drops a tree, so keep
/// [`Limits::depth`](super::Limits::depth) in the hundreds if you convert what peers send.
impl TryFrom<ElementRef<'_>> for minidom::Element {
    type Error = WriteError;

    fn try_from(root: ElementRef<'_>) -> Result<Self, WriteError> {
        check_expansion(root)?;
        root.write(&mut Vec::new(), "")?;
        let mut ancestors = Vec::new();
        let (mut current, mut nodes) = (childless(root)?, root.nodes());
        loop {
            match nodes.next() {
                Some(Node::Text(text)) => current.append_text_node(text),
                Some(Node::Element(child)) => {
                    ancestors.push((current, nodes));
                    (current, nodes) = (childless(child)?, child.nodes());
                }
                None => {
                    let Some((mut parent, siblings)) = ancestors.pop() else {
                        return Ok(current);
                    };
                    parent.append_child(current);
                    (current, nodes) = (parent, siblings);
                }
            }
        }
    }
}

impl TryFrom<&Element> for minidom::Element {
    type Error = WriteError;

    fn try_from(element: &Element) -> Result<Self, WriteError> {
        element.view().try_into()
    }
}

impl TryFrom<Element> for minidom::Element {
    type Error = WriteError;

    fn try_from(element: Element) -> Result<Self, WriteError> {
        element.view().try_into()
    }
}

/// `minidom` gives each element its own copy of its namespace, so a stanza with one long namespace
/// and many tiny children would take gigabytes.
fn check_expansion(root: ElementRef<'_>) -> Result<(), WriteError> {
    let copied = root.slots.iter().map(|slot| match slot {
        Slot::Element(tag) => u64::from(tag.ns.len).saturating_sub(ORDINARY_NS),
        _ => 0,
    });
    if copied.sum::<u64>() > MOST_COPIED.max(root.text.len() as u64) {
        return Err(WriteError::TooLarge);
    }
    Ok(())
}

fn childless(source: ElementRef<'_>) -> Result<minidom::Element, WriteError> {
    let checked = |name: &str| NcName::try_from(name).map_err(|_| WriteError::BadName(name.into()));
    let mut element = minidom::Element::bare(checked(source.name())?, source.ns());
    for attribute in source.attrs() {
        let (ns, name) = match attribute.name().strip_prefix("xml:") {
            Some(name) => (NS_XML, name),
            None => (attribute.ns(), attribute.name()),
        };
        element.set_attr(
            Namespace::from(ns.to_owned()),
            checked(name)?,
            attribute.value(),
        );
    }
    Ok(element)
}

const ORDINARY_NS: u64 = 128;
const MOST_COPIED: u64 = 1 << 20;
