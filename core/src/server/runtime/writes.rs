//! The one queue of writes: in order, and as many to a batch as came while the last was written.

use std::collections::{BTreeMap, HashSet};
use std::mem;
use std::sync::Arc;

use super::{Runtime, STORAGE_COST};
use crate::Instant;
use crate::dispatch::{Promise, Ticket, promise_or};
use crate::server::storage::Store;
use crate::server::{ArchiveChange, Change, StoreError};

#[derive(Default)]
pub(crate) struct Writes {
    changes: Vec<Change>,
    archived: Vec<ArchiveChange>,
    next: Batch,
    running: Option<Running>,
}

#[derive(Default)]
struct Batch {
    owners: HashSet<String>,
    /// Each with the owner of its changes, if it has any.
    writers: Vec<(Option<Target>, Promise<Written>)>,
}

struct Running {
    batch: Batch,
    since: Instant,
    outcome: Ticket<Result<Failures, StoreError>>,
}

type Written = Result<(), StoreError>;

/// An owner, and whether it is their archive that changes.
type Target = (String, bool);

/// What was not written.
type Failures = BTreeMap<Target, StoreError>;

impl Writes {
    /// When the write under way began.
    pub(crate) fn since(&self) -> Option<Instant> {
        self.running.as_ref().map(|it| it.since)
    }

    pub(crate) fn is_pending(&self, owner: &str) -> bool {
        let mut batches = self.running.iter().map(|it| &it.batch).chain([&self.next]);
        batches.any(|batch| batch.owners.contains(owner))
    }

    /// Writes one owner's `changes` atomically, after all earlier writes.
    pub(crate) fn push(&mut self, rt: &mut Runtime, changes: Vec<Change>) -> Ticket<Written> {
        let target = changes.first().map(|it| (it.owner().to_owned(), false));
        self.changes.extend(changes);
        self.add_writer(rt, target)
    }

    /// The same for their archive.
    pub(crate) fn push_archived(
        &mut self,
        rt: &mut Runtime,
        changes: Vec<ArchiveChange>,
    ) -> Ticket<Written> {
        let target = changes.first().map(|it| (it.owner().to_owned(), true));
        self.archived.extend(changes);
        self.add_writer(rt, target)
    }

    fn add_writer(&mut self, rt: &mut Runtime, target: Option<Target>) -> Ticket<Written> {
        rt.spent += STORAGE_COST;
        let (promise, ticket) = promise_or(|| Err(StoreError::unavailable("the server stopped")));
        self.next
            .owners
            .extend(target.as_ref().map(|it| it.0.clone()));
        self.next.writers.push((target, promise));
        ticket
    }

    /// Ends the batch under way or starts the next. Returns whether that has woken any writer.
    pub(crate) fn advance(&mut self, rt: &mut Runtime, store: &Arc<Store>) -> bool {
        if let Some(outcome) = self.running.as_mut().and_then(|it| it.outcome.try_take()) {
            self.running
                .take()
                .into_iter()
                .for_each(|it| it.batch.finish(rt, &outcome));
            return true;
        }
        if self.running.is_some() || self.next.writers.is_empty() {
            return false;
        }
        let (batch, changes) = (mem::take(&mut self.next), mem::take(&mut self.changes));
        let archived = mem::take(&mut self.archived);
        if changes.is_empty() && archived.is_empty() {
            batch.finish(rt, &Ok(Failures::new()));
            return true;
        }
        let (store, since) = (store.clone(), rt.now);
        let outcome = rt.start_job(move || {
            let mut failures = write_batch(
                changes,
                |it| (it.owner().into(), false),
                |all| store.write(all),
            );
            let append = |all: &[_]| store.archive()?.change(all);
            failures.extend(write_batch(
                archived,
                |it| (it.owner().into(), true),
                append,
            ));
            Ok(failures)
        });
        self.running = Some(Running {
            batch,
            since,
            outcome,
        });
        false
    }
}

impl Batch {
    fn finish(self, rt: &mut Runtime, outcome: &Result<Failures, StoreError>) {
        if !self.owners.is_empty() {
            let failed = outcome.as_ref().map_or(self.owners.len(), Failures::len);
            rt.stats.is_storage_failing = failed >= self.owners.len();
        }
        if let Some(error) = outcome.as_ref().map_or_else(Some, |it| it.values().next()) {
            rt.store_failed(error);
        }
        for (owner, promise) in self.writers {
            let error =
                owner.and_then(|owner| outcome.as_ref().map_or_else(Some, |it| it.get(&owner)));
            promise.complete(error.cloned().map_or(Ok(()), Err));
        }
    }
}

/// A batch that fails is written again owner by owner, so that the failure stays with its own.
fn write_batch<T>(
    changes: Vec<T>,
    target: fn(&T) -> Target,
    write: impl Fn(&[T]) -> Written,
) -> Failures {
    let Some(Err(error)) = (!changes.is_empty()).then(|| write(&changes)) else {
        return Failures::new();
    };
    let mut by_owner = BTreeMap::<_, Vec<_>>::new();
    for change in changes {
        by_owner.entry(target(&change)).or_default().push(change);
    }
    let is_alone = by_owner.len() == 1;
    let again = |changes: Vec<T>| {
        if is_alone {
            Some(error.clone())
        } else {
            write(&changes).err()
        }
    };
    by_owner
        .into_iter()
        .filter_map(|(owner, changes)| Some((owner, again(changes)?)))
        .collect()
}
