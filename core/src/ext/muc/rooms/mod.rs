//! The extension: which rooms we are in, and where their stanzas go.

mod authors;
mod keeper;
mod messages;
mod posts;
mod presences;
mod replay;
mod saving;
mod stamps;
mod visit;

use std::collections::BTreeMap;
use std::time::Duration;

pub(super) use keeper::self_ping;
use visit::{Phase, Visit};

use super::wire::User;
use super::{Cause, Error, Event, Invitation, Join, NS, NS_INVITATION, NS_USER, Room};
use crate::Secret;
use crate::dispatch::path::{Arrival, Unwrapped, Unwrapper};
use crate::dispatch::{self, Context, Extension, NS_SAVED, Session, Stage, Ticket};
use crate::stanza::{Address, BareAddress, Message, MessageKind, PayloadError, Presence, Stanza};
use crate::xml::Element;

/// Keeps track of the rooms that we have joined, keeps us in them, and reports invitations.
///
/// It is installed by default. It stores nothing about a room that the application has not
/// joined, and lets the stanzas of such a room pass as they are.
#[derive(Debug)]
pub struct Rooms {
    visits: BTreeMap<BareAddress, Visit>,
    ping_interval: Duration,
    max_occupants: usize,
    /// Tells a visit from an earlier one to the same room.
    last_serial: u64,
    /// Whether the session is an earlier process's, and has yet to be resumed.
    is_restored: bool,
}

impl Rooms {
    /// With the default limits.
    pub fn new() -> Self {
        Self {
            visits: BTreeMap::new(),
            ping_interval: Duration::from_secs(15 * 60),
            max_occupants: 50_000,
            last_serial: 0,
            is_restored: false,
        }
    }

    /// How long a room may be silent before we check that we are still in it: 15 minutes by
    /// default, and at least a second.
    pub fn with_ping_interval(mut self, interval: Duration) -> Self {
        self.ping_interval = interval.max(Duration::from_secs(1));
        self
    }

    /// How many occupants of one room are kept: 50,000 by default. The presences of any more go
    /// to the application as they are.
    pub fn with_max_occupants(mut self, count: usize) -> Self {
        self.max_occupants = count;
        self
    }

    /// A room that we are in, or on our way into, by its address or an occupant's.
    pub fn get(&self, address: &Address) -> Option<&Room> {
        Some(&self.visits.get(address.bare_str())?.room)
    }

    /// All such rooms, ordered by address.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Room> {
        self.visits.values().map(|visit| &visit.room)
    }

    pub(super) fn password(&self, room: &BareAddress) -> Option<Secret> {
        self.visits.get(room)?.plan.entry.password().cloned()
    }

    /// The ticket ends with the next attempt to enter, which has its own timeouts.
    pub(super) fn join(
        &mut self,
        cx: &mut Context,
        join: Join,
    ) -> Result<Ticket<Result<Room, Error>>, Error> {
        let room = join.room.clone();
        self.end_leaving(cx, &room);
        match self.visits.get_mut(&room) {
            Some(_) if join.must_create => Err(Error::Exists),
            Some(visit) => Ok(visit.hurry()),
            None => Ok(self.begin(cx, join)?.await_entry()),
        }
    }

    /// Joins with nobody waiting, so it keeps trying, and reports failure, as a rejoin does.
    pub(crate) fn keep(&mut self, cx: &mut Context, join: Join) {
        let room = join.room.clone();
        self.end_leaving(cx, &room);
        if self.visits.contains_key(&room) {
            return;
        }
        match self.begin(cx, join) {
            Ok(visit) => visit.is_wanted = true,
            Err(error) => {
                let departure = Cause::Failed(error).into();
                cx.emit(Event::Left { room, departure });
            }
        }
    }

    /// Leaves with nobody waiting.
    pub(crate) fn abandon(&mut self, cx: &mut Context, room: &BareAddress) {
        let Some(gone) = self.leave(cx, room, Presence::unavailable()) else {
            return;
        };
        let left = room.clone();
        let is_watched = cx.spawn(|mut session| async move {
            if session.wait(gone).await.is_err() {
                let _ = session.with_extension(|rooms: &mut Self, cx| rooms.end_leaving(cx, &left));
            }
        });
        if !is_watched {
            self.end_leaving(cx, room);
        }
    }

    /// Gives a ticket if there is an answer to wait for.
    pub(super) fn leave(
        &mut self,
        cx: &mut Context,
        room: &BareAddress,
        farewell: Presence,
    ) -> Option<Ticket<Result<(), Error>>> {
        let gone = self.visits.get_mut(room)?.leave(cx, farewell);
        self.sweep(room);
        gone
    }

    pub(super) fn end_leaving(&mut self, cx: &mut Context, room: &BareAddress) {
        if let Some(visit) = self.visits.get_mut(room)
            && visit.phase == Phase::Leaving
        {
            visit.end(cx, Cause::Left.into());
            self.sweep(room);
        }
    }

    fn begin(&mut self, cx: &mut Context, join: Join) -> Result<&mut Visit, Error> {
        let room = join.room.clone();
        self.last_serial += 1;
        let visit = Visit::new(cx, join, self.last_serial)?;
        if !cx.is_online() {
            return Err(dispatch::Error::Disconnected.into());
        }
        if !keeper::spawn(cx, &visit, self.ping_interval) {
            return Err(dispatch::Error::Busy.into());
        }
        Ok(self.visits.entry(room).or_insert(visit))
    }

    fn sweep(&mut self, room: &Address) {
        let room = room.bare_str();
        if self.visits.get(room).is_some_and(Visit::is_over) {
            self.visits.remove(room);
        }
    }

    fn visit_of(&mut self, address: Option<&Address>) -> Option<&mut Visit> {
        self.visits.get_mut(address?.bare_str())
    }
}

