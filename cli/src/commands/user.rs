//! `tercet user`.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, anyhow, bail, ensure};
use tercet::BareAddress;
use tercet::server::{Role, RoleKind, StoreError, UserManager};
use tercet_store::SqliteUsers;

use super::serve::data::{Data, Place};
use super::serve::settings::{DomainSettings, Kind, Settings};
use crate::error::Usage;
use crate::prompt::{self, PASSWORD};
use crate::terminal::say;

/// Manage the users of `tercet serve`, whether it runs or not
///
/// Give it the same --data-dir and --config as the server.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet user add ada@localhost
  tercet user list --config server.toml")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,

    #[command(flatten)]
    place: Place,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create a user. The password comes from TERCET_PASSWORD or a prompt
    Add(User),
    /// Delete a user, end their sessions and delete their data
    Remove(User),
    /// Give a user a new password, from TERCET_PASSWORD or a prompt
    Passwd(User),
    /// Put a user in a role, which is created if need be
    Grant {
        #[command(flatten)]
        user: User,
        /// The role's name
        role: String,
        /// The role's kind. A new one is a distribution role by default
        #[arg(long)]
        kind: Option<Kind>,
    },
    /// Take a user out of a role
    Revoke {
        #[command(flatten)]
        user: User,
        /// The role's name
        role: String,
    },
    /// Print the address of every user
    List,
}

#[derive(Debug, clap::Args)]
struct User {
    /// USER@DOMAIN
    #[arg(value_parser = account)]
    jid: BareAddress,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let settings = args.place.settings()?;
    let data = args.place.open(&settings)?;
    let of = |user: &User| user.manager(&settings, &data);
    match &args.action {
        Action::Add(user) => user.add(&of(user)?, &data),
        Action::Remove(user) => user.remove(&of(user)?, &data),
        Action::Passwd(user) => user.passwd(&of(user)?, &data),
        Action::Grant { user, role, kind } => user.grant(&of(user)?, &data, role, *kind),
        Action::Revoke { user, role } => user.revoke(&of(user)?, role),
        Action::List => list(&settings, &data),
    }
}

impl User {
    fn add(&self, users: &SqliteUsers, data: &Data) -> Result<()> {
        let explain = |error| self.explain(error, data);
        ensure!(!users.exists(self.name())?, explain(StoreError::Exists));
        let password = prompt::new_password(PASSWORD, None, &format!("Password for {}", self.jid))?;
        users.add_user(self.name(), &password).map_err(explain)?;
        Ok(say!(
            "Added {} in {}",
            self.jid,
            data.directory().display()
        )?)
    }

    fn passwd(&self, users: &SqliteUsers, data: &Data) -> Result<()> {
        let explain = |error| self.explain(error, data);
        ensure!(users.exists(self.name())?, explain(StoreError::NotFound));
        let password =
            prompt::new_password(PASSWORD, None, &format!("New password for {}", self.jid))?;
        users
            .set_password(self.name(), &password)
            .map_err(explain)?;
        Ok(say!("Changed the password of {}", self.jid)?)
    }

    /// Only a server can end sessions and tell contacts. If one runs, this waits for it.
    fn remove(&self, users: &SqliteUsers, data: &Data) -> Result<()> {
        (users.dismiss(self.name())).map_err(|error| self.explain(error, data))?;
        let deadline = Instant::now() + Duration::from_secs(30);
        while users.dismissed()?.iter().any(|name| name == self.name()) {
            if !data.is_served()? || Instant::now() > deadline {
                let jid = &self.jid;
                return Ok(say!(
                    "Removed {jid}. The server deletes their data when it next serves that domain"
                )?);
            }
            thread::sleep(Duration::from_millis(50));
        }
        Ok(say!("Removed {} and their data", self.jid)?)
    }

    fn grant(
        &self,
        users: &SqliteUsers,
        data: &Data,
        role: &str,
        kind: Option<Kind>,
    ) -> Result<()> {
        ensure!(
            users.exists(self.name())?,
            self.explain(StoreError::NotFound, data)
        );
        ensure!(!role.trim().is_empty(), Usage("a role needs a name".into()));
        let wanted = Role::new(role, kind.map_or(RoleKind::Distribution, Into::into));
        match users.create_role(&wanted) {
            Err(StoreError::Exists) if kind.is_some() => {
                let is_other = |it: &Role| it.name() == role && it.kind() != wanted.kind();
                if let Some(other) = users.roles()?.into_iter().find(is_other) {
                    let kind = format!("{:?}", other.kind()).to_lowercase();
                    bail!("{role:?} exists already, as a {kind} role");
                }
            }
            Err(StoreError::Exists) => {}
            created => created?,
        }
        users.grant_role(self.name(), role)?;
        Ok(say!("{} has the role {role:?}", self.jid)?)
    }

    fn revoke(&self, users: &SqliteUsers, role: &str) -> Result<()> {
        let has_it = users
            .roles_of(self.name())?
            .iter()
            .any(|it| it.name() == role);
        ensure!(has_it, "{} does not have the role {role:?}", self.jid);
        users.revoke_role(self.name(), role)?;
        Ok(say!("{} no longer has the role {role:?}", self.jid)?)
    }

    fn name(&self) -> &str {
        self.jid.local().unwrap_or_default()
    }

    fn manager(&self, settings: &Settings, data: &Data) -> Result<SqliteUsers> {
        let name = self.jid.to_domain();
        let default = DomainSettings::new(name.clone());
        let domain = settings.domain(&name).unwrap_or(&default);
        ensure!(
            domain.ldap.is_none(),
            "the users of {name} are in LDAP: change them there"
        );
        Ok(domain.own_users(data.storage()))
    }

    fn explain(&self, error: StoreError, data: &Data) -> Error {
        let (jid, place) = (&self.jid, data.directory().display());
        match error {
            StoreError::Exists => anyhow!("{jid} exists already in {place}"),
            StoreError::NotFound => anyhow!("there is no user {jid} in {place}"),
            error => error.into(),
        }
    }
}

fn list(settings: &Settings, data: &Data) -> Result<()> {
    let mut domains = data.storage().domains()?;
    domains.extend(settings.domains.iter().map(|domain| domain.name.clone()));
    domains.sort();
    domains.dedup();
    for domain in domains {
        let users = match settings.domain(&domain).and_then(|it| it.ldap.as_ref()) {
            Some(directory) => directory.users()?,
            None => data.storage().users(&domain).users()?,
        };
        for user in users {
            say!("{user}@{domain}")?;
        }
    }
    Ok(())
}

fn account(text: &str) -> Result<BareAddress, String> {
    match crate::options::account(text)? {
        address if address.is_bare() => Ok(address.to_bare()),
        _ => Err("expected USER@DOMAIN, without a resource".into()),
    }
}
