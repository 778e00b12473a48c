//! RFC 6121 section 2.

use super::*;

fn set(rig: &mut Rig, link: LinkId, items: &str) -> String {
    rig.outcome(link, "set", "", &roster_query(items))
}

fn version(iq: &Element) -> String {
    iq.children().next().unwrap().attr("ver").unwrap().into()
}

fn get_since(rig: &mut Rig, link: LinkId, version: &str) -> Vec<Element> {
    let query = format!("<query xmlns='jabber:iq:roster' ver='{version}'/>");
    rig.request(link, "get", "", &query);
    rig.take(link)
}

#[test]
fn roster_get_returns_the_items_or_an_empty_query() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    assert_has(&rig.ask(ada, "get", "", GET_ROSTER), GET_ROSTER);
    set(
        &mut rig,
        ada,
        "<item jid='Bo@a.test' name='Bo'><group>x/y</group></item>",
    );
    assert_eq!(rig.roster(ada), ["bo@a.test none Bo [x/y]"]);
}

#[test]
fn roster_set_replaces_name_and_groups_and_never_the_subscription() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    set(
        &mut rig,
        ada,
        "<item jid='bo@a.test' name='Bo'><group>a</group></item>",
    );
    set(
        &mut rig,
        ada,
        "<item jid='bo@a.test' subscription='none'><group>b</group></item>",
    );
    set(
        &mut rig,
        ada,
        "<item jid='cy@a.test' subscription='both' ask='subscribe' approved='true'/>",
    );
    assert_eq!(rig.roster(ada), ["bo@a.test both [b]", "cy@a.test none"]);
}

#[test]
fn roster_set_refuses_what_the_rfc_lists() {
    let mut rig = rig_with(Quotas::default().with_contacts(1));
    let ada = rig.log_in("ada@a.test/r");
    let long = "x".repeat(1024);
    let bo = |inside: &str| format!("<item jid='bo@a.test'>{inside}</item>");
    for (items, outcome) in [
        (String::new(), "bad-request"),
        (bo("") + &bo(""), "bad-request"),
        ("<item/>".into(), "bad-request"),
        ("<item jid='@'/>".into(), "jid-malformed"),
        (bo("<group>a</group><group>a</group>"), "bad-request"),
        (bo("<group/>"), "not-acceptable"),
        (bo(&format!("<group>{long}</group>")), "not-acceptable"),
        (
            format!("<item jid='bo@a.test' name='{long}'/>"),
            "not-acceptable",
        ),
        ("<item jid='ada@a.test'/>".into(), "not-allowed"),
        (
            "<item jid='bo@a.test' subscription='remove'/>".into(),
            "item-not-found",
        ),
        (bo(""), "result"),
        (bo("<group>a</group>"), "result"),
        ("<item jid='cy@a.test'/>".into(), "policy-violation"),
    ] {
        assert_eq!(set(&mut rig, ada, &items), outcome, "{items}");
    }
}

#[test]
fn roster_push_goes_to_each_interested_resource_and_no_other() {
    let mut rig = rig();
    let [one, two, three] = ["1", "2", "3"].map(|it| rig.log_in(&format!("ada@a.test/{it}")));
    rig.roster(one);
    rig.roster(two);
    rig.request(one, "set", "", &roster_query("<item jid='bo@a.test'/>"));
    assert_eq!(rig.gists(one), ["push bo@a.test none", "result"]);
    assert_eq!(rig.one(two).attr("from"), None);
    assert_eq!(rig.gists(three), NOTHING);
}

#[test]
fn roster_removal_ends_both_subscriptions() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.request(
        ada,
        "set",
        "",
        &roster_query("<item jid='bo@a.test' subscription='remove'/>"),
    );
    assert_eq!(
        rig.gists(ada),
        ["push bo@a.test remove", "result", "unavailable bo@a.test/r"]
    );
    let told = [
        "unavailable ada@a.test/r",
        "unsubscribe ada@a.test",
        "push ada@a.test to",
        "unsubscribed ada@a.test",
        "push ada@a.test none",
    ];
    assert_eq!(rig.gists(bo), told);
}

#[test]
fn roster_version_brings_nothing_the_changes_or_everything() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    for name in ["a", "b", "c", "d"] {
        set(&mut rig, ada, &format!("<item jid='{name}@c.test'/>"));
    }
    let first = version(&get_since(&mut rig, ada, "")[0]);
    let [unchanged] = get_since(&mut rig, ada, &first).try_into().unwrap();
    assert_eq!(unchanged.children().count(), 0);
    for (contact, name) in [("b", "1"), ("a", "2"), ("b", "3")] {
        set(
            &mut rig,
            ada,
            &format!("<item jid='{contact}@c.test' name='{name}'/>"),
        );
    }

    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    let changes = get_since(&mut rig, ada, &first);
    let expected = ["result", "push a@c.test none 2", "push b@c.test none 3"];
    assert_eq!(Vec::from_iter(changes.iter().map(gist)), expected);
    assert_eq!(get_since(&mut rig, ada, &version(&changes[1])).len(), 2);
    let latest = version(&changes[2]);
    assert_eq!(get_since(&mut rig, ada, &latest).len(), 1);

    set(
        &mut rig,
        ada,
        "<item jid='a@c.test' subscription='remove'/>",
    );
    for known in [&latest, "0-0-0", "nonsense"] {
        let [whole] = get_since(&mut rig, ada, known).try_into().unwrap();
        assert_eq!(whole.children().next().unwrap().children().count(), 3);
    }
}

#[test]
fn versioning_and_pre_approval_are_advertised() {
    let mut rig = rig();
    let (link, _) = rig.open_stream("a.test");
    rig.send(link, &plain("ada", "pw"));
    rig.one(link);
    rig.send(link, &header("a.test"));
    let features = rig.one(link);
    assert_has(&features, "<ver xmlns='urn:xmpp:features:rosterver'/>");
    assert_has(&features, "<sub xmlns='urn:xmpp:features:pre-approval'/>");
}

#[test]
fn a_change_that_cannot_be_stored_is_refused_and_not_made() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    disk.is_full.store(true, Relaxed);
    assert_eq!(
        set(&mut rig, ada, "<item jid='bo@a.test'/>"),
        "internal-server-error"
    );
    rig.presence(ada, "subscribe", "", BO);
    assert_eq!(rig.gists(ada), ["internal-server-error"]);
    assert_eq!(rig.gists(bo), NOTHING);
    assert_eq!(rig.roster(ada), NOTHING);
}

#[test]
fn changes_from_two_sessions_at_once_are_made_in_turn() {
    let mut rig = rig();
    let [one, two] = rig.online(["ada@a.test/1", "ada@a.test/2"]);
    rig.hold_jobs();
    rig.request(
        one,
        "set",
        "",
        &roster_query("<item jid='bo@a.test' name='Bo'/>"),
    );
    rig.presence(two, "subscribe", "", BO);
    assert_eq!(rig.gists(one), NOTHING);
    rig.release();
    assert_eq!(
        rig.gists(two),
        ["push bo@a.test none Bo", "push bo@a.test none Bo ask"]
    );
}
