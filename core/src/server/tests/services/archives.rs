use std::time::Duration;

use super::*;
use crate::ext::mam::Policy;

fn archiving(disk: &Arc<Disk>, archives: Archives) -> Rig {
    Rig::new(
        config_of(domain())
            .with_storage(disk.clone())
            .with_module(archives),
    )
}

/// Asks with these fields and this page. Gives the archived messages with their ids, and the reply.
pub(super) fn query(
    rig: &mut Rig,
    link: LinkId,
    to: &str,
    fields: &[(&str, &str)],
    page: &str,
) -> (Vec<(String, Element)>, Element) {
    let fields = fields
        .iter()
        .map(|(var, value)| format!("<field var='{var}'><value>{value}</value></field>"));
    let form = format!(
        "<x xmlns='jabber:x:data' type='submit'>{}</x>",
        String::from_iter(fields)
    );
    let page = format!("<set xmlns='http://jabber.org/protocol/rsm'>{page}</set>");
    rig.request(
        link,
        "set",
        to,
        &format!("<query xmlns='{MAM}'>{form}{page}</query>"),
    );
    let mut received = rig.take(link);
    received.retain(|it| it.ns() != ns::SM);
    let reply = received.pop().unwrap();
    let results = received
        .iter()
        .filter_map(|it| it.child("result", MAM))
        .map(|result| {
            let message = result
                .children()
                .next()
                .unwrap()
                .child("message", "jabber:client")
                .unwrap();
            (result.attr("id").unwrap().to_owned(), message.to_element())
        });
    (results.collect(), reply)
}

pub(super) fn bodies(
    rig: &mut Rig,
    link: LinkId,
    to: &str,
    fields: &[(&str, &str)],
    page: &str,
) -> String {
    let (results, reply) = query(rig, link, to, fields, page);
    match gist(&reply).as_str() {
        "result" => Vec::from_iter(results.iter().map(|it| gist(&it.1))).join(" "),
        error => error.into(),
    }
}

pub(super) fn stanza_ids(message: &Element) -> Vec<(&str, &str)> {
    let ids = message.children_named("stanza-id", "urn:xmpp:sid:0");
    ids.map(|it| (it.attr("by").unwrap(), it.attr("id").unwrap()))
        .collect()
}

#[test]
fn a_live_message_has_the_id_of_its_readers_archive_and_no_other() {
    let mut rig = archiving(&Arc::default(), Archives::new());
    let [ada, desk, bo] = rig.online(["ada@a.test/r", "ada@a.test/desk", "bo@a.test/r"]);
    rig.ask(desk, "set", "", "<enable xmlns='urn:xmpp:carbons:2'/>");
    let forged = format!("<stanza-id xmlns='urn:xmpp:sid:0' by='{BO}' id='forged'/>");
    rig.send(
        ada,
        &format!("<message type='chat' to='{BO}'><body>tea</body>{forged}</message>"),
    );
    let (live, carbon) = (rig.one(bo), rig.one(desk));
    let copy = (0..3)
        .fold(carbon.view(), |it, _| it.children().next().unwrap())
        .to_element();
    for (link, account, seen) in [(bo, BO, live), (ada, ADA, copy)] {
        let [(id, _)] = query(&mut rig, link, "", &[], "").0.try_into().unwrap();
        assert_eq!(stanza_ids(&seen), [(account, id.as_str())]);
    }
    assert_eq!(bodies(&mut rig, ada, BO, &[], ""), "forbidden");
}

#[test]
fn pages_go_both_ways_and_an_unknown_id_is_never_the_first_page() {
    let mut rig = archiving(&Arc::default(), Archives::new());
    let [ada, _, _] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    for (to, body) in [
        (BO, "Tea"),
        (CY, "café"),
        (BO, "green-tea"),
        (ADA, "note"),
        (BO, "milk"),
    ] {
        rig.chat(ada, to, body);
        rig.wait(10);
    }
    let (all, end) = query(&mut rig, ada, "", &[], "");
    assert_has(&end, &format!("<fin xmlns='{MAM}' complete='true'/>"));
    let ids = Vec::from_iter(all.iter().map(|it| it.0.as_str()));
    let search = "{urn:xmpp:fulltext:0}fulltext";
    for (fields, page, expected) in [
        (&[][..], "".into(), "Tea café green-tea note milk"),
        (&[], "<max>2</max><before/>".into(), "note milk"),
        (
            &[],
            format!("<max>2</max><before>{}</before>", ids[3]),
            "café green-tea",
        ),
        (
            &[],
            format!("<max>2</max><after>{}</after>", ids[0]),
            "café green-tea",
        ),
        (
            &[("after-id", ids[0]), ("before-id", ids[3])],
            "".into(),
            "café green-tea",
        ),
        (&[("ids", ids[4])], "".into(), "milk"),
        (&[("with", BO)], "".into(), "Tea green-tea milk"),
        (&[("with", ADA)], "".into(), "note"),
        (
            &[
                ("start", "2027-01-15T08:00:10Z"),
                ("end", "2027-01-15T08:00:20Z"),
            ],
            "".into(),
            "café green-tea",
        ),
        (&[(search, "TEA")], "".into(), "Tea green-tea"),
        (&[(search, "cafe")], "".into(), "café"),
        (&[], "<after>none</after>".into(), "item-not-found"),
        (&[], "<before>none</before>".into(), "item-not-found"),
        (&[("ids", "none")], "".into(), "item-not-found"),
        (&[("colour", "red")], "".into(), "feature-not-implemented"),
        (&[("start", "noon")], "".into(), "bad-request"),
    ] as [(&[(&str, &str)], String, &str); _]
    {
        assert_eq!(
            bodies(&mut rig, ada, "", fields, &page),
            expected,
            "{fields:?} {page}"
        );
    }
    let (none, end) = query(&mut rig, ada, "", &[], "<max>0</max>");
    assert!(
        none.is_empty() && end.to_string().contains("<count>5</count>"),
        "{end}"
    );
    assert!(
        !query(&mut rig, ada, "", &[], "<max>4</max>")
            .1
            .to_string()
            .contains("complete")
    );
}

