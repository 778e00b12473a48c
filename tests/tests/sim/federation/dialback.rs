//! Our server in each of dialback's three roles.

use super::*;

/// From the example in XEP-0185, as is the stream id that the script gives out.
const KEY: &str = "37c69b1cf07a3f67c04a5ef5902fa5114f2c76fe4a2686482ba5b89323075643";

fn example_org() -> Rig {
    let federation = with_dialback().with_dialback_secret("s3cr3tf0rd14lb4ck");
    Rig::serving("example.org", federation)
}

/// Claims to be b.test, and takes our server's call there. Returns the link of the claim and its id.
fn claim(rig: &mut Rig) -> (LinkId, String) {
    let link = rig.call("b.test", &[]);
    let id = rig.peer.take().attr("id").unwrap().to_owned();
    rig.peer.expect(
        "<stream:features><dialback xmlns='urn:xmpp:features:dialback'><errors/></dialback>\
         </stream:features>",
    );
    rig.peer
        .send("<db:result from='b.test' to='a.test'> k </db:result>");
    rig.pick_up("");
    (rig.peer).expect(&format!(
        "<verify {DB} from='a.test' to='b.test' id='{id}'>k</verify>"
    ));
    (link, id)
}

fn verdict(from: &str, id: &str, kind: &str) -> String {
    format!("<db:verify from='{from}' to='a.test' id='{id}' type='{kind}'/>")
}

#[test]
fn our_key_is_the_published_one_and_stanzas_wait_for_its_verdict() {
    let mut rig = example_org();
    rig.write("bo@xmpp.example.com", "m");
    rig.pick_up(&external());
    rig.peer.take();
    (rig.peer).send(&format!("<failure {SASL}><not-authorized/></failure>"));
    rig.peer.expect(&format!(
        "<result {DB} from='example.org' to='xmpp.example.com'>{KEY}</result>"
    ));
    rig.peer.expect_nothing();
    (rig.peer).send("<db:result from='xmpp.example.com' to='example.org' type='valid'/>");
    assert_eq!(rig.peer.take().attr("id"), Some("m"));
}

#[test]
fn a_refusal_of_our_key_bounces_what_waited() {
    for (answer, condition) in [
        (
            "from='b.test' to='a.test' type='invalid'",
            Condition::InternalServerError,
        ),
        (
            "from='b.test' to='a.test' type='error'",
            Condition::RemoteServerTimeout,
        ),
        (
            "from='c.test' to='a.test' type='valid'",
            Condition::RemoteServerTimeout,
        ),
    ] {
        let mut rig = Rig::new(with_dialback());
        rig.write("bo@b.test", "m");
        rig.pick_up("");
        rig.peer.send(&format!("<db:result {answer}/>"));
        assert!(rig.peer.take_all().iter().all(|it| it.name() != "message"));
        rig.expect_bounces(&[("m", condition)]);
    }
}

#[test]
fn we_vouch_for_a_key_only_on_the_stream_and_for_the_server_it_was_made_for() {
    let mut rig = example_org();
    rig.call("xmpp.example.com", &[]);
    rig.peer.take_all();
    for (from, to, id, key, kind) in [
        (
            "xmpp.example.com",
            "example.org",
            "D60000229F",
            KEY,
            "valid",
        ),
        (
            "xmpp.example.com",
            "example.org",
            "D60000229F",
            &KEY[1..],
            "invalid",
        ),
        (
            "xmpp.example.com",
            "example.org",
            "D60000229F",
            "",
            "invalid",
        ),
        ("xmpp.example.com", "example.org", "other", KEY, "invalid"),
        ("evil.test", "example.org", "D60000229F", KEY, "invalid"),
        ("xmpp.example.com", "c.test", "D60000229F", KEY, "error"),
    ] {
        (rig.peer).send(&format!(
            "<db:verify from='{from}' to='{to}' id='{id}'>{key}</db:verify>"
        ));
        let answer = rig.peer.take();
        let found = ["from", "to", "id", "type"].map(|name| answer.attr(name).unwrap());
        assert_eq!(found, [to, from, id, kind]);
    }
}

