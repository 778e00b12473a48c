//! Runs any engine in a task.

mod jobs;
mod link;
mod task;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Instant;
use std::{fmt, future};

use tercet::net::{Engine, Incoming, Output, Service, Transport};
use tercet::transport::{Stack, TlsConfig};
use tercet_std::__shared::{
    ACCEPT_PAUSE, Calendar, Inside, call_or_wake, lacks_descriptors, trusting,
};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::task::AbortHandle;

use self::task::{Note, Task};
use crate::socket2::SockRef;
use crate::{Options, Socket};

/// A handle on an engine that runs in a task of its own, inside a [`Stack`].
///
/// Clones share the engine. Dropping the last one closes it, for which the runtime has to live on:
/// before `main` returns, await [`close`](Self::close).
///
/// The closures that its methods take run under the engine's lock: keep them short, and do not use
/// the driver inside them. A panic there, or in an extension, ends the connection.
pub struct Driver<E: Engine + Send + 'static>(Arc<Owner<E>>);

/// Lives as long as the application has a handle.
struct Owner<E: Engine>(Arc<Shared<E>>);

struct Shared<E> {
    state: Mutex<State<E>>,
    changed: Notify,
    notes: mpsc::Sender<Note>,
    options: Arc<Options>,
    runtime: Handle,
}

struct State<E> {
    stack: Stack<E>,
    calendar: Calendar,
    /// What a handle took from the engine for the task to carry out.
    outputs: VecDeque<Output>,
    /// How to wake the task while it sleeps, and the engine's deadline as the task knows it.
    asleep: Option<(Waker, Option<Instant>)>,
    listeners: Vec<AbortHandle>,
    is_done: bool,
}

impl<E: Engine + Send + 'static> Driver<E> {
    /// Starts running `engine`.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has I/O and time enabled.
    pub fn spawn(engine: E, options: Options) -> Self {
        let stack = options.0.stack(engine, now());
        let state = State {
            stack,
            calendar: Calendar::start(),
            outputs: VecDeque::new(),
            asleep: None,
            listeners: Vec::new(),
            is_done: false,
        };
        let (notes, inbox) = mpsc::channel(NOTES);
        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            changed: Notify::new(),
            notes,
            options: Arc::new(options),
            runtime: Handle::current(),
        });
        let mut task = Task::new(shared.clone(), inbox);
        tokio::spawn(future::poll_fn(move |cx| task.poll(cx)));
        Self(Arc::new(Owner(shared)))
    }

    /// Offers the engine every connection that `listener` accepts, until the engine finishes.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn listen(&self, listener: TcpListener, service: Service, transport: Transport) {
        let (options, notes) = (self.shared().options.clone(), self.shared().notes.clone());
        let mut state = self.shared().lock();
        if !state.is_done {
            let task = tokio::spawn(serve(listener, service, transport, options, notes));
            state.listeners.push(task.abort_handle());
        }
    }

    /// Offers the engine a connection that the application accepted.
    pub async fn accept(&self, socket: impl Socket, incoming: Incoming) {
        let _finished = self
            .shared()
            .notes
            .send(Note::Accepted(Box::pin(socket), incoming))
            .await;
    }

    /// Reads from the engine.
    pub fn inspect<T>(&self, read: impl FnOnce(&E) -> T) -> T {
        self.shared().call(|state| read(state.stack.engine()))
    }

    /// Calls the engine with the time, and has whatever it then asks for carried out.
    pub fn with<T>(&self, call: impl FnOnce(&mut E, Instant) -> T) -> T {
        self.shared().with(call)
    }

    /// Like [`with`](Self::with), again after each change, until `attempt` returns a value. `None`
    /// means that the engine finished first. Cancel-safe.
    pub async fn wait<T>(
        &self,
        mut attempt: impl FnMut(&mut E, Instant) -> Option<T>,
    ) -> Option<T> {
        self.wait_for(|state| {
            let now = state.now();
            attempt(state.stack.engine_mut(), now).inspect(|_| state.poke())
        })
        .await
    }

    /// Takes the next event. `None` means that the engine has finished and has no more.
    ///
    /// Cancel-safe: an event leaves the engine only to be returned at once.
    pub async fn recv(&self) -> Option<E::Event> {
        self.wait_for(|state| state.stack.poll_event()).await
    }

    /// Uses `tls` for handshakes from now on, as after renewing a certificate.
    pub fn set_tls(&self, tls: TlsConfig) {
        let tls = trusting(tls);
        self.with_stack(|stack| stack.set_tls(tls));
    }

    /// For changing a setting, which asks nothing of the event loop.
    pub(crate) fn with_stack(&self, change: impl FnOnce(&mut Stack<E>)) {
        change(&mut self.shared().lock().stack);
    }

    /// Whether the engine has finished and its last bytes are written.
    pub fn is_finished(&self) -> bool {
        self.shared().lock().is_done
    }

    /// Waits until [`is_finished`](Self::is_finished).
    pub async fn finished(&self) {
        self.shared().notes.closed().await;
    }

    /// [Closes](Engine::close) the engine, and waits until it has finished.
    pub async fn close(&self) {
        self.with(E::close);
        self.finished().await;
    }

    async fn wait_for<T>(&self, mut attempt: impl FnMut(&mut State<E>) -> Option<T>) -> Option<T> {
        // A loop that never has to wait must still let the task serve the connection.
        tokio::task::coop::consume_budget().await;
        loop {
            let changed = self.shared().changed.notified();
            let try_once = |state: &mut State<E>| {
                let value = attempt(state);
                state.poke_if_needed();
                (value.is_some() || state.is_done).then_some(value)
            };
            if let Some(value) = self.shared().call(try_once) {
                return value;
            }
            changed.await;
        }
    }

    fn shared(&self) -> &Shared<E> {
        &self.0.0
    }
}

