//! What another server has to prove, and what it may send then.

use tercet::net::Incoming;
use tercet::server::{Event, Proof};
use tercet::testing::assert_xml;

use super::*;

#[test]
fn it_is_off_until_configured() {
    let config = Config::new(domain("a.test"));
    let mut script = Script::new(|environment| Server::new(config, environment));
    let peer = ([127, 0, 0, 1], 1).into();
    let incoming = Incoming::new(Service::Server, Transport::StartTls, peer);
    assert_eq!(
        script.with(|server, now| server.accept(now, incoming)),
        None
    );

    let message: Stanza = "<message to='bo@b.test'/>".parse().unwrap();
    script.with(|server, now| server.send(now, message).unwrap());
    assert_eq!(script.link(), None);
    let Event::Bounced(bounce) = script.event() else {
        panic!("no bounce");
    };
    let condition = bounce.error().unwrap().condition();
    assert_eq!(condition, Condition::RemoteServerNotFound);
}

#[test]
fn a_certificate_after_starttls_proves_the_domain() {
    let mut rig = Rig::new(Federation::new());
    rig.peer.set_certificate(&["b.test"]);
    rig.peer.connect(Service::Server, Transport::StartTls);
    let answer = "<stream:stream from='a.test' to='b.test' version='1.0' xml:lang='en'/>";
    rig.greet("b.test");
    let first = rig.peer.expect(answer);
    rig.peer.expect(&format!(
        "<stream:features><starttls {TLS}><required/></starttls></stream:features>"
    ));
    // What comes in the clear behind the request must not count.
    (rig.peer).send(&format!(
        "<starttls {TLS}/><auth {SASL} mechanism='EXTERNAL'>=</auth>"
    ));
    rig.peer.expect(&format!("<proceed {TLS}/>"));
    rig.greet("b.test");
    assert_ne!(rig.peer.expect(answer).attr("id"), first.attr("id"));
    (rig.peer).expect(&format!(
        "<stream:features>{}</stream:features>",
        external()
    ));

    (rig.peer).send(&format!("<auth {SASL} mechanism='EXTERNAL'/>"));
    rig.peer.expect(&format!("<challenge {SASL}/>"));
    rig.peer.send(&format!("<response {SASL}/>"));
    rig.peer.expect(&format!("<success {SASL}/>"));
    let Event::PeerConnected(link) = rig.peer.event() else {
        panic!("not reported");
    };
    assert_eq!(link.proof(), Proof::Certificate);
    assert!(link.is_incoming() && link.is_encrypted() && link.remote().as_str() == "b.test");
    rig.greet("b.test");
    rig.peer.send(&message_from("bo@b.test"));
    assert_eq!(rig.inbox().len(), 1);
}

#[test]
fn a_certificate_proves_only_what_it_names() {
    for (from, name, is_proof) in [
        ("b.test", "b.test", true),
        ("rooms.b.test", "*.b.test", true),
        ("bücher.test", "xn--bcher-kva.test", true),
        ("b.test", "evil.test", false),
        ("b.test", "*.b.test", false),
        ("b.test", "*.test", false),
        ("x.rooms.b.test", "*.b.test", false),
        ("rooms.b.test", "b.test", false),
        ("b.test", "bo@b.test", false),
    ] {
        let mut rig = Rig::new(Federation::new());
        rig.call(from, &[name]);
        assert_eq!(rig.peer.link().is_some(), is_proof, "{name} for {from}");
        if !is_proof {
            rig.expect_end("not-authorized");
        }
    }
}

#[test]
fn external_is_refused_for_any_other_domain_and_not_tried_for_ever() {
    let mut rig = Rig::new(with_dialback());
    // The authorization identity is b.test.
    let auth = format!("<auth {SASL} mechanism='EXTERNAL'>Yi50ZXN0</auth>");
    for (from, condition) in [
        ("b.test", "invalid-mechanism"),
        ("evil.test", "invalid-authzid"),
    ] {
        rig.call(from, &["evil.test"]);
        rig.peer.take_all();
        for _ in 0..4 {
            rig.peer.send(&auth);
            (rig.peer).expect(&format!("<failure {SASL}><{condition}/></failure>"));
        }
        rig.expect_end("policy-violation");
    }
}

