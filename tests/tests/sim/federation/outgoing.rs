//! Every stanza for another server is known to be read there, or comes back.

use Condition::{NotAllowed, RemoteServerTimeout, ResourceConstraint};
use tercet::net::{Answer, Output, Query};
use tercet::server::{Event, PeerError};

use super::*;

const PING: &str = "<iq type='get' from='a.test' to='*'><ping xmlns='urn:xmpp:ping'/></iq>";

/// Sends a message to `domain` over a new link, and returns the link and the id of its ping.
fn reach(rig: &mut Rig, domain: &str, id: &str) -> (LinkId, String) {
    rig.write(&format!("bo@{domain}"), id);
    let link = rig.accept_certificate("");
    assert_eq!(rig.peer.take().attr("id"), Some(id));
    (link, rig.peer.expect(PING).attr("id").unwrap().to_owned())
}

fn pong(rig: &mut Rig, domain: &str, id: &str) {
    rig.call_as(domain);
    (rig.peer).send(&format!(
        "<iq type='result' from='{domain}' to='a.test' id='{id}'/>"
    ));
}

fn failure(rig: &mut Rig) -> PeerError {
    let failure = rig.peer.events().into_iter().find_map(|event| match event {
        Event::PeerFailed { error, .. } => Some(error),
        _ => None,
    });
    failure.expect("no failure is reported")
}

#[test]
fn stanzas_wait_in_order_and_leave_in_the_servers_namespace() {
    let mut rig = Rig::new(Federation::new());
    rig.write("bo@b.test", "1");
    rig.write("cy@b.test", "2");
    let link = rig.accept_certificate("");
    let written = rig.peer.take_all();
    let messages = written.iter().filter(|it| it.name() == "message");
    assert!(messages.map(|it| it.attr("id").unwrap()).eq(["1", "2"]));

    rig.call_as("b.test");
    let forwarded = "<forwarded xmlns='urn:xmpp:forward:0'><message xmlns='jabber:client'>\
        <body>old</body></message></forwarded>";
    let content = format!("<subject>new</subject>{forwarded}</message>");
    rig.send_on(rig.ada, &format!("<message to='bo@b.test'>{content}"));
    assert_eq!(
        rig.text_on(link),
        format!("<message to='bo@b.test' from='ada@a.test/desk'>{content}")
    );
}

