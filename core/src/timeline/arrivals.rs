//! Reading a fact from a message on the path.

use std::time::SystemTime;

use super::calls;
use super::content::{Content, MAX_ID_BYTES};
use super::fact::{Fact, Kind, Progress, Protection, Removal, Writer};
use super::time::{Clock, Time};
use crate::dispatch::path::{self, Arrival, Author, Route};
use crate::ext::chat::{self, NS_CORRECTION, NS_MARKERS, NS_REACTIONS, NS_RETRACTION, Reactions};
use crate::ext::receipts;
use crate::ext::references::{self, Mention};
use crate::stanza::{Address, MessageKind};
use crate::xml::ElementRef;

/// Notes that we were in the room of an arrival, under this address.
pub(super) struct InRoom(pub(super) Address);

/// Notes the place of an arrival in a walk through its archive.
pub(super) struct Counted(pub(super) i64);

/// The names and namespaces of the payloads that make an entry of a message without a body.
pub(super) type Shown = [(&'static str, &'static str)];

/// What an arrival is, and the id of the message that it amends. Most have nothing to keep.
pub(super) fn purpose<'a>(arrival: &'a Arrival, shown: &Shown) -> Option<(Kind, Option<&'a str>)> {
    let message = arrival.message();
    // Anyone can give a message that type. What we say in the clear counts once the room has it.
    let is_from_room = match arrival.archive() {
        Some(archive) => **archive == *arrival.conversation(),
        None if arrival.route() == Route::Sent => arrival.cipher().is_some(),
        None => arrival.note::<InRoom>().is_some(),
    };
    let is_from_elsewhere = arrival
        .archive()
        .is_some_and(|it| it != arrival.own_address());
    if arrival.is_group_chat() && !is_from_room || !arrival.is_group_chat() && is_from_elsewhere {
        return None;
    }
    if message.kind() == MessageKind::Error {
        let is_ours = arrival.is_own() && !arrival.sender().is_bare();
        return Some((
            Kind::Bounce,
            Some(short(message.id()).filter(|_| !is_ours)?),
        ));
    }
    match arrival.protection() {
        path::Protection::Undecryptable => Some((Kind::Unreadable, None)),
        path::Protection::Plain if lacks_cipher(arrival) => Some((Kind::Unreadable, None)),
        protection if !protection.is_readable() => Some((Kind::Empty, None)),
        // A later copy of it will not be readable, and must not pass for a lost message.
        _ => purpose_of_content(arrival, shown).or_else(|| {
            arrival.cipher().and(arrival.stanza_id())?;
            Some((Kind::Empty, None))
        }),
    }
}

/// Whether it is encrypted in a way that no installed cipher knows. Its body only says so.
pub(super) fn lacks_cipher(arrival: &Arrival) -> bool {
    let message = arrival.message();
    let is_sign = |it: ElementRef<'_>| match it.name() {
        "encryption" => it.ns() == NS_ENCRYPTION && message.body().is_some(),
        "encrypted" => it.child("payload", it.ns()).is_some(),
        _ => false,
    };
    arrival.cipher().is_none() && message.element().children().any(is_sign)
}

fn purpose_of_content<'a>(arrival: &'a Arrival, shown: &Shown) -> Option<(Kind, Option<&'a str>)> {
    let message = arrival.message();
    // A channel relays from its bare address too, with a note of who spoke.
    let is_rooms_own = arrival.is_group_chat()
        && arrival.sender().is_bare()
        && arrival.protection() == path::Protection::Plain
        && !message.element().children().any(|it| it.name() == "mix");
    let mut has_content = message.body().is_some_and(|it| !it.is_empty());
    let (mut corrected, mut minor) = (None, None);
    for child in message.element().children() {
        let id = short(child.attr("id"));
        match (child.name(), child.ns()) {
            _ if is_tombstone(arrival, child) => return Some((Kind::Text, None)),
            ("retract", NS_RETRACTION) | ("apply-to", NS_FASTEN) if id.is_some() => {
                if moderated(child).is_some() {
                    return is_rooms_own.then_some((Kind::Moderation, id));
                }
                if child.name() == "retract" || child.child("retract", NS_RETRACTION_0).is_some() {
                    return Some((Kind::Retraction, id));
                }
            }
            ("reactions", NS_REACTIONS) if id.is_some() => return Some((Kind::Reactions, id)),
            (_, calls::NS) if !arrival.is_group_chat() => {
                minor = minor.or(calls::purpose(child, id))
            }
            ("replace", NS_CORRECTION) => corrected = id,
            ("displayed", NS_MARKERS) if id.is_some() => minor = Some((Kind::Marker, id)),
            ("received", receipts::NS | NS_MARKERS) if id.is_some() && !arrival.is_own() => {
                minor = minor.or(Some((Kind::Receipt, id)));
            }
            name => has_content |= shown.contains(&name),
        }
    }
    match (has_content, corrected) {
        // A body beside a step of a call is for clients that know no calls.
        _ if minor.is_some_and(|it| it.0 >= Kind::Call) => minor,
        (true, Some(_)) => Some((Kind::Correction, corrected)),
        (true, None) => Some((Kind::Text, None)),
        (false, _) => minor,
    }
}

