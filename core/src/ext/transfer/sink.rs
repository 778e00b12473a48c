//! From a stream to the application's writer.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::time::Duration;

use super::checks::Checker;
use super::encryption::{Coder, TAG_BYTES};
use super::source::tell;
use super::{Error, PATIENCE, Watcher};
use crate::dispatch::Session;
use crate::dispatch::pipe::PIECE;
use crate::ext::bytestream::Reader;

/// All of it may block, so it travels to a job and back.
pub(super) struct Sink<W> {
    pub(super) writer: W,
    pub(super) checker: Checker,
    pub(super) watcher: Option<Watcher>,
    pub(super) coder: Option<Box<dyn Coder>>,
    pub(super) size: Option<u64>,
    pub(super) max_size: u64,
    /// How much of the file the application has.
    pub(super) kept: u64,
    /// Where in the file the stream is.
    pub(super) position: u64,
}

impl<W: Write + Send + 'static> Sink<W> {
    pub(super) async fn work(
        mut self,
        session: &mut Session,
        step: impl FnOnce(&mut Self) -> Result<(), Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let job = session.work(move || step(&mut self).map(|()| self));
        job.await.map_err(|_| Error::panicked())?
    }

    /// Takes note of what an earlier attempt has brought.
    pub(super) fn begin_with(&mut self, length: u64, start: &mut dyn Read) -> Result<(), Error> {
        let mut buffer = vec![0; PIECE];
        while self.kept < length {
            let piece = &mut buffer[..(length - self.kept).min(PIECE as u64) as usize];
            start.read_exact(piece)?;
            self.checker.update(piece);
            self.kept += piece.len() as u64;
        }
        Ok(())
    }

    pub(super) async fn receive(
        mut self,
        session: &mut Session,
        reader: &mut Reader,
    ) -> Result<Self, Error> {
        let overhead = self.coder.as_ref().map_or(0, |_| TAG_BYTES);
        let mut due = (self.size).map(|it| (it - self.position).saturating_add(overhead));
        self = self.work(session, Self::tell).await?;
        loop {
            // Not every sender closes the stream behind the file.
            let patience = if due == Some(0) { LAST_WAIT } else { PATIENCE };
            let pieces = match session.timeout(patience, reader.pieces()).await {
                Ok(Ok(pieces)) if !pieces.is_empty() => pieces,
                _ if due == Some(0) => break,
                Ok(Ok(_)) if due.is_none() => break,
                Ok(Ok(_)) => {
                    return Err(Error::interrupted(
                        io::ErrorKind::UnexpectedEof,
                        "the stream ended before the file did",
                    ));
                }
                Ok(Err(error)) => return Err(Error::Interrupted(error)),
                Err(_) => return Err(Error::stalled()),
            };
            let length: usize = pieces.iter().map(Vec::len).sum();
            due = (due.map(|it| it.checked_sub(length as u64).ok_or(Error::WrongSize)))
                .transpose()?;
            self = self.work(session, |it| it.put_all(pieces)).await?;
        }
        self.work(session, Self::finish).await
    }

    fn put_all(&mut self, pieces: VecDeque<Vec<u8>>) -> Result<(), Error> {
        for piece in pieces {
            let piece = match &mut self.coder {
                Some(coder) => coder.update(piece)?,
                None => piece,
            };
            self.put(&piece)?;
        }
        self.tell()
    }

    /// A sender that cannot begin in the middle sends again what we have.
    fn put(&mut self, piece: &[u8]) -> Result<(), Error> {
        let known = (self.kept - self.position).min(piece.len() as u64) as usize;
        self.position += piece.len() as u64;
        self.kept = self.kept.max(self.position);
        if self.kept > self.max_size {
            return Err(Error::TooLarge);
        }
        self.checker.update(&piece[known..]);
        Ok(self.writer.write_all(&piece[known..])?)
    }

    fn finish(&mut self) -> Result<(), Error> {
        if let Some(coder) = &mut self.coder {
            coder.finish().ok_or(Error::Undecryptable)?;
        }
        Ok(self.writer.flush()?)
    }

    fn tell(&mut self) -> Result<(), Error> {
        tell(&mut self.watcher, self.kept, self.size)
    }
}

const LAST_WAIT: Duration = Duration::from_secs(2);
