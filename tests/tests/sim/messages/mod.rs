//! Carbons, the archive, conversations, receipts and chat states, against a scripted server.

mod archive;
mod carbons;
mod chats;
mod ordering;
mod receipts;
mod rooms;
mod states;
mod suspending;

use tercet::client::Config;
use tercet::ext::chat::{Chats, Event};
use tercet::ext::muc;
use tercet::testing::{Script, bare, config};

use crate::contacts::{done, news, with_contacts};

const INFO: &str = "http://jabber.org/protocol/disco#info";
const BO: &str = "bo@b.test/pc";
const EVE: &str = "eve@evil.test/pc";
const ROOM: &str = "tea@m.test";
const STANZA_IDS: &str = "<feature var='urn:xmpp:sid:0'/>";

fn chat(sender: &str, id: &str, content: &str) -> String {
    format!(
        "<message xmlns='jabber:client' type='chat' from='{sender}' to='ada@example.org' id='{id}'>{content}</message>"
    )
}

fn body(text: &str) -> String {
    format!("<body>{text}</body>")
}

fn forwarded(content: &str) -> String {
    format!("<forwarded xmlns='urn:xmpp:forward:0'>{content}</forwarded>")
}

fn carbon(sender: &str, direction: &str, message: &str) -> String {
    let forwarded = forwarded(message);
    format!(
        "<message from='{sender}'><{direction} xmlns='urn:xmpp:carbons:2'>{forwarded}</{direction}></message>"
    )
}

/// On the last day before the scripted clock starts.
fn delay(time: &str) -> String {
    format!("<delay xmlns='urn:xmpp:delay' stamp='2029-12-31T{time}:00Z'/>")
}

fn result(archive: &str, query: &str, id: &str, content: &str) -> String {
    let forwarded = forwarded(content);
    format!(
        "<message from='{archive}'><result xmlns='urn:xmpp:mam:2' queryid='{query}' id='{id}'>{forwarded}</result></message>"
    )
}

/// Takes a query of the archive, and gives it with its id.
#[track_caller]
fn take_query(server: &mut Script) -> (tercet::xml::Element, String) {
    let request = server.take();
    let id = request
        .child("query", "urn:xmpp:mam:2")
        .unwrap()
        .attr("queryid")
        .unwrap()
        .into();
    (request, id)
}

const COMPLETE: &str = "<fin xmlns='urn:xmpp:mam:2' complete='true'/>";

fn stanza_id(by: &str, id: &str) -> String {
    format!("<stanza-id xmlns='urn:xmpp:sid:0' by='{by}' id='{id}'/>")
}

fn correction(id: &str, text: &str) -> String {
    format!("<body>{text}</body><replace xmlns='urn:xmpp:message-correct:0' id='{id}'/>")
}

fn retraction(id: &str) -> String {
    format!("<retract xmlns='urn:xmpp:message-retract:1' id='{id}'/><body>Fallback</body>")
}

fn reaction(id: &str, emojis: &str) -> String {
    let emojis: String = emojis
        .chars()
        .map(|it| format!("<reaction>{it}</reaction>"))
        .collect();
    format!("<reactions xmlns='urn:xmpp:reactions:0' id='{id}'>{emojis}</reactions>")
}

#[track_caller]
fn describe(server: &mut Script, entity: &str, features: &str) {
    let request = server.expect(&format!(
        "<iq type='get' to='{entity}'><query xmlns='{INFO}'/></iq>"
    ));
    server.reply(
        &request,
        &format!("<query xmlns='{INFO}'>{features}</query>"),
    );
}

/// A client with [`Chats`], whose account has these features.
fn chatting(features: &str) -> Script {
    let mut server = with_contacts(config().with_extension(Chats::new()));
    describe(&mut server, "ada@example.org", features);
    server
}

fn occupant(nickname: &str, kind: &str, item: &str, extra: &str) -> String {
    let own = if nickname == "ada" {
        "<status code='110'/>"
    } else {
        ""
    };
    format!(
        "<presence from='{ROOM}/{nickname}' {kind}><x xmlns='{}'><item affiliation='none' role='participant' {item}/>{own}</x>{extra}</presence>",
        muc::NS_USER
    )
}

/// Joins the room, in which `others` are, as `ada`.
fn join(server: &mut Script, features: &str, others: &str) {
    let joined = server.start(muc::Join::new(bare(ROOM), "ada"));
    describe(
        server,
        ROOM,
        &format!("<feature var='{}'/>{features}", muc::NS),
    );
    server.take();
    server.send(&format!("{others}{}", occupant("ada", "", "", "")));
    server.send(&format!(
        "<message type='groupchat' from='{ROOM}'><subject/></message>"
    ));
    done(joined).unwrap();
    server.events();
}

/// The events of conversations in short. A message is named by its sender's id.
fn told(server: &mut Script) -> Vec<String> {
    let id = |it: &tercet::ext::chat::Reference| it.id().unwrap_or_default().to_owned();
    let in_short = |event| match event {
        Event::Message(entry) => format!("message {}", entry.text().unwrap()),
        Event::Corrected {
            original, entry, ..
        } => format!("corrected {} {}", id(&original), entry.text().unwrap()),
        Event::Retracted { original, .. } => format!("retracted {}", id(&original)),
        Event::Reacted {
            original,
            reactions,
            ..
        } => format!("reacted {} {}", id(&original), reactions.emojis().concat()),
        Event::Displayed { original, .. } => format!("displayed {}", id(&original)),
        Event::Unmatched(_) => "unmatched".into(),
        Event::Tombstone(entry) => format!("tombstone {}", id(entry.reference())),
        other => panic!("{other:?}"),
    };
    news(server).into_iter().map(in_short).collect()
}

#[track_caller]
fn entry(server: &mut Script) -> tercet::ext::chat::Entry {
    match &news(server)[..] {
        [Event::Message(entry)] => entry.clone(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn each_feature_is_advertised_only_when_it_is_on() {
    use tercet::ext::{carbons, chat_states, receipts};

    let features = |config: Config| {
        let mut server = Script::online(config);
        server.take_all();
        server.send(&format!(
            "<iq type='get' id='d' from='example.org'><query xmlns='{INFO}'/></iq>"
        ));
        server.take().to_string()
    };
    let off = features(config());
    let on = features(
        config()
            .with_extension(Chats::new())
            .with_extension(receipts::Receipts::new())
            .with_extension(chat_states::ChatStates::new())
            .with_extension(carbons::Carbons::new().with_enabled(true)),
    );
    for feature in [
        "urn:xmpp:carbons:2",
        "urn:xmpp:receipts",
        "urn:xmpp:chat-markers:0",
        "http://jabber.org/protocol/chatstates",
        "urn:xmpp:message-correct:0",
        "urn:xmpp:message-retract:1",
        "urn:xmpp:reactions:0",
        "urn:xmpp:reply:0",
        "urn:xmpp:sid:0",
        "jabber:x:oob",
    ] {
        assert!(on.contains(feature) && !off.contains(feature), "{feature}");
    }
}
