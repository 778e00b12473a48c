//! Subscriptions that are asked for, and the members and outcasts of a node.

use super::node::{Node, Nodes};
use super::service::is_service;
use super::{existing, notify, readable};
use crate::Address;
use crate::ext::pubsub::wire::Reply;
use crate::ext::pubsub::{Affiliate, Affiliation, Cause, NS, SendLast, State, Subscription};
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::stanza::Condition;
use crate::xml::Element;

pub(super) async fn subscribe(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    subscriber: Address,
) -> Handled {
    if subscriber.bare_str() != request.from.bare_str() {
        return Err(Cause::InvalidJid.into());
    }
    let mut node = readable(cx, request, name)?.clone();
    let all: usize = Nodes::of(cx, &request.account)
        .map(|it| it.subscribers.len())
        .sum();
    let is_full = match is_service(&request.account) {
        true => node.subscribers.len() >= MAX_AT_SERVICE,
        false => all >= MAX_SUBSCRIPTIONS,
    };
    if node.subscribers.insert(subscriber.clone()) && is_full {
        return Err(Cause::TooManySubscriptions.into());
    }
    node.save(cx, &request.account, None).await?;
    let subscription = Subscription::new(&subscriber, State::Subscribed);
    request.answer(cx, Reply::Subscription(subscription.with_node(&node.name)));
    if node.settings.send_last() != SendLast::Never {
        let names = [node.name.clone()];
        notify::last_items(cx, &request.account, subscriber, &names).await;
    }
    Ok(())
}

pub(super) async fn unsubscribe(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    subscriber: &Address,
) -> Handled {
    if subscriber.bare_str() != request.from.bare_str() {
        return Err(Condition::Forbidden.into());
    }
    let mut node = existing(cx, request, name)?.clone();
    if !node.subscribers.remove(subscriber) {
        return Err(Cause::NotSubscribed.into());
    }
    node.save(cx, &request.account, None).await
}

pub(super) fn own_subscriptions(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
) -> Handled {
    let mut list = Vec::new();
    for node in Nodes::of(cx, &request.account).filter(|it| name.is_none_or(|name| name == it.name))
    {
        let own = (node.subscribers.iter()).filter(|it| it.bare_str() == request.from.bare_str());
        list.extend(own.map(|it| Subscription::new(it, State::Subscribed).with_node(&node.name)));
    }
    request.answer(cx, Reply::OwnSubscriptions(name.map(str::to_owned), list));
    Ok(())
}

pub(super) async fn affiliations(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    changes: &[Affiliate],
) -> Handled {
    let mut node = existing(cx, request, name)?.clone();
    if changes.is_empty() {
        let others = node
            .roles
            .iter()
            .map(|(entity, role)| Affiliate::new(entity, *role));
        let owner = (!is_service(&request.account))
            .then(|| Affiliate::new(&request.account, Affiliation::Owner));
        let list = owner.into_iter().chain(others).collect();
        request.answer(cx, Reply::Affiliations(Some(node.name), list));
        return Ok(());
    }
    for change in changes {
        let entity = change.entity().ok_or(Cause::JidRequired)?.to_bare();
        match (change.affiliation(), entity == request.account) {
            (Affiliation::Owner, true) => {}
            (Affiliation::None, false) => _ = node.roles.remove(entity.as_str()),
            (role @ (Affiliation::Member | Affiliation::Outcast), false) => {
                node.roles.insert(entity.into(), role);
            }
            (role @ (Affiliation::Owner | Affiliation::Publisher), false)
                if is_service(&request.account) =>
            {
                node.roles.insert(entity.into(), role);
            }
            // The account alone owns its nodes, and publishes to them.
            _ => return Err(Condition::NotAcceptable.into()),
        }
    }
    if is_service(&request.account) && node.owners().next().is_none() {
        return Err(Condition::NotAcceptable.into());
    }
    node.save(cx, &request.account, None).await
}

pub(super) fn own_affiliations(cx: &mut Context, request: &Request, name: Option<&str>) -> Handled {
    let nodes =
        Nodes::of(cx, &request.account).filter(|it| name.is_none_or(|name| name == it.name));
    let role = |node: &Node| {
        if request.is_own() {
            Some(Affiliation::Owner)
        } else {
            node.roles.get(request.from.bare_str()).copied()
        }
    };
    let entry = |node: &Node| {
        Some(
            Element::new("affiliation", NS)
                .with_attr("node", &node.name)
                .with_attr("affiliation", role(node)?.name()),
        )
    };
    let list = Element::new("affiliations", NS)
        .with_optional_attr("node", name)
        .with_children(nodes.filter_map(entry));
    request.answer(cx, Element::new("pubsub", NS).with_child(list));
    Ok(())
}

/// An owner lists the subscribers, or removes some. Nobody is subscribed without having asked.
pub(super) async fn subscriptions(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    changes: &[Subscription],
) -> Handled {
    let mut node = existing(cx, request, name)?.clone();
    if changes.is_empty() {
        let list = node
            .subscribers
            .iter()
            .map(|it| Subscription::new(it, State::Subscribed))
            .collect();
        request.answer(cx, Reply::Subscriptions(Some(node.name), list));
        return Ok(());
    }
    for change in changes {
        match change.state() {
            State::None => _ = node.subscribers.remove(change.subscriber()),
            State::Subscribed if node.subscribers.contains(change.subscriber()) => {}
            _ => return Err(Condition::NotAcceptable.into()),
        }
    }
    node.save(cx, &request.account, None).await
}

/// For one node.
const MAX_AT_SERVICE: usize = 5000;
/// For all the nodes of an account together.
const MAX_SUBSCRIPTIONS: usize = 500;
