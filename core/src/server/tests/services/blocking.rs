//! XEP-0191.

use super::*;

const LIST: &str = "<blocklist xmlns='urn:xmpp:blocking'/>";

fn change(verb: &str, entries: &[&str]) -> String {
    let items = entries.iter().map(|entry| format!("<item jid='{entry}'/>"));
    format!(
        "<{verb} xmlns='urn:xmpp:blocking'>{}</{verb}>",
        items.collect::<String>()
    )
}

#[test]
fn blocking_hides_presence_and_unblocking_shows_it_again() {
    let mut rig = rig();
    let [ada, two, bo] = rig.online(["ada@a.test/r", "ada@a.test/2", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.ask(two, "get", "", LIST);
    rig.request(ada, "set", "", &change("block", &[BO]));
    assert_eq!(rig.gists(ada), ["result"]);
    assert_has(&rig.one(two), &change("block", &[BO]));
    assert_eq!(
        rig.gists(bo),
        ["unavailable ada@a.test/r", "unavailable ada@a.test/2"]
    );
    rig.on(two).cut();
    rig.send(ada, "<presence><show>away</show></presence>");
    rig.presence(bo, "probe", "", ADA);
    assert_eq!(rig.gists(bo), NOTHING);

    rig.take(ada);
    rig.request(ada, "set", "", &change("unblock", &[]));
    assert_eq!(rig.gists(ada), ["result", "available bo@a.test/r"]);
    assert_eq!(rig.gists(bo), ["available ada@a.test/r"]);
}

#[test]
fn nothing_passes_either_way_also_after_a_restart() {
    for entry in ["bo@a.test/r", BO, "a.test"] {
        let disk = Arc::new(Disk::default());
        let mut rig = rig_on(&disk);
        let [ada, bo] = ["ada@a.test/r", "bo@a.test/r"].map(|it| rig.log_in(it));
        rig.chat(bo, ADA, "stored before");
        rig.ask(ada, "set", "", &change("block", &[entry]));

        let mut rig = rig_on(&disk);
        let (ada, bo) = (rig.arrive("ada@a.test/r"), rig.log_in("bo@a.test/r"));
        assert_eq!(rig.gists(ada), ["available ada@a.test/r"]);
        rig.chat(bo, "ada@a.test/r", "hi");
        rig.request(bo, "get", ADA, "<vCard xmlns='vcard-temp'/>");
        rig.send(bo, "<presence to='ada@a.test'/>");
        assert_eq!(rig.gists(bo), ["service-unavailable"; 2]);
        rig.chat(ada, "bo@a.test/r", "hi");
        rig.chat(ada, ADA, "to myself");
        rig.request(ada, "get", "a.test", "<ping xmlns='urn:xmpp:ping'/>");
        assert_eq!(
            rig.gists(ada),
            ["not-acceptable blocked", "to myself", "result"]
        );
        assert_eq!(rig.gists(bo), NOTHING);
        assert_has(
            &rig.ask(ada, "get", "", LIST),
            &change("blocklist", &[entry]),
        );
    }
}

#[test]
fn a_blocked_contact_can_end_a_subscription_but_not_ask_for_one() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.ask(ada, "set", "", &change("block", &[BO]));
    rig.presence(bo, "unsubscribe", "", ADA);
    rig.presence(bo, "subscribe", "", ADA);
    assert_eq!(rig.gists(ada), ["push bo@a.test to"]);
}

#[test]
fn the_list_is_checked_and_bounded() {
    let mut rig = rig_with(Quotas::default().with_blocked(1));
    let ada = rig.log_in("ada@a.test/r");
    for (entries, outcome) in [
        (&[][..], "bad-request"),
        (&["@"], "bad-request"),
        (&[BO, CY], "policy-violation"),
        (&[BO, BO], "result"),
    ] {
        assert_eq!(
            rig.outcome(ada, "set", "", &change("block", entries)),
            outcome
        );
    }
}
