use std::net::IpAddr;

/// A DNS question. Names are in ASCII form.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Query {
    /// The SRV records of a name such as `_xmpp-client._tcp.example.org`.
    Srv(String),
    /// The IPv6 and IPv4 addresses of a host.
    Addresses(String),
}

impl Query {
    /// Whether the name is Tor's, and so must not be told to a name server (RFC 7686).
    pub fn is_onion(&self) -> bool {
        let (Self::Srv(name) | Self::Addresses(name)) = self;
        is_onion(name)
    }
}

pub(super) fn is_onion(name: &str) -> bool {
    let last = name.trim_end_matches('.').rsplit('.').next();
    last.is_some_and(|label| label.eq_ignore_ascii_case("onion"))
}

/// The records that a [`Query`] found, in any order.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Answer {
    /// Answers [`Query::Srv`].
    Srv(Vec<SrvRecord>),
    /// Answers [`Query::Addresses`].
    Addresses(Vec<IpAddr>),
    /// Nothing was looked up, because names are left to a proxy. A host is then reached with
    /// [`Output::ConnectByName`](super::Output::ConnectByName).
    Proxied,
}

/// One SRV record (RFC 2782).
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct SrvRecord {
    priority: u16,
    weight: u16,
    port: u16,
    target: String,
}

impl SrvRecord {
    /// Takes the fields in the order of a zone file. `target` may end in a dot.
    pub fn new(priority: u16, weight: u16, port: u16, target: &str) -> Self {
        let target = target.strip_suffix('.').unwrap_or(target).to_owned();
        Self {
            priority,
            weight,
            port,
            target,
        }
    }

    /// Lower priorities are tried first.
    pub fn priority(&self) -> u16 {
        self.priority
    }

    /// The share of attempts among records of one priority.
    pub fn weight(&self) -> u16 {
        self.weight
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The host, or `None` for the target `.`, which says that the service is not offered.
    pub fn target(&self) -> Option<&str> {
        Some(self.target.as_str()).filter(|target| !target.is_empty())
    }
}
