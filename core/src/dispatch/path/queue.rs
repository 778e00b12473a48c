//! The queue that keeps the wire's order while a cipher works.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;

use super::encrypting::Plaintexts;
use super::stages::Announce;
use super::storing::{Storing, Waiter};
use super::{Arrival, Route, Unwrapped, remove_mark};
use crate::dispatch::extension::{Hook, Role};
use crate::dispatch::{Context, Event, Extension, Extensions, Reason, Stage};
use crate::stanza::{Message, Presence, Stanza};

/// The state of the path. There is none unless an observer, a cipher or a store is installed.
#[derive(Default)]
pub(in crate::dispatch) struct Path {
    /// Each with the stanza that it pins.
    pub(super) waiting: VecDeque<(Step, Option<u64>)>,
    /// Whether what is emitted now follows from a step that has had its turn.
    is_in_turn: bool,
    pub(super) is_decrypting: bool,
    /// Decrypted messages, each with the number of events after which the application has it.
    pub(super) unreleased: VecDeque<(u64, Arrival)>,
    pub(super) storing: Storing,
    pub(super) plaintexts: Plaintexts,
}

pub(super) enum Step {
    Arrival(Arrival, Ending),
    Presence(Presence),
    Event(Event),
    /// The events about this decrypted message are all out.
    Reported(Arrival),
    Delivery(Message, Result<(), Reason>),
    Flush(Option<Waiter>),
}

/// How the application learns of an arrival.
pub(super) enum Ending {
    /// Through `handle_message` and `Event::Message`, unless it is encrypted.
    Message,
    Announced(Announce),
    /// It has the message already, so that the observers are left out.
    HandedOver,
    /// It sent the message.
    Sent,
}

impl Path {
    pub(in crate::dispatch) fn new(extensions: &Extensions) -> Option<Box<Self>> {
        let roles = [Role::Observer, Role::Cipher, Role::Store];
        (roles.into_iter().any(|role| extensions.has(role))).then(Box::default)
    }

    /// Whether closing should wait.
    pub(in crate::dispatch) fn is_busy(&self) -> bool {
        let has_work = !self.waiting.is_empty() || !self.storing.is_idle();
        has_work && !self.storing.is_failing
    }

    /// The first stanza that has yet to be decrypted or stored.
    pub(in crate::dispatch) fn first_stanza(&self) -> Option<u64> {
        let waiting = || self.waiting.iter().find_map(|(_, cause)| *cause);
        self.storing.first_stanza().or_else(waiting)
    }

    /// Queues an event, whose stanza is pinned for it, if it has to wait. Otherwise gives it back.
    pub(in crate::dispatch) fn delay(&mut self, event: Event, cause: Option<u64>) -> Option<Event> {
        if self.waiting.is_empty() || self.is_in_turn {
            return Some(event);
        }
        self.waiting.push_back((Step::Event(event), cause));
        None
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} steps waiting", self.waiting.len())
    }
}

/// The [path of messages](super).
impl Context {
    /// Has the unwrappers and ciphers add what they know to `arrival`. It is not decrypted.
    pub(crate) fn identify(&mut self, mut arrival: Arrival) -> Arrival {
        self.act_as(arrival.acting_address().cloned().as_ref(), |cx| {
            cx.for_each(Role::Unwrapper, |extension, cx| {
                extension.as_unwrapper()?.identify(cx, &mut arrival);
                Some(())
            });
        });
        arrival.restore_from_mark();
        self.recognise_encryption(arrival)
    }

    /// Puts an [identified](Self::identify) arrival on the path, as if it had just been unwrapped.
    /// `announce` runs when it has its turn, to emit the event by which the application gets it.
    pub(crate) fn arrive(
        &mut self,
        arrival: Arrival,
        announce: impl FnOnce(&mut Self, &Arrival) + Send + 'static,
    ) {
        match self.is_followed() {
            true => self.enqueue(Step::Arrival(
                arrival,
                Ending::Announced(Box::new(announce)),
            )),
            false => self.act_as(arrival.acting_address(), |cx| announce(cx, &arrival)),
        }
    }

    /// Says that the running operation gives the application an arrival that
    /// [`Decrypt`](super::Decrypt) has opened. It is stored and its key goes, unless nobody waits
    /// for the operation's result any more. No observer sees it.
    pub(crate) fn hand_over(&mut self, arrival: Arrival) {
        if !self.is_task_abandoned {
            self.enqueue(Step::Arrival(arrival, Ending::HandedOver));
        }
    }

