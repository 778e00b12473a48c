//! Roster gets, sets and pushes (RFC 6121 section 2).

mod contacts;
mod stored;

pub(crate) use contacts::Contacts;
pub(super) use stored::{Edit, Roster, State};
pub(crate) use stored::{item_records, read_roster, request_key};

use super::{Device, News, push_to, sessions_where, subscription};
use crate::BareAddress;
use crate::ext::roster::{Entry, Item, NS, NS_PRE_APPROVAL, NS_VERSIONING, Query};
use crate::server::modules::Handled;
use crate::server::storage::Store;
use crate::server::{Context, Declaration, Loader, Module, Request, StoreError};
use crate::stanza::{Condition, StanzaError};
use crate::xml::{Element, ElementRef};

pub(crate) struct Rosters;

impl Module for Rosters {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS).advertise(NS);
        declaration
            .offer(Element::new("ver", NS_VERSIONING))
            .offer(Element::new("sub", NS_PRE_APPROVAL));
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        *loader.state() = Roster::load(loader.store, loader.account)?;
        Ok(())
    }

    /// Ends its subscriptions, so that a later user of its name inherits none.
    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        let ties = match cx.account_state(account.as_str()).map(Roster::ties) {
            Some(ties) => ties,
            None => {
                let owner = account.clone();
                let read = move |store: &Store| Roster::load(store, &owner);
                cx.read_with(account.as_str(), read)
                    .await
                    .unwrap_or_default()
                    .ties()
            }
        };
        subscription::cut(cx, account, ties);
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request.require_own()?;
        let query: Query = request.iq.require()?;
        match request.is_set() {
            true => set(cx, request, &query).await,
            false => get(cx, request, query.version()),
        }
    }
}

/// What the sessions that have fetched the roster are to be told, if anything.
#[derive(Default)]
#[must_use]
pub(super) struct Push(Option<(BareAddress, Element)>);

impl Push {
    pub(super) fn send(self, cx: &mut Context) {
        if let Some((account, query)) = self.0 {
            push(cx, &account, &query);
        }
    }
}

/// Announces a change to the roster.
pub(super) fn push(cx: &mut Context, account: &BareAddress, query: &Element) {
    let followers = sessions_where(cx, account, |it| it.follows_roster);
    push_to(cx, &followers, query);
    cx.announce(&News::RosterChanged(account.clone()));
}

/// The error for an attempt to part from a member of a managed group.
pub(super) fn managed() -> StanzaError {
    StanzaError::new(Condition::NotAllowed).with_text("the server manages this contact")
}

fn get(cx: &mut Context, request: &Request, known: Option<&str>) -> Handled {
    let session = cx.session_at(&request.from);
    Device::at_mut(cx, &request.from)
        .into_iter()
        .for_each(|it| it.follows_roster = true);
    let contacts = Contacts::of(cx, &request.account);
    if let Some((session, pushes)) = session.zip(known.and_then(|it| contacts.pushes_since(it))) {
        request.done(cx);
        for push in pushes {
            push_to(cx, &[(session, request.from.clone())], &push);
        }
        return Ok(());
    }

    let query = Query::new().with_version(contacts.latest_version());
    let query = query.with_entries(contacts.items());
    request.answer(cx, query);
    Ok(())
}

async fn set(cx: &mut Context, request: &Request, query: &Query) -> Handled {
    let account = request.account.clone();
    let contacts = Contacts::of(cx, &request.account);
    let roster = contacts.roster;
    let (contact, item) = match query.entries() {
        [Entry::Item(wish)] if *wish.address() == account => {
            return Err(Condition::NotAllowed.into());
        }
        [Entry::Item(wish)] => {
            let sent = request.iq.payload().and_then(|it| it.child("item", NS));
            check(sent.ok_or(Condition::BadRequest)?, wish)?;
            (wish.address(), Some(edited(contacts, wish)))
        }
        [Entry::Removal(contact)] if Contacts::is_managed(cx, &account, contact) => {
            return Err(managed());
        }
        [Entry::Removal(contact)] => {
            roster
                .item(contact.as_str())
                .ok_or(Condition::ItemNotFound)?;
            (contact, None)
        }
        [Entry::Invalid(item)] if item.attr("jid").is_some() => {
            return Err(Condition::JidMalformed.into());
        }
        _ => return Err(Condition::BadRequest.into()),
    };
    let ties = Vec::from_iter(
        item.is_none()
            .then(|| (contact.clone(), roster.state(contact))),
    );
    let edit = Edit {
        account,
        contact: contact.clone(),
        request: roster.request(contact).filter(|_| item.is_some()).cloned(),
        item,
        always_pushes: true,
    };
    edit.save(cx).await?.send(cx);
    request.done(cx);
    subscription::cut(cx, &request.account, ties);
    Ok(())
}

/// Checks `sent`, of which `read` has lost the empty and repeated groups.
fn check(sent: ElementRef<'_>, read: &Item) -> Result<(), Condition> {
    let groups = sent.children_named("group", NS);
    let texts = || read.groups().iter().map(String::as_str).chain(read.name());
    if groups.clone().any(|group| group.text().is_empty())
        || read.groups().len() > MAX_GROUPS
        || texts().any(|text| text.len() > MAX_TEXT_BYTES)
        || texts().map(str::len).sum::<usize>() > MAX_ITEM_BYTES
    {
        return Err(Condition::NotAcceptable);
    }
    match groups.count() == read.groups().len() {
        true => Ok(()),
        false => Err(Condition::BadRequest),
    }
}

/// Only the name and the groups are the client's to set. Managed groups are not stored, so that
/// the contact leaves them with the role.
fn edited(contacts: Contacts<'_>, wish: &Item) -> Item {
    let contact = wish.address();
    let is_managed =
        |name: &str| (contacts.shared_with(contact.as_str())).any(|it| it.name() == name);
    let old = contacts.roster.item(contact.as_str()).cloned();
    old.unwrap_or_else(|| Item::new(contact))
        .with_name(wish.name().unwrap_or_default())
        .with_groups(wish.groups().iter().filter(|name| !is_managed(name)))
}

const MAX_GROUPS: usize = 32;
const MAX_TEXT_BYTES: usize = 1023;
const MAX_ITEM_BYTES: usize = 2048;
