//! Two of our servers and their clients, with real TLS.

use std::collections::BTreeSet;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tercet::client::{self, Client};
use tercet::server::{self, Proof};
use tercet::testing::{Cut, Network, Node, address, bare};
use tercet::transport::{Fingerprint, Identity, Roots, Stack, TlsConfig};
use tercet::{Entity, Event, Message};

use super::*;

struct World {
    network: Network,
    authority: CertifiedIssuer<'static, KeyPair>,
}

#[derive(Clone, Copy)]
struct Site {
    name: &'static str,
    server: Node<Stack<Server>>,
    ada: Node<Stack<Client>>,
}

impl World {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap());
        Self {
            network: Network::new(1),
            authority: authority.unwrap(),
        }
    }

    /// Starts a server, whose certificate is self-signed unless `is_trusted`, and logs Ada in.
    fn add(&mut self, name: &'static str, is_trusted: bool, federation: Federation) -> Site {
        let params = CertificateParams::new([name.to_owned()]).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = match is_trusted {
            true => params.signed_by(&key, &self.authority),
            false => params.self_signed(&key),
        };
        let certificate = certificate.unwrap();
        let identity = Identity::from_pem(certificate.pem(), key.serialize_pem());
        let tls = TlsConfig::new()
            .with_roots(Roots::from_pem(self.authority.pem()).unwrap())
            .with_server_identity(identity.unwrap());
        let config = Config::new(domain(name)).with_federation(federation);
        let network = &mut self.network;
        let server = network.add(|mut it| Stack::new(Server::new(config, it.fork()), tls, it));
        network.listen(server, name, 5222, Service::Client, Transport::StartTls);
        network.listen(server, name, 5269, Service::Server, Transport::StartTls);
        network.listen(server, name, 5270, Service::Server, Transport::DirectTls);
        let config = client::Config::new(address(&format!("ada@{name}/desk")), "pw");
        let config = config.without_extensions();
        let tls = TlsConfig::new().with_pins([Fingerprint::of(certificate.der())]);
        let ada = network.add(|mut it| Stack::new(Client::new(config, it.fork()), tls, it));
        network.settle();
        assert!(matches!(network.events(ada)[..], [Event::Online(_)]));
        Site { name, server, ada }
    }

    fn write(&mut self, from: Site, to: &str, id: &str, body: &str) {
        let message = Message::chat(address(&format!("ada@{to}/desk")), body).with_id(id);
        (self.network).with(from.ada, |ada, now| {
            drop(ada.engine_mut().send(now, message).unwrap())
        });
    }

    fn inbox(&mut self, site: Site) -> Vec<Message> {
        let events = self.network.events(site.ada).into_iter();
        let messages = events.filter_map(|event| match event {
            Event::Message(message) => Some(message),
            _ => None,
        });
        messages.collect()
    }

    /// Sends a message, and returns the condition of its bounce if it does not arrive.
    #[track_caller]
    fn try_write(&mut self, from: Site, to: Site) -> Result<(), Condition> {
        self.write(from, to.name, "m", "hi");
        self.network.advance(seconds(100));
        match (&self.inbox(from)[..], &self.inbox(to)[..]) {
            ([], [message]) => {
                assert_eq!(message.sender().unwrap().domain(), from.name);
                Ok(())
            }
            ([bounce], []) => Err(bounce.error().unwrap().condition()),
            other => panic!("{other:?}"),
        }
    }

    /// The proofs that a server was given, and that it gave.
    fn proofs(&mut self, site: Site) -> [Vec<Proof>; 2] {
        let mut proofs = [Vec::new(), Vec::new()];
        for event in self.network.events(site.server) {
            if let server::Event::PeerConnected(link) = event {
                proofs[usize::from(!link.is_incoming())].push(link.proof());
            }
        }
        proofs
    }
}

fn lenient() -> Federation {
    with_dialback().with_unverified_certificates_allowed(true)
}

