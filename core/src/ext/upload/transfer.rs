//! What uploads and downloads share.

use std::io;
use std::time::Duration;

use super::Error;
use crate::dispatch::{HttpExchange, HttpStep, Session};
use crate::net::{Endpoint, HttpRequest, LinkError, LinkErrorKind, Transport};

/// How far a transfer has come.
#[derive(Debug, Default)]
pub struct Progress {
    pub(in crate::ext) done: u64,
    pub(in crate::ext) total: Option<u64>,
    pub(in crate::ext) is_cancelled: bool,
}

impl Progress {
    /// The bytes that were handed to the network, or written.
    pub fn done(&self) -> u64 {
        self.done
    }

    /// The file's size. A download may not know it.
    pub fn total(&self) -> Option<u64> {
        self.total
    }

    /// Ends the transfer, with [`Error::Cancelled`] or its like.
    pub fn cancel(&mut self) {
        self.is_cancelled = true;
    }
}

/// The application's side of a transfer. All of it may block, so it travels to a job and back.
pub(super) struct Local<T> {
    pub(super) file: T,
    pub(super) progress: Progress,
    pub(super) watcher: Option<Watcher>,
}

type Watcher = Box<dyn FnMut(&mut Progress) + Send>;

impl<T: Send + 'static> Local<T> {
    pub(super) fn new(file: T) -> Self {
        Self {
            file,
            progress: Progress::default(),
            watcher: None,
        }
    }

    /// Tells the watcher how far we are, and then runs `step`.
    pub(super) async fn work<R: Send + 'static>(
        mut self,
        session: &mut Session,
        step: impl FnOnce(&mut T) -> io::Result<R> + Send + 'static,
    ) -> Result<(Self, R), Error> {
        let job = session.work(move || {
            if let Some(watcher) = &mut self.watcher {
                watcher(&mut self.progress);
            }
            if self.progress.is_cancelled {
                return Err(Error::Cancelled);
            }
            let result = step(&mut self.file)?;
            Ok((self, result))
        });
        // An engine that stops drops this future, so a lost result means a job that broke off.
        let broken =
            |_| io::Error::other("the reader, the writer or the progress watcher panicked");
        job.await.map_err(broken)?
    }
}

/// An exchange that fails if the server keeps it alive with a trickle.
pub(super) struct Remote {
    exchange: HttpExchange,
    /// How much longer the server may keep us waiting. Each byte earns more.
    patience: Duration,
}

impl Remote {
    pub(super) fn start(session: &mut Session, request: HttpRequest) -> Self {
        Self {
            exchange: session.http(request),
            patience: PATIENCE,
        }
    }

    pub(super) async fn next(&mut self, session: &mut Session) -> Result<HttpStep, Error> {
        let start = session.now();
        let step = session.timeout(self.patience, self.exchange.next()).await;
        let slow = |_| LinkError::new(LinkErrorKind::TimedOut, "the web server is too slow");
        let step = step.map_err(slow)??;
        self.patience = self.patience.saturating_sub(session.now() - start);
        if let HttpStep::Body(bytes) = &step {
            self.earn(bytes);
        }
        Ok(step)
    }

    pub(super) fn send(&mut self, bytes: Vec<u8>) {
        self.earn(&bytes);
        self.exchange.send(bytes);
    }

    fn earn(&mut self, bytes: &[u8]) {
        let earned = Duration::from_millis(bytes.len() as u64);
        self.patience = self.patience.saturating_add(earned);
    }
}

pub(super) fn check_url(url: &str, allows_plaintext: bool) -> Result<Endpoint, Error> {
    let endpoint = url.parse::<Endpoint>().map_err(|_| Error::InvalidUrl)?;
    match endpoint.transport() {
        _ if url.contains(char::is_control) => Err(Error::InvalidUrl),
        Transport::SecureBosh => Ok(endpoint),
        Transport::Bosh if allows_plaintext => Ok(endpoint),
        Transport::Bosh => Err(Error::Plaintext),
        _ => Err(Error::InvalidUrl),
    }
}

pub(super) fn broken(reason: &str) -> Error {
    LinkError::new(LinkErrorKind::Http, reason).into()
}

const PATIENCE: Duration = Duration::from_secs(180);
