//! The roster, presence and moves, against Prosody and ejabberd.

use tercet::ext::presence;
use tercet::ext::roster::{self, Contacts, Event, Request, Roster, Subscription, moved};
use tercet::stanza::{Condition, Show};
use tercet::{Error, Presence};
use tercet_std::{Client, Options};
use tercet_tests::events::{news, wait_for};
use tercet_tests::{Account, Server, each_server};

/// Logs in with `config`, fetches the roster and becomes available.
pub fn online_with(account: &Account, config: tercet::client::Config) -> Client {
    let client = Client::connect(config, Options::new().with_tls(account.tls())).unwrap();
    client.run(roster::Fetch).unwrap();
    client.send(Presence::available()).unwrap();
    let own = client.address();
    news(
        &client,
        |it| matches!(it, presence::Event::Available { address, .. } if *address == own),
    );
    client
}

pub fn online(account: &Account) -> Client {
    online_with(account, account.config())
}

/// Has each see the other's presence.
pub fn befriend(one: &Client, other: &Client) {
    for (asker, asked) in [(one, other), (other, one)] {
        asker.run(roster::Subscribe::new(asked.address())).unwrap();
        asked
            .run(roster::Accept::new(request(asked).sender()))
            .unwrap();
    }
    subscription_becomes(one, Subscription::Both);
    subscription_becomes(other, Subscription::Both);
}

#[track_caller]
fn request(client: &Client) -> Request {
    wait_for(client, |event| match event.get() {
        Some(Event::Requested(request)) => Some(request.clone()),
        _ => None,
    })
}

#[track_caller]
fn subscription_becomes(client: &Client, wanted: Subscription) {
    news(
        client,
        |it| matches!(it, Event::Added(new) | Event::Changed { item: new, .. } if new.subscription() == wanted),
    );
}

tercet_tests::each_stock_server!(
    edits_reach_the_other_device_and_an_export_catches_up,
    a_subscription_is_refused_granted_and_ended
);
each_server!(edits_reach_the_other_device_and_an_export_catches_up);
fn edits_reach_the_other_device_and_an_export_catches_up(server: Server) {
    let ada = server.shared().account("ada");
    let kit = server.shared().account("kit").address().clone();
    let (desk, phone) = (online(&ada), online(&ada));
    desk.run(roster::Add::new(&kit).with_name("Kit").with_group("Work"))
        .unwrap();
    news(
        &phone,
        |it| matches!(it, Event::Added(item) if item.name() == Some("Kit")),
    );
    let export = phone.run(roster::Fetch).unwrap().export();

    desk.run(roster::Rename::new(&kit, "K & <Co>")).unwrap();
    desk.run(roster::Regroup::new(&kit, ["Choir", "Tea"]))
        .unwrap();
    let is_edited = |it: &Event| matches!(it, Event::Changed { item: new, .. } if new.name() == Some("K & <Co>") && new.groups().len() == 2);
    news(&phone, is_edited);

    let restart = |export: &str| {
        let cache = Contacts::new().with_roster(Roster::import(export).unwrap());
        let config = ada.config().with_extension(cache.with_fetch_at_login(true));
        Client::connect(config, Options::new().with_tls(ada.tls())).unwrap()
    };
    let behind = restart(&export);
    news(&behind, is_edited);
    let current = behind.run(roster::Fetch).unwrap();
    assert!(current.version().is_some());
    assert_eq!(
        restart(&current.export()).run(roster::Fetch).unwrap(),
        current
    );

    desk.run(roster::Remove::new(&kit)).unwrap();
    news(&phone, |it| matches!(it, Event::Removed(_)));
    let missing = desk.run(roster::Rename::new(&kit, "Kit")).unwrap_err();
    assert_eq!(missing.condition(), Some(Condition::ItemNotFound));
}

each_server!(a_subscription_is_refused_granted_and_ended);
fn a_subscription_is_refused_granted_and_ended(server: Server) {
    let [ada, kit] = ["ada", "kit"].map(|it| online(&server.shared().account(it)));
    let subscribe = roster::Subscribe::new(kit.address()).with_reason("It's Ada");
    ada.run(subscribe.clone()).unwrap();
    assert_eq!(request(&kit).reason().unwrap(), "It's Ada");
    kit.run(roster::Refuse::new(ada.address())).unwrap();
    news(&ada, |it| matches!(it, Event::Refused(_)));

    ada.run(subscribe).unwrap();
    kit.run(roster::Accept::new(request(&kit).sender()))
        .unwrap();
    news(&ada, |it| matches!(it, Event::Accepted(_)));
    kit.send(Presence::available().with_show(Show::Away))
        .unwrap();
    news(
        &ada,
        |it| matches!(it, presence::Event::Available { presence, .. } if presence.show() == Some(Show::Away)),
    );
    let resources = ada
        .run(presence::Lookup::new(kit.address().to_bare()))
        .unwrap();
    assert_eq!(resources[0].sender(), Some(&kit.address()));

    ada.run(roster::Unsubscribe::new(kit.address()).with_reason("Bye"))
        .unwrap();
    news(&kit, |it| matches!(it, Event::Unsubscribed(_)));
    subscription_becomes(&ada, Subscription::None);
}

each_server!(a_contact_who_leaves_is_unavailable);
fn a_contact_who_leaves_is_unavailable(server: Server) {
    let [ada, kit] = ["ada", "kit"].map(|it| online(&server.shared().account(it)));
    befriend(&ada, &kit);
    let device = kit.address();
    kit.close();
    news(
        &ada,
        |it| matches!(it, presence::Event::Unavailable { address, .. } if *address == device),
    );
    assert!(
        ada.run(presence::Lookup::new(device.to_bare()))
            .unwrap()
            .is_empty()
    );
}

each_server!(pre_approval_works_or_is_unsupported);
fn pre_approval_works_or_is_unsupported(server: Server) {
    let [ada, kit] = ["ada", "kit"].map(|it| online(&server.shared().account(it)));
    let approved = ada.run(roster::PreApprove::new(kit.address()));
    if server == Server::Ejabberd {
        return assert!(matches!(approved, Err(Error::Unsupported(_))));
    }
    approved.unwrap();
    kit.run(roster::Subscribe::new(ada.address())).unwrap();
    subscription_becomes(&kit, Subscription::To);
}

each_server!(a_move_is_verified_and_followed);
fn a_move_is_verified_and_followed(server: Server) {
    let [ada, old, new, eve] =
        ["ada", "old", "new", "eve"].map(|it| online(&server.shared().account(it)));
    befriend(&ada, &old);
    ada.run(roster::Rename::new(old.address(), "Kit")).unwrap();
    old.run(moved::Publish::new(new.address())).unwrap();
    let announce = moved::Announce::new(old.run(roster::Fetch).unwrap());

    eve.run(announce.clone()).unwrap();
    assert_eq!(request(&ada).moved_from(), None);
    new.run(announce).unwrap();
    let genuine = request(&ada);
    assert_eq!(genuine.moved_from(), Some(&old.address().to_bare()));

    ada.run(moved::Follow::new(genuine)).unwrap();
    assert_eq!(request(&new).sender().as_str(), ada.address().bare_str());
    news(&old, |it| matches!(it, Event::Refused(_)));
    let contacts = ada.run(roster::Fetch).unwrap();
    assert_eq!(contacts.get(&new.address()).unwrap().name(), Some("Kit"));
}
