//! Broadcasts, directed presence and probes (RFC 6121 section 4).

use std::any::Any;
use std::collections::BTreeSet;
use std::mem;

use super::blocking::is_blocked;
use super::roster::Contacts;
use super::{Device, News, is_away, last_activity, sessions_where, subscription};
use crate::ext::blocking::Blocklist;
use crate::ext::roster::Subscription;
use crate::ext::{self, muc};
use crate::server::{Context, Module, OnBehalf, SessionId, Shared, Verdict};
use crate::stanza::{Condition, IqKind, PresenceKind, StanzaError};
use crate::{Address, BareAddress, Iq, Presence, Stanza};

pub(crate) struct Presences;

impl Module for Presences {
    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        match (session, stanza) {
            (Some(id), Stanza::Presence(presence)) => {
                from_client(cx, id, presence).unwrap_or(Verdict::Pass)
            }
            _ => Verdict::Pass,
        }
    }

    fn handle_arriving(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        match stanza {
            _ if account.local().is_none() => Verdict::Pass,
            Stanza::Presence(presence) => {
                receive(cx, account, presence.clone());
                Verdict::Taken
            }
            Stanza::Iq(iq) => {
                refusal(cx, iq).map_or(Verdict::Pass, |it| Verdict::Refuse(it.into()))
            }
            Stanza::Message(_) => Verdict::Pass,
        }
    }

    fn handle_misaddressed(&self, cx: &mut Context, stanza: &Stanza) -> Verdict {
        if let Stanza::Presence(probe) = stanza
            && probe.kind() == PresenceKind::Probe
        {
            refuse_probe(cx, probe);
        }
        Verdict::Pass
    }

    fn observe(&self, cx: &mut Context, news: &dyn Any) {
        if let Some(OnBehalf(presence)) = news.downcast_ref()
            && let Some(account) = presence.sender()
        {
            subscription::send(cx, account.to_bare(), presence.clone());
        }
    }

    fn session_ended(&self, cx: &mut Context, id: SessionId) {
        if let Some(address) = cx.address_of(id).cloned() {
            leave(
                cx,
                id,
                &address.to_bare(),
                Presence::unavailable().with_sender(address),
            );
        }
    }
}

impl Device {
    fn has_directed_to(&self, entity: &Address) -> bool {
        self.directed.contains(entity) || self.directed.contains(entity.bare_str())
    }
}

fn from_client(cx: &mut Context, id: SessionId, presence: &Presence) -> Option<Verdict> {
    use PresenceKind::*;

    let address = cx.address_of(id)?.clone();
    let (account, device) = (address.to_bare(), cx.session_state_mut::<Device>(id)?);
    let too_much = |text| {
        Some(Verdict::Refuse(
            StanzaError::new(Condition::PolicyViolation).with_text(text),
        ))
    };
    let is_large = presence.element().heap_size() > MAX_BYTES;
    match (presence.kind(), presence.recipient()) {
        (Available, None) if is_large => return too_much("the presence is too large"),
        (Available, None) => announce(cx, &address, id, presence.clone()),
        (Unavailable, None) => {
            let farewell = match is_large {
                true => Presence::unavailable().with_sender(&address),
                false => presence.clone(),
            };
            if device.is_available() {
                cx.deliver(id, farewell.clone().with_recipient(&address));
            }
            leave(cx, id, &account, farewell);
        }
        (Available, Some(to)) => {
            if device.directed.len() >= MAX_DIRECTED && !device.directed.contains(to) {
                return too_much("too much directed presence");
            }
            device.directed.insert(to.clone());
            return None;
        }
        (Unavailable, Some(to)) => {
            device.directed.remove(to);
            return None;
        }
        (Probe | Error, _) => return None,
        (_, None) => return Some(Verdict::Refuse(Condition::BadRequest.into())),
        (_, Some(_)) => subscription::send(cx, account, presence.clone()),
    }
    Some(Verdict::Taken)
}

fn announce(cx: &mut Context, address: &Address, id: SessionId, presence: Presence) {
    let (account, device) = (&address.to_bare(), cx.session_state_mut::<Device>(id));
    let before = device.and_then(|it| it.presence.replace(Box::new(presence.clone())));
    cx.set_priority(id, Some(presence.priority()));
    let shared = cx.share(presence.clone());
    broadcast(cx, account, &shared);
    if before.is_none() {
        for other in current(cx, account) {
            if other.sender() != Some(address) {
                cx.deliver(id, other.with_recipient(address));
            }
        }
        for contact in Contacts::list(cx, account, Subscription::sees_contact) {
            probe(cx, address, &contact);
        }
        subscription::remind(cx, account, id);
    }
    cx.announce(&News::Available(id, presence));
}

