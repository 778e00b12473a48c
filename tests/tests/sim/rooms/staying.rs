use tercet::Message;
use tercet::ext::muc::{Check, Post, Standing};

use super::*;

const SECOND: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(15 * 60);

#[track_caller]
fn self_ping(server: &mut Script) -> Element {
    server.expect(&format!(
        "<iq type='get' to='{ROOM}/ada'><ping xmlns='urn:xmpp:ping'/></iq>"
    ))
}

/// Lets time pass until the client tries to enter. Gives the seconds that took, and its presence.
#[track_caller]
fn next_attempt(server: &mut Script) -> (u32, Element) {
    for seconds in 1..=300 {
        server.advance(SECOND);
        if let Ok([request, presence]) = <[_; 2]>::try_from(server.take_all()) {
            server.reply(
                &request,
                &format!("<query xmlns='{INFO}'><feature var='{NS}'/></query>"),
            );
            return (seconds, presence);
        }
    }
    panic!("the client does not go back");
}

/// Pitfall 60.
#[test]
fn the_answer_to_a_self_ping_decides() {
    for (condition, expected) in [
        ("service-unavailable", Standing::In),
        ("feature-not-implemented", Standing::In),
        ("remote-server-timeout", Standing::Unknown),
        ("remote-server-not-found", Standing::Unknown),
        ("not-acceptable", Standing::Out),
        ("not-allowed", Standing::Out),
    ] {
        let mut server = seated(plain(), "");
        let standing = server.start(Check::new(room()));
        let ping = self_ping(&mut server);
        server.refuse(&ping, condition);
        assert_eq!(done(standing), Ok(expected), "{condition}");
        server.advance(SECOND * 10);
        assert_eq!(server.take_all().is_empty(), expected != Standing::Out);
    }
}

#[test]
fn item_not_found_is_a_rename_unless_the_room_is_gone() {
    for expected in [Standing::In, Standing::Out] {
        let mut server = seated(plain(), "");
        let standing = server.start(Check::new(room()));
        let ping = self_ping(&mut server);
        server.refuse(&ping, "item-not-found");
        if expected == Standing::In {
            describe(&mut server, "");
        } else {
            let request = info_request(&mut server);
            server.refuse(&request, "item-not-found");
        }
        assert_eq!(done(standing), Ok(expected));
    }
}

/// Pitfall 60.
#[test]
fn silence_brings_a_ping_and_its_timeout_only_another() {
    let mut server = seated(plain(), "");
    server.advance(SILENCE - SECOND);
    server.send(&said("bo", "<body>still here</body>"));
    server.advance(SILENCE - SECOND);
    server.expect_nothing();
    server.advance(SECOND);
    self_ping(&mut server);
    server.advance(TIMEOUT + SECOND * 60);
    assert_eq!(told(&mut server), ["message still here"]);
    let ping = self_ping(&mut server);
    server.refuse(&ping, "not-acceptable");
    next_attempt(&mut server);
    server.send(&present("ada", &[110]));
    assert_eq!(told(&mut server), ["interrupted Forgotten", "joined ada"]);
}

#[test]
fn a_bounced_message_brings_a_ping_at_once() {
    let mut server = seated(plain(), "");
    server.submit(Message::group_chat(room(), "anyone?"));
    let message = server.take();
    server.refuse(&message, "not-acceptable");
    self_ping(&mut server);
    assert_eq!(told(&mut server), ["message "]);
}

/// Pitfall 61.
#[test]
fn a_fresh_login_rejoins_and_tells_only_what_we_missed() {
    let mut server = seated(plain(), "");
    server.send(&said("bo", "<body>one</body>"));
    server.resume_session();
    server.expect_nothing();
    server.advance(SECOND * 100);
    server.replace_session();
    let presence = knocking(&mut server, "");
    let history = presence
        .child("x", NS)
        .and_then(|it| it.child("history", NS));
    let seconds: u32 = history.unwrap().attr("seconds").unwrap().parse().unwrap();
    assert!((100..110).contains(&seconds), "{seconds}");

    let mut posted = server.start(Post::new(room(), "back"));
    server.expect_nothing();
    server.send(&(present("cy", &[]) + &present("ada", &[110])));
    assert!(server.take().is("message", "jabber:client") && posted.try_take().is_none());
    server.send(
        &["one", "one", "two"]
            .map(|it| remembered("bo", it))
            .concat(),
    );
    assert_eq!(
        told(&mut server),
        [
            "message one",
            "interrupted Offline",
            "joined ada cy",
            "history one",
            "history two"
        ]
    );
}

/// Pitfall 61.
#[test]
fn a_fault_is_followed_by_attempts_ever_further_apart() {
    let mut server = seated(plain(), "");
    server.send(&absent("ada", "role='none'", &[110, 307, 333]));
    assert!(state(&server).is_some_and(|it| !it.is_joined() && it.occupants().len() == 0));
    let mut pauses = Vec::new();
    for condition in ["remote-server-timeout", "conflict", "item-not-found"].repeat(3) {
        let (pause, presence) = next_attempt(&mut server);
        server.refuse(&presence, condition);
        pauses.push(pause);
    }
    assert!(
        pauses[0] <= 2 && pauses[..8].is_sorted() && pauses[8] >= 150,
        "{pauses:?}"
    );
    let (_, presence) = next_attempt(&mut server);
    server.refuse(&presence, "forbidden");
    assert_eq!(
        told(&mut server),
        ["interrupted Fault", "left we are banned from the room"]
    );
    assert!(state(&server).is_none());
}

/// Pitfall 61.
#[test]
fn we_do_not_go_back_to_where_we_are_not_wanted() {
    for (code, expected) in [
        (307, "left Kicked"),
        (301, "left Banned"),
        (321, "left NotMember"),
    ] {
        let mut server = seated(plain(), "");
        server.send(&absent("ada", "role='none'", &[110, code]));
        server.advance(SILENCE * 2);
        server.expect_nothing();
        server.replace_session();
        server.expect_nothing();
        assert_eq!(told(&mut server), [expected]);
    }
}

#[test]
fn a_post_that_the_session_takes_with_it_is_handed_back() {
    let mut server = seated(plain(), "");
    server.set_acknowledging(false);
    let posted = server.start(Post::new(room(), "lost?"));
    server.replace_session();
    let Err(muc::Error::Session(tercet::Error::Undelivered(lost))) = done(posted) else {
        panic!("the message is not handed back");
    };
    assert!(lost.may_have_arrived());
    knocking(&mut server, "");
    server.send(&present("ada", &[110]));
    server.expect_nothing();
}

#[test]
fn what_was_queued_while_offline_follows_the_request_to_enter() {
    let mut server = seated(plain(), "");
    server.cut();
    server.submit(Message::group_chat(room(), "queued"));
    server.wait_for_connection();
    server.authenticate("");
    server.bind();
    let written = server.take_all();
    let position = |name| written.iter().position(|it| it.name() == name).unwrap();
    assert!(position("presence") < position("message"), "{written:?}");
}
