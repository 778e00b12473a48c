//! RFC 6121 section 3 and appendix A.

use super::*;

#[test]
fn presence_sub_request_is_stamped_bare_pushed_and_delivered_whole() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.send(
        ada,
        "<presence type='subscribe' to='bo@a.test/x'><status>hi</status></presence>",
    );
    assert_eq!(rig.gists(ada), ["push bo@a.test none ask"]);
    let request = "<presence type='subscribe' from='ada@a.test' to='bo@a.test'><status>hi</status></presence>";
    rig.expect(bo, request);
    assert_eq!(rig.roster(bo), NOTHING);
}

#[test]
fn presence_sub_request_comes_once_at_each_login_until_it_is_answered() {
    let disk = Arc::new(Disk::default());
    let mut rig = rig_on(&disk);
    let [ada] = rig.online(["ada@a.test/r"]);
    rig.presence(ada, "subscribe", "", BO);
    rig.presence(ada, "subscribe", "", BO);
    let mut rig = rig_on(&disk);
    let [_, bo] = [(); 2].map(|()| {
        let bo = rig.arrive("bo@a.test/r");
        assert_eq!(
            rig.gists(bo),
            ["available bo@a.test/r", "subscribe ada@a.test"]
        );
        bo
    });
    rig.presence(bo, "unsubscribed", "", ADA);
    let bo = rig.arrive("bo@a.test/r");
    assert_eq!(rig.gists(bo), ["available bo@a.test/r"]);
}

#[test]
fn an_unanswered_request_is_sent_again_at_login() {
    let mut rig = rig();
    let [ada] = rig.online(["ada@a.test/r"]);
    rig.presence(ada, "subscribe", "", FAR);
    assert_eq!(
        rig.gists(ada),
        ["push far@c.test none ask", "service-unavailable"]
    );
    let far = rig.far_side();
    rig.arrive("ada@a.test/r");
    assert_eq!(rig.gists(far), ["subscribe ada@a.test"]);
}

#[test]
fn presence_sub_approval_comes_before_its_push_and_the_presence_after() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.presence(ada, "subscribe", "", BO);
    rig.discard(&[ada, bo]);
    rig.presence(bo, "subscribed", "", ADA);
    assert_eq!(rig.gists(bo), ["push ada@a.test from"]);
    assert_eq!(
        rig.gists(ada),
        [
            "subscribed bo@a.test",
            "push bo@a.test to",
            "available bo@a.test/r"
        ]
    );
}

#[test]
fn presence_sub_cancel_hides_the_user_and_then_tells_the_contact() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.presence(bo, "unsubscribed", "", ADA);
    assert_eq!(rig.gists(bo), ["push ada@a.test to"]);
    let told = [
        "unavailable bo@a.test/r",
        "unsubscribed bo@a.test",
        "push bo@a.test from",
    ];
    assert_eq!(rig.gists(ada), told);
    rig.send(bo, "<presence><show>away</show></presence>");
    assert_eq!(rig.gists(ada), NOTHING);
}

#[test]
fn presence_sub_unsubscribe_ends_one_direction() {
    let mut rig = rig();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    rig.befriend((ada, ADA), (bo, BO));
    rig.presence(ada, "unsubscribe", "", BO);
    assert_eq!(
        rig.gists(ada),
        ["push bo@a.test from", "unavailable bo@a.test/r"]
    );
    assert_eq!(
        rig.gists(bo),
        ["unsubscribe ada@a.test", "push ada@a.test to"]
    );
}

#[test]
fn presence_sub_preapproval_answers_for_the_user_until_it_is_withdrawn() {
    let mut rig = rig();
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    rig.presence(ada, "subscribed", "", BO);
    assert_eq!(rig.gists(ada), ["push bo@a.test none approved"]);
    assert_eq!(rig.gists(bo), NOTHING);
    rig.presence(bo, "subscribe", "", ADA);
    assert_eq!(rig.gists(ada), ["push bo@a.test from"]);
    assert_eq!(
        rig.gists(bo)[1..],
        [
            "subscribed ada@a.test",
            "push ada@a.test to",
            "available ada@a.test/r"
        ]
    );

    rig.presence(ada, "subscribed", "", CY);
    rig.presence(ada, "unsubscribed", "", CY);
    assert_eq!(rig.gists(cy), NOTHING);
    rig.presence(cy, "subscribe", "", ADA);
    assert_eq!(
        rig.gists(ada)[1..],
        ["push cy@a.test none", "subscribe cy@a.test"]
    );
}

/// For each of the nine states, the one that each of `KINDS` leads to. `!` marks a stanza that is
/// passed on; `>` is "pending out", `<` "pending in" and `*` pre-approved.
type Table = [(&'static str, [&'static str; 4]); 9];

