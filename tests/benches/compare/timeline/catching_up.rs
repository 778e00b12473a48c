//! A catch-up through the engine, beside SQLite alone.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cpu_time::ThreadTime;
use rusqlite::{Connection, params};
use tercet::timeline::store::{Batch, Query, Reply, Row, Snapshot, Store, Written};
use tercet::timeline::{Key, MemoryStore, Timeline};
use tercet_store::SqliteTimelineStore;
use tercet_tests::scratch_dir;

use super::archive::Archive;
use crate::report::Report;

pub const MESSAGES: usize = 10_000;

pub fn compare(report: &mut Report) {
    println!("\n| Catch-up | CPU, ms | Bare, a commit a page | Bare, one commit |");
    println!("|{}", " --- |".repeat(4));
    let rows = rows();
    for (page_size, has_key) in [(1000, false), (1000, true), (250, false), (50, false)] {
        let mut best = [Duration::MAX; 3];
        for _ in 0..3 {
            let directory = scratch_dir("catch-up");
            let store = SqliteTimelineStore::open(directory.join("engine.db")).unwrap();
            let mut timeline = Timeline::new(store);
            if has_key {
                timeline = timeline.with_key(Key::new([1; 32]));
            }
            let times = [
                Archive::new(timeline, 0).catch_up(MESSAGES, page_size),
                insert(&directory.join("paged.db"), &rows, page_size),
                insert(&directory.join("whole.db"), &rows, rows.len()),
            ];
            best = std::array::from_fn(|index| best[index].min(times[index]));
            std::fs::remove_dir_all(directory).unwrap();
        }
        let [engine, paged, whole] = best.map(|it| it.as_secs_f64() * 1e3);
        println!(
            "| Pages of {page_size}{} | {engine:.0} | {paged:.0} ({:.2}) | {whole:.0} ({:.2}) |",
            if has_key { ", with a key" } else { "" },
            engine / paged,
            engine / whole,
        );
        if page_size == 250 {
            // For at most three times its CPU.
            report.add(
                "Catch up into SQLite",
                "bare inserts",
                paged / engine,
                Some(0.33),
            );
        }
    }
}

/// What a catch-up leaves in a store, with each row's words as the index takes them.
fn rows() -> Vec<(i64, Row, String)> {
    let recorder = Arc::new(Recorder::default());
    Archive::new(Timeline::new(recorder.clone()), 0).catch_up(MESSAGES, 1000);
    let rows = std::mem::take(&mut *recorder.1.lock().unwrap());
    assert!(rows.len() > MESSAGES);
    let with_tokens = |(id, row): (i64, Row)| {
        let words = row.index().words().iter();
        let tokens = words.map(|it| format!("{it:016x} ")).collect();
        (id, row, tokens)
    };
    rows.into_iter().map(with_tokens).collect()
}

/// Into the store's own tables, as durably, with nothing to read, parse or decide.
fn insert(path: &Path, rows: &[(i64, Row, String)], per_commit: usize) -> Duration {
    drop(SqliteTimelineStore::open(path).unwrap());
    let connection = Connection::open(path).unwrap();
    (connection.execute_batch("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL"))
        .unwrap();
    let [mut records, mut lists, mut names, mut words] = [
        "INSERT INTO records VALUES (?1, ?2)",
        "INSERT INTO lists VALUES (?1, ?2, ?3, ?4)",
        "INSERT INTO names VALUES (?1, ?2)",
        "INSERT INTO words (rowid, tokens) VALUES (?1, ?2)",
    ]
    .map(|sql| connection.prepare(sql).unwrap());
    let start = ThreadTime::now();
    for some in rows.chunks(per_commit) {
        connection.execute_batch("BEGIN").unwrap();
        for (id, row, tokens) in some {
            let (index, [major, minor, _]) = (row.index(), row.index().position());
            records.execute(params![id, row.value()]).unwrap();
            lists.execute([index.list(), major, minor, *id]).unwrap();
            for name in index.names() {
                names.execute([name, id]).unwrap();
            }
            words.execute(params![id, tokens]).unwrap();
        }
        connection.execute_batch("COMMIT").unwrap();
    }
    start.elapsed()
}

#[derive(Default)]
struct Recorder(MemoryStore, Mutex<BTreeMap<i64, Row>>);

impl Store for Recorder {
    fn read(&self, queries: Vec<Query>, reply: Reply<Snapshot>) {
        self.0.read(queries, reply);
    }

    fn write(&self, batch: Batch, reply: Reply<Written>) {
        let changes = batch.changes().iter();
        let rows = changes.filter_map(|it| Some((it.id(), it.row()?.clone())));
        self.1.lock().unwrap().extend(rows);
        self.0.write(batch, reply);
    }
}
