use tercet::dispatch::Session;
use tercet::ext::bookmarks::{self, Bookmark, Bookmarks};
use tercet::ext::muc::{self, Rooms};
use tercet::{Address, BareAddress, Event, Secret};

use crate::{Error, Facade, Value};

topic!("Rooms", Everywhere, translate);

records! {
    /// A room that we are in.
    Data Room {
        /// Its address.
        address: BareAddress,
        /// Our nickname there.
        nickname: String,
        /// Its subject.
        subject: Option<String>,
        /// The nicknames of all who are in it.
        occupants: Vec<String>,
        /// Whether it is for members only, who see each other's addresses. Only then can we encrypt there.
        private: bool,
    }
    /// We have entered a room, or its occupants, its subject or its settings have changed.
    Event RoomChanged {
        /// Its address.
        room: BareAddress,
    }
    /// We are out of a room, and stay out.
    Event RoomLeft {
        /// Its address.
        room: BareAddress,
    }
    /// Someone invites us to a room.
    Event Invitation {
        /// Its address.
        room: BareAddress,
        /// Who, if that is known.
        inviter: Option<Address>,
        /// What they say.
        reason: Option<String>,
        /// What `join_room` needs.
        password: Option<Secret>,
    }
}

commands! {
    /// Enters a room, or creates it, and enters it again after each broken link. With the option `history`
    /// it is also bookmarked, for all your devices.
    Online join_room[session](room: BareAddress, nickname: String, password: Option<Secret>) -> Room {
        let join = muc::Join::new(&room, &nickname).with_history(muc::History::none());
        let joined = session.run(password.clone().into_iter().fold(join, muc::Join::with_password)).await?;
        bookmark(session, password.into_iter().fold(Bookmark::new(room), Bookmark::with_password), nickname).await?;
        describe(&joined)
    }
    /// Leaves a room, and removes its bookmark if `join_room` would have made one.
    Online leave_room[session](room: BareAddress) -> () {
        session.run(muc::Leave::new(&room)).await?;
        if session.with(|cx| cx.extension().is_some_and(|it: &Bookmarks| it.get(&room).is_some())) {
            session.run(bookmarks::Remove::new(room)).await?;
        }
    }
    /// The rooms that we are in.
    Now rooms[facade, _]() -> Vec<Room> {
        facade.extension::<Rooms>()?.iter().filter(|it| it.is_joined()).map(describe).collect()
    }
    /// Sets a room's subject.
    Online set_subject[session](room: BareAddress, subject: String) -> () {
        session.run(muc::SetSubject::new(room, subject)).await?;
    }
    /// Invites someone to a room.
    Online invite[session](room: BareAddress, guest: Address, reason: Option<String>) -> () {
        session.run(reason.into_iter().fold(muc::Invite::mediated(room, guest), muc::Invite::with_reason)).await?;
    }
}

/// Bookmarks a room that we have entered, if this client keeps bookmarks.
pub(crate) async fn bookmark(
    session: &mut Session,
    bookmark: Bookmark,
    nickname: String,
) -> Result<(), Error> {
    if session.with(|cx| cx.extension::<Bookmarks>().is_some()) {
        let bookmark = bookmark.with_nickname(nickname).with_autojoin(true);
        session.run(bookmarks::Save::new(bookmark)).await?;
    }
    Ok(())
}

pub(crate) fn describe(room: &muc::Room) -> Room {
    Room {
        address: room.address().clone(),
        nickname: room.nickname().into(),
        subject: room.subject().map(|it| it.text().into()),
        occupants: room.occupants().map(|it| it.nickname().into()).collect(),
        private: room
            .info()
            .is_some_and(|it| it.is_members_only() && it.is_non_anonymous()),
    }
}

fn translate(_: &mut Facade, event: &Event) -> Option<Value> {
    use muc::Event::{Arrived, Departed, Invited, Joined, Left, Reconfigured, Renamed, Subject};

    let room = match event.get()? {
        Joined(room) => room.address().clone(),
        Subject { room, .. } | Reconfigured { room, .. } => room.clone(),
        Arrived(occupant) | Renamed { occupant, .. } | Departed { occupant, .. } => {
            occupant.address().to_bare()
        }
        Left { room, .. } => return Some(RoomLeft { room: room.clone() }.into()),
        Invited(it) => {
            let (room, inviter, reason) = (
                it.room().clone(),
                it.inviter().cloned(),
                it.reason().map(Into::into),
            );
            return Some(
                Invitation {
                    room,
                    inviter,
                    reason,
                    password: it.password().cloned(),
                }
                .into(),
            );
        }
        _ => return None,
    };
    Some(RoomChanged { room }.into())
}