const KINDS: [&str; 4] = ["subscribe", "unsubscribe", "subscribed", "unsubscribed"];

const OUTBOUND: Table = [
    ("none", ["!none>", "!none", "none*", "none"]),
    ("none>", ["!none>", "!none", "none>*", "none>"]),
    ("none<", ["!none><", "!none<", "!from", "!none"]),
    ("none><", ["!none><", "!none<", "!from>", "!none>"]),
    ("to", ["!to", "!none", "to*", "to"]),
    ("to<", ["!to<", "!none<", "!both", "!to"]),
    ("from", ["!from>", "!from", "from", "!none"]),
    ("from>", ["!from>", "!from", "from>", "!none>"]),
    ("both", ["!both", "!from", "both", "!to"]),
];

const INBOUND: Table = [
    ("none", ["!none<", "none", "none", "none"]),
    ("none>", ["!none><", "none>", "!to", "!none"]),
    ("none<", ["none<", "!none", "none<", "none<"]),
    ("none><", ["none><", "!none>", "!to<", "!none<"]),
    ("to", ["!to<", "to", "to", "!none"]),
    ("to<", ["to<", "!to", "to<", "!none<"]),
    ("from", ["from", "!none", "from", "from"]),
    ("from>", ["from>", "!none>", "!both", "!from"]),
    ("both", ["both", "!to", "both", "!from"]),
];

fn follow(table: Table, is_outbound: bool) {
    for (state, outcomes) in table {
        for (kind, outcome) in KINDS.into_iter().zip(outcomes) {
            let mut rig = rig();
            let ([ada], far) = (rig.online(["ada@a.test/r"]), rig.far_side());
            let (out, back) = ((ada, ADA, FAR), (far, FAR, ADA));
            let has = |name| state.starts_with(name) || state == "both";
            for (is_step, (link, from, to), kind) in [
                (has("to") || state.contains('>'), out, "subscribe"),
                (has("to"), back, "subscribed"),
                (has("from") || state.contains('<'), back, "subscribe"),
                (has("from"), out, "subscribed"),
            ] {
                is_step.then(|| rig.presence(link, kind, from, to));
            }
            rig.discard(&[ada, far]);
            let ((link, from, to), reader) = if is_outbound { (out, far) } else { (back, ada) };
            rig.presence(link, kind, from, to);
            let is_passed = rig.gists(reader).contains(&format!("{kind} {from}"));
            let is_confirmed = rig.gists(far).contains(&format!("subscribed {ADA}"));
            assert_eq!(
                is_confirmed,
                !is_outbound && kind == "subscribe" && has("from")
            );

            let item = rig.roster(ada).pop().unwrap_or(format!("{FAR} none"));
            let again = rig.arrive("ada@a.test/2");
            let is_asked = rig.gists(again).contains(&format!("subscribe {FAR}"));
            let item = item[FAR.len() + 1..]
                .replace(" ask", ">")
                .replace(" approved", "*");
            let seen = [
                "!".repeat(is_passed.into()),
                item,
                "<".repeat(is_asked.into()),
            ];
            assert_eq!(seen.concat(), outcome, "{kind} in {state}");
        }
    }
}

#[test]
fn outbound_stanzas_follow_tables_2_to_5() {
    follow(OUTBOUND, true);
}

#[test]
fn inbound_stanzas_follow_tables_6_to_9() {
    follow(INBOUND, false);
}

#[test]
fn requests_from_strangers_are_bounded() {
    let mut rig = rig();
    let far = rig.far_side();
    let status = "x".repeat(20_000);
    let large = format!(
        "<presence type='subscribe' from='{FAR}' to='{ADA}'><status>{status}</status></presence>"
    );
    rig.send(far, &large);
    for number in 0..=500 {
        rig.presence(far, "subscribe", &format!("{number}@c.test"), ADA);
    }
    assert_eq!(rig.gists(far), ["policy-violation", "resource-constraint"]);
}

#[test]
fn a_later_user_of_a_name_inherits_no_subscription() {
    for is_in_memory in [true, false] {
        let users = Arc::new(users());
        let mut rig = Rig::new(config_of(Domain::new("a.test", users.clone()).unwrap()));
        let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
        rig.befriend((ada, ADA), (bo, BO));
        if !is_in_memory {
            rig.on(ada).cut();
            rig.wait(100);
        }
        users.remove_user("ada").unwrap();
        rig.with(|server, now| server.unregister(now, &ADA.parse().unwrap()));
        assert_eq!(rig.roster(bo), ["ada@a.test none"]);
    }
}
