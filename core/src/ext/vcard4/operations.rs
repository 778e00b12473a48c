use super::{NODE, NODE_CONTACTS, VCard};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::is_unsupported;
use crate::ext::pubsub::{self, Access, Config, Item, Limit, Node, SendLast};
use crate::stanza::{BareAddress, Condition, Iq};

/// Fetches the vCard that an account has published, if it has. One that we may not see is a
/// refusal.
#[derive(Clone, Debug)]
pub struct Fetch(Node);

impl Fetch {
    /// Fetches that of an account, a server or a service.
    pub fn new(owner: impl Into<BareAddress>) -> Self {
        Self(Node::new(owner.into(), NODE))
    }

    /// Fetches ours.
    pub fn own() -> Self {
        Self(Node::own(NODE))
    }
}

impl Operation for Fetch {
    type Output = Option<VCard>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<VCard>, Error> {
        // A server has no personal nodes, and is asked directly.
        if let Some(server) = self.0.service().filter(|it| it.local().is_none()) {
            let request = Iq::new_get(VCard::new()).with_recipient(server);
            return match session.request(request).await {
                Err(error) if is_unsupported(&error) || is_missing(&error) => Ok(None),
                reply => Ok(reply?.get()?),
            };
        }
        let fetch = pubsub::Fetch::new(self.0).with_latest(1).or_empty();
        let page = session.run(fetch).await?;
        Ok(page.items().first().map_or(Ok(None), Item::get)?)
    }
}

/// Replaces our whole vCard.
#[derive(Clone, Debug)]
pub struct Publish {
    card: VCard,
    access: Option<Access>,
}

impl Publish {
    /// Shows `card` to those who could see the last. At first that is whoever sees our presence.
    pub fn new(card: VCard) -> Self {
        Self { card, access: None }
    }

    /// Changes who can see it, as to anyone with [`Access::Open`].
    pub fn with_access(mut self, access: Access) -> Self {
        self.access = Some(access);
        self
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = Item::new(self.card).with_id("current");
        let mut publish = pubsub::Publish::new(Node::own(NODE), item);
        if let Some(access) = self.access {
            publish = publish.with_options(Config::new().with_access(access));
        }
        session.run(publish).await.map(drop)
    }
}

/// Gives the user's own vCards about others. One that cannot be read is left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct FetchContacts;

impl Operation for FetchContacts {
    type Output = Vec<(BareAddress, VCard)>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Self::Output, Error> {
        let fetch = pubsub::Fetch::new(Node::own(NODE_CONTACTS)).or_empty();
        let items = fetch.all(session, MAX_CONTACTS).await?;
        Ok(items.iter().filter_map(contact_in).collect())
    }
}

/// Stores a vCard about someone, which only our own account can read.
#[derive(Clone, Debug)]
pub struct SaveContact(BareAddress, VCard);

impl SaveContact {
    /// Stores `card` in place of any about `contact`.
    pub fn new(contact: impl Into<BareAddress>, card: VCard) -> Self {
        Self(contact.into(), card)
    }
}

impl Operation for SaveContact {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = Item::new(self.1).with_id(self.0.as_str());
        let options = Config::new()
            .with_max_items(Limit::Max)
            .with_send_last(SendLast::Never);
        let publish = pubsub::Publish::private(NODE_CONTACTS, item).with_options(options);
        session.run(publish).await.map(drop)
    }
}

/// Removes the user's vCard about someone, if there is one.
#[derive(Clone, Debug)]
pub struct RemoveContact(BareAddress);

impl RemoveContact {
    /// Removes the one about `contact`.
    pub fn new(contact: impl Into<BareAddress>) -> Self {
        Self(contact.into())
    }
}

impl Operation for RemoveContact {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let retract = pubsub::Retract::new(Node::own(NODE_CONTACTS), self.0.as_str());
        match session.run(retract).await {
            Err(error) if is_missing(&error) => Ok(()),
            result => result,
        }
    }
}

pub(super) fn contact_in(item: &Item) -> Option<(BareAddress, VCard)> {
    Some((item.id()?.parse().ok()?, item.get().ok()??))
}

fn is_missing(error: &Error) -> bool {
    error.condition() == Some(Condition::ItemNotFound)
}

const MAX_CONTACTS: usize = 10_000;
