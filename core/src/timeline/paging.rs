//! Pages of a conversation, from the store and then from the archive.

use std::time::SystemTime;

use super::archive::Walk;
use super::coverage::{self, Coverage, Cursor, Place};
use super::rows::{FIRST, LAST};
use super::store::{Position, Query};
use super::time::system_time;
use super::transaction::Transaction;
use super::{Entry, EntryId, Error, MAX_LIMIT};
use crate::dispatch::{Operation, Session};
use crate::stanza::Address;

/// Gives a [`Page`] of a conversation.
///
/// Where the store has a gap and there is a connection, it fetches what is missing from the
/// archive and stores that. Where that fails, the page [says so](Page::gaps).
#[derive(Clone, Debug)]
pub struct Load {
    pub(super) anchor: Anchor,
    pub(super) limit: usize,
    uses_archive: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Anchor {
    End(Address),
    Before(EntryId),
    After(EntryId),
    Around(EntryId),
}

/// Entries that follow each other.
#[derive(Clone, Debug)]
pub struct Page {
    pub(super) conversation: Address,
    entries: Vec<Entry>,
    gaps: Vec<Gap>,
    has_earlier: bool,
    has_later: bool,
}

/// A time from which the store may lack messages that the archive has.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Gap {
    start: Option<SystemTime>,
    end: Option<SystemTime>,
}

/// The first thing to fetch for a page.
struct Missing {
    walk: Walk,
    /// There is none if the archive was never asked.
    gap: Option<coverage::Gap>,
    /// The entry inside the gap that the page begins at.
    middle: Option<Cursor>,
    is_forward: bool,
}

impl Load {
    /// The last 50 entries of a conversation.
    pub fn last(conversation: impl Into<Address>) -> Self {
        Self::at(Anchor::End(conversation.into()))
    }

    /// The 50 before an entry.
    pub fn before(entry: impl Into<EntryId>) -> Self {
        Self::at(Anchor::Before(entry.into()))
    }

    /// The 50 after an entry.
    pub fn after(entry: impl Into<EntryId>) -> Self {
        Self::at(Anchor::After(entry.into()))
    }

    /// An entry, such as a search result, in the middle of 50.
    pub fn around(entry: impl Into<EntryId>) -> Self {
        Self::at(Anchor::Around(entry.into()))
    }

    /// Gives at most this many, from 1 to 1,000.
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.limit = limit.clamp(1, MAX_LIMIT);
        self
    }

    /// With `false`, it reads only the store.
    pub fn with_archive(mut self, uses_archive: bool) -> Self {
        self.uses_archive = uses_archive;
        self
    }

    fn at(anchor: Anchor) -> Self {
        Self {
            anchor,
            limit: 50,
            uses_archive: true,
        }
    }

    pub(super) async fn read(&self, tx: &mut Transaction) -> Result<Page, Error> {
        Ok(self.survey(tx).await?.0)
    }

    async fn survey(&self, tx: &mut Transaction) -> Result<(Page, Option<Missing>), Error> {
        let (conversation, position, stanza_id) = match self.anchor {
            Anchor::End(ref conversation) => (tx.conversation_at(conversation).await?, LAST, None),
            Anchor::Before(id) | Anchor::After(id) | Anchor::Around(id) => {
                let entry = tx.load_entry(id.0).await?;
                (
                    entry.conversation.clone(),
                    entry.position(id.0),
                    entry.head.stanza_ids.first().cloned(),
                )
            }
        };
        tx.load_summary(&conversation).await?;
        let (earlier, later) = match self.anchor {
            Anchor::End(_) | Anchor::Before(_) => (Some(self.limit), None),
            Anchor::After(_) => (None, Some(self.limit)),
            Anchor::Around(_) => (Some(self.limit / 2), Some((self.limit - 1) / 2)),
        };
        let (mut ids, from) = side(tx, &conversation, position, earlier, false).await?;
        let (rest, to) = side(tx, &conversation, position, later, true).await?;
        ids.reverse();
        ids.extend(earlier.and(later).map(|_| position[2]));
        ids.extend(rest);

        let (walk, coverage) = tx.coverage_of(&conversation);
        let here = place(position);
        let (start, end) = (place(from).max((tx.link.cutoff, 0)), place(to));
        let gaps: Vec<_> = coverage
            .gaps
            .iter()
            .filter(|it| it.touches(start, end))
            .collect();
        let missing = |gap: Option<&coverage::Gap>, is_forward| Missing {
            walk: walk.clone(),
            middle: gap.filter(|it| it.touches(here, here)).map(|_| Cursor {
                id: stanza_id.clone(),
                micros: here.0,
                order: here.1,
            }),
            gap: gap.cloned(),
            is_forward,
        };
        let backward = gaps
            .iter()
            .rfind(|it| start < here && it.touches(start, here));
        let forward = gaps.iter().find(|it| here < end && it.touches(here, end));
        let missing = (!coverage.is_started)
            .then(|| missing(None, false))
            .or_else(|| backward.map(|it| missing(Some(it), false)))
            .or_else(|| forward.map(|it| missing(Some(it), true)));
        let unknown = (!coverage.is_started).then_some(Gap {
            start: None,
            end: None,
        });
        let page = Page {
            has_earlier: from != FIRST || backward.is_some() || unknown.is_some(),
            has_later: to != LAST || forward.is_some(),
            gaps: gaps.into_iter().map(Gap::new).chain(unknown).collect(),
            entries: tx.present(&ids).await?,
            conversation,
        };
        Ok((page, missing))
    }
}

