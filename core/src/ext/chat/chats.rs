//! The extension: where messages come from, and which conversation each belongs to.

use std::sync::Arc;

use super::conversation::Conversation;
use super::entry::Purpose;
use super::reference::Facts;
use super::{
    Author, Entry, Markable, NS_CORRECTION, NS_FALLBACK, NS_MARKERS, NS_REACTIONS, NS_REPLY,
    NS_RETRACTION, Reference, Source,
};
use crate::dispatch::path::{Arrival, Decorator, Observer, Protection, Route};
use crate::dispatch::{Context, Error, Extension, Identity, Operation, Session, identity_of};
use crate::ext::hints::Hint;
use crate::ext::ids::{self, OriginId};
use crate::ext::mam::{Archived, Archives};
use crate::ext::recent::Recent;
use crate::ext::{groups, oob, roster};
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// Follows conversations, and reports [`Event`](super::Event)s.
///
/// It remembers the ids and authors, never the text, of the last 256 messages with each contact
/// and room, and of the last 16 with anyone else. Strangers have a table of their own, so they
/// cannot push contacts out. At login it fetches the roster, and asks whether our account
/// vouches for stanza ids.
///
/// On a component, each address has conversations of its own, and what is made from a
/// [`Reference`] is from that address.
#[derive(Debug, Default)]
pub struct Chats {
    familiar: Recent<Key, Conversation, 1024>,
    strangers: Recent<Key, Conversation, 256>,
    last_serial: u64,
}

/// The other side, whether the conversation is a group chat, and which of our addresses has it.
type Key = (Address, bool, Identity);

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

    /// Only the party that a reaction went to can refuse it.
    fn take_bounce(&mut self, cx: &mut Context, arrival: &Arrival) {
        let bounce = self.entry(arrival);
        // A bounce does not say whether its sender is an occupant.
        for party in [arrival.sender().clone(), arrival.sender().to_bare().into()] {
            let key = (party, false, cx.identity());
            if self
                .familiar
                .get(&key)
                .or(self.strangers.get(&key))
                .is_some()
                && let Some(event) =
                    self.with_conversation(cx, key, |it, _| it.own_reactions.undo(&bounce))
            {
                return cx.emit(event);
            }
        }
    }

    fn entry(&mut self, arrival: &Arrival) -> Entry {
        let message = arrival.message();
        let kind = match message.kind() {
            MessageKind::GroupChat => MessageKind::GroupChat,
            _ => MessageKind::Chat,
        };
        self.last_serial += 1;
        let facts = Facts {
            serial: self.last_serial,
            conversation: arrival.conversation().clone(),
            own: arrival.acting_address().cloned(),
            kind,
            sender: arrival.sender().clone(),
            author: arrival.author().map(Author::of),
            member_id: arrival.member_id().map(Into::into),
            id: short(message.id()),
            origin_id: arrival.origin_id().map(Into::into),
            stanza_id: arrival.stanza_id().map(Into::into),
            thread: short(message.thread()),
            is_encrypted: arrival.protection() != Protection::Plain,
            is_body_only: arrival.is_body_only(),
            is_markable: message.child("markable", NS_MARKERS).is_some(),
            is_storable: !Hint::NoStore.is_in(message) && !Hint::NoPermanentStore.is_in(message),
        };
        Entry {
            reference: Reference(Arc::new(facts)),
            message: message.clone(),
            source: Source::of(arrival.route()),
            stamp: arrival.stamp(),
            replied_to: None,
        }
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
            (room, true, _) => groups::is_member(cx, room),
            (party, false, _) => {
                party.is_bare() && roster.is_some_and(|it| it.get(party).is_some())
            }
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
        Archives::verify_ids(cx);
    }

    fn as_decorator(&mut self) -> Option<&mut dyn Decorator> {
        Some(self)
    }

    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        Some(self)
    }
}

impl Observer for Chats {
    fn observe(&mut self, cx: &mut Context, arrival: &Arrival) {
        if arrival.message().kind() == MessageKind::Error {
            return self.take_bounce(cx, arrival);
        }
        // Events do not tell trust levels apart. What we say in a room is reported when the room
        // reflects it, with the room's id.
        if matches!(
            arrival.protection(),
            Protection::Plain | Protection::Trusted
        ) && !(arrival.route() == Route::Sent && arrival.is_group_chat())
            && let Some(purpose) = Purpose::of(arrival.message())
        {
            let entry = self.entry(arrival);
            let key = key_of(&entry.reference);
            let events = self.with_conversation(cx, key, |it, depth| {
                let events = it.take(entry, purpose, depth);
                events
                    .iter()
                    .for_each(|event| it.own_reactions.note(event, depth));
                events
            });
            events.into_iter().for_each(|event| cx.emit(event));
        }
    }
}

/// Adds what others need to refer to a message of ours.
impl Decorator for Chats {
    fn decorate(&mut self, _: &mut Context, message: &mut Message) {
        let is_content = matches!(
            Purpose::of(message),
            Some(Purpose::Content | Purpose::Correction(_))
        );
        if !is_content || message.kind() == MessageKind::Error {
            return;
        }
        if let (Some(id), None) = (message.id(), message.child("origin-id", ids::NS)) {
            message.push_child(OriginId::new(id));
        }
        if message.kind() == MessageKind::Chat && message.child("markable", NS_MARKERS).is_none() {
            message.push_child(Markable);
        }
    }
}

/// Gives the [`Entry`] of an old message, without reporting or remembering it, so that it can be
/// answered or compared with an [`Unmatched`](super::Event::Unmatched) one. There is none for an
/// error or a removed message. It needs [`Chats`].
///
/// A message that Tercet decrypted says so in attributes, which no peer can set. Keep the whole
/// stanza, and its reference is [encrypted](Reference::is_encrypted) again after a restart.
#[derive(Clone, Debug)]
pub struct Identify(Stored);

#[derive(Clone, Debug)]
struct Stored {
    archived: Archived,
    encrypted_by: Option<BareAddress>,
}

impl Identify {
    /// For an entry of an archive, or a message of your own store in an [`Archived::new`].
    pub fn new(archived: Archived) -> Self {
        Self(Stored {
            archived,
            encrypted_by: None,
        })
    }

    /// Says that a trusted device of `account` encrypted it, for a message that you have rebuilt
    /// from its parts.
    #[must_use]
    pub fn with_encrypted_by(mut self, account: impl Into<BareAddress>) -> Self {
        self.0.encrypted_by = Some(account.into());
        self
    }
}

impl Operation for Identify {
    type Output = Option<Entry>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Entry>, Error> {
        session.with_extension(|chats: &mut Chats, cx| {
            let mut arrival = self.0.archived.to_arrival(cx)?;
            // Only the holder of the key that it names could have amended one that is still sealed.
            let claimed = arrival
                .claimed_account()
                .filter(|_| !arrival.protection().is_readable());
            if let Some(account) = self.0.encrypted_by.or_else(|| claimed.cloned()) {
                arrival.set_encrypted_by(account, true);
            }
            (arrival.message().kind() != MessageKind::Error).then(|| chats.entry(&arrival))
        })
    }
}

fn key_of(message: &Reference) -> Key {
    (
        message.conversation().clone(),
        message.is_group_chat(),
        identity_of(message.own_address()),
    )
}

/// An id that is too long to remember counts as none.
fn short(id: Option<&str>) -> Option<String> {
    id.filter(|id| id.len() <= 256).map(Into::into)
}
