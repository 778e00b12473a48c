use super::archives::{bodies, query, stanza_ids};
use super::*;
use crate::net::Engine as _;

fn hosting(disk: &Arc<Disk>) -> Rig {
    let rooms = Rooms::new("rooms.a.test").unwrap().with_max_created(2);
    Rig::new(
        config_of(domain())
            .with_storage(disk.clone())
            .with_rooms(rooms),
    )
}

impl Rig {
    fn join(&mut self, link: LinkId, nickname: &str) -> Vec<Element> {
        let from = if nickname == "far" {
            format!("from='{FAR}/r'")
        } else {
            String::new()
        };
        self.send(
            link,
            &format!("<presence {from} to='{ROOM}/{nickname}'><x xmlns='{MUC}'/></presence>"),
        );
        self.take(link)
    }

    #[track_caller]
    fn configure_room(&mut self, link: LinkId, fields: &[(&str, &str)]) {
        let fields = fields.iter().map(|(var, value)| {
            format!("<field var='muc#roomconfig_{var}'><value>{value}</value></field>")
        });
        let form = format!(
            "<x xmlns='jabber:x:data' type='submit'>{}</x>",
            String::from_iter(fields)
        );
        assert_eq!(
            self.outcome(
                link,
                "set",
                ROOM,
                &format!("<query xmlns='{MUC}#owner'>{form}</query>")
            ),
            "result"
        );
    }

    fn administer(&mut self, link: LinkId, item: &str) -> String {
        self.outcome(
            link,
            "set",
            ROOM,
            &format!("<query xmlns='{MUC}#admin'><item {item}/></query>"),
        )
    }

    fn say(&mut self, link: LinkId, content: &str) {
        self.send(
            link,
            &format!("<message type='groupchat' to='{ROOM}' id='m'>{content}</message>"),
        );
    }

    /// Ada owns the room, and Bo and Cy are in it as `two` and `three`.
    fn gather(&mut self, fields: &[(&str, &str)]) -> [LinkId; 3] {
        let links = self.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
        self.join(links[0], "one");
        self.configure_room(links[0], fields);
        self.join(links[1], "two");
        self.join(links[2], "three");
        self.discard(&links);
        links
    }
}

#[test]
fn a_new_owner_of_a_name_inherits_no_affiliation_and_no_node() {
    let disk = Arc::default();
    let mut rig = hosting(&disk);
    let [ada, ..] = rig.gather(&[("persistentroom", "1")]);
    assert_eq!(
        rig.administer(ada, &format!("jid='{BO}' affiliation='owner'")),
        "result"
    );

    // After a restart, so that the room is not in memory.
    let config = config_of(domain())
        .with_storage(disk)
        .with_rooms(Rooms::new("rooms.a.test").unwrap());
    let mut rig = Rig::new(config.with_pubsub(PubSub::new("nodes.a.test").unwrap()));
    let pubsub =
        |it| format!("<pubsub xmlns='http://jabber.org/protocol/pubsub'><{it} node='n'/></pubsub>");
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    assert_eq!(
        rig.outcome(bo, "set", "nodes.a.test", &pubsub("create")),
        "result"
    );
    rig.with(|server, now| server.unregister(now, &BO.parse().unwrap()));
    assert!(rig.is_closed(bo));
    let owners = rig
        .ask(
            ada,
            "get",
            ROOM,
            &format!("<query xmlns='{MUC}#admin'><item affiliation='owner'/></query>"),
        )
        .to_string();
    assert!(
        owners.contains(&format!("jid='{ADA}'")) && !owners.contains(BO),
        "{owners}"
    );
    assert_eq!(
        rig.outcome(ada, "get", "nodes.a.test", &pubsub("items")),
        "item-not-found"
    );
}

