//! Handing stanzas to sessions, and keeping each message safe until one has acknowledged it.

use super::{Context, Parts as _, lifecycle, messages, route};
use crate::ext::ping;
use crate::net::LinkId;
use crate::server::SessionId;
use crate::server::link::Wait;
use crate::server::session::{Mail, Mark, Notice, RoutedAt, Shared};
use crate::stanza::{Condition, MessageKind, StanzaError};
use crate::{Address, BareAddress, Message, Stanza};

/// Announces that these stanzas wait for a device whose session has lost its connection.
pub(crate) struct Missed(pub(crate) Address, pub(crate) Vec<Shared>);

/// The module that stores messages. The promise that none is lost rests on it, so it has these
/// hooks to itself. A message is known by the number of its record.
pub(crate) trait OfflineStore: Sync {
    /// Stores a message that no session can have now. `routed` is given for one that came back.
    fn store(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        message: Message,
        routed: Option<RoutedAt>,
    );

    /// Whether `message` has to queue up behind stored ones that are being delivered.
    fn would_overtake(&self, cx: &Context, account: &BareAddress, message: &Message) -> bool;

    /// A stanza waits in memory for a session. Stores it, if it is a message that should outlive a
    /// crash. `is_new` means that its sender has not been told that it was handled.
    fn keep_safe(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        shared: &Shared,
        is_new: bool,
    ) -> Result<(), StanzaError>;

    /// A session has acknowledged these, or was sent them if it does not acknowledge.
    fn acknowledged(&self, cx: &mut Context, account: &BareAddress, records: Vec<u64>);

    /// The sessions that had these have ended without acknowledging them.
    fn returned(&self, cx: &mut Context, account: &BareAddress, records: Vec<u64>);

    /// Whether the account holds what the storage does not, and so must stay in memory.
    fn is_busy(&self, cx: &Context, account: &BareAddress) -> bool;
}

/// Hands a stanza to sessions of one account. It comes back only if none of them takes it.
pub(super) fn deliver(cx: &mut Context, ids: &[SessionId], stanza: Stanza) -> Shared {
    let shared = cx.sessions().share(ids, stanza);
    ids.iter().for_each(|id| post(cx, *id, &shared, None));
    shared
}

/// Like [`deliver`], and tells the modules of a message.
pub(super) fn deliver_and_report(cx: &mut Context, ids: &[SessionId], stanza: Stanza) {
    let shared = deliver(cx, ids, stanza);
    report_delivered(cx, ids, &shared);
}

pub(super) fn report_delivered(cx: &mut Context, ids: &[SessionId], shared: &Shared) {
    if let Stanza::Message(message) = shared.stanza()
        && !shared.is(Mark::Refused)
        && let Some(account) = ids
            .first()
            .and_then(|id| cx.address_of(*id))
            .map(Address::to_bare)
        && account.local().is_some()
    {
        cx.each_module(|module, cx| module.message_delivered(cx, &account, ids, message));
        // A module has passed it on, as a carbon, so it is too late to refuse it.
        if cx.sessions().has_routed_since(shared) {
            shared.set(Mark::Sent, true);
        }
    }
}

/// `to` is given for a broadcast.
pub(super) fn post(cx: &mut Context, id: SessionId, shared: &Shared, to: Option<Address>) {
    let (sessions, mail) = (
        cx.sessions(),
        Mail {
            shared: shared.clone(),
            to,
        },
    );
    sessions.links.rt.spend_on(shared.stanza().element());
    if !sessions.is_inactive(id) {
        return send_or_queue(cx, id, mail);
    }
    for mail in sessions.defer(id, mail) {
        send_or_queue(cx, id, mail);
    }
}

/// Client state indication (XEP-0352).
pub(crate) fn set_active(cx: &mut Context, id: SessionId, is_active: bool) {
    for mail in cx.sessions().set_active(id, is_active) {
        send_or_queue(cx, id, mail);
    }
}

fn send_or_queue(cx: &mut Context, id: SessionId, mail: Mail) {
    let sessions = cx.sessions();
    if let Err(error) = sessions.make_room(id, &mail) {
        return refuse(cx, mail, error);
    }
    let is_next = sessions.is_idle(id);
    let stores_first = sessions.links.rt.settings.store_after.is_zero() && sessions.is_managed(id);
    if (!is_next || stores_first)
        && let Some(account) = cx.address_of(id).map(Address::to_bare)
        && let Err(error) = cx
            .router()
            .offline
            .keep_safe(cx, &account, &mail.shared, true)
    {
        return refuse(cx, mail, error);
    }
    match is_next && !mail.shared.is(Mark::Storing) {
        true => cx.sessions().send(id, mail),
        false => cx.sessions().queue(id, mail),
    }
}

