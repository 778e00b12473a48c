//! What was said: the latest messages for those who join, the archive, and moderation (XEP-0425).

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use super::super::Handled;
use super::super::archives::query::{self, message_in};
use super::NS_MODERATION;
use super::config::MAX_TEXT;
use super::messages::publish;
use super::room::Room;
use crate::ext::chat::NS_RETRACTION;
use crate::ext::date::Timestamp;
use crate::ext::delay::Delay;
use crate::ext::ids::StanzaId;
use crate::ext::muc::NS_USER;
use crate::ext::occupant_id;
use crate::server::storage::encode;
use crate::server::{Archive, ArchiveChange, ArchiveFilter, Context, Request, StoreError};
use crate::stanza::{Condition, MessageKind, Read as _};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress, Message};

/// Of what only the archive holds.
pub(super) const NS: &str = "urn:tercet:room:0";

/// The latest messages, oldest first.
#[derive(Default)]
pub(super) struct History(VecDeque<(SystemTime, Message)>);

impl History {
    /// This blocks.
    pub(super) fn load(
        archive: &dyn Archive,
        room: &BareAddress,
        most: usize,
    ) -> Result<Self, StoreError> {
        let mut history = Self::default();
        for entry in archive
            .page(&ArchiveFilter::new(room), true, most)?
            .iter()
            .rev()
        {
            let message =
                message_in(entry).filter(|it| it.child("retracted", NS_RETRACTION).is_none());
            message
                .into_iter()
                .for_each(|it| history.push(entry.time, from_archive(it, None), most));
        }
        Ok(history)
    }

    pub(super) fn push(&mut self, time: SystemTime, message: Message, most: usize) {
        self.0.push_back((time, message));
        let mut bytes: usize = self.0.iter().map(|it| it.1.element().heap_size()).sum();
        while (self.0.len() > most || bytes > MAX_BYTES)
            && let Some((_, oldest)) = self.0.pop_front()
        {
            bytes -= oldest.element().heap_size();
        }
    }
}

impl Room {
    /// Sends what a device that joins has asked for, and then the subject.
    pub(super) fn send_history(
        &self,
        cx: &mut Context,
        device: &Address,
        asked: Option<ElementRef<'_>>,
        retention: Option<Duration>,
    ) {
        let number = |name| asked.and_then(|it| it.optional::<usize>(name).ok()?);
        let since = asked
            .and_then(|it| it.optional::<Timestamp>("since").ok()?)
            .map(SystemTime::from);
        let recent =
            number("seconds").and_then(|it| cx.date().checked_sub(Duration::from_secs(it as u64)));
        let expired = retention.and_then(|it| cx.date().checked_sub(it));
        let (oldest, mut characters) = (since.max(recent).max(expired), number("maxchars"));
        let mut messages = Vec::new();
        for (time, message) in self
            .history
            .0
            .iter()
            .rev()
            .take(number("maxstanzas").unwrap_or(usize::MAX))
        {
            let message = message
                .clone()
                .with_recipient(device)
                .with_child(Delay::new(*time).with_by(&self.address));
            let left = characters.map(|it| it.checked_sub(message.to_string().chars().count()));
            if Some(*time) < oldest || left == Some(None) {
                break;
            }
            characters = left.flatten();
            messages.push(message);
        }
        let none = || {
            Message::new(MessageKind::GroupChat)
                .with_sender(&self.address)
                .with_subject("")
        };
        messages.insert(
            0,
            self.subject
                .clone()
                .unwrap_or_else(none)
                .with_recipient(device),
        );
        messages
            .into_iter()
            .rev()
            .for_each(|message| cx.route(message));
    }
}

/// The change that archives `message`, with a note of who wrote it and whether all could see that.
pub(super) fn entry(
    room: &Room,
    id: &str,
    time: SystemTime,
    author: &Address,
    message: &Message,
) -> Result<ArchiveChange, StoreError> {
    let note = Element::new("author", NS)
        .with_attr("jid", author)
        .with_optional_attr("open", room.config.is_non_anonymous.then_some("true"));
    let occupant = message.sender().unwrap_or(&room.address).clone();
    query::append(
        &room.address,
        id,
        time,
        occupant,
        &message.clone().with_child(note),
    )
}

/// Takes that note off. A reader of the archive, who is a moderator or not, gets the address
/// that they may see.
pub(super) fn from_archive(mut message: Message, is_moderator: Option<bool>) -> Message {
    let author = message
        .child("author", NS)
        .filter(|it| is_moderator.is_some_and(|may_see| may_see || it.flag("open")));
    let item =
        author.and_then(|it| Some(Element::new("item", NS_USER).with_attr("jid", it.attr("jid")?)));
    message.retain_children(|child| child.ns() != NS);
    item.into_iter().fold(message, |message, item| {
        message.with_child(Element::new("x", NS_USER).with_child(item))
    })
}

pub(super) async fn moderate(cx: &mut Context, room: &mut Room, request: &Request) -> Handled {
    let asked = request
        .iq()
        .child("moderate", NS_MODERATION)
        .filter(|it| request.is_set() && it.child("retract", NS_RETRACTION).is_some());
    let (asked, from) = (asked.ok_or(Condition::BadRequest)?, request.sender());
    if !room.is_moderator(from) {
        return Err(Condition::Forbidden.into());
    }
    let id: String = asked.required("id")?;
    let filter = ArchiveFilter {
        ids: vec![id.clone()],
        ..ArchiveFilter::new(&room.address)
    };
    let entries = cx
        .read_archive(&room.address, move |archive| {
            archive.page(&filter, false, 1)
        })
        .await?;
    let mut tombstone = entries
        .first()
        .and_then(message_in)
        .ok_or(Condition::ItemNotFound)?;

    let by = room.occupants.of_account(from).next().map(|it| &it.address);
    let moderated = Element::new("moderated", NS_MODERATION)
        .with_optional_attr("by", by)
        .with_child(room.occupant_id(from));
    let reason = asked.child_text("reason", NS_MODERATION);
    let reason = reason.map(|it| {
        Element::new("reason", NS_RETRACTION).with_text(&it[..it.floor_char_boundary(MAX_TEXT)])
    });
    let details = |name| {
        Element::new(name, NS_RETRACTION)
            .with_child(moderated.clone())
            .with_optional_child(reason.clone())
    };
    let notice_id = cx.rng().token();
    tombstone.retain_children(|child| [NS, occupant_id::NS].contains(&child.ns()));
    tombstone.push_child(
        details("retracted")
            .with_attr("id", &notice_id)
            .with_attr("stamp", Timestamp::from(cx.date()).to_string()),
    );
    cx.write_archive(vec![ArchiveChange::Replace {
        owner: room.address.to_string(),
        id: id.clone(),
        value: encode(tombstone.element())?,
    }])
    .await?;

    room.history
        .0
        .retain(|(_, it)| StanzaId::claimed(it, &room.address).is_none_or(|it| it.id() != id));
    let notice = Message::new(MessageKind::GroupChat)
        .with_sender(&room.address)
        .with_id(&notice_id);
    let notice = notice
        .with_child(details("retract").with_attr("id", id))
        .with_child(StanzaId::new(notice_id, &room.address));
    let author = room.address.clone();
    // The message has left the archive, whatever becomes of the notice.
    publish(cx, room, notice, Some(&author), |_, _| ());
    Ok(())
}

const MAX_BYTES: usize = 256 << 10;
