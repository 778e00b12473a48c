use std::net::IpAddr;
use std::time::Duration;

use crate::net::dns::is_onion;
use crate::net::endpoint::ascii_host;
use crate::net::{Carrier, Endpoint, Service, TlsConnect, TlsRole, Transport, Upgrade};

/// Whom a [`Dialer`](super::Dialer) should reach, and how patiently.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Destination {
    domain: String,
    pub(super) route: Route,
    pub(super) first: Option<Endpoint>,
    pub(super) fallbacks: Vec<Endpoint>,
    pub(super) uses_host_meta: bool,
    pub(super) lookup_timeout: Duration,
    pub(super) connect_timeout: Duration,
    pub(super) upgrade_timeout: Duration,
    local_domain: Option<String>,
    allows_unverified_certificates: bool,
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) enum Route {
    Discover(Service),
    Endpoint(Service, Endpoint),
    Supplied(Service, Endpoint),
    #[cfg_attr(not(any(test, feature = "transport")), expect(dead_code))]
    Web {
        port: u16,
        tls: bool,
    },
}

impl Destination {
    /// Finds the server of `domain`, which may be international: by SRV records, else on the
    /// domain itself, and for clients last of all by host-meta (XEP-0156).
    pub fn discover(domain: &str, service: Service) -> Self {
        Self::new(domain, Route::Discover(service))
    }

    /// Goes to `endpoint` and nowhere else. The certificate must name `domain` on `xmpp://` and
    /// `xmpps://`, and the URL's host on `wss://` and `https://`.
    pub fn endpoint(domain: &str, service: Service, endpoint: Endpoint) -> Self {
        Self::new(domain, Route::Endpoint(service, endpoint))
    }

    /// Uses the connection that the application supplies, which leads to `endpoint`. Nothing is
    /// looked up and no other connection is made, even with [`with_first`](Self::with_first):
    /// that would go around the application's proxy or tunnel.
    pub fn supplied(domain: &str, service: Service, endpoint: Endpoint) -> Self {
        Self::new(domain, Route::Supplied(service, endpoint))
    }

    /// A web server, as a plain byte stream: with `tls`, verified for `host`.
    #[cfg(any(test, feature = "transport"))]
    pub(crate) fn host(host: &str, port: u16, tls: bool) -> Self {
        Self::new(host, Route::Web { port, tls })
    }

    fn new(domain: &str, route: Route) -> Self {
        Self {
            domain: domain.to_owned(),
            route,
            first: None,
            fallbacks: Vec::new(),
            uses_host_meta: true,
            lookup_timeout: Duration::from_secs(10),
            connect_timeout: Duration::from_secs(10),
            upgrade_timeout: Duration::from_secs(15),
            local_domain: None,
            allows_unverified_certificates: false,
        }
    }

    /// Tries `endpoint` before everything else, as a resumption location or a redirect asks.
    /// Its certificate must still name the domain, unless it is on the host of the explicit URL.
    #[must_use]
    pub fn with_first(mut self, endpoint: Endpoint) -> Self {
        self.first = Some(endpoint);
        self
    }

    /// Tries `endpoint` when all before it has failed, as for another node of a cluster. Its
    /// certificate is checked as for [`endpoint`](Self::endpoint). A supplied connection has none.
    #[must_use]
    pub fn with_fallback(mut self, endpoint: Endpoint) -> Self {
        self.fallbacks.push(endpoint);
        self
    }

    /// Whether a client's discovery ends by asking the domain's web server. On by default.
    #[must_use]
    pub fn with_host_meta(mut self, enabled: bool) -> Self {
        self.uses_host_meta = enabled;
        self
    }

    /// How long each DNS query and each host-meta document may take. The default is 10 s.
    #[must_use]
    pub fn with_lookup_timeout(mut self, timeout: Duration) -> Self {
        self.lookup_timeout = timeout.min(LONGEST_TIMEOUT);
        self
    }

