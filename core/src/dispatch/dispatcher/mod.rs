//! The engine's side of dispatch: sessions, time and tasks.

mod incoming;
mod outgoing;
mod saving;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub(crate) use saving::NS_SAVED;

use super::operation::run_for;
use super::tasks::{Lifetime, Task, TaskId};
use super::ticket::disconnected;
use super::timers::{Timer, TimerId};
use super::{
    Action, Context, Error, Event, Extension, Extensions, Operation, Promise, Standing, Ticket,
};
use crate::Environment;
use crate::Instant;
use crate::net::{HttpEvent, HttpId, Output, TicketId};
use crate::stanza::Address;
use crate::stream::Features;
use crate::xml::Element;

/// Runs the extensions and operations of one entity.
///
/// After each call, carry out what [`poll_action`](Self::poll_action) returns, and report how
/// each stanza ended with [`confirm`](Self::confirm) or [`fail`](Self::fail).
#[derive(Debug)]
pub(crate) struct Dispatcher {
    /// Absent only while it is lent to a task.
    context: Option<Box<Context>>,
    /// Operations that were started without a session.
    waiting: BTreeMap<TaskId, TimerId>,
    operations: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) request_timeout: Duration,
    /// The most tasks, and apart from them the most open requests.
    pub(crate) max_operations: usize,
    /// Whether stanzas without a sender get our address, as a component's and a server's must.
    pub(crate) stamps_sender: bool,
    /// Keeps the ids of several dispatchers in one engine apart.
    pub(crate) ids_after: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            request_timeout: Duration::from_secs(30),
            max_operations: 16 * 1024,
            stamps_sender: false,
            ids_after: 0,
        }
    }
}

impl Dispatcher {
    pub(crate) fn new(
        address: Address,
        extensions: Extensions,
        settings: Settings,
        environment: Environment,
    ) -> Self {
        let context = Context::new(address, extensions, settings, environment);
        let mut dispatcher = Self {
            context: Some(Box::new(context)),
            waiting: BTreeMap::new(),
            operations: 0,
        };
        dispatcher.tell(|extension, cx| extension.handle_start(cx));
        dispatcher.settle();
        dispatcher
    }

    #[inline]
    pub(crate) fn cx(&self) -> &Context {
        self.context.as_ref().expect("no task is being polled")
    }

    /// Call [`settle`](Self::settle) after changing anything through this.
    #[inline]
    pub(crate) fn cx_mut(&mut self) -> &mut Context {
        self.context.as_mut().expect("no task is being polled")
    }

    pub(crate) fn standing(&self) -> Standing {
        self.cx().standing
    }

    /// Moves the clock, without acting on deadlines.
    #[inline]
    pub(crate) fn set_time(&mut self, now: Instant) {
        self.cx_mut().clock.advance(now);
    }

