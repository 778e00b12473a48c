//! Personal eventing (XEP-0163) and private nodes (XEP-0223), on nodes with made-up names.

use std::time::Duration;

use tercet::Iq;
use tercet::ext::caps::{self, Advert};
use tercet::ext::disco::{Identity, Info};
use tercet::ext::pubsub::NS;
use tercet::xml::{Element, ElementRef};

use super::{demand_refusal, disco, form, missing, need_strangers};
use crate::commands::conform::checks::presence::{appear, shy};
use crate::commands::conform::checks::{Check, UNKNOWN, is_error, names, payload};
use crate::commands::conform::personal::MARK;
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::{Account, Subject};
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("caps-filter", filter),
    ("pep-publish", publish),
    ("pep-notify", notify),
    ("pep-default-access", default_access),
    ("pep-one-publisher", one_publisher),
    ("pep-delete", delete),
    ("private-node-store", private_store),
    ("private-node-access", private_access),
    ("private-node-options", private_options),
];

const OWNER: &str = "http://jabber.org/protocol/pubsub#owner";
const EVENT: &str = "http://jabber.org/protocol/pubsub#event";
pub(super) const OPTIONS: &str = "http://jabber.org/protocol/pubsub#publish-options";

type Settings<'a> = &'a [(&'a str, &'a str)];

pub(super) const OPEN: Settings = &[("pubsub#access_model", "open")];
pub(super) const PRIVATE: Settings = &[
    ("pubsub#persist_items", "true"),
    ("pubsub#access_model", "whitelist"),
];

pub(super) fn is_offered(subject: &mut Subject) -> Checked<bool> {
    Ok(disco::of_account(subject)?.is("pubsub", "pep"))
}

pub(super) fn need(subject: &mut Subject) -> Checked {
    if is_offered(subject)? {
        Ok(())
    } else {
        missing("personal eventing")
    }
}

pub(super) fn request(action: &str, node: &str, item: Option<Element>) -> Element {
    let action = Element::new(action, NS).with_attr("node", node);
    Element::new("pubsub", NS).with_child(action.with_optional_child(item))
}

pub(super) fn item(id: &str) -> Element {
    Element::new("item", NS).with_attr("id", id)
}

pub(super) fn publication(node: &str, item: Element, settings: Settings<'_>) -> Element {
    let options = Element::new("publish-options", NS).with_child(form(OPTIONS, settings));
    request("publish", node, Some(item))
        .with_optional_child((!settings.is_empty()).then_some(options))
}

fn deletion(node: &str) -> Element {
    Element::new("pubsub", OWNER).with_child(Element::new("delete", OWNER).with_attr("node", node))
}

pub(super) fn delete_later(subject: &mut Subject, account: &Account, node: &str) {
    (subject.undo).push(Undo::new(
        account,
        format!("the node {node}"),
        deletion(node),
    ));
}

/// The nodes of the stream's own account.
pub(super) fn nodes(stream: &mut Stream) -> Checked<Vec<String>> {
    let items = given(disco::ask_items(stream, &stream.bare()))?;
    Ok(items
        .iter()
        .filter_map(|it| it.attr("node"))
        .map(String::from)
        .collect())
}

pub(super) fn read(stream: &mut Stream, owner: &str, node: &str) -> Checked<Element> {
    stream.ask("get", Some(owner), request("items", node, None))
}

/// The items in a result or an event.
pub(super) fn items(stanza: &Element) -> impl Iterator<Item = ElementRef<'_>> {
    let lists = stanza.children().flat_map(|it| it.children());
    let lists = lists.filter(|it| it.name() == "items" && !is_error(stanza));
    lists
        .flat_map(|it| it.children())
        .filter(|it| it.name() == "item")
}

fn holds(stanza: &Element, id: &str) -> bool {
    items(stanza).any(|it| it.attr("id") == Some(id) && it.child("probe", UNKNOWN).is_some())
}

fn is_event(stanza: &Element, id: &str) -> bool {
    stanza.child("event", EVENT).is_some() && holds(stanza, id)
}

/// A node of the user's that does not exist yet.
struct Node {
    name: String,
    owner: String,
}

impl Node {
    fn new(subject: &mut Subject) -> Checked<Self> {
        need(subject)?;
        let (name, user) = (
            format!("urn:example:{}", subject.name()),
            subject.user.clone(),
        );
        delete_later(subject, &user, &name);
        Ok(Self {
            name,
            owner: user.address.to_string(),
        })
    }

    /// For a check that needs publish options.
    fn configurable(subject: &mut Subject) -> Checked<Self> {
        disco::need(subject, OPTIONS)?;
        Self::new(subject)
    }

    /// Gives the item's id and the reply.
    fn try_publish(
        &self,
        stream: &mut Stream,
        settings: Settings<'_>,
    ) -> Checked<(String, Element)> {
        let id = format!("{MARK}-{}", stream.rng.token());
        let request = publication(&self.name, item(&id).with_child(payload()), settings);
        Ok((id, stream.ask("set", Some(&self.owner), request)?))
    }

    fn publish(&self, stream: &mut Stream, settings: Settings<'_>) -> Checked<String> {
        let (id, reply) = self.try_publish(stream, settings)?;
        demand!(!is_error(&reply), "publishing was refused");
        Ok(id)
    }

    fn read(&self, stream: &mut Stream) -> Checked<Element> {
        read(stream, &self.owner, &self.name)
    }

