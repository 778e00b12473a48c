//! Rooms (XEP-0045).
//!
//! Whatever is done to a room is done in that room's [turn](Context::exclusive), by a task that has
//! taken the [`Room`] out of the service's state.

mod admin;
mod config;
mod feed;
mod history;
mod info;
mod messages;
mod occupants;
mod owner;
mod presence;
mod relay;
mod room;
mod supplied;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use feed::RoomFeed;
pub use supplied::{RoomSource, SuppliedOccupant};

use self::room::{Member, Room};
use self::supplied::Supply;
use super::Handled;
use super::archives::query;
use crate::ext::muc::{Affiliation, NS, NS_ADMIN, NS_OWNER};
use crate::ext::{disco, mam, occupant_id, paging, register, vcard};
use crate::server::{AddressLock, Context, Declaration, Module, Request, StoreError, Verdict};
use crate::stanza::{AddressError, Condition, PresenceKind, StanzaError};
use crate::{Address, BareAddress, Stanza};

/// A service of rooms (XEP-0045), each with an archive. Add it with
/// [`Config::with_rooms`](crate::server::Config::with_rooms).
///
/// The server's own users can create rooms, and anyone who can reach the server can join them. The
/// storage must have an [`Archive`](crate::server::Archive).
#[derive(Clone, Debug)]
pub struct Rooms {
    name: BareAddress,
    retention: Option<Duration>,
    max_occupants: usize,
    max_created: usize,
    supply: Option<Supply>,
}

/// The rooms in memory, apart from those that a task has taken.
#[derive(Default)]
struct Loaded(BTreeMap<BareAddress, Box<Room>>);

/// A room's turn, and the room if there is one.
struct Turn {
    address: BareAddress,
    room: Option<Box<Room>>,
    _exclusive: AddressLock,
}

impl Rooms {
    /// The service `name`, such as `conference.example.org`.
    pub fn new(name: impl AsRef<str>) -> Result<Self, AddressError> {
        Ok(Self {
            name: Address::from_parts(None, name.as_ref(), None)?.to_bare(),
            retention: None,
            max_occupants: 2000,
            max_created: 1000,
            supply: None,
        })
    }

    /// Removes messages when they are this old, within an hour. By default they are kept as long
    /// as their room.
    #[must_use]
    pub fn with_retention(mut self, age: Duration) -> Self {
        self.retention = Some(age);
        self
    }

    /// Limits the occupants of one room. The default is 2,000.
    #[must_use]
    pub fn with_max_occupants(mut self, occupants: usize) -> Self {
        self.max_occupants = occupants;
        self
    }

    /// Limits the rooms that one user has created and that still exist. The default is 1,000.
    #[must_use]
    pub fn with_max_created(mut self, rooms: usize) -> Self {
        self.max_created = rooms;
        self
    }

    /// Has `source` say which rooms there are, and who else is in them. Users then create none.
    /// What happens there later goes into the feed.
    pub fn supplied_by(mut self, source: Arc<dyn RoomSource>) -> (Self, RoomFeed) {
        let feed = RoomFeed::new();
        self.supply = Some(Supply {
            source,
            feed: feed.clone(),
        });
        (self, feed)
    }

    /// The service's domain.
    pub fn name(&self) -> &BareAddress {
        &self.name
    }

    pub(crate) fn named(self, name: BareAddress) -> Self {
        Self { name, ..self }
    }

    /// Takes a room's turn, for a `user` who wants to enter it or asks about it.
    async fn open(
        &self,
        cx: &mut Context,
        address: &BareAddress,
        user: Option<&Address>,
    ) -> Result<Turn, StanzaError> {
        let mut turn = Turn::take(cx, address).await?;
        if let Some((supply, user)) = self.supply.as_ref().zip(user)
            && let Err(error) = supply.open(cx, &mut turn, user).await
        {
            turn.end(cx).await;
            return Err(error);
        }
        Ok(turn)
    }

    async fn handle(&self, cx: &mut Context, address: &BareAddress, stanza: &Stanza) -> Handled {
        let from = stanza.sender().ok_or(Condition::BadRequest)?;
        let is_join = matches!(stanza, Stanza::Presence(it) if it.kind() == PresenceKind::Available && it.child("x", NS).is_some());
        let mut turn = self.open(cx, address, is_join.then_some(from)).await?;
        let handled = match (stanza, &mut turn.room) {
            (Stanza::Presence(presence), room) => {
                presence::handle(cx, self, room, from, presence).await
            }
            (Stanza::Message(message), Some(room)) => {
                messages::handle(cx, room, from, message).await
            }
            (Stanza::Iq(iq), Some(room)) => relay::handle(cx, room, from, iq),
            // A client that asks whether it is still in a room takes this for a no (XEP-0410).
            (Stanza::Iq(_), None) => Err(Condition::NotAcceptable.into()),
            (Stanza::Message(_), None) => Err(Condition::ItemNotFound.into()),
        };
        turn.end(cx).await;
        handled
    }
}

