//! `tercet import`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tercet::BareAddress;
use tercet_store::MoveReport;

use super::serve::data::Place;
use super::serve::settings::DomainSettings;
use super::serve::system;
use crate::terminal::say;

/// Add the users of another server, from its XEP-0227 export
///
/// They keep their passwords, contacts, vCards, PEP nodes, offline messages and archives. All the
/// files are imported or none, and what is left out is listed. Stop `tercet serve` first.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet import export/20270101-120000.xml --config server.toml
  tercet import /var/lib/prosody/*.xml --data-dir data")]
pub(crate) struct Args {
    /// The export's main file, or several. Includes must stay in its folder
    #[arg(value_name = "FILE", required = true, value_hint = clap::ValueHint::FilePath)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    place: Place,
}

pub(crate) fn run(args: Args) -> Result<()> {
    system::survive_file_size_limit()?;
    let settings = args.place.settings()?;
    let data = args.place.open(&settings)?;
    let _lock = data.lock().context("stop the server before an import")?;
    let managers = |name: &BareAddress| {
        let default = DomainSettings::new(name.clone());
        let domain = settings.domain(name).unwrap_or(&default);
        domain
            .ldap
            .is_none()
            .then(|| domain.own_users(data.storage()))
    };
    let moved = data
        .storage()
        .import(&args.files, managers)
        .context("nothing was imported")?;
    say!(
        "Imported {} into {}",
        users(&moved),
        data.directory().display()
    )?;
    for name in moved
        .domains()
        .filter(|it| !settings.domains.is_empty() && settings.domain(it).is_none())
    {
        say!("The configuration has no [[domain]] for {name} yet")?;
    }
    list_left_out(&moved)
}

/// Such as "2 users of example.org".
pub(super) fn users(moved: &MoveReport) -> String {
    let domains = Vec::from_iter(moved.domains().map(|it| it.as_str())).join(", ");
    match moved.users() {
        0 => "no users".into(),
        1 => format!("1 user of {domains}"),
        count => format!("{count} users of {domains}"),
    }
}

pub(super) fn list_left_out(moved: &MoveReport) -> Result<()> {
    Ok(moved.left_out().try_for_each(|it| say!("Left out: {it}"))?)
}
