//! The one task that owns all of an engine's sockets.
//!
//! Each turn reads from the links that are ready and only then writes, so whatever a turn has for
//! one peer leaves in one system call. The engine's lock is not held while reading or writing.
//! Links that are still logging in have a queue of their own, since handshakes are slow.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::{Arc, MutexGuard};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tercet::net::{Answer, Engine, Incoming, Input, LinkError, LinkId, Output, QueryId};
use tercet_std::__shared::{Inside, LINGER, Ports, abandon};
use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::Sleep;

use super::jobs::Jobs;
use super::link::{Link, Ready};
use super::{Shared, State, now};
use crate::socket::AnySocket;

/// What another task has for this one.
pub(super) enum Note {
    Resolved(QueryId, Result<Answer, LinkError>),
    Connected(LinkId, Result<AnySocket, LinkError>),
    Accepted(AnySocket, Incoming),
    /// A listener has no descriptor to accept with. It is told whether one was freed.
    OutOfDescriptors(oneshot::Sender<bool>),
}

pub(super) struct Task<E: Engine> {
    shared: Arc<Shared<E>>,
    notes: mpsc::Receiver<Note>,
    links: HashMap<LinkId, Link>,
    connecting: HashMap<LinkId, AbortHandle>,
    ports: Ports,
    ready: Arc<Ready>,
    /// The links that are ready, and not yet established.
    logins: VecDeque<LinkId>,
    jobs: Arc<Jobs>,
    unwritten: Vec<LinkId>,
    /// When each closing link is dropped anyway, soonest first.
    closing: VecDeque<(Instant, LinkId)>,
    timer: Pin<Box<Sleep>>,
}

