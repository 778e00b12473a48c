//! Corrections, retractions, moderation, reactions, replies, receipts, markers and bounces.

use std::time::SystemTime;

use tercet::ext::files::Share;
use tercet::ext::references::Mention;
use tercet::testing::{address, bare};
use tercet::timeline::{CatchUp, EntryKind, List, Moderate, Search, State};

use super::server::error;
use super::world::{World, chat, desk, device, group_chat};
use super::*;

#[test]
fn corrections_and_reactions_fold_into_one_entry_that_keeps_its_id() {
    let mut world = World::new([desk()]);
    world.kit("1", &body("tee"));
    let id = world.last(0, KIT).id();
    world.kit("2", &correction("1", "tae"));
    // Some clients name the last correction, and not the original.
    world.kit("3", &correction("2", "tea"));
    world.kit("4", &reaction("1", "👍"));
    world.kit("5", &reaction("1", "🫖"));
    assert_eq!(world.lines(0, KIT), ["kit: tea (edited) 🫖1"]);
    world.kit("6", &reaction("1", ""));
    assert_eq!(world.lines(0, KIT), ["kit: tea (edited)"]);
    assert_eq!(world.last(0, KIT).id(), id);
}

#[test]
fn a_correction_stands_in_until_its_original_comes() {
    let mut world = World::new([desk()]);
    world.server.archive(ADA, &chat(KIT, ADA, "1", &body("v1")));
    world
        .server
        .archive(ADA, &chat(KIT, ADA, "2", &correction("1", "v2")));
    let prefix = "<fallback xmlns='urn:xmpp:fallback:0' for='urn:xmpp:message-correct:0'><body start='0' end='6'/></fallback>";
    world.kit("3", &(correction("1", "[fix] v3") + prefix));
    let shown = world.last(0, KIT);
    assert_eq!(line(&shown), "kit: v3 (edited)");
    world.restart(0);
    world.connect(0);
    assert_eq!(world.lines(0, KIT), ["kit: v3 (edited)"]);
    assert_eq!(world.last(0, KIT).id(), shown.id());
}

#[test]
fn nobody_amends_what_someone_else_wrote() {
    let mut world = World::new([desk()]);
    let ours = world.say(0, KIT, "ours");
    world.kit("1", &correction(ours.message_id().unwrap(), "forged"));
    world.kit("2", &retraction(ours.message_id().unwrap()));
    assert_eq!(world.lines(0, KIT)[0], "ada: ours");

    let id = world.occupant("cy", "1", &body("cy's"));
    world.occupant("eve", "2", &retraction(&id));
    let moderated =
        "<moderated xmlns='urn:xmpp:message-moderate:1' by='tea@rooms.example.org/cy'/>";
    world.occupant(
        "eve",
        "3",
        &format!("<retract xmlns='urn:xmpp:message-retract:1' id='{id}'>{moderated}</retract>"),
    );
    // The same nickname, and another person.
    let heir = group_chat("eve", "4", &correction("1", "forged"))
        .with_sender(address(&format!("{ROOM}/cy")));
    world.server.announce(heir);
    world.settle();
    assert_eq!(world.lines(0, ROOM)[0], "cy: cy's");
    world.occupant("cy", "5", &retraction(&id));
    assert_eq!(world.lines(0, ROOM)[0], "cy: (retracted)");
}

#[test]
fn a_contact_cannot_pass_for_a_room() {
    let mut world = World::new([desk()]);
    let xml = format!(
        "<message type='groupchat' from='{KIT}/x' to='{ADA}' id='1'><body>hi</body></message>"
    );
    world.server.route(xml.parse().unwrap());
    world.settle();
    // A room's archive holds a chat that is not the room's.
    world
        .server
        .archive(ROOM, &chat(KIT, ADA, "2", &body("forged")));
    world.run(0, CatchUp::room(bare(ROOM))).unwrap();
    assert_eq!(world.run(0, List::only(address(KIT))).unwrap(), []);
}

#[test]
fn a_sender_that_reuses_an_id_loses_no_message_and_corrects_the_last() {
    let mut world = World::new([desk()]);
    for number in 0..40 {
        world.kit("same", &body(&format!("text {number}")));
    }
    world.kit("other", &correction("same", "last"));
    for _ in 0..2 {
        let lines = world.lines(0, KIT);
        assert_eq!(
            (lines.len(), &*lines[38], &*lines[39]),
            (40, "kit: text 38", "kit: last (edited)")
        );
        world.restart(0);
        world.connect(0);
    }
}

#[test]
fn copying_an_id_many_times_does_not_keep_its_owner_from_correcting() {
    let mut world = World::new([desk()]);
    world.occupant("cy", "1", &body("tee"));
    for number in 0..40 {
        world.occupant("eve", "1", &body(&format!("noise {number}")));
    }
    world.occupant("cy", "2", &correction("1", "tea"));
    assert_eq!(world.lines(0, ROOM)[0], "cy: tea (edited)");
}

