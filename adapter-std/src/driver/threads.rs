//! What each thread of a driver does. They block only with the lock released.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use socket2::SockRef;
use tercet::net::{Engine, Incoming, Input, LinkId, Service, Transport};

use super::Hosted;
use super::readiness::Readiness;
use super::state::{Link, Shared};
use crate::Socket;
use crate::shared::{ACCEPT_PAUSE, lacks_descriptors};

impl<E: Hosted> Shared<E> {
    /// One for each driver: serves deadlines and what the application's calls leave to do.
    pub(super) fn keep_time(self: &Arc<Self>) {
        let mut state = self.lock();
        while !state.is_done {
            let now = Instant::now();
            while let Some((_, id)) = state.closing.pop_front_if(|closing| closing.0 <= now) {
                state.links.remove(&id);
            }
            if state.stack.poll_timeout().is_some_and(|due| due <= now) {
                self.handle_input(&mut state, Input::Wake);
            }
            self.pump(&mut state);
            if state.stack.is_finished()
                && !state
                    .links
                    .values()
                    .any(|link| link.is_closing && link.is_writing)
            {
                return self.finish(&mut state);
            }
            self.announce(&state);
            let deadline = state.deadline();
            state.asleep = Some(deadline);
            state.is_first_call = true;
            let patience = deadline.map_or(Duration::MAX, |due| {
                due.saturating_duration_since(Instant::now())
            });
            state = self.wait(&self.poked, state, patience);
            // An engine with work left over is due at once. The links' threads come first.
            if patience.is_zero() && state.links.len() > 1 {
                drop(state);
                thread::yield_now();
                state = self.lock();
            }
            state.asleep = None;
            // Windows would sleep for 15 ms.
            if std::mem::take(&mut state.is_gathering) && !cfg!(windows) {
                drop(state);
                thread::sleep(GATHERING);
                state = self.lock();
            }
        }
    }

    /// One for each outgoing link: connects, and then reads.
    pub(super) fn connect(self: &Arc<Self>, id: LinkId, address: Option<SocketAddr>) {
        let outcome = self.options.connect(address);
        let mut state = self.lock();
        let Some(link) = state.links.get_mut(&id) else {
            return;
        };
        match outcome {
            Ok(socket) => {
                let readiness = self.readiness.get_or_init(Readiness::new).as_ref();
                let shared = readiness.and_then(|it| it.share(id, &socket)).map(Arc::new);
                (link.socket, link.shared) = (Some(socket.clone()), shared.clone());
                self.feed(&mut state, Input::Connected(id));
                drop(state);
                self.read(id, &*socket, shared.as_deref());
            }
            Err(error) => {
                let closed = state.fail(id, error);
                self.feed(&mut state, closed);
            }
        }
    }

    /// One for each link that has something to write, for as long as it has.
    pub(super) fn write(self: &Arc<Self>, id: LinkId, socket: &dyn Socket) {
        loop {
            let mut state = self.lock();
            let Some(link) = state.links.get_mut(&id) else {
                return;
            };
            let Some(chunk) = link.buffer.take_front() else {
                link.is_writing = false;
                if link.is_closing {
                    state.close(id);
                    self.pump(&mut state);
                }
                return;
            };
            if let Some(drained) = link.buffer.poll_input(id) {
                self.feed(&mut state, drained);
            }
            drop(state);
            if let Err(error) = socket.write_all(&chunk) {
                // The reader reports the end, after whatever the peer said before it. Nothing more
                // may be written, or the peer would see a stream with a hole in it.
                tracing::debug!(%error, "cannot write");
                let _already_closed = socket.shutdown(std::net::Shutdown::Write);
            }
        }
    }

    /// One for each listener.
    pub(super) fn listen(
        self: &Arc<Self>,
        listener: &TcpListener,
        service: Service,
        transport: Transport,
    ) {
        while !self.lock().is_done {
            match listener.accept() {
                Ok((stream, peer)) => self.take(stream, Incoming::new(service, transport, peer)),
                // The link's thread has the socket, and needs a moment to let go of it.
                Err(error) if lacks_descriptors(&error) && self.make_room() => {
                    thread::sleep(ACCEPT_PAUSE / 20);
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    thread::sleep(ACCEPT_PAUSE);
                }
            }
        }
    }

    pub(super) fn take(self: &Arc<Self>, stream: TcpStream, incoming: Incoming) {
        let ready = self.options.0.set_up(&SockRef::from(&stream));
        if let Err(error) = ready.and_then(|()| self.attach(Arc::new(stream), incoming)) {
            tracing::debug!(%error, "cannot serve a connection");
        }
    }

    pub(super) fn attach(
        self: &Arc<Self>,
        socket: Arc<dyn Socket>,
        incoming: Incoming,
    ) -> io::Result<()> {
        socket.prepare()?;
        let mut state = self.lock();
        if state.is_done {
            return Ok(());
        }
        let Some(id) = state.stack.accept(Instant::now(), incoming) else {
            return Ok(());
        };
        state
            .links
            .insert(id, Link::new(Some(socket.clone()), &self.options));
        let input = match self.spawn("tercet-link", move |shared| shared.read(id, &*socket, None)) {
            Ok(()) => Input::Wake,
            Err(error) => state.fail(id, error.into()),
        };
        self.feed(&mut state, input);
        Ok(())
    }
}

/// How long the later sends of a run wait for each other, unless a thread waits for an event.
const GATHERING: Duration = Duration::from_micros(500);
