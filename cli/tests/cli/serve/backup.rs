//! `tercet backup`.

use std::fs;
use std::os::unix::fs::PermissionsExt as _;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use tercet::server::{Change, Storage};
use tercet_store::SqliteStorage;
use tercet_tests::{raw, wait_until};

use super::{Site, mail_of_bo};
use crate::support::{Outcome, Run};

fn back_up(site: &Site, name: &str) -> Outcome {
    site.command(&["backup"]).arg(site.dir.join(name)).run()
}

fn names(directory: &Path) -> String {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    let mut names = Vec::from_iter(entries.map(|it| it.file_name().into_string().unwrap()));
    names.sort();
    names.join(" ")
}

/// Makes the database too large to be read whole at the start.
fn enlarge(site: &Site) {
    let storage = SqliteStorage::open(site.file("server.db")).unwrap();
    let record = |key: usize| Change::put("cy@localhost", key.to_string(), [7; 900]);
    storage
        .write(&Vec::from_iter((0..4000).map(record)))
        .unwrap();
}

#[test]
fn a_copy_made_during_traffic_has_all_that_was_acknowledged_and_can_be_served() {
    let site = Site::without_tls("");
    let server = site.serve();
    let (acknowledged, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let mut ada = site.raw("ada", "desk");
    let (promised, outcome) = thread::scope(|scope| {
        scope.spawn(|| {
            for number in (0..).take_while(|_| !is_over.load(SeqCst)) {
                ada.send(&raw::chat("bo@localhost", number, &number.to_string()));
                assert!(ada.ping().is_empty());
                acknowledged.store(number + 1, SeqCst);
            }
        });
        wait_until("there is traffic", || acknowledged.load(SeqCst) > 20);
        let result = (acknowledged.load(SeqCst), back_up(&site, "copy/"));
        is_over.store(true, SeqCst);
        result
    });
    outcome.succeeds();
    let copy = site.dir.join("copy");
    assert_eq!(names(&copy), "localhost.crt localhost.key server.db");
    for name in ["", "localhost.crt", "localhost.key", "server.db"] {
        let mode = fs::metadata(copy.join(name)).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }

    drop(server);
    let certificate = fs::read(site.file("localhost.crt")).unwrap();
    fs::remove_dir_all(site.file("")).unwrap();
    fs::rename(copy, site.dir.join("data")).unwrap();
    let _server = site.serve();
    assert_eq!(fs::read(site.file("localhost.crt")).unwrap(), certificate);
    let mail = mail_of_bo(&site);
    assert!(mail.len() >= promised);
    assert_eq!(
        mail,
        Vec::from_iter((0..mail.len()).map(|it| it.to_string()))
    );
}

#[test]
fn it_replaces_nothing_and_invents_nothing() {
    let site = Site::new("");
    back_up(&site, "copy").fails(1, &["has no server's data"]);
    assert_eq!(names(&site.dir), "server.toml");
    site.user(&["add", "ada@localhost"]).succeeds();
    back_up(&site, "data").fails(1, &["exists"]);
    back_up(&site, "server.toml").fails(1, &["exists"]);
    back_up(&site, "no/such").fails(1, &["cannot create", "No such file"]);
    assert_eq!(names(&site.dir), "data server.toml");
}

#[test]
fn damage_that_the_start_does_not_read_fails_the_backup() {
    let site = Site::with_users("");
    enlarge(&site);
    let mut bytes = fs::read(site.file("server.db")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle..middle + 40_000].fill(0xff);
    fs::write(site.file("server.db"), bytes).unwrap();
    let _server = site.serve();
    back_up(&site, "copy").fails(1, &["server.db", "cannot be read", "damaged"]);
    assert_eq!(names(&site.dir), "data server.toml");
}

#[test]
#[cfg(target_os = "linux")]
fn the_start_reads_little_of_a_large_database() {
    let site = Site::without_tls("");
    enlarge(&site);
    let server = site.serve();
    site.raw("ada", "desk").online().ping();
    let figures = fs::read_to_string(format!("/proc/{}/io", server.id())).unwrap();
    let read = figures
        .lines()
        .find_map(|line| line.strip_prefix("rchar: "));
    let read: u64 = read.unwrap().parse().unwrap();
    // Most of it is the system's certificates.
    assert!(
        read < fs::metadata(site.file("server.db")).unwrap().len() / 2,
        "{read}"
    );
}

#[test]
#[ignore = "needs prlimit"]
fn a_full_disk_is_named_and_leaves_no_part_of_a_copy() {
    let site = Site::with_users("");
    enlarge(&site);
    let mut backup = site.limited("--fsize=1000000", &["backup"]);
    let outcome = backup.arg(site.dir.join("copy")).run();
    outcome.fails(1, &["cannot back up", "File too large"]);
    assert_eq!(names(&site.dir), "data server.toml");
}
