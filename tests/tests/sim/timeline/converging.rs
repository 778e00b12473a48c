//! The same messages give the same timeline, however they come. A failure names its seed.

use std::collections::BTreeMap;

use tercet::Rng;
use tercet::ext::mam::Query;
use tercet::testing::{address, bare};
use tercet::timeline::{Amend, Event, Load, MarkRead, SendMessage, State, Subscribe};

use super::archive::Item;
use super::encrypted::{bo, encrypt};
use super::server::carbon;
use super::world::{World, chat, desk, device, group_chat};
use super::*;

const DESK: &str = "ada@example.org/desk";

fn seeds(count: u64) -> impl Iterator<Item = (u64, Rng)> {
    let count = std::env::var("TERCET_SEEDS").map_or(count, |it| it.parse().unwrap());
    (0..count).map(|seed| (seed, rng(seed)))
}

fn rng(seed: u64) -> Rng {
    Rng::from_seed(seed.to_le_bytes().repeat(4).try_into().unwrap())
}

fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> Option<&'a T> {
    items.get(rng.below(items.len().max(1) as u64) as usize)
}

/// All that an application can see of a conversation, but the ids of its own store.
fn picture(world: &mut World, index: usize, conversation: &str) -> Vec<String> {
    let entries = world.entries(index, conversation);
    let summary = world.conversation(index, conversation);
    let unread = || entries.iter().filter(|it| it.is_unread());
    assert_eq!(summary.unread(), unread().count() as u64);
    assert_eq!(
        summary.mentions(),
        unread().filter(|it| it.mentions_us()).count() as u64
    );
    assert_eq!(summary.last(), entries.last());
    let describe = |it: &Entry| {
        let answered = it.reply().map(|reply| {
            (
                entries
                    .iter()
                    .position(|it| Some(it.id()) == reply.original()),
                reply.text(),
            )
        });
        let facts = (
            it.time(),
            it.stanza_id(),
            it.author(),
            it.state(),
            it.protection(),
        );
        format!(
            "{} {facts:?} {answered:?} {:?}",
            line(it),
            (it.is_unread(), it.mentions_us())
        )
    };
    entries.iter().map(describe).collect()
}

/// A message as a simple client that got everything in order would show it.
struct Expected {
    author: &'static str,
    id: String,
    /// What reactions and replies name it by.
    public_id: String,
    text: Result<String, &'static str>,
    is_edited: bool,
    reactions: Vec<(&'static str, &'static str)>,
}

impl Expected {
    fn line(&self) -> String {
        let Ok(text) = &self.text else {
            return format!("{}: ({})", self.author, self.text.as_ref().unwrap_err());
        };
        let mut line = format!(
            "{}: {text}{}",
            self.author,
            if self.is_edited { " (edited)" } else { "" }
        );
        let mut emojis = Vec::new();
        for (_, emoji) in &self.reactions {
            if !emojis.contains(emoji) {
                emojis.push(*emoji);
                line += &format!(
                    " {emoji}{}",
                    self.reactions.iter().filter(|it| it.1 == *emoji).count()
                );
            }
        }
        line
    }
}

