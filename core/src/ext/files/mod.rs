//! Sharing files (XEP-0447), with metadata (XEP-0446), thumbnails (XEP-0264) and, under the
//! feature `omemo`, encryption (XEP-0448, XEP-0454).
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::files::{Download, Error, Share, Upload};
//! use tercet::{Address, Message};
//!
//! async fn send(session: &mut Session, to: Address, poem: &'static str) -> Result<(), Error> {
//!     let upload = Upload::new("poem.txt", poem.len() as u64, poem.as_bytes());
//!     let share = session.run(upload.with_media_type("text/plain")).await?;
//!     session.send(share.add_to(Message::chat(to, "")));
//!     Ok(())
//! }
//!
//! async fn receive(session: &mut Session, message: &Message) -> Result<(), Error> {
//!     for share in Share::all(message) {
//!         let download = Download::new(&share, 1 << 20, Vec::new());
//!         let content = session.run(download).await?.into_writer();
//!         println!("{} has {} bytes", share.metadata().safe_name(), content.len());
//!     }
//!     Ok(())
//! }
//! ```
//!
//! The core opens no file. For paths and folders, each adapter has a module `files`.

mod attached;
#[cfg(feature = "omemo")]
mod cipher;
mod download;
mod metadata;
mod name;
mod share;
mod source;
mod thumbnail;
mod upload;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use attached::Attached;
#[cfg(feature = "omemo")]
pub(crate) use cipher::Decryptor;
pub use download::{Download, Downloaded};
pub use metadata::Metadata;
pub use share::{Disposition, Share};
pub use source::Source;
pub use thumbnail::Thumbnail;
pub use upload::Upload;
#[cfg(all(feature = "omemo", feature = "jingle"))]
pub(crate) use {cipher::Gcm, source::Key};

use crate::dispatch;

/// The namespace of a [`Share`].
pub const NS: &str = "urn:xmpp:sfs:0";
/// The namespace of [`Metadata`].
pub const NS_METADATA: &str = "urn:xmpp:file:metadata:0";
/// The namespace of an encrypted [`Source`].
pub const NS_ENCRYPTED: &str = "urn:xmpp:esfs:0";
/// The namespace of a [`Thumbnail`].
pub const NS_THUMBNAIL: &str = "urn:xmpp:thumbs:1";

/// Why a file could not be shared or fetched. No variant quotes a URL or a key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The upload or the download failed, or the file is over the limit.
    #[error(transparent)]
    Transfer(#[from] super::upload::Error),
    /// The file is not on the web, or not yet, or is encrypted in a way that we cannot read.
    #[error("the file has no source that we can download")]
    NoSource,
    /// The file is not as long as its sender said.
    #[error("the file does not have the size that was announced")]
    WrongSize,
    /// The file is not the one that was shared.
    #[error("the file does not match its hash")]
    WrongHash,
    /// The file was changed, or the key is not its key.
    #[error("the file cannot be decrypted")]
    Undecryptable,
}

impl Error {
    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Transfer(error) if error.is_transient())
    }
}

impl From<dispatch::Error> for Error {
    fn from(error: dispatch::Error) -> Self {
        Self::Transfer(error.into())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Transfer(error.into())
    }
}

/// A transfer whose reader or writer has panicked has failed, whatever is left in here.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
