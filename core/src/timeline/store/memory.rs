use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Bound::{Excluded, Included};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Batch, Change, Position, Query, Reply, Snapshot, Store, Written};

/// A [`Store`] that lasts as long as its clones, which share the rows.
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Mutex<Rows>>);

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn rows(&self) -> MutexGuard<'_, Rows> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for MemoryStore {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        let rows = self.rows();
        let answer = |query| {
            let ids = rows.find(query).into_iter();
            (ids.filter_map(|id| Some((id, rows.values.get(&id)?.clone())))).collect()
        };
        let answers = queries.into_iter().map(answer).collect();
        reply.send(Snapshot::new(rows.revision, answers));
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        let mut rows = self.rows();
        if rows.revision != batch.revision {
            return reply.send(Written::Conflict);
        }
        rows.revision += 1;
        batch.changes.into_iter().for_each(|it| rows.apply(it));
        reply.send(Written::Done);
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MemoryStore(..)")
    }
}

#[derive(Default)]
struct Rows {
    revision: u64,
    values: BTreeMap<i64, Vec<u8>>,
    lists: BTreeSet<(i64, Position)>,
    /// Each with the id of a row that has it.
    names: BTreeSet<(i64, i64)>,
    words: BTreeSet<(i64, i64)>,
}

impl Rows {
    fn find(&self, query: Query) -> Vec<i64> {
        let distinct = |ids: BTreeSet<i64>| ids.into_iter().collect();
        match query {
            Query::Ids(ids) => distinct(ids.into_iter().collect()),
            Query::Names(names) => {
                let named = |name| self.names.range((name, 0)..=(name, i64::MAX));
                distinct(names.into_iter().flat_map(named).map(|it| it.1).collect())
            }
            Query::Before {
                list,
                position,
                limit,
            } => {
                let earlier = self.lists.range((list, [i64::MIN; 3])..(list, position));
                earlier.rev().take(limit).map(|it| it.1[2]).collect()
            }
            Query::After {
                list,
                position,
                limit,
            } => {
                let later = (Excluded((list, position)), Included((list, [i64::MAX; 3])));
                let later = self.lists.range(later);
                later.take(limit).map(|it| it.1[2]).collect()
            }
            Query::Words {
                words,
                mut below,
                limit,
            } => {
                let next = || {
                    below = self.last_with_all(&words, below)?;
                    Some(below)
                };
                std::iter::from_fn(next).take(limit).collect()
            }
        }
    }

    /// Each word in turn skips to its next row, so the rarest one sets the pace.
    fn last_with_all(&self, words: &[i64], below: i64) -> Option<i64> {
        let (mut id, mut agreeing) = (below.checked_sub(1)?, 0);
        for &word in words.iter().cycle() {
            let found = self
                .words
                .range((word, i64::MIN)..=(word, id))
                .next_back()?;
            agreeing = if found.1 == id { agreeing + 1 } else { 1 };
            id = found.1;
            if agreeing == words.len() {
                return Some(id);
            }
        }
        None
    }

    fn apply(&mut self, Change { id, old, new }: Change) {
        if let Some(old) = old {
            self.values.remove(&id);
            self.lists.remove(&(old.list, old.position));
            for name in old.names {
                self.names.remove(&(name, id));
            }
            for word in old.words {
                self.words.remove(&(word, id));
            }
        }
        if let Some(row) = new {
            self.values.insert(id, row.value);
            self.lists.insert((row.index.list, row.index.position));
            (self.names).extend(row.index.names.into_iter().map(|name| (name, id)));
            (self.words).extend(row.index.words.into_iter().map(|word| (word, id)));
        }
    }
}
