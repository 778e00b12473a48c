use std::time::{Duration, SystemTime};

use super::records::Records;
use super::{Keyring, millis};
use crate::ext::hints::Hint;
use crate::omemo::contact::{Contact, KnownDevice};
use crate::omemo::crypto::cipher::{self, SealedPayload};
use crate::omemo::crypto::session::Sessions;
use crate::omemo::payload::encrypted::{self, WrappedKey};
use crate::omemo::payload::envelope;
use crate::omemo::payload::outside::Legacy;
use crate::omemo::{
    Bundle, Encrypted, Error, Failure, Fingerprint, NS_EME, SkipReason, Skipped, Trust, Version,
};
use crate::stanza::MessageKind;
use crate::xml::Element;
use crate::{BareAddress, Message, Rng};

/// Who a message is for.
#[derive(Clone, Debug)]
pub(crate) enum Audience {
    /// The trusted devices of these accounts and of our own.
    Accounts(Vec<BareAddress>),
    /// The keys of one account that have these ids, and no others.
    Keys(BareAddress, Vec<Fingerprint>),
    /// The trusted devices of one account, in the legacy version alone.
    #[cfg(feature = "jingle")]
    Legacy(BareAddress),
}

impl Audience {
    /// Each account once, and whether the message is pointless if it cannot read it.
    pub(crate) fn accounts(&self, own: &BareAddress) -> Vec<(BareAddress, bool)> {
        let mut others = match self {
            Self::Accounts(recipients) => recipients.clone(),
            Self::Keys(owner, _) => return vec![(owner.clone(), true)],
            #[cfg(feature = "jingle")]
            Self::Legacy(owner) => return vec![(owner.clone(), true)],
        };
        others.sort();
        others.dedup();
        others.retain(|other| other != own);
        let is_to_self = others.is_empty();
        let others = others.into_iter().map(|other| (other, true));
        others.chain([(own.clone(), is_to_self)]).collect()
    }

    fn includes(&self, key: Option<Fingerprint>) -> bool {
        match self {
            Self::Keys(_, keys) => {
                key.is_none_or(|key| key.ids().iter().any(|id| keys.contains(id)))
            }
            _ => true,
        }
    }

    fn versions(&self) -> &'static [Version] {
        match self {
            #[cfg(feature = "jingle")]
            Self::Legacy(_) => &[Version::Legacy],
            _ => &Version::ALL,
        }
    }
}

impl Keyring {
    /// Encrypts `message` for the trusted devices of `recipients` and for our own others, each in
    /// the best version that it has a session in. For a room, `recipients` are its members.
    ///
    /// # Errors
    ///
    /// [`Error::NoDevice`] if any recipient could not read it.
    pub fn encrypt(
        &mut self,
        message: &Message,
        recipients: &[BareAddress],
        now: SystemTime,
    ) -> Result<Encrypted, Error> {
        self.encrypt_for(message, &Audience::Accounts(recipients.to_vec()), now)
    }

    /// Replaces the session with a device, and returns the empty message that tells it so.
    ///
    /// # Errors
    ///
    /// [`Error::TooSoon`] within ten minutes of the last time.
    pub fn rebuild(
        &mut self,
        owner: &BareAddress,
        device: u32,
        bundle: &Bundle,
        now: SystemTime,
    ) -> Result<Message, Error> {
        let mut records = Records::begin(&self.store, &self.account)?;
        let (key, version, now) = (bundle.fingerprint(), bundle.version(), millis(now));
        let mut last = None;
        let contact = records.change_contact(owner, |contact| {
            let known = contact.device(device);
            known.fingerprint = Some(key);
            last = known.rebuilt.replace(now);
        })?;
        let elapsed = last.map_or(Duration::MAX, |last| {
            Duration::from_millis(last.abs_diff(now))
        });
        if elapsed < REBUILD_INTERVAL {
            return Err(Error::TooSoon(REBUILD_INTERVAL - elapsed));
        }
        if contact.decisions.trust(key, self.policy) == Trust::Distrusted {
            let reason = SkipReason::Untrusted(key, Trust::Distrusted);
            return Err(Error::NoDevice {
                recipient: owner.clone(),
                skipped: vec![Skipped {
                    owner: owner.clone(),
                    device,
                    reason,
                }],
            });
        }

        let (identity, mut rng) = (records.identity()?, self.rng.fork());
        let mut sessions = records.sessions(owner, device, version)?;
        let message = (sessions.initiate(&identity, bundle, &mut rng))
            .and_then(|()| {
                empty_message(
                    identity.device,
                    (owner, device, version),
                    &mut sessions,
                    &mut rng,
                )
            })
            .map_err(|_| Error::NoBundle)?;
        records.set_sessions(owner, device, version, &sessions);
        records.commit()?;
        Ok(message)
    }

