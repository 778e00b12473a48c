//! Bytes on their way from one task or thread to another, with back-pressure.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker, ready};
use std::{fmt, io};

use super::ticket::lock;

/// Bytes both ways, in order, to be used from any task or thread.
///
/// It ends when its writer is [closed](Writer::close), when both halves are dropped, or when the
/// other side ends it. There is no closing of one direction alone.
#[derive(Debug)]
pub struct Stream {
    pub(crate) reader: Reader,
    pub(crate) writer: Writer,
}

/// The half of a [`Stream`] that receives. The other side is held back while 1 MiB is unread.
pub struct Reader(Arc<Mutex<Pipe>>);

/// The half of a [`Stream`] that sends. It waits while 1 MiB has yet to leave.
pub struct Writer(Arc<Mutex<Pipe>>);

#[derive(Default)]
struct Pipe {
    pieces: VecDeque<Vec<u8>>,
    /// How much of the first piece has been read.
    offset: usize,
    len: usize,
    /// What follows the pieces.
    end: Option<End>,
    /// There once nothing more is read: whether all of it was, and got where it was going.
    outcome: Option<Result<(), Failure>>,
    reading: Option<Waker>,
    /// To be woken when no more than this many bytes wait.
    writing: Option<(usize, Waker)>,
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) enum End {
    Closed,
    Dropped,
    Failed(Failure),
}

/// An [`io::Error`] that can be given more than once.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Failure(io::ErrorKind, String);

impl Stream {
    /// Two streams, each of which reads what the other writes. A transport of your own keeps one,
    /// and gives the other away.
    pub fn pair() -> (Self, Self) {
        let (one, two) = (Arc::<Mutex<Pipe>>::default(), Arc::<Mutex<Pipe>>::default());
        let end = |read: &Arc<Mutex<Pipe>>, written: &Arc<Mutex<Pipe>>| Self {
            reader: Reader(read.clone()),
            writer: Writer(written.clone()),
        };
        (end(&one, &two), end(&two, &one))
    }

    /// Gives the halves.
    pub fn split(self) -> (Reader, Writer) {
        (self.reader, self.writer)
    }
}

impl Reader {
    /// Waits for bytes, and gives how many it has put in `buffer`. 0 is the end.
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        poll_fn(|task| self.poll_read(task, buffer)).await
    }

    /// The same, for implementing a runtime's own traits.
    pub fn poll_read(
        &mut self,
        task: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut pipe = lock(&self.0);
        if let Err(end) = ready!(pipe.poll_filled(task)) {
            drop(pipe);
            self.finish(Ok(()));
            return Poll::Ready(end.into_result().map(|()| 0));
        }
        let count = pipe.copy_to(buffer);
        wake_writer(pipe);
        Poll::Ready(Ok(count))
    }

    /// Takes at most `limit` bytes, without copying them where that is a whole piece.
    pub(crate) fn poll_piece(
        &mut self,
        task: &mut Context<'_>,
        limit: usize,
    ) -> Poll<Result<Vec<u8>, End>> {
        let mut pipe = lock(&self.0);
        ready!(pipe.poll_filled(task))?;
        let is_whole = pipe.offset == 0;
        let piece = match pipe.pieces.pop_front_if(|it| is_whole && it.len() <= limit) {
            Some(piece) => {
                pipe.len -= piece.len();
                piece
            }
            None => {
                let mut piece = vec![0; limit.min(pipe.len)];
                pipe.copy_to(&mut piece);
                piece
            }
        };
        wake_writer(pipe);
        Poll::Ready(Ok(piece))
    }

    /// Takes all that is there. Nothing is the end.
    pub(crate) async fn pieces(&mut self) -> io::Result<VecDeque<Vec<u8>>> {
        poll_fn(|task| {
            let mut pipe = lock(&self.0);
            if let Err(end) = ready!(pipe.poll_filled(task)) {
                return Poll::Ready(end.into_result().map(|()| VecDeque::new()));
            }
            let mut pieces = std::mem::take(&mut pipe.pieces);
            pieces[0].drain(..std::mem::take(&mut pipe.offset));
            pipe.len = 0;
            wake_writer(pipe);
            Poll::Ready(Ok(pieces))
        })
        .await
    }

    /// Whether the writer has written its last.
    pub(crate) fn is_ending(&self) -> bool {
        lock(&self.0).end.is_some()
    }

    /// Tells the writer that nothing more is read. Unread bytes make that a failure.
    pub(crate) fn finish(&mut self, outcome: Result<(), Failure>) {
        let mut pipe = lock(&self.0);
        let is_cut_short = outcome.is_ok() && pipe.len > 0;
        let outcome = if is_cut_short { Err(closed()) } else { outcome };
        pipe.outcome.get_or_insert(outcome);
        (pipe.pieces, pipe.offset, pipe.len) = Default::default();
        wake_writer(pipe);
    }
}

