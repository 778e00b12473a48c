//! Several items in one request.
//!
//! Services need not take that, and say nowhere whether they do: ejabberd refuses it, and Prosody
//! acts on the first item and reports success. So what a request has left is done item by item.

use std::collections::BTreeSet;

use super::wire::{Action, Reply};
use super::{Cause, Fetch, Item, Node, Publish, Retract};
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::Condition;

/// Publishes several items, and gives their ids in the same order.
///
/// It takes one request where the service can do that, and then either all items are published or
/// none is. Elsewhere it takes one for each, and a failure leaves the earlier ones published.
#[derive(Clone, Debug)]
pub struct PublishBatch {
    node: Node,
    items: Vec<Item>,
}

impl PublishBatch {
    /// Publishes `items`. One without an id gets a random one.
    pub fn new(node: impl Into<Node>, items: impl IntoIterator<Item = Item>) -> Self {
        Self {
            node: node.into(),
            items: items.into_iter().collect(),
        }
    }
}

impl Operation for PublishBatch {
    type Output = Vec<String>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<String>, Error> {
        // With an id, an item that is published twice is stored once.
        let name = |item: Item| match item.id() {
            Some(_) => item,
            None => item.with_id(session.with(|cx| cx.rng().token())),
        };
        let items: Vec<_> = self.items.into_iter().map(name).collect();
        let ids: Vec<String> = items.iter().filter_map(Item::id).map(Into::into).collect();
        let mut confirmed = BTreeSet::new();
        if items.len() > 1 {
            let (items, options) = (items.clone(), None);
            match self
                .node
                .ask(session, Action::Publish { items, options })
                .await
            {
                Ok(reply) => {
                    if let Ok(Some(Reply::Published(_, ids))) = reply.get() {
                        confirmed.extend(ids);
                    }
                }
                Err(error) if is_about_batches(&error) => {}
                Err(error) => return Err(error),
            }
        }
        for (item, id) in items.into_iter().zip(&ids) {
            if !confirmed.remove(id) {
                session.run(Publish::new(&self.node, item)).await?;
            }
        }
        Ok(ids)
    }
}

/// Removes several items, and has subscribers told. It takes as many requests as
/// [`PublishBatch`] does, and one more to see that the items are gone.
#[derive(Clone, Debug)]
pub struct RetractBatch {
    node: Node,
    ids: Vec<String>,
}

impl RetractBatch {
    /// Removes the items with these ids. One that is not there is no error.
    pub fn new(node: impl Into<Node>, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            node: node.into(),
            ids: ids.into_iter().map(Into::into).collect(),
        }
    }

    async fn try_together(&self, session: &mut Session) -> Result<bool, Error> {
        let (ids, notify) = (self.ids.clone(), true);
        match self
            .node
            .ask(session, Action::Retract { ids, notify })
            .await
        {
            Err(error) if is_about_batches(&error) || is_missing(&error) => return Ok(false),
            result => result?,
        };
        let rest = self.ids[1..].iter();
        let fetch = rest.fold(Fetch::new(&self.node).or_empty(), Fetch::with_id);
        Ok((session.run(fetch).await).is_ok_and(|page| page.items().is_empty()))
    }
}

impl Operation for RetractBatch {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        if self.ids.len() > 1 && self.try_together(session).await? {
            return Ok(());
        }
        for id in self.ids {
            match session.run(Retract::new(&self.node, id)).await {
                Err(error) if is_missing(&error) => {}
                result => result?,
            }
        }
        Ok(())
    }
}

fn is_about_batches(error: &Error) -> bool {
    use Condition::{BadRequest, FeatureNotImplemented};

    matches!(error.condition(), Some(BadRequest | FeatureNotImplemented))
        || Cause::of(error) == Some(Cause::MaxItemsExceeded)
}

fn is_missing(error: &Error) -> bool {
    error.condition() == Some(Condition::ItemNotFound)
}
