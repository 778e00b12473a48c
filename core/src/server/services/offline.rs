//! Messages that wait in the storage (XEP-0160). Each is deleted once a session has taken it.
//!
//! A message has two records under one number: `offline/message/N`, and `offline/size/N`, so that
//! loading an account reads no message.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Quotas, carbons, refuse};
use crate::ext::delay::{self, Delay};
use crate::ext::hints::{self, Hint};
use crate::ext::{chat_states, ids};
use crate::server::hub::{Hub, SessionId};
use crate::server::meter::Charge;
use crate::server::session::{Mark, RoutedAt, Shared};
use crate::server::storage::{Store, decode_as, encode};
use crate::server::{Change, Limit, Scan, StoreError};
use crate::stanza::{Condition, MessageKind, StanzaError};
use crate::{BareAddress, Message, Stanza};

/// What an account has stored, by number.
#[derive(Default)]
pub(super) struct Spool {
    waiting: BTreeMap<u64, Entry>,
    /// Those that are in the queue of a session.
    handed_out: BTreeMap<u64, Entry>,
    /// Those of either kind that the storage does not have yet.
    unwritten: BTreeMap<u64, (Shared, Charge)>,
    /// Those whose write or deletion failed. A timer tries again.
    failed: Vec<u64>,
    bytes: usize,
    /// A message's number is this plus the order of its routing.
    base: u64,
    drain: Drain,
    /// Tells the latest timer from earlier ones.
    retries: u64,
}

#[derive(Clone, Copy)]
struct Entry {
    bytes: usize,
    /// Whether the sessions with carbons have yet to hear of it.
    is_news: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Drain {
    #[default]
    Idle,
    /// A page is being read, or is about to be.
    Reading,
    /// The sessions have no room. A timer looks again.
    Paused,
    /// The storage failed. A timer tries again, and new messages do not wait for that.
    Failed,
}

impl Spool {
    pub(super) fn load(store: &Store, account: &BareAddress) -> Result<Self, StoreError> {
        let mut spool = Self::default();
        for record in store.read(&Scan::prefix(account, SIZES))? {
            let number = record.key().strip_prefix(SIZES).and_then(number);
            let bytes = str::from_utf8(record.value()).ok();
            let bytes = bytes.and_then(|bytes| bytes.parse::<u32>().ok());
            let (number, bytes) = number.zip(bytes).ok_or_else(|| record.damaged())?;
            let (bytes, is_news) = (bytes as usize, true);
            spool.waiting.insert(number, Entry { bytes, is_news });
            spool.bytes += bytes;
            spool.base = number;
        }
        Ok(spool)
    }

    /// Whether `bytes` more stay within `times` the quota.
    fn fits(&self, bytes: usize, quotas: Quotas, times: usize) -> bool {
        (self.waiting.len() + self.handed_out.len()) / times < quotas.offline_messages
            && (self.bytes + bytes) / times <= quotas.offline_bytes
    }

    pub(super) fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty() || !self.failed.is_empty()
    }

    fn forget(&mut self, number: u64) {
        self.unwritten.remove(&number);
        let entry = (self.waiting.remove(&number)).or_else(|| self.handed_out.remove(&number));
        self.bytes -= entry.map_or(0, |entry| entry.bytes);
    }
}

/// Stores a message that no session can have now. `routed` is given for one that came back.
pub(super) fn store(
    hub: &mut Hub,
    account: &BareAddress,
    message: Message,
    routed: Option<RoutedAt>,
) {
    if is_chat_state(&message) {
        return;
    }
    // An anonymous account ends with its session, and would take the message with it.
    if !is_worth_storing(&message) || hub.is_anonymous(account.as_str()) {
        return refuse(hub, &message.into());
    }
    let is_new = routed.is_none();
    let routed_at = routed.unwrap_or_else(|| hub.routed_at());
    let shared = Shared::new(message.into(), routed_at, 0, &hub.queued);
    // One that came back was accepted already, so it gets more room.
    match add(hub, account, &shared, if is_new { 1 } else { 2 }, is_new) {
        Ok((number, entry, spool)) => {
            _ = spool.waiting.insert(
                number,
                Entry {
                    is_news: is_new,
                    ..entry
                },
            )
        }
        Err(error) => hub.bounce(shared.stanza(), error),
    }
}

