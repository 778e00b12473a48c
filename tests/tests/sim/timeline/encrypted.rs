//! All of it with OMEMO.

use tercet::dispatch::path::Protection;
use tercet::ext::files::Share;
use tercet::testing::address;
use tercet::timeline::{
    Amend, Configure, Load, MarkRead, Scroll, Search, SendMessage, State, Subscribe, Unsubscribe,
};

use super::sending::{take_upload, with_files};
use super::world::{Setup, World, chat, desk, device};
use super::*;

pub fn bo() -> Setup {
    device("bo@example.org/desk").encrypting()
}

pub fn encrypt(world: &mut World, index: usize, conversation: &str) {
    world
        .run(
            index,
            Configure::new(address(conversation)).with_encryption(true),
        )
        .unwrap();
}

fn has_leaked(world: &World, text: &str) -> bool {
    world
        .server
        .heard
        .iter()
        .any(|it| it.to_string().contains(text))
}

#[test]
fn a_full_address_stands_for_its_conversation_in_every_operation() {
    let mut world = World::new([desk().encrypting(), bo()]);
    let device = "bo@example.org/desk";
    encrypt(&mut world, 0, device);
    let entry = world.say(0, device, "secret");
    assert!(!has_leaked(&world, "secret"));
    assert_eq!(world.last(0, device).id(), entry.id());
    assert_eq!(world.conversation(0, device).address(), &address(BO));
    let search = Search::new("secret").with_conversation(address(device));
    assert_eq!(world.run(0, search).unwrap().len(), 1);

    world.say(1, ADA, "unread");
    world.run(0, MarkRead::all(address(device))).unwrap();
    assert_eq!(world.conversation(0, BO).unread(), 0);

    let scroll = Scroll::earlier(address(device), 1);
    world
        .run(0, Subscribe::entries(Load::last(address(device))))
        .unwrap();
    assert!(world.run(0, scroll.clone()).is_ok());
    world.run(0, Unsubscribe::entries(address(device))).unwrap();
    assert!(world.run(0, scroll).is_err());
}

#[test]
fn encryption_by_default_covers_the_first_message_and_yields_to_a_setting() {
    let careful = desk()
        .encrypting()
        .with(|it| it.with_encryption_by_default(true));
    let mut world = World::new([careful, bo()]);
    world.say(0, BO, "secret");
    assert_eq!(world.last(1, ADA).text(), Some("secret"));
    assert!(!has_leaked(&world, "secret"));
    world
        .run(0, Configure::new(address(BO)).with_encryption(false))
        .unwrap();
    world.say(0, BO, "no longer private");
    assert!(has_leaked(&world, "no longer private"));
}

#[test]
fn an_encrypted_conversation_stays_encrypted_amendments_included() {
    for (ours, theirs) in [(BO, ADA), (ROOM, ROOM)] {
        let mut world = World::new([
            desk().encrypting(),
            bo(),
            device("ada@example.org/phone").encrypting(),
        ]);
        encrypt(&mut world, 1, theirs);
        world.say(1, theirs, "secret question");
        world.restart(0);
        assert!(world.conversation(0, ours).is_encrypted());
        let question = world.last(0, ours);
        let answer = SendMessage::text(address(ours), "secret anser").with_reply(&question);
        let answer = world.run(0, answer).unwrap();
        let slip = world.say(0, ours, "secret slip");
        world.connect(0);
        // Not even this lets an amendment out in the clear.
        world
            .run(0, Configure::new(address(ours)).with_encryption(false))
            .unwrap();
        world.run(0, Amend::edit(&answer, "secret answer")).unwrap();
        world.run(0, Amend::react(&question, ["🤫"])).unwrap();
        world.run(0, Amend::retract(&slip)).unwrap();
        for _ in 0..2 {
            for (index, conversation) in [(0, ours), (1, theirs), (2, ours)] {
                assert_eq!(
                    world.lines(index, conversation),
                    [
                        "bo: secret question 🤫1",
                        "ada: secret answer (edited)",
                        "ada: (retracted)"
                    ]
                );
                assert!(
                    world
                        .entries(index, conversation)
                        .iter()
                        .all(|it| it.protection() == Protection::Trusted)
                );
                assert_eq!(world.run(index, Search::new("secret")).unwrap().len(), 2);
                // The archive now brings copies that no key opens any more.
                world.restart(index);
                world.connect(index);
            }
        }
        assert!(!has_leaked(&world, "secret") && !has_leaked(&world, "🤫"));
    }
}

