//! Messages that wait in the storage (XEP-0160). Each is deleted once a session has taken it.
//!
//! A message has two records under one number: `offline/message/N`, and `offline/size/N`, so that
//! loading an account reads no message.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::contacts::{News, is_blocked};
use crate::server::kinds::{is_chat_state, is_storable, is_worth_storing};
use crate::server::meter::Charge;
use crate::server::storage::{Store, decode_as, encode};
use crate::server::{
    Change, Context, Declaration, Limit, Loader, Mark, Module, OfflineStore, Quotas, RoutedAt,
    Scan, SessionId, Shared, StoreError,
};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Message, Stanza};

pub(crate) struct Offline;

/// What an account has stored, by number.
#[derive(Default)]
struct Spool {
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
    /// Whether the other modules have yet to hear of it.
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

impl Module for Offline {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        if declaration
            .domain()
            .is_some_and(|it| it.quotas.offline_messages > 0)
        {
            declaration.advertise("msgoffline");
        }
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        for record in loader.read(SIZES)? {
            let number = record.key().strip_prefix(SIZES).and_then(number);
            let bytes = str::from_utf8(record.value()).ok();
            let bytes = bytes.and_then(|bytes| bytes.parse::<u32>().ok());
            let (number, bytes) = number.zip(bytes).ok_or_else(|| record.damaged())?;
            let (spool, bytes) = (loader.state::<Spool>(), bytes as usize);
            spool.waiting.insert(
                number,
                Entry {
                    bytes,
                    is_news: true,
                },
            );
            spool.bytes += bytes;
            spool.base = number;
        }
        Ok(())
    }

    fn observe(&self, cx: &mut Context, news: &dyn Any) {
        if let Some(News::Available(session, _)) = news.downcast_ref()
            && let Some(account) = cx.address_of(*session).map(Address::to_bare)
        {
            drain(cx, &account);
        }
    }
}

impl Spool {
    /// Whether `bytes` more stay within `times` the quota.
    fn fits(&self, bytes: usize, quotas: Quotas, times: usize) -> bool {
        (self.waiting.len() + self.handed_out.len()) / times < quotas.offline_messages
            && (self.bytes + bytes) / times <= quotas.offline_bytes
    }

    fn forget(&mut self, number: u64) {
        self.unwritten.remove(&number);
        let entry = (self.waiting.remove(&number)).or_else(|| self.handed_out.remove(&number));
        self.bytes -= entry.map_or(0, |entry| entry.bytes);
    }
}

impl OfflineStore for Offline {
    fn store(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        message: Message,
        routed: Option<RoutedAt>,
    ) {
        if is_chat_state(&message) {
            return;
        }
        // An anonymous account ends with its session, and would take the message with it.
        if !is_worth_storing(&message) || cx.is_anonymous(account.as_str()) {
            return cx.refuse(&message.into());
        }
        let is_new = routed.is_none();
        let shared = cx.share_since(message, routed);
        // One that came back was accepted already, so it gets more room.
        match add(cx, account, &shared, if is_new { 1 } else { 2 }, is_new) {
            Ok((number, bytes, spool)) => {
                _ = spool.waiting.insert(
                    number,
                    Entry {
                        bytes,
                        is_news: is_new,
                    },
                )
            }
            Err(error) => cx.bounce(shared.stanza(), error),
        }
    }

    fn would_overtake(&self, cx: &Context, account: &BareAddress, message: &Message) -> bool {
        cx.account_state::<Spool>(account.as_str())
            .is_some_and(|spool| {
                // Room for the delay, and for the escaping of every character.
                let most_bytes = || 6 * message.element().heap_size() + 2048;
                matches!(spool.drain, Drain::Reading | Drain::Paused)
                    && is_worth_storing(message)
                    && spool.fits(most_bytes(), cx.quotas(account), 1)
            })
    }

    fn keep_safe(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        shared: &Shared,
        is_new: bool,
    ) -> Result<(), StanzaError> {
        if shared.record().is_some()
            || shared.is(Mark::Acknowledged)
            || !is_storable(account, shared.stanza())
            || cx.is_anonymous(account.as_str())
            || cx.quotas(account).offline_messages == 0
        {
            return Ok(());
        }
        let (number, bytes, spool) = add(cx, account, shared, 2, is_new)?;
        spool.handed_out.insert(
            number,
            Entry {
                bytes,
                is_news: false,
            },
        );
        shared.set_record(number);
        shared.set(Mark::Storing, is_new && cx.settings().store_after.is_zero());
        Ok(())
    }

