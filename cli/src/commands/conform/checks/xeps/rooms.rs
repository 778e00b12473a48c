//! What occupants do in a room (XEP-0045), and how they learn that they are still in it (XEP-0410).

use tercet::stanza::NS;
use tercet::xml::Element;

use super::room::{GUEST, HOST, Room, has_status, item, says};
use super::{demand_refusal, expect_marked};
use crate::commands::conform::checks::{Check, condition, is_error, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("room-info", info),
    ("room-join", join),
    ("room-anonymity", anonymity),
    ("room-nick-conflict", nick_conflict),
    ("room-history", history),
    ("room-subject", topic),
    ("room-message", message),
    ("room-outsider", outsider),
    ("room-private-message", private_message),
    ("room-nick-change", nick_change),
    ("room-leave", leave),
    ("self-ping-joined", ping_joined),
    ("self-ping-left", ping_left),
];

pub(super) const SEMI_ANONYMOUS: &[(&str, &str)] = &[("muc#roomconfig_whois", "moderators")];
const ANSWERS_PINGS: &str = "http://jabber.org/protocol/muc#self-ping-optimization";

fn info(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[])?;
    demand!(
        room.info(subject.pair()?[0])?.is("conference", "text"),
        "the room does not say that it is one"
    );
    Ok(())
}

fn join(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let own = room.enter(peer)?;
    demand!(
        item(&own, "role") == Some("participant") && item(&own, "affiliation").is_some(),
        "the newcomer's presence lacks its role or its affiliation"
    );
    let host = (peer.unclaimed.iter())
        .find(|it| it.name() == "presence" && names(it.attr("from"), &room.occupant(HOST)));
    demand!(
        host.is_some_and(|it| item(it, "affiliation") == Some("owner")),
        "the owner's presence did not come before the newcomer's own"
    );
    room.expect_subject(peer)?;
    let seen = room.expect_presence(user, GUEST, None)?;
    demand!(
        !has_status(&seen, "110"),
        "the owner was told that the newcomer is itself"
    );
    Ok(())
}

fn anonymity(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, SEMI_ANONYMOUS)?;
    let [user, peer] = subject.pair()?;
    given(room.enter(peer))?;
    let host = given(room.expect_presence(peer, HOST, None))?;
    demand!(
        item(&host, "jid").is_none(),
        "a participant was shown a real address"
    );
    let guest = given(room.expect_presence(user, GUEST, None))?;
    demand!(
        names(item(&guest, "jid"), &peer.address),
        "the moderator was not shown the real address"
    );
    Ok(())
}

fn nick_conflict(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[])?;
    let answer = room.knock(subject.pair()?[1], HOST, None)?;
    demand_refusal(&answer, "a nickname that is in use", &["conflict"])
}

fn history(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let (mark, _) = given(room.say(user))?;
    given(room.enter(peer))?;
    let has_come = |stream: &Stream| stream.unclaimed.iter().find(|it| says(it, &mark)).cloned();
    demand!(
        has_come(peer).is_none(),
        "history came before the newcomer's own presence"
    );
    given(room.expect_subject(peer))?;
    let Some(old) = has_come(peer) else {
        given(room.say(peer))?;
        demand!(has_come(peer).is_none(), "history came after the subject");
        return skip("the room sends no history, which is the operator's choice");
    };
    let mut delays = old.children_named("delay", "urn:xmpp:delay");
    demand!(
        delays.any(|it| names(it.attr("from"), &room.0) && it.attr("stamp").is_some()),
        "history has no <delay/> from the room"
    );
    Ok(())
}

fn topic(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let text = subject.name();
    let [user, peer] = subject.pair()?;
    given(room.expect_subject(peer))?;
    let change = Element::new("message", NS)
        .with_attr("type", "groupchat")
        .with_attr("to", &room.0);
    user.send(&change.with_text_child("subject", NS, &text));
    let is_new = |message: Element| {
        message
            .child_text("subject", NS)
            .is_some_and(|it| it == text)
    };
    demand!(
        is_new(room.expect_subject(peer)?),
        "an occupant got another subject"
    );
    given(room.leave(peer).and_then(|_| room.enter(peer)))?;
    demand!(
        is_new(room.expect_subject(peer)?),
        "a newcomer got another subject"
    );
    Ok(())
}

