use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Domain, ExternalComponent, Federation, MemoryStorage, Rate, Storage};
use crate::BareAddress;
use crate::stream::{Direction, Observer};
use crate::xml::{Element, Limits};

/// What a [`Server`](super::Server) serves, and within which limits.
pub struct Config {
    pub(super) domains: Vec<Arc<Domain>>,
    pub(super) components: BTreeMap<BareAddress, ExternalComponent>,
    pub(super) federation: Option<Federation>,
    pub(super) storage: Arc<dyn Storage>,
    pub(super) observer: Observer,
    pub(super) allows_plaintext: bool,
    pub(super) offers_starttls: bool,
    pub(super) is_behind_tls_proxy: bool,
    pub(super) limits: Limits,
    pub(super) limits_before_login: Limits,
    pub(super) login_timeout: Duration,
    pub(super) max_login_attempts: u32,
    pub(super) keepalive: Duration,
    pub(super) websocket_keepalive: Duration,
    pub(super) resume_timeout: Duration,
    pub(super) max_connections: usize,
    pub(super) max_logins: usize,
    pub(super) max_sessions: usize,
    pub(super) max_queue_bytes: usize,
    pub(super) max_account_queue_bytes: usize,
    pub(super) max_total_queue_bytes: usize,
    pub(super) store_after: Duration,
    pub(super) turn_budget: usize,
    /// For messages, presence and iqs.
    pub(super) rates: [Option<Rate>; 3],
}

impl Config {
    /// Serves `domain`, keeping its data in memory.
    pub fn new(domain: Domain) -> Self {
        Self {
            domains: vec![Arc::new(domain)],
            components: BTreeMap::new(),
            federation: None,
            storage: Arc::new(MemoryStorage::new()),
            observer: Observer::default(),
            allows_plaintext: false,
            offers_starttls: true,
            is_behind_tls_proxy: false,
            limits: Limits::default().with_bytes(512 << 10).with_nodes(16_384),
            limits_before_login: Limits::before_login(),
            login_timeout: Duration::from_secs(60),
            max_login_attempts: 4,
            keepalive: Duration::from_secs(300),
            websocket_keepalive: Duration::from_secs(45),
            resume_timeout: Duration::from_secs(600),
            max_connections: 100_000,
            max_logins: 10_000,
            max_sessions: 1_000,
            max_queue_bytes: 8 << 20,
            max_account_queue_bytes: 64 << 20,
            max_total_queue_bytes: 1 << 30,
            store_after: Duration::from_secs(2),
            turn_budget: 128,
            rates: [None; 3],
        }
    }

    /// Serves another domain, or replaces the one of that name.
    #[must_use]
    pub fn with_domain(mut self, domain: Domain) -> Self {
        let mut known = self.domains.iter_mut();
        match known.find(|known| known.name() == domain.name()) {
            Some(known) => *known = Arc::new(domain),
            None => self.domains.push(Arc::new(domain)),
        }
        self
    }

    /// Routes a domain to a component, unless a [`Domain`] has that name.
    #[must_use]
    pub fn with_component(mut self, component: ExternalComponent) -> Self {
        self.components.insert(component.name().clone(), component);
        self
    }

    /// Talks to other servers, which reach us through a listener for
    /// [`Service::Server`](crate::net::Service::Server). Off by default.
    #[must_use]
    pub fn with_federation(mut self, federation: Federation) -> Self {
        self.federation = Some(federation);
        self
    }

    /// Keeps the data of every domain in `storage`.
    #[must_use]
    pub fn with_storage(mut self, storage: Arc<dyn Storage>) -> Self {
        self.storage = storage;
        self
    }

    /// Lets clients log in without TLS, with PLAIN too. STARTTLS is still offered.
    #[must_use]
    pub fn with_plaintext_allowed(mut self, allowed: bool) -> Self {
        self.allows_plaintext = allowed;
        self
    }

    /// Whether clients are offered STARTTLS. It is on by default. A server without a certificate,
    /// as in a test, turns it off and [allows plaintext](Self::with_plaintext_allowed).
    #[must_use]
    pub fn with_starttls(mut self, enabled: bool) -> Self {
        self.offers_starttls = enabled;
        self
    }

    /// Takes a WebSocket without TLS to be secure, because a proxy in front has ended TLS.
    #[must_use]
    pub fn with_websocket_tls_proxy(mut self, is_behind: bool) -> Self {
        self.is_behind_tls_proxy = is_behind;
        self
    }

    /// Shows `observer` every element in both directions, with secrets hidden.
    #[must_use]
    pub fn with_observer(
        mut self,
        observer: impl Fn(Direction, &Element) + Send + Sync + 'static,
    ) -> Self {
        self.observer = Observer::new(observer);
        self
    }

