//! Reading rows, changing them in memory, and writing the changes as one batch.
//!
//! A transaction that writes runs in a loop until its commit says yes, since another process may
//! have been quicker.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::Error;
use super::codec::Codec;
use super::coverage::Coverage;
use super::database::Link;
use super::extension::Turn;
use super::folded::Folded;
use super::keys::Keys;
use super::rows::{Header, Record, Summary, distinct};
use super::store::{Batch, Change, Query, Row, Written};
use crate::Rng;
use crate::dispatch::Session;
use crate::ext::groups;
use crate::stanza::Address;

pub(super) struct Transaction {
    pub(super) link: Link,
    pub(super) keys: Arc<Keys>,
    /// Valid once anything has been loaded.
    pub(super) header: Header,
    /// Known once anything has been loaded.
    revision: Option<u64>,
    pub(super) rows: BTreeMap<i64, Slot>,
    /// For each name, the rows above that have it or have had it.
    named: HashMap<i64, Vec<i64>>,
    /// The names whose rows are all above.
    loaded: HashSet<i64>,
    writing: Option<Writing>,
}

/// A row as it is stored, and as it will be.
#[derive(Default)]
pub(super) struct Slot {
    pub(super) old: Option<Record>,
    pub(super) new: Option<Record>,
}

pub(super) struct Writing {
    pub(super) rng: Rng,
    pub(super) conflicts: usize,
    pub(super) _turn: Turn,
}

impl Transaction {
    pub(super) async fn begin(mut link: Link, mut writing: Option<Writing>) -> Result<Self, Error> {
        let keys = link.keys().await?;
        let revision = keys.is_none().then_some(0);
        let salt = writing
            .as_mut()
            .filter(|_| keys.is_none())
            .map(|it| it.rng.bytes());
        let fresh = || {
            Arc::new(Keys::new(
                link.database.key.as_ref(),
                salt.unwrap_or_default(),
            ))
        };
        Ok(Self {
            keys: keys.unwrap_or_else(fresh),
            header: Header {
                account: link.account.as_str().into(),
                ..Header::default()
            },
            revision,
            rows: BTreeMap::new(),
            named: HashMap::new(),
            loaded: HashSet::new(),
            writing,
            link,
        })
    }

    /// Gives the stored rows, without this transaction's changes, and keeps none of them.
    pub(super) async fn query(&mut self, query: Query) -> Result<Vec<(i64, Record)>, Error> {
        let mut queries = vec![query];
        match self.revision {
            // Whatever is there by now has other keys.
            Some(0) => return Ok(Vec::new()),
            Some(_) => {}
            None => queries.push(Query::Ids(vec![0])),
        }
        let snapshot = self.link.read(queries).await?;
        if let Some(answer) = snapshot.answers.get(1) {
            self.set_header(&answer.first().ok_or(Error::Damaged)?.1)?;
            self.revision = Some(snapshot.revision);
        }
        let mut rows = Vec::with_capacity(snapshot.answers[0].len());
        for (id, value) in &snapshot.answers[0] {
            match self.decode(*id, value) {
                Ok(record) => rows.push((*id, record)),
                // One bad row must not keep every later message out.
                Err(Error::Damaged) if self.writing.is_some() => {
                    tracing::warn!(id, "a damaged row")
                }
                Err(error) => return Err(error),
            }
        }
        Ok(rows)
    }

    /// Keeps the rows, and gives their ids.
    pub(super) async fn load(&mut self, query: Query) -> Result<Vec<i64>, Error> {
        let mut ids = Vec::new();
        for (id, record) in self.query(query).await? {
            if !self.rows.contains_key(&id) {
                let old = self.writing.as_ref().map(|_| record.clone());
                self.rows.insert(id, Slot { old, new: None });
                self.put(id, Some(record));
            }
            ids.push(id);
        }
        Ok(ids)
    }

    pub(super) async fn load_names(&mut self, names: Vec<i64>) -> Result<(), Error> {
        let names = distinct(names.into_iter().filter(|it| self.loaded.insert(*it)));
        if !names.is_empty() || self.revision.is_none() {
            self.load(Query::Names(names)).await?;
        }
        Ok(())
    }

