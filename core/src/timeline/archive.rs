//! Fetching pages of an archive, and noting which parts of it the store has.

use std::sync::Arc;

use super::Error;
use super::arrivals::Counted;
use super::coverage::{Coverage, Cursor, Gap};
use super::extension::with_timeline;
use super::time::{micros, system_time};
use super::transaction::Transaction;
use crate::dispatch::path::Flush;
use crate::dispatch::{self, Session};
use crate::ext::mam::{self, Archived};
use crate::ext::muc;
use crate::stanza::{Address, BareAddress, Condition};

/// What is being fetched.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Walk {
    /// All of the account's archive.
    Account,
    /// One conversation in it.
    Chat(Address),
    Room(BareAddress),
}

/// One page, which is stored by now.
struct Step {
    entries: Vec<Cursor>,
    /// Where it ends, in the direction of the walk.
    reached: Option<Cursor>,
    is_last: bool,
}

impl Walk {
    /// The whole archive that it is in.
    pub(super) fn whole(self) -> Self {
        match self {
            Self::Chat(_) => Self::Account,
            whole => whole,
        }
    }

    /// Fetches what is new, oldest first, as ratchets like it. Beyond the limit it skips to the end.
    pub(super) async fn catch_up(&self, session: &mut Session) -> Result<(), Error> {
        let mut known = self.coverage(session).await?;
        if known.undeciphered.is_some() && session.with(|cx| cx.has_cipher()) {
            let order = fresh_order(session, known.head.as_ref());
            self.update(session, |it| rewind(it, order)).await?;
            known = self.coverage(session).await?;
        }
        let limit = with_timeline(session, |it, _| it.max_catch_up)?;
        let (mut head, mut count, mut unsaved) = (known.head, 0, 0);
        while known.is_started && count < limit {
            let step = match self.fetch(session, head.as_ref(), true).await {
                Err(error) if has_no_archive(&error) => return Ok(()),
                result => result?,
            };
            count += step.entries.len().max(MIN_PAGE);
            unsaved += usize::from(step.reached.is_some());
            head = step.reached.or(head);
            // Fetching a page again is harmless, and a write costs a wait for the disk.
            if unsaved == PAGES_PER_SAVE || unsaved > 0 && (step.is_last || count >= limit) {
                self.update(session, |it| it.head.clone_from(&head)).await?;
                unsaved = 0;
            }
            if step.is_last {
                return Ok(());
            }
        }
        self.jump(session, Coverage { head, ..known }).await
    }

    /// Fetches the newest page, and notes what lies between that and what was `known`.
    pub(super) async fn jump(&self, session: &mut Session, known: Coverage) -> Result<(), Error> {
        let order = fresh_order(session, known.head.as_ref());
        let step = match self
            .page(session, self.query(false).newest_first(), None, order)
            .await
        {
            Err(error) if has_no_archive(&error) => {
                return self.update(session, |it| it.is_started = true).await;
            }
            result => result?,
        };
        let meets = |head: &Cursor| step.entries.iter().any(|it| it.id == head.id);
        let is_whole = step.is_last || known.head.as_ref().is_some_and(meets);
        let note = |it: &mut Coverage| {
            if (it.is_started, &it.head) != (known.is_started, &known.head) {
                return;
            }
            if let Some(before) = step.reached.clone().filter(|_| !is_whole) {
                it.add_gap(known.head.clone(), before);
            }
            it.is_started = true;
            it.head = step.entries.last().cloned().or(it.head.take());
        };
        self.update(session, note).await
    }

    /// Fetches one page at an end of `gap`.
    pub(super) async fn fill(
        &self,
        session: &mut Session,
        gap: &Gap,
        is_forward: bool,
    ) -> Result<(), Error> {
        let (from, to) = match is_forward {
            true => (gap.after.as_ref(), Some(&gap.before)),
            false => (Some(&gap.before), gap.after.as_ref()),
        };
        let step = self.fetch(session, from, is_forward).await?;
        let is_there = |to: &Cursor, it: &Cursor| match is_forward {
            true => it.id == to.id || it.micros > to.micros,
            false => it.id == to.id || it.micros < to.micros,
        };
        let is_closed =
            step.is_last || to.is_some_and(|to| step.entries.iter().any(|it| is_there(to, it)));
        let rest = step
            .reached
            .filter(|_| !is_closed)
            .map(|it| match is_forward {
                true => Gap {
                    after: Some(it),
                    ..gap.clone()
                },
                false => Gap {
                    before: it,
                    ..gap.clone()
                },
            });
        self.update(session, |it| it.replace(gap, rest.as_slice()))
            .await
    }

    pub(super) async fn coverage(&self, session: &mut Session) -> Result<Coverage, Error> {
        Ok(self
            .load(&mut Transaction::read(session).await?)
            .await?
            .clone())
    }

    pub(super) async fn update(
        &self,
        session: &mut Session,
        change: impl Fn(&mut Coverage) + Send,
    ) -> Result<(), Error> {
        let mut tx = Transaction::write(session).await?;
        loop {
            change(self.load(&mut tx).await?);
            if tx.commit().await? {
                return Ok(());
            }
        }
    }

