//! Gateways and old services, which rewrite ids, ignore requests and stamp as they please.

use tercet::Message;
use tercet::ext::muc::{History, Post};

use super::*;

const NOW: &str = "2030-01-01T00:00:00Z";
const OLD: &str = "2029-12-30T00:00:00Z";

fn delay(by: &str, stamp: &str) -> String {
    format!("<delay xmlns='urn:xmpp:delay' from='{by}' stamp='{stamp}'/>")
}

fn talk(nickname: &str, body: &str, more: &str) -> String {
    said(nickname, &format!("<body>{body}</body>{more}"))
}

/// A client that the room has just let in.
fn admitted(join: muc::Join) -> Script {
    let mut server = Script::online(plain());
    let joined = server.start(join);
    knocking(&mut server, "");
    let bo = present("bo", &[]).replace("<item ", "<item jid='bo@b.test/pc' ");
    server.send(&(bo + &present("ada", &[110])));
    done(joined).unwrap();
    server.events();
    server
}

fn talk_told(server: &mut Script) -> Vec<String> {
    let is_talk = |it: &String| it.starts_with("history") || it.starts_with("message");
    told(server).into_iter().filter(is_talk).collect()
}

#[test]
fn a_post_is_known_by_its_text_where_no_id_survives() {
    for (said, heard) in [
        ("hello", &["hello"][..]),
        (" hello  there\n", &["hello there"]),
        ("one\ntwo", &["one", "two"]),
    ] {
        let mut server = admitted(join());
        let mut posted = server.start(Post::new(room(), said));
        let mut repeated = server.start(Post::new(room(), said));
        let foreign = "<origin-id xmlns='urn:xmpp:sid:0' id='of another device'/>";
        server.send(&talk("ada", said, &delay(ROOM, OLD)));
        server.send(
            &(talk("bo", said, "") + &talk("ada", "other", "") + &talk("ada", said, foreign)),
        );
        for part in heard {
            assert!(posted.try_take().is_none(), "{said}");
            server.send(&talk("ada", part, "").replace("<message ", "<message id='new' "));
        }
        assert_eq!(done(posted).unwrap().body(), Some(heard[0]));
        assert!(repeated.try_take().is_none());
    }
}

#[test]
fn a_post_without_text_is_known_by_its_payload() {
    let mut server = admitted(join());
    let payload = "<poll xmlns='urn:example:poll' question='Tea?'/>";
    let message: Message = format!("<message>{payload}</message>").parse().unwrap();
    let mut posted = server.start(Post::message(room(), message));
    server.send(&said("ada", &payload.replace("Tea", "Gin")));
    assert!(posted.try_take().is_none());
    server.send(&said("ada", payload));
    done(posted).unwrap();
}

#[test]
fn text_proves_nothing_in_a_room_that_keeps_ids() {
    let mut server = seated(plain(), &format!("<feature var='{NS}#stable_id'/>"));
    let mut posted = server.start(Post::new(room(), "hello"));
    server.send(&talk("ada", "hello", ""));
    assert!(posted.try_take().is_none());
}

#[test]
fn history_that_was_not_asked_for_is_dropped() {
    let history = talk("bo", "old", &delay(ROOM, OLD)) + &remembered("bo", "recent");
    let since = "2029-12-31T00:00:00Z".parse::<tercet::ext::date::Timestamp>();
    for (asked, expected) in [
        (History::none(), &[][..]),
        (History::new().with_max_messages(0), &[]),
        (
            History::new().with_since(since.unwrap().into()),
            &["history recent"],
        ),
        (
            History::new().with_max_age(Duration::from_secs(7200)),
            &["history recent"],
        ),
    ] {
        let mut server = admitted(join().with_history(asked));
        server.send(&(history.clone() + &said("", "<subject/>")));
        assert_eq!(talk_told(&mut server), expected, "{asked:?}");

        server.advance(Duration::from_secs(100));
        server.replace_session();
        knocking(&mut server, "");
        server.send(&(present("ada", &[110]) + &history));
        server.send(&talk("bo", "missed", &delay(ROOM, "2030-01-01T00:01:00Z")));
        assert_eq!(talk_told(&mut server), ["history missed"], "{asked:?}");
    }
}

