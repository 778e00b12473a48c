//! The recent messages of one conversation, and what a new one means in their light.

use std::collections::VecDeque;
use std::hash::RandomState;
use std::time::SystemTime;

use super::entry::Purpose;
use super::line::{Line, Position};
use super::refusals::OwnReactions;
use super::{Author, Entry, Event, Reference, Source};
use crate::ext::recent::Recent;

#[derive(Debug, Default)]
pub(super) struct Conversation {
    lines: VecDeque<Line>,
    /// Retractions, reactions and markers, to know them if they come again.
    amendments: VecDeque<Line>,
    /// Those of them whose message may yet come from an archive.
    early: VecDeque<Entry>,
    /// Each author's latest correction of, or reaction to, the message with this serial.
    changes: Recent<(Author, Change, u64), Position, 128>,
    /// The position up to which each author has read.
    markers: Recent<Author, Position, 256>,
    hasher: RandomState,
    pub(super) own_reactions: OwnReactions,
}

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
enum Change {
    Correction,
    Reaction,
}

impl Conversation {
    /// Takes in `entry`, remembering at most `depth` messages, and says what is new.
    pub(super) fn take(&mut self, mut entry: Entry, purpose: Purpose, depth: usize) -> Vec<Event> {
        let line = Line::new(&entry, &self.hasher);
        entry.replied_to =
            (entry.reply()).and_then(|reply| Some(self.find(|it| reply.names(it))?.original));
        let mut known = self.lines.iter().chain(&self.amendments);
        let earlier = known.rfind(|it| it.is_repeated_by(&line)).cloned();
        match (&purpose, earlier) {
            (Purpose::Tombstone, _) => {
                Vec::from_iter((entry.source == Source::History).then_some(Event::Tombstone(entry)))
            }
            (_, Some(earlier)) => Vec::from_iter(self.take_repeat(entry, purpose, &earlier)),
            (Purpose::Content | Purpose::Correction(_), None) => {
                let mut events = Vec::from_iter(self.take_version(entry, line, depth));
                for entry in std::mem::take(&mut self.early) {
                    match Purpose::of(&entry.message).and_then(|it| self.target(&entry, it)) {
                        Some((purpose, target)) => {
                            events.extend(self.amend(entry, purpose, target))
                        }
                        None => self.early.push_back(entry),
                    }
                }
                events
            }
            (_, None) => {
                push_within(&mut self.amendments, line, depth);
                Vec::from_iter(self.take_amendment(entry, purpose, depth))
            }
        }
    }

    /// Whether a device of ours has marked `message`, or a later one, as displayed.
    pub(super) fn has_marked(&self, message: &Reference) -> bool {
        let line = self.find(|it| it == message);
        let last = self.markers.get(&Author::Own);
        last.is_some_and(|last| line.is_none_or(|line| line.position <= *last))
    }

    /// A message is reported under whichever of its versions comes first.
    fn take_version(&mut self, entry: Entry, mut line: Line, depth: usize) -> Option<Event> {
        // What is said after a retraction is a new message.
        let may_amend = |it: &Line| {
            let is_before = |at| line.replaces.is_none() || (entry.is_late() && entry.stamp <= at);
            it.retracted.is_none_or(is_before)
        };
        let mut versions =
            (self.lines.iter().rev()).filter(|it| it.is_version_of(&line) && may_amend(it));
        let Some(known) = versions.next().cloned() else {
            if line.replaces.is_some() {
                self.note_change(Change::Correction, &line.original, line.position, &entry);
            }
            push_within(&mut self.lines, line, depth);
            return Some(Event::Message(entry));
        };
        // Some clients correct their last correction, so this may be what joins two messages.
        let corrects = |later: &Line, earlier: &Line| {
            (later.replaces.as_deref()).is_some_and(|id| earlier.reference.has_senders_id(id))
        };
        let joined = versions.find(|it| {
            corrects(it, &line) != corrects(&known, &line) && it.original != known.original
        });
        let (newer, older) = match joined.cloned() {
            Some(other) if corrects(&other, &line) => (other, Some(known)),
            other => (known, other),
        };
        let is_superseded = line.replaces.is_none() || corrects(&newer, &line);
        let (original, position) = (newer.original, line.position);
        (line.original, line.retracted) = (original.clone(), newer.retracted);
        push_within(&mut self.lines, line, depth);
        if let Some(older) = older {
            for line in self
                .lines
                .iter_mut()
                .filter(|it| it.original == older.original)
            {
                line.original = original.clone();
            }
            return Some(Event::Retracted {
                original: older.original,
                entry,
            });
        }
        let is_latest = !is_superseded
            && newer.retracted.is_none()
            && self.note_change(Change::Correction, &original, position, &entry);
        is_latest.then_some(Event::Corrected { original, entry })
    }

