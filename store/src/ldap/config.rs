//! Where the directory is, and how its entries are laid out.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use tercet::Secret;
use tercet::server::RoleKind;
use tercet::transport::Roots;
use url::Url;

/// How to reach a directory, and where its users are. The defaults fit `inetOrgPerson`.
#[derive(Clone, Debug)]
pub struct LdapConfig {
    pub(super) url: String,
    pub(super) roots: Option<Roots>,
    pub(super) uses_starttls: bool,
    pub(super) timeout: Duration,
    pub(super) bind: Option<(String, Secret)>,
    pub(super) base: String,
    pub(super) filter: String,
    pub(super) name_attribute: String,
    pub(super) details: BTreeMap<LdapDetail, String>,
    pub(super) has_fixed_vcards: bool,
    pub(super) groups: Vec<LdapGroups>,
}

impl LdapConfig {
    /// The users anywhere under `base`, at `ldaps://host`, or at `ldap://host` with StartTLS.
    pub fn new(url: impl Into<String>, base: impl Into<String>) -> Self {
        let details = [
            (LdapDetail::FullName, "cn"),
            (LdapDetail::GivenName, "givenName"),
            (LdapDetail::FamilyName, "sn"),
            (LdapDetail::Nickname, "displayName"),
            (LdapDetail::Email, "mail"),
        ];
        Self {
            url: url.into(),
            roots: None,
            uses_starttls: true,
            timeout: Duration::from_secs(10),
            bind: None,
            base: base.into(),
            filter: "(objectClass=inetOrgPerson)".into(),
            name_attribute: "uid".into(),
            details: details.map(|(detail, name)| (detail, name.into())).into(),
            has_fixed_vcards: false,
            groups: Vec::new(),
        }
    }

    /// Trusts these authorities in place of the platform's.
    #[must_use]
    pub fn with_roots(mut self, roots: Roots) -> Self {
        self.roots = Some(roots);
        self
    }

    /// On by default. When off, an `ldap://` connection is unencrypted, with every password on it.
    #[must_use]
    pub fn with_starttls(mut self, enabled: bool) -> Self {
        self.uses_starttls = enabled;
        self
    }

    /// Limits each search and each bind, connecting included. The default is 10 seconds.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Searches as this entry, not anonymously.
    #[must_use]
    pub fn with_bind(mut self, dn: impl Into<String>, password: impl Into<Secret>) -> Self {
        self.bind = Some((dn.into(), password.into()));
        self
    }

    /// Says which entries are users. The default is `(objectClass=inetOrgPerson)`.
    #[must_use]
    pub fn with_filter(mut self, filter: impl Into<String>) -> Self {
        self.filter = filter.into();
        self
    }

    /// Names the attribute that holds the local part of a user's address. The default is `uid`.
    #[must_use]
    pub fn with_name_attribute(mut self, attribute: impl Into<String>) -> Self {
        self.name_attribute = attribute.into();
        self
    }

    /// Takes `detail` from another attribute or, with `None`, keeps it out of vCards and searches.
    #[must_use]
    pub fn with_detail(mut self, detail: LdapDetail, attribute: Option<&str>) -> Self {
        match attribute {
            Some(attribute) => self.details.insert(detail, attribute.to_owned()),
            None => self.details.remove(&detail),
        };
        self
    }

    /// Makes every vCard from the directory: users cannot set their own.
    #[must_use]
    pub fn with_fixed_vcards(mut self, enabled: bool) -> Self {
        self.has_fixed_vcards = enabled;
        self
    }

    /// Adds a set of groups. A name belongs to the first set that has it, so add security groups
    /// first.
    #[must_use]
    pub fn with_groups(mut self, groups: LdapGroups) -> Self {
        self.groups.push(groups);
        self
    }

