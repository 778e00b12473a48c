//! XEP-0163.

use super::*;
use crate::ext::caps::Advert;
use crate::ext::disco::{Info, NS_INFO, NS_ITEMS};
use crate::ext::pubsub::{NS, NS_EVENT, NS_OWNER};

fn pubsub(content: &str) -> String {
    format!("<pubsub xmlns='{NS}'>{content}</pubsub>")
}

fn owner(content: &str) -> String {
    format!("<pubsub xmlns='{NS_OWNER}'>{content}</pubsub>")
}

/// `settings` is like `access_model=open max_items=2`.
fn form(settings: &str) -> String {
    let fields = settings.split_whitespace().map(|setting| {
        let (name, value) = setting.split_once('=').unwrap();
        format!("<field var='pubsub#{name}'><value>{value}</value></field>")
    });
    format!(
        "<x xmlns='jabber:x:data' type='submit'>{}</x>",
        fields.collect::<String>()
    )
}

fn publication(node: &str, id: &str, text: &str, options: &str) -> String {
    let item = format!("<item id='{id}'><x xmlns='urn:x'>{text}</x></item>");
    let options = format!("<publish-options>{}</publish-options>", form(options));
    pubsub(&format!("<publish node='{node}'>{item}</publish>{options}"))
}

fn wanting(nodes: &[&str]) -> Info {
    Info::new().with_features(nodes.iter().map(|node| format!("{node}+notify")))
}

impl Rig {
    fn publish(&mut self, link: LinkId, node: &str, id: &str, options: &str) -> String {
        self.outcome(link, "set", "", &publication(node, id, id, options))
    }

    fn configure(&mut self, link: LinkId, settings: &str) -> String {
        let request = owner(&format!(
            "<configure node='n'>{}</configure>",
            form(settings)
        ));
        self.outcome(link, "set", "", &request)
    }

    /// The ids of the items in Ada's node `n`, or the conditions of the error.
    fn fetch(&mut self, link: LinkId) -> String {
        let reply = self.ask(link, "get", ADA, &pubsub("<items node='n'/>"));
        let items = reply
            .child("pubsub", NS)
            .and_then(|it| it.child("items", NS));
        items.map_or(gist(&reply), |items| {
            Vec::from_iter(items.children().filter_map(|item| item.attr("id"))).join(" ")
        })
    }

    /// Sends a presence with the hash of `claimed`. If the server asks, answers with `told` and
    /// returns true. `attributes` are for the presence.
    fn advertise(&mut self, link: LinkId, attributes: &str, claimed: &Info, told: &Info) -> bool {
        self.hold_jobs();
        let advert = Element::from(Advert::new("urn:app", claimed));
        self.send(link, &format!("<presence {attributes}>{advert}</presence>"));
        let question = self.take(link).into_iter().find(|it| it.name() == "iq");
        if let Some(question) = &question {
            let [id, from, to] = ["id", "from", "to"].map(|name| question.attr(name).unwrap());
            let info = Element::from(told.clone());
            self.send(
                link,
                &format!("<iq type='result' id='{id}' from='{to}' to='{from}'>{info}</iq>"),
            );
        }
        self.release();
        question.is_some()
    }

    fn want(&mut self, link: LinkId, nodes: &[&str]) -> bool {
        self.advertise(link, "", &wanting(nodes), &wanting(nodes))
    }

    /// The notifications from Ada, each as the node, the change and any id.
    fn news(&mut self, link: LinkId) -> Vec<String> {
        let line = |message: &Element| {
            let change = message.child("event", NS_EVENT)?.children().next()?;
            assert_eq!(
                [message.attr("from"), message.attr("type")],
                [Some(ADA), Some("headline")]
            );
            let what = change.children().next().unwrap_or(change);
            let words = [change.attr("node"), Some(what.name()), what.attr("id")];
            Some(Vec::from_iter(words.into_iter().flatten()).join(" "))
        };
        self.take(link).iter().filter_map(line).collect()
    }
}