#[test]
fn a_claim_that_the_real_server_confirms_admits_that_domain_alone() {
    let mut rig = Rig::new(with_dialback());
    let (link, id) = claim(&mut rig);
    rig.peer.send(&verdict("b.test", &id, "valid"));
    assert_eq!(
        rig.text_on(link),
        "<db:result from='a.test' to='b.test' type='valid'/>"
    );
    rig.send_on(link, &message_from("bo@b.test"));
    assert_eq!(rig.inbox().len(), 1);
    assert_eq!(rig.peer.take().name(), "close");

    // A second claim fails, and leaves the first.
    rig.send_on(link, "<db:result from='c.test' to='a.test'>k</db:result>");
    rig.pick_up("");
    rig.peer.send(&verdict("c.test", &id, "invalid"));
    assert!(rig.text_on(link).contains("<error type='auth'><forbidden"));
    rig.send_on(
        link,
        &(message_from("bo@b.test") + &message_from("cy@c.test")),
    );
    assert_eq!(rig.inbox().len(), 1);
    assert!(rig.text_on(link).contains("invalid-from"));
}

#[test]
fn a_forged_domain_is_refused() {
    let mut rig = Rig::new(with_dialback());
    let (link, id) = claim(&mut rig);
    rig.peer.send(&verdict("b.test", &id, "invalid"));
    assert_eq!(
        rig.text_on(link),
        "<db:result from='a.test' to='b.test' type='invalid'/></stream:stream>[closed]"
    );
}

#[test]
fn a_claim_counts_for_nothing_until_the_real_server_has_answered() {
    let own_verdict = verdict("b.test", "{id}", "valid");
    for xml in [
        &message_from("bo@b.test"),
        &own_verdict,
        "<db:result from='b.test' to='a.test' type='valid'/>",
    ] {
        let mut rig = Rig::new(with_dialback());
        let (link, id) = claim(&mut rig);
        rig.send_on(
            link,
            &(xml.replace("{id}", &id) + &message_from("bo@b.test")),
        );
        let text = rig.text_on(link);
        assert!(text.starts_with("<stream:error><not-authorized"), "{text}");
        rig.peer.send(&verdict("b.test", &id, "valid"));
        assert_eq!(rig.inbox(), []);
    }
}

#[test]
fn an_answer_that_nobody_asked_for_on_that_stream_is_refused() {
    let mut rig = Rig::new(with_dialback());
    let (link, id) = claim(&mut rig);
    // The forger's own domain is real, and it gets us to call there.
    for answer in [
        verdict("b.test", &id, "valid"),
        verdict("evil.test", &id, "valid"),
        "<db:result from='b.test' to='a.test' type='valid'/>".to_owned(),
        "<db:result from='evil.test' to='a.test' type='valid'/>".to_owned(),
    ] {
        rig.write("x@evil.test", "m");
        rig.accept_certificate("");
        rig.peer.send(&answer);
        rig.expect_end("not-authorized");
        assert_eq!(rig.text_on(link), "");
    }
}

#[test]
fn a_claim_that_cannot_be_checked_gets_an_error() {
    let acts: [fn(&mut Rig); 3] = [
        |rig| rig.peer.cut(),
        |rig| rig.peer.advance(seconds(20)),
        |rig| rig.peer.send(&verdict("b.test", "another stream", "valid")),
    ];
    for act in acts {
        let mut rig = Rig::new(with_dialback().with_timeout(seconds(20)));
        let (link, _) = claim(&mut rig);
        act(&mut rig);
        let text = rig.text_on(link);
        assert!(
            text.contains("type='error'><error type='wait'><remote-server-timeout"),
            "{text}"
        );
    }
}

#[test]
fn some_claims_are_refused_without_a_call() {
    let filtered = with_dialback().with_filter(|domain| domain.as_str() == "b.test");
    let (clear, secure) = (Transport::StartTls, Transport::DirectTls);
    for (federation, transport, from, to, condition) in [
        (
            Federation::new(),
            secure,
            "b.test",
            "a.test",
            "not-authorized",
        ),
        (
            with_dialback(),
            clear,
            "b.test",
            "a.test",
            "policy-violation",
        ),
        (
            with_dialback(),
            secure,
            "b.test",
            "c.test",
            "item-not-found",
        ),
        (with_dialback(), secure, "a.test", "a.test", "not-allowed"),
        (filtered, secure, "c.test", "a.test", "not-allowed"),
    ] {
        let mut rig = Rig::new(federation);
        rig.peer.set_certificate(&["b.test"]);
        rig.peer.connect(Service::Server, transport);
        rig.greet("b.test");
        rig.peer.take_all();
        (rig.peer).send(&format!("<db:result from='{from}' to='{to}'>k</db:result>"));
        rig.peer.expect(&format!(
            "<result {DB} from='{to}' to='{from}' type='error'>\
             <error xmlns='jabber:server' type='*'>\
             <{condition} xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></result>"
        ));
        rig.peer.expect_nothing();
    }
}

