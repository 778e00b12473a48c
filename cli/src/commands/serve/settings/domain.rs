//! `[[domain]]`.

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use tercet::BareAddress;
use tercet::sasl::server::{Mechanisms, ScramKeys};
use tercet::sasl::{DigestMd5, External};
use tercet::server::{Domain, ManagedGroups, Quotas, Registration, RoleKind, UserManager};
use tercet_store::{LdapUsers, SqliteStorage, SqliteUsers};
use toml::Spanned;

use super::{Maybe, kerberos, ldap, seconds};
use crate::source::{Source, Text};

pub(crate) struct DomainSettings {
    pub(crate) name: BareAddress,
    pub(crate) ldap: Option<Arc<LdapUsers>>,
    pub(super) kerberos: Option<kerberos::Kerberos>,
    mechanisms: Option<Mechanisms>,
    registration: Registration,
    groups: ManagedGroups,
    quotas: Quotas,
    token_lifetime: Option<Duration>,
    iterations: u32,
    keeps_passwords: bool,
    has_anonymous_login: bool,
    has_legacy_auth: bool,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [[domain]] table"
)]
pub(super) struct Table {
    pub(super) name: Text,
    mechanisms: Option<Vec<Text>>,
    #[serde(default)]
    anonymous_login: bool,
    #[serde(default)]
    legacy_auth: bool,
    token_days: Option<u32>,
    scram_iterations: Option<Spanned<u32>>,
    keep_passwords: Option<Spanned<bool>>,
    registration: Option<Spanned<RegistrationTable>>,
    #[serde(default)]
    groups: GroupsTable,
    #[serde(default)]
    quotas: QuotasTable,
    ldap: Option<ldap::Table>,
    kerberos: Option<kerberos::Table>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a [domain.groups] table")]
struct GroupsTable {
    kinds: Vec<Kind>,
    roles: BTreeMap<String, String>,
    refresh_seconds: Option<NonZeroU32>,
}

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Security,
    Distribution,
}

#[derive(Default, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [domain.quotas] table"
)]
struct QuotasTable {
    contacts: Option<usize>,
    blocked: Option<usize>,
    offline_messages: Option<usize>,
    offline_bytes: Option<usize>,
    private_bytes: Option<usize>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[serde(expecting = "a [domain.registration] table")]
struct RegistrationTable {
    open: bool,
    password_change: bool,
    deletion: Option<bool>,
    hourly_per_address: usize,
    hourly: usize,
}

impl DomainSettings {
    pub(crate) fn new(name: BareAddress) -> Self {
        Self {
            name,
            ldap: None,
            kerberos: None,
            mechanisms: None,
            registration: Registration::default(),
            groups: ManagedGroups::new(),
            quotas: Quotas::default(),
            token_lifetime: None,
            iterations: ScramKeys::DEFAULT_ITERATIONS,
            keeps_passwords: false,
            has_anonymous_login: false,
            has_legacy_auth: false,
        }
    }

    /// The users in the server's own file.
    pub(crate) fn own_users(&self, storage: &SqliteStorage) -> SqliteUsers {
        let users = storage.users(&self.name).with_scram(&[], self.iterations);
        users.with_passwords_kept(self.keeps_passwords)
    }

    pub(super) fn domain(&self, storage: &SqliteStorage) -> Result<Domain> {
        let users: Arc<dyn UserManager> = match &self.ldap {
            Some(ldap) => ldap.clone(),
            None => Arc::new(self.own_users(storage)),
        };
        Ok(Domain::new(self.name.as_str(), users)?
            .maybe(self.mechanisms.clone(), Domain::with_mechanisms)
            .maybe(
                self.kerberos.as_ref().map(|it| it.acceptor.clone()),
                Domain::with_kerberos,
            )
            .maybe(self.token_lifetime, Domain::with_token_lifetime)
            .with_anonymous_login(self.has_anonymous_login)
            .with_legacy_auth(self.has_legacy_auth)
            .with_managed_groups(self.groups.clone())
            .with_quotas(self.quotas)
            .with_registration(self.registration.clone()))
    }

    /// The library would leave out in silence what the users cannot support.
    fn check_mechanism(&self, name: &str, has_roots: bool) -> Result<(), String> {
        let known = known_mechanisms();
        let known = Vec::from_iter(known.iter().map(|mechanism| mechanism.name()));
        Err(match name {
            "ANONYMOUS" => "for ANONYMOUS, set `anonymous-login = true`".into(),
            "GSSAPI" | "GSS-SPNEGO" => format!("for {name}, add a [domain.kerberos] table"),
            _ if !known.contains(&name) => format!("{name:?} is none of {}", known.join(", ")),
            "EXTERNAL" if !has_roots => "EXTERNAL needs a `ca-file` at the top of the file".into(),
            "PLAIN" | "EXTERNAL" => return Ok(()),
            _ if self.ldap.is_some() => format!("{name} cannot work with LDAP: use PLAIN"),
            "DIGEST-MD5" if !self.keeps_passwords => {
                "DIGEST-MD5 needs `keep-passwords = true`".into()
            }
            _ => return Ok(()),
        })
    }
}

impl fmt::Display for DomainSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = if self.ldap.is_some() {
            "LDAP"
        } else {
            "SQLite"
        };
        write!(f, "{}, with users in {place}", self.name)
    }
}