/// Whether `message` has to queue up behind stored ones that are being delivered.
pub(super) fn would_overtake(hub: &Hub, account: &BareAddress, message: &Message) -> bool {
    hub.account(account.as_str()).is_some_and(|state| {
        // Room for the delay, and for the escaping of every character.
        let most_bytes = || 6 * message.element().heap_size() + 2048;
        matches!(state.spool.drain, Drain::Reading | Drain::Paused)
            && is_worth_storing(message)
            && state.spool.fits(most_bytes(), Quotas::of(hub, account), 1)
    })
}

/// A stanza waits in memory for a session of `account`. Stores it, if it is a message that should
/// outlive a crash. `is_new` means that its sender has not been told that it was handled.
pub(in crate::server) fn keep_safe(
    hub: &mut Hub,
    account: &BareAddress,
    shared: &Shared,
    is_new: bool,
) -> Result<(), StanzaError> {
    if shared.record().is_some()
        || shared.is(Mark::Acknowledged)
        || !is_storable(account, shared.stanza())
        || hub.is_anonymous(account.as_str())
        || Quotas::of(hub, account).offline_messages == 0
    {
        return Ok(());
    }
    let (number, entry, spool) = add(hub, account, shared, 2, is_new)?;
    spool.handed_out.insert(number, entry);
    shared.set_record(number);
    shared.set(Mark::Storing, is_new && hub.config.store_after.is_zero());
    Ok(())
}

/// A session has acknowledged these stored messages, or was sent them if it does not acknowledge.
pub(in crate::server) fn acknowledged(hub: &mut Hub, account: &BareAddress, numbers: Vec<u64>) {
    if let Some(spool) = spool(hub, account) {
        numbers.iter().for_each(|number| spool.forget(*number));
        delete(hub, account, numbers);
        drain(hub, account);
    }
}

/// The sessions that had these stored messages have ended without acknowledging them.
pub(in crate::server) fn returned(
    hub: &mut Hub,
    account: &BareAddress,
    numbers: impl Iterator<Item = u64>,
) {
    let Some(spool) = spool(hub, account) else {
        return;
    };
    for number in numbers {
        spool.waiting.extend(spool.handed_out.remove_entry(&number));
    }
    if !spool.waiting.is_empty() && spool.drain == Drain::Idle {
        // What the session held in memory alone is sorted in first.
        spool.drain = Drain::Reading;
        let account = account.clone();
        hub.soon(move |hub| read_page(hub, &account));
    }
}

/// Starts to deliver what is waiting, if a session takes messages.
pub(super) fn drain(hub: &mut Hub, account: &BareAddress) {
    match spool(hub, account).map(|spool| spool.drain) {
        Some(Drain::Idle) => read_page(hub, account),
        Some(Drain::Paused) if reader(hub, account).is_ok() => read_page(hub, account),
        _ => {}
    }
}

/// Says that we have held `message` since it was `routed`, unless it says so already.
pub(super) fn delayed(
    hub: &Hub,
    account: &BareAddress,
    message: Message,
    routed: RoutedAt,
) -> Message {
    let delays = message.element().children_named("delay", delay::NS);
    if { delays }.any(|delay| delay.attr("from") == Some(account.domain())) {
        return message;
    }
    message.with_child(Delay::new(hub.date_at(routed.instant)).with_by(account.to_domain()))
}

/// Starts the write, if it stays within `times` the quota. The caller enters it in the spool.
fn add<'a>(
    hub: &'a mut Hub,
    account: &BareAddress,
    shared: &Shared,
    times: usize,
    is_new: bool,
) -> Result<(u64, Entry, &'a mut Spool), StanzaError> {
    let full = || StanzaError::new(Condition::ServiceUnavailable).with_text("the mailbox is full");
    let (quotas, unstored) = (Quotas::of(hub, account), hub.unstored.charge(1));
    let value = encode(as_stored(hub, account, shared).ok_or_else(full)?.element())?;
    let (bytes, is_news) = (value.len(), false);
    let Some(state) = spool(hub, account).filter(|spool| spool.fits(bytes, quotas, times)) else {
        hub.limit_reached(Limit::OfflineMessages);
        return Err(full());
    };
    let number = (state.base.checked_add(shared.routed_at().order)).ok_or_else(full)?;
    state.bytes += bytes;
    state.unwritten.insert(number, (shared.clone(), unstored));
    write(hub, account, number, value, shared.clone(), is_new);
    Ok((
        number,
        Entry { bytes, is_news },
        spool(hub, account).ok_or_else(full)?,
    ))
}

