//! `tercet export`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tercet::server::UserManager as _;
use tercet_store::ExportOptions;

use super::import::{list_left_out, users};
use super::serve::data::Place;
use super::serve::system;
use crate::terminal::say;

/// Write a server's users to an XEP-0227 file, for another server to import
///
/// The file has their SCRAM keys, contacts, vCards, PEP nodes, offline messages and archives as
/// they are at one moment, whether the server runs or not. What is left out is listed.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet export users.xml --config server.toml
  tercet export users.xml --for ejabberd --data-dir data")]
pub(crate) struct Args {
    /// The file to create, which only you can read. It is there only once it is complete
    #[arg(value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,

    /// Write the file for a server that departs from XEP-0227
    #[arg(long = "for", value_name = "SERVER")]
    reader: Option<Reader>,

    #[command(flatten)]
    place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Reader {
    /// It refuses the passwords of users from any other file
    Ejabberd,
}

pub(crate) fn run(args: Args) -> Result<()> {
    system::survive_file_size_limit()?;
    let settings = args.place.settings()?;
    let data = args.place.open_existing(&settings)?;
    let mut in_ldap = Vec::new();
    for domain in &settings.domains {
        for user in domain
            .ldap
            .as_ref()
            .map_or(Ok(Vec::new()), |it| it.users())?
        {
            in_ldap.push(format!("{user}@{}", domain.name).parse()?);
        }
    }
    let options = ExportOptions::new()
        .with_other_accounts(in_ldap)
        .with_ejabberd_format(args.reader == Some(Reader::Ejabberd));
    let moved = data
        .storage()
        .export(&args.file, &options)
        .context("nothing was exported")?;
    say!("Exported {} to {}", users(&moved), args.file.display())?;
    list_left_out(&moved)
}