    /// How long the TCP connection to each address may take. The default is 10 s. Through a
    /// proxy it may take 3 times as long, and 12 times to an onion service.
    #[must_use]
    pub fn with_connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = timeout.min(LONGEST_TIMEOUT);
        self
    }

    /// How long the TLS and WebSocket handshakes may take together. The default is 15 s.
    #[must_use]
    pub fn with_upgrade_timeout(mut self, timeout: Duration) -> Self {
        self.upgrade_timeout = timeout.min(LONGEST_TIMEOUT);
        self
    }

    /// Calls as the server of `domain`, with the certificate that we serve for it.
    #[cfg(feature = "server")]
    pub(crate) fn calling_as(mut self, domain: &str, allows_unverified_certificates: bool) -> Self {
        self.local_domain = ascii_host(domain);
        self.allows_unverified_certificates = allows_unverified_certificates;
        self
    }

    pub(crate) fn tls(&self, server_name: &str, alpn: Option<&'static str>) -> TlsConnect {
        let tls = (alpn.into_iter()).fold(TlsConnect::new(server_name), TlsConnect::with_alpn);
        let tls = tls.with_unverified_certificates_allowed(self.allows_unverified_certificates);
        (self.local_domain.iter()).fold(tls, TlsConnect::with_local_domain)
    }

    /// The domain or host, as it was given.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// The endpoint that the application chose, if it did.
    pub(crate) fn fixed_endpoint(&self) -> Option<&Endpoint> {
        match &self.route {
            Route::Endpoint(_, endpoint) | Route::Supplied(_, endpoint) => Some(endpoint),
            _ => None,
        }
    }

    pub(super) fn ascii_domain(&self) -> Option<String> {
        ascii_host(&self.domain)
    }

    pub(super) fn service(&self) -> Option<Service> {
        match self.route {
            Route::Discover(service)
            | Route::Endpoint(service, _)
            | Route::Supplied(service, _) => Some(service),
            Route::Web { .. } => None,
        }
    }
}

/// An endpoint, and the name that it has to prove.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) struct Candidate {
    pub(super) endpoint: Endpoint,
    pub(super) server_name: String,
}

impl Candidate {
    /// For an endpoint that the user or the domain's verified web server chose.
    pub(super) fn trusted(endpoint: Endpoint, domain: &str) -> Self {
        let is_url = endpoint.transport().is_framed();
        Self {
            server_name: if is_url { endpoint.host() } else { domain }.to_owned(),
            endpoint,
        }
    }

    /// For an endpoint that DNS or a redirect named.
    pub(super) fn untrusted(endpoint: Endpoint, domain: &str) -> Self {
        Self {
            endpoint,
            server_name: domain.to_owned(),
        }
    }

    /// What to put on a new TCP connection. Without a service, the peer is a web server.
    pub(super) fn upgrade(&self, destination: &Destination) -> Option<Upgrade> {
        let service = destination.service();
        let transport = self.endpoint.transport();
        let carrier = match transport {
            _ if service.is_none() => Carrier::Stream,
            Transport::StartTls | Transport::DirectTls => Carrier::Stream,
            Transport::WebSocket | Transport::SecureWebSocket => {
                Carrier::WebSocket(self.endpoint.clone())
            }
            Transport::Bosh | Transport::SecureBosh => Carrier::Bosh(self.endpoint.clone()),
        };
        let alpn = match service {
            _ if transport.is_framed() => Some("http/1.1"),
            Some(Service::Client) => Some("xmpp-client"),
            Some(Service::Server) => Some("xmpp-server"),
            Some(Service::Component | Service::Proxy) | None => None,
        };
        let tls = transport
            .begins_with_tls()
            .then(|| TlsRole::Connect(destination.tls(&self.server_name, alpn)));
        (tls.is_some() || carrier != Carrier::Stream).then(|| Upgrade::new(tls, carrier))
    }
}

/// The addresses of a host that DNS must not be asked about: an IP literal, or a name under
/// `localhost` (RFC 6761, section 6.3).
pub(super) fn known_addresses(host: &str) -> Option<Vec<IpAddr>> {
    if let Ok(address) = host.parse() {
        return Some(vec![address]);
    }
    (host.rsplit('.').next() == Some("localhost")).then(|| {
        vec![
            std::net::Ipv6Addr::LOCALHOST.into(),
            std::net::Ipv4Addr::LOCALHOST.into(),
        ]
    })
}

/// How many times longer it may take to reach `host` through a proxy. Tor has to build a circuit
/// first, and for an onion service several.
pub(super) fn proxy_slowness(host: &str) -> u32 {
    if is_onion(host) { 12 } else { 3 }
}

/// Keeps `Duration::MAX` from overflowing an `Instant`.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);
