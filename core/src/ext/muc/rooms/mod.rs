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
use crate::dispatch::{
    self, Context, Extension, Identity, NS_SAVED, Session, Stage, Ticket, identity_of,
};
use crate::stanza::{Address, BareAddress, Message, MessageKind, PayloadError, Presence, Stanza};
use crate::xml::Element;

/// Keeps track of the rooms that we have joined, keeps us in them, and reports invitations.
///
/// A client has it by default. It stores nothing about a room that the application has not
/// joined, and lets the stanzas of such a room pass as they are.
///
/// On a component, each address joins for itself: use [`As`](crate::dispatch::As).
#[derive(Debug)]
pub struct Rooms {
    visits: BTreeMap<Key, Visit>,
    ping_interval: Duration,
    max_occupants: usize,
    /// Tells a visit from an earlier one to the same room.
    last_serial: u64,
    /// Whether the session is an earlier process's, and has yet to be resumed.
    is_restored: bool,
}

/// A room, and which of our addresses is in it.
type Key = (BareAddress, Identity);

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

    /// A room that we are in, or on our way into, by its address or an occupant's. If several
    /// addresses of a component are, it is as the first of them sees it.
    pub fn get(&self, address: &Address) -> Option<&Room> {
        Some(&self.visits_to(address).next()?.1.room)
    }

    /// All such rooms, ordered by address. A component has one for each address that is in it.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Room> {
        self.visits.values().map(|visit| &visit.room)
    }

    /// The room as the address that acts sees it.
    pub(super) fn seen(&self, cx: &Context, room: &Address) -> Option<&Room> {
        Some(&self.visits.get(&self.key(cx, room))?.room)
    }

    pub(super) fn all_seen(&self, cx: &Context) -> Vec<Room> {
        let own = cx.identity();
        let visits = self
            .visits
            .iter()
            .filter(|((_, it), _)| own.is_none() || *it == own);
        visits.map(|(_, visit)| visit.room.clone()).collect()
    }

    pub(super) fn password(&self, cx: &Context, room: &BareAddress) -> Option<Secret> {
        self.visits
            .get(&self.key(cx, room))?
            .plan
            .entry
            .password()
            .cloned()
    }

    /// The ticket ends with the next attempt to enter, which has its own timeouts.
    pub(super) fn join(
        &mut self,
        cx: &mut Context,
        join: Join,
    ) -> Result<Ticket<Result<Room, Error>>, Error> {
        let key = (join.room.clone(), cx.identity());
        self.with(cx, &key, Visit::end_leaving);
        match self.visits.get_mut(&key) {
            Some(_) if join.must_create => Err(Error::Exists),
            Some(visit) => Ok(visit.hurry()),
            None => Ok(self.begin(cx, join)?.await_entry()),
        }
    }

    /// Joins with nobody waiting, so it keeps trying, and reports failure, as a rejoin does.
    pub(crate) fn keep(&mut self, cx: &mut Context, join: Join) {
        let key = (join.room.clone(), cx.identity());
        self.with(cx, &key, Visit::end_leaving);
        if self.visits.contains_key(&key) {
            return;
        }
        match self.begin(cx, join) {
            Ok(visit) => visit.is_wanted = true,
            Err(error) => {
                let departure = Cause::Failed(error).into();
                cx.emit(Event::Left {
                    room: key.0,
                    departure,
                });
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
        self.with(cx, &self.key(cx, room), |visit, cx| {
            visit.leave(cx, farewell)
        })?
    }

    pub(super) fn end_leaving(&mut self, cx: &mut Context, room: &BareAddress) {
        self.with(cx, &self.key(cx, room), Visit::end_leaving);
    }

    fn begin(&mut self, cx: &mut Context, join: Join) -> Result<&mut Visit, Error> {
        let key = (join.room.clone(), cx.identity());
        self.last_serial += 1;
        let visit = Visit::new(cx, join, self.last_serial)?;
        if !cx.is_online() {
            return Err(dispatch::Error::Disconnected.into());
        }
        if !keeper::spawn(cx, &visit, self.ping_interval) {
            return Err(dispatch::Error::Busy.into());
        }
        Ok(self.visits.entry(key).or_insert(visit))
    }

    /// A component that names none of its addresses means the only one that is in the room.
    fn key(&self, cx: &Context, room: &Address) -> Key {
        let mut visits = self.visits_to(room);
        match (cx.identity(), visits.next(), visits.next()) {
            (None, Some((only, _)), None) => only.clone(),
            (own, ..) => (room.to_bare(), own),
        }
    }

    fn visits_to(&self, room: &Address) -> impl Iterator<Item = (&Key, &Visit)> + use<'_> {
        let room = room.to_bare();
        let rest = self.visits.range((room.clone(), None)..);
        rest.take_while(move |((it, _), _)| *it == room)
    }

    /// The visit that a stanza between a room and an address of ours belongs to.
    #[inline]
    fn find(&self, cx: &Context, room: Option<&Address>, own: Option<&Address>) -> Option<Key> {
        let room = room.filter(|_| !self.visits.is_empty())?;
        let key = (room.to_bare(), identity_of(cx.other_address(own).as_ref()));
        self.visits.contains_key(&key).then_some(key)
    }

    /// Runs `action` as the address that visits, and forgets a visit that is then over.
    fn with<R>(
        &mut self,
        cx: &mut Context,
        key: &Key,
        action: impl FnOnce(&mut Visit, &mut Context) -> R,
    ) -> Option<R> {
        let visit = self.visits.get_mut(key)?;
        let result = cx.act_as(visit.own.clone().as_ref(), |cx| action(visit, cx));
        if visit.is_over() {
            self.visits.remove(key);
        }
        Some(result)
    }

    fn for_each(&mut self, cx: &mut Context, action: impl Fn(&mut Visit, &mut Context)) {
        for key in Vec::from_iter(self.visits.keys().cloned()) {
            self.with(cx, &key, &action);
        }
    }
}

