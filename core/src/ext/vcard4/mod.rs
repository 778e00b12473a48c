//! vCard4 (XEP-0292): an account's profile, and the user's private notes on contacts.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::vcard4::{self, Property, VCard};
//!
//! // This changes two things, and keeps whatever else other clients have stored.
//! async fn introduce(session: &mut Session) -> Result<(), Error> {
//!     let mut card = session.run(vcard4::Fetch::own()).await?.unwrap_or_default();
//!     card.set(Property::text("fn", "Ada Quill"));
//!     card.push(Property::text("email", "ada@example.org").with_type("work"));
//!     session.run(vcard4::Publish::new(card)).await
//! }
//! ```

mod card;
mod follower;
mod operations;

pub use card::{Property, VCard};
pub use follower::{Event, VCards};
pub use operations::{Fetch, FetchContacts, Publish, RemoveContact, SaveContact};

/// The namespace.
pub const NS: &str = "urn:ietf:params:xml:ns:vcard-4.0";
/// The node that has an account's own vCard.
pub const NODE: &str = "urn:xmpp:vcard4";
/// The private node that has the user's vCards about others.
pub const NODE_CONTACTS: &str = "urn:xmpp:contacts";
