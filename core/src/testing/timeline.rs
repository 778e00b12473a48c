//! Checks that a store keeps the promises on which a timeline relies.

use std::collections::BTreeMap;
use std::fmt;

use super::promises::{Fault, Outcome, describe, same};
use crate::timeline::Error;
use crate::timeline::store::{Batch, Change, Index, Query, Reply, Row, Snapshot, Store, Written};

/// A test suite for a timeline's [`Store`]: every kind of query after inserts, replacements and
/// deletions, and the revision.
///
/// Give it an empty store, and throw that away afterwards. It cannot show that a write outlives a
/// crash. It is `async` since a store may be, and any executor will do.
///
/// ```
/// use tercet::testing::TimelineStoreSuite;
/// use tercet::timeline::MemoryStore;
///
/// TimelineStoreSuite::new(&MemoryStore::new()).run();
/// ```
pub struct TimelineStoreSuite<'a> {
    store: &'a dyn Store,
    revision: u64,
    /// What the store should hold.
    rows: BTreeMap<i64, Row>,
}

impl<'a> TimelineStoreSuite<'a> {
    /// Tests `store`.
    pub fn new(store: &'a dyn Store) -> Self {
        Self {
            store,
            revision: 0,
            rows: BTreeMap::new(),
        }
    }

    /// Runs every check on a store that replies before it returns, and panics with a list of those
    /// that failed.
    #[track_caller]
    pub fn run(self) {
        let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
        match std::pin::pin!(self.faults()).poll(&mut cx) {
            std::task::Poll::Ready(faults) => assert!(faults.is_empty(), "{}", faults.join("\n")),
            std::task::Poll::Pending => panic!("the store is asynchronous: await `faults`"),
        }
    }

    /// Runs every check, and describes those that failed.
    pub async fn faults(mut self) -> Vec<String> {
        let all = || ids().map(|id| (id, Some(row(id, 0))));
        let replaced = ids().step_by(2).map(|id| (id, Some(row(id, 1))));
        let revalued = ids().skip(1).step_by(2).map(|id| {
            let value = b"only the value is new".to_vec();
            (
                id,
                Some(Row {
                    value,
                    ..row(id, 0)
                }),
            )
        });
        let deleted = ids().step_by(3).map(|id| (id, None));
        describe([
            ("an empty store", self.compare().await),
            ("inserting", self.step(all()).await),
            ("replacing", self.step(replaced).await),
            ("replacing values", self.step(revalued).await),
            ("deleting", self.step(deleted).await),
            ("a conflict", self.check_conflict().await),
            ("inserting again", self.step(all()).await),
            ("deleting all", self.step(ids().map(|id| (id, None))).await),
        ])
    }

    async fn step(&mut self, rows: impl Iterator<Item = (i64, Option<Row>)>) -> Outcome {
        let batch = self.batch(self.revision, rows);
        let written = self.write(batch.clone()).await?;
        same("the write", written, Written::Done)?;
        self.revision += 1;
        for Change { id, new, .. } in batch.changes {
            match new {
                Some(row) => self.rows.insert(id, row),
                None => self.rows.remove(&id),
            };
        }
        self.compare().await
    }

    async fn check_conflict(&mut self) -> Outcome {
        for revision in [self.revision.wrapping_sub(1), self.revision + 1] {
            let batch = self.batch(revision, ids().map(|id| (id, Some(row(id, 2)))));
            same("the write", self.write(batch).await?, Written::Conflict)?;
        }
        self.compare().await
    }

    fn batch(&self, revision: u64, rows: impl Iterator<Item = (i64, Option<Row>)>) -> Batch {
        let change = |(id, new)| Change {
            id,
            old: self.rows.get(&id).map(|row| row.index.clone()),
            new,
        };
        Batch {
            revision,
            changes: rows.map(change).collect(),
            erases: revision % 2 == 1,
        }
    }

    async fn write(&self, batch: Batch) -> Result<Written, Error> {
        let (reply, written) = Reply::new();
        self.store.write(batch, reply);
        written.await
    }

