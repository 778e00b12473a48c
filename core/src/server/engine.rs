use std::fmt;
use std::time::{Duration, SystemTime};

use super::router::{self, Context, Parts as _, Router, delivery, domains, lifecycle, route, web};
use super::runtime::Runtime;
use super::storage::Store;
use super::{Config, Event, Limit, SendError, Stats, bosh, input, login, modules, proxy};
use crate::dispatch::{Dispatcher, Operation, Ticket};
use crate::net::{Engine, Incoming, Input, LinkId, Output, Service, Transport};
use crate::stream::Condition;
use crate::{Address, BareAddress, Environment, Instant, Stanza};

/// The server, without I/O. Offer it connections with [`Engine::accept`].
pub struct Server {
    pub(super) cx: Context,
    stop_by: Option<Instant>,
    /// An output for BOSH was kept, and the requests that wait for it have not been woken yet.
    is_captured: bool,
}

impl Server {
    /// A server without connections. It has work for the event loop at once.
    pub fn new(config: Config, environment: Environment) -> Self {
        let rt = Runtime::new(config.settings, environment);
        let mut all = modules::around(config.modules);
        all.insert(0, std::sync::Arc::new(login::AccountRequests));
        all.push(std::sync::Arc::new(bosh::Bosh));
        let cx = Context::new(Router::new(rt, all, config.services, &modules::Offline));
        let (now, mut server) = (
            cx.now(),
            Self {
                cx,
                stop_by: None,
                is_captured: false,
            },
        );
        server.turn(now, |cx| {
            // The operator hears of an unreadable storage now, not at the first login.
            cx.spawn(async |cx| drop(cx.read_with("", Store::secret).await));
            domains::tell_all(cx, |module, cx| module.started(cx));
            domains::with_active(cx, |_| ());
        });
        server
    }

    /// Whether such connections are accepted. Other servers are only with
    /// [`Config::with_federation`].
    pub fn serves(service: Service, transport: Transport) -> bool {
        match service {
            Service::Client => true,
            Service::Proxy => transport == Transport::StartTls,
            Service::Component | Service::Server => !transport.is_framed(),
        }
    }

    /// Routes a stanza of the application's own, from any address of a domain that is served here.
    /// Without a sender it is from the first domain.
    pub fn send(&mut self, now: Instant, stanza: impl Into<Stanza>) -> Result<(), SendError> {
        let stanza = stanza.into();
        let domain = route::check_own(&self.cx, &stanza)?;
        self.turn(now, |cx| {
            let prepare = |it: &mut Dispatcher| Some(it.prepare(stanza).ok()?.0.stanza().clone());
            let stanza = domains::with_dispatcher(cx, &domain, prepare).flatten();
            route::route_own(cx, stanza.ok_or(SendError::NotAsked)?);
            Ok(())
        })
    }

    /// Starts an operation as `domain`. `None` means that it is not served here.
    pub fn start<O: Operation>(
        &mut self,
        now: Instant,
        domain: &BareAddress,
        operation: O,
    ) -> Option<Ticket<Result<O::Output, O::Error>>> {
        self.turn(now, |cx| {
            domains::with_dispatcher(cx, domain, |it| it.start(operation))
        })
    }

    /// Creates the records of a user whom the user manager knows, as a domain without
    /// [auto-registration](super::Domain::with_auto_registration) needs. [`Event::Registered`] or
    /// [`Event::StoreFailed`] follows.
    pub fn register(&mut self, now: Instant, account: &BareAddress) {
        let account = account.clone();
        self.turn(now, |cx| {
            cx.spawn(async move |cx| drop(lifecycle::register(cx, &account).await))
        });
    }

    /// Ends the sessions of an account and deletes its records, after its user was removed from
    /// the user manager. [`Event::Unregistered`] or [`Event::StoreFailed`] follows.
    pub fn unregister(&mut self, now: Instant, account: &BareAddress) {
        let account = account.clone();
        self.turn(now, |cx| {
            cx.spawn(async move |cx| drop(lifecycle::unregister(cx, &account).await))
        });
    }

    /// Reads the [managed groups](super::ManagedGroups) and their members' names again now, after
    /// a change to roles that should not wait for the next regular look.
    pub fn refresh_groups(&mut self, now: Instant) {
        self.turn(now, modules::refresh_groups);
    }

    /// Ends the session with this address, or all those of a bare address.
    pub fn disconnect(&mut self, now: Instant, address: &Address) {
        self.turn(now, |cx| {
            let sessions = match cx.session_at(address) {
                Some(session) => vec![session],
                None => cx.sessions_of(address.as_str()).to_vec(),
            };
            lifecycle::end_sessions(cx, &sessions, Some(&Condition::NotAuthorized.into()));
        });
    }

    /// Says that `date` is the calendar time at `now`, after the machine has slept or its clock
    /// was set. [`Input::Date`] does the same, and the adapters pass that.
    pub fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.handle_input(now, Input::Date(date));
    }

    /// Returns the counters and gauges. It takes the same short time however large the server is.
    pub fn stats(&self) -> Stats {
        self.cx.router().stats()
    }

    /// Returns the address of every session in order, those that wait to be resumed included.
    pub fn sessions(&self) -> Vec<Address> {
        let sessions = self.cx.router().sessions.iter();
        let mut addresses = Vec::from_iter(sessions.map(|(address, _)| address.clone()));
        addresses.sort();
        addresses
    }

    /// Runs `action`, and then everything that is ready.
    pub(super) fn turn<T>(&mut self, now: Instant, action: impl FnOnce(&mut Context) -> T) -> T {
        let cx = &mut self.cx;
        let now = now.max(cx.now());
        (cx.rt().now, cx.rt().spent) = (now, 0);
        let bursting = cx.links().take_bursting();
        let result = action(cx);
        bursting
            .into_iter()
            .for_each(|link| cx.links().end_burst(link));
        let Router {
            sessions,
            peers,
            tasks,
            ..
        } = cx.router_mut();
        tasks.wake_due(now);
        sessions.fire_timers();
        peers.fire_timers(&mut sessions.links.rt);
        lifecycle::free_idle_accounts(cx);
        settle(cx);
        result
    }
}

