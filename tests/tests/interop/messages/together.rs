//! Features in combination: restarts, second devices and the archive.

use tercet::client::State;
use tercet::ext::chat::{Chats, Event};
use tercet::ext::mam::{CatchUp, Query};
use tercet::ext::presence::Presences;
use tercet::ext::{carbons, muc};
use tercet::stanza::Condition;
use tercet::{Message, component};
use tercet_std::{Client, Component, Options};
use tercet_tests::events::{news, wait_for};
use tercet_tests::{Server, each_server};

use super::{chatter, hear};
use crate::contacts::befriend;

/// The texts that are reported as new until one is `last`.
fn texts_until(client: &Client, last: &str) -> Vec<String> {
    let mut texts = Vec::new();
    wait_for(client, |event| {
        assert!(!matches!(event, tercet::Event::Online(_)));
        if let Some(Event::Message(entry) | Event::Corrected { entry, .. }) = event.get() {
            texts.extend(entry.text());
        }
        texts.pop_if(|text| text == last)
    });
    texts
}

tercet_tests::own_server!(
    the_next_process_is_still_in_the_room,
    a_live_correction_is_not_undone_by_the_archive
);
each_server!(the_next_process_is_still_in_the_room);
fn the_next_process_is_still_in_the_room(server: Server) {
    let account = server.shared().account("ada");
    let (ada, kit) = (chatter(&account), chatter(&server.shared().account("kit")));
    befriend(&ada, &kit);
    let room = server.shared().room();
    kit.run(muc::Create::new(&room, "kit")).unwrap();
    ada.run(muc::Join::new(&room, "ada")).unwrap();
    kit.run(muc::Post::new(&room, "Before")).unwrap();
    hear(&ada, "Before");

    let state: State = ada.suspend().to_secret().expose().parse().unwrap();
    kit.run(muc::Post::new(&room, "During")).unwrap();
    let config = account.config().with_extension(Chats::new());
    let ada = Client::connect(
        config.with_state(state),
        Options::new().with_tls(account.tls()),
    )
    .unwrap();
    ada.run(muc::Join::new(&room, "ada")).unwrap();
    ada.run(muc::Post::new(&room, "After")).unwrap();
    assert_eq!(texts_until(&ada, "After"), ["During"]);
    let kit = kit.address();
    assert_eq!(
        ada.extension(|it: &Presences| it.resources(&kit).count()),
        Some(1)
    );
}

each_server!(a_note_to_ourselves_is_reported_once_on_each_device);
fn a_note_to_ourselves_is_reported_once_on_each_device(server: Server) {
    let account = server.shared().account("ada");
    let devices = [chatter(&account), chatter(&account)];
    for device in &devices {
        device.run(carbons::Enable).unwrap();
    }
    let own = devices[0].address().to_bare();
    devices[0]
        .send(Message::chat(&own, "Milk"))
        .unwrap()
        .wait()
        .unwrap();
    for device in &devices {
        device.run(CatchUp::new(Query::new())).unwrap();
    }
    let kit = chatter(&server.shared().account("kit"));
    kit.send(Message::chat(&own, "End")).unwrap();
    for device in &devices {
        assert_eq!(texts_until(device, "End"), ["Milk"]);
    }
}

each_server!(a_live_correction_is_not_undone_by_the_archive);
fn a_live_correction_is_not_undone_by_the_archive(server: Server) {
    let account = server.shared().account("ada");
    let (desk, kit) = (chatter(&account), chatter(&server.shared().account("kit")));
    kit.send(Message::chat(desk.address().to_bare(), "v1"))
        .unwrap();
    let original = hear(&kit, "v1").reference().clone();
    kit.send(original.correct("v2").unwrap()).unwrap();
    texts_until(&desk, "v2");

    let phone = chatter(&account);
    kit.send(original.correct("v3").unwrap()).unwrap();
    hear(&phone, "v3");
    phone.run(CatchUp::new(Query::new())).unwrap();
    kit.send(Message::chat(phone.address(), "End")).unwrap();
    assert_eq!(texts_until(&phone, "End"), [""; 0]);
}

#[test]
#[ignore = "needs Prosody"]
fn prosody_copies_a_bounce_to_the_other_device() {
    let peer = Server::Prosody.private().start();
    let account = peer.account("ada");
    let (desk, phone) = (chatter(&account), chatter(&account));
    phone.run(carbons::Enable).unwrap();
    // Only a bounce from a bare address is copied, and no client can send one.
    let config = component::Config::new(
        peer.service("component"),
        "secret",
        peer.component_endpoint(),
    );
    let gateway = Component::connect(config, Options::new()).unwrap();
    let bounce = Message::chat(gateway.address(), "Hello?").with_sender(desk.address());
    gateway
        .send(bounce.error_reply(Condition::ItemNotFound))
        .unwrap();
    news(
        &phone,
        |it| matches!(it, carbons::Event::Received(copy) if copy.error().is_some()),
    );
}
