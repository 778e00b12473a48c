//! Where rosters, offline messages and the rest of an account's data are kept.

mod archive;
mod memory;
mod memory_archive;
mod opened;

use std::fmt;

pub use archive::{Archive, ArchiveChange, ArchiveEntry, ArchiveFilter};
pub use memory::MemoryStorage;
pub(super) use opened::{INDEX, REGISTERED, Store, decode, decode_as, encode};

use super::StoreError;

/// Ordered records for each owner, written in atomic batches.
///
/// An owner is an account's bare address, a domain, or `""` for the server itself. Keys are
/// compared byte by byte. The server alone decides what keys and values mean, so a storage needs
/// no change when the server learns something new. [`Scan`] and [`Change`] mean no more in later
/// releases than they do now: any new way to read will be a provided method.
///
/// Both methods may block: they run in [jobs](crate::net::Job). Reads come in parallel, with each
/// other and with a write; one server makes one write at a time.
pub trait Storage: Send + Sync + 'static {
    /// Returns the records that `scan` selects, in the order of their keys and up to its limit.
    fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError>;

    /// Applies all of `changes` in order, or none of them. `Ok` means that they outlive a crash:
    /// the server acknowledges stanzas on the strength of it.
    fn write(&self, changes: &[Change]) -> Result<(), StoreError>;

    /// Where messages are archived. Without one, there can be no [`Archives`](super::Archives) and
    /// no [`Rooms`](super::Rooms).
    fn archive(&self) -> Option<&dyn Archive> {
        None
    }
}

/// Selects records of one owner.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Scan {
    owner: String,
    start: String,
    end: Option<String>,
    limit: usize,
}

impl Scan {
    /// The record with this key, if there is one.
    pub fn key(owner: impl AsRef<str>, key: impl Into<String>) -> Self {
        let start = key.into();
        Self {
            owner: owner.as_ref().to_owned(),
            end: Some(format!("{start}\0")),
            start,
            limit: 1,
        }
    }

    /// The records whose keys begin with `prefix`.
    pub fn prefix(owner: impl AsRef<str>, prefix: impl Into<String>) -> Self {
        let start = prefix.into();
        Self {
            owner: owner.as_ref().to_owned(),
            end: past_prefix(&start),
            start,
            limit: usize::MAX,
        }
    }

    /// Skips the keys up to and including `key`.
    #[must_use]
    pub fn with_after(mut self, key: &str) -> Self {
        self.start = self.start.max(format!("{key}\0"));
        self
    }

    /// Stops after `records`.
    #[must_use]
    pub fn with_limit(mut self, records: usize) -> Self {
        self.limit = records;
        self
    }

    /// Whose records.
    pub fn owner(&self) -> &str {
        &self.owner
    }

    /// The lowest key that is selected. Like [`end`](Self::end), it may end in U+0000, which no
    /// stored key holds.
    pub fn start(&self) -> &str {
        &self.start
    }

    /// The lowest key that is too high to be selected, if any is.
    pub fn end(&self) -> Option<&str> {
        self.end.as_deref()
    }

    /// The most records to return.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Whether `key` lies from the start up to the end.
    pub fn contains(&self, key: &str) -> bool {
        self.start() <= key && self.end().is_none_or(|end| key < end)
    }
}

/// The lowest text above all that begins with `prefix`.
fn past_prefix(prefix: &str) -> Option<String> {
    let mut end = prefix.trim_end_matches(char::MAX).to_owned();
    let next = (end.pop()?..=char::MAX).nth(1)?;
    end.push(next);
    Some(end)
}

/// A key and its value.
#[derive(Clone, Eq, PartialEq)]
pub struct Record {
    key: String,
    value: Vec<u8>,
}

impl Record {
    /// Pairs them.
    pub fn new(key: impl Into<String>, value: impl Into<Vec<u8>>) -> Self {
        Self {
            key: key.into(),
            value: value.into(),
        }
    }

    /// The key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The value. It may be a message or a token: keep it out of logs.
    pub fn value(&self) -> &[u8] {
        &self.value
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Record({:?}, {} bytes)", self.key, self.value.len())
    }
}

/// One step of a write. There are these two and no more, so that a storage can do them all.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Change {
    /// Gives this owner the record, in place of any with its key.
    Put(String, Record),
    /// Removes every record that the scan [contains](Scan::contains), whatever its limit.
    Delete(Scan),
}

impl Change {
    /// Stores `value` under `key`.
    pub fn put(owner: impl AsRef<str>, key: impl Into<String>, value: impl Into<Vec<u8>>) -> Self {
        Self::Put(owner.as_ref().to_owned(), Record::new(key, value))
    }

    /// Removes the record with this key.
    pub fn delete(owner: impl AsRef<str>, key: impl Into<String>) -> Self {
        Self::Delete(Scan::key(owner, key))
    }

    /// Removes everything that `owner` has.
    pub fn delete_all(owner: impl AsRef<str>) -> Self {
        Self::Delete(Scan::prefix(owner, ""))
    }

    /// Whose records change.
    pub fn owner(&self) -> &str {
        match self {
            Self::Put(owner, _) => owner,
            Self::Delete(scan) => scan.owner(),
        }
    }
}
