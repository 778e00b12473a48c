//! What identifies a message.

use std::sync::Arc;

use super::Author;
use crate::ext::hints::Hint;
use crate::stanza::{Address, Message, MessageKind};
use crate::xml::Element;

/// Identifies a message, and makes the messages that refer to it. Cloning it is cheap.
///
/// Use it as the key of what you show: an id alone is not unique, and anyone can copy one.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Reference(pub(super) Arc<Facts>);

#[derive(Debug, Eq, Hash, PartialEq)]
pub(super) struct Facts {
    /// Tells apart messages that are alike in everything else.
    pub(super) serial: u64,
    pub(super) conversation: Address,
    pub(super) own: Option<Address>,
    pub(super) kind: MessageKind,
    pub(super) sender: Address,
    pub(super) author: Option<Author>,
    pub(super) member_id: Option<String>,
    pub(super) id: Option<String>,
    pub(super) origin_id: Option<String>,
    pub(super) stanza_id: Option<String>,
    pub(super) thread: Option<String>,
    pub(super) is_encrypted: bool,
    pub(super) is_body_only: bool,
    pub(super) is_markable: bool,
    pub(super) is_storable: bool,
}

/// Why a message cannot be answered or amended in this way.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It lacks the id to name it by. In a room, that takes an id that the room vouches for.
    #[error("the message has no id to refer to it by")]
    NoId,
    /// Only its author may correct or retract a message.
    #[error("the message is not ours")]
    NotOurs,
}

impl Reference {
    /// The other account, the room or, for a private message in a room, the other occupant.
    pub fn conversation(&self) -> &Address {
        &self.0.conversation
    }

    /// Which of a component's addresses has the conversation, unless that is its domain.
    pub fn own_address(&self) -> Option<&Address> {
        self.0.own.as_ref()
    }

    /// Whether it was said to a whole room.
    pub fn is_group_chat(&self) -> bool {
        self.0.kind == MessageKind::GroupChat
    }

    /// The device or the nickname that it came from.
    pub fn sender(&self) -> &Address {
        &self.0.sender
    }

    /// Who wrote it. There is no telling for a room's history without occupant ids, or for a room
    /// that we are not in.
    pub fn author(&self) -> Option<&Author> {
        self.0.author.as_ref()
    }

    /// Whether we wrote it, on this device or another.
    pub fn is_own(&self) -> bool {
        self.0.author == Some(Author::Own)
    }

    /// Whether it was encrypted end to end, by a trusted device. Only an encrypted message can
    /// amend it, and what you make from this reference has to be encrypted by you.
    pub fn is_encrypted(&self) -> bool {
        self.0.is_encrypted
    }

    /// The id that its sender gave it.
    pub fn id(&self) -> Option<&str> {
        self.0.id.as_deref()
    }

    /// Its verified id in the room's archive for a group chat, and otherwise in our account's.
    pub fn stanza_id(&self) -> Option<&str> {
        self.0.stanza_id.as_deref()
    }

    /// The id that a reaction or a reply names it by.
    pub(super) fn public_id(&self) -> Result<&str, Error> {
        let id = match self.is_group_chat() {
            true => self.stanza_id(),
            false => self.0.origin_id.as_deref().or(self.id()),
        };
        id.ok_or(Error::NoId)
    }

    pub(super) fn has_public_id(&self, id: &str) -> bool {
        match self.is_group_chat() {
            true => self.stanza_id() == Some(id),
            false => self.has_senders_id(id),
        }
    }

    pub(super) fn has_senders_id(&self, id: &str) -> bool {
        self.id() == Some(id) || self.0.origin_id.as_deref() == Some(id)
    }

    pub(super) fn has_author_of(&self, other: &Self) -> bool {
        // A key and a room name the same person differently. The room's word is enough for what
        // the room could have written anyway.
        let has_member_id = self.0.member_id.is_some() && !self.is_encrypted();
        (self.author().is_some() && self.author() == other.author())
            || (has_member_id && self.0.member_id == other.0.member_id)
    }

    /// A message with `payload`, in the same conversation and thread.
    pub(super) fn follow_up(&self, payload: impl Into<Element>) -> Message {
        let mut message = Message::new(self.0.kind)
            .with_recipient(self.conversation())
            .with_child(payload);
        message.set_sender(self.0.own.clone());
        match &self.0.thread {
            Some(thread) => message.with_thread(thread),
            None => message,
        }
    }

    /// A follow-up without a body, which archives would pass over.
    pub(super) fn stored_follow_up(&self, payload: impl Into<Element>) -> Message {
        match self.0.is_storable {
            true => self.follow_up(payload).with_child(Hint::Store),
            false => self.follow_up(payload),
        }
    }
}
