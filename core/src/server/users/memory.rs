use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Mutex;

use super::{
    Capabilities, Capability, Role, RoleKind, SearchForm, SearchHit, UserDetails, UserManager,
};
use crate::sasl::server::{Decoy, DigestSecret, ScramKeys};
use crate::sasl::{self, ScramHash};
use crate::server::StoreError::{self, Exists, NotFound};
use crate::server::lock;
use crate::{Address, Rng, Secret};

/// A [`UserManager`] that lasts as long as the process. It keeps salted SCRAM keys, not passwords.
pub struct MemoryUsers {
    hashes: Vec<ScramHash>,
    iterations: u32,
    keeps_passwords: bool,
    decoy: Decoy,
    tables: Mutex<Tables>,
}

struct Tables {
    rng: Rng,
    users: BTreeMap<String, User>,
    roles: BTreeMap<String, (RoleKind, BTreeSet<String>)>,
}

struct User {
    proofs: Proofs,
    details: UserDetails,
}

struct Proofs {
    keys: Vec<ScramKeys>,
    password: Option<Secret>,
}

impl MemoryUsers {
    /// No users yet. Salts come from `rng`.
    pub fn new(mut rng: Rng) -> Self {
        Self {
            hashes: ScramHash::ALL.to_vec(),
            iterations: ScramKeys::DEFAULT_ITERATIONS,
            keeps_passwords: false,
            decoy: Decoy::new(rng.bytes()),
            tables: Mutex::new(Tables {
                rng,
                users: BTreeMap::new(),
                roles: BTreeMap::new(),
            }),
        }
    }

    /// Derives keys for these hashes alone, with this many iterations. Call it before adding
    /// users. The default is every hash and 10,000; no hashes means every hash.
    #[must_use]
    pub fn with_scram(mut self, hashes: &[ScramHash], iterations: u32) -> Self {
        if !hashes.is_empty() {
            self.hashes = hashes.to_vec();
        }
        self.iterations = iterations.max(1);
        self.decoy = self.decoy.with_iterations(iterations);
        self
    }

    /// Also keeps the passwords of users added from now on, as DIGEST-MD5 and the digests of
    /// XEP-0078 need.
    #[must_use]
    pub fn with_passwords_kept(mut self, enabled: bool) -> Self {
        self.keeps_passwords = enabled;
        self
    }

    /// Adds a user. This runs PBKDF2.
    pub fn with_user(self, user: &str, password: impl Into<Secret>) -> Result<Self, StoreError> {
        self.add_user(user, &password.into())?;
        Ok(self)
    }

    /// Replaces what is known about a user.
    pub fn set_details(&self, user: &str, details: UserDetails) -> Result<(), StoreError> {
        let mut tables = lock(&self.tables);
        tables.users.get_mut(user).ok_or(NotFound)?.details = details;
        Ok(())
    }

    /// PBKDF2 runs outside the lock.
    fn derive(&self, password: &Secret) -> Result<Proofs, StoreError> {
        let keys = self.hashes.iter().map(|hash| {
            let salt: [u8; ScramKeys::DEFAULT_SALT_BYTES] = lock(&self.tables).rng.bytes();
            ScramKeys::derive(*hash, password, &salt, self.iterations)
        });
        Ok(Proofs {
            keys: keys.collect::<Result<_, _>>()?,
            password: self.keeps_passwords.then(|| password.clone()),
        })
    }

    fn password(&self, user: &str) -> Option<Secret> {
        lock(&self.tables).users.get(user)?.proofs.password.clone()
    }

    fn set_member(&self, user: &str, role: &str, member: bool) -> Result<(), StoreError> {
        let tables = &mut *lock(&self.tables);
        tables.users.get(user).ok_or(NotFound)?;
        let (_, members) = tables.roles.get_mut(role).ok_or(NotFound)?;
        if member {
            members.insert(user.to_owned());
        } else {
            members.remove(user);
        }
        Ok(())
    }

    fn roles_where(&self, wanted: impl Fn(&BTreeSet<String>) -> bool) -> Vec<Role> {
        let tables = lock(&self.tables);
        let roles = tables.roles.iter().filter(|(_, (_, users))| wanted(users));
        roles.map(|(name, role)| Role::new(name, role.0)).collect()
    }
}

