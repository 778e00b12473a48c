//! Our server federating with Prosody and ejabberd, on both adapters.

use std::collections::HashSet;
use std::fs;
use std::sync::Arc;
use std::time::Duration;

use tercet::ext::{mam, muc, presence, roster};
use tercet::net::{Endpoint, Service, SrvRecord, Transport};
use tercet::sasl::ScramHash;
use tercet::server::{self, Config, Domain, Federation, MemoryUsers, PeerError, Proof};
use tercet::stanza::Condition;
use tercet::transport::{Identity, Roots, TlsConfig};
use tercet::{BareAddress, Event, Message, Presence, Rng};
use tercet_std::Client;
use tercet_tests::dns::Dns;
use tercet_tests::proxy::Proxy;
use tercet_tests::{
    Account, PATIENCE, Peer, Ports, Server, certs, clients, each_server, scratch_dir,
};
use tokio::runtime::Runtime;

use super::{Adapter, Running};

each_server!(federates);

/// One of our servers, with the user `ada`.
struct Site {
    domain: &'static str,
    proof: Proof,
    port: u16,
    ada: Account,
    running: Running,
}

impl Site {
    /// For dialback, it has a self-signed certificate and trusts no other, so that neither side
    /// can prove itself by one. That kind runs on tokio, and the other on std.
    fn start(domain: &'static str, proof: Proof, transport: Transport, dns: &Dns) -> Self {
        let (federation, ca_file, identity);
        let rooms = format!("conference.{domain}");
        if proof == Proof::Certificate {
            let files = certs::Identity::for_domains(&[domain, &rooms]);
            let [chain, key] = [files.cert_file, files.key_file].map(|it| fs::read(it).unwrap());
            identity = Identity::from_pem(chain, key);
            (federation, ca_file) = (Federation::new(), certs::ca_file().to_owned());
        } else {
            let own =
                rcgen::generate_simple_self_signed([domain.to_owned(), rooms.clone()]).unwrap();
            ca_file = scratch_dir("self-signed").join("cert.pem");
            fs::write(&ca_file, own.cert.pem()).unwrap();
            identity = Identity::from_pem(own.cert.pem(), own.signing_key.serialize_pem());
            federation =
                (Federation::new().with_dialback(true)).with_unverified_certificates_allowed(true);
        }
        let tls = TlsConfig::new()
            .with_roots(Roots::from_pem(fs::read(&ca_file).unwrap()).unwrap())
            .with_server_identity(identity.unwrap());
        let users = MemoryUsers::new(Rng::from_seed([5; 32])).with_scram(&[ScramHash::Sha1], 4096);
        let users = users.with_user("ada", "secret");
        let config = Config::new(Domain::new(domain, Arc::new(users.unwrap())).unwrap());
        let config = config
            .with_federation(federation)
            .with_rooms(server::Rooms::new(&rooms).unwrap());
        let resolver = tercet_std::Dns::at([dns.address()]);
        let adapter = if proof == Proof::Certificate {
            let options = tercet_std::Options::new()
                .with_tls(tls)
                .with_resolver(resolver);
            Adapter::Std(tercet_std::Server::spawn(config, options))
        } else {
            let options = tercet_tokio::Options::new()
                .with_tls(tls)
                .with_resolver(resolver);
            let runtime = Runtime::new().unwrap();
            let server = runtime.block_on(async { tercet_tokio::Server::spawn(config, options) });
            Adapter::Tokio(server, runtime)
        };
        let running = Running::new(adapter);
        Self {
            domain,
            proof,
            port: running.listen(Service::Server, transport),
            ada: Account::new(&format!("ada@{domain}"), "secret", running.port, &ca_file),
            running,
        }
    }

