//! The send queue.

use std::io;

use tercet::Message;
use tercet::ext::files::{Share, Upload};
use tercet::net::{Engine, HttpCommand, HttpEvent, Input, Output};
use tercet::testing::{Script, address, bare};
use tercet::timeline::{Amend, AwaitSent, Error, SendMessage, State, Timeline};

use super::server::error;
use super::world::{World, desk, device};
use super::*;

fn bodies(world: &mut World) -> Vec<String> {
    world
        .sent()
        .iter()
        .map(|it| it.body().unwrap_or_default().into())
        .collect()
}

pub fn with_files(timeline: Timeline) -> Timeline {
    timeline.with_files(|name| match name {
        "poem.txt" => {
            Ok(Upload::new(name, 5, &b"roses"[..]).with_service(address("files.example.org")))
        }
        _ => Err(io::ErrorKind::NotFound.into()),
    })
}

/// Takes the upload that the first device has begun, and gives its bytes.
pub fn take_upload(world: &mut World, size: usize) -> Vec<u8> {
    let script = &mut world.devices[0].script;
    let next = |it: &mut Script| {
        it.take_outputs()
            .into_iter()
            .find(|it| matches!(it, Output::Http(..)))
    };
    let Some(Output::Http(id, HttpCommand::Start(_))) = next(script) else {
        panic!("no upload has begun");
    };
    let mut bytes = Vec::new();
    while bytes.len() < size {
        script.with(|client, now| client.handle_input(now, Input::Http(id, HttpEvent::WantsBody)));
        let Some(Output::Http(_, HttpCommand::Body(piece))) = next(script) else {
            panic!("the upload has stopped");
        };
        bytes.extend(piece);
    }
    script.with(|client, now| {
        client.handle_input(now, Input::Http(id, HttpEvent::Response(201, &[])))
    });
    world.settle();
    bytes
}

#[test]
fn a_message_shows_at_once_waits_offline_survives_a_restart_and_leaves_in_order() {
    let mut world = World::new([desk(), device("bo@example.org/desk")]);
    world.restart(0);
    for conversation in [BO, ROOM] {
        for text in ["one", "two"] {
            assert_eq!(world.say(0, conversation, text).state(), State::Pending);
        }
    }
    world.restart(0);
    let last = world.last(0, BO);
    assert_eq!(
        (line(&last), last.state()),
        ("ada: two".into(), State::Pending)
    );
    let mut sent = world.devices[0].script.start(AwaitSent::new(&last));
    world.connect(0);
    assert_eq!(sent.try_take().unwrap().unwrap().id(), last.id());
    for (index, conversation) in [(0, BO), (1, ADA), (0, ROOM), (1, ROOM)] {
        assert_eq!(world.lines(index, conversation), ["ada: one", "ada: two"]);
    }
    assert_eq!(
        [BO, ROOM].map(|it| world.last(0, it).state()),
        [State::Delivered, State::Sent]
    );
    world
        .run(1, tercet::timeline::MarkRead::all(address(ADA)))
        .unwrap();
    assert_eq!(world.last(0, BO).state(), State::Displayed);
}

#[test]
fn until_it_leaves_a_message_is_edited_or_withdrawn_without_a_trace() {
    let mut world = World::new([desk()]);
    // The session lasts, but its link is down.
    world.cut(0);
    let [edited, withdrawn, retracted] = ["tee", "rude", "ruder"].map(|it| world.say(0, KIT, it));
    assert_eq!(
        line(&world.run(0, Amend::edit(&edited, "tea")).unwrap().unwrap()),
        "ada: tea"
    );
    world.run(0, Amend::react(&withdrawn, ["👍"])).unwrap();
    assert_eq!(world.run(0, Amend::withdraw(&withdrawn)).unwrap(), None);
    assert_eq!(world.run(0, Amend::retract(&retracted)).unwrap(), None);
    world.connect(0);
    assert_eq!(bodies(&mut world), ["tea"]);
    assert_eq!(world.lines(0, KIT), ["ada: tea"]);
    assert!(!world.devices[0].setup.store.holds("rude"));
    assert!(matches!(
        world.run(0, Amend::withdraw(&edited)),
        Err(Error::NotQueued)
    ));
    assert!(matches!(
        world.run(0, Amend::edit(&withdrawn, "x")),
        Err(Error::NotFound)
    ));
}

