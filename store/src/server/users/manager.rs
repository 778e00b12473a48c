use rusqlite::{Connection, Row, params};
use tercet::sasl::server::{Decoy, DigestSecret, ScramKeys};
use tercet::sasl::{self, ScramHash};
use tercet::server::{
    Capabilities, Capability, Role, RoleKind, SearchForm, SearchHit, StoreError, UserDetails,
    UserManager,
};
use tercet::{Address, Secret};

use super::{DELETE_USER, Failure, SqliteUsers, USER_ID, digest, now, random};

impl UserManager for SqliteUsers {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        let mut keys = self.all_keys(user)?;
        keys.sort_by_key(|keys| keys.hash() != self.hashes[0]);
        // The salt of this decoy is never shown, so its secret need not be one.
        let decoy = Decoy::new([0; 32]).with_iterations(self.iterations);
        let decoy = decoy.keys(self.hashes[0], &self.domain, user);
        Ok(keys.first().unwrap_or(&decoy).verify(password))
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        let found = self.rows(USER_ID, [&self.domain, user], |_| Ok(()))?;
        Ok(!found.is_empty())
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        let select = "SELECT name, is_security FROM roles WHERE domain = ?1 ORDER BY name";
        self.rows(select, [&self.domain], role)
    }

    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        let select = "SELECT roles.name, is_security FROM users
            JOIN members ON user = users.id JOIN roles ON role = roles.id
            WHERE users.domain = ?1 AND users.name = ?2 ORDER BY 1";
        self.rows(select, [&self.domain, user], role)
    }

    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        let select = "SELECT users.name FROM roles
            JOIN members ON role = roles.id JOIN users ON user = users.id
            WHERE roles.domain = ?1 AND roles.name = ?2 ORDER BY 1";
        self.rows(select, [&self.domain, role], |row| row.get(0))
    }

    fn capabilities(&self) -> Capabilities {
        use Capability::*;
        let always = [
            ListUsers,
            AddUsers,
            RemoveUsers,
            SetPasswords,
            EditRoles,
            Details,
            VCards,
        ];
        let chosen = [
            self.keeps_passwords.then_some(DigestMd5),
            self.keeps_passwords.then_some(LegacyDigest),
            self.accepts_tokens.then_some(OAuth),
            self.has_fixed_vcards.then_some(FixedVCards),
        ];
        (always.into_iter().chain(chosen.into_iter().flatten()))
            .fold(Capabilities::default(), Capabilities::with)
            .with_scram(&self.offered_hashes(), self.iterations)
            .with_search(SearchForm::standard())
    }

    fn scram_keys(&self, user: &str, hash: ScramHash) -> Result<Option<ScramKeys>, StoreError> {
        let mut keys = self.all_keys(user)?.into_iter();
        Ok(keys.find(|keys| keys.hash() == hash))
    }

    fn digest_secret(&self, user: &str, domain: &str) -> Result<Option<DigestSecret>, StoreError> {
        let password = self.password(user)?;
        Ok(password.map(|password| DigestSecret::derive(user, domain, &password)))
    }

    fn legacy_digest(&self, user: &str, stream_id: &str) -> Result<Option<Secret>, StoreError> {
        let password = self.password(user)?;
        Ok(password.map(|password| sasl::legacy_digest(stream_id, &password)))
    }

    fn check_oauth_token(&self, token: &Secret) -> Result<Option<String>, StoreError> {
        let select = "SELECT name FROM tokens JOIN users ON user = id
            WHERE domain = ?1 AND digest = ?2 AND expiry > ?3";
        let values = params![self.domain, digest(token), now()];
        Ok(self.rows(select, values, |row| row.get(0))?.pop())
    }

    fn users(&self) -> Result<Vec<String>, StoreError> {
        let select = "SELECT name FROM users WHERE domain = ?1 ORDER BY name";
        self.rows(select, [&self.domain], |row| row.get(0))
    }

    fn add_user(&self, user: &str, password: &Secret) -> Result<(), StoreError> {
        let address = Address::from_parts(Some(user), &self.domain, None)
            .map_err(|error| StoreError::Rejected(error.to_string()))?;
        let name = address.local().unwrap_or(user);
        let keys = self.derive(password)?;
        self.insert(name, Some(password), &keys)
    }

    fn remove_user(&self, user: &str) -> Result<(), StoreError> {
        self.database.write(|db| {
            let id = self.id(db, USER_ID, user)?;
            Ok(db.execute(DELETE_USER, [id]).map(drop)?)
        })
    }

    fn set_password(&self, user: &str, password: &Secret) -> Result<(), StoreError> {
        let keys = self.derive(password)?;
        self.database.write(|db| {
            let id = self.id(db, USER_ID, user)?;
            db.execute("DELETE FROM scram_keys WHERE user = ?1", [id])?;
            db.execute("DELETE FROM tokens WHERE user = ?1", [id])?;
            self.store_password(db, id, Some(password), &keys)
        })
    }

    fn create_role(&self, role: &Role) -> Result<(), StoreError> {
        let insert = "INSERT OR IGNORE INTO roles (domain, name, is_security) VALUES (?1, ?2, ?3)";
        let values = params![self.domain, role.name(), role.kind() == RoleKind::Security];
        self.database.write(|db| match db.execute(insert, values)? {
            0 => Err(StoreError::Exists.into()),
            _ => Ok(()),
        })
    }

    fn delete_role(&self, role: &str) -> Result<(), StoreError> {
        self.database.write(|db| {
            let id = self.id(db, ROLE_ID, role)?;
            db.execute("DELETE FROM roles WHERE id = ?1", [id])?;
            Ok(())
        })
    }

    fn grant_role(&self, user: &str, role: &str) -> Result<(), StoreError> {
        let insert = "INSERT OR IGNORE INTO members (user, role) VALUES (?1, ?2)";
        self.change_membership(insert, user, role)
    }

    fn revoke_role(&self, user: &str, role: &str) -> Result<(), StoreError> {
        let delete = "DELETE FROM members WHERE user = ?1 AND role = ?2";
        self.change_membership(delete, user, role)
    }

    fn details(&self, user: &str) -> Result<Option<UserDetails>, StoreError> {
        let select = "SELECT full_name, given_name, family_name, nickname, email FROM users
            WHERE domain = ?1 AND name = ?2";
        Ok(self.rows(select, [&self.domain, user], details)?.pop())
    }

    /// A term matches a value that holds it, in any case. SQLite folds ASCII alone, so the rows are
    /// compared here.
    fn search(
        &self,
        terms: &[(String, String)],
        limit: usize,
    ) -> Result<Vec<SearchHit>, StoreError> {
        let select = "SELECT full_name, given_name, family_name, nickname, email, name FROM users
            WHERE domain = ?1 AND coalesce(given_name, family_name, nickname, email) NOT NULL
            ORDER BY name";
        self.database.read(|db| {
            let mut query = db.prepare_cached(select)?;
            let rows = query.query_map([&self.domain], |row| {
                let (details, name) = (details(row)?, row.get::<_, String>("name")?);
                Ok(details.matches(terms).then(|| details.to_hit(&name)))
            })?;
            let hits = rows.filter_map(Result::transpose).take(limit);
            Ok(hits.collect::<Result<_, _>>()?)
        })
    }
}