/// If the write fails, the message is refused if that is still possible, and kept if not.
fn write(
    hub: &mut Hub,
    account: &BareAddress,
    number: u64,
    value: Vec<u8>,
    shared: Shared,
    is_new: bool,
) {
    let changes = vec![
        Change::put(account, key(SIZES, number), value.len().to_string()),
        Change::put(account, key(MESSAGES, number), value),
    ];
    let account = account.clone();
    hub.write(changes, move |hub, written| {
        match (written, spool(hub, &account)) {
            (_, None) => {}
            (Ok(()), Some(spool)) => {
                spool.unwritten.remove(&number);
                hub.stats.stored += 1;
            }
            (Err(error), Some(spool)) if is_new && !shared.is(Mark::Sent) => {
                spool.forget(number);
                shared.set(Mark::Refused, true);
                hub.bounce(shared.stanza(), error);
            }
            (Err(_), _) => write_later(hub, &account, vec![number]),
        }
        if shared.is(Mark::Storing) {
            shared.set(Mark::Storing, false);
            for session in hub.sessions_of(account.as_str()).to_vec() {
                hub.flush(session);
            }
        }
    });
}

fn delete(hub: &mut Hub, account: &BareAddress, numbers: Vec<u64>) {
    let keys = numbers
        .iter()
        .flat_map(|it| [SIZES, MESSAGES].map(|kind| key(kind, *it)));
    let changes = keys.map(|key| Change::delete(account, key)).collect();
    let account = account.clone();
    hub.write(changes, move |hub, written| {
        if written.is_err() {
            write_later(hub, &account, numbers);
        }
    });
}

/// Has the storage brought up to date for these messages, after a pause.
fn write_later(hub: &mut Hub, account: &BareAddress, numbers: Vec<u64>) {
    let Some(state) = spool(hub, account) else {
        return;
    };
    let has_timer = !state.failed.is_empty();
    state.failed.extend(numbers);
    if has_timer {
        return;
    }
    let account = account.clone();
    hub.at(hub.now + RETRY, move |hub| {
        let failed = spool(hub, &account).map(|it| std::mem::take(&mut it.failed));
        let mut gone = Vec::new();
        for number in std::collections::BTreeSet::from_iter(failed.into_iter().flatten()) {
            let Some(shared) = unwritten(hub, &account, number) else {
                gone.push(number);
                continue;
            };
            if let Some(Ok(value)) =
                as_stored(hub, &account, &shared).map(|it| encode(it.element()))
            {
                write(hub, &account, number, value, shared, false);
            }
        }
        delete(hub, &account, gone);
    });
}

fn unwritten(hub: &mut Hub, account: &BareAddress, number: u64) -> Option<Shared> {
    Some(spool(hub, account)?.unwritten.get(&number)?.0.clone())
}

fn as_stored(hub: &Hub, account: &BareAddress, shared: &Shared) -> Option<Message> {
    match shared.stanza() {
        Stanza::Message(it) => Some(delayed(hub, account, it.clone(), shared.routed_at())),
        _ => None,
    }
}

fn read_page(hub: &mut Hub, account: &BareAddress) {
    let reader = reader(hub, account);
    let mut budget = hub.config.max_queue_bytes / 16;
    let Some(spool) = spool(hub, account) else {
        return;
    };
    spool.drain = Drain::Idle;
    match reader {
        _ if spool.waiting.is_empty() => return,
        Err(Drain::Paused) => return retry(hub, account, Drain::Paused),
        Err(_) => return,
        Ok(_) => spool.drain = Drain::Reading,
    }
    let mut page = Vec::new();
    for (number, entry) in spool.waiting.iter().take(PAGE) {
        page.push((*number, spool.unwritten.get(number).map(|it| it.0.clone())));
        budget = budget.saturating_sub(entry.bytes);
        if budget == 0 {
            break;
        }
    }
    let in_memory = |(number, shared): (u64, Option<Shared>)| {
        (number, shared.and_then(|it| as_stored(hub, account, &it)))
    };
    let page: Vec<_> = page.into_iter().map(in_memory).collect();
    let (owner, reader) = (account.clone(), account.clone());
    let read = move |store: &Store| -> Result<Vec<_>, _> {
        let read = |(number, kept)| match kept {
            None => Ok((number, read_message(store, &reader, number)?)),
            kept => Ok((number, kept)),
        };
        page.into_iter().map(read).collect()
    };
    hub.read(account.as_str(), read, move |hub, page| match page {
        Ok(page) => {
            hand_out(hub, &owner, page);
            hub.caused_by(None, |hub| read_page(hub, &owner));
        }
        Err(_) => retry(hub, &owner, Drain::Failed),
    });
}

