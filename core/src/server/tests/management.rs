//! Acknowledgements, resumption and inactive clients.

use super::rig::*;
use crate::net::LinkId;
use crate::stream::ns::SM;

const R: &str = "<r xmlns='urn:xmpp:sm:3'/>";

fn message(id: u32) -> String {
    format!("<message id='{id}' type='chat' to='ada@a.test/r'><body>hi</body></message>")
}

fn resume(rig: &mut Rig, account: &str, id: &str, handled: u32) -> LinkId {
    let link = rig.authenticate(account);
    rig.send(
        link,
        &format!("<resume xmlns='{SM}' previd='{id}' h='{handled}'/>"),
    );
    link
}

/// Ada with stream management and its id, and Bo without.
fn pair() -> (Rig, LinkId, String, LinkId) {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    let id = rig.manage(ada);
    (rig, ada, id, bo)
}

#[test]
fn stanzas_alone_are_counted_from_enabling_on_even_invalid_ones() {
    let mut rig = Rig::new(config());
    let unbound = rig.authenticate("ada@a.test");
    rig.send(unbound, &format!("<enable xmlns='{SM}'/>"));
    rig.expect(unbound, &format!("<failed xmlns='{SM}'/>"));

    let ada = rig.log_in("ada@a.test/r");
    let result = "<iq type='result' id='1' to='a.test'/>";
    rig.send(ada, result);
    rig.manage(ada);
    rig.send(
        ada,
        &format!("{result} <active xmlns='urn:xmpp:csi:0'/><iq type='result'/>{R}"),
    );
    rig.send(
        ada,
        &format!("<enable xmlns='{SM}'/>{result}</stream:stream>"),
    );
    rig.expect(
        ada,
        &format!(
            "<a xmlns='{SM}' h='2'/><failed xmlns='{SM}'/><a xmlns='{SM}' h='3'/>{}",
            end_tag()
        ),
    );
}

#[test]
fn resuming_resends_what_lies_beyond_the_count_ahead_of_what_is_new() {
    let (mut rig, ada, id, bo) = pair();
    rig.send(ada, "<message to='bo@a.test/r'/>");
    rig.send(bo, &(message(1) + &message(2)));
    rig.on(ada).cut();
    rig.send(bo, &message(3));
    let again = resume(&mut rig, "ada@a.test", &id, 1);
    let resumed = format!("<resumed xmlns='{SM}' h='1' previd='{id}'/>");
    rig.expect(
        again,
        &format!("{resumed}<message id='2'/><message id='3'/>{R}"),
    );

    let third = resume(&mut rig, "ada@a.test", &id, 3);
    rig.expect(again, &stream_error("conflict"));
    rig.expect(third, &resumed);
    rig.send(third, "</stream:stream>");
    rig.expect(bo, "<message from='ada@a.test/r'/>");
}

#[test]
fn another_account_cannot_resume_or_disturb_a_session() {
    let (mut rig, ada, id, _) = pair();
    let thief = resume(&mut rig, "bo@a.test", &id, 0);
    assert_eq!(rig.one(thief).name(), "failed");
    let (stranger, _) = rig.open_stream("a.test");
    rig.send(
        stranger,
        &format!("<resume xmlns='{SM}' previd='{id}' h='0'/>"),
    );
    assert_eq!(rig.one(stranger).name(), "failed");
    assert!(!rig.is_closed(ada));
}

#[test]
fn a_count_beyond_what_was_sent_is_a_stream_error() {
    let (mut rig, ada, id, bo) = pair();
    let too_high =
        format!("<stream:error><handled-count-too-high xmlns='{SM}'/></stream:error>") + &end_tag();
    rig.send(bo, &message(1));
    rig.on(ada).cut();
    let liar = resume(&mut rig, "ada@a.test", &id, 2);
    rig.expect(liar, &too_high);

    let honest = resume(&mut rig, "ada@a.test", &id, 1);
    rig.one(honest);
    rig.send(honest, &format!("<a xmlns='{SM}' h='0'/>"));
    rig.expect(honest, &format!("<a xmlns='{SM}'/>{too_high}"));
}

