//! What the server answers for itself and on behalf of accounts.

use super::*;
use crate::Secret;
use crate::dispatch::{Answer, Router};
use crate::ext::disco::{Discovery, Identity, NS_INFO, NS_ITEMS};

const VCARD: &str = "<vCard xmlns='vcard-temp'/>";
const LAST: &str = "<query xmlns='jabber:iq:last'/>";

fn query(ns: &str, content: &str) -> String {
    format!("<query xmlns='{ns}'>{content}</query>")
}

fn card(name: &str) -> String {
    format!("<vCard xmlns='vcard-temp'><FN>{name}</FN></vCard>")
}

/// Knows one name for everyone, and finds Bo in room 7.
struct Office(Capabilities);

impl UserManager for Office {
    fn check_password(&self, _: &str, _: &Secret) -> Result<bool, StoreError> {
        Ok(true)
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(user != "nobody")
    }

    fn capabilities(&self) -> Capabilities {
        self.0.clone()
    }

    fn details(&self, _: &str) -> Result<Option<UserDetails>, StoreError> {
        Ok(Some(UserDetails::default().with_full_name("Made")))
    }

    fn search(&self, terms: &[(String, String)], _: usize) -> Result<Vec<SearchHit>, StoreError> {
        let hit = SearchHit::new("bo").with_value("phone", "<1>");
        Ok(Vec::from_iter(
            (terms == [("room".into(), "7".into())]).then_some(hit),
        ))
    }
}

fn office(capabilities: Capabilities) -> Rig {
    let domain = Domain::new("a.test", Arc::new(Office(capabilities))).unwrap();
    Rig::new(config_of(domain))
}

#[test]
fn the_domain_tells_what_it_is_and_has() {
    let mut rig = rig();
    let ada = rig.log_in("ada@a.test/r");
    rig.wait(90);
    let features = [
        "jabber:iq:last",
        "jabber:iq:private",
        "jabber:iq:search",
        "jabber:iq:version",
        "msgoffline",
        "urn:xmpp:blocking",
        "urn:xmpp:carbons:2",
        "urn:xmpp:ping",
        "urn:xmpp:time",
        "vcard-temp",
    ];
    let features = features.map(|it| format!("<feature var='{it}'/>")).concat();
    for answer in [
        query(
            NS_INFO,
            &format!("<identity category='server' type='im'/>{features}"),
        ),
        query(NS_ITEMS, "<item jid='c.test'/>"),
        query("jabber:iq:version", "<name>Tercet</name>"),
        "<query xmlns='jabber:iq:last' seconds='90'/>".into(),
        "<time xmlns='urn:xmpp:time'><utc>2027-01-15T08:01:30Z</utc></time>".into(),
    ] {
        let shape: Element = answer.parse().unwrap();
        let request = Element::new(shape.name(), shape.ns()).to_string();
        assert_has(&rig.ask(ada, "get", "a.test", &request), &answer);
    }
}

#[test]
fn an_applications_responder_replaces_the_servers() {
    let own = Discovery::new(Identity::new("server", "im").with_name("Ours"));
    let mut rig = Rig::new(config_of(domain().with_extension(own)));
    let ada = rig.log_in("ada@a.test/r");
    let info = query(
        NS_INFO,
        "<identity name='Ours'/><feature var='msgoffline'/>",
    );
    assert_has(&rig.ask(ada, "get", "a.test", &query(NS_INFO, "")), &info);
}

#[test]
fn a_handler_answers_a_request_without_a_recipient_as_the_account() {
    let router = Router::new().on_get("urn:x", |_, _| Ok(Answer::Done));
    let mut rig = Rig::new(config_of(domain().with_extension(router)));
    let ada = rig.log_in("ada@a.test/r");
    for (ns, outcome) in [("urn:x", "result"), ("urn:y", "service-unavailable")] {
        let reply = rig.ask(ada, "get", "", &query(ns, ""));
        assert_eq!(
            (gist(&reply).as_str(), reply.attr("from")),
            (outcome, Some(ADA))
        );
    }
    assert_eq!(
        rig.outcome(ada, "get", BO, &query("urn:x", "")),
        "service-unavailable"
    );
}

