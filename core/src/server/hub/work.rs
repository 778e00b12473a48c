//! Running what may block, and holding a link's input meanwhile.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use super::{Hub, Then};
use crate::net::{Job, LinkId, Output};
use crate::server::storage::Store;
use crate::server::{Event, StoreError, lock};

#[derive(Default)]
pub(super) struct Jobs {
    pub(super) running: usize,
    done: Arc<Mutex<Vec<Then>>>,
}

impl Jobs {
    pub(super) fn is_idle(&self) -> bool {
        self.running == 0
    }
}

/// Keeps a link from being read until it is given to [`Hub::resume`].
#[must_use]
pub(in crate::server) struct Hold(Option<LinkId>);

impl Hub {
    /// Runs `job` where it may block, such as a call of a user manager, and then `then`. The
    /// cause waits.
    pub(in crate::server) fn work<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
        then: impl FnOnce(&mut Self, Result<T, StoreError>) + Send + 'static,
    ) {
        let hold = self.hold();
        self.spawn(job, |hub, result| hub.resume(hold, |hub| then(hub, result)));
    }

    /// Like [`work`](Self::work), for a job that reads. It sees every write for `owner` that was
    /// asked for before, and may see later ones.
    pub(in crate::server) fn read<T: Send + 'static>(
        &mut self,
        owner: &str,
        job: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
        then: impl FnOnce(&mut Self, Result<T, StoreError>) + Send + 'static,
    ) {
        let store = self.store.clone();
        let start = |hub: &mut Self| hub.work(move || job(&store), then);
        if !self.writes.is_pending(owner) {
            return start(self);
        }
        let hold = self.hold();
        self.write(Vec::new(), |hub, _| hub.resume(hold, start));
    }

    /// Makes the cause wait.
    pub(in crate::server) fn hold(&mut self) -> Hold {
        if let Some(link) = self.cause.and_then(|link| self.links.get_mut(&link)) {
            link.holds += 1;
        }
        Hold(self.cause)
    }

    /// Goes on with what `hold` was taken for.
    pub(in crate::server) fn resume(&mut self, hold: Hold, action: impl FnOnce(&mut Self)) {
        self.caused_by(hold.0, action);
        if let Some(link) = hold.0.and_then(|link| self.links.get_mut(&link)) {
            link.holds -= 1;
            let id = link.id();
            self.wake(id);
        }
    }

    /// Runs `action` on behalf of `cause`. With `None`, nobody waits for what it starts.
    pub(in crate::server) fn caused_by(
        &mut self,
        cause: Option<LinkId>,
        action: impl FnOnce(&mut Self),
    ) {
        let outer = mem::replace(&mut self.cause, cause);
        action(self);
        self.cause = outer;
    }

    pub(super) fn spawn<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
        then: impl FnOnce(&mut Self, Result<T, StoreError>) + Send + 'static,
    ) {
        self.jobs.running += 1;
        self.spent += 4;
        let done = self.jobs.done.clone();
        self.outbox.push(Output::Work(Job::new(move || {
            // Otherwise a panic in the application's store would leave its callers waiting.
            let result = catch_unwind(AssertUnwindSafe(job))
                .unwrap_or_else(|_| Err(StoreError::unavailable("it panicked")));
            lock(&done).push(Box::new(|hub| {
                if let Err(error) = &result {
                    hub.store_failed(error);
                }
                then(hub, result);
            }));
        })));
    }

    pub(in crate::server) fn store_failed(&mut self, error: &StoreError) {
        if error.is_fault() {
            tracing::warn!(%error, "a store failed");
            self.stats.store_failures += 1;
            self.events.push(Event::StoreFailed(error.clone()));
        }
    }

    pub(super) fn finish_jobs(&mut self) {
        if self.jobs.is_idle() {
            return;
        }
        let done = mem::take(&mut *lock(&self.jobs.done));
        self.jobs.running -= done.len();
        for then in done {
            then(self);
        }
    }
}
