mod network;
mod web;

use std::time::Duration;

use super::*;
use crate::net::{Answer, Output};
use network::{Net, Port};

#[test]
fn targets_are_tried_by_priority_across_both_transports() {
    let mut net = Net::default()
        .srv(STARTTLS, &[(30, "c.test"), (10, "a.test")])
        .srv(DIRECT, &[(20, "b.test")])
        .host("a.test", "192.0.2.1", Port::Refuses)
        .host("b.test", "192.0.2.2", Port::Silent)
        .host("c.test", "192.0.2.3", Port::Works);
    let dialed = net.dial(discover()).unwrap();
    assert_eq!(dialed.endpoint().to_string(), "xmpp://c.test:7");
    assert_eq!(dialed.server_name(), "example.test");
    assert_eq!(
        net.lines(&["connect", "abort"]),
        [
            "0 connect 192.0.2.1:7",
            "0 connect 192.0.2.2:7",
            "10000 abort 192.0.2.2:7",
            "10000 connect 192.0.2.3:7"
        ]
    );
}

#[test]
fn weights_share_out_the_first_place() {
    let mut rng = Rng::from_seed([1; 32]);
    for (weights, expected) in [
        ([60, 30, 10], [3600, 1800, 600]),
        ([1, 1, 0], [3000, 3000, 0]),
        ([0, 0, 0], [2000, 2000, 2000]),
    ] {
        let mut firsts = [0_u32; 3];
        for _ in 0..6000 {
            let records = (1..).zip(weights).map(|(port, weight)| {
                (
                    Transport::StartTls,
                    SrvRecord::new(5, weight, port, "a.test"),
                )
            });
            let order = srv::order(records, &mut rng);
            assert_eq!(order.len(), 3);
            firsts[usize::from(order[0].port()) - 1] += 1;
        }
        let is_close = |(seen, expected): (&u32, u32)| seen.abs_diff(expected) < 150;
        assert!(firsts.iter().zip(expected).all(is_close), "{firsts:?}");
    }
}

#[test]
fn families_alternate_with_a_head_start_and_losers_are_aborted() {
    let mut net = Net::default()
        .host("example.test", "192.0.2.1", Port::Refuses)
        .host("example.test", "192.0.2.2", Port::Works)
        .host("example.test", "2001:db8::1", Port::Silent)
        .host("example.test", "2001:db8::2", Port::Silent);
    net.dial(discover()).unwrap();
    assert_eq!(
        net.lines(&["connect", "abort"]),
        [
            "0 connect [2001:db8::1]:5222",
            "250 connect 192.0.2.1:5222",
            "250 connect [2001:db8::2]:5222",
            "500 connect 192.0.2.2:5222",
            "500 abort [2001:db8::1]:5222",
            "500 abort [2001:db8::2]:5222",
        ]
    );
}

#[test]
fn starttls_records_are_used_whatever_becomes_of_the_direct_lookup() {
    let failed = Err(LinkError::new(LinkErrorKind::Dns, "SERVFAIL"));
    let disabled = Ok(Answer::Srv(vec![SrvRecord::new(0, 0, 0, ".")]));
    for (answer, line) in [
        (Some(Ok(Answer::Srv(Vec::new()))), "0 connect 192.0.2.1:7"),
        (Some(failed), "0 connect 192.0.2.1:7"),
        (Some(disabled), "0 connect 192.0.2.1:7"),
        (None, "2000 connect 192.0.2.1:7"),
    ] {
        let mut net =
            Net::default()
                .srv(STARTTLS, &[(0, "a.test")])
                .host("a.test", "192.0.2.1", Port::Works);
        net.srv.push((DIRECT, answer));
        net.dial(discover()).unwrap();
        assert_eq!(net.lines(&["connect"]), [line]);
    }
}

#[test]
fn a_late_srv_answer_counts_once_all_else_has_failed() {
    for (has_other, port, delay, line) in [
        // It is awaited.
        (true, Port::Refuses, 7, "7000 connect 192.0.2.1:7"),
        // It comes while the other's target is tried, or the domain itself.
        (true, Port::Silent, 7, "12000 connect 192.0.2.1:7"),
        (false, Port::Silent, 15, "20000 connect 192.0.2.1:7"),
    ] {
        let mut net = Net::default()
            .srv(STARTTLS, &[(0, "a.test")])
            .srv(DIRECT, &[(0, "example.test")][..has_other.into()])
            .host("a.test", "192.0.2.1", Port::Works)
            .host("example.test", "192.0.2.2", port);
        net.delays.push((STARTTLS, Duration::from_secs(delay)));
        net.dial(discover()).unwrap();
        assert_eq!(net.lines(&["connect"])[1..], [line]);
    }
}

