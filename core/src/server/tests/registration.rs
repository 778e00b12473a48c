//! Accounts that clients create, change and delete.

use std::sync::Arc;
use std::time::Duration;

use super::rig::*;
use crate::net::{Service, Transport};
use crate::server::*;

fn set(fields: &str) -> String {
    format!("<iq type='set' id='1'><query xmlns='jabber:iq:register'>{fields}</query></iq>")
}

fn account(user: &str, password: &str) -> String {
    set(&format!(
        "<username>{user}</username><password>{password}</password>"
    ))
}

fn refusal(condition: &str) -> String {
    format!("<iq type='error'>{}</iq>", error(condition))
}

const DONE: &str = "<iq type='result' id='1'/>";

fn open() -> Config {
    Config::new(domain().with_registration(Registration::open()))
}

#[test]
fn signing_up_is_off_by_default_and_needs_tls() {
    let mut rig = Rig::new(config());
    let (link, features) = rig.open_stream("a.test");
    assert!(!features.to_string().contains("register"));
    rig.send(link, &account("di", "pw"));
    rig.expect(link, &refusal("service-unavailable"));
    let ada = rig.log_in("ada@a.test/r");
    rig.send(ada, &set("<remove/>"));
    rig.expect(ada, &refusal("not-allowed"));

    let mut rig = Rig::new(open());
    let link = rig.connect(Service::Client, Transport::StartTls);
    rig.send(link, &(header("a.test") + &account("di", "pw")));
    rig.expect(
        link,
        &format!("<stream:features/>{}", stream_error("policy-violation")),
    );
}

#[test]
fn a_new_account_works_at_once_and_inherits_nothing() {
    let storage = Arc::new(MemoryStorage::new());
    let records = ["di@a.test", "ada@a.test"].map(|owner| Change::put(owner, "old", ""));
    storage.write(&records).unwrap();
    let mut rig = Rig::new(open().with_storage(storage.clone()));
    let (link, _) = rig.open_stream("a.test");
    for (request, answer) in [
        (account("ADA", "pw"), refusal("conflict")),
        (account("a b", "pw"), refusal("jid-malformed")),
        (account("di", ""), refusal("not-acceptable")),
        (account("di", "\u{e000}"), refusal("not-acceptable")),
        (set("<remove/>"), refusal("unexpected-request")),
        (account("Di", "pw"), DONE.to_owned()),
    ] {
        rig.send(link, &request);
        rig.expect(link, &answer);
    }
    rig.log_in("di@a.test/r");
    let kept = |owner| storage.read(&Scan::key(owner, "old")).unwrap().len();
    assert_eq!((kept("di@a.test"), kept("ada@a.test")), (0, 1));
}

#[test]
fn signing_up_is_limited_for_each_network_and_for_all() {
    let limited = Registration::open().with_rate(1, 3, Duration::from_secs(100));
    let mut rig = Rig::new(Config::new(domain().with_registration(limited)));
    let mut sign_up = |pause, peer: &str, user| {
        rig.wait(pause);
        rig.set_ip_address(peer.parse().unwrap());
        let (link, _) = rig.open_stream("a.test");
        rig.send(link, &account(user, "pw"));
        rig.one(link).attr("type") == Some("result")
    };
    assert!(sign_up(0, "192.0.2.1", "u1") && !sign_up(0, "::ffff:192.0.2.1", "u2"));
    assert!(sign_up(0, "2001:db8::1", "u2") && !sign_up(0, "2001:db8::2", "u3"));
    assert!(sign_up(0, "192.0.2.2", "u3") && !sign_up(0, "192.0.2.3", "u4"));
    assert!(sign_up(100, "192.0.2.1", "u4"));
}

#[test]
fn a_user_changes_their_own_password_alone_and_other_sessions_end() {
    let mut rig = Rig::new(config());
    let (ada, other) = (rig.log_in("ada@a.test/r"), rig.log_in("ada@a.test/other"));
    rig.send(
        ada,
        &(account("bo", "new") + &account("ada", "") + &account("ada", "new")),
    );
    rig.expect(
        ada,
        &(refusal("not-allowed") + &refusal("bad-request") + DONE),
    );
    rig.expect(other, &stream_error("reset"));

    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &(plain("ada", "pw") + &plain("ada", "new")));
    let answers = rig.take(link);
    assert!(
        answers
            .iter()
            .map(|it| it.name())
            .eq(["failure", "success"])
    );
    rig.log_in("bo@a.test/r");
}

#[test]
fn a_login_that_began_under_the_old_password_gets_no_session() {
    let bind = "<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>";
    let mut rig = Rig::new(open());
    let (ada, unbound) = (rig.log_in("ada@a.test/r"), rig.authenticate("ada@a.test"));
    let (opened, other) = (rig.open_stream("a.test").0, rig.authenticate("bo@a.test"));
    rig.send(ada, &account("ada", "new"));
    rig.send(unbound, bind);
    rig.expect(unbound, &stream_error("reset"));
    rig.send(opened, &plain("ada", "new"));
    rig.expect(opened, &stream_error("reset"));
    rig.send(other, bind);
    rig.expect(other, "<iq type='result'/>");

    // Nor does one that began under the name's last owner.
    let (bo, unbound) = (rig.log_in("bo@a.test/r"), rig.authenticate("bo@a.test"));
    rig.send(bo, &set("<remove/>"));
    let (heir, _) = rig.open_stream("a.test");
    rig.send(heir, &account("bo", "mine"));
    rig.expect(heir, DONE);
    rig.send(unbound, bind);
    rig.expect(unbound, &stream_error("reset"));
}

#[test]
fn a_deleted_account_loses_its_sessions_and_its_records() {
    let storage = Arc::new(MemoryStorage::new());
    let mut rig = Rig::new(open().with_storage(storage.clone()));
    let (ada, other) = (rig.log_in("ada@a.test/r"), rig.log_in("ada@a.test/other"));
    let unbound = rig.authenticate("ada@a.test");
    rig.send(ada, &set("<remove/>"));
    rig.expect(ada, &format!("{DONE}{}", stream_error("not-authorized")));
    rig.expect(other, &stream_error("not-authorized"));
    assert_eq!(storage.read(&Scan::prefix("ada@a.test", "")).unwrap(), []);

    rig.send(
        unbound,
        "<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>",
    );
    rig.expect(unbound, &refusal("not-allowed"));
    let bo = rig.log_in("bo@a.test/r");
    rig.send(bo, "<message to='ada@a.test'><body>hi</body></message>");
    rig.expect(bo, "<message type='error'/>");
}

#[test]
fn a_second_change_of_password_outlasts_the_memory_of_the_first() {
    let mut rig = Rig::new(config());
    let ada = rig.log_in("ada@a.test/r");
    rig.send(ada, &account("ada", "second"));
    rig.wait(50);
    let unbound = rig.log_in_unbound("ada@a.test", "second");
    rig.send(ada, &account("ada", "third"));
    rig.wait(20);
    rig.send(
        unbound,
        "<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>",
    );
    rig.expect(unbound, &stream_error("reset"));
}