fn friends(mut rig: Rig) -> (Rig, [LinkId; 3]) {
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    (rig, [ada, bo, cy])
}

#[test]
fn the_account_advertises_the_service_and_lists_what_the_asker_may_read() {
    let (mut rig, [ada, bo, cy]) = friends(rig());
    let info = format!(
        "<query xmlns='{NS_INFO}'><identity type='pep'/><feature var='{NS}#publish-options'/></query>"
    );
    assert_has(
        &rig.ask(ada, "get", ADA, &format!("<query xmlns='{NS_INFO}'/>")),
        &info,
    );
    for access in ["open", "presence", "whitelist"] {
        rig.publish(ada, access, "1", &format!("access_model={access}"));
    }
    for (link, count) in [(ada, 3), (bo, 2), (cy, 1)] {
        let list = rig.ask(link, "get", ADA, &format!("<query xmlns='{NS_ITEMS}'/>"));
        assert_eq!(list.children().next().unwrap().children().count(), count);
    }
    let closed = format!("<query xmlns='{NS_ITEMS}' node='whitelist'/>");
    assert_eq!(
        rig.outcome(bo, "get", ADA, &closed),
        "not-allowed closed-node"
    );
}

#[test]
fn each_access_model_admits_whom_it_should() {
    let (mut rig, [ada, bo, cy]) = friends(rig());
    rig.ask(
        ada,
        "set",
        "",
        &roster_query("<item jid='bo@a.test'><group>kin</group></item>"),
    );
    assert_eq!(rig.fetch(bo), "item-not-found");
    rig.publish(ada, "n", "1", "");
    let [closed, outside] = [
        "not-allowed closed-node",
        "not-authorized not-in-roster-group",
    ];
    for (settings, for_bo, for_cy) in [
        ("", "1", "not-authorized presence-subscription-required"),
        ("access_model=open", "1", "1"),
        ("access_model=roster", outside, outside),
        ("roster_groups_allowed=kin", "1", outside),
        ("access_model=whitelist", closed, closed),
    ] {
        assert_eq!(rig.configure(ada, settings), "result");
        assert_eq!(
            [ada, bo, cy].map(|link| rig.fetch(link)),
            ["1", for_bo, for_cy]
        );
    }
    let roles = "<affiliation jid='cy@a.test' affiliation='member'/><affiliation jid='bo@a.test' affiliation='outcast'/>";
    let roles = owner(&format!("<affiliations node='n'>{roles}</affiliations>"));
    rig.ask(ada, "set", "", &roles);
    assert_eq!([bo, cy].map(|link| rig.fetch(link)), ["forbidden", "1"]);
    assert_has(
        &rig.ask(ada, "get", "", &owner("<affiliations node='n'/>")),
        &roles,
    );
}

#[test]
fn only_the_owner_changes_anything() {
    let (mut rig, [ada, bo, _]) = friends(rig());
    rig.publish(ada, "n", "1", "access_model=open");
    for (kind, request) in [
        ("set", publication("n", "2", "", "")),
        ("set", pubsub("<retract node='n'><item id='1'/></retract>")),
        ("set", pubsub("<create node='m'/>")),
        ("set", owner("<purge node='n'/>")),
        ("set", owner("<delete node='n'/>")),
        ("get", owner("<configure node='n'/>")),
        ("get", owner("<affiliations node='n'/>")),
    ] {
        assert_eq!(
            rig.outcome(bo, kind, ADA, &request),
            "forbidden",
            "{request}"
        );
    }
}