#[test]
fn nothing_is_final_after_a_lookup_that_went_unanswered() {
    let failed = Err(LinkError::new(LinkErrorKind::Dns, "SERVFAIL"));
    for answer in [None, Some(failed)] {
        let mut net = Net::default().srv(DIRECT, &[(0, "a.test")]).host(
            "a.test",
            "192.0.2.1",
            Port::BadCertificate,
        );
        net.srv.push((STARTTLS, answer));
        let error = net.dial(discover()).unwrap_err();
        assert!(error.is_transient() && error.to_string().contains(STARTTLS));
    }
    for (status, is_transient) in [(network::NO_ANSWER, true), (503, true), (404, false)] {
        let page = "https://example.test/.well-known/host-meta.json";
        let mut net = (Net::default().srv(STARTTLS, &[(0, ".")])).page(page, status, "");
        assert_eq!(
            net.dial(discover()).unwrap_err().is_transient(),
            is_transient
        );
    }
}

#[test]
fn direct_tls_survives_disabled_starttls_and_proves_the_domain() {
    let mut net = Net::default()
        .srv(STARTTLS, &[(0, ".")])
        .srv(DIRECT, &[(0, "other.test")])
        .host("other.test", "192.0.2.1", Port::Works);
    assert!(net.dial(discover()).unwrap().security().is_encrypted());
    assert_eq!(
        net.lines(&["upgrade"]),
        ["0 upgrade example.test xmpp-client stream"]
    );
}

#[test]
fn the_domain_itself_is_used_only_without_any_record() {
    let net = || Net::default().host("example.test", "192.0.2.1", Port::Works);
    for (service, port) in [
        (Service::Client, 5222),
        (Service::Server, 5269),
        (Service::Component, 5347),
    ] {
        let dialed = net().dial(Destination::discover("example.test", service));
        assert_eq!(dialed.unwrap().endpoint().port(), port);
    }
    let mut unanswered = net();
    unanswered.srv = vec![(STARTTLS, None), (DIRECT, None)];
    unanswered.dial(discover()).unwrap();
    assert_eq!(
        unanswered.lines(&["connect"]),
        ["10000 connect 192.0.2.1:5222"]
    );

    let error = net().srv(STARTTLS, &[(0, "gone.test")]).dial(discover());
    assert!(error.unwrap_err().is_transient());
    let mut disabled = net().srv(STARTTLS, &[(0, ".")]).srv(DIRECT, &[(0, ".")]);
    let error = disabled.dial(discover()).unwrap_err();
    assert!(!error.is_transient());
    assert!(error.to_string().contains("not offered"), "{error}");
}

#[test]
fn an_international_domain_is_ascii_in_dns_and_tls() {
    let mut net = Net::default()
        .srv("_xmpps-server._tcp.xn--bcher-kva.test", &[(0, "a.test")])
        .host("a.test", "192.0.2.1", Port::Works);
    net.dial(Destination::discover("Bücher.test", Service::Server))
        .unwrap();
    assert_eq!(
        net.lines(&["upgrade"]),
        ["0 upgrade xn--bcher-kva.test xmpp-server stream"]
    );
}

#[test]
fn literals_and_localhost_ask_nobody() {
    for (domain, tries) in [
        ("192.0.2.1", 1),
        ("[::1]", 1),
        ("localhost", 2),
        ("a.LocalHost.", 2),
    ] {
        let mut net = Net::default();
        let error = net.dial(Destination::discover(domain, Service::Client));
        assert_eq!(error.unwrap_err().attempts().len(), tries);
        assert_eq!(net.lines(&["resolve", "get"]), [""; 0]);
    }
}

#[test]
fn a_bad_domain_fails_at_once_and_prints_on_one_line() {
    let error = Net::default()
        .dial(Destination::discover("a\nb", Service::Client))
        .unwrap_err();
    assert!(!error.is_transient());
    assert_eq!(
        error.to_string(),
        "cannot connect to a b: that is not a domain name or an IP address"
    );
}

#[test]
fn a_bad_certificate_moves_on_and_is_final_if_nothing_else_works() {
    let net = |second| {
        Net::default()
            .srv(DIRECT, &[(1, "a.test"), (2, "b.test")])
            .host("a.test", "192.0.2.1", Port::BadCertificate)
            .host("b.test", "192.0.2.2", second)
    };
    assert_eq!(
        net(Port::Works).dial(discover()).unwrap().endpoint().host(),
        "b.test"
    );
    let error = net(Port::StallsInHandshake)
        .dial(discover().with_host_meta(false))
        .unwrap_err();
    assert!(!error.is_transient());
    assert_eq!(
        error.to_string(),
        "cannot connect to example.test: xmpps://a.test:7 (192.0.2.1): bad certificate; \
         xmpps://b.test:7 (192.0.2.2): the handshake timed out"
    );
}