    async fn load<'a>(&self, tx: &'a mut Transaction) -> Result<&'a mut Coverage, Error> {
        match self {
            Self::Account => {
                tx.load_names(Vec::new()).await?;
                Ok(tx.coverage_mut(None))
            }
            Self::Room(room) => {
                tx.load_summary(room).await?;
                Ok(tx.coverage_mut(Some(room)))
            }
            Self::Chat(peer) => {
                tx.load_summary(peer).await?;
                let account = tx.header.coverage.clone();
                let coverage = &mut tx.summary_mut(peer).coverage;
                coverage.take_over(&account);
                Ok(coverage)
            }
        }
    }

    fn query(&self, is_forward: bool) -> mam::Query {
        let query = match self {
            Self::Account => mam::Query::new(),
            Self::Chat(peer) => mam::Query::new().with_peer(peer),
            Self::Room(room) => mam::Query::room(room.clone()),
        };
        query.with_page_size(if is_forward {
            FORWARD_PAGE
        } else {
            BACKWARD_PAGE
        })
    }

    /// Goes by the id of `from` or, where the archive does not know that, by its time.
    async fn fetch(
        &self,
        session: &mut Session,
        from: Option<&Cursor>,
        is_forward: bool,
    ) -> Result<Step, Error> {
        let query = self.query(is_forward);
        let Some(from) = from else {
            let order = fresh_order(session, None);
            return self.page(session, query, None, order).await;
        };
        let order = from.order + if is_forward { 1 } else { -PAGE_SPAN };
        let cutoff = with_timeline(session, |it, cx| it.cutoff(cx))?;
        if let Some(id) = from.id.as_ref().filter(|_| from.micros >= cutoff) {
            let by_id = match is_forward {
                true => query.clone().with_after(id),
                false => query.clone().with_before(id),
            };
            match self.page(session, by_id, Some(from), order).await {
                Err(Error::Session(error))
                    if error.condition() == Some(Condition::ItemNotFound) => {}
                result => return result,
            }
        }
        let by_time = match is_forward {
            true => query.with_start(system_time(from.micros.max(cutoff))),
            false => query.with_end(system_time(from.micros)).newest_first(),
        };
        self.page(session, by_time, Some(from), order).await
    }

    /// Stores one page, whose entries are counted from `order` on.
    async fn page(
        &self,
        session: &mut Session,
        query: mam::Query,
        from: Option<&Cursor>,
        order: i64,
    ) -> Result<Step, Error> {
        let has_none =
            |room: &muc::Room| room.info().is_some_and(|it| !it.disco().supports(mam::NS));
        if let Self::Room(room) = self
            && session.with(|cx| muc::room_of(cx, room).is_some_and(has_none))
        {
            return Err(dispatch::Error::Unsupported(mam::NS).into());
        }
        let is_backward = query.page().is_backward();
        let page = query.fetch(session).await?;
        let now = session.date();
        let cursor = |(entry, order): (&Archived, i64)| Cursor {
            id: Some(entry.id().into()),
            micros: micros(entry.stamp().unwrap_or(now)),
            order,
        };
        let entries: Vec<_> = page.entries().iter().zip(order..).map(cursor).collect();
        session.with(|cx| {
            for (entry, order) in page.entries().iter().zip(order..) {
                if let Some(mut arrival) = entry.to_arrival(cx) {
                    arrival.add_note(Arc::new(Counted(order)));
                    cx.hand_over(arrival);
                }
            }
        });
        session.run(Flush).await?;
        // An archive may skip entries that we are not to see, and name only where to go on.
        let skipped = page.next().zip(from).map(|(next, from)| Cursor {
            id: next.page().after().or(next.page().before()).map(Into::into),
            ..from.clone()
        });
        let end = if is_backward {
            entries.first()
        } else {
            entries.last()
        };
        let reached = end.cloned().or(skipped);
        Ok(Step {
            is_last: page.next().is_none() || reached.is_none(),
            reached,
            entries,
        })
    }
}

/// Has the next walk begin at the first message that there was no cipher for.
fn rewind(coverage: &mut Coverage, order: i64) {
    let since = coverage.undeciphered.take();
    if let Some((micros, head)) = since
        .zip(coverage.head.as_mut())
        .filter(|it| it.0 <= it.1.micros)
    {
        *head = Cursor {
            id: None,
            micros,
            order,
        };
    }
}

/// Orders matter only among equal stamps, and there a later walk finds the later entries.
fn fresh_order(session: &Session, head: Option<&Cursor>) -> i64 {
    let by_date = (micros(session.date()) / 1000) << 20;
    by_date.max(head.map_or(0, |it| it.order + (PAGE_SPAN << 16)))
}

fn has_no_archive(error: &Error) -> bool {
    use Condition::{FeatureNotImplemented, ServiceUnavailable};

    let Error::Session(error) = error else {
        return false;
    };
    matches!(error, dispatch::Error::Unsupported(_))
        || matches!(
            error.condition(),
            Some(FeatureNotImplemented | ServiceUnavailable)
        )
}

const FORWARD_PAGE: usize = 1000;
pub(super) const BACKWARD_PAGE: usize = 100;
/// What a page counts for at least, so that empty ones come to an end too.
const MIN_PAGE: usize = 5;
const PAGES_PER_SAVE: usize = 20;
/// More than a page can hold.
const PAGE_SPAN: i64 = 1 << 17;