    pub(super) async fn load_summary(&mut self, conversation: &Address) -> Result<(), Error> {
        self.load_names(vec![self.keys.summary(conversation)]).await
    }

    /// The conversation of what is written to `address`. Of full addresses, only an occupant's is one.
    pub(super) async fn conversation_at(&mut self, address: &Address) -> Result<Address, Error> {
        if address.is_bare() {
            return Ok(address.clone());
        }
        let bare = Address::from(address.to_bare());
        self.load_names(vec![self.keys.summary(address), self.keys.summary(&bare)])
            .await?;
        let is_inside = |it: &mut Session| it.with(|cx| groups::own_address(cx, address)).is_some();
        let is_occupant = self.summary(address).is_some()
            || self.summary(&bare).is_some_and(Summary::is_room)
            || self.link.session.as_mut().is_some_and(is_inside);
        Ok(if is_occupant { address.clone() } else { bare })
    }

    /// Loads a shown entry, and the summary of its conversation.
    pub(super) async fn load_entry(&mut self, id: i64) -> Result<Folded, Error> {
        if !self.rows.contains_key(&id) {
            self.load(Query::Ids(vec![id])).await?;
        }
        let entry = self.entry(id).filter(|it| it.is_shown());
        let entry = entry.ok_or(Error::NotFound)?.clone();
        self.load_summary(&entry.conversation).await?;
        Ok(entry)
    }

    pub(super) fn record(&self, id: i64) -> Option<&Record> {
        self.rows.get(&id)?.new.as_ref()
    }

    pub(super) fn entry(&self, id: i64) -> Option<&Folded> {
        self.record(id)?.entry()
    }

    /// The loaded rows that may have `name`.
    pub(super) fn named(&self, name: i64) -> impl Iterator<Item = (i64, &Record)> {
        let ids = self.named.get(&name).into_iter().flatten();
        ids.filter_map(|&id| Some((id, self.record(id)?)))
    }