#[test]
fn discovery_does_not_tell_strangers_who_exists() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    for to in [BO, "nobody@a.test"] {
        assert_eq!(
            rig.outcome(ada, "get", to, &query(NS_INFO, "")),
            "service-unavailable"
        );
        assert_has(
            &rig.ask(ada, "get", to, &query(NS_ITEMS, "")),
            &query(NS_ITEMS, ""),
        );
    }
    rig.befriend((ada, ADA), (bo, BO));
    let info = query(NS_INFO, "<identity category='account' type='registered'/>");
    assert_has(&rig.ask(ada, "get", BO, &query(NS_INFO, "")), &info);
}

#[test]
fn nobody_reads_or_changes_anothers_private_data() {
    let mut rig = rig();
    let ([ada, bo], far) = (rig.online(["ada@a.test/r", "bo@a.test/r"]), rig.far_side());
    rig.befriend((ada, ADA), (bo, BO));
    let private = query("jabber:iq:private", "<x xmlns='urn:x'/>");
    for (kind, payload) in [
        ("get", GET_ROSTER),
        ("set", &roster_query("<item jid='cy@a.test'/>")),
        ("get", &private),
        ("set", &private),
        ("get", "<blocklist xmlns='urn:xmpp:blocking'/>"),
        ("set", "<unblock xmlns='urn:xmpp:blocking'/>"),
        ("set", VCARD),
    ] {
        assert_eq!(
            rig.outcome(far, kind, ADA, payload),
            "forbidden",
            "{payload}"
        );
        rig.send(
            bo,
            &format!("<iq type='{kind}' id='1' from='ada@a.test/r' to='{ADA}'>{payload}</iq>"),
        );
        assert_eq!(rig.gists(bo), ["forbidden"], "{payload}");
    }
    assert_eq!(rig.gists(ada), NOTHING);
}

#[test]
fn nobody_subscribes_or_appears_in_anothers_name() {
    let mut rig = rig();
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    rig.presence(cy, "subscribe", "", ADA);
    rig.discard(&[ada, cy]);
    rig.presence(cy, "subscribed", ADA, CY);
    rig.presence(bo, "subscribed", ADA, CY);
    rig.send(bo, "<presence from='ada@a.test/r' to='cy@a.test'/>");
    rig.send(ada, "<presence/>");
    assert_eq!(rig.gists(cy), ["available bo@a.test/r"]);
    let far = rig.far_side();
    rig.presence(far, "subscribed", ADA, CY);
    assert!(rig.is_closed(far));
    assert_eq!(rig.roster(cy), ["ada@a.test none ask"]);
}

#[test]
fn private_storage_keeps_an_element_for_each_name_within_its_quota() {
    let mut rig = rig_with(Quotas::default().with_private_bytes(200));
    let ada = rig.log_in("ada@a.test/r");
    let private = |name: &str, text: &str| {
        query(
            "jabber:iq:private",
            &format!("<{name} xmlns='urn:x'>{text}</{name}>"),
        )
    };
    let long = "x".repeat(100);
    for (name, text, outcome) in [
        ("a", &*long, "result"),
        ("b", &long, "policy-violation"),
        ("a", "1", "result"),
        ("b", &long, "result"),
    ] {
        assert_eq!(rig.outcome(ada, "set", "", &private(name, text)), outcome);
    }
    assert_has(
        &rig.ask(ada, "get", "", &private("a", "")),
        &private("a", "1"),
    );
    assert_has(
        &rig.ask(ada, "get", "", &private("c", "")),
        &private("c", ""),
    );
    for content in ["", "<x/>"] {
        assert_eq!(
            rig.outcome(ada, "set", "", &query("jabber:iq:private", content)),
            "not-acceptable"
        );
    }
}