impl Default for Rooms {
    fn default() -> Self {
        Self::new()
    }
}

impl Extension for Rooms {
    fn wants_message(&self, message: &Message) -> bool {
        !self.visits.is_empty() || may_invite(message)
    }

    fn features(&self) -> &[&'static str] {
        &[NS, NS_INVITATION]
    }

    /// History and reflections are set apart before anything can act on them.
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_online(&mut self, cx: &mut Context) {
        let ping_interval = self.ping_interval;
        self.for_each(cx, |visit, cx| {
            if !keeper::spawn(cx, visit, ping_interval) {
                visit.fail(cx, dispatch::Error::Busy.into());
            }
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
            Visit::restore(cx, visit, serial).map(|it| ((it.room.address.clone(), None), it))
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
        self.for_each(cx, Visit::go_offline);
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        let max_occupants = self.max_occupants;
        let Some(key) = self.find(cx, presence.sender(), presence.recipient()) else {
            return Some(presence);
        };
        let is_taken = self.with(cx, &key, |visit, cx| {
            visit.handle_presence(cx, &presence, max_occupants)
        })?;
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
        let message = match self.find(cx, message.sender(), message.recipient()) {
            Some(key) => match self.with(cx, &key, |visit, cx| visit.handle_message(cx, message)) {
                Some(Unwrapped::Passed(message)) => message,
                other => return other.unwrap_or(Unwrapped::Taken),
            },
            None => message,
        };
        let Some(invitation) = may_invite(&message)
            .then(|| Invitation::find(&message))
            .flatten()
        else {
            return Unwrapped::Passed(message);
        };
        if !self
            .seen(cx, invitation.room())
            .is_some_and(Room::is_joined)
        {
            cx.emit(Event::Invited(invitation));
        }
        message.body().is_some().then_some(message).into()
    }

    fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        match self.find(cx, Some(arrival.conversation()), cx.acting_address()) {
            Some(key) => _ = self.with(cx, &key, |visit, cx| visit.identify(cx, arrival)),
            None => authors::claim_recorded(arrival),
        }
    }
}

fn may_invite(message: &Message) -> bool {
    message.element().children().any(|it| it.is_named("x"))
}

/// The room of `address`, if we are in it or on our way in.
pub(crate) fn room_of<'a>(cx: &'a Context, address: &Address) -> Option<&'a Room> {
    cx.extension::<Rooms>()?.seen(cx, address)
}

/// Runs `action` on our visit to `room`.
pub(super) fn with_visit<R>(
    session: &mut Session,
    room: &BareAddress,
    action: impl FnOnce(&mut Visit, &mut Context) -> R,
) -> Result<R, Error> {
    session.with_extension(|rooms: &mut Rooms, cx| {
        rooms
            .with(cx, &rooms.key(cx, room), action)
            .ok_or(Error::NotJoined)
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
