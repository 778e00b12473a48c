//! Telling history from live talk.
//!
//! XEP-0045 has the room stamp its history, stamp nothing else, and end with the subject. Real
//! services break each of those rules, so the order, the stamp's author and its age all count.

use std::time::{Duration, SystemTime};

use crate::dispatch::Context;
use crate::ext::date::Timestamp;
use crate::ext::delay::Delay;
use crate::stanza::{BareAddress, Message, Payload, Read};
use crate::xml::ElementRef;

#[derive(Debug)]
pub(super) struct Stamps {
    pub(super) progress: Progress,
    /// When the room let us in, by our own clock.
    pub(super) entered: SystemTime,
    /// How many seconds the room's clock is ahead, as its stamp on a post of ours showed.
    pub(super) lead: i64,
}

keywords! {
    /// How far the room has got since we asked to enter.
    pub(super) enum Progress {
        /// It is telling what was said before we came.
        History = "history",
        /// It has told a subject with a stamp, which may be part of the history.
        StampedSubject = "stamped-subject",
        /// It has told a subject, and nobody has spoken since.
        Subject = "subject",
        /// Someone has spoken.
        Live = "live",
    }
}

/// That a message is history.
#[derive(Clone, Copy, Debug)]
pub(super) struct Past {
    pub(super) stamp: SystemTime,
    /// Whether an occupant could not have brought this verdict about by writing a stamp.
    pub(super) is_certain: bool,
}

impl Stamps {
    pub(super) fn new(now: SystemTime) -> Self {
        Self {
            progress: Progress::History,
            entered: now,
            lead: 0,
        }
    }

    pub(super) fn note_subject(&mut self, message: &Message) {
        if self.progress != Progress::Live {
            self.progress = match delays(message).next() {
                Some(_) => Progress::StampedSubject,
                None => Progress::Subject,
            };
        }
    }

    /// Reads the room's clock off the reflection of a post.
    pub(super) fn note_reflection(&mut self, cx: &Context, room: &BareAddress, message: &Message) {
        if let Some(delay) = delays(message).find(|it| is_by_room(it, room)) {
            self.lead = seconds_between(arrival(cx, message), delay.stamp());
        }
    }

    pub(super) fn judge(
        &self,
        cx: &Context,
        room: &BareAddress,
        message: &Message,
    ) -> Option<Past> {
        let by_room = delays(message).find(|it| is_by_room(it, room));
        let is_rooms = by_room.is_some();
        let delay = by_room.or_else(|| delays(message).min_by_key(Delay::stamp))?;
        let lead = if is_rooms { self.lead } else { 0 };
        let age = seconds_between(delay.stamp(), arrival(cx, message)).saturating_add(lead);
        let after_entry = seconds_between(self.entered, delay.stamp()).saturating_sub(lead);
        let is_early = seconds_between(self.entered, cx.date()) <= BURST;
        let is_live = match self.progress {
            // Some rooms never tell a subject.
            Progress::History => !is_early && (-CLOSE..=CLOSE).contains(&age),
            Progress::StampedSubject if is_early => after_entry >= -ROUNDING && age >= -RECENT,
            _ if is_rooms => age <= RECENT,
            Progress::StampedSubject | Progress::Subject => after_entry >= -RECENT,
            // Anyone else's stamp only means that the message was slow to reach us.
            Progress::Live => true,
        };
        // A room removes the stamps that occupants write in its name.
        let mut modern = message.element().children_named(Delay::NAME, Delay::NS);
        let is_signed = modern.any(|it| it.attr("from") == Some(room.as_str()));
        (!is_live).then_some(Past {
            stamp: delay.stamp(),
            is_certain: is_signed || self.progress == Progress::History,
        })
    }
}

/// Takes the room's stamp off live talk, so that nothing else mistakes it for old.
pub(super) fn unstamp(room: &BareAddress, message: &mut Message) {
    if delays(message).any(|it| is_by_room(&it, room)) {
        message.retain_children(|child| !read(child).is_some_and(|it| is_by_room(&it, room)));
    }
}

/// When our server had the message. It says so if it held the message while our link was down.
fn arrival(cx: &Context, message: &Message) -> SystemTime {
    let is_ours = |it: &Delay| {
        it.by()
            .is_some_and(|by| by.as_str() == cx.address().domain())
    };
    let held = delays(message).filter(is_ours).map(|it| it.stamp());
    held.last().unwrap_or_else(|| cx.date())
}

fn is_by_room(delay: &Delay, room: &BareAddress) -> bool {
    (delay.by()).is_some_and(|by| by == room || by.as_str() == room.domain())
}

fn delays(message: &Message) -> impl Iterator<Item = Delay> {
    message.element().children().filter_map(read)
}

fn read(element: ElementRef<'_>) -> Option<Delay> {
    if !Delay::matches(element) && !element.is("x", NS_LEGACY_DELAY) {
        return None;
    }
    let delay = Delay::new(element.required::<Timestamp>("stamp").ok()?.into());
    Some(match element.required::<crate::Address>("from") {
        Ok(by) => delay.with_by(by),
        Err(_) => delay,
    })
}

/// Negative if `later` is the earlier one.
fn seconds_between(earlier: SystemTime, later: SystemTime) -> i64 {
    let whole = |it: Duration| i64::try_from(it.as_secs()).unwrap_or(i64::MAX);
    (later.duration_since(earlier)).map_or_else(|error| -whole(error.duration()), whole)
}

/// XEP-0091, which old services still write.
const NS_LEGACY_DELAY: &str = "jabber:x:delay";

/// The seconds after our entry in which history is still to be expected.
const BURST: i64 = 10;
/// How many seconds off a stamp may be and still mean now, while the history may not be over.
const CLOSE: i64 = 5;
/// The same, once it seems to be over.
const RECENT: i64 = 60;
/// Rooms count in whole seconds.
const ROUNDING: i64 = 1;
