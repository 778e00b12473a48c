//! The avatars of rooms (XEP-0486).

use super::publish::MAX_SIZE;
use super::{Avatar, Error, Reference};
use crate::dispatch::{self, Operation, Session};
use crate::ext::{is_unsupported, muc, vcard};
use crate::stanza::BareAddress;

impl Reference {
    /// The avatar that `room` announces in its `info`, for which we need not be in it.
    pub fn of_room(room: impl Into<BareAddress>, info: &muc::Info) -> Option<Self> {
        let hashes = info.form()?.values("muc#roominfo_avatarhash");
        let id = hashes.iter().find_map(|it| it.parse().ok())?;
        Some(Self::in_vcard(room.into().into(), id))
    }
}

/// Sets or removes the avatar of a room that we own. The rest of the room's vCard stays.
#[derive(Clone, Debug)]
pub struct SetForRoom {
    room: BareAddress,
    avatar: Option<Avatar>,
    max_size: usize,
}

impl SetForRoom {
    /// Gives `room` this avatar, or none.
    pub fn new(room: impl Into<BareAddress>, avatar: Option<Avatar>) -> Self {
        Self {
            room: room.into(),
            avatar,
            max_size: MAX_SIZE,
        }
    }

    /// Sets the most bytes that the image may have, as [for our own](super::Publish::with_max_size).
    pub fn with_max_size(mut self, bytes: usize) -> Self {
        self.max_size = bytes;
        self
    }
}

impl Operation for SetForRoom {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let limit = self.max_size;
        let photo = match &self.avatar {
            Some(it) if it.bytes().len() > limit => return Err(Error::TooLarge { limit }),
            Some(it) => Some((it.media_type().ok_or(Error::UnknownFormat)?, it.bytes())),
            None => None,
        };
        let mut card = session.run(vcard::Fetch::new(&self.room)).await?;
        match photo {
            Some((media_type, bytes)) => card.set_photo(media_type, bytes),
            None => card.remove_photo(),
        }
        let publish = vcard::Publish::new(card).with_owner(&self.room);
        match session.run(publish).await {
            Err(error) if is_unsupported(&error) => {
                Err(dispatch::Error::Unsupported(vcard::NS).into())
            }
            result => Ok(result?),
        }
    }
}
