//! The history in the data directory, for `history`, `chats` and `--history`.

mod online;
pub(crate) mod show;

use std::path::PathBuf;

use anyhow::{Context, Result};
use tercet::Event;
use tercet::client::Config;
use tercet::dispatch::path;
use tercet::ext::mam;
use tercet::timeline::{List, MemoryStore, Reader, Timeline};
use tercet_store::SqliteTimelineStore;

use crate::options::Options;

pub(crate) use online::catch_up;

/// Makes the client record what it sends and receives. It does nothing else by itself.
pub(crate) async fn install(config: Config, options: &Options) -> Result<Config> {
    let store = SqliteTimelineStore::open(file(options)?)?;
    // What cannot be recorded is not sent.
    checked(options, store.clone()).await?;
    Ok(config
        .with_extension(mam::Archives::new())
        .with_timeline(Timeline::passive(store)))
}

/// Reads what is stored, and makes no file.
pub(crate) async fn reader(options: &Options) -> Result<Reader> {
    let path = file(options)?;
    match path.try_exists() {
        Ok(false) => Ok(Reader::new(
            options.account()?.to_bare(),
            MemoryStore::new(),
        )),
        _ => checked(options, SqliteTimelineStore::open(path)?).await,
    }
}

/// Fails if `event` says that messages cannot be recorded. The library would wait and try again.
pub(crate) fn ensure_stored(event: &Event) -> Result<()> {
    match event.get() {
        Some(path::Event::StoreFailed(error)) => Err(error.clone().into()),
        _ => Ok(()),
    }
}

async fn checked(options: &Options, store: SqliteTimelineStore) -> Result<Reader> {
    let (reader, path) = (
        Reader::new(options.account()?.to_bare(), store),
        file(options)?,
    );
    let listed = reader.list(List::new().with_limit(1)).await;
    listed.with_context(|| format!("cannot use {}", path.display()))?;
    Ok(reader)
}

fn file(options: &Options) -> Result<PathBuf> {
    Ok(SqliteTimelineStore::path_in(
        &options.data_dir.path()?,
        &options.account()?.to_bare(),
    ))
}
