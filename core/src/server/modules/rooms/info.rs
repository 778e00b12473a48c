//! What discovery says about the service and its rooms.

use super::super::Handled;
use super::super::archives::query;
use super::NS_MODERATION;
use super::room::Room;
use crate::ext::disco::{Identity, Info, Item, Items, NS_INFO, NS_ITEMS, Query};
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::ext::{muc, occupant_id, paging, register, vcard};
use crate::server::{Context, Request};
use crate::stanza::{Condition, Payload as _};

/// Lists the rooms that are public, in pages if that is asked for or there are many.
pub(super) async fn list_rooms(cx: &mut Context, request: &Request) -> Handled {
    let query = request
        .iq()
        .payload()
        .filter(|_| !request.is_set())
        .ok_or(Condition::BadRequest)?;
    if query.attr("node").is_some() {
        return Err(Condition::ItemNotFound.into());
    }
    let (asked, mut items, mut after) = (paging::Request::find(query)?, Vec::new(), None);
    while items.len() < MAX_LISTED
        && let page = Room::list(cx, request.recipient(), after.as_ref()).await?
        && let Some(last) = page.last()
    {
        after = Some(last.address.clone());
        let listed = page
            .iter()
            .filter(|it| it.config.is_public && !it.is_locked);
        items.extend(listed.map(|it| Item::new(&it.address).with_name(name(it))));
    }
    let page = asked.clone().unwrap_or_default();
    let size = page.max().unwrap_or(MAX_PAGE).min(MAX_PAGE);
    let (part, summary) = page
        .with_max(size)
        .select(&items, |it| it.address().as_str())?;
    let answer = Items::new().with_items(part.iter().cloned());
    request.answer(
        cx,
        if asked.is_some() || part.len() < items.len() {
            answer.with_summary(summary)
        } else {
            answer
        },
    );
    Ok(())
}

pub(super) fn describe(cx: &mut Context, room: &Room, request: &Request) -> Handled {
    let (query, from) = (
        Query::of(request.iq()).ok_or(Condition::BadRequest)?,
        request.sender(),
    );
    if room.admit(from) == Err(Condition::ItemNotFound) {
        return Err(Condition::ItemNotFound.into());
    }
    let identity = || Identity::new("conference", "text");
    match (request.iq().child("query", NS_ITEMS), query.node()) {
        (Some(_), None) => {
            let may_see = room.admit_reader(from).is_ok()
                && (room.config.is_public || room.occupants.by_device(from).is_some());
            let shown = room
                .occupants
                .iter()
                .filter(|it| may_see && room.is_shown(it));
            request.answer(
                cx,
                Items::new().with_items(shown.map(|it| Item::new(&it.address))),
            );
        }
        (None, None) => request.answer(
            cx,
            info(room).with_identity(identity().with_name(name(room))),
        ),
        (None, Some(node @ "x-roomuser-item")) => {
            let reserved = room
                .members
                .get(from.bare_str())
                .and_then(|it| it.nickname.as_ref());
            request.answer(
                cx,
                reserved
                    .into_iter()
                    .fold(Info::new().with_node(node), |info, it| {
                        info.with_identity(identity().with_name(it))
                    }),
            );
        }
        _ => return Err(Condition::ItemNotFound.into()),
    }
    Ok(())
}

fn info(room: &Room) -> Info {
    let config = &room.config;
    let kinds = [
        (config.is_persistent, "muc_persistent", "muc_temporary"),
        (config.is_public, "muc_public", "muc_hidden"),
        (config.is_members_only, "muc_membersonly", "muc_open"),
        (config.is_moderated, "muc_moderated", "muc_unmoderated"),
        (
            config.is_non_anonymous,
            "muc_nonanonymous",
            "muc_semianonymous",
        ),
        (
            config.password.is_some(),
            "muc_passwordprotected",
            "muc_unsecured",
        ),
    ];
    let text = |var: &str, value: &str| Field::new(var, FieldKind::TextSingle).with_value(value);
    let flag = |var: &str, value: bool| Field::new(var, FieldKind::Boolean).with_value(value);
    let fields = [
        text("muc#roomconfig_roomname", &config.name),
        text("muc#roominfo_description", &config.description),
        text("muc#roominfo_lang", &config.lang),
        text("muc#roominfo_occupants", &room.occupants.len().to_string()),
        flag("muc#roomconfig_changesubject", config.has_open_subject),
        flag(
            "muc#roomconfig_allowinvites",
            config.allows_invitations || !config.is_members_only,
        ),
    ];
    let avatar = room
        .avatar_hash
        .as_ref()
        .map(|it| Field::new("muc#roominfo_avatarhash", FieldKind::TextMulti).with_value(it));
    let form =
        Form::new(FormKind::Result).with_form_type("http://jabber.org/protocol/muc#roominfo");
    Info::new()
        .with_features(FEATURES)
        .with_features(kinds.map(|(is_on, on, off)| if is_on { on } else { off }))
        .with_features(
            query::FEATURES
                .into_iter()
                .chain([NS_MODERATION])
                .filter(|_| config.is_archived),
        )
        .with_form(
            fields
                .into_iter()
                .chain(avatar)
                .fold(form, Form::with_field),
        )
}

fn name(room: &Room) -> &str {
    Some(&*room.config.name)
        .filter(|it| !it.is_empty())
        .or(room.address.local())
        .unwrap_or_default()
}

const FEATURES: [&str; 9] = [
    NS_INFO,
    NS_ITEMS,
    muc::NS,
    "http://jabber.org/protocol/muc#request",
    "http://jabber.org/protocol/muc#self-ping-optimization",
    "http://jabber.org/protocol/muc#stable_id",
    occupant_id::NS,
    register::NS,
    vcard::NS,
];
const MAX_LISTED: usize = 10_000;
const MAX_PAGE: usize = 500;