    /// An archive's copy has the time by which to compare it with the archive's other entries.
    fn take_repeat(&mut self, entry: Entry, purpose: Purpose, earlier: &Line) -> Option<Event> {
        let (change, target) = match &purpose {
            _ if entry.source != Source::History => return None,
            Purpose::Correction(_) => (Change::Correction, earlier.clone()),
            Purpose::Reactions(_) => (
                Change::Reaction,
                self.find(|it| purpose.applies(&entry.reference, it))?,
            ),
            _ => return None,
        };
        let (author, original) = (entry.reference.author()?.clone(), target.original);
        let key = (author.clone(), change, original.0.serial);
        let (last, serial) = (*self.changes.get(&key)?, earlier.position.1);
        if last.1 != serial && last.0 >= entry.stamp {
            return None;
        }
        self.changes.insert(key, (entry.stamp, serial));
        match purpose {
            _ if last.1 == serial || target.retracted.is_some() => None,
            Purpose::Reactions(reactions) => Some(Event::Reacted {
                original,
                author,
                reactions,
                entry,
            }),
            _ => Some(Event::Corrected { original, entry }),
        }
    }

    fn take_amendment(&mut self, entry: Entry, purpose: Purpose, depth: usize) -> Option<Event> {
        let is_marker = matches!(purpose, Purpose::Marker(_));
        if let Some((purpose, target)) = self.target(&entry, purpose) {
            return self.amend(entry, purpose, target);
        }
        if entry.message.element().heap_size() <= MAX_EARLY_BYTES {
            push_within(&mut self.early, entry.clone(), depth / 4);
        }
        (!is_marker).then_some(Event::Unmatched(entry))
    }

    fn target(&self, entry: &Entry, purpose: Purpose) -> Option<(Purpose, Line)> {
        let target = self.find(|it| purpose.applies(&entry.reference, it))?;
        Some((purpose, target))
    }

    fn amend(&mut self, entry: Entry, purpose: Purpose, target: Line) -> Option<Event> {
        let (author, original) = (entry.reference.author()?.clone(), target.original);
        match purpose {
            Purpose::Retraction(_) => {
                for line in self.lines.iter_mut().filter(|it| it.original == original) {
                    line.retracted.get_or_insert(entry.stamp);
                }
                target
                    .retracted
                    .is_none()
                    .then_some(Event::Retracted { original, entry })
            }
            Purpose::Reactions(reactions) => {
                let position = (entry.stamp, entry.reference.0.serial);
                let is_latest = self.note_change(Change::Reaction, &original, position, &entry);
                is_latest.then_some(Event::Reacted {
                    original,
                    author,
                    reactions,
                    entry,
                })
            }
            _ if self
                .markers
                .get(&author)
                .is_some_and(|last| *last >= target.position) =>
            {
                None
            }
            _ => {
                self.markers.insert(author.clone(), target.position);
                Some(Event::Displayed { original, author })
            }
        }
    }

    fn find(&self, is_it: impl Fn(&Reference) -> bool) -> Option<Line> {
        self.lines
            .iter()
            .rfind(|line| is_it(&line.reference))
            .cloned()
    }

    /// Says whether `entry` is its author's latest word on `original`.
    fn note_change(
        &mut self,
        change: Change,
        original: &Reference,
        position: Position,
        entry: &Entry,
    ) -> bool {
        let Some(author) = entry.reference.author() else {
            return false;
        };
        let key = (author.clone(), change, original.0.serial);
        let is_newer = |(at, _): &(SystemTime, u64)| *at > entry.stamp;
        let is_stale = entry.is_late() && self.changes.get(&key).is_some_and(is_newer);
        if !is_stale {
            self.changes.insert(key, position);
        }
        !is_stale
    }
}

pub(super) fn push_within<T>(queue: &mut VecDeque<T>, value: T, limit: usize) {
    queue.drain(..queue.len().saturating_sub(limit - 1));
    queue.push_back(value);
}

const MAX_EARLY_BYTES: usize = 4096;
