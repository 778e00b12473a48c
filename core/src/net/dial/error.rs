use std::fmt::{self, Write as _};
use std::net::SocketAddr;

use crate::net::{Endpoint, LinkError, LinkErrorKind};

/// Why no server could be reached: everything that was tried, in order.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
pub struct DialError {
    domain: String,
    pub(super) attempts: Vec<Attempt>,
    /// What went wrong while looking for endpoints.
    pub(super) lookups: Vec<LinkError>,
    /// Whether a lookup failed for now, so that there may be endpoints that we never saw.
    pub(super) is_incomplete: bool,
}

impl DialError {
    pub(super) fn new(domain: &str) -> Self {
        Self {
            domain: domain.to_owned(),
            attempts: Vec::new(),
            lookups: Vec::new(),
            is_incomplete: false,
        }
    }

    /// Each endpoint and address that was tried.
    pub fn attempts(&self) -> &[Attempt] {
        &self.attempts
    }

    /// What went wrong while looking for endpoints: the domain, its SRV records, its host-meta.
    pub fn lookups(&self) -> &[LinkError] {
        &self.lookups
    }

    /// Whether trying again later can help. It always can after a lookup that went unanswered.
    /// Otherwise it cannot after an endpoint's certificate was refused, nor when the domain is
    /// invalid or says that it has no such service.
    pub fn is_transient(&self) -> bool {
        let errors = || self.attempts.iter().map(Attempt::error);
        self.is_incomplete
            || (errors().any(LinkError::is_transient)
                && !errors().any(|error| error.kind() == LinkErrorKind::Certificate))
    }
}

impl fmt::Display for DialError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let attempts = self.attempts.iter().map(Attempt::to_string);
        let causes: Vec<_> = attempts
            .chain(self.lookups.iter().map(LinkError::to_string))
            .collect();
        // Parts of this come from the network.
        format!("cannot connect to {}: {}", self.domain, causes.join("; "))
            .chars()
            .try_for_each(|c| f.write_char(if c.is_control() { ' ' } else { c }))
    }
}

/// One failed try at an endpoint.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Attempt {
    pub(super) endpoint: Endpoint,
    pub(super) address: Option<SocketAddr>,
    pub(super) error: LinkError,
}

impl Attempt {
    /// What was tried.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// The address, unless the host had none, a proxy was given its name, or the application
    /// supplied the connection.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.address
    }

    /// What went wrong.
    pub fn error(&self) -> &LinkError {
        &self.error
    }
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.endpoint)?;
        match self.address.map(|address| address.ip().to_string()) {
            Some(ip) if ip != self.endpoint.host() => write!(f, " ({ip}): {}", self.error),
            _ => write!(f, ": {}", self.error),
        }
    }
}

pub(super) fn timed_out(what: &str) -> LinkError {
    LinkError::new(LinkErrorKind::TimedOut, format!("{what} timed out"))
}
