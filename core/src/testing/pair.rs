use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::{Network, Node, PATIENCE};
use crate::client::{self, Client};
use crate::net::{Service, Transport};
use crate::server::{self, Domain, Server, StoreError, UserManager};
use crate::{Entity, Secret, Status};

/// A client and a server, joined in memory. It is also the [`Network`] that joins them, which
/// has the faults and the clock.
///
/// ```
/// use tercet::ext::ping::Ping;
/// use tercet::testing::{Cut, Pair};
///
/// let mut pair = Pair::logged_in("ada@example.org");
/// let ada = pair.client();
/// pair.cut_after(ada, 20, Cut::Silent); // inside the request
/// assert!(pair.run(ada, Ping::server()).is_ok());
/// ```
#[derive(Debug)]
pub struct Pair {
    network: Network,
    client: Node<Client>,
    server: Node<Server>,
}

impl Pair {
    /// Joins the two. Each of the server's domains takes STARTTLS on port 5222. Nothing moves
    /// until the network runs.
    pub fn new(seed: u64, server: server::Config, client: client::Config) -> Self {
        let mut network = Network::new(seed);
        let domains: Vec<_> = server.domains().map(|it| it.name().to_string()).collect();
        let server = network.add(|environment| Server::new(server, environment));
        for domain in domains {
            network.listen(server, &domain, 5222, Service::Client, Transport::StartTls);
        }
        let client = network.add(|environment| Client::new(client, environment));
        Self {
            network,
            client,
            server,
        }
    }

    /// A client that is online at a server of [`AnyUser`]s.
    #[track_caller]
    pub fn logged_in(address: &str) -> Self {
        let address = super::address(address);
        let server = server::Config::new(AnyUser::domain(address.domain()));
        let mut pair = Self::new(0, server, client::Config::new(address, "secret"));
        pair.wait_until_online(pair.client);
        pair
    }

    /// The first client.
    pub fn client(&self) -> Node<Client> {
        self.client
    }

    /// The server.
    pub fn server(&self) -> Node<Server> {
        self.server
    }

    /// Adds a client, and runs until it is online.
    #[track_caller]
    pub fn log_in(&mut self, config: client::Config) -> Node<Client> {
        let client = self.add(|environment| Client::new(config, environment));
        self.wait_until_online(client);
        client
    }

    #[track_caller]
    fn wait_until_online(&mut self, client: Node<Client>) {
        self.run_until(PATIENCE, |network| {
            matches!(network[client].status(), Status::Online | Status::Closed)
        });
        let error = self[client].last_error();
        assert!(
            self[client].status() == Status::Online,
            "the login failed: {error:?}"
        );
    }
}

impl Deref for Pair {
    type Target = Network;

    fn deref(&self) -> &Network {
        &self.network
    }
}

impl DerefMut for Pair {
    fn deref_mut(&mut self) -> &mut Network {
        &mut self.network
    }
}

/// Users for tests: everyone exists, and has the password `secret`. They log in by PLAIN, which
/// costs no key derivation.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct AnyUser;

impl AnyUser {
    /// A domain of such users.
    #[track_caller]
    pub fn domain(name: &str) -> Domain {
        Domain::new(name, Arc::new(Self)).expect("a domain")
    }
}

impl UserManager for AnyUser {
    fn check_password(&self, _: &str, password: &Secret) -> Result<bool, StoreError> {
        Ok(password.expose() == "secret")
    }

    fn exists(&self, _: &str) -> Result<bool, StoreError> {
        Ok(true)
    }
}
