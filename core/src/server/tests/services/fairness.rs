//! A sender pays for what it causes, and memory is bounded and given back.

use super::*;
use crate::net::{Engine, Input, Output};

const PING: &str = "<iq type='get' id='p' to='a.test'><ping xmlns='urn:xmpp:ping'/></iq>";

/// A stanza of each kind for Bo, of about 1 KiB.
fn floods() -> [String; 3] {
    let (to, pad) = ("to='bo@a.test/r'", "x".repeat(1000));
    [
        format!("<message type='chat' {to}><body>{pad}</body></message>"),
        format!("<presence {to}><status>{pad}</status></presence>"),
        format!("<iq type='get' id='f' {to}><q xmlns='urn:x'>{pad}</q></iq>"),
    ]
}

fn reached(rig: &mut Rig, limit: Limit) -> bool {
    (rig.events().iter()).any(|it| matches!(it, Event::LimitReached(it) if *it == limit))
}

#[test]
fn a_burst_is_handled_in_turns_between_which_others_are_answered() {
    for flood in floods() {
        let mut rig = rig();
        let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
        let mut delivered = 0;
        rig.with(|server, now| {
            server.handle_input(now, Input::Bytes(ada, flood.repeat(200).as_bytes()));
            assert!(!server.wants_bytes(ada) && server.poll_timeout() == Some(now));
            server.handle_input(now, Input::Bytes(cy, PING.as_bytes()));
            let mut last = None;
            while let Some(Output::Send(link, bytes)) = server.poll_output() {
                delivered += String::from_utf8_lossy(&bytes)
                    .matches("bo@a.test/r")
                    .count();
                last = Some(link);
            }
            assert_eq!(last, Some(cy));
        });
        assert!((1..=64).contains(&delivered), "{delivered}");
        assert_eq!(delivered + rig.take(bo).len(), 200);
    }
}

#[test]
fn a_rate_holds_for_its_kind_and_for_all_sessions_of_an_account() {
    let setters = [
        Config::with_message_rate,
        Config::with_presence_rate,
        Config::with_iq_rate,
    ];
    for (kind, with_rate) in setters.into_iter().enumerate() {
        let mut rig = Rig::new(with_rate(config(), Rate::per_second(40).with_burst(40)));
        let [one, two, bo] = rig.online(["ada@a.test/1", "ada@a.test/2", "bo@a.test/r"]);
        rig.wait(1);
        rig.send(one, &floods()[(kind + 1) % 3].repeat(100));
        assert_eq!(rig.take(bo).len(), 100);
        for link in [one, two] {
            rig.send(link, &floods()[kind].repeat(50));
        }
        let at_once = rig.take(bo).len();
        assert!(at_once <= 12 && reached(&mut rig, Limit::Rate), "{at_once}");
        rig.wait(60);
        assert_eq!(at_once + rig.take(bo).len(), 100);
    }
}

#[test]
fn a_flood_of_any_kind_never_ends_the_session_of_a_slow_reader() {
    for (flood, is_component) in floods().iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut rig = Rig::new(config_of(domain()).with_max_queue_bytes(64 << 10));
        let bo = rig.log_in("bo@a.test/r");
        let sender = if is_component {
            rig.far_side()
        } else {
            rig.log_in("ada@a.test/r")
        };
        for _ in 0..10 {
            rig.input(Input::Congested(bo));
            rig.send(sender, &flood.repeat(100));
            assert_eq!(rig.engine().wants_bytes(sender), is_component);
            rig.wait(10);
            assert!(rig.engine().stats().queued_bytes < 80 << 10);
            rig.input(Input::Drained(bo));
        }
        assert!(!rig.is_closed(bo) && !rig.is_closed(sender));
        let refused = rig.gists(sender);
        assert!(refused.iter().all(|it| it == "resource-constraint"));
        assert!(flood.starts_with("<presence") || refused.len() + rig.take(bo).len() == 1000);
    }
}

#[test]
fn a_broadcast_is_in_memory_once_and_is_given_back() {
    let mut rig = rig();
    let ada = rig.arrive("ada@a.test/r");
    let readers = Vec::from_iter((0..20).map(|n| rig.arrive(&format!("{BO}/{n}"))));
    rig.befriend((ada, ADA), (readers[0], BO));
    rig.discard(&readers);
    readers
        .iter()
        .for_each(|link| rig.input(Input::Congested(*link)));
    let presence = format!(
        "<presence><status>{}</status></presence>",
        "x".repeat(30_000)
    );
    let heap = allocation_counter::measure(|| rig.send(ada, &presence));
    assert!(heap.bytes_current < 10 * 30_000, "{heap:?}");
    for link in readers {
        rig.input(Input::Drained(link));
        rig.expect(link, &format!("<presence from='ada@a.test/r' to='{BO}'/>"));
    }
    assert_eq!(rig.engine().stats().queued_bytes, 0);
}

#[test]
fn queues_are_bounded_for_an_account_and_in_total_and_those_who_keep_up_go_on() {
    for (config, limit) in [
        (
            config_of(domain()).with_max_account_queue_bytes(300 << 10),
            Limit::AccountQueue,
        ),
        (
            config_of(domain()).with_max_total_queue_bytes(300 << 10),
            Limit::TotalQueue,
        ),
    ] {
        let mut rig = Rig::new(config.with_max_queue_bytes(256 << 10));
        let (far, reader) = (rig.far_side(), rig.log_in("bo@a.test/reader"));
        for n in 0..5 {
            let link = rig.log_in(&format!("{BO}/{n}"));
            rig.input(Input::Congested(link));
            rig.send(
                far,
                &floods()[0].replace("/r'", &format!("/{n}'")).repeat(100),
            );
        }
        assert!(rig.engine().stats().queued_bytes < (300 + 5 * 16) << 10);
        assert!(reached(&mut rig, limit));
        rig.chat(far, "bo@a.test/reader", "hi");
        assert_eq!(rig.gists(reader), ["hi"]);
    }
}

