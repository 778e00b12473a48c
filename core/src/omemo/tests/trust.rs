use super::*;
use crate::omemo::payload::trust_message;
use crate::stanza::MessageKind;

impl Peer {
    pub(super) fn level(&self, other: &Peer) -> Trust {
        let devices = self.keyring.devices(&other.account).unwrap();
        devices
            .iter()
            .find(|device| device.id() == other.id)
            .unwrap()
            .trust()
    }

    fn decide(&mut self, other: &Peer, is_trusted: bool) -> Vec<TrustChange> {
        self.keyring
            .decide(&verdict(other, is_trusted), self.now)
            .unwrap()
    }

    /// A trust message, written a second later than the last.
    fn vouch(&mut self, to: &Peer, subject: &Peer, is_trusted: bool) -> Message {
        self.now += Duration::from_secs(1);
        let message = Message::new(MessageKind::Chat)
            .with_recipient(&to.account)
            .with_child(trust_message::write(&[verdict(subject, is_trusted)]));
        self.encrypt(&message)
            .unwrap()
            .message
            .with_sender(&self.account)
    }
}

fn verdict(peer: &Peer, is_trusted: bool) -> Verdicts {
    Verdicts::new(peer.account.clone()).with(peer.key, is_trusted)
}

/// Ada, whose clock is ahead of the messages to come, and Bo's two devices.
fn cast(policy: Policy) -> (Peer, Peer, Peer) {
    let (mut ada, mut phone, laptop) = (
        Peer::with_policy("ada", 1, policy),
        Peer::new("bo", 2),
        Peer::new("bo", 3),
    );
    ada.meet(&[&phone, &laptop], Version::Omemo2);
    phone.meet(&[&ada], Version::Omemo2);
    ada.now += Duration::from_secs(60);
    (ada, phone, laptop)
}

#[test]
fn each_policy_treats_unchecked_keys_its_own_way() {
    use Trust::{Automatic, Undecided};
    for (policy, before, after) in [
        (Policy::Manual, Undecided, Undecided),
        (Policy::TrustEverything, Automatic, Automatic),
        (Policy::TrustUntilAuthenticated, Automatic, Undecided),
    ] {
        let (mut ada, phone, mut laptop) = cast(policy);
        assert_eq!(ada.level(&laptop), before);
        assert_eq!(
            ada.encrypt(&Message::chat(&phone.account, "hi")).is_ok(),
            before.is_trusted()
        );

        ada.decide(&phone, true);
        ada.meet(&[&phone, &laptop], Version::Omemo2);
        assert_eq!(
            (ada.level(&phone), ada.level(&laptop)),
            (Trust::Authenticated, after)
        );
        assert_eq!(
            laptop.read(&ada.write(&phone, "hi")).is_ok(),
            after.is_trusted()
        );

        ada.decide(&phone, false);
        assert_eq!(
            (ada.level(&phone), ada.level(&laptop)),
            (Trust::Distrusted, after)
        );
    }
}

#[test]
fn a_changed_key_does_not_inherit_its_device_ids_trust() {
    let (mut ada, bo) = acquainted(Version::Omemo2);
    ada.decide(&bo, true);
    let mut impostor = Peer::new("bo", 9);
    impostor.meet(&[&ada], Version::Omemo2);
    let forged = impostor.write(&ada, "new phone").to_string();
    let forged = forged.replace(
        &format!("sid='{}'", impostor.id),
        &format!("sid='{}'", bo.id),
    );

    let decrypted = ada
        .open(&forged.parse().unwrap())
        .unwrap()
        .decrypted
        .unwrap();
    assert_eq!(
        (decrypted.device_id(), decrypted.trust()),
        (bo.id, Trust::Undecided)
    );
    let reply = Message::chat(&bo.account, "secret");
    let Err(Error::NoDevice { skipped, .. }) = ada.encrypt(&reply) else {
        panic!()
    };
    assert_eq!(
        skipped[0].reason(),
        SkipReason::Untrusted(impostor.key, Trust::Undecided)
    );

    // Nor does an authenticated bundle under that id lend its trust to the impostor's session.
    ada.keyring.set_key(&bo.account, bo.id, bo.key).unwrap();
    assert!(matches!(ada.encrypt(&reply), Err(Error::NoDevice { .. })));
}

