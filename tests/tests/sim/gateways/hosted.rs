//! The room service as a component.

use std::sync::Arc;

use tercet::ext::disco::FetchInfo;
use tercet::net::Engine as _;
use tercet::server::{Hosted, MemoryStorage, Rooms};

use super::*;

const ROOM: &str = "tea@c.a.test";

fn host(pair: &mut Pair, storage: &Arc<MemoryStorage>) -> Node<Component> {
    connect(pair, |it| {
        it.with_extension(Hosted::rooms(
            Rooms::new("c.a.test").unwrap(),
            storage.clone(),
        ))
    })
}

fn gathered(storage: &Arc<MemoryStorage>) -> (Pair, [Node<Client>; 2], Node<Component>) {
    let (mut pair, ada) = site(server());
    let (service, bo) = (host(&mut pair, storage), pair.log_in(login("bo@a.test/r")));
    let lasting = muc::Config::new().with_persistent(true);
    pair.run(
        ada,
        muc::Create::new(bare(ROOM), "ada").with_config(lasting),
    )
    .unwrap();
    pair.run(bo, muc::Join::new(bare(ROOM), "bo")).unwrap();
    (pair, [ada, bo], service)
}

#[test]
fn its_rooms_outlast_the_process_and_the_occupants_are_told_that_it_stops() {
    let storage = Arc::default();
    let (mut pair, [ada, bo], service) = gathered(&storage);
    assert!(
        pair.run(ada, FetchInfo::new(bare("c.a.test")))
            .unwrap()
            .is("conference", "text")
    );
    pair.run(ada, muc::Post::new(bare(ROOM), "Hello")).unwrap();
    assert_eq!(heard(&mut pair, bo), [format!("{ROOM}/ada: Hello")]);

    pair.with(service, |service, now| service.close(now));
    pair.settle();
    assert_eq!(pair[service].status(), Status::Closed);
    let is_out = |it: &Event| matches!(it.get(), Some(muc::Event::Interrupted { .. }));
    assert!(pair.events(bo).iter().any(is_out));

    host(&mut pair, &storage);
    pair.advance(Duration::from_secs(120));
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "bo"]);
    assert_eq!(archived(&mut pair, bo, ROOM), ["Hello"]);
}

#[test]
fn only_the_users_of_the_server_in_front_create_rooms() {
    let (mut pair, _) = site(server().with_domain(AnyUser::domain("b.test")));
    host(&mut pair, &Arc::default());
    let far = pair.log_in(login("far@b.test/r"));
    assert_eq!(
        refusal(pair.run(far, muc::Create::new(bare(ROOM), "far"))),
        Condition::NotAllowed
    );
}

#[test]
fn whoever_may_have_missed_a_message_in_a_cut_is_told_and_finds_it_in_the_archive() {
    for bytes in (0..1200).step_by(100) {
        let (mut pair, [ada, bo], service) = gathered(&Arc::default());
        pair.settle();
        pair.events(bo);
        pair.cut_after(service, bytes, Cut::Reset);
        let is_posted = pair.run(ada, muc::Post::new(bare(ROOM), "Hello")).is_ok();
        pair.advance(Duration::from_secs(120));
        let events = pair.events(bo);
        let is_heard = events
            .iter()
            .any(|it| matches!(it, Event::Message(it) if it.body() == Some("Hello")));
        let is_told = events
            .iter()
            .any(|it| matches!(it.get(), Some(muc::Event::Interrupted { .. })));
        let is_archived = archived(&mut pair, bo, ROOM) == ["Hello"];
        assert!(
            is_archived || !(is_posted || is_heard),
            "after {bytes} bytes"
        );
        assert!(
            !is_archived || is_heard || is_told,
            "after {bytes} bytes: {events:?}"
        );
        assert_eq!(
            nicknames(&mut pair, bo, ROOM),
            ["ada", "bo"],
            "after {bytes} bytes"
        );
    }
}

#[test]
fn a_burst_larger_than_the_send_queue_arrives_whole_and_in_order() {
    let (mut pair, [ada, bo], _) = gathered(&Arc::default());
    let mut all = Vec::new();
    for round in 0..3 {
        for number in round * 700..(round + 1) * 700 {
            let message =
                Message::new(tercet::stanza::MessageKind::GroupChat).with_body(number.to_string());
            pair.send(ada, message.with_recipient(bare(ROOM)));
        }
        for _ in 0..20 {
            all.extend(heard(&mut pair, bo));
            pair.events(ada);
        }
    }
    assert!(
        all == Vec::from_iter((0..2100).map(|it| format!("{ROOM}/ada: {it}"))),
        "{} arrived",
        all.len()
    );
}
