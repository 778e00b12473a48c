use tercet::ext::carbons::{Disable, Enable, Event, NS};
use tercet::testing::{Script, config};

use super::{BO, EVE, STANZA_IDS, body, carbon, chat, chatting, correction, done, news, told};

#[test]
fn the_choice_holds_across_sessions() {
    let mut server = Script::online(config());
    let enable = format!("<iq type='set'><enable xmlns='{NS}'/></iq>");
    let enabled = server.start(Enable);
    let request = server.expect(&enable);
    server.reply(&request, "");
    done(enabled).unwrap();

    server.replace_session();
    let request = server.expect(&enable);
    server.refuse(&request, "not-allowed");
    assert!(matches!(news(&mut server)[..], [Event::Failed(_)]));

    server.start(Disable);
    let request = server.expect(&format!("<iq type='set'><disable xmlns='{NS}'/></iq>"));
    server.reply(&request, "");
    server.replace_session();
    server.expect_nothing();
}

#[test]
fn a_forged_copy_changes_nothing() {
    let mut server = chatting(STANZA_IDS);
    server.send(&chat(BO, "1", &body("Yes")));
    server.events();
    let inner = chat(BO, "2", &correction("1", "No"));
    for forger in [
        EVE,
        BO,
        "example.org",
        "ada@example.org/phone",
        "ada@evil.test",
    ] {
        server.send(&(carbon(forger, "received", &inner) + &carbon(forger, "sent", &inner)));
        assert!(server.events().is_empty(), "{forger}");
    }
    server.send(&carbon("ada@example.org", "received", &inner));
    assert_eq!(told(&mut server), ["corrected 1 No"]);
}

#[test]
fn only_one_level_is_unwrapped() {
    let mut server = Script::online(config());
    let nested = carbon("ada@example.org", "sent", &chat(BO, "1", &body("Deep")));
    let nested = nested.replacen("<message", "<message xmlns='jabber:client'", 1);
    server.send(&carbon("ada@example.org", "received", &nested));
    let [Event::Received(message)] = &news(&mut server)[..] else {
        panic!("one copy")
    };
    assert_eq!(message.element().children().count(), 0);
}

#[test]
fn what_a_forger_says_beside_a_copy_arrives_without_it() {
    let mut server = Script::online(config());
    let forged = carbon(EVE, "received", &chat(BO, "1", &body("No")));
    server.send(&forged.replacen('>', "><body>Hi</body>", 1));
    let tercet::Event::Message(message) = server.event() else {
        panic!("no message")
    };
    let expected = format!("<message from='{EVE}'><body>Hi</body></message>");
    tercet::testing::assert_xml(&expected, message.element());
}
