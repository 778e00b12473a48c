//! What the threads of a driver share, and how outputs become work for them.

use std::cell::Cell;
use std::collections::{HashMap, VecDeque};
use std::net::Shutdown;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};
use std::{io, thread};

use tercet::net::{Engine, Input, LinkError, LinkId, Output};
use tercet::transport::{SendBuffer, Stack};

use super::Hosted;
use super::pool::Pool;
use super::readiness::{Readiness, SharedSocket};
use super::waker::{EngineWaker, Feeding};
use crate::shared::{Accepting, Calendar, Inside, LINGER, MAX_JOBS, Ports, abandon};
use crate::{Options, Socket};

pub(super) struct Shared<E> {
    state: Mutex<State<E>>,
    /// Wakes the clock thread.
    pub(super) poked: Condvar,
    /// Wakes the application's threads.
    pub(super) changed: Condvar,
    /// Made with the first outgoing link.
    pub(super) readiness: OnceLock<Option<Readiness>>,
    pub(super) options: Options,
    /// A write that blocks keeps its thread, so there may be one for each link.
    pub(super) network: Arc<Pool>,
    lookups: Arc<Pool>,
    jobs: Arc<Pool>,
}

pub(super) struct State<E> {
    pub(super) stack: Stack<E>,
    calendar: Calendar,
    pub(super) links: HashMap<LinkId, Link>,
    pub(super) listeners: Vec<Accepting>,
    ports: Ports,
    /// When each closing link is dropped anyway, soonest first.
    pub(super) closing: VecDeque<(Instant, LinkId)>,
    /// `Some` while the clock thread sleeps, with the time until which.
    pub(super) asleep: Option<Option<Instant>>,
    /// Whether the application has made no call since the last input or the clock's last round.
    pub(super) is_first_call: bool,
    /// Whether the clock thread was woken for a run of calls, which is likely to go on.
    pub(super) is_gathering: bool,
    /// The application's threads that sleep on `changed`.
    pub(super) waiters: usize,
    /// Whether another one has gone to sleep on the sockets.
    pub(super) has_reading_waiter: bool,
    /// Whether that one has yet to be interrupted.
    pub(super) is_reading_waiter_asleep: Cell<bool>,
    pub(super) read_buffer: Vec<u8>,
    pub(super) is_done: bool,
}

/// Where the application's threads have to be woken.
#[derive(Clone, Copy)]
pub(super) struct Sleepers {
    on_changed: bool,
    on_sockets: bool,
}

pub(super) struct Link {
    pub(super) socket: Option<Arc<dyn Socket>>,
    pub(super) shared: Option<Arc<SharedSocket>>,
    pub(super) buffer: SendBuffer,
    pub(super) is_writing: bool,
    pub(super) is_closing: bool,
    pub(super) has_ended: bool,
    /// Wakes the link's reader.
    pub(super) resumed: Arc<Condvar>,
}

impl<E: Hosted> Shared<E> {
    pub(super) fn new(stack: Stack<E>, options: Options) -> Arc<Self> {
        let mut state = State {
            stack,
            calendar: Calendar::start(),
            links: HashMap::new(),
            listeners: Vec::new(),
            ports: Ports::default(),
            closing: VecDeque::new(),
            asleep: None,
            is_first_call: false,
            is_gathering: false,
            waiters: 0,
            has_reading_waiter: false,
            is_reading_waiter_asleep: Cell::new(false),
            read_buffer: Vec::new(),
            is_done: false,
        };
        Arc::new_cyclic(|shared| Self {
            state: {
                state.stack.set_waker(&EngineWaker::of(shared));
                Mutex::new(state)
            },
            poked: Condvar::new(),
            changed: Condvar::new(),
            readiness: OnceLock::new(),
            options,
            network: Pool::new("tercet-network", usize::MAX),
            lookups: Pool::new("tercet-lookup", MAX_LOOKUPS),
            jobs: Pool::new("tercet-job", MAX_JOBS),
        })
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State<E>> {
        Inside::forbid(self);
        self.relock()
    }

    /// For a thread that has let go of the lock only to sleep.
    pub(super) fn relock(&self) -> MutexGuard<'_, State<E>> {
        self.state
            .lock()
            .unwrap_or_else(|it| self.recover(it.into_inner()))
    }

