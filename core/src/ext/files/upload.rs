use std::fmt;
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use super::source::Key;
use super::{Error, Metadata, Share, Source, lock};
use crate::dispatch::{Operation, Session};
use crate::ext::avatar::Avatar;
use crate::ext::hashes::{Algorithm, Hasher};
use crate::ext::upload::{self, Progress};
use crate::stanza::Address;

/// Uploads a file, and gives the [`Share`] to send.
///
/// The file is read once, a piece at a time. On the way it is hashed and, if it is an image, its
/// type and dimensions are noted.
pub struct Upload {
    metadata: Metadata,
    size: u64,
    reader: Reader,
    watcher: Option<Watcher>,
    public_name: Option<String>,
    service: Option<Address>,
    #[cfg(feature = "omemo")]
    is_encrypted: bool,
    allows_plaintext: bool,
}

type Reader = Box<dyn Read + Send>;
pub(super) type Watcher = Box<dyn FnMut(&mut Progress) + Send>;

impl Upload {
    /// Uploads what `reader` holds, which has to be exactly `size` bytes. It may block.
    pub fn new(name: impl Into<String>, size: u64, reader: impl Read + Send + 'static) -> Self {
        Self {
            metadata: Metadata::new().with_name(name).with_size(size),
            size,
            reader: Box::new(reader),
            watcher: None,
            public_name: None,
            service: None,
            #[cfg(feature = "omemo")]
            is_encrypted: false,
            allows_plaintext: false,
        }
    }

    /// Sets the media type.
    pub fn with_media_type(self, media_type: impl Into<String>) -> Self {
        self.with_metadata(|it| it.with_media_type(media_type))
    }

    /// Says more about the file, such as its description or a thumbnail.
    pub fn with_metadata(mut self, change: impl FnOnce(Metadata) -> Metadata) -> Self {
        self.metadata = change(self.metadata).with_size(self.size);
        self
    }

    /// Encrypts the file under a new key, which will be in the share. The server learns only its
    /// size and the extension of its name.
    #[cfg(feature = "omemo")]
    pub fn with_encryption(mut self, encrypts: bool) -> Self {
        self.is_encrypted = encrypts;
        self
    }

    /// Sets the name in the URL, which the server and older clients see. The default is the file's
    /// own or, for an encrypted file, a random one with the same extension.
    pub fn with_public_name(mut self, name: impl Into<String>) -> Self {
        self.public_name = Some(name.into());
        self
    }

    /// Uses this service, and not the one that our server names.
    pub fn with_service(mut self, service: impl Into<Address>) -> Self {
        self.service = Some(service.into());
        self
    }

    /// Has `watcher` called before each piece, and when the server has the whole. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.watcher = Some(Box::new(watcher));
        self
    }

    /// With `true`, the service may give `http://` URLs, which anyone on the way can read.
    pub fn with_plaintext_allowed(mut self, is_allowed: bool) -> Self {
        self.allows_plaintext = is_allowed;
        self
    }

    /// What is known about the file so far.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The file, to be sent in another way.
    #[cfg(feature = "jingle")]
    pub(in crate::ext) fn into_parts(self) -> (Metadata, u64, Reader, Option<Watcher>, bool) {
        #[cfg(feature = "omemo")]
        let is_encrypted = self.is_encrypted;
        #[cfg(not(feature = "omemo"))]
        let is_encrypted = false;
        (
            self.metadata,
            self.size,
            self.reader,
            self.watcher,
            is_encrypted,
        )
    }

    fn plain(&self, reader: Reader) -> (upload::Upload, Option<Key>) {
        let name = self.public_name.as_deref().or(self.metadata.name());
        let upload = upload::Upload::new(name.unwrap_or("file"), self.size, reader);
        let media_type = self.metadata.media_type().into_iter();
        (
            media_type.fold(upload, upload::Upload::with_media_type),
            None,
        )
    }

    #[cfg(feature = "omemo")]
    fn encrypted(&self, reader: Reader, rng: &mut crate::Rng) -> (upload::Upload, Option<Key>) {
        let (reader, key) = super::cipher::Encryptor::new(reader, rng);
        let name = self.public_name.clone().unwrap_or_else(|| {
            let own = self.metadata.safe_name();
            rng.token() + super::name::split_extension(&own).1
        });
        let size = self.size.saturating_add(super::cipher::BLOCK as u64);
        (upload::Upload::new(name, size, reader), Some(key))
    }
}

impl Operation for Upload {
    type Output = Share;
    type Error = Error;

    async fn run(mut self, session: &mut Session) -> Result<Share, Error> {
        let notes = Arc::new(Mutex::new(Notes {
            hasher: Hasher::new(Algorithm::Sha256),
            head: Vec::new(),
        }));
        let reader = std::mem::replace(&mut self.reader, Box::new(io::empty()));
        let reader = Box::new(Noting(reader, notes.clone()));
        #[cfg(feature = "omemo")]
        let (upload, key) = match self.is_encrypted {
            true => session.with(|cx| self.encrypted(reader, cx.rng())),
            false => self.plain(reader),
        };
        #[cfg(not(feature = "omemo"))]
        let (upload, key) = self.plain(reader);

        let upload = upload.with_plaintext_allowed(self.allows_plaintext);
        let upload = (self.watcher.into_iter()).fold(upload, upload::Upload::with_progress);
        let upload = (self.service.into_iter()).fold(upload, upload::Upload::with_service);
        let uploaded = session.run(upload).await?;
        let metadata = lock(&notes).complete(self.metadata);
        Ok(Share::new(metadata)
            .with_id(session.with(|cx| cx.rng().token()))
            .with_source(Source::new(uploaded.url()).with_key(key)))
    }
}

/// What reading the file has shown.
struct Notes {
    hasher: Hasher,
    head: Vec<u8>,
}

impl Notes {
    fn complete(&mut self, mut metadata: Metadata) -> Metadata {
        let image = Avatar::new(std::mem::take(&mut self.head));
        if let (None, Some(media_type)) = (metadata.media_type(), image.media_type()) {
            metadata = metadata.with_media_type(media_type);
        }
        if let (None, Some((width, height))) = (metadata.dimensions(), image.dimensions()) {
            metadata = metadata.with_dimensions(width, height);
        }
        metadata.with_hash(self.hasher.finish())
    }
}

struct Noting(Reader, Arc<Mutex<Notes>>);

impl Read for Noting {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        let mut notes = lock(&self.1);
        notes.hasher.update(&buffer[..count]);
        let wanted = count.min(HEAD - notes.head.len());
        notes.head.extend_from_slice(&buffer[..wanted]);
        Ok(count)
    }
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload")
            .field("size", &self.size)
            .finish_non_exhaustive()
    }
}

/// A photo's dimensions come after up to 64 KiB of its camera's notes.
const HEAD: usize = 128 * 1024;
