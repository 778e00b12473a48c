use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::router::AnyModule;
use super::settings::{LONGEST, Settings};
use super::{
    Domain, ExternalComponent, Federation, Module, Proxy, PubSub, Rate, Rooms, Storage, Uploads,
};
use crate::ext::disco::Identity;
use crate::stanza::AddressError;
use crate::stream::{Direction, Observer};
use crate::xml::{Element, Limits};
use crate::{Address, BareAddress};

/// What a [`Server`](super::Server) serves, and within which limits.
pub struct Config {
    pub(super) settings: Settings,
    pub(super) modules: Vec<Arc<dyn AnyModule>>,
    pub(super) services: BTreeMap<BareAddress, Arc<dyn AnyModule>>,
}

impl Config {
    /// Serves `domain`, keeping its data in memory.
    pub fn new(domain: Domain) -> Self {
        Self::of(Some(domain))
    }

    pub(super) fn of(domain: Option<Domain>) -> Self {
        Self {
            settings: Settings::new(domain),
            modules: Vec::new(),
            services: BTreeMap::new(),
        }
    }

    /// Serves another domain, or replaces the one of that name.
    #[must_use]
    pub fn with_domain(mut self, domain: Domain) -> Self {
        let mut known = self.settings.domains.iter_mut();
        match known.find(|known| known.name() == domain.name()) {
            Some(known) => *known = Arc::new(domain),
            None => self.settings.domains.push(Arc::new(domain)),
        }
        self
    }

    /// Routes a domain to a component, unless a [`Domain`] or a service has that name.
    #[must_use]
    pub fn with_component(mut self, component: ExternalComponent) -> Self {
        self.settings
            .components
            .insert(component.name().clone(), component);
        self
    }

    /// Adds a module, which sees stanzas after those that were added before it.
    #[must_use]
    pub fn with_module(mut self, module: impl Module) -> Self {
        self.modules.push(Arc::new(module));
        self
    }

    /// Has a module serve a domain of its own, unless a [`Domain`] has that name. Discovery shows
    /// it with `identity`. The module gets what is sent there, and of accounts hears only that one
    /// is [removed](Module::remove_account).
    pub fn with_service(
        self,
        name: impl AsRef<str>,
        identity: Identity,
        module: impl Module,
    ) -> Result<Self, AddressError> {
        let name = Address::from_parts(None, name.as_ref(), None)?.to_bare();
        Ok(self.serve(name, identity, module))
    }

    /// Serves rooms, at their own domain.
    #[must_use]
    pub fn with_rooms(self, rooms: Rooms) -> Self {
        let identity = Identity::new("conference", "text").with_name("Rooms");
        self.serve(rooms.name().clone(), identity, rooms)
    }

    /// Serves uploads, at their own domain and on the HTTP listeners.
    #[must_use]
    pub fn with_uploads(self, uploads: Uploads) -> Self {
        let identity = Identity::new("store", "file").with_name("Uploads");
        self.serve(uploads.name().clone(), identity, uploads)
    }

    /// Serves publish-subscribe, at its own domain.
    #[must_use]
    pub fn with_pubsub(self, pubsub: PubSub) -> Self {
        self.serve(
            pubsub.name().clone(),
            Identity::new("pubsub", "service"),
            pubsub,
        )
    }

    /// Serves a proxy for files, at its own domain.
    #[must_use]
    pub fn with_proxy(self, proxy: Proxy) -> Self {
        let identity = Identity::new("proxy", "bytestreams").with_name("Proxy");
        self.serve(proxy.name().clone(), identity, proxy)
    }

    pub(super) fn serve(
        mut self,
        name: BareAddress,
        identity: Identity,
        module: impl Module,
    ) -> Self {
        self.settings.services.insert(name.clone(), identity);
        self.services.insert(name, Arc::new(module));
        self
    }

    /// Talks to other servers, which reach us through a listener for
    /// [`Service::Server`](crate::net::Service::Server). Off by default.
    #[must_use]
    pub fn with_federation(mut self, federation: Federation) -> Self {
        self.settings.federation = Some(federation);
        self
    }

    /// Keeps the data of every domain in `storage`.
    #[must_use]
    pub fn with_storage(mut self, storage: Arc<dyn Storage>) -> Self {
        self.settings.storage = storage;
        self
    }

    /// Lets clients log in without TLS, with PLAIN too. STARTTLS is still offered.
    #[must_use]
    pub fn with_plaintext_allowed(mut self, allowed: bool) -> Self {
        self.settings.allows_plaintext = allowed;
        self
    }

    /// Whether clients are offered STARTTLS. It is on by default. A server without a certificate,
    /// as in a test, turns it off and [allows plaintext](Self::with_plaintext_allowed).
    #[must_use]
    pub fn with_starttls(mut self, enabled: bool) -> Self {
        self.settings.offers_starttls = enabled;
        self
    }