#[test]
fn talk_wakes_a_detached_phone_once_in_a_while() {
    let config = config_of(domain()).with_rooms(Rooms::new("rooms.a.test").unwrap());
    let mut rig = Rig::new(config.with_module(Push::new()));
    let ([ada, ..], service) = (rig.gather(&[]), rig.far_side());
    let phone = managed(&mut rig, "bo@a.test/phone");
    rig.ask(
        phone,
        "set",
        "",
        "<enable xmlns='urn:xmpp:push:0' jid='c.test' node='app'/>",
    );
    rig.join(phone, "two");
    rig.on(phone).cut();
    let mut pushes_for = |seconds, content| {
        rig.wait(seconds);
        rig.say(ada, content);
        rig.take(service).len()
    };
    let state = "<composing xmlns='http://jabber.org/protocol/chatstates'/>";
    let pushes = [
        (0, state),
        (0, "<body>a</body>"),
        (1, "<body>b</body>"),
        (10, "<body>c</body>"),
    ];
    assert_eq!(
        pushes.map(|(seconds, content)| pushes_for(seconds, content)),
        [0, 1, 0, 1]
    );
}

fn codes(presence: &Element) -> String {
    let details = presence.child("x", &format!("{MUC}#user")).into_iter();
    Vec::from_iter(
        details
            .flat_map(|it| it.children())
            .filter_map(|it| it.attr("code")),
    )
    .join(" ")
}

#[test]
fn joining_brings_the_others_then_oneself_then_history_then_the_subject() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    assert_eq!(codes(&rig.join(ada, "one")[0]), "110 170 201");
    assert_eq!(gist(&rig.join(bo, "two")[0]), "item-not-found");
    rig.configure_room(ada, &[]);
    for content in ["<body>a</body>", "<subject>Tea</subject>", "<body>b</body>"] {
        rig.say(ada, content);
    }
    let seen = Vec::from_iter(rig.join(bo, "two").iter().map(gist));
    assert_eq!(
        seen,
        [
            &format!("available {ROOM}/one"),
            &format!("available {ROOM}/two"),
            "a",
            "b",
            "message subject"
        ]
    );

    for (limit, count) in [
        ("maxstanzas='1'", 1),
        ("maxchars='0'", 0),
        ("seconds='5'", 2),
        ("since='2028-01-01T00:00:00Z'", 0),
    ] {
        rig.send(
            bo,
            &format!(
                "<presence to='{ROOM}/two'><x xmlns='{MUC}'><history {limit}/></x></presence>"
            ),
        );
        assert_eq!(rig.take(bo).len(), 3 + count, "{limit}");
    }
}

#[test]
fn a_semi_anonymous_room_shows_real_addresses_to_moderators_alone() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[("publicroom", "1")]);
    rig.say(bo, "<body>hello</body>");
    rig.send(
        bo,
        &format!("<message type='chat' to='{ROOM}/three'><body>psst</body></message>"),
    );
    rig.send(
        bo,
        &format!("<presence to='{ROOM}/two'><show>away</show></presence>"),
    );
    rig.send(
        bo,
        &format!("<message to='{ROOM}'><x xmlns='{MUC}#user'><invite to='{CY}'/></x></message>"),
    );
    rig.discard(&[bo]);
    rig.request(
        cy,
        "get",
        &format!("{ROOM}/two"),
        "<query xmlns='jabber:iq:version'/>",
    );
    let id = rig.one(bo).attr("id").unwrap().to_owned();
    let error =
        format!("<error type='cancel' by='{BO}'><gone xmlns='{STANZAS}'>xmpp:{BO}</gone></error>");
    rig.send(
        bo,
        &format!("<iq type='error' id='{id}' to='{ROOM}/three'>{error}</iq>"),
    );
    for ns in ["disco#info", "disco#items"] {
        rig.request(
            cy,
            "get",
            ROOM,
            &format!("<query xmlns='http://jabber.org/protocol/{ns}'/>"),
        );
    }
    for item in ["affiliation='owner'", "role='participant'"] {
        rig.request(
            cy,
            "get",
            ROOM,
            &format!("<query xmlns='{MUC}#admin'><item {item}/></query>"),
        );
    }
    let mut seen = rig.take(cy);
    seen.extend(rig.join(cy, "three"));
    assert_eq!(seen.len(), 14);
    // What was said while the room hid its speakers stays so.
    rig.configure_room(ada, &[("whois", "anyone")]);
    seen.extend(
        query(&mut rig, cy, ROOM, &[], "")
            .0
            .into_iter()
            .map(|it| it.1),
    );
    for stanza in seen.iter().map(Element::to_string) {
        assert!(!stanza.contains(BO) && !stanza.contains(ADA), "{stanza}");
    }
    assert!(
        query(&mut rig, ada, ROOM, &[], "").0[0]
            .1
            .to_string()
            .contains(BO)
    );
}

