//! Choosing where a stanza goes, by its recipient alone.

use std::sync::Arc;

use super::{
    AnyModule, Context, Module, Parts as _, Verdict, delivery, domains, messages, request,
};
use crate::ext::{delay, ids};
use crate::server::session::kinds::is_copy;
use crate::server::session::{Mail, Shared};
use crate::server::{SessionId, StoreError};
use crate::stanza::{Condition, ErrorKind, MessageKind, PresenceKind, StanzaError};
use crate::xml::WriteError;
use crate::{Address, BareAddress, Iq, Stanza};

/// Why a stanza of the application or of a module was not sent.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// It has no `to`.
    #[error("the stanza has no recipient")]
    NoRecipient,
    /// Its `from` is not in a domain of this server.
    #[error("{0} is not a domain of this server")]
    ForeignDomain(BareAddress),
    /// It is a reply, and no request is waiting for it.
    #[error("no request is waiting for this reply")]
    NotAsked,
    /// It holds what XML cannot carry.
    #[error(transparent)]
    Invalid(#[from] WriteError),
    /// It follows from 16 sends of modules, each caused by the last.
    #[error("modules keep answering each other")]
    Loop,
}

/// Routes a stanza from a peer, whose sender is verified. `session` is given for a client's.
pub(crate) fn receive(cx: &mut Context, session: Option<SessionId>, mut stanza: Stanza) {
    let stats = &mut cx.rt().stats;
    *match stanza {
        Stanza::Message(_) => &mut stats.messages,
        Stanza::Presence(_) => &mut stats.presences,
        Stanza::Iq(_) => &mut stats.iqs,
    } += 1;
    if !stanza.element().view().is_portable() {
        let error = StanzaError::new(Condition::NotAcceptable);
        return cx.bounce(
            &stanza,
            error.with_text("many XML parsers refuse a name in this stanza"),
        );
    }
    // Only we may say which id a stanza has here (XEP-0359), and how long we held it (XEP-0203).
    stanza.retain_children(|child| {
        let named = |attribute| Address::new(child.attr(attribute)?).ok();
        let is_foreign = |name: &str| cx.domain(name).is_none();
        match (child.name(), child.ns()) {
            ("stanza-id", ids::NS) => named("by").is_none_or(|by| is_foreign(by.domain())),
            ("delay", delay::NS) => named("from").is_none_or(|by| is_foreign(by.bare_str())),
            _ => true,
        }
    });
    let modules = cx.router().modules.clone();
    if passes(cx, &modules, &mut stanza, |it, cx, stanza| {
        it.handle_sent(cx, session, stanza)
    }) {
        // The id in its sender's archive is for the sender's own devices alone.
        if let (Stanza::Message(message), Some(_)) = (&mut stanza, session)
            && let Some(own) = message
                .child("stanza-id", ids::NS)
                .and(message.sender())
                .map(Address::to_bare)
        {
            message.retain_children(|it| {
                !it.is("stanza-id", ids::NS) || it.attr("by") != Some(own.as_str())
            });
        }
        route(cx, stanza);
    }
}

/// Checks a stanza of the application's making, and returns the domain that it is from.
pub(crate) fn check_own(cx: &Context, stanza: &Stanza) -> Result<BareAddress, SendError> {
    stanza.recipient().ok_or(SendError::NoRecipient)?;
    stanza.element().write(&mut Vec::new(), "")?;
    let first = || cx.router().hosts.first().clone();
    let domain = stanza.sender().map_or_else(first, Address::to_domain);
    match cx.router().hosts.serves(domain.as_str()) {
        true => Ok(domain),
        false => Err(SendError::ForeignDomain(domain)),
    }
}

pub(super) fn send(cx: &mut Context, mut stanza: Stanza) -> Result<(), SendError> {
    let domain = check_own(cx, &stanza)?;
    if cx.router().nested_sends == MAX_NESTED_SENDS {
        return Err(SendError::Loop);
    }
    if stanza.sender().is_none() {
        stanza.set_sender(Some(domain.into()));
    }
    cx.router_mut().nested_sends += 1;
    route_own(cx, stanza);
    cx.router_mut().nested_sends -= 1;
    Ok(())
}

/// Routes a stanza of the application. Its answers skip the rules of the account that asked.
pub(crate) fn route_own(cx: &mut Context, stanza: Stanza) {
    match &stanza {
        Stanza::Iq(iq) if !iq.is_request() => reply(cx, stanza),
        _ => route(cx, stanza),
    }
}

/// Sends a stanza on its way. Without a recipient it is for the sender's own account.
pub(crate) fn route(cx: &mut Context, stanza: Stanza) {
    let Some(to) = stanza.recipient().or(stanza.sender()).map(Address::to_bare) else {
        return;
    };
    if cx.domain(to.domain()).is_none() {
        return to_other_domain(cx, &to, stanza);
    }
    let now = cx.now();
    if to.local().is_none() || cx.router_mut().accounts.try_enter(&to, now) {
        return arrive(cx, &to, stanza);
    }
    cx.spawn(async move |cx| match cx.enter(&to).await {
        Ok(()) => arrive(cx, &to, stanza),
        Err(StoreError::NotFound) => {
            let (modules, mut stanza) = (cx.router().modules.clone(), stanza);
            if passes(cx, &modules, &mut stanza, |it, cx, stanza| {
                it.handle_misaddressed(cx, stanza)
            }) {
                cx.refuse(&stanza);
            }
        }
        Err(error) => cx.bounce(&stanza, error),
    });
}

