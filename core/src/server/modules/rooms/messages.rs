//! Talk, subjects, private messages, invitations, and requests for voice.

use super::super::{Handled, broadcast};
use super::occupants::{Notice, Occupant};
use super::room::{Member, Room, rank};
use super::{NS_MODERATION, Turn, history, presence};
use crate::ext::delay::{self, Delay};
use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::ext::hints::Hint;
use crate::ext::ids::{self, StanzaId};
use crate::ext::muc::{Affiliation, NS, NS_USER, Role};
use crate::ext::{chat, hats, mam, occupant_id};
use crate::server::Context;
use crate::stanza::{Condition, MessageKind, Read as _, StanzaError};
use crate::xml::{Element, ElementRef};
use crate::{Address, Message};

pub(super) async fn handle(
    cx: &mut Context,
    room: &mut Room,
    from: &Address,
    message: &Message,
) -> Handled {
    let to = message.recipient().ok_or(Condition::BadRequest)?;
    let sender = room
        .occupants
        .by_device(from)
        .cloned()
        .ok_or_else(not_inside);
    let details = message.child("x", NS_USER);
    match (message.kind(), to.is_bare()) {
        (MessageKind::Error, _) if message.error().is_some_and(|it| is_gone(&it)) => {
            presence::leave(cx, room, from, Vec::new(), &Notice::code(333));
        }
        (MessageKind::Error, true) => {}
        (MessageKind::GroupChat, true) => talk(cx, room, &sender?, from, message).await?,
        (MessageKind::GroupChat, false) => return Err(Condition::BadRequest.into()),
        (_, false) => whisper(cx, room, &sender?, to, message)?,
        _ if let Some(details) = details.filter(|it| it.child("invite", NS_USER).is_some()) => {
            for invite in details.children_named("invite", NS_USER).take(MAX_INVITED) {
                self::invite(cx, room, &sender.clone()?, from, invite).await?;
            }
        }
        _ if let Some(decline) = details.and_then(|it| it.child("decline", NS_USER)) => {
            self::decline(cx, room, from, decline)?
        }
        _ if let Some(form) = message
            .get::<Form>()?
            .filter(|it| it.form_type() == Some(REQUEST)) =>
        {
            voice(cx, room, &sender?, &form)?
        }
        _ => return Err(Condition::ServiceUnavailable.into()),
    }
    Ok(())
}

async fn talk(
    cx: &mut Context,
    room: &mut Room,
    sender: &Occupant,
    from: &Address,
    sent: &Message,
) -> Handled {
    let may_set_subject = sender.role == Role::Moderator || room.config.has_open_subject;
    if sender.role == Role::Visitor || (is_subject(sent) && !may_set_subject) {
        return Err(Condition::Forbidden.into());
    }
    if let Some(filled) = &room.filled {
        let (source, address) = (filled.source.clone(), room.address.clone());
        let (user, message) = (from.to_bare(), as_from(sender, sent));
        cx.work(move || Ok(source.post(&address, &user, &message)))
            .await??;
    }
    let cause = sent.clone().into();
    let end = move |cx: &mut Context, outcome: Handled| {
        outcome.unwrap_or_else(|error| cx.bounce(&cause, error))
    };
    say(cx, room, sender, from, sent, None, end).await;
    Ok(())
}

/// Publishes what an occupant may say. It is archived as `id`, or else under a random one.
pub(super) async fn say(
    cx: &mut Context,
    room: &mut Room,
    sender: &Occupant,
    from: &Address,
    sent: &Message,
    id: Option<String>,
    end: impl FnOnce(&mut Context, Handled) + Send + 'static,
) {
    let mut message = as_from(sender, sent);
    if is_subject(sent)
        && let Err(error) = save_subject(cx, room, &message).await
    {
        return end(cx, Err(error));
    }
    let is_kept = !is_subject(sent) && is_worth_keeping(&message);
    if is_kept && room.config.is_archived {
        message.push_child(StanzaId::new(
            id.unwrap_or_else(|| cx.rng().token()),
            &room.address,
        ));
    }
    publish(cx, room, message, is_kept.then_some(from), end);
}

fn is_subject(message: &Message) -> bool {
    message.subject().is_some() && message.body().is_none() && message.thread().is_none()
}

async fn save_subject(cx: &mut Context, room: &mut Room, message: &Message) -> Handled {
    if message.element().heap_size() > MAX_SUBJECT {
        return Err(
            StanzaError::new(Condition::PolicyViolation).with_text("the subject is too long")
        );
    }
    let subject = message
        .clone()
        .with_child(Delay::new(cx.date()).with_by(&room.address));
    Ok(room
        .save(cx, None, |room| room.subject = Some(subject))
        .await?)
}

