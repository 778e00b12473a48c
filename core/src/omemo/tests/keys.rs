use aes_gcm::aead::Aead as _;
use aes_gcm::aead::consts::U16;
use aes_gcm::{AesGcm, KeyInit as _};

use super::*;
use crate::omemo::crypto::{cipher, keys};
use crate::stanza::Payload as _;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A sender who was given only the first of Bo's prekeys.
fn sender_on_first_prekey(name: &str, seed: u8, bo: &Peer, bundle: &Bundle) -> Peer {
    let (mut sender, mut bundle) = (Peer::new(name, seed), bundle.clone());
    bundle.prekeys.truncate(1);
    sender
        .keyring
        .set_devices(&bo.account, &DeviceList::new(bundle.version(), [bo.id]))
        .unwrap();
    sender
        .keyring
        .add_bundle(&bo.account, bo.id, &bundle)
        .unwrap();
    sender
}

#[test]
fn a_used_prekey_is_replaced_and_its_secret_kept_until_caught_up() {
    for version in Version::ALL {
        let mut bo = Peer::new("bo", 2);
        let old = bo.keyring.bundle(version).unwrap();
        let [first, second, third] = [("ada", 3), ("cy", 4), ("di", 5)]
            .map(|(name, seed)| sender_on_first_prekey(name, seed, &bo, &old).write(&bo, name));

        assert_eq!(bo.open(&first).unwrap().changed_bundle(), Some(version));
        let new = bo.keyring.bundle(version).unwrap();
        assert_eq!(new.prekeys[..99], old.prekeys[1..]);
        assert!(old.prekeys.iter().all(|(id, _)| *id != new.prekeys[99].0));

        assert_eq!(bo.read(&second).as_deref(), Ok("cy"));
        bo.keyring.forget_used_prekeys().unwrap();
        assert_eq!(bo.read(&third), Err(Failure::UnknownPrekey));
    }
}

#[test]
fn a_replayed_key_exchange_is_refused_after_its_session_is_gone() {
    let (mut ada, mut bo) = introduced(Version::Omemo2);
    let first = ada.write(&bo, "pay once");
    bo.read(&first).unwrap();
    for day in 1..=4 {
        let bundle = bo.keyring.bundle(Version::Omemo2).unwrap();
        let notice = ada
            .keyring
            .rebuild(&bo.account, bo.id, &bundle, ada.now + day * DAY)
            .unwrap();
        bo.open_from(&notice, &ada.account).unwrap();
    }
    assert_eq!(bo.read(&first), Err(Failure::TooLate));
}

#[test]
fn the_signed_prekey_rotates_and_the_old_one_lasts_one_more_period() {
    let mut bo = Peer::new("bo", 2);
    let old = bo.keyring.bundle(Version::Omemo2).unwrap();
    let [delayed, too_late] =
        [3, 4].map(|seed| sender_on_first_prekey("ada", seed, &bo, &old).write(&bo, "hi"));

    bo.keyring.set_up(bo.now + 13 * DAY).unwrap();
    assert_eq!(bo.keyring.bundle(Version::Omemo2).unwrap(), old);
    bo.now += 14 * DAY;
    assert_eq!(
        bo.keyring.set_up(bo.now).unwrap().fingerprint(),
        Some(bo.key)
    );
    assert_ne!(
        bo.keyring.bundle(Version::Omemo2).unwrap().signed_prekey,
        old.signed_prekey
    );

    bo.now += 13 * DAY;
    bo.read(&delayed).unwrap();
    bo.keyring.set_up(bo.now + DAY).unwrap();
    assert_eq!(bo.read(&too_late), Err(Failure::UnknownPrekey));
}

#[test]
fn a_new_device_avoids_the_ids_that_are_taken() {
    let taken = Peer::new("ada", 1);
    let mut keyring = Keyring::new(MemoryStore::new(), address("ada"), Rng::from_seed([1; 32]));
    keyring
        .set_devices(
            &taken.account,
            &DeviceList::new(Version::Legacy, [taken.id]),
        )
        .unwrap();
    assert_ne!(keyring.set_up(taken.now).unwrap().id(), taken.id);
}

#[test]
fn a_bundle_is_read_only_if_its_signed_prekey_verifies() {
    let bo = Peer::new("bo", 2);
    for version in Version::ALL {
        let bundle = bo.keyring.bundle(version).unwrap();
        let element = Element::from(&bundle);
        assert_eq!(Bundle::read(element.view()).unwrap(), bundle);
        assert_eq!(bundle.fingerprint(), bo.key);
        for part in version.pick(
            ["spk", "spks", "ik"],
            ["signedPreKeyPublic", "signedPreKeySignature", "identityKey"],
        ) {
            let forged = edit(element.view(), part, &mut |bytes| bytes[9] ^= 1);
            assert!(Bundle::read(forged.view()).is_err(), "{part}");
        }
        let keyless = edit(
            element.view(),
            version.pick("pk", "preKeyPublic"),
            &mut Vec::clear,
        );
        assert_eq!(
            Bundle::read(keyless.view()).unwrap_err().to_string(),
            "the bundle has no valid prekey"
        );
    }
}

