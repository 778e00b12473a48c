//! [`tercet::ext::transfer`] with paths and folders.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use tercet::Address;
use tercet::dispatch::{Operation, Session};
use tercet::ext::hashes::{Algorithm, Hash};
use tercet::ext::transfer::{Cancel, Error, Offer, ReceiveFile, Received, SendFile};
use tercet::ext::upload::Progress;

use super::{Part, Target, Watcher, open};

/// Opens a regular file as [`open`] does, and gives the operation that sends it straight to `device`.
pub fn send(device: impl Into<Address>, path: impl AsRef<Path>) -> io::Result<SendFile> {
    let (upload, date) = (open(&path)?, path.as_ref().metadata()?.modified());
    let send = SendFile::from_upload(device, upload);
    Ok(send.with_metadata(|it| date.into_iter().fold(it, |it, date| it.with_date(date))))
}

/// Accepts a file that a device offers, and saves it as [`Save`](super::Save) does. The result has its
/// [`path`](Received::path).
///
/// If the transfer breaks off or the process ends, a hidden `.part` file stays in the folder. When the
/// same account offers that file again, only the rest is fetched. An encrypted file begins anew.
pub struct Receive {
    offer: Offer,
    max_size: u64,
    folder: PathBuf,
    watcher: Option<Watcher>,
    cancel: Cancel,
}

impl Receive {
    /// Saves at most `max_size` bytes in `folder`, which has to exist, under the file's
    /// [safe name](tercet::ext::files::Metadata::safe_name). If that is taken, a number is added.
    pub fn new(offer: &Offer, max_size: u64, folder: impl Into<PathBuf>) -> Self {
        Self {
            offer: offer.clone(),
            max_size,
            folder: folder.into(),
            watcher: None,
            cancel: Cancel::new(),
        }
    }

    /// Has `watcher` called at the start, and as pieces are written. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.watcher = Some(Box::new(watcher));
        self
    }

    /// Lets `cancel` end it, which leaves nothing behind.
    pub fn with_cancel(mut self, cancel: &Cancel) -> Self {
        self.cancel = cancel.clone();
        self
    }

    /// The same for each offer of one file by one account.
    fn lasting_path(&self) -> Option<PathBuf> {
        let (file, sender) = (self.offer.metadata(), self.offer.sender().bare_str());
        let date = file
            .date()
            .and_then(|it| it.duration_since(std::time::UNIX_EPOCH).ok());
        let (size, date) = (file.size()?, date.unwrap_or_default().as_secs());
        let identity = format!("{sender} {size} {date} {}", file.name().unwrap_or_default());
        let hash = Hash::of(Algorithm::Sha256, identity.as_bytes());
        let name = format!(
            ".{:032x}.part",
            u128::from_be_bytes(*hash.value().first_chunk()?)
        );
        self.offer.is_resumable().then(|| self.folder.join(name))
    }
}

impl Operation for Receive {
    type Output = Received<PathBuf>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Received<PathBuf>, Error> {
        let fresh = (self.folder).join(Part::random_name(session));
        let lasting = self.lasting_path();
        let (offer, max_size, path) = (self.offer.clone(), self.max_size, lasting.clone());
        let begin = move || match path.map(Part::resume) {
            Some(Ok((part, start, length))) => Ok((
                ReceiveFile::new(&offer, max_size, part).with_start(length, start),
                true,
            )),
            _ => Part::create(fresh).map(|part| (ReceiveFile::new(&offer, max_size, part), false)),
        };
        let (receive, is_lasting) = session.work(begin).await??;
        let receive = (self.watcher.into_iter()).fold(receive, ReceiveFile::with_progress);
        let received = match (
            session.run(receive.with_cancel(&self.cancel)).await,
            lasting,
        ) {
            (Err(error), Some(path)) if is_lasting && !error.is_transient() => {
                let _ = session.work(|| fs::remove_file(path)).await;
                return Err(error);
            }
            (outcome, _) => outcome?,
        };
        let (facts, part) = (received.with_writer(()), received.into_writer());
        let target = Target::Folder(self.folder, self.offer.metadata().safe_name());
        Ok(facts.with_writer(session.work(|| part.keep_only_copy(target)).await??))
    }
}

impl fmt::Debug for Receive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receive")
            .field("offer", &self.offer)
            .field("folder", &self.folder)
            .finish_non_exhaustive()
    }
}