    /// Whether an observer, a cipher or a store is installed, so that arrivals are of any use.
    #[inline]
    pub(crate) fn is_followed(&self) -> bool {
        self.path.is_some()
    }

    /// Gives the event for a message from the wire, if it gets to the application at once.
    #[inline]
    pub(in crate::dispatch) fn receive_message(&mut self, mut message: Message) -> Option<Event> {
        remove_mark(&mut message);
        if let Some(first) = self.extensions.next_for(0, &message) {
            message = self.pass_message(first, message)?;
        }
        if self.is_followed() {
            let arrival = self.identify(Arrival::new(self, message, Route::Direct));
            self.enqueue(Step::Arrival(arrival, Ending::Message));
            return None;
        }
        Some(Event::Message(message))
    }

    /// Gives the unwrappers and the early extensions their turn, and the later ones too unless the
    /// message has to queue for them.
    fn pass_message(&mut self, first: usize, mut message: Message) -> Option<Message> {
        let mut next = Some(first);
        while let Some(index) = next {
            if self.extensions.wants(index, Hook::Unwrap) {
                message = self.unwrap_at(index, message)?;
            }
            if self.extensions.is_early(index) {
                message = self.show_message(index, message)?;
            }
            next = self.extensions.next_for(index + 1, &message);
        }
        if self.is_followed() {
            return Some(message);
        }
        self.show_message_from(self.extensions.before(Stage::Decrypt), message)
    }

    fn show_message_from(&mut self, mut start: usize, mut message: Message) -> Option<Message> {
        while let Some(index) = self.extensions.next_for(start, &message) {
            (message, start) = (self.show_message(index, message)?, index + 1);
        }
        Some(message)
    }

    /// The same for a presence, which must not overtake a message either.
    #[inline]
    pub(in crate::dispatch) fn receive_presence(&mut self, presence: Presence) -> Option<Event> {
        let all = self.extensions.len();
        if !self.is_followed() {
            return self.show_presence(0..all, presence).map(Event::Presence);
        }
        let early = self.extensions.before(Stage::Decrypt);
        let presence = self.show_presence(0..early, presence)?;
        if self.path.as_ref().is_some_and(|it| !it.waiting.is_empty()) {
            self.enqueue(Step::Presence(presence));
            return None;
        }
        self.show_presence(early..all, presence)
            .map(Event::Presence)
    }

    /// Tells the observers how the sending of `message` ended.
    #[inline]
    pub(in crate::dispatch) fn note_delivery(&mut self, stanza: &Stanza, end: Result<(), &Reason>) {
        if let (Stanza::Message(message), true) = (stanza, self.is_followed()) {
            self.enqueue(Step::Delivery(message.clone(), end.map_err(Reason::clone)));
        }
    }

    /// Gives the oldest step its turn, and says whether there is anything new to settle.
    #[inline]
    pub(in crate::dispatch) fn advance_path(&mut self) -> bool {
        let Some(path) = &mut self.path else {
            return false;
        };
        if let Some((Step::Arrival(arrival, _), _)) = path.waiting.front()
            && let Some(cipher) = arrival.pending_cipher()
        {
            return self.start_decrypting(cipher) | self.start_storing();
        }
        let Some((step, cause)) = path.waiting.pop_front() else {
            path.waiting.shrink_to(1);
            return self.start_storing();
        };
        self.in_turn(|cx| {
            cx.cause = cause;
            cx.take_step(step);
            cx.cause = None;
        });
        self.inbox.unpin(cause);
        true
    }

    /// Runs `action` so that what it emits goes ahead of the steps that wait.
    #[inline]
    pub(in crate::dispatch) fn in_turn(&mut self, action: impl FnOnce(&mut Self)) {
        let set = |cx: &mut Self, is_in_turn| {
            if let Some(path) = &mut cx.path {
                path.is_in_turn = is_in_turn;
            }
        };
        set(self, true);
        action(self);
        set(self, false);
    }

    pub(super) fn enqueue(&mut self, step: Step) {
        if let Some(path) = &mut self.path {
            self.inbox.pin(self.cause);
            path.waiting.push_back((step, self.cause));
        }
    }

