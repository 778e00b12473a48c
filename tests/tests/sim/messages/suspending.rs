//! The process that resumes a session knows what the one before it knew.

use std::time::Duration;

use tercet::ext::carbons::{self, Carbons};
use tercet::ext::presence::Presences;
use tercet::ext::roster::Contacts;
use tercet::stanza::Show;
use tercet::testing::address;
use tercet::{Entity, Presence};

use super::*;
use crate::acknowledgements::{resume_elsewhere, suspend};

const FIXTURE: &str = include_str!("../../../fixtures/client-state-2-rooms.xml");

fn talk(id: &str, extra: &str) -> String {
    format!(
        "<message type='groupchat' from='{ROOM}/kit' id='{id}'>{}{extra}</message>",
        body(id)
    )
}

/// Away, with copies on, Bo online, and in a room where Kit has spoken.
fn suspended() -> String {
    let mut server = chatting(STANZA_IDS);
    server.start(carbons::Enable);
    let request = server.take();
    server.reply(&request, "");
    server.submit(Presence::available().with_show(Show::Away));
    server.take();
    server.send(&format!(
        "<presence from='{BO}'><status>Here</status></presence>"
    ));
    join(
        &mut server,
        STANZA_IDS,
        &occupant("kit", "", "jid='kit@k.test/pc'", ""),
    );
    server.send(&format!(
        "<message type='groupchat' from='{ROOM}/kit'><subject>Tea</subject></message>"
    ));
    server.send(&talk("before", ""));
    server.events();
    suspend(&mut server)
}

fn with_chats() -> Config {
    config().with_extension(Chats::new())
}

#[test]
fn presence_roster_and_rooms_are_carried_over() {
    for state in [&suspended(), FIXTURE] {
        let queued =
            talk("during", "") + &chat(BO, "1", &(body("Hi") + &stanza_id("ada@example.org", "s")));
        let mut server = resume_elsewhere(with_chats(), state, &queued);
        assert!(matches!(server.event(), tercet::Event::Resumed));
        let [Event::Message(talk), Event::Message(chat)] = &news(&mut server)[..] else {
            panic!("two messages");
        };
        let kit = tercet::ext::chat::Author::Account(bare("kit@k.test"));
        assert_eq!(talk.reference().author(), Some(&kit));
        assert_eq!(chat.reference().stanza_id(), Some("s"));

        let (client, bo) = (server.engine(), address(BO));
        let presences: &Presences = client.extension().unwrap();
        assert_eq!(
            presences.resources(&bo).next().unwrap().status(),
            Some("Here")
        );
        assert_eq!(presences.own().unwrap().show(), Some(Show::Away));
        assert!(
            client
                .extension()
                .and_then(Contacts::roster)
                .unwrap()
                .get(&bo)
                .is_some()
        );
        assert!(client.extension::<Carbons>().unwrap().is_enabled());

        // Joining again asks nothing of the room, which would send its history.
        let room = done(server.start(muc::Join::new(bare(ROOM), "ada"))).unwrap();
        assert_eq!(
            (room.occupants().len(), room.subject().unwrap().text()),
            (2, "Tea")
        );
        assert!(
            server
                .take_all()
                .iter()
                .all(|it| !it.to_string().contains(ROOM))
        );
    }
}

#[test]
fn a_room_that_was_carried_over_is_watched() {
    let mut server = resume_elsewhere(with_chats(), &suspended(), "");
    server.take_all();
    server.send(&format!("<presence from='{ROOM}/ada' type='unavailable'/>"));
    server.advance(Duration::from_secs(1));
    server.find(&format!(
        "<iq type='get' to='{ROOM}/ada'><ping xmlns='urn:xmpp:ping'/></iq>"
    ));
}

#[test]
fn if_the_session_is_gone_the_rooms_are_joined_again_and_nothing_comes_twice() {
    for state in [&suspended(), FIXTURE] {
        rejoins(state);
    }
}

fn rejoins(state: &str) {
    let mut server = Script::client(with_chats().with_state(state.parse().unwrap()));
    server.authenticate("<sm xmlns='urn:xmpp:sm:3'/>");
    server.take();
    server.send("<failed xmlns='urn:xmpp:sm:3'/>");
    server.bind();
    server.take();
    server.send("<enabled xmlns='urn:xmpp:sm:3'/>");
    let presences: &Presences = server.engine().extension().unwrap();
    assert_eq!(presences.iter().count(), 0);
    let written = server.take_all();
    let presences = written.iter().filter(|it| it.name() == "presence");
    let recipients: Vec<_> = presences.map(|it| it.attr("to")).collect();
    assert_eq!(recipients, [Some(&*format!("{ROOM}/ada")), None]);
    assert!(matches!(
        news(&mut server)[..],
        [muc::Event::Interrupted { .. }]
    ));

    let stamp =
        format!("<delay xmlns='urn:xmpp:delay' from='{ROOM}' stamp='2030-01-01T00:00:00Z'/>");
    server.send(&(occupant("ada", "", "", "") + &talk("before", &stamp) + &talk("during", &stamp)));
    assert_eq!(told(&mut server), ["message during"]);
}

#[test]
fn a_message_of_which_one_event_was_taken_does_not_come_again() {
    let mut server = chatting(STANZA_IDS);
    server.send(&(chat(BO, "1", &body("1")) + &chat(BO, "2", &body("2"))));
    assert!(server.event().get::<Event>().is_some());
    // The answers to two requests, and the first message.
    assert!(suspend(&mut server).contains("handled='3'"));
    let left = server.events();
    assert!(
        matches!(&left[..], [tercet::Event::Message(it), tercet::Event::Closed] if it.id() == Some("1"))
    );
}

#[test]
fn bookmarks_blocks_requests_and_inactivity_are_carried_over() {
    use tercet::ext::{blocking::Blocking, bookmarks::Bookmarks, csi::ClientState};

    let fixture = include_str!("../../../fixtures/client-state-2-lists.xml");
    let config = config()
        .with_extension(Bookmarks::new())
        .with_extension(Blocking::new())
        .with_extension(ClientState::new());
    let mut server = resume_elsewhere(config, fixture, "");
    let client = server.engine();
    let bookmark = client.extension::<Bookmarks>().unwrap().get(&bare(ROOM));
    assert_eq!(bookmark.unwrap().nickname(), Some("ada"));
    let blocked = client.extension().and_then(Blocking::list).unwrap();
    assert!(blocked.contains(&address("spam.test")));
    let contacts: &Contacts = client.extension().unwrap();
    assert!(contacts.requests().eq([&bare("cy@c.test")]));

    let again = suspend(&mut server);
    for part in fixture.split("<extension>").skip(1) {
        let part = part.split("</extension>").next().unwrap();
        assert!(again.contains(part), "{part} is not in {again}");
    }
}
