//! Copies of messages for an account's other sessions (XEP-0280).

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::Handled;
use crate::ext::carbons::{Carbon, NS};
use crate::ext::hints::Hint;
use crate::ext::{chat, chat_states, muc, receipts};
use crate::server::{Context, Declaration, Module, Request, SessionId, Verdict};
use crate::stanza::{Condition, MessageKind};
use crate::xml::Element;
use crate::{BareAddress, Message, Stanza};

pub(super) struct Carbons;

/// Whether a session wants copies.
#[derive(Default, PartialEq)]
struct Enabled(bool);

/// Hashes of an account's latest messages that were copied. An error about one is copied too.
#[derive(Default)]
struct Recent(VecDeque<u64>);

impl Module for Carbons {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration.answer_for_accounts(NS).advertise(NS);
    }

    fn session_started(&self, cx: &mut Context, session: SessionId, bind: Option<&Element>) {
        if bind.is_some_and(|bind| bind.child("enable", NS).is_some()) {
            cx.session_state_mut(session)
                .into_iter()
                .for_each(|it| *it = Enabled(true));
        }
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let session = cx.session_at(&request.from).filter(|_| request.is_own());
        let enabled = session
            .and_then(|it| cx.session_state_mut(it))
            .ok_or(Condition::NotAllowed)?;
        *enabled = match request.iq.payload().map(|command| command.name()) {
            Some(name @ ("enable" | "disable")) if request.is_set() => Enabled(name == "enable"),
            _ => return Err(Condition::BadRequest.into()),
        };
        Ok(())
    }

    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        // A note to oneself is copied once, as it is received.
        if let (Some(sender), Stanza::Message(message)) = (session, stanza)
            && let Some((from, to)) = message.sender().zip(message.recipient())
            && from.bare_str() != to.bare_str()
        {
            copy(
                cx,
                others(cx, from.bare_str(), &[sender]),
                message,
                Carbon::sent,
            );
        }
        Verdict::Pass
    }

    fn message_delivered(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        recipients: &[SessionId],
        message: &Message,
    ) {
        let mut sessions = others(cx, account.as_str(), recipients);
        let from = message
            .sender()
            .filter(|from| !sessions.is_empty() && !from.is_bare());
        // A room sends an occupant's private message to each of our sessions in it.
        if from.is_some() && message.child("x", muc::NS_USER).is_some() {
            return;
        }
        let own = from
            .filter(|from| from.bare_str() == account.as_str())
            .and_then(|from| cx.session_at(from));
        sessions.retain(|id| Some(*id) != own);
        copy(
            cx,
            sessions,
            message,
            own.map_or(Carbon::received, |_| Carbon::sent),
        );
    }
}

/// The sessions that want copies.
fn others(cx: &Context, account: &str, except: &[SessionId]) -> Vec<SessionId> {
    let others = cx
        .sessions_of(account)
        .iter()
        .filter(|id| !except.contains(id));
    others
        .filter(|id| cx.session_state(**id) == Some(&Enabled(true)))
        .copied()
        .collect()
}

fn copy(
    cx: &mut Context,
    sessions: Vec<SessionId>,
    message: &Message,
    wrap: fn(Message) -> Carbon,
) -> Option<()> {
    let account = &cx.address_of(*sessions.first()?)?.to_bare();
    let recent = &mut cx.account_state_mut::<Recent>(account.as_str())?.0;
    let is_error = message.kind() == MessageKind::Error;
    match is_error {
        true if recent.contains(&fingerprint(account, message)) => {}
        false if is_eligible(message) => {
            recent.drain(..recent.len().saturating_sub(MAX_RECENT - 1));
            recent.push_back(fingerprint(account, message));
        }
        _ => return None,
    }
    // Clients discard an error before they look into it.
    let kind = if is_error {
        MessageKind::Normal
    } else {
        message.kind()
    };
    let wrapper = Message::new(kind).with_sender(account);
    let wrapper = cx.share(wrapper.with_child(wrap(message.clone())));
    for id in sessions {
        cx.deliver_shared(id, &wrapper, cx.address_of(id)?.clone());
    }
    Some(())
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