    pub(super) fn for_each(
        &mut self,
        role: Role,
        mut hook: impl FnMut(&mut dyn Extension, &mut Self) -> Option<()>,
    ) {
        for index in 0..self.extensions.len() {
            if self.extensions.is(index, role) {
                self.call(index, &mut hook);
            }
        }
    }

    fn take_step(&mut self, step: Step) {
        match step {
            Step::Arrival(arrival, ending) => {
                self.deliver_arrival(arrival, ending);
            }
            Step::Presence(presence) => {
                let late = self.extensions.before(Stage::Decrypt)..self.extensions.len();
                if let Some(presence) = self.show_presence(late, presence) {
                    self.report(Event::Presence(presence));
                }
            }
            Step::Event(event) => self.report(event),
            Step::Reported(arrival) => {
                if let Some(path) = &mut self.path {
                    path.unreleased.push_back((self.inbox.end(), arrival));
                }
            }
            Step::Delivery(message, end) => self.for_each(Role::Observer, |extension, cx| {
                let end = end.as_ref().copied();
                extension.as_observer()?.handle_delivery(cx, &message, end);
                Some(())
            }),
            Step::Flush(waiter) => self.await_stored(waiter),
        }
    }

    /// Observers and `handle_message` take turns in the order of their extensions, so that one
    /// which keeps a message hides it from the later ones.
    fn deliver_arrival(&mut self, mut arrival: Arrival, ending: Ending) -> Option<()> {
        let first_event = self.inbox.end();
        let is_received = !matches!(ending, Ending::Sent);
        let has_key = is_received && self.report_decrypted(&mut arrival);
        let is_message = matches!(ending, Ending::Message) && arrival.cipher().is_none();
        let is_observed = !matches!(ending, Ending::HandedOver);
        if let Ending::Announced(announce) = ending {
            self.act_as(arrival.acting_address(), |cx| announce(cx, &arrival));
        }

        let last = self.extensions.before(Stage::Last);
        let hooked = self.extensions.before(Stage::Decrypt)..last;
        for index in 0..self.extensions.len() {
            if is_observed && self.extensions.is(index, Role::Observer) {
                self.call(index, |extension, cx| {
                    let observe =
                        |cx: &mut _| extension.as_observer().map(|it| it.observe(cx, &arrival));
                    cx.act_as(arrival.acting_address(), observe)
                });
            }
            if is_message
                && hooked.contains(&index)
                && self.extensions.wants_message(index, &arrival.message)
            {
                arrival.message = self.show_message(index, arrival.message)?;
            }
        }

        let is_kept = self.is_kept(&arrival);
        if !is_message {
            if is_kept {
                self.stage(arrival, first_event, has_key);
            } else if has_key {
                let step = (Step::Reported(arrival), None);
                self.path.as_mut()?.waiting.push_front(step);
            }
            return Some(());
        }
        if is_kept {
            self.stage(arrival.clone(), first_event, false);
        }
        let message = self.show_message_from(last, arrival.message)?;
        self.report(Event::Message(message));
        Some(())
    }

    #[inline]
    fn unwrap_at(&mut self, index: usize, message: Message) -> Option<Message> {
        let unwrapped = self.call(index, |extension, cx| match extension.as_unwrapper() {
            Some(unwrapper) => {
                let own = cx.other_address(message.recipient());
                cx.act_as(own.as_ref(), |cx| unwrapper.unwrap(cx, message))
            }
            None => Unwrapped::Passed(message),
        });
        match unwrapped? {
            Unwrapped::Passed(message) => Some(message),
            Unwrapped::Opened(opened) => {
                let (mut arrival, announce) = *opened.0;
                if self.is_followed() {
                    arrival = self.identify(arrival);
                }
                self.arrive(arrival, announce);
                None
            }
            Unwrapped::Taken => None,
        }
    }

    #[inline]
    fn show_message(&mut self, index: usize, message: Message) -> Option<Message> {
        match self.extensions.wants(index, Hook::Message) {
            true => self.call(index, |extension, cx| extension.handle_message(cx, message))?,
            false => Some(message),
        }
    }

    #[inline]
    fn show_presence(
        &mut self,
        mut range: Range<usize>,
        mut presence: Presence,
    ) -> Option<Presence> {
        while let Some(index) = self.extensions.next_with(range.start, Hook::Presence)
            && index < range.end
        {
            presence = self.call(index, |it, cx| it.handle_presence(cx, presence))??;
            range.start = index + 1;
        }
        Some(presence)
    }
}
