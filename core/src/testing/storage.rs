//! Checks that a storage keeps the promises on which the server relies.

use std::fmt;

use super::promises::{Outcome, describe, ensure, same};
use crate::server::{Change, Record, Scan, Storage, StoreError};

/// A test suite for a [`Storage`]: the order of keys, the bounds of scans, values and batches.
///
/// It writes for owners whose names begin with `tercet-suite`, and removes their records again. It
/// cannot show that a write is atomic, or outlives a crash.
///
/// ```
/// use tercet::server::MemoryStorage;
/// use tercet::testing::StorageSuite;
///
/// StorageSuite::new(&MemoryStorage::new()).run();
/// ```
pub struct StorageSuite<'a> {
    storage: &'a dyn Storage,
}

impl<'a> StorageSuite<'a> {
    /// Tests `storage`.
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { storage }
    }

    /// Runs every check, and panics with a list of those that failed.
    #[track_caller]
    pub fn run(&self) {
        let faults = self.faults();
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }

    /// Runs every check, and describes those that failed.
    pub fn faults(&self) -> Vec<String> {
        describe([
            ("order", self.afresh(Self::check_order)),
            ("scans", self.afresh(Self::check_scans)),
            ("deleting", self.afresh(Self::check_deleting)),
            ("owners", self.afresh(Self::check_owners)),
            ("values", self.afresh(Self::check_values)),
            ("batches", self.afresh(Self::check_batches)),
            ("cleaning up", self.clear().map_err(Into::into)),
        ])
    }

    fn check_order(&self) -> Outcome {
        self.fill()?;
        same("all keys", self.keys(&all())?, expected(|_| true))
    }

    fn check_scans(&self) -> Outcome {
        self.fill()?;
        for scan in scans() {
            let found = self.keys(&scan)?;
            let mut wanted = expected(|key| scan.contains(key));
            wanted.truncate(scan.limit());
            same(&format!("{scan:?}"), found, wanted)?;
        }
        Ok(())
    }

    fn check_deleting(&self) -> Outcome {
        for scan in scans() {
            self.fill()?;
            self.storage.write(&[Change::Delete(scan.clone())])?;
            let left = expected(|key| !scan.contains(key));
            same(&format!("without {scan:?}"), self.keys(&all())?, left)?;
        }
        Ok(())
    }

    fn check_owners(&self) -> Outcome {
        self.storage
            .write(&OWNERS.map(|owner| Change::put(owner, "k", owner)))?;
        for owner in OWNERS {
            let found = self.storage.read(&Scan::prefix(owner, ""))?;
            let is_own = found == [Record::new("k", owner)];
            ensure(&format!("{owner:?} has its own record alone"), is_own)?;
            self.storage.write(&[Change::delete_all(owner)])?;
        }
        Ok(())
    }

    fn check_values(&self) -> Outcome {
        let bytes = |length| Vec::from_iter((0..=u8::MAX).cycle().take(length));
        for (key, length) in [("k", 256), ("k", 0), ("k", LARGE), (&"k".repeat(LONG), 1)] {
            let record = Record::new(key, bytes(length));
            (self.storage).write(&[Change::Put(OWNER.into(), record.clone())])?;
            let is_same = self.storage.read(&Scan::key(OWNER, key))? == [record];
            let claim = format!("{length} bytes under a key of {} come back", key.len());
            ensure(&claim, is_same)?;
        }
        Ok(())
    }

    fn check_batches(&self) -> Outcome {
        self.storage.write(&[])?;
        self.storage.write(&[
            Change::put(OWNER, "a", "first"),
            Change::delete(OWNER, "b"),
            Change::put(OWNER, "b", "kept"),
            Change::put(OWNER, "c", "gone"),
            Change::delete(OWNER, "c"),
            Change::put(OWNER, "a", "last"),
        ])?;
        let left = [Record::new("a", "last"), Record::new("b", "kept")];
        let is_in_order = self.storage.read(&all())? == left;
        ensure("changes apply in order", is_in_order)
    }

    fn afresh(&self, check: fn(&Self) -> Outcome) -> Outcome {
        self.clear()?;
        check(self)
    }

    fn clear(&self) -> Result<(), StoreError> {
        self.storage.write(&OWNERS.map(Change::delete_all))
    }

    /// Backwards, so that the order of writing is not that of the keys.
    fn fill(&self) -> Result<(), StoreError> {
        let puts = KEYS.iter().rev().map(|key| Change::put(OWNER, *key, ""));
        self.storage.write(&puts.collect::<Vec<_>>())
    }

    fn keys(&self, scan: &Scan) -> Result<Vec<String>, StoreError> {
        let records = self.storage.read(scan)?;
        Ok(records.iter().map(|it| it.key().to_owned()).collect())
    }
}