    pub(crate) fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.cx_mut().clock.set_date(now, date);
    }

    /// Acts on the deadlines that have passed and the jobs that have ended.
    pub(crate) fn wake(&mut self) {
        self.settle();
        loop {
            let cx = self.cx_mut();
            match cx.timers.pop_due(cx.clock.now()) {
                None => break,
                Some(Timer::Sleep(sleep)) => sleep.complete(()),
                Some(Timer::Request(id)) => cx.requests.fail(&id, Error::TimedOut, &mut cx.timers),
                Some(Timer::Deferred(asked)) => self.give_up_on(&asked),
                Some(Timer::Start(task)) => self.cancel(task),
            }
        }
        self.settle();
    }

    /// Takes the progress of an exchange for which [`Context::owns`] holds.
    pub(crate) fn handle_http(&mut self, id: HttpId, event: HttpEvent<'_>) {
        self.cx_mut().handle_http(id, event);
        self.settle();
    }

    /// The same for any other input.
    #[cfg(feature = "jingle")]
    pub(crate) fn handle_socket(&mut self, input: crate::net::Input<'_>) {
        self.cx_mut().handle_socket(input);
    }

    #[cfg(feature = "jingle")]
    pub(crate) fn accept(&mut self, incoming: crate::net::Incoming) -> Option<crate::net::LinkId> {
        self.cx_mut().accept_socket(incoming)
    }

    pub(crate) fn set_waker(&self, waker: &std::task::Waker) {
        self.cx().signals.set_waker(waker);
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.cx().timers.next()
    }

    #[inline]
    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.cx_mut().inbox.pop()
    }

    /// Drops the events of the stanzas after this one, which the server will send again.
    pub(crate) fn discard_events_after(&mut self, stanza: u64) {
        self.cx_mut().inbox.discard_after(stanza);
    }

    pub(crate) fn has_events(&self) -> bool {
        self.cx().inbox.has_events()
    }

    /// Says that the application is done with the events that it has taken. Returns whether a task
    /// waited for that, in which case [`settle`](Self::settle) is due.
    #[inline]
    pub(crate) fn note_events_handled(&mut self) -> bool {
        let cx = self.cx_mut();
        cx.inbox.tell_watchers() | cx.release_handled()
    }

    /// Queues an event of the engine's own.
    pub(crate) fn report(&mut self, event: Event) {
        let cx = self.cx_mut();
        if matches!(event, Event::Lost(_)) {
            cx.is_link_lost = true;
            cx.inbox.drop_stale_retry();
        }
        cx.report(event);
    }

    /// Starts `operation` now, or when there is a session. It fails if none comes in time.
    pub(crate) fn start<O: Operation>(
        &mut self,
        operation: O,
    ) -> Ticket<Result<O::Output, O::Error>> {
        let cx = self.cx_mut();
        let id = TicketId::from(cx.new_id());
        let (promise, ticket) = Promise::new(id, Some(disconnected));
        if cx.tasks.len() >= cx.settings.max_operations {
            promise.complete(Err(Error::Busy.into()));
            cx.actions.push_back(Action::Output(Output::Finished(id)));
            return ticket;
        }
        let needs_session = operation.needs_session();
        let task = cx.add_task(Lifetime::Operation(id), |session| {
            run_for(session, operation, promise)
        });
        let Some(task) = task else {
            cx.actions.push_back(Action::Output(Output::Finished(id)));
            return ticket;
        };
        if needs_session && cx.standing == Standing::Offline {
            let (now, timeout) = (cx.now(), cx.request_timeout());
            let timer = cx.timers.set(now, timeout, Timer::Start(task));
            self.waiting.insert(task, timer);
        } else {
            cx.signals.wake(task);
        }
        self.operations += 1;
        self.settle();
        ticket
    }

    /// Whether any operation of the application has yet to end.
    pub(crate) fn has_operations(&self) -> bool {
        self.operations > 0
    }

    /// Whether an extension has asked closing to wait, or messages are still on the path.
    pub(crate) fn is_close_delayed(&self) -> bool {
        let cx = self.cx();
        Arc::strong_count(&cx.close_delays) > 1 || cx.path.as_ref().is_some_and(|it| it.is_busy())
    }

    /// Whether anything waits for the peer.
    pub(crate) fn is_expecting(&self) -> bool {
        self.has_operations() || self.cx().requests.len() > 0
    }

    /// What the extensions would put in a Bind 2 request.
    pub(crate) fn inline(&self) -> Vec<Element> {
        let extensions = self.cx().extensions.iter();
        extensions.filter_map(Extension::inline).collect()
    }

    /// Begins a session. `inlined` are the namespaces of its Bind 2 request.
    pub(crate) fn begin_session(
        &mut self,
        standing: Standing,
        address: Address,
        features: Features,
        inlined: Vec<String>,
    ) {
        let cx = self.cx_mut();
        (cx.standing, cx.address, cx.is_link_lost) = (standing, address, false);
        (cx.stream_features, cx.inlined) = (features, inlined);
        if standing == Standing::Online {
            self.tell(|extension, cx| extension.handle_online(cx));
        }
        self.settle();
    }

    /// Lets the operations that were started without a session go ahead.
    pub(crate) fn start_waiting(&mut self) {
        for (task, timer) in std::mem::take(&mut self.waiting) {
            self.cx_mut().timers.cancel(timer);
            self.cx().signals.wake(task);
        }
        self.settle();
    }

    pub(crate) fn set_address(&mut self, address: Address) {
        self.cx_mut().address = address;
    }

    pub(crate) fn set_stream_features(&mut self, features: Features) {
        self.cx_mut().stream_features = features;
    }

    pub(crate) fn resume_session(&mut self) {
        self.cx_mut().is_link_lost = false;
        self.tell(|extension, cx| extension.handle_resumed(cx));
        self.settle();
    }

    /// Fails the open requests, and drops the tasks that belong to the session.
    pub(crate) fn end_session(&mut self) {
        if self.is_restored() {
            self.end_restored();
        }
        let cx = self.cx_mut();
        let standing = cx.standing;
        if matches!(standing, Standing::Offline | Standing::Finished) {
            return;
        }
        cx.standing = Standing::Offline;
        self.cancel_all(|lifetime| lifetime == Lifetime::Session);
        let cx = self.cx_mut();
        cx.requests.clear(&mut cx.timers);
        if standing == Standing::Online {
            self.tell(|extension, cx| extension.handle_offline(cx));
        }
        self.settle();
    }

    pub(crate) fn begin_closing(&mut self) {
        self.tell(|extension, cx| extension.handle_closing(cx));
    }

    /// Tells a guest's operations that the server takes no requests before login.
    pub(crate) fn turn_guest_away(&mut self) {
        let cx = self.cx_mut();
        if cx.standing == Standing::Guest {
            let error = super::Error::Unsupported("requests before login");
            cx.requests.fail_all(&error, &mut cx.timers);
            self.settle();
        }
    }

    /// Ends the session and every task, for good.
    pub(crate) fn finish(&mut self) {
        self.end_session();
        self.cx_mut().standing = Standing::Finished;
        self.cancel_all(|_| true);
        #[cfg(feature = "jingle")]
        self.cx_mut().abort_sockets();
        self.cx_mut().stop_storing();
        self.settle();
    }

    /// Lets extensions and tasks react to each other until nothing is left to do.
    #[inline]
    pub(crate) fn settle(&mut self) {
        loop {
            let cx = self.cx_mut();
            if let Some(entry) = cx.emitted.pop_front() {
                self.offer(entry);
            } else if std::mem::take(&mut cx.has_new_advertised) {
                self.tell(|extension, cx| extension.handle_advertised(cx));
            } else if let Some(pending) = cx.signals.take() {
                for stanza in pending.released {
                    cx.inbox.unpin(Some(stanza));
                }
                for (exchange, command) in pending.commands {
                    cx.command_http(exchange, command);
                }
                for task in pending.woken {
                    self.poll_task(task);
                }
            } else if !cx.advance_path() {
                if cx.emitted.capacity() > 1 {
                    cx.emitted.shrink_to(1);
                }
                return;
            }
        }
    }

    fn tell(&mut self, hook: impl Fn(&mut dyn Extension, &mut Context)) {
        let cx = self.cx_mut();
        for index in 0..cx.extensions.len() {
            cx.call(index, &hook);
        }
    }

    fn poll_task(&mut self, id: TaskId) {
        let cx = self.cx_mut();
        let Some(mut task) = cx.tasks.remove(id) else {
            return;
        };
        let slot = cx.slot.clone();
        cx.is_task_abandoned = false;
        match slot.lend(&mut self.context, || task.poll()) {
            true => self.retire(task),
            false => self.cx_mut().tasks.insert(id, task),
        }
    }

    fn cancel_all(&mut self, filter: impl Fn(Lifetime) -> bool) {
        for id in self.cx().tasks.ids(filter) {
            self.cancel(id);
        }
        self.cx_mut().timers.cancel_abandoned();
    }

    fn cancel(&mut self, id: TaskId) {
        if let Some(timer) = self.waiting.remove(&id) {
            self.cx_mut().timers.cancel(timer);
        }
        if let Some(task) = self.cx_mut().tasks.remove(id) {
            self.retire(task);
        }
    }

    fn retire(&mut self, task: Task) {
        let lifetime = task.lifetime;
        // What the task holds may use its session while it is dropped.
        let slot = self.cx().slot.clone();
        slot.lend(&mut self.context, || drop(task));
        if let Lifetime::Operation(ticket) = lifetime {
            self.operations -= 1;
            let finished = Action::Output(Output::Finished(ticket));
            self.cx_mut().actions.push_back(finished);
        }
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        if self.context.is_some() {
            self.cancel_all(|_| true);
        }
    }
}
