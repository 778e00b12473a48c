//! Encrypted files over HTTP upload (XEP-0454).

use std::fmt;
use std::io::Cursor;

use crate::dispatch::{self, Operation, Session};
use crate::ext::upload::{Download, Upload};
use crate::omemo::file::{FileKey, TAG_SIZE};
use crate::omemo::{Error, FileLink};
use crate::stanza::PayloadError;

/// Encrypts a file and uploads it. Send the link that this gives as the whole body of a
/// [`SendMessage`](super::SendMessage).
///
/// The server sees the file's name and size.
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
        let (mut data, mut rng) = (self.content, session.with(|cx| cx.rng().fork()));
        let (key, data) = session
            .work(move || (FileKey::encrypt(&mut data, &mut rng), data))
            .await?;
        let uploaded = session
            .run(Upload::new(self.name, data.len() as u64, Cursor::new(data)))
            .await?;
        let not_https =
            || dispatch::Error::from(PayloadError::new("the slot is not an HTTPS address"));
        Ok(key.link(uploaded.url()).ok_or_else(not_https)?)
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

/// Downloads and decrypts a file. It is held in memory, since no byte of it can be believed before
/// the last has been checked.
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
        let download = Download::new(
            self.link.url(),
            self.max_size.saturating_add(TAG_SIZE),
            Vec::new(),
        );
        let data = session.run(download).await?.into_writer();
        Ok(session.work(move || self.link.decrypt(data)).await??)
    }
}
