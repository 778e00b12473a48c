use tercet::Message;
use tercet::ext::chat::{self, Fallback, MarkDisplayed, Source};
use tercet::ext::ids::Verify;
use tercet::testing::{address, assert_xml};

use super::*;

const MARKABLE: &str = "<body>Hi</body><markable xmlns='urn:xmpp:chat-markers:0'/>";

fn displayed(id: &str) -> String {
    format!("<displayed xmlns='urn:xmpp:chat-markers:0' id='{id}'/>")
}

#[test]
fn only_the_author_can_correct_or_retract() {
    let mut server = chatting("");
    server.submit(Message::chat(address(BO), "Mine").with_id("own"));
    server.send(&chat(BO, "1", &body("Helo")));
    server.events();
    for (forger, id) in [(EVE, "1"), ("bo@evil.test/pc", "1"), (BO, "own")] {
        server.send(
            &(chat(forger, "f", &correction(id, "Forged")) + &chat(forger, "g", &retraction(id))),
        );
        assert_eq!(told(&mut server), ["message Forged", "unmatched"]);
    }
    // Some clients name the previous correction instead of the original.
    server.send(
        &(chat("bo@b.test/phone", "2", &correction("1", "Hello"))
            + &chat(BO, "3", &correction("2", "Hello!"))),
    );
    server.send(
        &(chat(BO, "4", &retraction("1")).repeat(2) + &chat(BO, "5", &correction("1", "Back"))),
    );
    assert_eq!(
        told(&mut server),
        [
            "corrected 1 Hello",
            "corrected 1 Hello!",
            "retracted 1",
            "message Back"
        ]
    );
}

#[test]
fn our_own_messages_are_reported_and_can_be_amended() {
    let mut server = chatting("");
    server.submit(Message::chat(address("bo@b.test"), "Helo").with_id("1"));
    let sent = server.expect(
        "<message type='chat' to='bo@b.test' id='1'><body>Helo</body>\
         <origin-id xmlns='urn:xmpp:sid:0' id='1'/><markable xmlns='urn:xmpp:chat-markers:0'/></message>",
    );
    let own = entry(&mut server);
    assert_eq!((own.source(), own.is_live()), (Source::Sent, false));
    server.submit(Message::try_from(sent.clone()).unwrap());
    assert_eq!(server.take(), sent);
    server.submit(own.reference().correct("Hello").unwrap());
    server.submit(own.reference().retract().unwrap());
    assert_eq!(told(&mut server), ["corrected 1 Hello", "retracted 1"]);

    server.send(&chat(BO, "2", &body("Hi")));
    assert_eq!(
        entry(&mut server).reference().retract(),
        Err(chat::Error::NotOurs)
    );
}

#[test]
fn reactions_stay_in_their_conversation_and_replace_earlier_ones() {
    let mut server = chatting("");
    server.send(&chat(BO, "1", "<body>Hi</body><thread>t</thread><origin-id xmlns='urn:xmpp:sid:0' id='o'/><no-store xmlns='urn:xmpp:hints'/>"));
    let ours = entry(&mut server).reference().react(["👋"]).unwrap();
    let expected = format!(
        "<message type='chat' to='bo@b.test'>{}<thread>t</thread></message>",
        reaction("o", "👋")
    );
    assert_xml(&expected, ours.element());
    server.send(
        &(chat(EVE, "2", &reaction("1", "👎"))
            + &chat(BO, "2", &reaction("o", "🐢👋🐢"))
            + &chat(BO, "3", &reaction("1", ""))),
    );
    assert_eq!(
        told(&mut server),
        ["unmatched", "reacted 1 🐢👋", "reacted 1 "]
    );
}

#[test]
fn a_quote_is_hidden_only_if_its_original_is_known() {
    let mut server = chatting("");
    server.send(&chat(BO, "1", &body("Tea 🫖?\nNow")));
    let question = entry(&mut server);
    let answer = question.reply_with_quote("/me nods").unwrap();
    assert_eq!(answer.body().unwrap(), "> Tea 🫖?\n> Now\n/me nods");
    server.submit(answer.clone());
    let known = entry(&mut server);
    assert_eq!(
        (known.replied_to(), known.action()),
        (Some(question.reference()), Some("nods".into()))
    );

    server.send(&answer.clone().with_sender(address(EVE)).to_string());
    let unknown = entry(&mut server);
    assert_eq!(
        (unknown.replied_to(), unknown.text().as_deref()),
        (None, answer.body())
    );
}