    /// The bundles to fetch and [add](Self::add_bundle) first, as owner, device and version. Of two
    /// for one device the better is first, and one is enough.
    pub(crate) fn missing_bundles(
        &self,
        audience: &Audience,
    ) -> Result<Vec<(BareAddress, u32, Version)>, Error> {
        let mut records = self.begin()?;
        let us = records.identity()?.device;
        let mut missing = Vec::new();
        for (owner, _) in audience.accounts(&self.account) {
            let contact = records.contact(&owner)?;
            for device in self.candidates(&owner, &contact, us, audience) {
                if device.fingerprint.is_some() && !contact.trust(device, self.policy).is_trusted()
                {
                    continue;
                }
                for version in device
                    .versions()
                    .filter(|it| audience.versions().contains(it))
                {
                    let sessions = usable_sessions(&mut records, &owner, device, version)?;
                    if sessions.as_ref().is_none_or(Sessions::is_crossed) {
                        missing.push((owner.clone(), device.id, version));
                    }
                    if sessions.is_some() {
                        break;
                    }
                }
            }
        }
        Ok(missing)
    }

    pub(crate) fn encrypt_for(
        &mut self,
        message: &Message,
        audience: &Audience,
        now: SystemTime,
    ) -> Result<Encrypted, Error> {
        let to = message.recipient().ok_or(Error::NoRecipient)?.to_bare();
        let mut rng = self.rng.fork();
        let envelope = envelope::seal(message, &self.account, &to, now, &mut rng)?;
        // A trust message has no body, so it never goes out in the legacy version.
        let legacy = self.exposure.legacy_form(message);
        let mut has_legacy = false;

        let mut records = self.begin()?;
        let us = records.identity()?.device;
        let mut parts: [Option<Part>; 2] = [None, None];
        let mut wrap = |records: &mut Records<'_>, owner: &BareAddress, device: &KnownDevice| {
            for version in device.versions() {
                let Some(mut sessions) = usable_sessions(records, owner, device, version)? else {
                    continue;
                };
                let plaintext = match (version, legacy) {
                    (Version::Omemo2, _) => &envelope[..],
                    (Version::Legacy, Legacy::Impossible) => return Ok(Err(SkipReason::BodyOnly)),
                    (Version::Legacy, Legacy::Body(body)) => body.as_bytes(),
                    (Version::Legacy, Legacy::Clear) => {
                        has_legacy = true;
                        return Ok(Ok(()));
                    }
                };
                has_legacy |= version == Version::Legacy;
                let (payload, keys) = parts[version.index()].get_or_insert_with(|| {
                    (
                        cipher::seal_payload(version, Some(plaintext), &mut rng),
                        Vec::new(),
                    )
                });
                keys.push(wrap_key(
                    us,
                    (owner, device.id, version),
                    &mut sessions,
                    payload,
                    &mut rng,
                )?);
                records.set_sessions(owner, device.id, version, &sessions);
                return Ok(Ok(()));
            }
            Ok::<_, Error>(Err(SkipReason::NoBundle))
        };

