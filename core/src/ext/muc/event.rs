use std::time::SystemTime;

use super::wire::{Destruction, Status, User};
use super::{
    Error, Info, Invitation, Item, Occupant, RegistrationRequest, Room, Subject, VoiceRequest,
};
use crate::stanza::{Address, BareAddress, Message};

/// News of a room that we have joined, or an invitation to another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// We are in, for the first time or again. The list of occupants starts afresh from this.
    Joined(Room),
    /// We are out through nobody's choice, and will join again by ourselves.
    #[non_exhaustive]
    Interrupted {
        /// The room.
        room: BareAddress,
        /// What happened.
        departure: Departure,
    },
    /// We are out, and stay out.
    #[non_exhaustive]
    Left {
        /// The room.
        room: BareAddress,
        /// What happened.
        departure: Departure,
    },
    /// Someone came in after us.
    Arrived(Occupant),
    /// An occupant, who may be us, has another role, affiliation or presence.
    #[non_exhaustive]
    Changed {
        /// As it was.
        before: Occupant,
        /// As it is.
        occupant: Occupant,
    },
    /// An occupant, who may be us, has another nickname.
    #[non_exhaustive]
    Renamed {
        /// As it was.
        before: Occupant,
        /// As it is.
        occupant: Occupant,
    },
    /// Someone else went out.
    #[non_exhaustive]
    Departed {
        /// Who, with their last presence.
        occupant: Occupant,
        /// What happened.
        departure: Departure,
    },
    /// Something that was said while we were not there. It is not to be answered.
    #[non_exhaustive]
    History {
        /// The room.
        room: BareAddress,
        /// The message.
        message: Message,
        /// When it was said.
        stamp: SystemTime,
    },
    /// Something that was said under our own nickname, from this device or another.
    #[non_exhaustive]
    Reflected {
        /// The room.
        room: BareAddress,
        /// The message, as everyone got it.
        message: Message,
    },
    /// The room told its subject, as it does after the history, or the subject changed.
    #[non_exhaustive]
    Subject {
        /// The room.
        room: BareAddress,
        /// The subject, unless it is empty.
        subject: Option<Subject>,
    },
    /// The room's configuration changed.
    #[non_exhaustive]
    Reconfigured {
        /// The room.
        room: BareAddress,
        /// What it says of itself now.
        info: Info,
    },
    /// The affiliation of someone who is not in the room changed.
    #[non_exhaustive]
    AffiliationChanged {
        /// The room.
        room: BareAddress,
        /// Whose, and to what.
        item: Item,
    },
    /// A visitor asks us, as a moderator, for voice.
    VoiceRequested(VoiceRequest),
    /// Someone invites us. Nothing is joined unless the application says so.
    Invited(Invitation),
    /// Someone whom we invited will not come.
    #[non_exhaustive]
    Declined {
        /// The room.
        room: BareAddress,
        /// Who, if the room says.
        guest: Option<Address>,
        /// Why.
        reason: Option<String>,
    },
    /// Someone asks to become a member, and the room leaves that to us as an admin.
    RegistrationRequested(RegistrationRequest),
}

/// How someone came to be out of a room.
#[derive(Clone, Debug, PartialEq)]
pub struct Departure {
    cause: Cause,
    actor: Option<String>,
    reason: Option<String>,
}

impl Departure {
    /// What happened.
    pub fn cause(&self) -> &Cause {
        &self.cause
    }

    /// The nickname, or else the address, of whoever did it.
    pub fn actor(&self) -> Option<&str> {
        self.actor.as_deref()
    }

    /// The reason that was given, or the last words of someone who left.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    pub(super) fn read(user: &User, status: Option<&str>) -> Self {
        // A fault comes first, because some services call it a kick as well.
        let causes = [
            (Status::FAULT, Cause::Fault),
            (Status::SHUTDOWN, Cause::Shutdown),
            (Status::BANNED, Cause::Banned),
            (Status::KICKED, Cause::Kicked),
            (Status::NO_LONGER_MEMBER, Cause::NotMember),
            (Status::NOW_MEMBERS_ONLY, Cause::NotMember),
        ];
        let coded = causes.into_iter().find(|(status, _)| user.has(*status));
        let item = user.items().first();
        let reason = user.destruction().and_then(Destruction::reason);
        let actor = item.and_then(|it| {
            it.actor_nickname()
                .or(it.actor_address().map(Address::as_str))
        });
        Self {
            cause: match user.destruction() {
                Some(destruction) => Cause::Destroyed(Box::new(destruction.clone())),
                None => coded.map_or(Cause::Left, |(_, cause)| cause),
            },
            actor: actor.map(Into::into),
            reason: reason
                .or(item.and_then(Item::reason))
                .or(status)
                .map(Into::into),
        }
    }
}

impl From<Cause> for Departure {
    fn from(cause: Cause) -> Self {
        Self {
            cause,
            actor: None,
            reason: None,
        }
    }
}

/// What put someone out of a room.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cause {
    /// They left, or went offline.
    Left,
    /// A moderator kicked them.
    Kicked,
    /// They were banned.
    Banned,
    /// The room is for members, and they are not one.
    NotMember,
    /// The room was destroyed.
    Destroyed(Box<Destruction>),
    /// The service shut down.
    Shutdown,
    /// The service could not reach them.
    Fault,
    /// The room no longer knew us when we asked.
    Forgotten,
    /// Our session ended.
    Offline,
    /// We tried to come back, and trying again cannot help.
    Failed(Error),
}
