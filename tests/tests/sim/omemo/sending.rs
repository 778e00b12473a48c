use tercet::omemo::{Error, SkipReason};

use super::*;

#[test]
fn a_message_goes_to_each_device_of_theirs_and_ours_in_its_best_version() {
    let mut world = World::new();
    let mut devices = [
        world.add_device(BO, &VERSIONS),
        world.add_device(BO, &[Version::Legacy]),
        world.add_device(ADA, &VERSIONS),
    ];
    world.notify(ADA, Version::Omemo2);
    assert_eq!(world.say(BO, "a secret").unwrap().device_count(), 3);

    let [message] = &world.messages[..] else {
        panic!("{:?}", world.messages);
    };
    assert!(!message.to_string().contains("a secret"));
    assert!(message.child("store", "urn:xmpp:hints").is_some());
    assert!(message.child("encryption", "urn:xmpp:eme:0").is_some());
    let versions = devices.each_mut().map(|remote| {
        let opened = remote.keyring.decrypt(message, &bare(ADA), date()).unwrap();
        opened.decrypted().unwrap().version()
    });
    assert_eq!(
        versions,
        [Version::Omemo2, Version::Legacy, Version::Omemo2]
    );
}

#[test]
fn a_device_without_a_valid_bundle_is_left_out_and_named() {
    let mut world = World::new();
    let good = world.add_device(BO, &[Version::Omemo2]).device.id();
    world.set_listed(BO, Version::Omemo2, [good, 7, 8]);
    let empty = Element::new("bundle", Version::Omemo2.name());
    world.put(BO, "urn:xmpp:omemo:2:bundles", "8", empty);

    let sent = world.say(BO, "hello").unwrap();
    let skipped: Vec<_> = sent
        .skipped()
        .iter()
        .map(|it| (it.device_id(), it.reason()))
        .collect();
    assert_eq!(
        skipped,
        [(7, SkipReason::NoBundle), (8, SkipReason::NoBundle)]
    );
    assert_eq!(sent.device_count(), 1);
}

#[test]
fn without_a_usable_device_nothing_is_sent_and_the_next_attempt_looks_again() {
    let mut world = World::new();
    let error = world.say(BO, "hello").unwrap_err();
    assert_eq!(
        error.to_string(),
        "bo@example.org has no usable OMEMO device"
    );
    world.unreachable.push(BO);
    assert!(matches!(
        world.say(BO, "hello"),
        Err(Error::Unreachable { .. })
    ));
    assert!(world.messages.is_empty());

    world.unreachable.clear();
    world.add_device(BO, &VERSIONS);
    world.say(BO, "hello").unwrap();
}

#[test]
fn a_message_whose_ratchet_cannot_be_stored_does_not_leave() {
    let store = Fragile::default();
    let mut world = World::of(store.clone(), Nodes::new());
    let mut bo = world.add_device(BO, &VERSIONS);
    world.say(BO, "first").unwrap();
    store.set_broken(true);
    assert!(matches!(world.say(BO, "second"), Err(Error::Store(_))));
    store.set_broken(false);
    world.say(BO, "third").unwrap();
    let read: Vec<_> = world
        .messages
        .iter()
        .flat_map(|it| bo.read(it).unwrap())
        .collect();
    assert_eq!(read, ["first", "third"]);
}

#[test]
fn messages_leave_in_the_order_in_which_they_were_started() {
    let mut world = World::new();
    let mut bo = world.add_device(BO, &VERSIONS);
    let texts = ["1", "2", "3", "4"];
    for text in texts {
        world
            .script
            .start(SendMessage::new(Message::chat(bare(BO), text)));
    }
    world.serve();
    let read: Vec<_> = world
        .messages
        .iter()
        .flat_map(|it| bo.read(it).unwrap())
        .collect();
    assert_eq!(read, texts);
}

#[test]
fn after_crossed_key_exchanges_we_send_on_neither() {
    let mut world = World::new();
    let mut bo = world.add_device(BO, &VERSIONS);
    world.introduce(&mut bo, Version::Omemo2);
    world.say(BO, "first").unwrap();
    for text in ["second", "third"] {
        world.receive(&bo.write("crossed"));
        world.decrypted();
        world.say(BO, text).unwrap();
    }

    // So a peer that keeps only its newest session can read them all.
    let open = |message: &Message| {
        assert!(message.to_string().contains("kex="), "{message}");
        let opened = bo.keyring.decrypt(message, &bare(ADA), date()).unwrap();
        opened.changed_bundle().is_some()
    };
    let is_new_session: Vec<_> = world.messages.iter().map(open).collect();
    assert_eq!(is_new_session, [true, true, false]);
}

#[test]
fn a_list_is_followed_by_notification_and_otherwise_fetched_again() {
    let mut world = World::new();
    world.add_device(BO, &VERSIONS);
    world.say(BO, "hello").unwrap();

    world.add_device(BO, &VERSIONS);
    world.notify(BO, Version::Omemo2);
    assert!(matches!(&world.news()[..], [omemo::Event::DevicesChanged(it)] if *it == bare(BO)));
    assert_eq!(world.say(BO, "hello").unwrap().device_count(), 2);

    world.add_device(BO, &VERSIONS);
    world.pass(Duration::from_secs(300));
    assert_eq!(world.say(BO, "hello").unwrap().device_count(), 3);
}

#[test]
fn a_server_cannot_force_the_legacy_version_on_a_client_that_refuses_it() {
    let store = MemoryStore::new();
    let mut world = World::of(store.clone(), Nodes::new());
    world.add_device(BO, &[Version::Legacy]);
    world.say(BO, "hello").unwrap();

    let omemo = Omemo::new(store, "desk").with_only(Version::Omemo2);
    let mut world = World::unserved(config().with_extension(omemo), world.nodes);
    world.unreachable.push(BO);
    world.say(BO, "hello").unwrap_err();
    world.unreachable.clear();
    world.say(BO, "hello").unwrap_err();
    assert!(world.messages.is_empty());
}
