//! User managers of one's own: the example, the suite, and one that is slow.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;

use tercet::ext::ping::Ping;
use tercet::sasl::ScramHash;
use tercet::server::{
    Config, Domain, MemoryUsers, Role, RoleKind, StoreError, UserDetails, UserManager,
};
use tercet::testing::UserManagerSuite;
use tercet::{Rng, Secret};
use tercet_tests::process::Process;
use tercet_tests::{PATIENCE, clients};

use super::{PASSWORD, Running};

/// Has one password for all users, whose names it compares with `is_user`.
struct Custom<F>(F);

impl<F: Fn(&str) -> bool + Send + Sync + 'static> UserManager for Custom<F> {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        Ok(self.0(user) && password.expose() == PASSWORD)
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(["ada", "bo", "slow"].contains(&user))
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    fn roles_of(&self, _: &str) -> Result<Vec<Role>, StoreError> {
        Ok(Vec::new())
    }

    fn users_in(&self, _: &str) -> Result<Vec<String>, StoreError> {
        Ok(Vec::new())
    }
}

#[test]
fn the_users_in_memory_pass_the_suite() {
    let users = MemoryUsers::new(Rng::from_seed([1; 32])).with_scram(ScramHash::ALL, 2);
    let users = users
        .with_passwords_kept(true)
        .with_user("ada", PASSWORD)
        .unwrap();
    let details = UserDetails::default().with_given_name("Ada");
    users.set_details("ada", details).unwrap();
    UserManagerSuite::new(&users, "ada", PASSWORD).run();
}

#[test]
fn the_suite_finds_a_wildcard_and_a_missing_role() {
    let users = Custom(|user: &str| user == "ada" || user.ends_with('*'));
    let suite = UserManagerSuite::new(&users, "ada", PASSWORD);
    let faults = suite
        .with_role(Role::new("admins", RoleKind::Security))
        .faults();
    assert_eq!(faults.len(), 2, "{faults:?}");
    assert_eq!(
        faults[0],
        "unknown users: for \"a*\", a login: Ok(true), and not Ok(false)"
    );
    assert!(faults[1].starts_with("roles: "), "{faults:?}");
}

#[test]
#[ignore = "builds an example"]
fn the_example_passes_the_suite_and_logs_in() {
    let output = Process::spawn(&mut clients::example("own_users")).finish();
    assert_eq!(output, ["logged in as ada@localhost"]);
}

/// The call that hangs is the one in which a user manager runs PBKDF2.
#[test]
#[ignore = "needs openssl"]
fn a_check_that_hangs_delays_no_other_connection_on_either_adapter() {
    for start in [Running::on_std, Running::on_tokio] {
        let (entered, has_entered) = mpsc::channel();
        let (release, released): (Sender<()>, Receiver<()>) = mpsc::channel();
        let released = Mutex::new(released);
        let users = Custom(move |user: &str| {
            if user == "slow" {
                entered.send(()).unwrap();
                let _ = released.lock().unwrap().recv();
            }
            true
        });
        let server = start(Config::new(
            Domain::new("localhost", Arc::new(users)).unwrap(),
        ));
        let (ada, slow) = (server.account("ada").connect_std(), server.account("slow"));
        let slow = thread::spawn(move || slow.connect_std());
        has_entered.recv_timeout(PATIENCE).unwrap();

        ada.run(Ping::server()).unwrap();
        server
            .account("bo")
            .connect_std()
            .run(Ping::server())
            .unwrap();
        assert!(!slow.is_finished());
        drop(release);
        slow.join().unwrap();
    }
}