#[test]
fn publish_options_make_a_node_or_must_match_it() {
    let (mut rig, [ada, ..]) = friends(rig());
    let unmet = "conflict precondition-not-met";
    for (id, options, outcome) in [
        (
            "1",
            "access_model=authorize",
            "not-acceptable unsupported-access-model",
        ),
        ("1", "max_items=many", "not-acceptable"),
        (
            "1",
            "access_model=whitelist max_items=max persist_items=1",
            "result",
        ),
        ("2", "persist_items=true", "result"),
        ("3", "access_model=open", unmet),
        ("3", "colour=red", unmet),
    ] {
        assert_eq!(rig.publish(ada, "n", id, options), outcome, "{options}");
    }
    assert_eq!(rig.fetch(ada), "1 2");
    let shown = form("access_model=whitelist max_items=max").replace("submit", "form");
    let shown = owner(&format!("<configure node='n'>{shown}</configure>"));
    assert_has(
        &rig.ask(ada, "get", "", &owner("<configure node='n'/>")),
        &shown,
    );
}

#[test]
fn a_node_keeps_its_latest_items_and_leaves_no_record_behind() {
    let disk = Arc::new(Disk::default());
    let (mut rig, [ada, ..]) = friends(rig_on(&disk));
    let create = pubsub(&format!(
        "<create node='n'/><configure>{}</configure>",
        form("max_items=3")
    ));
    assert_eq!(
        [(); 2].map(|()| rig.outcome(ada, "set", "", &create)),
        ["result", "conflict"]
    );
    for id in ["1", "2", "3", "2", "4"] {
        rig.publish(ada, "n", id, "");
    }
    rig.publish(ada, "n/3", "other", "");
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(rig.fetch(ada), "3 2 4");
    for asked in [
        "<items node='n' max_items='1'/>",
        "<items node='n'><item id='4'/></items>",
    ] {
        let expected = pubsub("<items node='n'><item id='4'><x xmlns='urn:x'>4</x></item></items>");
        let reply = rig.ask(ada, "get", "", &pubsub(asked));
        assert_eq!(
            reply.children().next().unwrap(),
            expected.parse::<Element>().unwrap()
        );
    }
    let records = || disk.read(&Scan::prefix(ADA, "pep/item/")).unwrap().len();
    rig.configure(ada, "max_items=2");
    assert_eq!((rig.fetch(ada).as_str(), records()), ("2 4", 3));
    rig.ask(ada, "set", "", &owner("<delete node='n'/>"));
    assert_eq!((rig.fetch(ada).as_str(), records()), ("item-not-found", 1));
}

#[test]
fn notifications_go_to_the_devices_that_want_them_and_may_have_them() {
    let (mut rig, [ada, bo, cy]) = friends(rig());
    let [own, idle] = rig.online(["ada@a.test/2", "bo@a.test/idle"]);
    let asked = [own, bo, cy].map(|link| rig.want(link, &["n", "secret"]));
    assert_eq!(asked, [true, false, false]);
    rig.publish(ada, "n", "1", "access_model=open max_items=2");
    rig.publish(ada, "secret", "1", "access_model=whitelist");
    rig.publish(ada, "unwanted", "1", "");
    assert_eq!(rig.news(own), ["n item 1", "secret item 1"]);
    assert_has(
        &rig.one(bo),
        &format!(
            "<event xmlns='{NS_EVENT}'><items><item><x xmlns='urn:x'>1</x></item></items></event>"
        ),
    );
    assert_eq!([rig.news(cy), rig.news(idle)].concat(), NOTHING);

    let retract = pubsub("<retract node='n'><item id='1'/></retract>");
    assert_eq!(
        [(); 2].map(|()| rig.outcome(ada, "set", "", &retract)),
        ["result", "item-not-found"]
    );
    rig.ask(ada, "set", "", &owner("<purge node='n'/>"));
    rig.ask(ada, "set", "", &owner("<delete node='n'/>"));
    assert_eq!(rig.news(bo), ["n retract 1", "n purge", "n delete"]);

    rig.ask(
        ada,
        "set",
        "",
        "<block xmlns='urn:xmpp:blocking'><item jid='bo@a.test'/></block>",
    );
    rig.publish(ada, "n", "2", "");
    assert_eq!(rig.news(bo), NOTHING);
}