/// Makes up a conversation in the server's archive, and gives the lines that it should end as.
fn invent(world: &mut World, rng: &mut Rng, conversation: &str) -> Vec<String> {
    let is_room = conversation == ROOM;
    let people: &[_] = if is_room {
        &["ada", "cy", "di"]
    } else {
        &["ada", "kit"]
    };
    let mut shown: Vec<Expected> = Vec::new();
    for number in 0..24 {
        world.server.date += SECOND;
        let (author, id) = (*pick(rng, people).unwrap(), format!("m{number}"));
        let text = format!("text {number} {}", pick(rng, &["", "for ada"]).unwrap());
        let (choice, index) = (rng.below(10), rng.below(shown.len().max(1) as u64) as usize);
        let (mut is_new, mut is_notice) = (false, false);
        let children = match (choice, shown.get_mut(index)) {
            (0 | 1, Some(old)) if old.author == author => {
                if let Ok(old_text) = &mut old.text {
                    (*old_text, old.is_edited) = (text.clone(), true);
                }
                correction(&old.id, &text)
            }
            // From anyone but the author, this does nothing.
            (2, Some(old)) => {
                if old.author == author && old.text.is_ok() {
                    old.text = Err("retracted");
                }
                retraction(&old.public_id)
            }
            (3 | 4, Some(old)) => {
                let emoji = *pick(rng, &["👍", "🫖", ""]).unwrap();
                old.reactions.retain(|it| it.0 != author);
                old.reactions
                    .extend((!emoji.is_empty()).then_some((author, emoji)));
                reaction(&old.public_id, emoji)
            }
            (5, Some(old)) => marker(&old.public_id),
            (6, Some(old)) if !is_room => receipt(&old.id),
            (6, Some(old)) => {
                (old.text, is_notice) = (Err("moderated"), true);
                let moderated = "<moderated xmlns='urn:xmpp:message-moderate:1'/>";
                format!(
                    "<retract xmlns='urn:xmpp:message-retract:1' id='{}'>{moderated}</retract>",
                    old.public_id
                )
            }
            (choice, old) => {
                is_new = true;
                match old.filter(|_| choice == 7) {
                    Some(old) => reply(&old.public_id, "a quote", &text),
                    None => body(&text),
                }
            }
        };
        let message = match (is_room, author) {
            (true, _) if is_notice => group_chat("room", &id, &children).with_sender(address(ROOM)),
            (true, _) => group_chat(author, &id, &children),
            (false, "ada") => chat("ada@example.org/phone", KIT, &id, &children),
            (false, _) => chat("kit@example.org/pad", ADA, &id, &children),
        };
        let item = world
            .server
            .archive(if is_room { ROOM } else { ADA }, &message);
        shown.extend(is_new.then(|| Expected {
            author,
            public_id: if is_room { item.id } else { id.clone() },
            id,
            text: Ok(text),
            is_edited: false,
            reactions: Vec::new(),
        }));
    }
    shown.iter().map(Expected::line).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    /// Directly, as a carbon or from the room.
    Live,
    Carbon,
    /// From offline storage, or as a room's history.
    Delayed,
    Archive,
}

/// Each message by some of the ways, one of which has the server's time.
fn arrivals(
    archives: &BTreeMap<String, Vec<Item>>,
    rng: &mut Rng,
) -> Vec<(&'static str, Item, Way)> {
    let mut arrivals = Vec::new();
    for owner in [ADA, ROOM] {
        for item in archives.get(owner).into_iter().flatten() {
            let is_own = item.message.sender().unwrap().bare_str() == ADA;
            let ways: &[_] = match (owner, is_own) {
                (ROOM, _) => &[Way::Archive, Way::Live, Way::Delayed],
                (_, true) => &[Way::Archive, Way::Carbon],
                (_, false) => &[
                    *pick(rng, &[Way::Archive, Way::Delayed]).unwrap(),
                    Way::Live,
                    Way::Carbon,
                    Way::Archive,
                ],
            };
            let chosen = ways
                .iter()
                .enumerate()
                .filter(|it| it.0 == 0 || rng.below(2) == 0);
            arrivals.extend(chosen.map(|it| (owner, item.clone(), *it.1)));
        }
    }
    arrivals
}

/// Gives the first device all of `arrivals` in a random order, with repeats and restarts.
fn replay(world: &mut World, arrivals: &[(&str, Item, Way)], rng: &mut Rng) {
    world.pass(3600 * SECOND);
    let mut order: Vec<_> = arrivals.iter().collect();
    order.extend((0..arrivals.len() / 3).map(|_| pick(rng, arrivals).unwrap()));
    order.sort_by_cached_key(|_| rng.below(u64::MAX));
    for (owner, item, way) in order {
        let live = item.live(owner);
        match way {
            Way::Live => world.server.push(DESK, live),
            Way::Delayed => world
                .server
                .push(DESK, live.with_child(item.delay().with_attr("from", owner))),
            Way::Carbon if live.sender().unwrap().bare_str() == ADA => {
                world.server.push(DESK, carbon("sent", ADA, &live))
            }
            Way::Carbon => world.server.push(DESK, carbon("received", ADA, &live)),
            Way::Archive => {
                world.server.next_results = Some(vec![item.clone()]);
                world.run(0, Query::room(bare(owner))).unwrap();
            }
        }
        // Otherwise it comes in one read with the next.
        if rng.below(3) > 0 {
            world.pass(SECOND / 3);
        }
        if rng.below(25) == 0 {
            world.settle();
            world.restart(0);
            world.connect(0);
        }
    }
    world.settle();
}

