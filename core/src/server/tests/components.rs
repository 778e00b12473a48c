//! Other programs on the component port, and the application's extensions inside.

use std::time::Duration;

use super::rig::*;
use crate::dispatch::{Answer, Context, Extension, Router};
use crate::ext::ping::Ping;
use crate::net::{LinkId, Service, Transport};
use crate::server::*;
use crate::stanza::StanzaError;
use crate::xml::Element;
use crate::{Address, Iq, Message, sasl};

fn rig() -> Rig {
    Rig::new(config().with_component(ExternalComponent::new("c.a.test", "secret").unwrap()))
}

/// Returns the link and our header.
fn open(rig: &mut Rig, name: &str) -> (LinkId, String) {
    let link = rig.connect(Service::Component, Transport::StartTls);
    let header = header(name).replace("jabber:client", "jabber:component:accept");
    rig.send(link, &header.replace(" version='1.0'", ""));
    (link, rig.on(link).take_text())
}

fn connect(rig: &mut Rig, secret: &str) -> LinkId {
    let (link, header) = open(rig, "c.a.test");
    assert!(!header.contains("features"), "{header}");
    let stream_id = header
        .split(" id='")
        .nth(1)
        .unwrap()
        .split('\'')
        .next()
        .unwrap();
    let digest = sasl::legacy_digest(stream_id, &secret.into());
    rig.send(link, &format!("<handshake>{}</handshake>", digest.expose()));
    link
}

#[test]
fn a_component_gets_its_domains_stanzas_and_nested_ones_keep_their_namespace() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    let nested = "<x xmlns='urn:x'><message xmlns='jabber:client'/></x>";
    let message = format!("<message to='bot@c.a.test/x'><body>hi</body>{nested}</message>");
    rig.send(ada, &message);
    rig.expect(
        ada,
        &format!("<message>{}</message>", error("service-unavailable")),
    );

    let component = connect(&mut rig, "secret");
    assert_eq!(rig.on(component).take_text(), "<handshake/>");
    rig.send(ada, &message);
    assert_eq!(
        rig.on(component).take_text(),
        message.replace("/x'", "/x' from='ada@a.test/r'")
    );
    let forged = "<stanza-id xmlns='urn:xmpp:sid:0' by='ada@a.test' id='1'/>";
    let to = "to='ada@a.test/r'><body>ho</body>";
    rig.send(
        component,
        &format!("<message from='Bot@C.a.test' {to}{forged}</message>"),
    );
    assert_eq!(
        rig.on(ada).take_text(),
        format!("<message from='bot@c.a.test' {to}</message>")
    );

    connect(&mut rig, "secret");
    rig.expect(component, &stream_error("conflict"));
}

#[test]
fn a_component_cannot_speak_for_another_domain_or_before_its_handshake() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    for from in [
        "bo@a.test",
        "x.c.a.test",
        "c.a.test@a.test",
        "a.test/c.a.test",
        "@",
    ] {
        let component = connect(&mut rig, "secret");
        rig.take(component);
        rig.send(
            component,
            &format!("<message from='{from}' to='ada@a.test/r'/>"),
        );
        rig.expect(component, &stream_error("invalid-from"));
    }
    let wrong = connect(&mut rig, "wrong");
    rig.expect(wrong, &stream_error("not-authorized"));
    for early in [
        "<message from='c.a.test' to='ada@a.test/r'/>",
        &plain("ada", "pw"),
    ] {
        let (link, _) = open(&mut rig, "c.a.test");
        rig.send(link, early);
        rig.expect(link, &stream_error("not-authorized"));
    }
    assert!(open(&mut rig, "a.test").1.contains("<host-unknown "));
    rig.expect(ada, "");
}

/// Echoes messages a second late, and tells whoever asks who they are.
struct Echo;

impl Extension for Echo {
    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let hold = cx.hold();
        cx.spawn(async move |mut session| {
            session.sleep(Duration::from_secs(1)).await;
            session.send(message.reply("echo"));
            drop(hold);
        });
        None
    }

    fn handle_request(&mut self, _: &mut Context, iq: &Iq) -> Result<Answer, StanzaError> {
        Ok(match (iq.child("who", "urn:x"), iq.sender()) {
            (Some(_), Some(sender)) => {
                Answer::result(Element::new("you", "urn:x").with_text(sender))
            }
            _ => Answer::Unhandled,
        })
    }
}

#[test]
fn an_extension_answers_for_the_domain_and_can_hold_an_acknowledgement() {
    let mut rig = Rig::new(Config::new(domain().with_extension(Echo)));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.manage(ada);
    rig.send(
        ada,
        "<message to='a.test'><body>hi</body></message><r xmlns='urn:xmpp:sm:3'/>",
    );
    for to in ["", "to='a.test'", "to='bo@a.test'"] {
        rig.send(
            bo,
            &format!("<iq type='get' id='1' {to}><who xmlns='urn:x'/></iq>"),
        );
        rig.expect(
            bo,
            "<iq type='result'><you xmlns='urn:x'>bo@a.test/r</you></iq>",
        );
    }
    rig.expect(ada, "");
    rig.wait(1);
    let echo = "<message from='a.test'><body>echo</body></message>";
    rig.expect(
        ada,
        &format!("{echo}<r xmlns='urn:xmpp:sm:3'/><a xmlns='urn:xmpp:sm:3' h='1'/>"),
    );
}

#[test]
fn the_application_answers_a_deferred_request_once_and_runs_operations() {
    let router = Router::new().defer(crate::dispatch::Filter::any().with_payload("urn:x"));
    let mut rig = Rig::new(Config::new(domain().with_extension(router)));
    let ada = rig.log_in("ada@a.test/r");
    rig.send(
        ada,
        "<iq type='get' id='1' to='a.test'><q xmlns='urn:x'/></iq>",
    );
    let Some(Event::Iq(request)) = rig.events().pop() else {
        panic!("no request");
    };
    assert_eq!(
        rig.with(|server, now| server.send(now, request.result())),
        Ok(())
    );
    assert_eq!(
        rig.with(|server, now| server.send(now, request.result())),
        Err(SendError::NotAsked)
    );
    rig.expect(ada, "<iq type='result' id='1' from='a.test'/>");

    let address = Address::new("ada@a.test/r").unwrap();
    let ping = rig.with(|server, now| server.start(now, &address.to_domain(), Ping::new(&address)));
    rig.wait(3);
    let id = rig.one(ada).attr("id").unwrap().to_owned();
    rig.send(ada, &format!("<iq type='result' id='{id}' to='a.test'/>"));
    assert_eq!(
        ping.unwrap().try_take().unwrap().unwrap(),
        Duration::from_secs(3)
    );
}

#[test]
fn an_absent_component_is_named_in_our_header_and_bounces_all_but_farewells() {
    let mut rig = rig();
    let (_, header) = open(&mut rig, "c.a.test");
    assert!(header.contains("from='c.a.test'"), "{header}");
    let ada = rig.log_in("ada@a.test/r");
    rig.send(
        ada,
        "<presence id='1' to='c.a.test'/><presence id='2' to='c.a.test' type='unavailable'/>",
    );
    rig.expect(ada, "<presence id='1' type='error'/>");
}