#[test]
fn only_so_many_strangers_may_have_a_large_element_under_way() {
    let mut rig = rig();
    let small = rig.open_stream("a.test").0;
    let start = format!("<auth xmlns='{}'>{}", ns::SASL, "x".repeat(60_000));
    for _ in 0..300 {
        let link = rig.open_stream("a.test").0;
        rig.send(link, &start);
    }
    assert_eq!(rig.engine().stats().logins, 129);
    assert!(!rig.is_closed(small) && reached(&mut rig, Limit::Logins));
    rig.input(Input::OutOfDescriptors);
    assert!(rig.is_closed(small) && reached(&mut rig, Limit::Descriptors));
}

#[test]
fn a_publication_writes_about_the_size_of_its_item() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let bo = rig.log_in("bo@a.test/r");
    let pubsub =
        |it: &str| format!("<pubsub xmlns='http://jabber.org/protocol/pubsub'>{it}</pubsub>");
    let form = "<x xmlns='jabber:x:data' type='submit'><field var='pubsub#max_items'><value>200</value></field></x>";
    rig.ask(
        bo,
        "set",
        "",
        &pubsub(&format!("<create node='n'/><configure>{form}</configure>")),
    );
    for id in (0..210).chain([50]) {
        disk.bytes.store(0, Relaxed);
        let publish =
            format!("<publish node='n'><item id='{id}'><x xmlns='urn:x'/></item></publish>");
        assert_eq!(rig.outcome(bo, "set", "", &pubsub(&publish)), "result");
        assert!(disk.bytes.load(Relaxed) < 200);
    }
    let mut rig = rig_on(&disk);
    let bo = rig.log_in("bo@a.test/r");
    let reply = rig.ask(bo, "get", "", &pubsub("<items node='n'/>"));
    let items = reply
        .children()
        .flat_map(|it| it.children())
        .flat_map(|it| it.children());
    let ids = items.map(|it| it.attr("id").unwrap().parse::<u32>().unwrap());
    assert!(ids.eq((10..210).filter(|id| *id != 50).chain([50])));
}

#[test]
fn the_devices_of_colluding_contacts_are_followed_only_so_far() {
    let mut rig = rig();
    let (ada, far) = (rig.arrive("ada@a.test/r"), rig.far_side());
    let caps = "<c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='n' ver='v'/>";
    let wishes = (0..64).map(|n| format!("<feature var='{n:0500}+notify'/>"));
    let info = format!(
        "<query xmlns='http://jabber.org/protocol/disco#info'>{}</query>",
        String::from_iter(wishes)
    );
    for contact in (0..20).map(|n| format!("{n}@c.test")) {
        rig.befriend((ada, ADA), (far, &contact));
        for device in (0..16).map(|n| format!("from='{contact}/{n}' to='{ADA}'")) {
            rig.send(far, &format!("<presence {device}>{caps}</presence>"));
            for question in rig.take(far) {
                let id = question.attr("id").unwrap();
                rig.send(
                    far,
                    &format!("<iq type='result' id='{id}' {device}>{info}</iq>"),
                );
            }
        }
        // 16 devices take 0.55 MiB.
        let number: u32 = contact.split('@').next().unwrap().parse().unwrap();
        assert_eq!(
            reached(&mut rig, Limit::Interests),
            number == 14,
            "{number}"
        );
    }
}

#[test]
fn one_sender_leaves_links_and_queues_for_other_servers_to_the_rest() {
    let federation = Federation::new()
        .with_max_links(8)
        .with_max_queue_bytes(64 << 10);
    let mut rig = Rig::new(config().with_federation(federation));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.hold(|output| matches!(output, Output::Resolve(..)));
    (0..8).for_each(|n| rig.chat(ada, &format!("x@{n}.test"), "hi"));
    assert_eq!(rig.gists(ada), ["resource-constraint"; 2]);
    (0..200).for_each(|_| rig.chat(ada, "x@0.test", "hi"));
    assert!(!rig.gists(ada).is_empty() && reached(&mut rig, Limit::Federation));
    for to in ["x@0.test", "x@new.test"] {
        rig.chat(bo, to, "hi");
    }
    assert_eq!(rig.gists(bo), NOTHING);
}

#[test]
fn strangers_cannot_keep_all_checks_of_dialback_keys() {
    use crate::net::{Service, Transport};

    let federation = Federation::new()
        .with_dialback(true)
        .with_plaintext_allowed(true);
    let mut rig = Rig::new(config().with_federation(federation.with_max_links(4 * 33)));
    rig.hold(|output| matches!(output, Output::Resolve(..)));
    let mut count = 0;
    let mut is_checked = |rig: &mut Rig, host: u8| {
        count += 1;
        rig.set_ip_address([127, 0, 0, host].into());
        let link = rig.connect(Service::Server, Transport::StartTls);
        rig.send(
            link,
            &header("a.test").replace("jabber:client", "jabber:server"),
        );
        rig.take(link);
        let pair = format!("from='{count}.test' to='a.test'");
        rig.send(
            link,
            &format!("<result xmlns='{}' {pair}>key</result>", ns::DIALBACK),
        );
        rig.take(link).is_empty()
    };
    assert!((0..32).all(|_| is_checked(&mut rig, 1)));
    assert!(!is_checked(&mut rig, 1) && is_checked(&mut rig, 2) && !is_checked(&mut rig, 3));
    rig.wait(5);
    assert!(is_checked(&mut rig, 3));
}