#[test]
fn any_order_and_any_repeats_of_the_same_arrivals_give_the_same_timeline() {
    for (seed, mut rng) in seeds(12) {
        let mut source = World::offline([]);
        source.server.date -= 3600 * SECOND;
        let expected = [KIT, ROOM].map(|it| invent(&mut source, &mut rng, it));
        let arrivals = arrivals(&source.server.archives, &mut rng);
        let pictures = [(); 3].map(|()| {
            let mut world = World::new([desk()]);
            replay(&mut world, &arrivals, &mut rng);
            assert_eq!(
                [KIT, ROOM].map(|it| world.lines(0, it)),
                expected,
                "seed {seed}"
            );
            assert!(
                !world.devices[0].setup.store.holds("a quote"),
                "seed {seed}"
            );
            [KIT, ROOM].map(|it| picture(&mut world, 0, it))
        });
        assert_eq!(pictures[0], pictures[1], "seed {seed}");
        assert_eq!(pictures[0], pictures[2], "seed {seed}");
    }
}

#[test]
fn and_so_do_encrypted_ones_although_only_the_first_copy_can_be_read() {
    for (seed, mut rng) in seeds(2) {
        let pictures = [(); 2].map(|()| {
            let mut world = World::new([desk().encrypting(), bo()]);
            world.restart(0);
            encrypt(&mut world, 1, ADA);
            encrypt(&mut world, 1, ROOM);
            let mut same = self::rng(seed);
            for number in 0..24 {
                act(&mut world, &mut same, 1, number);
                world.pass(SECOND);
            }
            let expected = [ADA, ROOM].map(|it| world.lines(1, it));
            world.disconnect(1);
            let arrivals = arrivals(&std::mem::take(&mut world.server.archives), &mut same);
            world.server.forget_offline();
            world.connect(0);
            replay(&mut world, &arrivals, &mut rng);
            assert_eq!(
                [BO, ROOM].map(|it| world.lines(0, it)),
                expected,
                "seed {seed}"
            );
            [BO, ROOM].map(|it| picture(&mut world, 0, it))
        });
        assert_eq!(pictures[0], pictures[1], "seed {seed}");
    }
}

/// Has a user do something. Gives the text, if it is a new message.
fn act(world: &mut World, rng: &mut Rng, index: usize, number: usize) -> Option<String> {
    let peer = if world.devices[index].setup.address.starts_with(ADA) {
        BO
    } else {
        ADA
    };
    let conversation = *pick(rng, &[peer, ROOM]).unwrap();
    let (entries, text) = (
        world.entries(index, conversation),
        format!("text-{number}-"),
    );
    let send = SendMessage::text(address(conversation), &text);
    let amend = match (
        rng.below(8),
        pick(rng, &entries).filter(|it| !it.is_retracted()),
    ) {
        (0, Some(entry)) if entry.is_own() => {
            Amend::edit(entry, format!("{} {text}", entry.text().unwrap()))
        }
        (1, Some(entry)) if entry.is_own() => Amend::retract(entry),
        (2, Some(entry)) if entry.stanza_id().is_some() => {
            Amend::react(entry, [pick(rng, &["👍", "🫖"]).unwrap()])
        }
        (3, Some(entry)) => {
            world.run_alone(index, MarkRead::up_to(entry)).unwrap();
            return None;
        }
        (choice, entry) => {
            let answered = entry.filter(|it| choice == 4 && it.stanza_id().is_some());
            world
                .run_alone(
                    index,
                    answered.into_iter().fold(send, SendMessage::with_reply),
                )
                .unwrap();
            return Some(text);
        }
    };
    world.run_alone(index, amend).unwrap();
    None
}

