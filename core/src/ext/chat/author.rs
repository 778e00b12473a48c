//! Who wrote a message, as far as that can be proved.

use crate::dispatch::path;
use crate::ext::occupant_id::OccupantId;
use crate::stanza::BareAddress;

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
    pub(super) fn of(author: &path::Author) -> Self {
        match author {
            path::Author::Own => Self::Own,
            path::Author::Account(account) => Self::Account(account.clone()),
            path::Author::Member(id) => Self::Occupant(OccupantId::new(id)),
            path::Author::Stay(number) => Self::Stay(*number),
        }
    }
}
