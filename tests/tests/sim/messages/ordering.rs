//! The same messages give the same conversation, by any route and in any order.

use std::collections::HashMap;

use tercet::ext::carbons;
use tercet::ext::mam::{CatchUp, Query};
use tercet::testing::address;
use tercet::{Entity, Message};

use super::*;

const OWN: &str = "ada@example.org";

/// Catches up on one entry, whose archive id is its sender's id.
fn from_archive(server: &mut Script, minute: usize, id: &str, message: &str) {
    let ended = server.start(CatchUp::new(Query::new()));
    let (request, query) = take_query(server);
    let stamp = delay(&format!("10:{minute:02}"));
    server.send(&result(OWN, &query, id, &(stamp + message)));
    server.reply(&request, COMPLETE);
    done(ended).unwrap();
}

/// What an application shows that follows the events.
fn shown(server: &mut Script) -> Vec<String> {
    let mut texts = HashMap::new();
    for event in news(server) {
        match event {
            Event::Message(entry) => texts.insert(entry.reference().clone(), entry.text().unwrap()),
            Event::Corrected {
                original, entry, ..
            } => texts.insert(original, entry.text().unwrap()),
            Event::Retracted { original, .. } => texts.remove(&original),
            Event::Reacted {
                original,
                reactions,
                ..
            } => {
                let text = texts[&original].split(' ').next().unwrap();
                let text = format!("{text} {}", reactions.emojis().concat());
                texts.insert(original, text)
            }
            _ => None,
        };
    }
    texts.into_values().collect()
}

/// Has three messages come from the archive in every order. The last also comes live, at any point.
#[track_caller]
fn assert_any_order_shows(contents: [String; 3], expected: &[&str]) {
    let ids = ["1", "2", "3"];
    for order in [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ] {
        for live_at in 0..=3 {
            let mut server = chatting(STANZA_IDS);
            for step in 0..=3 {
                if step == live_at {
                    server.send(&chat(
                        BO,
                        "3",
                        &(contents[2].clone() + &stanza_id(OWN, "3")),
                    ));
                }
                if let Some(&it) = order.get(step) {
                    from_archive(&mut server, it, ids[it], &chat(BO, ids[it], &contents[it]));
                }
            }
            assert_eq!(shown(&mut server), expected, "{order:?}, live at {live_at}");
        }
    }
}

#[test]
fn the_versions_of_a_message_meet_in_any_order() {
    assert_any_order_shows(
        [body("v1"), correction("1", "v2"), correction("1", "v3")],
        &["v3"],
    );
    assert_any_order_shows(
        [body("v1"), correction("1", "v2"), correction("2", "v3")],
        &["v3"],
    );
}

#[test]
fn an_amendment_waits_for_its_message() {
    assert_any_order_shows([body("v1"), correction("1", "v2"), retraction("1")], &[]);
    assert_any_order_shows(
        [body("v1"), reaction("1", "a"), reaction("1", "b")],
        &["v1 b"],
    );
}

#[test]
fn a_strangers_early_correction_does_not_swallow_a_message() {
    let mut server = chatting(STANZA_IDS);
    join(
        &mut server,
        "",
        &(occupant("kit", "", "", "") + &occupant("eve", "", "", "")),
    );
    let talk = |nickname, id, content| {
        format!("<message type='groupchat' from='{ROOM}/{nickname}' id='{id}'>{content}</message>")
    };
    server.send(&(talk("eve", "2", correction("1", "No")) + &talk("kit", "1", body("Yes"))));
    assert_eq!(told(&mut server), ["message No", "message Yes"]);
}

#[test]
fn without_stanza_ids_a_message_is_still_known_in_the_archive() {
    let mut server = chatting("");
    server.send(&chat(BO, "1", &body("Hi")));
    from_archive(&mut server, 0, "a", &chat(BO, "1", &body("Hi")));
    from_archive(&mut server, 1, "b", &chat(BO, "1", &body("The same id")));
    assert_eq!(told(&mut server), ["message Hi", "message The same id"]);
}

#[test]
fn a_note_to_ourselves_is_one_event_by_every_route() {
    let mut server = chatting(STANZA_IDS);
    server.submit(Message::chat(address(OWN), "Milk").with_id("1"));
    server.take();
    let note = |from: &str, id, stanza| {
        chat(
            &format!("{OWN}/{from}"),
            id,
            &(body("Milk") + &stanza_id(OWN, stanza)),
        )
    };
    server.send(&note("desk", "1", "a"));
    from_archive(&mut server, 0, "b", &note("desk", "1", "b"));
    assert_eq!(told(&mut server), ["message Milk"]);

    server.send(&carbon(OWN, "sent", &note("phone", "2", "c")));
    server.send(&note("phone", "2", "d"));
    server.send(&carbon(OWN, "received", &note("phone", "2", "d")));
    assert_eq!(told(&mut server), ["message Milk"]);
}

#[test]
fn a_message_that_is_refused_makes_no_entry() {
    let mut server = chatting(STANZA_IDS);
    let refused = server.with(|client, now| client.send(now, Message::chat(address(BO), "\0")));
    assert!(refused.is_err());
    assert!(told(&mut server).is_empty());
}

#[test]
fn the_copy_of_a_bounce_is_reported() {
    let mut server = Script::online(config());
    let bounce = format!(
        "<message xmlns='jabber:client' type='error' from='{BO}' id='1'><error type='cancel'>\
         <service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></message>"
    );
    for sender in [OWN, EVE] {
        server.send(&carbon(sender, "received", &bounce).replacen(
            "from=",
            "type='error' from=",
            1,
        ));
    }
    assert!(
        matches!(&news(&mut server)[..], [carbons::Event::Received(it)] if it.error().is_some())
    );
}

#[test]
fn what_only_marks_a_correction_is_no_part_of_its_text() {
    let fallback = |feature: &str, range: &str| {
        format!("<fallback xmlns='urn:xmpp:fallback:0' for='urn:xmpp:{feature}'>{range}</fallback>")
    };
    let prefix = fallback("message-correct:0", "<body start='0' end='6'/>");
    let quote = fallback("reply:0", "<body start='6' end='12'/>")
        + "<reply xmlns='urn:xmpp:reply:0' id='1'/>";
    let mut server = chatting(STANZA_IDS);
    server.send(&chat(BO, "1", &body("teh")));
    server.send(&chat(BO, "2", &(correction("1", "[fix] the") + &prefix)));
    server.send(&chat(
        BO,
        "3",
        &(correction("1", "[fix] > teh\nthee") + &prefix + &quote),
    ));
    server.send(&chat(
        BO,
        "4",
        &(correction("1", "all") + &fallback("message-correct:0", "")),
    ));
    assert_eq!(
        told(&mut server),
        [
            "message teh",
            "corrected 1 the",
            "corrected 1 thee",
            "corrected 1 all"
        ]
    );
}
