//! Rooms and bookmarks, against Prosody, ejabberd and slixmpp.

mod bookmarks;
mod managing;
mod others;
mod visiting;

use tercet::ext::muc::{self, Departure, Room};
use tercet::{BareAddress, Event};
use tercet_std::Client;
use tercet_tests::events::{hear, wait_for};
use tercet_tests::{Peer, Server};

/// Waits for an event of rooms that matches a pattern, and gives a value from it.
macro_rules! await_news {
    ($client:expr, $pattern:pat $(if $guard:expr)? => $value:expr) => {
        tercet_tests::events::wait_for($client, |event| match event.get::<muc::Event>().cloned() {
            Some($pattern) $(if $guard)? => Some($value),
            _ => None,
        })
    };
}
use await_news;

/// A new room with its owner, `ada`, in it, and a client for Bo, who is outside.
fn new_room(server: Server, config: muc::Config) -> (BareAddress, Client, Client) {
    let peer = server.shared();
    let (room, ada) = (peer.room(), connect(peer, "ada"));
    let created = ada.run(muc::Create::new(&room, "ada").with_config(config));
    assert!(created.unwrap().is_new());
    (room, ada, connect(peer, "bo"))
}

fn connect(peer: &Peer, label: &str) -> Client {
    peer.account(label).connect_std()
}

/// Joins, and waits until the room has told its subject.
#[track_caller]
fn enter(client: &Client, room: &BareAddress, nickname: &str) -> Room {
    client.run(muc::Join::new(room, nickname)).unwrap();
    await_news!(client, muc::Event::Subject { .. } => ());
    client.run(muc::Lookup::new(room)).unwrap().unwrap()
}

#[track_caller]
fn put_out(client: &Client) -> Departure {
    await_news!(client, muc::Event::Left { departure, .. } => departure)
}

#[track_caller]
fn denial<T: std::fmt::Debug>(result: Result<T, muc::Error>) -> muc::Denial {
    match result {
        Err(muc::Error::Denied(denial, _)) => denial,
        other => panic!("{other:?}"),
    }
}