#[test]
fn nothing_is_sent_to_a_server_that_falls_short() {
    type Act = fn(&mut Rig);
    let cases: [(Act, &str); 8] = [
        (|rig| rig.offer(&external()), "offers no TLS"),
        (
            |rig| {
                rig.offer(&format!("<starttls {TLS}/>"));
                rig.peer.send(&format!("<failure {TLS}/>"));
            },
            "refused to start TLS",
        ),
        (|rig| _ = rig.pick_up(""), "dialback is off"),
        (
            |rig| {
                rig.pick_up(&external());
                rig.peer
                    .send(&format!("<failure {SASL}><not-authorized/></failure>"));
            },
            "dialback is off",
        ),
        (
            |rig| (rig.peer).send(&(header("jabber:server", "") + &format!("<success {SASL}/>"))),
            "broke the protocol",
        ),
        (
            |rig| {
                rig.peer
                    .send(&header("jabber:server", "").replace("version='1.0'", ""))
            },
            "XMPP 1.0",
        ),
        (|rig| rig.peer.cut(), "connection reset"),
        (|rig| rig.peer.advance(seconds(30)), "stopped answering"),
    ];
    for (act, reason) in cases {
        let mut rig = Rig::new(Federation::new());
        rig.write("bo@b.test", "m");
        act(&mut rig);
        assert!(rig.peer.take_all().iter().all(|it| it.name() != "message"));
        assert_eq!(rig.peer.link(), None);
        rig.expect_bounces(&[("m", RemoteServerTimeout)]);
        let error = failure(&mut rig).to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn what_follows_proceed_in_the_clear_is_ignored() {
    let mut rig = Rig::new(Federation::new());
    rig.write("bo@b.test", "m");
    rig.offer(&format!("<starttls {TLS}/>"));
    rig.peer.take();
    let features = format!("<stream:features>{}</stream:features>", external());
    (rig.peer).send(&format!(
        "<proceed {TLS}/>{}{features}",
        header("jabber:server", "")
    ));
    assert_eq!(rig.peer.take().name(), "stream");
    rig.peer.expect_nothing();
}

#[test]
fn a_redirect_is_followed_but_not_for_ever() {
    let mut rig = Rig::new(Federation::new());
    rig.write("bo@b.test", "m");
    let mut calls = 0;
    while rig.peer.link().is_some() {
        calls += 1;
        rig.peer.send(&format!(
            "{}<stream:error><see-other-host xmlns='urn:ietf:params:xml:ns:xmpp-streams'>\
             h{calls}.test</see-other-host></stream:error>",
            header("jabber:server", "")
        ));
    }
    // The domain, three redirects, and the domain again as the last one's fallback.
    assert_eq!(calls, 5);
    assert!(
        failure(&mut rig)
            .to_string()
            .contains("xmpp://h3.test:5269")
    );
    rig.expect_bounces(&[("m", RemoteServerTimeout)]);
}

#[test]
fn a_stanza_on_our_own_stream_is_refused() {
    let mut rig = Rig::new(Federation::new());
    reach(&mut rig, "b.test", "m");
    rig.peer.send(&message_from("bo@b.test"));
    rig.expect_end("not-authorized");
    rig.expect_bounces(&[("m", RemoteServerTimeout)]);
}

#[test]
fn a_broken_link_bounces_just_what_was_not_confirmed() {
    let mut rig = Rig::new(Federation::new());
    let (link, ping) = reach(&mut rig, "b.test", "read");
    rig.write("bo@b.test", "unknown");
    rig.send_on(
        rig.ada,
        "<message to='bo@b.test' type='error' id='never bounced'/>",
    );
    pong(&mut rig, "b.test", &ping);
    // Neither another server nor a guess confirms anything.
    let next = format!("{}2", ping.strip_suffix('1').unwrap());
    assert!(rig.text_on(link).contains(&next));
    pong(&mut rig, "c.test", &next);
    pong(&mut rig, "b.test", "2");
    rig.input(Input::Closed(link, None));
    rig.expect_bounces(&[("unknown", RemoteServerTimeout)]);
}

#[test]
fn a_server_that_goes_silent_is_asked_again_and_then_given_up() {
    let mut rig = Rig::new(Federation::new());
    reach(&mut rig, "b.test", "m");
    rig.peer.advance(seconds(89));
    rig.peer.expect(PING);
    rig.peer.expect(PING);
    rig.expect_bounces(&[]);
    rig.peer.advance(seconds(1));
    rig.expect_bounces(&[("m", RemoteServerTimeout)]);
    assert_eq!(rig.peer.link(), None);
}

#[test]
fn without_confirmations_there_are_no_pings_and_an_unused_link_closes() {
    let mut rig = Rig::new(Federation::new().with_confirmations(false));
    rig.write("bo@b.test", "m");
    rig.accept_certificate("");
    assert_eq!(rig.peer.take().name(), "message");
    rig.peer.events();
    rig.peer.advance(seconds(599));
    rig.peer.expect_nothing();
    rig.peer.advance(seconds(1));
    assert_eq!(rig.peer.take().name(), "close");
    assert!(rig.peer.events().is_empty());
    rig.expect_bounces(&[]);
}

#[test]
fn the_queues_are_bounded_and_give_their_room_back() {
    let limits = [
        Federation::with_max_queue_bytes,
        Federation::with_max_total_queue_bytes,
    ];
    for limit in limits {
        let mut rig = Rig::new(limit(Federation::new(), 20_000));
        let fill = |rig: &mut Rig| {
            (0..100).for_each(|_| rig.write("bo@b.test", "m"));
            let refused = rig.inbox();
            let mut conditions = refused.iter().map(|it| it.error().unwrap().condition());
            assert!(conditions.all(|it| it == ResourceConstraint));
            rig.peer.cut();
            let kept = rig.inbox().len();
            assert_eq!(refused.len() + kept, 100);
            kept
        };
        let kept = fill(&mut rig);
        assert!((10..100).contains(&kept), "{kept}");
        assert_eq!(fill(&mut rig), kept);
    }
}

#[test]
fn a_congested_link_is_not_written_to() {
    let mut rig = Rig::new(Federation::new());
    let (link, _) = reach(&mut rig, "b.test", "1");
    rig.input(Input::Congested(link));
    rig.write("bo@b.test", "2");
    rig.peer.expect_nothing();
    rig.input(Input::Drained(link));
    assert_eq!(rig.peer.take().attr("id"), Some("2"));
}

#[test]
fn a_stanza_over_the_peers_limit_is_bounced_and_the_link_stays() {
    let mut rig = Rig::new(Federation::new());
    let long = "x".repeat(200);
    rig.write("bo@b.test", &long);
    rig.write("bo@b.test", "short");
    rig.accept_certificate(
        "<limits xmlns='urn:xmpp:stream-limits:0'><max-bytes>200</max-bytes></limits>",
    );
    assert_eq!(rig.peer.take().attr("id"), Some("short"));
    rig.expect_bounces(&[(&long, Condition::PolicyViolation)]);
}

#[test]
fn one_link_too_many_replaces_an_idle_one_or_is_refused() {
    let mut rig = Rig::new(Federation::new().with_max_links(1));
    let (link, ping) = reach(&mut rig, "b.test", "1");
    rig.write("cy@c.test", "2");
    rig.expect_bounces(&[("2", ResourceConstraint)]);
    pong(&mut rig, "b.test", &ping);
    reach(&mut rig, "c.test", "3");
    assert_eq!(rig.text_on(link), "</stream:stream>[closed]");
    rig.expect_bounces(&[]);
}

#[test]
fn the_link_that_is_replaced_is_the_one_unused_for_longest() {
    let mut rig = Rig::new(
        Federation::new()
            .with_max_links(2)
            .with_confirmations(false),
    );
    let [first, second] = ["bo@b.test", "cy@c.test"].map(|to| {
        rig.write(to, "m");
        let link = rig.accept_certificate("");
        rig.peer.take();
        rig.peer.advance(seconds(1));
        link
    });
    rig.write("bo@b.test", "again");
    rig.write("di@d.test", "m");
    assert!(!rig.text_on(first).contains("[closed]"));
    assert!(rig.text_on(second).contains("[closed]"));
}

#[test]
fn of_many_calls_at_once_each_gets_its_own_answers() {
    let mut rig = Rig::new(Federation::new());
    rig.peer
        .hold(|output| matches!(output, Output::Resolve(..)));
    for n in 0..20 {
        rig.write(&format!("bo@h{n}.test"), &n.to_string());
    }
    // The SRV records of h7.test, and then its address.
    for _ in 0..2 {
        let answer = |output: &Output| match output {
            Output::Resolve(id, Query::Srv(name)) if name.ends_with(".h7.test") => {
                Some((*id, Answer::Srv(Vec::new())))
            }
            Output::Resolve(id, Query::Addresses(_)) => Some((*id, Answer::Addresses(Vec::new()))),
            _ => None,
        };
        let answers: Vec<_> = rig.peer.held().iter().filter_map(answer).collect();
        for (id, answer) in answers {
            rig.input(Input::Resolved(id, Ok(answer)));
        }
    }
    rig.expect_bounces(&[("7", Condition::RemoteServerNotFound)]);
}

#[test]
fn a_filtered_domain_is_not_called() {
    let mut rig = Rig::new(Federation::new().with_filter(|domain| domain.as_str() == "b.test"));
    rig.write("cy@c.test", "m");
    assert_eq!(rig.peer.link(), None);
    rig.expect_bounces(&[("m", NotAllowed)]);
}

#[test]
fn shutting_down_bounces_what_waits_before_its_sender_is_cut_off() {
    let mut rig = Rig::new(Federation::new());
    let incoming = rig.call_as("b.test");
    rig.write("bo@b.test", "m");
    rig.peer.with(Server::close);
    let text = rig.text_on(rig.ada);
    let (before, _) = text.split_once("system-shutdown").unwrap();
    assert!(before.contains("remote-server-timeout"), "{text}");
    assert!(rig.text_on(incoming).contains("system-shutdown"));
    assert_eq!(rig.peer.link(), None);
    assert!(rig.peer.engine().is_finished());
}