    /// Limits a stanza. The default is [`Limits::default`] with 512 KiB and 16,384 nodes.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Limits an element before login. The default is [`Limits::before_login`].
    #[must_use]
    pub fn with_limits_before_login(mut self, limits: Limits) -> Self {
        self.limits_before_login = limits;
        self
    }

    /// Sets how long a connection may take to get a session. The default is a minute.
    #[must_use]
    pub fn with_login_timeout(mut self, timeout: Duration) -> Self {
        self.login_timeout = timeout.min(LONGEST);
        self
    }

    /// Sets how many logins may fail before the connection is closed. The default is 4.
    #[must_use]
    pub fn with_max_login_attempts(mut self, attempts: u32) -> Self {
        self.max_login_attempts = attempts;
        self
    }

    /// Sets how long a peer may be silent before it is asked for a sign of life. The default is
    /// five minutes, and the least a second.
    #[must_use]
    pub fn with_keepalive(mut self, interval: Duration) -> Self {
        self.keepalive = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Sets how long we may send nothing on a WebSocket before we ask for a sign of life, so that
    /// a proxy keeps it open. The default is 45 seconds, and the least a second.
    #[must_use]
    pub fn with_websocket_keepalive(mut self, interval: Duration) -> Self {
        self.websocket_keepalive = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Sets how long a session waits to be resumed (XEP-0198). The default is ten minutes; zero
    /// turns resumption off.
    #[must_use]
    pub fn with_resume_timeout(mut self, timeout: Duration) -> Self {
        self.resume_timeout = timeout.min(LONGEST);
        self
    }

    /// Limits the open connections. The default is 100,000.
    #[must_use]
    pub fn with_max_connections(mut self, connections: usize) -> Self {
        self.max_connections = connections;
        self
    }

    /// Limits the connections without a session: one more closes the oldest. The default is 10,000.
    #[must_use]
    pub fn with_max_logins(mut self, connections: usize) -> Self {
        self.max_logins = connections;
        self
    }

    /// Limits the sessions of one account. The default is 1,000.
    #[must_use]
    pub fn with_max_sessions(mut self, sessions: usize) -> Self {
        self.max_sessions = sessions;
        self
    }

    /// Limits the memory of the stanzas that one session has not taken or not acknowledged. The
    /// default is 8 MiB.
    #[must_use]
    pub fn with_max_queue_bytes(mut self, bytes: usize) -> Self {
        self.max_queue_bytes = bytes;
        self
    }

    /// Limits the same for all sessions of one account, counting a stanza that they share once. The
    /// default is 64 MiB, and the least is the limit for one session.
    #[must_use]
    pub fn with_max_account_queue_bytes(mut self, bytes: usize) -> Self {
        self.max_account_queue_bytes = bytes;
        self
    }

    /// Limits the same for all sessions. The default is 1 GiB.
    #[must_use]
    pub fn with_max_total_queue_bytes(mut self, bytes: usize) -> Self {
        self.max_total_queue_bytes = bytes;
        self
    }

    /// Sets how long a message that its recipient has not acknowledged may be in memory alone, and
    /// so be lost in a crash. The default is two seconds. With zero, each is stored before it is
    /// sent on or acknowledged.
    #[must_use]
    pub fn with_store_after(mut self, time: Duration) -> Self {
        self.store_after = time.min(LONGEST);
        self
    }

    /// Sets how much work, in the units of [`Rate`], is done for a sender before the others get
    /// their turn. The default is 128, and the least 1.
    #[must_use]
    pub fn with_turn_budget(mut self, units: usize) -> Self {
        self.turn_budget = units.max(1);
        self
    }

    /// Limits the messages of each account and each other server. There is no limit by default,
    /// and never for a component.
    #[must_use]
    pub fn with_message_rate(mut self, rate: Rate) -> Self {
        self.rates[0] = Some(rate);
        self
    }

    /// Limits presence likewise.
    #[must_use]
    pub fn with_presence_rate(mut self, rate: Rate) -> Self {
        self.rates[1] = Some(rate);
        self
    }

    /// Limits iqs likewise.
    #[must_use]
    pub fn with_iq_rate(mut self, rate: Rate) -> Self {
        self.rates[2] = Some(rate);
        self
    }

    /// The domains, in the order given.
    pub fn domains(&self) -> impl Iterator<Item = &Domain> {
        self.domains.iter().map(|domain| &**domain)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("domains", &self.domains)
            .finish_non_exhaustive()
    }
}

/// Keeps deadlines from overflowing.
pub(super) const LONGEST: Duration = Duration::from_secs(10 * 365 * 86_400);
