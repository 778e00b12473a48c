use tercet::Presence;
use tercet::dispatch::Error;
use tercet::ext::ids::StanzaId;
use tercet::ext::read_state::{Event, Mark, NS, Publish, ReadState};
use tercet::testing::address;

use super::*;

fn mark(conversation: &str, id: &str, by: &str) -> Mark {
    Mark::new(address(conversation), StanzaId::new(id, address(by)))
}

fn item(conversation: &str, id: &str, by: &str) -> String {
    format!(
        "<item id='{conversation}'><displayed xmlns='{NS}'>\
         <stanza-id xmlns='urn:xmpp:sid:0' id='{id}' by='{by}'/></displayed></item>"
    )
}

#[test]
fn a_mark_is_published_in_private_or_not_at_all() {
    let publish = || Publish::new(mark("bo@example.org", "7", ACCOUNT));
    let mut server = connect(plain(), &[OPTIONS]);
    let published = server.start(publish());
    let request = server.take();
    let text = request.to_string();
    let pubsub = request.child("pubsub", pubsub::NS).unwrap();
    let item = item("bo@example.org", "7", ACCOUNT);
    assert_xml(
        pubsub.child("publish", pubsub::NS).unwrap(),
        &format!(
            "<publish xmlns='{}' node='{NS}'>{item}</publish>",
            pubsub::NS
        ),
    );
    for value in ["whitelist", "max", "never"] {
        assert!(text.contains(&format!("<value>{value}</value>")), "{text}");
    }
    server.reply(&request, "");
    assert_eq!(done(published), Ok(()));

    let mut server = connect(plain(), &[]);
    let published = server.start(publish());
    assert!(matches!(done(published), Err(Error::Unsupported(_))));
    server.expect_nothing();
}

#[test]
fn stored_marks_are_reported_after_the_first_presence() {
    let mut server = connect(plain().with_extension(ReadState::new()), &[OPTIONS]);
    server.expect_nothing();
    server.submit(Presence::available());
    assert_eq!(server.take().name(), "presence");
    let items = [
        item("bo@example.org", "1", ACCOUNT),
        item("tea@m.test", "2", "tea@m.test"),
        item("tea@m.test/Kit", "3", ACCOUNT),
        item("kit@example.org", "4", "eve@example.org"),
        item("@", "5", ACCOUNT),
        "<item id='cy@example.org'/>".into(),
    ];
    list(&mut server, NS, &items.concat());
    assert_eq!(
        news::<Event>(&mut server),
        [
            Event::Displayed(mark("bo@example.org", "1", ACCOUNT)),
            Event::Displayed(mark("tea@m.test", "2", "tea@m.test")),
            Event::Displayed(mark("tea@m.test/Kit", "3", ACCOUNT)),
            Event::Loaded
        ]
    );
    server.submit(Presence::available());
    assert_eq!(server.take_all().len(), 1);
}

#[test]
fn only_our_own_account_can_mark_a_conversation_as_read() {
    let mut server = connect(plain().with_extension(ReadState::new()), &[OPTIONS]);
    let item = item("bo@example.org", "9", ACCOUNT);
    for forger in ["bo@example.org", "example.org", "ada@example.org/phone"] {
        notify(&mut server, forger, NS, &item);
        assert_eq!(news::<Event>(&mut server), [], "{forger}");
    }
    notify(&mut server, ACCOUNT, NS, &item);
    assert_eq!(
        news::<Event>(&mut server),
        [Event::Displayed(mark("bo@example.org", "9", ACCOUNT))]
    );
}
