//! The server and its machine: descriptors, the disk, memory, its log, and systemd.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command, Stdio};
use std::{fs, iter};

use tercet_tests::process::resident_kib;
use tercet_tests::{PATIENCE, raw, scratch_dir, wait_until};

use super::http::{LISTENER, get, metric};
use super::{Site, ready};
use crate::support::Run;

/// A server whose standard error nobody reads unless the test does.
struct Unheard(Child);

impl Unheard {
    /// Returns once more lines were logged than the pipe and the backlog hold.
    fn overflowing(site: &Site) -> Self {
        let mut serve = site.command(&["serve", "--trace"]);
        let piped = serve.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut server = Self(piped.spawn().unwrap());
        let mut lines = BufReader::new(server.0.stdout.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap() == "Ready"));
        let mut ada = site.raw("ada", "desk");
        for number in 0..20 {
            ada.send(&raw::chat("nobody@localhost", number, &"x".repeat(100_000)));
            ada.ping();
        }
        assert!(metric(site, "tercet_dropped_log_lines_total") > 0.0);
        server
    }

    fn terminate(&self) {
        let kill = format!("kill {}", self.0.id());
        Command::new("bash").args(["-c", &kill]).run().succeeds();
    }
}

impl Drop for Unheard {
    fn drop(&mut self) {
        let _ended_already = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn it_serves_and_stops_although_nobody_reads_its_log() {
    let mut server = Unheard::overflowing(&Site::without_tls(LISTENER));
    server.terminate();
    wait_until("it stops", || server.0.try_wait().unwrap().is_some());
    assert!(server.0.wait().unwrap().success());
}

#[test]
fn a_late_reader_of_the_log_is_told_what_it_missed() {
    let mut server = Unheard::overflowing(&Site::without_tls(LISTENER));
    let mut lines = BufReader::new(server.0.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("lines were dropped")));
}

#[test]
#[ignore = "needs prlimit"]
fn idle_strangers_make_way_when_descriptors_run_out() {
    let site = Site::without_tls("");
    let server = ready(&mut site.limited("--nofile=200:200", &["serve"]));
    let mut bo = site.raw("bo", "desk");
    let mut idle = Vec::from_iter((0..300).map(|_| raw::connect(site.ports.address(0))));
    site.raw("ada", "desk").ping();
    bo.ping();
    let mut farewell = String::new();
    idle[0].read_to_string(&mut farewell).unwrap();
    assert!(farewell.contains("resource-constraint"), "{farewell}");
    wait_until("it says so", || server.log().contains("file descriptors"));
    assert!(server.log().matches("file descriptors").count() <= 2);
}

#[test]
#[ignore = "needs prlimit"]
fn a_full_disk_is_logged_once_and_fails_the_health_check() {
    let site = Site::without_tls(LISTENER);
    let mut server = site.serve();
    let mut ada = site.raw("ada", "desk");
    let mut attempt = |limit: &str| {
        limit_file_size(server.id(), limit);
        ada.send(&raw::chat("bo@localhost", 1, "hello"));
        (ada.ping().len(), get(&site, "/health", "").0)
    };
    assert_eq!(attempt("unlimited"), (0, 200));
    for _ in 0..10 {
        assert_eq!(attempt("1"), (1, 503));
    }
    assert_eq!(attempt("unlimited"), (0, 200));
    server.signal("TERM");
    assert!(server.wait().success());
    let log = server.log();
    assert_eq!(log.matches("File too large").count(), 2, "{log}");
    assert!(log.contains(" more like this: "), "{log}");
}

fn limit_file_size(process: u32, bytes: &str) {
    let arguments = [format!("--pid={process}"), format!("--fsize={bytes}:")];
    Command::new("prlimit").args(arguments).run().succeeds();
}

#[test]
#[ignore = "needs prlimit, and takes 30 seconds"]
fn an_exit_that_cannot_store_everything_counts_it_and_fails() {
    for is_hurried in [true, false] {
        let site = Site::without_tls("[limits]\nstore-after-seconds = 600");
        let mut server = site.serve();
        let mut bo = site.raw("bo", "desk").online();
        bo.ping();
        let mut ada = site.raw("ada", "desk");
        (0..50).for_each(|id| ada.send(&raw::chat("bo@localhost", id, "hello")));
        assert!(ada.ping().is_empty());
        limit_file_size(server.id(), "1");
        server.signal("TERM");
        wait_until("it fails", || server.log().contains("File too large"));
        if is_hurried {
            server.signal("TERM");
        }
        assert_eq!(server.wait().code(), Some(1));
        let log = server.log();
        assert!(log.contains("50 messages could not be stored"), "{log}");
    }
}

#[test]
fn a_limit_that_runs_out_is_named() {
    let site = Site::without_tls("[limits]\npending-logins = 2");
    let server = site.serve();
    let _idle = Vec::from_iter((0..20).map(|_| raw::connect(site.ports.address(0))));
    let line = "reached the limit on connections that have not logged in";
    wait_until("it says so", || server.log().contains(line));
    site.raw("ada", "desk").ping();
    assert_eq!(server.log().matches(line).count(), 1);
}

#[test]
#[ignore = "needs prlimit"]
fn a_start_on_a_full_disk_names_the_cause() {
    for site in [Site::new(""), Site::with_users("")] {
        let outcome = site.limited("--fsize=1", &["serve"]).run();
        outcome.fails(1, &["server.db", "File too large"]);
        drop(site.serve());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_memory_of_unfinished_logins_is_given_back() {
    let site = Site::without_tls(LISTENER);
    let server = site.serve();
    site.raw("ada", "desk").ping();
    let before = resident_kib(server.id());
    let unfinished = format!("{}<auth>{}", raw::HEADER, "x".repeat(60_000));
    let mut bystanders = Vec::new();
    let stranger = |number: usize| {
        // Sessions among them, so that the memory does not all lie at the end of the heap.
        if number % 20 == 19 {
            bystanders.push(site.raw("bo", &number.to_string()));
        }
        let mut socket = raw::connect(site.ports.address(0));
        socket.write_all(unfinished.as_bytes()).unwrap();
        socket
    };
    let strangers = Vec::from_iter((0..120).map(stranger));
    let grown = || resident_kib(server.id()).saturating_sub(before) >> 10;
    wait_until("it holds their bytes", || grown() >= 7);
    drop(strangers);
    wait_until("the memory is given back", || grown() < 4);
}

#[test]
#[cfg(target_os = "linux")]
fn systemd_is_told_when_it_is_ready_and_when_it_stops() {
    let site = Site::new("");
    let path = site.dir.join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut states = iter::repeat_with(|| {
        let mut buffer = [0; 99];
        let length = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    });
    let server = ready(site.command(&["serve"]).env("NOTIFY_SOCKET", &path));
    assert_eq!(states.next().unwrap(), "READY=1");
    server.signal("TERM");
    assert_eq!(states.next().unwrap(), "STOPPING=1");
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_accepts_the_sample_unit() {
    let unit = include_str!("../../../tercet.service");
    let unit = unit.replace("/usr/local/bin/tercet", env!("CARGO_BIN_EXE_tercet"));
    let file = scratch_dir("unit").join("tercet.service");
    let complaints = |unit: &str| {
        fs::write(&file, unit).unwrap();
        let mut verify = Command::new("systemd-analyze");
        let outcome = verify.args(["verify", "--man=no"]).arg(&file).run();
        let about_ours = |line: &&str| line.contains("tercet.service");
        (
            outcome.code,
            outcome.stderr.lines().filter(about_ours).count(),
        )
    };
    assert_eq!(complaints(&unit), (Some(0), 0));
    assert_ne!(
        complaints(&unit.replace("ProtectHome", "ProtectHouse")).1,
        0
    );
}
