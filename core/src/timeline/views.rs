//! Subscriptions. After each write, what is on screen is read again and compared.

use std::collections::{BTreeMap, BTreeSet};

use super::archive::Walk;
use super::changes::changes;
use super::chores::Backoff;
use super::extension::{take_turn, with_timeline};
use super::paging::Anchor;
use super::rows::{FIRST, LAST};
use super::store::{Position, Query};
use super::transaction::Transaction;
use super::{Change, Conversation, Entry, EntryId, Error, Event, List, Load, MAX_LIMIT, Page};
use crate::dispatch::{Operation, Session};
use crate::stanza::Address;

/// Has the list of conversations, or a part of one conversation, reported as [`Change`]s.
///
/// The first is a [`Change::Reset`] with what the store has, which waits for no network. There is
/// one subscription to the list and one to each conversation: another takes its place.
#[derive(Clone, Debug)]
pub struct Subscribe(Topic);

#[derive(Clone, Debug)]
enum Topic {
    List(List),
    Entries(Load),
}

/// Ends a subscription.
#[derive(Clone, Debug)]
pub struct Unsubscribe(Option<Address>);

/// Adds earlier or later entries to a subscription, and gives whether there may be more.
///
/// Beyond 1,000 entries, those at the other end are removed.
#[derive(Clone, Debug)]
pub struct Scroll {
    conversation: Address,
    count: usize,
    is_forward: bool,
}

#[derive(Default)]
pub(super) struct Views {
    list: Option<(List, Option<Vec<Conversation>>)>,
    windows: BTreeMap<Address, Window>,
    /// The conversations that have changed and could not be read, while a task tries again.
    stale: Option<BTreeSet<Address>>,
}

#[derive(Clone)]
struct Window {
    /// Both ends belong to it.
    from: Position,
    to: Position,
    /// What the subscriber has, once it has anything.
    entries: Option<Vec<Entry>>,
}

impl Subscribe {
    /// The conversations that `list` gives, now and later, as [`Event::Conversations`].
    pub fn list(list: List) -> Self {
        Self(Topic::List(list))
    }

    /// The entries that `load` gives and whatever comes to lie between them, as
    /// [`Event::Entries`]. If they reach to the end of the conversation, new ones are added.
    pub fn entries(load: Load) -> Self {
        Self(Topic::Entries(load))
    }
}

impl Operation for Subscribe {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let load = match self.0 {
            Topic::Entries(load) => load,
            Topic::List(list) => {
                let _turn = take_turn(session).await?;
                with_timeline(session, |it, _| it.views.list = Some((list, None)))?;
                return refresh_list(session).await;
            }
        };
        let page = session.run(load.clone().with_archive(false)).await?;
        let window = Window {
            from: LAST,
            to: LAST,
            entries: None,
        };
        let turn = take_turn(session).await?;
        with_timeline(session, |it, _| {
            it.views.windows.insert(page.conversation.clone(), window)
        })?;
        reframe(session, &page, frame).await?;
        drop(turn);
        close_gaps(session, load, &page).await
    }

    fn needs_session(&self) -> bool {
        false
    }
}

impl Unsubscribe {
    /// That to the list.
    pub fn list() -> Self {
        Self(None)
    }

    /// That to a conversation.
    pub fn entries(conversation: impl Into<Address>) -> Self {
        Self(Some(conversation.into()))
    }
}

impl Operation for Unsubscribe {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let _turn = take_turn(session).await?;
        let Some(address) = self.0 else {
            return with_timeline(session, |timeline, _| timeline.views.list = None);
        };
        let conversation = conversation_at(session, address).await?;
        with_timeline(session, |it, _| {
            drop(it.views.windows.remove(&conversation))
        })
    }

    fn needs_session(&self) -> bool {
        false
    }
}

impl Scroll {
    /// Adds up to `count` entries, and at most 500, before the first.
    pub fn earlier(conversation: impl Into<Address>, count: usize) -> Self {
        Self {
            conversation: conversation.into(),
            count: count.min(MAX_LIMIT / 2),
            is_forward: false,
        }
    }

    /// Adds them after the last.
    pub fn later(conversation: impl Into<Address>, count: usize) -> Self {
        Self {
            is_forward: true,
            ..Self::earlier(conversation, count)
        }
    }
}

