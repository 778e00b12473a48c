//! Who knows whom, and who may see whom: RFC 6121, with blocking and managed groups.

mod blocking;
mod groups;
mod last_activity;
mod presence;
mod roster;
mod subscription;

use std::collections::BTreeSet;

pub(super) use blocking::{Blocking, PREFIX as BLOCKED, is_blocked};
pub(super) use groups::Groups;
pub(crate) use groups::refresh_all as refresh_groups;
pub(super) use last_activity::LastActivities;
pub(super) use presence::Presences;
pub(super) use roster::{Contacts, Rosters, item_records, read_roster, request_key};

use crate::server::{Context, SessionId};
use crate::xml::Element;
use crate::{Address, BareAddress, Iq, Presence};

/// What is [announced](Context::announce) from here.
pub(super) enum News {
    /// A session has broadcast that it is available.
    Available(SessionId, Presence),
    Unavailable(SessionId),
    /// The contact has come to see the presence of the account.
    Shown(BareAddress, Address),
    /// The account and the contact no longer share presence in either direction.
    Parted(BareAddress, Address),
    RosterChanged(BareAddress),
}

/// What is kept for a session.
#[derive(Default)]
struct Device {
    /// Its last broadcast, while it is available.
    presence: Option<Box<Presence>>,
    /// Those who got directed presence, and are owed an unavailable one.
    directed: BTreeSet<Address>,
    follows_roster: bool,
    follows_blocklist: bool,
}

impl Device {
    fn at<'a>(cx: &'a Context, address: &Address) -> Option<&'a Self> {
        cx.session_state(cx.session_at(address)?)
    }

    fn at_mut<'a>(cx: &'a mut Context, address: &Address) -> Option<&'a mut Self> {
        cx.session_state_mut(cx.session_at(address)?)
    }

    fn is_available(&self) -> bool {
        self.presence.is_some()
    }
}

/// Whether `address` is a user of ours with no session. Such an account need not be loaded.
pub(super) fn is_away(cx: &Context, address: &Address) -> bool {
    address.local().is_some()
        && cx.domain(address.domain()).is_some()
        && cx.sessions_of(address.bare_str()).is_empty()
}

/// The sessions of an account for which `wanted` holds, oldest first.
fn sessions_where(
    cx: &Context,
    account: &Address,
    wanted: impl Fn(&Device) -> bool,
) -> Vec<(SessionId, Address)> {
    let sessions = cx.sessions_of(account.bare_str()).iter();
    let sessions = sessions.filter(|id| cx.session_state(**id).is_some_and(&wanted));
    sessions
        .filter_map(|id| Some((*id, cx.address_of(*id)?.clone())))
        .collect()
}

/// Tells sessions of a change to their account. Their answers are of no interest.
fn push_to(cx: &mut Context, sessions: &[(SessionId, Address)], payload: &Element) {
    for (session, address) in sessions {
        let push = Iq::new_set(payload)
            .with_recipient(address)
            .with_id(cx.rng().token());
        cx.deliver(*session, push);
    }
}