fn simulate(seed: u64, rng: &mut Rng, encrypts: bool) {
    let addresses = [
        DESK,
        "ada@example.org/phone",
        "ada@example.org/pad",
        "bo@example.org/desk",
    ];
    let setups = addresses
        .into_iter()
        .zip([0, 90, -90, 0])
        .map(|(address, skew)| {
            let mut setup = if encrypts {
                device(address).encrypting()
            } else {
                device(address)
            };
            setup.skew = skew;
            setup
        });
    let mut world = World::new(setups);
    world.server.page_size = 5;
    let chats = [BO, BO, BO, ADA];
    for (index, chat) in chats.into_iter().enumerate().filter(|_| encrypts) {
        encrypt(&mut world, index, chat);
        encrypt(&mut world, index, ROOM);
    }
    // The first device never restarts, and follows the room on a screen.
    world
        .run(0, Subscribe::entries(Load::last(address(ROOM))))
        .unwrap();

    let mut texts = Vec::new();
    for number in 0..160 {
        let index = rng.below(4) as usize;
        match rng.below(20) {
            0 => world.cut(index),
            1 => world.disconnect(index),
            2 if index > 0 => world.restart(index),
            3..=8 if !world.devices[index].is_linked => world.log_in(index),
            3..=5 => world.pass(SECOND * 2 / 3),
            _ => texts.extend(act(&mut world, rng, index, number)),
        }
        // Only some of what is on its way gets through before the next thing happens.
        for _ in 0..rng.below(12) {
            let index = rng.below(4) as usize;
            let _ = if rng.below(2) == 0 {
                world.hear(index)
            } else {
                world.tell(index)
            };
        }
    }
    for index in 0..4 {
        if !world.devices[index].is_linked {
            world.connect(index);
        }
    }
    world.pass(120 * SECOND);
    for (index, chat) in chats.into_iter().enumerate() {
        for conversation in [chat, ROOM] {
            world
                .run(index, MarkRead::all(address(conversation)))
                .unwrap();
        }
    }
    // What came live has each device's own time until the next login.
    for index in 0..4 {
        world.disconnect(index);
        world.connect(index);
    }

    for conversation in [BO, ROOM] {
        let first = picture(&mut world, 0, conversation);
        assert!(first.len() > 10, "seed {seed}");
        for index in 1..3 {
            assert_eq!(
                picture(&mut world, index, conversation),
                first,
                "seed {seed}, device {index}"
            );
        }
        let theirs = if conversation == ROOM { ROOM } else { ADA };
        assert_eq!(
            world.lines(3, theirs),
            world.lines(0, conversation),
            "seed {seed}"
        );
    }
    let all = [BO, ROOM].map(|it| world.entries(0, it)).concat();
    let is_through =
        |it: &Entry| !matches!(it.state(), State::Pending | State::Sending | State::Failed);
    assert!(
        all.iter()
            .all(|it| is_through(it) && it.is_encrypted() == encrypts),
        "seed {seed}"
    );
    let counts = texts.iter().map(|text| {
        all.iter()
            .filter(|it| it.text().is_some_and(|it| it.starts_with(text)))
            .count()
    });
    assert_eq!(counts.clone().max(), Some(1), "seed {seed}");
    assert_eq!(
        counts.sum::<usize>(),
        all.iter().filter(|it| !it.is_retracted()).count(),
        "seed {seed}"
    );

    let mut screen = Vec::new();
    for event in world.news(0) {
        if let Event::Entries { changes, .. } = event {
            changes.iter().for_each(|it| it.apply(&mut screen));
        }
    }
    assert_eq!(screen, world.entries(0, ROOM), "seed {seed}");
}

#[test]
fn three_devices_and_a_room_end_with_equal_timelines_whatever_is_cut() {
    seeds(10).for_each(|(seed, mut rng)| simulate(seed, &mut rng, false));
}

#[test]
fn and_so_do_three_that_encrypt() {
    seeds(2).for_each(|(seed, mut rng)| simulate(seed, &mut rng, true));
}
