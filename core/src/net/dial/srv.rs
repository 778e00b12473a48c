//! SRV records: what to ask, and in which order to try the answers (RFC 2782, XEP-0368).
//!
//! A client or a server does this by itself. These are for a tool that wants every endpoint.
//!
//! ```
//! use tercet::Rng;
//! use tercet::net::{Service, SrvRecord, srv};
//!
//! # let mut rng = Rng::from_seed([0; 32]);
//! let (transport, name) = srv::names("example.org", Service::Client).remove(0);
//! assert_eq!(name, "_xmpps-client._tcp.example.org");
//!
//! let found = SrvRecord::new(0, 5, 443, "xmpp.example.org.");
//! let endpoints = srv::order([(transport, found)], &mut rng);
//! assert_eq!(endpoints[0].to_string(), "xmpps://xmpp.example.org:443");
//! ```

use super::error::{DialError, timed_out};
use crate::Instant;
use crate::Rng;
use crate::net::endpoint::ascii_host;
use crate::net::{
    Answer, Endpoint, LinkError, LinkErrorKind, Outbox, Output, Query, QueryId, Service, SrvRecord,
    Transport,
};

/// The names to look up for `service` at `domain`, each with the transport that it stands for.
/// There are none for components or an invalid domain.
pub fn names(domain: &str, service: Service) -> Vec<(Transport, String)> {
    let role = match service {
        Service::Client => "client",
        Service::Server => "server",
        Service::Component | Service::Proxy => return Vec::new(),
    };
    let Some(domain) = ascii_host(domain) else {
        return Vec::new();
    };
    [Transport::DirectTls, Transport::StartTls]
        .map(|kind| (kind, format!("_{}-{role}._tcp.{domain}", kind.scheme())))
        .into()
}

/// Merges the records of both transports into the order in which to try them: by priority, and
/// within one priority at random, in proportion to weight.
///
/// Leaves out `.`, targets that are not host names, port 0 and repeats, and returns at most 16.
pub fn order(
    records: impl IntoIterator<Item = (Transport, SrvRecord)>,
    rng: &mut Rng,
) -> Vec<Endpoint> {
    let mut pool: Vec<_> = records
        .into_iter()
        .take(MAX_RECORDS)
        .filter(|(_, record)| record.port() != 0)
        .filter_map(|(transport, record)| {
            let endpoint = Endpoint::new(transport, record.target()?, record.port()).ok()?;
            // Weight 0 has a very small chance beside others, and an even one among its like.
            let share = (u64::from(record.weight()) * 1000).max(1);
            Some((record.priority(), share, endpoint))
        })
        .collect();
    pool.sort_by_key(|(priority, ..)| *priority);

    let mut ordered = Vec::new();
    while ordered.len() < MAX_TARGETS
        && let Some(&(best, ..)) = pool.first()
    {
        let shares = pool.iter().take_while(|(priority, ..)| *priority == best);
        let shares = shares.map(|(_, share, _)| *share);
        let draw = rng.below(shares.clone().sum());
        let mut sum = 0;
        let passed = shares.take_while(|share| {
            sum += share;
            sum <= draw
        });
        let (.., endpoint) = pool.remove(passed.count());
        if !ordered.contains(&endpoint) {
            ordered.push(endpoint);
        }
    }
    ordered
}

/// The SRV queries for one domain, in flight together. An answer still counts when it comes after
/// the dial has gone on without it.
#[derive(Debug)]
pub(super) struct Lookup {
    pending: Vec<(QueryId, Transport, String)>,
    /// What has been found and not yet taken.
    pub(super) records: Vec<(Transport, SrvRecord)>,
    /// Whether any record has named a server.
    pub(super) has_target: bool,
    is_proxied: bool,
    pub(super) deadline: Instant,
}

impl Lookup {
    pub(super) fn start(
        deadline: Instant,
        domain: &str,
        service: Service,
        outbox: &mut Outbox,
    ) -> Self {
        let mut pending = Vec::new();
        for (transport, name) in names(domain, service) {
            let id = outbox.new_id();
            outbox.push(Output::Resolve(id, Query::Srv(name.clone())));
            pending.push((id, transport, name));
        }
        Self {
            pending,
            records: Vec::new(),
            has_target: false,
            is_proxied: false,
            deadline,
        }
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = u64> {
        self.pending.iter().map(|(id, ..)| (*id).into())
    }

    pub(super) fn is_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(super) fn resolved(
        &mut self,
        id: QueryId,
        answer: Result<Answer, LinkError>,
        failure: &mut DialError,
    ) {
        let Some(index) = self.pending.iter().position(|query| query.0 == id) else {
            return;
        };
        let (_, transport, name) = self.pending.remove(index);
        match answer {
            Ok(Answer::Srv(records)) => self.keep(transport, records),
            Ok(Answer::Proxied) if std::mem::replace(&mut self.is_proxied, true) => {}
            Ok(Answer::Proxied) => {
                let message = "SRV records are not looked up through a proxy: if the server is \
                               on another host or port, name it, or give the proxy a name server";
                let error = LinkError::new(LinkErrorKind::Unavailable, message);
                failure.lookups.push(error);
            }
            Ok(_) => {
                let error = LinkError::new(LinkErrorKind::Dns, "not an SRV answer");
                fail(&name, &error, failure);
            }
            Err(error) => fail(&name, &error, failure),
        }
    }

    /// Notes the queries that were never answered.
    pub(super) fn give_up(self, failure: &mut DialError) {
        for (.., name) in self.pending {
            fail(&name, &timed_out("the lookup"), failure);
        }
    }

    fn keep(&mut self, transport: Transport, mut records: Vec<SrvRecord>) {
        self.has_target |= records.iter().any(|record| record.target().is_some());
        records.sort_by_key(SrvRecord::priority);
        records.truncate(MAX_RECORDS / 2);
        self.records
            .extend(records.into_iter().map(|record| (transport, record)));
    }
}

fn fail(name: &str, error: &LinkError, failure: &mut DialError) {
    failure.is_incomplete |= error.is_transient();
    let message = match error.to_string() {
        message if message.contains(name) => message,
        message => format!("{name}: {message}"),
    };
    failure.lookups.push(LinkError::new(error.kind(), message));
}

const MAX_RECORDS: usize = 256;
const MAX_TARGETS: usize = 16;