    fn acknowledged(&self, cx: &mut Context, account: &BareAddress, numbers: Vec<u64>) {
        if let Some(spool) = spool(cx, account) {
            numbers.iter().for_each(|number| spool.forget(*number));
            delete(cx, account, numbers);
            drain(cx, account);
        }
    }

    fn returned(&self, cx: &mut Context, account: &BareAddress, numbers: Vec<u64>) {
        let Some(spool) = spool(cx, account) else {
            return;
        };
        for number in numbers {
            spool.waiting.extend(spool.handed_out.remove_entry(&number));
        }
        if !spool.waiting.is_empty() && spool.drain == Drain::Idle {
            // What the session held in memory alone is sorted in first.
            spool.drain = Drain::Reading;
            let account = account.clone();
            cx.later(async move |cx| read_page(cx, &account));
        }
    }

    fn is_busy(&self, cx: &Context, account: &BareAddress) -> bool {
        cx.account_state::<Spool>(account.as_str())
            .is_some_and(|it| !it.unwritten.is_empty() || !it.failed.is_empty())
    }
}

/// Starts to deliver what is waiting, if a session takes messages.
fn drain(cx: &mut Context, account: &BareAddress) {
    match cx
        .account_state::<Spool>(account.as_str())
        .map(|spool| spool.drain)
    {
        Some(Drain::Idle) => read_page(cx, account),
        Some(Drain::Paused) if reader(cx, account).is_ok() => read_page(cx, account),
        _ => {}
    }
}

/// Starts the write, if it stays within `times` the quota. The caller enters its number and size.
fn add<'a>(
    cx: &'a mut Context,
    account: &BareAddress,
    shared: &Shared,
    times: usize,
    is_new: bool,
) -> Result<(u64, usize, &'a mut Spool), StanzaError> {
    let full = || StanzaError::new(Condition::ServiceUnavailable).with_text("the mailbox is full");
    let (quotas, unstored) = (cx.quotas(account), cx.count_unstored());
    let value = encode(as_stored(cx, account, shared).ok_or_else(full)?.element())?;
    let bytes = value.len();
    let Some(state) = spool(cx, account).filter(|spool| spool.fits(bytes, quotas, times)) else {
        cx.limit_reached(Limit::OfflineMessages);
        return Err(full());
    };
    let number = (state.base.checked_add(shared.routed_at().order)).ok_or_else(full)?;
    state.bytes += bytes;
    state.unwritten.insert(number, (shared.clone(), unstored));
    write(cx, account, number, value, shared.clone(), is_new);
    Ok((number, bytes, spool(cx, account).ok_or_else(full)?))
}

/// If the write fails, the message is refused if that is still possible, and kept if not.
fn write(
    cx: &mut Context,
    account: &BareAddress,
    number: u64,
    value: Vec<u8>,
    shared: Shared,
    is_new: bool,
) {
    let changes = records(account, number, value);
    let account = account.clone();
    cx.spawn(async move |cx| {
        let written = cx.write(changes).await;
        let is_stored = written.is_ok();
        match (written, spool(cx, &account)) {
            (_, None) => {}
            (Ok(()), Some(spool)) => _ = spool.unwritten.remove(&number),
            (Err(error), Some(spool)) if is_new && !shared.is(Mark::Sent) => {
                spool.forget(number);
                shared.set(Mark::Refused, true);
                cx.bounce(shared.stanza(), error);
            }
            (Err(_), _) => write_later(cx, &account, vec![number]),
        }
        cx.end_storing(&account, &shared, is_stored);
    });
}

pub(super) fn records(account: &BareAddress, number: u64, message: Vec<u8>) -> Vec<Change> {
    vec![
        Change::put(account, key(SIZES, number), message.len().to_string()),
        Change::put(account, key(MESSAGES, number), message),
    ]
}

fn delete(cx: &mut Context, account: &BareAddress, numbers: Vec<u64>) {
    let keys = numbers
        .iter()
        .flat_map(|it| [SIZES, MESSAGES].map(|kind| key(kind, *it)));
    let changes = keys.map(|key| Change::delete(account, key)).collect();
    let account = account.clone();
    cx.spawn(async move |cx| {
        if cx.write(changes).await.is_err() {
            write_later(cx, &account, numbers);
        }
    });
}

