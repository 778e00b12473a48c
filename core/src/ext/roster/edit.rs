//! Reading and changing the roster.

use super::{Contacts, Entry, Item, NS, Query, Roster};
use crate::dispatch::{Error, Operation, Session, promise};
use crate::stanza::{Address, Condition, Iq, StanzaError};
use crate::xml::Element;

/// Gives the roster, and has [`Contacts`] keep it from now on.
///
/// Only the first fetch of a session asks the server. Without that extension, each one does.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch;

impl Operation for Fetch {
    type Output = Roster;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Roster, Error> {
        let (promise, ticket) = promise();
        let cached =
            session.with_extension(|contacts: &mut Contacts, cx| contacts.fetch(cx, promise));
        if cached.is_ok() {
            return ticket.await;
        }
        let reply = session.request(Iq::new_get(Query::new())).await?;
        let account = session.address().to_bare();
        Ok(match reply.child("query", NS) {
            Some(query) => Roster::read(account, query),
            None => Roster::empty(account),
        })
    }
}

/// Adds a contact, or replaces both its name and its groups. It subscribes to nothing.
#[derive(Clone, Debug)]
pub struct Add(Item);

impl Add {
    /// Adds `contact`.
    pub fn new(contact: impl Into<Address>) -> Self {
        Self(Item::new(contact.into().to_bare()))
    }

    /// Names the contact.
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self(self.0.with_name(name))
    }

    /// Puts the contact in one more group.
    pub fn with_group(self, group: impl Into<String>) -> Self {
        let mut groups = self.0.groups().to_vec();
        groups.push(group.into());
        Self(self.0.with_groups(groups))
    }
}

impl Operation for Add {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        store(session, self.0).await
    }
}

/// Changes a contact's name, and keeps its groups. Fails with `item-not-found` for a stranger.
#[derive(Clone, Debug)]
pub struct Rename(Address, String);

impl Rename {
    /// Gives `contact` this name. An empty one removes it.
    pub fn new(contact: impl Into<Address>, name: impl Into<String>) -> Self {
        Self(contact.into(), name.into())
    }
}

impl Operation for Rename {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = existing(session, &self.0).await?;
        store(session, item.with_name(self.1)).await
    }
}

/// Replaces a contact's groups, and keeps its name. Fails with `item-not-found` for a stranger.
#[derive(Clone, Debug)]
pub struct Regroup(Address, Vec<String>);

impl Regroup {
    /// Puts `contact` in exactly these groups.
    pub fn new(
        contact: impl Into<Address>,
        groups: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self(contact.into(), groups.into_iter().map(Into::into).collect())
    }
}

impl Operation for Regroup {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = existing(session, &self.0).await?;
        store(session, item.with_groups(self.1)).await
    }
}

/// Removes a contact, which ends the subscriptions in both directions.
#[derive(Clone, Debug)]
pub struct Remove(Address);

impl Remove {
    /// Removes the entry with exactly this address.
    pub fn new(contact: impl Into<Address>) -> Self {
        Self(contact.into())
    }
}

impl Operation for Remove {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let removal = Entry::Removal(self.0.clone());
        set(session, &self.0, removal.clone().into(), |_| removal).await
    }
}

async fn existing(session: &mut Session, contact: &Address) -> Result<Item, Error> {
    let roster = session.run(Fetch).await?;
    let missing = || {
        StanzaError::new(Condition::ItemNotFound).with_text(format!("{contact} is not a contact"))
    };
    Ok(roster.get(contact).ok_or_else(missing)?.to_edit())
}

pub(super) async fn store(session: &mut Session, item: Item) -> Result<(), Error> {
    let outcome = |old: Option<Item>| match old {
        Some(old) => old.with_edit(&item).into(),
        None => item.clone().into(),
    };
    set(session, item.address(), item.to_request(), outcome).await
}

/// Sends a roster set. Its push may come after its result, so unless a push has changed the
/// contact in the meantime, the cache takes `outcome`: the next operation must see this one.
async fn set(
    session: &mut Session,
    contact: &Address,
    item: Element,
    outcome: impl FnOnce(Option<Item>) -> Entry,
) -> Result<(), Error> {
    let cached = |contacts: &Contacts| Some(contacts.roster()?.exact(contact).cloned());
    let before = session.with(|cx| cached(cx.extension()?));
    let query = Element::new("query", NS).with_child(item);
    session.request(Iq::new_set(query)).await?;
    if let Some(before) = before {
        session.with_extension(|contacts: &mut Contacts, cx| {
            if cached(contacts).as_ref() == Some(&before) {
                contacts.apply(cx, outcome(before));
            }
        })?;
    }
    Ok(())
}
