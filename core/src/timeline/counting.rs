//! Keeping a conversation's summary true to its entries, by looking only at what has changed.

use std::collections::BTreeMap;

use super::Error;
use super::rows::{FIRST, LAST, Record};
use super::store::{Position, Query};
use super::transaction::Transaction;
use crate::stanza::Address;

/// What a summary depends on, of one shown entry.
#[derive(Clone, Copy, Eq, PartialEq)]
struct Mark {
    position: Position,
    /// What it adds to the unread messages and to the mentions.
    weight: [i64; 2],
    is_read: bool,
    is_marked: bool,
    is_displayed: bool,
}

/// A conversation's list, as it will be.
struct Changes {
    list: i64,
    /// The last entry that is stored.
    last: Position,
    /// By id: as stored, and from now on.
    marks: BTreeMap<i64, (Option<Mark>, Option<Mark>)>,
}

impl Transaction {
    pub(super) async fn recount(&mut self) -> Result<(), Error> {
        let mut all = BTreeMap::<Address, BTreeMap<_, _>>::new();
        for (&id, slot) in &self.rows {
            let mark = |it: &Option<Record>| Mark::of(id, it.as_ref()?);
            let marks = (mark(&slot.old), mark(&slot.new));
            let entry = slot
                .new
                .as_ref()
                .or(slot.old.as_ref())
                .and_then(Record::entry);
            if let Some(entry) = entry.filter(|_| marks.0 != marks.1) {
                all.entry(entry.conversation.clone())
                    .or_default()
                    .insert(id, marks);
            }
        }
        for (conversation, marks) in all {
            self.load_summary(&conversation).await?;
            let list = self.keys.list(&conversation, true);
            let last = self.summary_mut(&conversation).last.unwrap_or(FIRST);
            self.recount_one(&conversation, &Changes { list, last, marks })
                .await?;
        }
        Ok(())
    }

    async fn recount_one(
        &mut self,
        conversation: &Address,
        changes: &Changes,
    ) -> Result<(), Error> {
        let summary = self.summary_mut(conversation);
        let old = summary.read.unwrap_or(FIRST);
        let displayed = summary.displayed.unwrap_or(FIRST);
        let marked = summary.marked.unwrap_or(FIRST);
        let mut counts = [summary.unread, summary.mentions];
        for (before, after) in changes.marks.values() {
            counts = plus(counts, -1, weight(before.iter(), old, LAST));
            counts = plus(counts, 1, weight(after.iter(), old, LAST));
        }

        let last = self.last_with(changes, changes.last, |_| true).await?;
        let displayed = self
            .last_with(changes, displayed, |it| it.is_displayed)
            .await?;
        let marked = self.last_with(changes, marked, |it| it.is_marked).await?;
        let read = self.last_with(changes, old, |it| it.is_read).await?;
        let new = read.unwrap_or(FIRST);
        if new < old {
            counts = plus(counts, 1, self.weigh(changes, new, old).await?);
        } else if new > old {
            // A short step is cheap to subtract, and after a long one little is left to count.
            let step = match new < changes.last {
                true => Some(self.marks(changes, old, true).await?),
                false => None,
            };
            counts = match step.filter(|(_, next)| next.is_none_or(|next| next >= new)) {
                Some((marks, _)) => plus(counts, -1, weight(marks.iter(), old, new)),
                None => self.weigh(changes, new, LAST).await?,
            };
        }
        let summary = self.summary_mut(conversation);
        (summary.last, summary.read, summary.displayed) = (last, read, displayed);
        (summary.marked, [summary.unread, summary.mentions]) = (marked, counts);
        Ok(())
    }

    /// The last entry that passes `test`, which until now was at `old`.
    async fn last_with(
        &mut self,
        changes: &Changes,
        old: Position,
        test: fn(&Mark) -> bool,
    ) -> Result<Option<Position>, Error> {
        let changed = changes.marks.values().filter_map(|it| it.1).filter(test);
        let best = changed.map(|it| it.position).max();
        let is_lost = changes.marks.contains_key(&old[2]);
        if !is_lost || best >= Some(old) {
            return Ok(best.max(Some(old)).filter(|it| *it != FIRST));
        }
        let mut from = Some(old);
        while let Some(position) = from {
            let marks;
            (marks, from) = self.marks(changes, position, false).await?;
            if let Some(found) = marks.into_iter().filter(test).map(|it| it.position).max() {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    async fn weigh(
        &mut self,
        changes: &Changes,
        after: Position,
        to: Position,
    ) -> Result<[i64; 2], Error> {
        let (mut sum, mut from) = ([0; 2], Some(after));
        while let Some(position) = from.filter(|it| *it < to) {
            let marks;
            (marks, from) = self.marks(changes, position, true).await?;
            sum = plus(sum, 1, weight(marks.iter(), position, to));
        }
        Ok(sum)
    }

    /// The entries next to `position` in any order, and where to go on from if there may be more.
    async fn marks(
        &mut self,
        changes: &Changes,
        position: Position,
        is_forward: bool,
    ) -> Result<(Vec<Mark>, Option<Position>), Error> {
        let (list, limit) = (changes.list, CHUNK);
        let stored = match is_forward {
            true if position >= changes.last => Vec::new(),
            true => {
                self.query(Query::After {
                    list,
                    position,
                    limit,
                })
                .await?
            }
            false => {
                self.query(Query::Before {
                    list,
                    position,
                    limit,
                })
                .await?
            }
        };
        let mut marks: Vec<_> = stored
            .iter()
            .filter_map(|(id, it)| Mark::of(*id, it))
            .collect();
        let next = marks.get(CHUNK - 1).map(|it| it.position);
        let is_among = |it: &Mark| match is_forward {
            true => it.position > position && it.position <= next.unwrap_or(LAST),
            false => it.position < position && it.position >= next.unwrap_or(FIRST),
        };
        marks.retain(|it| !changes.marks.contains_key(&it.position[2]));
        marks.extend(
            changes
                .marks
                .values()
                .filter_map(|it| it.1)
                .filter(is_among),
        );
        Ok((marks, next))
    }
}

impl Mark {
    fn of(id: i64, record: &Record) -> Option<Self> {
        let entry = record.entry().filter(|it| it.is_shown())?;
        Some(Self {
            position: entry.position(id),
            weight: [entry.counts().into(), entry.mentions_us().into()],
            is_read: entry.is_read(),
            is_marked: entry.is_marked_read(),
            is_displayed: entry.is_displayed(),
        })
    }
}

fn weight<'a>(marks: impl Iterator<Item = &'a Mark>, after: Position, to: Position) -> [i64; 2] {
    let between = marks.filter(|it| it.position > after && it.position <= to);
    between.fold([0; 2], |sum, it| plus(sum, 1, it.weight))
}

fn plus(sum: [i64; 2], factor: i64, more: [i64; 2]) -> [i64; 2] {
    [sum[0] + factor * more[0], sum[1] + factor * more[1]]
}

const CHUNK: usize = 128;