/// `to` is one of our domains, or an account of one that is ready.
fn arrive(cx: &mut Context, to: &BareAddress, mut stanza: Stanza) {
    let modules = cx.router().modules.clone();
    if !passes(cx, &modules, &mut stanza, |it, cx, stanza| {
        it.handle_arriving(cx, to, stanza)
    }) {
        return;
    }
    match stanza {
        Stanza::Iq(iq) if to.local().is_none() || iq.recipient().is_none_or(Address::is_bare) => {
            answer(cx, to, iq)
        }
        stanza if to.local().is_none() => domains::dispatch(cx, stanza),
        Stanza::Message(message) => messages::receive(cx, to, message),
        stanza => match stanza.recipient().and_then(|to| cx.session_at(to)) {
            Some(session) => cx.deliver(session, stanza),
            None => cx.refuse(&stanza),
        },
    }
}

/// Handles an iq that no session gets.
fn answer(cx: &mut Context, to: &BareAddress, mut iq: Iq) {
    let ns = iq
        .payload()
        .filter(|_| iq.is_request())
        .map(|payload| payload.ns());
    if let Some(module) = ns.and_then(|ns| cx.router().hosts.answerer(to, ns)) {
        return request::serve(cx, module, to.clone(), iq);
    }
    if to.local().is_some()
        && iq
            .sender()
            .is_none_or(|from| from.bare_str() != to.as_str())
    {
        return cx.refuse(&iq.into());
    }
    // Without a recipient, the reply would be from the domain, and the client would ignore it.
    if iq.recipient().is_none() {
        iq.set_recipient(Some(to.into()));
    }
    domains::dispatch(cx, iq.into());
}

/// Routes to a domain whose users are not ours.
fn to_other_domain(cx: &mut Context, to: &BareAddress, mut stanza: Stanza) {
    if is_beyond_uplink(cx, to) {
        let shared = cx.share(stanza);
        return cx.router_mut().uplink.push_back(Mail { shared, to: None });
    }
    if let Some(service) = cx.router().hosts.service(to.domain()) {
        if passes(cx, &[service], &mut stanza, |it, cx, stanza| {
            it.handle_arriving(cx, to, stanza)
        }) {
            match stanza {
                Stanza::Iq(iq) => answer(cx, to, iq),
                _ if to.local().is_none() => domains::dispatch(cx, stanza),
                _ => cx.refuse(&stanza),
            }
        }
        return;
    }
    let domain = to.to_domain();
    if cx.settings().components.contains_key(&domain) {
        return to_component(cx, &domain, stanza);
    }
    // Other servers could not hold anybody to account for these (XEP-0175).
    if stanza
        .sender()
        .is_some_and(|sender| cx.is_anonymous(sender.bare_str()))
    {
        return cx.bounce(&stanza, Condition::NotAllowed);
    }
    let (peers, rt) = cx.peers();
    peers.send(rt, &domain, stanza);
    bounce_for_peers(cx);
}

/// Routes one copy of a broadcast.
pub(super) fn route_shared(cx: &mut Context, shared: &Shared, to: Address) {
    match is_beyond_uplink(cx, &to) {
        true => cx.router_mut().uplink.push_back(Mail {
            shared: shared.clone(),
            to: Some(to),
        }),
        false => route(cx, shared.stanza().clone().with_recipient(to)),
    }
}

fn is_beyond_uplink(cx: &Context, to: &Address) -> bool {
    let hosted = cx.settings().hosted.as_ref();
    hosted.is_some_and(|is_own| !(cx.router().hosts.serves(to.domain()) && is_own(&to.to_bare())))
}

/// Tells the senders of what will not reach another server. Returns whether there were any.
pub(crate) fn bounce_for_peers(cx: &mut Context) -> bool {
    let refused = std::mem::take(&mut cx.router_mut().peers.refused);
    let is_any = !refused.is_empty();
    refused
        .into_iter()
        .for_each(|(stanza, error)| cx.bounce(&stanza, error));
    is_any
}

pub(super) fn to_component(cx: &mut Context, name: &Address, stanza: Stanza) {
    match (cx.session_at(name), &stanza) {
        (Some(session), _) => cx.deliver(session, stanza),
        (None, Stanza::Presence(it)) if it.kind() == PresenceKind::Unavailable => {}
        (None, _) => {
            let error = StanzaError::new(Condition::ServiceUnavailable).with_kind(ErrorKind::Wait);
            cx.bounce(&stanza, error.with_text("the component is not connected"));
        }
    }
}

/// Sends an answer of the server's own. For a session of ours, it skips the account's rules.
pub(super) fn reply(cx: &mut Context, stanza: Stanza) {
    match stanza.recipient().map(|to| cx.session_at(to)) {
        Some(Some(session)) => delivery::deliver_and_report(cx, &[session], stanza),
        Some(None) => route(cx, stanza),
        None => {}
    }
}

pub(super) fn count_bounce(cx: &mut Context) {
    cx.rt().stats.bounced += 1;
}

/// Bounces `stanza`, unless it is of a kind that expects no answer.
pub(super) fn refuse(cx: &mut Context, stanza: &Stanza, error: StanzaError) {
    match stanza {
        Stanza::Presence(_) => {}
        Stanza::Message(it) if it.kind() == MessageKind::Headline || is_copy(it) => {}
        _ => cx.bounce(stanza, error),
    }
}

/// Shows `stanza` to each module until one stops it. Returns whether none has.
fn passes(
    cx: &mut Context,
    modules: &[Arc<dyn AnyModule>],
    stanza: &mut Stanza,
    hook: impl Fn(&dyn Module, &mut Context, &mut Stanza) -> Verdict,
) -> bool {
    modules
        .iter()
        .all(|module| match hook(&**module, cx, stanza) {
            Verdict::Pass => true,
            Verdict::Taken => false,
            Verdict::Refuse(error) => {
                cx.bounce(stanza, error);
                false
            }
        })
}

const MAX_NESTED_SENDS: u8 = 16;
