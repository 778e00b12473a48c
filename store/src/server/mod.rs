//! A server's records and users, in one SQLite file.

mod archive;
mod backup;
mod folder;
mod moving;
mod storage;
mod users;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};
use tercet::server::StoreError;

pub use folder::FolderFiles;
pub use moving::{ExportOptions, LeftOut, MoveError, MoveReport};
pub use storage::SqliteStorage;
pub use users::SqliteUsers;

use crate::OpenError;
use crate::database::{Schema, system_cause};

/// One connection that writes, and some that read meanwhile. All are opened at once, so that a
/// server which has run out of file descriptors can still store.
#[derive(Debug)]
struct Database {
    path: PathBuf,
    writer: Mutex<Connection>,
    /// None after [`begin`](Self::begin).
    readers: Vec<Mutex<Connection>>,
    turn: AtomicUsize,
}

/// What ends a query or a transaction.
enum Failure {
    Sqlite(rusqlite::Error),
    Store(StoreError),
}

impl Database {
    fn open(path: &Path) -> Result<Arc<Self>, OpenError> {
        let writer = SCHEMA.open(path)?;
        let readers = (0..READERS).map(|_| SCHEMA.open_again(path).map(Mutex::new));
        Ok(Arc::new(Self {
            path: path.to_owned(),
            readers: readers.collect::<Result<_, _>>()?,
            writer: Mutex::new(writer),
            turn: AtomicUsize::new(0),
        }))
    }

    /// The same file through one new connection, on which everything is one transaction. Dropping
    /// it rolls that back.
    fn begin(&self, statement: &str) -> Result<Arc<Self>, StoreError> {
        let connection = SCHEMA
            .open_again(&self.path)
            .map_err(StoreError::unavailable)?;
        let database = Self {
            path: self.path.clone(),
            writer: Mutex::new(connection),
            readers: Vec::new(),
            turn: AtomicUsize::new(0),
        };
        database.execute(statement)?;
        Ok(Arc::new(database))
    }

    fn execute(&self, statement: &str) -> Result<(), StoreError> {
        let done = lock(&self.writer).execute_batch(statement);
        done.map_err(|error| self.explain(error.into()))
    }

    fn read<T>(
        &self,
        query: impl FnOnce(&Connection) -> Result<T, Failure>,
    ) -> Result<T, StoreError> {
        let free = (self.readers.iter()).find_map(|reader| reader.try_lock().ok());
        let next = || self.readers.get(self.turn.fetch_add(1, Relaxed) % READERS);
        let reader = free.unwrap_or_else(|| lock(next().unwrap_or(&self.writer)));
        query(&reader).map_err(|failure| self.explain(failure))
    }

    /// All of `change` is on the disk when this returns `Ok`, and none of it otherwise.
    fn write<T>(
        &self,
        change: impl FnOnce(&Connection) -> Result<T, Failure>,
    ) -> Result<T, StoreError> {
        let mut writer = lock(&self.writer);
        if self.readers.is_empty() {
            return change(&writer).map_err(|failure| self.explain(failure));
        }
        let transact = |writer: &mut Connection| {
            let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let value = change(&transaction)?;
            transaction.commit()?;
            Ok(value)
        };
        transact(&mut writer).map_err(|failure| {
            if matches!(failure, Failure::Sqlite(_)) {
                // If the log cannot grow, this lets the next write use its space again.
                let _ = writer.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            }
            self.explain(failure)
        })
    }

    fn explain(&self, failure: Failure) -> StoreError {
        let error = match failure {
            Failure::Sqlite(error) => error,
            Failure::Store(error) => return error,
        };
        let text = match system_cause(&error, &self.path) {
            Some(cause) => format!("{}: {cause}", self.path.display()),
            None => format!("{}: {error}", self.path.display()),
        };
        match error.sqlite_error_code() {
            Some(ErrorCode::TooBig) => StoreError::Rejected(text),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) | None => {
                StoreError::Unreadable(text)
            }
            Some(_) => StoreError::Unavailable(text),
        }
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

/// A transaction rolls back when it is dropped, in a panic too.
fn lock(connection: &Mutex<Connection>) -> MutexGuard<'_, Connection> {
    connection.lock().unwrap_or_else(PoisonError::into_inner)
}

const READERS: usize = 4;

const SCHEMA: Schema = Schema {
    id: *b"TcSv",
    // Keys are bytes, because the bounds of a scan may hold U+0000, which SQLite's text may not.
    steps: &[
        "CREATE TABLE records (
        owner TEXT NOT NULL,
        key BLOB NOT NULL,
        value BLOB NOT NULL,
        PRIMARY KEY (owner, key)
    ) STRICT;
    CREATE TABLE users (
        id INTEGER PRIMARY KEY,
        domain TEXT NOT NULL,
        name TEXT NOT NULL,
        password TEXT,
        full_name TEXT,
        given_name TEXT,
        family_name TEXT,
        nickname TEXT,
        email TEXT,
        UNIQUE (domain, name)
    ) STRICT;
    CREATE TABLE scram_keys (
        user INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
        hash TEXT NOT NULL,
        salt BLOB NOT NULL,
        iterations INTEGER NOT NULL,
        stored_key BLOB NOT NULL,
        server_key BLOB NOT NULL,
        PRIMARY KEY (user, hash)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE tokens (
        user INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
        digest BLOB NOT NULL UNIQUE,
        expiry INTEGER NOT NULL,
        PRIMARY KEY (user, digest)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE roles (
        id INTEGER PRIMARY KEY,
        domain TEXT NOT NULL,
        name TEXT NOT NULL,
        is_security INTEGER NOT NULL,
        UNIQUE (domain, name)
    ) STRICT;
    CREATE TABLE members (
        role INTEGER NOT NULL REFERENCES roles ON DELETE CASCADE,
        user INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
        PRIMARY KEY (role, user),
        UNIQUE (user, role)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE dismissed (
        domain TEXT NOT NULL,
        name TEXT NOT NULL,
        PRIMARY KEY (domain, name)
    ) STRICT, WITHOUT ROWID",
        archive::TABLES,
    ],
    // With a write-ahead log, reads do not wait for a write. Each commit is synced, because the
    // server acknowledges stanzas on the strength of it.
    settings: "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
        PRAGMA journal_size_limit = 16777216; PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON",
    // Reading that much takes milliseconds.
    checked_bytes: 2 << 20,
};