/// A damaged message stays in the storage, and does not hold up the others.
fn read_message(
    store: &Store,
    account: &BareAddress,
    number: u64,
) -> Result<Option<Message>, StoreError> {
    let records = store.read(&Scan::key(account, key(MESSAGES, number)))?;
    Ok(records.first().and_then(|record| {
        let message = decode_as(record, Message::try_from);
        (message.inspect_err(|error| tracing::error!(%error, "skipping an offline message"))).ok()
    }))
}

fn hand_out(hub: &mut Hub, account: &BareAddress, page: Vec<(u64, Option<Message>)>) {
    for (number, message) in page {
        let Ok(session) = reader(hub, account) else {
            return;
        };
        let Some(state) = hub.account_mut(account.as_str()) else {
            return;
        };
        let Some(message) = message else {
            state.spool.forget(number);
            continue;
        };
        let Some(entry) = state.spool.waiting.remove(&number) else {
            continue;
        };
        let is_news = false;
        (state.spool.handed_out).insert(number, Entry { is_news, ..entry });
        // An earlier release stored what many parsers refuse.
        let is_portable = message.element().view().is_portable();
        if !is_portable || (message.sender()).is_some_and(|from| state.blocks(account, from)) {
            acknowledged(hub, account, vec![number]);
            refuse(hub, &message.into());
            continue;
        }
        if entry.is_news {
            carbons::copy_received(hub, account, &[session], &message);
        }
        // The link that caused this is the reader's own, which must not wait for itself.
        hub.caused_by(None, |hub| {
            hub.deliver_stored(session, message.into(), number);
        });
    }
}

/// The session to deliver to, or else the state to be in.
fn reader(hub: &Hub, account: &BareAddress) -> Result<SessionId, Drain> {
    let sessions = hub.sessions_of(account.as_str()).iter().filter_map(|id| {
        let session = hub.session(*id)?;
        let priority = session.services.priority.filter(|it| *it >= 0)?;
        Some((hub.has_room(*id), session.is_attached(), priority, *id))
    });
    match sessions.max() {
        Some((true, _, _, id)) => Ok(id),
        Some(_) => Err(Drain::Paused),
        None => Err(Drain::Idle),
    }
}

fn retry(hub: &mut Hub, account: &BareAddress, meanwhile: Drain) {
    let Some(state) = spool(hub, account) else {
        return;
    };
    state.drain = meanwhile;
    state.retries += 1;
    let (account, retries) = (account.clone(), state.retries);
    hub.at(hub.now + RETRY, move |hub| {
        let is_due = |it: &&mut Spool| it.drain == meanwhile && it.retries == retries;
        if let Some(state) = spool(hub, &account).filter(is_due) {
            state.drain = Drain::Idle;
            read_page(hub, &account);
        }
    });
}

fn spool<'a>(hub: &'a mut Hub, account: &BareAddress) -> Option<&'a mut Spool> {
    Some(&mut hub.account_mut(account.as_str())?.spool)
}

pub(in crate::server) fn is_storable(account: &BareAddress, stanza: &Stanza) -> bool {
    account.local().is_some() && matches!(stanza, Stanza::Message(it) if is_worth_storing(it))
}

fn is_worth_storing(message: &Message) -> bool {
    matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
        && !Hint::NoStore.is_in(message)
        && !is_chat_state(message)
        && !carbons::is_copy(message)
}

/// Whether it says no more than that someone is typing, or the like.
fn is_chat_state(message: &Message) -> bool {
    let mut content = message.element().children().filter(|child| {
        !matches!(child.ns(), hints::NS | delay::NS | ids::NS) && child.name() != "thread"
    });
    let state = content.next().map(|child| child.ns());
    state == Some(chat_states::NS) && content.next().is_none() && !Hint::Store.is_in(message)
}

fn key(kind: &str, number: u64) -> String {
    format!("{kind}{number:016x}")
}

fn number(key: &str) -> Option<u64> {
    u64::from_str_radix(key, 16).ok()
}

const SIZES: &str = "offline/size/";
const MESSAGES: &str = "offline/message/";
const PAGE: usize = 256;
const RETRY: Duration = Duration::from_secs(1);
