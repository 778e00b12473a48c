//! Our server on real sockets, under independent clients and clients that misbehave.

mod applications;
mod clients;
mod example;
mod federation;
mod ldap;
mod load;
mod managers;
mod moving;
mod omemo;
mod passwords;
mod services;

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tercet::Rng;
use tercet::net::{Service, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{Config, Domain, MemoryUsers};
use tercet::transport::{Identity, TlsConfig};
use tercet_tests::{Account, certs};

const PASSWORD: &str = "secret";

/// The server for `localhost`, on either adapter. It stops when this is dropped.
struct Running {
    adapter: Adapter,
    port: u16,
}

enum Adapter {
    Std(tercet_std::Server),
    Tokio(tercet_tokio::Server, tokio::runtime::Runtime),
}

fn users(hashes: &[ScramHash], iterations: u32) -> MemoryUsers {
    let users = MemoryUsers::new(Rng::from_seed([5; 32])).with_scram(hashes, iterations);
    let add = |users: MemoryUsers, name| users.with_user(name, PASSWORD).unwrap();
    ["ada", "bo", "cy"].into_iter().fold(users, add)
}

/// `localhost`, with the users `ada`, `bo` and `cy`.
fn domain(hashes: &[ScramHash], iterations: u32) -> Domain {
    Domain::new("localhost", Arc::new(users(hashes, iterations))).unwrap()
}

fn config() -> Config {
    Config::new(domain(&[ScramHash::Sha256, ScramHash::Sha1], 4096))
}

fn tls() -> TlsConfig {
    let files = certs::Identity::for_domains(&["localhost"]);
    let [chain, key] = [files.cert_file, files.key_file].map(|file| fs::read(file).unwrap());
    TlsConfig::new().with_server_identity(Identity::from_pem(chain, key).unwrap())
}

impl Running {
    fn on_std(config: Config) -> Self {
        let options = tercet_std::Options::new().with_tls(tls());
        Self::new(Adapter::Std(tercet_std::Server::spawn(config, options)))
    }

    fn on_tokio(config: Config) -> Self {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let options = tercet_tokio::Options::new().with_tls(tls());
        let server = runtime.block_on(async { tercet_tokio::Server::spawn(config, options) });
        Self::new(Adapter::Tokio(server, runtime))
    }

    fn new(adapter: Adapter) -> Self {
        let mut running = Self { adapter, port: 0 };
        running.port = running.listen(Service::Client, Transport::StartTls);
        running
    }

    fn listen(&self, service: Service, transport: Transport) -> u16 {
        let any = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let address = match &self.adapter {
            Adapter::Std(server) => server.listen(any, service, transport),
            Adapter::Tokio(server, runtime) => {
                runtime.block_on(async { server.listen(any, service, transport) })
            }
        };
        address.unwrap().port()
    }

    fn account(&self, user: &str) -> Account {
        let address = format!("{user}@localhost");
        Account::new(&address, PASSWORD, self.port, certs::ca_file())
    }

    fn sessions(&self) -> Vec<tercet::Address> {
        match &self.adapter {
            Adapter::Std(server) => server.sessions(),
            Adapter::Tokio(server, _) => server.sessions(),
        }
    }

    fn close(&self) {
        match &self.adapter {
            Adapter::Std(server) => server.close(),
            Adapter::Tokio(server, runtime) => runtime.block_on(server.close()),
        }
    }
}
