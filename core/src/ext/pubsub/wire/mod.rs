//! The protocol's payloads, each both read and written.
//!
//! They are public only for our own fuzzer and corpus tests. No promise of stability covers them.

mod notification;
mod reply;
mod request;

pub use notification::Notification;
pub use reply::Reply;
pub use request::{Action, Request};

use super::{Affiliate, NS, NS_OWNER, Subscription};
use crate::ext::forms::Form;
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

fn is_pubsub(element: ElementRef<'_>) -> bool {
    element.is("pubsub", NS) || element.is("pubsub", NS_OWNER)
}

/// The child that says what a `<pubsub/>` is about. Companions may come before it.
fn verb(pubsub: ElementRef<'_>) -> Result<ElementRef<'_>, PayloadError> {
    let is_companion = |child: &ElementRef<'_>| {
        child.ns() == NS && matches!(child.name(), "configure" | "options" | "publish-options")
    };
    let children = || pubsub.children().filter(|child| child.ns() == pubsub.ns());
    let verb = children().find(|child| !is_companion(child));
    verb.or_else(|| children().next())
        .ok_or_else(|| PayloadError::new("<pubsub/> is empty"))
}

fn unknown(element: ElementRef<'_>) -> PayloadError {
    let (name, ns) = (element.name(), element.ns());
    PayloadError::new(format!("<{name}/> of {ns} has no meaning here"))
}

fn node(element: ElementRef<'_>) -> Option<String> {
    let node = element.attr("node").filter(|node| !node.is_empty());
    node.map(Into::into)
}

fn on_node(name: &str, ns: &str, node: Option<impl AsRef<str>>) -> Element {
    Element::new(name, ns).with_optional_attr("node", node)
}

/// The form in a companion such as `<publish-options/>`.
fn companion(pubsub: ElementRef<'_>, name: &str) -> Result<Option<Form>, PayloadError> {
    pubsub.child(name, NS).map_or(Ok(None), Form::find)
}

fn redirect(delete: ElementRef<'_>) -> Option<String> {
    let redirect = delete.child("redirect", delete.ns())?;
    redirect.attr("uri").map(Into::into)
}

fn write_delete(ns: &str, node: Option<&str>, redirect: Option<String>) -> Element {
    let redirect = redirect.map(|uri| Element::new("redirect", ns).with_attr("uri", uri));
    on_node("delete", ns, node).with_optional_child(redirect)
}

fn subscriptions(list: ElementRef<'_>) -> Result<Vec<Subscription>, PayloadError> {
    list.children_named("subscription", list.ns())
        .map(|entry| Subscription::read(entry, list.attr("node")))
        .collect()
}

fn write_subscriptions(ns: &str, node: Option<&str>, list: Vec<Subscription>) -> Element {
    let entries = list.into_iter().map(|entry| entry.write(ns, node));
    on_node("subscriptions", ns, node).with_children(entries)
}

fn affiliations(list: ElementRef<'_>) -> Result<Vec<Affiliate>, PayloadError> {
    list.children_named("affiliation", list.ns())
        .map(|entry| Affiliate::read(entry, list.attr("node")))
        .collect()
}

fn write_affiliations(ns: &str, node: Option<&str>, list: Vec<Affiliate>) -> Element {
    let entries = list.into_iter().map(|entry| entry.write(ns, node));
    on_node("affiliations", ns, node).with_children(entries)
}

fn ids(parent: ElementRef<'_>, name: &str) -> Vec<String> {
    parent
        .children_named(name, parent.ns())
        .filter_map(|child| child.attr("id").map(Into::into))
        .collect()
}

fn write_ids(name: &str, ns: &str, ids: Vec<String>) -> impl Iterator<Item = Element> {
    ids.into_iter()
        .map(move |id| Element::new(name, ns).with_attr("id", id))
}
