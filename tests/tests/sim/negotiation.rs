//! A client's way to a session, against a server that is scripted to be odd or hostile.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::client::Config;
use tercet::sasl::{self, Credentials, Mechanisms};
use tercet::stream::{Condition, ConnectionError};
use tercet::testing::{Script, address, config};
use tercet::xml::{Element, Limits};
use tercet::{Entity, Error, Event, Iq, Message, Status, dispatch};

const TLS: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-tls'";
const SASL: &str = "xmlns='urn:ietf:params:xml:ns:xmpp-sasl'";
const HEADER: &str =
    "<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'";
const CLOSE: &str = "<close xmlns='urn:ietf:params:xml:ns:xmpp-framing'/>";

fn plain() -> Config {
    let server = "xmpp://example.org".parse().unwrap();
    config().without_extensions().with_server(server)
}

fn mechanisms(names: &[&str]) -> String {
    let list: String = names
        .iter()
        .map(|it| format!("<mechanism>{it}</mechanism>"))
        .collect();
    format!("<mechanisms {SASL}>{list}</mechanisms>")
}

#[track_caller]
fn gave_up(server: &mut Script) -> ConnectionError {
    assert_eq!(
        (server.engine().status(), server.link()),
        (Status::Closed, None)
    );
    match server.events().pop() {
        Some(Event::GaveUp(error)) => error,
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_account_is_named_only_under_tls() {
    let config = Config::new(address("Ada@Bücher.Example"), "secret").with_lang("de");
    let mut server = Script::client(config);
    server.expect("<stream:stream to='bücher.example' version='1.0' xml:lang='de'/>");
    server.send(&format!(
        "{HEADER} version='1.0'><stream:features><x xmlns='urn:new'/><starttls {TLS}/></stream:features>"
    ));
    server.expect(&format!("<starttls {TLS}/>"));
    server.send(&format!("<proceed {TLS}/>"));
    server.expect(
        "<stream:stream from='ada@bücher.example' to='bücher.example' version='1.0' xml:lang='de'/>",
    );
}

#[test]
fn no_credentials_leave_when_starttls_is_missing_or_fails() {
    let mut server = Script::client(plain());
    server.open(&mechanisms(&["PLAIN", "SCRAM-SHA-1"]));
    server.expect(CLOSE);
    assert_eq!(gave_up(&mut server), ConnectionError::TlsNotOffered);

    let mut server = Script::client(plain().with_plaintext_allowed(true));
    server.open(&format!("<starttls {TLS}/>{}", mechanisms(&["PLAIN"])));
    server.expect(&format!("<starttls {TLS}/>"));
    server.send(&format!("<failure {TLS}/>"));
    server.expect(CLOSE);
    assert_eq!(gave_up(&mut server), ConnectionError::TlsRefused);
}

#[test]
fn plaintext_is_the_callers_choice() {
    let mut server = Script::client(plain().with_plaintext_allowed(true));
    server.open(&mechanisms(&["PLAIN"]));
    server.expect(&format!(
        "<auth {SASL} mechanism='PLAIN'>AGFkYQBzZWNyZXQ=</auth>"
    ));
}

#[test]
fn what_came_in_plaintext_is_forgotten_after_proceed() {
    let mut server = Script::client(plain());
    server.open(&format!("<starttls {TLS}/>{}", mechanisms(&["PLAIN"])));
    server.take();
    server.send(&format!(
        "<proceed {TLS}/>{HEADER} version='1.0'><stream:features>{}</stream:features>",
        mechanisms(&["PLAIN"])
    ));
    server.open("");
    server.expect(CLOSE);
    assert!(matches!(
        gave_up(&mut server),
        ConnectionError::Login(sasl::Error::NoMechanism { .. })
    ));
}

#[test]
fn success_without_the_servers_proof_is_no_login() {
    let mut server = Script::client(plain());
    server.secure(&mechanisms(&["PLAIN", "SCRAM-SHA-1"]));
    server.expect(&format!("<auth {SASL} mechanism='SCRAM-SHA-1'>*</auth>"));
    server.send(&format!("<success {SASL}/>"));
    assert_eq!(gave_up(&mut server), sasl::Error::ServerNotProven.into());
}

#[test]
fn scram_without_sasl2_beats_plain_with_it() {
    let mut server = Script::client(plain());
    let sasl2 =
        "<authentication xmlns='urn:xmpp:sasl:2'><mechanism>PLAIN</mechanism></authentication>";
    server.secure(&format!("{sasl2}{}", mechanisms(&["SCRAM-SHA-1"])));
    server.expect(&format!("<auth {SASL} mechanism='SCRAM-SHA-1'>*</auth>"));
}

#[test]
fn a_wrong_password_is_final_and_a_temporary_failure_is_not() {
    for (condition, is_final) in [("not-authorized", true), ("temporary-auth-failure", false)] {
        let mut server = Script::client(plain());
        let mut delivery = server.submit(Message::chat(address("b.test"), "hi"));
        server.secure(&mechanisms(&["PLAIN"]));
        server.send(&format!(
            "<failure {SASL}><{condition}/><text>no</text></failure>"
        ));
        assert_eq!(server.engine().status() == Status::Closed, is_final);
        assert_eq!(delivery.try_take().is_some(), is_final);
        assert!(
            server
                .engine()
                .last_error()
                .unwrap()
                .to_string()
                .contains(condition)
        );
    }
}

#[test]
fn the_address_that_the_server_binds_is_ours() {
    let mut server = Script::client(plain());
    server.authenticate("");
    let bind = server.expect(
        "<iq type='set'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>desk</resource></bind></iq>",
    );
    server.reply(
        &bind,
        "<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><jid>a2@example.org/x</jid></bind>",
    );
    assert!(matches!(server.event(), Event::Online(it) if it.as_str() == "a2@example.org/x"));
    let info = server.engine().info().unwrap();
    assert_eq!(info.address(), server.engine().address());
    assert_eq!(
        (info.stream_id(), info.mechanism()),
        (Some("stream-id"), Some("PLAIN"))
    );
}

#[test]
fn the_old_session_step_is_taken_only_where_it_is_required() {
    let session = "<session xmlns='urn:ietf:params:xml:ns:xmpp-session'";
    let mut server = Script::client(plain());
    server.authenticate(&format!("{session}><optional/></session>"));
    server.bind();
    server.expect_nothing();
    assert_eq!(server.engine().status(), Status::Online);

    let mut server = Script::client(plain());
    server.authenticate(&format!("{session}/>"));
    server.bind();
    let request = server.expect(&format!("<iq type='set'>{session}/></iq>"));
    assert_eq!(server.engine().status(), Status::Connecting);
    server.reply(&request, "");
    assert_eq!(server.engine().status(), Status::Online);
}

#[test]
fn a_server_from_before_version_one_needs_leave_for_its_login() {
    let old = |config: Config| {
        let mut server = Script::client(config.with_plaintext_allowed(true));
        server.take();
        server.send(&format!("{HEADER} id='3EE948B0'>"));
        server
    };
    assert!(matches!(
        gave_up(&mut old(plain())),
        ConnectionError::Login(_)
    ));

    // The digest is that of XEP-0078's example.
    let mut server =
        old(Config::new(address("bill@a.test/globe"), "Calli0pe").with_legacy_auth(true));
    let fields = server.take();
    server.reply(
        &fields,
        "<query xmlns='jabber:iq:auth'><password/><digest/></query>",
    );
    let login = server.expect(
        "<iq type='set'><query xmlns='jabber:iq:auth'><username>bill</username>\
         <digest>48fc78be9ec8f86d8ce1c39c320c97c21d62334d</digest><resource>globe</resource></query></iq>",
    );
    server.reply(&login, "");
    assert_eq!(
        server.engine().info().unwrap().mechanism(),
        Some("XEP-0078 digest")
    );
}

#[test]
fn limits_are_tight_before_login_and_a_stanza_then_is_refused() {
    let huge = format!("<x>{}</x>", "a".repeat(Limits::before_login().bytes()));
    for (xml, condition) in [
        (&*huge, Condition::PolicyViolation),
        ("<message/>", Condition::BadFormat),
    ] {
        let mut server = Script::client(plain());
        server.secure(&mechanisms(&["PLAIN"]));
        server.send(xml);
        let Event::Lost(ConnectionError::Violation(error)) = server.event() else {
            panic!()
        };
        assert_eq!(error.condition(), condition);
    }
    let mut server = Script::online(plain());
    server.send(&format!(
        "<message>{huge}{}{}</message>",
        "<a>".repeat(50_000),
        "</a>".repeat(50_000)
    ));
    assert!(matches!(server.event(), Event::Message(_)));
}

#[test]
fn the_limits_before_login_can_be_raised() {
    let size = Limits::before_login().bytes();
    let limits = Limits::before_login().with_bytes(2 * size);
    let mut server = Script::client(plain().with_limits_before_login(limits));
    let padding = format!("<x xmlns='urn:example'>{}</x>", "a".repeat(size));
    server.secure(&(mechanisms(&["PLAIN"]) + &padding));
    server.expect_all_like(&format!("<auth {SASL} mechanism='PLAIN'/>"));
}

#[test]
fn chatter_does_not_keep_a_login_alive() {
    let mut server = Script::client(plain());
    server.secure(&mechanisms(&["PLAIN"]));
    for _ in 0..3 {
        server.send(" <noise xmlns='urn:example'/>");
        server.advance(Duration::from_secs(5));
    }
    assert!(matches!(
        server.event(),
        Event::Lost(ConnectionError::Silent)
    ));
}

#[test]
fn redirects_are_followed_up_to_a_cap() {
    let mut server = Script::client(plain());
    let mut redirects = 0;
    while server.link().is_some() {
        redirects += 1;
        server.take_all();
        server.send(&format!(
            "{HEADER} version='1.0'><stream:error><see-other-host \
             xmlns='urn:ietf:params:xml:ns:xmpp-streams'>other.test:5333</see-other-host></stream:error>"
        ));
    }
    assert_eq!(redirects, 6);
    assert_eq!(
        gave_up(&mut server),
        ConnectionError::Redirect("other.test:5333".into())
    );
}

#[test]
fn a_guest_asks_and_then_logs_in_on_the_same_link() {
    let mut server =
        Script::client(Config::before_login(address("example.org")).without_extensions());
    let mut message = server.submit(Message::chat(address("b.test"), "hi"));
    let mut ticket = server.start(dispatch::from_fn(|mut session| async move {
        session
            .request(Iq::new_set(Element::new("query", "jabber:iq:register")))
            .await?;
        session
            .log_in(address("ada@example.org"), Credentials::password("secret"))
            .await?;
        Ok::<_, Error>(session.address())
    }));
    server.secure(&mechanisms(&["PLAIN"]));
    let request = server.take();
    server.expect_nothing();
    server.reply(&request, "");
    server.expect(&format!(
        "<auth {SASL} mechanism='PLAIN'>AGFkYQBzZWNyZXQ=</auth>"
    ));
    server.send(&format!("<success {SASL}/>"));
    server.open("<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/>");
    let bind = server.take();
    server.reply(
        &bind,
        "<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><jid>ada@example.org/x</jid></bind>",
    );
    assert_eq!(ticket.try_take(), Some(Ok(address("ada@example.org/x"))));
    server.expect("<message type='chat' to='b.test'><body>hi</body></message>");
    assert!(message.try_take().is_none());
}

#[test]
fn secrets_reach_neither_the_observer_nor_debug() {
    let seen = Arc::new(Mutex::new(String::new()));
    let log = seen.clone();
    let config = Config::new(address("ada@example.org"), "hunter2")
        .with_mechanisms(Mechanisms::default().only(["PLAIN"]))
        .with_observer(move |_, element| *log.lock().unwrap() += &element.to_string());
    assert!(!format!("{config:?}").contains("hunter2"));
    let server = Script::online(config);
    let text = format!("{} {:?}", seen.lock().unwrap(), server.engine());
    assert!(text.contains("mechanism='PLAIN'"));
    assert!(!text.contains("hunter2") && !text.contains("AGFkYQBodW50ZXIy"));
    let input = tercet::net::Input::Bytes(server.link().unwrap(), b"hunter2");
    assert!(format!("{input:?}").ends_with(", 7 bytes)"));
}

#[test]
fn an_account_that_the_login_may_not_yield_is_not_named() {
    for credentials in [
        Credentials::anonymous(),
        Credentials::password("secret").with_authzid("bo@example.org"),
    ] {
        let config = Config::from_credentials(address("ada@example.org"), credentials);
        let mut server = Script::client(config);
        server.open(&format!("<starttls {TLS}/>"));
        server.take();
        server.send(&format!("<proceed {TLS}/>"));
        assert_eq!(server.take().attr("from"), None);
    }
}

#[test]
fn under_tls_the_server_goes_by_its_own_name_in_any_spelling() {
    for (from, is_accepted) in [
        ("xn--bcher-kva.example", true),
        ("BÜCHER.example", true),
        ("", true),
        ("evil.test", false),
    ] {
        let mut server = Script::client(Config::new(address("ada@bücher.example"), "secret"));
        // Before TLS a name proves nothing either way.
        server.send(&format!(
            "{HEADER} version='1.0' from='other.test'><stream:features><starttls {TLS}/></stream:features>"
        ));
        server.send(&format!("<proceed {TLS}/>"));
        server.send(&format!(
            "{HEADER} version='1.0' from='{from}'><stream:features>{}</stream:features>",
            mechanisms(&["PLAIN"])
        ));
        let has_password = server.take_all().iter().any(|it| it.name() == "auth");
        assert_eq!(has_password, is_accepted, "{from}");
    }
}

#[test]
fn only_the_reply_to_our_request_binds() {
    let bound =
        "<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><jid>eve@example.org/x</jid></bind>";
    let mut server = Script::client(plain());
    server.authenticate("");
    server.take();
    server.send(&format!("<iq type='result' id='other'>{bound}</iq>"));
    server.send(&format!("<iq type='set' id='{{id}}'>{bound}</iq>"));
    assert_eq!(server.engine().status(), Status::Connecting);
}

#[test]
fn features_that_come_during_a_session_replace_the_earlier_ones() {
    let mut server = Script::online(plain());
    server.send("<stream:features><new xmlns='urn:x'/></stream:features>");
    let features = server.engine().info().unwrap().features();
    assert!(features.offers("new", "urn:x") && !features.offers("sm", "urn:xmpp:sm:3"));
}

#[test]
fn the_old_login_gives_only_the_proof_that_is_asked_for_and_tells_refusals_apart() {
    let offered = |fields: &str| {
        let mut server = Script::client(plain().with_legacy_auth(true));
        server.secure("");
        let request = server.take();
        server.reply(
            &request,
            &format!("<query xmlns='jabber:iq:auth'>{fields}</query>"),
        );
        server
    };
    let mut server = offered("<username/>");
    server.expect(CLOSE);
    let unsupported = gave_up(&mut server);

    let refused = |condition| {
        let mut server = offered("<password/>");
        let login = server.expect(
            "<iq type='set'><query xmlns='jabber:iq:auth'><username>ada</username>\
             <password>secret</password><resource>desk</resource></query></iq>",
        );
        server.refuse(&login, condition);
        gave_up(&mut server)
    };
    assert_eq!(refused("service-unavailable"), unsupported);
    assert!(matches!(
        refused("not-authorized"),
        ConnectionError::Login(sasl::Error::Rejected { .. })
    ));
}