impl SqliteUsers {
    /// PBKDF2 runs before the transaction, so that no write waits for it.
    fn derive(&self, password: &Secret) -> Result<Vec<ScramKeys>, StoreError> {
        let keys = self.hashes.iter().map(|hash| {
            let salt: [u8; ScramKeys::DEFAULT_SALT_BYTES] = random()?;
            Ok(ScramKeys::derive(*hash, password, &salt, self.iterations)?)
        });
        keys.collect()
    }

    pub(super) fn insert(
        &self,
        name: &str,
        password: Option<&Secret>,
        keys: &[ScramKeys],
    ) -> Result<(), StoreError> {
        self.database.write(|db| {
            let insert = "INSERT OR IGNORE INTO users (domain, name) VALUES (?1, ?2)";
            if db.execute(insert, [&self.domain, name])? == 0 {
                return Err(StoreError::Exists.into());
            }
            self.store_password(db, db.last_insert_rowid(), password, keys)
        })
    }

    fn store_password(
        &self,
        db: &Connection,
        id: i64,
        password: Option<&Secret>,
        keys: &[ScramKeys],
    ) -> Result<(), Failure> {
        let kept = password
            .filter(|_| self.keeps_passwords)
            .map(Secret::expose);
        let update = "UPDATE users SET password = ?2 WHERE id = ?1";
        db.execute(update, params![id, kept])?;
        let mut insert = db.prepare("INSERT INTO scram_keys VALUES (?1, ?2, ?3, ?4, ?5, ?6)")?;
        for keys in keys {
            insert.execute(params![
                id,
                keys.hash().name(),
                keys.salt(),
                keys.iterations(),
                keys.stored_key(),
                keys.server_key(),
            ])?;
        }
        Ok(())
    }

    pub(in crate::server) fn all_keys(&self, user: &str) -> Result<Vec<ScramKeys>, StoreError> {
        let select = "SELECT hash, salt, iterations, stored_key, server_key
            FROM users JOIN scram_keys ON user = id WHERE domain = ?1 AND name = ?2";
        let rows = self.rows(select, [&self.domain, user], |row| {
            let (hash, salt, iterations, stored, server) =
                <(String, Vec<u8>, u32, Vec<u8>, Vec<u8>)>::try_from(row)?;
            let keys = |hash| ScramKeys::from_parts(hash, &salt, iterations, &stored, &server);
            Ok(ScramHash::from_name(&hash).map(keys))
        })?;
        Ok(rows.into_iter().flatten().collect::<Result<_, _>>()?)
    }

    fn password(&self, user: &str) -> Result<Option<Secret>, StoreError> {
        let select = "SELECT password FROM users
            WHERE domain = ?1 AND name = ?2 AND password NOT NULL";
        let read = |row: &Row<'_>| row.get::<_, String>(0).map(Secret::from);
        Ok(self.rows(select, [&self.domain, user], read)?.pop())
    }

    fn change_membership(&self, change: &str, user: &str, role: &str) -> Result<(), StoreError> {
        self.database.write(|db| {
            let ids = [self.id(db, USER_ID, user)?, self.id(db, ROLE_ID, role)?];
            Ok(db.execute(change, ids).map(drop)?)
        })
    }
}

fn role(row: &Row<'_>) -> rusqlite::Result<Role> {
    let kind = match row.get(1)? {
        true => RoleKind::Security,
        false => RoleKind::Distribution,
    };
    Ok(Role::new(row.get::<_, String>(0)?, kind))
}

fn details(row: &Row<'_>) -> rusqlite::Result<UserDetails> {
    let columns: [fn(UserDetails, String) -> UserDetails; 5] = [
        UserDetails::with_full_name,
        UserDetails::with_given_name,
        UserDetails::with_family_name,
        UserDetails::with_nickname,
        UserDetails::with_email,
    ];
    let mut details = UserDetails::default();
    for (index, with) in columns.into_iter().enumerate() {
        if let Some(text) = row.get(index)? {
            details = with(details, text);
        }
    }
    Ok(details)
}

const ROLE_ID: &str = "SELECT id FROM roles WHERE domain = ?1 AND name = ?2";
