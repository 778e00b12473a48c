//! From the first byte to a bound resource, and the end of a stream.

use super::rig::*;
use crate::net::{Carrier, Engine, Output, Service, TlsRole, Transport};
use crate::stream::ns::{BIND, FRAMING, SASL, TLS};

fn starttls() -> String {
    format!("<starttls xmlns='{TLS}'/>")
}

#[test]
fn nothing_but_tls_is_offered_or_accepted_before_tls() {
    let mut rig = Rig::new(config());
    let link = rig.connect(Service::Client, Transport::StartTls);
    rig.send(link, &header("a.test"));
    let features = rig.one(link);
    let tls = features.child("starttls", TLS).unwrap();
    assert!(tls.child("required", TLS).is_some());
    assert!(features.child("mechanisms", SASL).is_none());

    rig.send(link, &plain("ada", "pw"));
    let refusal = format!("<failure xmlns='{SASL}'><encryption-required/></failure>");
    rig.expect(link, &refusal);
}

#[test]
fn plaintext_behind_starttls_is_never_processed() {
    let mut rig = Rig::new(config());
    let link = rig.connect(Service::Client, Transport::StartTls);
    rig.send(link, &header("a.test"));
    rig.one(link);
    rig.hold_upgrades();
    let smuggled = header("a.test") + &plain("ada", "pw");
    rig.send(link, &(starttls() + &smuggled));
    rig.send(link, &smuggled);
    rig.expect(link, &format!("<proceed xmlns='{TLS}'/>"));
    let [Output::Upgrade(_, upgrade)] = rig.held() else {
        panic!("no upgrade");
    };
    assert!(matches!(upgrade.tls(), Some(TlsRole::Accept(tls)) if tls.domain() == Some("a.test")));
    rig.release();
    rig.expect(link, "");

    rig.send(link, &header("a.test"));
    let features = rig.one(link);
    assert!(features.child("starttls", TLS).is_none());
    assert!(features.child("mechanisms", SASL).is_some());
    rig.send(link, &starttls());
    rig.expect(link, &format!("<failure xmlns='{TLS}'/>{}", end_tag()));
    assert!(rig.is_closed(link));
}

#[test]
fn no_stanza_is_routed_before_binding() {
    let mut rig = Rig::new(config());
    let bo = rig.log_in("bo@a.test/r");
    let in_the_clear = rig.connect(Service::Client, Transport::StartTls);
    rig.send(in_the_clear, &header("a.test"));
    rig.one(in_the_clear);
    for link in [
        in_the_clear,
        rig.open_stream("a.test").0,
        rig.authenticate("ada@a.test"),
    ] {
        rig.send(link, "<message to='bo@a.test/r'><body>hi</body></message>");
        rig.expect(link, &stream_error("not-authorized"));
        assert!(rig.is_closed(link));
    }
    let (link, _) = rig.open_stream("a.test");
    rig.send(
        link,
        &format!("<iq type='set' id='1'><bind xmlns='{BIND}'/></iq>"),
    );
    rig.expect(link, &stream_error("not-authorized"));
    rig.expect(bo, "");
}

#[test]
fn a_bad_header_is_answered_with_a_header_and_an_error() {
    let mut rig = Rig::new(config());
    for (opening, condition) in [
        (header("b.test"), "host-unknown"),
        (header("ada@a.test"), "host-unknown"),
        (
            header("a.test").replace(" version='1.0'", ""),
            "unsupported-version",
        ),
        (
            header("a.test").replace("jabber:client", "jabber:x"),
            "invalid-namespace",
        ),
        (
            header("a.test").replace(" to=", " from='@' to="),
            "invalid-from",
        ),
        ("<!DOCTYPE a>".to_owned(), "restricted-xml"),
    ] {
        let link = rig.connect(Service::Client, Transport::StartTls);
        rig.send(link, &opening);
        let answer = rig.on(link).take_text();
        assert!(answer.contains("<stream:stream "), "{answer}");
        assert!(answer.contains(&format!("<{condition} ")), "{answer}");
        assert!(answer.ends_with("</stream:stream>") && rig.is_closed(link));
    }
}

#[test]
fn a_websocket_is_framed_and_needs_tls_somewhere() {
    let open = format!("<open xmlns='{FRAMING}' to='a.test' version='1.0'/>");
    let opened = format!("<open xmlns='{FRAMING}' from='a.test'/>");
    for (transport, is_proxied, is_served) in [
        (Transport::SecureWebSocket, false, true),
        (Transport::WebSocket, true, true),
        (Transport::WebSocket, false, false),
    ] {
        let mut rig = Rig::new(config().with_websocket_tls_proxy(is_proxied));
        rig.hold_upgrades();
        let link = rig.connect(Service::Client, transport);
        assert!(
            matches!(rig.held(), [Output::Upgrade(_, it)] if *it.carrier() == Carrier::AcceptWebSocket)
        );
        rig.release();
        rig.send(link, &open);
        if !is_served {
            let error = stream_error("policy-violation");
            rig.expect(link, &format!("{opened}{error}"));
            continue;
        }
        rig.expect(link, &format!("{opened}<stream:features/>"));
        rig.send(link, &plain("ada", "pw"));
        rig.one(link);
        rig.send(link, &open);
        rig.take(link);
        let bind =
            format!("<iq xmlns='jabber:client' type='set' id='1'><bind xmlns='{BIND}'/></iq>");
        rig.send(link, &bind);
        assert!(
            rig.on(link)
                .take_text()
                .starts_with("<iq xmlns='jabber:client'")
        );
    }
}

#[test]
fn a_whole_login_may_come_in_one_read() {
    let mut rig = Rig::new(config().with_plaintext_allowed(true));
    let link = rig.connect(Service::Client, Transport::StartTls);
    let (header, auth) = (header("a.test"), plain("ada", "pw"));
    let bind = format!("<iq type='set' id='1'><bind xmlns='{BIND}'/></iq>");
    let ping = "<iq type='get' id='2' to='a.test'><ping xmlns='urn:xmpp:ping'/></iq>";
    rig.send(
        link,
        &format!("{header}{auth}{header}{bind}{ping}</stream:stream>"),
    );
    let expected = format!(
        "<stream:features/><success xmlns='{SASL}'/><stream:features/>
         <iq type='result' id='1'/><iq type='result' id='2' from='a.test'/>"
    );
    rig.expect(link, &(expected + &end_tag()));
    assert!(rig.is_closed(link) && rig.engine().sessions().is_empty());
}

#[test]
fn a_second_session_with_one_address_replaces_the_first() {
    let mut rig = Rig::new(config().with_max_sessions(1));
    let first = rig.log_in("ada@a.test/r");
    rig.log_in("ada@a.test/r");
    rig.expect(first, &stream_error("conflict"));

    let third = rig.authenticate("ada@a.test");
    rig.send(
        third,
        &format!("<iq type='set' id='1'><bind xmlns='{BIND}'/></iq>"),
    );
    rig.expect(
        third,
        &format!("<iq type='error'>{}</iq>", error("resource-constraint")),
    );
}

#[test]
fn shutdown_says_goodbye_to_every_stream() {
    let mut rig = Rig::new(config());
    let links = [rig.log_in("ada@a.test/r"), rig.open_stream("a.test").0];
    assert!(!rig.engine().is_finished());
    rig.with(|server, now| server.close(now));
    for link in links {
        rig.expect(link, &stream_error("system-shutdown"));
        assert!(rig.is_closed(link));
    }
    assert!(rig.engine().is_finished());
}
