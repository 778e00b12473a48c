use tercet::ext::mam;
use tercet::omemo::{Error, Failure};

use super::*;

const SECOND: Duration = Duration::from_secs(1);

fn unserved() -> World {
    let omemo = Omemo::new(MemoryStore::new(), "desk");
    World::unserved(config().with_extension(omemo), Nodes::new())
}

#[test]
fn a_new_device_joins_the_newest_list_under_a_fixed_id_and_for_anyone_to_read() {
    let mut world = unserved();
    for version in VERSIONS {
        world.put(
            ADA,
            list_node(version),
            "old",
            &DeviceList::new(version, [1]),
        );
        world.put(
            ADA,
            list_node(version),
            "new",
            &DeviceList::new(version, [2, 3]),
        );
    }
    world.serve();
    let id = world.device().id();

    let mut expected = Vec::new();
    for version in VERSIONS {
        assert_eq!(world.listed(ADA, version), [2, 3, id]);
        expected.extend([
            bundle_place(version, id),
            (list_node(version).into(), "current".into()),
        ]);
    }
    assert_eq!(world.published.len(), expected.len());
    for (request, (node, item)) in world.published.iter().zip(expected) {
        let publish = request
            .child("pubsub", PUBSUB)
            .unwrap()
            .child("publish", PUBSUB)
            .unwrap();
        assert_eq!(publish.attr("node"), Some(&*node));
        assert_eq!(publish.children().next().unwrap().attr("id"), Some(&*item));
        assert!(
            request.to_string().contains("<value>open</value>"),
            "{request}"
        );
    }
    assert!(
        world.published[0]
            .to_string()
            .contains("<value>max</value>")
    );
}

#[test]
fn nothing_is_published_until_our_own_list_could_be_read() {
    let mut world = unserved();
    world.set_listed(ADA, Version::Omemo2, [7]);
    world.unreachable.push(ADA);
    world.serve();
    assert!(matches!(world.news()[..], [omemo::Event::Failed(_)]));
    assert!(world.published.is_empty());

    world.unreachable.clear();
    world.pass(15 * SECOND);
    assert_eq!(world.listed(ADA, Version::Omemo2), [7, world.device().id()]);
}

#[test]
fn a_node_that_the_server_fails_to_create_is_asked_for_again() {
    let mut world = unserved();
    world.serve_once();
    world.serve_once();
    let publish = world.script.take();
    assert!(publish.to_string().contains("<publish "), "{publish}");
    world.script.refuse(&publish, "item-not-found");
    world.pass(SECOND);
    assert!(world.news().is_empty());
    assert_eq!(world.published.len(), 4);
}

#[test]
fn a_device_that_is_dropped_from_the_list_puts_itself_back() {
    let mut world = World::new();
    for version in VERSIONS {
        world.set_listed(ADA, version, [7]);
        world.notify(ADA, version);
        world.pass(SECOND);
        assert_eq!(world.listed(ADA, version), [7, world.device().id()]);
    }
}

#[test]
fn so_does_one_that_is_dropped_while_it_is_still_publishing() {
    let mut world = unserved();
    while world.listed(ADA, Version::Omemo2).is_empty() {
        assert!(world.serve_once());
    }
    world.set_listed(ADA, Version::Omemo2, [7]);
    world.notify(ADA, Version::Omemo2);
    world.serve();
    world.pass(SECOND);
    assert_eq!(world.listed(ADA, Version::Omemo2), [7, world.device().id()]);
}

#[test]
fn a_used_prekey_is_withdrawn_even_by_a_client_that_leaves_at_once() {
    let mut world = World::new();
    let (mut bo, before) = (
        world.add_device(BO, &VERSIONS),
        world.bundle(Version::Omemo2),
    );
    world.introduce(&mut bo, Version::Omemo2);
    world.script.send(&bo.write("hello").to_string());
    world.decrypted();
    world.close();

    let written = world.script.take_all();
    assert!(written.iter().all(|it| it.name() != "close"));
    world.answer(written.iter().find(|it| it.name() == "iq").unwrap());
    world
        .script
        .find("<close xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>");
    assert_ne!(world.newest(ADA, "urn:xmpp:omemo:2:bundles"), Some(before));
}

#[test]
fn a_bundle_that_could_not_be_published_is_tried_again() {
    let mut world = World::new();
    let (mut bo, before) = (
        world.add_device(BO, &VERSIONS),
        world.bundle(Version::Legacy),
    );
    world.introduce(&mut bo, Version::Legacy);
    world.unreachable.push(ADA);
    world.receive(&bo.write("hello"));
    assert_eq!(world.bundle(Version::Legacy), before);
    world.unreachable.clear();
    world.pass(15 * SECOND);
    assert_ne!(world.bundle(Version::Legacy), before);
}

