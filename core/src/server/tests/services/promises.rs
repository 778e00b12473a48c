//! What is acknowledged is delivered or stored, once, and nothing is both refused and delivered.

use super::*;
use crate::net::{Engine, Input};

const ASK: &str = "<r xmlns='urn:xmpp:sm:3'/>";

fn stored(disk: &Disk) -> usize {
    disk.read(&Scan::prefix(BO, "offline/message/"))
        .unwrap()
        .len()
}

/// A session that waits to be resumed, and its id.
fn detached(rig: &mut Rig, address: &str) -> String {
    let link = rig.log_in(address);
    let id = rig.manage(link);
    rig.send(link, "<presence/>");
    rig.on(link).cut();
    id
}

/// The messages that a resumption brings.
fn resume(rig: &mut Rig, id: &str) -> Vec<String> {
    let link = rig.authenticate(BO);
    rig.send(
        link,
        &format!("<resume xmlns='urn:xmpp:sm:3' h='0' previd='{id}'/>"),
    );
    let mut gists = rig.gists(link);
    gists.retain(|gist| !gist.starts_with("available"));
    gists
}

#[test]
fn a_message_for_many_absent_sessions_is_stored_once_and_in_memory_once() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ids = Vec::from_iter((0..30).map(|n| detached(&mut rig, &format!("{BO}/{n}"))));
    let (ada, body) = (rig.log_in("ada@a.test/r"), "x".repeat(200_000));
    let heap = allocation_counter::measure(|| rig.chat(ada, BO, &body));
    assert!(heap.bytes_current < 5 * 200_000, "{heap:?}");
    assert_eq!(
        (stored(&disk), rig.engine().stats().detached_sessions),
        (1, 30)
    );
    assert_eq!(resume(&mut rig, &ids[7]), [&*body]);
    assert_eq!(collect(&mut rig_on(&disk)), [body]);
}

#[test]
fn what_stays_unacknowledged_for_two_seconds_is_stored_and_nothing_else() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let (ada, bo) = (rig.log_in("ada@a.test/r"), managed(&mut rig, "bo@a.test/r"));
    rig.chat(ada, BO, "acknowledged");
    rig.send(bo, "<a xmlns='urn:xmpp:sm:3' h='2'/>");
    for body in ["1", "2"] {
        rig.wait(1);
        rig.chat(ada, BO, body);
    }
    assert_eq!(rig.engine().stats().stored, 0);
    rig.wait(2);
    assert_eq!(collect(&mut rig_on(&disk)), ["1", "2"]);
}

#[test]
fn without_that_window_a_message_is_stored_before_it_is_sent_or_acknowledged() {
    let disk = Arc::new(Disk::default());
    let config = config().with_store_after(std::time::Duration::ZERO);
    let mut rig = Rig::new(config.with_storage(disk.clone()));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), managed(&mut rig, "bo@a.test/r"));
    rig.manage(ada);
    rig.discard(&[bo]);
    rig.hold_jobs();
    rig.chat(ada, BO, "1");
    rig.send(ada, ASK);
    rig.expect(ada, "");
    rig.expect(bo, "");
    rig.release();
    rig.expect(ada, "<a xmlns='urn:xmpp:sm:3' h='1'/>");
    assert_eq!((rig.gists(bo), stored(&disk)), (vec!["1".into()], 1));

    disk.is_full.store(true, Relaxed);
    rig.chat(ada, BO, "2");
    assert_eq!(rig.gists(ada), ["internal-server-error"]);
    assert_eq!(rig.gists(bo), NOTHING);
}

#[test]
fn on_a_full_disk_a_message_is_refused_or_delivered_and_never_both() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    let id = rig.manage(bo);
    disk.is_full.store(true, Relaxed);
    rig.chat(ada, "bo@a.test/r", "sent");
    rig.on(bo).cut();
    rig.chat(ada, "bo@a.test/r", "refused");
    assert_eq!(rig.gists(ada), ["internal-server-error"]);
    assert!(rig.engine().stats().is_storage_failing);
    assert_eq!(resume(&mut rig, &id), ["sent"]);

    disk.is_full.store(false, Relaxed);
    rig.wait(1);
    assert_eq!(
        (stored(&disk), rig.engine().stats().unstored_messages),
        (1, 0)
    );
}

#[test]
fn what_could_not_be_stored_is_delivered_from_memory() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let (ada, bo) = (rig.log_in("ada@a.test/r"), managed(&mut rig, "bo@a.test/r"));
    disk.is_full.store(true, Relaxed);
    rig.chat(ada, BO, "1");
    rig.send(bo, "</stream:stream>");
    rig.wait(200);
    assert_eq!(rig.gists(ada), NOTHING);
    assert_eq!(collect(&mut rig), ["1"]);
}

