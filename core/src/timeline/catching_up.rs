//! Bringing the account's archive and each room's up to date.

use std::time::Duration;

use super::archive::{BACKWARD_PAGE, Walk};
use super::coverage::Coverage;
use super::extension::{wait_until, with_timeline};
use super::transaction::Transaction;
use super::{Error, Event, Timeline, views};
use crate::dispatch::path::Flush;
use crate::dispatch::{self, Context, Operation, Session};
use crate::ext::{groups, mam, muc};
use crate::stanza::{Address, BareAddress};

/// Fetches what the archives have that is new, and ends when that is stored.
///
/// A timeline does this by itself at each login and each join, unless it is
/// [passive](Timeline::passive). Run it to wait for that, or to learn of a failure.
#[derive(Clone, Debug)]
pub struct CatchUp(Scope);

#[derive(Clone, Debug)]
enum Scope {
    All,
    One(Walk),
    Conversation(Address),
    Earlier(usize),
}

impl CatchUp {
    /// Waits for the bookmarks, the read marks and the joins, and then catches up with the account
    /// and every room that we are in. Only the account's failure is an error.
    pub fn all() -> Self {
        Self(Scope::All)
    }

    /// The account's archive, which has every chat.
    pub fn account() -> Self {
        Self(Scope::One(Walk::Account))
    }

    /// A room's archive. Whether we have to be in the room is up to the room.
    pub fn room(room: impl Into<BareAddress>) -> Self {
        Self(Scope::One(Walk::Room(room.into())))
    }

    /// The room's archive if the store knows this for a room, and otherwise the account's.
    pub fn conversation(address: impl Into<Address>) -> Self {
        Self(Scope::Conversation(address.into()))
    }

    /// Goes back by up to `entries`, in whole pages, from what the store has of the account's archive.
    ///
    /// A first catch-up takes only the newest page, so until this has run, a new device does not
    /// list the chats that have been quiet since.
    pub fn earlier(entries: usize) -> Self {
        Self(Scope::Earlier(entries))
    }
}

impl Operation for CatchUp {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let walks = match self.0 {
            Scope::All => settle(session).await?,
            Scope::One(walk) => vec![walk],
            Scope::Earlier(entries) => return fill_earlier(session, entries).await,
            Scope::Conversation(address) => {
                let mut tx = Transaction::read(session).await?;
                tx.load_summary(&address).await?;
                let room = tx.summary(&address).filter(|it| it.is_room());
                vec![room.map_or(Walk::Account, |_| Walk::Room(address.to_bare()))]
            }
        };
        with_timeline(session, |it, cx| {
            walks.iter().for_each(|walk| it.catch_up(cx, walk.clone()))
        })?;
        let outcome = wait_until(session, |timeline, _| {
            let is_over = |walk| timeline.archives.get(walk).is_none_or(|it| !it.is_running);
            (walks.iter().all(is_over) && timeline.inputs.is_idle())
                .then(|| timeline.archives.get(&walks[0])?.failure.clone())
        });
        outcome.await?.map_or(Ok(()), Err)?;
        Ok(session.run(Flush).await?)
    }
}

/// Gives the archives to read, once it is known which rooms we are in.
async fn settle(session: &mut Session) -> Result<Vec<Walk>, Error> {
    let rooms = |cx: &Context| -> Vec<_> {
        let rooms = cx
            .extension::<muc::Rooms>()
            .into_iter()
            .flat_map(muc::Rooms::iter);
        rooms
            .map(|it| (it.address().clone(), it.is_joined()))
            .chain(groups::channels(cx).into_iter().map(|it| (it, true)))
            .collect()
    };
    let (timeout, mut waiter) = (session.with(|cx| cx.request_timeout()), session.duplicate());
    let settled = wait_until(&mut waiter, |timeline, cx| {
        (timeline.loading.is_empty() && rooms(cx).iter().all(|it| it.1)).then_some(())
    });
    // A room that does not let us in must not hold up the rest.
    session.timeout(timeout, settled).await.unwrap_or(Ok(()))?;
    let joined = session.with(|cx| rooms(cx)).into_iter().filter(|it| it.1);
    Ok([Walk::Account]
        .into_iter()
        .chain(joined.map(|it| Walk::Room(it.0)))
        .collect())
}

/// How one archive stands in this session.
#[derive(Default)]
pub(super) struct Archive {
    pub(super) is_running: bool,
    is_wanted: bool,
    /// Whether its end was reached, or that was given up, since it was last asked for.
    pub(super) is_current: bool,
    /// We are out of its room, and stay out.
    pub(super) has_left: bool,
    failure: Option<Error>,
}

impl Timeline {
    /// Whether there is a connection, and what a login fetches of the account is there.
    pub(super) fn is_settled(&self, cx: &Context) -> bool {
        let is_loaded = self.loading.is_empty() && self.inputs.is_idle();
        cx.is_connected() && is_loaded && self.is_current(&Walk::Account)
    }

