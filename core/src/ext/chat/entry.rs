//! A message with what is known about it.

use std::time::SystemTime;

use super::{
    Displayed, Fallback, NS_CORRECTION, NS_REPLY, Reactions, Reference, Replace, Reply, Retract,
    Tombstone,
};
use crate::dispatch::path::Route;
use crate::ext::oob::Link;
use crate::ext::{delay, files};
use crate::stanza::Message;

/// A message in a conversation.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Entry {
    pub(super) reference: Reference,
    pub(super) message: Message,
    pub(super) source: Source,
    pub(super) stamp: SystemTime,
    pub(super) replied_to: Option<Reference>,
}

/// How a message got here.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Source {
    /// It was sent to this device, and came at once or from offline storage.
    Received,
    /// This device is sending it. Its [`Delivery`](crate::dispatch::Delivery) tells how that ends.
    Sent,
    /// It is a carbon, or a room's reflection of what we said.
    Copy,
    /// It is from an archive, or from a room's history.
    History,
}

impl Source {
    pub(crate) fn of(route: Route) -> Self {
        match route {
            Route::Direct => Self::Received,
            Route::Sent => Self::Sent,
            Route::Carbon | Route::Reflection => Self::Copy,
            Route::History | Route::Archive => Self::History,
        }
    }
}

/// What a message is for. One that claims to be several things counts as the first of these.
pub(super) enum Purpose {
    Retraction(Retract),
    Reactions(Reactions),
    Tombstone,
    Correction(Replace),
    Content,
    Marker(Displayed),
}

impl Entry {
    /// What identifies it.
    pub fn reference(&self) -> &Reference {
        &self.reference
    }

    /// The stanza. Its ids, and its claims about other messages, are as its sender wrote them.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// How it got here.
    pub fn source(&self) -> Source {
        self.source
    }

    /// Whether someone else sent it to this device, so that a bot may answer it.
    pub fn is_live(&self) -> bool {
        self.source == Source::Received && !self.reference.is_own()
    }

    /// When an archive or a delay stamp says that it was sent, or else when it arrived.
    pub fn stamp(&self) -> SystemTime {
        self.stamp
    }

    /// The recent message that it answers.
    pub fn replied_to(&self) -> Option<&Reference> {
        self.replied_to.as_ref()
    }

    /// The body, without its quote of the message that it is known to [answer](Self::replied_to),
    /// and without any part that only marks it as a correction.
    pub fn text(&self) -> Option<String> {
        let is_correction = self.message.child("replace", NS_CORRECTION).is_some();
        Fallback::strip_where(&self.message, |fallback| match fallback.feature() {
            Some(NS_REPLY) => self.replied_to.is_some(),
            // The body is the new text, so it cannot all be a stand-in.
            Some(NS_CORRECTION) => is_correction && fallback.is_partial(),
            _ => false,
        })
    }

    /// What the sender does, if the text is a `/me` command.
    pub fn action(&self) -> Option<String> {
        action(&self.text()?).map(Into::into)
    }

    /// The links to files that it has.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        Link::all(&self.message)
    }

    /// Whether it is a rightful correction or retraction of `original`, a reaction to it, a
    /// marker for it or a reply to it.
    pub fn refers_to(&self, original: &Reference) -> bool {
        let own = &self.reference;
        own.conversation() == original.conversation()
            && own.is_group_chat() == original.is_group_chat()
            && Purpose::of(&self.message).is_some_and(|purpose| match purpose {
                Purpose::Content => self.reply().is_some_and(|reply| reply.names(original)),
                purpose => purpose.applies(own, original),
            })
    }

    /// Whether newer messages may have come before it.
    pub(super) fn is_late(&self) -> bool {
        self.source == Source::History || self.message.child("delay", delay::NS).is_some()
    }

    pub(super) fn reply(&self) -> Option<Reply> {
        self.message.get().ok()?
    }
}

impl Purpose {
    pub(super) fn of(message: &Message) -> Option<Self> {
        let has_content = || {
            message.body().is_some()
                || Link::all(message).next().is_some()
                || message.child("file-sharing", files::NS).is_some()
        };
        Some(if let Ok(Some(retract)) = message.get() {
            Self::Retraction(retract)
        } else if let Ok(Some(reactions)) = message.get() {
            Self::Reactions(reactions)
        } else if let Ok(Some(Tombstone { .. })) = message.get() {
            Self::Tombstone
        } else if has_content() {
            message
                .get()
                .ok()
                .flatten()
                .map_or(Self::Content, Self::Correction)
        } else {
            Self::Marker(message.get().ok()??)
        })
    }

    /// Whether `message`, which has this purpose, acts on `original` of the same conversation.
    pub(super) fn applies(&self, message: &Reference, original: &Reference) -> bool {
        let has_author = message.author().is_some();
        match self {
            Self::Retraction(it) => original.is_retracted_by(message, it.id()),
            Self::Correction(it) => original.is_corrected_by(message, it.id()),
            Self::Reactions(it) => has_author && original.has_public_id(it.id()),
            Self::Marker(it) => has_author && original.is_marked_by(message, it.id()),
            Self::Content | Self::Tombstone => false,
        }
    }
}

/// What the sender does, if `body` is a `/me` command (XEP-0245).
///
/// ```
/// use tercet::ext::chat::action;
///
/// assert_eq!(action("/me waves"), Some("waves"));
/// assert_eq!(action("/meow"), None);
/// ```
pub fn action(body: &str) -> Option<&str> {
    body.strip_prefix("/me ")
}
