//! What a domain announces.

use std::net::IpAddr;
use std::time::Instant;

use tercet::Rng;
use tercet::net::{Answer, Endpoint, Query, Service, SrvRecord, Transport, host_meta, srv};
use tercet_tokio::{Driver, Resolver, random_seed};

use crate::options::Options;

#[derive(Default)]
pub(crate) struct Survey {
    pub(super) services: Vec<Records>,
    pub(super) host_meta: Option<Result<Vec<Endpoint>, String>>,
    /// Where a client goes when there are no SRV records.
    pub(super) guess: Option<Endpoint>,
    pub(crate) endpoints: Vec<Endpoint>,
}

/// The SRV records of one name.
pub(super) struct Records {
    pub(super) name: String,
    service: Service,
    transport: Transport,
    pub(super) found: Result<Vec<SrvRecord>, String>,
}

impl Survey {
    pub(crate) async fn of(
        domain: &str,
        options: &Options,
        network: &tercet_tokio::Options,
    ) -> Self {
        if let Some(endpoint) = &options.server {
            return Self {
                endpoints: vec![endpoint.clone()],
                ..Self::default()
            };
        }
        let lookup = host_meta::Lookup::new(domain, Instant::now() + options.timeout);
        let lookup = Driver::spawn(lookup, network.clone());
        let services = services(domain, options).await;
        let host_meta = lookup
            .recv()
            .await
            .map(|it| it.map_err(|error| error.to_string()));

        let for_clients = services.iter().filter(|it| it.service == Service::Client);
        let records: Vec<_> = for_clients
            .flat_map(|it| {
                it.found
                    .iter()
                    .flatten()
                    .map(|record| (it.transport, record.clone()))
            })
            .collect();
        let guess = Endpoint::new(Transport::StartTls, domain, 5222).ok();
        let guess = guess.filter(|_| records.is_empty());
        let mut endpoints = srv::order(records, &mut Rng::from_seed(random_seed()));
        // Two reports should be easy to compare.
        endpoints.sort_by_key(Endpoint::to_string);
        endpoints.extend(guess.clone());
        endpoints.extend(host_meta.iter().flatten().flatten().cloned());
        Self {
            services,
            host_meta,
            guess,
            endpoints,
        }
    }

    /// The errors that may have hidden endpoints.
    pub(super) fn failed_lookups(&self) -> impl Iterator<Item = String> {
        let for_clients = self
            .services
            .iter()
            .filter(|it| it.service == Service::Client);
        for_clients.filter_map(|it| it.found.clone().err())
    }
}

/// The addresses of `host`. If it has none, connecting to it says why.
pub(super) async fn addresses(host: &str, options: &Options) -> Vec<IpAddr> {
    if is_literal(host) {
        return Vec::new();
    }
    match resolve(Query::Addresses(host.into()), options.clone()).await {
        Ok(Answer::Addresses(mut addresses)) => {
            addresses.sort();
            addresses.dedup();
            addresses
        }
        _ => Vec::new(),
    }
}

async fn services(domain: &str, options: &Options) -> Vec<Records> {
    let mut lookups = Vec::new();
    for service in [Service::Client, Service::Server] {
        for (transport, name) in srv::names(domain, service) {
            if !is_literal(domain) {
                let answer = tokio::spawn(resolve(Query::Srv(name.clone()), options.clone()));
                lookups.push((name, service, transport, answer));
            }
        }
    }
    let mut services = Vec::new();
    for (name, service, transport, answer) in lookups {
        let found = match answer.await {
            Ok(Ok(Answer::Srv(mut records))) => {
                records.sort_by_key(|it| (it.priority(), it.target().map(String::from), it.port()));
                Ok(records)
            }
            Ok(Err(error)) => Err(error),
            _ => Err(format!("cannot look up {name}")),
        };
        services.push(Records {
            name,
            service,
            transport,
            found,
        });
    }
    services
}

async fn resolve(query: Query, options: Options) -> Result<Answer, String> {
    if options.proxy.is_some() {
        return Err("not looked up through a proxy: name the endpoint with --server".into());
    }
    let resolver = options.resolver();
    match tokio::time::timeout(options.timeout, resolver.resolve(query)).await {
        Ok(answer) => answer.map_err(|error| error.to_string()),
        Err(_) => Err("the name server did not answer in time".into()),
    }
}

/// Whether DNS is not to be asked about `host` (RFC 6761, section 6.3).
fn is_literal(host: &str) -> bool {
    let bare = host.trim_matches(['[', ']']);
    bare.parse::<IpAddr>().is_ok() || host.rsplit('.').next() == Some("localhost")
}
