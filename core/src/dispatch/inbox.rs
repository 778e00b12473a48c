//! Events that wait for the application, and the stanzas that they keep from being acknowledged.

use std::collections::VecDeque;
use std::sync::Arc;

use super::tasks::Signals;
use super::{Event, ExtensionEvent, Promise};

/// Keeps a received stanza from being acknowledged while an extension works on it, so that the
/// server still has it if the process dies. It counts towards the backlog of events.
///
/// End it with [`Context::release`](super::Context::release), or by dropping it.
#[derive(Debug)]
pub struct Hold {
    pub(super) number: Option<u64>,
    pub(super) signals: Arc<Signals>,
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            self.signals.release(number);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Inbox {
    events: VecDeque<Entry>,
    /// The stanzas that events or holds refer to, by rising number.
    pins: VecDeque<Pin>,
    pinned_bytes: usize,
    received: u64,
    taken: u64,
    /// The stanza behind the event that was taken last.
    last_cause: Option<u64>,
    /// The number of the first event that waits for a store.
    withheld_from: Option<u64>,
    /// The latest news of why events are withheld. It goes ahead of them, and has no number.
    interjected: Option<ExtensionEvent>,
    /// Each waits until that many events have been taken.
    watchers: Vec<(u64, Promise<()>)>,
}

/// An event, and the number of the stanza that caused it.
pub(super) type Entry = (Event, Option<u64>);

#[derive(Debug)]
struct Pin {
    number: u64,
    references: usize,
    bytes: usize,
}

impl Inbox {
    /// Numbers a new stanza, and pins it once.
    #[inline]
    pub(super) fn receive(&mut self, bytes: usize) -> u64 {
        self.received += 1;
        self.pinned_bytes += bytes;
        self.pins.push_back(Pin {
            number: self.received,
            references: 1,
            bytes,
        });
        self.received
    }

    #[inline]
    pub(super) fn pin(&mut self, number: Option<u64>) {
        if let Some(index) = self.find(number) {
            self.pins[index].references += 1;
        }
    }

    #[inline]
    pub(super) fn unpin(&mut self, number: Option<u64>) {
        let Some(index) = self.find(number) else {
            return;
        };
        let pin = &mut self.pins[index];
        pin.references -= 1;
        if pin.references == 0 {
            self.pinned_bytes -= pin.bytes;
            self.pins.remove(index);
        }
    }

    /// Queues an event whose stanza is already pinned for it.
    #[inline]
    pub(super) fn push(&mut self, entry: Entry) {
        self.events.push_back(entry);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Event> {
        if let Some(event) = self.interjected.take() {
            return Some(Event::Extension(event));
        }
        if self.is_withholding() {
            return None;
        }
        let Some((event, number)) = self.events.pop_front() else {
            self.events.shrink_to(IDLE_CAPACITY);
            self.pins.shrink_to(IDLE_CAPACITY);
            return None;
        };
        self.unpin(number);
        (self.taken, self.last_cause) = (self.taken + 1, number);
        Some(event)
    }

    /// How many events the application has taken.
    pub(super) fn taken(&self) -> u64 {
        self.taken
    }

    /// The number that the next event will have.
    pub(super) fn end(&self) -> u64 {
        self.taken + self.events.len() as u64
    }

    pub(super) fn withhold_from(&mut self, number: Option<u64>) {
        self.withheld_from = number;
    }

    pub(super) fn interject(&mut self, event: ExtensionEvent) {
        self.interjected = Some(event);
    }

    pub(super) fn watch(&mut self, promise: Promise<()>) {
        self.watchers.push((self.end(), promise));
    }

    /// Tells the watchers whose events are all taken, and says whether there were any.
    #[inline]
    pub(super) fn tell_watchers(&mut self) -> bool {
        let taken = self.taken;
        let done = self.watchers.extract_if(.., |(count, _)| *count <= taken);
        done.map(|(_, promise)| promise.complete(())).count() > 0
    }

    /// Drops the reports of the last failed attempt to connect, if nobody has taken them, so
    /// that an application that takes no events does not pay for every attempt.
    pub(super) fn drop_stale_retry(&mut self) {
        let mut last = self.events.iter().rev().map(|(event, _)| event);
        if let (Some(Event::Retrying { .. }), Some(Event::Lost(_))) = (last.next(), last.next())
            && self.events.len() > KEPT_RETRY_EVENTS
        {
            self.events.truncate(self.events.len() - 2);
        }
    }

    pub(super) fn discard_after(&mut self, stanza: u64) {
        (self.events).retain(|(_, cause)| cause.is_none_or(|number| number <= stanza));
    }

    pub(super) fn has_events(&self) -> bool {
        self.interjected.is_some() || !(self.events.is_empty() || self.is_withholding())
    }

    pub(super) fn received(&self) -> u64 {
        self.received
    }

    /// How many stanzas, from the first on, nothing refers to any more.
    pub(super) fn handled(&self) -> u64 {
        self.pins
            .front()
            .map_or(self.received, |pin| pin.number - 1)
    }

    /// Like `handled`, and counts a stanza that only the rest of its events refer to.
    pub(super) fn begun(&self) -> u64 {
        let is_begun = |pin: &Pin| {
            let events = self.events.iter().filter(|it| it.1 == Some(pin.number));
            self.last_cause == Some(pin.number) && events.count() == pin.references
        };
        self.handled() + u64::from(self.pins.front().is_some_and(is_begun))
    }

    /// How many events or stanzas wait, and how many bytes the stanzas take.
    pub(super) fn backlog(&self) -> (usize, usize) {
        (self.events.len().max(self.pins.len()), self.pinned_bytes)
    }

    #[inline]
    fn is_withholding(&self) -> bool {
        self.withheld_from.is_some_and(|first| first <= self.taken)
    }

    #[inline]
    fn find(&self, number: Option<u64>) -> Option<usize> {
        let number = number?;
        if self.pins.front()?.number == number {
            return Some(0);
        }
        if self.pins.back()?.number == number {
            return Some(self.pins.len() - 1);
        }
        self.pins
            .binary_search_by_key(&number, |pin| pin.number)
            .ok()
    }
}

const IDLE_CAPACITY: usize = 1;
const KEPT_RETRY_EVENTS: usize = 256;
