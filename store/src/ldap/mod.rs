//! Users and groups in an LDAP directory.

mod config;
mod directory;
mod dn;
mod groups;

use std::collections::BTreeSet;
use std::fmt;

use ldap3::{Scope, ldap_escape};
use tercet::server::{
    Capabilities, Capability, Role, SearchForm, SearchHit, StoreError, UserDetails, UserManager,
};
use tercet::{Address, Secret};

use config::parenthesised;
pub use config::{LdapConfig, LdapConfigError, LdapDetail, LdapGroups, LdapMembership};
use directory::{Directory, Entry, Search};

/// A [`UserManager`] over an LDAP directory, which it only reads.
///
/// A login is a search for the user's entry and then a bind as that entry, so clients use PLAIN.
/// Groups are roles, and the entries give searches and vCards. Nothing is cached.
///
/// ```
/// use tercet::server::RoleKind;
/// use tercet_store::{LdapConfig, LdapGroups, LdapUsers};
///
/// let config = LdapConfig::new("ldaps://ldap.example.org", "ou=people,dc=example,dc=org")
///     .with_bind("cn=chat,dc=example,dc=org", "its password")
///     .with_groups(LdapGroups::new("ou=teams,dc=example,dc=org", RoleKind::Distribution));
/// let users = LdapUsers::new(config)?;
/// # Ok::<(), tercet_store::LdapConfigError>(())
/// ```
pub struct LdapUsers {
    config: LdapConfig,
    directory: Directory,
}

impl LdapUsers {
    /// Checks `config`, and starts one thread for the connections. The first is made when needed.
    pub fn new(config: LdapConfig) -> Result<Self, LdapConfigError> {
        config.check()?;
        let directory = Directory::new(&config)?;
        Ok(Self { config, directory })
    }

    /// Finds out whether the directory answers, takes our bind and has every base.
    pub fn probe(&self) -> Result<(), StoreError> {
        let groups = self.config.groups.iter().map(|groups| &groups.base);
        for base in [&self.config.base].into_iter().chain(groups) {
            if self
                .entry_at(base, "(objectClass=*)", Vec::new())?
                .is_none()
            {
                let problem = format!("{} shows us no entry {base:?}", self.config.url);
                return Err(StoreError::Unavailable(problem));
            }
        }
        Ok(())
    }

    /// The one entry that has this name.
    fn find(&self, user: &str) -> Result<Option<Entry>, StoreError> {
        let mut entries = self.users_where(&equals(&self.config.name_attribute, user), None)?;
        // The directory's own comparison is looser: it ignores some spaces, for one.
        entries.retain(|entry| self.names(entry).any(|name| name == user));
        if entries.len() > 1 {
            let problem = format!("several entries have the user name {user:?}");
            return Err(StoreError::Unreadable(problem));
        }
        Ok(entries.pop())
    }

    fn users_where(&self, filter: &str, limit: Option<usize>) -> Result<Vec<Entry>, StoreError> {
        let details = self.config.details.values();
        let attributes = details.chain([&self.config.name_attribute]);
        self.directory.search(Search {
            base: self.config.base.clone(),
            scope: Scope::Subtree,
            filter: format!("(&{}{filter})", parenthesised(&self.config.filter)),
            attributes: attributes.cloned().collect(),
            limit,
        })
    }

    fn entry_at(
        &self,
        dn: &str,
        filter: &str,
        attributes: Vec<String>,
    ) -> Result<Option<Entry>, StoreError> {
        let found = self.directory.search(Search {
            base: dn.to_owned(),
            scope: Scope::Base,
            filter: parenthesised(filter),
            attributes,
            limit: None,
        });
        Ok(found?.pop())
    }

