//! The state of the server, and the means by which its parts wait without blocking.
//!
//! Whatever has to wait takes a closure, which runs in a later turn. Two rules follow from the
//! [cause](Hub::cause) being carried into such closures:
//!
//! - A link is not read while a stanza of its own waits, so its stanzas keep their order.
//! - Its acknowledgements and iqs also wait for the [writes](Hub::write) that it caused.

mod accounts;
mod extensions;
mod ids;
mod route;
mod timers;
mod work;
mod writes;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

pub(super) use ids::{IdMap, SessionId};
pub(super) use timers::Timer;
pub(super) use work::Hold;

use super::event::Events;
use super::federation::Peers;
use super::link::{Link, Lookups, Revocations, SignUps};
use super::meter::Meter;
use super::rate::Usage;
use super::session::{Resumable, RoutedAt, Session};
use super::storage::Store;
use super::{Config, Domain, Event, Limit, Stats, services};
use crate::net::{LinkId, Outbox};
use crate::sasl::server::Decoy;
use crate::stream::Condition;
use crate::xml::Element;
use crate::{Address, BareAddress, Environment, Rng};

/// Something to do later.
pub(super) type Then = Box<dyn FnOnce(&mut Hub) + Send>;

pub(super) struct Hub {
    pub(super) config: Config,
    pub(super) now: Instant,
    pub(super) rng: Rng,
    pub(super) outbox: Outbox,
    pub(super) events: Events,
    pub(super) services: services::ServerState,

    pub(super) links: IdMap<LinkId, Box<Link>>,
    /// The links that have no session yet, oldest first.
    pub(super) logins: BTreeSet<LinkId>,
    /// The links that have written enough for one turn.
    pub(super) bursting: Vec<LinkId>,
    /// The links that have input left and wait for their turn.
    pub(super) ready: VecDeque<LinkId>,
    /// The logins that have sent much, oldest first.
    pub(super) large_logins: BTreeSet<LinkId>,
    /// The work of this turn so far.
    pub(super) spent: usize,
    pub(super) usage: Usage,
    pub(super) stats: Stats,
    /// The memory of what waits for sessions.
    pub(super) queued: Meter,
    /// The messages that are due in the storage.
    pub(super) unstored: Meter,
    limits_reported: HashMap<Limit, Instant>,
    /// The link whose input is being handled.
    pub(super) cause: Option<LinkId>,
    pub(super) sessions: IdMap<SessionId, Box<Session>>,
    pub(super) bound: HashMap<Address, SessionId>,
    pub(super) peers: Peers,
    pub(super) resumable: Resumable,
    pub(super) lookups: Lookups,
    pub(super) sign_ups: SignUps,
    pub(super) revocations: Revocations,
    /// Never reached: lookups bring decoys of their own, which last across restarts.
    pub(super) decoy: Decoy,
    pub(super) timers: timers::Timers,

    domains: HashMap<BareAddress, Arc<Domain>>,
    accounts: HashMap<BareAddress, Box<accounts::Account>>,
    hosts: extensions::Hosts,
    store: Arc<Store>,
    jobs: work::Jobs,
    writes: writes::Writes,
    tasks: VecDeque<Then>,
    epoch: (Instant, SystemTime),
    routed: u64,
    stop_by: Option<Instant>,
}

impl Hub {
    pub(super) fn new(config: Config, environment: Environment) -> Self {
        let Environment { clock, mut rng } = environment;
        let (now, date) = (clock.now(), clock.date());
        let domains = config.domains.iter();
        let domains = domains.map(|domain| (domain.name().clone(), domain.clone()));
        let mut hub = Self {
            domains: domains.collect(),
            store: Arc::new(Store::new(config.storage.clone(), rng.bytes())),
            decoy: Decoy::new(rng.bytes()),
            peers: Peers::new(&config, &mut rng),
            config,
            now,
            rng,
            outbox: Outbox::default(),
            events: Events::default(),
            services: Default::default(),
            links: IdMap::default(),
            logins: BTreeSet::new(),
            bursting: Vec::new(),
            ready: VecDeque::new(),
            large_logins: BTreeSet::new(),
            spent: 0,
            usage: Usage::default(),
            stats: Stats::default(),
            queued: Meter::default(),
            unstored: Meter::default(),
            limits_reported: HashMap::new(),
            cause: None,
            sessions: IdMap::default(),
            bound: HashMap::new(),
            resumable: Resumable::default(),
            lookups: Lookups::default(),
            sign_ups: SignUps::default(),
            revocations: Revocations::default(),
            timers: Default::default(),
            accounts: HashMap::new(),
            hosts: Default::default(),
            jobs: Default::default(),
            writes: Default::default(),
            tasks: VecDeque::new(),
            epoch: (now, date),
            routed: 0,
            stop_by: None,
        };
        hub.turn(now, |hub| {
            // The operator hears of an unreadable storage now, not at the first login.
            hub.read("", Store::secret, |_, _| ());
            services::started(hub);
            hub.start_extensions();
        });
        hub
    }

