//! Notifications: of what happens now, and of the last item for those who come later.

use std::collections::BTreeSet;

use super::super::blocking::is_blocked;
use super::super::is_away;
use super::super::roster::Contacts;
use super::interests::devices;
use super::node::{self, Node, Nodes};
use super::settings::{NOTIFIES, SENDS_PAYLOADS};
use crate::ext::delay::Delay;
use crate::ext::pubsub::wire::Notification;
use crate::ext::pubsub::{Item, SendLast};
use crate::ext::roster::Subscription;
use crate::server::hub::{Hub, SessionId};
use crate::server::storage::Store;
use crate::stanza::MessageKind;
use crate::{Address, BareAddress, Message};

/// The last items that a session has yet to be sent.
#[derive(Default)]
pub(in super::super) struct Backlog {
    accounts: Vec<Address>,
    nodes: Vec<String>,
}

/// Tells the devices that want to know, and the subscribers, once each.
pub(super) fn all(hub: &mut Hub, account: &BareAddress, node: &Node, news: Notification) {
    let mut contacts = Contacts::list(hub, account, Subscription::is_seen_by_contact);
    contacts.push(account.into());
    let interested = contacts
        .iter()
        .flat_map(|contact| devices(hub, account, contact));
    let interested = interested.filter(|(_, watcher)| watcher.wants(&node.name));
    let mut recipients: BTreeSet<_> = interested.map(|(device, _)| device.clone()).collect();
    let reached: BTreeSet<_> = recipients.iter().map(Address::to_bare).collect();
    let others = node
        .subscribers
        .iter()
        .filter(|it| !reached.contains(it.as_str()));
    recipients.extend(others.cloned());
    recipients.retain(|to| may_tell(hub, account, node, to));
    let message = message(account, news).with_id(hub.rng.token());
    let shared = hub.share(message);
    for to in recipients {
        match hub.session_at(&to).filter(|_| hub.is_ready(to.bare_str())) {
            Some(_) if is_blocked(hub, &to, account) => {}
            Some(session) => hub.deliver_shared(session, &shared, to),
            None => hub.route(shared.stanza().clone().with_recipient(to)),
        }
    }
}

pub(super) fn of_items(node: &Node, mut items: Vec<Item>) -> Notification {
    if !node.settings.is_on(&SENDS_PAYLOADS) {
        let ids = items.iter().filter_map(Item::id);
        items = ids.map(|id| Item::default().with_id(id)).collect();
    }
    Notification::Items(node.name.clone(), items, Vec::new())
}

/// `contact` has just come to see the presence of `account`.
pub(in super::super) fn welcome(hub: &mut Hub, account: &BareAddress, contact: &Address) {
    let devices = devices(hub, account, contact).into_iter();
    let wishes = devices
        .map(|(device, watcher)| (device.clone(), watcher.nodes().map(str::to_owned).collect()));
    for (device, names) in wishes.collect::<Vec<_>>() {
        on_presence(hub, account, device, names, |_| ());
    }
}

/// Sends a session the last items of these nodes, from its own account and our users whom it sees.
/// It goes one account at a time, and the session does not wait for it.
pub(super) fn catch_up(hub: &mut Hub, id: SessionId, nodes: Vec<String>) {
    let Some(own) = hub.session(id).map(|session| session.address.to_bare()) else {
        return;
    };
    let mut accounts = Contacts::list(hub, &own, Subscription::sees_contact);
    accounts.retain(|it| it.local().is_some() && hub.domain(it.domain()).is_some());
    accounts.push(own.into());
    let Some(state) = hub.session_mut(id).map(|session| &mut session.services) else {
        return;
    };
    let is_running = state.backlog.is_some();
    let backlog = state.backlog.get_or_insert_default();
    let is_wanted = |node: &String| state.watcher.as_ref().is_some_and(|it| it.wants(node));
    backlog
        .nodes
        .retain(|node| is_wanted(node) && !nodes.contains(node));
    backlog.nodes.extend(nodes);
    backlog.accounts = accounts;
    if !is_running {
        hub.soon(move |hub| next_in_backlog(hub, id));
    }
}

fn next_in_backlog(hub: &mut Hub, id: SessionId) {
    let Some(session) = hub.session_mut(id) else {
        return;
    };
    let (device, state) = (session.address.clone(), &mut session.services);
    let backlog = state.backlog.as_mut().filter(|_| state.watcher.is_some());
    let next = backlog.and_then(|it| Some((it.accounts.pop()?.to_bare(), it.nodes.clone())));
    let Some((account, names)) = next else {
        return state.backlog = None;
    };
    hub.with_account(&account.clone(), move |hub, _| {
        let go_on = move |hub: &mut Hub| hub.soon(move |hub| next_in_backlog(hub, id));
        on_presence(hub, &account, device, names, go_on);
    });
}

/// Sends the last items that `device` gets for being available and wanting these nodes.
pub(super) fn on_presence(
    hub: &mut Hub,
    account: &BareAddress,
    device: Address,
    mut names: Vec<String>,
    then: impl FnOnce(&mut Hub) + Send + 'static,
) {
    let is_subscribed = Contacts::lets_see(hub, account, &device);
    names.retain(|name| {
        let when = Nodes::find(hub, account, name).map(|node| node.settings.send_last());
        is_subscribed && when == Some(SendLast::OnSubscriptionAndPresence)
    });
    last_items(hub, account, device, &names, then);
}

/// Sends the last item of each of these nodes that `to` may read, and then runs `then`.
pub(super) fn last_items(
    hub: &mut Hub,
    account: &BareAddress,
    to: Address,
    names: &[String],
    then: impl FnOnce(&mut Hub) + Send + 'static,
) {
    let nodes = names
        .iter()
        .filter_map(|name| Nodes::find(hub, account, name));
    let nodes = nodes.filter(|node| may_tell(hub, account, node, &to));
    let last: Vec<_> = nodes
        .filter_map(|node| Some((node.name.clone(), node.items.last()?.clone())))
        .collect();
    if last.is_empty() {
        return then(hub);
    }
    let (owner, reader) = (account.clone(), account.clone());
    let read = move |store: &Store| {
        let mut items = Vec::new();
        for (name, stub) in last {
            let item = node::read_item(store, &reader, &name, &stub.id)?;
            items.extend(item.map(|item| (name, stub, item)));
        }
        Ok(items)
    };
    hub.read(account.as_str(), read, move |hub, items| {
        for (name, stub, item) in items.unwrap_or_default() {
            // What has changed meanwhile has been told, and must not be followed by older news.
            let node = Nodes::find(hub, &owner, &name).filter(|it| it.items.last() == Some(&stub));
            if let Some(node) = node.filter(|node| may_tell(hub, &owner, node, &to)) {
                let delay = Delay::new(stub.published).with_by(&owner);
                let message = message(&owner, of_items(node, vec![item])).with_child(delay);
                let id = hub.rng.token();
                hub.route(message.with_id(id).with_recipient(&to));
            }
        }
        then(hub);
    });
}

fn may_tell(hub: &Hub, account: &BareAddress, node: &Node, to: &Address) -> bool {
    node.settings.is_on(&NOTIFIES)
        && !is_away(hub, to)
        && !is_blocked(hub, account, to)
        && node.admit(hub, account, to).is_ok()
}

fn message(account: &BareAddress, news: Notification) -> Message {
    let message = Message::new(MessageKind::Headline).with_sender(account);
    message.with_child(news)
}
