//! What the server does with stanzas, beyond carrying them.
//!
//! The hub calls the functions of this module, and they call the [`Hub`] back:
//!
//! | To | Use |
//! | --- | --- |
//! | send by address | `route`, `reply`, `bounce` |
//! | send to sessions | `deliver`, `deliver_to_all`, `deliver_stored`, `has_room` |
//! | reach an account | `with_account`, `account`, `account_mut`, `sessions_of`, `is_anonymous` |
//! | reach a session | `session`, `session_mut`, `session_at` |
//! | change what is stored | `commit`, or `write` where many can share a batch |
//! | read what is not kept in memory | `read` |
//! | call a user manager | `domain` and `work` |
//! | act later | `soon`, `at`, `date` |
//! | offer a stanza to the application | `dispatch` |
//!
//! Each call that waits also holds up the link that the stanza came from, and its
//! acknowledgement. So answer a request in the closure of its write, and bounce on an error. In
//! such a closure, any session may have ended.

mod blocking;
mod carbons;
mod discovery;
mod groups;
mod last_activity;
mod messages;
mod offline;
mod pep;
mod presence;
mod private;
mod quotas;
mod request;
mod roster;
mod search;
mod subscription;
mod vcard;

use std::collections::BTreeSet;

pub(super) use discovery::{add_responders, domain_features};
pub use groups::ManagedGroups;
pub(super) use groups::refresh_all as refresh_groups;
pub(super) use offline::{acknowledged, is_storable, keep_safe, returned};
pub use quotas::Quotas;

use super::StoreError;
use super::hub::{Hub, SessionId};
use super::session::{RoutedAt, Session};
use super::storage::Store;
use crate::ext::blocking::Blocklist;
use crate::ext::roster::{NS_PRE_APPROVAL, NS_VERSIONING};
use crate::stanza::{Condition, MessageKind, PresenceKind, StanzaError};
use crate::xml::Element;
use crate::{Address, BareAddress, Presence, Stanza};

/// What the services keep for the whole server.
#[derive(Default)]
pub(super) struct ServerState {
    groups: groups::Groups,
    interests: pep::Interests,
}

/// What they keep for an account in memory. The default is that of an anonymous one.
#[derive(Default)]
pub(super) struct AccountState {
    roster: roster::Roster,
    blocklist: Blocklist,
    spool: offline::Spool,
    carbons: carbons::Carbons,
    last_seen: Option<last_activity::LastSeen>,
    nodes: pep::Nodes,
}

/// What they keep for a session.
#[derive(Default)]
pub(super) struct SessionState {
    /// Its last broadcast, while it is available.
    presence: Option<Box<Presence>>,
    /// `None` while it is not available.
    priority: Option<i8>,
    /// Those who got directed presence, and are owed an unavailable one.
    directed: BTreeSet<Address>,
    follows_roster: bool,
    follows_blocklist: bool,
    /// What it wants to be notified of, once it has said so.
    watcher: Option<Box<pep::Watcher>>,
    /// `Some` while it is being sent last items.
    backlog: Option<Box<pep::Backlog>>,
}

impl AccountState {
    /// Whether it holds what the storage does not.
    pub(super) fn is_busy(&self) -> bool {
        self.spool.has_unwritten()
    }
}

/// Hands an answer of the server's own to a session.
pub(super) fn reply(hub: &mut Hub, session: SessionId, stanza: Stanza) {
    if let (Stanza::Message(message), Some(to)) = (&stanza, stanza.recipient()) {
        carbons::copy_received(hub, &to.to_bare(), &[session], message);
    }
    hub.deliver(session, stanza);
}

/// The server has been made.
pub(super) fn started(hub: &mut Hub) {
    groups::start(hub);
}

/// Reads what is kept in memory for an account that exists. This runs in a job, so it may block.
pub(super) fn load(store: &Store, account: &BareAddress) -> Result<AccountState, StoreError> {
    Ok(AccountState {
        roster: roster::Roster::load(store, account)?,
        blocklist: blocking::load(store, account)?,
        spool: offline::Spool::load(store, account)?,
        carbons: Default::default(),
        last_seen: last_activity::load(store, account)?,
        nodes: pep::Nodes::load(store, account)?,
    })
}

/// Ends the subscriptions of an account, so that a later user of its name inherits none. Then
/// `erase` deletes its records. Its user may be gone already.
pub(super) fn remove_account(
    hub: &mut Hub,
    account: &BareAddress,
    erase: impl FnOnce(&mut Hub) + Send + 'static,
) {
    if let Some(state) = hub.account(account.as_str()) {
        let ties = state.roster.ties();
        subscription::cut(hub, account, ties);
        return erase(hub);
    }
    let (owner, reader) = (account.clone(), account.clone());
    let read = move |store: &Store| roster::Roster::load(store, &reader);
    hub.read(account.as_str(), read, move |hub, roster| {
        subscription::cut(hub, &owner, roster.unwrap_or_default().ties());
        erase(hub);
    });
}

/// What to advertise beside resource binding.
pub(super) fn stream_features() -> [Element; 2] {
    [
        Element::new("ver", NS_VERSIONING),
        Element::new("sub", NS_PRE_APPROVAL),
    ]
}