    /// Runs `action`, and then everything that is ready.
    pub(super) fn turn<T>(&mut self, now: Instant, action: impl FnOnce(&mut Self) -> T) -> T {
        self.now = self.now.max(now);
        self.spent = 0;
        let bursting = mem::take(&mut self.bursting);
        let result = action(self);
        for link in bursting {
            self.end_burst(link);
        }
        self.finish_jobs();
        self.fire_timers();
        loop {
            while let Some(task) = self.tasks.pop_front() {
                task(self);
            }
            if !self.advance_writes() {
                return result;
            }
        }
    }

    /// Runs `task` later in this turn, with no cause.
    pub(super) fn soon(&mut self, task: impl FnOnce(&mut Self) + Send + 'static) {
        self.tasks.push_back(Box::new(task));
    }

    /// The calendar time.
    pub(super) fn date(&self) -> SystemTime {
        self.date_at(self.now)
    }

    pub(super) fn date_at(&self, instant: Instant) -> SystemTime {
        let (then, date) = self.epoch;
        let date = date + instant.saturating_duration_since(then);
        (date.checked_sub(then.saturating_duration_since(instant))).unwrap_or(date)
    }

    pub(super) fn set_date(&mut self, date: SystemTime) {
        self.epoch = (self.now, date);
        self.hosts.set_date(self.now, date);
    }

    /// Counts the work of handling `element` once.
    pub(super) fn spend_on(&mut self, element: &Element) {
        self.spent += 1 + element.heap_size() / 1024;
    }

    pub(super) fn limit_reached(&mut self, limit: Limit) {
        self.stats.limits_reached += 1;
        let reported = self.limits_reported.get(&limit);
        if reported.is_none_or(|at| *at + Duration::from_secs(10) <= self.now) {
            self.limits_reported.insert(limit, self.now);
            self.events.push(Event::LimitReached(limit));
        }
    }

    pub(super) fn stats(&self) -> Stats {
        let (incoming_peers, outgoing_peers) = self.peers.counts();
        Stats {
            links: self.links.len(),
            logins: self.logins.len(),
            attached_sessions: self.sessions.len() - self.stats.detached_sessions,
            accounts: self.accounts.len(),
            queued_bytes: self.queued.used(),
            jobs: self.jobs.running,
            incoming_peers,
            outgoing_peers,
            unstored_messages: self.unstored.used(),
            write_pending_for: self
                .writes
                .since()
                .map_or(Duration::ZERO, |it| self.now - it),
            is_stopping: self.is_stopping(),
            ..self.stats
        }
    }

    pub(super) fn routed_at(&mut self) -> RoutedAt {
        self.routed += 1;
        RoutedAt {
            instant: self.now,
            order: self.routed,
        }
    }

    /// The domain of this name, if its users are ours.
    pub(super) fn domain(&self, name: &str) -> Option<&Arc<Domain>> {
        self.domains.get(name)
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stop_by.is_some()
    }

    pub(super) fn shut_down(&mut self) {
        if self.is_stopping() {
            return;
        }
        self.stop_by = Some(self.now + SHUTDOWN_TIMEOUT);
        self.at(self.now + SHUTDOWN_TIMEOUT, |_| ());
        self.give_back_remote_mail();
        self.stop_extensions();
        let error = Condition::SystemShutdown.into();
        while let Some(link) = self.logins.pop_first() {
            self.fail(link, Condition::SystemShutdown);
        }
        let mut sessions: Vec<_> = self.sessions.keys().copied().collect();
        sessions.sort();
        let is_component = |id: &_| self.session(*id).is_some_and(Session::is_component);
        let (components, clients): (Vec<_>, Vec<_>) = sessions.into_iter().partition(is_component);
        self.end_sessions(&clients, &error);
        // Last, so that they hear of the clients' leaving.
        self.soon(move |hub| hub.end_sessions(&components, &error));
        self.soon(Self::close_peers);
    }

    pub(super) fn is_finished(&self) -> bool {
        let is_done = || self.jobs.is_idle() && self.unstored.used() == 0;
        (self.stop_by).is_some_and(|deadline| is_done() || self.now >= deadline)
    }
}

/// Gives back the room of a map that has become much emptier.
pub(super) fn shrink<K: Eq + std::hash::Hash, V>(
    map: &mut HashMap<K, V, impl std::hash::BuildHasher>,
) {
    if map.capacity() > 4 * map.len() + 64 {
        map.shrink_to(2 * map.len());
    }
}

const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(30);
