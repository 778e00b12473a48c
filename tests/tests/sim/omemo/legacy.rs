//! What goes beside the encryption, to and from devices that speak only the legacy version.

use tercet::ext::chat::{self, Chats, Displayed, Fallback, Reactions, Replace, Reply, Retract};
use tercet::ext::mam::Archived;
use tercet::ext::receipts::{self, Receipt, Receipts};
use tercet::omemo::{Error, SkipReason};
use tercet::stanza::MessageKind;
use tercet::timeline::{self, Load, Timeline};

use super::*;
use crate::contacts::news;

fn world(adjust: fn(Omemo) -> Omemo) -> World {
    let config = config()
        .with_extension(adjust(Omemo::new(MemoryStore::new(), "desk")))
        .with_extension(Receipts::new())
        .with_extension(Chats::new());
    World::unserved(config, Nodes::new())
}

fn device(world: &mut World, version: Version) -> Remote {
    let mut bo = world.add_device(BO, &[version]);
    world.introduce(&mut bo, version);
    bo
}

fn event(world: &mut World) -> chat::Event {
    let [event] = news(&mut world.script).try_into().unwrap();
    event
}

fn entry(world: &mut World) -> chat::Entry {
    match event(world) {
        chat::Event::Message(entry) => entry,
        other => panic!("{other:?}"),
    }
}

fn only(child: impl Into<Element>) -> Message {
    let message = Message::new(MessageKind::Chat).with_recipient(bare(BO));
    message.with_child(child)
}

fn send(world: &mut World, message: Message) -> Encrypted {
    let sent = world.run(SendMessage::new(message)).unwrap();
    assert_eq!(world.messages.last().unwrap().id(), sent.message().id());
    sent
}

fn exposed(sent: &Encrypted) -> Vec<&str> {
    let names = sent.exposed().map(|(name, _)| name);
    (names.filter(|name| !["request", "markable"].contains(name))).collect()
}

#[test]
fn marks_go_outside_only_while_a_legacy_device_needs_them() {
    let (omemo2, legacy) = (Version::Omemo2, Version::Legacy);
    for versions in [&[omemo2][..], &[legacy], &[omemo2, legacy]] {
        let mut world = world(|it| it);
        let mut devices: Vec<_> = versions.iter().map(|&it| device(&mut world, it)).collect();
        world.say(BO, "a secret").unwrap();
        let ours = entry(&mut world);
        for (message, marks) in [
            (ours.reference().correct("secrets"), &["replace"][..]),
            (ours.reply_with_quote("more"), &["reply", "fallback"]),
            (ours.reference().retract(), &["retract", "fallback"]),
        ] {
            let (message, has_legacy) = (message.unwrap(), versions.contains(&legacy));
            let sent = send(&mut world, message.clone());
            let wire = world.messages.last().unwrap();
            assert_eq!(exposed(&sent), if has_legacy { marks } else { &[] });
            let is_outside = |name| wire.element().children().any(|it| it.name() == name);
            assert!(marks.iter().all(|mark| is_outside(*mark) == has_legacy));
            assert!(!wire.to_string().contains("secret") && sent.omitted().len() == 0);
            for device in &mut devices {
                assert_eq!(device.read(wire).unwrap().as_deref(), message.body());
            }
        }
    }
}

#[test]
fn what_cannot_be_carried_is_named_and_nothing_rides_in_a_mark() {
    let mut world = world(|it| it);
    let mut bo = device(&mut world, Version::Legacy);
    let stuffed = Element::from(Replace::new("1")).with_text("secret");
    let message = Message::chat(bare(BO), "hi").with_subject("secret");
    let sent = send(&mut world, message.with_child(stuffed));
    assert!(sent.omitted().eq([("subject", "jabber:client")]));
    assert!(!sent.message().to_string().contains("secret"));

    let sent = send(&mut world, only(Retract::new("1")));
    assert!(bo.read(sent.message()).unwrap().is_some());

    let by_hand = SendMessage::new(only(Replace::new("1")).with_body("hi"));
    let sent = world.run(by_hand.with_unprotected(Replace::new("1")));
    assert_eq!(exposed(&sent.unwrap()), ["replace"]);
}

