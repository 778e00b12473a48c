//! OMEMO's records.

use std::collections::BTreeMap;
use std::sync::MutexGuard;

use tercet::BareAddress;
use tercet::omemo::{StoreError, Transaction};

use super::idb::{Connection, Outcome};
use super::{Request, State};

/// By their keys in the database.
pub(super) type Records = BTreeMap<String, Vec<u8>>;
pub(super) type Changes = Vec<(String, Option<Vec<u8>>)>;

pub(super) async fn load(connection: &Connection) -> Outcome<Records> {
    let keys = connection.read()?.keys(b"k", b"l", usize::MAX).await?;
    let (map, mut records) = (connection.read()?, Records::new());
    for (key, value) in Vec::from_iter(keys.iter().map(|it| (it, map.get(it)))) {
        records.insert(
            String::from_utf8_lossy(key).into(),
            value.await?.unwrap_or_default(),
        );
    }
    Ok(records)
}

pub(super) async fn write(connection: &Connection, changes: Changes) -> Outcome<()> {
    connection
        .write(|map| {
            changes
                .iter()
                .try_for_each(|(key, value)| map.set(key.as_bytes(), value.as_deref()))
        })
        .await
}

pub(super) fn begin<'a>(
    state: MutexGuard<'a, State>,
    account: &BareAddress,
) -> Result<Box<dyn Transaction + 'a>, StoreError> {
    match &state.failure {
        Some(reason) => Err(StoreError::backend(reason.clone())),
        None => Ok(Box::new(Locked {
            state,
            prefix: format!("k{account}\0"),
        })),
    }
}

struct Locked<'a> {
    state: MutexGuard<'a, State>,
    prefix: String,
}

impl Transaction for Locked<'_> {
    fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self
            .state
            .records
            .get(&(self.prefix.clone() + key))
            .cloned())
    }

    fn keys(&mut self, start: &str) -> Result<Vec<String>, StoreError> {
        let start = self.prefix.clone() + start;
        let keys = self.state.records.range(start.clone()..).map(|it| it.0);
        Ok(keys
            .take_while(|it| it.starts_with(&start))
            .map(|it| it[self.prefix.len()..].into())
            .collect())
    }

    fn commit(mut self: Box<Self>, changes: &[(&str, Option<&[u8]>)]) -> Result<(), StoreError> {
        let changes: Changes = changes
            .iter()
            .map(|(key, value)| (self.prefix.clone() + key, value.map(Into::into)))
            .collect();
        for (key, value) in changes.clone() {
            match value {
                Some(value) => self.state.records.insert(key, value),
                None => self.state.records.remove(&key),
            };
        }
        if !changes.is_empty() {
            self.state.unwritten += 1;
            self.state.submit(Request::Keys(changes));
        }
        Ok(())
    }
}
