//! When the key of an archived message goes, and the order of events around a slow job.

use tercet::ext::chat::{self, Chats};
use tercet::ext::mam::{self, Archived, CatchUp, Query};
use tercet::net::Output;

use super::*;
use crate::contacts::news;

impl World {
    pub(super) fn send_archive(&mut self, query: &str) {
        for (index, message) in self.archive.clone().into_iter().enumerate() {
            let entry = Archived::new(index.to_string(), date(), Some(message));
            let result = Element::from(entry.with_query_id(query));
            self.script.send(&format!("<message>{result}</message>"));
        }
    }
}

fn with_five_archived(store: &MemoryStore) -> World {
    let mut world = World::of(store.clone(), Nodes::new());
    let mut bo = world.add_device(BO, &[Version::Omemo2]);
    world.introduce(&mut bo, Version::Omemo2);
    world.archive = ["1", "2", "3", "4", "5"].map(|it| bo.write(it)).into();
    world.script.events();
    world
}

fn restart(old: World, store: &MemoryStore) -> World {
    let mut world = World::of(store.clone(), old.nodes);
    world.archive = old.archive;
    world
}

/// The texts that a catch-up can still decrypt.
fn catch_up(world: &mut World) -> Vec<String> {
    world.run(CatchUp::new(Query::new())).unwrap();
    let text = |event| match event {
        mam::Event::Message(entry) => entry.note().map(body),
        _ => None,
    };
    let texts = news(&mut world.script).into_iter().filter_map(text);
    let texts = texts.collect();
    world.pass(Duration::from_secs(1));
    texts
}

#[test]
fn a_cursor_uses_up_only_the_keys_of_the_entries_that_it_gives() {
    for is_restarted in [false, true] {
        let store = MemoryStore::new();
        let mut world = with_five_archived(&store);
        let cursor = Query::new().newest_first().into_cursor();
        let newest = world.run(cursor.next()).unwrap().unwrap();
        assert_eq!(newest.note().map(body).unwrap(), "5");
        if is_restarted {
            world = restart(world, &store);
        }
        assert_eq!(catch_up(&mut world), ["1", "2", "3", "4"]);
        assert!(catch_up(&mut restart(world, &store)).is_empty());
    }
}

#[test]
fn a_query_that_nobody_waits_for_uses_up_no_key() {
    let store = MemoryStore::new();
    let mut world = with_five_archived(&store);
    drop(world.script.start(Query::new()));
    world.serve();
    assert_eq!(catch_up(&mut restart(world, &store)).len(), 5);
}

#[test]
fn a_catch_up_whose_events_are_never_taken_uses_up_no_key() {
    let store = MemoryStore::new();
    let mut world = with_five_archived(&store);
    world.run(CatchUp::new(Query::new())).unwrap();
    assert_eq!(catch_up(&mut restart(world, &store)).len(), 5);
}

#[test]
fn a_page_uses_up_the_keys_of_its_entries() {
    let store = MemoryStore::new();
    let mut world = with_five_archived(&store);
    let page = world.run(Query::new()).unwrap();
    assert!(
        page.entries()
            .iter()
            .all(|it| it.note::<Decrypted>().is_some())
    );
    assert!(catch_up(&mut restart(world, &store)).is_empty());
}

#[test]
fn nothing_overtakes_a_message_that_is_being_decrypted() {
    let omemo = Omemo::new(MemoryStore::new(), "desk");
    let config = config().with_extension(omemo).with_extension(Chats::new());
    let mut world = World::unserved(config, Nodes::new());
    let mut bo = world.add_device(BO, &[Version::Omemo2]);
    world.introduce(&mut bo, Version::Omemo2);
    world.script.events();

    let copy = tercet::ext::carbons::Carbon::received(bo.write("Tea?").with_id("1"));
    world.script.hold(|it| matches!(it, Output::Work(_)));
    world.script.send(&format!(
        "<message>{}</message>\
         <message from='{BO}/phone'><reactions xmlns='urn:xmpp:reactions:0' id='1'/></message>\
         <message from='{ADA}/phone' to='{BO}'><displayed xmlns='{}' id='1'/></message>\
         <presence from='{BO}/phone' type='unavailable'/>",
        Element::from(copy),
        chat::NS_MARKERS,
    ));
    assert!(world.script.events().is_empty());
    world.script.release();
    let name = |event: &Event| match (event, event.get()) {
        (_, Some(chat::Event::Message(_))) => Some("message"),
        (_, Some(chat::Event::Reacted { .. })) => Some("reacted"),
        (_, Some(chat::Event::Displayed { .. })) => Some("displayed"),
        (_, Some(_)) => Some("other"),
        (Event::Presence(_), _) => Some("presence"),
        _ => None,
    };
    let names: Vec<_> = world.script.events().iter().filter_map(name).collect();
    assert_eq!(names, ["message", "reacted", "displayed", "presence"]);
}
