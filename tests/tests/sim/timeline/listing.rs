//! The list of conversations, read state, settings, search, retention, and the order of a login.

use tercet::ext::notify::Level;
use tercet::testing::address;
use tercet::timeline::{
    CatchUp, Configure, Conversation, ConversationKind, Event, List, MarkRead, Search,
};

use super::world::{World, chat, desk, device};
use super::*;

fn names(world: &mut World, list: List) -> Vec<String> {
    let name = |it: &Conversation| it.address().local().unwrap().to_owned();
    world.run(0, list).unwrap().iter().map(name).collect()
}

fn unread(world: &mut World, index: usize, conversation: &str) -> (u64, u64) {
    let conversation = world.conversation(index, conversation);
    (conversation.unread(), conversation.mentions())
}

#[test]
fn the_list_has_the_pinned_first_and_then_the_latest_and_opens_with_no_network() {
    let mut world = World::new([desk()]);
    world.kit("1", &body("one"));
    world.pass(SECOND);
    world.occupant("cy", "1", &body("two"));
    world.pass(SECOND);
    world.say(0, BO, "three");
    // This makes no conversation.
    world
        .server
        .route(chat("eve@example.org", ADA, "1", &receipt("x")));
    world.settle();
    world.restart(0);
    assert_eq!(names(&mut world, List::new()), ["bo", "tea", "kit"]);
    world
        .run(0, Configure::new(address(KIT)).with_pinned(true))
        .unwrap();
    let first = world.run(0, List::new().with_limit(2)).unwrap();
    assert_eq!(
        Vec::from_iter(first.iter().map(|it| line(it.last().unwrap()))),
        ["kit: one", "ada: three"]
    );
    assert_eq!(
        names(&mut world, List::new().with_after(&first[1])),
        ["tea"]
    );
    let room = world.conversation(0, ROOM);
    assert_eq!(
        (room.kind(), room.name()),
        (ConversationKind::Room, Some("Tea"))
    );
    assert_eq!(first[0].kind(), ConversationKind::Chat);
}

#[test]
fn unread_messages_and_mentions_follow_what_happens_to_them() {
    let mut world = World::new([desk()]);
    world.occupant("cy", "1", &body("Ada, tea?"));
    world.occupant("cy", "2", &body("Canada has tea"));
    let third = world.occupant("cy", "3", &body("ada!"));
    assert_eq!(unread(&mut world, 0, ROOM), (3, 2));
    world.occupant("cy", "4", &retraction(&third));
    world.occupant("cy", "5", &correction("2", "Ada has tea"));
    assert_eq!(unread(&mut world, 0, ROOM), (2, 2));
    let first = world.entries(0, ROOM)[0].id();
    world.run(0, MarkRead::up_to(first)).unwrap();
    assert_eq!(unread(&mut world, 0, ROOM), (1, 1));
    assert_eq!(
        Vec::from_iter(world.entries(0, ROOM).iter().map(Entry::is_unread)),
        [false, true, false]
    );
    world.say(0, ROOM, "answering is reading");
    assert_eq!(unread(&mut world, 0, ROOM), (0, 0));
}

#[test]
fn a_mark_in_the_middle_of_many_unread_messages_counts_the_rest() {
    let mut world = World::new([desk()]);
    for number in 0..600 {
        world
            .server
            .archive(ADA, &chat(KIT, ADA, &number.to_string(), &body("tea")));
    }
    world.run(0, CatchUp::account()).unwrap();
    let entries = world.entries(0, KIT);
    for (index, left) in [(9, 590), (299, 300), (100, 300), (599, 0)] {
        world.run(0, MarkRead::up_to(&entries[index])).unwrap();
        assert_eq!(unread(&mut world, 0, KIT).0, left);
    }
}

#[test]
fn what_is_read_on_one_device_is_read_on_the_others_even_if_that_was_offline() {
    let quiet = |address| device(address).with(|it| it.with_markers(false));
    let mut world = World::new(["ada@example.org/desk", "ada@example.org/phone"].map(quiet));
    world.kit(
        "1",
        &(body("one") + "<markable xmlns='urn:xmpp:chat-markers:0'/>"),
    );
    world.occupant("cy", "1", &body("two"));
    world.disconnect(0);
    for conversation in [KIT, ROOM] {
        world.run(0, MarkRead::all(address(conversation))).unwrap();
        assert_eq!(
            [0, 1].map(|it| unread(&mut world, it, conversation).0),
            [0, 1]
        );
    }
    world.kit("2", &body("three"));
    world.restart(0);
    world.connect(0);
    // For a new device, the mark may come before its message.
    world.add(quiet("ada@example.org/new"));
    world.connect(2);
    for index in 0..3 {
        assert_eq!(
            [KIT, ROOM].map(|it| unread(&mut world, index, it).0),
            [1, 0]
        );
    }
    assert_eq!(world.sent(), []);
}

