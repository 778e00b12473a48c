//! Peers that never log in, never read or never stop.

use super::rig::*;
use crate::net::{Engine, Incoming, Input, Service, Transport};
use crate::stream::Features;
use crate::xml::Limits;

const QUEUE: usize = 64 << 10;

fn to_ada(id: usize) -> String {
    format!("<message id='{id}' to='ada@a.test/r'><body>hi</body></message>")
}

#[test]
fn a_login_that_takes_too_long_is_closed_and_leaves_nothing() {
    let mut rig = Rig::new(config());
    let silent = rig.connect(Service::Client, Transport::StartTls);
    let unbound = rig.authenticate("ada@a.test");
    rig.hold_upgrades();
    let in_handshake = rig.connect(Service::Client, Transport::DirectTls);
    for _ in 0..6 {
        assert!(!rig.is_closed(unbound));
        rig.send(unbound, " ");
        rig.wait(10);
    }
    rig.expect(silent, &stream_error("connection-timeout"));
    rig.expect(unbound, &stream_error("connection-timeout"));
    assert!(rig.on(in_handshake).take_text().is_empty() && rig.is_closed(in_handshake));
    assert_eq!(rig.engine().stats().links, 0);
    assert_eq!(rig.engine().poll_timeout(), None);
}

#[test]
fn strangers_make_way_for_newcomers_and_never_for_sessions() {
    let mut rig = Rig::new(config().with_max_logins(2).with_max_connections(3));
    let ada = rig.log_in("ada@a.test/r");
    let strangers = [(); 3].map(|()| rig.open_stream("a.test").0);
    rig.expect(strangers[0], &stream_error("resource-constraint"));
    rig.log_in("bo@a.test/r");
    rig.log_in("cy@a.test/r");
    let incoming = Incoming::new(
        Service::Client,
        Transport::StartTls,
        ([127, 0, 0, 1], 1).into(),
    );
    assert_eq!(rig.with(|server, now| server.accept(now, incoming)), None);
    assert!(!rig.is_closed(ada));
}

#[test]
fn only_so_many_logins_are_checked_at_once_and_abandoned_ones_never() {
    let mut rig = Rig::new(config());
    rig.hold_jobs();
    let links = [(); 100].map(|()| rig.open_stream("a.test").0);
    for link in links {
        rig.send(link, &plain("ada", "pw"));
    }
    assert_eq!(rig.held().len(), 32);
    for link in &links[40..] {
        rig.on(*link).cut();
    }
    assert_eq!(rig.engine().stats().links, 40);
    rig.release();
    assert_eq!(rig.one(links[39]).name(), "success");
}

#[test]
fn the_advertised_size_limits_hold_and_are_tighter_before_login() {
    let mut rig = Rig::new(config().with_limits(Limits::default().with_bytes(100_000)));
    let (stranger, features) = rig.open_stream("a.test");
    assert_eq!(Features::new(features).max_bytes(), Some(64 << 10));
    let large = format!("<message to='ada@a.test/r'><body>{}", "x".repeat(70_000));
    rig.send(stranger, &large);
    rig.expect(stranger, &stream_error("policy-violation"));

    let ada = rig.log_in("ada@a.test/r");
    rig.send(ada, &format!("{large}</body></message>"));
    rig.expect(ada, "<message/>");
    rig.send(ada, &(large + &"x".repeat(30_000)));
    rig.expect(ada, &stream_error("policy-violation"));
}

#[test]
fn a_slow_reader_slows_its_sender_and_loses_nothing() {
    let mut rig = Rig::new(config().with_max_queue_bytes(QUEUE));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.input(Input::Congested(ada));
    rig.send(bo, &(0..1000).map(to_ada).collect::<String>());
    assert!(!rig.engine().wants_bytes(bo));
    rig.wait(1);
    rig.input(Input::Drained(ada));
    let ids = rig
        .take(ada)
        .into_iter()
        .map(|it| it.attr("id").unwrap().parse());
    assert!(ids.eq((0..1000).map(Ok::<usize, _>)));
    assert!(rig.engine().wants_bytes(bo));
}

