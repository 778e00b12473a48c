//! Refused reactions, fallbacks in subjects and references to stanzas.

use tercet::Message;
use tercet::ext::chat::{Chats, Event, Fallback, Reference, Restrictions};
use tercet::ext::files::{Metadata, Share};
use tercet::ext::ids::{ReferencedStanza, StanzaId};
use tercet::stanza::Payload;
use tercet::testing::address;
use tercet::xml::Element;

use super::*;

const BO: &str = "bo@b.test/pc";

fn read<T: Payload>(xml: &str) -> T {
    T::read(xml.parse::<Element>().unwrap().view()).unwrap()
}

/// A client that has a message with this content from Bo.
fn hearing(content: &str) -> (Script, Reference) {
    let mut server = Script::online(plain().with_extension(Chats::new()));
    server.send(&format!(
        "<message type='chat' from='{BO}' id='m'>{content}</message>"
    ));
    let Some(Event::Message(entry)) = news(&mut server).pop() else {
        panic!("there is no message");
    };
    (server, entry.reference().clone())
}

/// Has `sender` refuse the stanza `id`, and gives what our reactions become.
fn refuse(server: &mut Script, sender: &str, id: &str) -> Vec<String> {
    server.events();
    server.send(&format!(
        "<message type='error' from='{sender}' id='{id}'><error type='modify'>
           <not-acceptable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></message>"
    ));
    let emojis = |event| match event {
        Event::Reacted {
            reactions, entry, ..
        } if entry.message().error().is_some() => reactions.emojis().concat(),
        other => panic!("{other:?}"),
    };
    news(server).into_iter().map(emojis).collect()
}

#[test]
fn a_refused_reaction_gives_way_to_the_last_that_was_not() {
    let (mut server, message) = hearing("<body>Hearts only</body>");
    for (id, emoji) in [("1", "💘"), ("2", "🐢"), ("3", "👋")] {
        server.submit(message.react([emoji]).unwrap().with_id(id));
    }
    assert_eq!(refuse(&mut server, "eve@b.test", "3"), [""; 0]);
    assert_eq!(refuse(&mut server, BO, "2"), [""; 0]);
    assert_eq!(refuse(&mut server, "bo@b.test", "3"), ["💘"]);
    assert_eq!(refuse(&mut server, BO, "3"), [""; 0]);
    assert_eq!(refuse(&mut server, BO, "1"), [""]);
}

#[test]
fn restrictions_are_read_as_in_the_xep() {
    let restrictions = Restrictions::of(&read(&format!(
        "<query xmlns='{INFO}'><x xmlns='jabber:x:data' type='result'>
           <field var='FORM_TYPE' type='hidden'><value>urn:xmpp:reactions:0:restrictions</value></field>
           <field var='max_reactions_per_user'><value>1</value></field>
           <field var='allowlist'><value>💘</value><value>💜</value></field></x></query>"
    )));
    assert_eq!(restrictions.max_count(), Some(1));
    assert!(restrictions.permits(["💜"]) && restrictions.permits([""; 0]));
    assert!(!restrictions.permits(["🐢"]) && !restrictions.permits(["💘", "💜"]));
    assert!(Restrictions::of(&disco::Info::new()).permits(["🐢", "💜"]));
}

#[test]
fn a_fallback_covers_the_body_the_subject_or_both() {
    let parts = "<subject start='0' end='4'/><body start='1' end='2'/>";
    let xml =
        |parts| format!("<fallback xmlns='urn:xmpp:fallback:0' for='urn:a'>{parts}</fallback>");
    for (parts, subject, body) in [
        ("", "", ""),
        ("<body/>", "Ré: Tea", ""),
        ("<subject/>", "", "abc"),
        (parts, "Tea", "ac"),
        ("<other/>", "Ré: Tea", "abc"),
    ] {
        // What is written back means the same.
        let fallback: Fallback = read(&xml(parts));
        let message = Message::chat(address(BO), "abc")
            .with_subject("Ré: Tea")
            .with_child(fallback);
        assert_eq!(Fallback::strip_subject(&message, "urn:a").unwrap(), subject);
        assert_eq!(Fallback::strip(&message, "urn:a").unwrap(), body);
        assert_eq!(
            Fallback::strip_subject(&message, "urn:b").unwrap(),
            "Ré: Tea"
        );
    }
    assert_xml(
        Fallback::new("urn:a")
            .with_range(1..2)
            .with_subject_range(0..4),
        &xml(parts),
    );
}

#[test]
fn a_referenced_stanza_may_lack_its_assigner() {
    let xml = |by| format!("<referenced-stanza xmlns='urn:xmpp:sid:0' id='7' {by}/>");
    let stanza = ReferencedStanza::from(StanzaId::new("7", address("m.test")));
    assert_eq!(read::<ReferencedStanza>(&xml("by='m.test'")), stanza);
    assert_xml(stanza, &xml("by='m.test'"));
    assert_eq!(read::<ReferencedStanza>(&xml("")).by(), None);
}

#[test]
fn a_file_without_a_body_is_a_message() {
    let share = Element::from(Share::new(Metadata::new()));
    assert_eq!(hearing(&share.to_string()).1.id(), Some("m"));
}
