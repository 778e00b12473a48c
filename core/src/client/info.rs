use std::net::SocketAddr;
use std::time::Duration;

use crate::net::{Endpoint, Security};
use crate::sasl::{BindingType, BoundBefore};
use crate::stanza::Address;
use crate::stream::Features;

/// How a client reached its server and logged in.
#[derive(Clone, Debug)]
pub struct Info {
    pub(super) address: Address,
    pub(super) endpoint: Endpoint,
    pub(super) peer: Option<SocketAddr>,
    pub(super) security: Security,
    pub(super) stream_id: Option<String>,
    pub(super) lang: Option<String>,
    pub(super) features: Features,
    pub(super) mechanism: Option<String>,
    pub(super) binding: Option<BindingType>,
    pub(super) bound_before: BoundBefore,
    pub(super) used_sasl2: bool,
    pub(super) used_bind2: bool,
    pub(super) has_stream_management: bool,
    pub(super) is_resumable: bool,
    pub(super) connect_time: Duration,
    pub(super) login_time: Duration,
}

impl Info {
    /// The address that the server bound.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Where the server was found.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// The server's IP address and port, unless the application supplied the connection.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    /// The link's TLS.
    pub fn security(&self) -> &Security {
        &self.security
    }

    /// The id in the server's last stream header.
    pub fn stream_id(&self) -> Option<&str> {
        self.stream_id.as_deref()
    }

    /// The language of the server's stream, which holds for each stanza that names none.
    pub fn lang(&self) -> Option<&str> {
        self.lang.as_deref()
    }

    /// What the server offered last.
    pub fn features(&self) -> &Features {
        &self.features
    }

    /// The SASL mechanism, or `XEP-0078 digest` or `XEP-0078 password`. There is none before
    /// login.
    pub fn mechanism(&self) -> Option<&str> {
        self.mechanism.as_deref()
    }

    /// How the login was bound to the TLS connection, or `None` if it was not.
    pub fn binding(&self) -> Option<BindingType> {
        self.binding
    }

    /// Whether this login or an earlier one was bound: the value to give the next process's
    /// [`Config::with_bound_before`](super::Config::with_bound_before).
    pub fn bound_before(&self) -> BoundBefore {
        self.bound_before
    }

    /// Whether the login used SASL2 (XEP-0388).
    pub fn used_sasl2(&self) -> bool {
        self.used_sasl2
    }

    /// Whether this login bound the session with Bind 2 (XEP-0386).
    pub fn used_bind2(&self) -> bool {
        self.used_bind2
    }

    /// Whether stream management (XEP-0198) is on.
    pub fn has_stream_management(&self) -> bool {
        self.has_stream_management
    }

    /// Whether the session can outlast its link.
    pub fn is_resumable(&self) -> bool {
        self.is_resumable
    }

    /// The time from the first lookup until the link, with its TLS, was up.
    pub fn connect_time(&self) -> Duration {
        self.connect_time
    }

    /// The time from then until the session began or was resumed.
    pub fn login_time(&self) -> Duration {
        self.login_time
    }
}
