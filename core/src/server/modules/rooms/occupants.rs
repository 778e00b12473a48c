//! Who is in a room, and telling the others of them.

use std::collections::{BTreeMap, HashMap};

use super::super::broadcast;
use super::room::Room;
use crate::ext::muc::{NS_USER, Role};
use crate::ext::occupant_id::OccupantId;
use crate::server::Context;
use crate::stanza::PresenceKind;
use crate::xml::Element;
use crate::{Address, Presence};

#[derive(Default)]
pub(super) struct Occupants {
    /// By their address in the room.
    all: BTreeMap<Address, Occupant>,
    by_device: HashMap<Address, Address>,
}

/// One nickname, and the devices of one account that share it.
#[derive(Clone)]
pub(super) struct Occupant {
    pub(super) address: Address,
    pub(super) id: OccupantId,
    pub(super) role: Role,
    /// Each with what its presence holds. There is at least one, and the last speaks for all.
    pub(super) devices: Vec<(Address, Vec<Element>)>,
    /// Whether the application shows it. It then has an address, but nothing is sent there.
    pub(super) is_supplied: bool,
}

/// What a presence says about why it is sent.
#[derive(Clone, Default)]
pub(super) struct Notice {
    pub(super) codes: Vec<u16>,
    /// The nickname of whoever did it.
    pub(super) actor: Option<String>,
    pub(super) reason: Option<String>,
    pub(super) new_nickname: Option<String>,
    /// Goes beside the item.
    pub(super) extra: Option<Element>,
}

impl Notice {
    pub(super) fn code(code: u16) -> Self {
        Self {
            codes: vec![code],
            ..Self::default()
        }
    }
}

impl Occupant {
    pub(super) fn nickname(&self) -> &str {
        self.address.resource().unwrap_or_default()
    }

    pub(super) fn real_address(&self) -> &Address {
        self.devices.last().map_or(&self.address, |it| &it.0)
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = Address> {
        self.devices
            .iter()
            .filter(|_| !self.is_supplied)
            .map(|it| it.0.clone())
    }
}

impl Occupants {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether anyone is there who is not supplied.
    pub(super) fn has_users(&self) -> bool {
        !self.by_device.is_empty()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Occupant> {
        self.all.values()
    }

    pub(super) fn get(&self, address: &Address) -> Option<&Occupant> {
        self.all.get(address)
    }

    pub(super) fn by_device(&self, device: &Address) -> Option<&Occupant> {
        self.all.get(self.by_device.get(device)?)
    }

    pub(super) fn of_account(&self, any: &Address) -> impl Iterator<Item = &Occupant> {
        self.iter()
            .filter(|it| it.real_address().bare_str() == any.bare_str())
    }

    pub(super) fn devices(&self) -> Vec<Address> {
        self.iter().flat_map(Occupant::addresses).collect()
    }

    /// Adds or replaces one.
    pub(super) fn put(&mut self, occupant: Occupant) {
        self.remove(&occupant.address);
        self.by_device.extend(
            occupant
                .addresses()
                .map(|it| (it, occupant.address.clone())),
        );
        self.all.insert(occupant.address.clone(), occupant);
    }

    pub(super) fn remove(&mut self, address: &Address) {
        for device in self
            .all
            .remove(address)
            .iter()
            .flat_map(Occupant::addresses)
        {
            self.by_device.remove(&device);
        }
    }
}

impl Room {
    /// Whether others are sent the presence of `occupant`.
    pub(super) fn is_shown(&self, occupant: &Occupant) -> bool {
        self.config.shown_roles.contains(&occupant.role)
    }

    pub(super) fn shows_addresses_to(&self, role: Role) -> bool {
        self.config.is_non_anonymous || role == Role::Moderator
    }

    /// Tells everyone of an occupant, and its own devices first.
    pub(super) fn announce(
        &self,
        cx: &mut Context,
        occupant: &Occupant,
        kind: PresenceKind,
        notice: &Notice,
    ) {
        self.tell_own(cx, occupant, kind, notice, occupant.addresses());
        if self.is_shown(occupant) {
            self.tell_others(cx, occupant, kind, notice);
        }
    }

    pub(super) fn tell_own(
        &self,
        cx: &mut Context,
        occupant: &Occupant,
        kind: PresenceKind,
        notice: &Notice,
        devices: impl IntoIterator<Item = Address>,
    ) {
        let mut notice = notice.clone();
        notice.codes.insert(0, 110);
        broadcast(cx, self.presence_of(occupant, kind, &notice, true), devices);
    }

