use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use super::super::{archives, contacts, offline, pep, private, vcard};
use super::NS_PRIVACY;
use crate::BareAddress;
use crate::ext::mam::Archived;
use crate::ext::{self, roster};
use crate::server::storage::{REGISTERED, Store, decode};
use crate::server::{ArchiveFilter, Scan, Storage, StoreError};
use crate::xml::Element;

/// Gives an account's data as the parts that [`AccountImport::add`](super::AccountImport::add) takes:
/// the small ones, then each offline message, then each archived one. Reading blocks.
pub struct AccountExport {
    store: Store,
    account: BareAddress,
    ready: VecDeque<Element>,
    step: Step,
    left_out: Vec<String>,
}

/// What is read next, and after which key or id.
enum Step {
    Offline(String),
    Archive(Option<String>),
    Done,
}

impl AccountExport {
    /// Reads the small parts of `account`.
    pub fn new(storage: Arc<dyn Storage>, account: BareAddress) -> Result<Self, StoreError> {
        let mut export = Self {
            store: Store::for_reading(storage)?,
            account,
            ready: VecDeque::new(),
            step: Step::Offline(String::new()),
            left_out: Vec::new(),
        };
        export.ready = export.small_parts()?.into();
        export.left_out = export.other_kinds()?;
        Ok(export)
    }

    /// A description of each thing that is not among the parts. It is complete after the last.
    pub fn left_out(&self) -> &[String] {
        &self.left_out
    }

    fn small_parts(&self) -> Result<Vec<Element>, StoreError> {
        let (store, account) = (&self.store, &self.account);
        let (items, requests) = contacts::read_roster(store, account)?;
        let mut parts = vec![Element::new("query", roster::NS).with_children(items)];
        parts.extend(requests.into_iter().map(Element::from));
        parts.extend(store.element(account, vcard::KEY)?);
        parts.extend(store.element(account, archives::KEY)?);

        let stored = store
            .read(&Scan::prefix(account, private::PREFIX))?
            .iter()
            .map(decode)
            .collect::<Result<Vec<_>, _>>()?;
        parts.extend(
            (!stored.is_empty())
                .then(|| Element::new("query", ext::private::NS).with_children(stored)),
        );

        let blocked = store.read(&Scan::prefix(account, contacts::BLOCKED))?;
        let new = |name| Element::new(name, NS_PRIVACY);
        let rules = blocked.iter().zip(1..).map(|(record, order): (_, u32)| {
            let rule = new("item")
                .with_attr("type", "jid")
                .with_attr("value", &record.key()[contacts::BLOCKED.len()..]);
            rule.with_attr("action", "deny")
                .with_attr("order", order.to_string())
        });
        let lists = [new("default"), new("list").with_children(rules)]
            .map(|it| it.with_attr("name", "blocked"));
        parts.extend((!blocked.is_empty()).then(|| new("query").with_children(lists)));
        parts.extend(pep::moving::export(store, account)?);
        Ok(parts)
    }

    /// Reads one record of each kind, which is what its key has before any slash.
    fn other_kinds(&self) -> Result<Vec<String>, StoreError> {
        const EXPORTED: [&str; 8] = [
            REGISTERED, "archive", "blocked", "offline", "pep", "private", "roster", "vcard",
        ];
        let (mut scan, mut kinds) = (Scan::prefix(&self.account, "").with_limit(1), Vec::new());
        while let Some(record) = self.store.read(&scan)?.pop() {
            let kind = record.key().split_once('/').map(|it| it.0);
            scan = scan
                .with_after(&kind.map_or(record.key().into(), |it| format!("{it}/{}", char::MAX)))
                .with_after(record.key());
            kinds.extend(match kind.unwrap_or(record.key()) {
                kind if EXPORTED.contains(&kind) => None,
                "push" => Some("a user's push registrations".into()),
                "fast" => Some("a user's login tokens".into()),
                "last" => Some("when a user was last online".into()),
                kind => Some(format!("a user's records of the kind {kind:?}")),
            });
        }
        Ok(kinds)
    }

    fn read_on(&mut self) -> Result<(), StoreError> {
        match std::mem::replace(&mut self.step, Step::Done) {
            Step::Offline(after) => {
                let scan = Scan::prefix(&self.account, offline::MESSAGES)
                    .with_after(&after)
                    .with_limit(PAGE);
                let records = self.store.read(&scan)?;
                self.step = records
                    .last()
                    .map_or(Step::Archive(None), |it| Step::Offline(it.key().into()));
                records.iter().for_each(|it| self.push(decode(it).ok()));
            }
            Step::Archive(after) => {
                let filter = ArchiveFilter {
                    after: Vec::from_iter(after),
                    ..ArchiveFilter::new(&self.account)
                };
                let entries = self
                    .store
                    .archive()
                    .map_or(Ok(Vec::new()), |it| it.page(&filter, false, PAGE))?;
                self.step = entries
                    .last()
                    .map_or(Step::Done, |it| Step::Archive(Some(it.id.clone())));
                for entry in entries {
                    let message = archives::query::message_in(&entry);
                    self.push(
                        message.map(|it| Archived::new(entry.id, entry.time, Some(it)).into()),
                    );
                }
            }
            Step::Done => {}
        }
        Ok(())
    }

    fn push(&mut self, message: Option<Element>) {
        match message {
            Some(message) => self.ready.push_back(message),
            None => self.left_out.push("a message that is damaged".into()),
        }
    }
}

impl Iterator for AccountExport {
    type Item = Result<Element, StoreError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() && !matches!(self.step, Step::Done) {
            if let Err(error) = self.read_on() {
                return Some(Err(error));
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

impl fmt::Debug for AccountExport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AccountExport").field(&self.account).finish()
    }
}

const PAGE: usize = 64;
