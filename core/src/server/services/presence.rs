//! Broadcasts, directed presence and probes (RFC 6121 section 4).

use std::collections::BTreeSet;
use std::mem;

use super::blocking::is_blocked;
use super::roster::Contacts;
use super::{SessionState, is_away, last_activity, offline, pep, sessions_where, subscription};
use crate::ext::blocking::Blocklist;
use crate::ext::muc;
use crate::ext::roster::Subscription;
use crate::server::hub::{Hub, SessionId};
use crate::server::session::Shared;
use crate::stanza::{Condition, PresenceKind, StanzaError};
use crate::{Address, BareAddress, Presence, Stanza};

/// Who has to hear that a session is no longer available.
pub(super) struct Audience {
    has_subscribers: bool,
    directed: BTreeSet<Address>,
}

impl SessionState {
    /// Makes the session unavailable.
    pub(super) fn withdraw(&mut self) -> Audience {
        self.priority = None;
        self.watcher = None;
        Audience {
            has_subscribers: self.presence.take().is_some(),
            directed: mem::take(&mut self.directed),
        }
    }

    pub(super) fn is_available(&self) -> bool {
        self.priority.is_some()
    }

    fn has_directed_to(&self, entity: &Address) -> bool {
        self.directed.contains(entity) || self.directed.contains(entity.bare_str())
    }
}

pub(super) fn from_client(hub: &mut Hub, id: SessionId, presence: Presence) {
    use PresenceKind::*;

    let Some(session) = hub.session_mut(id) else {
        return;
    };
    let (account, state) = (session.address.to_bare(), &mut session.services);
    let too_much = |text| StanzaError::new(Condition::PolicyViolation).with_text(text);
    match (presence.kind(), presence.recipient()) {
        (Available, None) if presence.element().heap_size() > MAX_BYTES => {
            hub.bounce(&presence.into(), too_much("the presence is too large"));
        }
        (Available, None) => announce(hub, &account, id, presence),
        (Unavailable, None) if presence.element().heap_size() > MAX_BYTES => {
            let brief = Presence::unavailable().with_sender(&session.address);
            from_client(hub, id, brief);
        }
        (Unavailable, None) => {
            let audience = state.withdraw();
            if audience.has_subscribers {
                let echo = presence.clone().with_recipient(&session.address);
                hub.deliver(id, echo);
            }
            leave(hub, &account, audience, presence);
        }
        (Available, Some(to)) => {
            if state.directed.len() >= MAX_DIRECTED && !state.directed.contains(to) {
                return hub.bounce(&presence.into(), too_much("too much directed presence"));
            }
            state.directed.insert(to.clone());
            hub.route(presence);
        }
        (Unavailable, Some(to)) => {
            state.directed.remove(to);
            hub.route(presence);
        }
        (Probe | Error, _) => hub.route(presence),
        (_, None) => hub.bounce(&presence.into(), Condition::BadRequest),
        (_, Some(_)) => subscription::send(hub, account, presence),
    }
}

fn announce(hub: &mut Hub, account: &BareAddress, id: SessionId, presence: Presence) {
    let Some(session) = hub.session_mut(id) else {
        return;
    };
    let address = session.address.clone();
    let before = session.services.priority.replace(presence.priority());
    session.services.presence = Some(Box::new(presence.clone()));
    let shared = hub.share(presence.clone());
    broadcast(hub, account, &shared);
    if before.is_none() {
        for other in current(hub, account) {
            if other.sender() != Some(&address) {
                hub.deliver(id, other.with_recipient(&address));
            }
        }
        for contact in Contacts::list(hub, account, Subscription::sees_contact) {
            probe(hub, &address, &contact);
        }
        subscription::remind(hub, account, id);
    }
    pep::observe_session(hub, id, &presence);
    offline::drain(hub, account);
}

/// Tells `audience` that the sender of `farewell` is no longer available.
pub(super) fn leave(hub: &mut Hub, account: &BareAddress, audience: Audience, farewell: Presence) {
    let shared = hub.share(farewell.clone());
    if audience.has_subscribers {
        broadcast(hub, account, &shared);
        last_activity::record(hub, account, &farewell);
    }
    for to in audience.directed {
        if !audience.has_subscribers || !Contacts::lets_see(hub, account, &to) {
            send_shared(hub, &shared, &to);
        }
    }
}

