//! Checks that a user manager keeps the promises on which the server relies.

use std::fmt::Debug;

use super::promises::{Fault, Outcome, describe, ensure, same};
use crate::sasl::server::{DigestSecret, ScramKeys};
use crate::server::StoreError::{Exists, NotFound, Rejected};
use crate::server::{Capability, Role, RoleKind, StoreError, UserManager};
use crate::{Secret, sasl};

/// A test suite for a [`UserManager`]: the required methods, and every capability that it declares.
///
/// Run it on a store for testing. If the manager can add users or roles, the suite makes some whose
/// names begin with `tercet-suite`, and removes them again if it can. It tries wrong passwords,
/// which may lock an account.
///
/// ```
/// use tercet::Rng;
/// use tercet::server::MemoryUsers;
/// use tercet::testing::UserManagerSuite;
///
/// let users = MemoryUsers::new(Rng::from_seed([0; 32]));
/// # let users = users.with_scram(&[], 1);
/// let users = users.with_user("ada", "correct horse")?;
/// UserManagerSuite::new(&users, "ada", "correct horse").run();
/// # Ok::<(), tercet::server::StoreError>(())
/// ```
pub struct UserManagerSuite<'a> {
    users: &'a dyn UserManager,
    user: String,
    password: Secret,
    roles: Vec<Role>,
    token: Option<Secret>,
}

impl<'a> UserManagerSuite<'a> {
    /// Tests `users`, which must know `user` with `password`. That user is not changed. Give them
    /// details and roles, or there is nothing to check those against.
    pub fn new(users: &'a dyn UserManager, user: &str, password: impl Into<Secret>) -> Self {
        Self {
            users,
            user: user.to_owned(),
            password: password.into(),
            roles: Vec::new(),
            token: None,
        }
    }

    /// Expects the user to have this role.
    #[must_use]
    pub fn with_role(mut self, role: Role) -> Self {
        self.roles.push(role);
        self
    }