#[test]
fn a_stored_message_is_archived_once_and_a_refused_one_not_at_all() {
    let domain = domain().with_quotas(Quotas::new().with_offline(1, 1 << 20));
    let mut rig = Rig::new(config_of(domain).with_module(Archives::new()));
    let [ada] = rig.online(["ada@a.test/r"]);
    rig.chat(ada, BO, "stored");
    rig.chat(ada, BO, "refused");
    assert_eq!(rig.gists(ada), ["service-unavailable"]);
    let bo = rig.log_in("bo@a.test/r");
    assert_eq!(bodies(&mut rig, bo, "", &[], ""), "stored");
    assert_eq!(collect(&mut rig), ["stored"]);
    assert_eq!(bodies(&mut rig, bo, "", &[], ""), "stored");
}

#[test]
fn nothing_is_acknowledged_until_it_is_archived() {
    let disk = Arc::<Disk>::default();
    let mut rig = archiving(&disk, Archives::new());
    let [bo, cy] = rig.online(["bo@a.test/r", "cy@a.test/r"]);
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    disk.is_full.store(true, Relaxed);
    rig.send(
        ada,
        &format!(
            "<message type='chat' to='{BO}'><body>first</body></message><r xmlns='urn:xmpp:sm:3'/>"
        ),
    );
    rig.wait(5);
    assert!(rig.take(ada).is_empty());
    rig.chat(cy, BO, "second");
    assert_eq!(rig.gists(cy), ["internal-server-error"]);

    disk.is_full.store(false, Relaxed);
    rig.wait(1);
    rig.expect(ada, "<a xmlns='urn:xmpp:sm:3' h='1'/>");
    assert_eq!(rig.gists(bo), ["first"]);
    assert_eq!(bodies(&mut rig, bo, "", &[], ""), "first");
}

#[test]
fn a_stored_message_is_not_acknowledged_until_it_is_archived_too() {
    let disk = Arc::<Disk>::default();
    let mut rig = archiving(&disk, Archives::new().with_policy(Policy::Never));
    let bo = rig.log_in("bo@a.test/r");
    let always = "<prefs xmlns='urn:xmpp:mam:2' default='always'><always/><never/></prefs>";
    assert_eq!(rig.outcome(bo, "set", "", always), "result");
    rig.on(bo).cut();
    let ada = rig.log_in("ada@a.test/r");
    rig.manage(ada);
    disk.is_archive_full.store(true, Relaxed);
    rig.send(
        ada,
        &format!(
            "<message type='chat' to='{BO}'><body>1</body></message><r xmlns='urn:xmpp:sm:3'/>"
        ),
    );
    rig.wait(5);
    assert!(rig.take(ada).is_empty());

    disk.is_archive_full.store(false, Relaxed);
    rig.wait(1);
    rig.expect(ada, "<a xmlns='urn:xmpp:sm:3' h='1'/>");
}

#[test]
fn old_messages_expire_and_a_new_owner_of_a_name_inherits_none() {
    let disk = Arc::<Disk>::default();
    let mut rig = archiving(
        &disk,
        Archives::new().with_retention(Duration::from_secs(3600)),
    );
    for body in ["old", "new"] {
        let ada = rig.log_in("ada@a.test/r");
        rig.chat(ada, BO, body);
        rig.on(ada).cut();
        rig.wait(if body == "old" { 7200 } else { 0 });
    }
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(bodies(&mut rig, ada, "", &[], ""), "new");

    // Even if nothing is archived at the time.
    rig_on(&disk).with(|server, now| server.unregister(now, &ADA.parse().unwrap()));
    assert_eq!(
        [ADA, BO].map(|it| disk.count(&ArchiveFilter::new(it)).unwrap()),
        [0, 1]
    );
}

#[test]
fn preferences_outlive_a_restart() {
    let disk = Arc::<Disk>::default();
    let mut rig = archiving(&disk, Archives::new());
    let ada = rig.log_in("ada@a.test/r");
    rig.ask(
        ada,
        "set",
        "",
        &roster_query(&format!("<item jid='{BO}'/>")),
    );
    assert_eq!(
        rig.outcome(
            ada,
            "set",
            "",
            &format!("<prefs xmlns='{MAM}' default='roster'/>")
        ),
        "result"
    );
    let mut rig = archiving(&disk, Archives::new());
    let ada = rig.log_in("ada@a.test/r");
    rig.chat(ada, BO, "contact");
    rig.chat(ada, CY, "stranger");
    assert_eq!(bodies(&mut rig, ada, "", &[], ""), "contact");
}

const MAM: &str = "urn:xmpp:mam:2";
