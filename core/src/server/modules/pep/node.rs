//! A node in memory and in the storage.
//!
//! `pep/node/NAME` holds its settings and members. An item is in `pep/item/LENGTH:NAME/ID`, and its
//! size and date are in `pep/index/LENGTH:NAME/ID`. Format 1 kept those in the node's record, from
//! which they move when the node next changes.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::time::SystemTime;

use super::super::contacts::Contacts;
use super::super::over_quota;
use super::service::{Services, is_service};
use super::settings::Settings;
use crate::ext::date::Timestamp;
use crate::ext::forms::Form;
use crate::ext::pubsub::{Access, Affiliation, Cause, Item};
use crate::server::modules::Handled;
use crate::server::storage::{INDEX, Store, decode_as, encode};
use crate::server::{Change, Scan, StoreError};
use crate::server::{Context, Request};
use crate::stanza::{Condition, Payload, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress};

/// The nodes of an account or of a service, by name.
#[derive(Default)]
pub(super) struct Nodes(BTreeMap<String, Node>);

#[derive(Clone, Default)]
pub(super) struct Node {
    pub(super) name: String,
    pub(super) settings: Settings,
    /// Oldest first.
    pub(super) items: Vec<Stub>,
    /// Those who have subscribed by asking, rather than by their presence.
    pub(super) subscribers: BTreeSet<Address>,
    /// Members and outcasts; at a service, owners and publishers too.
    pub(super) roles: BTreeMap<Address, Affiliation>,
    /// At a service, whose quota it takes, whoever they make its owners.
    pub(super) creator: Option<Address>,
    /// Whether its record still lists the items.
    is_format_1: bool,
}

/// An item without its payload.
#[derive(Clone, PartialEq)]
pub(super) struct Stub {
    pub(super) id: String,
    pub(super) bytes: usize,
    pub(super) published: SystemTime,
    /// Higher for each later item.
    pub(super) order: u64,
}

impl Nodes {
    pub(super) fn load(store: &Store, account: &BareAddress) -> Result<Self, StoreError> {
        let mut nodes = BTreeMap::new();
        for record in store.read(&Scan::prefix(account, NODES))? {
            let node = decode_as(&record, Node::read)?;
            nodes.insert(node.name.clone(), node);
        }
        let has_index = nodes.values().any(|node| !node.is_format_1);
        let index = has_index
            .then(|| store.read(&Scan::prefix(account, INDEX)))
            .transpose()?;
        for record in index.into_iter().flatten() {
            let entry = decode_as(&record, |it| -> Result<(String, _), PayloadError> {
                Ok((
                    it.required("node")?,
                    Stub::read(it.view(), it.required("order")?)?,
                ))
            })?;
            nodes
                .get_mut(&entry.0)
                .ok_or_else(|| record.damaged())?
                .items
                .push(entry.1);
        }
        nodes
            .values_mut()
            .for_each(|node| node.items.sort_by_key(|it| it.order));
        Ok(Self(nodes))
    }

    pub(super) fn into_values(self) -> impl Iterator<Item = Node> {
        self.0.into_values()
    }

    pub(super) fn of<'a>(
        cx: &'a Context,
        account: &Address,
    ) -> impl Iterator<Item = &'a Node> + use<'a> {
        Self::get(cx, account)
            .into_iter()
            .flat_map(|nodes| nodes.0.values())
    }

    pub(super) fn find<'a>(cx: &'a Context, account: &Address, name: &str) -> Option<&'a Node> {
        Self::get(cx, account)?.0.get(name)
    }

    pub(super) fn get<'a>(cx: &'a Context, account: &Address) -> Option<&'a Self> {
        match is_service(account) {
            true => cx.state::<Services>()?.0.get(account.as_str()),
            false => cx.account_state(account.as_str()),
        }
    }

    fn change(
        cx: &mut Context,
        account: &Address,
        change: impl FnOnce(&mut BTreeMap<String, Node>),
    ) {
        let nodes = match is_service(account) {
            true => cx.state_mut::<Services>().0.get_mut(account.as_str()),
            false => cx.account_state_mut(account.as_str()),
        };
        if let Some(Self(nodes)) = nodes {
            change(nodes);
        }
    }
}

impl Node {
    /// At a service, whoever asks for it owns it.
    pub(super) fn new(
        request: &Request,
        name: &str,
        settings: Settings,
    ) -> Result<Self, StanzaError> {
        check_name(name)?;
        let creator = is_service(&request.account).then(|| Address::from(request.from.to_bare()));
        Ok(Self {
            name: name.to_owned(),
            settings,
            roles: creator
                .iter()
                .map(|it| (it.clone(), Affiliation::Owner))
                .collect(),
            creator,
            ..Self::default()
        })
    }

    pub(super) fn owners(&self) -> impl Iterator<Item = &Address> {
        self.roles
            .iter()
            .filter(|it| *it.1 == Affiliation::Owner)
            .map(|it| it.0)
    }

