use std::path::Path;
use std::sync::Arc;

use rusqlite::params;
use tercet::BareAddress;
use tercet::server::{Archive, Change, Record, Scan, Storage, StoreError};

use super::{Database, ExportOptions, MoveError, MoveReport, SqliteUsers, moving};
use crate::OpenError;

/// A server's [`Storage`] in an SQLite file, which can hold its [users](Self::users) too.
///
/// One server at a time may use the file. Other processes may manage its users meanwhile. Clones
/// share it.
///
/// ```
/// use std::sync::Arc;
/// use tercet::server::{Config, Domain, UserManager};
/// use tercet_store::SqliteStorage;
///
/// # let directory = tempfile::tempdir()?;
/// let storage = SqliteStorage::open(directory.path().join("server.db"))?;
/// let users = storage.users(&"example.org".parse()?);
/// users.add_user("ada", &"correct horse".into())?;
/// let domain = Domain::new("example.org", Arc::new(users))?;
/// let config = Config::new(domain).with_storage(Arc::new(storage));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct SqliteStorage(pub(super) Arc<Database>);

impl SqliteStorage {
    /// Opens the file, or creates it and its directories for their owner only. A file of up to
    /// 2 MiB is checked for damage throughout. Of a larger one, only the length and the start of
    /// each table are; [`back_up`](Self::back_up) reads all of it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        Database::open(path.as_ref()).map(Self)
    }

    /// The users and roles of `domain` in this file.
    pub fn users(&self, domain: &BareAddress) -> SqliteUsers {
        SqliteUsers::new(self.0.clone(), domain.domain())
    }

    /// Moves what is in the write-ahead log into the file, so that the file alone is a whole copy.
    /// Dropping the last clone and the last of its users does this too.
    pub fn checkpoint(&self) -> Result<(), StoreError> {
        self.0.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    }

    /// Copies the records and users, as they are at one moment, to a new file for its owner alone.
    /// A server may go on using the original, in this process or another. The file is there only
    /// once it is whole, checked and on the disk. It replaces no other.
    pub fn back_up(&self, path: impl AsRef<Path>) -> Result<(), StoreError> {
        self.0.back_up(path.as_ref())
    }

    /// Adds the users in XEP-0227 `files`, with their data: all of them, or on an error none. No
    /// server may be using this file meanwhile.
    ///
    /// `managers` gives each domain's [`users`](Self::users), with your settings. Return `None` if
    /// they are kept elsewhere, such as in LDAP, and only their data is imported.
    pub fn import(
        &self,
        files: &[impl AsRef<Path>],
        managers: impl Fn(&BareAddress) -> Option<SqliteUsers>,
    ) -> Result<MoveReport, MoveError> {
        let within = Self(self.0.begin("BEGIN IMMEDIATE")?);
        let moved = moving::import(&within, files.iter().map(AsRef::as_ref), &managers)?;
        within.0.execute("COMMIT")?;
        Ok(moved)
    }

    /// Writes the users and their data, as they are at one moment, to a new XEP-0227 file for its
    /// owner alone. A server may go on meanwhile.
    pub fn export(
        &self,
        path: impl AsRef<Path>,
        options: &ExportOptions,
    ) -> Result<MoveReport, MoveError> {
        moving::export(&Self(self.0.begin("BEGIN")?), path.as_ref(), options)
    }

    /// Every domain that has users in this file, in order.
    pub fn domains(&self) -> Result<Vec<BareAddress>, StoreError> {
        let names: Vec<String> = self.0.read(|db| {
            let mut query = db.prepare("SELECT DISTINCT domain FROM users ORDER BY domain")?;
            let names = query.query_map([], |row| row.get(0))?;
            Ok(names.collect::<Result<_, _>>()?)
        })?;
        Ok(names.iter().filter_map(|name| name.parse().ok()).collect())
    }
}

impl Storage for SqliteStorage {
    fn archive(&self) -> Option<&dyn Archive> {
        Some(&*self.0)
    }

    fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
        let (start, end) = bounds(scan);
        self.0.read(|db| {
            let mut query = db.prepare_cached(READ)?;
            let records = query.query_map(params![scan.owner(), start, end], |row| {
                Ok(Record::new(
                    row.get::<_, String>(0)?,
                    row.get::<_, Vec<u8>>(1)?,
                ))
            })?;
            Ok(records.take(scan.limit()).collect::<Result<_, _>>()?)
        })
    }

    fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
        self.0.write(|db| {
            let (mut put, mut delete) = (db.prepare_cached(PUT)?, db.prepare_cached(DELETE)?);
            for change in changes {
                match change {
                    Change::Put(owner, record) => {
                        put.execute(params![owner, record.key().as_bytes(), record.value()])?
                    }
                    Change::Delete(scan) => {
                        let (start, end) = bounds(scan);
                        delete.execute(params![scan.owner(), start, end])?
                    }
                };
            }
            Ok(())
        })
    }
}

/// No UTF-8 holds the byte 0xff, so it lies above every key.
fn bounds(scan: &Scan) -> (&[u8], &[u8]) {
    let end = scan.end().map_or(&[0xff][..], str::as_bytes);
    (scan.start().as_bytes(), end)
}

const READ: &str = "SELECT CAST(key AS TEXT), value FROM records
    WHERE owner = ?1 AND key >= ?2 AND key < ?3 ORDER BY key";
const PUT: &str = "INSERT INTO records VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET value = ?3";
const DELETE: &str = "DELETE FROM records WHERE owner = ?1 AND key >= ?2 AND key < ?3";
