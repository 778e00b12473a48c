//! What is known of one account's devices.

use super::crypto::keys;
use super::trust::Decisions;
use super::{DeviceList, Fingerprint, Policy, Trust, Version};
use crate::BareAddress;

/// A device of a contact, or one of our own.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Device {
    pub(crate) owner: BareAddress,
    pub(crate) id: u32,
    pub(crate) fingerprint: Option<Fingerprint>,
    pub(crate) trust: Trust,
    pub(crate) label: Option<String>,
    pub(crate) version: Option<Version>,
}

impl Device {
    /// The account that it belongs to.
    pub fn owner(&self) -> &BareAddress {
        &self.owner
    }

    /// Its id, which is unique within the account and proves nothing.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Its key, once a bundle or a message has shown it.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.fingerprint
    }

    /// The level of its key. Without a key, that is [`Trust::Undecided`].
    pub fn trust(&self) -> Trust {
        self.trust
    }

    /// The name that it gave itself, if its key signed that name.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// The best version that it is announced for. `None` means that it is on no device list, and
    /// so is sent nothing.
    pub fn version(&self) -> Option<Version> {
        self.version
    }
}

record! {
    #[derive(Default)]
    pub(crate) struct Contact {
        pub(crate) devices: Vec<KnownDevice>,
        pub(crate) decisions: Decisions,
    }
}

impl Contact {
    pub(crate) fn set_list(&mut self, list: &DeviceList) {
        let version = list.version();
        for device in &mut self.devices {
            *device.listing(version) = false;
        }
        // Clients append, so the last ones are the newest.
        let excess = list.entries.len().saturating_sub(MAX_LISTED);
        if excess > 0 {
            tracing::warn!(
                excess,
                "ignoring the oldest entries of an OMEMO device list"
            );
        }
        for entry in &list.entries[excess..] {
            let device = self.device(entry.id);
            *device.listing(version) = true;
            if version == Version::Omemo2 {
                let text = entry.label.clone().filter(|text| text.len() <= MAX_LABEL);
                device.label = text
                    .zip(entry.signature)
                    .map(|(text, signature)| Label { text, signature });
            }
        }
    }

    pub(crate) fn listed(&self) -> impl Iterator<Item = u32> {
        self.devices
            .iter()
            .filter(|it| it.is_listed())
            .map(|it| it.id)
    }

    /// The key that `id` names, if a device has it, or else the id.
    pub(crate) fn key(&self, id: Fingerprint) -> Fingerprint {
        id.among(self.devices.iter().filter_map(|it| it.fingerprint))
    }

    /// Finds or adds a device.
    pub(crate) fn device(&mut self, id: u32) -> &mut KnownDevice {
        let at = self.devices.iter().position(|device| device.id == id);
        let at = at.unwrap_or_else(|| {
            self.devices.push(KnownDevice {
                id,
                ..KnownDevice::default()
            });
            self.devices.len() - 1
        });
        &mut self.devices[at]
    }

    /// Drops the devices that are on no list, beyond the newest few that may still have messages
    /// on their way. Returns their ids.
    pub(crate) fn prune(&mut self) -> Vec<u32> {
        self.devices
            .retain(|device| device.is_listed() || device.fingerprint.is_some());
        let unlisted = self.devices.iter().filter(|device| !device.is_listed());
        let excess = unlisted.count().saturating_sub(MAX_UNLISTED);
        let dropped = self.devices.extract_if(.., |device| !device.is_listed());
        dropped.take(excess).map(|device| device.id).collect()
    }

    pub(crate) fn trust(&self, device: &KnownDevice, policy: Policy) -> Trust {
        (device.fingerprint).map_or(Trust::Undecided, |key| self.decisions.trust(key, policy))
    }

    pub(crate) fn describe(
        &self,
        owner: &BareAddress,
        device: &KnownDevice,
        policy: Policy,
    ) -> Device {
        Device {
            owner: owner.clone(),
            id: device.id,
            fingerprint: device.fingerprint,
            trust: self.trust(device, policy),
            label: device.verified_label(),
            version: device.versions().next(),
        }
    }
}

record! {
    #[derive(Default)]
    pub(crate) struct KnownDevice {
        pub(crate) id: u32,
        has_omemo2: bool,
        has_legacy: bool,
        /// From its last bundle or message. A session with any other key is not sent on.
        pub(crate) fingerprint: Option<Fingerprint>,
        label: Option<Label>,
        /// When its session was last replaced on request, in milliseconds since 1970.
        pub(crate) rebuilt: Option<u64>,
    }
}

impl KnownDevice {
    /// The versions that it is announced for, best first.
    pub(crate) fn versions(&self) -> impl Iterator<Item = Version> + use<> {
        let listed = [self.has_omemo2, self.has_legacy];
        Version::ALL
            .into_iter()
            .filter(move |version| listed[version.index()])
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.has_omemo2 || self.has_legacy
    }

    fn listing(&mut self, version: Version) -> &mut bool {
        version.pick(&mut self.has_omemo2, &mut self.has_legacy)
    }

    fn verified_label(&self) -> Option<String> {
        let (label, key) = (self.label.as_ref()?, self.fingerprint?);
        // The fingerprint leaves the sign of the Edwards key open, so try both.
        let is_signed = [0, 0x80].into_iter().any(|sign| {
            let mut signature = label.signature;
            signature[63] |= sign;
            keys::verify_xeddsa(key.as_bytes(), label.text.as_bytes(), &signature)
        });
        is_signed.then(|| label.text.clone())
    }
}

record! {
    struct Label {
        text: String,
        signature: [u8; 64],
    }
}

pub(crate) const MAX_LISTED: usize = 128;
pub(crate) const MAX_UNLISTED: usize = 32;
const MAX_LABEL: usize = 256;
