//! Encrypted files over HTTP upload (XEP-0454).

use std::fmt;
use std::io::Cursor;

use crate::dispatch::{self, Operation, Session};
use crate::ext::files::{self, Download, Upload};
use crate::omemo::{Error, Failure, FileLink};
use crate::stanza::PayloadError;

/// Encrypts a file and uploads it. Send the link that this gives as the whole body of a
/// [`SendMessage`](super::SendMessage).
///
/// The server sees the file's name and size. For a file that should not be held in memory, or with
/// metadata, use [`files::Upload`].
pub struct UploadFile {
    name: String,
    content: Vec<u8>,
}

impl UploadFile {
    /// Other clients tell the kind of file from the ending of `name`.
    pub fn new(name: impl Into<String>, content: impl Into<Vec<u8>>) -> Self {
        Self {
            name: name.into(),
            content: content.into(),
        }
    }
}

impl Operation for UploadFile {
    type Output = FileLink;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<FileLink, Error> {
        let (size, reader) = (self.content.len() as u64, Cursor::new(self.content));
        let upload = Upload::new(&self.name, size, reader).with_public_name(self.name);
        let share = session
            .run(upload.with_encryption(true))
            .await
            .map_err(convert)?;
        let link = share.sources().first().cloned().and_then(FileLink::new);
        let not_https =
            || dispatch::Error::from(PayloadError::new("the slot is not an HTTPS address"));
        Ok(link.ok_or_else(not_https)?)
    }
}

impl fmt::Debug for UploadFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "UploadFile({:?}, {} bytes)",
            self.name,
            self.content.len()
        )
    }
}

/// Downloads and decrypts a file, in memory. [`files::Download`] does it a piece at a time.
///
/// The link's author chooses the host, and learns that and from where it was fetched.
#[derive(Clone, Debug)]
pub struct DownloadFile {
    link: FileLink,
    max_size: u64,
}

impl DownloadFile {
    /// Fetches the file of `link`, unless it has more than `max_size` bytes.
    pub fn new(link: FileLink, max_size: u64) -> Self {
        Self { link, max_size }
    }
}

impl Operation for DownloadFile {
    type Output = Vec<u8>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<u8>, Error> {
        let download = Download::new(&self.link.into(), self.max_size, Vec::new());
        Ok(session.run(download).await.map_err(convert)?.into_writer())
    }
}

fn convert(error: files::Error) -> Error {
    match error {
        files::Error::Transfer(error) => error.into(),
        _ => Failure::Damaged.into(),
    }
}
