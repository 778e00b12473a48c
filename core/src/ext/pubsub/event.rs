use std::time::SystemTime;

use super::{Application, Config, Item, Subscription};
use crate::stanza::{BareAddress, Payload};

/// What happened on a node. Any service can send news unasked, so look at `service`.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// An item was published, or the last one was sent again.
    #[non_exhaustive]
    Published {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
        /// The item.
        item: Item,
        /// When it was published, if the service says that this was earlier.
        stamp: Option<SystemTime>,
    },
    /// Someone published to a node that takes no items.
    #[non_exhaustive]
    Signalled {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
    },
    /// An item was removed.
    #[non_exhaustive]
    Retracted {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
        /// The item's id.
        id: String,
    },
    /// Every item was removed.
    #[non_exhaustive]
    Purged {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
    },
    /// The node was deleted.
    #[non_exhaustive]
    Deleted {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
        /// The URI of its successor.
        redirect: Option<String>,
    },
    /// The node's configuration changed.
    #[non_exhaustive]
    Configured {
        /// The service or account.
        service: BareAddress,
        /// The node's name.
        node: String,
        /// The new one, if the service sends it.
        config: Option<Config>,
    },
    /// A subscription changed, or is about to expire.
    #[non_exhaustive]
    Subscription {
        /// The service or account.
        service: BareAddress,
        /// How it stands.
        subscription: Subscription,
    },
    /// Someone wants to subscribe to a node of ours whose access is by approval.
    Applied(Application),
}

impl Event {
    /// For a node that holds one value, such as a nickname: whose it is, and what it now holds.
    ///
    /// There is nothing for an event about another node, or with a payload that is not a valid
    /// `P`. An item that is removed, alone or with its node, leaves no value; but a retraction
    /// may be of an earlier item, so compare its id.
    pub fn current<P: Payload>(&self, name: &str) -> Option<(&BareAddress, Option<P>)> {
        match self {
            Self::Published {
                service,
                node,
                item,
                ..
            } if node == name => Some((service, Some(item.get().ok()??))),
            Self::Retracted { service, node, .. }
            | Self::Purged { service, node }
            | Self::Deleted { service, node, .. } => (node == name).then_some((service, None)),
            _ => None,
        }
    }
}