    /// Checks that `entity` may read this node of `account`.
    pub(super) fn admit(&self, cx: &Context, account: &Address, entity: &Address) -> Handled {
        let is_in_group = || {
            let item = Contacts::of(cx, account).item(&entity.to_bare());
            item.is_some_and(|it| {
                it.groups()
                    .iter()
                    .any(|it| self.settings.groups().contains(it))
            })
        };
        let cause = match (self.roles.get(entity.bare_str()), self.settings.access()) {
            _ if entity.bare_str() == account.as_str() => return Ok(()),
            (Some(Affiliation::Outcast), _) => return Err(Condition::Forbidden.into()),
            (Some(_), _) | (_, Access::Open) => return Ok(()),
            (_, Access::Presence) if Contacts::lets_see(cx, account, entity) => return Ok(()),
            (_, Access::Presence) => Cause::PresenceSubscriptionRequired,
            (_, Access::Roster) if is_in_group() => return Ok(()),
            (_, Access::Roster) => Cause::NotInRosterGroup,
            _ => Cause::ClosedNode,
        };
        Err(cause.into())
    }

    /// Stores this node, with the `payload` of its last item if that is new, and without the items
    /// that it no longer keeps.
    pub(super) async fn save(
        &mut self,
        cx: &mut Context,
        account: &BareAddress,
        payload: Option<Vec<u8>>,
    ) -> Handled {
        let kept = self.settings.kept_items().unwrap_or(usize::MAX);
        self.items.drain(..self.items.len().saturating_sub(kept));
        self.cancel_outsiders(cx, account);
        let old = Nodes::find(cx, account, &self.name);
        self.check_quotas(cx, account, old)?;

        let mut changes = self.changes_from(old, account)?;
        let new = self.items.last().zip(payload);
        changes.extend(new.map(|(it, value)| item_record(account, &self.name, &it.id, value)));
        cx.commit(account, changes).await?;
        Nodes::change(cx, account, |nodes| {
            _ = nodes.insert(self.name.clone(), self.clone())
        });
        Ok(())
    }

    pub(super) async fn delete(&self, cx: &mut Context, account: &BareAddress) -> Handled {
        let under = |kind| Change::Delete(Scan::prefix(account, key(kind, &self.name, "")));
        let changes = vec![
            Change::delete(account, node_key(&self.name)),
            under(ITEMS),
            under(INDEX),
        ];
        cx.commit(account, changes).await?;
        Nodes::change(cx, account, |nodes| _ = nodes.remove(&self.name));
        Ok(())
    }

    /// Cancels the subscriptions of those who may no longer read. Returns whether there were any.
    fn cancel_outsiders(&mut self, cx: &Context, account: &Address) -> bool {
        let mut subscribers = std::mem::take(&mut self.subscribers);
        let before = subscribers.len();
        subscribers.retain(|it| self.admit(cx, account, it).is_ok());
        self.subscribers = subscribers;
        self.subscribers.len() < before
    }

    fn check_quotas(&self, cx: &Context, account: &Address, old: Option<&Self>) -> Handled {
        let quotas = cx.quotas(self.payer().unwrap_or(account));
        // At a service, each user has the room that an account has.
        let shares_quota = |it: &&Node| it.payer() == self.payer();
        let (count, all) = (
            Nodes::of(cx, account).filter(shares_quota).count(),
            Nodes::of(cx, account).count(),
        );
        if old.is_none() && (all >= MAX_NODES || count >= quotas.pep_nodes) {
            return Err(Cause::MaxNodesExceeded.into());
        }
        let growth = self.bytes().saturating_sub(old.map_or(0, Self::bytes));
        let used: usize = Nodes::of(cx, account)
            .filter(shares_quota)
            .map(Self::bytes)
            .sum();
        match growth > 0 && used + growth > quotas.pep_bytes {
            true => Err(over_quota("the account's storage")),
            false => Ok(()),
        }
    }

    fn payer(&self) -> Option<&Address> {
        self.creator.as_ref().or_else(|| self.owners().next())
    }

    /// What counts against the quota. Subscribers do not, since strangers choose to be those.
    fn bytes(&self) -> usize {
        let items = self
            .items
            .iter()
            .map(|it| it.bytes + it.id.len() + self.name.len());
        let roles = self.roles.keys().map(|it| it.as_str().len());
        items.chain(roles).map(|bytes| bytes + 64).sum()
    }

    /// The writes that make this node of `old`, but for a new payload.
    pub(super) fn changes_from(
        &mut self,
        old: Option<&Self>,
        account: &BareAddress,
    ) -> Result<Vec<Change>, StoreError> {
        let mut changes = Vec::new();
        let ids: BTreeSet<_> = self.items.iter().map(|it| &it.id).collect();
        for gone in old
            .iter()
            .flat_map(|old| &old.items)
            .filter(|it| !ids.contains(&it.id))
        {
            changes.extend(
                [ITEMS, INDEX].map(|kind| Change::delete(account, key(kind, &self.name, &gone.id))),
            );
        }
        let old = old.filter(|old| !old.is_format_1);
        let indexed = old.and_then(|old| old.items.last()).map(|it| it.order);
        for stub in self.items.iter().filter(|it| Some(it.order) > indexed) {
            let entry = encode(&stub.write().with_attr("node", &self.name))?;
            changes.push(Change::put(
                account,
                key(INDEX, &self.name, &stub.id),
                entry,
            ));
        }
        let record = self.write();
        if old.is_none_or(|old| old.write() != record) {
            changes.push(Change::put(account, node_key(&self.name), encode(&record)?));
        }
        self.is_format_1 = false;
        Ok(changes)
    }

