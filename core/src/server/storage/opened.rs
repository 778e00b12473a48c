use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::{Archive, Change, Record, Scan, Storage};
use crate::server::{StoreError, lock};
use crate::xml::Element;

/// A [`Storage`] whose format is checked before its first use. Every method blocks.
pub(crate) struct Store {
    storage: Arc<dyn Storage>,
    /// Becomes the secret if the storage is new.
    seed: [u8; 32],
    secret: Mutex<Option<[u8; 32]>>,
    is_format_1: AtomicBool,
}

impl Store {
    pub(crate) fn new(storage: Arc<dyn Storage>, seed: [u8; 32]) -> Self {
        Self {
            storage,
            seed,
            secret: Mutex::new(None),
            is_format_1: false.into(),
        }
    }

    pub(crate) fn read(&self, scan: &Scan) -> Result<Vec<Record>, StoreError> {
        self.secret()?;
        self.storage.read(scan)
    }

    pub(crate) fn archive(&self) -> Result<&dyn Archive, StoreError> {
        self.storage
            .archive()
            .ok_or_else(|| StoreError::unavailable("this storage has no archive"))
    }

    /// Reads one record that holds XML.
    pub(crate) fn element(
        &self,
        owner: impl AsRef<str>,
        key: &str,
    ) -> Result<Option<Element>, StoreError> {
        let records = self.read(&Scan::key(owner, key))?;
        records.first().map(decode).transpose()
    }

    /// For the write queue alone, which keeps writes in order.
    pub(crate) fn write(&self, changes: &[Change]) -> Result<(), StoreError> {
        self.secret()?;
        // Until the first record that format 1 lacks, an earlier release can still open it.
        let is_new = |it: &Change| matches!(it, Change::Put(_, it) if it.key.starts_with(INDEX));
        if self.is_format_1.load(Relaxed) && changes.iter().any(is_new) {
            self.storage
                .write(&[changes, &[Change::put("", "format", FORMAT)]].concat())?;
            self.is_format_1.store(false, Relaxed);
            return Ok(());
        }
        self.storage.write(changes)
    }

    /// Random bytes that stay the same across restarts.
    pub(crate) fn secret(&self) -> Result<[u8; 32], StoreError> {
        let mut secret = lock(&self.secret);
        match *secret {
            Some(secret) => Ok(secret),
            None => Ok(*secret.insert(self.open()?)),
        }
    }

    /// One that is only read, and so leaves a new storage empty.
    pub(crate) fn for_reading(storage: Arc<dyn Storage>) -> Result<Self, StoreError> {
        let secret = Some(read_format(&*storage)?.map_or([0; 32], |(_, secret)| secret));
        Ok(Self {
            secret: Mutex::new(secret),
            ..Self::new(storage, [0; 32])
        })
    }

    /// What to write along with records of the latest format. `seed` becomes a new storage's secret.
    pub(crate) fn changes_to_latest_format(
        storage: &dyn Storage,
        seed: [u8; 32],
    ) -> Result<Vec<Change>, StoreError> {
        Ok(match read_format(storage)? {
            Some((false, _)) => Vec::new(),
            found => format_records(found.map_or(seed, |(_, secret)| secret)).into(),
        })
    }

    fn open(&self) -> Result<[u8; 32], StoreError> {
        let Some((is_format_1, secret)) = read_format(&*self.storage)? else {
            return self
                .storage
                .write(&format_records(self.seed))
                .map(|()| self.seed);
        };
        self.is_format_1.store(is_format_1, Relaxed);
        Ok(secret)
    }
}

/// Whether the records have format 1, and the secret. A new storage has neither.
fn read_format(storage: &dyn Storage) -> Result<Option<(bool, [u8; 32])>, StoreError> {
    let records = storage.read(&Scan::prefix("", ""))?;
    let value = |key| Some(records.iter().find(|record| record.key == key)?.value());
    match (
        value("format"),
        value("secret").and_then(|secret| secret.try_into().ok()),
    ) {
        (None, _) => Ok(None),
        (Some(format @ (b"1" | FORMAT)), Some(secret)) => Ok(Some((format == b"1", secret))),
        (Some(b"1" | FORMAT), None) => Err(StoreError::Unreadable(
            "the server's secret is damaged".into(),
        )),
        (Some(other), _) => Err(StoreError::Unreadable(format!(
            "its records have format {:?}, and this version reads formats 1 and 2",
            String::from_utf8_lossy(other)
        ))),
    }
}

fn format_records(secret: [u8; 32]) -> [Change; 2] {
    [
        Change::put("", "format", FORMAT),
        Change::put("", "secret", secret),
    ]
}

/// The value of a record that holds `element`.
pub(crate) fn encode(element: &Element) -> Result<Vec<u8>, StoreError> {
    let mut value = Vec::new();
    match element.write(&mut value, "") {
        Ok(()) => Ok(value),
        Err(error) => Err(StoreError::Rejected(error.to_string())),
    }
}

/// Undoes [`encode`].
pub(crate) fn decode(record: &Record) -> Result<Element, StoreError> {
    let text = str::from_utf8(record.value()).ok();
    text.and_then(|text| Element::parse_saved(text).ok())
        .ok_or_else(|| StoreError::Unreadable(format!("the record {:?} is not XML", record.key)))
}

/// Reads a record that holds a stanza or a payload, by way of `read`.
pub(crate) fn decode_as<T, E>(
    record: &Record,
    read: impl FnOnce(Element) -> Result<T, E>,
) -> Result<T, StoreError> {
    read(decode(record)?).map_err(|_| record.damaged())
}

impl Record {
    pub(crate) fn damaged(&self) -> StoreError {
        StoreError::Unreadable(format!("the record {:?} is damaged", self.key))
    }
}

/// The version of the keys and values of every record.
const FORMAT: &[u8] = b"2";
/// Begins the keys that format 2 added.
pub(crate) const INDEX: &str = "pep/index/";
/// The key of the empty record which says that an account exists here.
pub(crate) const REGISTERED: &str = "account";
