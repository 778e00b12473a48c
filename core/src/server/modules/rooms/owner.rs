//! Configuring and destroying a room, and its avatar (XEP-0486).

use sha1::{Digest as _, Sha1};

use super::super::{Handled, broadcast};
use super::config::MAX_TEXT;
use super::occupants::{Notice, statuses};
use super::room::Room;
use crate::ext::forms::{Form, FormKind};
use crate::ext::muc::{Affiliation, NS_OWNER, NS_USER};
use crate::ext::vcard;
use crate::server::storage::{decode, encode};
use crate::server::{Change, Context, Request, Scan};
use crate::stanza::{Condition, MessageKind, Payload as _, PresenceKind, Read as _};
use crate::xml::Element;
use crate::{Address, Message};

pub(super) async fn handle(cx: &mut Context, room: &mut Room, request: &Request) -> Handled {
    require_owner(room, request)?;
    let query = request
        .iq()
        .child("query", NS_OWNER)
        .ok_or(Condition::BadRequest)?;
    match (query.child("destroy", NS_OWNER), Form::find(query)?) {
        _ if !request.is_set() => request.answer(
            cx,
            Element::new("query", NS_OWNER).with_child(room.config.to_form()),
        ),
        (Some(asked), _) => {
            let text = |name| {
                let text = asked.child_text(name, NS_OWNER)?;
                Some(
                    Element::new(name, NS_USER)
                        .with_text(&text[..text.floor_char_boundary(MAX_TEXT)]),
                )
            };
            let details = Element::new("destroy", NS_USER)
                .with_optional_attr("jid", asked.optional::<Address>("jid")?);
            destroy(
                cx,
                room,
                details.with_children(["reason", "password"].into_iter().filter_map(text)),
            )
            .await?;
        }
        (_, Some(form)) if form.kind() == FormKind::Submit => {
            configure(cx, room, request, &form).await?
        }
        (_, Some(form)) if form.kind() == FormKind::Cancel && room.is_locked => {
            destroy(cx, room, Element::new("destroy", NS_USER)).await?
        }
        (_, Some(form)) if form.kind() == FormKind::Cancel => {}
        _ => return Err(Condition::BadRequest.into()),
    }
    Ok(())
}

async fn configure(cx: &mut Context, room: &mut Room, request: &Request, form: &Form) -> Handled {
    let (old, new, was_locked) = (room.config.clone(), room.config.with(form)?, room.is_locked);
    // Nobody could be held to account for the room that it takes.
    if new.is_persistent && cx.is_anonymous(request.sender().bare_str()) {
        return Err(Condition::NotAllowed.into());
    }
    room.save(cx, None, |room| {
        (room.config, room.is_locked) = (new.clone(), false)
    })
    .await?;
    for occupant in Vec::from_iter(room.occupants.iter().cloned()) {
        let was_shown = old.shown_roles.contains(&occupant.role);
        if new.is_members_only && room.affiliation_of(occupant.real_address()) == Affiliation::None
        {
            room.remove(cx, occupant, &Notice::code(322));
        } else if was_shown != room.is_shown(&occupant) {
            let kind = if was_shown {
                PresenceKind::Unavailable
            } else {
                PresenceKind::Available
            };
            room.tell_others(cx, &occupant, kind, &Notice::default());
        }
    }
    let switch = |was: bool, is: bool, on: u16| (was != is).then_some(on + u16::from(!is));
    let codes = [
        switch(old.is_archived, new.is_archived, 170),
        switch(old.is_non_anonymous, new.is_non_anonymous, 172),
        Some(104),
    ];
    if new != old && !was_locked {
        tell_changed(cx, room, &Vec::from_iter(codes.into_iter().flatten()));
    }
    Ok(())
}

async fn destroy(cx: &mut Context, room: &mut Room, details: Element) -> Handled {
    room.destroy(cx).await?;
    room.members.clear();
    room.remove_all(
        cx,
        &Notice {
            extra: Some(details),
            ..Notice::default()
        },
    );
    Ok(())
}

pub(super) async fn avatar(cx: &mut Context, room: &mut Room, request: &Request) -> Handled {
    let (service, key) = (room.address.to_domain(), room.key("avatar/"));
    let card = request
        .iq()
        .child("vCard", vcard::NS)
        .ok_or(Condition::BadRequest)?;
    if !request.is_set() {
        room.admit(request.sender())
            .or_else(|it| room.config.is_public.then_some(()).ok_or(it))?;
        let stored = cx
            .read(Scan::key(service, key))
            .await?
            .first()
            .map(decode)
            .transpose()?;
        request.answer(
            cx,
            stored.unwrap_or_else(|| Element::new("vCard", vcard::NS)),
        );
        return Ok(());
    }
    require_owner(room, request)?;
    let image = card
        .child("PHOTO", vcard::NS)
        .and_then(|it| it.child("BINVAL", vcard::NS))
        .map(|it| it.base64())
        .transpose()?;
    let hash = image
        .filter(|it| !it.is_empty())
        .map(|it| base16ct::lower::encode_string(&Sha1::digest(it)));
    let record = Change::put(service, key, encode(&card.into())?);
    room.save(cx, Some(record), |room| room.avatar_hash = hash)
        .await?;
    tell_changed(cx, room, &[104]);
    Ok(())
}

fn require_owner(room: &Room, request: &Request) -> Result<(), Condition> {
    (room.affiliation_of(request.sender()) == Affiliation::Owner)
        .then_some(())
        .ok_or(Condition::Forbidden)
}

fn tell_changed(cx: &mut Context, room: &Room, codes: &[u16]) {
    let message = Message::new(MessageKind::GroupChat)
        .with_sender(&room.address)
        .with_id(cx.rng().token());
    broadcast(
        cx,
        message.with_child(Element::new("x", NS_USER).with_children(statuses(codes))),
        room.occupants.devices(),
    );
}
