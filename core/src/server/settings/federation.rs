use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::LONGEST;
use crate::net::{Destination, Endpoint, Service};
use crate::{BareAddress, Secret};

/// How a server talks to other servers. By default both sides prove their domain with a
/// certificate, over TLS.
///
/// ```
/// use tercet::server::{Config, Federation};
///
/// fn federate(config: Config) -> Config {
///     let federation = Federation::new()
///         .with_dialback(true)
///         .with_filter(|domain| domain.as_str() != "spam.example");
///     config.with_federation(federation)
/// }
/// ```
#[derive(Clone)]
pub struct Federation {
    pub(crate) has_dialback: bool,
    pub(crate) allows_plaintext: bool,
    pub(crate) idle_timeout: Duration,
    pub(crate) max_links: usize,
    pub(crate) dialback_secret: Option<Secret>,
    pub(crate) confirms: bool,
    pub(crate) timeout: Duration,
    pub(crate) max_queue_bytes: usize,
    pub(crate) max_total_queue_bytes: usize,
    allows_unverified: bool,
    filter: Arc<Filter>,
    routes: BTreeMap<BareAddress, Endpoint>,
}

type Filter = dyn Fn(&BareAddress) -> bool + Send + Sync;

impl Federation {
    /// The default.
    pub fn new() -> Self {
        Self {
            has_dialback: false,
            allows_plaintext: false,
            idle_timeout: Duration::from_secs(600),
            max_links: 2_000,
            dialback_secret: None,
            confirms: true,
            timeout: Duration::from_secs(90),
            max_queue_bytes: 4 << 20,
            max_total_queue_bytes: 256 << 20,
            allows_unverified: false,
            filter: Arc::new(|_| true),
            routes: BTreeMap::new(),
        }
    }

    /// Falls back on dialback (XEP-0220) where the caller's certificate is not accepted, in both
    /// directions. Off by default. The certificate of a server that we call is still verified.
    #[must_use]
    pub fn with_dialback(mut self, allowed: bool) -> Self {
        self.has_dialback = allowed;
        self
    }

    /// Derives dialback keys from `secret`, as machines that serve one domain together must. The
    /// default, and what an empty one gives, is a random secret for each run.
    #[must_use]
    pub fn with_dialback_secret(mut self, secret: impl Into<Secret>) -> Self {
        self.dialback_secret = Some(secret.into()).filter(|it| !it.expose().is_empty());
        self
    }

    /// Accepts any certificate from a server that we call. Whoever can forge DNS answers or sits
    /// on the path can then read what we send and, with dialback, pose as any domain.
    #[must_use]
    pub fn with_unverified_certificates_allowed(mut self, allowed: bool) -> Self {
        self.allows_unverified = allowed;
        self
    }

    /// Goes on without TLS where the other server has none, which needs dialback. It has the risks
    /// of [unverified certificates](Self::with_unverified_certificates_allowed).
    #[must_use]
    pub fn with_plaintext_allowed(mut self, allowed: bool) -> Self {
        self.allows_plaintext = allowed;
        self
    }

    /// Talks only to the domains for which `is_allowed` is true. It runs inside the event loop.
    #[must_use]
    pub fn with_filter(
        mut self,
        is_allowed: impl Fn(&BareAddress) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.filter = Arc::new(is_allowed);
        self
    }

    /// Reaches `domain` at an `xmpp://` or `xmpps://` endpoint, in place of its SRV records. The
    /// certificate there must still name the domain.
    #[must_use]
    pub fn with_route(mut self, domain: BareAddress, endpoint: Endpoint) -> Self {
        self.routes.insert(domain.to_domain(), endpoint);
        self
    }

    /// On by default: a ping follows what we send, and what is not known to have been read is
    /// bounced when the link breaks. When off, what was on its way then is lost without a word.
    #[must_use]
    pub fn with_confirmations(mut self, on: bool) -> Self {
        self.confirms = on;
        self
    }

    /// Sets how long stanzas wait for a server that makes no progress, before they are bounced.
    /// The default is 90 seconds, and the least a second.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Sets how long an unused link of ours stays open; one that the peer made gets twice that. The
    /// default is ten minutes, and the least a second.
    #[must_use]
    pub fn with_idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = timeout.clamp(Duration::from_secs(1), LONGEST);
        self
    }

    /// Limits the links in each direction: one more closes the one that has been idle longest.
    /// The default is 2,000, and the least 1.
    #[must_use]
    pub fn with_max_links(mut self, links: usize) -> Self {
        self.max_links = links.max(1);
        self
    }

    /// Limits the memory of the stanzas that wait for one link to take or confirm them. The
    /// default is 4 MiB.
    #[must_use]
    pub fn with_max_queue_bytes(mut self, bytes: usize) -> Self {
        self.max_queue_bytes = bytes;
        self
    }

    /// Limits the same for all links together. The default is 256 MiB.
    #[must_use]
    pub fn with_max_total_queue_bytes(mut self, bytes: usize) -> Self {
        self.max_total_queue_bytes = bytes;
        self
    }

    pub(crate) fn allows(&self, domain: &BareAddress) -> bool {
        (self.filter)(domain)
    }

    pub(crate) fn destination(&self, local: &BareAddress, remote: &BareAddress) -> Destination {
        let destination = match self.routes.get(remote) {
            Some(route) => Destination::endpoint(remote.as_str(), Service::Server, route.clone()),
            None => Destination::discover(remote.as_str(), Service::Server),
        };
        destination.calling_as(local.as_str(), self.allows_unverified)
    }
}

impl Default for Federation {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Federation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Federation")
            .field("has_dialback", &self.has_dialback)
            .field("allows_unverified", &self.allows_unverified)
            .field("allows_plaintext", &self.allows_plaintext)
            .field("routes", &self.routes)
            .finish_non_exhaustive()
    }
}