/// Sends a message to everyone, in order. It is kept if there is an `author`, and then archived
/// first. `end` is told how that went.
pub(super) fn publish(
    cx: &mut Context,
    room: &mut Room,
    message: Message,
    author: Option<&Address>,
    end: impl FnOnce(&mut Context, Handled) + Send + 'static,
) {
    let (time, is_kept) = (cx.date(), author.is_some());
    let entry = author
        .zip(StanzaId::claimed(&message, &room.address))
        .map(|(author, id)| history::entry(room, id.id(), time, author, &message));
    let send = move |cx: &mut Context, room: &mut Room| {
        if is_kept {
            room.history
                .push(time, message.clone(), room.config.history);
        }
        broadcast(cx, message, room.occupants.devices());
    };
    if entry.is_none() && room.unpublished == 0 {
        send(cx, room);
        return end(cx, Ok(()));
    }
    // The room's turn ends meanwhile, so that many messages share one write.
    room.unpublished += 1;
    // The id tells this room from a later one of its name.
    let (address, id) = (room.address.clone(), room.occupant_id(&room.address));
    cx.spawn(async move |cx| {
        let written = match entry.transpose() {
            Ok(entry) => cx.write_archive(Vec::from_iter(entry)).await,
            Err(error) => Err(error),
        };
        let Ok(mut turn) = Turn::take(cx, &address).await else {
            return;
        };
        match (
            turn.room
                .as_mut()
                .filter(|room| room.occupant_id(&address) == id),
            written,
        ) {
            (None, _) => end(cx, Err(Condition::ItemNotFound.into())),
            (Some(room), written) => {
                room.unpublished -= 1;
                let sent = written.map(|()| send(cx, room));
                end(cx, sent.map_err(Into::into));
            }
        }
        turn.end(cx).await;
    });
}

fn whisper(
    cx: &mut Context,
    room: &Room,
    sender: &Occupant,
    to: &Address,
    sent: &Message,
) -> Handled {
    let recipient = room.occupants.get(to).ok_or(Condition::ItemNotFound)?;
    if recipient.is_supplied {
        let error = StanzaError::new(Condition::FeatureNotImplemented);
        return Err(error.with_text(format!("write to {}", recipient.real_address())));
    }
    let is_allowed = match room.config.private_messages {
        Role::Visitor => true,
        Role::Participant => sender.role != Role::Visitor,
        lowest => sender.role == lowest,
    };
    let mut message = as_from(sender, sent);
    match sent.error() {
        Some(error) => {
            message.retain_children(|_| false);
            message.push_child(without_addresses(&error));
        }
        None if !is_allowed => return Err(Condition::Forbidden.into()),
        None => message.push_child(Element::new("x", NS_USER)),
    }
    recipient
        .addresses()
        .for_each(|device| cx.route(message.clone().with_recipient(device)));
    Ok(())
}

async fn invite(
    cx: &mut Context,
    room: &mut Room,
    sender: &Occupant,
    from: &Address,
    invite: ElementRef<'_>,
) -> Handled {
    let guest: Address = invite.required("to")?;
    if room.config.is_members_only {
        if !room.config.allows_invitations
            && rank(room.affiliation_of(from)) < rank(Affiliation::Admin)
        {
            return Err(Condition::Forbidden.into());
        }
        // A domain would let in all its users.
        if room.affiliation_of(&guest) == Affiliation::None && guest.local().is_some() {
            room.set_members(
                cx,
                vec![(guest.to_bare(), Member::new(Affiliation::Member))],
                None,
            )
            .await?;
        }
    }
    let inviter = if room.config.is_non_anonymous {
        from
    } else {
        &sender.address
    };
    let password = room
        .config
        .password
        .as_ref()
        .map(|it| Element::new("password", NS_USER).with_text(it.expose()));
    let details = Element::new("x", NS_USER)
        .with_child(passed_on(invite, inviter))
        .with_optional_child(password);
    let message = Message::new(MessageKind::Normal)
        .with_sender(&room.address)
        .with_recipient(guest);
    let id = cx.rng().token();
    cx.route(
        message
            .with_id(id)
            .with_child(details)
            .with_child(Hint::Store),
    );
    Ok(())
}

fn decline(cx: &mut Context, room: &Room, from: &Address, decline: ElementRef<'_>) -> Handled {
    let to: Address = decline.required("to")?;
    // Only to someone inside, so that a room cannot be used to write to anyone.
    let inviter = room
        .occupants
        .get(&to)
        .or_else(|| room.occupants.of_account(&to).next());
    let message = Message::new(MessageKind::Normal).with_sender(&room.address);
    let message =
        message.with_child(Element::new("x", NS_USER).with_child(passed_on(decline, from)));
    if room.affiliation_of(from) != Affiliation::Outcast {
        broadcast(
            cx,
            message,
            inviter.into_iter().flat_map(Occupant::addresses),
        );
    }
    Ok(())
}