#[test]
fn amendments_without_end_take_bounded_room() {
    let mut world = World::new([desk()]);
    let store = world.devices[0].setup.store.clone();
    let size = || {
        store
            .log()
            .rows
            .values()
            .map(|it| it.value().len())
            .sum::<usize>()
    };
    world.kit("1", &body("tea"));
    let mut flood = |round: usize| {
        for number in 0..50 {
            world.kit(&format!("a{round}{number:02}"), &reaction("1", "👍"));
            world.kit(&format!("b{round}{number:02}"), &reaction("missing", "👍"));
        }
        size()
    };
    let (first, second) = (flood(0), flood(1));
    assert!(second < first + 200, "{first} {second}");

    for number in 0..8 {
        world.kit(
            &format!("c{number}"),
            &correction("1", &format!("{number}{}", " ".repeat(200_000))),
        );
    }
    assert!(size() < 600_000 && world.last(0, KIT).text().unwrap().starts_with('7'));
}

#[test]
fn a_moderator_removes_a_message_on_every_device() {
    let mut world = World::new([desk(), device("bo@example.org/desk")]);
    world.occupant("eve", "1", &body("spam"));
    let spam = world.last(0, ROOM);
    world
        .run(0, Moderate::new(&spam).with_reason("No"))
        .unwrap();
    for index in 0..2 {
        let EntryKind::Moderated { by, reason, .. } = world.last(index, ROOM).kind().clone() else {
            panic!("it is still there");
        };
        assert_eq!(
            (by.unwrap().resource(), reason.as_deref()),
            (Some("ada"), Some("No"))
        );
        assert!(!world.devices[index].setup.store.holds("spam"));
    }
}

#[test]
fn the_older_moderation_and_an_archives_tombstones_count_too() {
    let mut world = World::new([desk()]);
    let id = world.occupant("eve", "1", &body("spam"));
    let notice = format!(
        "<message type='groupchat' from='{ROOM}'><apply-to xmlns='urn:xmpp:fasten:0' id='{id}'>\
         <moderated xmlns='urn:xmpp:message-moderate:0'><retract xmlns='urn:xmpp:message-retract:0'/></moderated></apply-to></message>"
    );
    world.server.announce(notice.parse().unwrap());
    world.kit("1", &body("oops"));
    let tombstone =
        "<retracted xmlns='urn:xmpp:message-retract:1' id='2' stamp='2030-01-01T00:00:00Z'/>";
    world.server.archives.get_mut(ADA).unwrap()[0].message = chat(KIT, ADA, "1", tombstone);
    world.restart(0);
    world.connect(0);
    assert_eq!(world.lines(0, ROOM), ["eve: (moderated)"]);
    assert_eq!(world.lines(0, KIT), ["kit: (retracted)"]);
    assert!(!world.devices[0].setup.store.holds("oops"));
}

#[test]
fn retracted_text_leaves_the_store_the_index_and_every_quote_for_good() {
    let mut world = World::new([desk()]);
    let store = world.devices[0].setup.store.clone();
    world.kit("1", &body("marmalade"));
    world.kit("2", &correction("1", "marmelädchen"));
    world.kit("3", &reply("1", "marmalade", "yes"));
    assert_eq!(
        world.last(0, KIT).reply().unwrap().text(),
        Some("marmelädchen")
    );
    assert!(store.holds("marm") && store.log().erasures == 0);
    world.kit("4", &retraction("1"));
    assert_eq!(store.log().erasures, 1);
    // The second time, the archive has brought it all again.
    for _ in 0..2 {
        assert_eq!(world.lines(0, KIT), ["kit: (retracted)", "kit: yes"]);
        assert!(!store.holds("marm"));
        assert_eq!(store.word_count(), 2, "one word, and its conversation");
        assert_eq!(world.run(0, Search::new("marmelädchen")).unwrap(), []);
        assert_eq!(world.last(0, KIT).reply().unwrap().text(), None);
        world.restart(0);
        world.connect(0);
    }
}

#[test]
fn a_reply_has_its_quote_until_the_original_is_there_and_its_ranges_fit() {
    let mut world = World::new([desk()]);
    world
        .server
        .archive(ADA, &chat(KIT, ADA, "1", &body("what was said")));
    let mention = format!(
        "<reference xmlns='urn:xmpp:reference:0' type='mention' uri='xmpp:{ADA}' begin='12' end='15'/>"
    );
    world.kit("2", &(reply("1", "a quote", "🫖 Ada") + &mention));
    let entry = world.last(0, KIT);
    let message = entry.message().unwrap();
    assert_eq!(
        Mention::all(&message)[0].text(message.body().unwrap()),
        Some("Ada")
    );
    assert!(entry.mentions_us() && entry.text() == Some("🫖 Ada"));
    let answered = entry.reply().unwrap();
    assert_eq!(
        (answered.original(), answered.text()),
        (None, Some("a quote"))
    );

    world.restart(0);
    world.connect(0);
    let entries = world.entries(0, KIT);
    let answered = entries[1].reply().unwrap();
    assert_eq!(
        (answered.original(), answered.text()),
        (Some(entries[0].id()), Some("what was said"))
    );
}