impl Default for Rooms {
    fn default() -> Self {
        Self::new()
    }
}

impl Extension for Rooms {
    fn features(&self) -> &[&'static str] {
        &[NS, NS_INVITATION]
    }

    /// History and reflections are set apart before anything can act on them.
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_online(&mut self, cx: &mut Context) {
        self.visits.retain(|_, visit| {
            if !keeper::spawn(cx, visit, self.ping_interval) {
                visit.fail(cx, dispatch::Error::Busy.into());
            }
            !visit.is_over()
        });
    }

    /// Only a visit from an earlier process lacks its keeper.
    fn handle_resumed(&mut self, cx: &mut Context) {
        if std::mem::take(&mut self.is_restored) {
            self.handle_online(cx);
        }
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        let visits = self.visits.values().filter_map(Visit::save);
        Some(Element::new("rooms", NS_SAVED).with_children(visits))
    }

    fn restore(&mut self, cx: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        let Some(saved) = saved.child("rooms", NS_SAVED) else {
            return Ok(false);
        };
        let read = |(serial, visit)| {
            Visit::restore(cx, visit, serial).map(|it| (it.room.address.clone(), it))
        };
        self.visits = (1..)
            .zip(saved.children())
            .map(read)
            .collect::<Result<_, _>>()?;
        (self.last_serial, self.is_restored) = (saved.children().count() as u64, true);
        Ok(true)
    }

    fn handle_offline(&mut self, cx: &mut Context) {
        self.is_restored = false;
        self.visits.retain(|_, visit| {
            visit.go_offline(cx);
            !visit.is_over()
        });
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        let max_occupants = self.max_occupants;
        let Some(visit) = self.visit_of(presence.sender()) else {
            return Some(presence);
        };
        let is_taken = visit.handle_presence(cx, &presence, max_occupants);
        if visit.is_over() {
            self.sweep(presence.sender()?);
        }
        (!is_taken).then_some(presence)
    }

    fn handle_outgoing(&mut self, _: &mut Context, stanza: &mut Stanza) {
        // The mark keeps servers from copying a private message to devices that are not in the room.
        if let Stanza::Message(message) = stanza
            && matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
            && let Some(recipient) = message.recipient().filter(|it| !it.is_bare())
            && self.get(recipient).is_some()
            && message.child("x", NS_USER).is_none()
        {
            message.push_child(User::new());
        }
    }

    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }
}

impl Unwrapper for Rooms {
    fn unwrap(&mut self, cx: &mut Context, message: Message) -> Unwrapped {
        let message = match self.visit_of(message.sender()) {
            Some(visit) => match visit.handle_message(cx, message) {
                Unwrapped::Passed(message) => message,
                other => return other,
            },
            None => message,
        };
        let may_invite = message.element().children().any(|it| it.is_named("x"));
        let Some(invitation) = may_invite.then(|| Invitation::find(&message)).flatten() else {
            return Unwrapped::Passed(message);
        };
        if !self.get(invitation.room()).is_some_and(Room::is_joined) {
            cx.emit(Event::Invited(invitation));
        }
        message.body().is_some().then_some(message).into()
    }

    fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        match self.visit_of(Some(arrival.conversation())) {
            Some(visit) => visit.identify(cx, arrival),
            None => authors::claim_recorded(arrival),
        }
    }
}

/// The room of `address`, if we are in it or on our way in.
pub(crate) fn room_of<'a>(cx: &'a Context, address: &Address) -> Option<&'a Room> {
    cx.extension::<Rooms>()?.get(address)
}

/// Runs `action` on our visit to `room`.
pub(super) fn with_visit<R>(
    session: &mut Session,
    room: &BareAddress,
    action: impl FnOnce(&mut Visit, &mut Context) -> R,
) -> Result<R, Error> {
    session.with_extension(|rooms: &mut Rooms, cx| {
        let result = action(rooms.visits.get_mut(room).ok_or(Error::NotJoined)?, cx);
        rooms.sweep(room);
        Ok(result)
    })?
}

/// Ends at once if we are in `room`, and otherwise with the next attempt to get in.
pub(super) async fn joined(session: &mut Session, room: &BareAddress) -> Result<(), Error> {
    let entry = with_visit(session, room, |visit, _| match visit.phase {
        Phase::In => Ok(None),
        Phase::Leaving => Err(Error::NotJoined),
        _ => Ok(Some(visit.hurry())),
    })??;
    match entry {
        Some(entry) => session.wait(entry).await.map(drop),
        None => Ok(()),
    }
}
