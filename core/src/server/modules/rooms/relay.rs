//! Requests from one occupant to another, and asking whether one is still inside (XEP-0410).

use super::super::Handled;
use super::messages::{not_inside, without_addresses};
use super::room::Room;
use crate::ext::muc::Role;
use crate::ext::{ping, vcard};
use crate::server::Context;
use crate::stanza::Condition;
use crate::xml::Element;
use crate::{Address, Iq};

/// A request that waits for its answer.
pub(super) struct Relayed {
    /// The id that we gave it, and to whom it went.
    id: String,
    answerer: Address,
    /// An empty result for whoever asked.
    result: Iq,
    /// Whether it is for the vCard of someone whose address is hidden from them.
    is_for_photo: bool,
}

pub(super) fn handle(cx: &mut Context, room: &mut Room, from: &Address, iq: &Iq) -> Handled {
    if !iq.is_request() {
        let index = room
            .relayed
            .iter()
            .position(|it| iq.id() == Some(&it.id) && it.answerer == *from);
        if let Some(Relayed {
            result,
            is_for_photo,
            ..
        }) = index.and_then(|index| room.relayed.remove(index))
        {
            let mut answer = iq.clone();
            answer.set_sender(result.sender().cloned());
            answer.set_recipient(result.recipient().cloned());
            answer.set_id(result.id().unwrap_or_default());
            if let Some(error) = iq.error() {
                answer.retain_children(|_| false);
                answer.push_child(without_addresses(&error));
            } else if is_for_photo {
                let photo = iq
                    .child("vCard", vcard::NS)
                    .and_then(|it| it.child("PHOTO", vcard::NS));
                answer.retain_children(|_| false);
                answer.push_child(Element::new("vCard", vcard::NS).with_optional_child(photo));
            }
            cx.route(answer);
        }
        return Ok(());
    }
    let sender = room.occupants.by_device(from).ok_or_else(not_inside)?;
    let recipient = iq
        .recipient()
        .and_then(|to| room.occupants.get(to))
        .ok_or(Condition::ItemNotFound)?;
    let ns = iq.payload().map_or("", |it| it.ns());
    if ns == ping::NS && recipient.address == sender.address {
        cx.route(iq.result());
        return Ok(());
    }
    // A vCard has the occupant's avatar, and is their account's.
    let answerer = match ns == vcard::NS {
        true => recipient.real_address().to_bare().into(),
        false if room.config.private_messages == Role::None => {
            return Err(Condition::Forbidden.into());
        }
        false => recipient.real_address().clone(),
    };
    if iq.id().is_some_and(|id| id.len() > MAX_ID_BYTES) {
        return Err(Condition::NotAcceptable.into());
    }
    let is_for_photo = ns == vcard::NS && !room.shows_addresses_to(sender.role);
    let id = cx.rng().token();
    let request = iq
        .clone()
        .with_sender(&sender.address)
        .with_recipient(&answerer)
        .with_id(&id);
    room.relayed.push_front(Relayed {
        id,
        answerer,
        result: iq.result(),
        is_for_photo,
    });
    room.relayed.truncate(MAX_RELAYED);
    cx.route(request);
    Ok(())
}

const MAX_RELAYED: usize = 1024;
const MAX_ID_BYTES: usize = 256;
