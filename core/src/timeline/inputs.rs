//! Storing what is not a message: read marks, bookmarks, rooms' names and the ends of sends.

use std::collections::BTreeSet;

use super::arrivals::brief;
use super::chores::Backoff;
use super::extension::with_timeline;
use super::fact::{Fact, Kind};
use super::rows::Summary;
use super::time::{Clock, Time};
use super::transaction::Transaction;
use super::{Error, Timeline};
use crate::dispatch::{Context, Session};
use crate::ext::bookmarks::Bookmark;
use crate::ext::notify::Level;
use crate::ext::{muc, read_state};
use crate::stanza::Address;

pub(super) enum Input {
    Fact(Address, Box<Fact>),
    Room {
        room: Address,
        name: Option<String>,
        is_public: bool,
    },
    Bookmark {
        room: Address,
        name: Option<String>,
        is_pinned: bool,
        level: Option<Level>,
    },
    #[cfg(feature = "mix")]
    Channel(Address),
    Unbookmarked(Address),
    /// No other room has a bookmark.
    Bookmarked(BTreeSet<Address>),
}

#[derive(Default)]
pub(super) struct Inputs {
    waiting: Vec<Input>,
    is_running: bool,
}

impl Input {
    pub(super) fn read(cx: &Context, mark: &read_state::Mark) -> Self {
        let time = Time::new(cx.date(), Clock::Delay);
        let mut fact = Fact::new(Kind::Read, cx.address().to_bare().into(), time);
        (fact.target, fact.writer.is_own) = (Some(brief(mark.id())), true);
        Self::Fact(mark.conversation().clone(), fact.into())
    }

    pub(super) fn room(room: &Address, info: Option<&muc::Info>) -> Self {
        Self::Room {
            room: room.clone(),
            name: info.and_then(muc::Info::name).map(brief),
            is_public: !info.is_some_and(muc::Info::is_members_only),
        }
    }

    pub(super) fn bookmark(cx: &Context, bookmark: &Bookmark) -> Self {
        Self::Bookmark {
            room: bookmark.room().into(),
            name: bookmark.name().map(brief),
            is_pinned: bookmark.is_pinned(),
            level: bookmark.notify().own_level(cx),
        }
    }

    fn name(&self, tx: &Transaction) -> i64 {
        match self {
            Self::Fact(it, _) | Self::Unbookmarked(it) => tx.keys.summary(it),
            Self::Room { room, .. } | Self::Bookmark { room, .. } => tx.keys.summary(room),
            #[cfg(feature = "mix")]
            Self::Channel(it) => tx.keys.summary(it),
            Self::Bookmarked(_) => tx.keys.bookmarked(),
        }
    }

    fn apply(&self, tx: &mut Transaction) {
        match self {
            Self::Fact(..) => {}
            Self::Room {
                room,
                name,
                is_public,
            } => {
                let summary = tx.summary_mut(room);
                summary.set_room();
                (summary.room_name, summary.is_public) = (name.clone(), *is_public);
            }
            Self::Bookmark {
                room,
                name,
                is_pinned,
                level,
            } => {
                let summary = tx.summary_mut(room);
                summary.set_room();
                (summary.is_bookmarked, summary.bookmark_name) = (true, name.clone());
                adopt(summary, *is_pinned, *level);
            }
            #[cfg(feature = "mix")]
            Self::Channel(channel) => {
                let summary = tx.summary_mut(channel);
                summary.set_room();
                summary.venue = super::rows::Venue::Channel;
            }
            Self::Unbookmarked(room) => {
                let summary = tx.summary_mut(room);
                (summary.is_bookmarked, summary.bookmark_name) = (false, None);
                adopt(summary, false, None);
            }
            Self::Bookmarked(rooms) => {
                let stored = tx
                    .named(tx.keys.bookmarked())
                    .filter_map(|it| it.1.summary());
                let gone = stored.filter(|it| it.is_bookmarked && !rooms.contains(&it.address));
                for room in gone.map(|it| it.address.clone()).collect::<Vec<_>>() {
                    Self::Unbookmarked(room).apply(tx);
                }
            }
        }
    }
}

/// What the user has changed here and is not published yet stays.
fn adopt(summary: &mut Summary, is_pinned: bool, level: Option<Level>) {
    if !summary.is_pin_unshared {
        summary.is_pinned = is_pinned;
    }
    if !summary.is_level_unshared {
        summary.level = level;
    }
}

impl Inputs {
    pub(super) fn is_idle(&self) -> bool {
        !self.is_running
    }
}

impl Timeline {
    /// What is dropped at the limit comes again at the next login.
    pub(super) fn submit(&mut self, cx: &mut Context, input: Input) {
        if self.inputs.waiting.len() < MAX_INPUTS {
            self.inputs.waiting.push(input);
        }
        if !self.inputs.is_running {
            let delay = cx.delay_close();
            self.inputs.is_running = cx.spawn_lasting(|mut session| async move {
                let _ = store_all(&mut session).await;
                drop(delay);
            });
        }
    }
}

async fn store_all(session: &mut Session) -> Result<(), Error> {
    loop {
        let inputs = with_timeline(session, |timeline, _| {
            timeline.inputs.is_running = !timeline.inputs.waiting.is_empty();
            timeline.wake();
            std::mem::take(&mut timeline.inputs.waiting)
        })?;
        if inputs.is_empty() {
            return Ok(());
        }
        let mut backoff = Backoff::new();
        while let Err(error) = store(session, &inputs).await {
            if !backoff.report(session, error).await {
                break;
            }
        }
    }
}

async fn store(session: &mut Session, inputs: &[Input]) -> Result<(), Error> {
    let mut tx = Transaction::write(session).await?;
    loop {
        let names = inputs.iter().map(|it| it.name(&tx)).collect();
        tx.load_names(names).await?;
        let mut facts = Vec::new();
        for input in inputs {
            input.apply(&mut tx);
            if let Input::Fact(conversation, fact) = input {
                facts.push((conversation, (**fact).clone()));
            }
        }
        tx.add(facts).await?;
        if tx.commit().await? {
            return Ok(());
        }
    }
}

/// Room for every bookmark and every read mark that a login can bring.
const MAX_INPUTS: usize = 32_768;