impl Writer {
    /// Waits until all of `bytes` is queued.
    pub async fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[poll_fn(|task| self.poll_write(task, bytes)).await?..];
        }
        Ok(())
    }

    /// Waits until what was written has left, and ends the stream.
    pub async fn close(&mut self) -> io::Result<()> {
        poll_fn(|task| self.poll_close(task)).await
    }

    /// Queues some of `bytes` once there is room, for implementing a runtime's own traits.
    pub fn poll_write(&mut self, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.poll_down_to(task, CAPACITY - 1))?;
        if !self.is_read() || lock(&self.0).end.is_some() {
            return Poll::Ready(Err(closed().into()));
        }
        let piece = &bytes[..bytes.len().min(PIECE)];
        self.push(piece.into());
        Poll::Ready(Ok(piece.len()))
    }

    /// Ready when what was written has been taken to be sent.
    pub fn poll_flush(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_down_to(task, 0)
    }

    /// As [`close`](Self::close).
    pub fn poll_close(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.end(End::Closed);
        let mut pipe = lock(&self.0);
        pipe.writing = Some((0, task.waker().clone()));
        let outcome = pipe.outcome.clone();
        outcome.map_or(Poll::Pending, |it| Poll::Ready(Ok(it?)))
    }

    /// Ready when no more than `limit` bytes wait. `task` is also woken when the reader goes.
    pub(crate) fn poll_down_to(
        &mut self,
        task: &mut Context<'_>,
        limit: usize,
    ) -> Poll<io::Result<()>> {
        let mut pipe = lock(&self.0);
        pipe.writing = Some((limit, task.waker().clone()));
        match pipe.outcome.clone() {
            Some(outcome) => Poll::Ready(Ok(outcome?)),
            None if pipe.len <= limit => Poll::Ready(Ok(())),
            None => Poll::Pending,
        }
    }

    /// Queues `piece` whether or not there is room, and gives how many bytes wait.
    pub(crate) fn push(&mut self, piece: Vec<u8>) -> usize {
        let mut pipe = lock(&self.0);
        if pipe.outcome.is_none() && !piece.is_empty() {
            pipe.len += piece.len();
            match pipe.pieces.back_mut() {
                Some(last) if last.len() + piece.len() <= SMALL => last.extend(piece),
                _ => pipe.pieces.push_back(piece),
            }
        }
        let len = pipe.len;
        wake_reader(pipe);
        len
    }

    /// How many bytes wait.
    pub(crate) fn waiting(&self) -> usize {
        lock(&self.0).len
    }

    pub(crate) fn is_read(&self) -> bool {
        lock(&self.0).outcome.is_none()
    }

    pub(crate) fn end(&mut self, end: End) {
        let mut pipe = lock(&self.0);
        pipe.end.get_or_insert(end);
        wake_reader(pipe);
    }
}

impl Pipe {
    fn poll_filled(&mut self, task: &mut Context<'_>) -> Poll<Result<(), End>> {
        if self.len > 0 {
            return Poll::Ready(Ok(()));
        }
        self.reading = Some(task.waker().clone());
        (self.end.clone()).map_or(Poll::Pending, |end| Poll::Ready(Err(end)))
    }

