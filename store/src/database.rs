//! Opening an SQLite file: permissions, identity, versions and damage. Every store goes through it.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};

/// One kind of database.
pub(crate) struct Schema {
    /// Tells its files from all others, as SQLite's `application_id`.
    pub(crate) id: [u8; 4],
    /// The SQL that leads from each version to the next. A file's `user_version` is the number of
    /// steps that it has been through, so steps are only ever appended.
    pub(crate) steps: &'static [&'static str],
    /// Pragmas for each connection, set once the file is known to be ours.
    pub(crate) settings: &'static str,
    /// The size up to which opening reads the whole file, to find damage at once. A larger one is
    /// only sampled.
    pub(crate) checked_bytes: u64,
}

impl Schema {
    /// Opens the file, creating it and its directories if need be, and brings it up to date.
    pub(crate) fn open(&self, path: &Path) -> Result<Connection, OpenError> {
        self.first_connection(path).map_err(|kind| kind.of(path))
    }

    /// One more connection to a file that is open.
    #[cfg(feature = "server")]
    pub(crate) fn open_again(&self, path: &Path) -> Result<Connection, OpenError> {
        let connection = connect(path).and_then(|connection| self.configure(connection));
        connection.map_err(|kind| kind.of(path))
    }

    fn first_connection(&self, path: &Path) -> Result<Connection, OpenErrorKind> {
        create(path)?;
        let mut connection = connect(path)?;
        // The long check only reads, so that another process can go on writing.
        let reading = connection.transaction().map_err(classify)?;
        let found = self.version(&reading)?;
        match fs::metadata(path)?.len() <= self.checked_bytes {
            true => check(&reading)?,
            false => sample(&reading).map_err(classify)?,
        }
        drop(reading);
        restrict(path)?;
        if found < self.steps.len() {
            self.upgrade(&mut connection)?;
        }
        self.configure(connection)
    }

    /// Fails unless the file is ours, and of a version that we know.
    fn version(&self, connection: &Connection) -> Result<usize, OpenErrorKind> {
        let number = |sql| {
            connection
                .query_row(sql, [], |row| row.get::<_, i32>(0))
                .map_err(classify)
        };
        let (id, found) = (
            number("PRAGMA application_id")?,
            number("PRAGMA user_version")? as u32,
        );
        let is_blank = (id, found) == (0, 0) && number("SELECT count(*) FROM sqlite_schema")? == 0;
        if id != i32::from_be_bytes(self.id) && !is_blank {
            return Err(OpenErrorKind::Foreign);
        }
        match self.steps.len() as u32 {
            known if found > known => Err(OpenErrorKind::Newer { found, known }),
            _ => Ok(found as usize),
        }
    }

    /// One transaction, since another process may be doing the same.
    fn upgrade(&self, connection: &mut Connection) -> Result<(), OpenErrorKind> {
        let transaction = connection
            .transaction_with_behavior(TransactionBehavior::Immediate)
            .map_err(classify)?;
        let found = self.version(&transaction)?;
        let (id, known) = (i32::from_be_bytes(self.id), self.steps.len());
        let stamp = format!("PRAGMA application_id = {id}; PRAGMA user_version = {known}");
        for sql in self.steps[found..].iter().chain([&stamp.as_str()]) {
            transaction.execute_batch(sql).map_err(classify)?;
        }
        transaction.commit().map_err(classify)
    }

    fn configure(&self, connection: Connection) -> Result<Connection, OpenErrorKind> {
        (connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)).map_err(classify)?;
        // SQLite does not wait for the lock that a change of journal mode needs.
        let deadline = Instant::now() + LOCK_WAIT;
        while let Err(error) = connection.execute_batch(self.settings) {
            let is_busy = error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy);
            if !is_busy || Instant::now() > deadline {
                return Err(classify(error));
            }
            thread::sleep(Duration::from_millis(10));
        }
        Ok(connection)
    }
}

/// Reads the whole file.
pub(crate) fn check(connection: &Connection) -> Result<(), OpenErrorKind> {
    let verdict = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0));
    match verdict.map_err(classify)? {
        verdict if verdict == "ok" => Ok(()),
        verdict => Err(OpenErrorKind::Damaged(verdict)),
    }
}

/// Reads the first row of each table. SQLite has noticed already if the file was cut short.
fn sample(connection: &Connection) -> rusqlite::Result<()> {
    let mut tables = connection
        .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0")?;
    for name in tables.query_map([], |row| row.get::<_, String>(0))? {
        let first = format!("SELECT * FROM \"{}\" LIMIT 1", name?.replace('"', "\"\""));
        connection.prepare(&first)?.exists([])?;
    }
    Ok(())
}

