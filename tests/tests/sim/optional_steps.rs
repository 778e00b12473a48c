//! A server refuses, or never answers, a step that a session can do without.

use std::time::Duration;

use tercet::client::Config;
use tercet::dispatch::Reason;
use tercet::testing::{Script, address};
use tercet::{Entity, Event, Message, Status};

const SASL: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
const SASL2: &str = "xmlns='urn:xmpp:sasl:2'";
const SM: &str = "xmlns='urn:xmpp:sm:3'";
const OFFER_SM: &str = "<sm xmlns='urn:xmpp:sm:3'/>";
const SESSION: &str = "<session xmlns='urn:ietf:params:xml:ns:xmpp-session'/>";
const TIMEOUT: Duration = Duration::from_secs(15);

fn ada() -> Config {
    tercet::testing::config().without_extensions()
}

fn stream_error(condition: &str) -> String {
    format!(
        "<stream:error><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>"
    )
}

/// Waits for the client to connect, and drops its last words on the link before.
fn next_link(server: &mut Script) {
    server.wait_for_connection();
    while server.peek().is_some_and(|it| it.name() != "stream") {
        server.take();
    }
}

type Play = fn(&mut Script);

/// Each way in which a server can fail a step, with the links that it takes to be sure.
const FAILURES: [(Play, usize); 3] = [
    (|server| server.advance(TIMEOUT), 2),
    (
        |server| server.send(&stream_error("unsupported-feature")),
        1,
    ),
    (|server| server.cut(), 8),
];

/// Fails the step that `reach` leads to until it is given up, and then has `go_on` finish.
fn in_each_way(start: fn() -> Script, reach: Play, go_on: Play) {
    for (fail, links) in FAILURES {
        let mut server = start();
        for _ in 0..links {
            next_link(&mut server);
            reach(&mut server);
            fail(&mut server);
        }
        next_link(&mut server);
        go_on(&mut server);
        assert_eq!(server.engine().status(), Status::Online);
    }
}

fn ask_to_resume(server: &mut Script) {
    server.authenticate(OFFER_SM);
    server.expect(&format!("<resume {SM} previd='first' h='0'/>"));
}

fn begin_afresh(server: &mut Script) {
    server.authenticate(OFFER_SM);
    server.bind();
    server.expect(&format!("<enable {SM} resume='true'/>"));
    server.send(&format!("<enabled {SM} id='later' resume='true'/>"));
}

#[test]
fn resuming_gives_way_to_binding() {
    let start = || {
        let mut server = Script::online(ada());
        server.cut();
        server
    };
    in_each_way(start, ask_to_resume, |server| {
        begin_afresh(server);
        let events = server.events();
        assert!(events.iter().any(|it| matches!(it, Event::SessionLost)));
    });
}

#[test]
fn one_silence_does_not_cost_the_session() {
    let mut server = Script::online(ada());
    for _ in 0..3 {
        server.cut();
        next_link(&mut server);
        ask_to_resume(&mut server);
        server.advance(TIMEOUT);
        ask_to_resume(&mut server);
        server.send(&format!("<resumed {SM} previd='first' h='0'/>"));
        assert!(matches!(server.events().last(), Some(Event::Resumed)));
    }
}

#[test]
fn stream_management_is_left_out() {
    let reach = |server: &mut Script| {
        server.authenticate(OFFER_SM);
        server.bind();
        server.expect(&format!("<enable {SM} resume='true'/>"));
    };
    in_each_way(
        || Script::client(ada()),
        reach,
        |server| {
            server.authenticate(OFFER_SM);
            server.bind();
        },
    );
}

#[test]
fn the_session_request_is_left_out() {
    let reach = |server: &mut Script| {
        server.authenticate(SESSION);
        server.bind();
    };
    in_each_way(|| Script::client(ada()), reach, reach);

    let mut server = Script::client(ada());
    reach(&mut server);
    let request = server.take();
    server.refuse(&request, "feature-not-implemented");
    assert_eq!(server.engine().status(), Status::Online);
}

fn both_profiles(sasl: &str, sasl2: &str) -> String {
    format!(
        "<mechanisms {SASL}><mechanism>{sasl}</mechanism></mechanisms>\
         <authentication {SASL2}><mechanism>{sasl2}</mechanism></authentication>"
    )
}

fn log_in_the_old_way(server: &mut Script) {
    server.expect(&format!("<auth {SASL} mechanism='PLAIN'>*</auth>"));
    server.send(&format!("<success {SASL}/>"));
    server.open("<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/>");
    server.bind();
}