/// Tells those who saw the session that it is no longer available.
fn leave(cx: &mut Context, id: SessionId, account: &BareAddress, farewell: Presence) {
    let Some(device) = cx.session_state_mut::<Device>(id) else {
        return;
    };
    let (was_available, directed) = (
        device.presence.take().is_some(),
        mem::take(&mut device.directed),
    );
    cx.set_priority(id, None);
    cx.announce(&News::Unavailable(id));
    let shared = cx.share(farewell.clone());
    if was_available {
        broadcast(cx, account, &shared);
        last_activity::record(cx, account, &farewell);
    }
    for to in directed {
        if !was_available || !Contacts::lets_see(cx, account, &to) {
            send_shared(cx, &shared, &to);
        }
    }
}

fn broadcast(cx: &mut Context, account: &BareAddress, presence: &Shared) {
    for (session, address) in sessions_where(cx, account, Device::is_available) {
        cx.deliver_shared(session, presence, address);
    }
    for contact in Contacts::list(cx, account, Subscription::is_seen_by_contact) {
        send_shared(cx, presence, &contact);
    }
}

/// Like [`send`], but a user of ours gets no copy of their own.
fn send_shared(cx: &mut Context, shared: &Shared, to: &Address) {
    let (Stanza::Presence(presence), Some(from)) = (shared.stanza(), shared.stanza().sender())
    else {
        return;
    };
    cx.spend();
    if !cx.is_ready(to.bare_str()) {
        send(cx, presence, to);
    } else if !is_blocked(cx, from, to) && !is_blocked(cx, to, from) {
        distribute(cx, shared, to);
    }
}

/// Asks for the presence of `contact` on behalf of a session.
fn probe(cx: &mut Context, session: &Address, contact: &Address) {
    // Other servers expect the bare address. Here, the full one spares the other sessions.
    let from = match cx.domain(contact.domain()) {
        Some(_) => session.clone(),
        None => session.to_bare().into(),
    };
    let probe = Presence::new(PresenceKind::Probe).with_sender(from);
    send(cx, &probe, contact);
}

/// Sends a copy of `presence`, unless its sender has blocked `to` or nobody is there to get it.
fn send(cx: &mut Context, presence: &Presence, to: &Address) {
    let is_wanted = |from| !is_away(cx, to) && !is_blocked(cx, from, to);
    if presence.sender().is_some_and(is_wanted) {
        cx.route(presence.clone().with_recipient(to));
    }
}

/// The last broadcast of each available session.
fn current(cx: &Context, account: &BareAddress) -> Vec<Presence> {
    let sessions = cx.sessions_of(account.as_str()).iter();
    sessions
        .filter_map(|id| {
            cx.session_state::<Device>(*id)?
                .presence
                .as_deref()
                .cloned()
        })
        .collect()
}

/// `contact` may see the account from now on.
pub(super) fn show(cx: &mut Context, account: &BareAddress, contact: &Address) {
    for presence in current(cx, account) {
        send(cx, &presence, contact);
    }
    cx.announce(&News::Shown(account.clone(), contact.clone()));
}

/// `contact` may no longer see the account.
pub(super) fn hide(cx: &mut Context, account: &BareAddress, contact: &Address) {
    for (_, address) in sessions_where(cx, account, Device::is_available) {
        send(cx, &Presence::unavailable().with_sender(address), contact);
    }
}

/// Says goodbye to those who could see the account, and are covered by new blocklist `entries`.
pub(super) fn hide_from(cx: &mut Context, account: &BareAddress, entries: &Blocklist) {
    let sees = |entity: &&Address| Contacts::lets_see(cx, account, entity);
    let mut subscribers = Contacts::list(cx, account, Subscription::is_seen_by_contact);
    subscribers.retain(|contact| entries.blocks(contact));
    subscribers.extend(
        entries
            .iter()
            .filter(|it| !it.is_bare())
            .filter(sees)
            .cloned(),
    );
    for (id, address) in sessions_where(cx, account, |_| true) {
        let Some(state) = cx.session_state_mut::<Device>(id) else {
            continue;
        };
        let directed = state.directed.extract_if(.., |to| entries.blocks(to));
        let mut audience: BTreeSet<_> = directed.collect();
        if state.is_available() {
            audience.extend(subscribers.iter().cloned());
        }
        for to in audience {
            if is_blocked(cx, account, &to) && !is_away(cx, &to) {
                let farewell = Presence::unavailable().with_sender(&address);
                cx.route(farewell.with_recipient(to));
            }
        }
    }
}