impl<E: Engine + Send + 'static> Task<E> {
    pub(super) fn new(shared: Arc<Shared<E>>, notes: mpsc::Receiver<Note>) -> Self {
        let ready = Arc::<Ready>::default();
        shared.lock().stack.set_waker(&ready.clone().into());
        Self {
            shared,
            notes,
            links: HashMap::new(),
            connecting: HashMap::new(),
            ports: Ports::default(),
            jobs: Jobs::new(ready.clone().into()),
            ready,
            logins: VecDeque::new(),
            unwritten: Vec::new(),
            closing: VecDeque::new(),
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let shared = self.shared.clone();
        let _inside = Inside::enter(&*shared);
        let started = (!self.logins.is_empty()).then(Instant::now);
        self.expire();
        let mut notes = 0;
        while notes < NOTES_PER_TURN
            && let Poll::Ready(Some(note)) = self.notes.poll_recv(cx)
        {
            self.handle_note(note);
            notes += 1;
        }
        self.serve_established();
        if self.ready.take_wake() {
            self.feed(Input::Wake);
        }
        if !self.logins.is_empty() {
            drop(self.flush(&shared));
            self.serve_logins(started.map_or(Duration::ZERO, |it| it.elapsed()));
        }
        let mut state = self.flush(&shared);
        if state.stack.is_finished() && !self.links.values().any(Link::is_flushing) {
            return Poll::Ready(());
        }
        let deadline = state.stack.poll_timeout();
        state.asleep = Some((cx.waker().clone(), deadline));
        drop(state);
        shared.changed.notify_waiters();
        if !self.logins.is_empty()
            || notes == NOTES_PER_TURN
            || !self.set_timer(deadline, cx)
            || !self.ready.subscribe(cx.waker())
        {
            // Unlike waking ourselves, this has the runtime look at the sockets before our next turn.
            let _pending = pin!(tokio::task::yield_now()).poll(cx);
        }
        Poll::Pending
    }

    /// Reads from the links that are ready, and sets aside those that are still logging in.
    fn serve_established(&mut self) {
        let mut served = 0;
        while served < LINKS_PER_TURN
            && let Some(id) = self.ready.pop()
        {
            if self.shared.lock_or_quit().stack.is_established(id) {
                self.read(id);
                served += 1;
            } else {
                self.logins.push_back(id);
            }
        }
    }

    /// Logins get as much of a turn as the rest of it took, so that neither starves the other.
    fn serve_logins(&mut self, share: Duration) {
        let shared = self.shared.clone();
        let until = Instant::now() + share.max(LEAST_FOR_LOGINS);
        for _ in 0..LINKS_PER_TURN {
            let Some(id) = self.logins.pop_front() else {
                break;
            };
            self.read(id);
            drop(self.flush(&shared));
            if Instant::now() >= until {
                break;
            }
        }
    }

    /// Carries out every output and writes what the sockets take. Returns the engine as it is then.
    fn flush<'a>(&mut self, shared: &'a Shared<E>) -> MutexGuard<'a, State<E>> {
        loop {
            while let Some(id) = self.unwritten.pop() {
                self.write(id);
            }
            let mut state = shared.lock_or_quit();
            self.pump(&mut state);
            if self.unwritten.is_empty() {
                return state;
            }
        }
    }

    fn handle_note(&mut self, note: Note) {
        match note {
            Note::Resolved(id, answer) => self.feed(Input::Resolved(id, answer)),
            Note::Connected(id, _) if self.connecting.remove(&id).is_none() => {}
            Note::Connected(id, Ok(socket)) => {
                self.add(id, socket);
                self.feed(Input::Connected(id));
            }
            Note::Connected(id, Err(error)) => self.feed(Input::Closed(id, Some(error))),
            Note::Accepted(socket, incoming) => {
                let id = self.shared.lock_or_quit().stack.accept(now(), incoming);
                if let Some(id) = id {
                    self.add(id, socket);
                }
            }
            Note::OutOfDescriptors(listener) => drop(listener.send(self.make_room())),
        }
    }

    /// Frees a descriptor, if a link is closing or the engine can spare one.
    fn make_room(&mut self) -> bool {
        let (shared, before) = (self.shared.clone(), self.links.len());
        drop(self.flush(&shared));
        if !self.drop_closing() {
            self.feed(Input::OutOfDescriptors);
            drop(self.flush(&shared));
            self.drop_closing();
        }
        self.links.len() < before
    }

    /// Drops the oldest link that only waits for its peer's end.
    fn drop_closing(&mut self) -> bool {
        let is_gone = |(_, id): &mut (Instant, LinkId)| !self.links.contains_key(id);
        while self.closing.pop_front_if(is_gone).is_some() {}
        let is_written = |id| self.links.get(id).is_some_and(|link| !link.is_flushing());
        let found = self.closing.iter().find(|(_, id)| is_written(id));
        found.is_some_and(|(_, id)| self.links.remove(id).is_some())
    }

    fn add(&mut self, id: LinkId, socket: AnySocket) {
        self.links.insert(
            id,
            Link::new(id, socket, &self.ready, self.shared.options.0.send_limit),
        );
    }

    fn feed(&self, input: Input<'_>) {
        self.shared.lock_or_quit().stack.handle_input(now(), input);
    }

    fn expire(&mut self) {
        let mut state = self.shared.lock_or_quit();
        let now = state.now();
        // While the task is awake, handles leave the outputs to it.
        state.asleep = None;
        if state.stack.poll_timeout().is_some_and(|due| due <= now) {
            state.stack.handle_input(now, Input::Wake);
        }
        drop(state);
        while let Some((_, id)) = self.closing.pop_front_if(|closing| closing.0 <= now) {
            self.links.remove(&id);
        }
    }

    fn read(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.attend();
        self.unwritten.push(id);
        let ending = BUFFER.with_borrow_mut(|buffer| {
            for _ in 0..READS_PER_TURN {
                if link.has_ended
                    || !(link.is_closing || self.shared.lock_or_quit().stack.wants_bytes(id))
                {
                    return None;
                }
                match link.poll_read(buffer) {
                    Poll::Pending => return None,
                    Poll::Ready(Ok(0)) => return Some(None),
                    Poll::Ready(Err(error)) => return Some(Some(error.into())),
                    Poll::Ready(Ok(_)) if link.is_closing => {}
                    Poll::Ready(Ok(length)) => self
                        .shared
                        .lock_or_quit()
                        .stack
                        .handle_input(now(), Input::Bytes(id, &buffer[..length])),
                }
            }
            link.wake();
            None
        });
        if let Some(error) = ending {
            link.has_ended = true;
            let shared = self.shared.clone();
            let mut state = shared.lock_or_quit();
            // The answer to the peer's last words may still get through.
            self.pump(&mut state);
            if self.close(id) {
                state.stack.handle_input(now(), Input::Closed(id, error));
            }
        }
    }

    fn write(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.write();
        if link.has_ended && !link.is_flushing() {
            self.links.remove(&id);
        } else if let Some(input) = link.buffer.poll_input(id) {
            self.feed(input);
        }
    }

    fn pump(&mut self, state: &mut State<E>) {
        while let Some(output) = state
            .outputs
            .pop_front()
            .or_else(|| state.stack.poll_output())
        {
            if let Some(input) = self.carry_out(output) {
                state.stack.handle_input(now(), input);
            }
        }
    }

    /// Returns what the engine is to be told at once.
    fn carry_out(&mut self, output: Output) -> Option<Input<'static>> {
        match output {
            Output::Resolve(id, query) => {
                let options = self.shared.options.clone();
                self.spawn(async move { Note::Resolved(id, options.resolve(query).await) });
            }
            Output::Connect(id, address) => {
                let options = self.shared.options.clone();
                let attempt =
                    self.spawn(async move { Note::Connected(id, options.connect(address).await) });
                self.connecting.insert(id, attempt);
            }
            Output::Send(id, bytes) => {
                let link = self.links.get_mut(&id).filter(|link| !link.is_closing)?;
                // Otherwise it is listed already, or waits for the socket.
                if link.buffer.is_empty() {
                    self.unwritten.push(id);
                }
                let Err(error) = link.buffer.push(bytes) else {
                    return link.buffer.poll_input(id);
                };
                self.links.remove(&id);
                return Some(Input::Closed(id, Some(error)));
            }
            Output::ResumeReading(id) => self.links.get(&id)?.wake(),
            Output::Close(id) | Output::Abort(id)
                if let Some(attempt) = self.connecting.remove(&id) =>
            {
                attempt.abort()
            }
            Output::Close(id) => drop(self.close(id)),
            Output::Abort(id) => drop(self.links.remove(&id)),
            Output::Listen(id, address) => {
                let shared = self.shared.clone();
                let accept = move |stream, incoming| match shared.adopt(stream) {
                    Ok(socket) => {
                        drop(shared.notes.blocking_send(Note::Accepted(socket, incoming)))
                    }
                    Err(error) => tracing::debug!(%error, "cannot serve a connection"),
                };
                return Some(
                    self.ports
                        .open(&self.shared.options.0, (id, address), accept),
                );
            }
            Output::StopListening(id) => self.ports.close(id),
            Output::Work(job) => self.jobs.run(job),
            _ => {}
        }
        None
    }

    /// Lets the link write what is left, and wait for the peer's end: closing a socket with unread
    /// input resets it, which can cost the peer our last words. Returns whether it was open.
    fn close(&mut self, id: LinkId) -> bool {
        let Some(link) = self.links.get_mut(&id).filter(|link| !link.is_closing) else {
            return false;
        };
        link.is_closing = true;
        link.wake();
        self.unwritten.push(id);
        self.closing.push_back((now() + LINGER, id));
        true
    }

    fn spawn(&self, work: impl Future<Output = Note> + Send + 'static) -> AbortHandle {
        let notes = self.shared.notes.clone();
        tokio::spawn(async move { notes.send(work.await).await.is_ok() }).abort_handle()
    }

    /// Returns false if the time has come already.
    fn set_timer(&mut self, engine: Option<Instant>, cx: &mut Context<'_>) -> bool {
        let closing = self.closing.front().map(|(deadline, _)| *deadline);
        let Some(due) = closing.into_iter().chain(engine).min() else {
            return true;
        };
        if due <= now() {
            return false;
        }
        // Most turns only move the deadline further off. Waking early is cheaper than resetting.
        if self.timer.is_elapsed() || due < self.timer.deadline().into_std() {
            self.timer.as_mut().reset(due.into());
        }
        self.timer.as_mut().poll(cx).is_pending()
    }
}

/// Also runs when the runtime shuts down, or a handler of the application's panics.
impl<E: Engine> Drop for Task<E> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        if !state.stack.is_finished() {
            let links = self.links.keys().chain(self.connecting.keys()).copied();
            let end = || abandon(&mut state.stack, now(), links);
            let _reported_by_the_hook = catch_unwind(AssertUnwindSafe(end));
        }
        state.asleep = None;
        state.is_done = true;
        let listeners = std::mem::take(&mut state.listeners);
        drop(state);
        self.links.clear();
        listeners
            .iter()
            .chain(self.connecting.values())
            .for_each(AbortHandle::abort);
        self.shared.changed.notify_waiters();
    }
}

thread_local! {
    /// Shared by all links and engines on the thread, so that an idle one holds no buffer.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; 32 * 1024].into());
}

/// Few enough for the reads and writes of a turn to fit into tokio's budget for a task.
const LINKS_PER_TURN: usize = 32;
/// So that a crowd that connects at once does not hold up the established links.
const NOTES_PER_TURN: usize = 4;
const READS_PER_TURN: usize = 4;
/// About one TLS handshake.
const LEAST_FOR_LOGINS: Duration = Duration::from_micros(100);