/// A client has bound a resource. `inline` is its Bind 2 request, if it made one.
pub(super) fn session_started(hub: &mut Hub, session: SessionId, inline: Option<&Element>) {
    let Some(account) = hub.session(session).map(|it| it.address.to_bare()) else {
        return;
    };
    if inline.is_some_and(carbons::is_asked_for) {
        carbons::switch(hub, &account, session, true);
    }
    groups::check_member(hub, &account);
}

/// A session is over and no longer listed. Its account is still loaded.
pub(super) fn session_ended(hub: &mut Hub, session: &mut Session) {
    let account = session.address.to_bare();
    carbons::forget_ended(hub, &account);
    let farewell = Presence::unavailable().with_sender(&session.address);
    let audience = session.services.withdraw();
    presence::leave(hub, &account, audience, farewell);
}

/// A client sent `stanza`, now stamped with its full address. Its account is loaded, but may be
/// in the middle of a commit.
pub(super) fn from_client(hub: &mut Hub, session: SessionId, stanza: Stanza) {
    let Some(from) = stanza.sender() else {
        return;
    };
    let Some(state) = hub.account(from.bare_str()) else {
        return hub.route(stanza);
    };
    let is_blocked = (stanza.recipient()).is_some_and(|to| state.blocks(from, to));
    if is_blocked && !subscription::is_cancellation(&stanza) {
        return hub.bounce(&stanza, blocking::refusal());
    }
    match stanza {
        Stanza::Presence(presence) => return presence::from_client(hub, session, presence),
        Stanza::Message(ref message) if state.carbons.is_wanted() => {
            carbons::copy_sent(hub, session, message);
        }
        _ => {}
    }
    hub.route(stanza);
}

/// `stanza` is for an account that is loaded and ready: for its bare address, for any resource,
/// or from one of its sessions with no recipient.
pub(super) fn to_account(hub: &mut Hub, account: &BareAddress, stanza: Stanza) {
    let Some(state) = hub.account(account.as_str()) else {
        return to_nobody(hub, stanza);
    };
    let is_blocked = (stanza.sender()).is_some_and(|from| state.blocks(account, from));
    // A subscription can always be ended, or the two rosters would drift apart.
    if is_blocked && !subscription::is_cancellation(&stanza) {
        return refuse(hub, &stanza);
    }
    let wants_copies = state.carbons.is_wanted();
    match stanza {
        Stanza::Message(message) => messages::receive(hub, account, message, wants_copies),
        Stanza::Presence(presence) => presence::receive(hub, account, presence),
        Stanza::Iq(iq) => request::receive(hub, account, iq),
    }
}

/// `stanza` is for a user of one of our domains who does not exist.
pub(super) fn to_nobody(hub: &mut Hub, stanza: Stanza) {
    match &stanza {
        Stanza::Presence(probe) if probe.kind() == PresenceKind::Probe => {
            presence::refuse_probe(hub, probe);
        }
        Stanza::Iq(iq) if let Some(answer) = discovery::items_of_nobody(iq) => hub.reply(answer),
        _ => refuse(hub, &stanza),
    }
}

/// `stanza` is for one of our domains itself.
pub(super) fn to_domain(hub: &mut Hub, domain: &BareAddress, stanza: Stanza) {
    match stanza {
        Stanza::Iq(iq) if search::is_served(hub, domain, &iq) => search::handle(hub, domain, iq),
        Stanza::Iq(iq) if pep::take_answer(hub, domain, &iq) => {}
        _ => hub.dispatch(stanza),
    }
}

/// A session of `account` has ended without taking `stanza`, which is not stored. The sender may
/// have been told that it was handled.
pub(super) fn undelivered(hub: &mut Hub, account: &BareAddress, stanza: Stanza, routed: RoutedAt) {
    match stanza {
        Stanza::Message(message) => messages::take_back(hub, account, message, routed),
        _ => refuse(hub, &stanza),
    }
}

/// Says that nobody takes `stanza`, unless it is of a kind that expects no answer.
fn refuse(hub: &mut Hub, stanza: &Stanza) {
    refuse_with(hub, stanza, Condition::ServiceUnavailable.into());
}

pub(super) fn refuse_with(hub: &mut Hub, stanza: &Stanza, error: StanzaError) {
    match stanza {
        Stanza::Presence(_) => {}
        Stanza::Message(message)
            if message.kind() == MessageKind::Headline || carbons::is_copy(message) => {}
        _ => hub.bounce(stanza, error),
    }
}

/// The sessions of an account for which `wanted` holds, oldest first.
fn sessions_where(
    hub: &Hub,
    account: &Address,
    wanted: impl Fn(&SessionState) -> bool,
) -> Vec<(SessionId, Address)> {
    let sessions = hub.sessions_of(account.bare_str()).iter();
    sessions
        .filter_map(|id| Some((*id, hub.session(*id)?)))
        .filter(|(_, session)| wanted(&session.services))
        .map(|(id, session)| (id, session.address.clone()))
        .collect()
}

/// Whether `address` is a user of ours with no session. Such an account need not be loaded.
fn is_away(hub: &Hub, address: &Address) -> bool {
    address.local().is_some()
        && hub.domain(address.domain()).is_some()
        && hub.sessions_of(address.bare_str()).is_empty()
}