impl Operation for Scroll {
    type Output = bool;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<bool, Error> {
        let conversation = conversation_at(session, self.conversation).await?;
        let ends = with_timeline(session, |timeline, _| {
            let entries = timeline
                .views
                .windows
                .get(&conversation)?
                .entries
                .as_ref()?;
            Some(
                entries
                    .first()
                    .map(EntryId::from)
                    .zip(entries.last().map(EntryId::from)),
            )
        })?;
        let load = match ends.ok_or(Error::NotSubscribed)? {
            None => Load::last(conversation),
            Some((_, last)) if self.is_forward => Load::after(last),
            Some((first, _)) => Load::before(first),
        };
        let is_forward = matches!(load.anchor, Anchor::After(_));
        let page = session.run(load.with_limit(self.count)).await?;
        let _turn = take_turn(session).await?;
        reframe(session, &page, |window, page| {
            if is_forward {
                window.to = window.to.max(end_of(page));
                return;
            }
            let edge = page.entries().last().map(Entry::position);
            let old = window.entries.iter().flatten().map(Entry::position);
            let mut later = old.filter(|it| Some(*it) > edge);
            if let Some(position) = later.nth(MAX_LIMIT - page.entries().len()) {
                window.to = [position[0], position[1], position[2] - 1];
            }
            window.from = window.from.min(start_of(page));
        })
        .await?;
        Ok(if self.is_forward {
            page.has_later()
        } else {
            page.has_earlier()
        })
    }

    fn needs_session(&self) -> bool {
        false
    }
}

async fn conversation_at(session: &mut Session, address: Address) -> Result<Address, Error> {
    match address.is_bare() {
        true => Ok(address),
        false => {
            (Transaction::read(session).await?)
                .conversation_at(&address)
                .await
        }
    }
}

/// After a catch-up, which may have left a gap among the entries on a screen.
pub(super) async fn repair(session: &mut Session, walk: &Walk) -> Result<(), Error> {
    let loads: Vec<_> = with_timeline(session, |timeline, _| {
        let is_in_it = |it: &Address| !matches!(walk, Walk::Room(room) if *room != *it);
        let load = |(conversation, window): (&Address, &Window)| {
            let entries = window.entries.as_ref().filter(|_| is_in_it(conversation))?;
            let load = match window.to {
                LAST => Load::last(conversation),
                _ => Load::around(entries.get(entries.len() / 2)?),
            };
            let limit = load.limit.max(entries.len());
            Some(load.with_limit(limit))
        };
        timeline.views.windows.iter().filter_map(load).collect()
    })?;
    for load in loads {
        let page = session.run(load.clone().with_archive(false)).await?;
        close_gaps(session, load, &page).await?;
    }
    Ok(())
}

/// `stored` is what `load` gives without the archive.
async fn close_gaps(session: &mut Session, load: Load, stored: &Page) -> Result<(), Error> {
    if stored.gaps().is_empty() {
        return Ok(());
    }
    let page = session.run(load).await?;
    let _turn = take_turn(session).await?;
    reframe(session, &page, frame).await
}

fn frame(window: &mut Window, page: &Page) {
    (window.from, window.to) = (start_of(page), end_of(page));
}

fn start_of(page: &Page) -> Position {
    let first = page.entries().first().filter(|_| page.has_earlier());
    first.map_or(FIRST, Entry::position)
}

fn end_of(page: &Page) -> Position {
    let last = page.entries().last().filter(|_| page.has_later());
    last.map_or(LAST, Entry::position)
}

/// Moves the ends of a window. Like the functions below, it is for whoever has the turn to write.
async fn reframe(
    session: &mut Session,
    page: &Page,
    change: impl FnOnce(&mut Window, &Page),
) -> Result<(), Error> {
    with_timeline(session, |timeline, _| {
        let window = timeline.views.windows.get_mut(&page.conversation);
        window.map(|window| change(window, page))
    })?;
    refresh_window(session, &page.conversation, false).await
}