#[test]
fn what_an_expired_session_did_not_acknowledge_is_routed_again() {
    let (mut rig, ada, id, bo) = pair();
    let request = "<iq type='get' id='q' to='ada@a.test/r'><q xmlns='urn:x'/></iq>";
    rig.send(bo, &(message(1) + &message(2) + request));
    rig.send(
        ada,
        &format!("<a xmlns='{SM}' h='1'/><iq type='result' id='1' to='a.test'/>"),
    );
    rig.on(ada).cut();
    rig.wait(290);
    rig.send(bo, " ");
    rig.wait(290);
    rig.send(bo, " ");
    rig.expect(bo, "");
    let desk = rig.log_in("ada@a.test/desk");
    rig.send(desk, "<presence/>");
    rig.wait(20);

    rig.expect(
        bo,
        &format!(
            "<iq id='q' type='error'>{}</iq>",
            error("service-unavailable")
        ),
    );
    let received = rig.take(desk);
    let messages = received.iter().filter(|it| it.name() == "message");
    assert_eq!(
        messages.filter_map(|it| it.attr("id")).collect::<Vec<_>>(),
        ["2"]
    );
    let late = resume(&mut rig, "ada@a.test", &id, 1);
    rig.expect(late, &format!("<failed xmlns='{SM}' h='1'/>"));
}

#[test]
fn a_client_that_makes_no_progress_is_asked_again_only_after_a_pause() {
    let (mut rig, ada, _, bo) = pair();
    rig.send(bo, &message(1));
    rig.take(ada);
    rig.send(ada, &format!("<a xmlns='{SM}' h='0'/>").repeat(5));
    rig.expect(ada, "");
    rig.wait(1);
    rig.expect(ada, R);
}

#[test]
fn a_silent_link_is_probed_and_then_dropped_but_its_session_waits() {
    let (mut rig, ada, id, bo) = pair();
    let cy = rig.log_in("cy@a.test/r");
    rig.wait(301);
    rig.expect(ada, R);
    rig.expect(
        bo,
        "<iq type='get' from='a.test'><ping xmlns='urn:xmpp:ping'/></iq>",
    );
    rig.send(cy, " ");
    rig.wait(60);
    rig.expect(ada, &stream_error("connection-timeout"));
    assert!(rig.is_closed(bo) && !rig.is_closed(cy));
    let again = resume(&mut rig, "ada@a.test", &id, 0);
    assert_eq!(rig.one(again).name(), "resumed");
}

#[test]
fn an_inactive_client_gets_the_latest_presence_with_the_next_message() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    let presence = |id| format!("<presence id='{id}' to='ada@a.test/r'/>");
    let typing = "<message id='t' to='ada@a.test/r'>
        <composing xmlns='http://jabber.org/protocol/chatstates'/></message>";
    rig.send(ada, "<inactive xmlns='urn:xmpp:csi:0'/>");
    rig.send(bo, &(presence(1) + &presence(2) + typing));
    rig.expect(ada, "");
    rig.send(bo, &(message(3) + &presence(4)));
    rig.expect(ada, "<presence id='2'/><message id='t'/><message id='3'/>");
    rig.send(ada, "<active xmlns='urn:xmpp:csi:0'/>");
    rig.expect(ada, "<presence id='4'/>");
}

#[test]
fn a_websocket_is_never_left_silent_for_a_minute_or_for_what_is_set() {
    is_never_silent_for_more_than(45, config());
    is_never_silent_for_more_than(
        9,
        config().with_websocket_keepalive(std::time::Duration::from_secs(9)),
    );
}

fn is_never_silent_for_more_than(seconds: u32, config: crate::server::Config) {
    use crate::net::{Service, Transport};
    let mut rig = Rig::new(config);
    let link = rig.connect(Service::Client, Transport::SecureWebSocket);
    let open = "<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' to='a.test' version='1.0'/>";
    let bind = "<iq xmlns='jabber:client' type='set' id='b'>\
        <bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>";
    for frame in [open, &plain("ada", "pw"), open, bind] {
        rig.send(link, frame);
    }
    assert!(rig.on(link).take_text().contains("<jid>"));
    let mut silence = 0;
    for _ in 0..600 {
        rig.wait(1);
        silence += 1;
        if rig.on(link).take_text().contains("urn:xmpp:ping") {
            silence = 0;
            rig.send(
                link,
                "<iq xmlns='jabber:client' type='result' id='p' to='a.test'/>",
            );
        }
        assert!(silence <= seconds && !rig.is_closed(link));
    }
    rig.wait(45 + 60);
    assert!(rig.is_closed(link));
}