    /// Waits until each of `remotes` has had a link in each direction, all with the site's proof.
    fn expect_links(&self, remotes: &[&str]) {
        let links = remotes
            .iter()
            .flat_map(|it| [true, false].map(|way| (it.to_string(), way)));
        let mut missing: HashSet<_> = links.collect();
        while !missing.is_empty() {
            match self.event() {
                server::Event::PeerConnected(link) => {
                    assert_eq!((link.proof(), link.is_encrypted()), (self.proof, true));
                    missing.remove(&(link.remote().to_string(), link.is_incoming()));
                }
                server::Event::PeerFailed { remote, error, .. } => panic!("{remote}: {error}"),
                _ => {}
            }
        }
    }

    fn event(&self) -> server::Event {
        let event = match &self.running.adapter {
            Adapter::Std(server) => server.recv_timeout(PATIENCE).ok(),
            Adapter::Tokio(server, runtime) => runtime
                .block_on(async { tokio::time::timeout(PATIENCE, server.recv()).await.ok()? }),
        };
        event.expect("the server has no event")
    }
}

/// The target is `localhost`, so that no peer asks the machine's resolver for an address.
fn add_srv(dns: &mut Dns, service: &str, domain: &str, priority: u16, port: u16) {
    let record = SrvRecord::new(priority, 0, port, "localhost");
    dns.add_srv(&format!("_{service}-server._tcp.{domain}"), &record);
}

/// One peer serves all parts, because starting it takes longer than they do.
fn federates(server: Server) {
    let mut dns = Dns::start();
    let mut peer = (server
        .private()
        .with_domain("peer.test")
        .with_federation(&dns))
    .start();
    dns.announce(&peer);
    let sites = [
        ("cert.test", Proof::Certificate),
        ("key.test", Proof::Dialback),
    ];
    let sites = sites.map(|(domain, proof)| Site::start(domain, proof, Transport::StartTls, &dns));
    for site in &sites {
        for domain in [site.domain, &format!("conference.{}", site.domain)] {
            add_srv(&mut dns, "xmpp", domain, 0, site.port);
        }
    }
    for site in &sites {
        let bo = peer.account("bo");
        let [ada, bo] = [&site.ada, &bo].map(go_online);
        exchange_messages(&ada, &bo);
        meet_in_a_room(&peer, &ada, &bo);
        follow_each_other(&ada, &bo);
        site.expect_links(&["peer.test", "conference.peer.test"]);
    }
    let guests = sites.each_ref().map(|site| host_a_room(&peer, site));
    refuse_forgers(&peer, &sites[1], &dns);
    use_direct_tls(&peer, &mut dns);

    peer.kill();
    for (room, host, _guest) in &guests {
        host.run(muc::Post::new(room, "anyone?")).unwrap();
        let departure = wait_for(host, |event| match event.get()? {
            muc::Event::Departed { departure, .. } => Some(departure.clone()),
            _ => None,
        });
        assert_eq!(departure.cause(), &muc::Cause::Fault);
    }
    let ada = go_online(&sites[0].ada);
    ada.send(Message::chat(peer.admin().address(), "too late"))
        .unwrap();
    assert_eq!(bounce(&ada), Condition::RemoteServerTimeout);
}

fn go_online(account: &Account) -> Client {
    let client = account.connect_std();
    client.send(Presence::available()).unwrap();
    // The answer comes after the presence is handled.
    client.run(tercet::ext::ping::Ping::server()).unwrap();
    client
}

#[track_caller]
fn wait_for<T>(client: &Client, mut pick: impl FnMut(&Event) -> Option<T>) -> T {
    let mut passed = Vec::new();
    while let Ok(event) = client.recv_timeout(PATIENCE) {
        match pick(&event) {
            Some(found) => return found,
            None => passed.push(event),
        }
    }
    panic!("{} waited in vain, and got {passed:#?}", client.address());
}

#[track_caller]
fn next_message(client: &Client) -> Message {
    wait_for(client, |event| match event {
        Event::Message(it) if it.body().is_some() || it.error().is_some() => Some(it.clone()),
        _ => None,
    })
}