#[test]
fn a_legacy_signature_carries_the_sign_of_its_key() {
    use ed25519_dalek::{Signer as _, SigningKey};

    let mut signers = (0..).map(|seed| SigningKey::from_bytes(&[seed; 32]));
    let signer = signers
        .find(|key| key.verifying_key().as_bytes()[31] >= 0x80)
        .unwrap();
    let public = signer.verifying_key().to_montgomery().to_bytes();
    let mut signature = signer.sign(b"prekey").to_bytes();
    assert!(!keys::verify_xeddsa(&public, b"prekey", &signature));
    signature[63] |= 0x80;
    assert!(keys::verify_xeddsa(&public, b"prekey", &signature));
}

#[test]
fn a_low_order_prekey_starts_no_session() {
    let (mut ada, bo) = (Peer::new("ada", 1), Peer::new("bo", 2));
    let mut bundle = bo.keyring.bundle(Version::Omemo2).unwrap();
    bundle.prekeys = vec![(1, [0; 32])];
    assert!(matches!(
        ada.keyring.add_bundle(&bo.account, bo.id, &bundle),
        Err(Error::NoBundle)
    ));
}

#[test]
fn a_label_counts_only_with_its_devices_signature() {
    let (mut ada, bo) = introduced(Version::Omemo2);
    let mut list = DeviceList::new(Version::Omemo2, []);
    list.include(&bo.keyring.entry("Bo's phone").unwrap());
    let xml = Element::from(&list).to_string();
    for (xml, label) in [
        (xml.clone(), Some("Bo's phone")),
        (xml.replace("phone", "laptop"), None),
    ] {
        let list = DeviceList::read(xml.parse::<Element>().unwrap().view()).unwrap();
        ada.keyring.set_devices(&bo.account, &list).unwrap();
        assert_eq!(ada.keyring.devices(&bo.account).unwrap()[0].label(), label);
    }
}

#[test]
fn a_bad_entry_does_not_cost_the_rest_of_a_device_list() {
    let xml = "<list xmlns='eu.siacs.conversations.axolotl'>
        <device id='1'/><device id='x'/><device/><device id='1'/><device id='2'/></list>";
    let list = DeviceList::read(xml.parse::<Element>().unwrap().view()).unwrap();
    assert_eq!(list, DeviceList::new(Version::Legacy, [1, 2]));
}

#[test]
fn legacy_messages_are_sent_with_a_short_iv_and_read_with_either() {
    let (mut ada, bo) = introduced(Version::Legacy);
    assert_eq!(content_of(&ada.write(&bo, "hello"), "iv").len(), 12);

    let (key, iv) = ([1; 16], [2; 16]);
    let sealed = AesGcm::<aes::Aes128, U16>::new(&key.into())
        .encrypt(&iv.into(), &b"hello"[..])
        .unwrap();
    let (ciphertext, tag) = sealed.split_at(5);
    // The tag goes with the key or, from early clients, with the payload.
    for (secret, payload) in [(&[&key, tag].concat()[..], ciphertext), (&key, &sealed)] {
        let opened = cipher::open_payload(Version::Legacy, secret, &iv, Some(payload));
        assert_eq!(**opened.unwrap().unwrap(), *b"hello");
        assert!(cipher::open_payload(Version::Legacy, secret, &iv[..13], Some(payload)).is_err());
    }
}

#[test]
fn a_file_decrypts_only_whole_and_with_its_link() {
    let mut data = b"a picture".to_vec();
    let tag = cipher::gcm_seal::<aes::Aes256>(&[0xab; 32], &[0xcd; 12], &mut data);
    data.extend(tag);
    let (start, secret) = (
        "aesgcm://up.example.org/a%20b.jpg",
        &("cd".repeat(12) + &"ab".repeat(32)),
    );
    let body = format!("{start}#{secret}")
        .parse::<FileLink>()
        .unwrap()
        .to_body();
    assert_eq!(body.expose(), format!("{start}#{secret}"));

    let link: FileLink = format!("{}\ndata:image/jpeg,/9j/", body.expose())
        .parse()
        .unwrap();
    assert_eq!(link.url(), "https://up.example.org/a%20b.jpg");
    assert!(!format!("{link:?}").contains(secret));
    assert_eq!(link.decrypt(data.clone()).unwrap(), b"a picture");
    assert_eq!(link.decrypt(data[1..].to_vec()), Err(Failure::Damaged));
    assert_eq!(link.decrypt(Vec::new()), Err(Failure::Damaged));

    let body = body.expose();
    for text in [
        &format!("see {body}"),
        &format!("{body}\nand more"),
        &body[..body.len() - 2],
        start,
    ] {
        assert!(text.parse::<FileLink>().is_err(), "{text}");
    }
}