    /// Sleeps on `signal` with the lock released.
    pub(super) fn wait<'a>(
        &self,
        signal: &Condvar,
        state: MutexGuard<'a, State<E>>,
        patience: Duration,
    ) -> MutexGuard<'a, State<E>> {
        match signal.wait_timeout(state, patience) {
            Ok((state, _)) => state,
            Err(poisoned) => self.recover(poisoned.into_inner().0),
        }
    }

    /// After a panic the engine may be halfway through a change, so it must not go on.
    pub(super) fn recover<'a>(
        &self,
        mut state: MutexGuard<'a, State<E>>,
    ) -> MutexGuard<'a, State<E>> {
        if !state.is_done {
            let State { stack, links, .. } = &mut *state;
            let end = || abandon(stack, Instant::now(), links.keys().copied());
            let _reported_by_the_hook = catch_unwind(AssertUnwindSafe(end));
            self.finish(&mut state);
        }
        state
    }

    /// Passes `input` to the engine, and sees to what follows from it.
    pub(super) fn feed(self: &Arc<Self>, state: &mut State<E>, input: Input<'_>) {
        self.feed_quietly(state, input);
        self.announce(state);
    }

    /// Like [`feed`](Self::feed), for a caller that will wake the application itself.
    pub(super) fn feed_quietly(self: &Arc<Self>, state: &mut State<E>, input: Input<'_>) {
        self.handle_input(state, input);
        state.is_first_call = true;
        self.pump(state);
    }

    pub(super) fn handle_input(&self, state: &mut State<E>, input: Input<'_>) {
        let (feeding, _inside) = (Feeding::enter(self), Inside::enter(self));
        let now = state.now();
        state.stack.handle_input(now, input);
        while feeding.take_wake() {
            state.stack.handle_input(Instant::now(), Input::Wake);
        }
    }

    /// Sees to what follows from a call of the application's. A lone call is served at once. A run
    /// of them is left to the clock thread, or to the caller's next wait, and shares one write.
    pub(super) fn follow_call(self: &Arc<Self>, state: &mut State<E>) {
        if state.asleep.is_none() {
            return;
        }
        if std::mem::take(&mut state.is_first_call) {
            self.pump(state);
            self.announce(state);
        } else {
            state.is_gathering = true;
            self.poke(state);
        }
    }

    /// Frees a descriptor, if a link is closing or the engine can spare one.
    pub(super) fn make_room(self: &Arc<Self>) -> bool {
        let mut state = self.lock();
        let before = state.links.len();
        if !state.is_done && !state.drop_closing() {
            self.feed(&mut state, Input::OutOfDescriptors);
            state.drop_closing();
        }
        state.links.len() < before
    }

    pub(super) fn announce(&self, state: &State<E>) {
        self.wake(state.take_sleepers());
    }

    pub(super) fn wake(&self, sleepers: Sleepers) {
        if sleepers.on_changed {
            self.changed.notify_all();
        }
        if let Some(readiness) = self.readiness().filter(|_| sleepers.on_sockets) {
            readiness.interrupt();
        }
    }

    pub(super) fn readiness(&self) -> Option<&Readiness> {
        self.readiness.get()?.as_ref()
    }

    /// Carries out every output, and has the clock thread look again if it would oversleep.
    /// Returns whether there were any.
    pub(super) fn pump(self: &Arc<Self>, state: &mut State<E>) -> bool {
        let (mut has_moved, _inside) = (false, Inside::enter(&**self));
        while !state.is_done
            && let Some(output) = state.stack.poll_output()
        {
            has_moved = true;
            if let Some(input) = self.carry_out(state, output) {
                state.stack.handle_input(Instant::now(), input);
                self.announce(state);
            }
        }
        let is_early = |until: Option<Instant>| {
            state
                .deadline()
                .is_some_and(|due| until.is_none_or(|until| due < until))
        };
        if state.stack.is_finished() || state.asleep.is_some_and(is_early) {
            self.poke(state);
        }
        has_moved
    }

    pub(super) fn poke(&self, state: &mut State<E>) {
        if state.asleep.take().is_some() {
            self.poked.notify_one();
        }
    }

    /// Returns what the engine is to be told at once.
    fn carry_out(self: &Arc<Self>, state: &mut State<E>, output: Output) -> Option<Input<'static>> {
        match output {
            Output::Resolve(id, query) => {
                let started = self.run(&self.lookups, move |shared| {
                    let answer = shared.options.resolve(query);
                    shared.feed(&mut shared.lock(), Input::Resolved(id, answer));
                });
                return started
                    .err()
                    .map(|error| Input::Resolved(id, Err(error.into())));
            }
            Output::Connect(id, address) => {
                state.links.insert(id, Link::new(None, &self.options));
                let started = self.spawn("tercet-link", move |shared| shared.connect(id, address));
                return started.err().map(|error| state.fail(id, error.into()));
            }
            Output::Send(id, bytes) => {
                let link = state.links.get_mut(&id).filter(|link| !link.is_closing)?;
                return match link
                    .buffer
                    .push(bytes)
                    .and_then(|()| self.start_writing(id, link))
                {
                    Ok(()) => link.buffer.poll_input(id),
                    Err(error) => Some(state.fail(id, error)),
                };
            }
            Output::ResumeReading(id) => state.links.get(&id)?.resumed.notify_one(),
            Output::Close(id) => state.close(id),
            Output::Abort(id) => drop(state.links.remove(&id)),
            Output::Listen(id, address) => {
                let shared = self.clone();
                let accept =
                    move |stream, incoming| shared.guarded(move |it| it.take(stream, incoming))();
                return Some(state.ports.open(&self.options.0, (id, address), accept));
            }
            Output::StopListening(id) => state.ports.close(id),
            Output::Work(job) => {
                let started = self.run(&self.jobs, move |shared| {
                    let _reported_by_the_hook = catch_unwind(AssertUnwindSafe(|| job.run()));
                    shared.feed(&mut shared.lock(), Input::Wake);
                });
                return started.err().map(|_| Input::Wake);
            }
            _ => {}
        }
        None
    }

    fn start_writing(self: &Arc<Self>, id: LinkId, link: &mut Link) -> Result<(), LinkError> {
        let Some(socket) = link.socket.as_ref().filter(|_| !link.is_writing) else {
            return Ok(());
        };
        while !link.buffer.is_empty()
            && let Ok(written @ 1..) = socket.try_write(link.buffer.front())
        {
            link.buffer.advance(written);
        }
        if !link.buffer.is_empty() {
            let socket = socket.clone();
            self.run(&self.network, move |shared| shared.write(id, &*socket))?;
            link.is_writing = true;
        }
        Ok(())
    }

    pub(super) fn run(
        self: &Arc<Self>,
        pool: &Arc<Pool>,
        task: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<()> {
        pool.run(self.guarded(task))
    }

    pub(super) fn spawn(
        self: &Arc<Self>,
        name: &str,
        task: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<()> {
        thread::Builder::new()
            .name(name.into())
            .spawn(self.guarded(task))
            .map(drop)
    }

    /// A panic, in a handler of the application's say, ends the driver and leaves nobody waiting.
    fn guarded(
        self: &Arc<Self>,
        task: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> impl FnOnce() + Send + 'static {
        let shared = self.clone();
        move || {
            if catch_unwind(AssertUnwindSafe(|| task(&shared))).is_err() {
                drop(shared.recover(shared.lock()));
            }
        }
    }

    pub(super) fn finish(&self, state: &mut State<E>) {
        state.is_done = true;
        state.links.clear();
        state.listeners.clear();
        state.ports = Ports::default();
        self.network.close();
        self.lookups.close();
        self.jobs.close();
        self.poke(state);
        self.announce(state);
        self.changed.notify_all();
    }
}

impl<E: Engine> State<E> {
    /// The time for a call to the engine, whose date is put right first.
    pub(super) fn now(&mut self) -> Instant {
        let now = Instant::now();
        self.calendar.correct(&mut self.stack, now);
        now
    }

    pub(super) fn take_sleepers(&self) -> Sleepers {
        Sleepers {
            on_changed: self.waiters > 0,
            on_sockets: self.is_reading_waiter_asleep.take(),
        }
    }

    /// Drops the oldest link that only waits for its peer's end.
    fn drop_closing(&mut self) -> bool {
        let is_gone = |(_, id): &mut (Instant, LinkId)| !self.links.contains_key(id);
        while self.closing.pop_front_if(is_gone).is_some() {}
        let is_written = |id| self.links.get(id).is_some_and(|link| !link.is_writing);
        let found = self.closing.iter().find(|(_, id)| is_written(id));
        found.is_some_and(|(_, id)| self.links.remove(id).is_some())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let closing = self.closing.front().map(|(deadline, _)| *deadline);
        closing.into_iter().chain(self.stack.poll_timeout()).min()
    }

    /// Lets the link write what is left, and wait for the peer's end: closing a socket with unread
    /// input resets it, which can cost the peer our last words.
    pub(super) fn close(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        if !std::mem::replace(&mut link.is_closing, true) {
            self.closing.push_back((Instant::now() + LINGER, id));
            link.resumed.notify_one();
        }
        match &link.socket {
            Some(_) if link.is_writing => {}
            Some(socket) if !link.has_ended => drop(socket.shutdown(Shutdown::Write)),
            _ => drop(self.links.remove(&id)),
        }
    }

    pub(super) fn fail(&mut self, id: LinkId, error: LinkError) -> Input<'static> {
        self.links.remove(&id);
        Input::Closed(id, Some(error))
    }
}

impl Link {
    pub(super) fn new(socket: Option<Arc<dyn Socket>>, options: &Options) -> Self {
        Self {
            socket,
            shared: None,
            buffer: SendBuffer::new(options.0.send_limit),
            is_writing: false,
            is_closing: false,
            has_ended: false,
            resumed: Arc::default(),
        }
    }
}

/// Frees the link's threads.
impl Drop for Link {
    fn drop(&mut self) {
        self.resumed.notify_one();
        if let Some(socket) = &self.socket {
            let _already_closed = socket.shutdown(Shutdown::Both);
        }
    }
}

const MAX_LOOKUPS: usize = 64;