#[test]
fn a_marker_goes_once_to_a_room_or_a_contact_who_asks_and_never_to_a_stranger() {
    let mut world = World::new([desk()]);
    let asking = body("hi") + "<markable xmlns='urn:xmpp:chat-markers:0'/>";
    world
        .server
        .route(chat("eve@example.org", ADA, "e", &asking));
    world.server.route(chat(BO, ADA, "b", &body("not asking")));
    world.kit("k", &asking);
    let id = world.occupant("cy", "c", &body("hi"));
    for conversation in ["eve@example.org", BO, KIT, ROOM].repeat(2) {
        world.run(0, MarkRead::all(address(conversation))).unwrap();
    }
    let marked = |it: tercet::Message| {
        it.get::<tercet::ext::chat::Displayed>()
            .unwrap()
            .unwrap()
            .id()
            .to_owned()
    };
    assert_eq!(
        Vec::from_iter(world.sent().into_iter().map(marked)),
        ["k", &id]
    );
}

#[test]
fn a_rooms_pin_and_level_go_through_its_bookmark_and_wait_for_a_connection() {
    let mut world = World::new([desk(), device("ada@example.org/phone")]);
    let settings = |world: &mut World, index| {
        let room = world.conversation(index, ROOM);
        (room.is_pinned(), room.notify())
    };
    assert_eq!(settings(&mut world, 0), (false, Level::Always));
    world.disconnect(0);
    let change = Configure::new(address(ROOM))
        .with_pinned(true)
        .with_notify(Level::Never);
    world.run(0, change).unwrap();
    assert_eq!(settings(&mut world, 0), (true, Level::Never));
    world.restart(0);
    world.connect(0);
    assert_eq!(
        [0, 1].map(|it| settings(&mut world, it)),
        [(true, Level::Never); 2]
    );

    // The bookmark goes while we are away.
    world.restart(0);
    world.server.forget_node(ADA, "urn:xmpp:bookmarks:1");
    world.connect(0);
    assert_eq!(settings(&mut world, 0), (false, Level::Always));
}

#[test]
fn a_new_message_is_reported_once_and_notifies_as_the_setting_says() {
    let mut world = World::new([desk()]);
    world
        .run(
            0,
            Configure::new(address(ROOM)).with_notify(Level::OnMention),
        )
        .unwrap();
    world
        .run(0, Configure::new(address(BO)).with_notify(Level::Never))
        .unwrap();
    world.occupant("cy", "1", &body("tea"));
    world.occupant("cy", "2", &body("ada"));
    world.server.route(chat(BO, ADA, "1", &body("muted")));
    world.kit("1", &body("hi"));
    world.kit("2", &correction("1", "ho"));
    world.say(0, KIT, "ours");
    world.disconnect(0);
    world.connect(0);
    let received = world.news(0).into_iter().map(|event| match event {
        Event::Received {
            entry, notifies, ..
        } => format!("{} {notifies}", line(&entry)),
        other => panic!("{other:?}"),
    });
    assert_eq!(
        Vec::from_iter(received),
        [
            "cy: tea false",
            "cy: ada true",
            "bo: muted false",
            "kit: hi true"
        ]
    );
}

#[test]
fn a_search_finds_whole_words_of_the_present_text_newest_first() {
    let mut world = World::new([desk()]);
    for (id, text) in [
        ("1", "Green TEA, please"),
        ("2", "teapot"),
        ("3", "Thé à l'ÉCOLE 喝茶"),
        ("4", "green coffee"),
    ] {
        world.kit(id, &body(text));
        world.pass(SECOND);
    }
    world.occupant("cy", "1", &body("tea is green"));
    world.kit("5", &correction("4", "black coffee"));
    world.restart(0);
    let found = |world: &mut World, search: Search| {
        Vec::from_iter(world.run(0, search).unwrap().iter().map(line))
    };
    assert_eq!(
        found(&mut world, Search::new("tea GREEN")),
        ["cy: tea is green", "kit: Green TEA, please"]
    );
    assert_eq!(
        found(
            &mut world,
            Search::new("green").with_conversation(address(KIT))
        ),
        ["kit: Green TEA, please"]
    );
    assert_eq!(
        found(&mut world, Search::new("\"coffee*")),
        ["kit: black coffee (edited)"]
    );
    assert_eq!(found(&mut world, Search::new("ecole 茶")).len(), 1);
    assert_eq!(found(&mut world, Search::new(" % ")), [""; 0]);
    let first = world.run(0, Search::new("tea").with_limit(1)).unwrap();
    assert_eq!(
        found(&mut world, Search::new("tea").with_after(&first[0])),
        ["kit: Green TEA, please"]
    );
}

