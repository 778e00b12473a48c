//! A copy of the file, made while it is in use.

use std::fs::{self, File};
use std::path::Path;

use rusqlite::Connection;
use tercet::server::StoreError;

use super::{Database, Failure, SCHEMA};
use crate::database::{beside, check, private_file, system_cause};

impl Database {
    pub(super) fn back_up(&self, path: &Path) -> Result<(), StoreError> {
        if path.symlink_metadata().is_ok() {
            return Err(StoreError::Rejected(format!("{} exists", path.display())));
        }
        let failed = |cause| unwritable(path, cause);
        let draft = beside(path, &format!(".partial-{}", std::process::id()));
        // SQLite gives names such as `file:x` a meaning, but no absolute path.
        let draft = std::path::absolute(draft).map_err(failed)?;
        drop(private_file().open(&draft).map_err(failed)?);
        let copied = self.copy(&draft, path);
        let placed = copied.and_then(|()| put_in_place(&draft, path).map_err(failed));
        if placed.is_err() {
            let _nothing_else_to_try = fs::remove_file(draft);
        }
        placed
    }

    fn copy(&self, draft: &Path, path: &Path) -> Result<(), StoreError> {
        // A connection of its own, so that the server's readers stay free.
        let original = SCHEMA.open_again(&self.path);
        let original = original.map_err(StoreError::unavailable)?;
        let name = draft.as_os_str().as_encoded_bytes();
        let damaged = |kind| StoreError::Unreadable(format!("{}: {kind}", self.path.display()));
        if let Err(error) = original.execute("VACUUM INTO CAST(?1 AS TEXT)", [name]) {
            return Err(match system_cause(&error, draft) {
                Some(cause) => unwritable(path, cause),
                // SQLite reports some damage as a full disk.
                None => {
                    check(&original).map_or_else(damaged, |()| self.explain(Failure::Sqlite(error)))
                }
            });
        }
        let copy = Connection::open(draft).map_err(|error| unwritable(path, error))?;
        check(&copy).map_err(damaged)
    }
}

pub(super) fn put_in_place(draft: &Path, path: &Path) -> std::io::Result<()> {
    File::options().write(true).open(draft)?.sync_all()?;
    fs::rename(draft, path)?;
    // Elsewhere a directory cannot be opened.
    match draft.parent().filter(|_| cfg!(unix)) {
        Some(directory) => File::open(directory)?.sync_all(),
        None => Ok(()),
    }
}

fn unwritable(path: &Path, cause: impl std::fmt::Display) -> StoreError {
    StoreError::unavailable(format_args!("cannot write {}: {cause}", path.display()))
}
