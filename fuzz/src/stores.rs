//! Stores in memory that fail when they are told to.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tercet::server::{
    self, Archive, ArchiveChange, ArchiveEntry, ArchiveFilter, Change, MemoryFiles, MemoryStorage,
    Record, Scan, StoreError,
};
use tercet::timeline::store::{Batch, Query, Reply, Snapshot, Written};
use tercet::{BareAddress, omemo, timeline};

use super::words::Words;

/// All that outlasts a process, of a client or of a server.
#[derive(Clone, Default)]
pub(super) struct Stores {
    faults: Arc<Faults>,
    keys: omemo::MemoryStore,
    history: timeline::MemoryStore,
    records: Arc<MemoryStorage>,
    files: Arc<MemoryFiles>,
}

#[derive(Default)]
struct Faults {
    good: AtomicUsize,
    bad: AtomicUsize,
    period: AtomicUsize,
}

pub(super) struct Faulty<S>(S, Arc<Faults>);

impl Stores {
    /// Reads `GOOD BAD PERIOD`: after so many more calls, so many fail. With a period, one more
    /// fails after each so many.
    pub(super) fn fail(&self, words: &mut Words) {
        self.faults.good.store(words.count(), Relaxed);
        self.faults.bad.store(words.count().max(1), Relaxed);
        self.faults.period.store(words.count(), Relaxed);
    }

    pub(super) fn mend(&self) {
        self.faults.bad.store(0, Relaxed);
    }

    pub(super) fn keys(&self) -> Faulty<omemo::MemoryStore> {
        Faulty(self.keys.clone(), self.faults.clone())
    }

    pub(super) fn history(&self) -> Faulty<timeline::MemoryStore> {
        Faulty(self.history.clone(), self.faults.clone())
    }

    pub(super) fn records(&self) -> Arc<Faulty<Arc<MemoryStorage>>> {
        Faulty(self.records.clone(), self.faults.clone()).into()
    }

    pub(super) fn files(&self) -> Arc<Faulty<Arc<MemoryFiles>>> {
        Faulty(self.files.clone(), self.faults.clone()).into()
    }
}

impl<S> Faulty<S> {
    fn get(&self) -> io::Result<&S> {
        let take = |it: &AtomicUsize| it.fetch_update(Relaxed, Relaxed, |it| it.checked_sub(1));
        let Faults { good, bad, period } = &*self.1;
        if take(good).is_ok() || take(bad).is_err() {
            return Ok(&self.0);
        }
        if let (0, period @ 1..) = (bad.load(Relaxed), period.load(Relaxed)) {
            good.store(period, Relaxed);
            bad.store(1, Relaxed);
        }
        Err(io::ErrorKind::StorageFull.into())
    }
}

impl omemo::Store for Faulty<omemo::MemoryStore> {
    fn begin(
        &self,
        account: &BareAddress,
    ) -> Result<Box<dyn omemo::Transaction + '_>, omemo::StoreError> {
        self.get()
            .map_err(omemo::StoreError::backend)?
            .begin(account)
    }
}

impl timeline::Store for Faulty<timeline::MemoryStore> {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        match self.get() {
            Ok(store) => store.read(queries, reply),
            Err(error) => reply.fail(error),
        }
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        match self.get() {
            Ok(store) => store.write(batch, reply),
            Err(error) => reply.fail(error),
        }
    }
}

impl Faulty<Arc<MemoryStorage>> {
    fn storage(&self) -> Result<&MemoryStorage, StoreError> {
        Ok(self.get().map_err(StoreError::unavailable)?)
    }

    fn inner_archive(&self) -> Result<&dyn Archive, StoreError> {
        server::Storage::archive(self.storage()?).ok_or(StoreError::Unsupported)
    }
}

impl server::Storage for Faulty<Arc<MemoryStorage>> {
    fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
        self.storage()?.read(scan)
    }

    fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
        self.storage()?.write(changes)
    }

    fn archive(&self) -> Option<&dyn Archive> {
        Some(self)
    }
}

impl Archive for Faulty<Arc<MemoryStorage>> {
    fn change(&self, changes: &[ArchiveChange]) -> Result<(), StoreError> {
        self.inner_archive()?.change(changes)
    }

    fn count(&self, filter: &ArchiveFilter) -> Result<usize, StoreError> {
        self.inner_archive()?.count(filter)
    }

    fn page(
        &self,
        filter: &ArchiveFilter,
        is_backward: bool,
        limit: usize,
    ) -> Result<Vec<ArchiveEntry>, StoreError> {
        self.inner_archive()?.page(filter, is_backward, limit)
    }
}

impl server::Files for Faulty<Arc<MemoryFiles>> {
    fn write(&self, id: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.get()?.write(id, offset, bytes)
    }

    fn finish(&self, id: &str) -> io::Result<()> {
        self.get()?.finish(id)
    }

    fn read(&self, id: &str, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        self.get()?.read(id, offset, length)
    }

    fn remove(&self, id: &str) -> io::Result<()> {
        self.get()?.remove(id)
    }
}
