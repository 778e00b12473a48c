//! An account's nodes as XEP-0227 has them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use super::super::Imported;
use super::node::{Node, Nodes, Stub, check_name, encode_item, item_record, read_item};
use crate::ext::forms::{Field, Form, FormKind};
use crate::ext::pubsub::{Access, Affiliation, Item, NS, NS_OWNER};
use crate::server::StoreError;
use crate::server::storage::Store;
use crate::stanza::{Payload as _, Read as _};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress};

/// The nodes of an account that is being imported. Their settings may come after their items.
#[derive(Default)]
pub(in super::super) struct NewNodes {
    all: BTreeMap<String, Node>,
    configured: BTreeSet<String>,
}

impl NewNodes {
    /// Takes a child of either `<pubsub/>`.
    pub(in super::super) fn add(
        &mut self,
        account: &BareAddress,
        part: ElementRef<'_>,
        date: SystemTime,
        out: &mut Imported,
    ) -> Result<(), StoreError> {
        let Some(name) = part
            .attr("node")
            .filter(|it| !it.is_empty() && check_name(it).is_ok())
        else {
            out.left_out
                .push("a node whose name is missing or too long".into());
            return Ok(());
        };
        let node = self.all.entry(name.into()).or_default();
        node.name = name.into();
        for child in part.children() {
            let entity = child.optional::<Address>("jid").ok().flatten();
            match (part.name(), entity) {
                ("items", _) => add_item(node, account, child, date, out)?,
                ("configure", _) if let Ok(form) = Form::read(child) => {
                    configure(node, &form, out);
                    self.configured.insert(name.into());
                }
                ("affiliations", Some(entity)) if entity == *account => {}
                ("affiliations", Some(entity)) if let Ok(role) = child.required("affiliation") => {
                    match role {
                        Affiliation::None => {}
                        Affiliation::Member | Affiliation::Outcast => {
                            _ = node.roles.insert(entity.to_bare().into(), role)
                        }
                        _ => out
                            .left_out
                            .push("another owner or publisher of a user's node".into()),
                    }
                }
                ("subscriptions", Some(entity))
                    if child.attr("subscription") == Some("subscribed") =>
                {
                    node.subscribers.insert(entity);
                }
                (kind, _) => out.left_out.push(format!("a part of a node's <{kind}/>")),
            }
        }
        Ok(())
    }

    pub(in super::super) fn is_open(&self, name: &str) -> bool {
        self.configured.contains(name) && self.all[name].settings.access() == Access::Open
    }

    pub(in super::super) fn finish(
        self,
        account: &BareAddress,
        out: &mut Imported,
    ) -> Result<(), StoreError> {
        for (name, mut node) in self.all {
            // Nobody can tell whom it was meant for.
            if !self.configured.contains(&name) {
                set(&mut node, ACCESS, "whitelist");
            }
            // The other server's default may be higher, and the next item must not push these out.
            if node
                .settings
                .kept_items()
                .is_some_and(|most| most < node.items.len())
            {
                set(&mut node, "pubsub#persist_items", "true");
                set(&mut node, MAX_ITEMS, "max");
            }
            out.changes.extend(node.changes_from(None, account)?);
        }
        Ok(())
    }
}

fn add_item(
    node: &mut Node,
    account: &BareAddress,
    item: ElementRef<'_>,
    published: SystemTime,
    out: &mut Imported,
) -> Result<(), StoreError> {
    let Some(id) = item.attr("id").filter(|it| check_name(it).is_ok()) else {
        out.left_out
            .push("an item whose id is missing or too long".into());
        return Ok(());
    };
    let value = encode_item(&item.children().next().map(Item::new).unwrap_or_default())?;
    let order = node.items.last().map_or(0, |it| it.order + 1);
    node.items.retain(|it| it.id != id);
    node.items.push(Stub {
        id: id.into(),
        bytes: value.len(),
        published,
        order,
    });
    out.changes
        .push(item_record(account, &node.name, id, value));
    Ok(())
}

/// Field by field, so that one value that we lack does not cost the others.
fn configure(node: &mut Node, form: &Form, out: &mut Imported) {
    for field in form.fields() {
        match (
            node.settings
                .with(&Form::new(FormKind::Submit).with_field(field.clone())),
            Field::var(field),
        ) {
            (Ok(settings), _) => node.settings = settings,
            (Err(_), Some(MAX_ITEMS)) => set(node, MAX_ITEMS, "max"),
            (Err(_), Some(ACCESS)) => {
                set(node, ACCESS, "whitelist");
                out.left_out
                    .push("a node's access model, which is now `whitelist`".into());
            }
            (Err(_), var) => out
                .left_out
                .push(format!("a node's value for {}", var.unwrap_or_default())),
        }
    }
}

fn set(node: &mut Node, var: &str, value: &str) {
    let form = Form::new(FormKind::Submit).with_value(var, value);
    node.settings = node.settings.with(&form).expect("the value is one of ours");
}

/// The two `<pubsub/>` of an account that has nodes.
pub(in super::super) fn export(
    store: &Store,
    account: &BareAddress,
) -> Result<Vec<Element>, StoreError> {
    let (mut owned, mut published) = (Element::new("pubsub", NS_OWNER), Element::new("pubsub", NS));
    for node in Nodes::load(store, account)?.into_values() {
        let part = |name| Element::new(name, NS_OWNER).with_attr("node", &node.name);
        let entry = |name, entity: &Address, value| {
            Element::new(name, NS_OWNER)
                .with_attr("jid", entity)
                .with_attr(name, value)
        };
        owned.push_child(
            part("configure").with_child(node.settings.to_form(BTreeSet::new()).to_submission()),
        );
        if !node.roles.is_empty() {
            owned.push_child(
                part("affiliations").with_children(
                    node.roles
                        .iter()
                        .map(|(it, role)| entry("affiliation", it, role.name())),
                ),
            );
        }
        if !node.subscribers.is_empty() {
            owned.push_child(
                part("subscriptions").with_children(
                    node.subscribers
                        .iter()
                        .map(|it| entry("subscription", it, "subscribed")),
                ),
            );
        }
        let mut items = Element::new("items", NS).with_attr("node", &node.name);
        for stub in &node.items {
            let item = read_item(store, account, &node.name, &stub.id)?;
            let payload = item.as_ref().and_then(Item::payload);
            items.push_child(
                Element::new("item", NS)
                    .with_attr("id", &stub.id)
                    .with_optional_child(payload),
            );
        }
        published.push_child(items);
    }
    Ok([owned, published]
        .into_iter()
        .filter(|it| it.children().next().is_some())
        .collect())
}

const ACCESS: &str = "pubsub#access_model";
const MAX_ITEMS: &str = "pubsub#max_items";