#[test]
fn a_strangers_claim_does_not_touch_the_link_that_carries_stanzas() {
    let mut rig = Rig::new(with_dialback());
    rig.write("bo@b.test", "m");
    let link = rig.accept_certificate("");
    rig.peer.take_all();
    claim(&mut rig);
    rig.peer.cut();
    assert_eq!(rig.text_on(link), "");
    rig.expect_bounces(&[]);
}

#[test]
fn strangers_can_cause_only_so_many_calls() {
    for (max_links, calls) in [(2_000, 8), (12, 3)] {
        let mut rig = Rig::new(with_dialback().with_max_links(max_links));
        let link = rig.call("b.test", &[]);
        for n in 0..20 {
            rig.send_on(
                link,
                &format!("<db:result from='h{n}.test' to='a.test'>k</db:result>"),
            );
        }
        let refusals = rig.text_on(link).matches("resource-constraint").count();
        assert_eq!(refusals, 20 - calls);
    }
}

#[test]
fn a_claim_that_was_checked_leaves_room_for_the_next() {
    // One key is checked at a time.
    let mut rig = Rig::new(with_dialback().with_max_links(4));
    for _ in 0..2 {
        let (link, id) = claim(&mut rig);
        rig.peer.send(&verdict("b.test", &id, "valid"));
        assert!(rig.text_on(link).contains("'valid'"));
        rig.peer.advance(seconds(1));
    }
}

#[test]
fn plaintext_works_where_it_is_allowed_and_tls_cannot_follow_a_claim() {
    let mut rig = Rig::new(with_dialback().with_plaintext_allowed(true));
    rig.peer.connect(Service::Server, Transport::StartTls);
    let link = rig.peer.link().unwrap();
    rig.greet("b.test");
    let id = rig.peer.take().attr("id").unwrap().to_owned();
    assert!(!rig.peer.take().to_string().contains("required"));
    rig.peer
        .send("<db:result from='b.test' to='a.test'>k</db:result>");
    rig.offer("");
    rig.peer.send(&verdict("b.test", &id, "valid"));
    rig.send_on(
        link,
        &format!("{}<starttls {TLS}/>", message_from("bo@b.test")),
    );
    assert_eq!(rig.inbox().len(), 1);
    assert!(
        rig.text_on(link)
            .ends_with(&format!("<failure {TLS}/></stream:stream>[closed]"))
    );

    rig.peer.take_all();
    rig.write("bo@b.test", "m");
    rig.offer(&external());
    assert_eq!(rig.peer.take().name(), "result");
    rig.peer
        .send("<db:result from='b.test' to='a.test' type='valid'/>");
    assert_eq!(rig.peer.take().attr("id"), Some("m"));
}

#[test]
fn a_claim_that_could_not_be_checked_can_be_made_again() {
    let mut rig = Rig::new(with_dialback());
    let (link, id) = claim(&mut rig);
    rig.peer.cut();
    rig.send_on(
        link,
        "<db:result from='b.test' to='a.test'>again</db:result>",
    );
    rig.peer.wait_for_connection();
    rig.pick_up("");
    (rig.peer).expect(&format!(
        "<verify {DB} from='a.test' to='b.test' id='{id}'>again</verify>"
    ));
}

#[test]
fn a_key_beyond_the_limit_is_not_passed_on() {
    for (bytes, is_refused) in [(1024, false), (1025, true)] {
        let mut rig = Rig::new(with_dialback());
        let (link, key) = (rig.call("b.test", &[]), "k".repeat(bytes));
        (rig.peer).send(&format!(
            "<db:result from='b.test' to='a.test'>{key}</db:result>"
        ));
        assert_eq!(rig.peer.link() == Some(link), is_refused);
        assert_eq!(rig.text_on(link).contains("not-acceptable"), is_refused);
    }
}

#[test]
fn one_stream_proves_only_so_many_domains() {
    let mut rig = Rig::new(with_dialback());
    let (link, id) = claim(&mut rig);
    let mut domain = "b.test".to_owned();
    for number in 1..=256 {
        rig.peer.send(&verdict(&domain, &id, "valid"));
        if rig.peer.link().is_some() {
            rig.peer.cut();
        }
        assert!(rig.text_on(link).contains("type='valid'"), "{domain}");
        rig.peer.take_all();
        domain = format!("d{number}.test");
        rig.send_on(
            link,
            &format!("<db:result from='{domain}' to='a.test'>k</db:result>"),
        );
        if number < 256 {
            rig.pick_up("");
        }
    }
    assert!(rig.text_on(link).contains("resource-constraint"));
}
