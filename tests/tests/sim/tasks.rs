//! SASL2's tasks, such as a second factor.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::client::{Config, TaskPrompt};
use tercet::net::Output;
use tercet::sasl::{self, BindingMode};
use tercet::stream::ConnectionError;
use tercet::testing::Script;
use tercet::xml::Element;
use tercet::{Entity, Status};

const SASL2: &str = "xmlns='urn:xmpp:sasl:2'";
const CONTINUE: &str = "<continue xmlns='urn:xmpp:sasl:2'><tasks><task>HOTP</task><task>TOTP</task>\
    </tasks><text>Your code?</text></continue>";

fn totp(prompt: &TaskPrompt) -> Option<Vec<Element>> {
    assert_eq!(prompt.text(), Some("Your code?"));
    let code = prompt.data().map_or("123456".into(), |it| it.text());
    Some(vec![Element::new("code", "urn:x").with_text(code)])
}

fn ada() -> Config {
    tercet::testing::config().without_extensions()
}

fn after(mechanism: &str, config: Config) -> Script {
    let mut server = Script::client(config.with_channel_binding(BindingMode::Off));
    let mechanism = format!("<mechanism>{mechanism}</mechanism>");
    server.secure(&format!(
        "<authentication {SASL2}>{mechanism}</authentication>"
    ));
    server.take();
    server
}

fn failure(server: &Script) -> &sasl::Error {
    assert_eq!(server.engine().status(), Status::Closed);
    match server.engine().last_error() {
        Some(ConnectionError::Login(error)) => error,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_person_has_time_to_answer_and_the_code_stays_out_of_the_trace() {
    let trace = Arc::new(Mutex::new(String::new()));
    let seen = trace.clone();
    let config = (ada().with_task("U2F", |_| None).with_task("TOTP", totp))
        .with_observer(move |_, element| *seen.lock().unwrap() += &element.to_string());
    let mut server = after("PLAIN", config);
    server.hold(|output| matches!(output, Output::Work(_)));
    server.send(CONTINUE);
    server.advance(Duration::from_secs(120));
    server.expect_nothing();
    server.release();
    server.expect(&format!(
        "<next {SASL2} task='TOTP'><code xmlns='urn:x'>123456</code></next>"
    ));
    server.send(&format!("<task-data {SASL2}>654321</task-data>"));
    server.expect(&format!(
        "<task-data {SASL2}><code xmlns='urn:x'>654321</code></task-data>"
    ));
    server.send(&format!(
        "<success {SASL2}/><stream:features><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></stream:features>"
    ));
    server.bind();
    assert_eq!(server.engine().status(), Status::Online);
    let trace = trace.lock().unwrap();
    assert!(trace.contains("<next") && !trace.contains("123456") && !trace.contains("654321"));
}

#[test]
fn a_wrong_code_or_none_is_not_called_a_wrong_password() {
    let mut server = after("PLAIN", ada().with_task("TOTP", totp));
    server.send(CONTINUE);
    server.send(&format!(
        "<failure {SASL2}><not-authorized xmlns='urn:ietf:params:xml:ns:xmpp-sasl'/></failure>"
    ));
    assert!(matches!(failure(&server), sasl::Error::TaskFailed { .. }));

    let mut server = after("PLAIN", ada().with_task("TOTP", |_| None));
    server.send(CONTINUE);
    server.expect(&format!("<abort {SASL2}/>"));
    assert!(matches!(failure(&server), sasl::Error::TaskDeclined { .. }));
}

#[test]
fn a_server_that_has_not_proved_itself_gets_no_code() {
    let mut server = after("SCRAM-SHA-1", ada().with_task("TOTP", totp));
    server.send(CONTINUE);
    assert!(!server.take_text().contains("123456"));
    assert_eq!(*failure(&server), sasl::Error::ServerNotProven);
}

#[test]
fn tasks_do_not_go_on_for_ever() {
    let mut server = after("PLAIN", ada().with_task("TOTP", totp));
    let link = server.link();
    (0..17).for_each(|_| server.send(CONTINUE));
    assert_eq!(server.take_text().matches("<next").count(), 16);
    assert_ne!(server.link(), link);
}
