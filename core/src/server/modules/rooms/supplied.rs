//! Rooms that mirror another network: the application supplies their occupants and their history.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::super::Handled;
use super::history::{self, History};
use super::messages::as_from;
use super::occupants::Occupant;
use super::room::Room;
use super::{RoomFeed, Turn};
use crate::ext::ids::StanzaId;
use crate::ext::muc::Role;
use crate::server::{ArchiveFilter, Context};
use crate::stanza::{Condition, MessageKind, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Message};

/// Says which rooms there are, who else is in them and what was said, for
/// [`Rooms::supplied_by`](super::Rooms::supplied_by).
///
/// The methods run in jobs and may block, but their room waits meanwhile: do not wait there for
/// the [`RoomFeed`]. An error goes to the user.
#[allow(unused_variables)]
pub trait RoomSource: Send + Sync + 'static {
    /// Checks that there is such a room, and that `user`, who is not in it, may enter it and read
    /// its archive. They can be anyone who reaches the server.
    fn admit(&self, room: &BareAddress, user: &BareAddress) -> Result<(), StanzaError>;

    /// Who is there now. It is asked whenever a room that no user is in is needed.
    fn occupants(&self, room: &BareAddress) -> Result<Vec<SuppliedOccupant>, StanzaError>;

    /// What was said from `since` on, which is the time of the last archived message, oldest first.
    /// It is asked along with the occupants. A message whose id is known is not archived again.
    fn history(
        &self,
        room: &BareAddress,
        since: Option<SystemTime>,
    ) -> Result<Vec<(SystemTime, SuppliedOccupant, Message)>, StanzaError> {
        Ok(Vec::new())
    }

    /// Passes on what `user` says, which is from their address in the room. The room has it only
    /// if this succeeds.
    fn post(
        &self,
        room: &BareAddress,
        user: &BareAddress,
        message: &Message,
    ) -> Result<(), StanzaError>;

    /// `user` has entered under this address, or taken its nickname.
    fn entered(&self, occupant: &Address, user: &BareAddress) {}

    /// Their last device has left, or given the nickname up.
    fn left(&self, occupant: &Address, user: &BareAddress) {}
}

/// Someone whom a [`RoomSource`] shows in a room. The room sends them nothing.
#[derive(Clone, Debug, PartialEq)]
pub struct SuppliedOccupant {
    address: BareAddress,
    nickname: String,
    role: Role,
    payloads: Vec<Element>,
}

impl SuppliedOccupant {
    /// A participant. Everyone in the room sees `address`, and writes there in private.
    pub fn new(address: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self {
            address: address.into(),
            nickname: nickname.into(),
            role: Role::Participant,
            payloads: Vec::new(),
        }
    }

    /// Shows them with another role.
    #[must_use]
    pub fn with_role(mut self, role: Role) -> Self {
        self.role = role;
        self
    }

    /// Adds to their presence, such as the hash of an avatar.
    #[must_use]
    pub fn with_payload(mut self, payload: impl Into<Element>) -> Self {
        self.payloads.push(payload.into());
        self
    }

    pub(super) fn in_room(self, room: &Room) -> Result<Occupant, Condition> {
        for payload in &self.payloads {
            payload
                .write(&mut Vec::new(), "")
                .or(Err(Condition::NotAcceptable))?;
        }
        Ok(Occupant {
            address: room
                .address
                .with_resource(&self.nickname)
                .or(Err(Condition::JidMalformed))?,
            id: room.occupant_id(&self.address),
            role: self.role,
            devices: vec![(self.address.into(), self.payloads)],
            is_supplied: true,
        })
    }
}

#[derive(Clone)]
pub(super) struct Supply {
    pub(super) source: Arc<dyn RoomSource>,
    pub(super) feed: RoomFeed,
}

/// What a room has once its source has filled it.
pub(super) struct Filled {
    pub(super) source: Arc<dyn RoomSource>,
    /// The users who the source knows to be inside, each after their address in the room.
    reported: BTreeSet<(Address, BareAddress)>,
}

