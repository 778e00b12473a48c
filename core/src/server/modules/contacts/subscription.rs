//! Presence subscriptions (RFC 6121 section 3 and appendix A).

use super::blocking::is_blocked;
use super::roster::{self, Contacts, Edit, Roster, State};
use super::{Device, News, presence, sessions_where};
use crate::server::modules::Handled;
use crate::server::{Context, SessionId};
use crate::stanza::PresenceKind::{self, Subscribe, Subscribed, Unsubscribe, Unsubscribed};
use crate::{Address, BareAddress, Presence};

/// Whether `contact` waits for the account's answer.
pub(super) fn is_requested(cx: &Context, account: &BareAddress, contact: &Address) -> bool {
    state_of(cx, account, &contact.to_bare()).is_pending_in
}

/// Handles a subscription stanza from a session of `account`.
pub(super) fn send(cx: &mut Context, account: BareAddress, presence: Presence) {
    cx.spawn(async move |cx| {
        if let Err(error) = outbound(cx, &account, &presence).await {
            cx.bounce(&presence.into(), error);
        }
    });
}

async fn outbound(cx: &mut Context, account: &BareAddress, presence: &Presence) -> Handled {
    cx.enter(account).await?;
    let contact = presence.recipient().map(Address::to_bare);
    let Some(contact) = contact.filter(|contact| contact != account) else {
        return Ok(());
    };
    let kind = presence.kind();
    if Contacts::is_managed(cx, account, &contact) {
        return match kind {
            Unsubscribe | Unsubscribed => Err(roster::managed()),
            _ => Ok(()),
        };
    }
    let old = state_of(cx, account, &contact);
    let new = after_outbound(old, kind);
    let is_routed = match kind {
        Subscribed => old.is_pending_in,
        Unsubscribed => old.is_pending_in || old.is_seen,
        _ => true,
    };
    let edit = Edit::of_state(cx, account, &contact, new, None);
    let push = edit.save(cx).await?;
    if old.is_seen && !new.is_seen {
        presence::hide(cx, account, &contact);
    }
    if is_routed {
        cx.route(
            presence
                .clone()
                .with_sender(account)
                .with_recipient(&contact),
        );
    }
    push.send(cx);
    if new.is_seen && !old.is_seen {
        presence::show(cx, account, &contact);
    }
    Ok(())
}

/// Handles a subscription stanza for `account`.
pub(super) fn receive(cx: &mut Context, account: &BareAddress, presence: Presence) {
    let contact = presence.sender().map(Address::to_bare);
    let Some(contact) = contact.filter(|contact| contact != account) else {
        return;
    };
    let kind = presence.kind();
    let is_astray =
        (presence.recipient()).is_some_and(|to| !to.is_bare() && cx.session_at(to).is_none());
    // A tie from before the group must still end with the contact's account.
    let is_idle =
        matches!(kind, Subscribe | Subscribed) && Contacts::is_managed(cx, account, &contact);
    if (is_astray && kind != Subscribe) || is_idle {
        return;
    }
    let presence = presence.with_sender(&contact).with_recipient(account);
    let old = state_of(cx, account, &contact);
    let new = after_inbound(old, kind);
    let request = (new.is_pending_in && !old.is_pending_in).then(|| presence.clone());
    let edit = Edit::of_state(cx, account, &contact, new, request);
    let account = account.clone();
    cx.spawn(async move |cx| {
        let push = match edit.save(cx).await {
            Ok(push) => push,
            Err(error) => return cx.bounce(&presence.into(), error),
        };
        let is_approved = kind == Subscribe && new.is_seen;
        if is_approved {
            tell(cx, &account, &contact, Subscribed);
        } else if new != old && !is_blocked(cx, &account, &contact) {
            let wanted =
                |it: &Device| it.is_available() || (it.follows_roster && kind != Subscribe);
            for (session, _) in sessions_where(cx, &account, wanted) {
                cx.deliver(session, presence.clone());
            }
        }
        push.send(cx);
        // An unsubscribe gets no `unsubscribed`: that could cross a new request, and cancel it.
        if is_approved {
            presence::show(cx, &account, &contact);
        } else if old.is_seen && !new.is_seen {
            presence::hide(cx, &account, &contact);
        }
    });
}

/// A session has become available: it gets the open requests, and ours are sent again to other
/// servers, which may have lost them.
pub(super) fn remind(cx: &mut Context, account: &BareAddress, session: SessionId) {
    let roster = Roster::of(cx, account);
    let is_open = |contact: &Address| {
        !is_blocked(cx, account, contact) && !Contacts::is_managed(cx, account, contact)
    };
    let requests = roster.requests();
    let requests = requests.filter(|request| request.sender().is_some_and(is_open));
    let requests: Vec<_> = requests.cloned().collect();
    let asked: Vec<_> = roster
        .asked()
        .filter(|it| is_open(it) && cx.domain(it.domain()).is_none())
        .cloned()
        .collect();
    for request in requests {
        cx.deliver(session, request);
    }
    for contact in asked {
        tell(cx, account, &contact, Subscribe);
    }
}

/// Ends the subscriptions and requests, in both directions, that the account had with contacts.
pub(super) fn cut(cx: &mut Context, account: &BareAddress, ties: Vec<(Address, State)>) {
    for (contact, state) in ties {
        cx.announce(&News::Parted(account.clone(), contact.clone()));
        if state.is_seen {
            presence::hide(cx, account, &contact);
        }
        if state.sees || state.is_pending_out {
            tell(cx, account, &contact, Unsubscribe);
        }
        if state.is_seen || state.is_pending_in {
            tell(cx, account, &contact, Unsubscribed);
        }
    }
}

fn tell(cx: &mut Context, account: &BareAddress, contact: &Address, kind: PresenceKind) {
    cx.route(
        Presence::new(kind)
            .with_sender(account)
            .with_recipient(contact),
    );
}

fn state_of(cx: &Context, account: &BareAddress, contact: &BareAddress) -> State {
    Roster::of(cx, account).state(contact)
}

/// Tables 2 to 5.
fn after_outbound(mut state: State, kind: PresenceKind) -> State {
    match kind {
        Subscribe => state.is_pending_out = !state.sees,
        Unsubscribe => (state.sees, state.is_pending_out) = (false, false),
        Subscribed if state.is_pending_in => (state.is_seen, state.is_pending_in) = (true, false),
        Subscribed => state.is_pre_approved = !state.is_seen,
        _ => (state.is_seen, state.is_pending_in, state.is_pre_approved) = (false, false, false),
    }
    state
}

/// Tables 6 to 9.
fn after_inbound(mut state: State, kind: PresenceKind) -> State {
    match kind {
        Subscribe if state.is_pre_approved => {
            (state.is_seen, state.is_pre_approved) = (true, false)
        }
        Subscribe => state.is_pending_in = !state.is_seen,
        Unsubscribe => (state.is_seen, state.is_pending_in) = (false, false),
        Subscribed if state.is_pending_out => (state.sees, state.is_pending_out) = (true, false),
        Subscribed => {}
        _ => (state.sees, state.is_pending_out) = (false, false),
    }
    state
}
