//! A room's archive (XEP-0313).

use super::mam::{self, LATEST, Page};
use super::room::{HOST, Room, item};
use super::rooms::SEMI_ANONYMOUS;
use super::{demand_refusal, fail, missing, stanza_ids};
use crate::commands::conform::checks::{Check, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::{Checked, Stop, demand, given};

pub(super) const CHECKS: &[(&str, Check)] = &[
    ("room-archive-query", query),
    ("room-archive-id", id),
    ("room-archive-anonymity", anonymity),
    ("room-archive-access", access),
];

fn archived(subject: &mut Subject, settings: &[(&str, &str)]) -> Checked<Room> {
    let room = Room::with_guest(subject, settings)?;
    if !given(room.info(subject.pair()?[0]))?.supports(mam::NS) {
        return missing("archives of rooms");
    }
    subject.forget_exchange();
    Ok(room)
}

fn read(room: &Room, stream: &mut Stream) -> Checked<Page> {
    mam::fetch(stream, &room.0, mam::query(&[], LATEST))
}

fn query(subject: &mut Subject) -> Checked {
    let room = archived(subject, &[])?;
    let [user, peer] = subject.pair()?;
    let marks = [given(room.say(user))?.0, given(room.say(user))?.0];
    match given(room.tell_guest(user, peer)) {
        Ok(_) | Err(Stop::Skipped(_)) => {}
        Err(stop) => return Err(stop),
    }
    let page = read(&room, user)?;
    demand!(
        page.among(&marks) == [0, 1],
        "the archive does not have each message once, in order"
    );
    let is_private = |it: &mam::Entry| it.message.attr("type") == Some("chat");
    demand!(
        !page.entries.iter().any(is_private),
        "the archive has a private message"
    );
    for entry in marks.iter().filter_map(|mark| page.find(mark)) {
        demand!(
            names(entry.message.attr("from"), &room.occupant(HOST)),
            "a message is not from its sender's nickname"
        );
        demand!(entry.message.attr("to").is_none(), "a message has a 'to'");
    }
    Ok(())
}

fn id(subject: &mut Subject) -> Checked {
    let room = archived(subject, &[])?;
    let [user, _] = subject.pair()?;
    let (mark, live) = given(room.say(user))?;
    let page = given(read(&room, user))?;
    let Some(entry) = page.find(&mark) else {
        return given(fail("the message is not in the archive"));
    };
    demand!(
        stanza_ids(&live, &room.0) == [&entry.id],
        "the live message does not have the archive's id"
    );
    Ok(())
}

fn anonymity(subject: &mut Subject) -> Checked {
    let room = archived(subject, SEMI_ANONYMOUS)?;
    let [user, peer] = subject.pair()?;
    let (mark, _) = given(room.say(user))?;
    let page = given(read(&room, peer))?;
    let Some(entry) = page.find(&mark) else {
        return given(fail("the message is not in the archive"));
    };
    demand!(
        item(&entry.message, "jid").is_none(),
        "a participant was shown a real address"
    );
    Ok(())
}

fn access(subject: &mut Subject) -> Checked {
    let room = archived(subject, &[])?;
    let [user, peer] = subject.pair()?;
    given(room.say(user))?;
    given(room.set_affiliation(user, &peer.bare(), "outcast"))?;
    let page = mam::try_fetch(peer, &room.0, mam::query(&[], LATEST))?;
    demand!(page.entries.is_empty(), "a banned user got results");
    demand_refusal(&page.reply, "a banned user's query", &[])
}
