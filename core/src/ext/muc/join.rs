//! Coming, staying and going.

use super::rooms::{joined, self_ping, with_visit};
use super::wire::Entry;
use super::{Config, Error, History, Room, Rooms};
use crate::Secret;
use crate::dispatch::{Operation, Session};
use crate::stanza::{BareAddress, Presence};

/// Enters a room and stays in it, across reconnects and the service's restarts, until we
/// [`Leave`] or are put out. It ends when the room has listed its occupants and named us.
///
/// Joining a room that we are in changes nothing, not even the nickname, and gives the room.
#[derive(Clone, Debug)]
pub struct Join {
    pub(super) room: BareAddress,
    pub(super) nickname: String,
    pub(super) entry: Entry,
    pub(super) presence: Presence,
    pub(super) creation: Creation,
    pub(super) must_create: bool,
}

impl Join {
    /// Enters `room` as `nickname`.
    pub fn new(room: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self {
            room: room.into(),
            nickname: nickname.into(),
            entry: Entry::new(),
            presence: Presence::available(),
            creation: Creation::Open(Config::new()),
            must_create: false,
        }
    }

    /// Gives the room's password. If our coming creates the room, it gets this password.
    pub fn with_password(mut self, password: impl Into<Secret>) -> Self {
        self.entry = self.entry.with_password(password);
        self
    }

    /// Limits the history. A rejoin asks for what we missed, whatever is set here.
    ///
    /// [`History::none`] and limits on time hold even in a room that ignores them.
    pub fn with_history(mut self, history: History) -> Self {
        self.entry = self.entry.with_history(history);
        self
    }

    /// Shows the room this presence, with its status and payloads.
    pub fn with_presence(mut self, presence: Presence) -> Self {
        self.presence = presence;
        self
    }

    /// Says what to do if there was no such room. By default it is opened as the service sees fit.
    pub fn with_creation(mut self, creation: Creation) -> Self {
        self.creation = creation;
        self
    }
}

impl Operation for Join {
    type Output = Room;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Room, Error> {
        session
            .acting_as(self.presence.sender())
            .with_extension(|rooms: &mut Rooms, cx| rooms.join(cx, self))??
            .await
    }
}

/// What to do when joining creates the room, which is locked to others at first.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Creation {
    /// Configure it, which opens it. If that fails, the room is given up and the join fails.
    Open(Config),
    /// Leave it locked until the application runs [`Configure`](super::Configure).
    Locked,
    /// Give it up, and fail with [`Denial::NotFound`](super::Denial::NotFound).
    Refuse,
}

/// Creates a room and stays in it, as [`Join`] does. If there is one already, this leaves it
/// again and fails with [`Error::Exists`].
#[derive(Clone, Debug)]
pub struct Create(Join);

impl Create {
    /// Creates an instant room, which has the service's default configuration.
    pub fn new(room: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self(Join {
            must_create: true,
            ..Join::new(room, nickname)
        })
    }

    /// Configures the room before anyone else can enter, and again if a rejoin finds it gone.
    pub fn with_config(self, config: Config) -> Self {
        Self(self.0.with_creation(Creation::Open(config)))
    }

    /// Protects the room with a password, which we keep for rejoining and for direct invitations.
    pub fn with_password(self, password: impl Into<Secret>) -> Self {
        Self(self.0.with_password(password))
    }
}

impl Operation for Create {
    type Output = Room;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Room, Error> {
        session.run(self.0).await
    }
}

/// Leaves a room, and waits for the room to agree. Even if it does not, we do not go back.
#[derive(Clone, Debug)]
pub struct Leave(BareAddress, Presence);

impl Leave {
    /// Leaves `room`. If we are not in it, there is nothing to do.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into(), Presence::unavailable())
    }

    /// Adds last words.
    pub fn with_reason(self, reason: impl AsRef<str>) -> Self {
        Self(self.0, self.1.with_status(reason))
    }
}

impl Operation for Leave {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, presence) = self;
        let leave = |rooms: &mut Rooms, cx: &mut _| rooms.leave(cx, &room, presence);
        let Some(gone) = session.with_extension(leave)? else {
            return Ok(());
        };
        let result = session.wait(gone).await;
        session.with_extension(|rooms: &mut Rooms, cx| rooms.end_leaving(cx, &room))?;
        result
    }
}

/// Changes our nickname, and gives the one that the room settled on. If the room refuses, we are
/// still in it under the old one.
#[derive(Clone, Debug)]
pub struct Rename(BareAddress, String);

impl Rename {
    /// Asks for `nickname` in `room`.
    pub fn new(room: impl Into<BareAddress>, nickname: impl Into<String>) -> Self {
        Self(room.into(), nickname.into())
    }
}

impl Operation for Rename {
    type Output = String;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<String, Error> {
        let Self(room, nickname) = self;
        let address = room.with_resource(&nickname);
        let address = address.map_err(|_| Error::InvalidNickname)?;
        joined(session, &room).await?;
        let renamed = with_visit(session, &room, |visit, cx| visit.rename(cx, address))?;
        session.wait(renamed).await
    }
}

/// Shows a room another presence, now and at each rejoin. Our server does not pass rooms the one
/// that our contacts get.
#[derive(Clone, Debug)]
pub struct SetPresence(BareAddress, Presence);

impl SetPresence {
    /// Shows `presence`, which counts as available, in `room`.
    pub fn new(room: impl Into<BareAddress>, presence: Presence) -> Self {
        Self(room.into(), presence)
    }
}

impl Operation for SetPresence {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let Self(room, presence) = self;
        joined(session, &room).await?;
        Ok(with_visit(session, &room, |visit, cx| visit.show(cx, presence))?.await?)
    }
}

/// Finds out now whether a room still counts us in (XEP-0410). If it does not, a rejoin begins.
///
/// [`Rooms`] does this by itself when a room has been silent for long.
#[derive(Clone, Debug)]
pub struct Check(BareAddress);

impl Check {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for Check {
    type Output = Standing;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Standing, Error> {
        self_ping(session, &self.0).await
    }
}

/// What a [`Check`] found.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Standing {
    /// We are in the room.
    In,
    /// We are not, and are going back.
    Out,
    /// The room cannot be reached.
    Unknown,
}
