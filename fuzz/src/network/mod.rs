//! Real clients and components on two real servers that federate, over real TLS. Each line of the
//! input is `WHO VERB WORDS`: a call, a stanza, a change to a stanza in flight, or a fault.
//!
//! - Nobody is sent Vera's private data, and no device writes the text of an encrypted message.
//! - No sender is forged, and all that is written is well-formed.
//! - A server answers each request once.
//! - The roster, the blocklist and the screens that a client keeps are what asking again gives.
//! - An account that is exported and imported is the same.
//! - Each call ends once the faults do, and each process stops when it is asked to.

mod actor;
mod certificates;
mod kerberos;
mod logins;
mod moving;
mod private;
mod process;
mod site;
mod starting;
mod steps;
mod tap;
mod witness;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tercet::client::Client;
use tercet::component::Component;
use tercet::server::{MemoryUsers, RoomFeed, Server};
use tercet::testing::{Network, bare};

use self::actor::Actor;
use self::witness::Witness;
use super::calls::{Loopback, PASSWORD, PLAINTEXT};
use super::stores::Stores;
use super::words::{Words, lines};

struct World {
    network: Network,
    start: Instant,
    /// How many have been started.
    processes: u8,
    witness: Witness,
    sites: BTreeMap<&'static str, Actor<Server>>,
    clients: BTreeMap<&'static str, Actor<Client>>,
    components: BTreeMap<&'static str, Actor<Component>>,
    /// What outlasts each process.
    stores: BTreeMap<&'static str, Stores>,
    users: BTreeMap<&'static str, Arc<MemoryUsers>>,
    loopback: Loopback,
    feed: Option<RoomFeed>,
}

pub fn check(data: &[u8]) {
    let network = Network::new(0);
    let mut world = World {
        start: network.now(),
        network,
        processes: 0,
        witness: Witness::default(),
        sites: BTreeMap::new(),
        clients: BTreeMap::new(),
        components: BTreeMap::new(),
        stores: BTreeMap::new(),
        users: BTreeMap::new(),
        loopback: Loopback::default(),
        feed: None,
    };
    world.start_site("a", &Words::default());
    world.start_vera();
    let watched = [PASSWORD, PLAINTEXT, private::PRIVATE, witness::ILL_FORMED];
    for line in lines(data).filter(|line| !watched.iter().any(|it| line.contains(it))) {
        super::trace(format_args!("{line}"));
        let token = line
            .contains("{token}")
            .then(|| world.witness.seen().token());
        let line = line.replace("{token}", &token.flatten().unwrap_or_default());
        // After `&`, the next line follows before anything has moved.
        world.step(Words::new(line.trim_start_matches('&')));
        if !line.starts_with('&') {
            world.pass(Duration::from_millis(100));
        }
    }
    world.finish();
}

impl World {
    fn pass(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// Takes events as they come.
    fn run_until(&mut self, limit: Duration, is_done: impl Fn(Progress) -> bool) -> bool {
        let (sites, clients, components) =
            (&mut self.sites, &mut self.clients, &mut self.components);
        let witness = &self.witness;
        self.network.run_until(limit, |network| {
            let mut progress = Progress {
                has_calls: false,
                is_running: false,
            };
            sites
                .values_mut()
                .for_each(|it| it.serve(network, &mut progress));
            clients
                .values_mut()
                .for_each(|it| it.listen(network, witness, &mut progress));
            components
                .values_mut()
                .for_each(|it| it.listen(network, witness, &mut progress));
            is_done(progress)
        })
    }

    fn compare(&mut self) {
        // Longer than any wait between attempts at a store.
        self.pass(Duration::from_secs(70));
        let lists = (!self.witness.seen().has_liar).then_some("compare.lists");
        for client in self.clients.values_mut() {
            for call in lists.into_iter().chain(["compare.screens"]) {
                client.act(
                    &mut self.network,
                    &self.witness,
                    call,
                    &mut Words::default(),
                );
            }
        }
        self.run_until(HOUR, |it| !it.has_calls);
    }

    fn finish(mut self) {
        super::trace(format_args!("the end"));
        self.stores.values().for_each(|it| it.mend());
        self.sites
            .values_mut()
            .for_each(|it| it.mend(&mut self.network));
        self.clients
            .values_mut()
            .for_each(|it| it.mend(&mut self.network));
        self.components
            .values_mut()
            .for_each(|it| it.mend(&mut self.network));
        let witness = self.witness.clone();
        let has_ended = self.run_until(HOUR, |it| !it.has_calls && witness.seen().is_answered());
        witness.seen().assert_answered_once();
        assert!(has_ended, "a call does not end");
        self.compare();

        self.clients
            .values()
            .for_each(|it| it.close(&mut self.network));
        self.components
            .values()
            .for_each(|it| it.close(&mut self.network));
        self.pass(Duration::ZERO);
        self.sites
            .values()
            .for_each(|it| it.close(&mut self.network));
        let has_stopped = self.run_until(HOUR / 30, |it| !it.is_running);
        assert!(has_stopped, "a process does not stop");
        self.clients.values_mut().for_each(Actor::assert_idle);
        self.components.values_mut().for_each(Actor::assert_idle);
        for account in ["ada@a.test", "bo@a.test"] {
            moving::assert_moves(self.stores["a"].records(), &bare(account));
        }
    }
}

#[derive(Clone, Copy)]
struct Progress {
    /// Of processes that are online.
    has_calls: bool,
    is_running: bool,
}

const HOUR: Duration = Duration::from_secs(3600);
