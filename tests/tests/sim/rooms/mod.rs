//! Rooms and bookmarks, against a scripted service.

mod bookmarks;
mod joining;
mod managing;
mod odd_services;
mod staying;
mod talking;

use std::time::Duration;

use tercet::client::Config;
use tercet::ext::muc::{self, NS, NS_USER, Room, Rooms};
use tercet::testing::{Script, address, bare, config};
use tercet::xml::Element;
use tercet::{BareAddress, Entity, Event};

use crate::foundations::done;

const ROOM: &str = "tea@m.test";
const INFO: &str = "http://jabber.org/protocol/disco#info";
const HAS_IDS: &str = "<feature var='urn:xmpp:occupant-id:0'/>";
const TIMEOUT: Duration = Duration::from_secs(30);

fn room() -> BareAddress {
    bare(ROOM)
}

/// Nothing but rooms, and no keepalive in the way of the long waits.
fn plain() -> Config {
    let config = config().without_extensions().with_extension(Rooms::new());
    config.with_keepalive(Duration::from_secs(100 * 3600))
}

fn join() -> muc::Join {
    muc::Join::new(room(), "ada")
}

/// A client that is in the room as `ada`, with `bo`, and has heard the subject.
fn seated(config: Config, features: &str) -> Script {
    let mut server = Script::online(config);
    let joined = server.start(join());
    knocking(&mut server, features);
    server.send(&(present("bo", &[]) + &present("ada", &[110])));
    server.send(&said("", "<subject/>"));
    done(joined).unwrap();
    assert_eq!(told(&mut server), ["joined ada bo", "subject None"]);
    server
}

/// Describes the room, and takes the request to enter it.
#[track_caller]
fn knocking(server: &mut Script, features: &str) -> Element {
    describe(server, features);
    let presence = server.take();
    assert!(presence.child("x", NS).is_some(), "{presence}");
    presence
}

#[track_caller]
fn describe(server: &mut Script, features: &str) {
    let request = info_request(server);
    let info = format!("<query xmlns='{INFO}'><feature var='{NS}'/>{features}</query>");
    server.reply(&request, &info);
}

#[track_caller]
fn info_request(server: &mut Script) -> Element {
    server.expect(&format!(
        "<iq type='get' to='{ROOM}'><query xmlns='{INFO}'/></iq>"
    ))
}

fn user(item: &str, codes: &[u16]) -> String {
    let codes: String = codes
        .iter()
        .map(|it| format!("<status code='{it}'/>"))
        .collect();
    format!("<x xmlns='{NS_USER}'><item affiliation='none' {item}/>{codes}</x>")
}

fn present(nickname: &str, codes: &[u16]) -> String {
    let user = user("role='participant'", codes);
    format!("<presence from='{ROOM}/{nickname}'>{user}</presence>")
}

fn absent(nickname: &str, item: &str, codes: &[u16]) -> String {
    let user = user(item, codes);
    format!("<presence type='unavailable' from='{ROOM}/{nickname}'>{user}</presence>")
}

/// Without a nickname, the room itself speaks.
fn said(nickname: &str, content: &str) -> String {
    let sender = format!("{ROOM}/{nickname}");
    let sender = sender.trim_end_matches('/');
    format!("<message type='groupchat' from='{sender}'>{content}</message>")
}

fn remembered(nickname: &str, body: &str) -> String {
    let delay =
        format!("<delay xmlns='urn:xmpp:delay' from='{ROOM}' stamp='2029-12-31T23:00:00Z'/>");
    said(nickname, &format!("<body>{body}</body>{delay}"))
}

fn state(server: &Script) -> Option<Room> {
    server
        .engine()
        .extension::<Rooms>()?
        .get(&address(ROOM))
        .cloned()
}

fn nicknames(room: &Room) -> String {
    let nicknames: Vec<_> = room.occupants().map(|it| it.nickname()).collect();
    nicknames.join(" ")
}

/// The events in short, without those about the connection.
fn told(server: &mut Script) -> Vec<String> {
    server.events().iter().filter_map(in_short).collect()
}

fn in_short(event: &Event) -> Option<String> {
    use muc::Event::*;

    let body = |message: &tercet::Message| message.body().unwrap_or_default().to_owned();
    let cause = |departure: &muc::Departure| match departure.cause() {
        muc::Cause::Failed(error) => error.to_string(),
        cause => format!("{cause:?}"),
    };
    Some(match (event, event.get()) {
        (Event::Message(message), _) => format!("message {}", body(message)),
        (Event::Presence(_), _) => "presence".into(),
        (_, Some(Joined(room))) => format!("joined {}", nicknames(room)),
        (_, Some(Interrupted { departure, .. })) => format!("interrupted {}", cause(departure)),
        (_, Some(Left { departure, .. })) => format!("left {}", cause(departure)),
        (_, Some(Arrived(occupant))) => format!("arrived {}", occupant.nickname()),
        (_, Some(Changed { occupant, .. })) => format!("changed {}", occupant.nickname()),
        (_, Some(Departed { occupant, .. })) => format!("departed {}", occupant.nickname()),
        (
            _,
            Some(Renamed {
                before, occupant, ..
            }),
        ) => {
            format!("renamed {} {}", before.nickname(), occupant.nickname())
        }
        (_, Some(History { message, .. })) => format!("history {}", body(message)),
        (_, Some(Reflected { message, .. })) => format!("reflected {}", body(message)),
        (_, Some(Subject { subject, .. })) => {
            format!("subject {:?}", subject.as_ref().map(|it| it.text()))
        }
        (Event::Extension(event), _) => format!("{event:?}"),
        _ => return None,
    })
}