    /// Takes a WebSocket without TLS to be secure, because a proxy in front has ended TLS.
    #[must_use]
    pub fn with_websocket_tls_proxy(mut self, is_behind: bool) -> Self {
        self.settings.is_behind_tls_proxy = is_behind;
        self
    }

    /// Shows `observer` every element in both directions, with secrets hidden.
    #[must_use]
    pub fn with_observer(
        mut self,
        observer: impl Fn(Direction, &Element) + Send + Sync + 'static,
    ) -> Self {
        self.settings.observer = Observer::new(observer);
        self
    }

    /// Limits a stanza. The default is [`Limits::default`] with 512 KiB and 16,384 nodes.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.settings.limits = limits;
        self
    }

    /// Limits an element before login. The default is [`Limits::before_login`].
    #[must_use]
    pub fn with_limits_before_login(mut self, limits: Limits) -> Self {
        self.settings.limits_before_login = limits;
        self
    }

    /// Sets how long a connection may take to get a session. The default is a minute.
    #[must_use]
    pub fn with_login_timeout(mut self, timeout: Duration) -> Self {
        self.settings.login_timeout = timeout.min(LONGEST);
        self
    }

    /// Sets how many logins may fail before the connection is closed. The default is 4.
    #[must_use]
    pub fn with_max_login_attempts(mut self, attempts: u32) -> Self {
        self.settings.max_login_attempts = attempts;
        self
    }

    /// Sets how long a peer may be silent before it is asked for a sign of life. The default is
    /// five minutes, and the least a second.
    #[must_use]
    pub fn with_keepalive(mut self, interval: Duration) -> Self {
        self.settings.keepalive = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Sets how long we may send nothing on a WebSocket before we ask for a sign of life, so that
    /// a proxy keeps it open. The default is 45 seconds, and the least a second.
    #[must_use]
    pub fn with_websocket_keepalive(mut self, interval: Duration) -> Self {
        self.settings.websocket_keepalive = interval.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Sets how long a session waits to be resumed (XEP-0198). The default is ten minutes; zero
    /// turns resumption off.
    #[must_use]
    pub fn with_resume_timeout(mut self, timeout: Duration) -> Self {
        self.settings.resume_timeout = timeout.min(LONGEST);
        self
    }

    /// Limits the open connections. The default is 100,000.
    #[must_use]
    pub fn with_max_connections(mut self, connections: usize) -> Self {
        self.settings.max_connections = connections;
        self
    }

    /// Limits the connections without a session: one more closes the oldest. The default is 10,000.
    #[must_use]
    pub fn with_max_logins(mut self, connections: usize) -> Self {
        self.settings.max_logins = connections;
        self
    }

    /// Limits the sessions of one account. The default is 1,000.
    #[must_use]
    pub fn with_max_sessions(mut self, sessions: usize) -> Self {
        self.settings.max_sessions = sessions;
        self
    }

    /// Limits the memory of the stanzas that one session has not taken or not acknowledged. The
    /// default is 8 MiB.
    #[must_use]
    pub fn with_max_queue_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_queue_bytes = bytes;
        self
    }

    /// Limits the same for all sessions of one account, counting a stanza that they share once. The
    /// default is 64 MiB, and the least is the limit for one session.
    #[must_use]
    pub fn with_max_account_queue_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_account_queue_bytes = bytes;
        self
    }

    /// Limits the same for all sessions. The default is 1 GiB.
    #[must_use]
    pub fn with_max_total_queue_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_total_queue_bytes = bytes;
        self
    }

    /// Sets how long a message that its recipient has not acknowledged may be in memory alone, and
    /// so be lost in a crash. The default is two seconds. With zero, each is stored before it is
    /// sent on or acknowledged.
    #[must_use]
    pub fn with_store_after(mut self, time: Duration) -> Self {
        self.settings.store_after = time.min(LONGEST);
        self
    }

    /// Sets how much work, in the units of [`Rate`], is done for a sender before the others get
    /// their turn. The default is 128, and the least 1.
    #[must_use]
    pub fn with_turn_budget(mut self, units: usize) -> Self {
        self.settings.turn_budget = units.max(1);
        self
    }

    /// Limits the messages of each account and each other server. There is no limit by default,
    /// and never for a component.
    #[must_use]
    pub fn with_message_rate(mut self, rate: Rate) -> Self {
        self.settings.rates[0] = Some(rate);
        self
    }

    /// Limits presence likewise.
    #[must_use]
    pub fn with_presence_rate(mut self, rate: Rate) -> Self {
        self.settings.rates[1] = Some(rate);
        self
    }

    /// Limits iqs likewise.
    #[must_use]
    pub fn with_iq_rate(mut self, rate: Rate) -> Self {
        self.settings.rates[2] = Some(rate);
        self
    }

    /// The domains, in the order given.
    pub fn domains(&self) -> impl Iterator<Item = &Domain> {
        self.settings.domains.iter().map(|domain| &**domain)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("domains", &self.settings.domains)
            .finish_non_exhaustive()
    }
}
