//! `--accept-files`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tercet::Address;
use tercet::dispatch::path::Protection;
use tercet::ext::transfer::{Error, Offer, Received};
use tercet_tokio::{Client, files};
use tokio::task::JoinSet;

use crate::terminal::{note, say};
use crate::{json, progress};

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "files")]
pub(super) struct Args {
    /// Save in this folder the files that are sent straight to this device. Nothing is overwritten
    #[arg(long, value_name = "DIR", requires = "accept_from", value_hint = clap::ValueHint::DirPath)]
    accept_files: Option<PathBuf>,

    /// Whose files to accept: accounts, or single devices. They learn your IP address
    #[arg(long, value_name = "JID", num_args = 1.., requires = "accept_files")]
    accept_from: Vec<Address>,
}

/// The files that are on their way.
#[derive(Default)]
pub(super) struct Arrivals(JoinSet<Arrival>);

pub(super) struct Arrival(Offer, Result<Received<PathBuf>, Error>);

impl Args {
    /// Whether files are taken at all.
    pub(super) fn check(&self) -> Result<bool> {
        let Some(folder) = &self.accept_files else {
            return Ok(false);
        };
        let unusable = || format!("cannot use --accept-files {}", folder.display());
        ensure!(!folder.is_file(), "{}: it is a file", unusable());
        std::fs::create_dir_all(folder).with_context(unusable)?;
        Ok(true)
    }
}

impl Arrivals {
    pub(super) fn consider(&mut self, client: &Client, args: &Args, offer: &Offer) {
        let (sender, name) = (offer.sender(), offer.metadata().safe_name());
        let is_welcome = |it: &Address| it == sender || it.as_str() == sender.bare_str();
        let Some(folder) = args
            .accept_files
            .as_ref()
            .filter(|_| args.accept_from.iter().any(is_welcome))
        else {
            note!("tercet: declined {name} from {sender}, who is not in --accept-from");
            return offer.decline();
        };
        let mut receive = files::Receive::new(offer, u64::MAX, folder);
        // Two bars would be drawn over each other.
        if self.0.is_empty() {
            receive = receive.with_progress(progress::bar(&name));
        }
        let (ticket, offer) = (client.start(receive), offer.clone());
        self.0.spawn(async { Arrival(offer, ticket.await) });
    }

    /// Nothing, at once, if none is on its way.
    pub(super) async fn next(&mut self) -> Option<Arrival> {
        self.0.join_next().await?.ok()
    }
}

impl Arrival {
    /// Says whether the file has been saved.
    pub(super) fn show(self, args: &super::Args) -> Result<bool> {
        let (sender, protection) = (self.0.sender(), self.0.protection());
        let file = match self.1 {
            Ok(file) => file,
            Err(error) => {
                note!(
                    "tercet: {} from {sender} has failed: {error}",
                    self.0.metadata().safe_name()
                );
                return Ok(false);
            }
        };
        let (size, is_verified, path) = (file.size(), file.is_verified(), file.into_writer());
        if args.json {
            json::say(json!({
                "kind": "file",
                "from": sender.as_str(),
                "path": path.to_string_lossy(),
                "size": size,
                "verified": is_verified,
                "encrypted": protection != Protection::Plain,
                "trusted": protection == Protection::Trusted,
            }))?;
            return Ok(true);
        }
        let mark = match protection {
            Protection::Trusted => "[encrypted] ",
            Protection::Untrusted => "[encrypted, untrusted key] ",
            _ if args.omemo => "[not encrypted] ",
            _ => "",
        };
        say!("{mark}{sender} sent a file: {}", path.display())?;
        Ok(true)
    }
}