#[test]
fn amendments_and_replies_show_at_once_and_reach_the_other_side() {
    for (ours, theirs) in [(BO, ADA), (ROOM, ROOM)] {
        let mut world = World::new([desk(), device("bo@example.org/desk")]);
        world.say(1, theirs, "tea?");
        let question = world.last(0, ours);
        let [first, second] = ["yse", "oops"].map(|it| world.say(0, ours, it));
        world.disconnect(0);
        world.run(0, Amend::edit(&first, "yes!")).unwrap();
        world.run(0, Amend::edit(&first, "yes")).unwrap();
        world.run(0, Amend::retract(&second)).unwrap();
        let reacted = world
            .run(0, Amend::react(&question, ["🫖"]))
            .unwrap()
            .unwrap();
        assert!(
            reacted.amendment_state() == Some(State::Pending) && reacted.reactions()[0].is_own()
        );
        world
            .run(
                0,
                SendMessage::text(address(ours), "now").with_reply(&question),
            )
            .unwrap();
        assert!(matches!(
            world.run(0, Amend::edit(&question, "x")),
            Err(Error::NotOurs)
        ));
        let expected = [
            "bo: tea? 🫖1",
            "ada: yes (edited)",
            "ada: (retracted)",
            "ada: now",
        ];
        assert_eq!(world.lines(0, ours), expected);

        world.sent();
        world.restart(0);
        world.connect(0);
        assert_eq!(
            bodies(&mut world),
            ["yes", "/me took back a message.", "", "> tea?\nnow"]
        );
        for (index, conversation) in [(0, ours), (1, theirs)] {
            assert_eq!(world.lines(index, conversation), expected);
            assert_eq!(
                world.last(index, conversation).reply().unwrap().text(),
                Some("tea?")
            );
            assert!(!world.devices[index].setup.store.holds("oops"));
        }
        assert!(
            world
                .entries(0, ours)
                .iter()
                .all(|it| it.amendment_state().is_none())
        );
        assert_eq!(world.last(1, theirs).mentions_us(), ours == ROOM);
    }
}

#[test]
fn a_message_that_was_on_its_way_arrives_once_however_the_session_ends() {
    for conversation in [KIT, ROOM] {
        for ending in [
            World::cut,
            World::restart,
            World::suspend,
            World::disconnect,
        ] {
            for has_arrived in [false, true] {
                let mut world = World::new([desk()]);
                world
                    .run_alone(0, SendMessage::text(address(conversation), "tea"))
                    .unwrap();
                assert_eq!(world.last(0, conversation).state(), State::Sending);
                if has_arrived {
                    let message = world.devices[0].script.take();
                    world
                        .server
                        .sessions
                        .values_mut()
                        .for_each(|it| it.handled += 1);
                    world.server.handle("ada@example.org/desk", message);
                }
                ending(&mut world, 0);
                world.connect(0);
                world.pass(60 * SECOND);
                assert_eq!(bodies(&mut world), ["tea"], "{conversation} {has_arrived}");
                assert_eq!(world.lines(0, conversation), ["ada: tea"]);
                assert_eq!(world.last(0, conversation).state(), State::Sent);
            }
        }
    }
}

#[test]
fn without_an_archive_a_message_in_doubt_is_sent_again_and_shown_once() {
    let mut world = World::offline([desk(), device("bo@example.org/desk")]);
    world.server.has_archives = false;
    world.connect(0);
    world.connect(1);
    world
        .run_alone(0, SendMessage::text(address(BO), "tea"))
        .unwrap();
    let message = world.devices[0].script.take();
    world.server.handle("ada@example.org/desk", message);
    world.restart(0);
    world.connect(0);
    assert_eq!(bodies(&mut world), ["tea", "tea"]);
    assert_eq!(world.lines(1, ADA), ["ada: tea"]);
}