#[test]
fn each_kind_of_destination_proves_the_right_name() {
    let url = |url: &str| url.parse::<Endpoint>().unwrap();
    let explicit = |to| Destination::endpoint("example.test", Service::Client, url(to));
    for (destination, upgrade) in [
        (explicit("xmpp://a.test"), None),
        (
            explicit("xmpps://a.test"),
            Some("example.test xmpp-client stream"),
        ),
        (explicit("wss://a.test"), Some("a.test http/1.1 websocket")),
        (explicit("http://a.test"), Some("plain bosh")),
        (
            explicit("wss://a.test").with_first(url("wss://a.test/2")),
            Some("a.test http/1.1 websocket"),
        ),
        (
            discover().with_first(url("xmpps://a.test")),
            Some("example.test xmpp-client stream"),
        ),
        (
            discover().with_first(url("wss://a.test")),
            Some("example.test http/1.1 websocket"),
        ),
        (
            Destination::host("a.test", 443, true),
            Some("a.test http/1.1 stream"),
        ),
        (Destination::host("a.test", 80, false), None),
    ] {
        let mut net = Net::default().host("a.test", "192.0.2.1", Port::Works);
        net.dial(destination).unwrap();
        assert_eq!(net.lines(&["resolve"]), ["0 resolve a.test"]);
        let expected = upgrade.map(|upgrade| format!("0 upgrade {upgrade}"));
        assert_eq!(net.lines(&["upgrade"]), expected.as_slice());
    }
}

#[test]
fn a_supplied_connection_is_the_only_one() {
    let endpoint: Endpoint = "a.test".parse().unwrap();
    let destination = Destination::supplied("example.test", Service::Client, endpoint);
    let mut net = Net::default();
    let dialed = net.dial(destination.with_first("b.test".parse().unwrap()));
    assert_eq!(dialed.unwrap().peer(), None);
    assert_eq!(net.log, ["0 connect supplied"]);
}

#[test]
fn a_rejected_link_leads_to_the_other_addresses_and_targets() {
    let mut net = Net::default()
        .srv(STARTTLS, &[(1, "a.test"), (2, "first.test"), (3, "b.test")])
        .host("first.test", "192.0.2.1", Port::Useless)
        .host("a.test", "192.0.2.2", Port::Useless)
        .host("a.test", "192.0.2.3", Port::Useless)
        .host("b.test", "192.0.2.4", Port::Useless);
    let destination = discover().with_first("first.test:7".parse().unwrap());
    let error = net.dial(destination.with_host_meta(false)).unwrap_err();
    let hosts: Vec<_> = error
        .attempts()
        .iter()
        .map(|a| a.endpoint().host())
        .collect();
    assert_eq!(hosts, ["first.test", "a.test", "a.test", "b.test"]);
    assert!(error.is_transient());
}

#[test]
fn a_flood_of_records_is_bounded() {
    let names: Vec<_> = (0..1000).map(|n| format!("h{n}.test")).collect();
    let records: Vec<_> = (0..1000)
        .rev()
        .zip(names.iter().map(String::as_str))
        .collect();
    let mut net = Net::default().srv(STARTTLS, &records);
    for (name, n) in names[980..]
        .iter()
        .flat_map(|name| (0..50).map(move |n| (name, n)))
    {
        net = net.host(name, &format!("192.0.2.{n}"), Port::Silent);
    }
    let error = net.dial(discover()).unwrap_err();
    assert_eq!(error.attempts()[0].endpoint().host(), "h999.test");
    assert_eq!(error.attempts()[8].endpoint().host(), "h998.test");
    assert_eq!(net.lines(&["connect"]).len(), MAX_ATTEMPTS);
}

#[test]
fn foreign_input_is_ignored_and_abort_drops_the_links() {
    let (now, mut outbox) = (Instant::now(), Outbox::default());
    let destination = Destination::host("192.0.2.1", 80, false).with_connect_timeout(Duration::MAX);
    let mut dialer = Dialer::start(now, destination, &mut Rng::from_seed([1; 32]), &mut outbox);
    let Some(Output::Connect(link, _)) = outbox.pop() else {
        panic!("no connection")
    };
    let foreign = Input::Connected(outbox.new_id());
    assert!(dialer.owns(&Input::Connected(link)) && !dialer.owns(&foreign));
    assert!(dialer.handle_input(now, foreign, &mut outbox).is_none());
    dialer.abort(&mut outbox);
    assert!(matches!(outbox.pop(), Some(Output::Abort(aborted)) if aborted == link));
    assert_eq!(dialer.poll_timeout(), None);
}

fn discover() -> Destination {
    Destination::discover("example.test", Service::Client)
}

const STARTTLS: &str = "_xmpp-client._tcp.example.test";
const DIRECT: &str = "_xmpps-client._tcp.example.test";