    pub(super) fn check(&self) -> Result<(), LdapConfigError> {
        let is_plain_url = |url: Url| {
            ["ldap", "ldaps"].contains(&url.scheme())
                && url.host_str().is_some_and(|host| !host.is_empty())
                && (url.username(), url.password(), url.query()) == ("", None, None)
                && ["", "/"].contains(&url.path())
        };
        if !Url::parse(&self.url).is_ok_and(is_plain_url) {
            return Err(LdapConfigError::Url);
        }
        if (self.bind.as_ref()).is_some_and(|(dn, it)| dn.is_empty() || it.expose().is_empty()) {
            return Err(LdapConfigError::EmptyBind);
        }
        check_filter(&self.filter)?;
        check_attribute(&self.name_attribute)?;
        (self.details.values()).try_for_each(|attribute| check_attribute(attribute))?;
        self.groups.iter().try_for_each(|groups| {
            use LdapMembership::*;
            let (MemberDns(attribute) | MemberNames(attribute) | MemberOf(attribute)) =
                &groups.membership;
            check_attribute(attribute)?;
            check_attribute(&groups.name_attribute)?;
            check_filter(&groups.filter)
        })
    }
}

/// What an attribute can tell about a user.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum LdapDetail {
    /// By default `cn`.
    FullName,
    /// By default `givenName`.
    GivenName,
    /// By default `sn`.
    FamilyName,
    /// By default `displayName`.
    Nickname,
    /// By default `mail`.
    Email,
}

/// Groups that are roles of one kind. The defaults fit `groupOfNames`.
///
/// Only direct members count: a group inside a group is not followed.
#[derive(Clone, Debug)]
pub struct LdapGroups {
    pub(super) base: String,
    pub(super) kind: RoleKind,
    pub(super) filter: String,
    pub(super) name_attribute: String,
    pub(super) membership: LdapMembership,
}

impl LdapGroups {
    /// The groups anywhere under `base`.
    pub fn new(base: impl Into<String>, kind: RoleKind) -> Self {
        Self {
            base: base.into(),
            kind,
            filter: "(objectClass=groupOfNames)".into(),
            name_attribute: "cn".into(),
            membership: LdapMembership::MemberDns("member".into()),
        }
    }

    /// Says which entries are groups. The default is `(objectClass=groupOfNames)`.
    #[must_use]
    pub fn with_filter(mut self, filter: impl Into<String>) -> Self {
        self.filter = filter.into();
        self
    }

    /// Names the attribute that holds the role's name. The default is `cn`.
    #[must_use]
    pub fn with_name_attribute(mut self, attribute: impl Into<String>) -> Self {
        self.name_attribute = attribute.into();
        self
    }

    /// Says where to find who is in a group. The default is the DNs in `member`.
    #[must_use]
    pub fn with_membership(mut self, membership: LdapMembership) -> Self {
        self.membership = membership;
        self
    }
}

/// The attribute that links users and groups.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum LdapMembership {
    /// The group lists the DNs of its members, as in `member`. Listing them takes a search each.
    MemberDns(String),
    /// The group lists the names of its members, as in `memberUid`.
    MemberNames(String),
    /// Each user lists the DNs of their groups, as in `memberOf`.
    MemberOf(String),
}

/// Why an [`LdapConfig`] cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LdapConfigError {
    /// The URL is something else than a scheme, a host and a port.
    #[error("the URL has to be ldap://host or ldaps://host, with at most a port after it")]
    Url,
    /// The bind has an empty DN or password.
    #[error("the bind needs both a DN and a password, or it would be anonymous")]
    EmptyBind,
    /// This filter breaks the syntax of RFC 4515.
    #[error("{0:?} is not an LDAP filter, such as \"(objectClass=person)\"")]
    Filter(String),
    /// This is not the name of an attribute.
    #[error("{0:?} is not the name of an LDAP attribute")]
    Attribute(String),
    /// The system refused a thread or a file descriptor.
    #[error("cannot start the LDAP client: {0}")]
    Io(#[from] io::Error),
}

/// People often leave out the outer parentheses.
pub(super) fn parenthesised(filter: &str) -> String {
    match filter.trim() {
        filter if filter.starts_with('(') => filter.to_owned(),
        filter => format!("({filter})"),
    }
}

fn check_filter(filter: &str) -> Result<(), LdapConfigError> {
    let parsed = ldap3::parse_filter(parenthesised(filter));
    (parsed.map(drop)).map_err(|_| LdapConfigError::Filter(filter.to_owned()))
}

fn check_attribute(name: &str) -> Result<(), LdapConfigError> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-;".contains(c);
    match name.starts_with(|c: char| c.is_ascii_alphabetic()) && name.chars().all(is_allowed) {
        true => Ok(()),
        false => Err(LdapConfigError::Attribute(name.to_owned())),
    }
}
