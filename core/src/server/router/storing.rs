//! The storage and other slow calls, as a task awaits them.

use std::pin::Pin;

use super::accounts::Lock;
use super::{Context, Parts as _, Router};
use crate::BareAddress;
use crate::dispatch::Ticket;
use crate::server::link::Wait;
use crate::server::storage::Store;
use crate::server::{Archive, ArchiveChange, Change, Record, Scan, StoreError};

impl Context {
    /// Reads records. It sees every write for their owner that was asked for before.
    pub async fn read(&mut self, scan: Scan) -> Result<Vec<Record>, StoreError> {
        let owner = scan.owner().to_owned();
        self.read_with(&owner, move |store| store.read(&scan)).await
    }

    /// Makes `changes` to the records of one owner, all or none, and returns when they would outlive
    /// a crash. The sender is not acknowledged until then, but its next messages are read, so that
    /// their writes share a batch.
    ///
    /// An account's records are deleted with it. Begin your keys with a name that has a dot, such as
    /// `org.example.filter/`: the server's own never do.
    pub async fn write(&mut self, changes: Vec<Change>) -> Result<(), StoreError> {
        if changes
            .windows(2)
            .any(|pair| pair[0].owner() != pair[1].owner())
        {
            return Err(StoreError::Rejected("one write has several owners".into()));
        }
        let mut written = self.start_write(changes);
        self.suspend(Wait::Write, |_, waker| Pin::new(&mut written).poll(waker))
            .await
    }

    /// Like [`read`](Self::read), for the archive of `owner`.
    pub async fn read_archive<T: Send + 'static>(
        &mut self,
        owner: &BareAddress,
        job: impl FnOnce(&dyn Archive) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.read_with(owner.as_str(), |store| job(store.archive()?))
            .await
    }

    /// Like [`write`](Self::write), for an archive.
    pub async fn write_archive(&mut self, changes: Vec<ArchiveChange>) -> Result<(), StoreError> {
        if changes
            .windows(2)
            .any(|pair| pair[0].owner() != pair[1].owner())
        {
            return Err(StoreError::Rejected("one write has several owners".into()));
        }
        let Router {
            writes, sessions, ..
        } = self.router_mut();
        let mut written = writes.push_archived(&mut sessions.links.rt, changes);
        self.suspend(Wait::Write, |_, waker| Pin::new(&mut written).poll(waker))
            .await
    }

    /// Runs `job` where it may block, such as a call of a user manager or of your own database.
    pub async fn work<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        let (_running, result) = (self.router().jobs.charge(1), self.rt().start_job(job));
        self.until(result)
            .await
            .inspect_err(|error| self.rt().store_failed(error))
    }

    /// Like [`read`](Self::read), for a job that may read several times.
    pub(crate) async fn read_with<T: Send + 'static>(
        &mut self,
        owner: &str,
        job: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        if self.router().writes.is_pending(owner) {
            let earlier = self.start_write(Vec::new());
            self.until(earlier).await?;
        }
        let store = self.router().store.clone();
        self.work(move || job(&store)).await
    }

    /// Like [`write`](Self::write), but the sender and all stanzas for the account wait, until the
    /// task next waits or ends. Change the account's state right after it, on success: memory is
    /// then never ahead of the storage.
    pub(crate) async fn commit(
        &mut self,
        account: &BareAddress,
        changes: Vec<Change>,
    ) -> Result<(), StoreError> {
        let (_lock, written) = (self.lock(account), self.start_write(changes));
        self.until(written).await
    }

    /// Makes the stanzas for an account wait, until the lock is dropped.
    pub(crate) fn lock(&mut self, account: &BareAddress) -> Option<Lock> {
        self.router_mut().accounts.lock(account)
    }

    fn start_write(&mut self, changes: Vec<Change>) -> Ticket<Result<(), StoreError>> {
        let Router {
            writes, sessions, ..
        } = self.router_mut();
        writes.push(&mut sessions.links.rt, changes)
    }
}
