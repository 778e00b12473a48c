//! The roster that a user has made, and how it is changed.
//!
//! The records are `roster/item/ADDRESS`, `roster/request/ADDRESS` and `roster/version`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::super::News;
use super::{Contacts, Push};
use crate::ext::roster::{Item, Subscription};
use crate::server::Context;
use crate::server::modules::over_quota;
use crate::server::storage::{Store, decode_as, encode};
use crate::server::{Change, Scan, StoreError};
use crate::stanza::{Condition, Payload, PayloadError, Read, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Presence};

#[derive(Default)]
pub(in super::super) struct Roster {
    /// Each with the number of its last change.
    pub(super) items: BTreeMap<Address, (Item, u64)>,
    /// The requests that wait for the user's answer. They are not items.
    requests: BTreeMap<Address, Presence>,
    pub(super) version: Version,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Version {
    /// Random, so that a client's copy of an earlier account's roster never passes for this one.
    pub(super) epoch: u64,
    pub(super) changes: u64,
    /// The last change that removed an item. What differs from before it cannot be told.
    pub(super) removal: u64,
}

/// What an account and a contact have agreed on, or asked for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in super::super) struct State {
    pub(in super::super) sees: bool,
    pub(in super::super) is_seen: bool,
    pub(in super::super) is_pending_out: bool,
    pub(in super::super) is_pending_in: bool,
    pub(in super::super) is_pre_approved: bool,
}

/// All that the roster is to hold about one contact.
pub(in super::super) struct Edit {
    pub(super) account: BareAddress,
    pub(super) contact: Address,
    pub(super) item: Option<Item>,
    pub(super) request: Option<Presence>,
    /// Whether an item that stays the same is pushed too.
    pub(super) always_pushes: bool,
}

impl Roster {
    /// That of an account that is not in memory is empty.
    pub(in super::super) fn of<'a>(cx: &'a Context, own: &Address) -> &'a Self {
        static EMPTY: LazyLock<Roster> = LazyLock::new(Roster::default);
        cx.account_state(own.bare_str()).unwrap_or(&EMPTY)
    }

    pub(in super::super) fn load(store: &Store, account: &BareAddress) -> Result<Self, StoreError> {
        let mut roster = Self::default();
        for record in store.read(&Scan::prefix(account, "roster/"))? {
            decode_as(&record, |element| roster.read(element))?;
        }
        Ok(roster)
    }

    fn read(&mut self, element: Element) -> Result<(), PayloadError> {
        match element.name() {
            "item" => {
                let item = Item::read(element.view())?;
                let entry = (item.clone(), element.required("change")?);
                self.items.insert(item.address().clone(), entry);
            }
            "version" => {
                self.version = Version {
                    epoch: element.required("epoch")?,
                    changes: element.required("changes")?,
                    removal: element.required("removal")?,
                };
            }
            _ => {
                let from = element.required("from")?;
                let request = element
                    .try_into()
                    .or(Err(PayloadError::new("no presence")))?;
                self.requests.insert(from, request);
            }
        }
        Ok(())
    }

    pub(super) fn item(&self, contact: &str) -> Option<&Item> {
        self.items.get(contact).map(|(item, _)| item)
    }

    pub(super) fn request(&self, contact: &Address) -> Option<&Presence> {
        self.requests.get(contact)
    }

    pub(in super::super) fn state(&self, contact: &Address) -> State {
        let item = self.item(contact.as_str());
        State {
            sees: item.is_some_and(|it| it.subscription().sees_contact()),
            is_seen: item.is_some_and(|it| it.subscription().is_seen_by_contact()),
            is_pending_out: item.is_some_and(Item::is_pending),
            is_pending_in: self.requests.contains_key(contact),
            is_pre_approved: item.is_some_and(Item::is_pre_approved),
        }
    }

    pub(in super::super) fn requests(&self) -> impl Iterator<Item = &Presence> {
        self.requests.values()
    }

    /// The contacts who have yet to answer our request.
    pub(in super::super) fn asked(&self) -> impl Iterator<Item = &Address> {
        let items = self.items.values().map(|(item, _)| item);
        items.filter(|item| item.is_pending()).map(Item::address)
    }

    /// The state of every contact, and of everyone who has asked.
    pub(in super::super) fn ties(&self) -> Vec<(Address, State)> {
        let strangers = (self.requests.keys()).filter(|it| !self.items.contains_key(*it));
        let all = self.items.keys().chain(strangers);
        all.map(|it| (it.clone(), self.state(it))).collect()
    }
}

impl Edit {
    /// Moves to `state`. `request` is given if that has a new one.
    pub(in super::super) fn of_state(
        cx: &Context,
        account: &BareAddress,
        contact: &Address,
        state: State,
        request: Option<Presence>,
    ) -> Self {
        let roster = Roster::of(cx, account);
        let needs_item =
            state.sees || state.is_seen || state.is_pending_out || state.is_pre_approved;
        let item = roster.item(contact.as_str()).cloned();
        let item = item.or_else(|| needs_item.then(|| Item::new(contact)));
        let request = request.or_else(|| roster.request(contact).cloned());
        Self {
            account: account.clone(),
            contact: contact.clone(),
            item: item.map(|item| {
                item.with_subscription(Subscription::new(state.sees, state.is_seen))
                    .with_pending(state.is_pending_out)
                    .with_pre_approved(state.is_pre_approved)
            }),
            request: request.filter(|_| state.is_pending_in),
            always_pushes: false,
        }
    }