#[test]
fn two_servers_talk_by_either_proof_on_either_transport_however_it_is_split() {
    let route = |federation: Federation, name: &str, url: &str| {
        federation.with_route(bare(name), url.replace("{}", name).parse().unwrap())
    };
    for (is_trusted, federation, proof) in [
        (true, Federation::new(), Proof::Certificate),
        (true, lenient(), Proof::Certificate),
        (false, lenient(), Proof::Dialback),
    ] {
        for (url, read_size) in [("xmpp://{}:5269", 7), ("xmpps://{}:5270", 4096)] {
            let mut world = World::new();
            let a = world.add(
                "a.test",
                is_trusted,
                route(federation.clone(), "b.test", url),
            );
            let b = world.add(
                "b.test",
                is_trusted,
                route(federation.clone(), "a.test", url),
            );
            world.network.set_read_size(read_size);
            world.network.set_latency(Duration::from_millis(20));
            assert_eq!(world.try_write(a, b), Ok(()));
            assert_eq!(world.try_write(b, a), Ok(()));
            assert_eq!(world.proofs(a), [[proof], [proof]]);
        }
    }
}

#[test]
fn an_untrusted_certificate_is_refused_in_both_directions_unless_that_is_allowed() {
    let refused = Err(Condition::RemoteServerTimeout);
    for (federation, outcome) in [
        (Federation::new(), refused),
        (with_dialback(), refused),
        (lenient(), Ok(())),
    ] {
        let mut world = World::new();
        let a = world.add("a.test", true, federation);
        let b = world.add("b.test", false, lenient());
        assert_eq!(world.try_write(a, b), outcome);
        assert_eq!(world.try_write(b, a), outcome);
    }
}

#[test]
fn a_server_that_poses_as_another_is_refused() {
    let mut world = World::new();
    let forger = world.add("b.test", false, lenient());
    let real = world.add("b.test", true, lenient());
    let a = world.add("a.test", true, lenient());
    assert_eq!(
        world.try_write(forger, a),
        Err(Condition::InternalServerError)
    );
    assert_eq!(world.try_write(real, a), Ok(()));
}

#[test]
fn a_domain_without_a_server_is_not_found() {
    let mut world = World::new();
    let a = world.add("a.test", true, Federation::new());
    world.write(a, "c.test", "m", "hi");
    world.network.settle();
    let [bounce] = world.inbox(a).try_into().unwrap();
    assert_eq!(
        bounce.error().unwrap().condition(),
        Condition::RemoteServerNotFound
    );
}

#[test]
fn wherever_a_link_breaks_each_message_arrives_or_is_bounced() {
    let mut world = World::new();
    let [a, b] = ["a.test", "b.test"].map(|name| world.add(name, false, lenient()));
    world.network.set_latency(Duration::from_millis(20));
    let mut counts = [0, 0];
    for bytes in (0..7_000).step_by(457) {
        for (site, cut) in [(a, Cut::Reset), (a, Cut::Silent), (b, Cut::Reset)] {
            world.network.cut_after(site.server, bytes, cut);
            let ids: BTreeSet<_> = (0..10).map(|n| format!("{bytes}-{n}")).collect();
            ids.iter().for_each(|id| world.write(a, b.name, id, "hi"));
            world.network.advance(seconds(200));
            let [arrived, bounced] = [b, a].map(|site| world.inbox(site));
            let told = arrived.iter().chain(&bounced);
            let told: BTreeSet<_> = told.map(|it| it.id().unwrap().to_owned()).collect();
            assert_eq!(told, ids, "{cut:?} after {bytes}");
            counts = [counts[0] + arrived.len(), counts[1] + bounced.len()];
            for site in [a, b] {
                world.network.cut_after(site.server, 1 << 30, cut);
                world.network.cut(site.server, Cut::Reset);
            }
            world.network.advance(seconds(1));
        }
    }
    assert!(counts.iter().all(|count| *count > 50), "{counts:?}");
}

#[test]
fn more_than_a_queueful_arrives_in_order_and_then_the_links_close() {
    let mut world = World::new();
    // One sender may fill three quarters of it.
    let federation = Federation::new().with_max_queue_bytes((4 << 20) / 3);
    let [a, b] = ["a.test", "b.test"].map(|name| world.add(name, true, federation.clone()));
    let body = "x".repeat(8_000);
    for _ in 0..3 {
        (0..60).for_each(|n| world.write(a, b.name, &n.to_string(), &body));
        let mut arrived = Vec::new();
        for _ in 0..10 {
            world.network.advance(seconds(1));
            arrived.extend(world.inbox(b));
        }
        assert!(
            arrived
                .iter()
                .map(|it| it.id().unwrap().parse())
                .eq((0..60).map(Ok))
        );
    }
    world.network.advance(seconds(600));
    assert_eq!(world.inbox(a), []);
    assert_eq!(format!("{:?}", world.network), "Network(4 nodes, 2 links)");
}
