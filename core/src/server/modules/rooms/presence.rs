//! Joining, changing presence or nickname, and leaving.

use super::super::{Handled, is_own_user};
use super::Rooms;
use super::messages::is_for_rooms;
use super::occupants::{Notice, Occupant, statuses};
use super::room::{Room, rank};
use crate::ext::muc::{Affiliation, NS, NS_USER};
use crate::server::Context;
use crate::stanza::PresenceKind::{Available, Error, Unavailable};
use crate::stanza::{Condition, ErrorKind, StanzaError};
use crate::xml::Element;
use crate::{Address, Presence, Secret};

pub(super) async fn handle(
    cx: &mut Context,
    rooms: &Rooms,
    slot: &mut Option<Box<Room>>,
    from: &Address,
    presence: &Presence,
) -> Handled {
    let to = presence.recipient().ok_or(Condition::BadRequest)?;
    let is_inside = slot
        .as_ref()
        .is_some_and(|room| room.occupants.by_device(from).is_some());
    let is_join = presence.child("x", NS).is_some();
    match (presence.kind(), &mut *slot) {
        (Unavailable, Some(room)) => leave(
            cx,
            room,
            from,
            said(presence).unwrap_or_default(),
            &Notice::default(),
        ),
        (Error, Some(room)) => leave(cx, room, from, Vec::new(), &Notice::code(333)),
        (Available, _) if to.is_bare() && is_join => return Err(Condition::JidMalformed.into()),
        (Available, _) if to.is_bare() => {}
        (Available, Some(room)) if is_inside || is_join => {
            enter(cx, rooms, room, from, presence, false)?
        }
        (Available, None) if is_join => {
            if !is_own_user(cx, &rooms.name, from) && !cx.is_anonymous(from.bare_str()) {
                return Err(StanzaError::new(Condition::NotAllowed)
                    .with_text("only this server's users can create rooms"));
            }
            said(presence)?;
            let room = Room::create(cx, &to.to_bare(), from.to_bare(), rooms.max_created).await?;
            let room = slot.insert(room.ok_or_else(|| {
                StanzaError::new(Condition::NotAllowed).with_text("you have created too many rooms")
            })?);
            room.was_occupied = true;
            enter(cx, rooms, room, from, presence, true)?;
        }
        // A client that takes itself to be inside has to learn that it is not.
        (Available, _) => {
            let item = Element::new("item", NS_USER)
                .with_attr("affiliation", "none")
                .with_attr("role", "none");
            let details = Element::new("x", NS_USER)
                .with_child(item)
                .with_children(statuses(&[110, 307, 333]));
            cx.route(
                Presence::unavailable()
                    .with_sender(to)
                    .with_recipient(from)
                    .with_child(details),
            );
        }
        _ => {}
    }
    Ok(())
}

/// A device joins, joins again, changes its presence, or takes another nickname.
fn enter(
    cx: &mut Context,
    rooms: &Rooms,
    room: &mut Room,
    from: &Address,
    presence: &Presence,
    is_creator: bool,
) -> Handled {
    let to = presence.recipient().ok_or(Condition::BadRequest)?;
    let (said, join) = (said(presence)?, presence.child("x", NS));
    let current = room.occupants.by_device(from).cloned();
    if current.is_none() {
        check_entry(
            rooms,
            room,
            from,
            to,
            join.and_then(|it| it.child_text("password", NS)).as_deref(),
        )?;
    }
    if current.as_ref().is_none_or(|it| it.address != *to) {
        check_nickname(room, from, to)?;
    }
    let role = current.as_ref().map_or_else(
        || room.default_role(room.affiliation_of(from)),
        |it| it.role,
    );
    let new = || Occupant {
        address: to.clone(),
        id: room.occupant_id(from),
        role,
        devices: Vec::new(),
        is_supplied: false,
    };
    let mut occupant = room
        .occupants
        .get(to)
        .filter(|it| !it.is_supplied)
        .cloned()
        .unwrap_or_else(new);
    if current.is_some_and(|it| it.address != *to) {
        let notice = Notice {
            new_nickname: to.resource().map(Into::into),
            ..Notice::code(303)
        };
        leave(cx, room, from, Vec::new(), &notice);
    }
    occupant.devices.retain(|it| it.0 != *from);
    occupant.devices.push((from.clone(), said));
    room.occupants.put(occupant.clone());
    room.was_occupied = true;
    let Some(join) = join else {
        room.announce(cx, &occupant, Available, &Notice::default());
        return Ok(());
    };

    let device = std::slice::from_ref(from);
    room.introduce_others(cx, &occupant, device);
    let is_logged =
        room.config.is_archived && !room.config.is_members_only && room.config.password.is_none();
    let codes = [
        (100, room.config.is_non_anonymous),
        (170, is_logged),
        (201, is_creator),
    ];
    let codes = codes
        .into_iter()
        .filter_map(|(code, applies)| applies.then_some(code))
        .collect();
    room.tell_own(
        cx,
        &occupant,
        Available,
        &Notice {
            codes,
            ..Notice::default()
        },
        [from.clone()],
    );
    room.tell_own(
        cx,
        &occupant,
        Available,
        &Notice::default(),
        occupant.addresses().filter(|it| it != from),
    );
    if room.is_shown(&occupant) {
        room.tell_others(cx, &occupant, Available, &Notice::default());
    }
    room.send_history(cx, from, join.child("history", NS), rooms.retention);
    Ok(())
}

