//! What reaches a store, and what happens when that fails.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use tercet::dispatch::path;
use tercet::net::{Engine, Input};
use tercet::testing::{TimelineStoreSuite, address, bare};
use tercet::timeline::store::{Batch, Query, Reply, Row, Snapshot, Store, Written};
use tercet::timeline::{
    Error, Key, List, Load, MemoryStore, Reader, Search, SendMessage, Timeline,
};

use super::world::{World, chat, desk, device};
use super::*;

/// A store in memory that can be looked into, can fail, and can answer late.
#[derive(Clone, Default)]
pub struct Watched(MemoryStore, Arc<Mutex<Log>>);

#[derive(Default)]
pub struct Log {
    pub rows: BTreeMap<i64, Row>,
    pub reads: usize,
    pub writes: usize,
    pub erasures: usize,
    /// It is full once it has taken this many more batches.
    pub writes_left: Option<usize>,
    /// While this is there, calls wait in it.
    waiting: Option<Vec<Box<dyn FnOnce() + Send>>>,
    /// The value of this row is read with another first byte.
    spoiled: Option<(i64, u8)>,
}

impl Watched {
    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.1.lock().unwrap()
    }

    pub fn holds(&self, text: &str) -> bool {
        let has_it = |row: &Row| {
            row.value()
                .windows(text.len())
                .any(|it| it == text.as_bytes())
        };
        self.log().rows.values().any(has_it)
    }

    pub fn word_count(&self) -> usize {
        self.log()
            .rows
            .values()
            .map(|it| it.index().words().len())
            .sum()
    }

    fn call(&self, call: impl FnOnce(Self) + Send + 'static) {
        let (store, mut log) = (self.clone(), self.log());
        if let Some(waiting) = &mut log.waiting {
            return waiting.push(Box::new(|| call(store)));
        }
        drop(log);
        call(store);
    }
}

impl Store for Watched {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        self.call(|store| {
            let mut log = store.log();
            log.reads += 1;
            match log.spoiled {
                Some((id, byte)) if queries == [Query::Ids(vec![id])] => {
                    let mut value = log.rows[&id].value().to_vec();
                    value[0] = byte;
                    reply.send(Snapshot::new(log.writes as u64, vec![vec![(id, value)]]));
                }
                _ => store.0.read(queries, reply),
            }
        });
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        self.call(|store| {
            let mut log = store.log();
            match &mut log.writes_left {
                Some(0) => return reply.fail("the disk is full"),
                Some(left) => *left -= 1,
                None => {}
            }
            if batch.revision() == log.writes as u64 {
                log.writes += 1;
                log.erasures += usize::from(batch.erases());
                for change in batch.changes() {
                    let old = match change.row() {
                        Some(row) => log.rows.insert(change.id(), row.clone()),
                        None => log.rows.remove(&change.id()),
                    };
                    assert_eq!(old.as_ref().map(Row::index), change.old());
                }
            }
            store.0.write(batch, reply);
        });
    }
}

/// What an event loop does when its waker is woken.
fn wake(world: &mut World) {
    for device in &mut world.devices {
        (device.script).with(|client, now| client.handle_input(now, Input::Wake));
    }
    world.settle();
}

fn ready<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => panic!("the store has not answered"),
    }
}

#[test]
fn the_memory_store_keeps_every_promise() {
    TimelineStoreSuite::new(&MemoryStore::new()).run();
}

#[test]
#[should_panic(expected = "inserting: After")]
fn the_suite_notices_a_store_that_reads_too_little() {
    struct Short(MemoryStore);

    impl Store for Short {
        fn read(&self, mut queries: Vec<Query>, reply: Reply<Snapshot>) {
            for query in &mut queries {
                if let Query::After { limit, .. } = query {
                    *limit = 2.min(*limit);
                }
            }
            self.0.read(queries, reply);
        }

        fn write(&self, batch: Batch, reply: Reply<Written>) {
            self.0.write(batch, reply);
        }
    }

    TimelineStoreSuite::new(&Short(MemoryStore::new())).run();
}

#[test]
fn a_key_hides_texts_and_addresses_and_only_that_key_reads_them() {
    let key = || Key::new([7; 32]);
    let mut world = World::new([
        desk().with(move |it| it.with_key(key())),
        device("ada@example.org/phone"),
    ]);
    world.kit("1", &body("marmalade"));
    let [sealed, plain] = [0, 1].map(|it| world.devices[it].setup.store.clone());
    for secret in ["marmalade", KIT, ADA, ROOM] {
        assert!(plain.holds(secret) && !sealed.holds(secret), "{secret}");
    }
    let reader = |store: &Watched| Reader::new(bare(ADA), store.clone());
    let found = ready(
        reader(&sealed)
            .with_key(key())
            .search(Search::new("Marmalade")),
    );
    assert_eq!(line(&found.unwrap()[0]), "kit: marmalade");
    for wrong in [
        reader(&sealed),
        reader(&sealed).with_key(Key::new([8; 32])),
        reader(&plain).with_key(key()),
    ] {
        assert!(matches!(
            ready(wrong.list(List::new())),
            Err(Error::WrongKey)
        ));
    }
}

#[test]
fn a_store_of_another_account_or_a_later_version_is_refused_and_left_alone() {
    let mut world = World::new([desk()]);
    world.kit("1", &body("tea"));
    let store = world.devices[0].setup.store.clone();
    let (writes, mut bo) = (store.log().writes, device("bo@example.org/desk"));
    bo.store = store.clone();
    let bo = world.add(bo);
    let sent = world.run(bo, SendMessage::text(address(KIT), "hi"));
    assert!(matches!(sent, Err(Error::OtherAccount)));
    assert_eq!(store.log().writes, writes);

    let list = || ready(Reader::new(bare(ADA), store.clone()).list(List::new()));
    store.log().spoiled = Some((0, 2));
    assert!(matches!(list(), Err(Error::Newer)));
    store.log().spoiled = Some((0, 0));
    assert!(matches!(list(), Err(Error::Damaged)));
}