fn broadcast(hub: &mut Hub, account: &BareAddress, presence: &Shared) {
    for (session, address) in sessions_where(hub, account, SessionState::is_available) {
        hub.deliver_shared(session, presence, address);
    }
    for contact in Contacts::list(hub, account, Subscription::is_seen_by_contact) {
        send_shared(hub, presence, &contact);
    }
}

/// Like [`send`], but a user of ours gets no copy of their own.
fn send_shared(hub: &mut Hub, shared: &Shared, to: &Address) {
    let (Stanza::Presence(presence), Some(from)) = (shared.stanza(), shared.stanza().sender())
    else {
        return;
    };
    hub.spent += 1;
    if !hub.is_ready(to.bare_str()) {
        send(hub, presence, to);
    } else if !is_blocked(hub, from, to) && !is_blocked(hub, to, from) {
        distribute(hub, shared, to);
    }
}

/// Asks for the presence of `contact` on behalf of a session.
fn probe(hub: &mut Hub, session: &Address, contact: &Address) {
    // Other servers expect the bare address. Here, the full one spares the other sessions.
    let from = match hub.domain(contact.domain()) {
        Some(_) => session.clone(),
        None => session.to_bare().into(),
    };
    let probe = Presence::new(PresenceKind::Probe).with_sender(from);
    send(hub, &probe, contact);
}

/// Sends a copy of `presence`, unless its sender has blocked `to` or nobody is there to get it.
fn send(hub: &mut Hub, presence: &Presence, to: &Address) {
    let is_wanted = |from| !is_away(hub, to) && !is_blocked(hub, from, to);
    if presence.sender().is_some_and(is_wanted) {
        hub.route(presence.clone().with_recipient(to));
    }
}

/// The last broadcast of each available session.
fn current(hub: &Hub, account: &BareAddress) -> Vec<Presence> {
    let sessions = hub.sessions_of(account.as_str()).iter();
    sessions
        .filter_map(|id| hub.session(*id)?.services.presence.as_deref().cloned())
        .collect()
}

/// `contact` may see the account from now on.
pub(super) fn show(hub: &mut Hub, account: &BareAddress, contact: &Address) {
    for presence in current(hub, account) {
        send(hub, &presence, contact);
    }
    pep::welcome(hub, account, contact);
}

/// `contact` may no longer see the account.
pub(super) fn hide(hub: &mut Hub, account: &BareAddress, contact: &Address) {
    for (_, address) in sessions_where(hub, account, SessionState::is_available) {
        send(hub, &Presence::unavailable().with_sender(address), contact);
    }
}

/// Says goodbye to those who could see the account, and are covered by new blocklist `entries`.
pub(super) fn hide_from(hub: &mut Hub, account: &BareAddress, entries: &Blocklist) {
    let sees = |entity: &&Address| Contacts::lets_see(hub, account, entity);
    let mut subscribers = Contacts::list(hub, account, Subscription::is_seen_by_contact);
    subscribers.retain(|contact| entries.blocks(contact));
    subscribers.extend(
        entries
            .iter()
            .filter(|it| !it.is_bare())
            .filter(sees)
            .cloned(),
    );
    for (id, address) in sessions_where(hub, account, |_| true) {
        let Some(state) = hub.session_mut(id).map(|session| &mut session.services) else {
            continue;
        };
        let directed = state.directed.extract_if(.., |to| entries.blocks(to));
        let mut audience: BTreeSet<_> = directed.collect();
        if state.is_available() {
            audience.extend(subscribers.iter().cloned());
        }
        for to in audience {
            if is_blocked(hub, account, &to) && !is_away(hub, &to) {
                let farewell = Presence::unavailable().with_sender(&address);
                hub.route(farewell.with_recipient(to));
            }
        }
    }
}

/// Exchanges presence again with the contacts that the removed `entries` covered.
pub(super) fn reveal_to(hub: &mut Hub, account: &BareAddress, entries: &Blocklist) {
    let covered = |hub: &Hub, direction| {
        let contacts = Contacts::list(hub, account, direction).into_iter();
        let accounts: BTreeSet<_> = entries.iter().map(Address::bare_str).collect();
        let is_covered = |it: &Address| entries.blocks(it) || accounts.contains(it.as_str());
        contacts.filter(is_covered).collect::<Vec<_>>()
    };
    for contact in covered(hub, Subscription::is_seen_by_contact) {
        show(hub, account, &contact);
    }
    for contact in covered(hub, Subscription::sees_contact) {
        probe(hub, account, &contact);
    }
}