#[test]
fn a_hidden_occupants_vcard_is_only_a_picture() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[]);
    let photo = "<PHOTO><TYPE>image/png</TYPE><BINVAL>AAAA</BINVAL></PHOTO>";
    let card = format!("<vCard xmlns='vcard-temp'><FN>Bo Real</FN>{photo}</vCard>");
    rig.request(bo, "set", "", &card);
    rig.discard(&[ada, bo, cy]);
    for (asker, sees_name) in [(ada, true), (cy, false)] {
        let card = rig
            .ask(
                asker,
                "get",
                &format!("{ROOM}/two"),
                "<vCard xmlns='vcard-temp'/>",
            )
            .to_string();
        assert!(
            card.contains(photo) && card.contains("Bo Real") == sees_name,
            "{card}"
        );
    }
}

#[test]
fn someone_who_is_blocked_cannot_have_the_blocker_put_out() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[]);
    let block = format!("<block xmlns='urn:xmpp:blocking'><item jid='{ROOM}/two'/></block>");
    rig.request(ada, "set", "", &block);
    rig.discard(&[ada, bo, cy]);
    rig.send(
        bo,
        &format!("<message type='chat' to='{ROOM}/one'><body>psst</body></message>"),
    );
    rig.say(cy, "<body>hello</body>");
    assert_eq!(rig.gists(ada), ["hello"]);
}

#[test]
fn strangers_who_reserve_nicknames_leave_room_for_a_ban() {
    let mut rig = hosting(&Arc::default());
    let ([ada, ..], far) = (rig.gather(&[]), rig.far_side());
    let outcomes = Vec::from_iter((0..1_000).map(|number| {
        let field = format!("<field var='muc#register_roomnick'><value>n{number}</value></field>");
        let query = format!("<query xmlns='jabber:iq:register'><x xmlns='jabber:x:data' type='submit'>{field}</x></query>");
        rig.send(far, &format!("<iq type='set' id='r' from='u{number}@c.test' to='{ROOM}'>{query}</iq>"));
        gist(&rig.one(far))
    }));
    assert_eq!(outcomes[998..], ["result", "policy-violation"]);
    rig.discard(&[ada]);
    assert_eq!(
        rig.administer(ada, "jid='c.test' affiliation='outcast'"),
        "result"
    );
}

#[test]
fn what_has_expired_is_not_sent_on_joining() {
    let rooms = Rooms::new("rooms.a.test")
        .unwrap()
        .with_retention(std::time::Duration::from_secs(10));
    let mut rig = Rig::new(config_of(domain()).with_rooms(rooms));
    let [ada, ..] = rig.gather(&[]);
    rig.say(ada, "<body>old</body>");
    rig.wait(11);
    rig.say(ada, "<body>new</body>");
    let far = rig.far_side();
    let seen = Vec::from_iter(rig.join(far, "far").iter().map(gist));
    assert!(
        seen.contains(&"new".into()) && !seen.contains(&"old".into()),
        "{seen:?}"
    );
}

