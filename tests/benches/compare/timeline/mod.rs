//! Whether a timeline on SQLite stays as fast and as small with a long history.

mod archive;
mod catching_up;

use std::fs;
use std::path::Path;
use std::time::Duration;

use cpu_time::ThreadTime;
use tercet::dispatch::Operation;
use tercet::testing::{Script, address, config};
use tercet::timeline::{Error, List, Load, Search, Timeline};
use tercet_store::SqliteTimelineStore;
use tercet_tests::scratch_dir;

use archive::{Archive, peer, word};

pub use self::catching_up::compare;
use crate::roles;

/// A name, and a way to read that gives how many items it has found, which is checked.
type Case = (&'static str, fn(&mut Script) -> usize, usize);

const CASES: [Case; 7] = [
    ("The list", |it| run(it, List::new()).len(), 100),
    ("The last page", last_page, 50),
    ("Search: the commonest word", |it| find(it, &word(1)), 50),
    ("Search: a rarer one", |it| find(it, &word(500)), 50),
    (
        "Search: a word in ten old messages",
        |it| find(it, "needle"),
        10,
    ),
    ("Search: two words", two_words, 50),
    ("Search: in one conversation", in_one_conversation, 50),
];

fn last_page(client: &mut Script) -> usize {
    run(client, Load::last(address(&peer(7)))).entries().len()
}

fn find(client: &mut Script, text: &str) -> usize {
    run(client, Search::new(text)).len()
}

fn two_words(client: &mut Script) -> usize {
    find(client, &format!("{} {}", word(5), word(50)))
}

fn in_one_conversation(client: &mut Script) -> usize {
    let search = Search::new(word(3)).with_conversation(address(&peer(7)));
    run(client, search).len()
}

fn run<O: Operation<Error = Error>>(client: &mut Script, operation: O) -> O::Output {
    client.start(operation).try_take().unwrap().unwrap()
}

fn timeline(path: &Path) -> Timeline {
    Timeline::new(SqliteTimelineStore::open(path).unwrap())
}

/// From a closed file and no client.
fn open_and_read(path: &Path, (name, read, expected): Case) -> Duration {
    let start = ThreadTime::now();
    let mut client = Script::client(config().with_timeline(timeline(path)));
    assert_eq!(read(&mut client), expected, "{name}");
    start.elapsed()
}

pub fn grow() {
    let sizes = [100_000, 1_000_000];
    let directory = scratch_dir("timeline");
    let files = ["small.db", "large.db"].map(|name| directory.join(name));
    let mut archive = Archive::new(timeline(&files[1]), 0);
    archive.catch_up(sizes[0], 1000);
    fs::copy(&files[1], &files[0]).unwrap();
    archive.catch_up(sizes[1] - sizes[0], 1000);

    println!(
        "\n| Messages stored | {} | {} | Ratio |",
        sizes[0], sizes[1]
    );
    println!("|{}", " --- |".repeat(4));
    let print = |name: &str, [small, large]: [f64; 2], digits: usize| {
        let ratio = large / small;
        println!("| {name} | {small:.digits$} | {large:.digits$} | {ratio:.2} |");
    };
    for case in CASES {
        let mut best = [Duration::MAX; 2];
        for _ in 0..50 {
            best = [0, 1].map(|index| best[index].min(open_and_read(&files[index], case)));
        }
        let name = format!("{}, ms", case.0);
        print(&name, best.map(|it| it.as_secs_f64() * 1e3), 2);
    }
    let size = |path| fs::metadata(path).unwrap().len() as f64 / 1e6;
    print("The file, MB", files.each_ref().map(size), 0);
    let [small, large] = [0, 1].map(|index| {
        let mut child = roles::command("timeline");
        (child.arg(&files[index])).arg(sizes[index].to_string());
        let output = String::from_utf8(child.output().unwrap().stdout).unwrap();
        let numbers = output.split_whitespace().map(|it| it.parse().unwrap());
        numbers.collect::<Vec<f64>>()
    });
    print("Peak memory, MB", [small[0], large[0]], 1);
    print("Catching up with 10,000 more, ms", [small[1], large[1]], 0);
    // This does not depend on the machine's load.
    assert!(large[0] < small[0] * 1.2, "memory grows with the history");
}

/// In a process of its own, whose peak has SQLite's memory too.
pub fn use_memory(path: &Path, size: usize) {
    for case in CASES {
        open_and_read(path, case);
    }
    let time = Archive::new(timeline(path), size).catch_up(catching_up::MESSAGES, 1000);
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib: f64 = peak.unwrap().trim_end_matches("kB").trim().parse().unwrap();
    println!("{} {}", kib * 1024.0 / 1e6, time.as_secs_f64() * 1e3);
}
