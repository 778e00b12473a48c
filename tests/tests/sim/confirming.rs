//! When a client asks for acknowledgements, when it gives them, and what it counts.

use std::time::Duration;

use tercet::dispatch::Delivery;
use tercet::net::Engine;
use tercet::testing::{Script, address};
use tercet::{Entity, Event, Message};

use crate::acknowledgements::{plain, session};

const SM: &str = "xmlns='urn:xmpp:sm:3'";
const R: &str = "<r xmlns='urn:xmpp:sm:3'/>";
const PING: &str = "<iq type='get' to='example.org'><ping xmlns='urn:xmpp:ping'/></iq>";

fn without_stream_management() -> Script {
    let mut server = Script::client(plain());
    server.authenticate("");
    server.bind();
    server
}

/// Has the client send a message with a body of this many bytes.
fn say(server: &mut Script, bytes: usize) -> Delivery {
    server.submit(Message::chat(address("bo@b.test"), "a".repeat(bytes)).with_id("m"))
}

fn ack(handled: u32) -> String {
    format!("<a {SM} h='{handled}'/>")
}

fn wait(server: &mut Script, milliseconds: u64) {
    server.advance(Duration::from_millis(milliseconds));
}

/// Breaks the link, and takes the next one up to the client's `<resume/>`.
#[track_caller]
fn come_back(server: &mut Script) {
    server.cut();
    server.wait_for_connection();
    server.authenticate(&format!("<sm {SM}/>"));
    server.expect(&format!("<resume {SM} previd='first' h='0'/>"));
}

fn resumed(handled: u32) -> String {
    format!("<resumed {SM} previd='first' h='{handled}'/>")
}

#[test]
fn one_question_is_open_at_a_time_and_another_follows_each_16_kib() {
    let mut server = session(plain());
    for bytes in [1, 9000, 9000, 9000] {
        say(&mut server, bytes);
    }
    server.expect_all_like(&format!("<message/>{R}<message/><message/>{R}<message/>"));
}

#[test]
fn an_answer_that_covers_everything_is_the_last() {
    let mut server = session(plain());
    say(&mut server, 1);
    say(&mut server, 1);
    server.take_all();
    server.send(&ack(2));
    wait(&mut server, 59_000);
    server.expect_nothing();
}

#[test]
fn an_answer_that_leaves_something_out_is_asked_for_again_after_a_second() {
    let mut server = session(plain());
    say(&mut server, 1);
    server.take_all();
    server.send(&ack(0));
    wait(&mut server, 999);
    server.expect_nothing();
    wait(&mut server, 1);
    server.expect(R);
}

#[test]
fn a_server_that_acknowledges_slowly_is_kept_while_it_makes_progress() {
    let mut server = session(plain());
    let link = server.link();
    for _ in 0..3 {
        say(&mut server, 1);
    }
    for handled in 0..3 {
        for _ in 0..10 {
            server.send(&ack(handled));
            wait(&mut server, 10_000);
        }
    }
    assert_eq!(server.link(), link);
}

#[test]
fn a_large_stanza_gets_longer_to_be_acknowledged() {
    let mut server = session(plain());
    say(&mut server, 64 << 10);
    wait(&mut server, 44_999);
    assert!(server.events().is_empty());
    wait(&mut server, 1);
    assert!(matches!(server.event(), Event::Lost(_)));
}

#[test]
fn each_ping_confirms_what_went_before_it() {
    let mut server = without_stream_management();
    for _ in 0..3 {
        let mut delivery = say(&mut server, 1);
        let ping = server.find(PING);
        server.reply(&ping, "");
        assert_eq!(delivery.try_take(), Some(Ok(())));
        server.expect_all_like("<message/>");
    }
}

#[test]
fn a_session_that_cannot_be_resumed_is_lost_with_its_link() {
    let mut server = without_stream_management();
    server.cut();
    assert!(
        server
            .events()
            .iter()
            .any(|it| matches!(it, Event::SessionLost))
    );
}

#[test]
fn what_waits_for_a_session_counts_against_the_queue() {
    let mut server = Script::client(plain().with_send_queue(2, 1 << 20));
    say(&mut server, 1);
    assert!(server.engine().has_capacity());
    say(&mut server, 1);
    assert!(!server.engine().has_capacity());
}

#[test]
fn a_stanzas_bytes_count_once_and_until_it_is_acknowledged() {
    let size = "<message type='chat' to='bo@b.test' id='m'><body>a</body></message>".len();
    let mut server = session(plain().with_send_queue(100, 2 * size));
    say(&mut server, 1);
    come_back(&mut server);
    server.send(&resumed(0));
    assert!(server.engine().has_capacity());
    say(&mut server, 1);
    assert!(!server.engine().has_capacity());
    server.send(&ack(1));
    assert!(server.engine().has_capacity());
}

