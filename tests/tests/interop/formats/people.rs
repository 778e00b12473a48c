use std::time::{Duration, UNIX_EPOCH};

use tercet::ext::blocking::{self, Reason, Report};
use tercet::ext::chat::{self, Chats, Fallback, Restrictions};
use tercet::ext::disco;
use tercet::ext::idle::Idle;
use tercet::ext::pubsub::Access;
use tercet::ext::references::Mention;
use tercet::ext::spoiler::Spoiler;
use tercet::ext::vcard4::{self, Property, VCard, VCards};
use tercet::testing::{address, bare};
use tercet_std::Options;
use tercet_tests::events::news;
use tercet_tests::{each_server, wait_until};

use super::*;

each_server!(
    mentions_spoilers_and_idle_time_go_both_ways,
    vcards_go_both_ways,
    a_reaction_that_slixmpp_refuses_is_undone,
    notes_on_contacts_reach_our_other_device_and_nobody_else,
    a_pest_is_blocked_where_no_report_is_taken,
);

fn mentions_spoilers_and_idle_time_go_both_ways(server: Server) {
    let (client, mut slixmpp, bo) = with_slixmpp(server);
    let theirs = order(&client, &mut slixmpp, "text");
    let mention = Mention::all(&theirs).remove(0);
    assert_eq!(mention.text(theirs.body().unwrap()), Some("Zoë"));
    assert_eq!(Spoiler::of(&theirs, "en").unwrap().hint(), Some("The end"));

    let ours = Message::chat(bo.address(), "🫖 Zoë lives")
        .with_child(Mention::new(address("zoe@b.test")).with_bytes("🫖 Zoë lives", 5..9))
        .with_child(Spoiler::new().with_hint("Sequel"));
    client.send(ours).unwrap();
    assert_eq!(
        slixmpp.line_with("TEXT"),
        "TEXT mention xmpp:zoe@b.test Zoë Sequel"
    );

    let idle = Idle::new(UNIX_EPOCH + Duration::from_secs(1_700_000_000));
    slixmpp.send_line(&format!("idle {}", client.address()));
    let theirs = wait_for(&client, |event| match event {
        Event::Presence(presence) => presence.get::<Idle>().unwrap(),
        _ => None,
    });
    assert_eq!(theirs, idle);
    client
        .send(
            Presence::available()
                .with_recipient(bo.address())
                .with_child(idle),
        )
        .unwrap();
    assert_eq!(slixmpp.line_with("IDLE"), "IDLE 1700000000.0");
}

fn a_reaction_that_slixmpp_refuses_is_undone(server: Server) {
    let [ada, bo] = ["ada", "bo"].map(|name| server.shared().account(name));
    let config = ada.config().with_extension(Chats::new());
    let client = Client::connect(config, Options::new().with_tls(ada.tls())).unwrap();
    let mut slixmpp = clients::slixmpp("formats.py", &bo, &[]);
    slixmpp.send_line(&format!("reply {}", client.address()));
    let entry = wait_for(&client, |event| match event.get()? {
        chat::Event::Message(entry) => Some(entry.clone()),
        _ => None,
    });
    assert_eq!(
        Fallback::strip_subject(entry.message(), "urn:example").unwrap(),
        "Tea"
    );
    let info = client.run(disco::FetchInfo::new(entry.reference().sender()));
    assert_eq!(Restrictions::of(&info.unwrap()).allowed().unwrap(), ["💜"]);

    for emoji in ["💜", "🐢"] {
        client
            .send(entry.reference().react([emoji]).unwrap())
            .unwrap();
    }
    for expected in ["💜", "🐢", "💜"] {
        let emojis = wait_for(&client, |event| match event.get()? {
            chat::Event::Reacted { reactions, .. } => Some(reactions.emojis().concat()),
            _ => None,
        });
        assert_eq!(emojis, expected);
    }
}

fn vcards_go_both_ways(server: Server) {
    let (client, mut slixmpp, bo) = with_slixmpp(server);
    assert_eq!(client.run(vcard4::Fetch::own()), Ok(None));
    let card = VCard::new()
        .with(Property::text("fn", "Ada <L>"))
        .with(Property::new("n").with_part("given", "Ada"))
        .with(Property::text("email", "ada@a.test").with_type("work"));
    client
        .run(vcard4::Publish::new(card).with_access(Access::Open))
        .unwrap();
    slixmpp.send_line(&format!("vcard {}", client.address().to_bare()));
    assert_eq!(slixmpp.line_with("VCARD"), "VCARD Ada <L> Ada ada@a.test");

    slixmpp.send_line(&format!("publish {}", bo.address()));
    slixmpp.line_with("PUBLISHED");
    let card = client
        .run(vcard4::Fetch::new(bo.address()))
        .unwrap()
        .unwrap();
    assert_eq!(card.full_name().unwrap(), "Bo <B>");
    assert_eq!(card.get("email").unwrap().value().unwrap(), "bo@b.test");
}

fn notes_on_contacts_reach_our_other_device_and_nobody_else(server: Server) {
    let ada = server.shared().account("ada");
    let [desk, phone] = [(); 2].map(|()| {
        let config = ada.config().with_extension(VCards::new());
        let client = Client::connect(config, Options::new().with_tls(ada.tls())).unwrap();
        client.send(Presence::available()).unwrap().wait().unwrap();
        client
    });
    let card = VCard::new().with(Property::text("note", "Owes me tea"));
    let [bo, kit] = ["bo@b.test", "kit@b.test"].map(bare);
    desk.run(vcard4::SaveContact::new(&bo, card.clone()))
        .unwrap();
    // The server has first to learn what the phone's capabilities mean.
    wait_until("the phone hears of a note", || {
        desk.run(vcard4::SaveContact::new(&kit, card.clone()))
            .unwrap();
        std::iter::from_fn(|| phone.recv_timeout(Duration::ZERO).ok()).any(|it| {
            matches!(
                it.get(),
                Some(vcard4::Event::ContactChanged { card: Some(_), .. })
            )
        })
    });
    desk.run(vcard4::RemoveContact::new(&kit)).unwrap();
    news(
        &phone,
        |it| matches!(it, vcard4::Event::ContactChanged { contact, card: None, .. } if *contact == kit),
    );
    assert_eq!(phone.run(vcard4::FetchContacts), Ok(vec![(bo, card)]));

    let node = tercet::ext::pubsub::Node::new(ada.address(), vcard4::NODE_CONTACTS);
    let stranger = server.shared().account("eve").connect_std();
    assert!(stranger.run(tercet::ext::pubsub::Fetch::new(node)).is_err());
}

/// Reports a pest, and says whether the report was taken.
fn report(client: &Client) -> bool {
    let pest = address("offers@b.test");
    let is_taken = client.run(Report::new(&pest, Reason::Spam).with_text("en", "Ten a day"));
    assert!(client.run(blocking::Fetch).unwrap().blocks(&pest));
    is_taken.unwrap()
}

fn a_pest_is_blocked_where_no_report_is_taken(server: Server) {
    assert!(!report(&server.shared().account("ada").connect_std()));
}

/// ejabberd 24.12 takes no reports.
#[test]
#[ignore = "needs Prosody"]
fn the_operator_reads_a_report() {
    let peer = Server::Prosody
        .private()
        .with_module("spam_reporting")
        .start();
    assert!(report(&peer.account("ada").connect_std()));
    let line = "report of spam from JID 'offers@b.test', Ten a day";
    wait_until("the report is logged", || peer.log().contains(line));
}
