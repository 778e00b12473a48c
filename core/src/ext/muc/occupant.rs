use std::sync::Arc;

use super::Item;
use super::wire::User;
use crate::ext::occupant_id::OccupantId;
use crate::ext::saved;
use crate::stanza::{Address, PayloadError, Presence, Read};
use crate::xml::{Element, ElementRef};

/// Someone in a room, as of one moment. It is cheap to clone.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Occupant(Arc<Parts>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Parts {
    address: Address,
    real_address: Option<Address>,
    role: Role,
    affiliation: Affiliation,
    /// Kept even while it is not trusted, as the room may not have described itself yet.
    id: Option<OccupantId>,
    is_id_trusted: bool,
    presence: Presence,
}

impl Occupant {
    /// The room's address with the nickname. Private messages go there.
    pub fn address(&self) -> &Address {
        &self.0.address
    }

    /// The nickname.
    pub fn nickname(&self) -> &str {
        self.0.address.resource().unwrap_or_default()
    }

    /// Who it is outside the room, if the room tells us.
    pub fn real_address(&self) -> Option<&Address> {
        self.0.real_address.as_ref()
    }

    /// What they may do during this visit.
    pub fn role(&self) -> Role {
        self.0.role
    }

    /// Their lasting standing.
    pub fn affiliation(&self) -> Affiliation {
        self.0.affiliation
    }

    /// What tells them from others across nicknames and visits, if the room vouches for it.
    pub fn id(&self) -> Option<&OccupantId> {
        self.0.id.as_ref().filter(|_| self.0.is_id_trusted)
    }

    /// Their latest presence. Of an oversized one, only the `show` is left.
    pub fn presence(&self) -> &Presence {
        &self.0.presence
    }

    pub(super) fn new(address: Address, user: &User, presence: &Presence, has_ids: bool) -> Self {
        let item = user.items().first();
        Self(Arc::new(Parts {
            real_address: item.and_then(Item::address).cloned(),
            role: item.and_then(Item::role).unwrap_or(Role::None),
            affiliation: item
                .and_then(Item::affiliation)
                .unwrap_or(Affiliation::None),
            id: presence.get().unwrap_or_default(),
            is_id_trusted: has_ids,
            presence: bounded(presence),
            address,
        }))
    }

    pub(super) fn save(&self) -> Element {
        saved::presence("occupant", self.presence())
            .with_attr("address", self.address())
            .with_optional_attr("real-address", self.real_address())
            .with_attr("role", self.role().name())
            .with_attr("affiliation", self.affiliation().name())
            .with_optional_attr("id", self.0.id.as_ref().map(OccupantId::as_str))
            .with_attr("id-trusted", self.0.is_id_trusted.to_string())
    }

    pub(super) fn restore(saved: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self(Arc::new(Parts {
            address: saved.required("address")?,
            real_address: saved.optional("real-address")?,
            role: saved.required("role")?,
            affiliation: saved.required("affiliation")?,
            id: saved.attr("id").map(OccupantId::new),
            is_id_trusted: saved.flag("id-trusted"),
            presence: saved::read_presence(saved)?,
        })))
    }

    pub(super) fn with_address(mut self, address: Address) -> Self {
        Arc::make_mut(&mut self.0).address = address;
        self
    }

    pub(super) fn set_id_trusted(&mut self, is_trusted: bool) {
        Arc::make_mut(&mut self.0).is_id_trusted = is_trusted;
    }
}

/// A copy has no spare capacity, which the parser's original may.
fn bounded(presence: &Presence) -> Presence {
    let copy = presence.clone();
    if copy.element().heap_size() <= MAX_PRESENCE_BYTES {
        return copy;
    }
    let mut plain = Presence::new(presence.kind());
    plain.set_sender(presence.sender().cloned());
    presence.show().into_iter().fold(plain, Presence::with_show)
}

keywords! {
    /// What an occupant may do during one visit.
    pub enum Role {
        /// May also kick, and give and take voice.
        Moderator = "moderator",
        /// May speak.
        Participant = "participant",
        /// May only listen, if the room is moderated.
        Visitor = "visitor",
        /// Is not in the room.
        None = "none",
    }
}

keywords! {
    /// The standing of an account with a room, which lasts between visits.
    pub enum Affiliation {
        /// May also configure and destroy the room, and name admins and owners.
        Owner = "owner",
        /// May also ban, and name members and moderators.
        Admin = "admin",
        /// May enter a members-only room, and speak in a moderated one.
        Member = "member",
        /// Is banned.
        Outcast = "outcast",
        /// Has no standing.
        None = "none",
    }
}

impl Affiliation {
    /// Whether it is that of a member, an admin or an owner.
    pub fn is_member(self) -> bool {
        matches!(self, Self::Owner | Self::Admin | Self::Member)
    }
}

const MAX_PRESENCE_BYTES: usize = 4096;
