use std::fmt;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::upload::Watcher;
use super::{Error, Share, Source, lock};
use crate::dispatch::{Operation, Session};
use crate::ext::hashes::Verifier;
use crate::ext::upload::{self, Progress};

/// Downloads a shared file into a writer, decrypts it, and holds it to its size and its hashes.
///
/// The checks end with the last byte, so **use nothing that was written before this succeeds**.
/// The web server learns our IP address, and a stranger's URL may name a host on our own network:
/// download only what the user asks for.
pub struct Download<W> {
    share: Share,
    max_size: u64,
    writer: W,
    watcher: Option<Watcher>,
    allows_plaintext: bool,
}

impl<W: Write + Send + 'static> Download<W> {
    /// Downloads at most `max_size` bytes, from the first source that answers. `writer` may block.
    pub fn new(share: &Share, max_size: u64, writer: W) -> Self {
        Self {
            share: share.clone(),
            max_size,
            writer,
            watcher: None,
            allows_plaintext: false,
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

impl<W: Write + Send + 'static> Operation for Download<W> {
    type Output = Downloaded<W>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Downloaded<W>, Error> {
        let (size, limit) = (self.share.metadata().size(), Some(self.max_size));
        if size > limit {
            return Err(upload::Error::TooLarge { limit }.into());
        }
        // A download that fails drops what it was given, and the next source needs them again.
        let writer = Arc::new(Mutex::new(Some(self.writer)));
        let watcher = self.watcher.map(|it| Arc::new(Mutex::new(it)));
        let mut failure = Error::NoSource;
        for source in self.share.sources() {
            let Some(sink) = Sink::new(&self.share, source, self.max_size, writer.clone()) else {
                continue;
            };
            let bound = match source.is_encrypted() {
                true => self.max_size.saturating_add(OVERHEAD),
                false => size.unwrap_or(self.max_size),
            };
            let is_checked = source.is_encrypted() || !sink.verifier.is_empty();
            let mut download = upload::Download::new(source.url(), bound, sink)
                .with_plaintext_allowed(self.allows_plaintext && is_checked);
            let has_written = Arc::new(Mutex::new(false));
            let (watcher, is_writing) = (watcher.clone(), has_written.clone());
            download = download.with_progress(move |progress| {
                *lock(&is_writing) = true;
                watcher.iter().for_each(|it| lock(it)(progress));
            });
            failure = match session.run(download).await {
                Ok(done) => {
                    let sink = done.into_writer();
                    return session.work(move || sink.finish()).await?;
                }
                Err(upload::Error::TooLarge { .. }) if size.is_some() => Error::WrongSize,
                Err(upload::Error::TooLarge { .. }) => upload::Error::TooLarge { limit }.into(),
                Err(error) => error.into(),
            };
            if *lock(&has_written) {
                break;
            }
        }
        Err(failure)
    }
}

/// A file that is complete, and has passed every check that its share allows.
pub struct Downloaded<W> {
    writer: W,
    size: u64,
    is_verified: bool,
}

impl<W> Downloaded<W> {
    /// How many bytes were written.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Whether a hash or the encryption shows that it is the file that was shared. With a bare
    /// link, the web server could have sent anything.
    pub fn is_verified(&self) -> bool {
        self.is_verified
    }

    /// The writer, flushed.
    pub fn into_writer(self) -> W {
        self.writer
    }
}

/// Takes a source's bytes, and writes the file's.
struct Sink<W> {
    writer: Arc<Mutex<Option<W>>>,
    /// With the hashes of the ciphertext.
    #[cfg(feature = "omemo")]
    decryptor: Option<(super::Decryptor, Verifier)>,
    verifier: Verifier,
    announced: Option<u64>,
    max_size: u64,
    written: u64,
}

impl<W: Write> Sink<W> {
    /// Nothing if this build cannot decrypt the source.
    fn new(
        share: &Share,
        source: &Source,
        max_size: u64,
        writer: Arc<Mutex<Option<W>>>,
    ) -> Option<Self> {
        let key = source.key();
        (key.is_none() || cfg!(feature = "omemo")).then(|| Self {
            writer,
            #[cfg(feature = "omemo")]
            decryptor: key.map(|it| (super::Decryptor::new(it), Verifier::new(&it.hashes))),
            verifier: Verifier::new(share.metadata().hashes()),
            announced: share.metadata().size(),
            max_size,
            written: 0,
        })
    }

    /// Only an encrypted file can go on past its size, and that is padding.
    fn put(&mut self, text: &[u8]) -> io::Result<()> {
        let left = self.announced.map_or(u64::MAX, |it| it - self.written);
        let text = &text[..left.min(text.len() as u64) as usize];
        self.verifier.update(text);
        self.written += text.len() as u64;
        // The bound on the download leaves room for a tag, which there may not be.
        if self.written > self.max_size {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        lock(&self.writer)
            .iter_mut()
            .try_for_each(|it| it.write_all(text))
    }

    /// Says whether the encryption vouches for the file.
    #[cfg(feature = "omemo")]
    fn finish_decrypting(&mut self) -> Result<bool, Error> {
        let Some((mut decryptor, mut verifier)) = self.decryptor.take() else {
            return Ok(false);
        };
        let (rest, has_tag) = decryptor.finish()?;
        if !verifier.finish() {
            return Err(Error::WrongHash);
        }
        if !has_tag && self.verifier.is_empty() {
            return Err(Error::Undecryptable);
        }
        self.put(&rest)?;
        Ok(has_tag)
    }

    fn finish(mut self) -> Result<Downloaded<W>, Error> {
        #[cfg(feature = "omemo")]
        let has_tag = self.finish_decrypting()?;
        #[cfg(not(feature = "omemo"))]
        let has_tag = false;
        if self.announced.is_some_and(|it| it != self.written) {
            return Err(Error::WrongSize);
        }
        if !self.verifier.finish() {
            return Err(Error::WrongHash);
        }
        let mut writer = lock(&self.writer).take().expect("one source is finished");
        writer.flush()?;
        Ok(Downloaded {
            writer,
            size: self.written,
            is_verified: has_tag || !self.verifier.is_empty(),
        })
    }
}

impl<W: Write> Write for Sink<W> {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        #[cfg(feature = "omemo")]
        if let Some((decryptor, verifier)) = &mut self.decryptor {
            verifier.update(piece);
            let text = decryptor.update(piece)?;
            return self.put(&text).map(|()| piece.len());
        }
        self.put(piece).map(|()| piece.len())
    }

    /// The writer is flushed once the file has passed.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<W> fmt::Debug for Download<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Download")
            .field("max_size", &self.max_size)
            .finish_non_exhaustive()
    }
}

impl<W> fmt::Debug for Downloaded<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Downloaded")
            .field("size", &self.size)
            .field("is_verified", &self.is_verified)
            .finish_non_exhaustive()
    }
}

/// A tag, or a block of padding.
const OVERHEAD: u64 = 16;