#[test]
fn sasl2_gives_way_to_sasl() {
    fn reach(server: &mut Script) {
        server.secure(&both_profiles("PLAIN", "PLAIN"));
        assert_eq!(server.take().name(), "authenticate");
    }
    let no_features = |server: &mut Script| {
        reach(server);
        server.send(&format!("<success {SASL2}/>"));
    };
    for reach in [reach, no_features] {
        in_each_way(
            || Script::client(ada()),
            reach,
            |server| {
                server.secure(&both_profiles("PLAIN", "PLAIN"));
                log_in_the_old_way(server);
            },
        );
    }

    let mut server = Script::client(ada());
    reach(&mut server);
    server.send(&format!(
        "<failure {SASL2}><malformed-request {SASL}/></failure>"
    ));
    log_in_the_old_way(&mut server);
}

#[test]
fn giving_up_on_scram_never_reveals_the_password() {
    let unbound = || ada().with_channel_binding(tercet::sasl::BindingMode::Off);
    let mut server = Script::client(unbound());
    for _ in 0..2 {
        server.secure(&both_profiles("PLAIN", "SCRAM-SHA-1"));
        assert_eq!(server.take().attr("mechanism"), Some("SCRAM-SHA-1"));
        server.advance(TIMEOUT);
    }
    server.secure(&both_profiles("PLAIN", "SCRAM-SHA-1"));
    assert!(!server.take_text().contains("PLAIN"));

    let mut server = Script::client(unbound());
    let names = ["SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN"];
    let list = names
        .map(|it| format!("<mechanism>{it}</mechanism>"))
        .concat();
    server.secure(&format!("<mechanisms {SASL}>{list}</mechanisms>"));
    for name in &names[..2] {
        assert_eq!(server.take().attr("mechanism"), Some(*name));
        server.send(&format!("<failure {SASL}><invalid-mechanism/></failure>"));
    }
    assert!(!server.take_text().contains("PLAIN"));
    assert_eq!(server.engine().status(), Status::Closed);
}

/// A session that was resumed with one message of this size unacknowledged.
fn resumed_with(size: usize) -> (Script, tercet::dispatch::Delivery) {
    let mut server = Script::online(ada());
    server.set_acknowledging(false);
    let delivery = server.submit(Message::chat(address("bo@b.test"), "x".repeat(size)));
    resume(&mut server);
    (server, delivery)
}

fn resume(server: &mut Script) {
    server.cut();
    next_link(server);
    ask_to_resume(server);
    server.send(&format!("<resumed {SM} previd='first' h='0'/>"));
}

fn names(server: &mut Script) -> Vec<String> {
    (server.take_all().iter().map(|it| it.name().to_owned())).collect()
}

#[test]
fn a_stanza_that_a_cut_may_have_split_waits_until_the_server_reads_on() {
    let (mut server, _delivery) = resumed_with(20_000);
    assert_eq!(names(&mut server), ["r"]);
    server.send(&format!("<a {SM} h='0'/>"));
    assert_eq!(names(&mut server), ["message", "r"]);
}

#[test]
fn what_a_stuck_session_never_got_goes_in_the_next() {
    let failures: [Play; 2] = [
        |server| server.advance(Duration::from_secs(2)),
        |server| server.send(&stream_error("not-well-formed")),
    ];
    for fail in failures {
        let (mut server, mut delivery) = resumed_with(20_000);
        fail(&mut server);
        next_link(&mut server);
        begin_afresh(&mut server);
        assert_eq!(names(&mut server), ["message", "r"]);
        server.send(&format!("<a {SM} h='1'/>"));
        assert_eq!(delivery.try_take(), Some(Ok(())));
    }
}

#[test]
fn a_resumed_session_that_acknowledges_nothing_is_given_up() {
    let (mut server, mut delivery) = resumed_with(10);
    assert_eq!(names(&mut server), ["message", "r"]);
    server.advance(TIMEOUT);
    next_link(&mut server);
    ask_to_resume(&mut server);
    server.send(&format!("<resumed {SM} previd='first' h='0'/>"));
    assert_eq!(names(&mut server), ["r"]);
    server.advance(Duration::from_secs(2));
    next_link(&mut server);
    begin_afresh(&mut server);
    assert_eq!(names(&mut server), ["message", "r"]);
    assert_eq!(delivery.try_take(), None);

    let (mut server, mut delivery) = resumed_with(10);
    server.send(&stream_error("not-well-formed"));
    let undelivered = delivery.try_take().unwrap().unwrap_err();
    assert_eq!(*undelivered.reason(), Reason::Unconfirmed);
}