#[test]
fn a_used_prekey_works_again_only_until_the_archive_is_read() {
    let mut world = World::new();
    let bundle = Element::from(&world.bundle(Version::Omemo2));
    let prekeys = bundle.child("prekeys", bundle.ns()).unwrap();
    let one = Element::new("prekeys", bundle.ns()).with_children(prekeys.children().take(1));
    let others = bundle.children().filter(|it| it.name() != "prekeys");
    let bundle = Element::new("bundle", bundle.ns())
        .with_children(others)
        .with_child(one);
    let (id, bundle) = (world.device().id(), Bundle::read(bundle.view()).unwrap());
    let [first, second, third] = ["first", "second", "third"].map(|text| {
        let mut remote = world.add_device(BO, &VERSIONS);
        remote.meet(id, &bundle);
        remote.write(text)
    });

    for (message, text) in [(first, "first"), (second, "second")] {
        world.receive(&message);
        assert_eq!(body(&world.decrypted()), text);
    }
    world.run(mam::CatchUp::new(mam::Query::new())).unwrap();
    world.receive(&third);
    let [omemo::Event::Undecryptable(failed)] = &world.news()[..] else {
        panic!("the prekey is still there");
    };
    assert!(matches!(
        failed.error(),
        Error::Undecryptable(Failure::UnknownPrekey)
    ));
}

#[test]
fn the_signed_prekey_rotates_in_a_long_session() {
    let mut world = World::new();
    let signed = |world: &mut World| {
        let bundle = Element::from(&world.bundle(Version::Omemo2));
        bundle.child("spk", bundle.ns()).unwrap().to_element()
    };
    let (before, day) = (signed(&mut world), 24 * 3600 * SECOND);
    world.pass(day);
    assert_eq!(signed(&mut world), before);
    world
        .script
        .with(|client, now| client.set_date(now, date() + 14 * day));
    world.pass(day);
    assert_ne!(signed(&mut world), before);
}

/// Each way in which a server can refuse one version, with that version and the other.
fn refusals() -> impl Iterator<Item = ((&'static str, String), Version, Version)> {
    let pairs = VERSIONS.into_iter().zip(VERSIONS.into_iter().rev());
    pairs.flat_map(|(bad, good)| {
        let bundles = bundle_place(bad, 0).0.replace(":0", "");
        let list = || list_node(bad).to_owned();
        [("publish", bundles), ("publish", list()), ("items", list())].map(|it| (it, bad, good))
    })
}

#[test]
fn a_refused_version_is_reported_and_tried_again_while_the_other_works() {
    for (refusal, bad, good) in refusals() {
        let mut world = unserved();
        world.refused.push(refusal);
        world.serve();
        let device = world.device();
        assert_eq!(device.version(), Some(good));
        assert!(matches!(world.news()[..], [omemo::Event::Failed(_)]));
        assert!(world.listed(ADA, bad).is_empty());

        let mut bo = world.add_device(BO, &[good]);
        let sent = world.say(BO, "hello").unwrap();
        assert_eq!(bo.read(sent.message()).unwrap().unwrap(), "hello");

        world.refused.clear();
        world.pass(15 * SECOND);
        assert_eq!(world.listed(ADA, bad), [device.id()]);
    }
}

#[test]
fn the_other_version_is_kept_up_between_the_tries() {
    for (refusal, _, good) in refusals() {
        let mut world = unserved();
        world.refused.push(refusal);
        world.serve();
        for pause in [15, 60, 240] {
            world.pass(pause * SECOND);
        }
        assert_eq!(world.news().len(), 4);

        let (mut bo, before) = (world.add_device(BO, &[good]), world.bundle(good));
        world.introduce(&mut bo, good);
        world.receive(&bo.write("hello"));
        assert_ne!(world.bundle(good), before);

        world.set_listed(ADA, good, [7]);
        world.notify(ADA, good);
        world.pass(SECOND);
        assert_eq!(world.listed(ADA, good), [7, world.device().id()]);
    }
}

#[test]
fn a_device_is_removed_from_the_list_that_can_be_changed() {
    let mut world = World::new();
    let other = world.add_device(ADA, &VERSIONS).device.id();
    (world.refused).push(("publish", list_node(Version::Omemo2).into()));
    assert!(world.run(omemo::RemoveDevice::new(other)).is_err());
    assert_eq!(world.listed(ADA, Version::Legacy), [world.device().id()]);
}