/// What has begun goes on before more is read, and writes go last, so that they share a batch.
fn settle(cx: &mut Context) {
    loop {
        if cx.router_mut().accounts.unlock_next()
            || router::run_next(cx)
            || route::bounce_for_peers(cx)
        {
            continue;
        }
        if let Some(notice) = cx.sessions().poll_notice() {
            delivery::act_on(cx, notice)
                .into_iter()
                .for_each(|link| input::catch_up(cx, link));
        } else if !cx.router_mut().advance_writes() {
            return;
        }
    }
}

fn shut_down(cx: &mut Context) {
    cx.rt().stats.is_stopping = true;
    domains::tell_all(cx, |module, cx| module.stopping(cx));
    settle(cx);
    cx.router_mut().peers.refuse_all();
    route::bounce_for_peers(cx);
    domains::with_active(cx, Dispatcher::finish);
    cx.links().close_logins();
    // Components go last, so that they hear of the clients' leaving.
    for is_client in [true, false] {
        let sessions = cx
            .sessions()
            .iter()
            .filter(|it| it.0.local().is_some() == is_client);
        let mut ids = Vec::from_iter(sessions.map(|it| *it.1));
        ids.sort();
        lifecycle::end_sessions(cx, &ids, Some(&Condition::SystemShutdown.into()));
        settle(cx);
    }
    cx.links().close_peers();
    let (peers, rt) = cx.peers();
    peers.close(rt);
}

impl Engine for Server {
    type Event = Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.turn(now, |cx| {
            let (peers, rt) = cx.peers();
            match peers.offer(rt, input) {
                Some(Input::Bytes(link, bytes)) if cx.router().sessions.links.is_raw(link) => {
                    cx.links().receive_body(link, Some(bytes))
                }
                Some(Input::Bytes(link, bytes)) => input::receive(cx, link, bytes),
                Some(Input::Upgraded(link, security)) => login::upgraded(cx, link, security),
                Some(Input::Congested(link)) => cx.links().set_congested(link, true),
                Some(Input::Drained(link)) => cx.links().set_congested(link, false),
                Some(Input::Closed(link, _)) => cx.links().input_ended(link),
                Some(Input::OutOfDescriptors) => cx.links().make_way(Limit::Descriptors),
                Some(Input::Http(id, event)) => domains::handle_http(cx, id, event),
                Some(Input::Web(link, event)) => web::handle(cx, link, event),
                Some(Input::Date(date)) => {
                    let now = cx.now();
                    cx.rt().epoch = (now, date);
                    cx.router_mut().hosts.set_date(now, date);
                }
                Some(Input::Wake) => {
                    while let Some(link) = cx.links().next_in_turn() {
                        input::catch_up(cx, link);
                    }
                    domains::with_active(cx, Dispatcher::wake);
                }
                _ => {}
            }
        });
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        let is_served = Self::serves(incoming.service(), incoming.transport());
        self.turn(now, |cx| match incoming.service() {
            _ if !is_served => None,
            Service::Proxy => proxy::accept(cx, incoming),
            _ => login::accept(cx, incoming),
        })
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            match self
                .cx
                .rt()
                .outbox
                .pop()
                .map(|output| bosh::capture(&mut self.cx, output))
            {
                Some(None) => self.is_captured = true,
                None if std::mem::take(&mut self.is_captured) => {
                    self.turn(self.cx.now(), bosh::answer_waiting)
                }
                output => return output.flatten(),
            }
        }
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.cx.rt().events.pop()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = self.cx.router().deadline().into_iter().chain(self.stop_by);
        deadlines.min().filter(|_| !self.is_finished())
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.cx.router().sessions.links.wants_bytes(link)
    }

    fn is_established(&self, link: LinkId) -> bool {
        self.cx.router().sessions.links.is_established(link)
    }

    fn set_waker(&mut self, waker: &std::task::Waker) {
        let router = self.cx.router_mut();
        router.hosts.set_waker(waker);
        router.tasks.waker = Some(waker.clone());
    }

    /// Closes every stream with `system-shutdown`, and stores what was not delivered. The engine
    /// is [finished](Engine::is_finished) when that is written, or after 30 seconds.
    /// [`Stats::unstored_messages`] then counts what could not be.
    fn close(&mut self, now: Instant) {
        if self.stop_by.is_none() {
            self.stop_by = Some(now.max(self.cx.now()) + SHUTDOWN_TIMEOUT);
            self.turn(now, shut_down);
        }
    }

    fn is_finished(&self) -> bool {
        self.stop_by
            .is_some_and(|deadline| self.cx.router().is_idle() || self.cx.now() >= deadline)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("links", &self.stats().links)
            .field("sessions", &self.cx.router().sessions.iter().len())
            .finish_non_exhaustive()
    }
}

const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(30);
