//! Messages for those who are away.

use super::*;
use crate::net::Engine;

const ASK: &str = "<r xmlns='urn:xmpp:sm:3'/>";

#[test]
fn messages_outlive_a_crash_and_come_once_in_order_with_the_true_delay() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    let forged = "<delay xmlns='urn:xmpp:delay' from='A.test' stamp='2001-01-01T00:00:00Z'/>";
    rig.send(
        ada,
        &format!("<message to='{BO}'><body>1</body>{forged}</message>"),
    );
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    rig.chat(ada, BO, "2");
    rig.wait(100);

    let bo = rig.log_in("bo@a.test/r");
    rig.send(bo, "<presence><priority>-1</priority></presence>");
    assert_eq!(rig.gists(bo), ["available bo@a.test/r"]);
    rig.send(bo, "<presence/>");
    let received = rig.take(bo);
    assert_eq!(Vec::from_iter(received[1..].iter().map(gist)), ["1", "2"]);
    assert_eq!(received[1].children().count(), 2);
    assert_has(
        &received[1],
        "<delay xmlns='urn:xmpp:delay' from='a.test' stamp='2027-01-15T08:00:00Z'/>",
    );
    assert_eq!(collect(&mut rig_on(&disk)), NOTHING);
    assert_eq!(disk.read(&Scan::prefix(BO, "offline")).unwrap(), []);
}

#[test]
fn a_message_is_acknowledged_only_once_it_is_stored_or_refused() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    rig.chat(ada, BO, "1");
    for (is_full, expected) in [(false, &["a"][..]), (true, &["message", "r", "a"])] {
        disk.is_full.store(is_full, Relaxed);
        rig.hold_jobs();
        rig.chat(ada, BO, "2");
        rig.send(ada, ASK);
        rig.expect(ada, "");
        rig.release();
        assert_eq!(
            Vec::from_iter(rig.take(ada).iter().map(Element::name)),
            expected
        );
    }
    assert_eq!(collect(&mut rig), ["1", "2"]);
}

#[test]
fn a_message_is_deleted_only_once_it_is_acknowledged() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    ["1", "2"]
        .into_iter()
        .for_each(|body| rig.chat(ada, BO, body));
    let bo = managed(&mut rig, "bo@a.test/r");
    assert_eq!(rig.gists(bo)[1..], ["1", "2"]);
    rig.send(bo, "<a xmlns='urn:xmpp:sm:3' h='2'/>");
    assert_eq!(collect(&mut rig_on(&disk)), ["2"]);
}

#[test]
fn what_waits_for_a_resumption_outlives_a_crash_or_the_wait() {
    for crashes in [true, false] {
        let disk = Arc::new(Disk::default());
        let mut rig = rig_on(&disk);
        let (ada, bo) = (rig.log_in("ada@a.test/r"), managed(&mut rig, "bo@a.test/r"));
        rig.chat(ada, BO, "unacknowledged");
        rig.input(crate::net::Input::Congested(bo));
        rig.chat(ada, "bo@a.test/r", "unsent");
        rig.on(bo).cut();
        rig.chat(ada, BO, "later");
        match crashes {
            true => rig = rig_on(&disk),
            false => rig.wait(601),
        }
        assert_eq!(collect(&mut rig), ["unacknowledged", "unsent", "later"]);
        assert_eq!(collect(&mut rig), NOTHING);
    }
}

#[test]
fn a_shutdown_stores_what_was_not_acknowledged() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    managed(&mut rig, "bo@a.test/1");
    managed(&mut rig, "bo@a.test/2");
    rig.chat(ada, BO, "to both");
    rig.chat(ada, "bo@a.test/2", "to one");
    rig.with(|server, now| server.close(now));
    assert_eq!(collect(&mut rig_on(&disk)), ["to both", "to one"]);
}

#[test]
fn a_message_that_another_session_took_does_not_come_again() {
    let mut rig = rig();
    let phone = managed(&mut rig, "bo@a.test/phone");
    let [ada, desk] = rig.online(["ada@a.test/r", "bo@a.test/desk"]);
    rig.on(phone).cut();
    rig.chat(ada, BO, "to both");
    rig.chat(ada, "bo@a.test/phone", "to the phone");
    rig.with(|server, now| server.disconnect(now, &"bo@a.test/phone".parse().unwrap()));
    assert_eq!(
        rig.gists(desk),
        ["to both", "unavailable bo@a.test/phone", "to the phone"]
    );
    assert_eq!(collect(&mut rig), NOTHING);
}