#[test]
fn a_vcard_is_the_users_own_or_the_managers() {
    let made = Capabilities::default().with(Capability::VCards);
    for (capabilities, before, outcome, after) in [
        (Capabilities::default(), None, "result", "Own"),
        (made.clone(), Some("Made"), "result", "Own"),
        (
            made.with(Capability::FixedVCards),
            Some("Made"),
            "not-allowed",
            "Made",
        ),
    ] {
        let mut rig = office(capabilities);
        let [ada, bo] = ["ada@a.test/r", "bo@a.test/r"].map(|it| rig.log_in(it));
        match before {
            Some(name) => assert_has(&rig.ask(bo, "get", ADA, VCARD), &card(name)),
            None => assert_eq!(rig.outcome(bo, "get", ADA, VCARD), "service-unavailable"),
        }
        assert_has(&rig.ask(ada, "get", "", VCARD), VCARD);
        assert_eq!(rig.outcome(ada, "set", "", &card("Own")), outcome);
        assert_has(&rig.ask(bo, "get", ADA, VCARD), &card(after));
    }
}

#[test]
fn last_activity_is_told_to_subscribers_alone() {
    let mut rig = rig();
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    for to in [ADA, "ada@a.test/r", "ada@a.test/x"] {
        assert_eq!(rig.outcome(cy, "get", to, LAST), "forbidden");
    }
    assert_has(
        &rig.ask(bo, "get", ADA, LAST),
        "<query xmlns='jabber:iq:last' seconds='0'/>",
    );
    rig.send(
        ada,
        "<presence type='unavailable'><status>home</status></presence>",
    );
    rig.on(ada).cut();
    rig.wait(100);
    assert_has(
        &rig.ask(bo, "get", ADA, LAST),
        "<query xmlns='jabber:iq:last' seconds='100'>home</query>",
    );
}

#[test]
fn search_uses_the_managers_form_and_serves_the_domains_users_alone() {
    let [room, phone] = ["room", "phone"].map(|name| vec![SearchField::new(name, name)]);
    let mut rig =
        office(Capabilities::default().with_search(SearchForm::new("Where?", room, phone)));
    let (ada, far) = (rig.log_in("ada@a.test/r"), rig.far_side());
    let form = |kind, content: &str| {
        query(
            "jabber:iq:search",
            &format!("<x xmlns='jabber:x:data' type='{kind}'>{content}</x>"),
        )
    };
    let field = |var, value| format!("<field var='{var}'><value>{value}</value></field>");
    let blank = query("jabber:iq:search", "");
    assert_has(
        &rig.ask(ada, "get", "a.test", &blank),
        &form("form", "<field var='room'/>"),
    );
    let search = form("submit", &(field("room", "7") + &field("password", "x")));
    let row = format!(
        "<item>{}{}</item>",
        field("jid", BO),
        field("phone", "&lt;1>")
    );
    assert_has(
        &rig.ask(ada, "set", "a.test", &search),
        &form("result", &row),
    );
    assert_eq!(rig.outcome(ada, "set", "a.test", &blank), "not-acceptable");
    assert_eq!(rig.outcome(far, "set", "a.test", &search), "forbidden");

    let mut rig = office(Capabilities::default());
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(
        rig.outcome(ada, "get", "a.test", &blank),
        "service-unavailable"
    );
}

#[test]
fn search_also_works_without_forms() {
    let users = users();
    users
        .set_details("bo", UserDetails::default().with_nickname("Bobo"))
        .unwrap();
    let mut rig = Rig::new(Config::new(Domain::new("a.test", Arc::new(users)).unwrap()));
    let ada = rig.log_in("ada@a.test/r");
    let search = |content| query("jabber:iq:search", content);
    assert_has(
        &rig.ask(ada, "get", "a.test", &search("")),
        &search("<nick/>"),
    );
    let found = search("<item jid='bo@a.test'><nick>Bobo</nick></item>");
    assert_has(
        &rig.ask(ada, "set", "a.test", &search("<nick>ob</nick>")),
        &found,
    );
}
