use std::collections::BTreeSet;

use super::wire::Notification;
use super::{Application, Config, Event, NS_EVENT};
use crate::dispatch::{Context, Extension};
use crate::ext::delay::Delay;
use crate::ext::forms;
use crate::stanza::{BareAddress, Message, MessageKind};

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
    fn wants_message(&self, message: &Message) -> bool {
        message.sender().is_none_or(|sender| sender.is_bare())
            && !matches!(message.kind(), MessageKind::Error | MessageKind::GroupChat)
            && (message.element().children())
                .any(|it| it.is("event", NS_EVENT) || it.is("x", forms::NS))
    }

    fn handle_start(&mut self, cx: &mut Context) {
        for node in &self.interests {
            Self::follow(cx, node);
        }
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        if !self.wants_message(&message) {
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

/// Bookmarks old and new, notes on contacts, and what has been read.
const ALWAYS_PRIVATE: [&str; 5] = [
    "urn:xmpp:bookmarks:1",
    "storage:bookmarks",
    "storage:rosternotes",
    "urn:xmpp:contacts",
    "urn:xmpp:mds:displayed:0",
];
