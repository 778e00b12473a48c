//! `tercet backup`.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tercet_store::FolderFiles;

use super::serve::data::{DATABASE, Data, Place, UPLOADS, private_file};
use super::serve::system;
use crate::interrupt::Interrupt;
use crate::terminal::say;

/// Copy a server's data, whether it runs or not
///
/// The copy has the users and their data as they are at one moment, the uploads in the data
/// directory and the certificates that the server made. It is a data directory itself: to restore
/// it, stop the server and put the copy in place of the old one.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet backup /var/backups/tercet-monday --config server.toml
  tercet serve --domain localhost --data-dir /var/backups/tercet-monday")]
pub(crate) struct Args {
    /// The directory to create. It is there only once it is complete
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    destination: PathBuf,

    #[command(flatten)]
    place: Place,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let interrupt = Interrupt::catch()?;
    system::survive_file_size_limit()?;
    let data = args.place.open_existing(&args.place.settings()?)?;
    let shown = args.destination.display();
    let destination = std::path::absolute(&args.destination)?;
    // Without a last separator, which `rename` would take amiss on some systems.
    let destination = PathBuf::from_iter(destination.components());
    ensure!(
        destination.symlink_metadata().is_err(),
        "{shown} exists: name a new directory"
    );
    let draft = Draft::create(&destination).with_context(|| format!("cannot create {shown}"))?;
    let directory = draft.0.clone();
    tokio::select! {
        filled = tokio::task::spawn_blocking(move || fill(&directory, &data)) => {
            filled?.with_context(|| format!("cannot back up to {shown}"))?;
        }
        () = interrupt.wait() => bail!("interrupted: there is no backup"),
    }
    (draft.rename(&destination)).with_context(|| format!("cannot create {shown}"))?;
    Ok(say!("Backed up to {shown}")?)
}

fn fill(directory: &Path, data: &Data) -> Result<()> {
    data.storage().back_up(directory.join(DATABASE))?;
    for entry in fs::read_dir(data.directory())? {
        let path = entry?.path();
        // With new certificates, clients would no longer trust the server.
        if let Some(name) = path.file_name()
            && path
                .extension()
                .is_some_and(|it| it == "crt" || it == "key")
        {
            let context = || format!("cannot copy {}", path.display());
            copy(&path, &directory.join(name)).with_context(context)?;
        }
    }
    // After the database, so that every file that it names is whole.
    let uploads = data.directory().join(UPLOADS);
    if uploads.is_dir() {
        let context = || format!("cannot copy {}", uploads.display());
        copy_uploads(&uploads, &directory.join(UPLOADS)).with_context(context)?;
    }
    Ok(())
}

fn copy_uploads(from: &Path, to: &Path) -> io::Result<()> {
    FolderFiles::open(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        match copy(&from.join(&name), &to.join(&name)) {
            // It has just expired.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            copied => copied?,
        }
    }
    sync(to)
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    let (mut original, mut copy) = (File::open(from)?, private_file().open(to)?);
    io::copy(&mut original, &mut copy)?;
    copy.sync_all()
}

/// A directory beside the destination, which is removed unless it gets that name.
struct Draft(PathBuf);

impl Draft {
    fn create(destination: &Path) -> io::Result<Self> {
        let path = destination.with_added_extension(format!("partial-{}", std::process::id()));
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.create(&path).map(|()| Self(path))
    }

    fn rename(self, destination: &Path) -> io::Result<()> {
        sync(&self.0)?;
        fs::rename(&self.0, destination)?;
        destination.parent().map_or(Ok(()), sync)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _renamed = fs::remove_dir_all(&self.0);
    }
}

/// Puts a directory's entries on the disk, where it can be opened for that.
fn sync(directory: &Path) -> io::Result<()> {
    match cfg!(unix) {
        true => File::open(directory)?.sync_all(),
        false => Ok(()),
    }
}
