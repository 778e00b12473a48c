//! Lists on screen.

use tercet::testing::address;
use tercet::timeline::{
    Amend, CatchUp, Change, Error, Event, List, Load, MarkRead, Scroll, State, Subscribe,
    Unsubscribe,
};

use super::world::{World, chat, desk, group_chat};
use super::*;

/// Applies the changes that have come, and describes them.
fn follow(world: &mut World, screen: &mut Vec<Entry>) -> Vec<String> {
    let mut steps = Vec::new();
    for event in world.news(0) {
        let Event::Entries { changes, .. } = event else {
            continue;
        };
        for change in changes {
            change.apply(screen);
            steps.push(match change {
                Change::Reset(entries) => format!("reset {}", entries.len()),
                Change::Insert(index, entry) => format!("insert {index} {}", line(&entry)),
                Change::Update(index, entry) => format!("update {index} {}", line(&entry)),
                Change::Remove(index) => format!("remove {index}"),
                other => panic!("{other:?}"),
            });
        }
    }
    steps
}

fn fill(world: &mut World, count: usize) {
    for number in 0..count {
        world.server.archive(
            ADA,
            &chat(KIT, ADA, &number.to_string(), &body(&number.to_string())),
        );
    }
}

#[test]
fn a_subscriber_gets_inserts_updates_and_removals() {
    let (mut world, mut screen) = (World::new([desk()]), Vec::new());
    world.kit("1", &body("one"));
    world
        .run(0, Subscribe::entries(Load::last(address(KIT))))
        .unwrap();
    world.kit("2", &reply("1", "one", "two"));
    world.kit("3", &correction("1", "uno"));
    world.server.route(chat(BO, ADA, "1", &body("elsewhere")));
    world.settle();
    assert_eq!(
        follow(&mut world, &mut screen),
        [
            "reset 1",
            "insert 1 kit: two",
            "update 0 kit: uno (edited)",
            "update 1 kit: two"
        ]
    );

    world.disconnect(0);
    let pending = world.say(0, KIT, "three");
    world.run(0, Amend::withdraw(&pending)).unwrap();
    assert_eq!(
        follow(&mut world, &mut screen),
        ["insert 2 ada: three", "remove 2"]
    );

    world.connect(0);
    let ids = ["four", "five"].map(|it| world.say(0, KIT, it).message_id().unwrap().to_owned());
    world.kit("4", &marker(&ids[1]));
    follow(&mut world, &mut screen);
    assert_eq!(
        (screen[2].state(), &screen),
        (State::Displayed, &world.entries(0, KIT))
    );

    world.run(0, Unsubscribe::entries(address(KIT))).unwrap();
    world.kit("5", &body("unseen"));
    assert_eq!(follow(&mut world, &mut screen), [""; 0]);
    assert!(matches!(
        world.run(0, Scroll::earlier(address(KIT), 5)),
        Err(Error::NotSubscribed)
    ));
}

#[test]
fn a_subscription_shows_the_store_before_the_archive_answers_and_scrolls_to_the_beginning() {
    let (mut world, mut screen) = (World::offline([desk()]), Vec::new());
    world.server.page_size = 10;
    fill(&mut world, 75);
    world.connect(0);
    let mut done = world.devices[0]
        .script
        .start(Subscribe::entries(Load::last(address(KIT)).with_limit(30)));
    assert_eq!(follow(&mut world, &mut screen), ["reset 10"]);
    world.settle();
    done.try_take().unwrap().unwrap();
    follow(&mut world, &mut screen);
    assert_eq!(screen.len(), 30);
    let more = [(); 2].map(|()| world.run(0, Scroll::earlier(address(KIT), 30)).unwrap());
    assert!(
        follow(&mut world, &mut screen)
            .iter()
            .all(|it| it.starts_with("insert"))
    );
    assert_eq!((more, screen.len()), ([true, false], 75));
    assert_eq!(screen, world.entries(0, KIT));
}

#[test]
fn a_subscription_holds_at_most_a_thousand_entries_and_finds_its_way_back_to_the_end() {
    let (mut world, mut screen) = (World::new([desk()]), Vec::new());
    world.server.page_size = 500;
    world
        .run(0, Subscribe::entries(Load::last(address(KIT))))
        .unwrap();
    fill(&mut world, 1300);
    world.run(0, CatchUp::account()).unwrap();
    let mut ends = |world: &mut World| {
        follow(world, &mut screen);
        (
            screen.len(),
            line(&screen[0]),
            line(&screen[screen.len() - 1]),
        )
    };
    assert_eq!(
        ends(&mut world),
        (1000, "kit: 300".into(), "kit: 1299".into())
    );
    world.run(0, Scroll::earlier(address(KIT), 200)).unwrap();
    world.kit("new", &body("new"));
    assert_eq!(
        ends(&mut world),
        (1000, "kit: 100".into(), "kit: 1099".into())
    );
    assert!(!world.run(0, Scroll::later(address(KIT), 500)).unwrap());
    world.kit("newer", &body("newer"));
    assert_eq!(
        ends(&mut world),
        (1000, "kit: 302".into(), "kit: newer".into())
    );
}

#[test]
fn the_list_moves_a_conversation_with_news_to_the_top() {
    let mut world = World::new([desk()]);
    world.kit("1", &body("one"));
    world.pass(SECOND);
    world.say(0, BO, "two");
    world.pass(SECOND);
    world.run(0, Subscribe::list(List::new())).unwrap();
    world.kit("2", &body("three"));
    world.run(0, MarkRead::all(address(KIT))).unwrap();
    let changes = world.news(0).into_iter().flat_map(|event| match event {
        Event::Conversations(changes) => changes,
        _ => Vec::new(),
    });
    let (changes, mut screen): (Vec<_>, _) = (changes.collect(), Vec::new());
    changes.iter().for_each(|it| it.apply(&mut screen));
    assert_eq!(screen, world.run(0, List::new()).unwrap());
    assert_eq!((screen[0].address().as_str(), screen[0].unread()), (KIT, 0));
    assert!(
        matches!(
            changes[..],
            [
                Change::Reset(_),
                Change::Remove(1),
                Change::Insert(0, _),
                Change::Update(0, _)
            ]
        ),
        "{changes:?}"
    );
}

#[test]
fn entries_stay_on_screen_when_the_archive_corrects_their_times() {
    let mut fast = desk();
    fast.skew = 3600;
    let (mut world, mut screen) = (World::new([fast]), Vec::new());
    (0..5).for_each(|it| world.kit(&it.to_string(), &body(&it.to_string())));
    world
        .run(
            0,
            Subscribe::entries(Load::last(address(KIT)).with_limit(3)),
        )
        .unwrap();
    world.run(0, CatchUp::account()).unwrap();
    follow(&mut world, &mut screen);
    assert_eq!(screen, world.entries(0, KIT)[2..]);
}

#[test]
fn a_catch_up_that_skips_leaves_no_hole_on_screen() {
    let mut world = World::new([desk().with(|it| it.with_max_catch_up(10))]);
    let mut screen = Vec::new();
    world.server.page_size = 10;
    world
        .run(0, Subscribe::entries(Load::last(address(ROOM))))
        .unwrap();
    world.disconnect(0);
    for number in (0..200).map(|it: usize| it.to_string()) {
        world
            .server
            .archive(ROOM, &group_chat("cy", &number, &body(&number)));
    }
    world.connect(0);
    follow(&mut world, &mut screen);
    let expected = (150..200).map(|it| format!("cy: {it}"));
    assert_eq!(
        Vec::from_iter(screen.iter().map(line)),
        Vec::from_iter(expected)
    );
}
