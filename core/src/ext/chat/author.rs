//! Who wrote a message, as far as that can be proved.

use crate::ext::muc::{Occupant, Room};
use crate::ext::occupant_id::OccupantId;
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// Who wrote a message. Within one conversation, equal authors are the same person.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Author {
    /// We did, on this device or another.
    Own,
    /// The other side of a conversation, or an occupant whose real address the room shows.
    Account(BareAddress),
    /// An occupant with this id (XEP-0421), which the room vouches for.
    Occupant(OccupantId),
    /// An anonymous occupant, during one unbroken stay that we have watched.
    Stay(u64),
}

impl Author {
    /// The occupant who sent `message`. `stay` gives the number of a nickname's present stay.
    pub(super) fn in_room(
        room: &Room,
        message: &Message,
        is_fresh: bool,
        stay: impl FnOnce(&Address) -> u64,
    ) -> Option<Self> {
        let sender = message.sender()?;
        if is_fresh && sender == room.own_address() {
            return Some(Self::Own);
        }
        // A nickname says who sent what has just arrived, and nothing about anything older.
        let present = room.occupant(sender.resource()?).filter(|_| is_fresh);
        let stamped = || {
            room.occupant_id(message)
                .filter(|_| message.kind() == MessageKind::GroupChat)
        };
        if let Some(id) = present.and_then(Occupant::id).cloned().or_else(stamped) {
            return Some(match room.own().and_then(Occupant::id) == Some(&id) {
                true => Self::Own,
                false => Self::Occupant(id),
            });
        }
        Some(match present?.real_address() {
            Some(address) => Self::Account(address.to_bare()),
            None => Self::Stay(stay(sender)),
        })
    }
}