    async fn compare(&self) -> Outcome {
        let (reply, snapshot) = Reply::new();
        self.store.read(queries(), reply);
        let Snapshot { revision, answers } = snapshot.await?;
        same("the revision", revision, self.revision)?;
        same("the number of answers", answers.len(), queries().len())?;
        for (query, mut answer) in queries().into_iter().zip(answers) {
            if matches!(query, Query::Ids(_) | Query::Names(_)) {
                answer.sort();
            }
            let found = answer.iter().map(|(id, _)| *id).collect();
            let what: String = format!("{query:?}").chars().take(200).collect();
            same(&what, found, self.expected(&query))?;
            if let Some((id, _)) = answer.iter().find(|it| it.1 != self.rows[&it.0].value) {
                return Err(Fault(format!("row {id} has another value")));
            }
        }
        Ok(())
    }

    fn expected(&self, query: &Query) -> Vec<i64> {
        let is_found = |it: &&Index| match query {
            Query::Ids(ids) => ids.contains(&it.position[2]),
            Query::Names(names) => it.names.iter().any(|name| names.contains(name)),
            Query::Before { list, position, .. } => it.list == *list && it.position < *position,
            Query::After { list, position, .. } => it.list == *list && it.position > *position,
            Query::Words { words, below, .. } => {
                it.position[2] < *below && words.iter().all(|word| it.words.contains(word))
            }
        };
        let all = self.rows.values().map(|row| &row.index);
        let mut found: Vec<_> = all.filter(is_found).map(|it| it.position).collect();
        if let Query::Before { .. } | Query::After { .. } = query {
            found.sort_unstable();
        }
        if let Query::Before { .. } | Query::Words { .. } = query {
            found.reverse();
        }
        if let Query::Before { limit, .. }
        | Query::After { limit, .. }
        | Query::Words { limit, .. } = query
        {
            found.truncate(*limit);
        }
        found.into_iter().map(|position| position[2]).collect()
    }
}

impl fmt::Debug for TimelineStoreSuite<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TimelineStoreSuite(..)")
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self(format!("a call failed: {error}"))
    }
}

fn ids() -> impl Iterator<Item = i64> {
    (0..40).chain((1 << 62)..(1 << 62) + 40)
}

fn row(id: i64, version: usize) -> Row {
    let number = (id % 97) as usize + version;
    let some = |bits: usize| {
        let chosen = (0..NUMBERS.len()).filter(|bit| bits >> bit & 1 == 1);
        chosen.map(|bit| NUMBERS[bit]).collect()
    };
    let length = if number == 7 { 1 << 20 } else { number % 40 };
    Row {
        index: Index {
            list: NUMBERS[number % 3 * 2],
            position: [NUMBERS[number % 5], NUMBERS[number % 7 % 4], id],
            names: some(number % 32),
            words: some(number * 11 % 64),
        },
        value: (0..length).map(|it| (it * number) as u8).collect(),
    }
}

fn queries() -> Vec<Query> {
    let mut queries = vec![
        Query::Ids(Vec::new()),
        Query::Ids(vec![3, 3, 0, 1000, 1 << 62]),
        Query::Ids(ids().chain(100..5000).collect()),
        Query::Names(Vec::new()),
        Query::Names((-5000..5000).collect()),
    ];
    let ends = [[i64::MIN; 3], [i64::MAX; 3], [0; 3]];
    let positions = (8..12).map(|id| row(id, 0).index.position).chain(ends);
    for (index, number) in NUMBERS.into_iter().enumerate() {
        queries.push(Query::Names(vec![number, number]));
        for limit in [0, 3, 1000] {
            let list = number;
            for position in positions.clone() {
                queries.push(Query::Before {
                    list,
                    position,
                    limit,
                });
                queries.push(Query::After {
                    list,
                    position,
                    limit,
                });
            }
            for below in [0, 20, 1 << 62, i64::MAX] {
                for words in [vec![number], NUMBERS[index..].to_vec(), vec![number, 5]] {
                    queries.push(Query::Words {
                        words,
                        below,
                        limit,
                    });
                }
            }
        }
    }
    queries
}

/// The last two are the same as floating-point numbers.
const NUMBERS: [i64; 6] = [i64::MIN, -1, 0, 1, i64::MAX - 1, i64::MAX];