#[test]
fn a_page_of_an_archive_that_a_session_never_took_goes_to_no_other() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, _] = rig.gather(&[]);
    rig.say(ada, "<body>hello</body>");
    let phone = managed(&mut rig, "bo@a.test/phone");
    assert_eq!(bodies(&mut rig, phone, ROOM, &[], ""), "hello");
    rig.discard(&[bo]);
    rig.send(phone, &end_tag());
    assert!(rig.take(bo).iter().all(|it| it.name() != "message"));
}

#[test]
fn what_only_a_room_may_say_is_stripped() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, _] = rig.gather(&[]);
    let forged = format!(
        "<x xmlns='{MUC}#user'><status code='forged'/></x><occupant-id xmlns='urn:xmpp:occupant-id:0' id='forged'/>\
         <stanza-id xmlns='urn:xmpp:sid:0' by='{ROOM}' id='forged'/><author xmlns='urn:tercet:room:0' jid='forged'/>\
         <delay xmlns='urn:xmpp:delay' from='{ROOM}' stamp='2000-01-01T00:00:00Z'>forged</delay>\
         <retract xmlns='urn:xmpp:message-retract:1' id='forged'><moderated xmlns='urn:xmpp:message-moderate:1'/></retract>"
    );
    rig.say(bo, &format!("<body>hello</body>{forged}"));
    rig.send(
        bo,
        &format!("<presence to='{ROOM}/two'>{forged}</presence>"),
    );
    rig.send(
        bo,
        &format!("<message type='chat' to='{ROOM}/one'><body>psst</body>{forged}</message>"),
    );
    let seen = rig.take(ada);
    let occupant_ids = Vec::from_iter(seen.iter().map(|it| {
        it.child("occupant-id", "urn:xmpp:occupant-id:0")
            .unwrap()
            .attr("id")
    }));
    assert_eq!(occupant_ids, [occupant_ids[0]; 3]);
    assert!(!format!("{}{}{}", seen[0], seen[1], seen[2]).contains("forged"));
    let [(id, _)] = query(&mut rig, ada, ROOM, &[], "").0.try_into().unwrap();
    assert_eq!(stanza_ids(&seen[0]), [(ROOM, id.as_str())]);
}

#[test]
fn the_archive_is_guarded_at_each_query_and_ends_with_its_room() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[("persistentroom", "1")]);
    rig.say(bo, "<body>hello</body>");
    assert_eq!(bodies(&mut rig, bo, ROOM, &[], ""), "hello");
    rig.administer(ada, &format!("affiliation='outcast' jid='{BO}'"));
    assert_eq!(bodies(&mut rig, bo, ROOM, &[], ""), "forbidden");
    for field in [("membersonly", "1"), ("roomsecret", "pw")] {
        rig.configure_room(
            ada,
            &[("membersonly", "0"), field][usize::from(field.0 == "membersonly")..],
        );
        assert_eq!(bodies(&mut rig, cy, ROOM, &[], ""), "forbidden");
    }
    rig.ask(
        ada,
        "set",
        ROOM,
        &format!("<query xmlns='{MUC}#owner'><destroy/></query>"),
    );
    rig.discard(&[bo]);
    assert_eq!(rig.join(bo, "two").len(), 2);
    assert_eq!(bodies(&mut rig, bo, ROOM, &[], ""), "");
}

#[test]
fn devices_under_one_nickname_are_one_occupant() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[]);
    let [phone] = rig.online(["bo@a.test/phone"]);
    assert_eq!(rig.join(phone, "two").len(), 4);
    assert_eq!(gist(&rig.join(cy, "two").pop().unwrap()), "conflict");
    rig.discard(&[ada, bo]);
    rig.send(
        ada,
        &format!("<message type='chat' to='{ROOM}/two'><body>psst</body></message>"),
    );
    assert_eq!([rig.gists(bo), rig.gists(phone)], [["psst"]; 2]);
    rig.on(phone).cut();
    assert_eq!(rig.gists(ada), [format!("available {ROOM}/two")]);
    rig.on(bo).cut();
    assert_eq!(rig.gists(ada), [format!("unavailable {ROOM}/two")]);
}

