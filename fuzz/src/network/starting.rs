//! Starts processes, each in the place of the one of that name.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tercet::client::{Client, State};
use tercet::component::{self, Component};
use tercet::ext::disco::Identity;
use tercet::net::Engine;
use tercet::server::{Hosted, Rooms, Server};
use tercet::testing::{address, bare};
use tercet::transport::TlsConfig;
use tercet::{Entity, Environment};

use super::super::application;
use super::super::calls::{PASSWORD, PLAINTEXT};
use super::super::words::{START, Words};
use super::actor::Actor;
use super::private::{self, PRIVATE};
use super::process::Process;
use super::site::{self, Elsewhere, Errands, HOSTS, PORTS, SITES};
use super::tap::Tap;
use super::{World, certificates, logins};

pub(super) const CLIENTS: [(&str, &str); 8] = [
    ("ada", "ada@a.test/desk"),
    ("ada2", "ada@a.test/phone"),
    ("bo", "bo@a.test/desk"),
    ("bo2", "bo@a.test/phone"),
    ("eve", "eve@a.test/desk"),
    ("cy", "cy@b.test/desk"),
    ("guest", "guests.a.test"),
    ("new", "new@a.test"),
];
/// What no device but Vera's is sent, and what none writes.
const FORBIDDEN: [Option<&str>; 2] = [Some(PRIVATE), Some(PLAINTEXT)];

impl World {
    pub(super) fn start_site(&mut self, name: &'static str, words: &Words) {
        if let Some(old) = self.sites.remove(name) {
            old.kill(&mut self.network);
        }
        let number = usize::from(name == "b");
        let users = self.users.entry(name).or_insert_with(site::users).clone();
        let config = site::config(
            SITES[number],
            words,
            users,
            self.stores.entry(name).or_default(),
        );
        let tls = certificates::for_site(number, words);
        let forbidden = [Some(PRIVATE).filter(|_| name == "b"), None];
        let actor = self.spawn(name, words, tls, forbidden, |it| Server::new(config, it));
        for host in HOSTS.map(|host| format!("{host}{}", SITES[number])) {
            for (port, service, transport) in PORTS {
                self.network
                    .listen(actor.node, &host, port, service, transport);
            }
        }
        self.sites.insert(name, actor);
    }

    pub(super) fn start_client(&mut self, name: &'static str, own: &str, words: &Words) {
        let mut state: Option<State> = None;
        if let Some(old) = self.clients.remove(name) {
            if words.has("resume") {
                let text = old
                    .with(&mut self.network, |it, _| it.suspend())
                    .to_secret();
                state = Some(text.expose().parse().expect("our own state"));
            }
            self.network.settle();
            old.kill(&mut self.network);
        }
        let config = logins::config(&address(own), words, state);
        let stores = self.stores.entry(name).or_default();
        let config = application::client(config, words, stores, &self.loopback);
        let config = config.with_observer(self.witness.observer(name));
        let tls = certificates::for_client(words);
        let actor = self.spawn(name, words, tls, FORBIDDEN, |it| Client::new(config, it));
        self.clients.insert(name, actor);
    }

    /// `gate` is a gateway, and `hall` hosts rooms or a module.
    pub(super) fn start_component(&mut self, name: &'static str, words: &Words) {
        if let Some(old) = self.components.remove(name) {
            old.kill(&mut self.network);
        }
        let own = format!("{name}.a.test");
        let server = if words.has("direct") {
            "xmpps://a.test:5348"
        } else {
            "xmpp://a.test:5347"
        };
        let password = if words.has("wrong") {
            "wrong"
        } else {
            PASSWORD
        };
        let config = component::Config::new(bare(&own), password, server.parse().unwrap())
            .with_plaintext_allowed(true)
            .with_any_sender(words.has("any_sender"))
            .with_observer(self.witness.observer(name));
        let (rooms, storage) = (
            Rooms::new(&own).unwrap(),
            self.stores.entry(name).or_default().records(),
        );
        let config = match name {
            "gate" => application::component(config),
            _ if words.has("module") => config.with_extension(Hosted::new(
                Identity::new("component", "generic"),
                Errands,
                storage,
            )),
            _ if words.has("supplied") => {
                let (rooms, feed) = rooms.supplied_by(Arc::new(Elsewhere));
                self.feed = Some(feed);
                let hosted = Hosted::rooms(rooms, storage);
                config.with_extension(hosted.with_addresses(|it| it.local() != Some("kit")))
            }
            _ => config.with_extension(Hosted::rooms(rooms, storage)),
        };
        let tls = certificates::for_client(words);
        let actor = self.spawn(name, words, tls, FORBIDDEN, |it| Component::new(config, it));
        self.components.insert(name, actor);
    }

    pub(super) fn start_vera(&mut self) {
        let words = Words::new("server=xmpps://a.test:5223 mechanisms=PLAIN tokens=0");
        let config = logins::config(&address(&format!("vera@a.test/{PRIVATE}")), &words, None);
        let (config, tls) = (
            config.without_extensions(),
            certificates::for_client(&words),
        );
        let config = config
            .with_bind2(false)
            .with_observer(self.witness.observer("vera"));
        let vera = self.spawn("vera", &words, tls, [None; 2], |it| Client::new(config, it));
        for stanza in private::stanzas() {
            vera.with(&mut self.network, |client, now| {
                drop(client.send(now, stanza))
            });
        }
        self.clients.insert("vera", vera);
        self.pass(Duration::from_secs(1));
        assert_eq!(
            self.witness.seen().recall("vera", "error", 0),
            None,
            "her data is not kept"
        );
    }

    fn spawn<E: Engine + 'static>(
        &mut self,
        name: &'static str,
        words: &Words,
        tls: TlsConfig,
        forbidden: [Option<&'static str>; 2],
        engine: impl FnOnce(Environment) -> E,
    ) -> Actor<E> {
        let now = self.network.now();
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(START) + (now - self.start);
        self.processes = self.processes.wrapping_add(1);
        let mut environment = Environment::new(now, date, [self.processes; 32]);
        let tap = Tap::new(engine(environment.fork()), forbidden, words, now);
        let process = Process::new(tap, tls, words, environment);
        Actor::new(name, self.network.add(|_| process))
    }
}
