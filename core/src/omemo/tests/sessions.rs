use super::*;
use crate::omemo::contact::{MAX_LISTED, MAX_UNLISTED};
use crate::omemo::crypto::ratchet::MAX_SKIP;

fn is_exchange(message: &Message) -> bool {
    let xml = message.to_string();
    xml.contains("kex='true'") || xml.contains("prekey='true'")
}

#[test]
fn the_key_exchange_is_repeated_until_it_is_answered() {
    for version in Version::ALL {
        let (mut ada, mut bo) = introduced(version);
        let (first, second) = (ada.write(&bo, "one"), ada.write(&bo, "two"));
        assert!(is_exchange(&first) && is_exchange(&second));

        let opened = bo.open(&second).unwrap();
        let decrypted = opened.decrypted().unwrap();
        assert_eq!(
            (decrypted.device_id(), decrypted.fingerprint()),
            (ada.id, ada.key)
        );
        assert_eq!(
            (decrypted.version(), decrypted.trust()),
            (version, Trust::Automatic)
        );
        assert!(bo.open(&first).unwrap().answer().is_none());

        ada.open(opened.answer().unwrap()).unwrap();
        assert!(!is_exchange(&ada.write(&bo, "three")));
    }
}

#[test]
fn each_device_gets_the_best_version_that_it_has() {
    let (mut ada, mut laptop) = (Peer::new("ada", 1), Peer::new("ada", 2));
    let (mut new, mut old) = (Peer::new("bo", 3), Peer::new("bo", 4));
    ada.meet(&[&laptop], Version::Omemo2);
    ada.meet(&[&new, &old], Version::Legacy);
    ada.keyring
        .set_devices(&new.account, &DeviceList::new(Version::Omemo2, [new.id]))
        .unwrap();
    let bo_alone = crate::omemo::keyring::Audience::Accounts(vec![address("bo")]);
    let missing = ada.keyring.missing_bundles(&bo_alone).unwrap();
    assert_eq!(missing, [(address("bo"), new.id, Version::Omemo2)]);
    ada.meet(&[&new], Version::Omemo2);

    let message = ada.write(&new, "to all");
    let versions = [&mut laptop, &mut new, &mut old]
        .map(|peer| peer.open(&message).unwrap().decrypted.unwrap().version());
    assert_eq!(
        versions,
        [Version::Omemo2, Version::Omemo2, Version::Legacy]
    );
}

#[test]
fn a_device_without_a_bundle_is_reported_and_a_recipient_without_any_is_an_error() {
    let (mut ada, bo) = introduced(Version::Omemo2);
    let message = Message::chat(&bo.account, "hello");
    ada.keyring
        .set_devices(&bo.account, &DeviceList::new(Version::Omemo2, [bo.id, 7]))
        .unwrap();
    let encrypted = ada.encrypt(&message).unwrap();
    let [skipped] = encrypted.skipped() else {
        panic!("{encrypted:?}")
    };
    assert_eq!(
        (
            encrypted.device_count(),
            skipped.device_id(),
            skipped.reason()
        ),
        (1, 7, SkipReason::NoBundle)
    );

    let before = ada.records();
    let error = ada
        .keyring
        .encrypt(&message, &[bo.account.clone(), address("cy")], ada.now);
    assert_eq!(
        error.unwrap_err().to_string(),
        "cy@example.org has no usable OMEMO device"
    );
    assert!(ada.records() == before);

    // A device that left the list is sent nothing, although its session remains.
    ada.keyring
        .set_devices(&bo.account, &DeviceList::new(Version::Omemo2, [7]))
        .unwrap();
    assert_eq!(
        ada.encrypt(&message).unwrap_err().to_string(),
        "bo@example.org has no usable OMEMO device; device 7 of bo@example.org has no valid bundle"
    );
}

#[test]
fn a_message_to_ourselves_needs_another_device() {
    let (mut ada, mut laptop) = (Peer::new("ada", 1), Peer::new("ada", 2));
    let note = Message::chat(&ada.account, "note");
    ada.keyring
        .set_devices(&laptop.account, &DeviceList::new(Version::Omemo2, [ada.id]))
        .unwrap();
    assert!(matches!(ada.encrypt(&note), Err(Error::NoDevice { .. })));
    ada.meet(&[&laptop], Version::Omemo2);
    let message = ada.write(&laptop, "note");
    assert_eq!(laptop.read(&message).as_deref(), Ok("note"));
    assert_eq!(ada.read(&message), Err(Failure::Duplicate));
}

#[test]
fn duplicates_and_other_devices_messages_are_told_from_damage() {
    let (mut ada, mut bo) = acquainted(Version::Omemo2);
    let message = ada.write(&bo, "once");
    let damaged = bo
        .read(&tamper(&message, "payload", |bytes| bytes[0] ^= 1))
        .unwrap_err();
    bo.read(&message).unwrap();
    let failures = [
        damaged,
        bo.read(&message).unwrap_err(),
        Peer::new("bo", 9).read(&message).unwrap_err(),
    ];
    assert_eq!(
        failures,
        [
            Failure::Damaged,
            Failure::Duplicate,
            Failure::NotForThisDevice
        ]
    );
    assert_eq!(
        failures.map(Failure::suggests_rebuild),
        [true, false, false]
    );
}

