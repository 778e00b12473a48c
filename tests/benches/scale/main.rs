//! How a client's time and memory grow with what it has to keep:
//! `cargo bench -p tercet-tests --features bench --bench scale`.
//!
//! Each case runs at two sizes, ten times apart, against a scripted server. Growth is linear if
//! the figures for each item stay the same. Allocations are counted throughout, which slows both
//! sizes alike.

mod rooms;
mod roster;

use std::time::Duration;

use cpu_time::ThreadTime;
use tercet::testing::Script;
use tercet_tests::streams::READ;

fn main() {
    println!("| Case | Items | CPU, ms | µs an item | Bytes kept an item | Peak bytes an item |");
    println!("|{}", " --- |".repeat(6));
    compare("Load a roster", [5_000, 50_000], roster::load);
    compare(
        "Take each contact's presence",
        [5_000, 50_000],
        roster::presences,
    );
    compare(
        "Take a push for each contact",
        [5_000, 50_000],
        roster::pushes,
    );
    compare("Join a room", [1_000, 10_000], rooms::join);
    compare(
        "Take each occupant's rename",
        [1_000, 10_000],
        rooms::renames,
    );
}

/// What one run took.
struct Cost {
    time: Duration,
    kept_bytes: i64,
    peak_bytes: u64,
}

/// Has the client take `reads`, and drops its events and answers as they come.
fn feed<'a>(server: &mut Script, reads: impl IntoIterator<Item = &'a [u8]>) -> Cost {
    let start = ThreadTime::now();
    let heap = allocation_counter::measure(|| {
        for read in reads {
            server.send_bytes(read);
            server.events();
            server.take_all();
            server.take_outputs();
        }
    });
    Cost {
        time: start.elapsed(),
        kept_bytes: heap.bytes_current,
        peak_bytes: heap.bytes_max,
    }
}

fn each(count: usize, write: impl Fn(usize) -> String) -> String {
    (0..count).map(write).collect()
}

/// Splits `xml` as a socket would.
fn reads(xml: &str) -> impl Iterator<Item = &[u8]> {
    xml.as_bytes().chunks(READ)
}

/// Prints the fastest of five runs at each size. Memory does not depend on the machine, so it
/// fails if that grows faster than the items.
fn compare(case: &str, sizes: [usize; 2], run: fn(usize) -> Cost) {
    let [small, large] = sizes.map(|items| {
        let cost = (0..5)
            .map(|_| run(items))
            .min_by_key(|cost| cost.time)
            .unwrap();
        let each = |total: f64| total / items as f64;
        let (seconds, peak) = (cost.time.as_secs_f64(), each(cost.peak_bytes as f64));
        println!(
            "| {case} | {items} | {:.1} | {:.2} | {:.0} | {peak:.0} |",
            seconds * 1e3,
            each(seconds * 1e6),
            each(cost.kept_bytes as f64),
        );
        peak
    });
    assert!(
        large <= 2.0 * small,
        "{case}: memory grows faster than the items"
    );
}
