//! A place for applications that listen on every interface, or call home.

use std::env;
use std::process::Command;

use crate::certs;
use crate::process::Process;

/// Whether this test runs where there is only loopback, and our authority is the system's. If not, it
/// has now been run there with success, and should return.
#[must_use]
pub fn is_without_a_network() -> bool {
    if env::var_os(INSIDE).is_some() {
        let mut mount = Command::new("mount");
        mount
            .arg("--bind")
            .arg(certs::ca_file())
            .arg("/etc/ssl/certs/ca-certificates.crt");
        Process::spawn(&mut mount).finish();
        return true;
    }
    let status = Command::new("unshare")
        .args(["--map-root-user", "--net", "--mount", "sh", "-c"])
        .arg(r#"PATH=$PATH:/usr/sbin ip link set lo up && exec "$0" "$@""#)
        .arg(env::current_exe().unwrap())
        .args([
            "--ignored",
            "--exact",
            std::thread::current().name().unwrap(),
        ])
        .env(INSIDE, "1")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&status.stdout) + String::from_utf8_lossy(&status.stderr);
    assert!(printed.contains("ok. 1 passed"), "{printed}");
    false
}

const INSIDE: &str = "TERCET_WITHOUT_NETWORK";
