//! Roles and affiliations, and registering a nickname.

use super::super::{Handled, broadcast, over_quota};
use super::config::MAX_TEXT;
use super::occupants::{Notice, Occupant};
use super::room::{Member, Room, rank};
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::ext::muc::{Affiliation, NS_ADMIN, NS_USER, Role};
use crate::ext::register;
use crate::server::{Context, Request};
use crate::stanza::{Condition, MessageKind, Payload as _, Read as _, StanzaError};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress, Message};

pub(super) async fn handle(cx: &mut Context, room: &mut Room, request: &Request) -> Handled {
    let (from, query) = (
        request.sender(),
        request
            .iq()
            .child("query", NS_ADMIN)
            .ok_or(Condition::BadRequest)?,
    );
    let items = Vec::from_iter(query.children_named("item", NS_ADMIN));
    let first = *items.first().ok_or(Condition::BadRequest)?;
    if !request.is_set() {
        request.answer(
            cx,
            Element::new("query", NS_ADMIN).with_children(list(room, from, first)?),
        );
        return Ok(());
    }
    if !room.is_moderator(from) {
        return Err(Condition::Forbidden.into());
    }
    // All are checked before any is made.
    let (mut roles, mut members) = (Vec::new(), Vec::new());
    for item in items {
        let reason = item
            .child_text("reason", NS_ADMIN)
            .map(|it| it[..it.floor_char_boundary(MAX_TEXT)].to_owned());
        match (item.optional("role")?, item.optional("affiliation")?) {
            (Some(role), None) => roles.push((check_role(room, from, item, role)?, role, reason)),
            (None, Some(affiliation)) => {
                members.push(check_affiliation(room, from, item, affiliation, reason)?)
            }
            _ => return Err(Condition::BadRequest.into()),
        }
    }
    let actor = room
        .occupants
        .of_account(from)
        .next()
        .map(|it| it.nickname().to_owned());
    if !members.is_empty() {
        room.set_members(cx, members, actor.clone()).await?;
    }
    for (address, role, reason) in roles {
        let notice = Notice {
            actor: actor.clone(),
            reason,
            ..Notice::default()
        };
        match room.occupants.get(&address).cloned() {
            Some(occupant) if role == Role::None => room.remove(
                cx,
                occupant,
                &Notice {
                    codes: vec![307],
                    ..notice
                },
            ),
            Some(occupant) => room.set_role(cx, occupant, role, &notice),
            None => {}
        }
    }
    Ok(())
}

fn list(room: &Room, from: &Address, asked: ElementRef<'_>) -> Result<Vec<Element>, StanzaError> {
    let own = rank(room.affiliation_of(from));
    let item = |affiliation: Affiliation, address: &Address| {
        Element::new("item", NS_ADMIN)
            .with_attr("affiliation", affiliation.name())
            .with_attr("jid", address)
    };
    match (
        asked.optional::<Affiliation>("affiliation")?,
        asked.optional::<Role>("role")?,
    ) {
        (Some(affiliation), _) => {
            // Members need each other's addresses to encrypt.
            let is_open = room.config.is_non_anonymous && affiliation != Affiliation::Outcast;
            if own
                < rank(if is_open {
                    Affiliation::Member
                } else {
                    Affiliation::Admin
                })
            {
                return Err(Condition::Forbidden.into());
            }
            let members = room
                .members
                .iter()
                .filter(|it| it.1.affiliation == affiliation);
            let describe = |(address, member): (&BareAddress, &Member)| {
                let reason = member
                    .reason
                    .as_ref()
                    .map(|it| Element::new("reason", NS_ADMIN).with_text(it));
                item(affiliation, address)
                    .with_optional_attr("nick", member.nickname.as_ref())
                    .with_optional_child(reason)
            };
            Ok(members.map(describe).collect())
        }
        (None, Some(_)) if !room.is_moderator(from) => Err(Condition::Forbidden.into()),
        (None, Some(role)) => {
            let describe = |it: &Occupant| {
                let item = item(room.affiliation_of(it.real_address()), it.real_address());
                item.with_attr("nick", it.nickname())
                    .with_attr("role", role.name())
            };
            Ok(room
                .occupants
                .iter()
                .filter(|it| it.role == role)
                .map(describe)
                .collect())
        }
        (None, None) => Err(Condition::BadRequest.into()),
    }
}

