//! Logging in to bring the history up to date.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tercet::client::Config;
use tercet::dispatch::path::Flush;
use tercet::ext::{disco, mam, muc, offline, ping};
use tercet::{Event, Presence, omemo};
use tercet_tokio::Client;

use super::{ensure_stored, install};
use crate::connect;
use crate::interrupt::Interrupt;
use crate::options::Options;
use crate::terminal::note;

/// Logs in, does `work`, and logs out. The messages that wait on the server stay there.
pub(crate) async fn catch_up<T>(
    options: &Options,
    config: Config,
    work: impl AsyncFnOnce(&Client) -> Result<T>,
) -> Result<T> {
    let config = (config.with_extension(muc::Rooms::new())).with_manual_acknowledgement(true);
    let working = async |client: &Client| {
        let (interrupt, events) = (Interrupt::catch()?, Events::default());
        let all = async {
            let result = work(client).await?;
            let has_archive = client.run(disco::Supports::account(mam::NS)).await;
            if matches!(has_archive, Ok(false)) {
                let copied = copy_waiting(client, &events).await;
                copied.context("cannot read the messages that wait on the server")?;
            }
            Ok(result)
        };
        tokio::select! {
            biased;
            () = interrupt.wait() => Err(anyhow!("interrupted")),
            error = events.take_all(client, options) => Err(error),
            result = all => result,
        }
    };
    (options.session(install(config, options).await?, working)).await
}

/// What matters of the events, which have to be taken for the connection to go on.
#[derive(Default)]
struct Events {
    count: Cell<u64>,
    /// Once it is set, the server is not told that anything more has arrived.
    is_peeking: Cell<bool>,
}

impl Events {
    /// Ends with a failure, or when the server has been away for too long.
    async fn take_all(&self, client: &Client, options: &Options) -> anyhow::Error {
        let mut deadline = None;
        loop {
            let event = match deadline {
                Some(deadline) => tokio::time::timeout_at(deadline, client.recv()).await,
                None => Ok(client.recv().await),
            };
            let event = match event {
                Ok(Some(Event::GaveUp(error))) => return options.explain(error),
                Ok(Some(event)) => event,
                Ok(None) => return anyhow!("the connection is closed"),
                Err(_) => return anyhow!("the connection broke, and could not be mended"),
            };
            if let Err(error) = ensure_stored(&event) {
                return error;
            }
            let patience = tokio::time::Instant::now() + options.timeout * 3;
            match event {
                Event::Lost(_) => deadline = deadline.or(Some(patience)),
                Event::Online(_) | Event::Resumed => deadline = None,
                _ => {}
            }
            // The output says which messages could not be read.
            let is_shown = matches!(event.get(), Some(omemo::Event::Undecryptable(_)));
            if let Some(news) = connect::news(&event).filter(|_| !is_shown) {
                note!("tercet: {news}");
            }
            self.count.update(|count| count + 1);
            if !self.is_peeking.get() {
                client.acknowledge();
            }
        }
    }
}

/// Without an archive, all that a server has for us is what came while we were away.
async fn copy_waiting(client: &Client, events: &Events) -> Result<()> {
    if let Ok(headers) = client.run(offline::FetchHeaders).await {
        for some in headers.chunks(BATCH) {
            let nodes = some.iter().map(offline::Header::node);
            client.run(offline::View::new(nodes)).await?;
        }
        return Ok(client.run(Flush).await?);
    }
    // Presence has them sent, and the server stores again what is not acknowledged.
    events.is_peeking.set(true);
    client.send(Presence::available()).await?;
    // Nothing marks the last one.
    loop {
        let before = events.count.get();
        tokio::time::sleep(LULL).await;
        client.run(ping::Ping::server()).await?;
        client.run(Flush).await?;
        if events.count.get() == before {
            return Ok(());
        }
    }
}

const BATCH: usize = 32;
const LULL: Duration = Duration::from_millis(250);
