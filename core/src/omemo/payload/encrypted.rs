//! The `<encrypted/>` element.

use super::base64_element;
use crate::omemo::crypto::cipher::SealedPayload;
use crate::omemo::crypto::wire::Exchange;
use crate::omemo::{Failure, Version};
use crate::stanza::Read as _;
use crate::xml::{Element, ElementRef};
use crate::{BareAddress, Message};

/// The payload's secret, encrypted for one device.
pub(crate) struct WrappedKey {
    pub(crate) owner: BareAddress,
    pub(crate) device: u32,
    pub(crate) data: Vec<u8>,
    pub(crate) is_exchange: bool,
}

/// `keys` has those of each owner next to each other.
pub(crate) fn write(
    version: Version,
    sender: u32,
    keys: &[WrappedKey],
    payload: &SealedPayload,
) -> Element {
    let ns = version.name();
    let key = |key: &WrappedKey| {
        base64_element("key", ns, &key.data)
            .with_attr("rid", key.device.to_string())
            .with_optional_attr(exchange_flag(version), key.is_exchange.then_some("true"))
    };
    let header = Element::new("header", ns).with_attr("sid", sender.to_string());
    let header = match version {
        Version::Omemo2 => {
            header.with_children(keys.chunk_by(|a, b| a.owner == b.owner).map(|keys| {
                Element::new("keys", ns)
                    .with_attr("jid", &keys[0].owner)
                    .with_children(keys.iter().map(key))
            }))
        }
        Version::Legacy => header
            .with_children(keys.iter().map(key))
            .with_child(base64_element("iv", ns, &payload.iv)),
    };
    let payload = payload
        .ciphertext
        .as_ref()
        .map(|bytes| base64_element("payload", ns, bytes));
    Element::new("encrypted", ns)
        .with_child(header)
        .with_optional_child(payload)
}

/// A received `<encrypted/>`, read only as far as it is needed.
#[derive(Clone, Copy)]
pub(crate) struct Incoming<'a> {
    pub(crate) version: Version,
    element: ElementRef<'a>,
}

impl<'a> Incoming<'a> {
    /// The elements of `message`, the best version first.
    pub(crate) fn all(message: &'a Message) -> impl Iterator<Item = Self> {
        Version::ALL.into_iter().filter_map(|version| {
            let element = message.child("encrypted", version.name())?;
            Some(Self { version, element })
        })
    }

    pub(crate) fn sender(self) -> Option<u32> {
        self.header()?.attr("sid")?.parse().ok()
    }

    /// The keys for a device, each with whether it is a key exchange. There can be several, since
    /// legacy keys name no account and ids are unique only within one.
    pub(crate) fn keys_for(
        self,
        account: &BareAddress,
        device: u32,
    ) -> impl Iterator<Item = Result<(Vec<u8>, bool), Failure>> {
        let ns = self.version.name();
        let is_ours = |jid: &str| {
            jid == account.as_str() || BareAddress::new(jid).is_ok_and(|jid| jid == *account)
        };
        let parent = self.header().and_then(|header| match self.version {
            Version::Omemo2 => (header.children_named("keys", ns))
                .find(|keys| keys.attr("jid").is_some_and(is_ours)),
            Version::Legacy => Some(header),
        });
        (parent.into_iter())
            .flat_map(move |parent| parent.children_named("key", ns))
            .filter(move |key| key.attr("rid").and_then(|id| id.parse().ok()) == Some(device))
            .take(MAX_KEYS_TRIED)
            .map(move |key| {
                let data = decode(key)?;
                // QXmpp repeats a key exchange until it is answered, but flags only the first.
                let is_exchange = key.flag(exchange_flag(self.version))
                    || (self.version == Version::Omemo2
                        && Exchange::unwrap(self.version, &data).is_some());
                Ok((data, is_exchange))
            })
    }

    pub(crate) fn has_payload(self) -> bool {
        self.element.child("payload", self.version.name()).is_some()
    }

    pub(crate) fn payload(self) -> Result<Option<Vec<u8>>, Failure> {
        self.element
            .child("payload", self.version.name())
            .map(decode)
            .transpose()
    }

    /// Empty if there is none.
    pub(crate) fn iv(self) -> Result<Vec<u8>, Failure> {
        let iv = self
            .header()
            .and_then(|header| header.child("iv", self.version.name()));
        iv.map_or(Ok(Vec::new()), decode)
    }

    fn header(self) -> Option<ElementRef<'a>> {
        self.element.child("header", self.version.name())
    }
}

fn decode(element: ElementRef<'_>) -> Result<Vec<u8>, Failure> {
    element.base64().map_err(|_| Failure::Damaged)
}

fn exchange_flag(version: Version) -> &'static str {
    version.pick("kex", "prekey")
}

const MAX_KEYS_TRIED: usize = 4;
