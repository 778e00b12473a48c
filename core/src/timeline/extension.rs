//! The extension's settings and state, and how its tasks reach them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::archive::Walk;
use super::catching_up::Archive;
use super::chores::Chores;
use super::database::{Database, Link};
use super::inputs::Inputs;
use super::time::micros;
use super::transaction::{Transaction, Writing};
use super::views::Views;
use super::{Error, Key, Store};
use crate::client::Config;
use crate::dispatch::{self, Context, Promise, Session, Ticket, promise};
use crate::ext::bookmarks::Bookmarks;
use crate::ext::read_state::ReadState;
use crate::ext::recent::Recent;
use crate::ext::{carbons, files, presence, receipts};
use crate::stanza::{Address, Presence};

/// Keeps conversations in a [`Store`]. Install it with [`Config::with_timeline`].
pub struct Timeline {
    database: Database,
    nickname: Option<String>,
    presence: Presence,
    pub(super) retention: Option<Duration>,
    pub(super) is_passive: bool,
    pub(super) sends_markers: bool,
    pub(super) max_catch_up: usize,
    pub(super) shown: Vec<(&'static str, &'static str)>,
    pub(super) opener: Option<Opener>,

    pub(super) archives: BTreeMap<Walk, Archive>,
    /// The namespaces of what this session has yet to fetch from the account.
    pub(super) loading: BTreeSet<&'static str>,
    pub(super) inputs: Inputs,
    pub(super) chores: Chores,
    pub(super) views: Views,
    /// The ids of the messages that the queue is sending.
    pub(super) in_flight: BTreeSet<String>,
    /// The conversations of messages that the application has sent past the queue, by their ids.
    pub(super) unconfirmed: Recent<String, Address, 4096>,
    /// How many batches were written.
    pub(super) commits: u64,
    last_turn: Option<Ticket<Result<(), dispatch::Error>>>,
    waiters: Vec<Turn>,
}

pub(super) type Opener = Arc<dyn Fn(&str) -> io::Result<files::Upload> + Send + Sync>;

/// Dropping it lets the task that waits for it go on.
pub(super) type Turn = Promise<Result<(), dispatch::Error>>;

impl Config {
    /// Installs `timeline` and, unless it is passive, all that it builds on: carbons, receipts,
    /// shared read state, bookmarks with their joins, and a first presence.
    ///
    /// To set one of those up in another way, install it afterwards.
    pub fn with_timeline(self, timeline: Timeline) -> Self {
        if timeline.is_passive {
            return self.with_extension(timeline);
        }
        let usual = self.address().local().unwrap_or("guest");
        let nickname = timeline.nickname.clone().unwrap_or_else(|| usual.into());
        self.with_extension(carbons::Carbons::new().with_enabled(true))
            .with_extension(presence::Presences::new().with_initial(timeline.presence.clone()))
            .with_extension(Bookmarks::new().with_autojoin(nickname))
            .with_extension(ReadState::new())
            .with_extension(receipts::Receipts::new())
            .with_extension(timeline)
    }
}

impl Timeline {
    /// Keeps one account's conversations in `store`, unencrypted and for ever.
    pub fn new(store: impl Store) -> Self {
        Self {
            database: Database::new(store),
            nickname: None,
            presence: Presence::available(),
            retention: None,
            is_passive: false,
            sends_markers: true,
            max_catch_up: 10_000,
            shown: vec![("file-sharing", files::NS)],
            opener: None,
            archives: BTreeMap::new(),
            loading: BTreeSet::new(),
            inputs: Inputs::default(),
            chores: Chores::default(),
            views: Views::default(),
            in_flight: BTreeSet::new(),
            unconfirmed: Recent::default(),
            commits: 0,
            last_turn: None,
            waiters: Vec::new(),
        }
    }

    /// Like [`new`](Self::new), but it only records what passes, and does what it is asked to. It
    /// announces, joins and fetches nothing, and what an earlier run has queued leaves only ahead
    /// of a new message to the same conversation.
    pub fn passive(store: impl Store) -> Self {
        Self {
            is_passive: true,
            ..Self::new(store)
        }
    }

    /// Encrypts what is stored. A store keeps the key, or the lack of one, that it was made with.
    pub fn with_key(mut self, key: Key) -> Self {
        self.database.set_key(key);
        self
    }

