//! Calling a store, from an engine's task or without an engine.

use std::sync::{Arc, OnceLock};

use super::Error;
use super::keys::{Key, Keys};
use super::store::{Batch, Query, Reply, Snapshot, Store, Written};
use crate::dispatch::Session;
use crate::stanza::BareAddress;

/// A store, and the means to read it.
#[derive(Clone)]
pub(super) struct Database {
    store: Arc<dyn Store>,
    pub(super) key: Option<Key>,
    /// Whether a conversation with no setting of its own is encrypted.
    pub(super) encrypts_by_default: bool,
    /// Known once row 0 was read. Its salt never changes.
    keys: Arc<OnceLock<Arc<Keys>>>,
}

/// A database, and the session whose jobs call it. Without one it is called in place.
pub(super) struct Link {
    pub(super) database: Database,
    pub(super) session: Option<Session>,
    pub(super) account: BareAddress,
    /// What is older than this has expired.
    pub(super) cutoff: i64,
}

impl Database {
    pub(super) fn new(store: impl Store) -> Self {
        Self {
            store: Arc::new(store),
            key: None,
            encrypts_by_default: false,
            keys: Arc::default(),
        }
    }

    pub(super) fn set_key(&mut self, key: Key) {
        (self.key, self.keys) = (Some(key), Arc::default());
    }
}

impl Link {
    pub(super) fn duplicate(&self) -> Self {
        Self {
            database: self.database.clone(),
            session: self.session.as_ref().map(Session::duplicate),
            account: self.account.clone(),
            cutoff: self.cutoff,
        }
    }

    /// The store's keys. An empty store has none yet.
    pub(super) async fn keys(&mut self) -> Result<Option<Arc<Keys>>, Error> {
        if let Some(keys) = self.database.keys.get() {
            return Ok(Some(keys.clone()));
        }
        let Snapshot { revision, answers } = self.read(vec![Query::Ids(vec![0])]).await?;
        let Some((_, header)) = answers[0].first() else {
            return if revision == 0 {
                Ok(None)
            } else {
                Err(Error::Damaged)
            };
        };
        let keys = Keys::of_store(self.database.key.as_ref(), header)?;
        Ok(Some(self.database.keys.get_or_init(|| keys.into()).clone()))
    }

    pub(super) async fn read(&mut self, queries: Vec<Query>) -> Result<Snapshot, Error> {
        let count = queries.len();
        let snapshot = self.call(|store, reply| store.read(queries, reply)).await?;
        match snapshot.answers.len() == count {
            true => Ok(snapshot),
            false => Err(Error::store("it did not answer every query")),
        }
    }

    pub(super) async fn write(&mut self, batch: Batch) -> Result<Written, Error> {
        self.call(|store, reply| store.write(batch, reply)).await
    }

    async fn call<T: Send + 'static>(
        &mut self,
        call: impl FnOnce(&dyn Store, Reply<T>) + Send + 'static,
    ) -> Result<T, Error> {
        let (store, (reply, answer)) = (self.database.store.clone(), Reply::new());
        let work = move || call(&*store, reply);
        match &mut self.session {
            Some(session) => drop(session.work(work)),
            None => work(),
        }
        answer.await.map_err(|error| match error {
            Error::Session(_) => Error::store("it gave no answer"),
            error => error,
        })
    }
}
