//! `--omemo`, for `send` and `listen`, and what `tercet omemo` shares with them.

use anyhow::{Context, Result};
use tercet::Event;
use tercet::client::Config;
use tercet::ext::pubsub;
use tercet::omemo::{self, Device, Omemo, ThisDevice, Version};
use tercet_store::SqliteOmemoStore;
use tercet_tokio::Client;

use crate::options::Options;

/// Makes the client the device whose keys are in the data directory.
pub(crate) fn install(config: Config, options: &Options) -> Result<Config> {
    let store = SqliteOmemoStore::open(options.data_dir.create()?.join("omemo.db"))?;
    Ok(config
        .with_extension(pubsub::Notifications::new())
        .with_extension(Omemo::new(store, "tercet")))
}

/// Waits until others can write to this device.
pub(crate) async fn announce(client: &Client) -> Result<Device> {
    let device = client.run(ThisDevice).await;
    device.context("cannot publish this device's OMEMO keys")
}

/// What to tell the person about an event that is no readable message.
pub(crate) fn news(event: &Event) -> Option<String> {
    Some(match event.get()? {
        omemo::Event::Undecryptable(failed) => {
            let from = failed.unprotected().sender();
            let from = from.map_or("the server", |it| it.as_str());
            let cure = failed.rebuild().map(|it| {
                let (owner, device) = (it.owner(), it.device_id());
                let flag = if it.version() == Version::Legacy {
                    " --legacy"
                } else {
                    ""
                };
                format!(" (if this goes on, run: tercet omemo rebuild {owner} {device}{flag})")
            });
            let (error, cure) = (failed.error(), cure.unwrap_or_default());
            format!("cannot decrypt a message from {from}: {error}{cure}")
        }
        omemo::Event::TrustChanged(change) => {
            let (key, owner, trust) = (change.fingerprint(), change.owner(), change.trust());
            format!("the key {key} of {owner} is now {trust}")
        }
        omemo::Event::Failed(error) => format!("OMEMO: {error}"),
        _ => return None,
    })
}
