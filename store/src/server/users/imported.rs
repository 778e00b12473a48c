//! Users who came from another server with keys, and so perhaps without those of some hash.

use rusqlite::params;
use tercet::sasl::ScramHash;
use tercet::sasl::server::ScramKeys;
use tercet::server::StoreError;

use super::SqliteUsers;
use crate::SqliteStorage;

impl SqliteUsers {
    /// The same settings, on another connection.
    pub(in crate::server) fn within(self, storage: &SqliteStorage) -> Self {
        Self {
            database: storage.0.clone(),
            ..self
        }
    }

    pub(in crate::server) fn add_with_keys(
        &self,
        name: &str,
        keys: &[ScramKeys],
    ) -> Result<(), StoreError> {
        self.insert(name, None, keys)?;
        let mark = "INSERT OR IGNORE INTO records VALUES (?1, ?2, x'')";
        (self.database).write(|db| {
            Ok(db
                .execute(mark, params![self.domain, IMPORTED.as_bytes()])
                .map(drop)?)
        })
    }

    /// A client takes the strongest hash on offer, before the server knows who it is. So a hash is
    /// offered only if every user with a password has its keys.
    pub(super) fn offered_hashes(&self) -> Vec<ScramHash> {
        let lacking = "SELECT 1 FROM records CROSS JOIN users
            WHERE owner = ?1 AND key = ?2 AND domain = ?1
            AND EXISTS (SELECT 1 FROM scram_keys WHERE user = id)
            AND NOT EXISTS (SELECT 1 FROM scram_keys WHERE user = id AND hash = ?3) LIMIT 1";
        let is_lacking = |hash: &ScramHash| {
            let values = params![self.domain, IMPORTED.as_bytes(), hash.name()];
            self.rows(lacking, values, |_| Ok(()))
                .is_ok_and(|rows| !rows.is_empty())
        };
        self.hashes
            .iter()
            .copied()
            .filter(|it| !is_lacking(it))
            .collect()
    }
}

/// The key of a domain's record that says that it has such users. No other is searched for them.
pub(in crate::server) const IMPORTED: &str = "imported-keys";