/// Has the storage brought up to date for these messages, after a pause.
fn write_later(cx: &mut Context, account: &BareAddress, numbers: Vec<u64>) {
    let Some(state) = spool(cx, account) else {
        return;
    };
    let has_timer = !state.failed.is_empty();
    state.failed.extend(numbers);
    if has_timer {
        return;
    }
    let account = account.clone();
    cx.later(async move |cx| {
        cx.sleep(RETRY).await;
        let failed = spool(cx, &account).map(|it| std::mem::take(&mut it.failed));
        let mut gone = Vec::new();
        for number in BTreeSet::from_iter(failed.into_iter().flatten()) {
            let Some(shared) = unwritten(cx, &account, number) else {
                gone.push(number);
                continue;
            };
            if let Some(Ok(value)) = as_stored(cx, &account, &shared).map(|it| encode(it.element()))
            {
                write(cx, &account, number, value, shared, false);
            }
        }
        delete(cx, &account, gone);
    });
}

fn unwritten(cx: &mut Context, account: &BareAddress, number: u64) -> Option<Shared> {
    Some(spool(cx, account)?.unwritten.get(&number)?.0.clone())
}

fn as_stored(cx: &Context, account: &BareAddress, shared: &Shared) -> Option<Message> {
    match shared.stanza() {
        Stanza::Message(it) => Some(cx.delayed(account, it.clone(), shared.routed_at())),
        _ => None,
    }
}

fn read_page(cx: &mut Context, account: &BareAddress) {
    let reader = reader(cx, account);
    let mut budget = cx.settings().max_queue_bytes / 16;
    let Some(spool) = spool(cx, account) else {
        return;
    };
    spool.drain = Drain::Idle;
    match reader {
        _ if spool.waiting.is_empty() => return,
        Err(Drain::Paused) => return retry(cx, account, Drain::Paused),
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
        (number, shared.and_then(|it| as_stored(cx, account, &it)))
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
    cx.spawn(
        async move |cx| match cx.read_with(owner.as_str(), read).await {
            Ok(page) => {
                hand_out(cx, &owner, page);
                // Only the first page holds up the link that asked.
                cx.later(async move |cx| read_page(cx, &owner));
            }
            Err(_) => retry(cx, &owner, Drain::Failed),
        },
    );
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

fn hand_out(cx: &mut Context, account: &BareAddress, page: Vec<(u64, Option<Message>)>) {
    for (number, message) in page {
        let Ok(session) = reader(cx, account) else {
            return;
        };
        let Some(spool) = spool(cx, account) else {
            return;
        };
        let Some(message) = message else {
            spool.forget(number);
            continue;
        };
        let Some(entry) = spool.waiting.remove(&number) else {
            continue;
        };
        let is_news = false;
        spool.handed_out.insert(number, Entry { is_news, ..entry });
        // An earlier release stored what many parsers refuse.
        let is_portable = message.element().view().is_portable();
        if !is_portable || (message.sender()).is_some_and(|from| is_blocked(cx, account, from)) {
            Offline.acknowledged(cx, account, vec![number]);
            cx.refuse(&message.into());
            continue;
        }
        cx.deliver_stored(session, message, number, entry.is_news);
    }
}

/// The session to deliver to, or else the state to be in.
fn reader(cx: &Context, account: &BareAddress) -> Result<SessionId, Drain> {
    let sessions = cx.sessions_of(account.as_str()).iter().filter_map(|id| {
        let priority = cx.priority_of(*id).filter(|it| *it >= 0)?;
        Some((cx.has_room(*id), cx.is_attached(*id), priority, *id))
    });
    match sessions.max() {
        Some((true, _, _, id)) => Ok(id),
        Some(_) => Err(Drain::Paused),
        None => Err(Drain::Idle),
    }
}

fn retry(cx: &mut Context, account: &BareAddress, meanwhile: Drain) {
    let Some(state) = spool(cx, account) else {
        return;
    };
    state.drain = meanwhile;
    state.retries += 1;
    let (account, retries) = (account.clone(), state.retries);
    cx.later(async move |cx| {
        cx.sleep(RETRY).await;
        let is_due = |it: &&mut Spool| it.drain == meanwhile && it.retries == retries;
        if let Some(state) = spool(cx, &account).filter(is_due) {
            state.drain = Drain::Idle;
            read_page(cx, &account);
        }
    });
}

fn spool<'a>(cx: &'a mut Context, account: &BareAddress) -> Option<&'a mut Spool> {
    cx.account_state_mut(account.as_str())
}

fn key(kind: &str, number: u64) -> String {
    format!("{kind}{number:016x}")
}

fn number(key: &str) -> Option<u64> {
    u64::from_str_radix(key, 16).ok()
}

const SIZES: &str = "offline/size/";
pub(super) const MESSAGES: &str = "offline/message/";
const PAGE: usize = 256;
const RETRY: Duration = Duration::from_secs(1);