impl UserManager for MemoryUsers {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        let hash = self.hashes[0];
        let keys = self.scram_keys(user, hash)?;
        let keys = keys.unwrap_or_else(|| self.decoy.keys(hash, "", user));
        Ok(keys.verify(password))
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(lock(&self.tables).users.contains_key(user))
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        Ok(self.roles_where(|_| true))
    }

    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        Ok(self.roles_where(|members| members.contains(user)))
    }

    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        let tables = lock(&self.tables);
        let members = tables.roles.get(role).into_iter().flat_map(|role| &role.1);
        Ok(members.cloned().collect())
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
        let digests = self.keeps_passwords.then_some([DigestMd5, LegacyDigest]);
        (always.into_iter().chain(digests.into_iter().flatten()))
            .fold(Capabilities::default(), Capabilities::with)
            .with_scram(&self.hashes, self.iterations)
            .with_search(SearchForm::standard())
    }

    fn scram_keys(&self, user: &str, hash: ScramHash) -> Result<Option<ScramKeys>, StoreError> {
        let tables = lock(&self.tables);
        let mut keys = (tables.users.get(user).into_iter()).flat_map(|user| &user.proofs.keys);
        Ok(keys.find(|keys| keys.hash() == hash).cloned())
    }

    fn digest_secret(&self, user: &str, domain: &str) -> Result<Option<DigestSecret>, StoreError> {
        let password = self.password(user);
        Ok(password.map(|password| DigestSecret::derive(user, domain, &password)))
    }

    fn legacy_digest(&self, user: &str, stream_id: &str) -> Result<Option<Secret>, StoreError> {
        let password = self.password(user);
        Ok(password.map(|password| sasl::legacy_digest(stream_id, &password)))
    }

    fn users(&self) -> Result<Vec<String>, StoreError> {
        Ok(lock(&self.tables).users.keys().cloned().collect())
    }

    fn add_user(&self, user: &str, password: &Secret) -> Result<(), StoreError> {
        let address = Address::from_parts(Some(user), "invalid", None)
            .map_err(|error| StoreError::Rejected(error.to_string()))?;
        let name = address.local().unwrap_or(user);
        let proofs = self.derive(password)?;
        let mut tables = lock(&self.tables);
        if tables.users.contains_key(name) {
            return Err(Exists);
        }
        let details = UserDetails::default();
        tables.users.insert(name.into(), User { proofs, details });
        Ok(())
    }

    fn remove_user(&self, user: &str) -> Result<(), StoreError> {
        let mut tables = lock(&self.tables);
        tables.users.remove(user).ok_or(NotFound)?;
        for (_, members) in tables.roles.values_mut() {
            members.remove(user);
        }
        Ok(())
    }

    fn set_password(&self, user: &str, password: &Secret) -> Result<(), StoreError> {
        let proofs = self.derive(password)?;
        let mut tables = lock(&self.tables);
        tables.users.get_mut(user).ok_or(NotFound)?.proofs = proofs;
        Ok(())
    }

    fn create_role(&self, role: &Role) -> Result<(), StoreError> {
        let roles = &mut lock(&self.tables).roles;
        if roles.contains_key(role.name()) {
            return Err(Exists);
        }
        roles.insert(role.name().to_owned(), (role.kind(), BTreeSet::new()));
        Ok(())
    }

    fn delete_role(&self, role: &str) -> Result<(), StoreError> {
        let removed = lock(&self.tables).roles.remove(role);
        removed.map(drop).ok_or(NotFound)
    }

    fn grant_role(&self, user: &str, role: &str) -> Result<(), StoreError> {
        self.set_member(user, role, true)
    }

    fn revoke_role(&self, user: &str, role: &str) -> Result<(), StoreError> {
        self.set_member(user, role, false)
    }

    fn details(&self, user: &str) -> Result<Option<UserDetails>, StoreError> {
        let tables = lock(&self.tables);
        Ok(tables.users.get(user).map(|user| user.details.clone()))
    }

    /// A term matches a value that holds it, in any case.
    fn search(
        &self,
        terms: &[(String, String)],
        limit: usize,
    ) -> Result<Vec<SearchHit>, StoreError> {
        let tables = lock(&self.tables);
        let found = (tables.users.iter()).filter(|(_, user)| user.details.matches(terms));
        let hits = found.map(|(name, user)| user.details.to_hit(name));
        Ok(hits.take(limit).collect())
    }
}

impl fmt::Debug for MemoryUsers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryUsers").finish_non_exhaustive()
    }
}
