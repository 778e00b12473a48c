//! All of OMEMO that needs no network. Each method is one transaction on the store.

mod decrypt;
mod encrypt;
mod records;
#[cfg(feature = "jingle")]
mod secrets;
mod trust;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub use decrypt::Opened;
pub(crate) use decrypt::Receipt;
pub(crate) use encrypt::Audience;

use self::records::Records;
use super::crypto::keys::Identity;
use super::payload::device_list::Entry;
use super::payload::outside::Exposure;
use super::{Bundle, Device, DeviceList, Error, Fingerprint, Policy, Store, Trust, Version};
use crate::{BareAddress, Rng};

/// One device's keys, sessions and trust decisions.
///
/// The extension is built on it. Its methods block on the store, and keep nothing in between, so
/// any number of keyrings and processes can share one. When a method returns, what it changed is
/// stored; when it fails, nothing has changed.
///
/// ```
/// use std::time::SystemTime;
/// use tercet::omemo::{DeviceList, Keyring, MemoryStore, Version};
/// use tercet::{BareAddress, Message, Rng};
///
/// let (ada, bo): (BareAddress, BareAddress) = ("ada@a.test".parse()?, "bo@b.test".parse()?);
/// let mut adas = Keyring::new(MemoryStore::new(), ada.clone(), Rng::from_seed([1; 32]));
/// let mut bos = Keyring::new(MemoryStore::new(), bo.clone(), Rng::from_seed([2; 32]));
/// let now = SystemTime::now();
/// adas.set_up(now)?;
/// let device = bos.set_up(now)?.id();
///
/// adas.set_devices(&bo, &DeviceList::new(Version::Omemo2, [device]))?;
/// adas.add_bundle(&bo, device, &bos.bundle(Version::Omemo2)?)?;
/// let sent = adas.encrypt(&Message::chat(&bo, "hello"), &[bo], now)?;
///
/// let opened = bos.decrypt(sent.message(), &ada, now)?;
/// assert_eq!(opened.decrypted().unwrap().message().body().unwrap(), "hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Keyring {
    store: Arc<dyn Store>,
    account: BareAddress,
    policy: Policy,
    pub(crate) exposure: Exposure,
    rng: Rng,
}

impl Keyring {
    /// The keyring of `account` in `store`. `rng` must not repeat an earlier seed.
    pub fn new(store: impl Store, account: BareAddress, rng: Rng) -> Self {
        Self {
            store: Arc::new(store),
            account,
            policy: Policy::default(),
            exposure: Exposure::default(),
            rng,
        }
    }

    /// Sets what becomes of keys that nobody has decided on.
    #[must_use]
    pub fn with_policy(mut self, policy: Policy) -> Self {
        self.policy = policy;
        self
    }

    /// Makes this device's keys if it has none, rotates and expires prekeys, and returns the
    /// device. Call it about once a day, and publish the bundles if they changed.
    ///
    /// A new device takes an id that is on none of the account's stored lists.
    pub fn set_up(&mut self, now: SystemTime) -> Result<Device, Error> {
        let mut records = Records::begin(&self.store, &self.account)?;
        let mut rng = self.rng.fork();
        let identity = match records.identity() {
            Err(Error::NotSetUp) => {
                let taken = records.contact(&self.account)?.devices;
                let id = std::iter::repeat_with(|| 1 + rng.below(i32::MAX as u64) as u32)
                    .find(|id| taken.iter().all(|device| device.id != *id));
                let identity = Identity::generate(id.unwrap_or_default(), &mut rng);
                records.set_identity(&identity);
                identity
            }
            other => other?,
        };
        for version in Version::ALL {
            let mut prekeys = records.prekeys(version)?;
            if prekeys.maintain(version, &identity, millis(now), &mut rng) {
                records.set_prekeys(version, &prekeys);
            }
        }
        records.expire_unread(millis(now))?;
        records.commit()?;
        Ok(Device {
            owner: self.account.clone(),
            id: identity.device,
            fingerprint: Some(identity.fingerprint),
            trust: Trust::Authenticated,
            label: None,
            version: Some(Version::Omemo2),
        })
    }

