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
use crate::server::hub::{Hub, Postmark, SessionId};
use crate::server::storage::{Store, decode_as, encode};
use crate::server::{Change, Scan, StoreError};
use crate::stanza::{Condition, MessageKind, StanzaError};
use crate::{BareAddress, Message};

/// What an account has stored, by number.
#[derive(Default)]
pub(super) struct Spool {
    waiting: BTreeMap<u64, Entry>,
    /// Those that are in the queue of a session.
    handed_out: BTreeMap<u64, Entry>,
    bytes: usize,
    /// A message's number is this plus the order of its postmark.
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

    fn forget(&mut self, number: u64) {
        let entry = (self.waiting.remove(&number)).or_else(|| self.handed_out.remove(&number));
        self.bytes -= entry.map_or(0, |entry| entry.bytes);
    }
}

/// Stores a message that no session can have now. `routed` is given for one that came back.
pub(super) fn store(
    hub: &mut Hub,
    account: &BareAddress,
    message: Message,
    routed: Option<Postmark>,
) {
    if is_chat_state(&message) {
        return;
    }
    // An anonymous account ends with its session, and would take the message with it.
    if !is_storable(account, &message) || hub.is_anonymous(account.as_str()) {
        return refuse(hub, &message.into());
    }
    let postmark = routed.unwrap_or_else(|| hub.postmark());
    let message = delayed(hub, account, message, postmark);
    match write(hub, account, &message, postmark, 1) {
        Some((number, bytes, spool)) => {
            let is_news = routed.is_none();
            spool.waiting.insert(number, Entry { bytes, is_news });
        }
        None => {
            let error = StanzaError::new(Condition::ServiceUnavailable);
            hub.bounce(&message.into(), error.with_text("the mailbox is full"));
        }
    }
}

/// Whether `message` has to queue up behind stored ones that are being delivered.
pub(super) fn would_overtake(hub: &Hub, account: &BareAddress, message: &Message) -> bool {
    hub.account(account.as_str()).is_some_and(|state| {
        // Room for the delay, and for the escaping of every character.
        let most_bytes = || 6 * message.element().heap_size() + 2048;
        matches!(state.spool.drain, Drain::Reading | Drain::Paused)
            && is_storable(account, message)
            && state.spool.fits(most_bytes(), Quotas::of(hub, account), 1)
    })
}

/// `message` has to wait in memory for a session of `account` that is away or slow. Stores it so
/// that it outlives a crash, and returns its key, as if for [`Hub::deliver_stored`].
pub(in crate::server) fn parked(
    hub: &mut Hub,
    account: &BareAddress,
    message: &Message,
    routed: Postmark,
) -> Option<String> {
    if !is_storable(account, message) || hub.is_anonymous(account.as_str()) {
        return None;
    }
    let message = delayed(hub, account, message.clone(), routed);
    // These have been accepted already, so a full mailbox should not leave them unprotected.
    let (number, bytes, spool) = write(hub, account, &message, routed, 2)?;
    let is_news = false;
    spool.handed_out.insert(number, Entry { bytes, is_news });
    Some(key("", number))
}

/// A session has acknowledged the stored messages with these keys, or was sent them if it does not
/// acknowledge.
pub(in crate::server) fn taken(hub: &mut Hub, account: &BareAddress, keys: Vec<String>) {
    let Some(spool) = spool(hub, account).filter(|_| !keys.is_empty()) else {
        return;
    };
    let mut changes = Vec::new();
    for number in keys.iter().filter_map(|key| number(key)) {
        spool.forget(number);
        changes.extend([SIZES, MESSAGES].map(|kind| Change::delete(account, key(kind, number))));
    }
    // If this fails, the messages are delivered once more.
    hub.write(changes, |_, _| ());
    drain(hub, account);
}

/// A session has ended without taking the stored messages with these keys.
pub(in crate::server) fn released(hub: &mut Hub, account: &BareAddress, keys: Vec<String>) {
    let Some(spool) = spool(hub, account) else {
        return;
    };
    for number in keys.iter().filter_map(|key| number(key)) {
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
    routed: Postmark,
) -> Message {
    let delays = message.element().children_named("delay", delay::NS);
    if { delays }.any(|delay| delay.attr("from") == Some(account.domain())) {
        return message;
    }
    message.with_child(Delay::new(hub.date_at(routed.at)).with_by(account.to_domain()))
}

/// Starts the write, if it stays within `times` the quota. The caller enters it in the spool.
fn write<'a>(
    hub: &'a mut Hub,
    account: &BareAddress,
    message: &Message,
    routed: Postmark,
    times: usize,
) -> Option<(u64, usize, &'a mut Spool)> {
    let quotas = Quotas::of(hub, account);
    let value = encode(message.element()).ok()?;
    let bytes = value.len();
    let state = spool(hub, account).filter(|spool| spool.fits(bytes, quotas, times))?;
    let number = state.base.checked_add(routed.order)?;
    state.bytes += bytes;
    let changes = vec![
        Change::put(account, key(SIZES, number), bytes.to_string()),
        Change::put(account, key(MESSAGES, number), value),
    ];
    let (owner, mut envelope) = (account.clone(), message.clone());
    envelope.retain_children(|_| false);
    hub.write(changes, move |hub, written| {
        if let Err(error) = written {
            spool(hub, &owner)
                .into_iter()
                .for_each(|it| it.forget(number));
            hub.bounce(&envelope.into(), error);
        }
    });
    Some((number, bytes, spool(hub, account)?))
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
        page.push(*number);
        budget = budget.saturating_sub(entry.bytes);
        if budget == 0 {
            break;
        }
    }
    let (owner, reader) = (account.clone(), account.clone());
    let read = move |store: &Store| -> Result<Vec<_>, _> {
        let read = |number| Ok((number, read_message(store, &reader, number)?));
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
        if (message.sender()).is_some_and(|from| state.blocks(account, from)) {
            taken(hub, account, vec![key("", number)]);
            refuse(hub, &message.into());
            continue;
        }
        if entry.is_news {
            carbons::copy_received(hub, account, &[session], &message);
        }
        // The link that caused this is the reader's own, which must not wait for itself.
        hub.caused_by(None, |hub| {
            hub.deliver_stored(session, message.into(), key("", number));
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

fn is_storable(account: &BareAddress, message: &Message) -> bool {
    matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
        && !Hint::NoStore.is_in(message)
        && !is_chat_state(message)
        && !carbons::is_copy(account, message)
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
