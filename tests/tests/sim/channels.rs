//! What ejabberd's MIX cannot show: presence, and messages that lie about their author.

use tercet::Entity;
use tercet::ext::mix::{Channels, Event, Post};
use tercet::stanza::Condition;
use tercet::testing::{Script, bare, config};

const CHANNEL: &str = "choir@mix.test";

fn joined() -> Script {
    let mut server = Script::online(config().with_extension(Channels::new()));
    let item = format!(
        "<item jid='{CHANNEL}'><channel xmlns='urn:xmpp:mix:roster:0' participant-id='1'/></item>"
    );
    let participant = |id, name| {
        format!(
            "<item id='{id}'><participant xmlns='urn:xmpp:mix:core:1'><nick>{name}</nick></participant></item>"
        )
    };
    let items = participant(1, "ada") + &participant(2, "bo");
    while server.peek().is_some() {
        let request = server.take();
        let ns = request.children().next().unwrap().ns().to_owned();
        server.reply(&request, &match &*ns {
            "jabber:iq:roster" => format!("<query xmlns='{ns}'>{item}</query>"),
            "http://jabber.org/protocol/pubsub" => format!("<pubsub xmlns='{ns}'><items node='urn:xmpp:mix:nodes:participants'>{items}</items></pubsub>"),
            _ => format!("<query xmlns='{ns}'><feature var='urn:xmpp:mix:pam:2'/></query>"),
        });
    }
    server.events();
    server
}

#[test]
fn a_participant_is_online_while_any_device_is() {
    let mut server = joined();
    for (device, kind, is_online) in [
        ("a", "", true),
        ("b", "", true),
        ("a", "type='unavailable'", true),
        ("b", "type='unavailable'", false),
    ] {
        server.send(&format!("<presence from='2#{CHANNEL}/{device}' {kind}/>"));
        let Some(Event::Presence { participant, .. }) =
            server.events().iter().find_map(|it| it.get().cloned())
        else {
            panic!("no news");
        };
        let channel = server
            .engine()
            .extension::<Channels>()
            .unwrap()
            .get(&bare(CHANNEL))
            .unwrap();
        assert_eq!(
            (participant.nickname(), channel.is_online(&participant)),
            (Some("bo"), is_online)
        );
        assert!(!channel.is_online(channel.own().unwrap()));
    }
}

#[test]
fn only_our_own_id_confirms_a_post_and_a_refusal_fails_it() {
    let mut server = joined();
    let mut posting = server.start(Post::new(bare(CHANNEL), "Here"));
    let id = server.take().attr("id").unwrap().to_owned();
    for (author, is_confirmed) in [(2, false), (1, true)] {
        server.send(&format!(
            "<message type='groupchat' from='{CHANNEL}/{author}' id='m{author}'><body>Here</body>\
             <origin-id xmlns='urn:xmpp:sid:0' id='{id}'/>\
             <mix xmlns='urn:xmpp:mix:core:1'><nick>ada</nick><jid>ada@example.org</jid></mix></message>"
        ));
        assert_eq!(posting.try_take().is_some(), is_confirmed);
    }
    let mut posting = server.start(Post::new(bare(CHANNEL), "Again"));
    let id = server
        .take_all()
        .pop()
        .unwrap()
        .attr("id")
        .unwrap()
        .to_owned();
    server.send(&format!(
        "<message type='error' from='{CHANNEL}' id='{id}'><error type='auth'>\
         <forbidden xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></message>"
    ));
    assert_eq!(
        posting.try_take().unwrap().unwrap_err().condition(),
        Some(Condition::Forbidden)
    );
}
