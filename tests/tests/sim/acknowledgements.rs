//! Stream management, and what stands in for it: every send has an end.

use std::time::Duration;

use tercet::client::{Config, State, StateError};
use tercet::dispatch::{Delivery, Reason, SendError};
use tercet::ext::ping::Ping;
use tercet::net::Engine;
use tercet::stream::ConnectionError;
use tercet::testing::{Script, address, config};
use tercet::xml::Limits;
use tercet::{Entity, Error, Event, Message};

const SM: &str = "xmlns='urn:xmpp:sm:3'";

pub(crate) fn plain() -> Config {
    config().without_extensions()
}

/// A session in which the test does the acknowledging.
pub(crate) fn session(config: Config) -> Script {
    let mut server = Script::online(config);
    server.set_acknowledging(false);
    server
}

/// The state of a suspended client, as text.
pub(crate) fn suspend(server: &mut Script) -> String {
    let state = server.with(|client, _| client.suspend());
    state.to_secret().expose().to_owned()
}

/// A client that has resumed the session in `state`, and has been sent what was `queued` for it.
pub(crate) fn resume_elsewhere(config: Config, state: &str, queued: &str) -> Script {
    let mut server = Script::client(config.with_state(state.parse().unwrap()));
    server.authenticate(&format!("<sm {SM}/>"));
    server.expect(&format!("<resume {SM} previd='first' h='*'/>"));
    let state: tercet::xml::Element = state.parse().unwrap();
    let session = state.children().find(|it| it.name() == "session").unwrap();
    let handled = session.attr("acknowledged").unwrap();
    server.send(&format!(
        "<resumed {SM} previd='first' h='{handled}'/>{queued}"
    ));
    server
}

fn say(server: &mut Script, text: &str) -> Delivery {
    server.submit(Message::chat(address("bo@b.test"), text))
}

fn bodies(server: &mut Script) -> Vec<String> {
    let written = server.take_all();
    let bodies = written
        .iter()
        .filter_map(|it| it.child_text("body", "jabber:client"));
    bodies.map(String::from).collect()
}

fn heard(server: &mut Script) -> Vec<String> {
    let body = |event| match event {
        Event::Message(message) => Some(message.body()?.to_owned()),
        _ => None,
    };
    server.events().into_iter().filter_map(body).collect()
}

fn messages(numbers: std::ops::RangeInclusive<u32>) -> String {
    numbers
        .map(|n| format!("<message id='{n}'><body>{n}</body></message>"))
        .collect()
}

fn reason(delivery: &mut Delivery) -> Reason {
    delivery.try_take().unwrap().unwrap_err().reason().clone()
}

#[track_caller]
fn come_back(server: &mut Script, handled: u32) {
    server.cut();
    server.wait_for_connection();
    server.authenticate(&format!("<sm {SM}/>"));
    server.expect(&format!("<resume {SM} previd='first' h='{handled}'/>"));
}

#[test]
fn a_send_ends_when_the_count_covers_it() {
    let mut server = session(plain());
    let (mut one, mut two) = (say(&mut server, "1"), say(&mut server, "2"));
    server.find(&format!("<r {SM}/>"));
    server.send(&format!("<a {SM} h='1'/>"));
    assert_eq!((one.try_take(), two.try_take()), (Some(Ok(())), None));
    server.find(&format!("<r {SM}/>"));
    server.send(&format!("<a {SM} h='2'/>"));
    assert_eq!(two.try_take(), Some(Ok(())));
}

#[test]
fn only_stanzas_after_enabled_are_counted_readable_or_not() {
    let mut server = Script::client(plain());
    say(&mut server, "waits");
    server.authenticate(&format!("<sm {SM}/>"));
    server.bind();
    server.expect(&format!("<enable {SM} resume='true'/>"));
    server.send(&messages(1..=1));
    assert_eq!(heard(&mut server), ["1"]);
    server.expect_nothing();
    server.send(&format!(
        "<enabled {SM}/><presence type='odd'/> <x xmlns='urn:x'/><message from='@'/>"
    ));
    assert_eq!(bodies(&mut server), ["waits"]);
    server.events();
    server.send(&format!("<r {SM}/>"));
    server.expect(&format!("<a {SM} h='2'/>"));
}

