use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension as _, params};
use tercet::BareAddress;
use tercet::omemo::{Store, StoreError, Transaction};

use crate::OpenError;
use crate::database::Schema;

/// OMEMO keys, sessions and trust decisions in an SQLite file, for any number of accounts.
///
/// Several processes can use one file at once, and are then one device. Never copy the file to a
/// second machine or restore an old copy: both reuse keys. It is not encrypted.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// let store = tercet_store::SqliteOmemoStore::open(directory.path().join("omemo.db"))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct SqliteOmemoStore(Arc<Mutex<Connection>>);

impl SqliteOmemoStore {
    /// Opens the file, or creates it and its directories for their owner only.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        Ok(Self(Arc::new(Mutex::new(SCHEMA.open(path.as_ref())?))))
    }
}

impl Store for SqliteOmemoStore {
    fn begin(&self, account: &BareAddress) -> Result<Box<dyn Transaction + '_>, StoreError> {
        // A transaction rolls back when it is dropped, in a panic too.
        let connection = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // The write lock comes first, so that no two processes read the same ratchet.
        connection
            .execute_batch("BEGIN IMMEDIATE")
            .map_err(StoreError::backend)?;
        Ok(Box::new(Locked {
            connection,
            account: account.clone(),
        }))
    }
}

struct Locked<'a> {
    connection: MutexGuard<'a, Connection>,
    account: BareAddress,
}

impl Locked<'_> {
    fn write(&self, changes: &[(&str, Option<&[u8]>)]) -> rusqlite::Result<()> {
        let account = self.account.as_str();
        for (key, value) in changes {
            match value {
                Some(value) => self
                    .connection
                    .prepare_cached(WRITE)?
                    .execute(params![account, key, value])?,
                None => self
                    .connection
                    .prepare_cached(DELETE)?
                    .execute([account, key])?,
            };
        }
        self.connection.execute_batch("COMMIT")
    }
}

impl Transaction for Locked<'_> {
    fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        (self.connection.prepare_cached(READ))
            .and_then(|mut query| {
                query
                    .query_row([self.account.as_str(), key], |row| row.get(0))
                    .optional()
            })
            .map_err(StoreError::backend)
    }

    fn keys(&mut self, prefix: &str) -> Result<Vec<String>, StoreError> {
        (self.connection.prepare_cached(KEYS))
            .and_then(|mut query| {
                query
                    .query_map([self.account.as_str(), prefix], |row| row.get(0))?
                    .collect()
            })
            .map_err(StoreError::backend)
    }

    fn commit(self: Box<Self>, changes: &[(&str, Option<&[u8]>)]) -> Result<(), StoreError> {
        self.write(changes).map_err(StoreError::backend)
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if !self.connection.is_autocommit() {
            // If this fails, so does the next `BEGIN`, which is where it gets reported.
            let _ = self.connection.execute_batch("ROLLBACK");
        }
    }
}

const SCHEMA: Schema = Schema {
    id: *b"TcOm",
    steps: &["CREATE TABLE records (
        account TEXT NOT NULL,
        key TEXT NOT NULL,
        value BLOB NOT NULL,
        PRIMARY KEY (account, key)
    ) STRICT"],
    // A commit must outlast a power cut, or the ratchet would go back. Old keys must not linger,
    // as they would in a write-ahead log or in freed pages.
    settings: "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
        PRAGMA secure_delete = ON",
    checked_bytes: u64::MAX,
};

const READ: &str = "SELECT value FROM records WHERE account = ?1 AND key = ?2";
const KEYS: &str = "SELECT key FROM records
    WHERE account = ?1 AND key >= ?2 AND substr(key, 1, length(?2)) = ?2 ORDER BY key";
const WRITE: &str = "INSERT INTO records VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET value = ?3";
const DELETE: &str = "DELETE FROM records WHERE account = ?1 AND key = ?2";
