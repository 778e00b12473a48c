//! Notifications: of what happens now, and of the last item for those who come later.

use std::collections::BTreeSet;

use super::super::contacts::{Contacts, is_away, is_blocked};
use super::interests::{Local, devices};
use super::node::{self, Node, Nodes};
use super::settings::{NOTIFIES, SENDS_PAYLOADS};
use crate::ext::delay::Delay;
use crate::ext::pubsub::wire::Notification;
use crate::ext::pubsub::{Item, SendLast};
use crate::ext::roster::Subscription;
use crate::server::storage::Store;
use crate::server::{Context, SessionId};
use crate::stanza::MessageKind;
use crate::{Address, BareAddress, Message};

/// The last items that a session has yet to be sent.
#[derive(Default)]
pub(super) struct Backlog {
    accounts: Vec<Address>,
    nodes: Vec<String>,
}

/// Tells the devices that want to know, and the subscribers, once each.
pub(super) fn all(cx: &mut Context, account: &BareAddress, node: &Node, news: Notification) {
    let mut contacts = Contacts::list(cx, account, Subscription::is_seen_by_contact);
    contacts.push(account.into());
    let interested = contacts
        .iter()
        .flat_map(|contact| devices(cx, account, contact));
    let interested = interested.filter(|(_, watcher)| watcher.wants(&node.name));
    let mut recipients: BTreeSet<_> = interested.map(|(device, _)| device.clone()).collect();
    let reached: BTreeSet<_> = recipients.iter().map(Address::to_bare).collect();
    let others = node
        .subscribers
        .iter()
        .filter(|it| !reached.contains(it.as_str()));
    recipients.extend(others.cloned());
    recipients.retain(|to| may_tell(cx, account, node, to));
    let message = message(account, news).with_id(cx.rng().token());
    super::super::broadcast(cx, message, recipients);
}

pub(super) fn of_items(node: &Node, mut items: Vec<Item>) -> Notification {
    if !node.settings.is_on(&SENDS_PAYLOADS) {
        let ids = items.iter().filter_map(Item::id);
        items = ids.map(|id| Item::default().with_id(id)).collect();
    }
    Notification::Items(node.name.clone(), items, Vec::new())
}

/// `contact` has just come to see the presence of `account`.
pub(super) fn welcome(cx: &mut Context, account: &BareAddress, contact: &Address) {
    let devices = devices(cx, account, contact).into_iter();
    let wishes = devices
        .map(|(device, watcher)| (device.clone(), watcher.nodes().map(str::to_owned).collect()));
    for (device, names) in wishes.collect::<Vec<_>>() {
        start_on_presence(cx, account, device, names);
    }
}

/// Sends a session the last items of these nodes, from its own account and our users whom it sees.
/// It goes one account at a time, and the session does not wait for it.
pub(super) fn catch_up(cx: &mut Context, id: SessionId, nodes: Vec<String>) {
    let Some(own) = cx.address_of(id).map(Address::to_bare) else {
        return;
    };
    let mut accounts = Contacts::list(cx, &own, Subscription::sees_contact);
    accounts.retain(|it| it.local().is_some() && cx.domain(it.domain()).is_some());
    accounts.push(own.into());
    let Some(state) = cx.session_state_mut::<Local>(id) else {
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
        cx.later(async move |cx| {
            while let Some((account, names)) = next_in_backlog(cx, id)
                && let Some(device) = cx.address_of(id).cloned()
            {
                let _ = cx.enter(&account).await;
                on_presence(cx, &account, device, names).await;
            }
        });
    }
}

fn next_in_backlog(cx: &mut Context, id: SessionId) -> Option<(BareAddress, Vec<String>)> {
    let state = cx.session_state_mut::<Local>(id)?;
    let mut backlog = state.backlog.take().filter(|_| state.watcher.is_some())?;
    let next = (backlog.accounts.pop()?.to_bare(), backlog.nodes.clone());
    state.backlog = Some(backlog);
    Some(next)
}

pub(super) fn start_on_presence(
    cx: &mut Context,
    account: &BareAddress,
    device: Address,
    names: Vec<String>,
) {
    let account = account.clone();
    cx.spawn(async move |cx| on_presence(cx, &account, device, names).await);
}

/// Sends the last items that `device` gets for being available and wanting these nodes.
async fn on_presence(
    cx: &mut Context,
    account: &BareAddress,
    device: Address,
    mut names: Vec<String>,
) {
    let is_subscribed = Contacts::lets_see(cx, account, &device);
    names.retain(|name| {
        let when = Nodes::find(cx, account, name).map(|node| node.settings.send_last());
        is_subscribed && when == Some(SendLast::OnSubscriptionAndPresence)
    });
    last_items(cx, account, device, &names).await;
}

/// Sends the last item of each of these nodes that `to` may read.
pub(super) async fn last_items(
    cx: &mut Context,
    account: &BareAddress,
    to: Address,
    names: &[String],
) {
    let nodes = names
        .iter()
        .filter_map(|name| Nodes::find(cx, account, name));
    let nodes = nodes.filter(|node| may_tell(cx, account, node, &to));
    let last: Vec<_> = nodes
        .filter_map(|node| Some((node.name.clone(), node.items.last()?.clone())))
        .collect();
    if last.is_empty() {
        return;
    }
    let reader = account.clone();
    let read = move |store: &Store| {
        let mut items = Vec::new();
        for (name, stub) in last {
            let item = node::read_item(store, &reader, &name, &stub.id)?;
            items.extend(item.map(|item| (name, stub, item)));
        }
        Ok(items)
    };
    for (name, stub, item) in cx
        .read_with(account.as_str(), read)
        .await
        .unwrap_or_default()
    {
        // What has changed meanwhile has been told, and must not be followed by older news.
        let node = Nodes::find(cx, account, &name).filter(|it| it.items.last() == Some(&stub));
        if let Some(node) = node.filter(|node| may_tell(cx, account, node, &to)) {
            let delay = Delay::new(stub.published).with_by(account);
            let message = message(account, of_items(node, vec![item])).with_child(delay);
            let id = cx.rng().token();
            cx.route(message.with_id(id).with_recipient(&to));
        }
    }
}

fn may_tell(cx: &Context, account: &BareAddress, node: &Node, to: &Address) -> bool {
    node.settings.is_on(&NOTIFIES)
        && !is_away(cx, to)
        && !is_blocked(cx, account, to)
        && node.admit(cx, account, to).is_ok()
}

fn message(account: &BareAddress, news: Notification) -> Message {
    let message = Message::new(MessageKind::Headline).with_sender(account);
    message.with_child(news)
}
