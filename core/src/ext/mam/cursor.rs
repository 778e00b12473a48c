//! Walking through many pages.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Archived, Event, Query};
use crate::dispatch::path::Flush;
use crate::dispatch::{Context, Error, Operation, Session};
use crate::stanza::PayloadError;

/// A position in the answer to a [`Query`]. It holds one page at a time.
///
/// Run [`next`](Self::next) until it gives `None`. After an error the position is unchanged, so
/// a walk can go on in a later session.
#[derive(Debug)]
pub struct Cursor(Arc<Mutex<Position>>);

#[derive(Debug)]
struct Position {
    entries: VecDeque<Archived>,
    next: Option<Query>,
}

impl Cursor {
    /// The operation that gives the next entry: the next older one, if the query goes backward.
    #[must_use = "this is an operation, and has to be run"]
    pub fn next(&self) -> Next {
        Next(self.0.clone())
    }

    pub(super) fn new(query: Query) -> Self {
        Self(Arc::new(Mutex::new(Position {
            entries: VecDeque::new(),
            next: Some(query),
        })))
    }
}

/// One step of a [`Cursor`].
#[derive(Debug)]
pub struct Next(Arc<Mutex<Position>>);

impl Next {
    fn position(&self) -> MutexGuard<'_, Position> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Operation for Next {
    type Output = Option<Archived>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Archived>, Error> {
        for _ in 0..MAX_EMPTY_PAGES {
            let query = {
                let mut position = self.position();
                match (position.entries.pop_front(), &position.next) {
                    (None, Some(query)) => query.clone(),
                    (entry, _) => {
                        session.with(|cx| entry.iter().for_each(|it| it.hand_over(cx)));
                        return Ok(entry);
                    }
                }
            };
            let page = query.clone().fetch(session).await?;
            let mut position = self.position();
            // Another step may have fetched the same page meanwhile.
            if position.next.as_ref() == Some(&query) {
                position.next = page.next();
                match query.page().is_backward() == query.is_flipped() {
                    true => position.entries.extend(page),
                    false => position.entries.extend(page.into_iter().rev()),
                }
            }
        }
        Err(PayloadError::new("the archive keeps sending empty pages").into())
    }
}

/// Reports every entry of a query as an [`Event`], for an application that handles history and
/// live messages in one loop. Begin [after](Query::with_after) the last stanza id that you have.
///
/// It gives `None` at the end of the archive. If it stops at its limit, it gives the query to go
/// on with once the events have been taken. By then any [store](crate::dispatch::path::Store) has
/// the entries.
#[derive(Clone, Debug)]
pub struct CatchUp {
    query: Query,
    limit: usize,
}

impl CatchUp {
    /// Follows `query`, up to 1,000 entries.
    pub fn new(query: Query) -> Self {
        Self { query, limit: 1000 }
    }

    /// Asks for no further page once this many entries have been reported.
    pub fn with_max_entries(mut self, count: usize) -> Self {
        self.limit = count;
        self
    }
}

impl Operation for CatchUp {
    type Output = Option<Query>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Query>, Error> {
        let archive = self.query.archive().cloned();
        let archive = archive.unwrap_or_else(|| session.address().to_bare());
        let (mut query, mut count, mut bytes) = (self.query, 0, 0);
        while count < self.limit && bytes < MAX_CATCH_UP_BYTES {
            let page = query.fetch(session).await?;
            let next = page.next();
            count += page.entries().len().max(1);
            for entry in page {
                bytes += entry.message().map_or(0, |it| it.element().heap_size());
                session.with(|cx| report(cx, entry));
            }
            let Some(next) = next else {
                session.run(Flush).await?;
                session.with(|cx| cx.emit(Event::CaughtUp { archive }));
                return Ok(None);
            };
            query = next;
        }
        session.run(Flush).await?;
        Ok(Some(query))
    }
}

fn report(cx: &mut Context, mut entry: Archived) {
    match cx.is_followed().then(|| entry.to_arrival(cx)).flatten() {
        Some(arrival) => cx.arrive(arrival, |cx, arrival| {
            // It may have come live meanwhile.
            entry.opened = entry.opened.map(|_| Box::new(arrival.clone()));
            cx.emit(Event::Message(entry));
        }),
        None => cx.emit(Event::Message(entry)),
    }
}

const MAX_EMPTY_PAGES: usize = 100;
const MAX_CATCH_UP_BYTES: usize = 32 << 20;