pub(super) fn fact(arrival: &Arrival, shown: &Shown, now: SystemTime) -> Option<Fact> {
    let (kind, target) = purpose(arrival, shown)?;
    let message = arrival.message();
    let mut fact = Fact::new(kind, arrival.sender().clone(), time(arrival, now));
    let id = short(message.id());
    fact.target = target.map(Into::into);
    fact.is_group_chat = arrival.is_group_chat();
    fact.id = id.or(arrival.origin_id()).map(Into::into);
    fact.origin_id = (arrival
        .origin_id()
        .filter(|it| fact.id.as_deref() != Some(it)))
    .map(Into::into);
    fact.has_origin_id = arrival.origin_id().is_some();
    fact.stanza_ids.extend(arrival.stanza_id().map(Into::into));
    fact.is_markable = message.child("markable", NS_MARKERS).is_some();
    fact.writer = Writer {
        is_own: arrival.is_own(),
        account: arrival.account().map(Address::from),
        occupant_id: arrival.member_id().map(Into::into),
        stay: match arrival.author() {
            Some(Author::Stay(stay)) => Some(*stay),
            _ => None,
        },
    };
    fact.protection = match arrival.protection() {
        path::Protection::Plain if kind != Kind::Unreadable => Protection::Plain,
        path::Protection::Trusted if arrival.is_body_only() => Protection::BodyOnly,
        path::Protection::Trusted => Protection::Trusted,
        _ => Protection::Untrusted,
    };
    if arrival.route() == Route::Sent {
        fact.progress = Progress::Sending;
    }
    let mut children = message.element().children();
    match kind {
        Kind::Text if let Some(it) = children.find(|it| is_tombstone(arrival, *it)) => {
            fact.removal = Some(removal(it, arrival.is_group_chat()));
        }
        Kind::Text | Kind::Correction => fact.content = Some(content(arrival)),
        Kind::Moderation => {
            let notice = children.find(|it| moderated(*it).is_some());
            fact.removal = notice.map(|it| removal(it, true));
        }
        Kind::Reactions => fact.emojis = message.get::<Reactions>().ok()??.emojis().into(),
        Kind::Call | Kind::VideoCall => {
            let id = message
                .child("propose", calls::NS)
                .and_then(|it| it.attr("id"));
            fact.id = fact.id.or(id.map(Into::into));
            fact.origin_id = id
                .filter(|it| fact.id.as_deref() != Some(it))
                .map(Into::into);
            fact.has_origin_id = true;
        }
        Kind::Bounce => fact.failure = message.error().map(|it| brief(&it.to_string())),
        _ => {}
    }
    Some(fact)
}

fn time(arrival: &Arrival, now: SystemTime) -> Time {
    let stamp = arrival.stamp();
    match (arrival.route(), arrival.note()) {
        (Route::Sent, _) => Time::new(now, Clock::Sent),
        _ if !arrival.is_delayed() => Time::new(stamp, Clock::Received),
        (Route::Archive, Some(&Counted(order))) => Time {
            order,
            ..Time::new(stamp, Clock::Counted)
        },
        (Route::Archive, None) => Time::new(stamp, Clock::Archive),
        // Its sender may have written that stamp, to stay at the end of the conversation.
        _ => Time::new(stamp.min(now), Clock::Delay),
    }
}

fn content(arrival: &Arrival) -> Content {
    let (message, account) = (arrival.message(), &**arrival.own_address());
    let is_between_accounts = !arrival.is_group_chat() && arrival.conversation().is_bare();
    let mut content = Content::read(message, is_between_accounts.then_some(account));
    let occupant = arrival.note::<InRoom>().map(|it| &it.0);
    let is_us = |it: &Address| it.bare_str() == account.as_str() || Some(it) == occupant;
    content.mentions_us = Mention::all(message).iter().any(|it| is_us(it.address()));
    if arrival.is_group_chat() {
        let reply = message.get::<chat::Reply>().ok().flatten();
        let nickname = occupant.and_then(Address::resource).unwrap_or_default();
        content.mentions_us |= reply.is_some_and(|it| it.to().is_some_and(is_us))
            || references::contains_nickname(&content.text, nickname);
    }
    content
}

/// What an archive or a room's history has in the place of a message's content.
fn is_tombstone(arrival: &Arrival, child: ElementRef<'_>) -> bool {
    matches!(arrival.route(), Route::Archive | Route::History)
        && matches!(
            (child.name(), child.ns()),
            ("retracted", NS_RETRACTION | NS_RETRACTION_0) | ("moderated", NS_MODERATION_0)
        )
}

fn moderated(notice: ElementRef<'_>) -> Option<ElementRef<'_>> {
    let is_it = |it: &ElementRef<'_>| {
        it.name() == "moderated" && matches!(it.ns(), NS_MODERATION | NS_MODERATION_0)
    };
    std::iter::once(notice).chain(notice.children()).find(is_it)
}

fn removal(notice: ElementRef<'_>, is_group_chat: bool) -> Removal {
    let moderated = moderated(notice).filter(|_| is_group_chat);
    let mut details = notice
        .children()
        .chain(moderated.into_iter().flat_map(ElementRef::children));
    Removal {
        is_moderation: moderated.is_some(),
        moderator: moderated.and_then(|it| it.attr("by")?.parse().ok()),
        reason: details
            .find(|it| it.name() == "reason")
            .map(|it| brief(&it.text())),
    }
}

/// Cuts a reason or an error's text.
pub(super) fn brief(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_REASON_BYTES)].into()
}

fn short(id: Option<&str>) -> Option<&str> {
    id.filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()))
}

const MAX_REASON_BYTES: usize = 1024;
const NS_ENCRYPTION: &str = "urn:xmpp:eme:0";
const NS_FASTEN: &str = "urn:xmpp:fasten:0";
pub(super) const NS_MODERATION: &str = "urn:xmpp:message-moderate:1";
const NS_MODERATION_0: &str = "urn:xmpp:message-moderate:0";
const NS_RETRACTION_0: &str = "urn:xmpp:message-retract:0";
