//! Each of a component's addresses is an identity of its own.

use std::sync::Arc;

use tercet::dispatch::{As, Error};
use tercet::ext::chat::{self, Chats};
use tercet::ext::upload::{self, RequestSlot, Upload};
use tercet::net::{Engine as _, HttpCommand, Input, Output};
use tercet::server::{MemoryFiles, Rooms, Uploads};

use super::*;

const ROOM: &str = "tea@rooms.a.test";

fn puppets_in_a_room() -> (Pair, Node<Client>, Node<Component>) {
    let (mut pair, ada) = site(server().with_rooms(Rooms::new("rooms.a.test").unwrap()));
    let gateway = connect(&mut pair, |it| it.with_extension(muc::Rooms::new()));
    pair.run(ada, muc::Create::new(bare(ROOM), "ada")).unwrap();
    for name in ["kit", "lou"] {
        let join = As::new(
            address(&format!("{name}@c.a.test/x")),
            muc::Join::new(bare(ROOM), name),
        );
        assert_eq!(pair.run(gateway, join).unwrap().nickname(), name);
    }
    (pair, ada, gateway)
}

#[test]
fn two_addresses_are_two_occupants_who_speak_and_leave_apart() {
    let (mut pair, ada, gateway) = puppets_in_a_room();
    let [kit, lou] = ["kit@c.a.test/x", "lou@c.a.test/x"].map(address);
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "kit", "lou"]);
    pair.run(gateway, As::new(&lou, muc::Post::new(bare(ROOM), "Hello")))
        .unwrap();
    assert_eq!(heard(&mut pair, ada), [format!("{ROOM}/lou: Hello")]);
    let unnamed = || muc::Post::new(bare(ROOM), "Who?");
    assert_eq!(pair.run(gateway, unnamed()), Err(muc::Error::NotJoined));
    // Kit hears it. To Lou it is an echo.
    assert_eq!(heard(&mut pair, gateway).len(), 1);

    pair.run(gateway, As::new(&kit, muc::Leave::new(bare(ROOM))))
        .unwrap();
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "lou"]);
    let concerned = |event: Event| match &event {
        Event::Extension(it) if matches!(event.get(), Some(muc::Event::Left { .. })) => {
            it.own_address().cloned()
        }
        _ => None,
    };
    assert_eq!(
        Vec::from_iter(pair.events(gateway).into_iter().filter_map(concerned)),
        std::slice::from_ref(&kit)
    );
    assert!(
        pair.run(gateway, As::new(&kit, muc::Post::new(bare(ROOM), "Gone")))
            .is_err()
    );
    // With one address left in the room, that one is meant.
    pair.run(gateway, unnamed()).unwrap();
    assert_eq!(heard(&mut pair, ada), [format!("{ROOM}/lou: Who?")]);
}

#[test]
fn each_goes_back_to_its_room_after_a_cut() {
    let (mut pair, ada, gateway) = puppets_in_a_room();
    pair.cut(gateway, Cut::Reset);
    // The room removes those whose message bounces.
    pair.run(ada, muc::Post::new(bare(ROOM), "Anyone?"))
        .unwrap();
    pair.advance(Duration::from_secs(30));
    assert_eq!(nicknames(&mut pair, ada, ROOM), ["ada", "kit", "lou"]);
    pair.run(
        gateway,
        As::new(
            address("kit@c.a.test/x"),
            muc::Post::new(bare(ROOM), "Back"),
        ),
    )
    .unwrap();
    assert_eq!(heard(&mut pair, ada), [format!("{ROOM}/kit: Back")]);
}

#[test]
fn a_client_has_no_other_address() {
    let (mut pair, ada) = site(server());
    let ping = As::new(address("bo@a.test"), tercet::ext::ping::Ping::server());
    assert!(matches!(pair.run(ada, ping), Err(Error::Unsupported(_))));
}

#[test]
fn each_address_has_its_own_conversations_and_answers_from_itself() {
    let (mut pair, ada) = site(server());
    let gateway = connect(&mut pair, |it| it.with_extension(Chats::new()));
    pair.send(ada, tercet::Presence::available());
    pair.send(
        ada,
        Message::chat(address("kit@c.a.test"), "For Kit").with_id("one"),
    );
    for to in ["lou@c.a.test", "kit@c.a.test"] {
        pair.send(
            ada,
            Message::chat(address(to), format!("Now for {to}"))
                .with_child(chat::Replace::new("one")),
        );
    }
    pair.settle();
    let events = pair.events(gateway);
    let news = Vec::from_iter(events.iter().filter_map(Event::get::<chat::Event>));
    let corrected = Vec::from_iter(news.iter().filter_map(|it| match it {
        chat::Event::Corrected { entry, .. } => entry.text(),
        _ => None,
    }));
    assert_eq!(corrected, ["Now for kit@c.a.test"]);

    let chat::Event::Message(first) = news[0] else {
        panic!("{news:?}")
    };
    pair.events(ada);
    pair.send(gateway, first.reference().react(["👍"]).unwrap());
    pair.settle();
    let is_kits = |it: &Event| matches!(it, Event::Message(it) if it.sender() == Some(&address("kit@c.a.test")));
    assert!(pair.events(ada).iter().any(is_kits));
}

#[test]
fn an_upload_finds_the_servers_service_and_asks_as_an_address() {
    let uploads = Uploads::new(
        "files.a.test",
        "https://a.test/upload",
        Arc::new(MemoryFiles::new()),
    )
    .unwrap();
    let (mut pair, ada) = site(server().with_uploads(uploads));
    let (seen, log) = std::sync::mpsc::channel();
    let gateway = connect(&mut pair, |it| {
        it.with_observer(move |_, element| seen.send(element.to_string()).unwrap())
    });
    let file = || Upload::new("a", 3, &b"abc"[..]);
    // This network has no HTTP.
    pair.run(gateway, As::new(address("kit@c.a.test"), file()))
        .unwrap_err();
    let is_request = |it: &String| {
        ["<request", "from='kit@c.a.test'", "to='files.a.test'"]
            .iter()
            .all(|part| it.contains(part))
    };
    assert!(log.try_iter().any(|it| is_request(&it)));

    let slot = pair
        .run(
            ada,
            RequestSlot::new(address("files.a.test"), upload::Request::new("a", 3)),
        )
        .unwrap();
    let url = pair.with(gateway, |gateway, now| {
        let _ticket = gateway.start(now, file().with_slot(slot.clone()));
        loop {
            match gateway.poll_output()? {
                Output::Http(_, HttpCommand::Start(request)) => {
                    break Some(request.url().to_string());
                }
                Output::Work(job) => job.run(),
                _ => {}
            }
            gateway.handle_input(now, Input::Wake);
        }
    });
    assert_eq!(url.as_deref(), Some(slot.upload_url()));
}