#[test]
fn what_a_room_refuses_fails_with_the_reason_and_can_be_retried() {
    let mut world = World::new([desk()]);
    let kept = world.say(0, ROOM, "kept");
    world.server.room_refuses = Some("forbidden");
    world.run(0, Amend::retract(&kept)).unwrap();
    let refused = world.say(0, ROOM, "refused");
    let entries = world.entries(0, ROOM);
    assert_eq!(
        (line(&entries[0]), entries[0].amendment_state()),
        ("ada: kept".into(), Some(State::Failed))
    );
    assert!(
        entries[1].state() == State::Failed && entries[1].failure().unwrap().contains("forbidden")
    );

    world.server.room_refuses = None;
    world.say(0, ROOM, "not held up");
    world.run(0, Amend::withdraw(&kept)).unwrap();
    world.run(0, Amend::retry(&refused)).unwrap();
    assert_eq!(
        world.lines(0, ROOM),
        ["ada: kept", "ada: not held up", "ada: refused"]
    );
    assert!(
        world
            .entries(0, ROOM)
            .iter()
            .all(|it| it.state() == State::Sent && it.failure().is_none())
    );

    world
        .run(0, tercet::ext::muc::Leave::new(bare(ROOM)))
        .unwrap();
    world.say(0, ROOM, "from outside");
    assert_eq!(world.last(0, ROOM).state(), State::Failed);
}

#[test]
fn a_message_that_came_back_is_retried_as_a_new_one() {
    let mut world = World::new([desk()]);
    let first = world.say(0, KIT, "tea");
    let bounce = format!(
        "<message type='error' from='{KIT}' id='{}'>{}</message>",
        first.message_id().unwrap(),
        error("gone")
    );
    world.server.push("ada@example.org/desk", bounce);
    world.settle();
    world.run(0, Amend::retry(&first)).unwrap();
    assert_eq!(
        Vec::from_iter(world.entries(0, KIT).iter().map(Entry::state)),
        [State::Failed, State::Sent]
    );
}

#[test]
fn a_room_that_rewrites_ids_shows_our_message_once() {
    let mut world = World::new([desk()]);
    world.server.room_rewrites = true;
    world.say(0, ROOM, "tea");
    for _ in 0..2 {
        assert_eq!(world.lines(0, ROOM), ["ada: tea"]);
        assert_eq!(world.last(0, ROOM).state(), State::Sent);
        world.restart(0);
        world.connect(0);
    }
}

#[test]
fn what_can_never_be_sent_is_refused_at_once_and_the_queue_is_bounded() {
    let mut world = World::offline([desk()]);
    let text = |text: &str| SendMessage::text(address(KIT), text);
    for bad in [
        text("\0"),
        text(""),
        text(&"a".repeat(300_000)),
        text("hi").with_file("poem.txt"),
    ] {
        assert!(matches!(world.run(0, bad), Err(Error::Invalid(_))));
    }
    assert_eq!(world.entries(0, KIT), []);
    let queued: Vec<_> = (0..1000).map(|_| world.say(0, KIT, "tea")).collect();
    assert!(matches!(world.run(0, text("tea")), Err(Error::QueueFull)));
    world.run(0, Amend::withdraw(&queued[7])).unwrap();
    world.say(0, KIT, "there is room again");
}

#[test]
fn a_message_that_was_written_offline_does_not_mark_what_we_missed_as_read() {
    let mut world = World::new([desk()]);
    world.restart(0);
    world.say(0, KIT, "written first");
    world.pass(5 * SECOND);
    world.kit("1", &body("missed"));
    world.connect(0);
    assert_eq!(world.lines(0, KIT), ["kit: missed", "ada: written first"]);
    assert_eq!(world.conversation(0, KIT).unread(), 1);
}

#[test]
fn what_the_application_sends_past_the_queue_is_recorded_too() {
    let mut world = World::new([desk()]);
    world.devices[0]
        .script
        .submit(Message::chat(address(KIT), "direct"));
    assert_eq!(world.last(0, KIT).state(), State::Sending);
    world.settle();
    world
        .run(0, tercet::ext::muc::Post::new(bare(ROOM), "posted"))
        .unwrap();
    for (conversation, expected) in [(KIT, "ada: direct"), (ROOM, "ada: posted")] {
        assert_eq!(world.lines(0, conversation), [expected]);
        assert_eq!(world.last(0, conversation).state(), State::Sent);
    }
}