#[test]
fn a_distrusted_key_is_not_even_answered() {
    let (mut ada, mut bo) = introduced(Version::Omemo2);
    bo.decide(&ada, false);
    let opened = bo.open(&ada.write(&bo, "hello?")).unwrap();
    assert_eq!(opened.decrypted().unwrap().trust(), Trust::Distrusted);
    assert!(opened.answer().is_none());
}

#[test]
fn a_trust_message_waits_until_its_author_is_authenticated() {
    let (mut ada, mut phone, laptop) = cast(Policy::Manual);
    let opened = ada.open(&phone.vouch(&ada, &laptop, true)).unwrap();
    assert!(opened.decrypted().is_none() && opened.trust_changes().is_empty());
    assert_eq!(ada.level(&laptop), Trust::Undecided);

    let [change] = &ada.decide(&phone, true)[..] else {
        panic!()
    };
    assert_eq!(
        (change.fingerprint(), change.trust()),
        (laptop.key, Trust::Authenticated)
    );
}

#[test]
fn a_distrusted_authors_trust_messages_are_dropped() {
    let (mut ada, mut phone, laptop) = cast(Policy::Manual);
    ada.open(&phone.vouch(&ada, &laptop, true)).unwrap();
    ada.decide(&phone, false);
    ada.open(&phone.vouch(&ada, &laptop, true)).unwrap();
    assert_eq!(ada.decide(&phone, true), []);
}

#[test]
fn a_contact_speaks_only_for_its_own_keys() {
    let (mut ada, mut phone, _) = cast(Policy::Manual);
    ada.decide(&phone, true);
    for subject in [Peer::new("ada", 8), Peer::new("cy", 9)] {
        ada.meet(&[&subject], Version::Omemo2);
        ada.open(&phone.vouch(&ada, &subject, true)).unwrap();
        assert_eq!(ada.level(&subject), Trust::Undecided);
    }
}

#[test]
fn a_delayed_trust_message_does_not_undo_a_later_one() {
    let (mut ada, mut phone, laptop) = cast(Policy::Manual);
    ada.decide(&phone, true);
    let (earlier, later) = (
        phone.vouch(&ada, &laptop, true),
        phone.vouch(&ada, &laptop, false),
    );
    assert_eq!(ada.open(&later).unwrap().trust_changes().len(), 1);
    assert_eq!(ada.open(&earlier).unwrap().trust_changes(), []);
    assert_eq!(ada.level(&laptop), Trust::Distrusted);
}

#[test]
fn a_contact_cannot_lift_our_distrust() {
    let (mut ada, mut phone, laptop) = cast(Policy::Manual);
    ada.decide(&phone, true);
    ada.decide(&laptop, false);
    phone.now = ada.now;
    ada.now += Duration::from_secs(60);
    for is_trusted in [true, false, true] {
        ada.open(&phone.vouch(&ada, &laptop, is_trusted)).unwrap();
        assert_eq!(ada.level(&laptop), Trust::Distrusted);
    }
}

#[test]
fn uris_are_read_in_both_forms() {
    let [one, two] = [1, 0xab].map(|byte| Fingerprint::from([byte; 32]));
    let start = "xmpp:bo@example.org?trust-message;encryption=";
    let uri = format!("{start}urn:xmpp:omemo:2;trust={one:x};distrust={two:x}");
    let verdicts = Verdicts::new(address("bo")).with_trusted(one);
    let both = verdicts.clone().with_distrusted(two);
    // The first key has two Ed25519 forms, which come between.
    let (written, (head, tail)) = (both.to_string(), uri.rsplit_once(';').unwrap());
    assert!(written.starts_with(head) && written.ends_with(tail));
    assert_eq!(written.matches(";trust=").count(), 3);
    assert_eq!([uri.parse(), written.parse()], [Ok(both.clone()), Ok(both)]);
    let legacy = format!("xmpp:bo@example.org?omemo-sid-1={one:x};omemo-sid-2=05{two:x}");
    assert_eq!(legacy.parse(), Ok(verdicts.with_trusted(two)));

    for bad in [
        format!("{start}urn:xmpp:openpgp:0;trust={one:x}"),
        uri.replace("=01", "="),
        start.into(),
    ] {
        assert!(bad.parse::<Verdicts>().is_err(), "{bad}");
    }
}