#[test]
fn a_bad_header_ends_the_stream() {
    let federation = with_dialback().with_filter(|domain| domain.as_str() != "spam.test");
    let mut rig = Rig::new(federation);
    let server = |attributes| header("jabber:server", attributes);
    for (header, condition) in [
        (server("from='b.test' to='c.test'"), "host-unknown"),
        (server("from='b.test'"), "host-unknown"),
        (server("from='bo@b.test' to='a.test'"), "invalid-from"),
        (server("from='a.test' to='a.test'"), "policy-violation"),
        (server("from='SPAM.test' to='a.test'"), "policy-violation"),
        (header("jabber:client", "to='a.test'"), "invalid-namespace"),
        (
            server("to='a.test'").replace("version='1.0'", ""),
            "unsupported-version",
        ),
    ] {
        rig.peer.connect(Service::Server, Transport::StartTls);
        rig.peer.send(&header);
        rig.expect_end(condition);
    }
}

#[test]
fn nothing_is_routed_before_authentication() {
    let mut rig = Rig::new(with_dialback());
    rig.call("b.test", &["b.test"]);
    rig.peer.send(&message_from("bo@b.test"));
    rig.expect_end("not-authorized");

    rig.peer.connect(Service::Server, Transport::StartTls);
    rig.greet("b.test");
    (rig.peer).send(&format!("<auth {SASL} mechanism='EXTERNAL'>=</auth>"));
    rig.expect_end("policy-violation");

    rig.call("b.test", &["b.test"]);
    rig.peer.advance(seconds(60));
    rig.expect_end("connection-timeout");
    assert_eq!(rig.inbox(), []);
}

#[test]
fn both_addresses_of_every_stanza_are_checked() {
    let mut rig = Rig::new(Federation::new());
    for (attributes, condition) in [
        ("from='bo@c.test' to='ada@a.test/desk'", "invalid-from"),
        (
            "from='bo@rooms.b.test' to='ada@a.test/desk'",
            "invalid-from",
        ),
        ("from='ada@a.test' to='ada@a.test/desk'", "invalid-from"),
        (
            "from='c.test/x@b.test' to='ada@a.test/desk'",
            "invalid-from",
        ),
        ("from='b o@c.test' to='ada@a.test/desk'", "invalid-from"),
        ("from='bo@b.test' to='cy@c.test'", "host-unknown"),
        ("to='ada@a.test/desk'", "improper-addressing"),
        ("from='bo@b.test'", "improper-addressing"),
        ("from='bo@b.test' to='@'", "improper-addressing"),
        (
            "xmlns='jabber:client' from='b.test' to='ada@a.test/desk'",
            "unsupported-stanza-type",
        ),
    ] {
        rig.call_as("b.test");
        rig.peer.send(&message_from("bo@b.test"));
        assert_eq!(rig.inbox().len(), 1);
        for name in ["message", "presence", "iq"] {
            rig.call_as("b.test");
            rig.peer.send(&format!("<{name} {attributes}/>"));
            rig.expect_end(condition);
        }
        assert_eq!(rig.inbox(), [], "{attributes}");
    }
}

#[test]
fn one_users_bad_stanza_is_bounced_and_the_stream_goes_on() {
    let mut rig = Rig::new(Federation::new());
    let link = rig.call_as("b.test");
    rig.peer
        .send("<message from='bo@b.test' to='a da@a.test' id='m'/>");
    rig.accept_certificate("");
    let bounce = Stanza::try_from(rig.peer.take()).unwrap();
    assert_eq!(bounce.error().unwrap().condition(), Condition::JidMalformed);
    assert_eq!(bounce.sender().unwrap().as_str(), "a.test");
    rig.send_on(link, &message_from("bo@b.test"));
    assert_eq!(rig.inbox().len(), 1);
}

#[test]
fn only_the_outer_stanza_changes_namespace_and_forged_ids_go() {
    let mut rig = Rig::new(Federation::new());
    rig.call_as("b.test");
    let forwarded = "<forwarded xmlns='urn:xmpp:forward:0'>\
        <message xmlns='jabber:server' from='x@c.test'><body>one</body></message>\
        <message xmlns='jabber:client' from='x@c.test'><body>two</body></message></forwarded>";
    rig.peer.send(&format!(
        "<message from='BO@B.test/x' to='ADA@a.test/desk'><subject>hi</subject>{forwarded}\
         <stanza-id xmlns='urn:xmpp:sid:0' by='ada@a.test' id='forged'/></message>"
    ));
    let [message] = rig.inbox().try_into().unwrap();
    assert_xml(
        &format!(
            "<message from='bo@b.test/x' to='ada@a.test/desk'><subject>hi</subject>{forwarded}\
             </message>"
        ),
        message.element(),
    );
}

