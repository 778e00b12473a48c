use std::fmt;

use super::database::{Database, Link};
use super::transaction::Transaction;
use super::{Conversation, Entry, Error, Key, List, Load, Page, Search, Store};
use crate::stanza::BareAddress;

/// Reads a stored timeline without a client, and changes nothing.
///
/// It calls the store in place, so with one that blocks, its futures block and are then ready.
#[derive(Clone)]
pub struct Reader {
    account: BareAddress,
    database: Database,
}

impl Reader {
    /// For the timeline of `account` in `store`.
    pub fn new(account: impl Into<BareAddress>, store: impl Store) -> Self {
        Self {
            account: account.into(),
            database: Database::new(store),
        }
    }

    /// Gives the key that the timeline was made with.
    pub fn with_key(mut self, key: Key) -> Self {
        self.database.set_key(key);
        self
    }

    /// What running `list` would give.
    pub async fn list(&self, list: List) -> Result<Vec<Conversation>, Error> {
        list.read(&mut self.begin().await?).await
    }

    /// What running `load` would give without a connection.
    pub async fn load(&self, load: Load) -> Result<Page, Error> {
        load.read(&mut self.begin().await?).await
    }

    /// What running `search` would give.
    pub async fn search(&self, search: Search) -> Result<Vec<Entry>, Error> {
        search.read(&mut self.begin().await?).await
    }

    async fn begin(&self) -> Result<Transaction, Error> {
        let link = Link {
            database: self.database.clone(),
            session: None,
            account: self.account.clone(),
            cutoff: 0,
        };
        Transaction::begin(link, None).await
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reader({})", self.account)
    }
}