#[test]
fn a_stanza_is_acknowledged_when_its_event_is_taken() {
    let mut server = session(plain());
    server.send(&format!("{}<r {SM}/>", messages(1..=2)));
    server.event();
    server.advance(Duration::from_secs(1));
    server.expect(&format!("<a {SM} h='1'/>"));
    server.event();
    server.expect(&format!("<a {SM} h='2'/>"));

    // A server would end a session whose queue kept growing.
    server.send(&format!("{}<r {SM}/>", messages(3..=400)));
    server.expect(&format!("<a {SM} h='144'/>"));
}

#[test]
fn resuming_sends_again_only_what_the_server_lacks_and_first() {
    let mut server = session(plain());
    let mut deliveries = ["1", "2", "3"].map(|text| say(&mut server, text));
    let mut ping = server.start(Ping::server());
    server.send(&messages(1..=2));
    come_back(&mut server, 2);
    say(&mut server, "4");
    server.send(&format!("<resumed {SM} previd='first' h='1'/>"));
    let id = server.find("<iq type='get' to='example.org'><ping xmlns='urn:xmpp:ping'/></iq>");
    assert_eq!(bodies(&mut server), ["2", "3", "4"]);
    assert_eq!(
        deliveries.each_mut().map(|it| it.try_take().is_some()),
        [true, false, false]
    );
    server.reply(&id, "");
    assert!(ping.try_take().unwrap().is_ok());
    assert!(matches!(
        server.events()[..],
        [
            Event::Message(_),
            Event::Message(_),
            Event::Lost(_),
            Event::Retrying { .. },
            Event::Resumed
        ]
    ));
    assert_eq!(server.engine().address().as_str(), "ada@example.org/desk");
}

#[test]
fn a_refused_resumption_hands_back_what_its_count_leaves_out() {
    let mut server = session(plain());
    let (mut one, mut two) = (say(&mut server, "1"), say(&mut server, "2"));
    drop(say(&mut server, "3"));
    let mut ping = server.start(Ping::server());
    come_back(&mut server, 0);
    say(&mut server, "never sent");
    server.send(&format!("<failed {SM} h='1'/>"));
    assert_eq!(one.try_take(), Some(Ok(())));
    let back = two.try_take().unwrap().unwrap_err();
    assert!(back.may_have_arrived() && back.stanza().to_string().contains("<body>2</body>"));
    assert_eq!(ping.try_take(), Some(Err(Error::Disconnected)));
    server.bind();
    server.send(&format!("<enabled {SM}/>"));
    assert_eq!(bodies(&mut server), ["never sent"]);
    assert!(matches!(
        server.events()[2..],
        [Event::SessionLost, Event::Undelivered(_), Event::Online(_)]
    ));
}

#[test]
fn a_session_is_given_up_when_the_server_stays_away() {
    let mut server = session(plain());
    let mut delivery = say(&mut server, "1");
    server.cut();
    server.advance(Duration::from_secs(599));
    assert_eq!(delivery.try_take(), None);
    server.advance(Duration::from_secs(1));
    assert_eq!(reason(&mut delivery), Reason::Unconfirmed);
}

#[test]
fn a_count_beyond_what_was_sent_ends_the_stream() {
    let mut server = session(plain());
    let mut delivery = say(&mut server, "1");
    server.send(&format!("<a {SM} h='2'/>"));
    let written = server.take_all();
    let error = written.iter().find(|it| it.name() == "error").unwrap();
    assert!(
        error
            .child("handled-count-too-high", "urn:xmpp:sm:3")
            .is_some()
    );
    assert!(matches!(
        server.event(),
        Event::Lost(ConnectionError::Violation(_))
    ));
    assert_eq!(delivery.try_take(), None);
}

