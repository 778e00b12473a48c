use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::ops::Bound::{Included, Unbounded};
use std::sync::Mutex;

use super::memory_archive::MemoryArchive;
use super::{Archive, Change, Record, Scan, Storage};
use crate::server::{StoreError, lock};

/// A [`Storage`] that lasts as long as the process.
#[derive(Default)]
pub struct MemoryStorage {
    owners: Mutex<HashMap<String, Records>>,
    archive: MemoryArchive,
}

type Records = BTreeMap<String, Vec<u8>>;

impl MemoryStorage {
    /// An empty storage.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Storage for MemoryStorage {
    fn archive(&self) -> Option<&dyn Archive> {
        Some(&self.archive)
    }

    fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
        let owners = lock(&self.owners);
        let records = owners.get(scan.owner()).into_iter();
        Ok(records
            .flat_map(|records| select(records, scan))
            .take(scan.limit())
            .map(|(key, value)| Record::new(key, value.as_slice()))
            .collect())
    }

    fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
        let mut owners = lock(&self.owners);
        for change in changes {
            let records = owners.entry(change.owner().to_owned()).or_default();
            match change {
                Change::Put(_, record) => {
                    records.insert(record.key.clone(), record.value.clone());
                }
                Change::Delete(scan) => {
                    let keys: Vec<_> = select(records, scan).map(|(key, _)| key.clone()).collect();
                    for key in keys {
                        records.remove(&key);
                    }
                }
            }
            if records.is_empty() {
                owners.remove(change.owner());
            }
        }
        Ok(())
    }
}

fn select<'a>(
    records: &'a Records,
    scan: &'a Scan,
) -> impl Iterator<Item = (&'a String, &'a Vec<u8>)> {
    records
        .range::<str, _>((Included(scan.start()), Unbounded))
        .take_while(|(key, _)| scan.contains(key))
}

impl fmt::Debug for MemoryStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStorage").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scans_select_by_owner_key_prefix_and_position() {
        let storage = MemoryStorage::new();
        let keys = |scan: Scan| -> Vec<String> {
            let records = storage.read(&scan).unwrap();
            records.into_iter().map(|record| record.key).collect()
        };
        let puts = ["a/2", "a/1", "a/10", "a/😀", "a0", "a"].map(|key| Change::put("ada", key, ""));
        storage.write(&puts).unwrap();
        storage.write(&[Change::put("bo", "a/3", "")]).unwrap();

        let under = || Scan::prefix("ada", "a/");
        assert_eq!(keys(under()), ["a/1", "a/10", "a/2", "a/😀"]);
        assert_eq!(keys(under().with_after("a/1").with_limit(1)), ["a/10"]);
        assert!(keys(under().with_after("z")).is_empty());
        assert!(keys(Scan::key("ada", "a/")).is_empty());

        storage.write(&[Change::delete("ada", "a/1")]).unwrap();
        assert_eq!(keys(under()), ["a/10", "a/2", "a/😀"]);
        storage.write(&[Change::delete_all("ada")]).unwrap();
        assert!(keys(Scan::prefix("ada", "")).is_empty());
        assert_eq!(keys(Scan::prefix("bo", "")), ["a/3"]);
    }
}
