//! vCards (XEP-0054): the public profile of an account, a room or a server.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::vcard::{self, Entry, Field, VCard};
//!
//! // This changes two things, and keeps whatever else other clients have stored.
//! async fn introduce(session: &mut Session) -> Result<VCard, Error> {
//!     let edit = vcard::Edit::new(|card| {
//!         card.set(Field::FullName, "Ada Quill");
//!         card.push(Entry::email("ada@example.org").with_flag("WORK"));
//!     });
//!     session.run(edit).await
//! }
//! ```

mod card;
mod entry;

use std::fmt;

pub use card::{Field, VCard};
pub use entry::{Entry, EntryKind};

use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, Condition, Iq};

/// The namespace.
pub const NS: &str = "vcard-temp";

/// Fetches a vCard. Where there is none, it gives an empty one.
#[derive(Clone, Debug)]
pub struct Fetch(Option<Address>);

impl Fetch {
    /// Fetches that of an account by its bare address, or of a room, an occupant or a server.
    pub fn new(owner: impl Into<Address>) -> Self {
        Self(Some(owner.into()))
    }

    /// Fetches ours.
    pub fn own() -> Self {
        Self(None)
    }
}

impl Operation for Fetch {
    type Output = VCard;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<VCard, Error> {
        let is_own = session.with(|cx| cx.is_own_account(self.0.as_ref()));
        let mut request = Iq::new_get(VCard::new());
        request.set_recipient(self.0);
        match session.request(request).await {
            Ok(reply) => Ok(reply.get()?.unwrap_or_default()),
            Err(error) => match error.condition() {
                Some(Condition::ItemNotFound) => Ok(VCard::new()),
                // Others' servers answer so to hide which accounts exist.
                Some(Condition::ServiceUnavailable) if !is_own => Ok(VCard::new()),
                _ => Err(error),
            },
        }
    }
}

/// Replaces our whole vCard, which anyone can read. [`Edit`] changes a part.
#[derive(Clone, Debug)]
pub struct Publish(VCard, Option<Address>);

impl Publish {
    /// Stores `card`.
    pub fn new(card: VCard) -> Self {
        Self(card, None)
    }

    /// Replaces that of something that we manage, such as a room.
    pub fn with_owner(self, owner: impl Into<Address>) -> Self {
        Self(self.0, Some(owner.into()))
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let mut request = Iq::new_set(self.0);
        request.set_recipient(self.1);
        session.request(request).await.map(drop)
    }
}

/// Fetches our vCard, changes it, and stores it if it differs. Gives it as it then is.
pub struct Edit(Box<dyn FnOnce(&mut VCard) + Send>);

impl Edit {
    /// Makes `change`. It is not called if the vCard cannot be fetched.
    pub fn new(change: impl FnOnce(&mut VCard) + Send + 'static) -> Self {
        Self(Box::new(change))
    }
}

impl Operation for Edit {
    type Output = VCard;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<VCard, Error> {
        let before = session.run(Fetch::own()).await?;
        let mut card = before.clone();
        (self.0)(&mut card);
        if card != before {
            session.run(Publish::new(card.clone())).await?;
        }
        Ok(card)
    }
}

impl fmt::Debug for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Edit(..)")
    }
}
