use std::fmt;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::checks::Checker;
use super::offer::Way;
use super::send::{conclude, failure};
use super::sink::Sink;
use super::{Cancel, Error, NS, Offer, PATIENCE, Watcher, initiation, wire};
use crate::dispatch::path::Protection;
use crate::dispatch::{self, Operation, Session, race};
use crate::ext::bytestream::{self, Route};
use crate::ext::jingle::{Condition, Content, Dialog, Negotiation};
use crate::ext::upload::Progress;

/// Accepts a file, writes it as it comes, and holds it to its size, its hash and its key.
///
/// The checks end with the last byte, so **use nothing that was written before this succeeds**.
/// The sender learns our IP address, unless
/// [`Bytestreams::with_direct`](bytestream::Bytestreams::with_direct) forbids that.
pub struct ReceiveFile<W> {
    offer: Offer,
    max_size: u64,
    writer: W,
    start: (u64, Box<dyn Read + Send>),
    watcher: Option<Watcher>,
    cancel: Cancel,
}

/// A file that is complete, and has passed every check that its sender has allowed.
pub struct Received<W> {
    writer: W,
    size: u64,
    route: Route,
    is_verified: bool,
}

impl<W: Write + Send + 'static> ReceiveFile<W> {
    /// Takes at most `max_size` bytes. `writer` may block, which slows the sender down.
    pub fn new(offer: &Offer, max_size: u64, writer: W) -> Self {
        Self {
            offer: offer.clone(),
            max_size,
            writer,
            start: (0, Box::new(io::empty())),
            watcher: None,
            cancel: Cancel::new(),
        }
    }

    /// Goes on from an attempt that has brought the first `length` bytes. They are read from `start`
    /// for the hash, and the writer gets only the rest. See [`Offer::is_resumable`].
    pub fn with_start(mut self, length: u64, start: impl Read + Send + 'static) -> Self {
        self.start = (length, Box::new(start));
        self
    }

    /// Has `watcher` called at the start, and as pieces are written. It may block.
    pub fn with_progress(mut self, watcher: impl FnMut(&mut Progress) + Send + 'static) -> Self {
        self.watcher = Some(Box::new(watcher));
        self
    }

    /// Lets `cancel` end it.
    pub fn with_cancel(mut self, cancel: &Cancel) -> Self {
        self.cancel = cancel.clone();
        self
    }

    async fn receive(self, session: &mut Session) -> Result<Received<W>, Error> {
        let offer = self.offer.clone();
        let gone = || {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                "the offer was taken or declined",
            )
        };
        match offer.take().ok_or_else(gone)? {
            Way::Jingle {
                dialog,
                content,
                coder,
            } => {
                let mut watcher = session.duplicate();
                let receiving = async {
                    let mut sink = self.into_sink(session).await?;
                    sink.coder = coder;
                    by_jingle(session, &offer, &dialog, &content, sink).await
                };
                let outcome = race(receiving, failure(&mut watcher, &dialog)).await;
                conclude(session, &dialog, outcome).await
            }
            Way::Initiation {
                parties,
                request,
                method,
                acceptance,
            } => {
                let sink = self.into_sink(session).await?;
                if acceptance.is_abandoned() {
                    return Err(dispatch::Error::TimedOut.into());
                }
                acceptance.complete(Ok(()));
                let opening = bytestream::expect(session, parties)?;
                session.send(
                    request
                        .result()
                        .with_child(initiation::answer(method, sink.position)),
                );
                let opening = session
                    .timeout(PATIENCE, opening)
                    .await
                    .map_err(|_| Error::stalled())??;
                let (mut stream, route) = opening.accept(session).await?;
                let mut sink = sink.receive(session, &mut stream.reader).await?;
                let verdict = sink.checker.finish(&offer.0.claims);
                Received::judged(sink, route, verdict)
            }
        }
    }

    async fn into_sink(self, session: &mut Session) -> Result<Sink<W>, Error> {
        let (offer, (kept, mut start)) = (&self.offer.0, self.start);
        let size = offer.metadata.size();
        if size > Some(self.max_size) {
            return Err(Error::TooLarge);
        }
        if size.is_some_and(|it| it < kept) {
            return Err(Error::WrongSize);
        }
        if kept > 0 && offer.protection != Protection::Plain {
            let problem = "an encrypted file cannot go on from an earlier attempt";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem).into());
        }
        let sink = Sink {
            writer: self.writer,
            checker: Checker::new(&offer.claims),
            watcher: self.watcher,
            coder: None,
            size,
            max_size: self.max_size,
            kept: 0,
            position: offer.range.map_or(0, |_| kept),
        };
        sink.work(session, move |it| it.begin_with(kept, &mut start))
            .await
    }
}

