use std::collections::BTreeSet;
use std::time::SystemTime;
use std::{fmt, mem};

use super::super::{archives, contacts, offline, pep, private, vcard};
use super::{NS_PRIVACY, card};
use crate::ext::mam::{Archived, Preferences};
use crate::ext::{self, blocking, mam, pubsub, roster, vcard4};
use crate::server::storage::{Store, encode};
use crate::server::{ArchiveChange, Change, Scan, Storage, StoreError};
use crate::stanza::{self, Payload as _, PresenceKind};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress, Message, Presence, Rng};

/// Turns a user's part of an XEP-0227 file into records. `tercet-store` reads whole files with it.
///
/// It writes nothing itself, so that all of a file can go into one transaction. No quota applies,
/// and no server may be using the storage.
pub struct AccountImport {
    account: BareAddress,
    date: SystemTime,
    epoch: u64,
    contacts: BTreeSet<Address>,
    offline_messages: u64,
    has_vcard: bool,
    vcard4: Option<vcard4::VCard>,
    nodes: pep::moving::NewNodes,
    next: Imported,
}

/// What an [`AccountImport`] has made of a part.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Imported {
    /// For the storage.
    pub changes: Vec<Change>,
    /// For its archive.
    pub archived: Vec<ArchiveChange>,
    /// A description of each thing that is not carried over.
    pub left_out: Vec<String>,
}

impl AccountImport {
    /// Begins with `account`, which must have no records. `date` stands in where a file has none.
    pub fn new(
        storage: &dyn Storage,
        account: BareAddress,
        date: SystemTime,
        rng: &mut Rng,
    ) -> Result<Self, StoreError> {
        if !storage
            .read(&Scan::prefix(&account, "").with_limit(1))?
            .is_empty()
        {
            return Err(StoreError::Exists);
        }
        let mut changes = Store::changes_to_latest_format(storage, rng.bytes())?;
        changes.push(Change::put(
            &account,
            crate::server::storage::REGISTERED,
            "",
        ));
        Ok(Self {
            account,
            date,
            epoch: rng.below(1 << 32) + 1,
            contacts: BTreeSet::new(),
            offline_messages: 0,
            has_vcard: false,
            vcard4: None,
            nodes: Default::default(),
            next: Imported {
                changes,
                ..Imported::default()
            },
        })
    }

    /// Takes a child of `<user/>`, other than credentials. Of `<offline-messages/>` and `<archive/>`
    /// it takes each child by itself, since those can be large.
    pub fn add(&mut self, part: &Element) -> Result<Imported, StoreError> {
        match (part.name(), part.ns()) {
            _ if !part.view().is_portable() => {
                self.leave_out("an element with a name that many XML parsers refuse")
            }
            ("query", roster::NS) => part.children().try_for_each(|it| self.add_contact(it))?,
            ("presence", stanza::NS) => self.add_request(part)?,
            ("message", stanza::NS) => self.add_offline(part)?,
            ("result", mam::NS) => self.add_archived(part)?,
            ("vCard", ext::vcard::NS) => {
                self.has_vcard = true;
                self.put(vcard::KEY, part)?
            }
            ("query", ext::private::NS) => part
                .children()
                .map(Element::from)
                .try_for_each(|it| self.put(private::key(&it), &it))?,
            ("query", NS_PRIVACY) => self.add_privacy_lists(part),
            ("blocklist", blocking::NS) => {
                part.children().for_each(|it| self.block(it.attr("jid")))
            }
            ("prefs", mam::NS) if Preferences::read(part.view()).is_ok() => {
                self.put(archives::KEY, part)?
            }
            ("pubsub", pubsub::NS | pubsub::NS_OWNER) => {
                for child in part.children() {
                    if child.name() == "items" && child.attr("node") == Some(vcard4::NODE) {
                        let item = child.children().last();
                        self.vcard4 = item.and_then(|it| {
                            vcard4::VCard::read(it.child("vcard", vcard4::NS)?).ok()
                        });
                    }
                    self.nodes
                        .add(&self.account, child, self.date, &mut self.next)?;
                }
            }
            (name, ns) => self.leave_out(format!("<{name} xmlns='{ns}'/>")),
        }
        Ok(mem::take(&mut self.next))
    }

