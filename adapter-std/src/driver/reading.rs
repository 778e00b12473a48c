//! How bytes get from a socket to the engine: by the link's thread, or by one that waits for events.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, MutexGuard, PoisonError};
use std::time::Duration;

use tercet::net::{Engine, Input, LinkError, LinkId};

use super::Hosted;
use super::readiness::SharedSocket;
use super::state::{Shared, State};
use crate::Socket;

impl<E: Hosted> Shared<E> {
    /// The work of a link's thread.
    pub(super) fn read(
        self: &Arc<Self>,
        id: LinkId,
        socket: &dyn Socket,
        shared: Option<&SharedSocket>,
    ) {
        // It grows only for a link that fills it, since a server has many that never do.
        let mut buffer = vec![0; SMALL_READ];
        loop {
            let (outcome, turn) = match shared.map(|it| (it, it.wait())) {
                None => (socket.read(&mut buffer), None),
                Some((_, Err(error))) => (Err(error), None),
                Some((shared, Ok(()))) => {
                    let turn = shared.turn.lock().unwrap_or_else(PoisonError::into_inner);
                    (shared.read(&mut buffer), Some(turn))
                }
            };
            let length = match outcome {
                Ok(0) => return self.end(&mut self.lock(), id, None),
                Ok(length) => length,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && turn.is_some() => {
                    continue;
                }
                Err(error) => return self.end(&mut self.lock(), id, Some(error.into())),
            };
            let mut state = self.lock();
            if state.links.get(&id).is_some_and(|link| !link.is_closing) {
                self.feed_quietly(&mut state, Input::Bytes(id, &buffer[..length]));
            }
            loop {
                let resumed = match state.links.get(&id) {
                    None => return self.announce(&state),
                    Some(link) if link.is_closing || state.stack.wants_bytes(id) => break,
                    Some(link) => link.resumed.clone(),
                };
                self.announce(&state);
                state = self.wait(&resumed, state, Duration::MAX);
            }
            // Woken under the lock, the application would only go back to sleep on it.
            let sleepers = state.take_sleepers();
            drop((state, turn));
            self.wake(sleepers);
            if length == buffer.len() {
                buffer.resize((length * 4).min(LARGE_READ), 0);
            }
        }
    }

    /// For the application's threads: sleeps until there may be news. One of them reads meanwhile.
    pub(super) fn await_news<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State<E>>,
        patience: Duration,
    ) -> MutexGuard<'a, State<E>> {
        let Some(readiness) = self.readiness().filter(|_| !state.has_reading_waiter) else {
            state.waiters += 1;
            state = self.wait(&self.changed, state, patience);
            state.waiters -= 1;
            return state;
        };
        state.has_reading_waiter = true;
        state.is_reading_waiter_asleep.set(true);
        drop(state);
        let readable = readiness.wait(patience);
        let mut state = self.relock();
        state.has_reading_waiter = false;
        state.is_reading_waiter_asleep.set(false);
        let read = || {
            readable
                .into_iter()
                .flatten()
                .for_each(|id| _ = self.read_once(&mut state, id))
        };
        // A panic in an extension ends the connection, whichever thread happens to run it.
        match catch_unwind(AssertUnwindSafe(read)) {
            Ok(()) => state,
            Err(_reported_by_the_hook) => self.recover(state),
        }
    }

    fn read_once(self: &Arc<Self>, state: &mut State<E>, id: LinkId) -> Option<()> {
        let link = state.links.get(&id)?;
        let (socket, is_open) = (link.shared.clone()?, !link.is_closing);
        // If the link's thread has the turn, it looks again before it sleeps.
        let _turn = socket.turn.try_lock().ok()?;
        let mut buffer = std::mem::take(&mut state.read_buffer);
        buffer.resize(LARGE_READ, 0);
        let outcome =
            match (is_open && state.stack.wants_bytes(id)).then(|| socket.read(&mut buffer)) {
                Some(Ok(length @ 1..)) => {
                    self.feed(state, Input::Bytes(id, &buffer[..length]));
                    if length < buffer.len() {
                        Ok(())
                    } else {
                        socket.pass_on()
                    }
                }
                Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => Ok(()),
                Some(Err(error)) => Err(error),
                Some(Ok(0)) | None => socket.pass_on(),
            };
        state.read_buffer = buffer;
        self.end(state, id, Some(outcome.err()?.into()));
        Some(())
    }

    fn end(self: &Arc<Self>, state: &mut State<E>, id: LinkId, error: Option<LinkError>) {
        self.pump(state);
        let Some(link) = state.links.get_mut(&id) else {
            return;
        };
        link.has_ended = true;
        let is_news = !link.is_closing;
        state.close(id);
        if is_news {
            self.feed(state, Input::Closed(id, error));
        }
    }
}

const SMALL_READ: usize = 2 * 1024;
const LARGE_READ: usize = 64 * 1024;