/// Whether `entity` may know if the session at `own` is there.
pub(super) fn is_shared(hub: &Hub, own: &Address, entity: &Address) -> bool {
    let session = hub.session_at(own).and_then(|id| hub.session(id));
    let shares_room = |to: &Address| to.local().is_some() && to.bare_str() == entity.bare_str();
    Contacts::lets_see(hub, own, entity)
        || session.is_some_and(|session| {
            let state = &session.services;
            state.has_directed_to(entity) || state.directed.iter().any(shares_room)
        })
}

pub(super) fn receive(hub: &mut Hub, account: &BareAddress, presence: Presence) {
    use PresenceKind::*;

    match presence.kind() {
        Probe => return answer_probe(hub, account, &presence),
        Available | Unavailable | Error => {}
        _ => return subscription::receive(hub, account, presence),
    }
    let to = presence.recipient().unwrap_or(account).clone();
    if to.is_bare() {
        pep::observe_contact(hub, account, &presence);
    }
    let shared = hub.share(presence);
    distribute(hub, &shared, &to);
}

/// Hands a presence to the sessions that `to` stands for.
fn distribute(hub: &mut Hub, shared: &Shared, to: &Address) {
    use PresenceKind::{Error, Unavailable};

    let Stanza::Presence(presence) = shared.stanza() else {
        return;
    };
    let sessions = match to.is_bare() {
        false => hub.session_at(to).into_iter().collect(),
        true => {
            let is_error = presence.kind() == Error;
            let wanted = |it: &SessionState| it.is_available() || (is_error && it.follows_roster);
            let sessions = sessions_where(hub, to, wanted).into_iter();
            sessions.map(|(id, _)| id).collect::<Vec<_>>()
        }
    };
    // A room's may be the answer to our leaving, and arrive after we have joined again.
    let is_final = presence.kind() == Unavailable && presence.child("x", muc::NS_USER).is_none();
    for id in sessions {
        if let Some((from, session)) = presence.sender().zip(hub.session_mut(id))
            && is_final
        {
            session.services.directed.remove(from);
        }
        hub.deliver_shared(id, shared, to.clone());
    }
}

fn answer_probe(hub: &mut Hub, account: &BareAddress, probe: &Presence) {
    let Some(from) = probe.sender() else {
        return;
    };
    let resource = probe.recipient().filter(|to| !to.is_bare());
    let session = resource.and_then(|to| hub.session(hub.session_at(to)?));
    let is_directed = session.is_some_and(|session| session.services.has_directed_to(from));
    if !is_directed && !Contacts::lets_see(hub, account, from) {
        // A refusal would cancel the request that the user has yet to answer.
        if !subscription::is_requested(hub, account, from) {
            refuse_probe(hub, probe);
        }
        return;
    }
    let mut answers = match resource {
        None => current(hub, account),
        Some(to) if is_directed || session.is_some_and(|it| it.services.is_available()) => {
            vec![Presence::available().with_sender(to)]
        }
        Some(to) => vec![mirror(probe, Presence::unavailable().with_sender(to))],
    };
    if answers.is_empty() {
        answers.push(mirror(probe, last_activity::absence(hub, account)));
    }
    for answer in answers {
        send(hub, &answer, from);
    }
}

/// A stranger gets this whether or not the account exists.
pub(super) fn refuse_probe(hub: &mut Hub, probe: &Presence) {
    if let Some((from, to)) = probe.sender().zip(probe.recipient()) {
        let refusal = Presence::new(PresenceKind::Unsubscribed).with_sender(to.to_bare());
        hub.route(mirror(probe, refusal).with_recipient(from.to_bare()));
    }
}

fn mirror(probe: &Presence, answer: Presence) -> Presence {
    match probe.id() {
        Some(id) => answer.with_id(id),
        None => answer,
    }
}

/// A broadcast is kept in memory, and copied to every contact.
const MAX_BYTES: usize = 64 << 10;
const MAX_DIRECTED: usize = 2_000;
