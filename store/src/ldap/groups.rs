//! Groups as roles.

use std::collections::BTreeMap;

use ldap3::Scope;
use tercet::server::{Role, StoreError};

use super::directory::{Entry, Search};
use super::dn::is_under;
use super::{LdapGroups, LdapMembership, LdapUsers, equals, parenthesised};

impl LdapUsers {
    pub(super) fn all_roles(&self) -> Result<Vec<Role>, StoreError> {
        let mut roles = BTreeMap::new();
        for groups in &self.config.groups {
            for name in self.group_names(groups, "")? {
                roles.entry(name).or_insert(groups.kind);
            }
        }
        let roles = roles.into_iter();
        Ok(roles.map(|(name, kind)| Role::new(name, kind)).collect())
    }

    pub(super) fn roles_with(&self, user: &Entry) -> Result<Vec<Role>, StoreError> {
        let mut roles = Vec::new();
        for (index, groups) in self.config.groups.iter().enumerate() {
            for name in self.groups_with(groups, user)? {
                // A name belongs to the first set that has it. Otherwise whoever may make a mailing
                // list could give out the rights of a security group.
                if self
                    .find_group(&self.config.groups[..index], &name)?
                    .is_none()
                {
                    roles.push(Role::new(name, groups.kind));
                }
            }
        }
        roles.sort_by(|one, other| one.name().cmp(other.name()));
        roles.dedup();
        Ok(roles)
    }

    /// The entries of the users who have `role`.
    pub(super) fn members(&self, role: &str) -> Result<Vec<Entry>, StoreError> {
        let Some((groups, entries)) = self.find_group(&self.config.groups, role)? else {
            return Ok(Vec::new());
        };
        let name = &self.config.name_attribute;
        let mut members = Vec::new();
        for group in entries {
            match &groups.membership {
                LdapMembership::MemberOf(attribute) => {
                    members.extend(self.users_where(&equals(attribute, &group.dn), None)?);
                }
                LdapMembership::MemberNames(attribute) => {
                    for names in self.listed(&group, attribute)?.chunks(NAMES_AT_ONCE) {
                        members.extend(self.users_where(&any(name, names), None)?);
                    }
                }
                LdapMembership::MemberDns(attribute) => {
                    for dn in self.listed(&group, attribute)? {
                        let entry = self.entry_at(&dn, &self.config.filter, vec![name.clone()])?;
                        // An entry outside the base is no user, and must not pass for its namesake.
                        members
                            .extend(entry.filter(|entry| is_under(&entry.dn, &self.config.base)));
                    }
                }
            }
        }
        Ok(members)
    }

    fn groups_with(&self, groups: &LdapGroups, user: &Entry) -> Result<Vec<String>, StoreError> {
        let attribute = match &groups.membership {
            LdapMembership::MemberDns(attribute) => {
                return self.group_names(groups, &equals(attribute, &user.dn));
            }
            LdapMembership::MemberNames(attribute) => {
                let names = user.values(&self.config.name_attribute);
                return self.group_names(groups, &any(attribute, names));
            }
            LdapMembership::MemberOf(attribute) => attribute,
        };
        let mut names = Vec::new();
        for dn in self.listed(user, attribute)? {
            let group = self.entry_at(&dn, &groups.filter, vec![groups.name_attribute.clone()])?;
            let group = group.filter(|group| is_under(&group.dn, &groups.base));
            names.extend(group.and_then(|group| name_of(groups, &group)));
        }
        Ok(names)
    }

    /// The first of `sets` that has groups of exactly this name, and their entries.
    fn find_group<'a>(
        &self,
        sets: &'a [LdapGroups],
        name: &str,
    ) -> Result<Option<(&'a LdapGroups, Vec<Entry>)>, StoreError> {
        for groups in sets {
            let mut entries = self.groups_where(groups, &equals(&groups.name_attribute, name))?;
            entries.retain(|entry| name_of(groups, entry).is_some_and(|own| own == name));
            if !entries.is_empty() {
                return Ok(Some((groups, entries)));
            }
        }
        Ok(None)
    }

    fn group_names(&self, groups: &LdapGroups, filter: &str) -> Result<Vec<String>, StoreError> {
        let entries = self.groups_where(groups, filter)?;
        let names = entries.iter().filter_map(|entry| name_of(groups, entry));
        Ok(names.collect())
    }

    fn groups_where(&self, groups: &LdapGroups, filter: &str) -> Result<Vec<Entry>, StoreError> {
        self.directory.search(Search {
            base: groups.base.clone(),
            scope: Scope::Subtree,
            filter: format!("(&{}{filter})", parenthesised(&groups.filter)),
            attributes: vec![groups.name_attribute.clone()],
            limit: None,
        })
    }

    /// Reads an attribute that may have very many values.
    fn listed(&self, entry: &Entry, attribute: &str) -> Result<Vec<String>, StoreError> {
        let Some(entry) = self.entry_at(&entry.dn, "(objectClass=*)", vec![attribute.into()])?
        else {
            return Ok(Vec::new());
        };
        if entry.is_partial() {
            let problem = format!(
                "the directory shows only a part of {attribute} of {:?}",
                entry.dn
            );
            return Err(StoreError::Unreadable(problem));
        }
        Ok(entry.values(attribute).to_vec())
    }
}

/// Values come in no order, so of several names the lowest counts.
fn name_of(groups: &LdapGroups, entry: &Entry) -> Option<String> {
    entry.values(&groups.name_attribute).iter().min().cloned()
}

fn any(attribute: &str, values: &[String]) -> String {
    let filters: String = values.iter().map(|it| equals(attribute, it)).collect();
    format!("(|{filters})")
}

const NAMES_AT_ONCE: usize = 100;