    fn write(&self) -> Element {
        let entity = |name, address| Element::new(name, "").with_attr("jid", address);
        let roles = self.roles.iter();
        Element::new("node", "")
            .with_attr("name", &self.name)
            .with_optional_attr("creator", self.creator.as_ref())
            .with_child(self.settings.to_submission())
            .with_children(self.subscribers.iter().map(|it| entity("subscriber", it)))
            .with_children(roles.map(|(it, role)| entity("role", it).with_attr("is", role.name())))
    }

    fn read(element: Element) -> Result<Self, Box<dyn Error>> {
        let form = Form::find(element.view())?.ok_or("no settings")?;
        let name: String = element.required("name")?;
        let mut node = Self {
            name,
            settings: Settings::default().with(&form)?,
            creator: element.optional("creator")?,
            ..Self::default()
        };
        for child in element.children() {
            match child.name() {
                "item" => {
                    node.is_format_1 = true;
                    node.items.push(Stub::read(child, node.items.len() as u64)?);
                }
                "subscriber" => _ = node.subscribers.insert(child.required("jid")?),
                "role" => {
                    _ = node
                        .roles
                        .insert(child.required("jid")?, child.required("is")?)
                }
                _ => {}
            }
        }
        Ok(node)
    }
}

impl Stub {
    fn write(&self) -> Element {
        Element::new("item", "")
            .with_attr("id", &self.id)
            .with_attr("bytes", self.bytes.to_string())
            .with_attr("published", Timestamp::from(self.published).to_string())
            .with_attr("order", self.order.to_string())
    }

    fn read(element: ElementRef<'_>, order: u64) -> Result<Self, PayloadError> {
        Ok(Self {
            id: element.required("id")?,
            bytes: element.required::<u32>("bytes")? as usize,
            published: element.required::<Timestamp>("published")?.into(),
            order,
        })
    }
}

/// The roster of `account` has changed, and with it who may read.
pub(super) fn recheck_subscribers(cx: &mut Context, account: &BareAddress) {
    if Nodes::of(cx, account).all(|node| node.subscribers.is_empty()) {
        return;
    }
    let account = account.clone();
    cx.spawn(async move |cx| {
        let _ = cx.enter(&account).await;
        let mut nodes: Vec<_> = Nodes::of(cx, &account).cloned().collect();
        nodes.retain_mut(|node| node.cancel_outsiders(cx, &account));
        let changes =
            |node: &mut Node| node.changes_from(Nodes::find(cx, &account, &node.name), &account);
        let Ok(changes) = nodes.iter_mut().map(changes).collect::<Result<Vec<_>, _>>() else {
            return;
        };
        // If this fails, they are still told nothing: each notification checks for itself.
        if cx.commit(&account, changes.concat()).await.is_ok() {
            Nodes::change(cx, &account, |all| {
                all.extend(nodes.into_iter().map(|it| (it.name.clone(), it)))
            });
        }
    });
}

pub(super) fn item_record(account: &BareAddress, node: &str, id: &str, value: Vec<u8>) -> Change {
    Change::put(account, key(ITEMS, node, id), value)
}

/// The value of an item's record.
pub(super) fn encode_item(item: &Item) -> Result<Vec<u8>, StoreError> {
    encode(&Element::new("item", "").with_optional_child(item.payload()))
}

/// `None` if the item has gone meanwhile.
pub(super) fn read_item(
    store: &Store,
    account: &BareAddress,
    node: &str,
    id: &str,
) -> Result<Option<Item>, StoreError> {
    let stored = store.element(account, &key(ITEMS, node, id))?;
    Ok(stored.map(|it| {
        it.children()
            .next()
            .map(Item::new)
            .unwrap_or_default()
            .with_id(id)
    }))
}

/// Checks the name of a node or the id of an item.
pub(super) fn check_name(name: &str) -> Handled {
    match name.len() <= MAX_NAME_BYTES {
        true => Ok(()),
        false => Err(StanzaError::new(Condition::NotAcceptable).with_text("the name is too long")),
    }
}

fn node_key(name: &str) -> String {
    format!("{NODES}{name}")
}

/// The length keeps one node's keys from beginning like another's.
fn key(kind: &str, node: &str, id: &str) -> String {
    format!("{kind}{}:{node}/{id}", node.len())
}

const ITEMS: &str = "pep/item/";
const NODES: &str = "pep/node/";
const MAX_NODES: usize = 10_000;
const MAX_NAME_BYTES: usize = 1023;