    /// The entry's names as local parts, without those that no address can have.
    fn names<'a>(&self, entry: &'a Entry) -> impl Iterator<Item = String> + use<'a> {
        let values = entry.values(&self.config.name_attribute).iter();
        values.filter_map(|value| local_part(value))
    }

    fn sorted_names(&self, entries: &[Entry]) -> Vec<String> {
        let names: BTreeSet<_> = entries.iter().flat_map(|it| self.names(it)).collect();
        names.into_iter().collect()
    }

    fn details_of(&self, entry: &Entry) -> UserDetails {
        let known = (self.config.details.iter())
            .filter_map(|(detail, attribute)| Some((detail, entry.values(attribute).first()?)));
        known.fold(
            UserDetails::default(),
            |details, (detail, text)| match detail {
                LdapDetail::FullName => details.with_full_name(text),
                LdapDetail::GivenName => details.with_given_name(text),
                LdapDetail::FamilyName => details.with_family_name(text),
                LdapDetail::Nickname => details.with_nickname(text),
                LdapDetail::Email => details.with_email(text),
            },
        )
    }

    /// The filter for one field of the search form.
    fn term(&self, field: &str, text: &str) -> Option<String> {
        let detail = match field {
            "first" => LdapDetail::GivenName,
            "last" => LdapDetail::FamilyName,
            "nick" => LdapDetail::Nickname,
            "email" => LdapDetail::Email,
            _ => return None,
        };
        let attribute = self.config.details.get(&detail)?;
        Some(match text {
            "" => format!("({attribute}=*)"),
            _ => format!("({attribute}=*{}*)", ldap_escape(text)),
        })
    }
}

impl UserManager for LdapUsers {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        // A bind without a password is an anonymous one, which succeeds (RFC 4513 section 5.1.2).
        if password.expose().is_empty() {
            return Ok(false);
        }
        let entry = self.find(user)?;
        // An unknown user costs the same round trips.
        let nobody = || format!("cn=no such user,{}", self.config.base);
        let dn = entry.as_ref().map_or_else(nobody, |entry| entry.dn.clone());
        Ok(self.directory.can_bind(dn, password.clone())? && entry.is_some())
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(self.find(user)?.is_some())
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        self.all_roles()
    }

    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        let entry = self.find(user)?;
        entry.map_or(Ok(Vec::new()), |entry| self.roles_with(&entry))
    }

    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        Ok(self.sorted_names(&self.members(role)?))
    }

    fn capabilities(&self) -> Capabilities {
        use Capability::*;
        let fixed = self.config.has_fixed_vcards.then_some(FixedVCards);
        ([ListUsers, Details, VCards].into_iter().chain(fixed))
            .fold(Capabilities::default(), Capabilities::with)
            .with_search(SearchForm::standard())
    }

    fn users(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.sorted_names(&self.users_where("", None)?))
    }

    fn details(&self, user: &str) -> Result<Option<UserDetails>, StoreError> {
        Ok(self.find(user)?.map(|entry| self.details_of(&entry)))
    }

    /// A term matches a value that holds it, by the directory's rules for that attribute.
    fn search(
        &self,
        terms: &[(String, String)],
        limit: usize,
    ) -> Result<Vec<SearchHit>, StoreError> {
        let filters = terms.iter().map(|(field, text)| self.term(field, text));
        let Some(filter) = filters.collect::<Option<String>>().filter(|_| limit > 0) else {
            return Ok(Vec::new());
        };
        let entries = self.users_where(&filter, Some(limit))?;
        let hit = |entry| Some(self.details_of(entry).to_hit(&self.names(entry).next()?));
        let mut hits: Vec<_> = entries.iter().filter_map(hit).collect();
        hits.sort_by(|one, other| one.user().cmp(other.user()));
        Ok(hits)
    }
}

impl fmt::Debug for LdapUsers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LdapUsers").field(&self.config).finish()
    }
}

/// A filter in which `value` is only ever a value (RFC 4515 section 3).
fn equals(attribute: &str, value: &str) -> String {
    format!("({attribute}={})", ldap_escape(value))
}

fn local_part(name: &str) -> Option<String> {
    let address = Address::from_parts(Some(name), "invalid", None).ok()?;
    address.local().map(str::to_owned)
}