impl fmt::Debug for StorageSuite<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StorageSuite").finish_non_exhaustive()
    }
}

fn all() -> Scan {
    Scan::prefix(OWNER, "")
}

fn scans() -> impl Iterator<Item = Scan> {
    let around = |key: &str| {
        let (one, under) = (Scan::key(OWNER, key), Scan::prefix(OWNER, key));
        [one, under, all().with_after(key).with_limit(2)]
    };
    let empty = [
        all().with_limit(0),
        Scan::prefix(OWNER, "a/").with_after("z"),
    ];
    (KEYS.into_iter().chain(["a/", "absent"]).flat_map(around)).chain(empty)
}

fn expected(is_kept: impl Fn(&str) -> bool) -> Vec<String> {
    let keys = KEYS.into_iter().filter(|key| is_kept(key));
    keys.map(str::to_owned).collect()
}

/// In the order of their bytes, from which collations, `LIKE`, padding and UTF-16 each depart.
const KEYS: [&str; 14] = [
    "%",
    "' or ''='",
    "B",
    "_",
    "a",
    "a ",
    "a/1",
    "a/10",
    "a/2",
    "b",
    "e\u{301}",
    "\u{e9}",
    "\u{ff5e}",
    "😀",
];
const OWNER: &str = "tercet-suite@example.org";
const OWNERS: [&str; 5] = [
    "tercet-suite%@example.org",
    OWNER,
    "tercet-suite@example.org.test",
    "tercet-suite-ü@example.org",
    "tercet-suite-u@example.org",
];
/// Above the server's default for a stanza.
const LARGE: usize = 1 << 20;
/// As a key with a whole address in it can be.
const LONG: usize = 3 * 1024;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::MemoryStorage;

    /// A storage in memory, with a fault in what it reads or writes.
    struct Faulty {
        inner: MemoryStorage,
        read: fn(&MemoryStorage, &Scan) -> Vec<Record>,
        write: fn(Vec<Change>) -> Vec<Change>,
    }

    impl Storage for Faulty {
        fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
            Ok((self.read)(&self.inner, scan))
        }

        fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
            self.inner.write(&(self.write)(changes.to_vec()))
        }
    }

    fn sound() -> Faulty {
        Faulty {
            inner: MemoryStorage::new(),
            read: |inner, scan| inner.read(scan).unwrap(),
            write: |changes| changes,
        }
    }

    fn rewrite(changes: Vec<Change>, put: fn(String, Record) -> Change) -> Vec<Change> {
        let change = |change| match change {
            Change::Put(owner, record) => put(owner, record),
            delete => delete,
        };
        changes.into_iter().map(change).collect()
    }

    #[test]
    fn a_sound_storage_passes_and_is_left_as_it_was() {
        let storage = sound();
        storage.write(&[Change::put("ada", "a", "")]).unwrap();
        StorageSuite::new(&storage).run();
        let count = |owner| storage.read(&Scan::prefix(owner, "")).unwrap().len();
        assert_eq!((count("ada"), OWNERS.map(count)), (1, [0; 5]));
    }

    #[test]
    fn each_check_finds_a_fault_of_its_kind() {
        let reading = |read| Faulty { read, ..sound() };
        let writing = |write| Faulty { write, ..sound() };
        let in_utf_16 = reading(|inner, scan| {
            let mut records = inner.read(scan).unwrap();
            records.sort_by_key(|it| Vec::from_iter(it.key().encode_utf16()));
            records
        });
        let without_limit = reading(|inner, scan| {
            let scan = scan.clone().with_limit(usize::MAX);
            inner.read(&scan).unwrap()
        });
        let deleting_within_the_limit = writing(|mut changes| {
            changes.retain(|it| !matches!(it, Change::Delete(scan) if scan.limit() == 0));
            changes
        });
        let without_accents = writing(|changes| {
            rewrite(changes, |owner, it| {
                Change::Put(owner.replace('ü', "u"), it)
            })
        });
        let as_text = writing(|changes| {
            rewrite(changes, |owner, it| {
                Change::put(owner, it.key(), &*String::from_utf8_lossy(it.value()))
            })
        });
        let deletes_first = writing(|mut changes| {
            changes.sort_by_key(|it| matches!(it, Change::Put(..)));
            changes
        });
        for (check, storage) in [
            ("order", in_utf_16),
            ("scans", without_limit),
            ("deleting", deleting_within_the_limit),
            ("owners", without_accents),
            ("values", as_text),
            ("batches", deletes_first),
        ] {
            let faults = StorageSuite::new(&storage).faults();
            let first = faults.first().and_then(|it| it.split(':').next());
            assert_eq!(first, Some(check), "{faults:?}");
        }
    }
}
