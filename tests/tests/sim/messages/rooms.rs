//! Who counts as the author in a room.

use tercet::ext::chat;
use tercet::testing::assert_xml;

use super::*;

const OCCUPANT_IDS: &str = "<feature var='urn:xmpp:occupant-id:0'/>";

fn talk(nickname: &str, id: &str, content: &str) -> String {
    format!("<message type='groupchat' from='{ROOM}/{nickname}' id='{id}'>{content}</message>")
}

fn occupant_id(id: &str) -> String {
    format!("<occupant-id xmlns='urn:xmpp:occupant-id:0' id='{id}'/>")
}

fn leave(nickname: &str) -> String {
    occupant(nickname, "type='unavailable'", "", "")
}

/// Bo, whose presence has `item` and `extra`, has said the message `1`, which the room calls `s1`.
fn after_bo_spoke(features: &str, item: &str, extra: &str) -> Script {
    let mut server = chatting("");
    join(
        &mut server,
        &format!("{STANZA_IDS}{features}"),
        &occupant("bo", "", item, extra),
    );
    server.send(&talk(
        "bo",
        "1",
        &(body("Hi") + &stanza_id(ROOM, "s1") + extra),
    ));
    assert_eq!(told(&mut server), ["message Hi"]);
    server
}

fn amend(server: &mut Script, nickname: &str, extra: &str) -> Vec<String> {
    server.send(&talk(nickname, "2", &(correction("1", "New") + extra)));
    server.send(&talk(nickname, "3", &(retraction("s1") + extra)));
    told(server)
}

const REFUSED: [&str; 2] = ["message New", "unmatched"];
const APPLIED: [&str; 2] = ["corrected 1 New", "retracted 1"];

#[test]
fn an_occupant_id_outweighs_the_nickname() {
    let (bo, eve) = (occupant_id("B"), occupant_id("E"));
    let mut server = after_bo_spoke(OCCUPANT_IDS, "", &bo);
    server.send(&(leave("bo") + &occupant("bo", "", "", &eve) + &occupant("bo2", "", "", &bo)));
    assert_eq!(amend(&mut server, "bo", &eve), REFUSED);
    assert_eq!(amend(&mut server, "bo2", &bo), APPLIED);
}

#[test]
fn a_real_address_outweighs_the_nickname() {
    let mut server = after_bo_spoke("", "jid='bo@b.test/pc'", "");
    server.send(&(leave("bo") + &occupant("bo", "", "jid='eve@evil.test/pc'", "")));
    assert_eq!(amend(&mut server, "bo", ""), REFUSED);
    server.send(&(leave("bo") + &occupant("bo", "", "jid='bo@b.test/phone'", "")));
    assert_eq!(amend(&mut server, "bo", ""), APPLIED);
}

#[test]
fn an_anonymous_occupant_can_correct_only_during_the_same_stay() {
    // This room does not vouch for occupant ids, so anyone can copy one.
    let id = occupant_id("B");
    let mut server = after_bo_spoke("", "", &id);
    assert_eq!(
        amend(&mut server, "bo", &id),
        ["corrected 1 New", "unmatched"]
    );
    server.send(&(leave("bo") + &occupant("bo", "", "", &id)));
    assert_eq!(amend(&mut server, "bo", &id), REFUSED);
}

#[test]
fn nor_does_a_stay_outlast_our_own() {
    let mut server = after_bo_spoke("", "", "");
    server.start(muc::Leave::new(bare(ROOM)));
    server.take();
    server.send(&leave("ada"));
    join(&mut server, STANZA_IDS, &occupant("bo", "", "", ""));
    assert_eq!(amend(&mut server, "bo", ""), REFUSED);
}

#[test]
fn private_messages_of_two_occupants_are_two_conversations() {
    let mut server = after_bo_spoke("", "", "");
    server.send(&(occupant("eve", "", "", "") + &chat("tea@m.test/bo", "p", &body("Psst"))));
    let private = entry(&mut server);
    assert_eq!(private.reference().conversation().as_str(), "tea@m.test/bo");
    server.send(
        &(chat("tea@m.test/eve", "2", &correction("p", "A"))
            + &chat("tea@m.test/bo", "3", &correction("1", "B"))),
    );
    server.send(&chat("tea@m.test/bo", "4", &correction("p", "C")));
    assert_eq!(
        told(&mut server),
        ["message A", "message B", "corrected p C"]
    );
}

#[test]
fn only_an_id_that_the_room_vouches_for_names_a_message() {
    let said = talk(
        "bo",
        "1",
        &(body("Hi") + &stanza_id("ada@example.org", "x") + &stanza_id(ROOM, "s1")),
    );
    let hear = |features| {
        let mut server = chatting(STANZA_IDS);
        join(&mut server, features, &occupant("bo", "", "", ""));
        server.send(&said);
        let reaction_of_ours = entry(&mut server).reference().react(["👍"]);
        server.send(
            &(talk("bo", "2", &reaction("1", "👎")) + &talk("bo", "3", &reaction("s1", "👍"))),
        );
        (reaction_of_ours, told(&mut server))
    };
    let (ours, events) = hear(STANZA_IDS);
    let expected = format!(
        "<message type='groupchat' to='{ROOM}'>{}<store xmlns='urn:xmpp:hints'/></message>",
        reaction("s1", "👍")
    );
    assert_xml(&expected, ours.unwrap().element());
    assert_eq!(events, ["unmatched", "reacted 1 👍"]);
    assert_eq!(
        hear(""),
        (Err(chat::Error::NoId), vec!["unmatched".into(); 2])
    );
}