#[test]
fn plaintext_does_not_amend_an_encrypted_message_even_after_a_restart() {
    let mut world = World::new([desk().encrypting(), bo()]);
    encrypt(&mut world, 1, ADA);
    let id = world.say(1, ADA, "pay Bo").message_id().unwrap().to_owned();
    world.restart(0);
    world.connect(0);
    world
        .server
        .route(chat(BO, ADA, "1", &correction(&id, "pay Eve")));
    world.server.route(chat(BO, ADA, "2", &retraction(&id)));
    world.settle();
    let first = &world.entries(0, BO)[0];
    assert_eq!(
        (line(first), first.protection()),
        ("bo: pay Bo".into(), Protection::Trusted)
    );
    assert!(world.conversation(0, BO).is_encrypted());
}

#[test]
fn a_queued_message_is_encrypted_if_the_catch_up_shows_that_the_conversation_is() {
    let mut world = World::new([desk().encrypting(), bo()]);
    world.restart(0);
    world.say(0, BO, "secret reply");
    encrypt(&mut world, 1, ADA);
    world.say(1, ADA, "secret");
    world.connect(0);
    assert_eq!(world.lines(1, ADA), ["bo: secret", "ada: secret reply"]);
    assert!(!has_leaked(&world, "secret"));
}

#[test]
fn what_cannot_be_encrypted_fails_and_never_leaves_in_the_clear() {
    for setup in [desk().encrypting(), desk()] {
        let mut world = World::new([setup]);
        encrypt(&mut world, 0, KIT);
        world.say(0, KIT, "secret");
        world.pass(120 * SECOND);
        let entry = world.last(0, KIT);
        assert!(entry.state() == State::Failed && entry.failure().is_some());
        assert!(!has_leaked(&world, "secret"));
    }
}

#[test]
fn a_file_in_an_encrypted_conversation_is_encrypted() {
    let mut world = World::new([desk().with(with_files).encrypting(), bo()]);
    encrypt(&mut world, 0, BO);
    world
        .run(0, SendMessage::text(address(BO), "").with_file("poem.txt"))
        .unwrap();
    assert!(!take_upload(&mut world, 5 + 16).starts_with(b"roses"));
    let share = &Share::all(&world.last(1, ADA).message().unwrap())[0];
    assert_eq!(share.metadata().name(), Some("poem.txt"));
    assert!(!has_leaked(&world, "poem"));
}

#[test]
fn a_new_device_shows_what_it_cannot_read_and_no_key_exchanges() {
    let mut world = World::new([desk().encrypting(), bo()]);
    encrypt(&mut world, 1, ADA);
    world.say(1, ADA, "before");
    world.add(device("ada@example.org/phone").encrypting());
    world.connect(2);
    world.say(1, ADA, "after");
    assert_eq!(world.lines(2, BO), ["bo: (undecryptable)", "bo: after"]);
}

#[test]
fn what_came_without_a_cipher_is_read_once_there_is_one() {
    let mut world = World::new([desk().encrypting(), bo()]);
    let keys = world.devices[0].setup.keys.take();
    world.restart(0);
    encrypt(&mut world, 1, ADA);
    world.say(1, ADA, "one");
    world.pass(5 * SECOND);
    world.say(1, ADA, "two");
    world.connect(0);
    assert_eq!(world.lines(0, BO), ["bo: (undecryptable)"; 2]);
    world.devices[0].setup.keys = keys;
    world.restart(0);
    world.connect(0);
    assert_eq!(world.lines(0, BO), ["bo: one", "bo: two"]);
}

#[test]
fn a_process_that_dies_at_any_write_of_an_encrypted_catch_up_loses_no_text() {
    let expected = Vec::from_iter((0..6).map(|it| format!("bo: {it}")));
    for writes in 0..8 {
        let mut world = World::new([desk().encrypting(), bo()]);
        world.server.page_size = 2;
        world.restart(0);
        for conversation in [ADA, ROOM] {
            encrypt(&mut world, 1, conversation);
            (0..6).for_each(|it| drop(world.say(1, conversation, &it.to_string())));
        }
        let store = world.devices[0].setup.store.clone();
        store.log().writes_left = Some(writes);
        world.connect(0);
        world.restart(0);
        store.log().writes_left = None;
        world.connect(0);
        assert_eq!(
            [BO, ROOM].map(|it| world.lines(0, it)),
            [&expected[..]; 2],
            "after {writes}"
        );
    }
}
