//! One socket, and the queue through which it asks for attention.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker, ready};

use tercet::net::LinkId;
use tercet::transport::SendBuffer;
use tokio::io::ReadBuf;

use crate::socket::AnySocket;

pub(super) struct Link {
    socket: AnySocket,
    signal: Arc<Signal>,
    pub(super) buffer: SendBuffer,
    pub(super) is_closing: bool,
    pub(super) has_ended: bool,
    /// Nothing more can be written: we shut our side, or a write failed.
    is_mute: bool,
}

impl Link {
    pub(super) fn new(
        id: LinkId,
        socket: AnySocket,
        ready: &Arc<Ready>,
        send_limit: usize,
    ) -> Self {
        let signal = Arc::new(Signal {
            id,
            is_queued: AtomicBool::new(false),
            ready: ready.clone(),
        });
        signal.wake_by_ref();
        Self {
            socket,
            signal,
            buffer: SendBuffer::new(send_limit),
            is_closing: false,
            has_ended: false,
            is_mute: false,
        }
    }

    /// Puts the link in the ready queue.
    pub(super) fn wake(&self) {
        self.signal.wake_by_ref();
    }

    /// Notes that the link has left the ready queue.
    pub(super) fn attend(&self) {
        self.signal.is_queued.swap(false, Ordering::AcqRel);
    }

    pub(super) fn poll_read(&mut self, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let waker = Waker::from(self.signal.clone());
        let mut buffer = ReadBuf::new(buffer);
        ready!(
            self.socket
                .as_mut()
                .poll_read(&mut Context::from_waker(&waker), &mut buffer)
        )?;
        Poll::Ready(Ok(buffer.filled().len()))
    }

    /// Writes as much as the socket takes.
    pub(super) fn write(&mut self) {
        if !self.is_mute
            && let Poll::Ready(Err(error)) = self.poll_write()
        {
            // Reading reports the end, after whatever the peer said before it.
            tracing::debug!(%error, "cannot write");
            self.is_mute = true;
        }
        while self.is_mute && self.buffer.take_front().is_some() {}
    }

    /// Whether it is closing and has yet to write everything.
    pub(super) fn is_flushing(&self) -> bool {
        self.is_closing && !self.is_mute
    }

    fn poll_write(&mut self) -> Poll<io::Result<()>> {
        let waker = Waker::from(self.signal.clone());
        let cx = &mut Context::from_waker(&waker);
        while !self.buffer.is_empty() {
            match ready!(self.socket.as_mut().poll_write(cx, self.buffer.front()))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.buffer.advance(written),
            }
        }
        ready!(self.socket.as_mut().poll_flush(cx))?;
        if self.is_closing {
            ready!(self.socket.as_mut().poll_shutdown(cx))?;
            self.is_mute = true;
        }
        Poll::Ready(Ok(()))
    }
}

/// The links that can make progress, so that a turn costs nothing for those that cannot.
#[derive(Default)]
pub(super) struct Ready(Mutex<(VecDeque<LinkId>, Option<Waker>)>, AtomicBool);

/// As the engine's waker.
impl Wake for Ready {
    fn wake(self: Arc<Self>) {
        self.1.store(true, Ordering::Release);
        let waker = self.lock().1.take();
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Ready {
    /// Whether the engine has asked for `Input::Wake` since the last call.
    pub(super) fn take_wake(&self) -> bool {
        self.1.load(Ordering::Acquire) && self.1.swap(false, Ordering::AcqRel)
    }

    pub(super) fn pop(&self) -> Option<LinkId> {
        self.lock().0.pop_front()
    }

    /// Has `waker` woken as soon as a link or the engine is ready. Returns false if one is already.
    pub(super) fn subscribe(&self, waker: &Waker) -> bool {
        let mut guard = self.lock();
        let is_quiet = guard.0.is_empty() && !self.1.load(Ordering::Acquire);
        guard.1 = is_quiet.then(|| waker.clone());
        is_quiet
    }

    fn lock(&self) -> MutexGuard<'_, (VecDeque<LinkId>, Option<Waker>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Signal {
    id: LinkId,
    is_queued: AtomicBool,
    ready: Arc<Ready>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.is_queued.swap(true, Ordering::AcqRel) {
            return;
        }
        let mut guard = self.ready.lock();
        guard.0.push_back(self.id);
        let waker = guard.1.take();
        drop(guard);
        if let Some(waker) = waker {
            waker.wake();
        }
    }
}
