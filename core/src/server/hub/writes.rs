//! The one queue of writes: in order, and as many to a batch as came while the last was written.

use crate::server::storage::Store;
use std::collections::{BTreeMap, HashSet};
use std::mem;
use std::time::Instant;

use super::Hub;
use crate::net::LinkId;
use crate::server::{Change, StoreError};

#[derive(Default)]
pub(super) struct Writes {
    changes: Vec<Change>,
    next: Batch,
    running: Option<(Batch, Instant)>,
}

#[derive(Default)]
struct Batch {
    owners: HashSet<String>,
    writers: Vec<Writer>,
}

struct Writer {
    cause: Option<LinkId>,
    owner: Option<String>,
    then: Written,
}

type Written = Box<dyn FnOnce(&mut Hub, Result<(), StoreError>) + Send>;

/// The owners whose changes were not written.
type Failures = BTreeMap<String, StoreError>;

impl Writes {
    /// When the write under way began.
    pub(super) fn since(&self) -> Option<Instant> {
        self.running.as_ref().map(|it| it.1)
    }

    pub(super) fn is_pending(&self, owner: &str) -> bool {
        let mut batches = self.running.iter().map(|it| &it.0).chain([&self.next]);
        batches.any(|batch| batch.owners.contains(owner))
    }
}

impl Hub {
    /// Writes one owner's `changes` atomically, after all earlier writes, and runs `then` when they are durable
    /// or have failed.
    ///
    /// The cause may go on with further messages meanwhile, so that they share a batch. Anything
    /// else from it waits, acknowledgements included. Where `then` has more to write, or changes
    /// an account's state, use [`commit`](Self::commit).
    pub(in crate::server) fn write(
        &mut self,
        changes: Vec<Change>,
        then: impl FnOnce(&mut Self, Result<(), StoreError>) + Send + 'static,
    ) {
        if let Some(link) = self.cause.and_then(|link| self.links.get_mut(&link)) {
            link.writes += 1;
        }
        self.spent += 4;
        let batch = &mut self.writes.next;
        for change in &changes {
            if !batch.owners.contains(change.owner()) {
                batch.owners.insert(change.owner().to_owned());
            }
        }
        batch.writers.push(Writer {
            cause: self.cause,
            owner: changes.first().map(|it| it.owner().to_owned()),
            then: Box::new(then),
        });
        self.writes.changes.extend(changes);
    }

    /// Starts the next batch if it can. Returns whether that gave the turn more to do.
    pub(super) fn advance_writes(&mut self) -> bool {
        if self.writes.running.is_some() || self.writes.next.writers.is_empty() {
            return false;
        }
        self.writes.running = Some((mem::take(&mut self.writes.next), self.now));
        let changes = mem::take(&mut self.writes.changes);
        if changes.is_empty() {
            self.finish_batch(Ok(Failures::new()));
            return true;
        }
        let store = self.store.clone();
        self.spawn(move || write_batch(&store, changes), Self::finish_batch);
        false
    }

    fn finish_batch(&mut self, outcome: Result<Failures, StoreError>) {
        let Some((batch, _)) = self.writes.running.take() else {
            return;
        };
        if !batch.owners.is_empty() {
            let failed = outcome.as_ref().map_or(batch.owners.len(), Failures::len);
            self.stats.is_storage_failing = failed == batch.owners.len();
        }
        if let Some(error) = outcome.iter().flat_map(Failures::values).next() {
            self.store_failed(error);
        }
        for Writer { cause, owner, then } in batch.writers {
            let error = owner.and_then(|owner| match &outcome {
                Ok(failures) => failures.get(&owner),
                Err(error) => Some(error),
            });
            self.caused_by(cause, |hub| then(hub, error.cloned().map_or(Ok(()), Err)));
            if let Some(link) = cause.and_then(|link| self.links.get_mut(&link)) {
                link.writes -= 1;
                let id = link.id();
                self.wake(id);
            }
        }
    }
}

/// A batch that fails is written again owner by owner, so that the failure stays with its own.
fn write_batch(store: &Store, changes: Vec<Change>) -> Result<Failures, StoreError> {
    let Err(error) = store.write(&changes) else {
        return Ok(Failures::new());
    };
    let mut by_owner = BTreeMap::<_, Vec<_>>::new();
    for change in changes {
        by_owner
            .entry(change.owner().to_owned())
            .or_default()
            .push(change);
    }
    if by_owner.len() == 1 {
        return Err(error);
    }
    let write = |(owner, changes): (String, Vec<_>)| Some((owner, store.write(&changes).err()?));
    Ok(by_owner.into_iter().filter_map(write).collect())
}