#[test]
fn a_silent_link_is_closed_and_what_crosses_the_close_still_arrives() {
    let mut rig = Rig::new(Federation::new().with_idle_timeout(seconds(100)));
    rig.call_as("b.test");
    rig.peer.advance(seconds(199));
    rig.peer.send(" ");
    rig.peer.advance(seconds(199));
    rig.peer.expect_nothing();
    rig.peer.advance(seconds(1));
    assert_eq!(rig.peer.take().name(), "close");
    rig.peer.send(&message_from("bo@b.test"));
    assert_eq!(rig.inbox().len(), 1);
    rig.peer.advance(seconds(10));
    assert_eq!(rig.peer.link(), None);
}

#[test]
fn one_link_too_many_closes_the_most_silent() {
    let mut rig = Rig::new(Federation::new().with_max_links(2));
    let [first, second] = ["b.test", "c.test"].map(|from| rig.call_as(from));
    rig.peer.advance(seconds(1));
    rig.send_on(first, " ");
    rig.call_as("d.test");
    rig.peer.advance(seconds(10));
    assert_eq!(rig.text_on(first), "");
    assert_eq!(rig.text_on(second), "</stream:stream>[closed]");
}

#[test]
fn a_link_that_has_ended_leaves_its_place_to_the_next() {
    let mut rig = Rig::new(Federation::new().with_max_links(2));
    let first = rig.call_as("b.test");
    rig.peer.advance(seconds(1));
    rig.call_as("c.test");
    rig.peer.cut();
    rig.call_as("d.test");
    assert_eq!(rig.text_on(first), "");
}

#[test]
fn what_a_users_server_adds_to_a_stanza_does_not_end_the_stream() {
    let mut rig = Rig::new(Federation::new());
    let link = rig.call_as("b.test");
    let padding: String = (0..255).map(|n| format!(" a{n}=''")).collect();
    (rig.peer).send(&format!(
        "<message to='ada@a.test/desk'{padding} from='bo@b.test' xml:lang='en'/>"
    ));
    assert!(rig.text_on(rig.ada).contains("a254"));
    assert_eq!(rig.peer.link(), Some(link));
}

#[test]
fn a_stranger_who_never_reads_is_not_answered_for_long() {
    let mut rig = Rig::new(Federation::new());
    rig.peer.connect(Service::Server, Transport::StartTls);
    rig.greet("b.test");
    rig.input(Input::Congested(rig.peer.link().unwrap()));
    let question = format!(
        "<db:verify from='b.test' to='a.test' id='{}'/>",
        "x".repeat(60_000)
    );
    (0..5).for_each(|_| rig.peer.send(&question));
    rig.expect_end("resource-constraint");
}

#[test]
fn a_certificate_counts_only_in_an_orderly_external_exchange() {
    for (xml, condition) in [
        (
            format!("<auth {SASL} mechanism='PLAIN'>=</auth>"),
            "invalid-mechanism",
        ),
        (
            format!("<response {SASL}>=</response>"),
            "malformed-request",
        ),
        (format!("<abort {SASL}/>"), "aborted"),
    ] {
        let mut rig = Rig::new(Federation::new());
        rig.call("b.test", &["b.test"]);
        rig.peer.take_all();
        rig.peer.send(&xml);
        (rig.peer).expect(&format!("<failure {SASL}><{condition}/></failure>"));
    }
}

#[test]
fn an_invalid_request_is_refused_in_the_name_of_its_recipient() {
    let mut rig = Rig::new(Federation::new());
    rig.call_as("b.test");
    (rig.peer).send("<iq type='get' from='bo@b.test' to='ada@a.test/desk' id='q'/>");
    rig.accept_certificate("");
    assert_eq!(rig.peer.take().attr("from"), Some("ada@a.test/desk"));
}
