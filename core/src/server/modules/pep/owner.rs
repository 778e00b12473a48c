//! Creating, configuring and deleting nodes.

use std::collections::BTreeSet;

use super::super::contacts::Contacts;
use super::node::{Node, Nodes};
use super::settings::{Settings, TELLS_DELETION};
use super::{existing, notify};
use crate::ext::forms::{Form, FormKind};
use crate::ext::pubsub::wire::{Notification, Reply};
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::stanza::Condition;

pub(super) async fn create(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    form: Option<Form>,
) -> Handled {
    let name = name.map_or_else(|| cx.rng().token(), str::to_owned);
    if Nodes::find(cx, &request.account, &name).is_some() {
        return Err(Condition::Conflict.into());
    }
    let settings = Settings::for_new_node(&request.account);
    let settings = form
        .iter()
        .try_fold(settings, |settings, form| settings.with(form))?;
    Node::new(request, &name, settings)?
        .save(cx, &request.account, None)
        .await?;
    request.answer(cx, Reply::Created(name));
    Ok(())
}

pub(super) async fn configure(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    form: Option<Form>,
) -> Handled {
    let mut node = existing(cx, request, name)?.clone();
    match form {
        None => {
            let form = node.settings.to_form(groups(cx, request));
            request.answer(cx, Reply::Config(Some(node.name), form));
        }
        Some(form) if form.kind() == FormKind::Cancel => {}
        Some(form) => {
            node.settings = node.settings.with(&form)?;
            node.save(cx, &request.account, None).await?;
        }
    }
    Ok(())
}

pub(super) fn default_config(cx: &mut Context, request: &Request) -> Handled {
    let form = Settings::for_new_node(&request.account).to_form(groups(cx, request));
    request.answer(cx, Reply::DefaultConfig(form));
    Ok(())
}

pub(super) async fn delete(
    cx: &mut Context,
    request: &Request,
    name: Option<&str>,
    redirect: Option<String>,
) -> Handled {
    let node = existing(cx, request, name)?.clone();
    node.delete(cx, &request.account).await?;
    request.done(cx);
    if node.settings.is_on(&TELLS_DELETION) {
        let news = Notification::Deleted(node.name.clone(), redirect);
        notify::all(cx, &request.account, &node, news);
    }
    Ok(())
}

/// The groups of the owner's roster.
fn groups(cx: &Context, request: &Request) -> BTreeSet<String> {
    let items = Contacts::of(cx, &request.account).items();
    items.flat_map(|item| item.groups().to_vec()).collect()
}