#[test]
fn an_upload_goes_first_and_begins_again_after_a_restart() {
    let mut world = World::new([desk().with(with_files)]);
    let entry = world
        .run(
            0,
            SendMessage::text(address(KIT), "A peom").with_file("poem.txt"),
        )
        .unwrap();
    world.say(0, KIT, "after it");
    world.restart(0);
    world.connect(0);
    let waiting = world
        .run(0, Amend::edit(&entry, "A poem"))
        .unwrap()
        .unwrap();
    assert_eq!(
        (waiting.state(), waiting.uploads()),
        (State::Pending, &["poem.txt".to_owned()][..])
    );
    assert_eq!(world.sent(), []);

    assert_eq!(take_upload(&mut world, 5), b"roses");
    let sent = world.sent();
    assert_eq!(
        (Share::caption(&sent[0]).unwrap().trim(), sent[1].body()),
        ("A poem", Some("after it"))
    );
    // Another caption keeps the file.
    let message = world
        .run(0, Amend::edit(&entry, "Verses"))
        .unwrap()
        .unwrap()
        .message()
        .unwrap();
    assert_eq!(Share::all(&message), Share::all(&sent[0]));
    assert_eq!(Share::caption(&message).unwrap().trim(), "Verses");

    world
        .run(0, SendMessage::text(address(KIT), "").with_file("gone.txt"))
        .unwrap();
    assert!(
        world
            .last(0, KIT)
            .failure()
            .unwrap()
            .contains("cannot be opened")
    );
}

#[test]
fn withdrawing_a_message_ends_its_upload_and_lets_the_next_one_go() {
    let mut world = World::new([desk().with(with_files)]);
    let entry = world
        .run(0, SendMessage::text(address(KIT), "").with_file("poem.txt"))
        .unwrap();
    world.say(0, KIT, "after it");
    world.devices[0].script.take_outputs();
    world.run(0, Amend::withdraw(&entry)).unwrap();
    let outputs = world.devices[0].script.take_outputs();
    assert!(
        outputs
            .iter()
            .any(|it| matches!(it, Output::Http(_, HttpCommand::Abort)))
    );
    assert_eq!(bodies(&mut world), ["after it"]);
}

#[test]
fn closing_waits_for_what_can_leave_and_for_nothing_else() {
    let mut world = World::new([desk()]);
    let elsewhere = Message::group_chat(address("gone@rooms.example.org"), "waiting");
    world.run(0, SendMessage::new(elsewhere)).unwrap();
    for text in ["one", "two"] {
        world
            .run_alone(0, SendMessage::text(address(KIT), text))
            .unwrap();
    }
    world.devices[0]
        .script
        .with(|client, now| client.close(now));
    world.settle();
    assert_eq!(world.server.heard.last().unwrap().name(), "close");
    assert_eq!(bodies(&mut world), ["one", "two"]);
    world.restart(0);
    assert_eq!(world.last(0, KIT).state(), State::Sent);
}

#[test]
fn a_reaction_that_comes_back_is_undone() {
    let mut world = World::new([desk()]);
    world.kit("1", &body("tea"));
    let entry = world.last(0, KIT);
    for emoji in ["👍", "🫖"] {
        world.run(0, Amend::react(&entry, [emoji])).unwrap();
    }
    let refused = world.sent().pop().unwrap();
    let bounce = format!(
        "<message type='error' from='{KIT}' id='{}'>{}</message>",
        refused.id().unwrap(),
        error("not-acceptable")
    );
    world.server.push("ada@example.org/desk", bounce);
    world.settle();
    let entry = world.last(0, KIT);
    assert_eq!(
        (line(&entry), entry.failure()),
        ("kit: tea 👍1".into(), Some("not-acceptable"))
    );
}

#[test]
fn the_queue_leaves_in_a_suspended_session_that_is_resumed_at_the_second_attempt() {
    let mut world = World::new([desk(), device("bo@example.org/desk")]);
    world.suspend(0);
    world.say(0, BO, "at last");
    world.devices[0].script.wait_for_connection();
    world.devices[0].script.cut();
    world.connect(0);
    assert_eq!(world.lines(1, ADA), ["ada: at last"]);
}
