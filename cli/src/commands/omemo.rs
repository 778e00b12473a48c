use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use tercet::BareAddress;
use tercet::omemo::{
    Decide, Device, FetchDevices, FileLink, Fingerprint, Rebuild, RemoveDevice, Verdicts, Version,
};
use tercet_tokio::Client;
use tercet_tokio::files::Save;

use crate::error::Usage;
use crate::options::Options;
use crate::terminal::{note, say};
use crate::{json, omemo};

/// Compare and trust the keys for end-to-end encryption, and manage your devices
///
/// The data directory holds this device's keys, which are made and published at first use. An
/// account's keys are trusted automatically until you have checked one of them; from then on, only
/// checked ones are.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet omemo fingerprints --jid ada@example.org
  tercet omemo fingerprints bo@example.org --jid ada@example.org
  tercet omemo trust bo@example.org '71abe367 269f2887 ...' --jid ada@example.org")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,

    #[command(flatten)]
    options: Options,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Print a line for each device: id, fingerprint, trust and label
    Fingerprints {
        /// Whose devices [default: yours, with this one first]
        #[arg(value_name = "JID")]
        owner: Option<BareAddress>,

        /// Print a JSON object for each device, which also has the key as a URI
        #[arg(long)]
        json: bool,
    },
    /// Mark a key as checked, and tell the other checked devices
    Trust(Key),
    /// Send nothing more to a key, and tell the checked devices
    Distrust(Key),
    /// Take one of your devices off your list; distrust a lost one as well
    Remove {
        /// The device's id
        device: u32,
    },
    /// Start a new session with a device whose messages cannot be decrypted
    Rebuild {
        /// Whose device it is
        #[arg(value_name = "JID")]
        owner: BareAddress,

        /// The device's id
        device: u32,

        /// The session is of the legacy version
        #[arg(long)]
        legacy: bool,
    },
    /// Fetch and decrypt the file whose aesgcm:// link is on standard input
    Download {
        /// Where to save it; an existing file is not replaced
        file: PathBuf,

        /// Refuse a larger file
        #[arg(long, value_name = "BYTES", default_value = "268435456")]
        max_size: u64,
    },
}

#[derive(Debug, clap::Args)]
struct Key {
    /// Whose key it is, or an xmpp: URI that names both
    #[arg(value_name = "JID|URI")]
    owner: String,

    /// The 64 hexadecimal digits, with or without spaces
    fingerprint: Vec<String>,
}

pub(crate) async fn run(Args { action, options }: Args) -> Result<()> {
    match action {
        Action::Fingerprints { owner, json } => {
            as_device(&options, async |client, this| {
                list(client, this, owner, json).await
            })
            .await
        }
        Action::Trust(key) => {
            let verdicts = key.verdicts(true)?;
            as_device(&options, async |client, this| {
                decide(client, this, verdicts).await
            })
            .await
        }
        Action::Distrust(key) => {
            let verdicts = key.verdicts(false)?;
            as_device(&options, async |client, this| {
                decide(client, this, verdicts).await
            })
            .await
        }
        Action::Remove { device } => {
            as_device(&options, async |client, _| {
                Ok(client.run(RemoveDevice::new(device)).await?)
            })
            .await
        }
        Action::Rebuild {
            owner,
            device,
            legacy,
        } => {
            let version = if legacy {
                Version::Legacy
            } else {
                Version::Omemo2
            };
            let rebuild = Rebuild::new(owner, device, version);
            as_device(&options, async |client, _| Ok(client.run(rebuild).await?)).await
        }
        Action::Download { file, max_size } => download(&options, &file, max_size).await,
    }
}

async fn as_device(
    options: &Options,
    work: impl AsyncFnOnce(&Client, Device) -> Result<()>,
) -> Result<()> {
    let config = omemo::install(options.config()?, options)?;
    // Nothing is read here, so the server has to keep whatever comes.
    let config = config.with_manual_acknowledgement(true);
    let act = async |client: &Client| work(client, omemo::announce(client).await?).await;
    options.session(config, act).await
}