impl Table {
    pub(super) fn check(
        self,
        source: &Source,
        name: BareAddress,
        has_roots: bool,
    ) -> Result<DomainSettings> {
        self.check_own_users(source)?;
        let mut domain = DomainSettings {
            ldap: self.ldap.map(|it| it.check(source)).transpose()?,
            kerberos: self.kerberos.map(|it| it.check(source)).transpose()?,
            groups: self.groups.groups(),
            quotas: self.quotas.quotas(),
            token_lifetime: self.token_days.map(|days| seconds(days) * 86_400),
            keeps_passwords: self.keep_passwords.is_some_and(Spanned::into_inner),
            has_anonymous_login: self.anonymous_login,
            has_legacy_auth: self.legacy_auth,
            ..DomainSettings::new(name)
        };
        if let Some(iterations) = self.scram_iterations {
            domain.iterations = *iterations.get_ref();
            if !(4096..=2_000_000).contains(&domain.iterations) {
                return Err(source.mistake(&iterations, "clients accept from 4096 to 2000000"));
            }
        }
        if let Some(table) = self.registration {
            domain.registration = table.get_ref().registration();
        }
        if let Some(names) = self.mechanisms {
            let upper = |name: &Text| name.get_ref().to_ascii_uppercase();
            for name in &names {
                let checked = domain.check_mechanism(&upper(name), has_roots);
                checked.map_err(|problem| source.mistake(name, problem))?;
            }
            if names.is_empty()
                && !self.anonymous_login
                && !self.legacy_auth
                && domain.kerberos.is_none()
            {
                return Err(source.mistake(&self.name, "without a mechanism, nobody can log in"));
            }
            domain.mechanisms = Some(known_mechanisms().only(names.iter().map(upper)));
        }
        Ok(domain)
    }

    fn check_own_users(&self, source: &Source) -> Result<()> {
        const PROBLEM: &str = "this has no effect on users in LDAP, which the server only reads";
        match (
            &self.scram_iterations,
            &self.keep_passwords,
            &self.registration,
        ) {
            _ if self.ldap.is_none() => Ok(()),
            (Some(key), _, _) => Err(source.mistake(key, PROBLEM)),
            (_, Some(key), _) => Err(source.mistake(key, PROBLEM)),
            (_, _, Some(table)) => Err(source.mistake(table, PROBLEM)),
            _ => Ok(()),
        }
    }
}

impl RegistrationTable {
    fn registration(&self) -> Registration {
        let registration = self.open.then(Registration::open).unwrap_or_default();
        registration
            .with_password_change(self.password_change)
            .maybe(self.deletion, Registration::with_deletion)
            .with_rate(self.hourly_per_address, self.hourly, seconds(3600))
    }
}

impl Default for RegistrationTable {
    fn default() -> Self {
        Self {
            open: false,
            password_change: true,
            deletion: None,
            hourly_per_address: 10,
            hourly: 200,
        }
    }
}

impl GroupsTable {
    fn groups(self) -> ManagedGroups {
        let kinds = self.kinds.into_iter().map(RoleKind::from);
        let groups = kinds.fold(ManagedGroups::new(), ManagedGroups::with_kind);
        let interval = self.refresh_seconds.map(|count| seconds(count.get()));
        (self.roles.into_iter())
            .fold(groups, |groups, (role, name)| groups.with_role(role, name))
            .maybe(interval, ManagedGroups::with_interval)
    }
}

impl From<Kind> for RoleKind {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Security => Self::Security,
            Kind::Distribution => Self::Distribution,
        }
    }
}

impl QuotasTable {
    fn quotas(self) -> Quotas {
        let messages = self.offline_messages.unwrap_or(50_000);
        Quotas::default()
            .maybe(self.contacts, Quotas::with_contacts)
            .maybe(self.blocked, Quotas::with_blocked)
            .maybe(self.private_bytes, Quotas::with_private_bytes)
            .with_offline(messages, self.offline_bytes.unwrap_or(64 << 20))
    }
}

fn known_mechanisms() -> Mechanisms {
    (Mechanisms::default().with_fallback(DigestMd5)).with_fallback(External)
}
