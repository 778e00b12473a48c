//! Idle time, vCard4 and reports of spam.

use std::time::{Duration, UNIX_EPOCH};

use tercet::Presence;
use tercet::ext::blocking::{self, NS_REPORTING, Reason, Report};
use tercet::ext::idle::Idle;
use tercet::ext::ids::StanzaId;
use tercet::ext::vcard4::{self, Event, NODE, NODE_CONTACTS, NS, Property, VCard, VCards};
use tercet::testing::{address, bare};

use super::*;

fn named(name: &str) -> VCard {
    VCard::new().with(Property::text("fn", name))
}

fn item(id: &str, name: &str) -> String {
    format!("<item id='{id}'><vcard xmlns='{NS}'><fn><text>{name}</text></fn></vcard></item>")
}

#[test]
fn idle_time_is_read_and_written_even_before_1970() {
    let xml = "<idle xmlns='urn:xmpp:idle:1' since='1969-07-21T02:56:15Z'/>";
    let read = |xml: &str| {
        format!("<presence>{xml}</presence>")
            .parse::<Presence>()
            .unwrap()
            .get()
    };
    let idle = Idle::new(UNIX_EPOCH - Duration::from_secs(14_159_025));
    assert_eq!(read(xml), Ok(Some(idle)));
    assert_xml(idle, xml);
    assert!(read("<idle xmlns='urn:xmpp:idle:1' since='noon'/>").is_err());
}

#[test]
fn a_vcard_is_read_and_published_with_all_that_it_had() {
    let rest = "<n><surname>Quill</surname><given>Ada</given></n>
        <tel><uri>tel:1</uri></tel>
        <tel><parameters><type><text>work</text><text>voice</text></type>
             <pref><integer>1</integer></pref></parameters><uri>tel:2</uri></tel>
        <shoe xmlns='urn:other' size='9'/>";
    let mut server = connect(plain(), &[OPTIONS]);
    let fetched = server.start(vcard4::Fetch::own());
    let request = server.take();
    let card = format!("<vcard xmlns='{NS}'><fn><text>Ada</text></fn>{rest}</vcard>");
    let items = format!("<items node='{NODE}'><item id='e0bf'>{card}</item></items>");
    server.reply(
        &request,
        &format!("<pubsub xmlns='{}'>{items}</pubsub>", pubsub::NS),
    );

    let mut card = done(fetched).unwrap().unwrap();
    assert_eq!(card.full_name().unwrap(), "Ada");
    assert_eq!(card.get("n").unwrap().part("given").unwrap(), "Ada");
    let work = Property::uri("tel", "tel:2")
        .with_type("work")
        .with_type("voice");
    let preferred = card.get("tel").unwrap();
    assert_eq!(preferred.value().unwrap(), "tel:2");
    assert_eq!(preferred.types().collect::<Vec<_>>(), ["work", "voice"]);
    assert_xml(
        work.with_preference(1).element().clone(),
        &preferred.element().to_string(),
    );

    card.set(Property::text("fn", "A. Quill"));
    server.start(vcard4::Publish::new(card));
    server.expect(&format!(
        "<iq type='set'><pubsub xmlns='{}'><publish node='{NODE}'><item id='current'>
           <vcard xmlns='{NS}'>{rest}<fn><text>A. Quill</text></fn></vcard>
         </item></publish></pubsub></iq>",
        pubsub::NS
    ));
}

#[test]
fn a_server_is_asked_directly_for_its_vcard() {
    let mut server = connect(plain(), &[]);
    let request = format!("<iq type='get' to='b.test'><vcard xmlns='{NS}'/></iq>");
    let fetched = server.start(vcard4::Fetch::new(bare("b.test")));
    let asked = server.expect(&request);
    server.reply(
        &asked,
        &format!("<vcard xmlns='{NS}'><fn><text>B</text></fn></vcard>"),
    );
    assert_eq!(done(fetched), Ok(Some(named("B"))));

    let fetched = server.start(vcard4::Fetch::new(bare("b.test")));
    let asked = server.expect(&request);
    server.refuse(&asked, "service-unavailable");
    assert_eq!(done(fetched), Ok(None));
}

#[test]
fn anyone_changes_their_own_vcard_but_only_we_our_notes_on_others() {
    let mut server = connect(plain().with_extension(VCards::new()), &[OPTIONS]);
    for (items, expected) in [
        (item("1", "Bo"), Some(named("Bo"))),
        ("<item id='2'/>".into(), None),
    ] {
        notify(&mut server, "bo@b.test", NODE, &items);
        assert!(matches!(&news::<Event>(&mut server)[..],
            [Event::Changed { owner, card, .. }] if *owner == bare("bo@b.test") && *card == expected));
    }
    let note = item("kit@b.test", "Kit");
    for forger in ["kit@b.test", "example.org", "ada@example.org/phone"] {
        notify(&mut server, forger, NODE_CONTACTS, &note);
        assert_eq!(news::<Event>(&mut server), [], "{forger}");
    }
    for (items, expected) in [
        (&*note, Some(named("Kit"))),
        ("<retract id='kit@b.test'/>", None),
    ] {
        notify(&mut server, ACCOUNT, NODE_CONTACTS, items);
        assert!(matches!(&news::<Event>(&mut server)[..],
            [Event::ContactChanged { contact, card, .. }] if *contact == bare("kit@b.test") && *card == expected));
    }
}

#[test]
fn a_note_on_a_contact_is_stored_in_private_or_not_at_all() {
    let save = || vcard4::SaveContact::new(bare("kit@b.test"), named("Kit"));
    let mut server = connect(plain(), &[OPTIONS]);
    server.start(save());
    assert!(
        server
            .take()
            .to_string()
            .contains("<value>whitelist</value>")
    );
    let mut server = connect(plain(), &[]);
    assert!(done(server.start(save())).is_err());
    server.expect_nothing();
}

#[test]
fn a_report_goes_with_the_block_only_where_the_server_takes_it() {
    let report = format!(
        "<report xmlns='{NS_REPORTING}' reason='urn:xmpp:reporting:spam'>
           <stanza-id xmlns='urn:xmpp:sid:0' by='{ACCOUNT}' id='28482'/>
           <text xml:lang='en'>Never &lt;again&gt;</text><third-party/></report>"
    );
    for (features, report) in [(&[NS_REPORTING][..], &*report), (&[], "")] {
        let mut server = connect(plain(), &[]);
        let reported = server.start(
            Report::new(address("romeo@example.net"), Reason::Spam)
                .with_message(StanzaId::new("28482", address(ACCOUNT)))
                .with_text("en", "Never <again>")
                .with_third_party_report_allowed(true),
        );
        describe(&mut server, "example.org", features);
        let request = server.expect(&format!(
            "<iq type='set'><block xmlns='{}'><item jid='romeo@example.net'>{report}</item></block></iq>",
            blocking::NS
        ));
        server.reply(&request, "");
        assert_eq!(done(reported), Ok(!report.is_empty()));
    }
}