#[test]
fn what_waited_for_the_window_leaves_it_as_wide_as_before() {
    let mut server = session(plain().with_send_queue(100, 32 << 20));
    say(&mut server, 4 << 20);
    say(&mut server, 4 << 20);
    server.send(&ack(1));
    say(&mut server, 1);
    server.expect_all_like(&format!("<message/>{R}<message/>{R}"));
    server.send(&ack(2));
    server.expect_all_like(&format!("<message><body>a</body></message>{R}"));
}

#[test]
fn a_stanza_that_breaks_every_link_costs_the_session_in_the_end() {
    let mut server = session(plain());
    let mut delivery = say(&mut server, 1);
    for _ in 0..17 {
        come_back(&mut server);
        server.send(&resumed(0));
    }
    assert_eq!(delivery.try_take(), None);
    server.cut();
    assert!(delivery.try_take().unwrap().unwrap_err().may_have_arrived());
}

#[test]
fn another_process_counts_on_from_the_last_acknowledgement() {
    let mut server = session(plain());
    for bytes in 1..=3 {
        say(&mut server, bytes);
    }
    server.send(&ack(2));
    let state = server.with(|client, _| client.suspend());
    let mut next = Script::client(plain().with_state(state));
    next.authenticate(&format!("<sm {SM}/>"));
    next.take();
    next.send(&resumed(2));
    next.expect_all_like(&format!("<message><body>aaa</body></message>{R}"));
}

#[test]
fn a_stanza_ahead_of_resumed_is_no_part_of_the_count() {
    let mut server = session(plain());
    come_back(&mut server);
    server.send(&format!("<message/>{}<message/>", resumed(0)));
    let events = server.events();
    assert_eq!(
        events
            .iter()
            .filter(|it| matches!(it, Event::Message(_)))
            .count(),
        2
    );
    server.send(R);
    server.expect(&ack(1));
}

#[test]
fn each_question_gets_an_answer_and_a_later_one_does_not_put_it_off() {
    let mut server = session(plain());
    server.send(&format!("<message/>{R}"));
    wait(&mut server, 150);
    server.send(R);
    server.expect_nothing();
    wait(&mut server, 50);
    server.expect_all_like(&ack(0).repeat(2));

    server.send(R);
    server.expect_nothing();
    wait(&mut server, 200);
    server.expect_all_like(&ack(0));
}

#[test]
fn reading_stops_for_an_application_that_takes_events_and_acknowledges_none() {
    let config = plain().with_backlog(4, 1 << 20);
    let mut server = session(config.with_manual_acknowledgement(true));
    let link = server.link().unwrap();
    server.send(&"<message/>".repeat(4));
    server.events();
    assert!(!server.engine().wants_bytes(link));
    server.with(|client, _| client.acknowledge());
    assert!(server.engine().wants_bytes(link));
}

/// A session in which eight deliveries were dropped and then confirmed.
fn with_nobody_waiting() -> Script {
    let mut server = session(plain());
    for count in 1..=8 {
        drop(say(&mut server, 1));
        assert_eq!(names(&mut server), ["message", "r"]);
        server.send(&ack(count));
    }
    server
}

fn post(server: &mut Script) {
    server.with(|engine, now| drop(engine.send(now, Message::chat(address("bo@b.test"), "a"))));
}

fn names(server: &mut Script) -> Vec<String> {
    server
        .take_all()
        .iter()
        .map(|it| it.name().into())
        .collect()
}

#[test]
fn stanzas_that_nobody_waits_for_share_a_question_within_10_ms() {
    let mut server = with_nobody_waiting();
    for _ in 0..3 {
        post(&mut server);
        wait(&mut server, 3);
        assert_eq!(names(&mut server), ["message"]);
    }
    wait(&mut server, 1);
    assert_eq!(names(&mut server), ["r"]);
    // After a pause, the question goes with the stanza again.
    server.send(&ack(11));
    wait(&mut server, 10);
    post(&mut server);
    assert_eq!(names(&mut server), ["message", "r"]);
}

#[test]
fn a_delivery_that_is_held_or_a_close_has_its_question_at_once() {
    let mut server = with_nobody_waiting();
    let mut delivery = say(&mut server, 1);
    assert_eq!(names(&mut server), ["message", "r"]);
    server.send(&ack(9));
    assert_eq!(delivery.try_take(), Some(Ok(())));

    let mut server = with_nobody_waiting();
    post(&mut server);
    server.with(Engine::close);
    assert_eq!(names(&mut server), ["message", "r"]);
}
