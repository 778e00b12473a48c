use std::sync::Arc;

use super::{Discovery, Info, Items, NS_INFO, NS_ITEMS};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::{caps, paging};
use crate::stanza::{Address, Iq};
use crate::xml::Element;

/// Asks an entity what it is and can do. [`Lookup`] saves the trip where it can.
#[derive(Clone, Debug)]
pub struct FetchInfo {
    entity: Address,
    node: Option<String>,
}

impl FetchInfo {
    /// Asks `entity`.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self {
            entity: entity.into(),
            node: None,
        }
    }

    /// Asks about one of its nodes.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }
}

impl Operation for FetchInfo {
    type Output = Info;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Info, Error> {
        let query = Element::new("query", NS_INFO).with_optional_attr("node", self.node);
        let request = Iq::new_get(query).with_recipient(self.entity);
        Ok(session.request(request).await?.require()?)
    }
}

/// Asks an entity what it holds. It may answer with one page even if none was asked for.
#[derive(Clone, Debug)]
pub struct FetchItems {
    entity: Address,
    node: Option<String>,
    page: Option<paging::Request>,
}

impl FetchItems {
    /// Asks `entity`.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self {
            entity: entity.into(),
            node: None,
            page: None,
        }
    }

    /// Asks about one of its nodes.
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Asks for one page.
    pub fn with_page(mut self, page: paging::Request) -> Self {
        self.page = Some(page);
        self
    }

    /// Asks for the page after `items`, unless they show that there is none.
    pub fn next(&self, items: &Items) -> Option<Self> {
        let page = self
            .page
            .clone()
            .unwrap_or_default()
            .next(items.summary()?)?;
        Some(self.clone().with_page(page))
    }
}

impl Operation for FetchItems {
    type Output = Items;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Items, Error> {
        let query = Element::new("query", NS_ITEMS)
            .with_optional_attr("node", self.node)
            .with_optional_child(self.page);
        let request = Iq::new_get(query).with_recipient(self.entity);
        Ok(session.request(request).await?.get()?.unwrap_or_default())
    }
}

/// Gives what an entity is and can do, asking only if that is not known.
///
/// Our account and domains are asked once a session. A device is known by its [`caps`].
#[derive(Clone, Debug)]
pub struct Lookup(Entity);

#[derive(Clone, Debug)]
enum Entity {
    Server,
    Account,
    Other(Address),
}

impl Lookup {
    /// Looks up `entity`.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self(Entity::Other(entity.into()))
    }

    /// Looks up our server.
    pub fn server() -> Self {
        Self(Entity::Server)
    }

    /// Looks up our account, which is where the archive, PEP and push are announced.
    pub fn account() -> Self {
        Self(Entity::Account)
    }
}

impl Operation for Lookup {
    type Output = Arc<Info>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Arc<Info>, Error> {
        let entity = match self.0 {
            Entity::Server => session.address().to_domain().into(),
            Entity::Account => session.address().to_bare().into(),
            Entity::Other(entity) => entity,
        };
        match session.with_extension(|discovery: &mut Discovery, cx| discovery.look_up(cx, &entity))
        {
            Ok(Some(known)) => known.await,
            _ => caps::look_up(session, entity).await,
        }
    }
}

/// Gives whether an entity has a feature, by way of a [`Lookup`].
#[derive(Clone, Debug)]
pub struct Supports(Lookup, String);

impl Supports {
    /// Whether `entity` has it.
    pub fn new(entity: impl Into<Address>, feature: impl Into<String>) -> Self {
        Self(Lookup::new(entity), feature.into())
    }

    /// Whether our server has it.
    pub fn server(feature: impl Into<String>) -> Self {
        Self(Lookup::server(), feature.into())
    }

    /// Whether our account has it.
    pub fn account(feature: impl Into<String>) -> Self {
        Self(Lookup::account(), feature.into())
    }
}

impl Operation for Supports {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        Ok(session.run(self.0).await?.supports(&self.1))
    }
}
