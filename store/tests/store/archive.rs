//! The archive in SQLite, held to the one in memory.

use std::time::{Duration, UNIX_EPOCH};

use tempfile::TempDir;
use tercet::Rng;
use tercet::server::{ArchiveChange, ArchiveEntry, ArchiveFilter, MemoryStorage, Storage};
use tercet_store::SqliteStorage;

#[test]
fn any_changes_and_filters_give_what_they_give_in_memory() {
    let directory = TempDir::new().unwrap();
    let (sqlite, memory) = (
        SqliteStorage::open(directory.path().join("server.db")).unwrap(),
        MemoryStorage::new(),
    );
    let archives = [sqlite.archive().unwrap(), memory.archive().unwrap()];
    let (mut rng, mut found) = (Rng::from_seed([3; 32]), 0);
    let mut below = |count: u64| rng.below(count) as usize;
    for step in 0..600 {
        let owner = ["ada@a.test", "bo@a.test", "tea@rooms.a.test"][below(3)].to_owned();
        let peers = ["cy@b.test", "cy@b.test/o'x", "cy@b.test/%", "di@b.test"]
            .map(|it| it.parse().unwrap());
        let words = ["tea", "and", "茶", "near", "1x"];
        let time = |seconds: usize| UNIX_EPOCH + Duration::from_secs(seconds as u64);
        let id = |back: usize| usize::saturating_sub(step, back).to_string();
        let change = match below(100) {
            0 => ArchiveChange::Clear {
                owner: owner.clone(),
            },
            1 => ArchiveChange::Expire {
                domain: "a.test".into(),
                before: time(step / 8),
            },
            2..10 => ArchiveChange::Replace {
                owner: owner.clone(),
                id: id(below(9)),
                value: b"gone".into(),
            },
            _ => {
                let entry = ArchiveEntry::new(
                    id(below(2)),
                    time(step / 4 + below(3)),
                    Clone::clone(&peers[below(4)]),
                    [step as u8],
                );
                ArchiveChange::Append {
                    owner: owner.clone(),
                    entry,
                    words: format!("{} {}", words[below(5)], words[below(5)]),
                }
            }
        };
        archives
            .iter()
            .for_each(|it| it.change(std::slice::from_ref(&change)).unwrap());

        let mut filter = ArchiveFilter::new(owner);
        for _ in 0..below(3) {
            match below(7) {
                0 => filter.peer = Some(Clone::clone(&peers[below(4)])),
                1 => filter.start = Some(time(below(150))),
                2 => filter.end = Some(time(below(150))),
                3 => filter.after.push(id(below(30))),
                4 => filter.before.push(id(below(30))),
                5 => filter.ids = vec![id(below(9)), id(below(9))],
                _ => filter.words.push(words[below(5)].into()),
            }
        }
        let (is_backward, limit) = (below(2) == 0, below(9));
        let [ours, expected] =
            archives.map(|it| (it.page(&filter, is_backward, limit), it.count(&filter)));
        assert_eq!(ours, expected, "{filter:?}");
        found += ours.0.map_or(0, |it| it.len());
    }
    assert!(found > 1000);
}

#[test]
fn a_file_of_version_1_gains_an_archive_and_one_of_version_2_keeps_its_own() {
    let fixtures: [(&[u8], &[&str]); 2] = [
        (include_bytes!("../fixtures/server-1.db"), &[]),
        (include_bytes!("../fixtures/server-2.db"), &["one"]),
    ];
    for (fixture, kept) in fixtures {
        let directory = TempDir::new().unwrap();
        let path = directory.path().join("server.db");
        std::fs::write(&path, fixture).unwrap();
        let storage = SqliteStorage::open(path).unwrap();
        let archive = storage.archive().unwrap();
        let time = UNIX_EPOCH + Duration::from_secs(1_900_000_000);
        let entry = ArchiveEntry::new("new", time, "bo@a.test/r".parse().unwrap(), *b"x");
        let change = ArchiveChange::Append {
            owner: "ada@a.test".into(),
            entry,
            words: "tea".into(),
        };
        archive.change(&[change]).unwrap();

        let mut filter = ArchiveFilter::new("ada@a.test");
        filter.words.push("tea".into());
        let found = archive.page(&filter, false, 10).unwrap();
        let ids = Vec::from_iter(found.iter().map(|it| it.id.as_str()));
        assert_eq!(ids, [kept, &["new"]].concat());
    }
}
