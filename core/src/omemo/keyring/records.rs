//! The records of one account, typed, within one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::decrypt::{Receipt, Unread};
use crate::BareAddress;
use crate::omemo::contact::Contact;
use crate::omemo::crypto::cipher::SecretBytes;
use crate::omemo::crypto::keys::Identity;
use crate::omemo::crypto::prekeys::Prekeys;
use crate::omemo::crypto::session::Sessions;

use crate::omemo::record::{self, Field};
use crate::omemo::{Error, Store, Transaction, Version};

/// Changes wait here until [`commit`](Self::commit), so an early return undoes them.
pub(super) struct Records<'a> {
    transaction: Box<dyn Transaction + 'a>,
    changes: BTreeMap<String, Option<SecretBytes>>,
}

impl<'a> Records<'a> {
    pub(super) fn begin(store: &'a Arc<dyn Store>, account: &BareAddress) -> Result<Self, Error> {
        Ok(Self {
            transaction: store.begin(account)?,
            changes: BTreeMap::new(),
        })
    }

    pub(super) fn commit(self) -> Result<(), Error> {
        let changes: Vec<_> = (self.changes.iter())
            .map(|(key, value)| (key.as_str(), value.as_ref().map(|value| value.as_slice())))
            .collect();
        if !changes.is_empty() {
            self.transaction.commit(&changes)?;
        }
        Ok(())
    }

    pub(super) fn roll_back(&mut self) {
        self.changes.clear();
    }

    pub(super) fn identity(&mut self) -> Result<Identity, Error> {
        self.load(IDENTITY)?.ok_or(Error::NotSetUp)
    }

    pub(super) fn set_identity(&mut self, identity: &Identity) {
        self.save(IDENTITY.into(), identity);
    }

    pub(super) fn prekeys(&mut self, version: Version) -> Result<Prekeys, Error> {
        Ok(self.load(prekeys_key(version))?.unwrap_or_default())
    }

    pub(super) fn set_prekeys(&mut self, version: Version, prekeys: &Prekeys) {
        self.save(prekeys_key(version).into(), prekeys);
    }

    pub(super) fn contact(&mut self, owner: &BareAddress) -> Result<Contact, Error> {
        Ok(self.load(&contact_key(owner))?.unwrap_or_default())
    }

    /// Returns the contact as changed. It is written only if it differs.
    pub(super) fn change_contact(
        &mut self,
        owner: &BareAddress,
        change: impl FnOnce(&mut Contact),
    ) -> Result<Contact, Error> {
        let mut contact = self.contact(owner)?;
        let before = record::encode(&contact);
        change(&mut contact);
        for device in contact.prune() {
            for version in Version::ALL {
                self.changes
                    .insert(sessions_key(owner, device, version), None);
            }
        }
        let after = record::encode(&contact);
        if after != before {
            self.changes.insert(contact_key(owner), Some(after));
        }
        Ok(contact)
    }

    /// The accounts that had a record when the transaction began.
    pub(super) fn contacts(&mut self) -> Result<Vec<BareAddress>, Error> {
        let keys = self.transaction.keys(CONTACT)?;
        Ok(keys
            .iter()
            .filter_map(|key| key.strip_prefix(CONTACT)?.parse().ok())
            .collect())
    }

    pub(super) fn sessions(
        &mut self,
        owner: &BareAddress,
        device: u32,
        version: Version,
    ) -> Result<Sessions, Error> {
        Ok(self
            .load(&sessions_key(owner, device, version))?
            .unwrap_or_default())
    }

    pub(super) fn set_sessions(
        &mut self,
        owner: &BareAddress,
        device: u32,
        version: Version,
        sessions: &Sessions,
    ) {
        self.save(sessions_key(owner, device, version), sessions);
    }

    pub(super) fn unread(&mut self, receipt: Receipt) -> Result<Option<Unread>, Error> {
        self.load(&unread_key(receipt))
    }

    pub(super) fn set_unread(&mut self, receipt: Receipt, unread: Option<&Unread>) {
        self.changes
            .insert(unread_key(receipt), unread.map(record::encode));
    }

    /// Drops the keys of messages that the server never sent again.
    pub(super) fn expire_unread(&mut self, now: u64) -> Result<(), Error> {
        for key in self.transaction.keys(UNREAD)? {
            if (self.load::<Unread>(&key)?)
                .is_some_and(|unread| unread.at.abs_diff(now) >= UNREAD_MILLIS)
            {
                self.changes.insert(key, None);
            }
        }
        Ok(())
    }

    fn load<T: Field>(&mut self, key: &str) -> Result<Option<T>, Error> {
        let stored;
        let bytes = match self.changes.get(key) {
            Some(changed) => changed,
            None => {
                stored = self.transaction.read(key)?.map(SecretBytes::new);
                &stored
            }
        };
        Ok(bytes
            .as_ref()
            .map(|bytes| record::decode(key, bytes))
            .transpose()?)
    }

    fn save(&mut self, key: String, value: &impl Field) {
        self.changes.insert(key, Some(record::encode(value)));
    }
}

fn prekeys_key(version: Version) -> &'static str {
    version.pick("prekeys/2", "prekeys/legacy")
}

fn contact_key(owner: &BareAddress) -> String {
    [CONTACT, owner.as_str()].concat()
}

fn sessions_key(owner: &BareAddress, device: u32, version: Version) -> String {
    let version = version.pick("/2/", "/legacy/");
    ["sessions/", owner.as_str(), version, &device.to_string()].concat()
}

fn unread_key(receipt: Receipt) -> String {
    [UNREAD, &base16ct::lower::encode_string(&receipt.0)].concat()
}

const IDENTITY: &str = "identity";
const CONTACT: &str = "contact/";
const UNREAD: &str = "unread/";
/// Longer than most archives keep the message, and not for ever, since the key opens a recording.
const UNREAD_MILLIS: u64 = 90 * 24 * 3600 * 1000;

/// What `tercet-store`'s fixture lacks: a label, a held statement and an unread message.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::omemo::StoreError;

    const CONTACT_1: &[u8] = include_bytes!("fixtures/contact-1.bin");
    const UNREAD_1: &[u8] = include_bytes!("fixtures/unread-1.bin");

    #[test]
    fn format_1_is_read_and_written() {
        let contact: Contact = record::decode("", CONTACT_1).unwrap();
        let device = &contact.devices[0];
        assert_eq!((device.id, device.rebuilt), (7, Some(1000)));
        assert_eq!(*record::encode(&contact), CONTACT_1);

        let unread: Unread = record::decode("", UNREAD_1).unwrap();
        assert_eq!(unread.at, 4000);
        assert_eq!(*record::encode(&unread), UNREAD_1);
    }

    #[test]
    fn a_later_format_is_told_from_damage() {
        let read = |bytes: &[u8]| record::decode::<Unread>("key", bytes).err();
        let later = [&[2], &UNREAD_1[1..]].concat();
        assert!(matches!(read(&later), Some(StoreError::Newer(key)) if key == "key"));
        assert!(matches!(read(&UNREAD_1[..9]), Some(StoreError::Damaged(_))));
    }
}