/// What the system says against writing beside the database at `path`, if `error` may come of that.
/// SQLite itself says only "disk I/O error" or "unable to open database file".
pub(crate) fn system_cause(error: &rusqlite::Error, path: &Path) -> Option<io::Error> {
    use ErrorCode::{CannotOpen, DiskFull, ReadOnly, SystemIoFailure};
    static PROBING: Mutex<()> = Mutex::new(());

    let (CannotOpen | DiskFull | ReadOnly | SystemIoFailure) = error.sqlite_error_code()? else {
        return None;
    };
    let _guard = PROBING.lock().unwrap_or_else(PoisonError::into_inner);
    let size = |suffix| fs::metadata(beside(path, suffix)).map_or(0, |file| file.len());
    let probe = beside(path, &format!("-probe-{}", std::process::id()));
    let mut file = match private_file().open(&probe) {
        Ok(file) => file,
        Err(error) => return Some(error).filter(|it| it.kind() != io::ErrorKind::AlreadyExists),
    };
    // As far out as the files reach, for a limit on their size. The gap takes no room.
    let end = if cfg!(unix) {
        size("").max(size("-wal"))
    } else {
        0
    };
    let written = (file.seek(SeekFrom::Start(end)))
        .and_then(|_| file.write_all(&[0xff; 64 << 10]))
        .and_then(|()| file.sync_data());
    drop(file);
    let _nothing_else_to_try = fs::remove_file(probe);
    written.err()
}

pub(crate) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Creates a file that was not there, for its owner alone.
pub(crate) fn private_file() -> OpenOptions {
    let mut file = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut file, 0o600);
    file.write(true).create_new(true);
    file
}

fn connect(path: &Path) -> Result<Connection, OpenErrorKind> {
    // SQLite gives names such as `:memory:` and `file:x` a meaning, but no absolute path.
    let path = std::path::absolute(path)?;
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags).map_err(classify)?;
    connection.busy_timeout(LOCK_WAIT).map_err(classify)?;
    // Otherwise, closing a file that is refused would write its log into it.
    (connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)).map_err(classify)?;
    Ok(connection)
}

/// A database could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot open {}: {kind}", path.display())]
pub struct OpenError {
    path: PathBuf,
    kind: OpenErrorKind,
}

impl OpenError {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What is wrong with it.
    pub fn kind(&self) -> &OpenErrorKind {
        &self.kind
    }
}

/// Why a database could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenErrorKind {
    /// The system refused, or another process held the file for too long. A retry may help.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is a database of some other kind.
    #[error("it is a database of another kind")]
    Foreign,
    /// A later release wrote it.
    #[error("its format is version {found}, and this release knows only up to {known}")]
    #[non_exhaustive]
    Newer {
        /// The file's version.
        found: u32,
        /// The latest that can be read.
        known: u32,
    },
    /// It is not a database, or not a whole one.
    #[error("it is damaged: {0}")]
    Damaged(String),
}

impl OpenErrorKind {
    fn of(mut self, path: &Path) -> OpenError {
        if let Self::Io(error) = &mut self
            && let Some(inner) = error.get_ref().and_then(|it| it.downcast_ref())
            && let Some(cause) = system_cause(inner, path)
        {
            *error = cause;
        }
        OpenError {
            path: path.to_owned(),
            kind: self,
        }
    }
}

fn classify(error: rusqlite::Error) -> OpenErrorKind {
    match io_kind(&error) {
        io::ErrorKind::InvalidData => OpenErrorKind::Damaged(error.to_string()),
        kind => io::Error::new(kind, error).into(),
    }
}

/// What an application can tell without knowing SQLite's codes.
pub(crate) fn io_kind(error: &rusqlite::Error) -> io::ErrorKind {
    match error.sqlite_error_code() {
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => io::ErrorKind::InvalidData,
        Some(ErrorCode::DiskFull) => io::ErrorKind::StorageFull,
        Some(ErrorCode::DatabaseBusy) => io::ErrorKind::ResourceBusy,
        _ => io::ErrorKind::Other,
    }
}

/// Creates the file private from its first moment. SQLite gives its journals the same mode.
fn create(path: &Path) -> io::Result<()> {
    // Closing any handle to a file drops the process's POSIX locks on it, so no other thread may
    // get as far as SQLite while this one is open.
    static CREATING: Mutex<()> = Mutex::new(());
    let _guard = CREATING.lock().unwrap_or_else(PoisonError::into_inner);

    let mut directory = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut directory, 0o700);
    if let Some(parent) = path.parent() {
        directory.recursive(true).create(parent)?;
    }
    match private_file().open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