#[test]
fn a_reaction_goes_in_the_clear_only_if_that_is_allowed_and_needed() {
    let reaction = || only(Reactions::new("1", ["🎉"]));
    let is_clear = |sent: &Encrypted| sent.message().to_string().contains('🎉');

    let mut strict = world(|it| it);
    device(&mut strict, Version::Legacy);
    let refused = strict.run(SendMessage::new(reaction()));
    assert!(matches!(refused, Err(Error::NoDevice { .. })) && strict.messages.is_empty());
    let sent = send(&mut strict, reaction().with_body("🎉"));
    assert!(!is_clear(&sent) && sent.omitted().eq([("reactions", chat::NS_REACTIONS)]));
    device(&mut strict, Version::Omemo2);
    let sent = send(&mut strict, reaction());
    assert!(!is_clear(&sent) && sent.skipped()[0].reason() == SkipReason::BodyOnly);

    let mut lenient = world(|it| it.with_clear_reactions(true));
    device(&mut lenient, Version::Omemo2);
    assert!(!is_clear(&send(&mut lenient, reaction())));
    device(&mut lenient, Version::Legacy);
    lenient.notify(BO, Version::Legacy);
    let sent = send(&mut lenient, reaction().with_body("> secret\n🎉"));
    assert!(is_clear(&sent) && sent.message().body().is_none());
    assert_eq!(exposed(&sent), ["reactions"]);
}

#[test]
fn receipts_and_markers_go_as_ids_alone() {
    let mut world = world(|it| it);
    device(&mut world, Version::Legacy);
    for mark in [Element::from(Receipt::new("1")), Displayed::new("1").into()] {
        let sent = send(&mut world, only(mark.clone()).with_thread("secret"));
        assert_eq!(exposed(&sent), [mark.name()]);
        let wire = world.messages.last().unwrap().to_string();
        assert!(
            !wire.contains("encrypt") && !wire.contains("secret"),
            "{wire}"
        );

        let more = only(mark).with_child(Element::new("note", "urn:example"));
        assert!(world.run(SendMessage::new(more)).is_err());
    }
}

#[test]
fn their_reactions_markers_and_receipts_come_in_the_clear() {
    let mut world = world(|it| it);
    device(&mut world, Version::Legacy);
    let sent = world.say(BO, "hello").unwrap();
    let id = sent.message().id().unwrap();
    entry(&mut world);
    let from_bo = |mark: Element| only(mark).with_recipient(bare(ADA)).with_sender(bare(BO));

    world.receive(&from_bo(Reactions::new(id, ["🎉"]).into()));
    assert!(matches!(event(&mut world), chat::Event::Reacted { .. }));
    world.receive(&from_bo(Displayed::new(id).into()));
    assert!(matches!(event(&mut world), chat::Event::Displayed { .. }));
    world.receive(&from_bo(Receipt::new(id).into()));
    assert_eq!(news::<receipts::Event>(&mut world.script).len(), 1);
}

#[test]
fn a_retraction_counts_only_if_its_encrypted_body_says_that_it_is_one() {
    let mut world = world(|it| it);
    let mut bo = device(&mut world, Version::Legacy);
    world.receive(&bo.write("Yes").with_id("1"));
    entry(&mut world);
    let retracting = |message: Message| {
        (message.with_child(Retract::new("1"))).with_child(Fallback::new(chat::NS_RETRACTION))
    };

    let notice = "/me retracted a previous message, but it's unsupported by your client.";
    let plain = Message::chat(bare(ADA), notice).with_sender(bare(BO));
    world.receive(&retracting(plain));
    assert!(matches!(event(&mut world), chat::Event::Unmatched(_)));
    world.receive(&retracting(bo.write("Lunch?")));
    assert_eq!(entry(&mut world).text().unwrap(), "Lunch?");
    world.receive(&bo.write("Tea?").with_child(Reactions::new("1", ["🎉"])));
    assert_eq!(entry(&mut world).text().unwrap(), "Tea?");

    world.receive(&retracting(bo.write(notice)));
    assert!(matches!(event(&mut world), chat::Event::Retracted { .. }));
}

