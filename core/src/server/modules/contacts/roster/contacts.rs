//! The roster as its user sees it: their own items, and the members of their managed groups.

use std::sync::Arc;

use super::super::groups::{self, Group};
use super::Roster;
use crate::Address;
use crate::ext::roster::{Entry, Item, Query, Subscription};
use crate::server::Context;
use crate::xml::Element;

#[derive(Clone, Copy)]
pub(crate) struct Contacts<'a> {
    account: &'a str,
    pub(super) roster: &'a Roster,
    groups: &'a [Arc<Group>],
}

impl<'a> Contacts<'a> {
    /// `own` is any address of the account. Only one that is in memory has items of its own.
    pub(crate) fn of(cx: &'a Context, own: &'a Address) -> Self {
        Self {
            account: own.bare_str(),
            roster: Roster::of(cx, own),
            groups: groups::of(cx, own),
        }
    }

    /// As they would be with other managed groups.
    pub(in super::super) fn with_groups(self, groups: &'a [Arc<Group>]) -> Self {
        Self { groups, ..self }
    }

    /// The contacts whose subscription is `wanted`.
    pub(crate) fn list(
        cx: &Context,
        own: &Address,
        wanted: fn(Subscription) -> bool,
    ) -> Vec<Address> {
        Contacts::of(cx, own).addresses(wanted)
    }

    /// Whether `entity` is the account itself, or subscribed to its presence.
    pub(crate) fn lets_see(cx: &Context, own: &Address, entity: &Address) -> bool {
        let (contacts, entity) = (Contacts::of(cx, own), entity.bare_str());
        entity == own.bare_str()
            || contacts
                .roster
                .item(entity)
                .is_some_and(|it| it.subscription().is_seen_by_contact())
            || contacts.shared_with(entity).next().is_some()
    }

    /// Whether the user has a subscription of their own with `contact`, in either direction.
    pub(crate) fn is_tied(cx: &Context, own: &Address, contact: &Address) -> bool {
        let item = Roster::of(cx, own).item(contact.as_str());
        item.is_some_and(|item| item.subscription() != Subscription::None)
    }

    pub(crate) fn is_managed(cx: &Context, own: &Address, contact: &Address) -> bool {
        Contacts::of(cx, own)
            .shared_with(contact.as_str())
            .next()
            .is_some()
    }

    pub(crate) fn items(self) -> impl Iterator<Item = Item> {
        let all = self.addresses(|_| true).into_iter();
        all.filter_map(move |contact| self.item(&contact))
    }

    pub(crate) fn item(self, contact: &Address) -> Option<Item> {
        let own = self.roster.item(contact.as_str()).cloned();
        let mut shared = self.shared_with(contact.as_str()).peekable();
        let Some(first) = shared.peek() else {
            return own;
        };
        let own = own.unwrap_or_else(|| Item::new(contact));
        let name = own.name().or(first.name_of(contact)).unwrap_or_default();
        let groups = own.groups().iter().map(String::as_str);
        let item = Item::new(contact).with_name(name);
        let item = item.with_groups(groups.chain(shared.map(|group| group.name())));
        Some(item.with_subscription(Subscription::Both))
    }

    /// The managed groups that both the account and `contact` are in.
    pub(super) fn shared_with(self, contact: &str) -> impl Iterator<Item = &'a Group> {
        let groups = self.groups.iter().map(|group| &**group);
        groups.filter(move |group| contact != self.account && group.has(contact))
    }

    fn addresses(self, wanted: fn(Subscription) -> bool) -> Vec<Address> {
        let own = self.roster.items.values().map(|(item, _)| item);
        let own = own.filter(|item| wanted(item.subscription()));
        let mut all: Vec<_> = own.map(|item| item.address().clone()).collect();
        if !self.groups.is_empty() {
            let members = self.groups.iter().flat_map(|group| group.members());
            all.extend(members.filter(|it| it.as_str() != self.account).cloned());
            all.sort();
            all.dedup();
        }
        all
    }

    /// The version as of change number `changes`, with the managed groups as they are now.
    pub(super) fn version(self, changes: u64) -> String {
        let groups = self.groups.iter().fold(0, |all, it| all ^ it.stamp());
        format!("{:x}-{changes}-{groups:x}", self.roster.version.epoch)
    }

    pub(crate) fn latest_version(self) -> String {
        self.version(self.roster.version.changes)
    }

    /// The pushes that bring a client from version `known` to the latest, unless the whole roster
    /// is needed or would be about as short.
    pub(super) fn pushes_since(self, known: &str) -> Option<Vec<Element>> {
        let (version, items) = (self.roster.version, &self.roster.items);
        let seen: u64 = known.split('-').nth(1)?.parse().ok()?;
        if known != self.version(seen) || !(version.removal..=version.changes).contains(&seen) {
            return None;
        }
        let changed = items
            .iter()
            .map(|(contact, (_, change))| (*change, contact));
        let mut changed: Vec<_> = changed.filter(|(change, _)| *change > seen).collect();
        changed.sort();
        let is_worth_it = 2 * changed.len() <= items.len();
        let push = |(change, contact)| self.push(contact, self.version(change));
        is_worth_it.then(|| changed.into_iter().map(push).collect())
    }

    /// The payload of a push about `contact`.
    pub(crate) fn push(self, contact: &Address, version: String) -> Element {
        let entry = self.item(contact).map(Entry::Item);
        let entry = entry.unwrap_or_else(|| Entry::Removal(contact.clone()));
        let query = Query::new().with_version(version);
        query.with_entries([entry]).into()
    }
}
