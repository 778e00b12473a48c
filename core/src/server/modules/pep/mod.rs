//! Publish-subscribe: at each account (XEP-0163), and as a service of its own (XEP-0060). Where
//! this code says `account`, it can be the domain of such a service.

pub(super) mod conversions;
mod interests;
mod items;
mod members;
pub(super) mod moving;
mod node;
mod notify;
mod owner;
pub(super) mod service;
mod settings;

use std::any::Any;

use self::node::{Node, Nodes};
use super::Handled;
use super::contacts::News;
use crate::ext::disco::{Identity, Info, Item, Items};
use crate::ext::pubsub::wire::{self, Action};
use crate::ext::pubsub::{Cause, NS, NS_OWNER};
use crate::server::{Context, Declaration, Loader, Module, Request, StoreError, Verdict};
use crate::stanza::{Condition, StanzaError};
use crate::{BareAddress, Stanza};

pub(super) struct Pep;

impl Module for Pep {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .answer_for_accounts(NS)
            .answer_for_accounts(NS_OWNER);
        // It is the accounts', but some clients look for it at the domain.
        declaration.advertise("http://jabber.org/protocol/pubsub#publish-options");
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        *loader.state() = Nodes::load(loader.store, loader.account)?;
        Ok(())
    }

    fn handle_arriving(
        &self,
        cx: &mut Context,
        recipient: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        match &*stanza {
            _ if stanza.recipient().is_some_and(|to| !to.is_bare()) => {}
            Stanza::Iq(iq) if interests::take_answer(cx, recipient, iq) => return Verdict::Taken,
            Stanza::Presence(presence) => interests::observe_contact(cx, recipient, presence),
            _ => {}
        }
        Verdict::Pass
    }

    fn observe(&self, cx: &mut Context, news: &dyn Any) {
        match news.downcast_ref() {
            Some(News::Available(session, presence)) => {
                interests::observe_session(cx, *session, presence)
            }
            Some(News::Unavailable(session)) => interests::forget_session(cx, *session),
            Some(News::Shown(account, contact)) => notify::welcome(cx, account, contact),
            Some(News::Parted(account, contact)) => interests::forget(cx, account, contact),
            Some(News::RosterChanged(account)) => node::recheck_subscribers(cx, account),
            None => {}
        }
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        handle(cx, request).await
    }
}

async fn handle(cx: &mut Context, request: &Request) -> Handled {
    let asked: wire::Request = request.iq.require()?;
    if asked.kind() != request.iq.kind() {
        return Err(Condition::BadRequest.into());
    }
    let (name, action) = asked.into_parts();
    let name = name.as_deref();
    match action {
        Action::Items { ids, max, page, .. } => {
            items::fetch(cx, request, name, &ids, max, page).await
        }
        Action::Subscribe { subscriber, .. } => {
            members::subscribe(cx, request, name, subscriber).await
        }
        Action::Unsubscribe { subscriber, .. } => {
            members::unsubscribe(cx, request, name, &subscriber).await
        }
        Action::OwnSubscriptions => members::own_subscriptions(cx, request, name),
        Action::OwnAffiliations => members::own_affiliations(cx, request, name),
        Action::Options { .. } | Action::DefaultOptions => {
            Err(Cause::unsupported("subscription-options"))
        }
        _ if !request.is_own() && !service::may_change(cx, request, name, &action) => {
            Err(Condition::Forbidden.into())
        }
        Action::Publish { items, options } => {
            items::publish(cx, request, name, items, options).await
        }
        Action::Retract { ids, notify } => items::retract(cx, request, name, ids, notify).await,
        Action::Purge => items::purge(cx, request, name).await,
        Action::Create(form) => owner::create(cx, request, name, form).await,
        Action::Configure(form) => owner::configure(cx, request, name, form).await,
        Action::DefaultConfig => owner::default_config(cx, request),
        Action::Delete(redirect) => owner::delete(cx, request, name, redirect).await,
        Action::Affiliations(changes) => members::affiliations(cx, request, name, &changes).await,
        Action::Subscriptions(changes) => members::subscriptions(cx, request, name, &changes).await,
    }
}

/// Adds what the service is and does to an account's `info`.
pub(super) fn advertise(info: Info) -> Info {
    let features = FEATURES.iter().map(|feature| format!("{NS}#{feature}"));
    info.with_identity(Identity::new("pubsub", "pep"))
        .with_feature(NS)
        .with_features(features)
}

/// The nodes that the sender may read, or the items of one.
pub(super) fn list(
    cx: &Context,
    request: &Request,
    name: Option<&str>,
) -> Result<Items, StanzaError> {
    let entry = || Item::new(&request.account);
    let Some(name) = name else {
        let nodes = Nodes::of(cx, &request.account);
        let open = nodes.filter(|node| node.admit(cx, &request.account, &request.from).is_ok());
        return Ok(Items::new().with_items(open.map(|node| entry().with_node(&node.name))));
    };
    let items = readable(cx, request, Some(name))?.items.iter();
    Ok(Items::new()
        .with_node(name)
        .with_items(items.map(|it| entry().with_name(&it.id))))
}

pub(super) fn describe(cx: &Context, request: &Request, name: &str) -> Result<Info, StanzaError> {
    readable(cx, request, Some(name))?;
    let info = Info::new().with_node(name).with_feature(NS);
    Ok(info.with_identity(Identity::new("pubsub", "leaf")))
}

fn existing<'a>(
    cx: &'a Context,
    request: &Request,
    name: Option<&str>,
) -> Result<&'a Node, StanzaError> {
    let name = name.ok_or(Cause::NodeidRequired)?;
    Ok(Nodes::find(cx, &request.account, name).ok_or(Condition::ItemNotFound)?)
}

fn readable<'a>(
    cx: &'a Context,
    request: &Request,
    name: Option<&str>,
) -> Result<&'a Node, StanzaError> {
    let node = existing(cx, request, name)?;
    node.admit(cx, &request.account, &request.from)?;
    Ok(node)
}

const FEATURES: [&str; 31] = [
    "access-open",
    "access-presence",
    "access-roster",
    "access-whitelist",
    "auto-create",
    "auto-subscribe",
    "config-node",
    "config-node-max",
    "create-and-configure",
    "create-nodes",
    "delete-items",
    "delete-nodes",
    "filtered-notifications",
    "instant-nodes",
    "item-ids",
    "last-published",
    "manage-subscriptions",
    "member-affiliation",
    "modify-affiliations",
    "multi-items",
    "outcast-affiliation",
    "persistent-items",
    "publish",
    "publish-options",
    "purge-nodes",
    "retract-items",
    "retrieve-affiliations",
    "retrieve-default",
    "retrieve-items",
    "retrieve-subscriptions",
    "subscribe",
];