#[test]
fn a_subject_inside_the_history_does_not_end_it() {
    let legacy = "<x xmlns='jabber:x:delay' stamp='20291230T00:00:00'/>".to_owned();
    let named = ["tea@m.test/bo", "bo@b.test/pc", "m.test"].map(|by| delay(by, OLD));
    for stamp in named.into_iter().chain([legacy]) {
        for subject in [stamp.as_str(), ""] {
            let mut server = admitted(join());
            server.send(&said("bo", &format!("<subject>Tea</subject>{subject}")));
            server.send(&(talk("bo", "!deploy", &stamp) + &talk("bo", "hi", "")));
            assert_eq!(
                talk_told(&mut server),
                ["history !deploy", "message hi"],
                "{stamp}"
            );
        }
    }
    let mut server = admitted(join());
    server.send(&said(
        "bo",
        &format!("<subject>Tea</subject>{}", delay(ROOM, OLD)),
    ));
    server.send(&talk("bo", "!deploy", &delay(ROOM, "2029-12-31T23:59:50Z")));
    assert_eq!(talk_told(&mut server), ["history !deploy"]);
}

#[test]
fn talk_that_the_room_stamps_now_is_live() {
    for subject in [delay(ROOM, OLD), String::new()] {
        let mut server = admitted(join());
        server.send(&talk("bo", "just before", &delay(ROOM, NOW)));
        server.send(&said("", &format!("<subject/>{subject}")));
        server.send(&talk("bo", "hi", &delay(ROOM, NOW)));
        server.advance(Duration::from_secs(600));
        server.send(&talk("bo", "later", &delay(ROOM, "2030-01-01T00:09:45Z")));
        let held =
            delay(ROOM, "2030-01-01T00:05:00Z") + &delay("example.org", "2030-01-01T00:05:00Z");
        server.send(&talk("bo", "held by our server", &held));
        server.send(&talk(
            "bo",
            "filled in",
            &delay(ROOM, "2030-01-01T00:01:00Z"),
        ));
        assert_eq!(
            talk_told(&mut server),
            [
                "history just before",
                "message hi",
                "message later",
                "message held by our server",
                "history filled in"
            ]
        );
    }
    let mut server = admitted(join());
    server.advance(Duration::from_secs(60));
    server.send(&talk(
        "bo",
        "no subject",
        &delay(ROOM, "2030-01-01T00:01:00Z"),
    ));
    assert_eq!(talk_told(&mut server), ["message no subject"]);
}

#[test]
fn the_stamp_on_a_post_tells_the_rooms_clock() {
    let mut server = seated(plain(), "");
    let posted = server.start(Post::new(room(), "hello"));
    server.take();
    let slow = delay(ROOM, "2029-12-31T22:00:00Z");
    server.send(&talk("ada", "hello", &slow).replace("<message ", "<message id='{id}' "));
    done(posted).unwrap();
    server.send(&(talk("bo", "hi", &slow) + &talk("bo", "old", &delay(ROOM, OLD))));
    assert_eq!(
        told(&mut server),
        ["reflected hello", "message hi", "history old"]
    );
}

#[test]
fn an_occupants_own_stamp_does_not_let_it_name_another_author() {
    let note = "<addresses xmlns='http://jabber.org/protocol/address'>\
        <address type='ofrom' jid='cy@c.test'/></addresses>";
    let mut server = admitted(join());
    server.send(&said("", "<subject/>"));
    server.events();
    for (by, expected) in [("tea@m.test/bo", None), (ROOM, Some(bare("cy@c.test")))] {
        server.send(&talk("bo", "I am Cy", &(delay(by, OLD) + note)));
        let event = server.event();
        let Some(muc::Event::History { message, .. }) = event.get() else {
            panic!("{event:?}");
        };
        assert_eq!(state(&server).unwrap().real_author(message, true), expected);
    }
    let held: Message = talk("bo", "hi", &(delay("example.org", NOW) + note))
        .parse()
        .unwrap();
    let author = state(&server).unwrap().real_author(&held, false);
    assert_eq!(author, Some(bare("bo@b.test")));
}

#[test]
fn a_room_that_does_not_mark_our_presence_is_joined_all_the_same() {
    for has_subject in [true, false] {
        let mut server = Script::online(plain());
        let joined = server.start(join());
        knocking(&mut server, "");
        server.send(&(present("bo", &[]) + &present("ada", &[])));
        match has_subject {
            true => server.send(&said("", "<subject/>")),
            false => (0..2).for_each(|_| server.advance(TIMEOUT)),
        }
        assert_eq!(nicknames(&done(joined).unwrap()), "ada bo");
    }
}