/// Takes back what a copy or a restore may have given to others.
#[cfg(unix)]
fn restrict(path: &Path) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt as _;

    for suffix in ["", "-journal", "-wal", "-shm"] {
        let name = beside(path, suffix);
        if fs::metadata(&name).is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            fs::set_permissions(&name, fs::Permissions::from_mode(0o600))?;
        }
    }
    Ok(())
}

/// Elsewhere a file takes its access rules from its directory.
#[cfg(not(unix))]
fn restrict(path: &Path) -> io::Result<()> {
    fs::metadata(path).map(drop)
}

/// How long to wait for another process's transaction.
const LOCK_WAIT: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: Schema = Schema {
        id: *b"Test",
        steps: &["CREATE TABLE notes (text)"],
        settings: "",
        checked_bytes: u64::MAX,
    };
    const SECOND: Schema = Schema {
        steps: &[FIRST.steps[0], "ALTER TABLE notes ADD stars DEFAULT 5"],
        ..FIRST
    };

    fn filled(schema: &Schema) -> (tempfile::TempDir, PathBuf) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("new/notes.db");
        let insert = "INSERT INTO notes (text) VALUES (zeroblob(20000))";
        schema.open(&path).unwrap().execute(insert, []).unwrap();
        (directory, path)
    }

    fn refusal(schema: &Schema, path: &Path) -> OpenErrorKind {
        let before = fs::read(path).unwrap();
        let error = schema.open(path).unwrap_err();
        assert!(error.to_string().contains("notes.db"), "{error}");
        assert!(fs::read(path).unwrap() == before, "the file was changed");
        error.kind
    }

    #[test]
    fn an_older_file_is_upgraded_with_its_rows() {
        let (_directory, path) = filled(&FIRST);
        let connection = SECOND.open(&path).unwrap();
        let stars = connection.query_row("SELECT stars FROM notes", [], |row| row.get(0));
        assert_eq!(stars, Ok(5));
    }

    #[test]
    fn a_newer_file_is_refused() {
        let (_directory, path) = filled(&SECOND);
        let kind = refusal(&FIRST, &path);
        assert!(matches!(kind, OpenErrorKind::Newer { found: 2, known: 1 }));
    }

    #[test]
    fn a_database_of_another_kind_is_refused() {
        let (_directory, path) = filled(&FIRST);
        let other = Schema {
            id: *b"Else",
            ..FIRST
        };
        assert!(matches!(refusal(&other, &path), OpenErrorKind::Foreign));
    }

    #[test]
    fn a_damaged_file_is_refused() {
        let (_directory, path) = filled(&FIRST);
        let whole = fs::read(&path).unwrap();
        let mut scribbled = whole.clone();
        scribbled[4096..4200].fill(0xff);
        for bytes in [
            &whole[..whole.len() / 2],
            &scribbled,
            b"some notes, but no database",
        ] {
            fs::write(&path, bytes).unwrap();
            assert!(matches!(refusal(&FIRST, &path), OpenErrorKind::Damaged(_)));
        }
    }

    #[test]
    fn of_a_large_file_the_length_and_the_first_rows_are_checked() {
        let (_directory, path) = filled(&FIRST);
        let more = "INSERT INTO notes VALUES (zeroblob(200000))";
        FIRST.open(&path).unwrap().execute(more, []).unwrap();
        let whole = fs::read(&path).unwrap();
        let scribbled = |at: usize| [&whole[..at], &[0xff; 99], &whole[at + 99..]].concat();
        let is_refused = |bytes: &[u8], checked_bytes| {
            fs::write(&path, bytes).unwrap();
            let schema = Schema {
                checked_bytes,
                ..FIRST
            };
            let kind = schema.open(&path).err().map(|it| it.kind);
            matches!(kind, Some(OpenErrorKind::Damaged(_)))
        };
        assert!(is_refused(&whole[..whole.len() - 4096], 0));
        assert!(is_refused(&scribbled(4096), 0));
        let far_in = scribbled(whole.len() / 8192 * 4096);
        assert!(is_refused(&far_in, u64::MAX));
        assert!(!is_refused(&far_in, 0));
    }

    #[test]
    #[cfg(unix)]
    fn only_the_owner_can_read_it() {
        use std::os::unix::fs::PermissionsExt as _;

        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        let (_directory, path) = filled(&FIRST);
        assert_eq!((mode(&path), mode(path.parent().unwrap())), (0o600, 0o700));

        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        FIRST.open(&path).unwrap();
        assert_eq!(mode(&path), 0o600);
    }
}