    /// Lets anyone read it, which needs no publish options.
    fn open(&self, stream: &mut Stream) -> Checked {
        let settings = form("http://jabber.org/protocol/pubsub#node_config", OPEN);
        let configure = Element::new("configure", OWNER).with_attr("node", &self.name);
        let request = Element::new("pubsub", OWNER).with_child(configure.with_child(settings));
        given(self.publish(stream, &[]))?;
        given(stream.request("set", request)).map(drop)
    }
}

fn publish(subject: &mut Subject) -> Checked {
    let node = Node::new(subject)?;
    let [user, _] = subject.pair()?;
    for which in ["first", "second"] {
        let id = node.publish(user, &[])?;
        demand!(
            holds(&node.read(user)?, &id),
            "the {which} item is not in the node"
        );
    }
    Ok(())
}

fn notify(subject: &mut Subject) -> Checked {
    let node = Node::new(subject)?;
    let mut reader = subject.session(&subject.peer.clone())?;
    given(appear(&mut reader))?;
    let [user, _] = subject.pair()?;
    node.open(user)?;
    let subscribe = Element::new("subscribe", NS)
        .with_attr("node", &node.name)
        .with_attr("jid", &reader.address);
    reader.request_at(
        "set",
        Some(&node.owner),
        Element::new("pubsub", NS).with_child(subscribe),
    )?;
    let id = given(node.publish(user, &[]))?;
    let event = reader.expect("an event with the item", |it| is_event(it, &id))?;
    demand!(
        names(event.attr("from"), &node.owner),
        "the event is not from the account"
    );
    Ok(())
}

fn filter(subject: &mut Subject) -> Checked {
    let (wanted, unwanted) = (Node::new(subject)?, Node::new(subject)?);
    // The node's name is new, so no server knows this hash.
    let info = Info::new()
        .with_identity(Identity::new("client", "bot"))
        .with_features([disco::INFO, caps::NS, &format!("{}+notify", wanted.name)]);
    let advert = Advert::new(UNKNOWN, &info);
    // ejabberd has any one session of the account choose the recipients, from the presence that it
    // has seen. With one that has none, the result would be a matter of chance.
    given(appear(subject.pair()?[0]))?;
    let mut device = subject.session(&subject.user.clone())?;
    device.send(&shy().with_child(advert.clone()));
    let query = device.expect("a query for the device's features", |it| {
        it.attr("type") == Some("get") && it.child("query", disco::INFO).is_some()
    })?;
    if let Ok(query) = Iq::try_from(query) {
        let answer = query.result().element().clone();
        device.send(&answer.with_child(info.with_node(advert.disco_node())));
    }
    // Nothing says when the server has taken the answer in, except that events begin to come.
    for attempt in 0..MAX_ATTEMPTS {
        let id = given(wanted.publish(&mut device, &[]))?;
        if device.settle()?.iter().any(|it| is_event(it, &id)) {
            break;
        }
        std::thread::sleep(FIRST_PAUSE * (1 << attempt));
    }
    let other = given(unwanted.publish(&mut device, &[]))?;
    let id = given(wanted.publish(&mut device, &[]))?;
    device.expect("the event that was asked for", |it| is_event(it, &id))?;
    demand!(
        !device.settle()?.iter().any(|it| is_event(it, &other)),
        "an event came that was not asked for"
    );
    Ok(())
}

fn default_access(subject: &mut Subject) -> Checked {
    need_strangers(subject)?;
    let node = Node::new(subject)?;
    let [user, peer] = subject.pair()?;
    given(node.publish(user, &[]))?;
    demand_refusal(&node.read(peer)?, "a stranger's request for the items", &[])
}

fn one_publisher(subject: &mut Subject) -> Checked {
    let node = Node::new(subject)?;
    // A faulty server may make the node at the sender's account.
    delete_later(subject, &subject.peer.clone(), &node.name);
    let [user, peer] = subject.pair()?;
    node.open(user)?;
    let (id, reply) = node.try_publish(peer, &[])?;
    demand_refusal(&reply, "another account's item", &[])?;
    demand!(
        !holds(&node.read(user)?, &id),
        "the refused item is in the node"
    );
    Ok(())
}

fn delete(subject: &mut Subject) -> Checked {
    let node = Node::new(subject)?;
    let [user, _] = subject.pair()?;
    let id = given(node.publish(user, &[]))?;
    user.request("set", deletion(&node.name))?;
    demand!(!holds(&node.read(user)?, &id), "the item is still there");
    Ok(())
}

fn private_store(subject: &mut Subject) -> Checked {
    let node = Node::configurable(subject)?;
    let mut later = subject.session(&subject.user.clone())?;
    let id = node.publish(subject.pair()?[0], PRIVATE)?;
    demand!(
        holds(&node.read(&mut later)?, &id),
        "another session does not find the item"
    );
    Ok(())
}

fn private_access(subject: &mut Subject) -> Checked {
    let node = Node::configurable(subject)?;
    let [user, peer] = subject.pair()?;
    given(node.publish(user, PRIVATE))?;
    demand_refusal(
        &node.read(peer)?,
        "another account's request for the items",
        &[],
    )
}

fn private_options(subject: &mut Subject) -> Checked {
    let node = Node::configurable(subject)?;
    let [user, peer] = subject.pair()?;
    given(node.publish(user, OPEN))?;
    let (id, reply) = node.try_publish(user, PRIVATE)?;
    demand_refusal(&reply, "a private item for an open node", &["conflict"])?;
    demand!(
        !holds(&node.read(peer)?, &id),
        "the refused item can be read"
    );
    Ok(())
}

const MAX_ATTEMPTS: u32 = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
