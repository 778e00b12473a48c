use tercet::ext::roster::{self, Contacts, Event, NS, NS_PRE_APPROVAL, NS_VERSIONING, Roster};
use tercet::stanza::{Condition, Iq};
use tercet::testing::{Script, address, config};
use tercet::{Entity, Error};

use super::{CONTACTS, cache, done, news, push, send_roster, with_contacts};

fn told(server: &mut Script) -> Vec<String> {
    let in_short = |event| match event {
        Event::Loaded(roster) => format!("loaded {}", roster.len()),
        Event::Added(item) => format!("added {}", item.address()),
        Event::Changed { before, item, .. } => {
            format!("changed {:?} {:?}", before.name(), item.name())
        }
        Event::Removed(item) => format!("removed {}", item.address()),
        Event::Requested(it) => format!("requested {} {:?}", it.sender(), it.reason()),
        Event::Invalid(_) => "invalid".into(),
        Event::Unsubscribed(sender) => format!("unsubscribed {sender}"),
        other => format!("{other:?}"),
    };
    news(server).into_iter().map(in_short).collect()
}

#[test]
fn the_cache_follows_pushes() {
    let mut server = with_contacts(config());
    let before = done(server.start(roster::Fetch)).unwrap();
    push(&mut server, "<item jid='cy@b.test'/>");
    push(&mut server, "<item jid='cy@b.test'/>");
    push(&mut server, "<item jid='cy@b.test' name='Cy'/>");
    push(&mut server, "<item jid='bo@b.test' subscription='remove'/>");
    assert_eq!(
        told(&mut server),
        [
            "added cy@b.test",
            "changed None Some(\"Cy\")",
            "removed bo@b.test"
        ]
    );
    let after = done(server.start(roster::Fetch)).unwrap();
    assert!(
        before.get(&address("bo@b.test")).is_some() && after.get(&address("bo@b.test")).is_none()
    );
    server.expect_nothing();
}

#[test]
fn only_our_bare_account_can_push() {
    let mut server = with_contacts(config());
    let before = cache(&server).roster().cloned();
    let mut push_from = |sender: &str| {
        server.send(&format!("<iq type='set' id='1' from='{sender}'><query xmlns='{NS}'><item jid='x@b.test'/></query></iq>"));
        let refusal = Iq::try_from(server.take()).unwrap().error();
        (
            refusal.map(|it| it.condition()),
            told(&mut server).len(),
            cache(&server).roster().cloned() == before,
        )
    };
    for forger in [
        "x@b.test",
        "bo@b.test",
        "example.org",
        "ada@example.org/phone",
        "ada@b.test",
    ] {
        assert_eq!(
            push_from(forger),
            (Some(Condition::ServiceUnavailable), 0, true),
            "{forger}"
        );
    }
    assert_eq!(push_from("ada@example.org"), (None, 1, false));
}

#[test]
fn a_push_needs_exactly_one_item() {
    let mut server = with_contacts(config());
    for items in ["", "<item jid='x@b.test'/><item jid='y@b.test'/>"] {
        server.send(&format!(
            "<iq type='set' id='1'><query xmlns='{NS}'>{items}</query></iq>"
        ));
        let refusal = Iq::try_from(server.take()).unwrap().error().unwrap();
        assert_eq!(refusal.condition(), Condition::BadRequest);
    }
    assert!(told(&mut server).is_empty());
}

#[test]
fn an_invalid_address_costs_only_its_own_entry() {
    let mut server = Script::online(config());
    let fetch = server.start(roster::Fetch);
    send_roster(
        &mut server,
        &format!("<item jid='a b@b.test' name='Odd'/>{CONTACTS}"),
    );
    let roster = done(fetch).unwrap();
    assert_eq!(
        (roster.len(), roster.invalid()[0].attr("name")),
        (2, Some("Odd"))
    );
    push(
        &mut server,
        "<item jid='a b@b.test' subscription='remove'/>",
    );
    assert_eq!(told(&mut server), ["loaded 2", "invalid"]);
    assert!(cache(&server).roster().unwrap().invalid().is_empty());
}