#[track_caller]
fn bounce(client: &Client) -> Condition {
    next_message(client).error().expect("no bounce").condition()
}

fn exchange_messages(ada: &Client, bo: &Client) {
    for (from, to) in [(ada, bo), (bo, ada)] {
        let text = "<grüße> & 😀";
        from.send(Message::chat(to.address().to_bare(), text))
            .unwrap();
        let message = next_message(to);
        assert_eq!(message.sender(), Some(&from.address()), "{message}");
        assert_eq!(message.body().unwrap(), text);

        let nobody = tercet::Address::new(&format!("nobody@{}", to.address().domain()));
        from.send(Message::chat(nobody.unwrap(), text)).unwrap();
        assert_eq!(bounce(from), Condition::ServiceUnavailable);
    }
}

fn meet_in_a_room(peer: &Peer, ada: &Client, bo: &Client) {
    let room = peer.room();
    bo.run(muc::Create::new(&room, "bo")).unwrap();
    let joined = ada.run(muc::Join::new(&room, "ada")).unwrap();
    assert!(joined.occupant("bo").is_some());
    for (from, nickname, to) in [(ada, "ada", bo), (bo, "bo", ada)] {
        from.run(muc::Post::new(&room, "to all")).unwrap();
        let message = next_message(to);
        assert_eq!(message.sender().unwrap().resource(), Some(nickname));
        assert_eq!(message.body().unwrap(), "to all");
    }
}

/// Users of the peer come to a room of ours. Returns it, with its owner and the guest who stays.
fn host_a_room(peer: &Peer, site: &Site) -> (BareAddress, Client, Client) {
    let room = BareAddress::new(&format!("tea@conference.{}", site.domain)).unwrap();
    let (ada, bo, sly) = (
        site.ada.connect_std(),
        go_online(&peer.account("bo")),
        peer.account("sly"),
    );
    let mut slixmpp = clients::slixmpp("rooms.py", &sly, &[room.as_str()]);
    assert!(
        bo.run(muc::Create::new(&room, "bo")).is_err(),
        "guests create no rooms"
    );
    ada.run(muc::Create::new(&room, "ada").with_password("pw"))
        .unwrap();
    ada.run(muc::Invite::mediated(&room, sly.address()))
        .unwrap();
    slixmpp.line_with(&format!("INVITED {room}"));
    slixmpp.send_line("join pw");
    slixmpp.line_with("JOINED ada sly");
    slixmpp.send_line("say from afar");
    assert_eq!(next_message(&ada).body(), Some("from afar"));

    let joined = bo
        .run(muc::Join::new(&room, "bo").with_password("pw"))
        .unwrap();
    assert_eq!(joined.occupant("sly").unwrap().real_address(), None);
    let cursor = mam::Query::room(&room).into_cursor();
    let entry = bo.run(cursor.next()).unwrap().unwrap();
    assert_eq!(entry.message().unwrap().body(), Some("from afar"));
    bo.run(muc::Post::new(&room, "<hello>")).unwrap();
    slixmpp.line_with("SAID bo <hello>");
    ada.run(muc::SetRole::kick(&room, "sly")).unwrap();
    assert!(slixmpp.line_with("DEPARTED sly").contains("307"));
    wait_for(&ada, |event| {
        matches!(event.get(), Some(muc::Event::Departed { .. })).then_some(())
    });
    (room, ada, bo)
}