impl Operation for Load {
    type Output = Page;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Page, Error> {
        let mut fetches_left = if self.uses_archive { MAX_FETCHES } else { 0 };
        loop {
            let (page, missing) = self.survey(&mut Transaction::read(session).await?).await?;
            let may_fetch = fetches_left > 0 && session.with(|cx| cx.is_connected());
            let Some(missing) = missing.filter(|_| may_fetch) else {
                return Ok(page);
            };
            fetches_left -= 1;
            match missing.fetch(session).await {
                Err(Error::Session(error)) => {
                    tracing::debug!(%error, "a gap stays open");
                    fetches_left = 0;
                }
                result => result?,
            }
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

impl Missing {
    async fn fetch(self, session: &mut Session) -> Result<(), Error> {
        match (self.gap, self.middle) {
            (None, _) => self.walk.whole().jump(session, Coverage::default()).await,
            (Some(gap), None) => self.walk.fill(session, &gap, self.is_forward).await,
            (Some(gap), Some(middle)) => {
                let halves = [
                    coverage::Gap {
                        before: middle.clone(),
                        ..gap.clone()
                    },
                    coverage::Gap {
                        after: Some(middle),
                        ..gap.clone()
                    },
                ];
                self.walk
                    .update(session, |it| it.replace(&gap, &halves))
                    .await
            }
        }
    }
}

impl Page {
    /// The entries, oldest first.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Takes the entries.
    pub fn into_entries(self) -> Vec<Entry> {
        self.entries
    }

    /// Where messages may be missing from this page, oldest first.
    pub fn gaps(&self) -> &[Gap] {
        &self.gaps
    }

    /// Whether the store or the archive may have more before it.
    pub fn has_earlier(&self) -> bool {
        self.has_earlier
    }

    /// Whether they may have more after it.
    pub fn has_later(&self) -> bool {
        self.has_later
    }
}

impl Gap {
    /// When it begins, unless that is at the beginning of the archive.
    pub fn start(&self) -> Option<SystemTime> {
        self.start
    }

    /// When it ends, unless the archive was never asked.
    pub fn end(&self) -> Option<SystemTime> {
        self.end
    }

    fn new(gap: &coverage::Gap) -> Self {
        Self {
            start: gap.after.as_ref().map(|it| system_time(it.micros)),
            end: Some(system_time(gap.before.micros)),
        }
    }
}

impl Transaction {
    /// Where the history of a conversation is, and how much of it we have.
    fn coverage_of(&self, conversation: &Address) -> (Walk, Coverage) {
        let summary = self.summary(conversation);
        let mut coverage = summary.map(|it| it.coverage.clone()).unwrap_or_default();
        if summary.is_some_and(|it| it.is_room()) {
            return (Walk::Room(conversation.to_bare()), coverage);
        }
        coverage.take_over(&self.header.coverage);
        (Walk::Chat(conversation.clone()), coverage)
    }
}

/// Loads up to `count` entries on one side of `position`. Gives them, nearest first, and how far
/// they reach, which is to the end of the list if there are no more.
async fn side(
    tx: &mut Transaction,
    conversation: &Address,
    position: Position,
    count: Option<usize>,
    is_forward: bool,
) -> Result<(Vec<i64>, Position), Error> {
    let Some(count) = count else {
        return Ok((Vec::new(), position));
    };
    let (list, limit) = (tx.keys.list(conversation, true), count + 1);
    let (query, end) = match is_forward {
        true => (
            Query::After {
                list,
                position,
                limit,
            },
            LAST,
        ),
        false => (
            Query::Before {
                list,
                position,
                limit,
            },
            FIRST,
        ),
    };
    let mut ids = tx.load(query).await?;
    if ids.len() <= count {
        return Ok((ids, end));
    }
    ids.truncate(count);
    let furthest = ids.last().and_then(|&id| Some(tx.entry(id)?.position(id)));
    Ok((ids, furthest.unwrap_or(position)))
}

fn place([micros, order, _]: Position) -> Place {
    (micros, order)
}

/// For one page, so that an archive without end cannot keep it from coming.
const MAX_FETCHES: usize = 64;