    fn copy_to(&mut self, buffer: &mut [u8]) -> usize {
        let mut filled = 0;
        while let Some(first) = self.pieces.front().filter(|_| filled < buffer.len()) {
            let count = (first.len() - self.offset).min(buffer.len() - filled);
            buffer[filled..][..count].copy_from_slice(&first[self.offset..][..count]);
            (filled, self.offset) = (filled + count, self.offset + count);
            if self.offset == first.len() {
                self.pieces.pop_front();
                self.offset = 0;
            }
        }
        self.len -= filled;
        filled
    }
}

fn wake_reader(mut pipe: MutexGuard<'_, Pipe>) {
    let waker = pipe.reading.take();
    drop(pipe);
    waker.into_iter().for_each(Waker::wake);
}

fn wake_writer(mut pipe: MutexGuard<'_, Pipe>) {
    let len = pipe.len;
    let waiter = pipe.writing.take_if(|(limit, _)| len <= *limit);
    drop(pipe);
    waiter.into_iter().for_each(|(_, waker)| waker.wake());
}

impl End {
    fn into_result(self) -> io::Result<()> {
        match self {
            Self::Closed | Self::Dropped => Ok(()),
            Self::Failed(failure) => Err(failure.into()),
        }
    }
}

impl Failure {
    pub(crate) fn new(reason: impl fmt::Display) -> Self {
        Self(io::ErrorKind::ConnectionAborted, reason.to_string())
    }
}

impl From<Failure> for io::Error {
    fn from(Failure(kind, reason): Failure) -> Self {
        Self::new(kind, reason)
    }
}

fn closed() -> Failure {
    Failure(io::ErrorKind::BrokenPipe, "the stream is closed".into())
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.finish(Ok(()));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.end(End::Dropped);
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reader({} bytes)", lock(&self.0).len)
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Writer({} bytes)", self.waiting())
    }
}

pub(crate) const CAPACITY: usize = 1 << 20;
/// What one system call should carry.
pub(crate) const PIECE: usize = 64 << 10;
/// Pieces are joined up to this size.
const SMALL: usize = 16 << 10;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn task() -> Context<'static> {
        Context::from_waker(Waker::noop())
    }

    proptest! {
        #[test]
        fn bytes_come_out_in_order_however_they_are_taken(
            steps in prop::collection::vec((0..3u8, 1..40_000usize), 0..40),
        ) {
            let (mut near, mut far) = Stream::pair();
            let (mut written, mut read) = (Vec::<u8>::new(), Vec::<u8>::new());
            for (step, size) in steps {
                let mut buffer: Vec<_> = (written.len()..).take(size).map(|it| it as u8).collect();
                match step {
                    0 => if let Poll::Ready(count) = near.writer.poll_write(&mut task(), &buffer) {
                        written.extend(&buffer[..count.unwrap()]);
                    }
                    1 => if let Poll::Ready(count) = far.reader.poll_read(&mut task(), &mut buffer) {
                        read.extend(&buffer[..count.unwrap()]);
                    }
                    _ => if let Poll::Ready(piece) = far.reader.poll_piece(&mut task(), size) {
                        read.extend(piece.inspect(|it| assert!(it.len() <= size)).unwrap());
                    }
                }
                prop_assert_eq!(near.writer.waiting(), written.len() - read.len());
            }
            prop_assert_eq!(&read[..], &written[..read.len()]);
        }
    }

    #[test]
    fn a_writer_waits_at_the_limit_and_learns_that_its_bytes_were_not_read() {
        let (mut near, far) = Stream::pair();
        while near.writer.poll_write(&mut task(), &[0; PIECE]).is_ready() {}
        assert_eq!(near.writer.waiting(), CAPACITY);
        drop(far);
        assert!(matches!(
            near.writer.poll_close(&mut task()),
            Poll::Ready(Err(_))
        ));
    }
}