#[test]
fn the_last_item_comes_once_with_presence_or_a_new_subscription() {
    let (mut rig, [ada, bo, cy]) = friends(rig());
    rig.publish(ada, "n", "1", "max_items=2");
    rig.publish(ada, "n", "2", "");
    rig.publish(ada, "m", "1", "");
    rig.publish(ada, "quiet", "1", "send_last_published_item=never");
    rig.publish(ada, "secret", "1", "access_model=whitelist");
    rig.want(cy, &["n"]);
    assert_eq!(rig.news(cy), NOTHING);
    rig.presence(cy, "subscribe", "", ADA);
    rig.presence(ada, "subscribed", "", CY);
    assert_eq!(rig.news(cy), ["n item 2"]);

    rig.on(ada).cut();
    rig.wait(100);
    for expected in [&["n item 2"][..], &[]] {
        rig.want(bo, &["n", "quiet", "secret"]);
        assert_eq!(rig.news(bo), expected);
    }
    rig.want(bo, &["n", "m"]);
    assert_has(
        &rig.one(bo),
        "<delay xmlns='urn:xmpp:delay' stamp='2027-01-15T08:00:00Z'/>",
    );
}

#[test]
fn a_false_answer_about_a_hash_misleads_nobody_else() {
    let (mut rig, [ada, bo, cy]) = friends(rig());
    assert!(rig.advertise(cy, "", &wanting(&["n"]), &wanting(&["m"])));
    assert!(rig.want(bo, &["n"]));
    rig.publish(ada, "n", "1", "");
    assert_eq!(rig.news(bo), ["n item 1"]);
}

#[test]
fn a_contact_elsewhere_is_asked_and_notified_while_it_is_available() {
    let (mut rig, [ada, ..]) = friends(rig());
    let (far, info) = (rig.far_side(), wanting(&["n"]));
    let from_phone = format!("from='{FAR}/phone' to='{ADA}'");
    assert!(!rig.advertise(far, &from_phone, &info, &info));
    rig.befriend((ada, ADA), (far, FAR));
    rig.publish(ada, "n", "1", "");
    assert!(rig.advertise(far, &from_phone, &info, &info));
    assert_eq!(rig.news(far), ["n item 1"]);

    rig.on(ada).cut();
    rig.wait(100);
    let ada = rig.log_in("ada@a.test/r");
    rig.advertise(far, &from_phone, &info, &info);
    rig.publish(ada, "n", "2", "");
    assert_eq!(rig.one(far).attr("to"), Some("far@c.test/phone"));
    rig.presence(far, "unavailable", "far@c.test/phone", ADA);
    rig.publish(ada, "n", "3", "");
    assert_eq!(rig.news(far), NOTHING);
}

#[test]
fn a_stranger_subscribes_to_an_open_node() {
    let (mut rig, [ada, _, cy]) = friends(rig());
    rig.publish(ada, "n", "1", "access_model=open");
    let verb = |verb, who| pubsub(&format!("<{verb} node='n' jid='{who}'/>"));
    assert_eq!(
        rig.outcome(cy, "set", ADA, &verb("subscribe", BO)),
        "bad-request invalid-jid"
    );
    rig.request(cy, "set", ADA, &verb("subscribe", CY));
    rig.publish(ada, "n", "2", "");

    assert_eq!(rig.news(cy), ["n item 1", "n item 2"]);
    let listed = pubsub("<subscriptions><subscription node='n' jid='cy@a.test'/></subscriptions>");
    assert_has(
        &rig.ask(cy, "get", ADA, &pubsub("<subscriptions/>")),
        &listed,
    );
    let outcomes = [(); 2].map(|()| rig.outcome(cy, "set", ADA, &verb("unsubscribe", CY)));
    assert_eq!(outcomes, ["result", "unexpected-request not-subscribed"]);
}