#[test]
fn old_messages_expire_and_are_not_fetched_again_but_what_waits_to_be_sent_stays() {
    let (hour, day) = (3600 * SECOND, 24 * 3600 * SECOND);
    let mut world = World::new([desk().with(move |it| it.with_retention(day))]);
    let store = world.devices[0].setup.store.clone();
    for number in 0..1100 {
        world.server.archive(
            ADA,
            &chat(KIT, ADA, &number.to_string(), &body("marmalade")),
        );
    }
    world.run(0, CatchUp::account()).unwrap();
    world.kit("r", &reaction("missing", "🍊"));
    let waiting = tercet::Message::group_chat(address("gone@rooms.example.org"), "waiting");
    world
        .run(0, tercet::timeline::SendMessage::new(waiting))
        .unwrap();
    world.pass(12 * hour);
    world.kit("new", &body("tea"));
    assert_eq!(unread(&mut world, 0, KIT).0, 1101);
    world.pass(14 * hour);
    for _ in 0..2 {
        assert_eq!(world.lines(0, KIT), ["kit: tea"]);
        assert_eq!(unread(&mut world, 0, KIT).0, 1);
        assert!(!store.holds("marmalade") && !store.holds("🍊") && store.holds("waiting"));
        world.restart(0);
        world.connect(0);
        let page = world
            .run(0, tercet::timeline::Load::last(address(KIT)))
            .unwrap();
        assert!(!page.has_earlier());
    }
}

#[test]
fn a_login_goes_in_an_order_that_lets_no_message_fall_through() {
    let mut world = World::offline([desk()]);
    world.bookmark(ADA, "");
    world.say(0, ROOM, "before anything");
    world.say(0, KIT, "queued");
    world.log_in(0);
    let mut all = world.devices[0].script.start(CatchUp::all());
    world.settle();
    all.try_take().unwrap().unwrap();
    let steps = world.server.heard.iter().filter_map(|stanza| {
        let child = stanza.children().next().map_or("", |it| it.ns());
        match (
            stanza.name(),
            child,
            stanza.attr("to").is_some_and(|it| it.starts_with(ROOM)),
        ) {
            ("iq", "urn:xmpp:carbons:2", _) => Some("carbons"),
            ("presence", _, false) => Some("presence"),
            ("iq", "urn:xmpp:mam:2", false) => Some("archive"),
            ("presence", _, true) => Some("join"),
            ("iq", "urn:xmpp:mam:2", true) => Some("room's archive"),
            ("message", _, false) => Some("send"),
            _ => None,
        }
    });
    let steps: Vec<_> = steps.collect();
    let at = |step| steps.iter().position(|it| *it == step).expect(step);
    for (first, then) in [
        ("carbons", "presence"),
        ("presence", "archive"),
        ("archive", "send"),
        ("presence", "join"),
        ("join", "room's archive"),
    ] {
        assert!(at(first) < at(then), "{steps:?}");
    }
    // The store had not heard of the room when this was queued.
    assert_eq!(world.server.archives[ROOM].len(), 1);
    assert_eq!(world.lines(0, ROOM), ["ada: before anything"]);
}

#[test]
fn a_mark_that_was_set_by_a_fast_clock_does_not_block_the_next() {
    let mut fast = desk();
    fast.skew = 3600;
    let mut world = World::new([fast]);
    world.kit("1", &body("one"));
    world.run(0, MarkRead::all(address(KIT))).unwrap();
    world.restart(0);
    world.kit("2", &body("two"));
    world.connect(0);
    assert_eq!(unread(&mut world, 0, KIT).0, 1);
    world.run(0, MarkRead::all(address(KIT))).unwrap();
    assert_eq!(unread(&mut world, 0, KIT).0, 0);

    // The marks that each login fetches again are no reason to write.
    let store = world.devices[0].setup.store.clone();
    let writes = store.log().writes;
    world.pass(2 * 3600 * SECOND);
    world.restart(0);
    world.connect(0);
    assert_eq!(store.log().writes, writes);
}
