//! Administration, invitations, relays, contact addresses and conversions.

use super::*;

fn administered() -> Rig {
    let users = users();
    users
        .create_role(&Role::new("admin", RoleKind::Security))
        .unwrap();
    users.grant_role("ada", "admin").unwrap();
    let config = config_of(Domain::new("a.test", Arc::new(users)).unwrap());
    Rig::new(config.with_module(Administration::new("admin")))
}

fn command(rig: &mut Rig, link: LinkId, node: &str, fields: &[(&str, &str)]) -> Element {
    let fields = fields
        .iter()
        .map(|(var, value)| format!("<field var='{var}'><value>{value}</value></field>"));
    let form = format!(
        "<x xmlns='jabber:x:data' type='submit'>{}</x>",
        String::from_iter(fields)
    );
    let node = if node.contains(':') {
        node.into()
    } else {
        format!("http://jabber.org/protocol/admin#{node}")
    };
    rig.ask(
        link,
        "set",
        "a.test",
        &format!("<command xmlns='{COMMANDS}' node='{node}'>{form}</command>"),
    )
}

#[test]
fn only_the_role_sees_and_runs_the_commands() {
    let mut rig = administered();
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    let list = format!("<query xmlns='http://jabber.org/protocol/disco#items' node='{COMMANDS}'/>");
    let counts = [ada, bo].map(|it| {
        rig.ask(it, "get", "a.test", &list)
            .children()
            .next()
            .unwrap()
            .children()
            .count()
    });
    assert_eq!(counts, [12, 2]);
    assert_eq!(
        gist(&command(
            &mut rig,
            bo,
            "delete-user",
            &[("accountjids", ADA)]
        )),
        "forbidden"
    );

    let new = [("accountjid", "di@a.test"), ("password", "pw")];
    assert_eq!(
        [(); 2].map(|()| gist(&command(&mut rig, ada, "add-user", &new))),
        ["result", "conflict"]
    );
    let di = rig.log_in("di@a.test/r");
    assert!(
        command(&mut rig, ada, "get-online-users-num", &[])
            .to_string()
            .contains("<value>3</value>")
    );
    command(&mut rig, ada, "announce", &[("announcement", "Tea")]);
    assert_eq!(rig.gists(di), ["Tea"]);
    assert_eq!(
        gist(&command(
            &mut rig,
            ada,
            "delete-user",
            &[("accountjids", FAR)]
        )),
        "bad-request bad-payload"
    );
    command(
        &mut rig,
        ada,
        "delete-user",
        &[("accountjids", "di@a.test")],
    );
    command(
        &mut rig,
        ada,
        "change-user-password",
        &[("accountjid", BO), ("password", "new")],
    );
    assert!(rig.is_closed(di) && rig.is_closed(bo));
    (*rig).log_in("bo@a.test/r", "new");
    assert!(
        command(&mut rig, ada, "get-registered-users-num", &[])
            .to_string()
            .contains("<value>3</value>")
    );
}

#[test]
fn an_invitation_lets_one_person_sign_up_within_a_week() {
    let mut rig = administered();
    let ada = rig.log_in("ada@a.test/r");
    let [named, free] = ["di", ""].map(|name| {
        token_in(&command(
            &mut rig,
            ada,
            "urn:xmpp:invite#create-account",
            &[("username", name)],
        ))
    });
    let sign_up = |rig: &mut Rig, token: &str, name: &str| {
        let (link, _) = rig.open_stream("a.test");
        let query = format!(
            "<query xmlns='jabber:iq:register'><username>{name}</username><password>pw</password></query>"
        );
        [
            format!("<preauth xmlns='urn:xmpp:pars:0' token='{token}'/>"),
            query,
        ]
        .map(|it| rig.outcome(link, "set", "", &it))
    };
    let refused = ["item-not-found", "service-unavailable"];
    assert_eq!(sign_up(&mut rig, "guess", "di"), refused);
    assert_eq!(
        sign_up(&mut rig, &named, "ed"),
        ["result", "not-acceptable"]
    );
    assert_eq!(sign_up(&mut rig, &named, "di"), ["result", "result"]);
    assert_eq!(sign_up(&mut rig, &named, "di"), refused);
    rig.log_in("di@a.test/r");
    rig.wait(7 * 86_400);
    assert_eq!(sign_up(&mut rig, &free, "ed"), refused);
}

fn token_in(answer: &Element) -> String {
    answer.to_string().split("preauth=").nth(1).unwrap()[..20].to_owned()
}

#[test]
fn an_invitation_by_any_user_makes_one_guest_their_contact() {
    let mut rig = administered();
    let [ada, bo, cy] = rig.online(["ada@a.test/r", "bo@a.test/r", "cy@a.test/r"]);
    let answer = command(&mut rig, bo, "urn:xmpp:invite#invite", &[]);
    assert!(!answer.to_string().contains("ibr=y"), "{answer}");
    let preauth = format!(
        "<preauth xmlns='urn:xmpp:pars:0' token='{}'/>",
        token_in(&answer)
    );
    let (stranger, _) = rig.open_stream("a.test");
    assert_eq!(rig.outcome(stranger, "set", "", &preauth), "item-not-found");

    for (guest, to) in [(cy, ADA), (cy, BO), (ada, BO)] {
        rig.send(
            guest,
            &format!("<presence type='subscribe' to='{to}'>{preauth}</presence>"),
        );
    }
    assert_eq!(rig.roster(cy), ["ada@a.test none ask", "bo@a.test to"]);
    assert_eq!(rig.roster(ada), ["bo@a.test none ask"]);
    assert_eq!(rig.roster(bo), ["cy@a.test from ask"]);

    let outcomes = [(); 21].map(|()| gist(&command(&mut rig, bo, "urn:xmpp:invite#invite", &[])));
    assert_eq!(outcomes[19..], ["result", "policy-violation"]);
}

