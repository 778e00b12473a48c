//! Keys that are named by their Ed25519 form, as QXmpp names them.

use std::sync::LazyLock;

use super::*;
use crate::omemo::payload::trust_message;
use crate::stanza::MessageKind;

impl Peer {
    /// Its key as its OMEMO 2 bundle has it.
    fn edwards(&self) -> Fingerprint {
        let bundle = Element::from(&self.keyring.bundle(Version::Omemo2).unwrap());
        let key = bundle.child("ik", bundle.ns()).unwrap().base64().unwrap();
        <[u8; 32]>::try_from(key).unwrap().into()
    }

    /// A trust message with this one id, written a second later than the last.
    fn name(&mut self, to: &Peer, verb: &str, id: Fingerprint) -> Message {
        self.now += Duration::from_secs(1);
        let element = format!(
            "<trust-message xmlns='urn:xmpp:tm:1' usage='urn:xmpp:atm:1' \
             encryption='urn:xmpp:omemo:2'><key-owner jid='{}'><{verb}>{}</{verb}></key-owner>\
             </trust-message>",
            self.account,
            STANDARD.encode(id.as_bytes())
        );
        let message = Message::new(MessageKind::Chat)
            .with_recipient(&to.account)
            .with_child(element.parse::<Element>().unwrap());
        let encrypted = self.encrypt(&message).unwrap();
        encrypted.message.with_sender(&self.account)
    }

    fn record(&mut self, id: Fingerprint, is_trusted: bool) -> Vec<TrustChange> {
        let verdicts = Verdicts::new(address("bo")).with(id, is_trusted);
        self.keyring.decide(&verdicts, self.now).unwrap()
    }
}

/// Two devices of Bo's. The Ed25519 form of the second is valid on Curve25519 too.
fn laptops() -> &'static [Peer; 2] {
    static LAPTOPS: LazyLock<[Peer; 2]> = LazyLock::new(|| {
        [false, true].map(|is_ambiguous| {
            let mut all = (10..).map(|seed| Peer::new("bo", seed));
            all.find(|it| (it.edwards().converted() != it.key) == is_ambiguous)
                .unwrap()
        })
    });
    &LAPTOPS
}

/// Ada, whose clock is ahead, and Bo's phone, which she has checked.
fn checked() -> (Peer, Peer) {
    let (mut phone, mut ada) = (Peer::new("bo", 2), Peer::new("ada", 1));
    phone.meet(&[&ada], Version::Omemo2);
    ada.record(phone.key, true);
    ada.now += Duration::from_secs(60);
    (ada, phone)
}

fn negated(id: Fingerprint) -> Fingerprint {
    let mut bytes = *id.as_bytes();
    bytes[31] ^= 0x80;
    bytes.into()
}

#[test]
fn any_id_decides_on_a_key_whether_or_not_its_device_is_known_yet() {
    for laptop in laptops() {
        for id in [laptop.key, laptop.edwards(), negated(laptop.edwards())] {
            let (mut ada, mut phone) = checked();
            ada.open(&phone.name(&ada, "trust", id)).unwrap();
            ada.meet(&[&phone, laptop], Version::Omemo2);
            assert_eq!(ada.level(laptop), Trust::Authenticated);
            let sent = ada.encrypt(&Message::chat(address("bo"), "hi")).unwrap();
            assert_eq!(sent.device_count(), 2);

            let opened = ada.open(&phone.name(&ada, "distrust", id)).unwrap();
            assert_eq!(opened.trust_changes()[0].fingerprint(), laptop.key);
            assert_eq!(ada.level(laptop), Trust::Distrusted);
        }
    }
}

#[test]
fn another_id_does_not_lift_our_distrust() {
    for laptop in laptops() {
        let ids = [laptop.key, laptop.edwards()];
        for (ours, theirs) in ids.into_iter().zip(ids.into_iter().rev()) {
            let (mut ada, mut phone) = checked();
            ada.record(ours, false);
            phone.now = ada.now;
            ada.now += Duration::from_secs(60);
            for verb in ["distrust", "trust"] {
                ada.open(&phone.name(&ada, verb, theirs)).unwrap();
            }
            ada.meet(&[&phone, laptop], Version::Omemo2);
            assert_eq!(ada.level(laptop), Trust::Distrusted);

            ada.record(theirs, true);
            assert_eq!(ada.level(laptop), Trust::Authenticated);
        }
    }
}

#[test]
fn a_key_that_is_checked_by_its_other_id_has_its_statements_obeyed() {
    let (mut phone, mut ada) = (Peer::new("bo", 2), Peer::new("ada", 1));
    phone.meet(&[&ada], Version::Omemo2);
    let laptop = &laptops()[0];
    for id in [phone.edwards(), laptop.edwards()] {
        ada.open(&phone.name(&ada, "trust", id)).unwrap();
    }
    let [change] = &ada.record(phone.edwards(), true)[..] else {
        panic!("the phone speaks for the laptop, and not for itself")
    };
    assert_eq!(change.fingerprint(), laptop.key);
}

#[test]
fn every_id_is_written_and_they_are_read_as_one_key() {
    for laptop in laptops() {
        let verdicts = Verdicts::new(address("bo")).with_distrusted(laptop.key);
        let (uri, element) = (
            verdicts.to_string(),
            trust_message::write(std::slice::from_ref(&verdicts)),
        );
        for id in [laptop.key, laptop.edwards(), negated(laptop.edwards())] {
            assert!(uri.contains(&format!(";distrust={id:x}")), "{uri}");
            assert!((element.to_string()).contains(&STANDARD.encode(id.as_bytes())));
        }
        assert_eq!(uri.parse().as_ref(), Ok(&verdicts));
        assert!(trust_message::read(element.view(), 9).eq([verdicts]));
    }
}

#[test]
fn a_uri_with_one_id_names_the_device() {
    let mut ada = Peer::new("ada", 1);
    ada.meet(&laptops().each_ref(), Version::Omemo2);
    let devices = ada.keyring.devices(&address("bo")).unwrap();
    let scan = |id: Fingerprint| -> Verdicts {
        let start = "xmpp:bo@example.org?trust-message;encryption=urn:xmpp:omemo:2";
        format!("{start};trust={id:x}").parse().unwrap()
    };
    for laptop in laptops() {
        let expected = Verdicts::new(address("bo")).with_trusted(laptop.key);
        assert_eq!(scan(laptop.key), expected);
        assert_eq!(scan(laptop.edwards()).matched_with(&devices), expected);
    }
}