    /// What this device has to publish for `version`.
    pub fn bundle(&self, version: Version) -> Result<Bundle, Error> {
        let mut records = self.begin()?;
        let identity = records.identity()?;
        (records.prekeys(version)?.bundle(version, &identity)).ok_or(Error::NotSetUp)
    }

    /// Deletes the secrets of the prekeys that have been used. Call it when all the messages that
    /// came while this device was away have been decrypted.
    pub fn forget_used_prekeys(&mut self) -> Result<(), Error> {
        let mut records = self.begin()?;
        for version in Version::ALL {
            let mut prekeys = records.prekeys(version)?;
            if prekeys.forget_spent() {
                records.set_prekeys(version, &prekeys);
            }
        }
        records.commit()
    }

    /// Notes which devices `owner` now announces for the list's version.
    pub fn set_devices(&mut self, owner: &BareAddress, list: &DeviceList) -> Result<(), Error> {
        let mut records = self.begin()?;
        records.change_contact(owner, |contact| contact.set_list(list))?;
        records.commit()
    }

    /// The devices of `owner` that are announced, or have written to us.
    pub fn devices(&self, owner: &BareAddress) -> Result<Vec<Device>, Error> {
        let mut records = self.begin()?;
        let (identity, mut contact) = (records.identity()?, records.contact(owner)?);
        let this = (*owner == self.account).then_some(identity.device);
        if let Some(id) = this {
            contact.device(id).fingerprint = Some(identity.fingerprint);
        }
        let describe = |known| {
            let mut device = contact.describe(owner, known, self.policy);
            if this == Some(device.id) {
                device.trust = Trust::Authenticated;
            }
            device
        };
        Ok(contact.devices.iter().map(describe).collect())
    }

    /// Learns a device's key from its bundle and, if that is trusted and has no session yet, starts
    /// one. Do this just before sending, so that nobody else takes the prekey meanwhile.
    pub fn add_bundle(
        &mut self,
        owner: &BareAddress,
        device: u32,
        bundle: &Bundle,
    ) -> Result<(), Error> {
        let mut records = Records::begin(&self.store, &self.account)?;
        let (key, version) = (bundle.fingerprint(), bundle.version());
        let contact =
            records.change_contact(owner, |it| it.device(device).fingerprint = Some(key))?;
        let mut sessions = records.sessions(owner, device, version)?;
        if contact.decisions.trust(key, self.policy).is_trusted()
            && (sessions.fingerprint() != Some(key) || sessions.is_crossed())
        {
            (sessions.initiate(&records.identity()?, bundle, &mut self.rng.fork()))
                .map_err(|_| Error::NoBundle)?;
            records.set_sessions(owner, device, version, &sessions);
        }
        records.commit()
    }

    /// Learns a device's key without starting a session.
    pub(crate) fn set_key(
        &mut self,
        owner: &BareAddress,
        device: u32,
        key: Fingerprint,
    ) -> Result<(), Error> {
        let mut records = self.begin()?;
        records.change_contact(owner, |contact| {
            contact.device(device).fingerprint = Some(key)
        })?;
        records.commit()
    }

    /// Takes a list that came unasked, unless it is a stranger's. Returns whether it had news.
    pub(crate) fn follow_devices(
        &mut self,
        owner: &BareAddress,
        list: &DeviceList,
    ) -> Result<bool, Error> {
        let mut records = self.begin()?;
        let known = records.contact(owner)?;
        if known.devices.is_empty() {
            return Ok(false);
        }
        let contact = records.change_contact(owner, |contact| contact.set_list(list))?;
        records.commit()?;
        Ok(contact.listed().ne(known.listed()))
    }

    /// This device as its list should show it.
    pub(crate) fn entry(&self, label: &str) -> Result<Entry, Error> {
        Ok(Entry::signed(&self.begin()?.identity()?, label))
    }

    fn begin(&self) -> Result<Records<'_>, Error> {
        Records::begin(&self.store, &self.account)
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyring")
            .field("account", &self.account)
            .field("policy", &self.policy)
            .finish_non_exhaustive()
    }
}

fn millis(time: SystemTime) -> u64 {
    let since = time.duration_since(SystemTime::UNIX_EPOCH);
    since.unwrap_or(Duration::ZERO).as_millis() as u64
}
