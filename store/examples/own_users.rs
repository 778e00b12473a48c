//! A server on top of the users that an application already has in its own tables.
//!
//! `cargo run -p tercet-store --features server --example own_users` tests the user manager, starts
//! the server on a free port of this machine, and logs in to it.

use std::error::Error;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, PoisonError};

use rusqlite::types::FromSql;
use rusqlite::{Connection, Params, params};
use sha2::Sha256;
use subtle::ConstantTimeEq as _;
use tercet::net::{Service, Transport};
use tercet::server::{
    Capabilities, Capability, Config, Domain, Role, RoleKind, StoreError, UserDetails, UserManager,
};
use tercet::testing::UserManagerSuite;
use tercet::{Address, Secret, client};
use tercet_std::{Client, Options, Server, random_seed};

/// The application's table of staff. Each team is a role.
struct Staff(Mutex<Connection>);

impl UserManager for Staff {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        let select = "SELECT salt_and_hash FROM staff WHERE login = ?1";
        let stored: Option<[u8; 64]> = self.column(select, [user])?.pop();
        // Hashing for an unknown user too makes both refusals take as long. The lock is free by now.
        let record = stored.unwrap_or([0; 64]);
        let (salt, expected) = record.split_at(32);
        let fits = hash(password.expose(), salt).ct_eq(expected);
        Ok(bool::from(fits) && stored.is_some())
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(self.details(user)?.is_some())
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        let teams = self.column("SELECT DISTINCT team FROM staff", [])?;
        Ok(teams.into_iter().map(role).collect())
    }

    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        let teams = self.column("SELECT team FROM staff WHERE login = ?1", [user])?;
        Ok(teams.into_iter().map(role).collect())
    }

    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        self.column("SELECT login FROM staff WHERE team = ?1", [role])
    }

    // The rest is optional. With it, everyone has a vCard.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
            .with(Capability::Details)
            .with(Capability::VCards)
    }

    fn details(&self, user: &str) -> Result<Option<UserDetails>, StoreError> {
        let mut names = self.column::<String>("SELECT name FROM staff WHERE login = ?1", [user])?;
        Ok((names.pop()).map(|name| UserDetails::default().with_full_name(name)))
    }
}

impl Staff {
    /// An error of the database reaches the client as a temporary failure, not as a refusal.
    fn column<T: FromSql>(&self, select: &str, values: impl Params) -> Result<Vec<T>, StoreError> {
        let db = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let rows = db
            .prepare(select)
            .and_then(|mut query| query.query_map(values, |row| row.get(0))?.collect());
        rows.map_err(StoreError::unavailable)
    }
}

fn role(team: String) -> Role {
    Role::new(team, RoleKind::Distribution)
}

/// However the application hashes its passwords. So few rounds are for an example only.
fn hash(password: &str, salt: &[u8]) -> [u8; 32] {
    pbkdf2::pbkdf2_hmac_array::<Sha256, 32>(password.as_bytes(), salt, 1000)
}

fn main() -> Result<(), Box<dyn Error>> {
    let db = Connection::open_in_memory()?;
    db.execute_batch("CREATE TABLE staff (login PRIMARY KEY, name, team, salt_and_hash)")?;
    let salt = random_seed();
    db.execute(
        "INSERT INTO staff VALUES ('ada', 'Ada', 'Support', ?1)",
        params![[salt, hash("correct horse", &salt)].concat()],
    )?;
    let staff = Staff(Mutex::new(db));

    // In a project of your own, this is a test.
    UserManagerSuite::new(&staff, "ada", "correct horse")
        .with_role(role("Support".into()))
        .run();

    // A real server has a certificate in its options, and allows no plaintext.
    let domain = Domain::new("localhost", Arc::new(staff))?;
    let config = Config::new(domain).with_plaintext_allowed(true);
    let server = Server::spawn(config, Options::new());
    let address = server.listen(
        (Ipv4Addr::LOCALHOST, 0).into(),
        Service::Client,
        Transport::WebSocket,
    )?;

    let config = client::Config::new(Address::new("ada@localhost")?, "correct horse")
        .with_server(format!("ws://{address}").parse()?)
        .with_plaintext_allowed(true);
    let client = Client::connect(config, Options::new())?;
    println!("logged in as {}", client.address().to_bare());
    Ok(())
}