#[test]
fn any_ranges_of_a_fallback_are_safe() {
    for (ranges, left) in [
        ("", ""),
        ("<body/>", ""),
        ("<subject/>", "añb😀c"),
        (
            "<body start='3' end='99'/><body start='0' end='2'/><body start='0' end='1'/>",
            "b",
        ),
        ("<body start='4' end='1'/>", "añb😀c"),
        ("<body start='-1' end='x'/>", "añb😀c"),
    ] {
        let content = format!(
            "<body>añb😀c</body><fallback xmlns='urn:xmpp:fallback:0' for='f'>{ranges}</fallback>"
        );
        let message = chat(BO, "1", &content).parse().unwrap();
        assert_eq!(Fallback::strip(&message, "f").unwrap(), left, "{ranges}");
    }
}

#[test]
fn received_markers_only_move_forward() {
    let mut server = chatting("");
    for id in ["1", "2"] {
        server.submit(Message::chat(address(BO), "Hi").with_id(id));
    }
    server.events();
    for (sender, id) in [(EVE, "1"), (BO, "unknown"), (BO, "2"), (BO, "2"), (BO, "1")] {
        server.send(&chat(sender, "m", &displayed(id)));
    }
    assert_eq!(told(&mut server), ["displayed 2"]);
}

#[test]
fn a_marker_is_sent_once_and_only_to_those_who_ask_and_see_us() {
    let mut server = chatting("");
    let [early, late, unasked, foreign] = [
        (BO, "1", MARKABLE),
        (BO, "2", MARKABLE),
        (BO, "3", "<body>Hi</body>"),
        (EVE, "4", MARKABLE),
    ]
    .map(|(sender, id, content)| {
        server.send(&chat(sender, id, content));
        entry(&mut server).reference().clone()
    });
    let sent = [&unasked, &foreign, &late, &late, &early]
        .map(|it| done(server.start(MarkDisplayed::new(it))).unwrap());
    assert_eq!(sent, [false, false, true, false, false]);
    server.expect(&format!(
        "<message type='chat' to='bo@b.test'>{}<store xmlns='urn:xmpp:hints'/></message>",
        displayed("2")
    ));
    server.expect_nothing();
}

#[test]
fn a_stanza_id_counts_only_from_our_account_and_if_that_vouches() {
    let (own, foreign) = (
        stanza_id("ada@example.org", "real"),
        stanza_id("bo@b.test", "x"),
    );
    for (features, ids, expected) in [
        (STANZA_IDS, foreign.clone() + &own, Some("real")),
        (STANZA_IDS, foreign.clone(), None),
        (STANZA_IDS, stanza_id("example.org", "x"), None),
        (STANZA_IDS, own.repeat(2), None),
        (STANZA_IDS, String::new(), None),
        ("", own.clone(), None),
    ] {
        let mut server = chatting(features);
        server.send(&chat(BO, "1", &(body("Hi") + &ids)));
        let entry = entry(&mut server);
        assert_eq!(entry.reference().stanza_id(), expected, "{ids}");
        let verified = server.start(Verify::new(entry.message()));
        for request in server.take_all() {
            server.reply(
                &request,
                &format!("<query xmlns='{INFO}'>{features}</query>"),
            );
        }
        assert_eq!(
            done(verified).unwrap().as_ref().map(|it| it.id()),
            expected,
            "{ids}"
        );
    }
}

#[test]
fn messages_with_one_ordinary_id_are_all_reported() {
    let mut server = chatting("");
    server.send(
        &[BO, EVE, BO]
            .map(|sender| chat(sender, "1", &body("Hi")))
            .concat(),
    );
    assert_eq!(told(&mut server).len(), 3);
}

#[test]
fn strangers_are_forgotten_and_push_no_contact_out() {
    let mut server = chatting("");
    server.send(&(chat(BO, "1", &body("Hi")) + &chat(EVE, "1", &body("Hi"))));
    let senders = (0..1100)
        .map(|n| format!("{n}@evil.test"))
        .chain(vec!["flood@evil.test".into(); 17]);
    for (n, sender) in senders.enumerate() {
        server.send(&chat(&sender, &n.to_string(), &body("Hi")));
        server.events();
    }
    for (sender, id) in [
        (EVE, "1"),
        ("flood@evil.test", "1100"),
        ("flood@evil.test", "1101"),
        (BO, "1"),
    ] {
        server.send(&chat(sender, "r", &retraction(id)));
    }
    assert_eq!(
        told(&mut server),
        ["unmatched", "unmatched", "retracted 1101", "retracted 1"]
    );
}
