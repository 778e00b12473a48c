//! Encryption together with rooms, conversations and restarts.

use tercet::ext::chat::{self, Chats, Identify, Reference, Replace, Retract};
use tercet::ext::ids::StanzaId;
use tercet::ext::mam::Archived;
use tercet::ext::muc;
use tercet::ext::occupant_id::OccupantId;
use tercet::testing::address;
use tercet::xml::ElementRef;

use super::*;
use crate::acknowledgements::{resume_elsewhere, suspend};
use crate::contacts::news;

pub(super) const ROOM: &str = "tea@m.test";

/// What a private room, whose only other member is Bo, answers.
pub(super) fn answer(query: ElementRef<'_>) -> String {
    let feature = |var| format!("<feature var='{var}'/>");
    let content = match query
        .children()
        .next()
        .and_then(|it| it.attr("affiliation"))
    {
        Some("member") => format!("<item affiliation='member' jid='{BO}'/>"),
        Some(_) => String::new(),
        None => [
            muc::NS,
            "muc_membersonly",
            "muc_nonanonymous",
            "urn:xmpp:sid:0",
            "urn:xmpp:occupant-id:0",
        ]
        .map(feature)
        .concat(),
    };
    format!("<query xmlns='{}'>{content}</query>", query.ns())
}

fn chatting(store: &MemoryStore) -> Config {
    let omemo = Omemo::new(store.clone(), "desk");
    config().with_extension(omemo).with_extension(Chats::new())
}

fn join(store: &MemoryStore, nodes: Nodes) -> World {
    let mut world = World::unserved(chatting(store), nodes);
    let mut joined = world.script.start(muc::Join::new(bare(ROOM), "ada"));
    world.serve();
    for (nickname, status) in [("bo", ""), ("ada", "<status code='110'/>")] {
        world.script.send(&format!(
            "<presence from='{ROOM}/{nickname}'><occupant-id xmlns='urn:xmpp:occupant-id:0' id='{nickname}'/>\
             <x xmlns='{}'><item affiliation='member' role='participant' jid='{nickname}@example.org/x'/>{status}</x></presence>",
            muc::NS_USER
        ));
    }
    world.script.send(&format!(
        "<message type='groupchat' from='{ROOM}'><subject/></message>"
    ));
    joined.try_take().unwrap().unwrap();
    world.script.events();
    world
}

fn with_bo(store: &MemoryStore) -> (World, Remote) {
    let mut world = join(store, Nodes::new());
    let mut bo = world.add_device(BO, &[Version::Omemo2]);
    world.introduce(&mut bo, Version::Omemo2);
    (world, bo)
}

fn encrypt(bo: &mut Remote, message: &Message) -> Message {
    let encrypted = bo.keyring.encrypt(message, &[bare(ADA)], date());
    encrypted.unwrap().message().clone()
}

/// As the room passes it on, under the stanza id `id`.
fn relayed(message: Message, nickname: &str, id: &str) -> Message {
    message
        .with_sender(address(&format!("{ROOM}/{nickname}")))
        .with_recipient(address("ada@example.org/desk"))
        .with_child(OccupantId::new(nickname))
        .with_child(StanzaId::new(id, bare(ROOM)))
}

#[track_caller]
fn hear(world: &mut World, message: &Message) -> chat::Event {
    world.receive(message);
    let events: Vec<chat::Event> = news(&mut world.script);
    let [event] = events.try_into().unwrap();
    event
}

/// The reference that a later process gets for `kept`, which has been through text.
fn identify(world: &mut World, kept: &Message) -> Reference {
    let kept = Archived::new("row 1", date(), kept.to_string().parse().ok());
    world
        .run(Identify::new(kept))
        .unwrap()
        .unwrap()
        .reference()
        .clone()
}

