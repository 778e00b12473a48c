use std::collections::BTreeSet;

use super::NS;
use crate::stanza::{Address, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The addresses that an account has blocked. An empty one is the request for them.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Blocklist(BTreeSet<Address>);

impl Blocklist {
    /// Blocks nobody.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether an entry covers `address`: itself, its bare address or its domain.
    pub fn blocks(&self, address: &Address) -> bool {
        let forms = [address.as_str(), address.bare_str(), address.domain()];
        forms.iter().any(|form| self.0.contains(*form))
    }

    /// Whether exactly this is an entry.
    pub fn contains(&self, entry: &Address) -> bool {
        self.0.contains(entry)
    }

    /// The entries, sorted.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Address> {
        self.0.iter()
    }

    /// How many entries there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether it blocks nobody.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes a change, and returns the entries that it added or removed.
    pub fn apply(&mut self, change: &Change) -> Vec<Address> {
        match change {
            Change::Block(added) => added
                .iter()
                .filter(|&entry| self.0.insert(entry.clone()))
                .cloned()
                .collect(),
            Change::Unblock(removed) => removed
                .iter()
                .filter(|&entry| self.0.remove(entry))
                .cloned()
                .collect(),
            Change::UnblockAll => std::mem::take(&mut self.0).into_iter().collect(),
        }
    }
}

impl FromIterator<Address> for Blocklist {
    fn from_iter<I: IntoIterator<Item = Address>>(entries: I) -> Self {
        Self(entries.into_iter().collect())
    }
}

/// An entry that is not an address matches nobody, and is left out.
impl Payload for Blocklist {
    const NAME: &str = "blocklist";
    const NS: &str = NS;

    fn read(list: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(entries(list).flatten().collect())
    }
}

impl From<Blocklist> for Element {
    fn from(list: Blocklist) -> Self {
        write("blocklist", list.0)
    }
}

/// A change to a [`Blocklist`], as a request or as a push.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// Adds entries.
    Block(Vec<Address>),
    /// Removes entries. With none it is written like `UnblockAll`.
    Unblock(Vec<Address>),
    /// Removes every entry.
    UnblockAll,
}

impl Payload for Change {
    const NAME: &str = "block";
    const NS: &str = NS;

    fn matches(element: ElementRef<'_>) -> bool {
        element.is("block", NS) || element.is("unblock", NS)
    }

    fn read(change: ElementRef<'_>) -> Result<Self, PayloadError> {
        let entries = entries(change).collect::<Result<Vec<_>, _>>()?;
        match (change.name(), entries.is_empty()) {
            ("block", true) => Err(PayloadError::new("<block/> has no <item/>")),
            ("block", false) => Ok(Self::Block(entries)),
            (_, false) => Ok(Self::Unblock(entries)),
            (_, true) => Ok(Self::UnblockAll),
        }
    }
}

impl From<Change> for Element {
    fn from(change: Change) -> Self {
        match change {
            Change::Block(entries) => write("block", entries),
            Change::Unblock(entries) => write("unblock", entries),
            Change::UnblockAll => write("unblock", []),
        }
    }
}

fn entries(parent: ElementRef<'_>) -> impl Iterator<Item = Result<Address, PayloadError>> {
    parent
        .children_named("item", NS)
        .map(|item| item.required("jid"))
}

fn write(name: &str, entries: impl IntoIterator<Item = Address>) -> Element {
    let item = |address| Element::new("item", NS).with_attr("jid", address);
    Element::new(name, NS).with_children(entries.into_iter().map(item))
}