#[test]
fn the_count_of_another_session_confirms_nothing() {
    let mut server = session(plain());
    let mut delivery = say(&mut server, "1");
    come_back(&mut server, 0);
    server.send(&format!("<resumed {SM} previd='another' h='1'/>"));
    assert_eq!(reason(&mut delivery), Reason::Unconfirmed);
    let events = server.events();
    assert!(events.iter().any(|it| matches!(it, Event::SessionLost)));
    assert!(!events.iter().any(|it| matches!(it, Event::Resumed)));
    assert!(server.take_all().iter().any(|it| it.name() == "error"));

    server.wait_for_connection();
    server.authenticate(&format!("<sm {SM}/>"));
    assert_eq!(server.take().children().next().unwrap().name(), "bind");
}

#[test]
fn a_session_that_replaced_another_is_resumed_under_its_own_id() {
    let mut server = Script::online(plain());
    server.replace_session();
    server.resume_session();
    assert!(matches!(server.events().pop(), Some(Event::Resumed)));
}

#[test]
fn what_cannot_be_sent_is_refused_at_once_and_the_stream_goes_on() {
    let limits = "<limits xmlns='urn:xmpp:stream-limits:0'><max-bytes>200</max-bytes></limits>";
    let mut server = Script::online_with(plain(), limits);
    let refusal = |server: &mut Script, text: &str| {
        let message = Message::chat(address("b.test"), text);
        match server.with(|client, now| client.send(now, message)) {
            Err(SendError::Failed(back)) => back.reason().clone(),
            other => panic!("{other:?}"),
        }
    };
    assert!(matches!(
        refusal(&mut server, &"a".repeat(200)),
        Reason::TooLarge { limit: 200, .. }
    ));
    assert!(matches!(refusal(&mut server, "\u{1b}"), Reason::Invalid(_)));
    assert_eq!(say(&mut server, "fine").try_take(), Some(Ok(())));
    assert_eq!(bodies(&mut server), ["fine"]);
    server.cut();
    assert!(matches!(
        refusal(&mut server, "\u{ffff}"),
        Reason::Invalid(_)
    ));
}

#[test]
fn a_full_queue_refuses_sends_while_reading_and_answering_go_on() {
    let mut server = session(plain().with_send_queue(2, 1 << 20));
    let _held = ["1", "2"].map(|text| say(&mut server, text));
    let third = server.with(|client, now| client.send(now, Message::chat(address("b.test"), "3")));
    assert!(matches!(third, Err(SendError::Full(_))));
    server.take_all();
    server.send(&format!(
        "<iq type='get' id='1'><q xmlns='urn:x'/></iq><r {SM}/>"
    ));
    assert_eq!(server.take().attr("type"), Some("error"));
    server.expect(&format!("<a {SM} h='1'/>"));
    server.send(&format!("<a {SM} h='2'/>"));
    assert!(server.engine().has_capacity());
}

#[test]
fn without_stream_management_a_ping_confirms() {
    let mut server = Script::client(plain());
    server.authenticate("");
    server.bind();
    let (mut one, mut two) = (say(&mut server, "1"), say(&mut server, "2"));
    let ping = server.find("<iq type='get' to='example.org'><ping xmlns='urn:xmpp:ping'/></iq>");
    server.refuse(&ping, "service-unavailable");
    assert_eq!((one.try_take(), two.try_take()), (Some(Ok(())), None));
    server.cut();
    assert_eq!(reason(&mut two), Reason::Unconfirmed);
    assert!(
        !server
            .events()
            .iter()
            .any(|event| matches!(event, Event::Iq(_)))
    );
}

#[test]
fn manual_acknowledgement_waits_for_the_application_and_repeats_nothing() {
    let mut server = session(plain().with_manual_acknowledgement(true));
    server.send(&messages(1..=3));
    server.event();
    server.with(|client, _| client.acknowledge());
    server.event();
    come_back(&mut server, 1);
    server.send(&format!(
        "<resumed {SM} previd='first' h='0'/>{}",
        messages(2..=4)
    ));
    assert_eq!(heard(&mut server), ["3", "4"]);

    // This server does not send the fourth again, and so numbers the fifth as its fourth.
    come_back(&mut server, 1);
    server.send(&format!(
        "<resumed {SM} previd='first' h='0'/>{}{}",
        messages(2..=3),
        messages(5..=5)
    ));
    assert_eq!(heard(&mut server), ["5"]);
    server.with(|client, _| client.acknowledge());
    server.send(&format!("<r {SM}/>"));
    server.expect(&format!("<a {SM} h='4'/>"));
}