impl<W: Write + Send + 'static> Operation for ReceiveFile<W> {
    type Output = Received<W>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Received<W>, Error> {
        let cancel = self.cancel.clone();
        race(cancel.cancelled(), Box::pin(self.receive(session))).await
    }
}

async fn by_jingle<W: Write + Send + 'static>(
    session: &mut Session,
    offer: &Offer,
    dialog: &Dialog,
    content: &Content,
    sink: Sink<W>,
) -> Result<Received<W>, Error> {
    let (offset, is_resumed) = (offer.0.range.map(|_| sink.position), sink.kept > 0);
    let acceptance = wire::acceptance(content, offset);
    let Negotiation {
        mut stream, route, ..
    } = Negotiation::accept(session, dialog, acceptance).await?;
    let mut sink = sink.receive(session, &mut stream.reader).await?;
    let mut claims = offer.0.claims.clone();
    if !claims.promised.is_empty() {
        let checksum = dialog.next_where(|it| it.payload("checksum", NS).is_some());
        let patience = if claims.has_hash() {
            Duration::ZERO
        } else {
            CHECKSUM_WAIT
        };
        match session.timeout(patience, checksum).await {
            Ok(Ok(checksum)) => claims
                .hashes
                .extend(wire::read_checksum(&checksum).map_err(|_| Error::WrongHash)?),
            _ if claims.has_hash() => {}
            // A hash that is held up does not show that the bytes are wrong, nor that they are right.
            Ok(Err(error)) if error.condition() != Some(Condition::Success) => {
                return Err(error.into());
            }
            Err(_) if is_resumed => return Err(Error::stalled()),
            _ => {}
        }
    }
    let verdict = match sink.checker.finish(&claims) {
        // Nothing else shows that the two parts belong together.
        None if is_resumed && offer.is_resumable() => Some(false),
        None if sink.coder.is_some() => Some(true),
        verdict => verdict,
    };
    let received = Received::judged(sink, route, verdict)?;
    dialog.send(session, wire::received(content));
    Ok(received)
}

impl Received<PathBuf> {
    /// Where an adapter has saved it.
    pub fn path(&self) -> &Path {
        &self.writer
    }
}

impl<W> Received<W> {
    /// The size of the whole file.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The way that its bytes took.
    pub fn route(&self) -> Route {
        self.route
    }

    /// Whether a hash or the encryption shows that it is the file that was sent.
    pub fn is_verified(&self) -> bool {
        self.is_verified
    }

    /// The writer, flushed.
    pub fn into_writer(self) -> W {
        self.writer
    }

    /// The same facts with something in the place of the writer, such as the path that it wrote to.
    #[doc(hidden)]
    pub fn with_writer<T>(&self, writer: T) -> Received<T> {
        Received {
            writer,
            size: self.size,
            route: self.route,
            is_verified: self.is_verified,
        }
    }

    fn judged(sink: Sink<W>, route: Route, verdict: Option<bool>) -> Result<Self, Error> {
        match verdict {
            Some(false) => Err(Error::WrongHash),
            _ => Ok(Self {
                writer: sink.writer,
                size: sink.kept,
                route,
                is_verified: verdict.is_some(),
            }),
        }
    }
}

impl<W> fmt::Debug for ReceiveFile<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReceiveFile").field(&self.offer).finish()
    }
}

impl<W> fmt::Debug for Received<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Received")
            .field("size", &self.size)
            .field("route", &self.route)
            .field("is_verified", &self.is_verified)
            .finish_non_exhaustive()
    }
}

const CHECKSUM_WAIT: Duration = Duration::from_secs(30);