impl<E: Engine + Send + 'static> Clone for Driver<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<E: Engine + Send + 'static> fmt::Debug for Driver<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").finish_non_exhaustive()
    }
}

impl<E: Engine> Drop for Owner<E> {
    fn drop(&mut self) {
        self.0.with(E::close);
    }
}

impl<E: Engine> Shared<E> {
    fn lock(&self) -> MutexGuard<'_, State<E>> {
        Inside::forbid(self);
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For the task, which a handle's panic ends too: the engine may be halfway through a change.
    fn lock_or_quit(&self) -> MutexGuard<'_, State<E>> {
        let quit = |_| std::panic::resume_unwind(Box::new("a call to the engine has panicked"));
        self.state.lock().unwrap_or_else(quit)
    }

    /// Takes over a connection that a thread has accepted.
    fn adopt(&self, stream: std::net::TcpStream) -> std::io::Result<crate::socket::AnySocket> {
        let _runtime = self.runtime.enter();
        self.options.0.set_up(&SockRef::from(&stream))?;
        stream.set_nonblocking(true)?;
        Ok(Box::pin(tokio::net::TcpStream::from_std(stream)?))
    }

    fn call<T>(&self, call: impl FnOnce(&mut State<E>) -> T) -> T {
        let (mut state, _inside) = (self.lock(), Inside::enter(self));
        call_or_wake(&mut *state, call, State::poke)
    }

    fn with<T>(&self, call: impl FnOnce(&mut E, Instant) -> T) -> T {
        // An operation that starts here may make a tokio timer, whatever thread this is.
        let _runtime = Handle::try_current().is_err().then(|| self.runtime.enter());
        self.call(|state| {
            let now = state.now();
            let value = call(state.stack.engine_mut(), now);
            state.poke();
            value
        })
    }
}

impl<E: Engine> State<E> {
    /// The time for a call to the engine, whose date is put right first.
    fn now(&mut self) -> Instant {
        let now = now();
        self.calendar.correct(&mut self.stack, now);
        now
    }

    /// Leaves the outputs in the engine, where those of later calls can join them.
    fn poke(&mut self) {
        if let Some((waker, _)) = self.asleep.take() {
            waker.wake();
        }
    }

    fn poke_if_needed(&mut self) {
        let Some((_, known)) = self.asleep else {
            return;
        };
        self.outputs.extend(self.stack.poll_output());
        let is_sooner = self
            .stack
            .poll_timeout()
            .is_some_and(|due| known.is_none_or(|known| due < known));
        if is_sooner || !self.outputs.is_empty() || self.stack.is_finished() {
            self.poke();
        }
    }
}

async fn serve(
    listener: TcpListener,
    service: Service,
    transport: Transport,
    options: Arc<Options>,
    notes: mpsc::Sender<Note>,
) {
    let mut in_a_row = 0;
    while !notes.is_closed() {
        in_a_row = (in_a_row + 1) % ACCEPTS_PER_TURN;
        if in_a_row == 0 {
            tokio::task::yield_now().await;
        }
        match listener.accept().await {
            Ok((stream, peer)) => match options.0.set_up(&SockRef::from(&stream)) {
                Ok(()) => drop(
                    notes
                        .send(Note::Accepted(
                            Box::pin(stream),
                            Incoming::new(service, transport, peer),
                        ))
                        .await,
                ),
                Err(error) => tracing::debug!(%error, %peer, "cannot serve a connection"),
            },
            Err(error) if lacks_descriptors(&error) && make_room(&notes).await => {}
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Returns whether the task has freed a descriptor.
async fn make_room(notes: &mpsc::Sender<Note>) -> bool {
    let (answer, answered) = oneshot::channel();
    notes.send(Note::OutOfDescriptors(answer)).await.is_ok() && answered.await == Ok(true)
}

/// tokio's clock, so that tests can pause it.
pub(crate) fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

const NOTES: usize = 32;
/// A listener may share its thread with the engine's task.
const ACCEPTS_PER_TURN: usize = 8;
