//! Sorting a room's messages into talk, history, reflections and notices.

use super::posts::new_subject;
use super::stamps::{self, Past, Progress};
use super::visit::{Phase, Visit};
use crate::dispatch::Context;
use crate::dispatch::path::{Arrival, Route, Unwrapped};
use crate::ext::delay::Delay;
use crate::ext::muc::room::author_notes;
use crate::ext::muc::wire::User;
use crate::ext::muc::{Event, NS_USER, RegistrationRequest, Subject, VoiceRequest};
use crate::ext::occupant_id::OccupantId;
use crate::stanza::{Address, Condition, Message, MessageKind, Payload, StanzaError};

impl Visit {
    pub(super) fn handle_message(&mut self, cx: &mut Context, mut message: Message) -> Unwrapped {
        if let Some(error) = message.error() {
            return self.handle_bounce(message, error).into();
        }
        self.last_heard = cx.now();
        if !self.room.has_ids() && message.element().children().any(OccupantId::matches) {
            message.retain_children(|child| !OccupantId::matches(child));
        }
        let is_from_room = message.sender().is_some_and(Address::is_bare);
        if is_from_room && self.handle_notice(cx, &message) && message.body().is_none() {
            return Unwrapped::Taken;
        }
        match message.kind() {
            MessageKind::GroupChat => return self.handle_talk(cx, message),
            MessageKind::Chat | MessageKind::Normal
                if !is_from_room && message.child("x", NS_USER).is_none() =>
            {
                message.push_child(User::new());
            }
            _ => {}
        }
        Unwrapped::Passed(message)
    }

    /// Tells a subject that came before the join was announced.
    pub(super) fn announce_subject(&mut self, cx: &mut Context) {
        if self.room.is_joined && self.replay.has_subject() {
            cx.emit(Event::Subject {
                room: self.room.address.clone(),
                subject: self.room.subject.clone(),
            });
        }
    }

    fn handle_bounce(&mut self, message: Message, error: StanzaError) -> Option<Message> {
        use Condition::{Gone, ItemNotFound, NotAcceptable, ServiceUnavailable};

        let is_from_room = message.sender()?.is_bare();
        let means_out = [NotAcceptable, ItemNotFound, Gone, ServiceUnavailable];
        if is_from_room && means_out.contains(&error.condition()) {
            self.doubt();
        }
        // Other occupants know the id once they have the message, and cannot refuse it.
        let is_authority = is_from_room || message.sender() == Some(&self.room.own_address);
        let is_refused = is_authority && self.refuse_post(message.id(), error);
        (!is_refused).then_some(message)
    }

    /// Says whether the message, which is the room's own, held any news.
    fn handle_notice(&mut self, cx: &mut Context, message: &Message) -> bool {
        if let Some(request) = VoiceRequest::read(&self.room.address, message) {
            cx.emit(Event::VoiceRequested(request));
            return true;
        }
        if let Some(request) = RegistrationRequest::read(&self.room.address, message) {
            cx.emit(Event::RegistrationRequested(request));
            return true;
        }
        let Ok(Some(user)) = message.get::<User>() else {
            return false;
        };
        if let Some(decline) = user.decline().cloned() {
            cx.emit(Event::Declined {
                room: self.room.address.clone(),
                guest: decline.sender,
                reason: decline.reason,
            });
            return true;
        }
        let is_reconfigured = user.statuses().iter().any(|it| it.is_about_config());
        if is_reconfigured {
            self.is_info_stale = true;
            if self.phase == Phase::In {
                self.alarm = None;
            }
        }
        self.report_absent(cx, &user) || is_reconfigured
    }

    fn handle_talk(&mut self, cx: &mut Context, mut message: Message) -> Unwrapped {
        let Some(sender) = message.sender() else {
            return Unwrapped::Taken;
        };
        let is_own = *sender == self.room.own_address;
        let may_reflect = is_own || sender.is_bare();
        if let Some(text) = new_subject(&message) {
            self.admit_unmarked(cx);
            if may_reflect {
                self.end_reflected(&message);
            }
            self.room.subject = (!text.is_empty()).then(|| Subject {
                text: text.into(),
                sender: sender.clone(),
            });
            self.stamps.note_subject(&message);
            self.replay.note_subject();
            self.announce_subject(cx);
            return Unwrapped::Taken;
        }
        let room = self.room.address.clone();
        if may_reflect && self.names_post(&message) {
            self.stamps.note_reflection(cx, &room, &message);
        } else if let Some(past) = self.stamps.judge(cx, &room, &message) {
            return self.handle_history(cx, message, past);
        }
        // A room's own notices can come ahead of the history.
        if !sender.is_bare() {
            self.admit_unmarked(cx);
            self.stamps.progress = Progress::Live;
        }
        stamps::unstamp(&room, &mut message);
        if may_reflect {
            self.end_reflected(&message);
        }
        self.replay.note_live(&room, &message, cx.date());
        if !is_own {
            return Unwrapped::Passed(message);
        }
        let arrival = Arrival::new(cx, message, Route::Reflection);
        Unwrapped::opened(arrival, |message| Event::Reflected { room, message })
    }

    fn handle_history(&mut self, cx: &mut Context, mut message: Message, past: Past) -> Unwrapped {
        let (room, stamp) = (self.room.address.clone(), past.stamp);
        let asked = self.plan.entry.history().copied().unwrap_or_default();
        let is_entering = self.stamps.progress == Progress::History;
        let is_asked = self.replay.was_asked_for(&asked, stamp, is_entering);
        if !(self.replay.note_history(&room, &message) && is_asked) {
            return Unwrapped::Taken;
        }
        if !past.is_certain {
            message.retain_children(|child| author_notes(child).next().is_none());
        }
        if message.child(Delay::NAME, Delay::NS).is_none() {
            message.push_child(Delay::new(stamp));
        }
        let arrival = Arrival::new(cx, message, Route::History).with_stamp(stamp);
        Unwrapped::opened(arrival, move |message| Event::History {
            room,
            message,
            stamp,
        })
    }
}