#[test]
fn an_exit_counts_what_it_could_not_store() {
    for (stalls, recovers) in [(true, false), (false, false), (false, true)] {
        let disk = Arc::new(Disk::default());
        let mut rig = rig_on(&disk);
        let (ada, _) = (rig.log_in("ada@a.test/r"), managed(&mut rig, "bo@a.test/r"));
        (0..3).for_each(|_| rig.chat(ada, BO, "hi"));
        disk.is_full.store(true, Relaxed);
        if stalls {
            rig.hold_jobs();
        }
        rig.with(|server, now| server.close(now));
        rig.wait(10);
        assert!(!rig.engine().is_finished());
        assert_eq!(
            rig.engine().stats().write_pending_for.as_secs() >= 9,
            stalls
        );
        disk.is_full.store(!recovers, Relaxed);
        rig.wait(20);
        assert!(rig.engine().is_finished());
        let lost = rig.engine().stats().unstored_messages;
        assert_eq!(
            (lost, stored(&disk)),
            if recovers { (0, 3) } else { (3, 0) }
        );
    }
}

#[test]
fn a_failed_write_stays_with_its_owner() {
    struct NotForCy(MemoryStorage);
    impl Storage for NotForCy {
        fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
            self.0.read(scan)
        }
        fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
            match changes.iter().any(|it| it.owner() == CY) {
                true => Err(StoreError::unavailable("a bad shard")),
                false => self.0.write(changes),
            }
        }
    }
    let mut rig = Rig::new(config().with_storage(Arc::new(NotForCy(MemoryStorage::new()))));
    let ada = rig.log_in("ada@a.test/r");
    let both = [BO, CY].map(|to| format!("<message id='{to}' to='{to}'><body>hi</body></message>"));
    // The second time both accounts are in memory, and share a batch.
    for _ in 0..2 {
        rig.send(ada, &both.concat());
        rig.expect(ada, &format!("<message id='{CY}' type='error'/>"));
    }
    assert_eq!(collect(&mut rig), ["hi", "hi"]);
}

#[test]
fn stamps_follow_the_date_that_the_event_loop_gives() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    rig.input(Input::Date(
        std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_900_000_000),
    ));
    rig.chat(ada, BO, "hi");
    let time = rig.ask(ada, "get", "a.test", "<time xmlns='urn:xmpp:time'/>");
    assert!(time.to_string().contains("2030-03-17T17:46:40"));
    let bo = rig.arrive("bo@a.test/r");
    assert!(rig.on(bo).take_text().contains("2030-03-17T17:46:40"));
}

#[test]
fn what_expat_refuses_is_bounced_and_neither_relayed_nor_stored() {
    let mut rig = rig();
    let ([ada, cy], far) = (rig.online(["ada@a.test/r", "cy@a.test/r"]), rig.far_side());
    for link in [ada, far] {
        for odd in [
            "<a😀 xmlns='x'/>",
            "<a xmlns='x' b😀=''/>",
            "<a xmlns='x y'/>",
        ] {
            rig.send(
                link,
                &format!("<message to='{BO}'><body>x</body>{odd}</message>"),
            );
            rig.send(link, &format!("<presence to='{CY}'>{odd}</presence>"));
            rig.request(link, "set", "cy@a.test/r", odd);
            assert_eq!(rig.gists(link), ["not-acceptable"; 3]);
        }
    }
    assert_eq!(rig.gists(cy), NOTHING);
    assert_eq!(collect(&mut rig), NOTHING);
}

#[test]
fn a_bounce_is_copied_to_the_devices_that_saw_the_message() {
    let mut rig = rig();
    let ([phone, desk], far) = (
        rig.online(["ada@a.test/phone", "ada@a.test/desk"]),
        rig.far_side(),
    );
    rig.ask(desk, "set", "", "<enable xmlns='urn:xmpp:carbons:2'/>");
    rig.chat(phone, "nobody@a.test", "1");
    rig.send(
        phone,
        &format!("<message type='chat' id='2' to='{FAR}'><body>2</body></message>"),
    );
    for id in ["2", "never sent"] {
        let (to, error) = ("to='ada@a.test/phone'", error("forbidden"));
        rig.send(
            far,
            &format!("<message type='error' id='{id}' from='{FAR}' {to}>{error}</message>"),
        );
    }
    assert_eq!(
        rig.gists(desk),
        [
            "sent 1",
            "received service-unavailable",
            "sent 2",
            "received forbidden"
        ]
    );
}

#[test]
fn the_domain_shows_publish_options() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    let info = rig.ask(
        ada,
        "get",
        "a.test",
        "<query xmlns='http://jabber.org/protocol/disco#info'/>",
    );
    assert!(info.to_string().contains("pubsub#publish-options"));
}
