//! Copies of messages for an account's other sessions (XEP-0280).

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::request::{Handled, Request};
use crate::ext::carbons::{Carbon, NS};
use crate::ext::hints::Hint;
use crate::ext::{chat, chat_states, muc, receipts};
use crate::server::hub::{Hub, SessionId};
use crate::stanza::{Condition, MessageKind, Payload};
use crate::xml::Element;
use crate::{BareAddress, Message};

#[derive(Default)]
pub(super) struct Carbons(Option<Box<Enabled>>);

#[derive(Default)]
struct Enabled {
    sessions: Vec<SessionId>,
    /// Hashes of the latest messages that were copied. An error about one of them is copied too.
    recent: VecDeque<u64>,
}

impl Carbons {
    pub(super) fn is_wanted(&self) -> bool {
        self.0.is_some()
    }
}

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
        let enabled = state.carbons.0.get_or_insert_default();
        enabled.sessions.retain(|other| *other != session);
        enabled.sessions.extend(is_on.then_some(session));
        state.carbons.0.take_if(|it| it.sessions.is_empty());
    }
}

pub(super) fn forget_ended(hub: &mut Hub, account: &BareAddress) {
    let sessions = enabled(hub, account).map(|it| it.sessions.clone());
    for id in sessions.into_iter().flatten() {
        if hub.session(id).is_none() {
            switch(hub, account, id, false);
        }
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

/// Copies to the sessions other than `recipients`. Returns whether there were any.
pub(super) fn copy_received(
    hub: &mut Hub,
    account: &BareAddress,
    recipients: &[SessionId],
    message: &Message,
) -> bool {
    let from = message.sender();
    // A room sends an occupant's private message to each of our sessions in it.
    if from.is_some_and(|from| !from.is_bare()) && message.child("x", muc::NS_USER).is_some() {
        return false;
    }
    let own = from.filter(|from| from.bare_str() == account.as_str());
    match own.and_then(|from| hub.session_at(from)) {
        Some(sender) => {
            let except = [recipients, &[sender]].concat();
            copy(hub, account, &except, message, Carbon::sent)
        }
        None => copy(hub, account, recipients, message, Carbon::received),
    }
}

/// Whether `message` is a copy that an account's server made.
pub(super) fn is_copy(message: &Message) -> bool {
    let account = message.recipient().map(|to| to.bare_str());
    (message.sender())
        .is_some_and(|from| account.is_none_or(|it| it == from.as_str()) && from.is_bare())
        && message.element().children().any(Carbon::matches)
}

fn copy(
    hub: &mut Hub,
    account: &BareAddress,
    except: &[SessionId],
    message: &Message,
    wrap: fn(Message) -> Carbon,
) -> bool {
    let Some(enabled) = enabled(hub, account) else {
        return false;
    };
    let sessions = enabled.sessions.iter().filter(|id| !except.contains(id));
    let sessions: Vec<_> = sessions.copied().collect();
    let is_error = message.kind() == MessageKind::Error;
    match is_error {
        _ if sessions.is_empty() => return false,
        true if enabled.recent.contains(&fingerprint(account, message)) => {}
        false if is_eligible(message) => {
            enabled
                .recent
                .drain(..enabled.recent.len().saturating_sub(MAX_RECENT - 1));
            enabled.recent.push_back(fingerprint(account, message));
        }
        _ => return false,
    }
    // Clients discard an error before they look into it.
    let kind = if is_error {
        MessageKind::Normal
    } else {
        message.kind()
    };
    let wrapper = Message::new(kind).with_sender(account);
    let wrapper = hub.share(wrapper.with_child(wrap(message.clone())));
    for id in sessions {
        if let Some(to) = hub.session(id).map(|it| it.address.clone()) {
            hub.deliver_shared(id, &wrapper, to);
        }
    }
    true
}

/// The same for a message and for the error about it.
fn fingerprint(account: &BareAddress, message: &Message) -> u64 {
    let parties = [message.sender(), message.recipient()]
        .into_iter()
        .flatten();
    let other = parties
        .map(|it| it.bare_str())
        .find(|it| *it != account.as_str());
    BuildHasherDefault::<DefaultHasher>::default().hash_one((other, message.id()))
}

fn enabled<'a>(hub: &'a mut Hub, account: &BareAddress) -> Option<&'a mut Enabled> {
    hub.account_mut(account.as_str())?.carbons.0.as_deref_mut()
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

const MAX_RECENT: usize = 128;

/// Payloads that belong to a conversation even without a body.
const CONVERSATION: [&str; 5] = [
    chat_states::NS,
    receipts::NS,
    chat::NS_MARKERS,
    "urn:xmpp:jingle-message:0",
    muc::NS_INVITATION,
];
