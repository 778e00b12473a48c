use super::wire::{Action, Reply};
use super::{Item, Node, Subscription};
use crate::dispatch::{Error, Operation, Session};
use crate::ext::paging::{self, Summary};
use crate::stanza::Condition;

/// Fetches a node's items, or a page of them.
///
/// ```
/// use tercet::dispatch::{Error, Session};
/// use tercet::ext::{paging, pubsub};
///
/// async fn count(session: &mut Session, node: pubsub::Node) -> Result<usize, Error> {
///     let mut next = Some(pubsub::Fetch::new(node).with_page(paging::Request::first().with_max(50)));
///     let mut count = 0;
///     while let Some(fetch) = next {
///         let page = session.run(fetch).await?;
///         count += page.items().len();
///         next = page.next();
///     }
///     Ok(count)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Fetch {
    node: Node,
    ids: Vec<String>,
    latest: Option<usize>,
    subscription: Option<String>,
    page: Option<paging::Request>,
    is_missing_empty: bool,
}

impl Fetch {
    /// Asks for every item. The service may still answer with a first page.
    pub fn new(node: impl Into<Node>) -> Self {
        Self {
            node: node.into(),
            ids: Vec::new(),
            latest: None,
            subscription: None,
            page: None,
            is_missing_empty: false,
        }
    }

    /// Asks only for the item with this id, and any others named so.
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.ids.push(id.into());
        self
    }

    /// Asks only for the latest `count` items.
    pub fn with_latest(mut self, count: usize) -> Self {
        self.latest = Some(count);
        self
    }

    /// Asks for one page. A service that cannot page gives everything.
    pub fn with_page(mut self, page: paging::Request) -> Self {
        self.page = Some(page);
        self
    }

    /// Says which of our several subscriptions to the node this is for.
    pub fn with_subscription(mut self, subscription: &Subscription) -> Self {
        self.subscription = subscription.id().map(Into::into);
        self
    }

    /// Gives an empty page in place of `item-not-found`, as for a node not yet published to.
    pub fn or_empty(mut self) -> Self {
        self.is_missing_empty = true;
        self
    }

    /// Follows the pages until they end, or `max` items are there.
    pub(crate) async fn all(self, session: &mut Session, max: usize) -> Result<Vec<Item>, Error> {
        let (mut items, mut next) = (Vec::new(), Some(self));
        while let Some(fetch) = next.filter(|_| items.len() < max) {
            let page = session.run(fetch).await?;
            next = page.next();
            items.extend(page);
        }
        items.truncate(max);
        Ok(items)
    }
}

impl Operation for Fetch {
    type Output = Page;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Page, Error> {
        let action = Action::Items {
            ids: self.ids.clone(),
            max: self.latest,
            subscription: self.subscription.clone(),
            page: self.page.clone(),
        };
        let is_missing = |error: &Error| error.condition() == Some(Condition::ItemNotFound);
        let (items, summary) = match self.node.ask(session, action).await {
            Err(error) if self.is_missing_empty && is_missing(&error) => (Vec::new(), None),
            result => super::expect(&result?, |reply| match reply {
                Reply::Items(_, items, summary) => Some((items, summary)),
                _ => None,
            })?,
        };
        Ok(Page {
            items,
            summary,
            fetch: self,
        })
    }
}

/// Items of a node, in the service's order.
#[derive(Clone, Debug)]
pub struct Page {
    items: Vec<Item>,
    summary: Option<Summary>,
    fetch: Fetch,
}

impl Page {
    /// The items.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// Where they lie in the whole list, if the service pages.
    pub fn summary(&self) -> Option<&Summary> {
        self.summary.as_ref()
    }

    /// What fetches the following page, if there may be one.
    pub fn next(&self) -> Option<Fetch> {
        let is_whole = self.fetch.latest.is_some() && self.fetch.page.is_none();
        if self.items.is_empty() || is_whole {
            return None;
        }
        let asked = self.fetch.page.clone().unwrap_or_default();
        let page = asked.next(self.summary.as_ref()?)?;
        Some(self.fetch.clone().with_page(page))
    }
}

impl IntoIterator for Page {
    type Item = Item;
    type IntoIter = std::vec::IntoIter<Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}
