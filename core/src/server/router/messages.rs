//! The delivery rules for messages (RFC 6121 section 8.5).

use std::time::SystemTime;

use super::delivery::deliver_and_report;
use super::{Context, Parts as _, delivery};
use crate::ext::delay::{self, Delay};
use crate::server::SessionId;
use crate::server::session::RoutedAt;
use crate::server::session::kinds::is_copy;
use crate::stanza::MessageKind::{Chat, Headline, Normal};
use crate::{BareAddress, Message};

pub(super) fn receive(cx: &mut Context, account: &BareAddress, message: Message) {
    let resource = message.recipient().filter(|to| !to.is_bare());
    if let Some(session) = resource.and_then(|to| cx.session_at(to)) {
        return deliver_and_report(cx, &[session], message.into());
    }
    match (message.kind(), resource) {
        (Chat, _) | (Normal, None) => to_most_available(cx, account, message, None),
        (Headline, None) => {
            let mut sessions = cx.sessions_of(account.as_str()).to_vec();
            sessions.retain(|id| cx.priority_of(*id) >= Some(0));
            deliver_and_report(cx, &sessions, message.into());
        }
        _ => cx.refuse(&message.into()),
    }
}

/// Finds another home for a message whose session ended without taking it.
pub(super) fn take_back(
    cx: &mut Context,
    account: &BareAddress,
    message: Message,
    routed: RoutedAt,
) {
    match message.kind() {
        Chat | Normal if !is_copy(&message) => {
            to_most_available(
                cx,
                account,
                cx.delayed(account, message, routed),
                Some(routed),
            );
        }
        _ => cx.refuse(&message.into()),
    }
}

pub(super) fn delayed(message: Message, account: &BareAddress, since: SystemTime) -> Message {
    let delays = message.element().children_named("delay", delay::NS);
    if { delays }.any(|delay| delay.attr("from") == Some(account.domain())) {
        return message;
    }
    message.with_child(Delay::new(since).with_by(account.to_domain()))
}

/// Delivers to the sessions of the highest priority that is not negative, or else stores.
fn to_most_available(
    cx: &mut Context,
    account: &BareAddress,
    message: Message,
    routed: Option<RoutedAt>,
) {
    let offline = cx.router().offline;
    let found =
        most_available(cx, account).filter(|_| !offline.would_overtake(cx, account, &message));
    let Some((first, mut others)) = found else {
        return offline.store(cx, account, message, routed);
    };
    if !others.is_empty() {
        others.insert(0, first);
    }
    let sessions = if others.is_empty() {
        &[first]
    } else {
        &others[..]
    };
    match routed {
        None => deliver_and_report(cx, sessions, message.into()),
        // The modules heard of it the first time.
        Some(_) => drop(delivery::deliver(cx, sessions, message.into())),
    }
}

/// The first is kept apart, so that the usual case allocates nothing.
fn most_available(cx: &Context, account: &BareAddress) -> Option<(SessionId, Vec<SessionId>)> {
    let (mut best, mut found) = (0, None);
    for id in cx.sessions_of(account.as_str()) {
        let priority = cx.priority_of(*id);
        match (priority.filter(|priority| *priority >= best), &mut found) {
            (None, _) => {}
            (Some(priority), Some((_, others))) if priority == best => Vec::push(others, *id),
            (Some(priority), _) => (best, found) = (priority, Some((*id, Vec::new()))),
        }
    }
    found
}
