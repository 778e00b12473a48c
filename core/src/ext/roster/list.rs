//! A whole roster, and the form in which it is kept between runs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use super::{Entry, Item, NS};
use crate::stanza::{Address, BareAddress, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// An account's contacts at one moment. Cloning it is cheap.
#[derive(Clone, Eq, PartialEq)]
pub struct Roster(Arc<Contents>);

#[derive(Clone, Eq, PartialEq)]
struct Contents {
    account: BareAddress,
    version: Option<String>,
    items: BTreeMap<Address, Item>,
    invalid: Vec<Element>,
    size: usize,
}

impl Roster {
    /// Whose roster it is.
    pub fn account(&self) -> &BareAddress {
        &self.0.account
    }

    /// The server's name for this state of the roster.
    pub fn version(&self) -> Option<&str> {
        self.0.version.as_deref()
    }

    /// The contact with this address, or else with its bare form.
    pub fn get(&self, address: &Address) -> Option<&Item> {
        self.exact(address)
            .or_else(|| self.0.items.get(address.bare_str()))
    }

    /// The contacts, ordered by address.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Item> {
        self.0.items.values()
    }

    /// How many contacts there are.
    pub fn len(&self) -> usize {
        self.0.items.len()
    }

    /// Whether there are no contacts.
    pub fn is_empty(&self) -> bool {
        self.0.items.is_empty()
    }

    /// The names of all groups, sorted.
    pub fn groups(&self) -> impl Iterator<Item = &str> {
        let groups = self.iter().flat_map(Item::groups).map(String::as_str);
        groups.collect::<BTreeSet<_>>().into_iter()
    }

    /// The `<item/>`s that have no valid address, as the server sent them.
    pub fn invalid(&self) -> &[Element] {
        &self.0.invalid
    }

    /// The roster as text to store. With [`import`](Self::import) and
    /// [`Contacts::with_roster`](super::Contacts::with_roster), the next run asks only for changes.
    pub fn export(&self) -> String {
        let query = Element::new("query", NS)
            .with_optional_attr("ver", self.version())
            .with_children(self.iter())
            .with_children(self.invalid());
        Element::new("roster", EXPORT_NS)
            .with_attr("format", EXPORT_FORMAT)
            .with_attr("account", self.account())
            .with_child(query)
            .to_string()
    }

    /// Reads what [`export`](Self::export) wrote.
    ///
    /// # Errors
    ///
    /// If the text is damaged, or in a format of a later release. Go on without it: the server
    /// then sends the whole roster.
    pub fn import(text: &str) -> Result<Self, PayloadError> {
        let invalid = |why: &dyn fmt::Display| {
            PayloadError::new(format!("this is not an exported roster: {why}"))
        };
        let root = Element::parse_saved(text).map_err(|error| invalid(&error))?;
        if !root.is("roster", EXPORT_NS) {
            return Err(invalid(&format_args!("it is a <{}/>", root.name())));
        }
        let format: String = root.required("format")?;
        if format != EXPORT_FORMAT {
            return Err(PayloadError::new(format!(
                "the roster was exported in format {format:?}, and this release reads {EXPORT_FORMAT:?}"
            )));
        }
        let query = root.required_child("query", NS)?;
        Ok(Self::read(root.required("account")?, query))
    }

    pub(super) fn empty(account: BareAddress) -> Self {
        Self(Arc::new(Contents {
            account,
            version: None,
            items: BTreeMap::new(),
            invalid: Vec::new(),
            size: 0,
        }))
    }

    pub(super) fn read(account: BareAddress, query: ElementRef<'_>) -> Self {
        let mut roster = Self::empty(account);
        roster.set_version(query.attr("ver"));
        for entry in query.children_named("item", NS).map(Entry::read) {
            match entry {
                Entry::Item(item) => drop(roster.insert(item)),
                Entry::Invalid(element) => roster.insert_invalid(element),
                Entry::Removal(_) => {}
            }
        }
        roster
    }

    pub(super) fn exact(&self, address: &Address) -> Option<&Item> {
        self.0.items.get(address)
    }

    /// Roughly the bytes that the entries take.
    pub(super) fn size(&self) -> usize {
        self.0.size
    }

    pub(super) fn set_version(&mut self, version: Option<&str>) {
        if self.version() != version {
            Arc::make_mut(&mut self.0).version = version.map(Into::into);
        }
    }

    pub(super) fn insert(&mut self, item: Item) -> Option<Item> {
        let contents = Arc::make_mut(&mut self.0);
        contents.size += item.size();
        let old = contents.items.insert(item.address().clone(), item)?;
        contents.size -= old.size();
        Some(old)
    }

    pub(super) fn remove(&mut self, address: &Address) -> Option<Item> {
        let contents = Arc::make_mut(&mut self.0);
        let old = contents.items.remove(address)?;
        contents.size -= old.size();
        Some(old)
    }

    /// Follows a push for an entry that has no valid address.
    pub(super) fn replace_invalid(&mut self, element: &Element) {
        let Contents { invalid, size, .. } = Arc::make_mut(&mut self.0);
        for old in invalid.extract_if(.., |old| old.attr("jid") == element.attr("jid")) {
            *size -= invalid_size(&old);
        }
        if element.attr("subscription") != Some("remove") {
            self.insert_invalid(element.clone());
        }
    }

    fn insert_invalid(&mut self, element: Element) {
        let contents = Arc::make_mut(&mut self.0);
        contents.size += invalid_size(&element);
        contents.invalid.push(element);
    }
}

impl fmt::Debug for Roster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Roster")
            .field("account", self.account())
            .field("version", &self.version())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

/// Unlike the heap size, this is the same for a clone.
fn invalid_size(element: &Element) -> usize {
    size_of::<Element>() + element.to_string().len()
}

const EXPORT_NS: &str = "urn:tercet:roster";
const EXPORT_FORMAT: &str = "1";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ext::roster::Subscription;

    const FORMAT_1: &str = include_str!("fixtures/export-1.xml");

    #[test]
    fn the_first_format_is_read_and_written() {
        let roster = Roster::import(FORMAT_1).unwrap();
        assert_eq!(roster.account().as_str(), "ada@a.test");
        assert_eq!((roster.version(), roster.len()), (Some("v7"), 2));
        let kit = roster.get(&"kit@b.test/desk".parse().unwrap()).unwrap();
        assert_eq!(kit.name(), Some("Kit & <Co>"));
        assert_eq!(kit.subscription(), Subscription::Both);
        assert_eq!(roster.groups().collect::<Vec<_>>(), ["Choir", "Work"]);
        assert_eq!(roster.invalid()[0].attr("jid"), Some("a b@b.test"));
        assert_eq!(roster.export().parse::<Element>(), FORMAT_1.parse());
    }

    #[test]
    fn a_later_or_damaged_export_is_refused() {
        let later = Roster::import(&FORMAT_1.replace("format='1'", "format='2'"));
        assert!(later.unwrap_err().to_string().contains("format \"2\""));
        assert!(Roster::import(&FORMAT_1[..FORMAT_1.len() / 2]).is_err());
        assert!(Roster::import("<query xmlns='jabber:iq:roster'/>").is_err());
    }
}