#[test]
fn a_lost_session_can_be_rebuilt_but_not_again_at_once() {
    for version in Version::ALL {
        let (mut ada, bo) = acquainted(version);
        // The same keys, as after restoring a backup from before the session.
        let mut bo = Peer {
            now: bo.now,
            ..Peer::new("bo", 2)
        };
        assert_eq!(bo.read(&ada.write(&bo, "lost")), Err(Failure::NoSession));

        let bundle = ada.keyring.bundle(version).unwrap();
        let rebuild = |bo: &mut Peer, later| {
            bo.keyring.rebuild(
                &address("ada"),
                ada.id,
                &bundle,
                bo.now + Duration::from_secs(later),
            )
        };
        rebuild(&mut bo, 0).unwrap();
        assert!(matches!(rebuild(&mut bo, 599), Err(Error::TooSoon(wait)) if wait.as_secs() == 1));
        let notice = rebuild(&mut bo, 600).unwrap().with_sender(&bo.account);
        ada.open(&notice).unwrap();
        assert_eq!(bo.read(&ada.write(&bo, "found")).as_deref(), Ok("found"));
    }
}

#[test]
fn a_long_monologue_gets_one_heartbeat() {
    let (mut ada, mut bo) = acquainted(Version::Omemo2);
    let answers = (0..120).map(|_| bo.open(&ada.write(&bo, "and")).unwrap().answer);
    let answered: Vec<_> = answers
        .enumerate()
        .filter_map(|(at, it)| it.map(|_| at))
        .collect();
    assert_eq!(answered, [53]);
}

#[test]
fn skipped_keys_are_capped_and_their_loss_is_reported() {
    let (mut ada, mut bo) = acquainted(Version::Legacy);
    let cap = MAX_SKIP as usize;
    let messages: Vec<_> = (0..cap + 4).map(|_| ada.write(&bo, "x")).collect();
    assert_eq!(bo.read(&messages[cap + 1]), Err(Failure::TooFarAhead));
    bo.read(&messages[cap]).unwrap();
    bo.read(&messages[cap + 3]).unwrap();
    assert_eq!(bo.read(&messages[1]), Err(Failure::TooLate));
    bo.read(&messages[2]).unwrap();
    assert_eq!(bo.read(&messages[2]), Err(Failure::Duplicate));
}

#[test]
fn devices_are_capped() {
    let mut bo = Peer::new("bo", 2);
    bo.keyring
        .set_devices(&address("cy"), &DeviceList::new(Version::Omemo2, 1..=1000))
        .unwrap();
    let devices = bo.keyring.devices(&address("cy")).unwrap();
    assert_eq!(
        (devices.len(), devices.last().unwrap().id()),
        (MAX_LISTED, 1000)
    );

    // Devices that only write to us, without ever being announced.
    for seed in 0..MAX_UNLISTED as u8 + 3 {
        let mut stranger = Peer::new("ada", 100 + seed);
        stranger.meet(&[&bo], Version::Legacy);
        bo.read(&stranger.write(&bo, "hello")).unwrap();
    }
    let sessions = bo
        .records()
        .into_iter()
        .filter(|(key, _)| key.starts_with("sessions/"));
    assert_eq!(sessions.count(), MAX_UNLISTED);
}

#[test]
fn a_message_that_was_never_shown_can_be_decrypted_again() {
    let (mut ada, mut bo) = introduced(Version::Omemo2);
    let message = ada.write(&bo, "twice");
    let mut open = || {
        bo.keyring
            .open(&message, &ada.account, bo.now, true)
            .unwrap()
    };
    let (first, second) = (open(), open());
    assert_eq!(first.decrypted().unwrap(), second.decrypted().unwrap());
    bo.keyring
        .confirm(&[first.decrypted.unwrap().receipt.unwrap()])
        .unwrap();
    let again = bo.keyring.open(&message, &ada.account, bo.now, true);
    assert!(matches!(
        again,
        Err(Error::Undecryptable(Failure::Duplicate))
    ));
}

#[test]
fn a_damaged_or_newer_record_is_an_error_and_is_not_replaced() {
    let mut ada = Peer::new("ada", 1);
    let identity = ada.records().remove(0).1;
    for (record, message) in [
        (&identity[..40], "the OMEMO record \"identity\" is damaged"),
        (
            &[2, 0, 0],
            "the OMEMO record \"identity\" was written by a newer version",
        ),
    ] {
        ada.store
            .begin(&ada.account)
            .unwrap()
            .commit(&[("identity", Some(record))])
            .unwrap();
        assert_eq!(
            ada.keyring.set_up(ada.now).unwrap_err().to_string(),
            message
        );
        assert_eq!(ada.records()[0].1, record);
    }
}

#[test]
fn a_repeated_key_exchange_is_read_without_its_flag() {
    let (mut ada, mut bo) = introduced(Version::Omemo2);
    for text in ["first", "second"] {
        let flagged = ada.write(&bo, text).to_string();
        let unflagged = flagged.replace(" kex='true'", "");
        assert_ne!(flagged, unflagged);
        assert_eq!(bo.read(&unflagged.parse().unwrap()).unwrap(), text);
    }
}
