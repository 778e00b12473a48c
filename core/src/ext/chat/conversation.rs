//! The recent messages of one conversation, and what a new one means in their light.

use std::collections::VecDeque;
use std::time::SystemTime;

use super::entry::Purpose;
use super::{Author, Entry, Event, Reference, Source};
use crate::ext::delay;
use crate::ext::recent::Recent;
use crate::stanza::Address;

#[derive(Debug, Default)]
pub(super) struct Conversation {
    lines: VecDeque<Line>,
    /// When each author last corrected or reacted to the message with this serial.
    changes: Recent<(Author, Change, u64), SystemTime, 128>,
    /// The position up to which each author has read.
    markers: Recent<Author, Position, 256>,
    /// The number of each anonymous occupant's present stay.
    pub(super) stays: Recent<Address, u64, 1024>,
}

#[derive(Clone, Debug)]
struct Line {
    reference: Reference,
    /// The message itself or, for a correction, the one that it corrects.
    original: Reference,
    position: Position,
    is_retracted: bool,
}

/// History can arrive after what is newer, so time comes before the order of arrival.
type Position = (SystemTime, u64);

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
enum Change {
    Correction,
    Reaction,
}

impl Conversation {
    /// Takes in `entry`, remembering at most `depth` messages, and says what is new.
    pub(super) fn take(
        &mut self,
        mut entry: Entry,
        purpose: Purpose,
        depth: usize,
    ) -> Option<Event> {
        if !matches!(purpose, Purpose::Tombstone) && self.is_repeat(&entry) {
            return None;
        }
        entry.replied_to = entry
            .reply()
            .and_then(|reply| Some(self.find(|it| reply.names(it))?.original));
        let target = self.find(|it| purpose.applies(&entry.reference, it));
        let author = entry.reference.author().cloned();
        match (purpose, target.zip(author)) {
            (
                Purpose::Correction(_),
                Some((
                    Line {
                        original,
                        is_retracted: false,
                        ..
                    },
                    author,
                )),
            ) => {
                self.remember(&entry, original.clone(), depth);
                let is_latest = self.note_change(author, Change::Correction, &original, &entry);
                is_latest.then_some(Event::Corrected { original, entry })
            }
            (Purpose::Content | Purpose::Correction(_), _) => {
                self.remember(&entry, entry.reference.clone(), depth);
                Some(Event::Message(entry))
            }
            (
                Purpose::Retraction(_),
                Some((
                    Line {
                        original,
                        is_retracted,
                        ..
                    },
                    _,
                )),
            ) => {
                for line in self.lines.iter_mut().filter(|it| it.original == original) {
                    line.is_retracted = true;
                }
                (!is_retracted).then_some(Event::Retracted { original, entry })
            }
            (Purpose::Reactions(reactions), Some((Line { original, .. }, author))) => {
                let is_latest =
                    self.note_change(author.clone(), Change::Reaction, &original, &entry);
                is_latest.then_some(Event::Reacted {
                    original,
                    author,
                    reactions,
                    entry,
                })
            }
            (
                Purpose::Marker(_),
                Some((
                    Line {
                        original, position, ..
                    },
                    author,
                )),
            ) => self
                .markers
                .get(&author)
                .is_none_or(|last| *last < position)
                .then(|| {
                    self.markers.insert(author.clone(), position);
                    Event::Displayed { original, author }
                }),
            (Purpose::Retraction(_) | Purpose::Reactions(_), None) => Some(Event::Unmatched(entry)),
            (Purpose::Tombstone, _) if entry.source == Source::History => {
                Some(Event::Tombstone(entry))
            }
            (Purpose::Tombstone | Purpose::Marker(_), _) => None,
        }
    }

    /// Whether a device of ours has marked `message`, or a later one, as displayed.
    pub(super) fn has_marked(&self, message: &Reference) -> bool {
        let line = self.find(|it| it == message);
        let last = self.markers.get(&Author::Own);
        last.is_some_and(|last| line.is_none_or(|line| line.position <= *last))
    }

    /// Only an archive's ids and our own are unique: others may use theirs twice.
    fn is_repeat(&self, entry: &Entry) -> bool {
        let new = &entry.reference;
        let may_be_resent = new.is_own() && matches!(entry.source, Source::Sent | Source::History);
        self.lines.iter().any(|Line { reference: old, .. }| {
            match (old.stanza_id(), new.stanza_id()) {
                (Some(old), Some(new)) => old == new,
                _ => may_be_resent && old.is_own() && old.id().is_some() && old.id() == new.id(),
            }
        })
    }

    fn find(&self, is_it: impl Fn(&Reference) -> bool) -> Option<Line> {
        self.lines
            .iter()
            .rfind(|line| is_it(&line.reference))
            .cloned()
    }

    fn remember(&mut self, entry: &Entry, original: Reference, depth: usize) {
        self.lines
            .drain(..self.lines.len().saturating_sub(depth - 1));
        self.lines.push_back(Line {
            reference: entry.reference.clone(),
            original,
            position: (entry.stamp, entry.reference.0.serial),
            is_retracted: false,
        });
    }

    /// Says whether `entry` is its author's latest word on `original`.
    fn note_change(
        &mut self,
        author: Author,
        change: Change,
        original: &Reference,
        entry: &Entry,
    ) -> bool {
        let key = (author, change, original.0.serial);
        let is_delayed =
            entry.source == Source::History || entry.message.child("delay", delay::NS).is_some();
        let is_stale = is_delayed
            && self
                .changes
                .get(&key)
                .is_some_and(|last| *last > entry.stamp);
        if !is_stale {
            self.changes.insert(key, entry.stamp);
        }
        !is_stale
    }
}
