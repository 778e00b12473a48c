//! `[domain.ldap]`.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;

use anyhow::Result;
use serde::Deserialize;
use tercet_store::{
    LdapConfig, LdapConfigError, LdapDetail, LdapGroups, LdapMembership, LdapUsers,
};
use toml::Spanned;

use super::domain::Kind;
use super::{Maybe, seconds};
use crate::source::{Hidden, Source, Text};

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [domain.ldap] table"
)]
pub(super) struct Table {
    url: Text,
    base: String,
    ca_file: Option<Text>,
    starttls: Option<bool>,
    timeout_seconds: Option<NonZeroU32>,
    bind_dn: Option<Text>,
    bind_password: Option<Spanned<Hidden>>,
    bind_password_file: Option<Text>,
    filter: Option<Text>,
    name_attribute: Option<Text>,
    #[serde(default)]
    fixed_vcards: bool,
    #[serde(default)]
    details: BTreeMap<Detail, Text>,
    #[serde(default)]
    groups: Vec<GroupsTable>,
}

#[derive(Clone, Copy, Deserialize, Eq, Ord, PartialEq, PartialOrd)]
#[serde(rename_all = "kebab-case")]
enum Detail {
    FullName,
    GivenName,
    FamilyName,
    Nickname,
    Email,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a [[domain.ldap.groups]] table")]
struct GroupsTable {
    base: Text,
    kind: Kind,
    filter: Option<Text>,
    name_attribute: Option<Text>,
    member_dns: Option<Text>,
    member_names: Option<Text>,
    member_of: Option<Text>,
}

impl Table {
    pub(super) fn check(mut self, source: &Source) -> Result<Arc<LdapUsers>> {
        let roots = self.ca_file.as_ref().map(|file| source.roots(file));
        let timeout = self.timeout_seconds.map(|count| seconds(count.get()));
        let mut config = LdapConfig::new(self.url.get_ref(), &self.base)
            .maybe(roots.transpose()?, LdapConfig::with_roots)
            .maybe(timeout, LdapConfig::with_timeout)
            .maybe(text(&self.filter), LdapConfig::with_filter)
            .maybe(text(&self.name_attribute), LdapConfig::with_name_attribute)
            .maybe(self.starttls, LdapConfig::with_starttls)
            .with_fixed_vcards(self.fixed_vcards);
        match (
            &self.bind_dn,
            self.bind_password.take(),
            self.bind_password_file.take(),
        ) {
            (None, None, None) => {}
            (None, ..) => {
                return Err(source.mistake(&self.url, "a bind password needs a `bind-dn`"));
            }
            (Some(dn), password, file) => {
                let password = source.secret("bind-password", dn, password, file)?;
                config = config.with_bind(dn.get_ref(), password);
            }
        }
        for (detail, attribute) in &self.details {
            let attribute = Some(attribute.get_ref().as_str()).filter(|it| !it.is_empty());
            config = config.with_detail((*detail).into(), attribute);
        }
        for groups in &self.groups {
            config = config.with_groups(groups.check(source)?);
        }
        let users = LdapUsers::new(config);
        Ok(Arc::new(users.map_err(|error| {
            source.mistake(self.blame(&error), &error)
        })?))
    }

    fn blame(&self, error: &LdapConfigError) -> &Text {
        let groups = self.groups.iter();
        let culprit = match error {
            LdapConfigError::EmptyBind => self.bind_dn.as_ref(),
            LdapConfigError::Filter(filter) => {
                let filters = groups.map(|groups| &groups.filter).chain([&self.filter]);
                filters.flatten().find(|it| it.get_ref() == filter)
            }
            LdapConfigError::Attribute(name) => groups
                .flat_map(|it| {
                    [
                        &it.name_attribute,
                        &it.member_dns,
                        &it.member_names,
                        &it.member_of,
                    ]
                })
                .chain([&self.name_attribute])
                .flatten()
                .chain(self.details.values())
                .find(|it| it.get_ref() == name),
            _ => None,
        };
        culprit.unwrap_or(&self.url)
    }
}

impl GroupsTable {
    fn check(&self, source: &Source) -> Result<LdapGroups> {
        let memberships = [
            text(&self.member_dns).map(LdapMembership::MemberDns),
            text(&self.member_names).map(LdapMembership::MemberNames),
            text(&self.member_of).map(LdapMembership::MemberOf),
        ];
        let mut memberships = memberships.into_iter().flatten();
        let (membership, None) = (memberships.next(), memberships.next()) else {
            let problem = "give only one of `member-dns`, `member-names` and `member-of`";
            return Err(source.mistake(&self.base, problem));
        };
        Ok(LdapGroups::new(self.base.get_ref(), self.kind.into())
            .maybe(text(&self.filter), LdapGroups::with_filter)
            .maybe(text(&self.name_attribute), LdapGroups::with_name_attribute)
            .maybe(membership, LdapGroups::with_membership))
    }
}

impl From<Detail> for LdapDetail {
    fn from(detail: Detail) -> Self {
        match detail {
            Detail::FullName => Self::FullName,
            Detail::GivenName => Self::GivenName,
            Detail::FamilyName => Self::FamilyName,
            Detail::Nickname => Self::Nickname,
            Detail::Email => Self::Email,
        }
    }
}

fn text(value: &Option<Text>) -> Option<String> {
    value.as_ref().map(|text| text.get_ref().clone())
}