    pub(super) fn tell_others(
        &self,
        cx: &mut Context,
        occupant: &Occupant,
        kind: PresenceKind,
        notice: &Notice,
    ) {
        for shows_address in [true, false] {
            let others = self
                .occupants
                .iter()
                .filter(|it| it.address != occupant.address);
            let others = others.filter(|it| self.shows_addresses_to(it.role) == shows_address);
            let presence = self.presence_of(occupant, kind, notice, shows_address);
            broadcast(cx, presence, others.flat_map(Occupant::addresses));
        }
    }

    /// Sends `devices` of `reader` the presence of everyone else.
    pub(super) fn introduce_others(
        &self,
        cx: &mut Context,
        reader: &Occupant,
        devices: &[Address],
    ) {
        for other in self
            .occupants
            .iter()
            .filter(|it| it.address != reader.address && self.is_shown(it))
        {
            let presence = self.presence_of(
                other,
                PresenceKind::Available,
                &Notice::default(),
                self.shows_addresses_to(reader.role),
            );
            broadcast(cx, presence, devices.iter().cloned());
        }
    }

    /// Takes an occupant out, with all its devices.
    pub(super) fn remove(&mut self, cx: &mut Context, mut occupant: Occupant, notice: &Notice) {
        self.occupants.remove(&occupant.address);
        if !notice.codes.is_empty() {
            occupant.devices.iter_mut().for_each(|it| it.1.clear());
        }
        self.announce(cx, &occupant, PresenceKind::Unavailable, notice);
    }

    /// Each hears only of their own leaving.
    pub(super) fn remove_all(&mut self, cx: &mut Context, notice: &Notice) {
        for mut occupant in std::mem::take(&mut self.occupants).all.into_values() {
            occupant.devices.iter_mut().for_each(|it| it.1.clear());
            self.tell_own(
                cx,
                &occupant,
                PresenceKind::Unavailable,
                notice,
                occupant.addresses(),
            );
        }
    }

    /// Gives an occupant a role, which may be the one that it has, and tells everyone.
    pub(super) fn set_role(
        &mut self,
        cx: &mut Context,
        old: Occupant,
        role: Role,
        notice: &Notice,
    ) {
        let new = Occupant {
            role,
            ..old.clone()
        };
        self.occupants.put(new.clone());
        self.announce(cx, &new, PresenceKind::Available, notice);
        if self.is_shown(&old) && !self.is_shown(&new) {
            self.tell_others(cx, &new, PresenceKind::Unavailable, &Notice::default());
        }
        if self.shows_addresses_to(role) && !self.shows_addresses_to(old.role) {
            self.introduce_others(cx, &new, &Vec::from_iter(new.addresses()));
        }
    }

    fn presence_of(
        &self,
        occupant: &Occupant,
        kind: PresenceKind,
        notice: &Notice,
        shows_address: bool,
    ) -> Presence {
        let has_left = kind == PresenceKind::Unavailable && notice.new_nickname.is_none();
        let new = |name| Element::new(name, NS_USER);
        let item = new("item")
            .with_attr(
                "affiliation",
                self.affiliation_of(occupant.real_address()).name(),
            )
            .with_attr(
                "role",
                if has_left { Role::None } else { occupant.role }.name(),
            )
            .with_optional_attr(
                "jid",
                (shows_address || occupant.is_supplied).then(|| occupant.real_address()),
            )
            .with_optional_attr("nick", notice.new_nickname.as_ref())
            .with_optional_child(
                notice
                    .actor
                    .as_ref()
                    .map(|it| new("actor").with_attr("nick", it)),
            )
            .with_optional_child(notice.reason.as_ref().map(|it| new("reason").with_text(it)));
        let details = new("x")
            .with_child(item)
            .with_optional_child(notice.extra.clone())
            .with_children(statuses(&notice.codes));
        let said = occupant
            .devices
            .last()
            .filter(|_| notice.new_nickname.is_none())
            .into_iter()
            .flat_map(|it| &it.1);
        let presence = said.fold(
            Presence::new(kind).with_sender(&occupant.address),
            Presence::with_child,
        );
        presence.with_child(details).with_child(occupant.id.clone())
    }
}

pub(super) fn statuses(codes: &[u16]) -> impl Iterator<Item = Element> {
    codes
        .iter()
        .map(|code| Element::new("status", NS_USER).with_attr("code", code.to_string()))
}
