//! The contact list and subscriptions to presence (RFC 6121).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::roster::{self, Event};
//! use tercet::BareAddress;
//!
//! async fn befriend(session: &mut Session, kit: BareAddress) -> Result<(), Error> {
//!     // From the first fetch on, `Contacts` follows the server and events tell of changes.
//!     if session.run(roster::Fetch).await?.get(&kit).is_none() {
//!         session.run(roster::Add::new(&kit).with_name("Kit").with_group("Work")).await?;
//!     }
//!     session.run(roster::Subscribe::new(&kit).with_reason("It's Ada")).await
//! }
//!
//! fn show(event: &tercet::Event) {
//!     match event.get() {
//!         Some(Event::Added(item)) => println!("{} is a contact now", item.address()),
//!         Some(Event::Requested(request)) => println!("{} wants to see us", request.sender()),
//!         _ => {}
//!     }
//! }
//! ```

mod contacts;
mod edit;
mod item;
mod list;
pub mod moved;
mod subscription;

pub use contacts::Contacts;
pub use edit::{Add, Fetch, Regroup, Remove, Rename};
pub use item::{Entry, Item, Query, Subscription};
pub use list::Roster;
pub use subscription::{Accept, PreApprove, Refuse, Request, Subscribe, Unsubscribe};

use crate::dispatch::Error;
use crate::stanza::BareAddress;
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "jabber:iq:roster";
/// The stream feature, `<ver/>`, of a server that sends only what has changed.
pub const NS_VERSIONING: &str = "urn:xmpp:features:rosterver";
/// The stream feature, `<sub/>`, of a server that keeps an approval until the request comes.
pub const NS_PRE_APPROVAL: &str = "urn:xmpp:features:pre-approval";

/// News from [`Contacts`]. The presence stanzas behind the last four are delivered as well.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The server has answered this session's request for the roster. If there was an earlier
    /// roster, each difference has had its own event.
    Loaded(Roster),
    /// The roster could not be had in this session. [`Fetch`] tries again.
    Failed(Error),
    /// There is a new contact.
    Added(Item),
    /// A contact's name, groups or subscription have changed.
    #[non_exhaustive]
    Changed {
        /// The contact as it was.
        before: Item,
        /// The contact as it is.
        item: Item,
    },
    /// This contact is gone.
    Removed(Item),
    /// The server pushed this `<item/>`, which cannot be read.
    Invalid(Element),
    /// Someone asks to see our presence. Answer with [`Accept`] or [`Refuse`]. One that claims a
    /// [move](moved) is reported once that is checked.
    Requested(Request),
    /// This entity lets us see its presence.
    Accepted(BareAddress),
    /// This entity has turned our request down, or ended our subscription.
    Refused(BareAddress),
    /// This entity has withdrawn its request, or stopped watching our presence.
    Unsubscribed(BareAddress),
}
