//! A bystander's ping, while one user floods or a crowd logs in.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use tercet_tests::raw::{self, Raw};

use crate::crowd;
use crate::site::{self, Site, TEAM, percentile};

/// Returns whether the target is met.
pub fn floods() -> bool {
    let iq = |attributes: &str, payload: &str| format!("<iq id='1' {attributes}>{payload}</iq>");
    let ping = "<ping xmlns='urn:xmpp:ping'/>";
    let item = "<query xmlns='jabber:iq:roster'><item jid='u2@localhost'/></query>";
    let publish = "<pubsub xmlns='http://jabber.org/protocol/pubsub'><publish node='n'>\
                   <item id='1'><x xmlns='x'/></item></publish></pubsub>";
    header("One user floods with", "The server's share of a core");
    let mut is_met = true;
    for (name, stanza, team) in [
        (
            "Messages to a contact",
            raw::chat("t1@localhost", 1, "x"),
            2,
        ),
        (
            "Messages to someone offline",
            raw::chat("u1@localhost", 1, "x"),
            2,
        ),
        ("Presence to a team of 150", "<presence/>".into(), TEAM),
        (
            "Directed presence",
            "<presence to='t1@localhost/r'/>".into(),
            2,
        ),
        (
            "Iqs to the server",
            iq("type='get' to='localhost'", ping),
            2,
        ),
        (
            "Iqs to a contact",
            iq("type='get' to='t1@localhost/r'", ping),
            2,
        ),
        ("Roster changes", iq("type='set'", item), 2),
        ("Publishing to PEP", iq("type='set'", publish), 2),
    ] {
        let (quiet, loaded, share) = flood(&stanza, team);
        is_met &= row(name, quiet, loaded, &format!("{:.0}%", share * 100.0));
    }
    is_met
}

/// The first of `team` floods, and all of them read whatever comes.
fn flood(stanza: &str, team: usize) -> (Vec<f64>, Vec<f64>, f64) {
    let site = Site::start(&site::command());
    let mut bystander = site.log_in("bystander");
    let join = |number| {
        let mut member = site.log_in(&format!("t{number}"));
        member.send("<presence/>");
        member.ping();
        member.socket().try_clone().unwrap()
    };
    let team = Vec::from_iter((0..team).map(join));
    let (batch, is_over) = (stanza.repeat(65_536 / stanza.len()), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| drain(&team, &is_over));
        let quiet = pings_for(&mut bystander, SPAN);
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                // The socket does not block, so a write may take a part.
                let mut rest = batch.as_bytes();
                while !rest.is_empty() && !is_over.load(Relaxed) {
                    match (&team[0]).write(rest) {
                        Ok(length) => rest = &rest[length..],
                        Err(_) => thread::sleep(PAUSE),
                    }
                }
            }
        });
        let (start, before) = (Instant::now(), site.cpu_seconds());
        let loaded = pings_for(&mut bystander, SPAN);
        let share = (site.cpu_seconds() - before) / start.elapsed().as_secs_f64();
        is_over.store(true, Relaxed);
        (quiet, loaded, share)
    })
}

/// Panics if the server ends a connection: then the flood was not carried.
fn drain(sockets: &[TcpStream], is_over: &AtomicBool) {
    let mut buffer = vec![0; 256 << 10];
    (sockets.iter()).for_each(|socket| socket.set_nonblocking(true).unwrap());
    while !is_over.load(Relaxed) {
        for mut socket in sockets {
            while let Ok(length) = socket.read(&mut buffer) {
                assert!(length > 0, "the server has ended a session");
                if length < buffer.len() {
                    break;
                }
            }
        }
        thread::sleep(PAUSE);
    }
    (sockets.iter()).for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
}

/// Returns whether the target is met.
pub fn logins() -> bool {
    let site = Site::start(&site::command());
    let mut bystander = site.log_in("bystander");
    let quiet = pings_for(&mut bystander, SPAN);
    let (start, threads) = (Instant::now(), AtomicUsize::new(0));
    let mut crowd = crowd::start(&site, 5000);
    let loaded = thread::scope(|scope| {
        let logins = scope.spawn(|| crowd.line_with("online"));
        pings(&mut bystander, || {
            threads.fetch_max(site.threads().count(), Relaxed);
            logins.is_finished()
        })
    });
    header("Meanwhile", "Time, and most threads");
    let note = format!("{:.1?}, {threads:?}", start.elapsed());
    row("5,000 logins at once", quiet, loaded, &note)
}

fn pings_for(bystander: &mut Raw, span: Duration) -> Vec<f64> {
    let end = Instant::now() + span;
    pings(bystander, || Instant::now() > end)
}

/// Round trips in microseconds. A long one also counts for the pings that it kept from being sent.
fn pings(bystander: &mut Raw, is_over: impl Fn() -> bool) -> Vec<f64> {
    let mut times = Vec::new();
    while !is_over() {
        let start = Instant::now();
        bystander.ping();
        let waits = std::iter::successors(Some(start.elapsed()), |it| it.checked_sub(PAUSE));
        times.extend(waits.map(|wait| wait.as_secs_f64() * 1e6));
        thread::sleep(PAUSE);
    }
    times
}

fn header(first: &str, last: &str) {
    println!("\n| {first} | Median, µs | 99th percentile, quiet | Under load | Ratio | {last} |");
    println!("|{}", " --- |".repeat(6));
}

fn row(name: &str, mut quiet: Vec<f64>, mut loaded: Vec<f64>, note: &str) -> bool {
    let median = percentile(&mut loaded, 50);
    let (quiet, loaded) = (percentile(&mut quiet, 99), percentile(&mut loaded, 99));
    let ratio = loaded / quiet;
    let mark = if ratio <= 10.0 { "" } else { "**" };
    println!(
        "| {name} | {median:.0} | {quiet:.0} | {loaded:.0} | {mark}{ratio:.1}{mark} | {note} |"
    );
    ratio <= 10.0
}

const SPAN: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(1);
