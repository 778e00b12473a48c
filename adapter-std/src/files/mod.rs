//! Sharing the files on a disk: [`tercet::ext::files`] with paths and folders.
//!
//! ```no_run
//! use tercet::ext::files::Share;
//! use tercet::{Address, Event, Message};
//! use tercet_std::{Client, files};
//!
//! let client = Client::log_in("ada@example.org".parse::<Address>()?, "secret")?;
//! let share = client.run(files::open("tide.png")?)?;
//! client.send(share.add_to(Message::chat("kit@example.org".parse::<Address>()?, "")))?;
//!
//! if let Some(Event::Message(message)) = client.recv() {
//!     for share in Share::all(&message) {
//!         let path = client.run(files::Save::new(&share, 10 << 20, "downloads"))?;
//!         println!("saved {}", path.display());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "jingle")]
mod direct;
mod part;

use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use tercet::dispatch::{Operation, Session};
use tercet::ext::files::{Download, Error, Share, Upload};
use tercet::ext::upload::Progress;

#[cfg(feature = "jingle")]
pub use direct::{Receive, send};
use part::{Part, Target};

/// Opens a regular file, and gives the operation that uploads it under its name, with the media
/// type that its extension stands for. Opening blocks; the reading is done later, in jobs.
pub fn open(path: impl AsRef<Path>) -> io::Result<Upload> {
    let path = path.as_ref();
    // Opening a named pipe would wait for its writer.
    if !path.metadata()?.is_file() {
        let reason = "it is not a regular file";
        return Err(io::Error::new(ErrorKind::InvalidInput, reason));
    }
    let file = File::open(path)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let upload = Upload::new(name, file.metadata()?.len(), file);
    Ok(upload.with_media_type(mime_guess::from_path(path).first_raw().unwrap_or_default()))
}

/// Downloads a shared file to the disk, and gives its path.
///
/// The file gets its name only when it is whole and has passed its checks, and it never replaces
/// another. A failure leaves nothing behind. On Unix, only its owner can read it.
pub struct Save {
    share: Share,
    max_size: u64,
    target: Target,
    watcher: Option<Watcher>,
    allows_plaintext: bool,
}

type Watcher = Box<dyn FnMut(&mut Progress) + Send>;

impl Save {
    /// Saves at most `max_size` bytes in `folder`, which has to exist, under the file's
    /// [safe name](tercet::ext::files::Metadata::safe_name). If that is taken, a number is added.
    pub fn new(share: &Share, max_size: u64, folder: impl Into<PathBuf>) -> Self {
        Self {
            share: share.clone(),
            max_size,
            target: Target::Folder(folder.into(), share.metadata().safe_name()),
            watcher: None,
            allows_plaintext: false,
        }
    }

    /// Saves at most `max_size` bytes at `path`, and fails if something is there.
    pub fn at(share: &Share, max_size: u64, path: impl Into<PathBuf>) -> Self {
        Self {
            target: Target::Path(path.into()),
            ..Self::new(share, max_size, "")
        }
    }

    /// Has `watcher` called before each piece is written, and after the last. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.watcher = Some(Box::new(watcher));
        self
    }

    /// With `true`, the URL and its redirects may be `http://`, which anyone on the way can read.
    /// That holds only for a file that has a hash or a key, by which a change would show.
    pub fn with_plaintext_allowed(mut self, is_allowed: bool) -> Self {
        self.allows_plaintext = is_allowed;
        self
    }
}

impl Operation for Save {
    type Output = PathBuf;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<PathBuf, Error> {
        let name = Part::random_name(session);
        let path = match &self.target {
            Target::Folder(folder, _) => folder.join(name),
            Target::Path(path) => path.with_file_name(name),
        };
        let target = self.target.clone();
        let create = move || match target {
            // `keep` would refuse it too, but only after the download.
            Target::Path(it) if it.symlink_metadata().is_ok() => {
                Err(ErrorKind::AlreadyExists.into())
            }
            _ => Part::create(path),
        };
        let part = session.work(create).await??;
        let download = Download::new(&self.share, self.max_size, part)
            .with_plaintext_allowed(self.allows_plaintext);
        let download = (self.watcher.into_iter()).fold(download, Download::with_progress);
        let (part, target) = (session.run(download).await?.into_writer(), self.target);
        Ok(session.work(|| part.keep(target)).await??)
    }
}

impl fmt::Debug for Save {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Save")
            .field("max_size", &self.max_size)
            .field("target", &self.target)
            .finish_non_exhaustive()
    }
}