#[test]
fn reading_stops_for_a_slow_application_unless_it_awaits_an_answer() {
    let mut server = session(plain().with_backlog(4, 1 << 20));
    let link = server.link().unwrap();
    server.send(&messages(1..=4));
    assert!(!server.engine().wants_bytes(link));
    server.start(Ping::server());
    assert!(server.engine().wants_bytes(link));
    server.send(&messages(5..=64));
    assert!(!server.engine().wants_bytes(link));

    server.advance(Duration::from_secs(600));
    assert_eq!(
        server.link(),
        Some(link),
        "silence is not the server's fault"
    );
    assert_eq!(heard(&mut server).len(), 64);
    assert!(server.engine().wants_bytes(link));
}

#[test]
fn a_flood_ahead_of_the_acknowledgement_keeps_no_sender_waiting() {
    let config = plain().with_backlog(4, 1 << 20).with_send_queue(2, 1 << 20);
    let mut server = session(config);
    let (mut first, _) = (say(&mut server, "1"), say(&mut server, "2"));
    assert!(!server.engine().has_capacity());
    server.send(&messages(1..=64));
    let mut third = say(&mut server, "3");
    server.advance(Duration::from_secs(29));
    assert!(first.try_take().is_none());
    server.advance(Duration::from_secs(1));
    assert_eq!(
        [&mut first, &mut third].map(reason),
        [const { Reason::Unconfirmed }; 2]
    );

    // Each end is told once, and the second's was not yet.
    assert_eq!(heard(&mut server).len(), 64);
    assert!(!server.engine().has_capacity());
    come_back(&mut server, 64);
    server.send(&format!("<failed {SM}/>"));
    let events = server.events();
    assert_eq!(
        events
            .iter()
            .filter(|it| matches!(it, Event::Undelivered(_)))
            .count(),
        1
    );
}

#[test]
fn only_so_much_is_in_flight_however_long_the_queue() {
    let mut server = session(plain().with_send_queue(100, 32 << 20));
    let text = |n: u32| n.to_string().repeat(1 << 20);
    let mut deliveries = [1, 2, 3, 4, 5, 6].map(|n| say(&mut server, &text(n)));
    say(&mut server, "short");
    assert!(bodies(&mut server) == [1, 2, 3, 4].map(text));
    server.send(&format!("<a {SM} h='1'/>"));
    assert!(bodies(&mut server) == [text(5)]);
    server.send(&format!("<a {SM} h='5'/>"));
    assert!(bodies(&mut server) == [text(6), "short".into()]);
    server.send(&format!("<a {SM} h='7'/>"));
    assert!(
        deliveries
            .iter_mut()
            .all(|it| it.try_take() == Some(Ok(())))
    );
}

#[test]
fn what_is_to_come_again_does_not_stop_the_reading_that_brings_it() {
    let mut server = session(
        plain()
            .with_backlog(4, 1 << 20)
            .with_manual_acknowledgement(true),
    );
    server.send(&messages(1..=4));
    come_back(&mut server, 0);
    server.send(&format!("<resumed {SM} previd='first' h='0'/>"));
    assert_eq!(heard(&mut server).len(), 4);
    server.with(|client, _| client.acknowledge());
    assert!(server.engine().wants_bytes(server.link().unwrap()));
}

#[test]
fn after_suspending_each_stanza_is_either_left_to_take_or_comes_again() {
    let mut server = session(plain());
    server.send(&messages(1..=400));
    let state = server.with(|client, _| client.suspend());
    let left = heard(&mut server);
    assert_eq!((left.len(), &*left[143]), (144, "144"));
    let mut next = Script::client(plain().with_state(state));
    next.authenticate(&format!("<sm {SM}/>"));
    next.expect(&format!("<resume {SM} previd='first' h='144'/>"));
}

