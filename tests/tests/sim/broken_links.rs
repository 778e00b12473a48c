//! The link breaks at every byte of a login, of a resumption and of an exchange.

use std::sync::Arc;
use std::time::Duration;

use tercet::client::{Client, Config};
use tercet::net::{Service, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{self, Domain, MemoryUsers, Server, UserManager};
use tercet::testing::{AnyUser, Cut, Network, Node, address};
use tercet::{Entity, Event, Message, Rng, Status};

const CUTS: [Cut; 3] = [Cut::Reset, Cut::HalfOpen, Cut::Silent];
const HOUR: Duration = Duration::from_secs(3600);

/// Ada, whose link breaks, and Bo, whose link holds.
struct Talk {
    network: Network,
    ada: Node<Client>,
    bo: Node<Client>,
}

impl Talk {
    fn new(seed: usize, users: Arc<dyn UserManager>, uses_sasl2: bool) -> Self {
        let mut network = Network::new(seed as u64);
        let config = server::Config::new(Domain::new("a.test", users).unwrap());
        let server = network.add(|environment| Server::new(config, environment));
        network.listen(server, "a.test", 5222, Service::Client, Transport::StartTls);
        let [ada, bo] = ["ada@a.test/r", "bo@a.test/r"].map(|name| {
            let config = Config::new(address(name), "secret")
                .with_server("xmpp://a.test".parse().unwrap())
                .without_extensions()
                .with_sasl2(uses_sasl2);
            network.add(|environment| Client::new(config, environment))
        });
        Self { network, ada, bo }
    }

    fn online(uses_sasl2: bool) -> Self {
        let users =
            MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(&[ScramHash::Sha256], 4096);
        let users = users
            .with_user("ada", "secret")
            .unwrap()
            .with_user("bo", "secret")
            .unwrap();
        let mut talk = Self::new(0, Arc::new(users), uses_sasl2);
        talk.network.settle();
        talk
    }

    /// Each of `senders` writes twice to the other. Everything has to arrive once and in order,
    /// and be acknowledged.
    fn exchange(&mut self, round: usize, senders: &[Node<Client>]) {
        let ends = [(self.ada, "bo@a.test/r"), (self.bo, "ada@a.test/r")];
        let bodies = [format!("{round}a"), format!("{round}b")];
        let mut deliveries = Vec::new();
        for (from, to) in &ends[..senders.len()] {
            for message in bodies.iter().map(|body| Message::chat(address(to), body)) {
                deliveries.push(
                    self.network
                        .with(*from, |client, now| client.send(now, message).unwrap()),
                );
            }
        }
        let (mut heard, readers) = ([Vec::new(), Vec::new()], [self.bo, self.ada]);
        let mut listen = |network: &mut Network| {
            for (reader, heard) in readers.into_iter().zip(&mut heard) {
                for event in network.events(reader) {
                    match event {
                        Event::Message(message) => heard.push(message.body().unwrap().to_owned()),
                        Event::SessionLost | Event::GaveUp(_) => {
                            panic!("at byte {round}: {event:?}")
                        }
                        _ => {}
                    }
                }
            }
            heard.iter().map(Vec::len).sum::<usize>()
        };
        let is_done = self.network.run_until(HOUR, |network| {
            deliveries.retain_mut(|delivery| delivery.try_take().map(Result::unwrap).is_none());
            listen(network) >= 2 * senders.len()
                && deliveries.is_empty()
                && network[readers[1]].status() == Status::Online
        });
        // Taking the events has released acknowledgements, and a cut may hit those.
        self.network.settle();
        listen(&mut self.network);
        assert!(is_done, "at byte {round}: {heard:?}");
        assert!(
            heard[..senders.len()].iter().all(|heard| *heard == bodies),
            "at byte {round}: {heard:?}"
        );
    }

    /// Finds a cut that nobody has noticed yet, and disarms one that has not come.
    fn recover(&mut self) {
        self.network.cut_after(self.ada, usize::MAX / 2, Cut::Reset);
        self.exchange(usize::MAX, &[self.ada]);
    }

    /// Calls `step` to measure it, and then once for each of its bytes with a cut there.
    fn cut_everywhere(&mut self, at_least: usize, step: impl Fn(&mut Self, usize)) {
        let before = self.network.carried(self.ada);
        step(self, 9999);
        let length = self.network.carried(self.ada) - before;
        assert!(length >= at_least, "{length}");
        for offset in 0..length {
            self.network.cut_after(self.ada, offset, CUTS[offset % 3]);
            step(self, offset);
            self.recover();
        }
    }
}

#[test]
fn at_every_byte_of_a_login() {
    for uses_sasl2 in [false, true] {
        let mut whole = Talk::new(0, Arc::new(AnyUser::default()), uses_sasl2);
        whole.network.settle();
        let length = whole.network.carried(whole.ada);
        assert!(length > 1000, "{length}");
        for offset in 0..length {
            let mut talk = Talk::new(offset, Arc::new(AnyUser::default()), uses_sasl2);
            talk.network.cut_after(talk.ada, offset, CUTS[offset % 3]);
            talk.exchange(offset, &[talk.ada]);
            assert!(talk.network.carried(talk.ada) > length);
        }
    }
}

#[test]
fn at_every_byte_of_a_resumption() {
    for uses_sasl2 in [false, true] {
        Talk::online(uses_sasl2).cut_everywhere(1500, |talk, offset| {
            talk.network.cut(talk.ada, Cut::Reset);
            talk.exchange(offset, &[talk.ada, talk.bo]);
        });
    }
}

#[test]
fn at_every_byte_of_an_exchange() {
    Talk::online(true).cut_everywhere(400, |talk, offset| {
        talk.exchange(offset, &[talk.ada, talk.bo])
    });
}