#[test]
fn an_occupant_that_cannot_be_reached_is_removed_with_333() {
    let mut rig = hosting(&Arc::default());
    let [ada, ..] = rig.gather(&[]);
    let far = rig.far_side();
    assert_eq!(rig.join(far, "far").len(), 5);
    rig.on(far).cut();
    rig.discard(&[ada]);
    rig.say(ada, "<body>hello</body>");
    let seen = rig.take(ada);
    assert_eq!(
        (gist(&seen[1]), codes(&seen[1]), seen.len()),
        (format!("unavailable {ROOM}/far"), "333".into(), 2)
    );
}

#[test]
fn one_that_falls_too_far_behind_is_removed_and_misses_nothing_silently() {
    let config = config_of(domain()).with_max_queue_bytes(64 << 10);
    let mut rig = Rig::new(config.with_rooms(Rooms::new("rooms.a.test").unwrap()));
    let ada = rig.log_in("ada@a.test/r");
    rig.join(ada, "one");
    rig.configure_room(ada, &[]);
    let bo = managed(&mut rig, "bo@a.test/r");
    rig.join(bo, "two");
    rig.on(bo).cut();
    (0..100).for_each(|_| rig.say(ada, &format!("<body>{}</body>", "x".repeat(1000))));
    assert_eq!(
        rig.take(ada).iter().filter(|it| codes(it) == "333").count(),
        1
    );
}

#[test]
fn nobody_acts_above_their_station() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[]);
    let (ban, kick) = (
        |who| format!("affiliation='outcast' jid='{who}'"),
        |who| format!("role='none' nick='{who}'"),
    );
    for (link, item, expected) in [
        (bo, kick("three"), "forbidden"),
        (ada, "role='moderator' nick='two'".into(), "result"),
        (bo, kick("one"), "not-allowed"),
        (bo, ban(CY), "forbidden"),
        (bo, "role='moderator' nick='three'".into(), "forbidden"),
        (ada, format!("affiliation='admin' jid='{BO}'"), "result"),
        (bo, ban(ADA), "not-allowed"),
        (bo, ban(BO), "conflict"),
        (bo, format!("affiliation='owner' jid='{BO}'"), "not-allowed"),
        (bo, format!("affiliation='admin' jid='{CY}'"), "forbidden"),
        (ada, format!("affiliation='member' jid='{ADA}'"), "conflict"),
        (ada, "role='visitor' nick='two'".into(), "not-allowed"),
        (bo, ban("c.test"), "result"),
        (bo, kick("three"), "result"),
    ] {
        assert_eq!(rig.administer(link, &item), expected, "{item}");
    }
    assert_eq!(codes(&rig.take(cy).pop().unwrap()), "110 307");
    rig.say(cy, "<body>hello</body>");
    assert_eq!(rig.gists(cy), ["not-acceptable"]);
    let far = rig.far_side();
    assert_eq!(gist(&rig.join(far, "far")[0]), "forbidden");
}

#[test]
fn only_our_users_create_rooms_and_only_so_many() {
    let mut rig = hosting(&Arc::default());
    let (far, ada) = (rig.far_side(), rig.log_in("ada@a.test/r"));
    assert_eq!(gist(&rig.join(far, "far")[0]), "not-allowed");
    let mut create = |name: &str, kind: &str| {
        rig.send(
            ada,
            &format!("<presence to='{name}@rooms.a.test/one' {kind}><x xmlns='{MUC}'/></presence>"),
        );
        gist(&rig.take(ada)[0]).starts_with("available")
    };
    assert_eq!(
        ["a", "b", "c"].map(|name| create(name, "")),
        [true, true, false]
    );
    create("a", "type='unavailable'");
    assert!(create("c", ""));
}