/// If the store cannot be read, a task tries again, since there may be no further write.
pub(super) async fn refresh_changed(session: &mut Session, conversations: BTreeSet<Address>) {
    let Err(error) = refresh(session, &conversations).await else {
        return;
    };
    let _ = with_timeline(session, |timeline, cx| {
        let stale = &mut timeline.views.stale;
        if error.is_transient() && (stale.is_some() || cx.spawn_lasting(retry)) {
            stale.get_or_insert_default().extend(conversations);
        }
        cx.emit(Event::Failed(error));
    });
}

async fn retry(mut session: Session) {
    let mut backoff = Backoff::new();
    backoff.wait(&mut session).await;
    while let Err(error) = refresh_stale(&mut session).await {
        if !backoff.report(&mut session, error).await {
            let _ = with_timeline(&mut session, |it, _| it.views.stale = None);
            return;
        }
    }
}

async fn refresh_stale(session: &mut Session) -> Result<(), Error> {
    let _turn = take_turn(session).await?;
    let stale = with_timeline(session, |it, _| it.views.stale.clone())?;
    refresh(session, &stale.unwrap_or_default()).await?;
    with_timeline(session, |it, _| it.views.stale = None)
}

async fn refresh(session: &mut Session, conversations: &BTreeSet<Address>) -> Result<(), Error> {
    for conversation in conversations {
        refresh_window(session, conversation, true).await?;
    }
    match conversations.is_empty() {
        true => Ok(()),
        false => refresh_list(session).await,
    }
}

async fn refresh_list(session: &mut Session) -> Result<(), Error> {
    let Some(list) = with_timeline(session, |it, _| Some(it.views.list.as_ref()?.0.clone()))?
    else {
        return Ok(());
    };
    let new = list.read(&mut Transaction::read(session).await?).await?;
    with_timeline(session, |timeline, cx| {
        let changes = replace(&mut timeline.views.list.as_mut()?.1, new, |it| {
            it.address().clone()
        })?;
        cx.emit(Event::Conversations(changes));
        Some(())
    })?;
    Ok(())
}

/// After a write it keeps its length, or entries whose times an archive corrects would drop out.
async fn refresh_window(
    session: &mut Session,
    conversation: &Address,
    keeps_length: bool,
) -> Result<(), Error> {
    let frame = with_timeline(session, |timeline, _| {
        let window = timeline.views.windows.get(conversation)?;
        Some((
            window.from,
            window.to,
            window.entries.as_ref().map_or(0, Vec::len),
        ))
    })?;
    let Some((mut from, to, count)) = frame else {
        return Ok(());
    };
    let mut tx = Transaction::read(session).await?;
    let (list, limit) = (tx.keys.list(conversation, true), count + SPARE);
    let (mut ids, mut position) = (Vec::new(), [to[0], to[1], to[2].saturating_add(1)]);
    let least = if keeps_length { count } else { 0 };
    'reading: while position > from || ids.len() < least {
        let found = tx
            .load(Query::Before {
                list,
                position,
                limit,
            })
            .await?;
        for (id, entry) in found.iter().filter_map(|id| Some((*id, tx.entry(*id)?))) {
            position = entry.position(id);
            if position < from && ids.len() >= least {
                break 'reading;
            }
            ids.push(id);
            if position < from || ids.len() == MAX_LIMIT {
                from = position;
            }
        }
        if found.len() < limit {
            break;
        }
    }
    ids.reverse();
    let new = tx.present(&ids).await?;
    with_timeline(session, |timeline, cx| {
        let window = timeline.views.windows.get_mut(conversation)?;
        window.from = from;
        let (conversation, changes) = (
            conversation.clone(),
            replace(&mut window.entries, new, Entry::id)?,
        );
        cx.emit(Event::Entries {
            conversation,
            changes,
        });
        Some(())
    })?;
    Ok(())
}

/// Gives the changes, if there are any.
fn replace<T: Clone + PartialEq, K: Ord>(
    shown: &mut Option<Vec<T>>,
    new: Vec<T>,
    key: fn(&T) -> K,
) -> Option<Vec<Change<T>>> {
    let changes = match shown {
        Some(old) => changes(old, &new, key),
        None => vec![Change::Reset(new.clone())],
    };
    *shown = Some(new);
    Some(changes).filter(|it| !it.is_empty())
}

/// How many more entries than it had are read at once.
const SPARE: usize = 32;
