//! Stopping: always, and with a failing exit if something was not stored.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use tercet::server::Event;
use tercet_store::SqliteStorage;
use tercet_tokio::Server;

use crate::backlog;
use crate::interrupt::Interrupt;
use crate::terminal::note;

/// From now on a signal ends the process, whatever its main thread may be waiting for.
pub(super) fn catch_signals() -> Result<Interrupt> {
    let interrupt = Interrupt::catch_with_grace(Duration::from_secs(3))?;
    let watched = interrupt.clone();
    tokio::spawn(async move {
        watched.wait().await;
        tokio::time::sleep(LONGEST).await;
        note!("tercet: gave up on stopping in good order: messages may be lost");
        drop(backlog::Flush);
        std::process::exit(1);
    });
    Ok(interrupt)
}

/// Closes the server, and passes its last events to `notice`.
pub(super) async fn stop(
    server: &Server,
    storage: &SqliteStorage,
    interrupt: &Interrupt,
    mut notice: impl FnMut(&Event),
) -> Result<()> {
    let failures = server.stats().store_failures;
    server.driver().with(tercet::net::Engine::close);
    let is_hurried = loop {
        tokio::select! {
            () = interrupt.wait_for_second() => break true,
            event = server.recv() => match event {
                Some(event) => notice(&event),
                None => break false,
            },
        }
    };
    let stats = server.stats();
    match stats.unstored_messages {
        0 => {}
        1 => bail!("1 message could not be stored, and may be lost"),
        count => bail!("{count} messages could not be stored, and may be lost"),
    }
    ensure!(!is_hurried, "interrupted while the server was stopping");
    let has_failed = stats.is_storage_failing && stats.store_failures > failures;
    ensure!(
        !has_failed && stats.write_pending_for.is_zero(),
        "the store failed while the server was stopping"
    );
    // Nothing is lost if this fails, or waits for a backup's reading: the log stays beside the file.
    let storage = storage.clone();
    let checkpoint = tokio::task::spawn_blocking(move || storage.checkpoint());
    if let Ok(Ok(Err(error))) = tokio::time::timeout(CHECKPOINT, checkpoint).await {
        note!("{error}");
    }
    Ok(())
}

/// More than the engine's 30 seconds and the checkpoint together.
const LONGEST: Duration = Duration::from_secs(40);
const CHECKPOINT: Duration = Duration::from_secs(5);