impl Module for Rooms {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        for ns in [
            disco::NS_INFO,
            disco::NS_ITEMS,
            NS_ADMIN,
            NS_OWNER,
            NS_MODERATION,
            mam::NS,
            register::NS,
            vcard::NS,
            crate::ext::ping::NS,
        ] {
            declaration.answer_for_accounts(ns);
        }
        [NS, paging::NS, occupant_id::NS].into_iter().fold(
            declaration.answer_for_domain(disco::NS_ITEMS),
            Declaration::advertise,
        );
    }

    fn started(&self, cx: &mut Context) {
        if let Some(retention) = self.retention {
            query::expire_hourly(cx, &self.name, retention);
        }
        if let Some(supply) = &self.supply {
            supply.feed.start(cx, self.name.clone());
        }
        let service = self.name.clone();
        cx.spawn_background(async move |cx| {
            // A temporary room outlives a restart, so that its occupants find it as they left it.
            cx.sleep(TIME_TO_RETURN).await;
            let mut after = None;
            while let Ok(page) = Room::list(cx, &service, after.as_ref()).await
                && let Some(last) = page.last()
            {
                after = Some(last.address.clone());
                for room in page.iter().filter(|it| !it.config.is_persistent) {
                    if let Ok(turn) = Turn::take(cx, &room.address).await {
                        turn.end_unused(cx, true).await;
                    }
                }
            }
        });
    }

    fn stopping(&self, cx: &mut Context) {
        let loaded = cx
            .state_mut::<Loaded>()
            .0
            .keys()
            .filter(|it| it.domain() == self.name.as_str());
        for address in Vec::from_iter(loaded.cloned()) {
            cx.spawn(async move |cx| {
                if let Ok(mut turn) = Turn::take(cx, &address).await {
                    turn.room
                        .iter_mut()
                        .for_each(|room| room.remove_all(cx, &occupants::Notice::code(332)));
                    turn.end(cx).await;
                }
            });
        }
    }

    /// So that the next user of its name inherits nothing. Bans stay.
    async fn remove_account(&self, cx: &mut Context, account: &BareAddress) {
        for address in Room::affiliated(cx, &self.name, account)
            .await
            .unwrap_or_default()
        {
            if let Ok(mut turn) = Turn::take(cx, &address).await {
                if let Some(room) = &mut turn.room {
                    // The operator hears of a failure.
                    let _ = room
                        .save_members(cx, &[(account.clone(), Member::new(Affiliation::None))])
                        .await;
                }
                turn.end(cx).await;
            }
        }
    }

    fn handle_arriving(&self, cx: &mut Context, to: &BareAddress, stanza: &mut Stanza) -> Verdict {
        let is_for_room =
            matches!(stanza, Stanza::Iq(iq) if iq.recipient().is_some_and(Address::is_bare));
        if to.local().is_none() || is_for_room {
            return Verdict::Pass;
        }
        let (rooms, to, stanza) = (self.clone(), to.clone(), stanza.clone());
        cx.spawn(async move |cx| {
            let Err(error) = rooms.handle(cx, &to, &stanza).await else {
                return;
            };
            match stanza.bounce(error.with_by(&to)) {
                // By this, a client knows that its join has failed.
                Some(Stanza::Presence(bounce)) => {
                    cx.route(bounce.with_child(crate::xml::Element::new("x", NS)))
                }
                bounce => bounce.into_iter().for_each(|bounce| cx.route(bounce)),
            }
        });
        Verdict::Taken
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        if request.recipient().local().is_none() {
            return info::list_rooms(cx, request).await;
        }
        let mut turn = self
            .open(cx, request.recipient(), Some(request.sender()))
            .await?;
        let ns = request.iq().payload().map_or("", |it| it.ns());
        // Reading the archive needs no turn, so that it holds up nobody in the room.
        if let (mam::NS, Some(room)) = (ns, &turn.room) {
            let shows_addresses = room.admit_reader(request.sender());
            turn.end(cx).await;
            let shows_addresses = shows_addresses?;
            return query::answer(cx, request, |it| {
                history::from_archive(it, Some(shows_addresses))
            })
            .await;
        }
        let handled = match (ns, &mut turn.room) {
            (_, None) => Err(Condition::ItemNotFound.into()),
            (disco::NS_INFO | disco::NS_ITEMS, Some(room)) => info::describe(cx, room, request),
            (NS_ADMIN, Some(room)) => admin::handle(cx, room, request).await,
            (NS_OWNER, Some(room)) => owner::handle(cx, room, request).await,
            (NS_MODERATION, Some(room)) => history::moderate(cx, room, request).await,
            (register::NS, Some(room)) => admin::register(cx, room, request).await,
            (vcard::NS, Some(room)) => owner::avatar(cx, room, request).await,
            _ => Ok(()),
        };
        turn.end(cx).await;
        handled
    }
}

impl Turn {
    async fn take(cx: &mut Context, address: &BareAddress) -> Result<Self, StoreError> {
        let _exclusive = cx.lock_address(address).await;
        let room = match cx.state_mut::<Loaded>().0.remove(address) {
            None => Room::load(cx, address).await?,
            loaded => loaded,
        };
        Ok(Self {
            address: address.clone(),
            room,
            _exclusive,
        })
    }

    /// Puts the room back. One that is empty leaves memory, and a temporary one ends with its last
    /// occupant.
    async fn end(mut self, cx: &mut Context) {
        if let Some(room) = &mut self.room {
            room.report_to_source(cx).await;
        }
        let was_left = self.room.as_ref().is_some_and(|it| it.was_occupied);
        self.end_unused(cx, was_left).await;
    }

    async fn end_unused(self, cx: &mut Context, may_end: bool) {
        match self.room {
            Some(room) if room.is_destroyed => {}
            Some(room) if room.occupants.has_users() || room.unpublished > 0 => {
                cx.state_mut::<Loaded>().0.insert(self.address, room);
            }
            Some(mut room)
                if may_end
                    && (!room.config.is_persistent || room.is_locked)
                    && !cx.is_stopping() =>
            {
                // If this fails, it ends when it is next left.
                let _ = room.destroy(cx).await;
            }
            _ => {}
        }
    }
}

const NS_MODERATION: &str = "urn:xmpp:message-moderate:1";
const TIME_TO_RETURN: Duration = Duration::from_secs(3600);