fn refuse(cx: &mut Context, mail: Mail, error: StanzaError) {
    // A room has to learn that an occupant has missed a message.
    if let (Stanza::Message(message), Some(to)) = (mail.shared.stanza(), &mail.to)
        && message.kind() == MessageKind::GroupChat
    {
        return cx.bounce(&message.clone().with_recipient(to).into(), error);
    }
    if let Some(shared) = mail.give_up() {
        shared.set(Mark::Refused, true);
        route::refuse(cx, shared.stanza(), error);
    }
}

pub(super) fn end_storing(
    cx: &mut Context,
    account: &BareAddress,
    shared: &Shared,
    is_stored: bool,
) {
    cx.rt().stats.stored += u64::from(is_stored);
    shared.set(Mark::Stored, is_stored);
    if shared.is(Mark::Storing) {
        shared.set(Mark::Storing, false);
        for session in cx.sessions_of(account.as_str()).to_vec() {
            cx.sessions().flush(session);
        }
    }
    report_stored(cx, account, shared);
}

fn report_stored(cx: &mut Context, account: &BareAddress, shared: &Shared) {
    let is_there = |id: &SessionId| cx.is_attached(*id) && cx.priority_of(*id) >= Some(0);
    if let Stanza::Message(message) = shared.stanza()
        && shared.is(Mark::Stored)
        && !(shared.is(Mark::Reported) || shared.is(Mark::Acknowledged))
        && !cx.sessions_of(account.as_str()).iter().any(is_there)
    {
        shared.set(Mark::Reported, true);
        cx.each_module(|module, cx| module.message_stored(cx, account, message));
    }
}

/// Finds another home for what an ended session did not take. Its senders may have been told that
/// it was handled.
pub(super) fn take_back(cx: &mut Context, account: &BareAddress, undelivered: Vec<Shared>) {
    if undelivered.is_empty() {
        return;
    }
    let account = account.clone();
    // Not at once: a session that replaces this one has to hear that it is bound first.
    cx.later(async move |cx| {
        let (stored, unstored): (Vec<_>, Vec<_>) = undelivered
            .into_iter()
            .partition(|it| it.record().is_some());
        cx.router().offline.returned(
            cx,
            &account,
            stored.iter().filter_map(Shared::record).collect(),
        );
        stored
            .iter()
            .for_each(|shared| report_stored(cx, &account, shared));
        for shared in unstored {
            match shared.stanza().clone() {
                stanza if account.local().is_none() => route::to_component(cx, &account, stanza),
                Stanza::Message(message) => {
                    let (account, due) = (account.clone(), cx.count_unstored());
                    cx.spawn(async move |cx| match (cx.enter(&account).await, due).0 {
                        Ok(()) => messages::take_back(cx, &account, message, shared.routed_at()),
                        Err(_) => cx.refuse(&message.into()),
                    });
                }
                stanza => cx.refuse(&stanza),
            }
        }
    });
}

/// Does what the sessions ask for. Returns a link that can be read again.
pub(crate) fn act_on(cx: &mut Context, notice: Notice) -> Option<LinkId> {
    let offline = cx.router().offline;
    match notice {
        Notice::Readable(link) => return Some(link),
        Notice::Detached(id) => {
            let session = cx.sessions().get(id)?;
            let missed = Missed(
                session.address.clone(),
                session.waiting().cloned().collect(),
            );
            cx.announce(&missed);
        }
        Notice::Ended(id, error) => lifecycle::end_sessions(cx, &[id], error.as_ref()),
        Notice::Released(link) => cx.links().release(link, Wait::Input),
        Notice::Acknowledged(account, records) => offline.acknowledged(cx, &account, records),
        Notice::Unacknowledged(account, all) => {
            for shared in &all {
                // Past the quota it stays in memory alone: it is too late to refuse it.
                let _ = offline.keep_safe(cx, &account, shared, false);
                report_stored(cx, &account, shared);
            }
        }
        Notice::Silent(id) => {
            let address = cx.address_of(id)?.clone();
            let domain = cx
                .domain(address.domain())
                .unwrap_or(&cx.settings().domains[0]);
            let ping = ping::request(address).with_sender(domain.name());
            let ping = ping.with_id(cx.rng().token());
            cx.deliver(id, ping);
        }
        Notice::Unwritable(mail) => {
            tracing::error!("a module has made a stanza that XML cannot carry");
            refuse(cx, mail, Condition::InternalServerError.into());
        }
    }
    None
}