    /// Whether a message can leave for `conversation`, or fail for good. What a login fetches may
    /// show that it is for a room, is to be encrypted, or has arrived already.
    pub(super) fn is_ready(&self, cx: &Context, conversation: &Address, is_in_room: bool) -> bool {
        self.is_settled(cx) && self.has_caught_up(cx, conversation, is_in_room)
    }

    /// Whether the user can have seen all that there is of `conversation`.
    pub(super) fn has_caught_up(
        &self,
        cx: &Context,
        conversation: &Address,
        is_in_room: bool,
    ) -> bool {
        let walk = Walk::Room(conversation.to_bare());
        let is_room_ready = match muc::room_of(cx, conversation) {
            Some(room) => room.is_joined() && self.is_current(&walk),
            None if groups::is_channel(cx, conversation) => self.is_current(&walk),
            None => !is_in_room || self.archives.get(&walk).is_some_and(|it| it.has_left),
        };
        cx.is_connected() && self.is_current(&Walk::Account) && is_room_ready
    }

    fn is_current(&self, walk: &Walk) -> bool {
        let archive = self.archives.get(walk);
        archive.is_some_and(|it| it.is_current)
            || self.is_passive && archive.is_none_or(|it| !it.is_running)
    }

    pub(super) fn catch_up(&mut self, cx: &mut Context, walk: Walk) {
        let archive = self.archives.entry(walk.clone()).or_default();
        (archive.is_wanted, archive.is_current) = (true, false);
        if !archive.is_running {
            archive.is_running = cx.spawn_lasting(|mut session| async move {
                let _ = keep_current(&mut session, walk).await;
            });
            archive.failure = (!archive.is_running).then(|| dispatch::Error::Busy.into());
            archive.is_current = !archive.is_running;
        }
    }
}

async fn keep_current(session: &mut Session, walk: Walk) -> Result<(), Error> {
    let is_wanted = |archive: &mut Archive| {
        archive.is_running = std::mem::take(&mut archive.is_wanted);
        archive.is_running
    };
    while note(session, &walk, is_wanted)? {
        let mut result = persist(session, &walk).await;
        note(session, &walk, |it| it.is_current = !it.is_wanted)?;
        if result.is_ok() && walk == Walk::Account {
            result = fill_between(session).await;
        }
        if result.is_ok() {
            result = views::repair(session, &walk).await;
        }
        session.with(|cx| {
            let archive = match &walk {
                Walk::Room(room) => room.clone(),
                _ => cx.address().to_bare(),
            };
            match &result {
                Ok(()) => cx.emit(mam::Event::CaughtUp { archive }),
                Err(error) if cx.is_connected() => cx.emit(Event::Failed(error.clone())),
                Err(_) => {}
            }
        });
        note(session, &walk, |it| it.failure = result.err())?;
    }
    Ok(())
}

/// Outlasts a broken link, and a server that is busy for a moment.
async fn persist(session: &mut Session, walk: &Walk) -> Result<(), Error> {
    let mut wait = Duration::from_secs(1);
    loop {
        let state = wait_until(session, |_, cx| {
            (cx.is_connected() || !cx.is_online()).then(|| cx.is_online())
        });
        if !state.await? {
            return Err(dispatch::Error::Disconnected.into());
        }
        match walk.catch_up(session).await {
            Err(error) if error.is_transient() && wait <= MAX_WAIT => {
                if session.with(|cx| cx.is_connected()) {
                    session.sleep(wait).await;
                    wait *= 2;
                }
            }
            result => return result,
        }
    }
}

/// A conversation that lies wholly in a gap of the account's archive would never be listed.
async fn fill_between(session: &mut Session) -> Result<(), Error> {
    for _ in 0..MAX_FILLS {
        let gaps = Walk::Account.coverage(session).await?.gaps;
        let is_wanted = note(session, &Walk::Account, |it| it.is_wanted)?;
        let Some(gap) = gaps.iter().find(|it| it.after.is_some() && !is_wanted) else {
            break;
        };
        Walk::Account.fill(session, gap, true).await?;
    }
    Ok(())
}

async fn fill_earlier(session: &mut Session, entries: usize) -> Result<(), Error> {
    if !Walk::Account.coverage(session).await?.is_started {
        Walk::Account.jump(session, Coverage::default()).await?;
    }
    for _ in 0..entries.div_ceil(BACKWARD_PAGE) {
        let gaps = Walk::Account.coverage(session).await?.gaps;
        let cutoff = with_timeline(session, |it, cx| it.cutoff(cx))?;
        let Some(gap) = gaps.last().filter(|it| it.before.micros >= cutoff) else {
            break;
        };
        Walk::Account.fill(session, gap, false).await?;
    }
    Ok(())
}

fn note<R>(
    session: &mut Session,
    walk: &Walk,
    change: impl FnOnce(&mut Archive) -> R,
) -> Result<R, Error> {
    with_timeline(session, |timeline, _| {
        timeline.wake();
        change(timeline.archives.entry(walk.clone()).or_default())
    })
}

const MAX_WAIT: Duration = Duration::from_secs(4);
/// Pages in one go, so that an archive without end does not fill the disk.
const MAX_FILLS: usize = 1000;
