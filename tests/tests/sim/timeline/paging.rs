//! Pages, gaps and catching up.

use std::ops::Range;

use tercet::testing::address;
use tercet::timeline::{CatchUp, List, Load, Page};

use super::world::{World, chat, desk, group_chat};
use super::*;

/// Puts numbered messages into an archive, ten to a second. In the account's, Bo's lie between.
fn fill(world: &mut World, conversation: &str, numbers: Range<usize>) {
    for number in numbers {
        let (id, text) = (number.to_string(), body(&number.to_string()));
        if conversation == ROOM {
            world.server.archive(ROOM, &group_chat("cy", &id, &text));
        } else {
            world
                .server
                .archive(ADA, &chat(conversation, ADA, &id, &text));
            world.server.archive(ADA, &chat(BO, ADA, &id, &text));
        }
        world.server.date += SECOND / 10;
    }
}

fn numbers(entries: &[Entry]) -> Vec<usize> {
    entries
        .iter()
        .map(|it| it.text().unwrap().parse().unwrap())
        .collect()
}

#[track_caller]
fn assert_whole(page: &Page, expected: Range<usize>) {
    assert_eq!(numbers(page.entries()), Vec::from_iter(expected));
    assert_eq!(page.gaps(), []);
}

fn queries(world: &mut World) -> usize {
    let heard = world.server.heard.drain(..);
    heard
        .filter(|it| it.child("query", "urn:xmpp:mam:2").is_some())
        .count()
}

#[test]
fn a_new_device_pages_back_through_the_archive_and_then_needs_it_no_more() {
    for conversation in [KIT, ROOM] {
        let mut world = World::offline([desk()]);
        world.bookmark(ADA, "");
        world.server.page_size = 17;
        fill(&mut world, conversation, 0..130);
        world.connect(0);
        assert!(world.entries(0, conversation).len() <= 17);
        for is_stored in [false, true] {
            queries(&mut world);
            let mut page = world.run(0, Load::last(address(conversation))).unwrap();
            for expected in [80..130, 30..80] {
                assert_whole(&page, expected);
                assert!(page.has_earlier());
                page = world.run(0, Load::before(&page.entries()[0])).unwrap();
            }
            assert_whole(&page, 0..30);
            assert!(!page.has_earlier() && page.has_later());
            assert_eq!(queries(&mut world) == 0, is_stored);
        }
    }
}

#[test]
fn pages_lie_before_after_and_around_an_entry() {
    let mut world = World::new([desk()]);
    fill(&mut world, KIT, 0..20);
    world.run(0, CatchUp::account()).unwrap();
    world.restart(0);
    let entries = world.entries(0, KIT);
    for (load, expected, ends) in [
        (Load::before(&entries[10]), 5..10, (true, true)),
        (Load::after(&entries[10]), 11..16, (true, true)),
        (Load::around(&entries[10]), 8..13, (true, true)),
        (Load::around(&entries[0]), 0..3, (false, true)),
        (Load::after(&entries[14]), 15..20, (true, false)),
        (Load::last(address(KIT)), 15..20, (true, false)),
    ] {
        let page = world.run(0, load.with_limit(5)).unwrap();
        assert_whole(&page, expected);
        assert_eq!((page.has_earlier(), page.has_later()), ends);
    }
}

fn world_with_gap() -> World {
    let mut world = World::new([desk().with(|it| it.with_max_catch_up(20))]);
    world.server.page_size = 20;
    world.restart(0);
    fill(&mut world, ROOM, 0..200);
    world.connect(0);
    world
}

#[test]
fn a_long_absence_leaves_a_gap_that_is_known_offline_and_is_filled_from_either_side() {
    for is_forward in [false, true] {
        let mut world = world_with_gap();
        world.restart(0);
        let page = world.run(0, Load::last(address(ROOM))).unwrap();
        assert_eq!(
            numbers(page.entries()),
            Vec::from_iter((0..20).chain(180..200))
        );
        let [gap] = page.gaps() else {
            panic!("{page:?}")
        };
        assert_eq!(
            (gap.start(), gap.end()),
            (
                Some(page.entries()[19].time()),
                Some(page.entries()[20].time())
            )
        );

        world.connect(0);
        let (load, expected) = match is_forward {
            true => (Load::after(&page.entries()[9]), 10..60),
            false => (Load::before(&page.entries()[30]), 140..190),
        };
        assert_whole(&world.run(0, load).unwrap(), expected);
        assert_whole(
            &world
                .run(0, Load::last(address(ROOM)).with_limit(1000))
                .unwrap(),
            0..200,
        );
    }
}

