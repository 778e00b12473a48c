use tercet::BareAddress;
use tercet::dispatch::Error;
use tercet::ext::avatar::{self, Avatar, Avatars, Reference, SetForRoom};
use tercet::ext::hats::{self, Hat, Hats};
use tercet::ext::muc;
use tercet_std::Options;
use tercet_tests::each_server;
use tercet_tests::images::png;

use super::*;

tercet_tests::own_server!(
    an_avatar_is_set_seen_and_removed,
    nobody_wears_a_hat_of_their_own_making
);
each_server!(
    an_avatar_is_set_seen_and_removed,
    nobody_wears_a_hat_of_their_own_making
);

/// A room with its owner in it, and a client that is outside.
fn new_room(server: Server, config: muc::Config) -> (BareAddress, Client, Client) {
    let [ada, bo] = ["ada", "bo"].map(|name| {
        let account = server.shared().account(name);
        let config = account.config().with_extension(Avatars::new());
        Client::connect(config, Options::new().with_tls(account.tls())).unwrap()
    });
    let room = server.shared().room();
    ada.run(muc::Create::new(&room, "ada").with_config(config))
        .unwrap();
    (room, ada, bo)
}

fn with_hats(server: Server) -> muc::Config {
    match server {
        Server::Ejabberd => muc::Config::new().with_value("enable_hats", true),
        _ => muc::Config::new(),
    }
}

fn an_avatar_is_set_seen_and_removed(server: Server) {
    let (room, ada, bo) = new_room(server, muc::Config::new());
    let image = Avatar::new(png(32, 2_000));
    let await_avatar = |client: &Client, id| {
        wait_for(client, |event| match event.get()? {
            avatar::Event::Changed { owner, avatar, .. } if owner.as_str() == room.as_str() => {
                Some(avatar.clone()).filter(|it| it.as_ref().map(Reference::id) == id)
            }
            _ => None,
        })
    };
    assert!(bo.run(SetForRoom::new(&room, Some(image.clone()))).is_err());
    ada.run(SetForRoom::new(&room, Some(image.clone())))
        .unwrap();
    await_avatar(&ada, Some(image.id()));

    let info = bo.run(muc::FetchInfo::new(&room)).unwrap();
    let reference = Reference::of_room(&room, &info).unwrap();
    let fetched = bo.run(avatar::Fetch::from(&reference)).unwrap().unwrap();
    assert!(fetched.bytes() == image.bytes());

    bo.run(muc::Join::new(&room, "bo")).unwrap();
    await_avatar(&bo, Some(image.id()));
    ada.run(SetForRoom::new(&room, None)).unwrap();
    assert!(bo.run(avatar::Fetch::new(&room)).unwrap().is_none());
    let info = bo.run(muc::FetchInfo::new(&room)).unwrap();
    // Prosody 13.0.1 goes on announcing the first hash that it worked out.
    let is_announced = Reference::of_room(&room, &info).is_some();
    assert_eq!(is_announced, server == Server::Prosody);
    if !is_announced {
        await_avatar(&bo, None);
    }
}

/// Waits for news of Bo, and gives the hats in his presence. Neither server advertises hats, so
/// none of them is believed.
fn hats_of_bo(client: &Client, room: &BareAddress) -> Vec<Hat> {
    let bo = wait_for(client, |event| match event.get()? {
        muc::Event::Arrived(occupant) | muc::Event::Changed { occupant, .. } => {
            Some(occupant.clone()).filter(|it| it.nickname() == "bo")
        }
        _ => None,
    });
    let room = client.run(muc::Lookup::new(room)).unwrap().unwrap();
    assert_eq!(hats::worn(&room, &bo), []);
    let hats = bo.presence().get::<Hats>().unwrap();
    hats.unwrap_or_default().as_slice().into()
}

fn nobody_wears_a_hat_of_their_own_making(server: Server) {
    let (room, ada, bo) = new_room(server, with_hats(server));
    let forged =
        Presence::available().with_child(Hats::new([Hat::new("urn:example:king", "King")]));
    bo.run(muc::Join::new(&room, "bo").with_presence(forged))
        .unwrap();
    let is_passed_on = !hats_of_bo(&ada, &room).is_empty();
    assert_eq!(is_passed_on, server == Server::Ejabberd);
    // Neither keeps a list.
    assert_eq!(
        ada.run(hats::Fetch::new(&room)),
        Err(Error::Unsupported(hats::NS))
    );
}

/// Prosody 13 has no commands for hats.
#[test]
#[ignore = "needs ejabberd"]
fn an_owner_gives_and_takes_a_hat() {
    let (room, ada, bo) = new_room(Server::Ejabberd, with_hats(Server::Ejabberd));
    let (account, host) = (bo.address().to_bare(), Hat::new("urn:example:host", "Host"));
    bo.run(muc::Join::new(&room, "bo")).unwrap();
    assert_eq!(hats_of_bo(&ada, &room), []);
    assert!(
        bo.run(hats::Assign::new(&room, &account, host.clone()))
            .is_err()
    );
    ada.run(hats::Assign::new(&room, &account, host.clone()))
        .unwrap();
    assert_eq!(hats_of_bo(&ada, &room), std::slice::from_ref(&host));
    ada.run(hats::Unassign::new(&room, &account, host.uri()))
        .unwrap();
    assert_eq!(hats_of_bo(&ada, &room), []);
}
