//! Keyrings talking to each other, with the test in the place of the server.

mod envelope;
mod key_ids;
mod keys;
mod properties;
mod sessions;
mod trust;

use std::time::{Duration, SystemTime};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::*;
use crate::stanza::Read as _;
use crate::xml::{Element, ElementRef, Node};
use crate::{BareAddress, Message, Rng};

struct Peer {
    keyring: Keyring,
    store: MemoryStore,
    account: BareAddress,
    id: u32,
    key: Fingerprint,
    now: SystemTime,
}

impl Peer {
    fn new(name: &str, seed: u8) -> Self {
        Self::with_policy(name, seed, Policy::default())
    }

    fn with_policy(name: &str, seed: u8, policy: Policy) -> Self {
        let (account, store) = (address(name), MemoryStore::new());
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        let mut keyring = Keyring::new(store.clone(), account.clone(), Rng::from_seed([seed; 32]))
            .with_policy(policy);
        let device = keyring.set_up(now).unwrap();
        Self {
            keyring,
            store,
            account,
            id: device.id(),
            key: device.fingerprint().unwrap(),
            now,
        }
    }

    /// Takes in the device list and the bundles of one account's devices.
    fn meet(&mut self, devices: &[&Peer], version: Version) {
        let list = DeviceList::new(version, devices.iter().map(|device| device.id));
        self.keyring
            .set_devices(&devices[0].account, &list)
            .unwrap();
        for device in devices {
            let bundle = device.keyring.bundle(version).unwrap();
            self.keyring
                .add_bundle(&device.account, device.id, &bundle)
                .unwrap();
        }
    }

    fn encrypt(&mut self, message: &Message) -> Result<Encrypted, Error> {
        let to = message.recipient().unwrap().to_bare();
        self.keyring.encrypt(message, &[to], self.now)
    }

    fn write(&mut self, to: &Peer, body: &str) -> Message {
        let encrypted = self.encrypt(&Message::chat(&to.account, body)).unwrap();
        encrypted.message.with_sender(&self.account)
    }

    fn open(&mut self, message: &Message) -> Result<Opened, Failure> {
        let sender = message.sender().unwrap().to_bare();
        self.open_from(message, &sender)
    }

    /// Every failure is also checked to have changed nothing.
    fn open_from(&mut self, message: &Message, sender: &BareAddress) -> Result<Opened, Failure> {
        let before = self.records();
        match self.keyring.decrypt(message, sender, self.now) {
            Ok(mut opened) => {
                opened.answer = opened
                    .answer
                    .map(|answer| answer.with_sender(&self.account));
                Ok(opened)
            }
            Err(Error::Undecryptable(failure)) => {
                assert!(self.records() == before, "{failure:?} changed the store");
                Err(failure)
            }
            Err(error) => panic!("{error}"),
        }
    }

    fn read(&mut self, message: &Message) -> Result<String, Failure> {
        let decrypted = self.open(message)?.decrypted.expect("it has content");
        Ok(decrypted.message().body().expect("it has a body").into())
    }

    fn records(&self) -> Vec<(String, Vec<u8>)> {
        let mut transaction = self.store.begin(&self.account).unwrap();
        let keys = transaction.keys("").unwrap().into_iter();
        keys.map(|key| (key.clone(), transaction.read(&key).unwrap().unwrap()))
            .collect()
    }
}

fn address(name: &str) -> BareAddress {
    format!("{name}@example.org").parse().unwrap()
}

/// Ada has Bo's bundle; Bo has only Ada's device list.
fn introduced(version: Version) -> (Peer, Peer) {
    let (mut ada, mut bo) = (Peer::new("ada", 1), Peer::new("bo", 2));
    ada.meet(&[&bo], version);
    bo.keyring
        .set_devices(&ada.account, &DeviceList::new(version, [ada.id]))
        .unwrap();
    (ada, bo)
}

/// The key exchange is complete.
fn acquainted(version: Version) -> (Peer, Peer) {
    let (mut ada, mut bo) = introduced(version);
    let opened = bo.open(&ada.write(&bo, "hello")).unwrap();
    assert!(
        ada.open(opened.answer().unwrap())
            .unwrap()
            .decrypted()
            .is_none()
    );
    (ada, bo)
}

/// Copies `element`, changing the Base64 content of the descendants called `name`.
fn edit(element: ElementRef<'_>, name: &str, change: &mut dyn FnMut(&mut Vec<u8>)) -> Element {
    let mut copy = Element::new(element.name(), element.ns());
    for attribute in element.attrs() {
        copy.set_attr(attribute.name(), attribute.value());
    }
    if element.name() == name {
        let mut bytes = element.base64().unwrap();
        change(&mut bytes);
        return copy.with_text(STANDARD.encode(bytes));
    }
    for node in element.nodes() {
        match node {
            Node::Element(child) => copy.push_child(edit(child, name, change)),
            Node::Text(text) => copy.push_text(text),
        }
    }
    copy
}

fn tamper(message: &Message, name: &str, mut change: impl FnMut(&mut Vec<u8>)) -> Message {
    edit(message.element().view(), name, &mut change)
        .try_into()
        .unwrap()
}

fn content_of(message: &Message, name: &str) -> Vec<u8> {
    let mut found = Vec::new();
    tamper(message, name, |bytes| found = bytes.clone());
    found
}