    pub(super) fn entries_named<'a>(
        &'a self,
        conversation: &'a Address,
        name: &'a str,
    ) -> impl Iterator<Item = (i64, &'a Folded)> {
        let rows = self.named(self.keys.name(conversation, name));
        (rows.filter_map(|(id, record)| Some((id, record.entry()?)))).filter(move |(_, it)| {
            it.conversation == *conversation && it.names().any(|it| it == name)
        })
    }

    pub(super) fn summary(&self, conversation: &Address) -> Option<&Summary> {
        self.record(self.summary_id(conversation)?)?.summary()
    }

    /// It has to be loaded. If there is none, this makes it.
    pub(super) fn summary_mut(&mut self, conversation: &Address) -> &mut Summary {
        let id = self.summary_id(conversation).unwrap_or_else(|| {
            let (id, summary) = (self.new_id(0), Summary::new(conversation.clone()));
            self.put(id, Some(Record::Summary(summary.into())));
            id
        });
        match self.rows.get_mut(&id).and_then(|it| it.new.as_mut()) {
            Some(Record::Summary(summary)) => summary,
            _ => unreachable!("the row was just found or made"),
        }
    }

    /// That of a room's archive, whose summary has to be loaded, or else of the account's.
    pub(super) fn coverage_mut(&mut self, room: Option<&Address>) -> &mut Coverage {
        let Some(room) = room else {
            return &mut self.header.coverage;
        };
        let summary = self.summary_mut(room);
        summary.set_room();
        &mut summary.coverage
    }

    pub(super) fn put(&mut self, id: i64, record: Option<Record>) {
        for name in record.iter().flat_map(|it| it.names(&self.keys)) {
            let ids = self.named.entry(name).or_default();
            if !ids.contains(&id) {
                ids.push(id);
            }
        }
        self.rows.entry(id).or_default().new = record;
    }

    pub(super) fn count(&mut self) -> i64 {
        self.header.counter += 1;
        self.header.counter
    }

    /// Ids follow the time, so that a search gives the newest first.
    pub(super) fn new_id(&mut self, micros: i64) -> i64 {
        (micros / 1_000_000) << 30 | (self.count() % ((1 << 30) - 1) + 1)
    }

    /// Says whether the changes are stored. Then it is good only for reading. If not, all is
    /// forgotten and has to be done again.
    pub(super) async fn commit(&mut self) -> Result<bool, Error> {
        self.recount().await?;
        let Some(batch) = self.batch() else {
            return Ok(true);
        };
        let written = self.link.write(batch).await?;
        if written == Written::Done {
            self.revision = self.revision.map(|it| it + 1);
            self.announce(self.changed_conversations()).await;
            return Ok(true);
        }
        let mut writing = self.writing.take();
        if let Some(writing) = &mut writing {
            writing.conflicts += 1;
            if writing.conflicts == MAX_CONFLICTS {
                return Err(Error::store("another process keeps writing to it"));
            }
        }
        *self = Self::begin(self.link.duplicate(), writing).await?;
        Ok(false)
    }

    fn changed_conversations(&self) -> BTreeSet<Address> {
        let address = |(_, slot): (_, &Slot)| match slot.new.as_ref().or(slot.old.as_ref())? {
            Record::Header(_) => None,
            Record::Summary(summary) => Some(summary.address.clone()),
            Record::Entry(entry) => Some(entry.conversation.clone()),
        };
        self.changed().filter_map(address).collect()
    }

    /// The rows that differ from what is stored.
    fn changed(&self) -> impl Iterator<Item = (i64, &Slot)> {
        let rows = self.rows.iter().map(|(id, slot)| (*id, slot));
        rows.filter(|(_, slot)| slot.old != slot.new)
    }

    fn batch(&mut self) -> Option<Batch> {
        let revision = self.revision?;
        let stored = self.rows.get(&0).and_then(|it| it.old.as_ref());
        let is_header_same = match stored {
            Some(Record::Header(stored)) => stored.coverage == self.header.coverage,
            _ => !self.header.coverage.is_started,
        };
        // A counter that has moved for nothing is not worth a write.
        if is_header_same && self.changed().next().is_none() {
            return None;
        }
        self.put(0, Some(Record::Header(self.header.clone().into())));
        let mut rng = self.writing.as_mut()?.rng.fork();
        let texts = |it: &Option<Record>| Some(it.as_ref()?.entry()?.text_count());
        let (mut changes, mut erases, mut bytes) = (Vec::new(), false, Vec::new());
        for (id, Slot { old, new }) in self.changed() {
            erases |= texts(old).unwrap_or(0) > texts(new).unwrap_or(0);
            let new = new.as_ref().map(|record| {
                bytes.clear();
                record.write(&mut bytes);
                Row {
                    index: record.index(id, &self.keys),
                    value: self.keys.seal(id, &bytes, &mut rng),
                }
            });
            let old = old.as_ref().map(|record| record.index(id, &self.keys));
            changes.push(Change { id, old, new });
        }
        Some(Batch {
            revision,
            changes,
            erases,
        })
    }

    fn summary_id(&self, conversation: &Address) -> Option<i64> {
        let is_it = |record: &Record| {
            record
                .summary()
                .is_some_and(|it| it.address == *conversation)
        };
        let mut rows = self.named(self.keys.summary(conversation));
        rows.find(|(_, record)| is_it(record)).map(|(id, _)| id)
    }

    fn set_header(&mut self, value: &[u8]) -> Result<(), Error> {
        let record = self.decode(0, value)?;
        let Record::Header(header) = &record else {
            return Err(Error::Damaged);
        };
        if header.account != self.header.account {
            return Err(Error::OtherAccount);
        }
        self.header = (**header).clone();
        let (old, new) = (Some(record.clone()), Some(record));
        self.rows.insert(0, Slot { old, new });
        Ok(())
    }

    fn decode(&self, id: i64, value: &[u8]) -> Result<Record, Error> {
        Record::read(&mut &self.keys.open(id, value)?[..]).ok_or(Error::Damaged)
    }
}

const MAX_CONFLICTS: usize = 64;
