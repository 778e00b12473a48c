//! Reading links, and passing each frame to its login or its session.

use super::link::Link;
use super::router::{Context, Parts as _, delivery, lifecycle, route};
use super::{SessionId, login};
use crate::ext::csi::NS as CSI;
use crate::net::LinkId;
use crate::stream::{Condition, Frame, StreamError, ns};
use crate::xml::Element;
use crate::{Address, BareAddress, Stanza};

pub(super) fn receive(cx: &mut Context, id: LinkId, bytes: &[u8]) {
    let mut rest = bytes;
    if cx.links().hear(id) {
        read_frames(cx, id, &mut rest);
    }
    cx.links().keep_unread(id, bytes.len(), rest);
}

/// Reads what came while the link had to wait.
pub(super) fn catch_up(cx: &mut Context, id: LinkId) {
    cx.links().acknowledge(id, None);
    let unread = cx.links().take_unread(id);
    let mut rest = &unread[..];
    read_frames(cx, id, &mut rest);
    let used = unread.len() - rest.len();
    cx.links().return_unread(id, unread, used);
}

fn read_frames(cx: &mut Context, id: LinkId, input: &mut &[u8]) {
    while let Some(frame) = cx.links().next_frame(id, input) {
        let (before, mut payer) = (cx.rt().spent, None);
        if let Frame::Stanza(element) | Frame::Element(element) = &frame {
            cx.rt().spend_on(element);
            payer = payer_for(cx, id, element);
        }
        cx.rt().cause = Some(id);
        let handled = match cx.links().get(id).and_then(Link::session) {
            Some(session) => session_frame(cx, id, session, frame),
            None => login::handle_frame(cx, id, frame),
        };
        let links = cx.links();
        links.rt.cause = None;
        if let Err(error) = handled {
            links.fail(id, error);
        }
        if let Some((payer, kind)) = payer {
            links.charge(id, payer, kind, links.rt.spent - before);
        }
    }
}

/// Who pays for a stanza, and the index of its kind, if there are rates.
fn payer_for(cx: &Context, id: LinkId, stanza: &Element) -> Option<(BareAddress, usize)> {
    cx.settings().rates.iter().flatten().next()?;
    let kind = ["message", "presence", "iq"]
        .iter()
        .position(|it| *it == stanza.name())?;
    let link = cx.router().sessions.links.get(id)?;
    let payer = match link.is_peer() {
        true => Address::new(stanza.attr("from")?).ok()?.to_domain(),
        false => cx
            .address_of(link.session()?)
            .filter(|it| it.local().is_some())?
            .to_bare(),
    };
    Some((payer, kind))
}

fn session_frame(
    cx: &mut Context,
    link: LinkId,
    id: SessionId,
    frame: Frame,
) -> Result<(), StreamError> {
    let is_component = cx.sessions().get(id).is_some_and(|it| it.is_component());
    match frame {
        Frame::Stanza(element) => return session_stanza(cx, id, element),
        Frame::Header(_) => return Err(Condition::BadFormat.into()),
        Frame::End(_) | Frame::Error(_) => lifecycle::end_sessions(cx, &[id], None),
        Frame::Element(element) => match (element.ns(), element.name()) {
            (ns::SM, _) if !is_component => {
                if let Some(answer) = cx.sessions().manage(id, &element)? {
                    send_after_writes(cx, link, answer);
                }
            }
            (CSI, name @ ("active" | "inactive")) if !is_component => {
                delivery::set_active(cx, id, name == "active")
            }
            _ => return Err(Condition::UnsupportedStanzaType.into()),
        },
    }
    Ok(())
}

/// An acknowledgement says that what came before it is stored.
fn send_after_writes(cx: &mut Context, link: LinkId, answer: Element) {
    if answer.name() != "a" || !cx.links().get(link).is_some_and(Link::has_writes) {
        return cx.links().send(link, &answer);
    }
    cx.spawn(async move |cx| {
        let _ = cx.write(Vec::new()).await;
        cx.links().acknowledge(link, Some(answer));
    });
}

fn session_stanza(
    cx: &mut Context,
    id: SessionId,
    mut element: Element,
) -> Result<(), StreamError> {
    let Some(session) = cx.sessions().get_mut(id) else {
        return Ok(());
    };
    session.count_handled();
    let (mut sender, is_client) = (session.address.clone(), !session.is_component());
    if let Some(lang) = session
        .lang
        .as_ref()
        .filter(|_| element.attr("xml:lang").is_none())
    {
        element.set_attr("xml:lang", lang);
    }
    if is_client {
        // Whatever the client wrote there, it is replaced.
        element.remove_attr("from");
    } else {
        if let Some(from) = element.attr("from") {
            let from = Address::new(from)
                .ok()
                .filter(|it| it.domain() == sender.as_str());
            sender = from.ok_or(Condition::InvalidFrom)?;
        }
        element.attr("to").ok_or(Condition::ImproperAddressing)?;
    }
    match Stanza::try_from(element) {
        Ok(mut stanza) => {
            stanza.set_sender(Some(sender));
            route::receive(cx, is_client.then_some(id), stanza);
        }
        Err(invalid) => {
            if let Some(bounce) = invalid.bounce() {
                cx.deliver(id, bounce.with_recipient(sender));
            }
        }
    }
    Ok(())
}
