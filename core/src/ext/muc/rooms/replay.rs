//! Which history to ask for, and which of it to pass on.

use std::collections::VecDeque;
use std::hash::Hasher as _;
use std::time::{Duration, SystemTime};

use siphasher::sip::SipHasher13;

use crate::dispatch::NS_SAVED;
use crate::ext::delay::Delay;
use crate::ext::muc::History;
use crate::ext::{ids, saved};
use crate::stanza::{Address, BareAddress, Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

#[derive(Debug, Default)]
pub(super) struct Replay {
    /// From when on we may have missed something, by our own clock.
    horizon: Option<SystemTime>,
    /// When we first came in, by our own clock.
    first_entry: Option<SystemTime>,
    is_rejoin: bool,
    /// The room's stamp on the newest history that it sent unasked.
    newest_unasked: Option<SystemTime>,
    has_subject: bool,
    /// The latest messages that were passed on.
    seen: VecDeque<Mark>,
    /// Those from before this entry that have not come again yet.
    expected: Vec<Mark>,
}

/// Stands for a message, the same when it is live and when it is history.
#[derive(Clone, Copy, Debug)]
struct Mark {
    content: u64,
    stanza_id: Option<u64>,
}

impl Replay {
    /// Starts an entry. For any but the first, gives the history that covers our absence.
    ///
    /// That is an age and not a date, so the room's clock need not agree with ours.
    pub(super) fn begin(&mut self, now: SystemTime) -> Option<History> {
        (self.is_rejoin, self.has_subject) = (self.horizon.is_some(), false);
        self.expected = self.seen.iter().copied().collect();
        let absence = now.duration_since(self.horizon?).unwrap_or_default();
        Some(History::new().with_max_age(absence + ROUNDING))
    }

    pub(super) fn note_entry(&mut self, now: SystemTime) {
        self.horizon.get_or_insert(now);
        self.first_entry.get_or_insert(now);
    }

    pub(super) fn note_subject(&mut self) {
        self.has_subject = true;
    }

    pub(super) fn has_subject(&self) -> bool {
        self.has_subject
    }

    /// Whether history with this stamp is within what we `asked` for at first, or is something
    /// that we have missed since. A count other than zero cannot be enforced, since the room
    /// does not say how much is to come.
    pub(super) fn was_asked_for(
        &mut self,
        asked: &History,
        stamp: SystemTime,
        is_entering: bool,
    ) -> bool {
        let wants_none = [asked.max_chars(), asked.max_messages()].contains(&Some(0))
            || asked.max_age() == Some(Duration::ZERO);
        let is_before_entry = |by: Duration| {
            let lapse = self
                .first_entry
                .and_then(|it| it.duration_since(stamp).ok());
            lapse.is_some_and(|it| it > by)
        };
        if wants_none && !self.is_rejoin && (is_entering || is_before_entry(Duration::ZERO)) {
            self.newest_unasked = self.newest_unasked.max(self.first_entry.min(Some(stamp)));
            return false;
        }
        let max_age = asked.max_age().or(wants_none.then_some(Duration::ZERO));
        !(max_age.is_some_and(|it| is_before_entry(it.saturating_add(MAX_SKEW)))
            || asked.since().max(self.newest_unasked) > Some(stamp))
    }

    /// Says whether the message is new to us.
    pub(super) fn note_history(&mut self, room: &BareAddress, message: &Message) -> bool {
        let mark = Mark::of(room, message);
        let known = self.expected.iter().position(|it| it.is(mark));
        match known {
            Some(index) => drop(self.expected.swap_remove(index)),
            None => self.remember(mark),
        }
        known.is_none()
    }

    pub(super) fn note_live(&mut self, room: &BareAddress, message: &Message, now: SystemTime) {
        // A room's own notices can come ahead of the history.
        if message.sender().is_some_and(|sender| !sender.is_bare()) {
            self.expected = Vec::new();
        }
        // Rooms keep no chat states, and those would push out what they do keep.
        if message.body().is_some() {
            self.remember(Mark::of(room, message));
        }
        // One that was held up says nothing of how far the talk has got.
        if message.child(Delay::NAME, Delay::NS).is_none() && self.horizon.is_some() {
            self.horizon = self.horizon.max(now.checked_sub(OVERLAP));
        }
    }

    pub(super) fn save(&self) -> Element {
        let marks = |name, marks: Vec<Mark>| marks.into_iter().map(move |it| it.save(name));
        Element::new("replay", NS_SAVED)
            .with_optional_attr("horizon", self.horizon.map(saved::time))
            .with_optional_attr("first-entry", self.first_entry.map(saved::time))
            .with_optional_attr("newest-unasked", self.newest_unasked.map(saved::time))
            .with_attr("rejoin", self.is_rejoin.to_string())
            .with_attr("subject", self.has_subject.to_string())
            .with_children(marks("seen", self.seen.clone().into()))
            .with_children(marks("expected", self.expected.clone()))
    }

    pub(super) fn restore(saved: ElementRef<'_>) -> Result<Self, PayloadError> {
        let marks = |name| saved.children_named(name, NS_SAVED).map(Mark::restore);
        Ok(Self {
            horizon: saved::read_time(saved, "horizon")?,
            first_entry: saved::read_time(saved, "first-entry")?,
            is_rejoin: saved.flag("rejoin"),
            newest_unasked: saved::read_time(saved, "newest-unasked")?,
            has_subject: saved.flag("subject"),
            seen: marks("seen").take(MAX_SEEN).collect::<Result<_, _>>()?,
            expected: marks("expected").collect::<Result<_, _>>()?,
        })
    }

    fn remember(&mut self, mark: Mark) {
        if self.seen.len() == MAX_SEEN {
            self.seen.pop_front();
        }
        self.seen.push_back(mark);
    }
}

impl Mark {
    fn of(room: &BareAddress, message: &Message) -> Self {
        let mut ids = message.element().children_named("stanza-id", ids::NS);
        let stanza_id = ids.find(|it| it.attr("by") == Some(room.as_str()));
        Self {
            content: hash(&[
                message.sender().map(Address::as_str),
                message.id(),
                message.body(),
            ]),
            stanza_id: stanza_id.map(|it| hash(&[it.attr("id")])),
        }
    }

    fn save(self, name: &str) -> Element {
        Element::new(name, NS_SAVED)
            .with_attr("content", self.content.to_string())
            .with_optional_attr("id", self.stanza_id.map(|it| it.to_string()))
    }

    fn restore(saved: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            content: saved.required("content")?,
            stanza_id: saved.optional("id")?,
        })
    }

    /// A stanza id can only tell two messages apart, so forging one hides nothing.
    fn is(self, other: Self) -> bool {
        let ids = self.stanza_id.zip(other.stanza_id);
        self.content == other.content && ids.is_none_or(|(ours, theirs)| ours == theirs)
    }
}

/// Marks are saved, so this must give the same in every release.
fn hash(parts: &[Option<&str>]) -> u64 {
    let mut hasher = SipHasher13::new();
    for part in parts {
        hasher.write(part.unwrap_or_default().as_bytes());
        hasher.write(&[0, u8::from(part.is_some())]);
    }
    hasher.finish()
}

const MAX_SEEN: usize = 512;
/// Allows for the time that the last message, and our request, spent on the way.
const OVERLAP: Duration = Duration::from_secs(60);
/// Rooms count in whole seconds.
const ROUNDING: Duration = Duration::from_secs(2);
/// How far behind ours a room's clock may be before what we missed is taken for too old.
const MAX_SKEW: Duration = Duration::from_secs(24 * 3600);