impl Supply {
    /// Readies the room for someone who asks for it, if the source admits them.
    pub(super) async fn open(&self, cx: &mut Context, turn: &mut Turn, user: &Address) -> Handled {
        if turn
            .room
            .as_ref()
            .is_some_and(|room| room.occupants.of_account(user).any(|it| !it.is_supplied))
        {
            return Ok(());
        }
        let (source, address, user) = (self.source.clone(), turn.address.clone(), user.to_bare());
        cx.work(move || Ok(source.admit(&address, &user))).await??;
        let room = turn.supplied_room(cx).await?;
        match room.filled {
            Some(_) => Ok(()),
            None => self.fill(cx, room).await,
        }
    }

    async fn fill(&self, cx: &mut Context, room: &mut Room) -> Handled {
        let (source, address) = (self.source.clone(), room.address.clone());
        let supplied = cx.read_archive(&room.address, move |archive| {
            let since = archive
                .page(&ArchiveFilter::new(&address), true, 1)?
                .pop()
                .map(|it| it.time);
            Ok((source.occupants(&address), source.history(&address, since)))
        });
        let (occupants, history) = supplied.await?;
        let occupants = occupants?
            .into_iter()
            .map(|it| it.in_room(room))
            .collect::<Result<Vec<_>, _>>()?;
        let mut changes = Vec::new();
        for (time, author, message) in history? {
            let (author, (message, id)) = (author.in_room(room)?, prepare(cx, room, message)?);
            let message = as_from(&author, &message).with_child(StanzaId::new(&id, &room.address));
            changes.push(history::entry(
                room,
                &id,
                time,
                author.real_address(),
                &message,
            )?);
        }
        if !changes.is_empty() {
            cx.write_archive(changes).await?;
            let (address, most) = (room.address.clone(), room.config.history);
            room.history = cx
                .read_archive(&room.address, move |archive| {
                    History::load(archive, &address, most)
                })
                .await?;
        }
        occupants.into_iter().for_each(|it| room.occupants.put(it));
        room.filled = Some(Filled {
            source: self.source.clone(),
            reported: BTreeSet::new(),
        });
        Ok(())
    }
}

impl fmt::Debug for Supply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Supply").finish_non_exhaustive()
    }
}

impl Turn {
    pub(super) async fn supplied_room(
        &mut self,
        cx: &mut Context,
    ) -> Result<&mut Room, StanzaError> {
        Ok(match self.room.take() {
            Some(room) => self.room.insert(room),
            None => self
                .room
                .insert(Room::create_supplied(cx, &self.address).await?),
        })
    }
}

impl Room {
    /// Tells the source who has come and gone since it last heard.
    pub(super) async fn report_to_source(&mut self, cx: &mut Context) {
        let Some(Filled { source, reported }) = &mut self.filled else {
            return;
        };
        let users = self.occupants.iter().filter(|it| !it.is_supplied);
        let inside =
            BTreeSet::from_iter(users.map(|it| (it.address.clone(), it.real_address().to_bare())));
        if inside != *reported {
            let (source, before) = (source.clone(), std::mem::replace(reported, inside.clone()));
            let told = cx.work(move || {
                before
                    .difference(&inside)
                    .for_each(|(occupant, user)| source.left(occupant, user));
                inside
                    .difference(&before)
                    .for_each(|(occupant, user)| source.entered(occupant, user));
                Ok(())
            });
            // It fails only if the source panics, which is reported.
            let _ = told.await;
        }
    }
}

/// Makes a supplied message one for a room. Its id in the archive follows from its own, so that it
/// is the same each time that it is supplied.
pub(super) fn prepare(
    cx: &mut Context,
    room: &Room,
    message: Message,
) -> Result<(Message, String), Condition> {
    let id = message.id().map_or_else(|| cx.rng().token(), str::to_owned);
    let element = Element::from(message)
        .with_attr("type", MessageKind::GroupChat.name())
        .with_attr("id", &id);
    element
        .write(&mut Vec::new(), "")
        .or(Err(Condition::NotAcceptable))?;
    // No address has a space.
    Ok((
        element.try_into().or(Err(Condition::BadRequest))?,
        room.keyed_hash(&format!("message {id}")),
    ))
}