#[test]
fn our_encrypted_post_is_reported_like_a_plain_one() {
    let (mut world, _) = with_bo(&MemoryStore::new());
    let mut sent = world
        .script
        .start(SendMessage::new(Message::group_chat(bare(ROOM), "Tea?")));
    world.serve();
    let posted = world.messages.pop().unwrap();
    assert!(!posted.to_string().contains("Tea?"));
    let chat::Event::Message(entry) = hear(&mut world, &relayed(posted, "ada", "s1")) else {
        panic!("no message");
    };
    sent.try_take().unwrap().unwrap();
    let reference = entry.reference();
    assert!(reference.is_own() && reference.is_encrypted());
    assert_eq!(
        (&*entry.text().unwrap(), reference.stanza_id()),
        ("Tea?", Some("s1"))
    );

    let reaction = relayed(reference.react(["👍"]).unwrap(), "bo", "s2");
    assert!(
        matches!(hear(&mut world, &reaction), chat::Event::Reacted { original, .. } if original == *reference)
    );
}

#[test]
fn a_kept_message_stays_encrypted_after_a_restart() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(&store);
    world.receive(&bo.write("Yes").with_id("1"));
    let events = world.script.events();
    let kept = events
        .iter()
        .filter_map(|event| match (event.get(), event.get()) {
            (Some(omemo::Event::Message(it)), _) => Some(it.message().clone()),
            (_, Some(chat::Event::Message(it))) => Some(it.message().clone()),
            _ => None,
        });
    let mut kept: Vec<_> = kept.collect();
    assert_eq!(kept.len(), 2);
    let fixture = include_str!("../../../fixtures/decrypted-message-1.xml");
    for mark in fixture
        .split([' ', '>'])
        .filter(|it| it.starts_with("decrypted-"))
    {
        assert!(kept[0].to_string().contains(mark), "{mark}");
    }
    kept.push(fixture.parse().unwrap());

    let mut world = join(&store, world.nodes);
    let correction = Message::chat(bare(ADA), "No").with_child(Replace::new("1"));
    let claim = " decrypted-from='bo@example.org' type=";
    let forged = correction
        .clone()
        .with_sender(bare(BO))
        .to_string()
        .replacen(" type=", claim, 1);
    let genuine = encrypt(&mut bo, &correction).with_sender(bare(BO));
    for (correction, is_rightful) in [(forged.parse().unwrap(), false), (genuine, true)] {
        let chat::Event::Message(entry) = hear(&mut world, &correction) else {
            panic!("no message");
        };
        for kept in &kept {
            assert_eq!(entry.refers_to(&identify(&mut world, kept)), is_rightful);
        }
    }
}

#[test]
fn a_kept_message_of_a_room_can_be_retracted_after_a_restart() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(&store);
    let said = encrypt(
        &mut bo,
        &Message::group_chat(bare(ROOM), "Oops").with_id("1"),
    );
    world.receive(&relayed(said, "bo", "s1"));
    let kept = world.decrypted().message().clone();

    let mut world = join(&store, world.nodes);
    let original = identify(&mut world, &kept);
    let retraction = Message::group_chat(bare(ROOM), "Gone").with_child(Retract::new("s1"));
    let genuine = encrypt(&mut bo, &retraction);
    for (retraction, id, is_rightful) in [(retraction, "s2", false), (genuine, "s3", true)] {
        let chat::Event::Unmatched(entry) = hear(&mut world, &relayed(retraction, "bo", id)) else {
            panic!("it was matched");
        };
        assert_eq!(entry.refers_to(&original), is_rightful);
    }
}

#[test]
fn what_a_room_said_while_we_were_suspended_is_decrypted() {
    let store = MemoryStore::new();
    let (mut world, mut bo) = with_bo(&store);
    let state = suspend(&mut world.script);
    let said = encrypt(&mut bo, &Message::group_chat(bare(ROOM), "Still there?"));
    let queued = relayed(said, "bo", "s1").to_string();
    world.script = resume_elsewhere(chatting(&store), &state, &queued);
    world.serve();
    let [chat::Event::Message(entry)] = &news(&mut world.script)[..] else {
        panic!("one message");
    };
    assert_eq!(entry.text().unwrap(), "Still there?");
    assert_eq!(entry.reference().stanza_id(), Some("s1"));
}