/// Returns the occupant's address.
fn check_role(
    room: &Room,
    from: &Address,
    item: ElementRef<'_>,
    role: Role,
) -> Result<Address, StanzaError> {
    let occupant = named(room, item)?.ok_or(Condition::ItemNotFound)?;
    let [own, theirs] = [from, occupant.real_address()].map(|it| rank(room.affiliation_of(it)));
    let admin = rank(Affiliation::Admin);
    match role {
        Role::None if theirs > own => Err(Condition::NotAllowed.into()),
        Role::Participant | Role::Visitor if theirs >= admin => Err(Condition::NotAllowed.into()),
        Role::Visitor if theirs >= own && theirs > rank(Affiliation::None) => {
            Err(Condition::NotAllowed.into())
        }
        _ if (role == Role::Moderator || occupant.role == Role::Moderator) && own < admin => {
            Err(Condition::Forbidden.into())
        }
        _ => Ok(occupant.address.clone()),
    }
}

fn check_affiliation(
    room: &Room,
    from: &Address,
    item: ElementRef<'_>,
    affiliation: Affiliation,
    reason: Option<String>,
) -> Result<(BareAddress, Member), StanzaError> {
    let (address, nickname) = match item.optional::<Address>("jid")? {
        Some(address) => (address.to_bare(), item.attr("nick")),
        None => (
            named(room, item)?
                .ok_or(Condition::ItemNotFound)?
                .real_address()
                .to_bare(),
            None,
        ),
    };
    let (own, old) = (room.affiliation_of(from), room.members.get(&address));
    let is_high = |it| rank(it) >= rank(Affiliation::Admin);
    match affiliation {
        _ if !is_high(own) => return Err(Condition::Forbidden.into()),
        Affiliation::Outcast if address.as_str() == from.bare_str() => {
            return Err(Condition::Conflict.into());
        }
        _ if own == Affiliation::Owner => {}
        _ if is_high(room.affiliation_of(&address)) => return Err(Condition::NotAllowed.into()),
        _ if is_high(affiliation) => return Err(Condition::Forbidden.into()),
        _ => {}
    }
    let nickname = match nickname {
        _ if affiliation == Affiliation::Outcast => None,
        None => old.and_then(|it| it.nickname.clone()),
        Some("") => None,
        Some(nickname) => Some(reservable(room, &address, nickname)?),
    };
    Ok((
        address,
        Member {
            affiliation,
            nickname,
            reason,
        },
    ))
}

fn named<'a>(room: &'a Room, item: ElementRef<'_>) -> Result<Option<&'a Occupant>, Condition> {
    let address = item
        .attr("nick")
        .and_then(|it| room.address.with_resource(it).ok());
    Ok(room.occupants.get(&address.ok_or(Condition::BadRequest)?))
}

/// Returns the nickname as an address has it, if nobody else has reserved it or is using it.
fn reservable(room: &Room, account: &BareAddress, nickname: &str) -> Result<String, Condition> {
    let address = room
        .address
        .with_resource(nickname)
        .or(Err(Condition::JidMalformed))?;
    let is_used = room
        .occupants
        .get(&address)
        .is_some_and(|it| it.real_address().bare_str() != account.as_str());
    match is_used
        || room
            .members
            .iter()
            .any(|it| it.1.nickname.as_deref() == address.resource() && it.0 != account)
    {
        true => Err(Condition::Conflict),
        false => Ok(address.resource().unwrap_or_default().into()),
    }
}

