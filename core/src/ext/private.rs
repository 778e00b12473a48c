//! Private storage (XEP-0049): XML that the server keeps for our account alone.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{ext::private, xml::Element};
//!
//! async fn remember(session: &mut Session) -> Result<Option<Element>, Error> {
//!     let theme = Element::new("theme", "urn:example:wren").with_text("dark");
//!     session.run(private::Save::new(theme)).await?;
//!     session.run(private::Fetch::new("theme", "urn:example:wren")).await
//! }
//! ```

use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Condition, Iq, Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "jabber:iq:private";

/// Gives what is stored under a name and namespace, or `None` if that is empty.
#[derive(Clone, Debug)]
pub struct Fetch(Element);

impl Fetch {
    /// Asks for the element with this name and namespace.
    pub fn new(name: &str, ns: &str) -> Self {
        Self(Element::new(name, ns))
    }
}

impl Operation for Fetch {
    type Output = Option<Element>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Element>, Error> {
        let reply = match session
            .request(Iq::new_get(Storage::new([self.0.clone()])))
            .await
        {
            Err(error) if error.condition() == Some(Condition::ItemNotFound) => return Ok(None),
            reply => reply?,
        };
        let mut stored = reply.require::<Storage>()?.0.into_iter();
        Ok(stored.find(|it| it.is(self.0.name(), self.0.ns()) && *it != self.0))
    }
}

/// Replaces what is stored in an element's namespace. An empty element erases it.
#[derive(Clone, Debug)]
pub struct Save(Element);

impl Save {
    /// Stores `element`, which needs a namespace of its own.
    pub fn new(element: impl Into<Element>) -> Self {
        Self(element.into())
    }
}

impl Operation for Save {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        session
            .request(Iq::new_set(Storage::new([self.0])))
            .await
            .map(drop)
    }
}

/// The `<query/>` around stored elements, or around an empty one that asks for them.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Storage(Vec<Element>);

impl Storage {
    /// Wraps `elements`.
    pub fn new(elements: impl IntoIterator<Item = Element>) -> Self {
        Self(elements.into_iter().collect())
    }

    /// What it holds.
    pub fn elements(&self) -> &[Element] {
        &self.0
    }
}

impl Payload for Storage {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self::new(query.children().map(Element::from)))
    }
}

impl From<Storage> for Element {
    fn from(storage: Storage) -> Self {
        Self::new("query", NS).with_children(storage.0)
    }
}
