//! The extension: where messages come from, and which conversation each belongs to.

use std::sync::Arc;

use super::arrival::Arrival;

use super::conversation::Conversation;
use super::entry::Purpose;
use super::reference::Facts;
use super::{
    Author, Entry, Markable, NS_CORRECTION, NS_FALLBACK, NS_MARKERS, NS_REACTIONS, NS_REPLY,
    NS_RETRACTION, Reference, Source,
};
use crate::dispatch::{Context, Error, Extension, ExtensionEvent, Operation, Session};
use crate::ext::hints::Hint;
use crate::ext::ids::{self, OriginId, StanzaId};
use crate::ext::mam::Archived;
use crate::ext::recent::Recent;
use crate::ext::{disco, muc, oob, roster};
use crate::stanza::{Address, Message, MessageKind, Stanza};

/// Follows conversations, and reports [`Event`](super::Event)s.
///
/// It remembers the ids and authors, never the text, of the last 256 messages with each contact
/// and room, and of the last 16 with anyone else. Strangers have a table of their own, so they
/// cannot push contacts out. At login it fetches the roster, and asks whether our account
/// vouches for stanza ids.
#[derive(Debug, Default)]
pub struct Chats {
    familiar: Recent<Key, Conversation, 1024>,
    strangers: Recent<Key, Conversation, 256>,
    account_vouches: bool,
    last_serial: u64,
}

/// An address, and whether the conversation is a group chat.
type Key = (Address, bool);

impl Chats {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    pub(super) fn has_marked(&self, message: &Reference) -> bool {
        let key = key_of(message);
        let conversation = self.familiar.get(&key).or(self.strangers.get(&key));
        conversation.is_some_and(|it| it.has_marked(message))
    }

    /// Reports the plaintext of a message that `sender` encrypted.
    #[cfg(feature = "omemo")]
    pub(crate) fn report_encrypted(
        &mut self,
        cx: &mut Context,
        message: &Message,
        sender: &crate::BareAddress,
        source: Source,
        archived: Option<&Archived>,
    ) {
        let mut arrival = Arrival::new(message, source);
        arrival.stamp = archived.and_then(Archived::stamp).or(arrival.stamp);
        (arrival.archived, arrival.encrypted_by) = (archived, Some(sender));
        self.report(cx, arrival);
    }

    fn report(&mut self, cx: &mut Context, arrival: Arrival<'_>) -> Option<()> {
        let purpose = Purpose::of(arrival.message)?;
        let entry = self.identify(cx, arrival)?;
        let key = key_of(&entry.reference);
        let event = self.with_conversation(cx, key, |it, depth| it.take(entry, purpose, depth))?;
        cx.emit(event);
        Some(())
    }

    fn identify(&mut self, cx: &Context, arrival: Arrival<'_>) -> Option<Entry> {
        let message = arrival.message;
        let kind = match message.kind() {
            MessageKind::Error => return None,
            MessageKind::GroupChat => MessageKind::GroupChat,
            _ => MessageKind::Chat,
        };
        let (own, is_group_chat) = (cx.address(), kind == MessageKind::GroupChat);
        let sender = message.sender().unwrap_or(own);
        let is_own = arrival.source == Source::Sent || sender.bare_str() == own.bare_str();
        let party = if is_own && !is_group_chat {
            message.recipient().unwrap_or(own)
        } else {
            sender
        };
        let room = muc::room_of(cx, party);
        let is_in_room =
            is_group_chat || room.is_some() || message.child("x", muc::NS_USER).is_some();
        let conversation: Address = match is_in_room && !is_group_chat {
            true => party.clone(),
            false => party.to_bare().into(),
        };
        self.last_serial += 1;
        let serial = self.last_serial;
        let author = match room {
            _ if let Some(account) = arrival.encrypted_by => {
                Some(match account.as_str() == own.bare_str() {
                    true => Author::Own,
                    false => Author::Account(account.clone()),
                })
            }
            _ if is_own => Some(Author::Own),
            Some(room) => Author::in_room(room, message, arrival.is_fresh, |occupant| {
                self.stay(cx, occupant, serial)
            }),
            None => (!is_in_room).then(|| Author::Account(sender.to_bare())),
        };
        let origin_id = message.get::<OriginId>().ok().flatten();
        let facts = Facts {
            serial,
            kind,
            sender: sender.clone(),
            author,
            id: short(message.id()),
            origin_id: short(origin_id.as_ref().map(OriginId::id)),
            stanza_id: self.stanza_id(cx, &arrival, is_group_chat.then_some(&conversation)),
            thread: short(message.thread()),
            is_encrypted: arrival.encrypted_by.is_some(),
            is_markable: message.child("markable", NS_MARKERS).is_some(),
            is_storable: !Hint::NoStore.is_in(message) && !Hint::NoPermanentStore.is_in(message),
            conversation,
        };
        Some(Entry {
            reference: Reference(Arc::new(facts)),
            message: message.clone(),
            source: arrival.source,
            stamp: arrival.stamp.unwrap_or(cx.date()),
            replied_to: None,
        })
    }

