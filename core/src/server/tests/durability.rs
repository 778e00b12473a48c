//! Order and acknowledgements while the stores are slow or broken.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::rig::*;
use crate::net::{Engine, LinkId};
use crate::server::router::Parts as _;
use crate::server::{Change, Event, Scan, Storage, StoreError};
use crate::stream::ns::SASL;
use crate::{Message, Stanza};

const REQUEST: &str = "<r xmlns='urn:xmpp:sm:3'/>";
const PING: &str = "<iq type='get' id='p' to='a.test'><ping xmlns='urn:xmpp:ping'/></iq>";

/// Writes a record as a service would for a message from `link`.
fn write_for(rig: &mut Rig, link: LinkId, key: &str) {
    let stanza: Stanza = "<message id='w' from='ada@a.test/r'/>"
        .parse::<Message>()
        .unwrap()
        .into();
    let change = Change::put("bo@a.test", key, "");
    rig.with(|server, now| {
        server.turn(now, |cx| {
            cx.rt().cause = Some(link);
            cx.spawn(async move |cx| {
                if let Err(error) = cx.write(vec![change]).await {
                    cx.bounce(&stanza, error);
                }
            });
            cx.rt().cause = None;
        })
    });
}

#[test]
fn a_slow_lookup_keeps_its_senders_order_and_delays_nobody_else() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.hold_jobs();
    let (stranger, _) = rig.open_stream("a.test");
    rig.send(stranger, &plain("cy", "pw"));
    rig.send(
        ada,
        "<message id='1' to='nobody@a.test'/><message id='2' to='ada@a.test/r'/>",
    );
    assert!(!rig.engine().wants_bytes(ada));
    rig.expect(ada, "");
    rig.send(bo, "<message id='3' to='bo@a.test/r'/>");
    rig.expect(bo, "<message id='3'/>");

    rig.release();
    rig.expect(ada, "<message id='1' type='error'/><message id='2'/>");
    assert!(rig.engine().wants_bytes(ada));
    rig.expect(stranger, &format!("<success xmlns='{SASL}'/>"));
}

#[test]
fn what_came_before_the_connection_ended_is_still_routed() {
    let mut rig = Rig::new(config());
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.hold_jobs();
    rig.send(
        ada,
        "<message to='nobody@a.test'/><message id='last' to='bo@a.test/r'/>",
    );
    rig.on(ada).cut();
    rig.release();
    rig.expect(bo, "<message id='last'/>");
    assert_eq!(rig.engine().sessions().len(), 1);
}

#[test]
fn acknowledgements_and_iqs_wait_for_writes_which_share_a_batch() {
    let disk = Arc::new(Disk::default());
    let mut rig = Rig::new(config().with_storage(disk.clone()));
    let (ada, bo) = (rig.log_in("ada@a.test/r"), rig.log_in("bo@a.test/r"));
    rig.manage(ada);
    rig.hold_jobs();
    disk.writes.store(0, Relaxed);
    for key in ["1", "2", "3", "4"] {
        write_for(&mut rig, ada, key);
    }
    rig.send(ada, &format!("{REQUEST}<message to='bo@a.test/r'/>{PING}"));
    rig.expect(bo, "<message/>");
    rig.expect(ada, "");

    rig.release();
    rig.expect(
        ada,
        &format!("<a xmlns='urn:xmpp:sm:3' h='0'/><iq id='p'/>{REQUEST}"),
    );
    assert_eq!(disk.writes.load(Relaxed), 2);
}

#[test]
fn a_failed_write_reaches_the_sender_before_the_acknowledgement() {
    let disk = Arc::new(Disk::default());
    let mut rig = Rig::new(config().with_storage(disk.clone()));
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    rig.hold_jobs();
    disk.is_full.store(true, Relaxed);
    write_for(&mut rig, ada, "1");
    rig.send(ada, REQUEST);
    rig.release();
    let names: Vec<_> = rig
        .take(ada)
        .iter()
        .map(|it| it.name().to_owned())
        .collect();
    assert_eq!(names, ["message", "r", "a"]);
    assert!(matches!(rig.events().pop(), Some(Event::StoreFailed(_))));
    // Reading still works, so users still get in.
    rig.log_in("bo@a.test/r");
}

#[test]
fn presence_cannot_pile_up_writes() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    rig.send(ada, "<presence/>");
    rig.hold_jobs();
    rig.send(ada, &"<presence type='unavailable'/><presence/>".repeat(3));
    assert!(!rig.engine().wants_bytes(ada));
    rig.release();
    assert!(rig.engine().wants_bytes(ada));
}

#[test]
fn a_session_is_resumed_only_when_its_writes_are_durable() {
    let mut rig = Rig::new(config());
    let (ada, again) = (rig.log_in("ada@a.test/r"), rig.authenticate("ada@a.test"));
    let id = rig.manage(ada);
    rig.hold_jobs();
    write_for(&mut rig, ada, "1");
    rig.send(
        again,
        &format!("<resume xmlns='urn:xmpp:sm:3' h='0' previd='{id}'/>"),
    );
    rig.expect(again, "");
    rig.release();
    rig.expect(again, "<resumed xmlns='urn:xmpp:sm:3'/>");
}

#[test]
fn an_account_is_loaded_once_and_freed_when_idle() {
    let mut rig = Rig::new(config());
    let is_loaded = |rig: &Rig| rig.engine().cx.is_ready("ada@a.test");
    let ada = rig.log_in("ada@a.test/r");
    rig.wait(200);
    assert!(is_loaded(&rig));
    rig.on(ada).cut();
    rig.wait(61);
    assert!(!is_loaded(&rig));
    assert_eq!(rig.engine().poll_timeout(), None);
}

#[test]
fn a_storage_of_a_newer_format_is_refused_by_name_and_left_alone() {
    let disk = Arc::new(Disk::default());
    disk.records
        .write(&[Change::put("", "format", "3")])
        .unwrap();
    let mut rig = Rig::new(config().with_storage(disk.clone()));
    let events = rig.events();
    assert!(matches!(
        &events[..],
        [Event::StoreFailed(StoreError::Unreadable(why))] if why.contains("\"3\"")
    ));
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &plain("ada", "pw"));
    rig.expect(
        link,
        &format!("<failure xmlns='{SASL}'><temporary-auth-failure/></failure>"),
    );
    assert_eq!(disk.writes.load(Relaxed), 0);
    assert_eq!(disk.read(&Scan::prefix("", "")).unwrap().len(), 1);
}
