//! The server's files, which the commands that manage it share.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tercet_store::SqliteStorage;

use super::settings::Settings;
use crate::options::DataDir;

/// The options that say which server is meant.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Place {
    /// The server's configuration, in TOML
    #[arg(long, global = true, env = "TERCET_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    data_dir: DataDir,
}

impl Place {
    pub(crate) fn settings(&self) -> Result<Settings> {
        (self.config.as_deref()).map_or_else(|| Ok(Settings::default()), Settings::read)
    }

    pub(crate) fn open(&self, settings: &Settings) -> Result<Data> {
        let directory = self.data_dir.or(settings.data_dir.as_deref()).create()?;
        let storage = SqliteStorage::open(directory.join(DATABASE))?;
        Ok(Data { directory, storage })
    }

    /// Like [`open`](Self::open), where a mistaken path must not pass for an empty server.
    pub(crate) fn open_existing(&self, settings: &Settings) -> Result<Data> {
        let directory = self.data_dir.or(settings.data_dir.as_deref()).path()?;
        let file = directory.join(DATABASE);
        let exists = file.try_exists();
        if !exists.with_context(|| format!("cannot read {}", file.display()))? {
            bail!(
                "{} has no server's data: give the server's --config or --data-dir",
                directory.display()
            );
        }
        self.open(settings)
    }
}

pub(crate) struct Data {
    directory: PathBuf,
    storage: SqliteStorage,
}

impl Data {
    pub(crate) fn directory(&self) -> &Path {
        &self.directory
    }

    pub(crate) fn storage(&self) -> &SqliteStorage {
        &self.storage
    }

    /// Keeps other servers away while the file is open. Two would undo each other's changes.
    pub(crate) fn lock(&self) -> Result<File> {
        // `is_served` holds the lock for a moment too.
        for _ in 0..10 {
            match self.try_lock()? {
                Some(file) => return Ok(file),
                None => thread::sleep(Duration::from_millis(50)),
            }
        }
        bail!("another server is using {}", self.directory.display())
    }

    pub(crate) fn is_served(&self) -> Result<bool> {
        Ok(self.try_lock()?.is_none())
    }

    fn try_lock(&self) -> Result<Option<File>> {
        let path = self.directory.join("server.lock");
        let context = || format!("cannot lock {}", path.display());
        let file = private_file().open(&path).with_context(context)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(context),
        }
    }
}

/// Opens a file for writing, and creates it for its owner alone.
pub(crate) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true);
    options
}

pub(crate) const DATABASE: &str = "server.db";
pub(crate) const UPLOADS: &str = "uploads";
