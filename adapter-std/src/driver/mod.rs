//! Runs any engine on threads.
//!
//! The engine sits behind one lock, and whichever thread has news for it carries out what follows.
//! A clock thread serves deadlines, and each link has a thread that reads. On Linux, a thread that
//! waits for events reads outgoing links in its place. Lookups, jobs and writes
//! that would block borrow threads from pools.

mod pool;
#[cfg_attr(not(target_os = "linux"), path = "no_readiness.rs")]
mod readiness;
mod reading;
mod state;
mod threads;
mod waker;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use tercet::net::{Engine, Incoming, Service, Transport};
use tercet::transport::{Stack, TlsConfig};

use self::state::{Shared, State};
use crate::shared::{Accepting, Inside, call_or_wake, trusting};
use crate::{Options, Socket};

/// A handle on an engine that runs on threads of its own, inside a [`Stack`].
///
/// Clones share the engine. Dropping the last one closes it and waits for that, so that what was
/// sent is not lost when `main` returns.
///
/// The closures that its methods take run under the engine's lock: keep them short, and do not use
/// the driver inside them. A panic there, or in an extension, ends the connection.
pub struct Driver<E: Engine + Send + 'static>(Arc<Owner<E>>);

/// Lives as long as the application has a handle.
struct Owner<E: Hosted>(Arc<Shared<E>>);

trait Hosted: Engine + Send + 'static {}

impl<E: Engine + Send + 'static> Hosted for E {}

impl<E: Engine + Send + 'static> Driver<E> {
    /// Starts running `engine`.
    ///
    /// # Panics
    ///
    /// If no thread can be started, as [`thread::spawn`] does.
    pub fn spawn(engine: E, options: Options) -> Self {
        let shared = Shared::new(options.0.stack(engine, now()), options);
        shared
            .spawn("tercet-clock", Shared::keep_time)
            .expect("cannot start a thread");
        Self(Arc::new(Owner(shared)))
    }

    /// Offers the engine every connection that `listener` accepts, until the engine finishes.
    ///
    /// # Errors
    ///
    /// If the listener is unusable, or no thread can be started.
    pub fn listen(
        &self,
        listener: TcpListener,
        service: Service,
        transport: Transport,
    ) -> io::Result<()> {
        listener.set_nonblocking(false)?;
        let address = listener.local_addr()?;
        let mut state = self.shared().lock();
        self.shared().spawn("tercet-listener", move |shared| {
            shared.listen(&listener, service, transport)
        })?;
        state.listeners.push(Accepting(address));
        Ok(())
    }

    /// Offers the engine a connection that the application accepted.
    ///
    /// # Errors
    ///
    /// If the socket is unusable.
    pub fn accept(&self, socket: impl Socket, incoming: Incoming) -> io::Result<()> {
        self.shared().attach(Arc::new(socket), incoming)
    }

    /// Reads from the engine.
    pub fn inspect<T>(&self, read: impl FnOnce(&E) -> T) -> T {
        self.shared().call(|state| read(state.stack.engine()))
    }

    /// Calls the engine with the time, and has whatever it then asks for carried out.
    pub fn with<T>(&self, call: impl FnOnce(&mut E, Instant) -> T) -> T {
        self.shared().call(|state| {
            let now = state.now();
            let value = call(state.stack.engine_mut(), now);
            self.shared().follow_call(state);
            value
        })
    }

    /// Like [`with`](Self::with), again after each change, until `attempt` returns a value. `None`
    /// means that the engine finished first.
    pub fn wait<T>(&self, attempt: impl FnMut(&mut E, Instant) -> Option<T>) -> Option<T> {
        self.wait_timeout(Duration::MAX, attempt).ok()
    }

    /// Like [`wait`](Self::wait), for at most `timeout`.
    ///
    /// # Errors
    ///
    /// `Timeout` if that passed, and `Disconnected` if the engine finished first.
    pub fn wait_timeout<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut(&mut E, Instant) -> Option<T>,
    ) -> Result<T, RecvTimeoutError> {
        self.wait_for(Some(timeout), |state| {
            let now = state.now();
            let value = attempt(state.stack.engine_mut(), now)?;
            self.shared().poke(state);
            Some(value)
        })
    }

    /// Takes the next event. `None` means that the engine has finished and has no more.
    pub fn recv(&self) -> Option<E::Event> {
        self.wait_for(None, |state| state.stack.poll_event()).ok()
    }

    /// Like [`recv`](Self::recv), for at most `timeout`.
    ///
    /// # Errors
    ///
    /// `Timeout` if no event came, and `Disconnected` if none ever will.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<E::Event, RecvTimeoutError> {
        self.wait_for(Some(timeout), |state| state.stack.poll_event())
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
    pub fn finished(&self) {
        self.shared().finished();
    }

    /// [Closes](Engine::close) the engine, and waits until it has finished.
    pub fn close(&self) {
        self.with(E::close);
        self.finished();
    }

    fn wait_for<T>(
        &self,
        timeout: Option<Duration>,
        mut attempt: impl FnMut(&mut State<E>) -> Option<T>,
    ) -> Result<T, RecvTimeoutError> {
        let shared = self.shared();
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let (mut state, _inside) = (shared.lock(), Inside::enter(&**shared));
        loop {
            let value = call_or_wake(&mut *state, &mut attempt, |state| shared.poke(state));
            // While there is more to take, a clock thread that is awake gathers it into one write.
            if (state.asleep.is_some() || value.is_none()) && shared.pump(&mut state) {
                // Going on reading can bring events at once, from what BOSH had held back.
                shared.announce(&state);
                if value.is_none() {
                    continue;
                }
            }
            if value.is_some() || state.is_done {
                return value.ok_or(RecvTimeoutError::Disconnected);
            }
            let patience = match deadline {
                Some(deadline) => deadline
                    .checked_duration_since(Instant::now())
                    .ok_or(RecvTimeoutError::Timeout)?,
                None => Duration::MAX,
            };
            state = shared.await_news(state, patience);
        }
    }

    fn shared(&self) -> &Arc<Shared<E>> {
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

impl<E: Hosted> Shared<E> {
    fn call<T>(&self, call: impl FnOnce(&mut State<E>) -> T) -> T {
        let (mut state, _inside) = (self.lock(), Inside::enter(self));
        call_or_wake(&mut *state, call, |state| self.poke(state))
    }

    fn finished(&self) {
        let mut state = self.lock();
        while !state.is_done {
            state = self.wait(&self.changed, state, Duration::MAX);
        }
    }
}

impl<E: Hosted> Drop for Owner<E> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.stack.close(Instant::now());
        self.0.poke(&mut state);
        drop(state);
        if !thread::panicking() {
            self.0.finished();
        }
    }
}

/// The clock of this adapter's engines.
pub(crate) fn now() -> Instant {
    Instant::now()
}
