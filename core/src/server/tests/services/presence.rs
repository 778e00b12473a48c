//! RFC 6121 section 4.

use std::time::Duration;

use super::*;

#[test]
fn presence_notype_goes_whole_to_subscribers_and_own_resources_alone() {
    let mut rig = rig();
    let [ada, two, bo, cy] =
        rig.online(["ada@a.test/r", "ada@a.test/2", "bo@a.test/r", "cy@a.test/r"]);
    let (far, silent) = (rig.far_side(), rig.log_in("bo@a.test/silent"));
    rig.befriend((ada, ADA), (bo, BO));
    rig.befriend((ada, ADA), (far, FAR));
    rig.presence(cy, "subscribe", "", ADA);
    rig.discard(&[ada, two, cy]);
    rig.send(
        ada,
        "<presence id='p'><show>dnd</show><x xmlns='urn:x'/></presence>",
    );
    for link in [ada, two, bo] {
        let whole =
            "<presence from='ada@a.test/r' id='p'><show>dnd</show><x xmlns='urn:x'/></presence>";
        rig.expect(link, whole);
    }
    assert_eq!(rig.gists(far), ["available ada@a.test/r"]);
    assert_eq!([rig.gists(cy), rig.gists(silent)].concat(), NOTHING);
}

#[test]
fn presence_probe_at_login_brings_everyones_presence_to_the_new_resource() {
    let mut rig = rig();
    let ([ada, bo], far) = (rig.online(["ada@a.test/r", "bo@a.test/r"]), rig.far_side());
    rig.befriend((ada, ADA), (bo, BO));
    rig.befriend((ada, ADA), (far, FAR));
    let new = rig.arrive("ada@a.test/new");
    let seen = ["ada@a.test/new", "ada@a.test/r", "bo@a.test/r"];
    assert_eq!(rig.gists(new), seen.map(|it| format!("available {it}")));
    assert_eq!(rig.gists(ada), ["available ada@a.test/new"]);
    assert_eq!(
        rig.gists(far),
        ["available ada@a.test/new", "probe ada@a.test"]
    );
    rig.send(new, "<presence><show>away</show></presence>");
    assert_eq!(rig.gists(far), ["available ada@a.test/new"]);
}

#[test]
fn presence_probe_is_answered_for_each_resource_or_with_the_time_of_leaving() {
    let mut rig = rig();
    let ([one, two], far) = (rig.online(["ada@a.test/1", "ada@a.test/2"]), rig.far_side());
    rig.befriend((one, ADA), (far, FAR));
    rig.send(one, "<presence id='own'><status>here</status></presence>");
    rig.take(far);
    rig.presence(far, "probe", FAR, ADA);
    let answers = rig.take(far);
    assert_eq!(
        Vec::from_iter(answers.iter().map(gist)),
        ["available ada@a.test/1", "available ada@a.test/2"]
    );
    assert_eq!(answers[0].attr("id"), Some("own"));
    rig.presence(far, "probe", FAR, "ada@a.test/1");
    let mere = rig.one(far);
    assert_eq!(
        (gist(&mere).as_str(), mere.children().count()),
        ("available ada@a.test/1", 0)
    );

    rig.on(one).cut();
    rig.on(two).cut();
    rig.wait(100);
    rig.take(far);
    rig.send(
        far,
        &format!("<presence type='probe' id='p' from='{FAR}' to='{ADA}'/>"),
    );
    let absence = rig.one(far);
    assert_eq!(
        (gist(&absence).as_str(), absence.attr("id")),
        ("unavailable ada@a.test", Some("p"))
    );
    assert_has(
        &absence,
        "<delay xmlns='urn:xmpp:delay' stamp='2027-01-15T08:00:00Z'/>",
    );
}

#[test]
fn presence_probe_tells_a_stranger_nothing() {
    let mut rig = rig();
    let ([ada], far) = (rig.online(["ada@a.test/r"]), rig.far_side());
    for to in [ADA, "ada@a.test/r", "ada@a.test/x", BO, "nobody@a.test"] {
        rig.presence(far, "probe", FAR, to);
        let bare = to.split('/').next().unwrap();
        assert_eq!(rig.gists(far), [format!("unsubscribed {bare}")]);
    }
    rig.presence(far, "subscribe", FAR, ADA);
    rig.presence(far, "probe", FAR, ADA);
    assert_eq!(rig.gists(far), NOTHING);
    assert_eq!(rig.gists(ada), ["subscribe far@c.test"]);
}

#[test]
fn presence_unavailable_is_broadcast_once_however_the_session_ends() {
    let mut rig = Rig::new(config().with_resume_timeout(Duration::from_secs(60)));
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.send(
        ada,
        "<presence type='unavailable'><status>bye</status></presence>",
    );
    for link in [ada, bo] {
        rig.expect(
            link,
            "<presence type='unavailable' from='ada@a.test/r'><status>bye</status></presence>",
        );
    }
    rig.send(bo, "<presence/>");
    assert_eq!(rig.gists(ada), NOTHING);
    rig.on(ada).cut();
    assert_eq!(rig.gists(bo), ["available bo@a.test/r"]);

    let [come, gone] = ["available ada@a.test/r", "unavailable ada@a.test/r"];
    rig.arrive("ada@a.test/r");
    let replacement = rig.arrive("ada@a.test/r");
    rig.discard(&[replacement]);
    rig.manage(replacement);
    rig.on(replacement).cut();
    assert_eq!(rig.gists(bo), [come, gone, come]);
    rig.wait(60);
    assert_eq!(rig.gists(bo), [gone]);
}

#[test]
fn directed_presence_gets_no_updates_and_one_farewell() {
    let mut rig = rig();
    let ([ada, bo, cy], far) = (
        rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]),
        rig.far_side(),
    );
    rig.befriend((ada, ADA), (bo, BO));
    for to in [BO, CY, "room@c.test/ada"] {
        rig.send(
            ada,
            &format!("<presence to='{to}'><status>psst</status></presence>"),
        );
    }
    rig.presence(ada, "unavailable", "", CY);
    rig.presence(far, "probe", "room@c.test/ada", "ada@a.test/r");
    rig.send(ada, "<presence><show>away</show></presence>");
    rig.on(ada).cut();
    let [come, gone] = ["available ada@a.test/r", "unavailable ada@a.test/r"];
    assert_eq!(rig.gists(cy), [come, gone]);
    assert_eq!(rig.gists(bo), [come, come, gone]);
    assert_eq!(rig.gists(far), [come, come, gone]);
}

#[test]
fn a_login_loads_no_contact_who_is_away() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    disk.reads.store(0, Relaxed);
    rig.send(ada, "<presence/>");
    assert_eq!(disk.reads.load(Relaxed), 0);
}

#[test]
fn what_a_session_can_make_the_server_remember_is_bounded() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    rig.send(
        ada,
        &format!(
            "<presence><status>{}</status></presence>",
            "x".repeat(70_000)
        ),
    );
    for number in 0..=2_000 {
        rig.send(ada, &format!("<presence to='ada@a.test/{number}'/>"));
    }
    assert_eq!(rig.gists(ada), ["policy-violation"; 2]);
}