/// Ends with Ada going offline.
fn follow_each_other(ada: &Client, bo: &Client) {
    for client in [ada, bo] {
        client.run(roster::Fetch).unwrap();
    }
    for (fan, star) in [(ada, bo), (bo, ada)] {
        fan.run(roster::Subscribe::new(star.address().to_bare()))
            .unwrap();
        let asker = wait_for(star, |event| match event.get()? {
            roster::Event::Requested(request) => Some(request.sender().clone()),
            _ => None,
        });
        assert_eq!(asker, fan.address().to_bare());
        star.run(roster::Accept::new(asker)).unwrap();
        expect_status(fan, star, None);
        star.send(Presence::available().with_status("busy"))
            .unwrap();
        expect_status(fan, star, Some("busy"));
    }
    for (one, other) in [(ada, bo), (bo, ada)] {
        let roster = one.run(roster::Fetch).unwrap();
        let subscription = roster
            .get(&other.address().to_bare())
            .unwrap()
            .subscription();
        assert!(subscription.sees_contact() && subscription.is_seen_by_contact());
    }
    // Each server probes the other for a user who comes back.
    for (fan, star) in [(ada, bo), (bo, ada)] {
        fan.send(Presence::unavailable()).unwrap();
        expect_offline(star, fan);
        fan.send(Presence::available().with_status("busy")).unwrap();
        expect_status(star, fan, Some("busy"));
        expect_status(fan, star, Some("busy"));
    }
    ada.close();
    expect_offline(bo, ada);
    // Her server tells the room too.
    wait_for(bo, |_| {
        let is_alone = |rooms: &muc::Rooms| rooms.iter().all(|it| it.occupant("ada").is_none());
        bo.extension(is_alone)?.then_some(())
    });
}

#[track_caller]
fn expect_status(fan: &Client, star: &Client, status: Option<&str>) {
    wait_for(fan, |event| match event {
        Event::Presence(it) if it.kind() == tercet::stanza::PresenceKind::Available => {
            (it.sender() == Some(&star.address()) && it.status() == status).then_some(())
        }
        _ => None,
    });
}

#[track_caller]
fn expect_offline(fan: &Client, star: &Client) {
    wait_for(fan, |event| match event.get()? {
        presence::Event::Unavailable { address, .. } => (*address == star.address()).then_some(()),
        _ => None,
    });
}

/// A forger claims the peer's domain to `site`, and another claims that of `site` to the peer. Each
/// time the real server denies the key.
fn refuse_forgers(peer: &Peer, site: &Site, dns: &Dns) {
    for (domain, victim) in [("peer.test", &site.ada), (site.domain, &peer.account("cy"))] {
        let forger = Site::start(domain, Proof::Dialback, Transport::StartTls, dns);
        let [ada, victim] = [&forger.ada, victim].map(go_online);
        ada.send(Message::chat(victim.address(), "forged")).unwrap();
        let error = loop {
            if let server::Event::PeerFailed { error, .. } = forger.event() {
                break error;
            }
        };
        assert_eq!(error, PeerError::KeyRefused);
        assert_eq!(bounce(&ada), Condition::InternalServerError);
        victim.send(Message::chat(victim.address(), "own")).unwrap();
        assert_eq!(next_message(&victim).body().unwrap(), "own");
    }
}

/// Each side finds only a direct TLS port of the other.
fn use_direct_tls(peer: &Peer, dns: &mut Dns) {
    let (mut our_dns, closed) = (Dns::start(), Ports::reserve());
    let port = peer.federation_tls_address().port();
    add_srv(&mut our_dns, "xmpps", "peer.test", 0, port);
    let site = Site::start(
        "tls.test",
        Proof::Certificate,
        Transport::DirectTls,
        &our_dns,
    );
    // ejabberd loses a ServerHello that comes within moments, as only loopback allows.
    let network = Proxy::to(&Endpoint::new(Transport::DirectTls, "127.0.0.1", site.port).unwrap());
    network.hold_new_links(Duration::from_secs(1));
    add_srv(dns, "xmpps", site.domain, 0, network.address().port());
    // Without any such record, a peer might look the domain itself up.
    add_srv(dns, "xmpp", site.domain, 9, closed.address(0).port());
    let [ada, bo] = [&site.ada, &peer.account("bo")].map(go_online);
    exchange_messages(&ada, &bo);
    site.expect_links(&["peer.test"]);
}
