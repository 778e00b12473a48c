//! Publishing, fetching and removing items.

use std::collections::BTreeSet;

use super::node::{self, Node, Nodes, Stub};
use super::settings::{MOST_ITEMS, PERSISTS, SENDS_PAYLOADS, Settings, TELLS_RETRACTION};
use super::{existing, notify, readable};
use crate::ext::forms::Form;
use crate::ext::paging::{self, Summary};
use crate::ext::pubsub::wire::{Notification, Reply};
use crate::ext::pubsub::{Cause, Item};
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::server::storage::Store;
use crate::stanza::{Condition, StanzaError};

pub(super) async fn publish(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    mut items: Vec<Item>,
    options: Option<Form>,
) -> Handled {
    let name = name.ok_or(Cause::NodeidRequired)?;
    let mut node = node_for(
        request,
        Nodes::find(cx, &request.account, name),
        name,
        options,
    )?;
    let item = items.pop();
    let payload = item.as_ref().and_then(Item::payload);
    match &item {
        _ if !items.is_empty() => return Err(Cause::MaxItemsExceeded.into()),
        None if node.settings.is_on(&PERSISTS) => return Err(Cause::ItemRequired.into()),
        _ if payload.is_none() && node.settings.is_on(&SENDS_PAYLOADS) => {
            return Err(Cause::PayloadRequired.into());
        }
        _ => {}
    }
    let (mut value, mut published) = (None, Vec::new());
    if let Some(item) = &item {
        let id = item.id().map_or_else(|| cx.rng().token(), str::to_owned);
        node::check_name(&id)?;
        let order = node
            .items
            .last()
            .map_or(0, |last| last.order.saturating_add(1));
        node.items.retain(|old| old.id != id);
        // Whoever asks to keep all items, as for bookmarks, would not want the oldest dropped.
        if node.items.len() >= MOST_ITEMS && node.settings.kept_items().is_none() {
            return Err(Cause::NodeFull.into());
        }
        // Made anew, so that it names no publisher of the client's choice.
        published.push(payload.map(Item::new).unwrap_or_default().with_id(&id));
        let bytes = value.insert(node::encode_item(item)?).len();
        let published = cx.date();
        node.items.push(Stub {
            id,
            bytes,
            published,
            order,
        });
    }
    node.save(cx, &request.account, value).await?;
    let ids = published.iter().filter_map(Item::id).map(str::to_owned);
    request.answer(cx, Reply::Published(Some(node.name.clone()), ids.collect()));
    notify::all(
        cx,
        &request.account,
        &node,
        notify::of_items(&node, published),
    );
    Ok(())
}

/// The node to publish to: `old` if it meets the `options`, or else a new one made by them.
fn node_for(
    request: &Request,
    old: Option<&Node>,
    name: &str,
    options: Option<Form>,
) -> Result<Node, StanzaError> {
    let current = old.map_or_else(
        || Settings::for_new_node(&request.account),
        |old| old.settings.clone(),
    );
    let wanted: Settings = match options {
        Some(options) => current.with_options(&options)?,
        None => current,
    };
    match old {
        Some(old) if old.settings == wanted => Ok(old.clone()),
        Some(_) => Err(Cause::PreconditionNotMet.into()),
        None => Node::new(request, name, wanted),
    }
}

pub(super) async fn retract(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    ids: Vec<String>,
    must_tell: bool,
) -> Handled {
    let mut node = existing(cx, request, name)?.clone();
    let (ids, before) = (BTreeSet::from_iter(ids), node.items.len());
    node.items.retain(|item| !ids.contains(&item.id));
    if ids.is_empty() {
        return Err(Cause::ItemRequired.into());
    }
    if before - node.items.len() < ids.len() {
        return Err(Condition::ItemNotFound.into());
    }
    node.save(cx, &request.account, None).await?;
    request.done(cx);
    if must_tell || node.settings.is_on(&TELLS_RETRACTION) {
        let news = Notification::Items(node.name.clone(), Vec::new(), Vec::from_iter(ids));
        notify::all(cx, &request.account, &node, news);
    }
    Ok(())
}

pub(super) async fn purge(cx: &mut Context, request: &Request, name: Option<&str>) -> Handled {
    let mut node = existing(cx, request, name)?.clone();
    node.items.clear();
    node.save(cx, &request.account, None).await?;
    request.done(cx);
    notify::all(
        cx,
        &request.account,
        &node,
        Notification::Purged(node.name.clone()),
    );
    Ok(())
}

pub(super) async fn fetch(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    ids: &[String],
    max: Option<usize>,
    page: Option<paging::Request>,
) -> Handled {
    let node = readable(cx, request, name)?;
    let ids = BTreeSet::from_iter(ids);
    let wanted = node
        .items
        .iter()
        .filter(|it| ids.is_empty() || ids.contains(&it.id));
    let wanted: Vec<_> = wanted.collect();
    let latest = &wanted[wanted.len().saturating_sub(max.unwrap_or(usize::MAX))..];
    let (stubs, summary) = select(latest, page, cx.settings().limits.bytes())?;

    let ids: Vec<_> = stubs.iter().map(|stub| stub.id.clone()).collect();
    let (account, name) = (request.account.clone(), node.name.clone());
    let read = move |store: &Store| {
        let items = ids
            .iter()
            .map(|id| node::read_item(store, &account, &name, id));
        let items = items
            .filter_map(Result::transpose)
            .collect::<Result<_, _>>()?;
        Ok(Reply::Items(Some(name), items, summary))
    };
    let name = node.name.clone();
    let reply = cx.read_with(request.account.as_str(), read).await?;
    // The read may have seen what was published after the node was closed.
    readable(cx, request, Some(&name))?;
    request.answer(cx, reply);
    Ok(())
}

/// The page that is asked for, or else the latest items, cut to what fits in about `bytes`. The
/// summary tells that there are more.
fn select<'a>(
    stubs: &'a [&'a Stub],
    page: Option<paging::Request>,
    mut bytes: usize,
) -> Result<(&'a [&'a Stub], Option<Summary>), StanzaError> {
    let is_paged = page.is_some();
    let page = page.unwrap_or_else(paging::Request::last);
    let mut whole = page.select(stubs, |stub| &stub.id)?.0.to_vec();
    if page.is_backward() {
        whole.reverse();
    }
    let fits = |stub: &&&Stub| {
        bytes = bytes.saturating_sub(stub.bytes + stub.id.len() + 16);
        bytes > 0
    };
    let count = whole
        .iter()
        .take_while(fits)
        .count()
        .max(1)
        .min(whole.len());
    let (part, summary) = page.with_max(count).select(stubs, |stub| &stub.id)?;
    Ok((
        part,
        (is_paged || part.len() < stubs.len()).then_some(summary),
    ))
}