    /// The writes, and the new version if the item changes.
    fn plan(&self, cx: &mut Context) -> Result<(Vec<Change>, Option<Version>), StanzaError> {
        let Self {
            account, contact, ..
        } = self;
        let epoch = cx.rng().below(1 << 32) + 1;
        let roster = Roster::of(cx, account);
        let mut changes = Vec::new();
        let request = self.request.as_ref().map(Presence::element);
        if request.is_some() != roster.requests.contains_key(contact) {
            if request.is_some_and(|request| request.heap_size() > MAX_REQUEST_BYTES) {
                return Err(
                    StanzaError::new(Condition::PolicyViolation).with_text("it is too large")
                );
            }
            if request.is_some() && roster.requests.len() >= MAX_REQUESTS {
                return Err(Condition::ResourceConstraint.into());
            }
            changes.push(put_or_delete(account, request_key(contact), request)?);
        }
        let old = roster.item(contact.as_str());
        if self.item.as_ref() == old && !self.always_pushes {
            return Ok((changes, None));
        }
        if old.is_none() && roster.items.len() >= cx.quotas(account).contacts {
            return Err(over_quota("the roster"));
        }
        let version = roster.version.next(epoch, self.item.is_none());
        changes.extend(version.records(account, contact, self.item.as_ref())?);
        Ok((changes, Some(version)))
    }

    /// Stores this, and then makes it in memory. Call it while the account is ready.
    pub(in super::super) async fn save(self, cx: &mut Context) -> Result<Push, StanzaError> {
        let (changes, version) = self.plan(cx)?;
        if changes.is_empty() {
            return Ok(Push::default());
        }
        cx.commit(&self.account, changes).await?;
        Ok(Push(self.apply(cx, version)))
    }

    fn apply(self, cx: &mut Context, version: Option<Version>) -> Option<(BareAddress, Element)> {
        let roster = cx.account_state_mut::<Roster>(self.account.as_str())?;
        match self.request {
            Some(request) => roster.requests.insert(self.contact.clone(), request),
            None => roster.requests.remove(&self.contact),
        };
        let version = version?;
        roster.version = version;
        match self.item {
            Some(item) => (roster.items).insert(self.contact.clone(), (item, version.changes)),
            None => roster.items.remove(&self.contact),
        };
        if !Contacts::is_tied(cx, &self.account, &self.contact) {
            cx.announce(&News::Parted(self.account.clone(), self.contact.clone()));
        }
        let contacts = Contacts::of(cx, &self.account);
        let query = contacts.push(&self.contact, contacts.version(version.changes));
        Some((self.account, query))
    }
}

impl Version {
    fn next(self, first_epoch: u64, is_removal: bool) -> Self {
        let changes = self.changes + 1;
        Self {
            epoch: if self.changes == 0 {
                first_epoch
            } else {
                self.epoch
            },
            changes,
            removal: if is_removal { changes } else { self.removal },
        }
    }

    /// The writes of the change that leads to this version.
    fn records(
        self,
        account: &BareAddress,
        contact: &Address,
        item: Option<&Item>,
    ) -> Result<[Change; 2], StoreError> {
        let item =
            item.map(|item| Element::from(item).with_attr("change", self.changes.to_string()));
        Ok([
            put_or_delete(account, format!("roster/item/{contact}"), item.as_ref())?,
            Change::put(account, "roster/version", encode(&self.write())?),
        ])
    }

    fn write(self) -> Element {
        Element::new("version", "")
            .with_attr("epoch", self.epoch.to_string())
            .with_attr("changes", self.changes.to_string())
            .with_attr("removal", self.removal.to_string())
    }
}

/// The writes that make `item` the change with this number, in a roster that is being imported.
pub(crate) fn item_records(
    account: &BareAddress,
    item: &Item,
    epoch: u64,
    changes: u64,
) -> Result<[Change; 2], StoreError> {
    Version {
        epoch,
        changes,
        removal: 0,
    }
    .records(account, item.address(), Some(item))
}

/// The items and the requests. This blocks.
pub(crate) fn read_roster(
    store: &Store,
    account: &BareAddress,
) -> Result<(Vec<Item>, Vec<Presence>), StoreError> {
    let Roster {
        items, requests, ..
    } = Roster::load(store, account)?;
    Ok((
        items.into_values().map(|it| it.0).collect(),
        requests.into_values().collect(),
    ))
}

pub(crate) fn request_key(contact: &Address) -> String {
    format!("roster/request/{contact}")
}

fn put_or_delete(
    account: &BareAddress,
    key: String,
    value: Option<&Element>,
) -> Result<Change, StoreError> {
    Ok(match value {
        Some(value) => Change::put(account, key, encode(value)?),
        None => Change::delete(account, key),
    })
}

/// Requests come from strangers, and are kept in memory.
const MAX_REQUESTS: usize = 500;
const MAX_REQUEST_BYTES: usize = 16 << 10;