#[test]
fn a_subscription_ends_for_good_when_its_access_does() {
    for is_by_roster in [true, false] {
        let (mut rig, [ada, bo, _]) = friends(rig());
        rig.publish(ada, "n", "1", "");
        let subscribe = pubsub("<subscribe node='n' jid='bo@a.test'/>");
        assert_eq!(rig.outcome(bo, "set", ADA, &subscribe), "result");
        match is_by_roster {
            true => rig.presence(ada, "unsubscribed", "", BO),
            false => assert_eq!(rig.configure(ada, "access_model=whitelist"), "result"),
        }
        rig.befriend((ada, ADA), (bo, BO));
        rig.configure(ada, "access_model=open");
        rig.publish(ada, "n", "2", "");
        assert_eq!(rig.news(bo), NOTHING);
    }
}

#[test]
fn quotas_and_a_full_disk_refuse_a_publication_and_keep_the_rest() {
    let disk = Arc::new(Disk::default());
    let domain = domain().with_quotas(Quotas::default().with_pep(1, 1000));
    let (mut rig, [ada, bo, _]) = friends(Rig::new(config_of(domain).with_storage(disk.clone())));
    rig.want(bo, &["n"]);
    let large = |id| publication("n", id, &"x".repeat(600), "max_items=max");
    let outcomes = ["1", "2", "1"].map(|id| rig.outcome(ada, "set", "", &large(id)));
    assert_eq!(outcomes, ["result", "policy-violation", "result"]);
    assert_eq!(
        rig.publish(ada, "m", "1", ""),
        "not-allowed max-nodes-exceeded"
    );
    disk.is_full.store(true, Relaxed);
    assert_eq!(rig.publish(ada, "n", "3", ""), "internal-server-error");
    assert_eq!(rig.news(bo), ["n item 1"; 2]);
    assert_eq!(rig.fetch(ada), "1");
}

#[test]
fn a_node_that_is_given_away_still_counts_for_its_creator() {
    let domain = domain().with_quotas(Quotas::new().with_pep(1, 1 << 20));
    let mut rig = Rig::new(config_of(domain).with_pubsub(PubSub::new("nodes.a.test").unwrap()));
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    let ns = "http://jabber.org/protocol/pubsub";
    let create = |node| format!("<pubsub xmlns='{ns}'><create node='{node}'/></pubsub>");
    let gift = format!(
        "<pubsub xmlns='{ns}#owner'><affiliations node='a'><affiliation jid='{ADA}' affiliation='owner'/>\
         <affiliation jid='{BO}' affiliation='publisher'/></affiliations></pubsub>"
    );
    let has_succeeded = [
        (bo, create("a")),
        (bo, gift),
        (bo, create("b")),
        (ada, create("c")),
    ]
    .map(|(link, request)| rig.outcome(link, "set", "nodes.a.test", &request) == "result");
    assert_eq!(has_succeeded, [true, true, false, true]);
}

#[test]
fn items_that_do_not_fit_in_one_stanza_come_in_pages() {
    let limits = crate::xml::Limits::default().with_bytes(2500);
    let (mut rig, [ada, ..]) = friends(Rig::new(config().with_limits(limits)));
    for id in ["1", "2", "3"] {
        rig.ask(
            ada,
            "set",
            "",
            &publication("n", id, &"x".repeat(1000), "max_items=max"),
        );
    }
    assert_eq!(rig.fetch(ada), "2 3");
    let page = |content| format!("<set xmlns='http://jabber.org/protocol/rsm'>{content}</set>");
    let latest = rig.ask(ada, "get", "", &pubsub("<items node='n'/>"));
    assert_has(&latest, &pubsub(&page("<first>2</first><count>3</count>")));
    let earlier = pubsub(&format!("<items node='n'/>{}", page("<before>2</before>")));
    assert_has(
        &rig.ask(ada, "get", "", &earlier),
        &pubsub("<items><item id='1'/></items>"),
    );
}
