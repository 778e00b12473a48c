//! Publish-subscribe (XEP-0060), personal eventing (XEP-0163) and private data (XEP-0223).
//!
//! ```
//! use tercet::ext::pubsub::{self, Fetch, Item, Node, Notifications, Publish};
//! use tercet::xml::Element;
//!
//! const MOOD: &str = "http://jabber.org/protocol/mood";
//!
//! // Run these to tell our contacts, to read what one of them told, and to keep a secret.
//! let mood = Element::new("mood", MOOD).with_child(Element::new("calm", MOOD));
//! let tell = Publish::new(Node::own(MOOD), Item::new(mood).with_id("current"));
//! let read = Fetch::new(Node::new("kit@example.org".parse::<tercet::Address>()?, MOOD));
//! let note = Element::new("note", "urn:example:notes").with_text("buy ink");
//! let keep = Publish::private("urn:example:notes", Item::new(note));
//!
//! // Install this to hear of everyone's mood.
//! let extension = Notifications::new().with_interest(MOOD);
//!
//! fn show(event: &tercet::Event) {
//!     if let Some(pubsub::Event::Published { service, node, item, .. }) = event.get() {
//!         println!("{service} published {:?} on {node}", item.payload());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod application;
mod batch;
mod cause;
mod config;
mod event;
mod fetch;
mod item;
mod members;
mod notifications;
mod owner;
mod pending;
mod publish;
mod subscribe;
#[doc(hidden)]
pub mod wire;

pub use application::Application;
pub use batch::{PublishBatch, RetractBatch};
pub use cause::Cause;
pub use config::{Access, Config, Limit, SendLast};
pub use event::Event;
pub use fetch::{Fetch, Page};
pub use item::Item;
pub use members::{Affiliate, Affiliation, State, Subscription};
pub use notifications::Notifications;
pub use owner::{
    Configure, Create, Delete, FetchAffiliations, FetchConfig, Purge, SetAffiliations,
    SetSubscriptions,
};
pub use pending::RequestPending;
pub use publish::{FetchSupport, Publish, Published, Retract, Support};
pub use subscribe::{FetchOptions, FetchSubscriptions, SetOptions, Subscribe, Unsubscribe};

use crate::dispatch::{Error, Session};
use crate::stanza::{Address, Iq, PayloadError};
use wire::{Action, Reply, Request};

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/pubsub";
/// The namespace for what only a node's owner may do.
pub const NS_OWNER: &str = "http://jabber.org/protocol/pubsub#owner";
/// The namespace of notifications.
pub const NS_EVENT: &str = "http://jabber.org/protocol/pubsub#event";
/// The namespace of [`Cause`].
pub const NS_ERRORS: &str = "http://jabber.org/protocol/pubsub#errors";

/// A node, and the service or account that holds it.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Node {
    service: Option<Address>,
    name: String,
}

impl Node {
    /// A node at a service, or at someone's account.
    pub fn new(service: impl Into<Address>, name: impl Into<String>) -> Self {
        Self {
            service: Some(service.into()),
            name: name.into(),
        }
    }

    /// A node at our own account.
    pub fn own(name: impl Into<String>) -> Self {
        Self {
            service: None,
            name: name.into(),
        }
    }

    /// Where it is. There is no address for one made by [`own`](Self::own).
    pub fn service(&self) -> Option<&Address> {
        self.service.as_ref()
    }

    /// Its name there.
    pub fn name(&self) -> &str {
        &self.name
    }

    async fn ask(&self, session: &mut Session, action: Action) -> Result<Iq, Error> {
        let name = Some(self.name.clone());
        ask(session, self.service.clone(), name, action).await
    }
}

impl From<&Node> for Node {
    fn from(node: &Node) -> Self {
        node.clone()
    }
}

async fn ask(
    session: &mut Session,
    service: Option<Address>,
    node: Option<String>,
    action: Action,
) -> Result<Iq, Error> {
    let mut iq = Iq::from(Request::new(node, action));
    iq.set_recipient(service);
    session.request(iq).await
}

/// Reads the reply that `pick` is after.
fn expect<T>(iq: &Iq, pick: impl FnOnce(Reply) -> Option<T>) -> Result<T, Error> {
    let other = || PayloadError::new("<pubsub/> answers another request").into();
    pick(iq.require()?).ok_or_else(other)
}