fn check_entry(
    rooms: &Rooms,
    room: &Room,
    from: &Address,
    to: &Address,
    password: Option<&str>,
) -> Handled {
    room.admit(from)?;
    if room
        .config
        .password
        .as_ref()
        .is_some_and(|it| password.map(Secret::from).as_ref() != Some(it))
    {
        return Err(Condition::NotAuthorized.into());
    }
    let most = match rank(room.affiliation_of(from)) >= rank(Affiliation::Admin) {
        true => rooms.max_occupants + EXTRA_ADMINS,
        false => rooms
            .max_occupants
            .min(room.config.max_occupants.unwrap_or(usize::MAX)),
    };
    match room.occupants.get(to).is_none()
        && room.occupants.iter().filter(|it| !it.is_supplied).count() >= most
    {
        true => Err(StanzaError::new(Condition::ServiceUnavailable)
            .with_kind(ErrorKind::Wait)
            .with_text("the room is full")),
        false => Ok(()),
    }
}

fn check_nickname(room: &Room, from: &Address, to: &Address) -> Handled {
    let nickname = to
        .resource()
        .filter(|it| !it.trim().is_empty())
        .ok_or(Condition::JidMalformed)?;
    let holder = room.occupants.get(to);
    let is_taken = holder.is_some_and(|it| {
        it.real_address().bare_str() != from.bare_str() || it.devices.len() >= MAX_DEVICES
    });
    let mut members = room.members.iter();
    match is_taken
        || members.any(|(owner, it)| {
            it.nickname.as_deref() == Some(nickname) && owner.as_str() != from.bare_str()
        }) {
        true => Err(Condition::Conflict.into()),
        false => Ok(()),
    }
}

/// Takes a device out. Its occupant stays if it has others.
pub(super) fn leave(
    cx: &mut Context,
    room: &mut Room,
    device: &Address,
    said: Vec<Element>,
    notice: &Notice,
) {
    let Some(mut rest) = room.occupants.by_device(device).cloned() else {
        return;
    };
    let leaving = Occupant {
        devices: vec![(device.clone(), said)],
        ..rest.clone()
    };
    rest.devices.retain(|it| it.0 != *device);
    if rest.devices.is_empty() {
        return room.remove(cx, leaving, notice);
    }
    room.tell_own(cx, &leaving, Unavailable, notice, [device.clone()]);
    room.occupants.put(rest.clone());
    room.announce(cx, &rest, Available, &Notice::default());
}

/// What a presence holds that the room passes on.
fn said(presence: &Presence) -> Result<Vec<Element>, StanzaError> {
    if presence.element().heap_size() > MAX_BYTES {
        return Err(
            StanzaError::new(Condition::PolicyViolation).with_text("the presence is too large")
        );
    }
    Ok(presence
        .element()
        .children()
        .filter(|it| !is_for_rooms(*it))
        .map(Element::from)
        .collect())
}

const MAX_BYTES: usize = 16 << 10;
const MAX_DEVICES: usize = 32;
/// Who may enter a room that is full.
const EXTRA_ADMINS: usize = 20;