/// Exchanges presence again with the contacts that the removed `entries` covered.
pub(super) fn reveal_to(cx: &mut Context, account: &BareAddress, entries: &Blocklist) {
    let covered = |cx: &Context, direction| {
        let contacts = Contacts::list(cx, account, direction).into_iter();
        let accounts: BTreeSet<_> = entries.iter().map(Address::bare_str).collect();
        let is_covered = |it: &Address| entries.blocks(it) || accounts.contains(it.as_str());
        contacts.filter(is_covered).collect::<Vec<_>>()
    };
    for contact in covered(cx, Subscription::is_seen_by_contact) {
        show(cx, account, &contact);
    }
    for contact in covered(cx, Subscription::sees_contact) {
        probe(cx, account, &contact);
    }
}

/// Why the session that `iq` is for must not get it.
fn refusal(cx: &Context, iq: &Iq) -> Option<Condition> {
    let (from, to) = (
        iq.sender()?,
        iq.recipient()
            .filter(|to| !to.is_bare() && iq.is_request())?,
    );
    let is_guarded =
        !cx.domain(to.domain())?.takes_strangers_requests && from.as_str() != to.domain();
    let condition = match iq.asks(IqKind::Get, "query", ext::last_activity::NS) {
        Some(_) => Condition::Forbidden,
        None => is_guarded.then_some(Condition::ServiceUnavailable)?,
    };
    let shares_room = |to: &Address| to.local().is_some() && to.bare_str() == from.bare_str();
    let is_directed = |it: &Device| it.has_directed_to(from) || it.directed.iter().any(shares_room);
    let may_know = Contacts::lets_see(cx, to, from) || Device::at(cx, to).is_some_and(is_directed);
    (!may_know).then_some(condition)
}

fn receive(cx: &mut Context, account: &BareAddress, presence: Presence) {
    use PresenceKind::*;

    match presence.kind() {
        Probe => return answer_probe(cx, account, &presence),
        Available | Unavailable | Error => {}
        _ => return subscription::receive(cx, account, presence),
    }
    let to = presence.recipient().unwrap_or(account).clone();
    let shared = cx.share(presence);
    distribute(cx, &shared, &to);
}

/// Hands a presence to the sessions that `to` stands for.
fn distribute(cx: &mut Context, shared: &Shared, to: &Address) {
    use PresenceKind::{Error, Unavailable};

    let Stanza::Presence(presence) = shared.stanza() else {
        return;
    };
    let sessions = match to.is_bare() {
        false => cx.session_at(to).into_iter().collect(),
        true => {
            let is_error = presence.kind() == Error;
            let wanted = |it: &Device| it.is_available() || (is_error && it.follows_roster);
            let sessions = sessions_where(cx, to, wanted).into_iter();
            sessions.map(|(id, _)| id).collect::<Vec<_>>()
        }
    };
    // A room's may be the answer to our leaving, and arrive after we have joined again.
    let is_final = presence.kind() == Unavailable && presence.child("x", muc::NS_USER).is_none();
    for id in sessions {
        if let Some(from) = presence.sender().filter(|_| is_final)
            && let Some(device) = cx.session_state_mut::<Device>(id)
        {
            device.directed.remove(from);
        }
        cx.deliver_shared(id, shared, to.clone());
    }
}

fn answer_probe(cx: &mut Context, account: &BareAddress, probe: &Presence) {
    let Some(from) = probe.sender() else {
        return;
    };
    let resource = probe.recipient().filter(|to| !to.is_bare());
    let session = resource.and_then(|to| Device::at(cx, to));
    let is_directed = session.is_some_and(|it| it.has_directed_to(from));
    if !is_directed && !Contacts::lets_see(cx, account, from) {
        // A refusal would cancel the request that the user has yet to answer.
        if !subscription::is_requested(cx, account, from) {
            refuse_probe(cx, probe);
        }
        return;
    }
    let mut answers = match resource {
        None => current(cx, account),
        Some(to) if is_directed || session.is_some_and(Device::is_available) => {
            vec![Presence::available().with_sender(to)]
        }
        Some(to) => vec![mirror(probe, Presence::unavailable().with_sender(to))],
    };
    if answers.is_empty() {
        answers.push(mirror(probe, last_activity::absence(cx, account)));
    }
    for answer in answers {
        send(cx, &answer, from);
    }
}

/// A stranger gets this whether or not the account exists.
fn refuse_probe(cx: &mut Context, probe: &Presence) {
    if let Some((from, to)) = probe.sender().zip(probe.recipient()) {
        let refusal = Presence::new(PresenceKind::Unsubscribed).with_sender(to.to_bare());
        cx.route(mirror(probe, refusal).with_recipient(from.to_bare()));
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
