use tercet::ext::carbons::Carbon;
use tercet::ext::chat::Source;
use tercet::ext::{Audience, muc, receipts};
use tercet::omemo::{Error, Failure, Trust};
use tercet::stanza::MessageKind;

use super::*;

fn with_bo(store: impl Store, version: Version) -> (World, Remote) {
    let mut world = World::of(store, Nodes::new());
    let mut bo = world.add_device(BO, &[version]);
    world.introduce(&mut bo, version);
    (world, bo)
}

#[test]
fn a_message_comes_once_with_its_device_and_without_what_was_outside() {
    for version in VERSIONS {
        let (mut world, mut bo) = with_bo(MemoryStore::new(), version);
        let message = bo.write("inside").with_body("outside");
        world.receive(&message);
        world.receive(&message);
        let decrypted = world.decrypted();
        assert_eq!(body(&decrypted), "inside");
        assert_eq!(decrypted.device_id(), bo.device.id());
        assert_eq!(Some(decrypted.fingerprint()), bo.device.fingerprint());
        assert_eq!(
            (decrypted.trust(), decrypted.version()),
            (Trust::Automatic, version)
        );

        let answers: Vec<_> = world
            .messages
            .iter()
            .map(|it| bo.read(it).unwrap())
            .collect();
        assert_eq!(
            answers,
            [None],
            "one empty message completes the key exchange"
        );
        world.receive(&message);
        let event = world.script.event();
        assert!(matches!(event.get(), Some(omemo::Event::Absorbed(it)) if *it == message));
    }
}

#[test]
fn a_long_monologue_arrives_in_order_and_gets_a_heartbeat() {
    let (mut world, mut bo) = with_bo(MemoryStore::new(), Version::Omemo2);
    world.receive(&bo.write("hello"));
    bo.read(&world.messages.pop().unwrap()).unwrap();
    world.decrypted();

    let texts: Vec<_> = (0..70).map(|number| number.to_string()).collect();
    let stanzas: String = texts
        .iter()
        .map(|text| bo.write(text).to_string())
        .collect();
    world.script.send(&stanzas);
    world.serve();
    let text = |event: omemo::Event| match event {
        omemo::Event::Message(decrypted) => body(&decrypted),
        other => panic!("{other:?}"),
    };
    assert_eq!(
        world.news().into_iter().map(text).collect::<Vec<_>>(),
        texts
    );
    assert_eq!(world.messages.len(), 1);
}

#[test]
fn a_receipt_is_sent_only_for_what_could_be_read() {
    let config = config()
        .with_extension(Omemo::new(MemoryStore::new(), "desk"))
        .with_extension(receipts::Receipts::new().with_audience(Audience::everyone()));
    let mut world = World::unserved(config, Nodes::new());
    let mut bo = world.add_device(BO, &VERSIONS);
    world.introduce(&mut bo, Version::Omemo2);
    let message = bo.write("hello").with_child(receipts::Request);
    world.receive(
        &message
            .clone()
            .with_id("moved")
            .with_sender(bare("cy@example.org")),
    );
    world.receive(&message.with_id("read"));
    let sent = world
        .messages
        .iter()
        .filter_map(|it| it.child("received", receipts::NS));
    assert_eq!(
        sent.map(|it| it.attr("id")).collect::<Vec<_>>(),
        [Some("read")]
    );
}

#[test]
fn a_carbon_is_decrypted_and_marked() {
    let (mut world, mut bo) = with_bo(MemoryStore::new(), Version::Omemo2);
    let copy = Message::new(MessageKind::Chat).with_child(Carbon::received(bo.write("hello")));
    world.receive(&copy.with_sender(bare(ADA)));
    let decrypted = world.decrypted();
    assert_eq!(
        (decrypted.sender(), decrypted.source()),
        (&bare(BO), Source::Copy)
    );
}

#[test]
fn a_message_that_was_decrypted_but_never_taken_is_read_by_the_next_process() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(store.clone(), Version::Omemo2);
    let message = bo.write("hello");
    world.receive(&message);
    world.script.send("<r xmlns='urn:xmpp:sm:3'/>");
    assert!(world.script.take_all().is_empty(), "it is not acknowledged");

    let mut world = World::of(store.clone(), world.nodes);
    world.receive(&message);
    assert_eq!(body(&world.decrypted()), "hello");

    let mut world = World::of(store, world.nodes);
    world.receive(&message);
    assert!(world.news().is_empty(), "its key is gone once it is taken");
}

#[test]
fn of_messages_that_came_together_only_those_taken_lose_their_keys() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(store.clone(), Version::Omemo2);
    world.news();
    let stanzas = ["1", "2", "3"]
        .map(|text| bo.write(text).to_string())
        .concat();
    world.script.send(&stanzas);
    world.script.event();
    world.script.event();

    let mut world = World::of(store, world.nodes);
    world.script.send(&stanzas);
    assert_eq!(body(&world.decrypted()), "3");
}