#[test]
fn a_reader_needs_no_client_and_finds_an_empty_store_empty() {
    let mut world = World::offline([desk()]);
    let reader = Reader::new(bare(ADA), world.devices[0].setup.store.clone());
    assert_eq!(ready(reader.list(List::new())).unwrap(), []);
    world.connect(0);
    world.kit("1", &body("tea"));
    let page = ready(reader.load(Load::last(address(KIT)))).unwrap();
    assert_eq!(page.entries(), world.entries(0, KIT));
    assert_eq!(
        line(ready(reader.list(List::new())).unwrap()[0].last().unwrap()),
        "kit: tea"
    );
}

#[test]
fn a_full_disk_is_reported_and_nothing_is_acknowledged_until_it_is_stored() {
    let mut world = World::new([desk()]);
    let store = world.devices[0].setup.store.clone();
    store.log().writes_left = Some(0);
    world.kit("1", &body("tea"));
    let is_failure = |it: &tercet::Event| matches!(it.get(), Some(path::Event::StoreFailed(_)));
    assert!(world.devices[0].events.iter().any(is_failure));
    let session = world.server.sessions.values().next().unwrap();
    assert_eq!(session.acknowledged, session.queue.len() - 1);
    assert!(matches!(
        world.run(0, SendMessage::text(address(KIT), "hi")),
        Err(Error::Store(_))
    ));

    store.log().writes_left = None;
    world.pass(5 * SECOND);
    assert_eq!(world.lines(0, KIT), ["kit: tea"]);
}

#[test]
fn a_store_may_answer_long_after_it_was_asked() {
    let mut world = World::offline([desk()]);
    let store = world.devices[0].setup.store.clone();
    store.log().waiting = Some(Vec::new());
    world.kit("1", &body("tea?"));
    let mut sent = world.devices[0]
        .script
        .start(SendMessage::text(address(KIT), "yes"));
    world.connect(0);
    assert!(sent.try_take().is_none());
    // The newest call first, to show that nothing relies on their order.
    while let Some(call) = { store.log().waiting.as_mut().unwrap().pop() } {
        call();
        wake(&mut world);
    }
    store.log().waiting = None;
    assert!(sent.try_take().unwrap().is_ok());
    assert_eq!(world.lines(0, KIT), ["kit: tea?", "ada: yes"]);
}

#[test]
fn two_processes_share_a_store_and_lose_nothing() {
    let mut second = device("ada@example.org/cli");
    let first = desk();
    second.store = first.store.clone();
    let store = first.store.clone();
    let mut world = World::new([first, second]);
    // Both read before either writes.
    store.log().waiting = Some(Vec::new());
    world.kit("1", &body("one"));
    let mut sent = world.devices[1]
        .script
        .start(SendMessage::text(address(KIT), "two"));
    loop {
        let calls = store.log().waiting.replace(Vec::new()).unwrap();
        if calls.is_empty() {
            break;
        }
        calls.into_iter().for_each(|call| call());
        wake(&mut world);
    }
    store.log().waiting = None;
    sent.try_take().unwrap().unwrap();
    assert_eq!(world.lines(0, KIT), ["kit: one", "ada: two"]);
    assert_eq!(world.sent().len(), 1);
}

#[test]
fn a_catch_up_costs_a_read_and_a_write_for_each_page_and_a_row_for_each_message() {
    let mut world = World::new([desk()]);
    world.disconnect(0);
    for number in 0..1000 {
        let (from, to) = if number % 3 == 0 {
            (ADA, KIT)
        } else {
            (KIT, ADA)
        };
        world
            .server
            .archive(ADA, &chat(from, to, &number.to_string(), &body("some tea")));
    }
    let store = world.devices[0].setup.store.clone();
    let counts = || {
        let log = store.log();
        [log.reads, log.writes, log.rows.len()]
    };
    let before = counts();
    world.server.page_size = 100;
    world.connect(0);
    let [reads, writes, rows] = [0, 1, 2].map(|it| counts()[it] - before[it]);
    assert!(
        reads <= 10 + 10 && writes == 10 + 1 && rows == 1000 + 1,
        "{reads} {writes} {rows}"
    );

    // And a login with nothing new writes nothing.
    let before = counts();
    world.restart(0);
    world.connect(0);
    assert_eq!(counts()[1], before[1]);
}

#[test]
fn a_passive_timeline_only_records() {
    let mut world = World::offline([desk()]);
    world.bookmark(ADA, "");
    world.say(0, KIT, "left by an earlier run");
    world.devices[0].setup.timeline = Arc::new(Timeline::passive);
    world.restart(0);
    world.connect(0);
    let is_active = |it: &tercet::xml::Element| {
        it.name() != "iq" || it.child("query", "urn:xmpp:mam:2").is_some()
    };
    assert!(!world.server.heard.iter().any(is_active));

    world.devices[0]
        .script
        .submit(tercet::Message::chat(address(BO), "sent directly"));
    world.say(0, BO, "queued now");
    world
        .server
        .archive(ADA, &chat(KIT, ADA, "1", &body("missed")));
    world
        .run(0, tercet::timeline::CatchUp::conversation(address(KIT)))
        .unwrap();
    assert_eq!(
        world.lines(0, BO),
        ["ada: sent directly", "ada: queued now"]
    );
    assert_eq!(world.entries(0, KIT).len(), 2);
    assert_eq!(world.sent().len(), 2);
}