#[test]
fn a_page_around_a_message_inside_a_gap_fetches_only_its_neighbours() {
    let mut world = world_with_gap();
    world.server.next_results = Some(vec![world.server.archives[ROOM][100].clone()]);
    world
        .run(
            0,
            tercet::ext::mam::Query::room(tercet::testing::bare(ROOM)),
        )
        .unwrap();
    let lone = world.entries(0, ROOM)[20].id();
    queries(&mut world);
    assert_whole(
        &world.run(0, Load::around(lone).with_limit(21)).unwrap(),
        90..111,
    );
    assert_eq!(queries(&mut world), 2);
    assert_whole(
        &world
            .run(0, Load::last(address(ROOM)).with_limit(1000))
            .unwrap(),
        0..200,
    );
}

#[test]
fn a_gap_in_the_accounts_archive_is_filled_unasked_since_it_may_hide_a_conversation() {
    let mut world = World::new([desk().with(|it| it.with_max_catch_up(20))]);
    world.server.page_size = 20;
    world.restart(0);
    fill(&mut world, KIT, 0..50);
    world.server.archive(
        ADA,
        &chat("cy@example.org", ADA, "1", &body("in the middle")),
    );
    fill(&mut world, KIT, 50..100);
    world.connect(0);
    world.restart(0);
    assert_eq!(world.run(0, List::new()).unwrap().len(), 4);
    assert_whole(
        &world
            .run(0, Load::last(address(KIT)).with_limit(1000))
            .unwrap(),
        0..100,
    );
}

#[test]
fn an_archive_that_has_forgotten_our_last_id_is_asked_by_time() {
    let mut world = World::new([desk()]);
    fill(&mut world, KIT, 0..10);
    world.run(0, CatchUp::account()).unwrap();
    world.restart(0);
    world.server.archives.clear();
    fill(&mut world, KIT, 10..90);
    world.connect(0);
    assert_eq!(numbers(&world.entries(0, KIT)), Vec::from_iter(0..90));
}

#[test]
fn an_archive_that_fails_leaves_its_gap_and_the_page_still_comes() {
    let mut world = world_with_gap();
    world.server.has_archives = false;
    let page = world.run(0, Load::last(address(ROOM))).unwrap();
    assert_eq!((page.entries().len(), page.gaps().len()), (40, 1));
}

#[test]
fn without_archives_offline_storage_and_a_rooms_history_do() {
    let mut world = World::offline([desk()]);
    world.server.has_archives = false;
    world.bookmark(ADA, "");
    for round in 0..2 {
        world.kit(&format!("k{round}"), &body(&round.to_string()));
        world.occupant("cy", &format!("c{round}"), &body(&round.to_string()));
        world.pass(SECOND);
        world.connect(0);
        world.run(0, CatchUp::all()).unwrap();
        world.restart(0);
    }
    for conversation in [KIT, ROOM] {
        assert_whole(
            &world.run(0, Load::last(address(conversation))).unwrap(),
            0..2,
        );
    }
}

#[test]
fn a_catch_up_that_is_cut_at_any_step_goes_on_and_repeats_nothing() {
    for steps in 0..12 {
        for ending in [World::cut, World::disconnect, World::restart] {
            let mut world = World::new([desk()]);
            world.server.page_size = 7;
            world.restart(0);
            fill(&mut world, KIT, 0..30);
            world.log_in(0);
            for _ in 0..steps {
                world.hear(0);
                world.tell(0);
            }
            ending(&mut world, 0);
            world.connect(0);
            world.pass(10 * SECOND);
            assert_eq!(
                numbers(&world.entries(0, KIT)),
                Vec::from_iter(0..30),
                "after {steps}"
            );
            assert_eq!(world.conversation(0, KIT).unread(), 30);
        }
    }
}
