use super::NS_ITEMS;
use crate::ext::paging::Summary;
use crate::stanza::{Address, Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// What an entity holds: services, rooms, nodes or commands. An empty one is the request for it.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Items {
    node: Option<String>,
    items: Vec<Item>,
    invalid: Vec<Element>,
    page: Option<Summary>,
}

impl Items {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes it about a node of the entity.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Adds items.
    pub fn with_items(mut self, items: impl IntoIterator<Item = Item>) -> Self {
        self.items.extend(items);
        self
    }

    /// Says that this is one page of a longer list.
    pub fn with_summary(mut self, summary: Summary) -> Self {
        self.page = Some(summary);
        self
    }

    /// The node that it is about.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// The items.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// The entries without a valid address, as they came.
    pub fn invalid(&self) -> &[Element] {
        &self.invalid
    }

    /// Where this page lies, if the list is paged.
    pub fn summary(&self) -> Option<&Summary> {
        self.page.as_ref()
    }
}

impl IntoIterator for Items {
    type Item = Item;
    type IntoIter = std::vec::IntoIter<Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}

impl Payload for Items {
    const NAME: &str = "query";
    const NS: &str = NS_ITEMS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let mut list = Self {
            node: query.attr("node").map(Into::into),
            page: Summary::find(query)?,
            ..Self::new()
        };
        for item in query.children_named("item", NS_ITEMS) {
            match item.attr("jid").map(Address::new) {
                Some(Ok(address)) => list.items.push(Item {
                    address,
                    node: item.attr("node").map(Into::into),
                    name: item.attr("name").map(Into::into),
                }),
                _ => list.invalid.push(item.into()),
            }
        }
        Ok(list)
    }
}

impl From<Items> for Element {
    fn from(list: Items) -> Self {
        Self::new("query", NS_ITEMS)
            .with_optional_attr("node", list.node)
            .with_children(list.items)
            .with_children(list.invalid)
            .with_optional_child(list.page)
    }
}

/// An entity, or a node of one.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Item {
    address: Address,
    node: Option<String>,
    name: Option<String>,
}

impl Item {
    /// The entity at `address`.
    pub fn new(address: impl Into<Address>) -> Self {
        Self {
            address: address.into(),
            node: None,
            name: None,
        }
    }

    /// Makes it a node of the entity.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Sets the name that people see.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The entity's address.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The node.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// The name that people see.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}

impl From<Item> for Element {
    fn from(item: Item) -> Self {
        Self::new("item", NS_ITEMS)
            .with_attr("jid", item.address)
            .with_optional_attr("node", item.node)
            .with_optional_attr("name", item.name)
    }
}