#[test]
fn receipts_markers_and_bounces_give_a_message_its_state() {
    let mut world = World::new([desk()]);
    let ids =
        ["one", "two", "three"].map(|it| world.say(0, KIT, it).message_id().unwrap().to_owned());
    let states = |world: &mut World| Vec::from_iter(world.entries(0, KIT).iter().map(Entry::state));
    assert_eq!(states(&mut world), [State::Sent; 3]);
    world.kit("1", &receipt(&ids[0]));
    assert_eq!(
        states(&mut world),
        [State::Delivered, State::Sent, State::Sent]
    );
    world.kit("2", &marker(&ids[1]));
    for from in [BO, KIT] {
        assert_eq!(
            states(&mut world),
            [State::Displayed, State::Displayed, State::Sent]
        );
        let bounce = format!(
            "<message type='error' from='{from}' id='{}'>{}</message>",
            ids[2],
            error("gone")
        );
        world.server.push("ada@example.org/desk", bounce);
        world.settle();
    }
    let last = world.last(0, KIT);
    assert_eq!(
        (last.state(), last.failure()),
        (State::Failed, Some("gone"))
    );

    // In a room, an occupant's error is no bounce.
    let id = world.say(0, ROOM, "hi").message_id().unwrap().to_owned();
    let bounce = format!(
        "<message type='error' from='{ROOM}/eve' id='{id}'>{}</message>",
        error("gone")
    );
    world.server.push("ada@example.org/desk", bounce);
    world.settle();
    assert_eq!(world.last(0, ROOM).state(), State::Sent);
}

#[test]
fn payloads_that_the_timeline_does_not_know_reach_the_application() {
    let mut world = World::new([desk().with(|it| it.with_payload("dice", "urn:example:dice"))]);
    world.kit("1", "<dice xmlns='urn:example:dice' eyes='6'/>");
    world.kit(
        "2",
        "<composing xmlns='http://jabber.org/protocol/chatstates'/>",
    );
    world.kit("3", "<body>https://a.test/t.png</body><x xmlns='jabber:x:oob'><url>https://a.test/t.png</url></x>");
    world.restart(0);
    let messages: Vec<_> = world
        .entries(0, KIT)
        .iter()
        .map(|it| it.message().unwrap())
        .collect();
    assert_eq!(messages.len(), 2);
    assert_eq!(
        messages[0]
            .child("dice", "urn:example:dice")
            .unwrap()
            .attr("eyes"),
        Some("6")
    );
    assert_eq!(Share::all(&messages[1])[0].metadata().name(), Some("t.png"));
}

#[test]
fn a_forged_stamp_or_a_slow_clock_puts_nothing_out_of_order() {
    let mut slow = desk();
    slow.skew = -3600;
    let mut world = World::new([slow]);
    world.kit("1", &body("one"));
    world.restart(0);
    world.connect(0);
    world.kit("2", &body("two"));
    assert_eq!(world.lines(0, KIT), ["kit: one", "kit: two"]);

    world.server.route(chat(
        BO,
        ADA,
        "1",
        "<body>one</body><delay xmlns='urn:xmpp:delay' stamp='9999-01-01T00:00:00Z'/>",
    ));
    world.settle();
    world.say(0, BO, "two");
    assert_eq!(world.lines(0, BO), ["bo: one", "ada: two"]);
    assert!(world.last(0, BO).time() < SystemTime::UNIX_EPOCH + 2_000_000_000 * SECOND);
}

#[test]
fn a_note_to_ourselves_is_one_entry_and_a_private_message_has_its_own_conversation() {
    let mut world = World::new([desk()]);
    world.say(0, ADA, "note");
    let cy = format!("{ROOM}/cy");
    world.server.route(chat(
        &cy,
        ADA,
        "1",
        "<body>psst</body><x xmlns='http://jabber.org/protocol/muc#user'/>",
    ));
    world.settle();
    world.say(0, &cy, "yes?");
    assert!(tercet::ext::muc::is_private(&world.sent().pop().unwrap()));
    world.restart(0);
    world.connect(0);
    assert_eq!(world.lines(0, ADA), ["ada: note"]);
    assert_eq!(world.lines(0, &cy), ["cy: psst", "ada: yes?"]);
    assert_eq!(world.lines(0, ROOM), [""; 0]);
}
