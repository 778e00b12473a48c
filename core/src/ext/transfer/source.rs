//! From the application's reader to a stream.

use std::future::poll_fn;
use std::io::{self, Read};
use std::time::Duration;

use super::encryption::Coder;
use super::wire::Range;
use super::{Error, PATIENCE, Watcher};
use crate::dispatch::Session;
use crate::dispatch::pipe::{CAPACITY, PIECE};
use crate::ext::bytestream::Writer;
use crate::ext::hashes::{Algorithm, Hash, Hasher};
use crate::ext::upload::Progress;

pub(super) const ALGORITHM: Algorithm = Algorithm::Sha256;

/// All of it may block, so it travels to a job and back.
pub(super) struct Source {
    reader: Box<dyn Read + Send>,
    size: u64,
    position: u64,
    hasher: Hasher,
    pub(super) watcher: Option<Watcher>,
    pub(super) coder: Option<Box<dyn Coder>>,
}

impl Source {
    pub(super) fn new(size: u64, reader: Box<dyn Read + Send>) -> Self {
        Self {
            reader,
            size,
            position: 0,
            hasher: Hasher::new(ALGORITHM),
            watcher: None,
            coder: None,
        }
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Writes `range` to the stream, and gives the hash of the whole file.
    pub(super) async fn send(
        mut self,
        session: &mut Session,
        writer: &mut Writer,
        range: Range,
    ) -> Result<Hash, Error> {
        let end = range
            .offset
            .saturating_add(range.length.unwrap_or(u64::MAX))
            .min(self.size);
        let (wanted, mut batch) = (range.offset.min(end)..end, LEAST_BATCH);
        loop {
            let wanted = wanted.clone();
            let job = session.work(move || self.read(wanted, batch).map(|pieces| (self, pieces)));
            let pieces;
            (self, pieces) = job.await.map_err(|_| Error::panicked())??;
            pieces.into_iter().for_each(|it| _ = writer.push(it));
            if self.position == self.size {
                drain_to(session, writer, 0).await?;
                let job = session.work(move || self.tell().map(|()| self.hasher.finish()));
                return job.await.map_err(|_| Error::panicked())?;
            }
            // On a slow stream, progress is told in small steps and little is read ahead.
            let started = session.now();
            drain_to(session, writer, batch / 2).await?;
            batch = match session.now() - started < QUICK {
                true => (batch * 2).min(CAPACITY / 2),
                false => (batch / 2).max(LEAST_BATCH),
            };
        }
    }

    /// What lies outside `wanted` is only hashed.
    fn read(&mut self, wanted: std::ops::Range<u64>, batch: usize) -> Result<Vec<Vec<u8>>, Error> {
        self.tell()?;
        let mut pieces = Vec::new();
        let is_wanted = wanted.contains(&self.position);
        let (border, batch) = match is_wanted {
            true => (wanted.end, batch),
            false if self.position < wanted.start => (wanted.start, SKIP_BATCH),
            false => (self.size, SKIP_BATCH),
        };
        let end = border.min(self.position.saturating_add(batch as u64));
        while self.position < end {
            let length = (end - self.position).min(PIECE as u64);
            let mut piece = Vec::with_capacity(length as usize);
            if (&mut self.reader).take(length).read_to_end(&mut piece)? as u64 != length {
                return Err(Error::WrongSize);
            }
            self.hasher.update(&piece);
            self.position += length;
            match &mut self.coder {
                _ if !is_wanted => {}
                Some(coder) => pieces.push(coder.update(piece)?),
                None => pieces.push(piece),
            }
        }
        if self.position == self.size {
            if io::copy(&mut (&mut self.reader).take(1), &mut io::sink())? > 0 {
                return Err(Error::WrongSize);
            }
            pieces.extend(self.coder.as_mut().and_then(|it| it.finish()));
        }
        Ok(pieces)
    }

    fn tell(&mut self) -> Result<(), Error> {
        tell(&mut self.watcher, self.position, Some(self.size))
    }
}

pub(super) fn tell(
    watcher: &mut Option<Watcher>,
    done: u64,
    total: Option<u64>,
) -> Result<(), Error> {
    let mut progress = Progress::default();
    (progress.done, progress.total) = (done, total);
    watcher.iter_mut().for_each(|it| it(&mut progress));
    match progress.is_cancelled {
        true => Err(Error::Cancelled),
        false => Ok(()),
    }
}

/// Waits for as long as bytes keep leaving.
async fn drain_to(session: &mut Session, writer: &mut Writer, limit: usize) -> Result<(), Error> {
    loop {
        let before = writer.waiting();
        let room = poll_fn(|task| writer.poll_down_to(task, limit));
        match session.timeout(PATIENCE, room).await {
            Ok(Ok(())) if limit > 0 && !writer.is_read() => {
                return Err(Error::interrupted(
                    io::ErrorKind::BrokenPipe,
                    "the other side closed the stream",
                ));
            }
            Ok(outcome) => return outcome.map_err(Error::Interrupted),
            Err(_) if writer.waiting() == before => return Err(Error::stalled()),
            Err(_) => {}
        }
    }
}

const LEAST_BATCH: usize = 16 << 10;
const SKIP_BATCH: usize = 8 << 20;
const QUICK: Duration = Duration::from_millis(50);