    /// With `true`, what we send is encrypted in every conversation that is not
    /// [configured](super::Configure::with_encryption) otherwise, from its first message on.
    pub fn with_encryption_by_default(mut self, encrypts: bool) -> Self {
        self.database.encrypts_by_default = encrypts;
        self
    }

    /// Removes messages once they are this old, and fetches none that are older.
    pub fn with_retention(mut self, age: Duration) -> Self {
        self.retention = Some(age);
        self
    }

    /// Sets our nickname in rooms whose bookmark has none. The default is our address's local part.
    pub fn with_nickname(mut self, nickname: impl Into<String>) -> Self {
        self.nickname = Some(nickname.into());
        self
    }

    /// Sets the presence to announce at login.
    pub fn with_presence(mut self, presence: Presence) -> Self {
        self.presence = presence;
        self
    }

    /// With `false`, [`MarkRead`](super::MarkRead) tells our own devices and nobody else.
    pub fn with_markers(mut self, sends_markers: bool) -> Self {
        self.sends_markers = sends_markers;
        self
    }

    /// Sets after how many entries a catch-up skips to the end of its archive, and leaves a gap.
    /// The default is 10,000.
    pub fn with_max_catch_up(mut self, entries: usize) -> Self {
        self.max_catch_up = entries;
        self
    }

    /// Makes an entry of a message that has this payload, even if it has no body.
    pub fn with_payload(mut self, name: &'static str, ns: &'static str) -> Self {
        self.shown.push((name, ns));
        self
    }

    /// Says how to open the [files of queued messages](super::SendMessage::with_file), perhaps
    /// after a restart. It may block.
    pub fn with_files(
        mut self,
        open: impl Fn(&str) -> io::Result<files::Upload> + Send + Sync + 'static,
    ) -> Self {
        self.opener = Some(Arc::new(open));
        self
    }

    pub(super) fn cutoff(&self, cx: &Context) -> i64 {
        let oldest = self.retention.and_then(|age| cx.date().checked_sub(age));
        oldest.map_or(0, micros)
    }

    /// Has every task in [`wait_until`] look again.
    pub(super) fn wake(&mut self) {
        self.waiters.clear();
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeline").finish_non_exhaustive()
    }
}

impl Transaction {
    pub(super) async fn read(session: &mut Session) -> Result<Self, Error> {
        Self::begin(link(session)?, None).await
    }

    /// Waits for the writes that began earlier. Later ones wait until this is dropped.
    pub(super) async fn write(session: &mut Session) -> Result<Self, Error> {
        let writing = Writing {
            _turn: take_turn(session).await?,
            rng: session.with(|cx| cx.rng().fork()),
            conflicts: 0,
        };
        Self::begin(link(session)?, Some(writing)).await
    }
}

pub(super) async fn take_turn(session: &mut Session) -> Result<Turn, Error> {
    let (turn, ticket) = promise();
    if let Some(earlier) = with_timeline(session, |it, _| it.last_turn.replace(ticket))? {
        let _ = earlier.await;
    }
    Ok(turn)
}

fn link(session: &mut Session) -> Result<Link, Error> {
    let own = session.duplicate();
    with_timeline(session, |timeline, cx| Link {
        database: timeline.database.clone(),
        session: Some(own),
        account: cx.address().to_bare(),
        cutoff: timeline.cutoff(cx),
    })
}

pub(super) fn with_timeline<R>(
    session: &mut Session,
    action: impl FnOnce(&mut Timeline, &mut Context) -> R,
) -> Result<R, Error> {
    Ok(session.with_extension(action)?)
}

/// Asks `check` now and after each [`wake`](Timeline::wake), until it has an answer.
pub(super) async fn wait_until<T>(
    session: &mut Session,
    mut check: impl FnMut(&mut Timeline, &mut Context) -> Option<T> + Send,
) -> Result<T, Error> {
    loop {
        let (waiter, woken) = promise();
        let look = |timeline: &mut Timeline, cx: &mut Context| {
            let answer = check(timeline, cx);
            timeline.waiters.extend(answer.is_none().then_some(waiter));
            answer
        };
        if let Some(answer) = with_timeline(session, look)? {
            return Ok(answer);
        }
        let _ = woken.await;
    }
}