#[test]
fn a_burst_shares_its_writes_and_a_full_disk_refuses_it() {
    let disk = Arc::<Disk>::default();
    let mut rig = hosting(&disk);
    let [ada, bo, _] = rig.gather(&[]);
    let before = disk.archive_writes.load(Relaxed);
    let message =
        |content: String| format!("<message type='groupchat' to='{ROOM}'>{content}</message>");
    let typing = message("<active xmlns='http://jabber.org/protocol/chatstates'/>".into());
    rig.send(
        ada,
        &(String::from_iter((0..10).map(|n| message(format!("<body>{n}</body>")))) + &typing),
    );
    assert_eq!(rig.gists(bo).concat(), "0123456789message active");
    assert_eq!(disk.archive_writes.load(Relaxed), before + 1);

    rig.discard(&[ada]);
    disk.is_full.store(true, Relaxed);
    rig.say(ada, "<body>lost</body>");
    assert_eq!(rig.gists(ada), ["internal-server-error"]);
    assert_eq!(
        rig.administer(ada, &format!("affiliation='outcast' jid='{BO}'")),
        "internal-server-error"
    );
    assert_eq!(rig.gists(bo), NOTHING);
}

#[test]
fn a_room_outlives_a_restart_and_a_temporary_one_ends_if_nobody_returns() {
    for (is_persistent, after_an_hour) in [("1", "result"), ("0", "item-not-found")] {
        let disk = Arc::<Disk>::default();
        let mut rig = hosting(&disk);
        let [ada, bo, _] =
            rig.gather(&[("persistentroom", is_persistent), ("roomname", "Tea room")]);
        rig.say(bo, "<body>hello</body>");
        rig.say(ada, "<subject>Tea</subject>");
        rig.discard(&[bo]);
        let before = rig.join(bo, "two");
        rig.with(|server, now| server.close(now));
        assert_eq!(codes(&rig.take(bo)[0]), "110 332");

        let mut rig = hosting(&disk);
        let bo = rig.log_in("bo@a.test/r");
        assert_eq!(rig.join(bo, "two"), before[2..]);
        let mut rig = hosting(&disk);
        rig.wait(3601);
        let bo = rig.log_in("bo@a.test/r");
        assert_eq!(
            rig.outcome(
                bo,
                "get",
                ROOM,
                "<query xmlns='http://jabber.org/protocol/disco#info'/>"
            ),
            after_an_hour
        );
    }
}

#[test]
fn a_moderated_message_leaves_history_archive_and_search() {
    let mut rig = hosting(&Arc::default());
    let [ada, bo, cy] = rig.gather(&[]);
    rig.say(bo, "<body>potions</body>");
    let id = stanza_ids(&rig.one(ada))[0].1.to_owned();
    let moderate = format!(
        "<moderate xmlns='urn:xmpp:message-moderate:1' id='{id}'><retract xmlns='urn:xmpp:message-retract:1'/></moderate>"
    );
    assert_eq!(
        [cy, ada].map(|it| rig.outcome(it, "set", ROOM, &moderate)),
        ["forbidden", "result"]
    );
    assert!(
        !format!(
            "{:?}",
            Vec::from_iter(rig.join(cy, "three").iter().map(gist))
        )
        .contains("potions")
    );
    let archived = query(&mut rig, cy, ROOM, &[], "").0;
    assert!(
        archived[0].0 == id
            && archived[0]
                .1
                .child("retracted", "urn:xmpp:message-retract:1")
                .is_some()
    );
    assert!(archived.len() == 2 && !archived[0].1.to_string().contains("potions"));
    assert_eq!(
        bodies(&mut rig, cy, ROOM, &[("withtext", "potions")], ""),
        ""
    );
}

const ROOM: &str = "tea@rooms.a.test";
const MUC: &str = "http://jabber.org/protocol/muc";
const STANZAS: &str = "urn:ietf:params:xml:ns:xmpp-stanzas";
