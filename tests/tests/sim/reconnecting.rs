//! Dead links, retries, client state and closing.

use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::{Reason, SendError};
use tercet::ext::csi;
use tercet::net::Engine;
use tercet::stream::{Condition, ConnectionError};
use tercet::testing::{Script, address, config};
use tercet::{Entity, Event, Message, Status};

const SM: &str = "xmlns='urn:xmpp:sm:3'";
const CLOSE: &str = "<close xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>";

fn plain() -> Config {
    config().without_extensions()
}

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn hello() -> Message {
    Message::chat(address("b.test"), "hello")
}

fn stream_error(condition: &str) -> String {
    format!(
        "<stream:error><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>"
    )
}

#[test]
fn a_silent_link_is_probed_and_then_dropped_without_ending_the_session() {
    let mut server = Script::online(plain());
    server.set_acknowledging(false);
    server.advance(seconds(50));
    server.send(" ");
    server.advance(seconds(59));
    server.expect_nothing();
    server.advance(seconds(15));
    server.expect(&format!("<r {SM}/>"));
    server.submit(hello());
    assert!(server.link().is_some());
    server.advance(seconds(1));
    assert!(matches!(
        server.event(),
        Event::Lost(ConnectionError::Silent)
    ));
    assert!(server.take_all().iter().all(|it| it.name() != "close"));
}

#[test]
fn a_server_that_talks_but_never_acknowledges_is_left_too() {
    let mut server = Script::online(plain());
    server.set_acknowledging(false);
    server.submit(hello());
    let start = server.now();
    while server.link().is_some() && server.now() - start < seconds(600) {
        server.send(&format!("<a {SM} h='0'/>"));
        server.advance(seconds(1));
    }
    assert_eq!(server.now() - start, seconds(120));
}

#[test]
fn the_servers_idle_limit_is_kept() {
    let limits =
        "<limits xmlns='urn:xmpp:stream-limits:0'><idle-seconds>20</idle-seconds></limits>";
    let mut server = Script::online_with(plain(), limits);
    server.set_acknowledging(false);
    server.advance(seconds(19));
    server.expect(&format!("<r {SM}/>"));
}

#[test]
fn waits_double_up_to_a_cap_with_jitter() {
    let mut server = Script::client(
        plain()
            .with_server("xmpp://a.test".parse().unwrap())
            .with_max_retries(9),
    );
    let mut shortened = 0;
    for (number, full) in (1..).zip([500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000]) {
        server.cut();
        let events = server.events();
        let [
            Event::Lost(_),
            Event::Retrying {
                at, after, attempt, ..
            },
        ] = events[..]
        else {
            panic!("{events:?}");
        };
        assert!((full / 2..=full).contains(&after.as_millis()) && attempt == number);
        shortened += usize::from(after.as_millis() < full);
        server.wait_for_connection();
        assert_eq!(server.now(), at);
    }
    assert!(shortened > 5);
    server.cut();
    assert!(matches!(
        server.event(),
        Event::GaveUp(ConnectionError::Link(_))
    ));
}

#[test]
fn a_conflict_is_final_and_a_shutdown_is_not() {
    let mut server = Script::online(plain());
    server.send(&stream_error("system-shutdown"));
    assert_eq!(server.engine().status(), Status::Waiting);

    let mut server = Script::online(plain());
    server.set_acknowledging(false);
    server.submit(hello());
    server.send(&stream_error("conflict"));
    assert!(matches!(
        &server.events()[..],
        [Event::Undelivered(_), Event::GaveUp(ConnectionError::Stream(error))]
            if error.condition() == Condition::Conflict
    ));
}

#[test]
fn a_redirect_leads_to_the_other_host() {
    let mut server = Script::online(plain());
    server.send(
        "<stream:error><see-other-host xmlns='urn:ietf:params:xml:ns:xmpp-streams'>\
         other.test:5333</see-other-host></stream:error>",
    );
    server.find(CLOSE);
    server.find(&format!("<a {SM} h='0'/>"));
    server.authenticate("");
    server.bind();
    let info = server.engine().info().unwrap();
    assert_eq!(info.endpoint().to_string(), "xmpp://other.test:5333");
}

#[test]
fn closing_waits_for_the_acknowledgement_and_then_for_the_end_tag() {
    let mut server = Script::online(plain());
    server.set_acknowledging(false);
    server.send("<message/><message/>");
    server.event();
    let mut delivery = server.submit(hello());
    server.take_all();
    server.with(|client, now| client.close(now));
    server.expect_nothing();
    let late = server.with(|client, now| client.send(now, hello()));
    assert!(matches!(late, Err(SendError::Failed(it)) if *it.reason() == Reason::NotSent));

    server.send(&format!("<a {SM} h='1'/>"));
    assert_eq!(delivery.try_take(), Some(Ok(())));
    server.expect(&format!("<a {SM} h='1'/>"));
    server.expect(CLOSE);
    assert_eq!(server.engine().status(), Status::Closing);
    server.send("</stream:stream>");
    assert!(matches!(
        server.events()[..],
        [Event::Message(_), Event::Closed]
    ));
}

#[test]
fn closing_is_bounded() {
    let mut server = Script::online(plain());
    server.set_acknowledging(false);
    let mut delivery = server.submit(hello());
    server.with(|client, now| client.close(now));
    server.advance(seconds(10));
    assert_eq!(
        (server.engine().status(), server.link()),
        (Status::Closed, None)
    );
    assert!(delivery.try_take().unwrap().unwrap_err().may_have_arrived());
}

#[test]
fn the_time_for_closing_can_be_set() {
    let mut server = Script::online(plain().with_close_timeout(seconds(1)));
    server.set_acknowledging(false);
    let _delivery = server.submit(hello());
    server.with(|client, now| client.close(now));
    server.advance(seconds(1));
    assert_eq!(server.engine().status(), Status::Closing);
    server.advance(seconds(1));
    assert_eq!(server.engine().status(), Status::Closed);
}

#[test]
fn a_send_and_a_close_before_login_still_deliver() {
    let mut server = Script::client(plain());
    let mut delivery = server.submit(hello());
    server.with(|client, now| client.close(now));
    server.authenticate(&format!("<sm {SM}/>"));
    server.bind();
    server.set_acknowledging(true);
    server.send(&format!("<enabled {SM}/>"));
    assert_eq!(delivery.try_take(), Some(Ok(())));
    server.find(CLOSE);
}

#[test]
fn a_server_that_closes_first_is_answered_and_reported() {
    let mut server = Script::online(plain());
    server.send("</stream:stream>");
    server.expect(&format!("<a {SM} h='0'/>"));
    server.expect(CLOSE);
    assert!(matches!(
        server.event(),
        Event::Lost(ConnectionError::Closed)
    ));
}

#[test]
fn the_client_state_is_told_to_each_link_that_offers_it() {
    let (offer, inactive) = (
        "<csi xmlns='urn:xmpp:csi:0'/>",
        "<inactive xmlns='urn:xmpp:csi:0'/>",
    );
    let mut server = Script::online_with(plain().with_extension(csi::ClientState::new()), offer);
    assert_eq!(
        server
            .start(csi::Notify::new(csi::State::Inactive))
            .try_take(),
        Some(Ok(true))
    );
    server.expect(inactive);
    server.with(|client, now| client.reconnect(now));
    server.authenticate(&format!("<sm {SM}/>{offer}"));
    server.take();
    server.send(&format!("<resumed {SM} previd='first' h='0'/>"));
    server.expect(inactive);

    server.replace_session();
    server.expect_nothing();
}
