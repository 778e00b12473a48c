use std::sync::Arc;

use crate::dispatch;

/// Why the timeline could not do something.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage failed, and nothing was changed. A retry may help.
    #[error("the timeline's store failed: {0}")]
    Store(Arc<dyn std::error::Error + Send + Sync>),
    /// The store was made with another key, with one although none is given, or without one.
    #[error("the key is not the one that the timeline was made with")]
    WrongKey,
    /// A later release wrote the store.
    #[error("the timeline was written by a newer version")]
    Newer,
    /// A row cannot be read.
    #[error("the timeline's store is damaged")]
    Damaged,
    /// The store holds the conversations of another account.
    #[error("the timeline belongs to another account")]
    OtherAccount,
    /// The entry is not there: it was withdrawn, has expired, or was a copy of another.
    #[error("there is no such entry")]
    NotFound,
    /// Only its author may edit or retract a message.
    #[error("the message is not ours")]
    NotOurs,
    /// The message lacks the id to name it by. In a room, that takes an id from the room.
    #[error("the message has no id to refer to it by")]
    NoId,
    /// The message is retracted or unreadable, so it cannot be edited, answered or reacted to.
    #[error("the message has no content")]
    NoContent,
    /// Nothing of the entry waits or has failed, so there is nothing to withdraw or to retry.
    #[error("the message has left already")]
    NotQueued,
    /// The message cannot be sent as it is, for this reason.
    #[error("the message cannot be sent: {0}")]
    Invalid(String),
    /// Too many messages of this conversation wait already.
    #[error("the conversation's send queue is full")]
    QueueFull,
    /// Nothing is subscribed to the conversation.
    #[error("there is no subscription to that conversation")]
    NotSubscribed,
    /// The engine or the server could not do its part.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Store(_) | Self::QueueFull => true,
            Self::Session(error) => error.is_transient(),
            _ => false,
        }
    }

    pub(super) fn store(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Store(cause.into().into())
    }
}