        let (mut devices, mut skipped) = (0, Vec::new());
        for (owner, is_required) in audience.accounts(&self.account) {
            let contact = records.contact(&owner)?;
            let before = (devices, skipped.len());
            for device in self.candidates(&owner, &contact, us, audience) {
                let outcome = match (device.fingerprint, contact.trust(device, self.policy)) {
                    (None, _) => Err(SkipReason::NoBundle),
                    (Some(_), trust) if trust.is_trusted() => wrap(&mut records, &owner, device)?,
                    (Some(key), trust) => Err(SkipReason::Untrusted(key, trust)),
                };
                match outcome {
                    Ok(()) => devices += 1,
                    Err(reason) => skipped.push(Skipped {
                        owner: owner.clone(),
                        device: device.id,
                        reason,
                    }),
                }
            }
            if is_required && devices == before.0 {
                return Err(Error::NoDevice {
                    recipient: owner,
                    skipped: skipped.split_off(before.1),
                });
            }
        }

        let (legacy, mut outer) = (has_legacy.then_some(legacy), envelope::outside(message));
        // What goes in the clear uses no key.
        if !matches!(legacy, Some(Legacy::Clear)) {
            records.commit()?;
            add_encryption(&mut outer, us, parts);
        }
        let mut encrypted = Encrypted::new(with_store_hint(outer), devices, skipped);
        encrypted.add_marks(message, self.exposure, legacy);
        Ok(encrypted)
    }

    pub(super) fn candidates<'a>(
        &self,
        owner: &BareAddress,
        contact: &'a Contact,
        us: u32,
        audience: &Audience,
    ) -> impl Iterator<Item = &'a KnownDevice> {
        let this = (*owner == self.account).then_some(us);
        contact.devices.iter().filter(move |device| {
            device.is_listed() && this != Some(device.id) && audience.includes(device.fingerprint)
        })
    }
}

/// What the devices of one version get.
type Part = (SealedPayload, Vec<WrappedKey>);

fn add_encryption(outer: &mut Message, us: u32, parts: [Option<Part>; 2]) {
    let mut oldest = Version::Omemo2;
    for (version, part) in Version::ALL.into_iter().zip(parts) {
        if let Some((payload, keys)) = part {
            outer.push_child(encrypted::write(version, us, &keys, &payload));
            oldest = version;
        }
    }
    outer.push_child(Element::new("encryption", NS_EME).with_attr("namespace", oldest.name()));
}

/// A message without content, which moves the ratchet on.
pub(super) fn empty_message(
    us: u32,
    to: (&BareAddress, u32, Version),
    sessions: &mut Sessions,
    rng: &mut Rng,
) -> Result<Message, Failure> {
    let (owner, _, version) = to;
    let payload = cipher::seal_payload(version, None, rng);
    let key = wrap_key(us, to, sessions, &payload, rng)?;
    let element = encrypted::write(version, us, &[key], &payload);
    Ok(with_store_hint(
        Message::new(MessageKind::Chat)
            .with_recipient(owner)
            .with_child(element),
    ))
}

pub(super) fn wrap_key(
    us: u32,
    (owner, device, version): (&BareAddress, u32, Version),
    sessions: &mut Sessions,
    payload: &SealedPayload,
    rng: &mut Rng,
) -> Result<WrappedKey, Failure> {
    let (data, is_exchange) = sessions.encrypt(version, us, &payload.secret, rng)?;
    Ok(WrappedKey {
        owner: owner.clone(),
        device,
        data,
        is_exchange,
    })
}

/// The sessions with a device, if the current one is with the key whose trust was looked at.
pub(super) fn usable_sessions(
    records: &mut Records<'_>,
    owner: &BareAddress,
    device: &KnownDevice,
    version: Version,
) -> Result<Option<Sessions>, Error> {
    let sessions = records.sessions(owner, device.id, version)?;
    let is_usable = device.fingerprint.is_some() && sessions.fingerprint() == device.fingerprint;
    Ok(is_usable.then_some(sessions))
}

/// Without a body, servers would not keep the message. The sender's own hint stands.
fn with_store_hint(message: Message) -> Message {
    let hints = [Hint::Store, Hint::NoStore, Hint::NoPermanentStore];
    match hints.iter().any(|hint| hint.is_in(&message)) {
        true => message,
        false => message.with_child(Hint::Store),
    }
}

const REBUILD_INTERVAL: Duration = Duration::from_secs(600);