    /// Gives the rest, after the last part.
    pub fn finish(mut self) -> Result<Imported, StoreError> {
        // Anyone can read the old kind.
        if let Some(new) = self
            .vcard4
            .take()
            .filter(|_| !self.has_vcard && self.nodes.is_open(vcard4::NODE))
        {
            self.put(vcard::KEY, card::from_vcard4(&new).element())?;
        }
        self.nodes.finish(&self.account, &mut self.next)?;
        Ok(self.next)
    }

    fn add_contact(&mut self, element: ElementRef<'_>) -> Result<(), StoreError> {
        match roster::Item::read(element)
            .ok()
            .filter(|_| roster::Item::matches(element))
        {
            Some(item) if *item.address() == self.account => {
                self.leave_out("a user as their own contact")
            }
            Some(item) => {
                self.contacts.insert(item.address().clone());
                let number = self.contacts.len() as u64;
                self.next.changes.extend(contacts::item_records(
                    &self.account,
                    &item,
                    self.epoch,
                    number,
                )?);
            }
            None => self.leave_out("a contact that cannot be read"),
        }
        Ok(())
    }

    fn add_request(&mut self, element: &Element) -> Result<(), StoreError> {
        let request = Presence::try_from(element.clone())
            .ok()
            .filter(|it| it.kind() == PresenceKind::Subscribe);
        match request.and_then(|it| Some((it.sender()?.to_bare(), it))) {
            Some((contact, request)) => {
                let request = request.with_sender(&contact).with_recipient(&self.account);
                self.put(contacts::request_key(&contact), request.element())?;
            }
            None => self.leave_out("a presence that is no subscription request"),
        }
        Ok(())
    }

    fn add_offline(&mut self, element: &Element) -> Result<(), StoreError> {
        match Message::try_from(element.clone()) {
            Ok(message) => {
                self.offline_messages += 1;
                let value = encode(message.element())?;
                self.next.changes.extend(offline::records(
                    &self.account,
                    self.offline_messages,
                    value,
                ));
            }
            Err(_) => self.leave_out("an offline message that cannot be read"),
        }
        Ok(())
    }

    fn add_archived(&mut self, element: &Element) -> Result<(), StoreError> {
        let entry = Archived::read(element.view()).ok();
        match entry
            .as_ref()
            .and_then(|it| Some((it.id(), it.stamp()?, it.message()?)))
        {
            Some((id, time, message)) => {
                // Some servers keep what the account sent without a sender.
                let from = message.sender().unwrap_or(&self.account).clone();
                let message = message.clone().with_sender(&from);
                let peer = archives::peer(&self.account, &message).unwrap_or(from);
                self.next.archived.push(archives::query::append(
                    &self.account,
                    id,
                    time,
                    peer,
                    &message,
                )?);
            }
            None => self.leave_out("an archived message that cannot be read, or has no date"),
        }
        Ok(())
    }

    /// A blocklist is the rules of the default list that deny one address everything (XEP-0191).
    fn add_privacy_lists(&mut self, query: &Element) {
        let default = query
            .child("default", NS_PRIVACY)
            .and_then(|it| it.attr("name"));
        for list in query.children_named("list", NS_PRIVACY) {
            for rule in list.children() {
                let is_whole = list.attr("name") == default && rule.children().next().is_none();
                match (rule.attr("type"), rule.attr("action")) {
                    (Some("jid"), Some("deny")) if is_whole => self.block(rule.attr("value")),
                    (None, Some("allow")) => {}
                    _ => self.leave_out("a rule of a privacy list, other than blocking an address"),
                }
            }
        }
    }

    fn block(&mut self, address: Option<&str>) {
        match Address::new(address.unwrap_or_default()) {
            Ok(address) => self.next.changes.push(Change::put(
                &self.account,
                format!("{}{address}", contacts::BLOCKED),
                "",
            )),
            Err(_) => self.leave_out("a blocked address that cannot be read"),
        }
    }

    fn put(&mut self, key: impl Into<String>, element: &Element) -> Result<(), StoreError> {
        self.next
            .changes
            .push(Change::put(&self.account, key, encode(element)?));
        Ok(())
    }

    fn leave_out(&mut self, what: impl Into<String>) {
        self.next.left_out.push(what.into());
    }
}

impl fmt::Debug for AccountImport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AccountImport").field(&self.account).finish()
    }
}
