//! Our room service as a component of Prosody and ejabberd, and the example of a bridge.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use tercet::component::Config;
use tercet::ext::{mam, muc};
use tercet::server::{Hosted, Rooms};
use tercet::stanza::Condition;
use tercet::{BareAddress, Event, Presence};
use tercet_std::{Component, Options};
use tercet_store::SqliteStorage;
use tercet_tests::events::{hear, news, wait_for};
use tercet_tests::process::Process;
use tercet_tests::{Peer, Server, clients, each_server, raw, scratch_dir};

each_server!(gateways_run_behind_it);

/// One peer serves both parts, because starting it takes longer than they do.
fn gateways_run_behind_it(server: Server) {
    let peer = server.private().start();
    host_rooms(&peer);
    bridge(&peer);
}

fn host_rooms(peer: &Peer) {
    let (name, database) = (
        peer.service("component"),
        scratch_dir("rooms").join("rooms.db"),
    );
    let start = || {
        let storage = Arc::new(SqliteStorage::open(&database).unwrap());
        let rooms = Hosted::rooms(Rooms::new(&name).unwrap(), storage);
        let config = Config::new(
            name.clone(),
            Peer::COMPONENT_SECRET,
            peer.component_endpoint(),
        );
        Component::connect(config.with_extension(rooms), Options::new()).unwrap()
    };
    let (service, room) = (
        start(),
        format!("tea@{name}").parse::<BareAddress>().unwrap(),
    );
    let (ada, sly) = (peer.account("ada").connect_std(), peer.account("sly"));
    let mut slixmpp = clients::slixmpp("rooms.py", &sly, &[room.as_str()]);
    let lasting = muc::Config::new().with_persistent(true);
    ada.run(
        muc::Create::new(&room, "ada")
            .with_password("pw")
            .with_config(lasting),
    )
    .unwrap();
    ada.run(muc::Invite::mediated(&room, sly.address()).with_reason("do come"))
        .unwrap();
    slixmpp.line_with(&format!("INVITED {room} do come"));
    slixmpp.send_line("join pw");
    slixmpp.line_with("JOINED ada sly");
    ada.run(muc::Post::new(&room, "<hello>")).unwrap();
    slixmpp.line_with("SAID ada <hello>");
    slixmpp.send_line("say back");
    assert_eq!(hear(&ada, "back").sender().unwrap().resource(), Some("sly"));

    // The occupants are told, and the room is as it was when the service comes back.
    service.close();
    assert!(slixmpp.line_with("DEPARTED sly").contains("332"));
    let (_service, bo) = (start(), peer.account("bo").connect_std());
    assert!(matches!(
        bo.run(muc::Join::new(&room, "bo")),
        Err(muc::Error::Denied(..))
    ));
    bo.run(muc::Join::new(&room, "bo").with_password("pw"))
        .unwrap();
    let cursor = mam::Query::room(&room).into_cursor();
    let entries = std::iter::from_fn(|| bo.run(cursor.next()).unwrap());
    let bodies = entries.filter_map(|it| Some(it.message()?.body()?.to_owned()));
    assert_eq!(Vec::from_iter(bodies), ["<hello>", "back"]);
}

fn bridge(peer: &Peer) {
    let name = peer.service("privileged");
    let mut bridge = Process::spawn(
        clients::example("bridge")
            .env("TERCET_SECRET", Peer::COMPONENT_SECRET)
            .args([name.as_str(), &peer.component_endpoint().to_string()]),
    );
    let address = bridge.line_with("listening on ")["listening on ".len()..]
        .parse()
        .unwrap();
    let mut kit = Person::arrive(address, "Kit O'Hara");
    let puppet: BareAddress = format!(r"kit\20o\27hara@{name}").parse().unwrap();
    kit.reads(&format!("You are {puppet}"));

    let ada = peer.account("ada").connect_std();
    ada.send(Presence::available()).unwrap();
    let room: BareAddress = format!("#lobby@{name}").parse().unwrap();
    let joined = ada.run(muc::Join::new(&room, "ada")).unwrap();
    assert!(joined.occupant("Kit O'Hara").is_some(), "{joined:?}");
    kit.reads("ada has come");
    kit.types("<b>to all</b>");
    kit.reads("<Kit O'Hara> <b>to all</b>");
    assert_eq!(
        hear(&ada, "<b>to all</b>").sender().unwrap().resource(),
        Some("Kit O'Hara")
    );
    ada.run(muc::Post::new(&room, "two\nlines")).unwrap();
    kit.reads("<ada> two lines");

    kit.types(&format!("/msg {} psst", ada.address().to_bare()));
    let private = hear(&ada, "psst");
    assert_eq!(private.sender().unwrap().to_bare(), puppet);
    ada.send(private.reply("yes?")).unwrap();
    kit.reads(&format!("[{}] yes?", ada.address().to_bare()));

    drop(kit);
    news(&ada, |it| matches!(it, muc::Event::Departed { .. }));
    ada.send(private.reply("gone?")).unwrap();
    let bounce = wait_for(&ada, |event| match event {
        Event::Message(it) => it.error(),
        _ => None,
    });
    assert_eq!(bounce.condition(), Condition::RecipientUnavailable);
}

/// Someone in the line-based chat.
struct Person(BufReader<TcpStream>);

impl Person {
    fn arrive(bridge: SocketAddr, name: &str) -> Self {
        let mut person = Self(BufReader::new(raw::connect(bridge)));
        person.types(name);
        person
    }

    fn types(&mut self, line: &str) {
        write!(self.0.get_mut(), "{line}\r\n").unwrap();
    }

    #[track_caller]
    fn reads(&mut self, expected: &str) {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        assert_eq!(line.trim_end(), expected);
    }
}