#[test]
fn whoever_signs_up_on_a_contacts_invitation_shares_presence_with_them() {
    let mut rig = administered();
    let [ada] = rig.online(["ada@a.test/r"]);
    let token = token_in(&command(&mut rig, ada, "urn:xmpp:invite#invite", &[]));
    let (link, _) = rig.open_stream("a.test");
    rig.ask(
        link,
        "set",
        "",
        &format!("<preauth xmlns='urn:xmpp:pars:0' token='{token}'/>"),
    );
    rig.ask(
        link,
        "set",
        "",
        "<query xmlns='jabber:iq:register'><username>di</username><password>pw</password></query>",
    );
    let di = rig.log_in("di@a.test/r");
    assert_eq!(
        [ada, di].map(|it| rig.roster(it)),
        [["di@a.test both"], ["ada@a.test both"]]
    );
}

#[test]
fn relays_are_for_our_users_and_contact_addresses_for_anyone() {
    use base64::Engine as _;
    use hmac::{Hmac, KeyInit as _, Mac as _};

    let config =
        config_of(domain()).with_module(Relays::new().with_turn("turn.a.test", 3478, "north"));
    let mut rig =
        Rig::new(config.with_module(ContactAddresses::new().with("abuse", "mailto:abuse@a.test")));
    let (ada, far) = (rig.log_in("ada@a.test/r"), rig.far_side());
    let ask = "<services xmlns='urn:xmpp:extdisco:2' type='turn'/>";
    assert_eq!(rig.outcome(far, "get", "a.test", ask), "forbidden");
    let answer = rig.ask(ada, "get", "a.test", ask);
    let service = answer.children().next().unwrap().children().next().unwrap();
    let username = service.attr("username").unwrap();
    assert!(username.starts_with("1800086400:"));
    let mac = Hmac::<sha1::Sha1>::new_from_slice(b"north")
        .unwrap()
        .chain_update(username)
        .finalize();
    assert_eq!(
        service.attr("password").unwrap(),
        base64::prelude::BASE64_STANDARD.encode(mac.into_bytes())
    );
    let info = rig
        .ask(
            far,
            "get",
            "a.test",
            "<query xmlns='http://jabber.org/protocol/disco#info'/>",
        )
        .to_string();
    assert!(
        info.contains("abuse-addresses") && info.contains("mailto:abuse@a.test"),
        "{info}"
    );
}

#[test]
fn bookmarks_from_before_move_to_their_node_and_both_kinds_of_client_see_changes() {
    let disk = Arc::default();
    let old = |inner: &str| {
        format!(
            "<query xmlns='jabber:iq:private'><storage xmlns='storage:bookmarks'>{inner}</storage></query>"
        )
    };
    let new =
        |inner: &str| format!("<pubsub xmlns='http://jabber.org/protocol/pubsub'>{inner}</pubsub>");
    let (tea, link) = (
        "<conference jid='tea@c.test' autojoin='1'><nick>A</nick></conference>",
        "<url url='https://a.test/'/>",
    );
    let mut rig = rig_on(&disk);
    let ada = rig.log_in("ada@a.test/r");
    rig.ask(ada, "set", "", &old(&format!("{tea}{link}")));

    let mut rig = Rig::new(
        config_of(domain())
            .with_storage(disk)
            .with_module(LegacyConversions::new()),
    );
    let [ada, bo] = rig.online(["ada@a.test/r", "bo@a.test/r"]);
    let items = new("<items node='urn:xmpp:bookmarks:1'/>");
    let listed = rig.ask(ada, "get", "", &items).to_string();
    assert!(
        listed.contains("id='tea@c.test'") && listed.contains("autojoin='true'><nick>A</nick>"),
        "{listed}"
    );
    assert_ne!(rig.outcome(bo, "get", ADA, &items), "result");
    let pinned = "<conference xmlns='urn:xmpp:bookmarks:1'><extensions><pinned xmlns='x'/></extensions></conference>";
    rig.ask(
        ada,
        "set",
        "",
        &new(&format!(
            "<publish node='urn:xmpp:bookmarks:1'><item id='cake@c.test'>{pinned}</item></publish>"
        )),
    );
    let listed = rig.ask(ada, "get", "", &old("")).to_string();
    assert!(
        ["tea@c.test", "cake@c.test", link]
            .iter()
            .all(|it| listed.contains(it)),
        "{listed}"
    );

    rig.ask(
        ada,
        "set",
        "",
        &old("<conference jid='cake@c.test' name='Cake'/>"),
    );
    let listed = rig.ask(ada, "get", "", &items).to_string();
    assert!(
        listed.contains("Cake") && listed.contains("pinned") && !listed.contains("tea@"),
        "{listed}"
    );
}

const COMMANDS: &str = "http://jabber.org/protocol/commands";