    /// Expects this bearer token to be the user's.
    #[must_use]
    pub fn with_token(mut self, token: impl Into<Secret>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Runs every check, and panics with a list of those that failed.
    #[track_caller]
    pub fn run(&self) {
        let faults = self.faults();
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }

    /// Runs every check, and describes those that failed.
    pub fn faults(&self) -> Vec<String> {
        describe([
            ("logins", self.check_logins()),
            ("unknown users", self.check_strangers()),
            ("roles", self.check_roles()),
            ("keys", self.check_proofs(&self.user, &self.password)),
            ("tokens", self.check_tokens()),
            ("details", self.check_details()),
            ("search", self.check_search()),
            ("changing roles", self.check_role_changes()),
            ("changing users", self.check_user_changes()),
        ])
    }

    fn check_logins(&self) -> Outcome {
        let (users, user, right) = (self.users, &*self.user, self.password.expose());
        same("exists", users.exists(user), Ok(true))?;
        same("the right password", self.opens(user, right), Ok(true))?;
        let shorter = right.chars().skip(1).collect();
        let wrong = [format!("{right}x"), shorter, String::new()];
        for password in wrong.iter().map(|it| &**it).chain(SYNTAX) {
            same("a wrong password", self.opens(user, password), Ok(false))?;
        }
        if self.has(Capability::ListUsers) {
            let all = users.users()?;
            ensure("users() has the user", all.contains(&self.user))?;
            ensure("users() is in order", all.is_sorted_by(|a, b| a < b))?;
        }
        Ok(())
    }

    fn check_strangers(&self) -> Outcome {
        let start: String = self.user.chars().take(1).collect();
        let patterns = ["*", "%", ")(uid=*", "\\", ",dc=x"].map(|rest| format!("{start}{rest}"));
        let names = patterns.iter().map(|it| &**it).chain(SYNTAX);
        names.chain([STRANGER]).try_for_each(|name| {
            let outcome = self.check_absent(name, &self.password);
            outcome.map_err(|fault| Fault(format!("for {name:?}, {}", fault.0)))
        })
    }

    fn check_absent(&self, name: &str, password: &Secret) -> Outcome {
        let users = self.users;
        same("exists", users.exists(name), Ok(false))?;
        same("a login", users.check_password(name, password), Ok(false))?;
        same("roles_of", users.roles_of(name), Ok(Vec::new()))?;
        same("users_in", users.users_in(name), Ok(Vec::new()))?;
        for hash in users.capabilities().scram_hashes() {
            same("scram_keys", users.scram_keys(name, *hash), Ok(None))?;
        }
        if self.has(Capability::DigestMd5) {
            same("digest_secret", users.digest_secret(name, REALM), Ok(None))?;
        }
        if self.has(Capability::LegacyDigest) {
            same("legacy_digest", users.legacy_digest(name, "id"), Ok(None))?;
        }
        if self.has(Capability::Details) {
            same("details", users.details(name), Ok(None))?;
        }
        if self.has(Capability::VCards) {
            same("vcard", users.vcard(name), Ok(None))?;
        }
        Ok(())
    }

    fn check_roles(&self) -> Outcome {
        let (all, own) = (self.users.roles()?, self.users.roles_of(&self.user)?);
        for role in &self.roles {
            ensure(&format!("roles_of has {role:?}"), own.contains(role))?;
        }
        for role in &own {
            ensure(&format!("roles() has {role:?}"), all.contains(role))?;
        }
        for role in &all {
            let name = role.name();
            let namesakes = all.iter().filter(|other| other.name() == name);
            ensure(&format!("one role is {name:?}"), namesakes.count() == 1)?;
            let members = self.users.users_in(name)?;
            let agree = members.contains(&self.user) == own.contains(role);
            ensure(&format!("users_in({name:?}) agrees with roles_of"), agree)?;
            for member in members.iter().take(MEMBERS_CHECKED) {
                let has_it = self.users.roles_of(member)?.contains(role);
                ensure(&format!("{member:?} has {role:?}"), has_it)?;
                ensure(&format!("{member:?} exists"), self.users.exists(member)?)?;
            }
        }
        Ok(())
    }

    /// Whatever stands in for the password belongs to it.
    fn check_proofs(&self, user: &str, password: &Secret) -> Outcome {
        let (users, capabilities) = (self.users, self.users.capabilities());
        for hash in capabilities.scram_hashes() {
            let keys = users.scram_keys(user, *hash)?;
            let keys = keys.filter(|keys| keys.hash() == *hash && keys.verify(password));
            let keys = keys.ok_or_else(|| Fault(format!("no {hash:?} keys fit the password")))?;
            let decoy = (
                capabilities.scram_iterations(),
                ScramKeys::DEFAULT_SALT_BYTES,
            );
            let what = "the iterations and the salt's length, which unknown users show too";
            same(what, (keys.iterations(), keys.salt().len()), decoy)?;
        }
        if self.has(Capability::DigestMd5) {
            let secret = Some(DigestSecret::derive(user, REALM, password));
            let fits = users.digest_secret(user, REALM)? == secret;
            ensure("digest_secret fits the password", fits)?;
        }
        if self.has(Capability::LegacyDigest) {
            let fits =
                users.legacy_digest(user, "id")? == Some(sasl::legacy_digest("id", password));
            ensure("legacy_digest fits the password", fits)?;
        }
        Ok(())
    }

    fn check_tokens(&self) -> Outcome {
        if let Some(token) = &self.token {
            ensure("OAuth is declared", self.has(Capability::OAuth))?;
            let owner = self.users.check_oauth_token(token)?;
            same("the token's owner", owner.as_ref(), Some(&self.user))?;
        }
        if self.has(Capability::OAuth) {
            for token in SYNTAX.into_iter().chain([""]) {
                let owner = self.users.check_oauth_token(&token.into());
                same("the owner of a wrong token", owner, Ok(None))?;
            }
        }
        Ok(())
    }

    fn check_details(&self) -> Outcome {
        if self.has(Capability::Details) {
            ensure(
                "the user has some",
                self.users.details(&self.user)?.is_some(),
            )?;
        }
        if self.has(Capability::VCards) {
            let card = self.users.vcard(&self.user)?;
            let card = card.filter(|card| (card.name(), card.ns()) == ("vCard", "vcard-temp"));
            let is_valid = card.is_some_and(|card| card.write(&mut Vec::new(), "").is_ok());
            ensure("the user has a vCard that can be sent", is_valid)?;
        }
        Ok(())
    }

    fn check_search(&self) -> Outcome {
        let capabilities = self.users.capabilities();
        let fields = capabilities.search().map_or(&[][..], |form| form.fields());
        let details = match self.has(Capability::Details) && !fields.is_empty() {
            true => self.users.details(&self.user)?.unwrap_or_default(),
            false => Default::default(),
        };
        for field in fields.iter().map(|field| field.name()) {
            let term = |text: &str| (field.to_owned(), text.to_owned());
            for text in SYNTAX {
                let hits = self.users.search(&[term(&format!("{STRANGER}{text}"))], 10);
                same(&format!("{text:?} in {field}"), hits, Ok(Vec::new()))?;
            }
            let Some(value) = details.field(field) else {
                continue;
            };
            let hits = self.users.search(&[term(value)], 1000)?;
            let is_found = hits.iter().any(|hit| hit.user() == self.user);
            ensure(&format!("{field} finds the user"), is_found)?;
            let hits = self.users.search(&[term(value)], 1)?;
            same("the hits for a limit of 1", hits.len(), 1)?;
            let hits = self.users.search(&[term(value), term(STRANGER)], 10);
            same("the hits when one term fails", hits, Ok(Vec::new()))?;
        }
        Ok(())
    }

    fn check_role_changes(&self) -> Outcome {
        if !self.has(Capability::EditRoles) {
            return Ok(());
        }
        let (users, user, name) = (self.users, &*self.user, ROLE);
        for kind in [RoleKind::Security, RoleKind::Distribution] {
            let role = Role::new(name, kind);
            same(
                "granting no role",
                users.grant_role(user, name),
                Err(NotFound),
            )?;
            users.create_role(&role)?;
            same("creating it twice", users.create_role(&role), Err(Exists))?;
            ensure("roles() has the new role", users.roles()?.contains(&role))?;
            same("a new role's users", users.users_in(name), Ok(Vec::new()))?;
            let to_nobody = users.grant_role(STRANGER, name);
            same("granting to nobody", to_nobody, Err(NotFound))?;
            for is_member in [true, true, false, false, true] {
                match is_member {
                    true => users.grant_role(user, name)?,
                    false => users.revoke_role(user, name)?,
                }
                let members = Vec::from_iter(is_member.then(|| self.user.clone()));
                same("users_in", users.users_in(name), Ok(members))?;
                same(
                    "having it",
                    users.roles_of(user)?.contains(&role),
                    is_member,
                )?;
            }
            users.delete_role(name)?;
            same("deleting it twice", users.delete_role(name), Err(NotFound))?;
            ensure(
                "a deleted role is gone",
                !users.roles_of(user)?.contains(&role),
            )?;
        }
        Ok(())
    }

    fn check_user_changes(&self) -> Outcome {
        let (users, first, second) = (self.users, FIRST.into(), SECOND.into());
        if self.has(Capability::SetPasswords) {
            let set = users.set_password(STRANGER, &first);
            same("nobody's new password", set, Err(NotFound))?;
        }
        if self.has(Capability::RemoveUsers) {
            same(
                "removing nobody",
                users.remove_user(STRANGER),
                Err(NotFound),
            )?;
        }
        if !self.has(Capability::AddUsers) {
            return Ok(());
        }
        let is_refused = matches!(users.add_user(NEWCOMER, &"".into()), Err(Rejected(_)));
        ensure("an empty password is Rejected", is_refused)?;
        users.add_user(NEWCOMER, &first)?;
        same(
            "adding twice",
            users.add_user(NEWCOMER, &second),
            Err(Exists),
        )?;
        same("a new user's login", self.opens(NEWCOMER, FIRST), Ok(true))?;
        self.check_proofs(NEWCOMER, &first)?;
        if self.has(Capability::SetPasswords) {
            users.set_password(NEWCOMER, &second)?;
            same("the old password", self.opens(NEWCOMER, FIRST), Ok(false))?;
            same("the new password", self.opens(NEWCOMER, SECOND), Ok(true))?;
            self.check_proofs(NEWCOMER, &second)?;
        }
        match self.has(Capability::RemoveUsers) {
            true => self.check_removal(&second),
            false => Ok(()),
        }
    }

    fn check_removal(&self, password: &Secret) -> Outcome {
        let users = self.users;
        if self.has(Capability::EditRoles) {
            users.create_role(&Role::new(ROLE, RoleKind::Security))?;
            users.grant_role(NEWCOMER, ROLE)?;
        }
        users.remove_user(NEWCOMER)?;
        self.check_absent(NEWCOMER, password)?;
        users.add_user(NEWCOMER, password)?;
        let roles = users.roles_of(NEWCOMER)?;
        users.remove_user(NEWCOMER)?;
        if self.has(Capability::EditRoles) {
            users.delete_role(ROLE)?;
        }
        let inherits = roles.iter().any(|role| role.name() == ROLE);
        ensure(
            "a new user lacks the roles of a removed namesake",
            !inherits,
        )
    }

    fn has(&self, capability: Capability) -> bool {
        self.users.capabilities().has(capability)
    }

    fn opens(&self, user: &str, password: &str) -> Result<bool, StoreError> {
        self.users.check_password(user, &password.into())
    }
}

impl Debug for UserManagerSuite<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("UserManagerSuite").field(&self.user).finish()
    }
}

/// Text that means something in SQL or LDAP.
const SYNTAX: [&str; 4] = ["*", "%", "' or ''='", "*)(objectclass=*"];
const STRANGER: &str = "tercet-suite-nobody";
const NEWCOMER: &str = "tercet-suite-ü";
const ROLE: &str = "tercet-suite's <Rôle>";
const FIRST: &str = "first Pässword 1'";
const SECOND: &str = "second Password 2 😀";
const REALM: &str = "example.org";
const MEMBERS_CHECKED: usize = 10;