impl Key {
    fn verdicts(&self, is_trusted: bool) -> Result<Verdicts, Usage> {
        let wrong = |error: &dyn std::error::Error| Usage(error.to_string());
        let (owner, keys): (_, Vec<Fingerprint>) = if self.owner.starts_with("xmpp:") {
            let uri: Verdicts = self.owner.parse().map_err(|it| wrong(&it))?;
            if is_trusted {
                return Ok(uri);
            }
            (
                uri.owner().clone(),
                uri.trusted().chain(uri.distrusted()).collect(),
            )
        } else {
            let key = self.fingerprint.concat().parse().map_err(|it| wrong(&it))?;
            (self.owner.parse().map_err(|it| wrong(&it))?, vec![key])
        };
        let add = if is_trusted {
            Verdicts::with_trusted
        } else {
            Verdicts::with_distrusted
        };
        Ok(keys.into_iter().fold(Verdicts::new(owner), add))
    }
}

async fn fetch(client: &Client, owner: &BareAddress) -> Result<Vec<Device>> {
    let devices = client.run(FetchDevices::new(owner)).await;
    devices.with_context(|| format!("cannot fetch the devices of {owner}"))
}

async fn list(
    client: &Client,
    this: Device,
    owner: Option<BareAddress>,
    as_json: bool,
) -> Result<()> {
    let owner = owner.unwrap_or_else(|| this.owner().clone());
    let mut devices = fetch(client, &owner).await?;
    ensure!(!devices.is_empty(), "{owner} has no OMEMO device");
    let is_this = |device: &Device| (device.owner(), device.id()) == (this.owner(), this.id());
    devices.sort_by_key(|device| !is_this(device));
    for device in &devices {
        let key = device.fingerprint();
        if as_json {
            let uri = |key| Verdicts::new(owner.clone()).with_trusted(key).to_string();
            json::say(json!({
                "jid": owner.as_str(),
                "device": device.id(),
                "fingerprint": key.map(|it| it.to_string()),
                "uri": key.map(uri),
                "trust": device.trust().name(),
                "label": device.label(),
                "listed": device.version().is_some(),
                "this": is_this(device),
            }))?;
            continue;
        }
        let key = key.map_or("no valid key".into(), |it| it.to_string());
        let standing = match device.version() {
            _ if is_this(device) => "this device".to_owned(),
            Some(_) => device.trust().to_string(),
            None => format!("{},unlisted", device.trust()),
        };
        let label = device
            .label()
            .unwrap_or_default()
            .replace(['\t', '\n'], " ");
        say!("{}\t{key}\t{standing}\t{label}", device.id())?;
    }
    Ok(())
}

async fn decide(client: &Client, this: Device, verdicts: Verdicts) -> Result<()> {
    let owner = verdicts.owner().clone();
    let is_this = |key| Some(key) == this.fingerprint();
    let verdicts = verdicts.matched_with(std::slice::from_ref(&this));
    ensure!(
        !verdicts.distrusted().any(is_this),
        "that is this device's own key"
    );
    // A server that does not answer must not stand in the way of distrust.
    let devices = match fetch(client, &owner).await {
        Err(error) if verdicts.trusted().next().is_some() => return Err(error),
        devices => devices.unwrap_or_default(),
    };
    let verdicts = verdicts.matched_with(&devices);
    let is_unknown = |key: &Fingerprint| devices.iter().all(|it| it.fingerprint() != Some(*key));
    // A slip of the finger would end automatic trust and authenticate nothing.
    if verdicts.trusted().all(|key| is_unknown(&key))
        && let Some(key) = verdicts.trusted().next()
    {
        bail!(
            "no device of {owner} has the key {key}: compare it with `tercet omemo fingerprints {owner}`"
        );
    }
    for key in verdicts.distrusted().filter(is_unknown) {
        note!(
            "tercet: no known device of {owner} has the key {key}; it is distrusted all the same"
        );
    }
    for (account, error) in client.run(Decide::new(verdicts)).await?.untold() {
        note!("tercet: it is saved here, but the devices of {account} were not told: {error}");
    }
    Ok(())
}

/// The link holds the key, so it is kept out of the arguments, which other users can see.
async fn download(options: &Options, path: &Path, max_size: u64) -> Result<()> {
    let line = io::stdin()
        .lines()
        .next()
        .transpose()
        .context("cannot read standard input")?;
    let link: FileLink = line.unwrap_or_default().trim().parse()?;
    ensure!(!path.exists(), "{} exists already", path.display());
    let save = async |client: &Client| {
        let saved = client.run(Save::at(&link.into(), max_size, path)).await;
        saved
            .map(drop)
            .with_context(|| format!("cannot save {}", path.display()))
    };
    options.session(options.config()?, save).await
}