#[test]
fn a_client_that_never_reads_or_acknowledges_is_cut_off_and_its_mail_returned() {
    for acknowledges in [false, true] {
        let mut rig = Rig::new(config().with_max_queue_bytes(QUEUE));
        let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
        match acknowledges {
            true => drop(rig.manage(ada)),
            false => rig.input(Input::Congested(ada)),
        }
        let request = "<iq type='get' id='1' to='ada@a.test/r'><q xmlns='urn:x'/></iq>";
        rig.send(bo, &request.repeat(1000));
        rig.wait(29);
        assert!(!rig.is_closed(ada) && !rig.engine().wants_bytes(bo));
        rig.wait(3);
        assert!(rig.on(ada).take_text().contains("<resource-constraint ") && rig.is_closed(ada));
        let mut bounces = 0;
        while let batch @ 1.. = rig.take(bo).len() {
            bounces += batch;
        }
        assert_eq!(bounces, 1000);
    }
}

#[test]
fn a_sender_waits_for_a_stalled_reader_only_once() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.input(Input::Congested(ada));
    let both = to_ada(1) + "<message to='bo@a.test/r'/>";
    rig.send(bo, &both);
    rig.wait(2);
    rig.expect(bo, "<message/>");
    rig.send(bo, &both);
    rig.expect(bo, "<message/>");
}

#[test]
fn answers_that_are_never_read_do_not_pile_up() {
    let mut rig = Rig::new(config().with_max_queue_bytes(QUEUE));
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    rig.input(Input::Congested(ada));
    let requests = "<r xmlns='urn:xmpp:sm:3'/>".repeat(100);
    for _ in 0..100 {
        rig.input(Input::Bytes(ada, requests.as_bytes()));
    }
    assert!(rig.is_closed(ada) && rig.on(ada).take_text().len() < QUEUE);
}

#[test]
fn one_read_cannot_fill_a_queue_far_past_its_limit() {
    let mut rig = Rig::new(config().with_max_queue_bytes(QUEUE));
    let ada = rig.log_in("ada@a.test/r");
    let name = "n".repeat(1000);
    for n in 0..30 {
        let item = format!("<item jid='{n}@b.test' name='{name}'/>");
        rig.send(
            ada,
            &format!("<iq type='set' id='1'><query xmlns='jabber:iq:roster'>{item}</query></iq>"),
        );
    }
    rig.input(Input::Congested(ada));
    let gets = "<iq type='get' id='1'><query xmlns='jabber:iq:roster'/></iq>".repeat(500);
    let heap = allocation_counter::measure(|| rig.send(ada, &gets));
    assert!(
        rig.is_closed(ada) && heap.bytes_max < 8 * QUEUE as u64,
        "{heap:?}"
    );
}

#[test]
fn a_queue_without_a_limit_survives_congestion() {
    let mut rig = Rig::new(config().with_max_queue_bytes(usize::MAX));
    let ada = rig.log_in("ada@a.test/r");
    rig.input(Input::Congested(ada));
    rig.manage(ada);
    assert!(!rig.is_closed(ada));
}

#[test]
fn events_that_nobody_takes_are_dropped_and_counted() {
    let mut rig = Rig::new(config().with_max_login_attempts(u32::MAX));
    let (link, _) = rig.open_stream("a.test");
    rig.send(
        link,
        &"<abort xmlns='urn:ietf:params:xml:ns:xmpp-sasl'/>".repeat(5000),
    );
    let events = rig.events();
    assert!(matches!(events[0], crate::server::Event::Missed(904)));
    assert_eq!(events.len(), 4097);
}

#[test]
fn the_first_requests_after_a_login_count_as_part_of_it() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    let established = [(); 5].map(|()| {
        let is_established = rig.with(|server, _| crate::net::Engine::is_established(server, ada));
        rig.send(
            ada,
            "<iq type='get' id='p'><ping xmlns='urn:xmpp:ping'/></iq>",
        );
        is_established
    });
    assert_eq!(established, [false, false, false, false, true]);
}
