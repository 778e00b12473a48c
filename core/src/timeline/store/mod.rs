//! Where a timeline is kept.
//!
//! A [`Store`] holds the [`Row`]s of one account, and knows nothing of XMPP. It finds a row by its
//! id, by its place in a list, by a name or by words, all of which are numbers. The timeline does
//! the rest, encryption included: a store never sees the application's key, and with a key it sees
//! no text and no address.
//!
//! [`MemoryStore`] is one, and `tercet-store` has one on SQLite. `testing::TimelineStoreSuite`
//! checks yours.

mod memory;

use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use super::Error;
use crate::dispatch::{self, Promise, Ticket};

pub use memory::MemoryStore;

/// Storage for a timeline, blocking or asynchronous.
///
/// The engine calls it only inside [`Job`](crate::net::Job)s, so it may block and then reply. Or
/// it keeps the [`Reply`] and answers later, which wakes the engine.
pub trait Store: Send + Sync + 'static {
    /// Answers each query, in order.
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>);

    /// Applies all of `batch` or none of it, durably, and adds one to the revision.
    ///
    /// If the revision is no longer [the batch's](Batch::revision), another process has written
    /// meanwhile. Then nothing changes, the reply is [`Written::Conflict`], and the timeline reads
    /// again.
    fn write(&self, batch: Batch, reply: Reply<Written>);
}

impl<S: Store + ?Sized> Store for Arc<S> {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        S::read(self, queries, reply);
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        S::write(self, batch, reply);
    }
}

/// A row's place in its list. The parts are compared in order, and the last is the row's id.
pub type Position = [i64; 3];

/// What to read. A store has to answer every kind, so this enum will not grow.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Query {
    /// The rows with any of these ids, each once, in any order.
    Ids(Vec<i64>),
    /// The rows with any of these names, each once, in any order. Few rows share a name, but there
    /// may be thousands of names.
    Names(Vec<i64>),
    /// Rows of a list, from the nearest one before `position` backwards.
    Before {
        /// The list.
        list: i64,
        /// No row need have it, and one that has is left out.
        position: Position,
        /// The most rows to give.
        limit: usize,
    },
    /// Rows of a list, from the nearest one after `position` forwards.
    After {
        /// The list.
        list: i64,
        /// No row need have it, and one that has is left out.
        position: Position,
        /// The most rows to give.
        limit: usize,
    },
    /// The rows that have all of `words`, by descending id.
    Words {
        /// At least one. Any number of rows can share a word.
        words: Vec<i64>,
        /// Only lower ids count.
        below: i64,
        /// The most rows to give.
        limit: usize,
    },
}

/// The answer to a read.
#[derive(Clone, Eq, PartialEq)]
pub struct Snapshot {
    pub(crate) revision: u64,
    pub(crate) answers: Vec<Vec<(i64, Vec<u8>)>>,
}

impl Snapshot {
    /// `answers` has, for each query, the id and the value of each row. `revision` is the number of
    /// batches that were ever written, and must be read with the rows or before them.
    pub fn new(revision: u64, answers: Vec<Vec<(i64, Vec<u8>)>>) -> Self {
        Self { revision, answers }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Snapshot(revision {})", self.revision)
    }
}

/// Changes that belong together.
#[derive(Clone, Debug)]
pub struct Batch {
    pub(crate) revision: u64,
    pub(crate) changes: Vec<Change>,
    pub(crate) erases: bool,
}

impl Batch {
    /// The revision that the changes were made for.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// By ascending id, with no id twice.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// Whether it removes text that was retracted or has expired. The old values and words should
    /// then leave the disk too, and any log.
    pub fn erases(&self) -> bool {
        self.erases
    }
}

/// Inserts, replaces or deletes one row.
#[derive(Clone, Debug)]
pub struct Change {
    pub(crate) id: i64,
    pub(crate) old: Option<Index>,
    pub(crate) new: Option<Row>,
}

impl Change {
    /// The row's id, which is never negative. Ids grow with the time of a message.
    pub fn id(&self) -> i64 {
        self.id
    }

    /// How the row was indexed until now, if it exists. A store need keep no way from a row to its
    /// names and words.
    pub fn old(&self) -> Option<&Index> {
        self.old.as_ref()
    }

    /// The row from now on. Without one it is deleted.
    pub fn row(&self) -> Option<&Row> {
        self.new.as_ref()
    }
}

/// A value, and how it is found.
#[derive(Clone)]
pub struct Row {
    pub(crate) index: Index,
    pub(crate) value: Vec<u8>,
}

impl Row {
    /// How it is found.
    pub fn index(&self) -> &Index {
        &self.index
    }

    /// Bytes that only the timeline reads.
    pub fn value(&self) -> &[u8] {
        &self.value
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Row({} bytes)", self.value.len())
    }
}

/// The ways to a row, beside its id.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Index {
    pub(crate) list: i64,
    pub(crate) position: Position,
    pub(crate) names: Vec<i64>,
    pub(crate) words: Vec<i64>,
}

impl Index {
    /// The list that the row is in.
    pub fn list(&self) -> i64 {
        self.list
    }

    /// Its place in that list.
    pub fn position(&self) -> Position {
        self.position
    }

    /// For [`Query::Names`]: hashes, ascending and distinct. A message has about two.
    pub fn names(&self) -> &[i64] {
        &self.names
    }

    /// For [`Query::Words`]: hashes, ascending and distinct.
    pub fn words(&self) -> &[i64] {
        &self.words
    }
}

/// What became of a [`Batch`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Written {
    /// It is stored.
    Done,
    /// The store has another revision, and is unchanged.
    Conflict,
}

/// Takes a store's answer, on any thread. Dropping it counts as a failure.
#[derive(Debug)]
pub struct Reply<T>(Promise<Result<T, Error>>);

impl<T> Reply<T> {
    pub(crate) fn new() -> (Self, Ticket<Result<T, Error>>) {
        let (promise, ticket) = dispatch::promise();
        (Self(promise), ticket)
    }

    /// Gives the answer.
    pub fn send(self, answer: T) {
        self.0.complete(Ok(answer));
    }

    /// Says that the storage failed, and that nothing was changed.
    pub fn fail(self, error: impl Into<Box<dyn StdError + Send + Sync>>) {
        self.0.complete(Err(Error::store(error)));
    }
}
