//! `tercet serve` on the ports that the other servers use.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::certs::Identity;
use crate::process::Process;
use crate::sandbox::Ports;

/// Like [`each_server!`](crate::each_server), for our own. Use it once in a module.
#[macro_export]
macro_rules! own_server {
    ($($name:ident),+ $(,)?) => {
        mod tercet_serve {$(
            #[test]
            #[ignore = "runs with the other servers"]
            fn $name() {
                super::$name($crate::Server::Tercet)
            }
        )+}
    };
}

pub(super) fn run(switches: &BTreeMap<&str, String>, dir: &Path, ports: &Ports) -> Process {
    let domain = &switches["DOMAIN"];
    let identity = Identity::for_domains(&[domain, &format!("*.{domain}"), "localhost"]);
    let tables = switches
        .get("EXTRA_CONFIG")
        .map_or("[upload]\nfile-bytes = 10485760", String::as_str);
    let mut text = format!(
        "data-dir = 'data'\n[[certificate]]\ncert = {:?}\nkey = {:?}\n{tables}\n\
         [[domain]]\nname = '{domain}'\nscram-iterations = 4096\n",
        identity.cert_file, identity.key_file
    );
    for (index, scheme) in [
        (0, "xmpp"),
        (1, "xmpps"),
        (2, "http"),
        (3, "https"),
        (5, "socks5"),
    ] {
        text += &format!(
            "[[listener]]\naddress = '{scheme}://{}'\n",
            ports.address(index)
        );
    }
    fs::write(dir.join("server.toml"), text).unwrap();
    let mut process = Process::spawn(command(dir).args(["serve", "--services", "all"]));
    process.line_with("Ready");
    fs::write(dir.join("ready"), "").unwrap();
    process
}

pub(super) fn add_user(dir: &Path, address: &str, password: &str) {
    let output = command(dir)
        .args(["user", "add", address])
        .env("TERCET_PASSWORD", password)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

pub(super) fn command(dir: &Path) -> Command {
    let test = std::env::current_exe().unwrap();
    let built: PathBuf = test.ancestors().nth(2).unwrap().join("tercet");
    assert!(
        built.exists(),
        "build the command first: cargo test --workspace does"
    );
    let mut command = Command::new(built);
    command.env("TERCET_CONFIG", dir.join("server.toml"));
    command
}