    fn stanza_id(
        &self,
        cx: &Context,
        arrival: &Arrival<'_>,
        room: Option<&Address>,
    ) -> Option<String> {
        let account = cx.address().to_bare();
        let by = room.unwrap_or(&account);
        if let Some(archived) = arrival
            .archived
            .filter(|it| it.archive().is_some_and(|it| **it == *by))
        {
            return short(Some(archived.id()));
        }
        let vouches = match room {
            Some(room) => ids::room_vouches(cx, room)?,
            // An archive keeps a message as it came, before any forged id was removed.
            None => {
                self.account_vouches && arrival.source != Source::Sent && arrival.archived.is_none()
            }
        };
        short(Some(
            StanzaId::claimed(arrival.message, by)
                .filter(|_| vouches)?
                .id(),
        ))
    }

    /// The number of the present stay of `occupant`, which is `fresh` if none was known.
    fn stay(&mut self, cx: &Context, occupant: &Address, fresh: u64) -> u64 {
        self.with_conversation(cx, (occupant.to_bare().into(), true), |room, _| {
            let stay = room.stays.get(occupant).copied().unwrap_or(fresh);
            room.stays.insert(occupant.clone(), stay);
            stay
        })
    }

    /// A nickname that is given up, or that we have lost sight of, may go to anyone.
    fn end_stays(&mut self, cx: &Context, event: &muc::Event) {
        let (address, heir) = match event {
            muc::Event::Joined(room) => (&**room.address(), None),
            muc::Event::Departed { occupant, .. } => (occupant.address(), None),
            muc::Event::Renamed { before, occupant } => {
                (before.address(), Some(occupant.address()))
            }
            _ => return,
        };
        self.with_conversation(cx, (address.to_bare().into(), true), |room, _| {
            if address.is_bare() {
                room.stays = Recent::default();
            } else if let Some((stay, heir)) = room.stays.take(address).zip(heir) {
                room.stays.insert(heir.clone(), stay);
            }
        });
    }

    /// Runs `action` on a conversation, with the number of messages that it may remember.
    fn with_conversation<R>(
        &mut self,
        cx: &Context,
        key: Key,
        action: impl FnOnce(&mut Conversation, usize) -> R,
    ) -> R {
        let roster = cx.extension().and_then(roster::Contacts::roster);
        let is_familiar = match &key {
            (room, true) => muc::room_of(cx, room).is_some(),
            (party, false) => party.is_bare() && roster.is_some_and(|it| it.get(party).is_some()),
        };
        let known = self
            .familiar
            .take(&key)
            .or_else(|| self.strangers.take(&key));
        let mut conversation = known.unwrap_or_default();
        let result = action(&mut conversation, if is_familiar { 256 } else { 16 });
        match is_familiar {
            true => self.familiar.insert(key, conversation),
            false => self.strangers.insert(key, conversation),
        }
        result
    }
}

impl Extension for Chats {
    fn features(&self) -> &[&'static str] {
        &[
            NS_CORRECTION,
            NS_RETRACTION,
            NS_REACTIONS,
            NS_REPLY,
            NS_MARKERS,
            NS_FALLBACK,
            ids::NS,
            oob::NS,
        ]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        roster::Contacts::keep(cx);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        self.account_vouches = false;
        cx.spawn(|mut session| async move {
            let account = session.address().to_bare();
            let info = session.run(disco::FetchInfo::new(account)).await;
            let vouches = info.is_ok_and(|info| info.supports(ids::NS));
            let _ = session.with_extension(|chats: &mut Self, _| chats.account_vouches = vouches);
        });
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        self.report(cx, Arrival::new(&message, Source::Received));
        Some(message)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        if let Some(arrival) = Arrival::of(&event) {
            self.report(cx, arrival);
        } else if let Some(event) = event.get() {
            self.end_stays(cx, event);
        }
        Some(event)
    }

    /// What we say in a room is reported when the room reflects it, with the room's id.
    fn handle_outgoing(&mut self, cx: &mut Context, stanza: &mut Stanza) {
        let Stanza::Message(message) = stanza else {
            return;
        };
        let is_content = matches!(
            Purpose::of(message),
            Some(Purpose::Content | Purpose::Correction(_))
        );
        if is_content && message.kind() != MessageKind::Error {
            make_referable(message);
        }
        if message.kind() != MessageKind::GroupChat {
            self.report(cx, Arrival::new(message, Source::Sent));
        }
    }
}

/// Gives the [`Entry`] of an old message, without reporting or remembering it, so that it can be
/// answered or compared with an [`Unmatched`](super::Event::Unmatched) one. There is none for an
/// error or a removed message. It needs [`Chats`].
#[derive(Clone, Debug)]
pub struct Identify(Archived);

impl Identify {
    /// For an entry of an archive, or a message of your own store in an [`Archived::new`].
    pub fn new(archived: Archived) -> Self {
        Self(archived)
    }
}

impl Operation for Identify {
    type Output = Option<Entry>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Entry>, Error> {
        session
            .with_extension(|chats: &mut Chats, cx| chats.identify(cx, Arrival::archived(&self.0)?))
    }
}

/// Adds what others need to refer to a message of ours, unless it has that.
pub(crate) fn make_referable(message: &mut Message) {
    if let Some(id) = message
        .id()
        .filter(|_| message.child("origin-id", ids::NS).is_none())
    {
        message.push_child(OriginId::new(id));
    }
    if message.kind() == MessageKind::Chat && message.child("markable", NS_MARKERS).is_none() {
        message.push_child(Markable);
    }
}

fn key_of(message: &Reference) -> Key {
    (message.conversation().clone(), message.is_group_chat())
}

/// An id that is too long to remember counts as none.
fn short(id: Option<&str>) -> Option<String> {
    id.filter(|id| id.len() <= 256).map(Into::into)
}