#[test]
fn a_fallback_hides_a_leading_quote_and_nothing_else() {
    let mut world = world(|it| it);
    let mut bo = device(&mut world, Version::Legacy);
    world.receive(&bo.write("Agreed?").with_id("1"));
    entry(&mut world);
    let body = "> Agréed?\nI do not\nagree";
    for (range, shown) in [
        (0..10, "I do not\nagree"),
        (0..19, body),
        (15..19, body),
        (0..5, body),
        (0..99, body),
    ] {
        let reply = bo.write(body).with_child(Reply::new("1", bare(BO)));
        world.receive(&reply.with_child(Fallback::new(chat::NS_REPLY).with_range(range)));
        let entry = entry(&mut world);
        assert!(entry.replied_to().is_some());
        assert_eq!(entry.text().unwrap(), shown);
    }
}

#[test]
fn a_legacy_message_does_not_amend_one_that_was_protected_whole() {
    let mut world = world(|it| it);
    let [mut new, mut old] = VERSIONS.map(|version| device(&mut world, version));
    world.receive(&new.write("Yes").with_id("1"));
    entry(&mut world);

    world.receive(&old.write("No").with_child(Replace::new("1")));
    assert_eq!(entry(&mut world).text().unwrap(), "No");
    let notice = old.write("/me took back a message.");
    world.receive(&notice.with_child(Retract::new("1")));
    assert!(matches!(event(&mut world), chat::Event::Unmatched(_)));
}

#[test]
fn the_timeline_follows_the_same_rules() {
    let omemo = Omemo::new(MemoryStore::new(), "desk");
    let timeline = Timeline::passive(timeline::MemoryStore::new());
    let config = config().with_extension(omemo).with_timeline(timeline);
    let mut world = World::unserved(config, Nodes::new());
    let [mut new, mut old] = VERSIONS.map(|version| device(&mut world, version));
    let notice = "/me took back a message.";
    for message in [
        new.write("Yes").with_id("1"),
        old.write("Helo").with_id("2"),
        old.write("Oops").with_id("3"),
        old.write("No").with_id("4").with_child(Replace::new("1")),
        old.write(notice).with_id("5").with_child(Retract::new("1")),
        old.write("Hello")
            .with_id("6")
            .with_child(Replace::new("2")),
        old.write(notice).with_id("7").with_child(Retract::new("3")),
    ] {
        world.receive(&message);
        world.pass(Duration::from_secs(1));
    }
    let page = world.run(Load::last(bare(BO)).with_archive(false)).unwrap();
    let texts: Vec<_> = page.entries().iter().map(|it| it.text()).collect();
    // The refused correction is an entry of its own, and the retraction reaches only that.
    assert_eq!(texts, [Some("Yes"), Some("Hello"), None, None]);
}

#[test]
fn a_kept_legacy_message_is_still_known_as_one() {
    let mut world = world(|it| it);
    let [mut new, mut old] = VERSIONS.map(|version| device(&mut world, version));
    let [whole, legacy] = [&mut new, &mut old].map(|device| {
        world.receive(&device.write("Yes").with_id("1"));
        entry(&mut world).message().to_string()
    });
    let mut world = World::unserved(config().with_extension(Chats::new()), Nodes::new());
    let mut identify = |message| {
        let kept = Archived::new("row", date(), Some(message));
        world.run(chat::Identify::new(kept)).unwrap().unwrap()
    };
    let parse = |kept: &str| kept.parse::<Message>().unwrap();
    let correction = identify(parse(&legacy).with_child(Replace::new("1")));
    assert!(correction.refers_to(identify(parse(&legacy)).reference()));
    assert!(!correction.refers_to(identify(parse(&whole)).reference()));
}

#[test]
fn a_message_rebuilt_from_its_parts_is_encrypted_only_if_that_is_said() {
    let mut world = World::unserved(config().with_extension(Chats::new()), Nodes::new());
    let writer = tercet::testing::bare("bo@b.test");
    let message = Message::chat(tercet::testing::address("ada@a.test"), "Yes");
    let kept = Archived::new(
        "row",
        date(),
        Some(message.with_sender(&writer).with_id("1")),
    );
    let plain = chat::Identify::new(kept);
    let is_encrypted = [plain.clone(), plain.with_encrypted_by(writer)]
        .map(|it| world.run(it).unwrap().unwrap().reference().is_encrypted());
    assert_eq!(is_encrypted, [false, true]);
}
