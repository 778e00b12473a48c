//! A timeline's rows, in an SQLite file.

mod read;
mod write;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rusqlite::Connection;
use tercet::BareAddress;
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::timeline::store::{Batch, Query, Reply, Snapshot, Store, Written};

use crate::OpenError;
use crate::database::{Schema, io_kind};

/// The conversations of one account, in an SQLite file.
///
/// Several processes can use one file at once. A write outlasts a power cut, and what it removes
/// is overwritten in the file and in its search index. To encrypt the file's content, give the
/// timeline a key.
///
/// Its failures are [`io::Error`]s that name the file. A full disk has the kind
/// [`StorageFull`](io::ErrorKind::StorageFull), and damage has
/// [`InvalidData`](io::ErrorKind::InvalidData).
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// let store = tercet_store::SqliteTimelineStore::open(directory.path().join("ada.db"))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct SqliteTimelineStore(Arc<Database>);

#[derive(Debug)]
struct Database {
    path: PathBuf,
    connection: Mutex<Connection>,
}

impl SqliteTimelineStore {
    /// Opens the file, or creates it and its directories for their owner only.
    ///
    /// This takes the same time however long the history is, so damage inside the file shows only
    /// when that part is read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        let path = path.as_ref().to_owned();
        let connection = Mutex::new(SCHEMA.open(&path)?);
        Ok(Self(Arc::new(Database { path, connection })))
    }

    /// Where the command and the bindings keep an account's file. An address may be too long for a
    /// file's name, or have a `\` in it.
    #[doc(hidden)]
    pub fn path_in(data_dir: &Path, account: &BareAddress) -> PathBuf {
        let hash = Hash::of(Algorithm::Sha256, account.as_str().as_bytes());
        let name = String::from_iter(hash.value().iter().map(|byte| format!("{byte:02X}")));
        data_dir.join("history").join(name + ".db")
    }

    fn answer<T>(
        &self,
        reply: Reply<T>,
        verb: &str,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) {
        let Database { path, connection } = &*self.0;
        // A transaction rolls back when it is dropped, in a panic too.
        let result = work(&mut connection.lock().unwrap_or_else(PoisonError::into_inner));
        match result {
            Ok(answer) => reply.send(answer),
            Err(error) => {
                let text = format!("cannot {verb} {}: {error}", path.display());
                reply.fail(io::Error::new(io_kind(&error), text));
            }
        }
    }
}

impl Store for SqliteTimelineStore {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        self.answer(reply, "read", |connection| read::all(connection, queries));
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        self.answer(reply, "write", |connection| write::all(connection, &batch));
    }
}

/// The words as the search index takes them, in a row or in a query: in hex, between spaces.
fn tokens(words: &[i64]) -> String {
    let mut text = String::with_capacity(words.len() * 17);
    for word in words {
        let digit = |place: u32| b"0123456789abcdef"[(word >> (place * 4)) as usize & 15] as char;
        text.extend((0..16).rev().map(digit));
        text.push(' ');
    }
    text
}

const SCHEMA: Schema = Schema {
    id: *b"TcTl",
    // The words are in FTS5 because it appends a batch in one piece, where a table would rewrite
    // a page for each word. Without `secure-delete` it would only mark a word as deleted.
    steps: &["CREATE TABLE revision (number INTEGER NOT NULL) STRICT;
    INSERT INTO revision VALUES (0);
    CREATE TABLE records (id INTEGER PRIMARY KEY, value BLOB NOT NULL) STRICT;
    CREATE TABLE lists (
        list INTEGER NOT NULL,
        major INTEGER NOT NULL,
        minor INTEGER NOT NULL,
        id INTEGER NOT NULL,
        PRIMARY KEY (list, major, minor, id)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE names (
        name INTEGER NOT NULL,
        id INTEGER NOT NULL,
        PRIMARY KEY (name, id)
    ) STRICT, WITHOUT ROWID;
    CREATE VIRTUAL TABLE words
        USING fts5 (tokens, content = '', detail = none, columnsize = 0, tokenize = ascii);
    INSERT INTO words (words, rank) VALUES ('secure-delete', 1)"],
    // With a rollback journal, removed text is gone at the commit itself. A write-ahead log would
    // keep it until a checkpoint, which a reader can hold up, and needs free space even to read.
    settings: "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
        PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY",
    checked_bytes: 0,
};

#[cfg(test)]
mod tests {
    use tercet::testing::TimelineStoreSuite;

    use super::*;

    fn store_after(sql: &str) -> (tempfile::TempDir, SqliteTimelineStore) {
        let directory = tempfile::tempdir().unwrap();
        let store = SqliteTimelineStore::open(directory.path().join("ada.db")).unwrap();
        (store.0.connection.lock().unwrap().execute_batch(sql)).unwrap();
        (directory, store)
    }

    #[test]
    fn it_keeps_every_promise_and_deleted_rows_leave_nothing() {
        let (_directory, store) = store_after("");
        TimelineStoreSuite::new(&store).run();
        let left = "SELECT (SELECT count(*) FROM records) + (SELECT count(*) FROM lists)
            + (SELECT count(*) FROM names)
            + (SELECT count(*) FROM words_data WHERE instr(block, CAST('0000' AS BLOB))
                OR instr(block, CAST('ffff' AS BLOB)))";
        let connection = store.0.connection.lock().unwrap();
        assert_eq!(connection.query_row(left, [], |row| row.get(0)), Ok(0));
        let check = connection.query_row("PRAGMA integrity_check", [], |row| row.get(0));
        assert_eq!(check, Ok("ok".to_owned()));
    }

    #[test]
    #[should_panic(expected = "ada.db: database or disk is full")]
    fn a_full_disk_is_named() {
        let (_directory, store) = store_after("PRAGMA max_page_count = 20");
        TimelineStoreSuite::new(&store).run();
    }
}