fn message(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let (mark, back) = room.say(peer)?;
    for message in [back, expect_marked(user, &mark)?] {
        demand!(
            names(message.attr("from"), &room.occupant(GUEST)),
            "the message is not from the sender's nickname"
        );
        demand!(
            message.attr("type") == Some("groupchat") && says(&message, &mark),
            "the message was changed"
        );
    }
    Ok(())
}

fn outsider(subject: &mut Subject) -> Checked {
    let room = Room::new(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let (mark, back) = room.try_say(peer)?;
    demand_refusal(&back, "a message from outside", &["not-acceptable"])?;
    given(room.say(user))?;
    demand!(
        !user.unclaimed.iter().any(|it| says(it, &mark)),
        "the refused message was passed on"
    );
    Ok(())
}

fn private_message(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let message = room.tell_guest(user, peer)?;
    demand!(
        names(message.attr("from"), &room.occupant(HOST)),
        "the message is not from the sender's nickname"
    );
    demand!(
        message.attr("type") != Some("groupchat"),
        "the message looks public"
    );
    Ok(())
}

fn nick_change(subject: &mut Subject) -> Checked {
    const NEW: &str = "renamed";
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    peer.send(&room.presence(NEW));
    let answer = peer.expect("the room's answer", |it| {
        it.name() == "presence" && room.has_sent(it) && it.attr("type").is_some()
    })?;
    if matches!(condition(&answer), Some("not-acceptable" | "not-allowed")) {
        return skip("nicknames cannot be changed, which is the operator's choice");
    }
    let is_change = |it: &Element| has_status(it, "303") && item(it, "nick") == Some(NEW);
    demand!(
        is_change(&answer),
        "the occupant was not told of its new nickname, with status 303"
    );
    let seen = room.expect_presence(user, GUEST, Some("unavailable"))?;
    demand!(
        is_change(&seen),
        "the others were not told of the new nickname, with status 303"
    );
    room.expect_presence(peer, NEW, None)?;
    room.expect_presence(user, NEW, None).map(drop)
}

fn leave(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [user, peer] = subject.pair()?;
    demand!(
        has_status(&room.leave(peer)?, "110"),
        "the leaver's own presence has no status 110"
    );
    let seen = room.expect_presence(user, GUEST, Some("unavailable"))?;
    demand!(
        item(&seen, "role") == Some("none"),
        "the leaver still has a role"
    );
    Ok(())
}

/// Also gives whether the room has promised to answer by itself.
fn ping(room: &Room, peer: &mut Stream) -> Checked<(Element, bool)> {
    let is_promised = given(room.info(peer))?.supports(ANSWERS_PINGS);
    let reply = peer.ask(
        "get",
        Some(&room.occupant(GUEST)),
        Element::new("ping", "urn:xmpp:ping"),
    )?;
    Ok((reply, is_promised))
}

/// How section 3.2 has a client read the reply.
fn means_joined(reply: &Element) -> bool {
    !is_error(reply)
        || matches!(
            condition(reply),
            Some("service-unavailable" | "feature-not-implemented" | "item-not-found")
        )
}

fn ping_joined(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let (reply, is_promised) = ping(&room, subject.pair()?[1])?;
    demand!(
        means_joined(&reply),
        "an occupant was told that it is not in the room"
    );
    demand!(
        !is_promised || !is_error(&reply),
        "the room offers to answer the ping, and did not"
    );
    Ok(())
}

fn ping_left(subject: &mut Subject) -> Checked {
    let room = Room::with_guest(subject, &[])?;
    let [_, peer] = subject.pair()?;
    given(room.leave(peer))?;
    let (reply, is_promised) = ping(&room, peer)?;
    demand!(
        !means_joined(&reply),
        "the reply means that the leaver is still in the room"
    );
    demand_refusal(
        &reply,
        "the ping",
        if is_promised {
            &["not-acceptable"]
        } else {
            &[]
        },
    )
}
