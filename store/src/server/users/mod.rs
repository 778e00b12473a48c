//! The SQLite user manager: its settings, and what it does beyond the trait.

mod imported;
mod manager;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rusqlite::{Connection, OptionalExtension as _, Params, Row, params};
use sha2::{Digest as _, Sha256};
use tercet::Secret;
use tercet::sasl::ScramHash;
use tercet::sasl::server::ScramKeys;
use tercet::server::{StoreError, UserDetails};

pub(super) use self::imported::IMPORTED;
use super::{Database, Failure};

/// The users and roles of one domain, in the file of an [`SqliteStorage`](crate::SqliteStorage).
///
/// It keeps salted SCRAM keys, not passwords. Nothing is cached, so what another process changes
/// holds from the next call on.
#[derive(Clone, Debug)]
pub struct SqliteUsers {
    database: Arc<Database>,
    domain: String,
    hashes: Vec<ScramHash>,
    iterations: u32,
    keeps_passwords: bool,
    accepts_tokens: bool,
    has_fixed_vcards: bool,
}

impl SqliteUsers {
    pub(super) fn new(database: Arc<Database>, domain: &str) -> Self {
        Self {
            database,
            domain: domain.to_owned(),
            hashes: ScramHash::ALL.to_vec(),
            iterations: ScramKeys::DEFAULT_ITERATIONS,
            keeps_passwords: false,
            accepts_tokens: false,
            has_fixed_vcards: false,
        }
    }

    /// Offers these hashes alone, and derives new keys with this many iterations. The default is
    /// every hash and 10,000; no hashes means every hash.
    ///
    /// Stored keys change only with the password. Until then, a user cannot log in with a hash that
    /// was added, and another iteration count shows that the user exists.
    #[must_use]
    pub fn with_scram(mut self, hashes: &[ScramHash], iterations: u32) -> Self {
        let is_wanted = |hash: &ScramHash| hashes.is_empty() || hashes.contains(hash);
        self.hashes = ScramHash::ALL.iter().copied().filter(is_wanted).collect();
        self.iterations = iterations.max(1);
        self
    }

    /// Also keeps the passwords that are set from now on, as DIGEST-MD5 and the digests of XEP-0078
    /// need. Whoever reads the file then has them.
    #[must_use]
    pub fn with_passwords_kept(mut self, enabled: bool) -> Self {
        self.keeps_passwords = enabled;
        self
    }

    /// Lets users log in with OAUTHBEARER and a token from [`issue_oauth_token`](Self::issue_oauth_token).
    #[must_use]
    pub fn with_oauth_tokens(mut self, enabled: bool) -> Self {
        self.accepts_tokens = enabled;
        self
    }

    /// Makes every vCard from the user's [details](Self::set_details): users cannot set their own.
    #[must_use]
    pub fn with_fixed_vcards(mut self, enabled: bool) -> Self {
        self.has_fixed_vcards = enabled;
        self
    }

    /// Replaces what is known about a user.
    pub fn set_details(&self, user: &str, details: UserDetails) -> Result<(), StoreError> {
        self.database.write(|db| {
            let update = "UPDATE users SET full_name = ?2, given_name = ?3, family_name = ?4,
                nickname = ?5, email = ?6 WHERE id = ?1";
            let values = params![
                self.id(db, USER_ID, user)?,
                details.full_name(),
                details.given_name(),
                details.family_name(),
                details.nickname(),
                details.email(),
            ];
            Ok(db.execute(update, values).map(drop)?)
        })
    }

    /// Makes a bearer token, of which only a hash is stored. A new password revokes it.
    pub fn issue_oauth_token(&self, user: &str, lifetime: Duration) -> Result<Secret, StoreError> {
        let token = Secret::from(URL_SAFE_NO_PAD.encode(random::<32>()?));
        let expiry = now().saturating_add_unsigned(lifetime.as_secs());
        self.database.write(|db| {
            let id = self.id(db, USER_ID, user)?;
            let expired = "DELETE FROM tokens WHERE user = ?1 AND expiry <= ?2";
            db.execute(expired, [id, now()])?;
            let insert = "INSERT INTO tokens VALUES (?1, ?2, ?3)";
            Ok(db.execute(insert, params![id, digest(&token), expiry])?)
        })?;
        Ok(token)
    }

    /// Removes a user from outside the server's process, and lists them as
    /// [`dismissed`](Self::dismissed).
    pub fn dismiss(&self, user: &str) -> Result<(), StoreError> {
        self.database.write(|db| {
            db.execute(DELETE_USER, [self.id(db, USER_ID, user)?])?;
            let note = "INSERT OR IGNORE INTO dismissed VALUES (?1, ?2)";
            Ok(db.execute(note, [&self.domain, user]).map(drop)?)
        })
    }

    /// The removed users whose sessions and records the server has yet to
    /// [`unregister`](tercet::server::Server::unregister).
    pub fn dismissed(&self) -> Result<Vec<String>, StoreError> {
        let select = "SELECT name FROM dismissed WHERE domain = ?1 ORDER BY name";
        self.rows(select, [&self.domain], |row| row.get(0))
    }

    /// Takes a user off that list.
    pub fn forget_dismissed(&self, user: &str) -> Result<(), StoreError> {
        let delete = "DELETE FROM dismissed WHERE domain = ?1 AND name = ?2";
        (self.database).write(|db| Ok(db.execute(delete, [&self.domain, user]).map(drop)?))
    }

    /// Looks up a user or a role that has to exist.
    fn id(&self, db: &Connection, select: &str, name: &str) -> Result<i64, Failure> {
        let mut query = db.prepare_cached(select)?;
        let id = query.query_row([&self.domain, name], |row| row.get(0));
        Ok(id.optional()?.ok_or(StoreError::NotFound)?)
    }

    fn rows<T>(
        &self,
        select: &str,
        values: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, StoreError> {
        self.database.read(|db| {
            let mut query = db.prepare_cached(select)?;
            let rows = query.query_map(values, read)?;
            Ok(rows.collect::<Result<_, _>>()?)
        })
    }
}

pub(super) fn random<const N: usize>() -> Result<[u8; N], StoreError> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(StoreError::unavailable)?;
    Ok(bytes)
}

fn digest(token: &Secret) -> Vec<u8> {
    Sha256::digest(token.expose()).to_vec()
}

/// Seconds since 1970.
fn now() -> i64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    elapsed.as_secs().cast_signed()
}

const USER_ID: &str = "SELECT id FROM users WHERE domain = ?1 AND name = ?2";
const DELETE_USER: &str = "DELETE FROM users WHERE id = ?1";