#[test]
fn a_room_names_the_author_but_cannot_replace_their_key() {
    let (mut world, mut bo) = with_bo(MemoryStore::new(), Version::Legacy);
    let room = bare("den@rooms.example.net");
    world.script.start(muc::Join::new(&room, "ada"));
    world.serve();
    for (nick, address, status) in [("bo", BO, ""), ("ada", ADA, "<status code='110'/>")] {
        world.script.send(&format!(
            "<presence from='{room}/{nick}'><x xmlns='{}'>\
             <item jid='{address}/x' affiliation='member' role='participant'/>{status}</x></presence>",
            muc::NS_USER
        ));
    }
    let occupant = room.with_resource("bo").unwrap();
    world.receive(&bo.write("in private").with_sender(&occupant));
    let genuine = world.decrypted();
    assert_eq!(
        (genuine.sender(), genuine.trust()),
        (&bare(BO), Trust::Automatic)
    );

    let mut forger = world.add_device("cy@example.org", &[Version::Legacy]);
    world.introduce(&mut forger, Version::Legacy);
    let forged = forger.write("forged").with_sender(&occupant).to_string();
    let [theirs, bos] = [&forger, &bo].map(|it| format!("sid='{}'", it.device.id()));
    world.script.send(&forged.replace(&theirs, &bos));
    assert_eq!(world.decrypted().trust(), Trust::Undecided);
    let sent = world.say(BO, "for Bo alone").unwrap();
    assert_eq!(bo.read(sent.message()).unwrap().unwrap(), "for Bo alone");
}

#[test]
fn with_manual_acknowledgement_the_key_is_kept_until_that() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(store.clone(), Version::Omemo2);
    let message = bo.write("hello");
    for acknowledges in [false, true] {
        let config = config().with_extension(Omemo::new(store.clone(), "desk"));
        world = World::unserved(config.with_manual_acknowledgement(true), world.nodes);
        world.receive(&message);
        world.decrypted();
        // Nor does the end of the session count as one.
        world.script.replace_session();
        if acknowledges {
            world.script.with(|client, _| client.acknowledge());
        }
    }
    let mut world = World::of(store, world.nodes);
    world.receive(&message);
    assert!(world.news().is_empty());
}

#[test]
fn a_broken_session_is_reported_and_rebuilt_only_on_request() {
    let (mut world, mut bo) = with_bo(MemoryStore::new(), Version::Omemo2);
    world.receive(&bo.write("hello"));
    bo.read(&world.messages.pop().unwrap()).unwrap();

    // The same seed makes the same keys, so this is like a backup from before the session.
    let mut world = World::of(MemoryStore::new(), Nodes::new());
    let (node, item) = bundle_place(Version::Omemo2, bo.device.id());
    world.put(
        BO,
        &node,
        &item,
        &bo.keyring.bundle(Version::Omemo2).unwrap(),
    );
    world.receive(&bo.write("lost"));
    let [omemo::Event::Undecryptable(failed)] = &world.news()[..] else {
        panic!("it is not reported");
    };
    assert!(matches!(
        failed.error(),
        Error::Undecryptable(Failure::NoSession)
    ));
    assert!(world.messages.is_empty());

    world.run(failed.rebuild().unwrap()).unwrap();
    bo.read(&world.messages.pop().unwrap()).unwrap();
    world.receive(&bo.write("found"));
    assert_eq!(body(&world.decrypted()), "found");
    assert!(matches!(
        world.run(failed.rebuild().unwrap()),
        Err(Error::TooSoon(_))
    ));
}

#[test]
fn a_message_for_another_device_is_reported_without_an_offer_to_rebuild() {
    let mut world = World::new();
    let (other, mut bo) = (
        world.add_device(ADA, &VERSIONS),
        world.add_device(BO, &VERSIONS),
    );
    let bundle = other.keyring.bundle(Version::Omemo2).unwrap();
    bo.meet(other.device.id(), &bundle);
    let empty = bo
        .keyring
        .rebuild(&bare(ADA), other.device.id(), &bundle, date());
    world.receive(&empty.unwrap().with_sender(bare(BO)));
    world.receive(&bo.write("hello"));
    let [omemo::Event::Undecryptable(failed)] = &world.news()[..] else {
        panic!("only the one with content is news");
    };
    assert!(matches!(
        failed.error(),
        Error::Undecryptable(Failure::NotForThisDevice)
    ));
    assert!(failed.rebuild().is_none());
}

#[test]
fn a_message_that_meets_a_full_disk_is_reported_and_can_be_read_later() {
    let store = Fragile::default();
    let (mut world, mut bo) = with_bo(store.clone(), Version::Omemo2);
    store.set_broken(true);
    world.receive(&bo.write("hello"));
    let [omemo::Event::Undecryptable(failed)] = &world.news()[..] else {
        panic!("it is not reported");
    };
    assert!(matches!(failed.error(), Error::Store(_)));
    store.set_broken(false);
    world.receive(failed.unprotected());
    assert_eq!(body(&world.decrypted()), "hello");
}
