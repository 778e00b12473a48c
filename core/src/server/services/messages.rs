//! The delivery rules for messages (RFC 6121 section 8.5).

use super::{carbons, offline, refuse, sessions_where};
use crate::Stanza;
use crate::server::hub::{Hub, SessionId};
use crate::server::session::{Mark, RoutedAt};
use crate::stanza::MessageKind::{Chat, Headline, Normal};
use crate::{BareAddress, Message};

pub(super) fn receive(hub: &mut Hub, account: &BareAddress, message: Message, wants_copies: bool) {
    let resource = message.recipient().filter(|to| !to.is_bare());
    if let Some(session) = resource.and_then(|to| hub.session_at(to)) {
        return deliver(hub, account, &[session], message, wants_copies);
    }
    match (message.kind(), resource) {
        (Chat, _) | (Normal, None) => to_most_available(hub, account, message, None, wants_copies),
        (Headline, None) => {
            let sessions = sessions_where(hub, account, |it| it.priority >= Some(0));
            let sessions = Vec::from_iter(sessions.into_iter().map(|it| it.0));
            hub.deliver_to_all(&sessions, message.into());
        }
        _ => refuse(hub, &message.into()),
    }
}

/// Finds another home for a message whose session ended without taking it.
pub(super) fn take_back(hub: &mut Hub, account: &BareAddress, message: Message, routed: RoutedAt) {
    match message.kind() {
        _ if carbons::is_copy(&message) => {}
        Chat | Normal => {
            let message = offline::delayed(hub, account, message, routed);
            to_most_available(hub, account, message, Some(routed), false);
        }
        _ => refuse(hub, &message.into()),
    }
}

/// Delivers to the sessions of the highest priority that is not negative, or else stores.
fn to_most_available(
    hub: &mut Hub,
    account: &BareAddress,
    message: Message,
    routed: Option<RoutedAt>,
    wants_copies: bool,
) {
    let Some((first, others)) = most_available(hub, account) else {
        return offline::store(hub, account, message, routed);
    };
    if offline::would_overtake(hub, account, &message) {
        return offline::store(hub, account, message, routed);
    }
    if others.is_empty() {
        return deliver(hub, account, &[first], message, wants_copies);
    }
    deliver(
        hub,
        account,
        &[&[first], &others[..]].concat(),
        message,
        wants_copies,
    );
}

fn deliver(
    hub: &mut Hub,
    account: &BareAddress,
    sessions: &[SessionId],
    message: Message,
    wants_copies: bool,
) {
    if let Some(shared) = hub
        .deliver_to_all(sessions, message.into())
        .filter(|_| wants_copies)
        && let Stanza::Message(message) = shared.stanza()
        && carbons::copy_received(hub, account, sessions, message)
    {
        shared.set(Mark::Sent, true);
    }
}

/// The first is kept apart, so that the usual case allocates nothing.
fn most_available(hub: &Hub, account: &BareAddress) -> Option<(SessionId, Vec<SessionId>)> {
    let (mut best, mut found) = (0, None);
    for id in hub.sessions_of(account.as_str()) {
        let priority = hub.session(*id).and_then(|it| it.services.priority);
        match (priority.filter(|priority| *priority >= best), &mut found) {
            (None, _) => {}
            (Some(priority), Some((_, others))) if priority == best => Vec::push(others, *id),
            (Some(priority), _) => (best, found) = (priority, Some((*id, Vec::new()))),
        }
    }
    found
}
