//! Our client against our server: every mechanism, and a link that breaks anywhere.

use std::sync::Arc;
use std::time::Duration;

use tercet::client::{self, Client};
use tercet::net::{Service, Transport};
use tercet::sasl::{self, Credentials, ScramHash};
use tercet::server::{
    self, Capabilities, Capability, Domain, MemoryUsers, Role, Server, StoreError, UserManager,
};
use tercet::testing::{Cut, Network, Node, address};
use tercet::{Entity, Event, Message, Rng, Secret};

const PASSWORD: &str = "pässword 😀";

fn users(hashes: &[ScramHash]) -> Arc<MemoryUsers> {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(hashes, 4096);
    let users = users.with_passwords_kept(true).with_user("ada", PASSWORD);
    Arc::new(users.unwrap())
}

fn serve(domain: Domain) -> Network {
    let mut network = Network::new(1);
    let server = network.add(|environment| Server::new(server::Config::new(domain), environment));
    for (port, transport) in [
        (5222, Transport::StartTls),
        (5223, Transport::DirectTls),
        (443, Transport::SecureWebSocket),
    ] {
        network.listen(server, "a.test", port, Service::Client, transport);
    }
    network
}

fn config(resource: &str, credentials: Credentials) -> client::Config {
    client::Config::from_credentials(address(&format!("ada@a.test/{resource}")), credentials)
        .without_extensions()
        .with_server("xmpp://a.test".parse().unwrap())
}

#[track_caller]
fn log_in(network: &mut Network, config: client::Config) -> (Node<Client>, client::Info) {
    let client = network.add(|environment| Client::new(config, environment));
    network.settle();
    let info = network.with(client, |client, _| client.info().cloned());
    (
        client,
        info.unwrap_or_else(|| panic!("{:?}", network.events(client))),
    )
}

/// Knows one bearer token.
struct Tokens;

impl UserManager for Tokens {
    fn check_password(&self, _: &str, _: &Secret) -> Result<bool, StoreError> {
        Ok(false)
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(user == "ada")
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    fn roles_of(&self, _: &str) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    fn users_in(&self, _: &str) -> Result<Vec<String>, StoreError> {
        Ok(Vec::new())
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::default().with(Capability::OAuth)
    }

    fn check_oauth_token(&self, token: &Secret) -> Result<Option<String>, StoreError> {
        Ok((token.expose() == "bearer").then(|| "ada".to_owned()))
    }
}

#[test]
fn every_mechanism_logs_in_under_both_profiles() {
    let users = users(ScramHash::ALL);
    let all = sasl::server::Mechanisms::default()
        .with_fallback(sasl::DigestMd5)
        .with_fallback(sasl::OAuthBearer)
        .with_fallback(sasl::XOAuth2)
        .with_fallback(sasl::Anonymous);
    for name in all.iter().map(|mechanism| mechanism.name()) {
        let (users, credentials): (Arc<dyn UserManager>, _) = match name {
            "OAUTHBEARER" | "X-OAUTH2" => (Arc::new(Tokens), Credentials::oauth_token("bearer")),
            "ANONYMOUS" => (users.clone(), Credentials::anonymous()),
            // Afresh, because credentials that have used SCRAM refuse PLAIN.
            _ => (users.clone(), Credentials::password(PASSWORD)),
        };
        let domain = Domain::new("a.test", users).unwrap();
        let mut network = serve(domain.with_mechanisms(all.clone().only([name])));
        for sasl2 in [false, true] {
            let config = config("r", credentials.clone())
                .with_mechanisms(sasl::Mechanisms::default().with_digest_md5())
                .with_sasl2(sasl2);
            let (_, info) = log_in(&mut network, config);
            assert_eq!((info.mechanism(), info.used_sasl2()), (Some(name), sasl2));
            assert!(info.is_resumable(), "{name}");
        }
    }
}

#[test]
fn the_client_falls_back_to_legacy_login_where_nothing_else_is_offered() {
    let domain = Domain::new("a.test", users(&[ScramHash::Sha256])).unwrap();
    let domain = domain.with_mechanisms(sasl::server::Mechanisms::empty());
    let config = config("old", Credentials::password(PASSWORD)).with_legacy_auth(true);
    let (_, info) = log_in(&mut serve(domain.with_legacy_auth(true)), config);
    assert_eq!(info.address().as_str(), "ada@a.test/old");
}

#[test]
fn each_message_arrives_once_and_in_order_wherever_the_link_breaks() {
    let (users, password) = (users(&[ScramHash::Sha256]), Credentials::password(PASSWORD));
    for (url, sasl2, cut) in [
        ("xmpp://a.test", false, Cut::Reset),
        ("xmpps://a.test", true, Cut::HalfOpen),
        ("wss://a.test", true, Cut::Silent),
    ] {
        let mut network = serve(Domain::new("a.test", users.clone()).unwrap());
        let ends = ["one", "two"].map(|resource| {
            let config = config(resource, password.clone()).with_server(url.parse().unwrap());
            let (client, info) = log_in(&mut network, config.with_sasl2(sasl2));
            (client, info.address().clone())
        });
        let [(one, _), (two, _)] = ends;
        for offset in (0..1000).step_by(23) {
            network.cut_after(one, offset, cut);
            let bodies: Vec<_> = (0..3).map(|index| format!("{offset}.{index}")).collect();
            for (from, to) in [(one, &ends[1].1), (two, &ends[0].1)] {
                for body in &bodies {
                    let message = Message::chat(to, body);
                    network.with(from, |client, now| client.send(now, message).unwrap());
                }
            }
            let mut received = [Vec::new(), Vec::new()];
            network.run_until(Duration::from_secs(3600), |network| {
                for (client, received) in [one, two].into_iter().zip(&mut received) {
                    for event in network.events(client) {
                        match event {
                            Event::Message(message) => {
                                received.push(message.body().unwrap().to_owned());
                            }
                            Event::SessionLost | Event::GaveUp(_) => panic!("{url}: {event:?}"),
                            _ => {}
                        }
                    }
                }
                received.iter().all(|received| received.len() >= 3)
            });
            assert_eq!(received, [bodies.clone(), bodies], "{url}");
            network.advance(Duration::from_secs(400));
        }
        let info = network.with(one, |client, _| client.info().cloned().unwrap());
        assert_eq!(info.mechanism() == Some("HT-SHA-256-EXPR"), sasl2);
    }
}
