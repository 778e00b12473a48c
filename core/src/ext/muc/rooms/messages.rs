//! Sorting a room's messages into talk, history, reflections and notices.

use super::visit::{Phase, Posting, Visit, Waiter};
use crate::dispatch::{self, Context};
use crate::ext::ids::{self, OriginId};
use crate::ext::muc::wire::User;
use crate::ext::muc::{Event, NS_USER, Subject, VoiceRequest};
use crate::ext::occupant_id::OccupantId;
use crate::stanza::{Condition, Message, MessageKind, Payload, StanzaError};

impl Visit {
    pub(crate) fn is_posting(&self, id: &str) -> bool {
        self.posts.iter().any(|post| post.id == id)
    }

    /// Adds an origin id, by which to know the reflection in a room that rewrites ids.
    pub(crate) fn expect_reflection(
        &mut self,
        id: String,
        message: &mut Message,
        waiter: Waiter<Message>,
    ) {
        if origin_id(message).is_none() {
            message.push_child(OriginId::new(&id));
        }
        self.posts.push(Posting {
            origin_id: origin_id(message).unwrap_or(&id).into(),
            subject: new_subject(message),
            id,
            waiter,
        });
    }

    pub(crate) fn end_post(&mut self, is_unanswered: bool) {
        self.posts.retain(|post| !post.waiter.is_abandoned());
        if is_unanswered {
            self.doubt();
        }
    }

    pub(super) fn handle_message(
        &mut self,
        cx: &mut Context,
        mut message: Message,
    ) -> Option<Message> {
        if let Some(error) = message.error() {
            return self.handle_bounce(message, error);
        }
        self.last_heard = cx.now();
        if !self.room.has_ids() && message.element().children().any(OccupantId::matches) {
            message.retain_children(|child| !OccupantId::matches(child));
        }
        let is_from_room = message.sender()?.is_bare();
        if is_from_room && self.handle_notice(cx, &message) && message.body().is_none() {
            return None;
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
        Some(message)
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
        let is_refused = |post: &Posting| is_authority && message.id() == Some(&post.id);
        let Some(index) = self.posts.iter().position(is_refused) else {
            return Some(message);
        };
        let error = dispatch::Error::Refused(error);
        self.posts.remove(index).waiter.complete(Err(error.into()));
        None
    }

    /// Says whether the message, which is the room's own, held any news.
    fn handle_notice(&mut self, cx: &mut Context, message: &Message) -> bool {
        if let Some(request) = VoiceRequest::read(&self.room.address, message) {
            cx.emit(Event::VoiceRequested(request));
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

    fn handle_talk(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let sender = message.sender()?;
        let is_own = *sender == self.room.own_address;
        let subject = new_subject(&message);
        if is_own || sender.is_bare() {
            self.end_reflected(&message, subject.as_deref());
        }
        if let Some(text) = subject {
            self.room.subject = (!text.is_empty()).then(|| Subject {
                text: text.into(),
                sender: sender.clone(),
            });
            self.replay.note_subject();
            self.announce_subject(cx);
            return None;
        }
        let room = self.room.address.clone();
        match self.replay.history_stamp(&room, &message) {
            Some(stamp) => {
                if self.replay.note_history(&room, &message) {
                    cx.emit(Event::History {
                        room,
                        message,
                        stamp,
                    });
                }
            }
            None => {
                self.replay.note_live(&room, &message, cx.date());
                if !is_own {
                    return Some(message);
                }
                cx.emit(Event::Reflected { room, message });
            }
        }
        None
    }

    fn end_reflected(&mut self, message: &Message, subject: Option<&str>) {
        let is_it = |post: &Posting| {
            message.id() == Some(&post.id)
                || origin_id(message) == Some(&post.origin_id)
                // Some services write the change of subject anew.
                || (subject.is_some() && subject == post.subject.as_deref())
        };
        if let Some(index) = self.posts.iter().position(is_it) {
            let post = self.posts.remove(index);
            post.waiter.complete(Ok(message.clone()));
        }
    }
}

/// With a body or a thread, a subject is only that of its message.
fn new_subject(message: &Message) -> Option<String> {
    let subject = message.subject()?;
    (message.body().is_none() && message.thread().is_none()).then(|| subject.to_owned())
}

fn origin_id(message: &Message) -> Option<&str> {
    message.child("origin-id", ids::NS)?.attr("id")
}