#[test]
fn an_export_lets_the_next_run_ask_only_for_changes() {
    let run = |cache: Contacts, version: &str| {
        let config = config().with_extension(cache.with_fetch_at_login(true));
        let mut server = Script::online_with(config, &format!("<ver xmlns='{NS_VERSIONING}'/>"));
        let request = server.expect(&format!(
            "<iq type='get'><query xmlns='{NS}' ver='{version}'/></iq>"
        ));
        (server, request)
    };
    let (mut server, request) = run(Contacts::new(), "");
    server.reply(
        &request,
        &format!("<query xmlns='{NS}' ver='1'>{CONTACTS}</query>"),
    );
    server.send(&format!(
        "<iq type='set' id='p'><query xmlns='{NS}' ver='2'><item jid='cy@b.test'/></query></iq>"
    ));
    let export = cache(&server).roster().unwrap().export();

    let (mut server, request) = run(
        Contacts::new().with_roster(Roster::import(&export).unwrap()),
        "2",
    );
    server.reply(&request, "");
    assert_eq!(told(&mut server), ["loaded 3"]);

    let foreign = Roster::import(&export.replace("ada@", "eve@")).unwrap();
    run(Contacts::new().with_roster(foreign), "");
}

#[test]
fn a_new_session_reports_what_changed_meanwhile() {
    let mut server = with_contacts(config());
    server.resume_session();
    server.expect_nothing();
    server.replace_session();
    send_roster(
        &mut server,
        "<item jid='bo@b.test' name='B'/><item jid='cy@b.test'/>",
    );
    let changes = [
        "removed di@b.test",
        "changed Some(\"Bo\") Some(\"B\")",
        "added cy@b.test",
        "loaded 2",
    ];
    assert_eq!(told(&mut server), changes);
}

#[test]
fn edits_keep_the_rest_even_if_the_push_is_late() {
    let mut server = with_contacts(config());
    let bo = address("bo@b.test");
    let set = |item: &str| format!("<iq type='set'><query xmlns='{NS}'>{item}</query></iq>");
    server.start(roster::Rename::new(&bo, "B"));
    let request = server.expect(&set(
        "<item jid='bo@b.test' name='B'><group>Work</group></item>",
    ));
    server.reply(&request, "");
    let regroup = server.start(roster::Regroup::new(&bo, ["Choir"]));
    let request = server.expect(&set(
        "<item jid='bo@b.test' name='B'><group>Choir</group></item>",
    ));
    server.refuse(&request, "not-allowed");
    assert_eq!(
        done(regroup).unwrap_err().condition(),
        Some(Condition::NotAllowed)
    );
    assert!(cache(&server).roster().unwrap().groups().eq(["Work"]));
    let stranger = done(server.start(roster::Rename::new(address("x@b.test"), "X")));
    assert_eq!(
        stranger.unwrap_err().condition(),
        Some(Condition::ItemNotFound)
    );
}

#[test]
fn a_request_waits_for_the_application() {
    let mut server = with_contacts(config());
    server.send("<presence type='subscribe' from='cy@b.test'><status>Hi</status></presence>");
    server.send("<presence type='subscribe' from='x@b.test'/><presence type='unsubscribe' from='x@b.test'/>");
    let events = [
        "requested cy@b.test Some(\"Hi\")",
        "requested x@b.test None",
        "unsubscribed x@b.test",
    ];
    assert_eq!(told(&mut server), events);
    server.expect_nothing();
    assert_eq!(cache(&server).requests().count(), 1);
    done(server.start(roster::Refuse::new(address("cy@b.test/pc")).with_reason("No"))).unwrap();
    server.expect("<presence type='unsubscribed' to='cy@b.test'><status>No</status></presence>");
    assert_eq!(cache(&server).requests().count(), 0);
}

#[test]
fn pre_approval_needs_the_servers_support() {
    let approve = roster::PreApprove::new(address("cy@b.test"));
    let mut server = Script::online(config());
    assert!(matches!(
        done(server.start(approve.clone())),
        Err(Error::Unsupported(_))
    ));
    server.expect_nothing();
    let mut server = Script::online_with(config(), &format!("<sub xmlns='{NS_PRE_APPROVAL}'/>"));
    done(server.start(approve)).unwrap();
    server.expect("<presence type='subscribed' to='cy@b.test'/>");
}

#[test]
fn strangers_fill_no_table_and_push_no_contact_out() {
    let mut server = with_contacts(config());
    server.send("<presence from='bo@b.test/pc'/>");
    for n in 0..1500 {
        server.send(&format!(
            "<presence type='subscribe' from='{n}@evil.test'/><presence from='{n}@evil.test/x'/>"
        ));
        server.events();
    }
    server.send("<presence from='di@b.test/pc'/>");
    assert_eq!(cache(&server).requests().count(), 1024);
    let tracker: &tercet::ext::presence::Presences = server.engine().extension().unwrap();
    let is_contact = |it: &&tercet::Presence| it.sender().unwrap().domain() == "b.test";
    assert_eq!(
        (
            tracker.iter().count(),
            tracker.iter().filter(is_contact).count()
        ),
        (1026, 2)
    );
}
