//! The server's view of somebody else's user store.

mod capabilities;
mod directory;
mod memory;

pub use capabilities::{Capabilities, Capability};
pub use directory::{Role, RoleKind, SearchField, SearchForm, SearchHit, UserDetails};
pub use memory::MemoryUsers;

use super::StoreError;
use super::StoreError::Unsupported;
use crate::Secret;
use crate::sasl::ScramHash;
use crate::sasl::server::{DigestSecret, ScramKeys};
use crate::xml::Element;

/// The users and roles of one domain.
///
/// Two methods are required, and three more if there are roles. The server calls any other only if
/// [`capabilities`](Self::capabilities) declares it, and offers clients only what will work.
///
/// Every other method may block: calls run in [jobs](crate::net::Job), in parallel, while the
/// engine carries on. `user` is the prepared local part of an address, so in lower case. It is
/// still a stranger's text: keep it out of the syntax of queries and filters. Return `Err` only
/// when the answer is unknown; a client then gets `temporary-auth-failure`, not a refusal.
///
/// ```
/// use tercet::Secret;
/// use tercet::server::{StoreError, UserManager};
///
/// struct OneUser(Secret);
///
/// impl UserManager for OneUser {
///     fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
///         Ok((*password == self.0) & self.exists(user)?)
///     }
///     fn exists(&self, user: &str) -> Result<bool, StoreError> {
///         Ok(user == "ada")
///     }
/// }
/// ```
#[allow(unused_variables)]
pub trait UserManager: Send + Sync + 'static {
    /// Whether `user` exists and has this password, which is never empty. An unknown user should
    /// take as long as a wrong password: see [`Decoy`](crate::sasl::server::Decoy).
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError>;

    /// Whether `user` may log in and receive messages.
    fn exists(&self, user: &str) -> Result<bool, StoreError>;

    /// Returns every role. By default there are none. Implement this,
    /// [`roles_of`](Self::roles_of) and [`users_in`](Self::users_in) together.
    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    /// Returns the roles that `user` has; none if there is no such user.
    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    /// Returns the users who have `role`; none if there is no such role.
    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        Ok(Vec::new())
    }

    /// Declares the optional methods that work. It is called once, and must not block.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// Returns the user's keys for a hash named in [`Capabilities::with_scram`].
    fn scram_keys(&self, _user: &str, _hash: ScramHash) -> Result<Option<ScramKeys>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::DigestMd5`]: returns the user's secret, with `domain` as the realm.
    fn digest_secret(
        &self,
        _user: &str,
        _domain: &str,
    ) -> Result<Option<DigestSecret>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::LegacyDigest`]: returns the [`legacy_digest`](crate::sasl::legacy_digest) of
    /// the user's password.
    fn legacy_digest(&self, _user: &str, _stream_id: &str) -> Result<Option<Secret>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::OAuth`]: returns the user to whom a valid bearer token belongs.
    fn check_oauth_token(&self, _token: &Secret) -> Result<Option<String>, StoreError> {
        Err(Unsupported)
    }

    /// Returns the user whom `data` proves, for a mechanism of your own that asks with
    /// [`Query::custom`](crate::sasl::server::Query::custom).
    fn check_custom(&self, _mechanism: &str, _data: &Secret) -> Result<Option<String>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::ListUsers`]: returns every user, in order.
    fn users(&self) -> Result<Vec<String>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::AddUsers`]: creates a user, or fails with [`StoreError::Exists`].
    fn add_user(&self, _user: &str, _password: &Secret) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::RemoveUsers`]: deletes a user, or fails with [`StoreError::NotFound`].
    fn remove_user(&self, _user: &str) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::SetPasswords`]: replaces a password, or fails with [`StoreError::NotFound`].
    fn set_password(&self, _user: &str, _password: &Secret) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::EditRoles`]: creates a role, or fails with [`StoreError::Exists`].
    fn create_role(&self, _role: &Role) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::EditRoles`]: deletes a role, or fails with [`StoreError::NotFound`].
    fn delete_role(&self, _role: &str) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::EditRoles`]: gives a user a role. Both must exist; doing it twice is fine.
    fn grant_role(&self, _user: &str, _role: &str) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::EditRoles`]: takes a role away. Both must exist; doing it twice is fine.
    fn revoke_role(&self, _user: &str, _role: &str) -> Result<(), StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::Details`]: returns what is known about a user.
    fn details(&self, _user: &str) -> Result<Option<UserDetails>, StoreError> {
        Err(Unsupported)
    }

    /// Returns up to `limit` users who match all of `terms`: names of fields of the form in
    /// [`Capabilities::with_search`], each with the text that was typed. There is at least one.
    fn search(
        &self,
        _terms: &[(String, String)],
        _limit: usize,
    ) -> Result<Vec<SearchHit>, StoreError> {
        Err(Unsupported)
    }

    /// [`Capability::VCards`]: returns a `<vCard xmlns='vcard-temp'/>`, by default one made from
    /// the user's [`details`](Self::details).
    fn vcard(&self, user: &str) -> Result<Option<Element>, StoreError> {
        Ok(self.details(user)?.map(|details| details.to_vcard()))
    }
}
