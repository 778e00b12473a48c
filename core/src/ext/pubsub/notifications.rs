use std::collections::BTreeSet;
use std::time::SystemTime;

use super::wire::Notification;
use super::{Config, Item, NS_EVENT, Subscription};
use crate::dispatch::{Context, Extension};
use crate::ext::delay::Delay;
use crate::ext::forms::{self, Form, FormKind};
use crate::stanza::{Address, BareAddress, Message, MessageKind, Payload};

/// Turns notifications into [`Event`]s, once their sender is checked. It is installed by default.
///
/// A service and an account speak from bare addresses, and a private node speaks only from our
/// own. A message that breaks those rules is no notification, and goes on as a plain message. So
/// does one that cannot be read, and a notification that has a body as well.
#[derive(Debug, Default)]
pub struct Notifications {
    interests: BTreeSet<String>,
    private: BTreeSet<String>,
}

impl Notifications {
    /// Hears of what we are subscribed to, and of what other extensions have an interest in.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also hears of this personal node, at our account and our contacts', by way of our caps.
    pub fn with_interest(mut self, node: impl Into<String>) -> Self {
        self.interests.insert(node.into());
        self
    }

    /// Also hears of this node at our account, and believes nobody else about a node so named.
    pub fn with_private_interest(mut self, node: impl Into<String>) -> Self {
        let node = node.into();
        self.private.insert(node.clone());
        self.with_interest(node)
    }

    /// Does what [`with_interest`](Self::with_interest) does, from a hook or an operation.
    pub fn follow(cx: &mut Context, node: &str) {
        cx.advertise(format!("{node}+notify"));
    }

    /// Does what [`with_private_interest`](Self::with_private_interest) does, from a hook or an
    /// operation.
    pub fn follow_private(cx: &mut Context, node: &str) {
        // Without the extension there are no events to guard.
        let _ = cx.with_extension(|this: &mut Self, _| this.private.insert(node.into()));
        Self::follow(cx, node);
    }

    /// Withdraws an interest. A private node stays private.
    pub fn unfollow(cx: &mut Context, node: &str) {
        cx.withdraw(&format!("{node}+notify"));
    }

    fn is_private(&self, node: &str) -> bool {
        ALWAYS_PRIVATE.contains(&node) || self.private.contains(node)
    }
}

impl Extension for Notifications {
    fn handle_start(&mut self, cx: &mut Context) {
        for node in &self.interests {
            Self::follow(cx, node);
        }
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let is_ours = |name, ns| message.child(name, ns).is_some();
        if matches!(message.kind(), MessageKind::Error | MessageKind::GroupChat)
            || message.sender().is_some_and(|sender| !sender.is_bare())
            || !(is_ours("event", NS_EVENT) || is_ours("x", forms::NS))
        {
            return Some(message);
        }
        let service = message.sender().unwrap_or(cx.address()).to_bare();
        if let Ok(Some(notification)) = message.get::<Notification>() {
            let is_private = notification.node().is_some_and(|it| self.is_private(it));
            if is_private && !cx.is_own_account(message.sender()) {
                return Some(message);
            }
            emit(cx, service, notification, message.get().ok().flatten());
        } else if let Some(application) = Application::read(service, &message) {
            cx.emit(Event::Applied(application));
        } else {
            return Some(message);
        }
        message.body().is_some().then_some(message)
    }
}

fn emit(cx: &mut Context, service: BareAddress, notification: Notification, delay: Option<Delay>) {
    let event = match notification {
        Notification::Items(node, items, ids) if items.is_empty() && ids.is_empty() => {
            Event::Signalled { service, node }
        }
        Notification::Items(node, items, ids) => {
            let stamp = delay.map(|delay| delay.stamp());
            for item in items {
                let (service, node) = (service.clone(), node.clone());
                cx.emit(Event::Published {
                    service,
                    node,
                    item,
                    stamp,
                });
            }
            for id in ids {
                let (service, node) = (service.clone(), node.clone());
                cx.emit(Event::Retracted { service, node, id });
            }
            return;
        }
        Notification::Purged(node) => Event::Purged { service, node },
        Notification::Deleted(node, redirect) => Event::Deleted {
            service,
            node,
            redirect,
        },
        Notification::Configured(node, form) => Event::Configured {
            service,
            node,
            config: form.map(Config::from),
        },
        Notification::Subscription(subscription) => Event::Subscription {
            service,
            subscription,
        },
    };
    cx.emit(event);
}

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

/// A subscription that waits for our decision.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Application {
    service: BareAddress,
    node: String,
    subscriber: Address,
    id: Option<String>,
    message_id: Option<String>,
}

impl Application {
    /// The service or account.
    pub fn service(&self) -> &BareAddress {
        &self.service
    }

    /// The node's name.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// Who wants to subscribe.
    pub fn subscriber(&self) -> &Address {
        &self.subscriber
    }

    /// The message to send to let them.
    #[must_use = "this is a message, and has to be sent"]
    pub fn accept(&self) -> Message {
        self.answer(true)
    }

    /// The message to send to turn them down.
    #[must_use = "this is a message, and has to be sent"]
    pub fn refuse(&self) -> Message {
        self.answer(false)
    }

    fn read(service: BareAddress, message: &Message) -> Option<Self> {
        let form: Form = message.get().ok()??;
        if form.kind() != FormKind::Form || form.form_type() != Some(AUTHORIZATION) {
            return None;
        }
        Some(Self {
            service,
            node: form.value("pubsub#node")?.into(),
            subscriber: form.parse("pubsub#subscriber_jid").ok()??,
            id: form.value("pubsub#subid").map(Into::into),
            message_id: message.id().map(Into::into),
        })
    }

    fn answer(&self, allow: bool) -> Message {
        let mut form = Form::submission(AUTHORIZATION)
            .with_value("pubsub#node", &self.node)
            .with_value("pubsub#subscriber_jid", &self.subscriber)
            .with_value("pubsub#allow", allow);
        if let Some(id) = &self.id {
            form = form.with_value("pubsub#subid", id);
        }
        let mut message = Message::new(MessageKind::Normal).with_recipient(&self.service);
        if let Some(id) = &self.message_id {
            message.set_id(id);
        }
        message.with_child(form)
    }
}

const AUTHORIZATION: &str = "http://jabber.org/protocol/pubsub#subscribe_authorization";

/// Bookmarks old and new, notes on contacts, and what has been read.
const ALWAYS_PRIVATE: [&str; 4] = [
    "urn:xmpp:bookmarks:1",
    "storage:bookmarks",
    "storage:rosternotes",
    "urn:xmpp:mds:displayed:0",
];
