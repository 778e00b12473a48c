//! What is remembered of one message.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use super::{Entry, Reference, Replace, Source};

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) reference: Reference,
    /// The message under which it was first reported: itself, or another version of it.
    pub(super) original: Reference,
    /// The id that it corrects.
    pub(super) replaces: Option<Box<str>>,
    pub(super) position: Position,
    /// When it was taken back.
    pub(super) retracted: Option<SystemTime>,
    source: Source,
    /// Of the body, under a key that no peer knows.
    digest: u64,
}

/// History can arrive after what is newer, so time comes before the order of arrival.
pub(super) type Position = (SystemTime, u64);

impl Line {
    pub(super) fn new(entry: &Entry, hasher: &RandomState) -> Self {
        let replace = entry.message.get::<Replace>().ok().flatten();
        let replaces = replace.as_ref().map(Replace::id);
        Self {
            reference: entry.reference.clone(),
            original: entry.reference.clone(),
            replaces: replaces.filter(|id| id.len() <= 256).map(Into::into),
            position: (entry.stamp, entry.reference.0.serial),
            retracted: None,
            source: entry.source,
            digest: hasher.hash_one(entry.message.body()),
        }
    }

    /// Whether `new` is this message again. Only an archive's ids and our own are unique: others
    /// may use theirs twice.
    pub(super) fn is_repeated_by(&self, new: &Self) -> bool {
        let (was, is) = (&self.reference, &new.reference);
        let has_same_id = was.id().is_some() && was.id() == is.id();
        let is_alike = has_same_id && self.digest == new.digest;
        let are_own = was.is_own() && is.is_own();
        // A note to ourselves is both sent and received, and may be archived as both.
        let is_note = are_own && is.sender().bare_str() == is.conversation().as_str();
        if is_note && !is.is_group_chat() && is_alike {
            return true;
        }
        if let (Some(was), Some(is)) = (was.stanza_id(), is.stanza_id()) {
            return was == is;
        }
        let is_from_history = [self.source, new.source].contains(&Source::History);
        // A copy in the clear, which any server could write, must not hide an encrypted message.
        let is_same_sender = was.sender() == is.sender() && was.is_encrypted() == is.is_encrypted();
        (are_own && has_same_id && matches!(new.source, Source::Sent | Source::History))
            || (is_from_history && is_alike && is_same_sender)
    }

    /// Whether both are versions of one message, whichever came first.
    pub(super) fn is_version_of(&self, other: &Self) -> bool {
        let corrects = |line: &Self, earlier: &Self| {
            let id = line.replaces.as_deref();
            id.is_some_and(|id| earlier.reference.is_corrected_by(&line.reference, id))
        };
        let (ours, theirs) = (&self.reference, &other.reference);
        let are_peers = ours.yields_to(theirs) && theirs.yields_to(ours);
        corrects(self, other)
            || corrects(other, self)
            || (self.replaces.is_some() && self.replaces == other.replaces && are_peers)
    }
}