fn passed_on(element: ElementRef<'_>, from: &Address) -> Element {
    let children = element
        .children()
        .filter(|it| matches!(it.name(), "reason" | "continue") && it.ns() == NS_USER);
    Element::new(element.name(), NS_USER)
        .with_attr("from", from)
        .with_children(children)
}

/// A visitor asks for voice, or a moderator answers that.
fn voice(cx: &mut Context, room: &mut Room, sender: &Occupant, form: &Form) -> Handled {
    if let Some(is_granted) = form.flag("muc#request_allow") {
        if sender.role != Role::Moderator {
            return Err(Condition::Forbidden.into());
        }
        let address = form
            .value("muc#roomnick")
            .and_then(|it| room.address.with_resource(it).ok());
        let asker = address
            .and_then(|it| room.occupants.get(&it))
            .ok_or(Condition::ItemNotFound)?
            .clone();
        if is_granted && asker.role == Role::Visitor {
            room.set_role(cx, asker, Role::Participant, &Notice::default());
        }
    } else if sender.role == Role::Visitor {
        let form = Form::new(FormKind::Form)
            .with_form_type(REQUEST)
            .with_title("A request for voice")
            .with_field(
                Field::new("muc#role", FieldKind::ListSingle)
                    .with_value("participant")
                    .with_choices(["participant"]),
            )
            .with_field(
                Field::new("muc#jid", FieldKind::JidSingle)
                    .with_value(sender.real_address().as_str()),
            )
            .with_field(
                Field::new("muc#roomnick", FieldKind::TextSingle).with_value(sender.nickname()),
            )
            .with_field(
                Field::new("muc#request_allow", FieldKind::Boolean)
                    .with_label("Grant voice")
                    .with_value(false),
            );
        let moderators = room
            .occupants
            .iter()
            .filter(|it| it.role == Role::Moderator);
        let message = Message::new(MessageKind::Normal)
            .with_sender(&room.address)
            .with_child(form);
        broadcast(cx, message, moderators.flat_map(Occupant::addresses));
    }
    Ok(())
}

/// The message as the room passes it on.
pub(super) fn as_from(sender: &Occupant, sent: &Message) -> Message {
    let mut message = sent.clone().with_sender(&sender.address);
    message.set_recipient(None);
    message.retain_children(|child| !is_for_rooms(child));
    message.with_child(sender.id.clone())
}

/// Whether only a room may say this.
pub(super) fn is_for_rooms(child: ElementRef<'_>) -> bool {
    match child.ns() {
        NS | NS_USER | occupant_id::NS | delay::NS | hats::NS | mam::NS | history::NS => true,
        "jabber:x:delay" => true,
        ids::NS => child.name() == "stanza-id",
        chat::NS_RETRACTION => {
            child.name() == "retracted" || child.child("moderated", NS_MODERATION).is_some()
        }
        "urn:xmpp:fasten:0" => child.children().any(|it| it.name() == "moderated"),
        _ => false,
    }
}

fn is_worth_keeping(message: &Message) -> bool {
    let amends = |child: ElementRef<'_>| {
        [chat::NS_MARKERS, chat::NS_REACTIONS, chat::NS_RETRACTION].contains(&child.ns())
    };
    !(Hint::NoStore.is_in(message) || Hint::NoPermanentStore.is_in(message))
        && (message.body().is_some()
            || Hint::Store.is_in(message)
            || message.element().children().any(amends))
}

/// Whether an error says that its sender cannot be reached, or has missed a stanza.
fn is_gone(error: &StanzaError) -> bool {
    use Condition::*;
    matches!(
        error.condition(),
        Gone | ItemNotFound
            | RecipientUnavailable
            | Redirect
            | RemoteServerNotFound
            | RemoteServerTimeout
            | ResourceConstraint
            | ServiceUnavailable
    )
}

/// An error's text and its `by` may name the real address.
pub(super) fn without_addresses(error: &StanzaError) -> StanzaError {
    StanzaError::new(error.condition()).with_kind(error.kind())
}

pub(super) fn not_inside() -> StanzaError {
    StanzaError::new(Condition::NotAcceptable).with_text("you are not in this room")
}

const REQUEST: &str = "http://jabber.org/protocol/muc#request";
const MAX_INVITED: usize = 100;
const MAX_SUBJECT: usize = 16 << 10;