#[test]
fn a_backlog_larger_than_the_queue_is_paced_and_not_overtaken() {
    let mut rig = Rig::new(config().with_max_queue_bytes(32 << 10));
    let ada = rig.log_in("ada@a.test/r");
    let mut sent: Vec<_> = (0..400).map(|number| number.to_string()).collect();
    sent.iter().for_each(|body| rig.chat(ada, BO, body));
    let bo = managed(&mut rig, "bo@a.test/r");
    rig.chat(ada, BO, "live");
    sent.push("live".into());
    let mut received = rig.gists(bo);
    assert!(received.len() < 100);
    for _ in 0..100 {
        rig.send(
            bo,
            &format!("<a xmlns='urn:xmpp:sm:3' h='{}'/>", received.len()),
        );
        received.extend(rig.gists(bo));
    }
    assert_eq!(received[1..], sent);
}

#[test]
fn a_full_mailbox_refuses_and_keeps_what_it_has() {
    for quotas in [(2, 1 << 20), (100, 500)] {
        let mut rig = rig_with(Quotas::default().with_offline(quotas.0, quotas.1));
        let ada = rig.log_in("ada@a.test/r");
        ["1", "2", "3"]
            .into_iter()
            .for_each(|body| rig.chat(ada, BO, body));
        assert_eq!(rig.gists(ada), ["service-unavailable"]);
        rig.wait(100);
        rig.chat(ada, BO, "4");
        assert_eq!(rig.gists(ada), ["service-unavailable"]);
        assert_eq!(collect(&mut rig), ["1", "2"]);
        rig.chat(ada, BO, "5");
        assert_eq!(collect(&mut rig), ["5"]);
    }
}

#[test]
fn chat_states_are_dropped_and_what_must_not_be_stored_is_refused() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    let state = "<active xmlns='http://jabber.org/protocol/chatstates'/>";
    for content in [
        format!("{state}<thread>t</thread>"),
        format!("<body>kept</body>{state}"),
        "<body>secret</body><no-store xmlns='urn:xmpp:hints'/>".into(),
    ] {
        rig.send(
            ada,
            &format!("<message type='chat' to='{BO}'>{content}</message>"),
        );
    }
    assert_eq!(rig.gists(ada), ["service-unavailable"]);
    assert_eq!(collect(&mut rig), ["kept"]);
}

#[test]
fn a_damaged_message_is_left_alone_and_holds_up_no_other() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    ["1", "2"]
        .into_iter()
        .for_each(|body| rig.chat(ada, BO, body));
    let stored = || disk.read(&Scan::prefix(BO, "offline/message/")).unwrap();
    disk.write(&[Change::put(BO, stored()[0].key(), "<")])
        .unwrap();
    assert_eq!(collect(&mut rig), ["2"]);
    assert_eq!(stored().len(), 1);
}

#[test]
fn an_anonymous_account_takes_no_message_with_it() {
    let mut rig = Rig::new(Config::new(domain().with_anonymous_login(true)));
    let (guest, _) = rig.open_stream("a.test");
    let (sasl2, bind2) = (ns::SASL2, ns::BIND2);
    let bind =
        format!("<bind xmlns='{bind2}'><enable xmlns='urn:xmpp:sm:3' resume='true'/></bind>");
    let login = format!(
        "<authenticate xmlns='{sasl2}' mechanism='ANONYMOUS'><initial-response/>{bind}</authenticate>"
    );
    rig.send(guest, &login);
    let address = rig.engine().sessions().remove(0);
    let ada = rig.log_in("ada@a.test/r");
    rig.on(guest).cut();
    rig.chat(ada, address.as_str(), "waits");
    rig.chat(ada, address.bare_str(), "has nowhere to wait");
    assert_eq!(rig.gists(ada), ["service-unavailable"]);
    rig.with(|server, now| server.disconnect(now, &address));
    assert_eq!(rig.gists(ada), ["service-unavailable"]);
}

#[test]
fn what_came_just_within_the_limits_is_read_back_with_what_we_added() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    let padding: String = (0..254).map(|n| format!(" a{n}=''")).collect();
    rig.send(
        ada,
        &format!("<presence type='subscribe' to='{BO}'{padding}/>"),
    );
    rig.send(
        ada,
        &format!("<message type='chat' to='{BO}'{padding}><body>1</body></message>"),
    );
    let mut rig = rig_on(&disk);
    let bo = rig.arrive("bo@a.test/r");
    assert_eq!(rig.on(bo).take_text().matches(" a253=''").count(), 2);
}
