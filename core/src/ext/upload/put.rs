use std::fmt;
use std::io::{self, Read};

use super::service::choose;
use super::transfer::{Local, Remote, broken, check_url};
use super::{Error, Progress, Purpose, Request, RequestSlot, Slot};
use crate::dispatch::{HttpStep, Operation, Session};
use crate::net::HttpRequest;
use crate::stanza::Address;

/// Uploads a file, which anyone who has its URL can then download.
pub struct Upload {
    request: Request,
    local: Local<Box<dyn Read + Send>>,
    service: Option<Address>,
    slot: Option<Slot>,
    allows_plaintext: bool,
}

impl Upload {
    /// Uploads what `reader` holds, which has to be exactly `size` bytes. It may block.
    pub fn new(name: impl Into<String>, size: u64, reader: impl Read + Send + 'static) -> Self {
        Self {
            request: Request::new(name, size).with_media_type(OCTETS),
            local: Local::new(Box::new(reader)),
            service: None,
            slot: None,
            allows_plaintext: false,
        }
    }

    /// Sets the media type. The default is `application/octet-stream`.
    pub fn with_media_type(mut self, media_type: impl AsRef<str>) -> Self {
        self.request = self.request.with_media_type(media_type);
        self
    }

    /// Says how long the file should be kept. A service that would ignore that gets nothing.
    pub fn with_purpose(mut self, purpose: Purpose) -> Self {
        self.request = self.request.with_purpose(purpose);
        self
    }

    /// Uses this service, and not the one that our server names.
    pub fn with_service(mut self, service: impl Into<Address>) -> Self {
        self.service = Some(service.into());
        self
    }

    /// Uses a slot that was made for this file, and asks no service. A gateway gets one in a user's
    /// name with [`RequestAs`](crate::ext::privilege::RequestAs).
    pub fn with_slot(mut self, slot: Slot) -> Self {
        self.slot = Some(slot);
        self
    }

    /// Has `watcher` called before each piece, and when the server has the whole. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.local.watcher = Some(Box::new(watcher));
        self
    }

    /// With `true`, the service may give `http://` URLs, which anyone on the way can read.
    pub fn with_plaintext_allowed(mut self, is_allowed: bool) -> Self {
        self.allows_plaintext = is_allowed;
        self
    }
}

impl Operation for Upload {
    type Output = Uploaded;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Uploaded, Error> {
        let size = self.request.size();
        let media_type = self.request.media_type().unwrap_or(OCTETS).to_owned();
        let slot = match self.slot {
            Some(slot) => slot,
            None => request_slot(session, self.service, self.request).await?,
        };
        check_url(slot.upload_url(), self.allows_plaintext)?;
        check_url(slot.download_url(), self.allows_plaintext)?;

        let mut put = HttpRequest::put(slot.upload_url(), size);
        for (name, value) in slot.headers() {
            put = put.with_header(name, value);
        }
        let put = put.with_header("Content-Type", media_type);
        send(session, put, self.local).await?;
        Ok(Uploaded {
            url: slot.download_url().into(),
        })
    }
}

/// An upload that is complete. `Debug` leaves out the URL.
#[derive(Clone, Eq, PartialEq)]
pub struct Uploaded {
    url: String,
}

impl Uploaded {
    /// Where anyone can download the file.
    pub fn url(&self) -> &str {
        &self.url
    }
}

impl fmt::Debug for Uploaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Uploaded").finish_non_exhaustive()
    }
}

async fn request_slot(
    session: &mut Session,
    service: Option<Address>,
    request: Request,
) -> Result<Slot, Error> {
    let service = choose(session, service, request.purpose()).await?;
    match service.max_size() {
        limit @ Some(max) if request.size() > max => Err(Error::TooLarge { limit }),
        _ => {
            session
                .run(RequestSlot::new(service.address(), request))
                .await
        }
    }
}

async fn send(
    session: &mut Session,
    put: HttpRequest,
    mut local: Local<Box<dyn Read + Send>>,
) -> Result<(), Error> {
    let size = put.body_length();
    local.progress.total = Some(size);
    // Reading ahead keeps a reader that fails at once from costing a connection.
    let mut piece;
    (local, piece) = local.work(session, move |it| read(it, size)).await?;
    let mut remote = Remote::start(session, put);
    loop {
        match remote.next(session).await? {
            HttpStep::WantsBody => {
                local.progress.done += piece.len() as u64;
                remote.send(std::mem::take(&mut piece));
                let left = size - local.progress.done;
                if left > 0 {
                    (local, piece) = local.work(session, move |it| read(it, left)).await?;
                }
            }
            HttpStep::Response(200 | 201 | 204, _) if local.progress.done == size => break,
            HttpStep::Response(status @ (..200 | 300..), _) => return Err(Error::Status(status)),
            _ => return Err(broken("the web server did not confirm the whole file")),
        }
    }
    drop(remote);
    // It is too late to cancel.
    match local.work(session, |_| Ok(())).await {
        Ok(_) | Err(Error::Cancelled) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Reads the next piece. The last one is withheld from a reader that has more, so that the
/// server never keeps a file that is cut short.
fn read(reader: &mut dyn Read, left: u64) -> io::Result<Vec<u8>> {
    let wanted = left.min(PIECE);
    let beyond = u64::from(wanted == left);
    let mut piece = Vec::with_capacity((wanted + beyond) as usize);
    reader.take(wanted + beyond).read_to_end(&mut piece)?;
    let (kind, reason) = match (piece.len() as u64).cmp(&wanted) {
        std::cmp::Ordering::Equal => return Ok(piece),
        std::cmp::Ordering::Less => (io::ErrorKind::UnexpectedEof, "it is shorter than its size"),
        std::cmp::Ordering::Greater => (io::ErrorKind::InvalidData, "it is longer than its size"),
    };
    Err(io::Error::new(kind, reason))
}

impl fmt::Debug for Upload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload")
            .field("request", &self.request)
            .finish_non_exhaustive()
    }
}

const OCTETS: &str = "application/octet-stream";
const PIECE: u64 = 128 * 1024;
