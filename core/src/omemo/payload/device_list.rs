use std::collections::BTreeSet;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use crate::omemo::Version;
use crate::omemo::crypto::keys::Identity;
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The devices that an account announces for one version.
#[derive(Clone, Debug, Eq, PartialEq)]
#[doc(hidden)]
pub struct DeviceList {
    version: Version,
    pub(crate) entries: Vec<Entry>,
}

impl DeviceList {
    /// A list of devices without labels.
    pub fn new(version: Version, ids: impl IntoIterator<Item = u32>) -> Self {
        Self::of(version, ids.into_iter().map(Entry::unlabelled))
    }

    /// The version that it is for.
    pub fn version(&self) -> Version {
        self.version
    }

    /// The ids of the devices, each once.
    pub fn ids(&self) -> impl Iterator<Item = u32> {
        self.entries.iter().map(|entry| entry.id)
    }

    /// Adds or updates `entry`, and says whether that changed the list.
    pub(crate) fn include(&mut self, entry: &Entry) -> bool {
        let entry = self
            .version
            .pick(entry.clone(), Entry::unlabelled(entry.id));
        let is_new = !self.entries.contains(&entry);
        if is_new {
            self.remove(entry.id);
            self.entries.push(entry);
        }
        is_new
    }

    /// Says whether the device was there.
    pub(crate) fn remove(&mut self, id: u32) -> bool {
        self.entries.extract_if(.., |entry| entry.id == id).count() > 0
    }

    fn of(version: Version, entries: impl Iterator<Item = Entry>) -> Self {
        let mut seen = BTreeSet::new();
        Self {
            version,
            entries: entries.filter(|entry| seen.insert(entry.id)).collect(),
        }
    }
}

/// An entry without a valid id is left out, so that it does not cost the others.
impl Payload for DeviceList {
    const NAME: &str = "devices";
    const NS: &str = "urn:xmpp:omemo:2";

    fn matches(element: ElementRef<'_>) -> bool {
        Version::from_name(element.ns()).is_some_and(|version| element.name() == name(version))
    }

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        let entries = element
            .children_named("device", element.ns())
            .filter_map(|device| {
                Some(Entry {
                    id: device.attr("id")?.trim().parse().ok()?,
                    label: device.attr("label").map(str::to_owned),
                    signature: (device.attr("labelsig"))
                        .and_then(|text| STANDARD.decode(text).ok()?.try_into().ok()),
                })
            });
        Ok(Self::of(element.ns().parse()?, entries))
    }
}

impl From<&DeviceList> for Element {
    fn from(list: &DeviceList) -> Self {
        let ns = list.version.name();
        Self::new(name(list.version), ns).with_children(list.entries.iter().map(|entry| {
            Self::new("device", ns)
                .with_attr("id", entry.id.to_string())
                .with_optional_attr("label", entry.label.as_ref())
                .with_optional_attr(
                    "labelsig",
                    entry.signature.map(|bytes| STANDARD.encode(bytes)),
                )
        }))
    }
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Entry {
    pub(crate) id: u32,
    pub(crate) label: Option<String>,
    pub(crate) signature: Option<[u8; 64]>,
}

impl Entry {
    pub(crate) fn signed(identity: &Identity, label: &str) -> Self {
        if label.is_empty() {
            return Self::unlabelled(identity.device);
        }
        Self {
            id: identity.device,
            label: Some(label.to_owned()),
            signature: Some(identity.sign(label.as_bytes())),
        }
    }

    fn unlabelled(id: u32) -> Self {
        Self {
            id,
            label: None,
            signature: None,
        }
    }
}

fn name(version: Version) -> &'static str {
    version.pick("devices", "list")
}
