//! Where the messages of accounts and rooms are kept.

use std::fmt;
use std::time::SystemTime;

use crate::Address;
use crate::server::StoreError;

/// The archives of all accounts and rooms. A [`Storage`](super::Storage) gives one, and the same
/// rules hold: the methods may block, and one write runs at a time.
///
/// The entries of one owner keep the order in which they were appended.
pub trait Archive: Send + Sync {
    /// Returns the first entries that `filter` selects, up to `limit`, in their order; or, if
    /// `is_backward`, the last ones, newest first.
    ///
    /// [`StoreError::NotFound`] means that an id in [`after`](ArchiveFilter::after) or
    /// [`before`](ArchiveFilter::before) is not in this archive.
    fn page(
        &self,
        filter: &ArchiveFilter,
        is_backward: bool,
        limit: usize,
    ) -> Result<Vec<ArchiveEntry>, StoreError>;

    /// Returns how many entries `filter` selects.
    fn count(&self, filter: &ArchiveFilter) -> Result<usize, StoreError>;

    /// Applies all of `changes` in order, or none of them. `Ok` means that they outlive a crash.
    fn change(&self, changes: &[ArchiveChange]) -> Result<(), StoreError>;
}

/// One message in an [`Archive`].
#[derive(Clone, Eq, PartialEq)]
#[non_exhaustive]
pub struct ArchiveEntry {
    /// Its name among its owner's entries.
    pub id: String,
    /// When it was received, to the microsecond.
    pub time: SystemTime,
    /// The other party; in a room, the occupant.
    pub peer: Address,
    /// The message, which an archive does not interpret.
    pub value: Vec<u8>,
}

impl ArchiveEntry {
    /// Puts one together.
    pub fn new(
        id: impl Into<String>,
        time: SystemTime,
        peer: Address,
        value: impl Into<Vec<u8>>,
    ) -> Self {
        Self {
            id: id.into(),
            time,
            peer,
            value: value.into(),
        }
    }
}

impl fmt::Debug for ArchiveEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ArchiveEntry({:?}, {} bytes)", self.id, self.value.len())
    }
}

/// Selects entries of one owner: those that meet every condition.
///
/// A condition that a later release adds is set only for an archive that says that it knows it.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct ArchiveFilter {
    /// The bare address of the account or the room.
    pub owner: String,
    /// Their peer is this; or, if this is bare, any resource of it.
    pub peer: Option<Address>,
    /// Their time is this or later.
    pub start: Option<SystemTime>,
    /// Their time is this or earlier.
    pub end: Option<SystemTime>,
    /// They come after each of the entries with these ids.
    pub after: Vec<String>,
    /// They come before each of the entries with these ids.
    pub before: Vec<String>,
    /// Their id is one of these, if there are any.
    pub ids: Vec<String>,
    /// They were appended with all of these words.
    pub words: Vec<String>,
}

impl ArchiveFilter {
    /// Selects all of them.
    pub fn new(owner: impl AsRef<str>) -> Self {
        Self {
            owner: owner.as_ref().to_owned(),
            ..Self::default()
        }
    }
}

/// One step of a write to an [`Archive`]. There are these and no more, so that an archive can do
/// them all.
#[derive(Clone, Eq, PartialEq)]
pub enum ArchiveChange {
    /// Adds an entry, unless the owner has one with that id. An entry that is older than the last
    /// takes that one's time.
    Append {
        /// The bare address of the account or the room.
        owner: String,
        /// What is added.
        entry: ArchiveEntry,
        /// What a search finds it by, with a space between the words. They have no case, and of
        /// ASCII only letters and digits.
        words: String,
    },
    /// Gives an entry another value, and no words.
    Replace {
        /// Whose entry it is.
        owner: String,
        /// Its id.
        id: String,
        /// The new value.
        value: Vec<u8>,
    },
    /// Removes all of an owner's entries.
    Clear {
        /// Whose entries go.
        owner: String,
    },
    /// Removes old entries from many owners.
    Expire {
        /// The domain of those owners' addresses.
        domain: String,
        /// What is older than this goes.
        before: SystemTime,
    },
}

impl ArchiveChange {
    /// Whose entries change. For `Expire` it is the domain.
    pub fn owner(&self) -> &str {
        match self {
            Self::Append { owner, .. } | Self::Replace { owner, .. } | Self::Clear { owner } => {
                owner
            }
            Self::Expire { domain, .. } => domain,
        }
    }
}

impl fmt::Debug for ArchiveChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ArchiveChange").field(&self.owner()).finish()
    }
}
