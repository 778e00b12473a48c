//! The elements of the protocol, for those who write a room service or read stanzas themselves.

mod item;
mod user;

pub use item::Item;
pub use user::{Mediation, Status, User};

use super::{History, NS, NS_ADMIN, NS_INVITATION, NS_OWNER};
use crate::Secret;
use crate::ext::forms::Form;
use crate::ext::text::{text_element, text_of};
use crate::stanza::{BareAddress, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The `<x/>` that makes a presence a request to enter.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Entry {
    pub(super) password: Option<Secret>,
    pub(super) history: Option<History>,
}

impl Entry {
    /// Asks to enter, with the history that the room sees fit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the room's password.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.password = Some(password.into());
        self
    }

    /// Limits the history.
    pub fn with_history(mut self, history: History) -> Self {
        self.history = Some(history);
        self
    }

    /// The room's password.
    pub fn password(&self) -> Option<&Secret> {
        self.password.as_ref()
    }

    /// The limits on history.
    pub fn history(&self) -> Option<&History> {
        self.history.as_ref()
    }
}

impl Payload for Entry {
    const NAME: &str = "x";
    const NS: &str = NS;

    fn read(x: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            password: text_of(x, "password").map(Secret::from),
            history: History::find(x)?,
        })
    }
}

impl From<Entry> for Element {
    fn from(entry: Entry) -> Self {
        Self::new("x", NS)
            .with_optional_child(entry.history)
            .with_optional_child(password(NS, entry.password.as_ref()))
    }
}

/// The `<query/>` that lists or changes roles and affiliations.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Admin(pub(super) Vec<Item>);

impl Admin {
    /// Wraps `items`.
    pub fn new(items: impl IntoIterator<Item = Item>) -> Self {
        Self(items.into_iter().collect())
    }

    /// What it holds.
    pub fn items(&self) -> &[Item] {
        &self.0
    }
}

impl Payload for Admin {
    const NAME: &str = "query";
    const NS: &str = NS_ADMIN;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let items = query.children_named("item", NS_ADMIN).map(Item::read);
        Ok(Self(items.collect()))
    }
}

impl From<Admin> for Element {
    fn from(admin: Admin) -> Self {
        let items = admin.0.into_iter().map(|item| item.write(NS_ADMIN));
        Self::new("query", NS_ADMIN).with_children(items)
    }
}

/// The `<query/>` with which an owner configures or destroys a room.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Owner {
    /// Asks for the configuration form, or says that there is none.
    Empty,
    /// The form, its submission or its cancellation.
    Form(Form),
    /// Destroys the room.
    Destroy(Destruction),
}

impl Payload for Owner {
    const NAME: &str = "query";
    const NS: &str = NS_OWNER;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(match query.child("destroy", NS_OWNER) {
            Some(destroy) => Self::Destroy(Destruction::read(destroy)),
            None => Form::find(query)?.map_or(Self::Empty, Self::Form),
        })
    }
}

impl From<Owner> for Element {
    fn from(owner: Owner) -> Self {
        Self::new("query", NS_OWNER).with_optional_child(match owner {
            Owner::Empty => None,
            Owner::Form(form) => Some(form.into()),
            Owner::Destroy(destruction) => Some(destruction.write(NS_OWNER)),
        })
    }
}

/// The end of a room, and where to go instead.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Destruction {
    successor: Option<BareAddress>,
    password: Option<Secret>,
    reason: Option<String>,
}

impl Destruction {
    /// With no reason and no successor.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the room to go to instead.
    pub fn with_successor(mut self, room: impl Into<BareAddress>) -> Self {
        self.successor = Some(room.into());
        self
    }

    /// Gives the successor's password.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.password = Some(password.into());
        self
    }

    /// Says why.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }

    /// The room to go to instead.
    pub fn successor(&self) -> Option<&BareAddress> {
        self.successor.as_ref()
    }

    /// The successor's password.
    pub fn password(&self) -> Option<&Secret> {
        self.password.as_ref()
    }

    /// Why.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    fn read(destroy: ElementRef<'_>) -> Self {
        Self {
            successor: destroy.optional("jid").unwrap_or_default(),
            password: text_of(destroy, "password").map(Secret::from),
            reason: text_of(destroy, "reason"),
        }
    }

    fn write(self, ns: &str) -> Element {
        Element::new("destroy", ns)
            .with_optional_attr("jid", self.successor)
            .with_optional_child(password(ns, self.password.as_ref()))
            .with_optional_child(text_element("reason", ns, self.reason))
    }
}

/// The `<x/>` of an invitation that goes straight to the guest (XEP-0249).
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Direct {
    pub(super) room: BareAddress,
    pub(super) password: Option<Secret>,
    pub(super) reason: Option<String>,
    pub(super) thread: Option<String>,
}

impl Direct {
    /// Invites to `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self {
            room: room.into(),
            password: None,
            reason: None,
            thread: None,
        }
    }

    /// The room.
    pub fn room(&self) -> &BareAddress {
        &self.room
    }

    /// Its password.
    pub fn password(&self) -> Option<&Secret> {
        self.password.as_ref()
    }

    /// Why to come.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The thread of the one-to-one chat that the room continues.
    pub fn thread(&self) -> Option<&str> {
        self.thread.as_deref()
    }
}

impl Payload for Direct {
    const NAME: &str = "x";
    const NS: &str = NS_INVITATION;

    fn read(x: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            room: x.required("jid")?,
            password: x.attr("password").map(Secret::from),
            reason: x.attr("reason").map(Into::into),
            thread: x.attr("thread").map(Into::into),
        })
    }
}

impl From<Direct> for Element {
    fn from(direct: Direct) -> Self {
        Self::new("x", NS_INVITATION)
            .with_attr("jid", direct.room)
            .with_optional_attr("password", direct.password.as_ref().map(Secret::expose))
            .with_optional_attr("reason", direct.reason)
            .with_optional_attr("continue", direct.thread.as_ref().map(|_| "true"))
            .with_optional_attr("thread", direct.thread)
    }
}

fn password(ns: &str, password: Option<&Secret>) -> Option<Element> {
    text_element("password", ns, password.map(Secret::expose))
}