impl Room {
    /// Stores new affiliations, and then carries out what follows for those inside.
    pub(super) async fn set_members(
        &mut self,
        cx: &mut Context,
        changed: Vec<(BareAddress, Member)>,
        actor: Option<String>,
    ) -> Handled {
        let mut after = self.members.clone();
        after.extend(changed.iter().cloned());
        let is_owner = |it: &Member| it.affiliation == Affiliation::Owner;
        if self.members.values().any(is_owner) && !after.values().any(is_owner) {
            return Err(StanzaError::new(Condition::Conflict).with_text("a room needs an owner"));
        }
        if after
            .values()
            .filter(|it| it.affiliation != Affiliation::None)
            .count()
            > MAX_MEMBERS
        {
            return Err(over_quota("the list of members"));
        }
        let before = Vec::from_iter(
            self.occupants
                .iter()
                .map(|it| (it.clone(), self.affiliation_of(it.real_address()))),
        );
        self.save_members(cx, &changed).await?;
        for (address, member) in &changed {
            if !before
                .iter()
                .any(|it| it.0.real_address().bare_str() == address.as_str())
            {
                self.tell_of_absent(cx, address, member);
            }
        }
        for (occupant, old) in before {
            let (real, new) = (
                occupant.real_address(),
                self.affiliation_of(occupant.real_address()),
            );
            let reason = changed
                .iter()
                .find(|it| [real.bare_str(), real.domain()].contains(&it.0.as_str()))
                .and_then(|it| it.1.reason.clone());
            let notice = Notice {
                actor: actor.clone(),
                reason,
                ..Notice::default()
            };
            match new {
                _ if new == old => {}
                Affiliation::Outcast => self.remove(
                    cx,
                    occupant,
                    &Notice {
                        codes: vec![301],
                        ..notice
                    },
                ),
                Affiliation::None if self.config.is_members_only => self.remove(
                    cx,
                    occupant,
                    &Notice {
                        codes: vec![321],
                        ..notice
                    },
                ),
                _ => self.set_role(cx, occupant, self.default_role(new), &notice),
            }
        }
        Ok(())
    }

    /// So that those who encrypt know for whom.
    fn tell_of_absent(&self, cx: &mut Context, address: &BareAddress, member: &Member) {
        let item = Element::new("item", NS_USER)
            .with_attr("jid", address)
            .with_attr("affiliation", member.affiliation.name());
        let details = Element::new("x", NS_USER)
            .with_child(item.with_optional_attr("nick", member.nickname.as_ref()));
        let told = self
            .occupants
            .iter()
            .filter(|it| self.shows_addresses_to(it.role));
        broadcast(
            cx,
            Message::new(MessageKind::Normal)
                .with_sender(&self.address)
                .with_child(details),
            told.flat_map(Occupant::addresses),
        );
    }
}

/// Reserves a nickname. In a room that anyone may join and speak in, that makes a member.
pub(super) async fn register(cx: &mut Context, room: &mut Room, request: &Request) -> Handled {
    let (account, query) = (
        request.sender().to_bare(),
        request.iq().payload().ok_or(Condition::BadRequest)?,
    );
    let affiliation = room.affiliation_of(&account);
    let is_guarded = room.config.is_moderated || room.config.password.is_some();
    if room.admit(&account).is_err() || (is_guarded && affiliation == Affiliation::None) {
        return Err(Condition::NotAllowed.into());
    }
    let mut member = room
        .members
        .get(&account)
        .cloned()
        .unwrap_or(Member::new(Affiliation::Member));
    if !request.is_set() {
        let answer = Element::new("query", register::NS);
        let field = Field::new(NICKNAME, FieldKind::TextSingle)
            .with_label("Nickname")
            .with_required(true);
        let answer = match &member.nickname {
            Some(nickname) => answer
                .with_child(Element::new("registered", register::NS))
                .with_text_child("username", register::NS, nickname),
            None => answer.with_child(
                Form::new(FormKind::Form)
                    .with_form_type("http://jabber.org/protocol/muc#register")
                    .with_field(field),
            ),
        };
        request.answer(cx, answer);
        return Ok(());
    }
    // Strangers must not fill the list, or nobody could be banned any more.
    if affiliation == Affiliation::None && room.members.len() >= MAX_SELF_REGISTERED {
        return Err(over_quota("the list of members"));
    }
    if query.child("remove", register::NS).is_some() {
        member = Member::new(if affiliation == Affiliation::Member {
            Affiliation::None
        } else {
            affiliation
        });
    } else {
        let form = Form::find(query)?.ok_or(Condition::BadRequest)?;
        member.nickname = Some(reservable(
            room,
            &account,
            form.value(NICKNAME).ok_or(Condition::BadRequest)?,
        )?);
    }
    room.set_members(cx, vec![(account, member)], None).await
}

const NICKNAME: &str = "muc#register_roomnick";
const MAX_MEMBERS: usize = 10_000;
const MAX_SELF_REGISTERED: usize = 1_000;
