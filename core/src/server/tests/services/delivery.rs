//! RFC 6121 section 8, and carbons.

use super::*;

const CARBONS: &str = "<enable xmlns='urn:xmpp:carbons:2'/>";

/// Sends each of `normal`, `chat`, `groupchat`, `headline` and `error` to `to`, while Bo has
/// resources `0`, `1` and so on with these priorities. Tells for each which resources got it, or
/// else whether it was stored (`O`), refused (`E`) or dropped (`S`).
fn fates(priorities: &[i8], to: &str) -> String {
    let fate = |kind| {
        let mut rig = rig();
        let ada = rig.log_in("ada@a.test/r");
        let arrive = |(resource, priority)| {
            let link = rig.log_in(&format!("bo@a.test/{resource}"));
            rig.send(
                link,
                &format!("<presence><priority>{priority}</priority></presence>"),
            );
            link
        };
        let links: Vec<_> = priorities.iter().enumerate().map(arrive).collect();
        rig.discard(&links);
        rig.send(
            ada,
            &format!("<message type='{kind}' to='{to}'><body>hi</body></message>"),
        );
        let mut fate = String::new();
        for (resource, link) in links.into_iter().enumerate() {
            for message in rig.take(link) {
                assert_eq!(message.attr("to"), Some(to));
                fate += &resource.to_string();
            }
        }
        fate += &"E".repeat(rig.take(ada).len());
        let later = rig.arrive("bo@a.test/later");
        fate += &"O".repeat(
            rig.take(later)
                .iter()
                .filter(|it| it.name() == "message")
                .count(),
        );
        if fate.is_empty() { "S".into() } else { fate }
    };
    ["normal", "chat", "groupchat", "headline", "error"]
        .map(fate)
        .join(" ")
}

#[test]
fn message_type_deliver_follows_table_1() {
    for (priorities, to, expected) in [
        (&[][..], "nobody@a.test", "E E E S S"),
        (&[], "nobody@a.test/0", "E E E S S"),
        (&[], BO, "O O E S S"),
        (&[], "bo@a.test/x", "E O E S S"),
        (&[-1], BO, "O O E S S"),
        (&[-1], "bo@a.test/0", "0 0 0 0 0"),
        (&[-1], "bo@a.test/x", "E O E S S"),
        (&[0], BO, "0 0 E 0 S"),
        (&[0], "bo@a.test/x", "E 0 E S S"),
        (&[0, 5, -1, 5], BO, "13 13 E 013 S"),
        (&[0, 5, -1, 5], "bo@a.test/0", "0 0 0 0 0"),
        (&[0, 5, -1, 5], "bo@a.test/x", "E 13 E S S"),
    ] {
        assert_eq!(fates(priorities, to), expected, "{priorities:?} {to}");
    }
}

#[test]
fn a_request_to_a_bare_address_never_reaches_a_resource() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    assert_eq!(
        rig.outcome(ada, "get", BO, "<q xmlns='urn:x'/>"),
        "service-unavailable"
    );
    assert_eq!(rig.gists(bo), NOTHING);
}

#[test]
fn requests_from_strangers_can_be_kept_from_resources() {
    let mut rig = Rig::new(config_of(domain().with_requests_from_strangers(false)));
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    let query = "<q xmlns='urn:x'/>";
    assert_eq!(
        rig.outcome(cy, "get", "ada@a.test/r", query),
        "service-unavailable"
    );
    assert_eq!(rig.gists(ada), NOTHING);
    rig.send(ada, "<presence to='cy@a.test'/>");
    rig.request(bo, "get", "ada@a.test/r", query);
    rig.request(cy, "get", "ada@a.test/r", query);
    assert_eq!(rig.gists(ada), ["iq q"; 2]);
}

#[test]
fn carbons_reach_the_other_sessions_that_asked_for_them() {
    let mut rig = rig();
    let [one, two, plain, bo] = rig.online([
        "ada@a.test/1",
        "ada@a.test/2",
        "ada@a.test/3",
        "bo@a.test/r",
    ]);
    for link in [one, two] {
        assert_eq!(rig.outcome(link, "set", "", CARBONS), "result");
    }
    assert_eq!(rig.outcome(bo, "set", ADA, CARBONS), "not-allowed");
    rig.chat(one, BO, "out");
    rig.chat(bo, "ada@a.test/1", "in");
    rig.chat(bo, ADA, "all");
    rig.chat(one, "ada@a.test/3", "note");
    assert_eq!(rig.gists(one), ["in", "all"]);
    assert_eq!(
        rig.gists(two),
        ["sent out", "received in", "all", "sent note"]
    );
    assert_eq!(rig.gists(plain), ["all", "note"]);

    rig.chat(one, BO, "again");
    rig.expect(
        two,
        "<message type='chat' from='ada@a.test' to='ada@a.test/2'/>",
    );
    rig.ask(two, "set", "", "<disable xmlns='urn:xmpp:carbons:2'/>");
    rig.chat(one, BO, "unseen");
    assert_eq!(rig.gists(two), NOTHING);
}

#[test]
fn only_conversation_is_copied() {
    let mut rig = rig();
    let [_, two, bo] = rig.online(["ada@a.test/1", "ada@a.test/2", "bo@a.test/r"]);
    rig.ask(two, "set", "", CARBONS);
    for (kind, content, copies) in [
        ("normal", "<body>hi</body>", 1),
        ("normal", "<received xmlns='urn:xmpp:receipts' id='1'/>", 1),
        ("normal", "<x xmlns='urn:x'/>", 0),
        ("headline", "<body>hi</body>", 0),
        ("groupchat", "<body>hi</body>", 0),
        ("chat", "<private xmlns='urn:xmpp:carbons:2'/>", 0),
        ("chat", "<no-copy xmlns='urn:xmpp:hints'/>", 0),
        (
            "chat",
            "<x xmlns='http://jabber.org/protocol/muc#user'/>",
            0,
        ),
    ] {
        rig.send(
            bo,
            &format!("<message type='{kind}' to='ada@a.test/1'>{content}</message>"),
        );
        assert_eq!(rig.take(two).len(), copies, "{kind} {content}");
    }
}

#[test]
fn carbons_are_enabled_inside_bind_2_and_a_lost_copy_goes_nowhere() {
    let mut rig = rig();
    let [one] = rig.online(["ada@a.test/1"]);
    let (two, _) = rig.open_stream("a.test");
    let (sasl2, bind2) = (ns::SASL2, ns::BIND2);
    let login = format!(
        "<authenticate xmlns='{sasl2}' mechanism='PLAIN'><initial-response>AGFkYQBwdw==</initial-response>\
         <bind xmlns='{bind2}'>{CARBONS}<enable xmlns='urn:xmpp:sm:3'/></bind></authenticate>"
    );
    rig.send(two, &login);
    rig.take(two);
    rig.chat(one, BO, "out");
    assert_eq!(rig.gists(two), ["sent out"]);
    rig.on(two).cut();
    assert_eq!(rig.gists(one), NOTHING);
}