#[test]
fn a_deep_stanza_is_saved_like_any_other() {
    let mut server = session(plain());
    let deep = format!("{}{}", "<a>".repeat(1000), "</a>".repeat(1000));
    server.send(&format!("<message>{deep}</message>"));
    let Event::Message(message) = server.event() else {
        panic!("no message");
    };
    server.submit(message.with_recipient(address("bo@b.test")));
    let state = server.with(|client, _| client.suspend());
    assert_eq!(state.to_secret().expose().parse(), Ok(state));
}

#[test]
fn a_stanza_beyond_our_limits_is_reported_and_does_not_come_back() {
    let mut server = session(plain().with_limits(Limits::default().with_bytes(1000)));
    server.send(&format!(
        "<message><body>{}</body></message>",
        "a".repeat(1000)
    ));
    server.expect(&format!("<a {SM} h='1'/>"));
    assert_eq!(server.take().name(), "error");
    assert!(matches!(server.event(), Event::Lost(error) if error.to_string().contains("limit")));
}

fn suspended() -> State {
    let mut server = session(plain());
    let _held = ["1", "2"].map(|text| say(&mut server, text));
    server.send(&messages(1..=2));
    server.event();
    let state = server.with(|client, _| client.suspend());
    assert!(server.take_all().iter().all(|it| it.name() != "close"));
    state
}

#[test]
fn another_process_resumes_a_suspended_session() {
    let fixture = include_str!("../../fixtures/client-state-1.xml");
    for state in [suspended().to_secret().expose(), fixture] {
        let mut server = Script::client(
            plain()
                .with_state(state.parse().unwrap())
                .with_tokens(false),
        );
        server.authenticate(&format!("<sm {SM}/>"));
        server.expect(&format!("<resume {SM} previd='first' h='1'/>"));
        server.send(&format!("<resumed {SM} previd='first' h='1'/>"));
        assert_eq!(bodies(&mut server), ["2"]);
        assert!(matches!(
            server.events()[..],
            [Event::Online(_), Event::Resumed]
        ));
    }
    let state: State = fixture.parse().unwrap();
    assert!(state.has_token() && !format!("{state:?}").contains("s3cr3t"));
    assert_eq!(state.to_secret().expose().parse(), Ok(state));
    assert_eq!(
        fixture
            .replace("version='1'", "version='3'")
            .parse::<State>(),
        Err(StateError::Newer(3))
    );
    assert!(matches!(
        fixture[..200].parse::<State>(),
        Err(StateError::Damaged(_))
    ));
}

#[test]
fn another_accounts_queue_is_never_sent() {
    let config = Config::new(address("eve@example.org"), "secret").without_extensions();
    let mut server = Script::client(config.with_state(suspended()));
    server.authenticate("");
    server.bind();
    server.expect_nothing();
    assert!(matches!(
        server.events()[..],
        [
            Event::Undelivered(_),
            Event::Undelivered(_),
            Event::Online(_)
        ]
    ));
}

#[test]
fn a_task_can_wait_until_the_application_has_taken_its_events() {
    let mut server = session(plain());
    server.send(&messages(1..=2));
    let mut waiting = server.start(tercet::dispatch::from_fn(|mut session| async move {
        session.with(|cx| cx.events_handled()).await;
        Ok::<_, tercet::Error>(())
    }));
    server.event();
    assert!(waiting.try_take().is_none());
    server.event();
    server.advance(Duration::ZERO);
    assert!(waiting.try_take().unwrap().is_ok());
}

#[test]
fn an_extension_can_repair_a_presence_that_could_not_be_written() {
    use tercet::dispatch::{Context, Extension};
    use tercet::{Presence, Stanza};

    #[derive(Debug)]
    struct Repair;

    impl Extension for Repair {
        fn handle_outgoing(&mut self, _: &mut Context, stanza: &mut Stanza) {
            *stanza = Presence::available().with_status("clean").into();
        }
    }

    let mut server = session(plain().with_extension(Repair));
    server.submit(Presence::available().with_status("\0"));
    server.find("<presence><status>clean</status></presence>");
}
