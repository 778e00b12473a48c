//! Copies of messages for an account's other sessions (XEP-0280).

use super::request::{Handled, Request};
use crate::ext::carbons::{Carbon, NS};
use crate::ext::hints::Hint;
use crate::ext::{chat, chat_states, muc, receipts};
use crate::server::hub::{Hub, SessionId};
use crate::stanza::{Condition, MessageKind, Payload};
use crate::xml::Element;
use crate::{BareAddress, Message};

pub(super) fn handle(hub: &mut Hub, request: &Request) -> Handled {
    let session = hub.session_at(&request.from).filter(|_| request.is_own());
    let session = session.ok_or(Condition::NotAllowed)?;
    let is_on = match request.iq.payload().map(|command| command.name()) {
        Some("enable") if request.is_set() => true,
        Some("disable") if request.is_set() => false,
        _ => return Err(Condition::BadRequest.into()),
    };
    switch(hub, &request.account, session, is_on);
    request.done(hub);
    Ok(())
}

/// Whether a Bind 2 request enables carbons.
pub(super) fn is_asked_for(bind: &Element) -> bool {
    bind.child("enable", NS).is_some()
}

pub(super) fn switch(hub: &mut Hub, account: &BareAddress, session: SessionId, is_on: bool) {
    if let Some(state) = hub.account_mut(account.as_str()) {
        state.copied_to.retain(|other| *other != session);
        state.copied_to.extend(is_on.then_some(session));
    }
}

pub(super) fn forget_ended(hub: &mut Hub, account: &BareAddress) {
    let mut sessions = enabled(hub, account);
    sessions.retain(|id| hub.session(*id).is_some());
    if let Some(state) = hub.account_mut(account.as_str()) {
        state.copied_to = sessions;
    }
}

pub(super) fn copy_sent(hub: &mut Hub, sender: SessionId, message: &Message) {
    let Some(account) = message.sender().map(|from| from.to_bare()) else {
        return;
    };
    // A note to oneself is copied once, as it is received.
    if (message.recipient()).is_some_and(|to| to.bare_str() != account.as_str()) {
        copy(hub, &account, &[sender], message, Carbon::sent);
    }
}

/// Copies to the sessions other than `recipients`.
pub(super) fn copy_received(
    hub: &mut Hub,
    account: &BareAddress,
    recipients: &[SessionId],
    message: &Message,
) {
    let from = message.sender();
    // A room sends an occupant's private message to each of our sessions in it.
    if from.is_some_and(|from| !from.is_bare()) && message.child("x", muc::NS_USER).is_some() {
        return;
    }
    let own = from.filter(|from| from.bare_str() == account.as_str());
    match own.and_then(|from| hub.session_at(from)) {
        Some(sender) => {
            let except = [recipients, &[sender]].concat();
            copy(hub, account, &except, message, Carbon::sent);
        }
        None => copy(hub, account, recipients, message, Carbon::received),
    }
}

/// Whether we made `message`, as a copy for a session of `account`.
pub(super) fn is_copy(account: &BareAddress, message: &Message) -> bool {
    message.sender().is_some_and(|from| from == account)
        && message.element().children().any(Carbon::matches)
}

fn copy(
    hub: &mut Hub,
    account: &BareAddress,
    except: &[SessionId],
    message: &Message,
    wrap: fn(Message) -> Carbon,
) {
    let state = hub.account(account.as_str()).into_iter();
    let sessions = state.flat_map(|state| &state.copied_to);
    let sessions: Vec<_> = sessions
        .filter(|id| !except.contains(id))
        .filter_map(|id| Some((*id, hub.session(*id)?.address.clone())))
        .collect();
    if sessions.is_empty() || !is_eligible(message) {
        return;
    }
    let wrapper = Message::new(message.kind()).with_sender(account);
    let wrapper = wrapper.with_child(wrap(message.clone()));
    for (session, address) in sessions {
        hub.deliver(session, wrapper.clone().with_recipient(address));
    }
}

fn enabled(hub: &Hub, account: &BareAddress) -> Vec<SessionId> {
    let state = hub.account(account.as_str());
    state.map(|it| it.copied_to.clone()).unwrap_or_default()
}

fn is_eligible(message: &Message) -> bool {
    let is_conversation = || {
        message.element().children().any(|child| match child.ns() {
            muc::NS_USER => child.child("invite", muc::NS_USER).is_some(),
            ns => CONVERSATION.contains(&ns) || child.is("body", crate::stanza::NS),
        })
    };
    let is_private = message.child("private", NS).is_some() || Hint::NoCopy.is_in(message);
    !is_private
        && match message.kind() {
            MessageKind::Chat => true,
            MessageKind::Normal => is_conversation(),
            _ => false,
        }
}

/// Payloads that belong to a conversation even without a body.
const CONVERSATION: [&str; 5] = [
    chat_states::NS,
    receipts::NS,
    chat::NS_MARKERS,
    "urn:xmpp:jingle-message:0",
    muc::NS_INVITATION,
];
