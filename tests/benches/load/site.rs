//! A server's process, with its users.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, fs};

use tercet::sasl::ScramHash;
use tercet::server::{Role, RoleKind, UserManager};
use tercet_store::SqliteStorage;
use tercet_tests::process::Process;
use tercet_tests::raw::Raw;
use tercet_tests::{Ports, scratch_dir};

pub const PASSWORD: &str = "secret";
/// The users `u0` and up, who have no contacts.
pub const USERS: usize = 250;
/// The users `t0` and up, who are all in each other's rosters.
pub const TEAM: usize = 150;

pub struct Site {
    pub process: Process,
    pub certificate: PathBuf,
    ports: Ports,
}

pub fn command() -> PathBuf {
    let beside_us = || env::current_exe().unwrap().with_file_name("../tercet");
    env::var_os("TERCET").map_or_else(beside_us, PathBuf::from)
}

impl Site {
    pub fn start(command: &Path) -> Self {
        let (dir, ports) = (scratch_dir("load"), Ports::reserve());
        fs::copy(&*DATABASE, dir.join("server.db")).unwrap();
        let config = format!(
            "data-dir = '.'\nallow-plaintext = true\n\
             [[listener]]\naddress = '{}'\n[[listener]]\naddress = 'xmpps://{}'\n\
             [[domain]]\nname = 'localhost'\nscram-iterations = 4096\n\
             mechanisms = ['SCRAM-SHA-256', 'PLAIN']\n\
             [domain.groups]\nkinds = ['distribution']\n[limits]\nlogin-seconds = 600\n",
            ports.address(0),
            ports.address(1)
        );
        fs::write(dir.join("server.toml"), config).unwrap();
        let mut serve = Command::new(command);
        let mut process = Process::spawn(
            serve
                .args(["serve", "--config"])
                .arg(dir.join("server.toml")),
        );
        process.line_with("Ready");
        let certificate = dir.join("localhost.crt");
        Self {
            process,
            certificate,
            ports,
        }
    }

    pub fn log_in(&self, user: &str) -> Raw {
        Raw::log_in(self.ports.address(0), user, PASSWORD, "r")
    }

    pub fn tls_address(&self) -> SocketAddr {
        self.ports.address(1)
    }

    /// The CPU time of its threads so far, the kernel's part included.
    pub fn cpu_seconds(&self) -> f64 {
        let nanoseconds = |thread: PathBuf| {
            let figures = fs::read_to_string(thread.join("schedstat")).ok()?;
            figures.split(' ').next()?.parse::<f64>().ok()
        };
        self.threads().filter_map(nanoseconds).sum::<f64>() / 1e9
    }

    pub fn threads(&self) -> impl Iterator<Item = PathBuf> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process.id())).unwrap();
        threads.filter_map(|thread| Some(thread.ok()?.path()))
    }
}

static DATABASE: LazyLock<PathBuf> = LazyLock::new(|| {
    let path = scratch_dir("users").join("server.db");
    let storage = SqliteStorage::open(&path).unwrap();
    let users = storage.users(&"localhost".parse().unwrap());
    let users = users.with_scram(&[ScramHash::Sha256], 4096);
    let add = |name: &str| users.add_user(name, &PASSWORD.into()).unwrap();
    add("bystander");
    (0..USERS).for_each(|number| add(&format!("u{number}")));
    users
        .create_role(&Role::new("team", RoleKind::Distribution))
        .unwrap();
    for name in (0..TEAM).map(|number| format!("t{number}")) {
        add(&name);
        users.grant_role(&name, "team").unwrap();
    }
    storage.checkpoint().unwrap();
    path
});

pub fn percentile(values: &mut [f64], percent: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() * percent / 100]
}
