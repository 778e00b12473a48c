//! A secret by itself, in the legacy version's message without a payload.

use std::time::SystemTime;

use super::encrypt::{usable_sessions, wrap_key};
use super::{Audience, Keyring, Opened};
use crate::omemo::crypto::cipher::SealedPayload;
use crate::omemo::payload::encrypted;
use crate::omemo::{Error, SkipReason, Skipped, Version};
use crate::stanza::MessageKind;
use crate::xml::Element;
use crate::{BareAddress, Message};

impl Keyring {
    /// Gives the `<encrypted/>` for the trusted devices of the one account of `audience`.
    pub(crate) fn wrap_secret(
        &mut self,
        audience: &Audience,
        payload: &SealedPayload,
    ) -> Result<Element, Error> {
        let (mut rng, version) = (self.rng.fork(), Version::Legacy);
        let mut records = self.begin()?;
        let (us, (owner, _)) = (
            records.identity()?.device,
            audience.accounts(&self.account).remove(0),
        );
        let (contact, mut keys, mut skipped) = (records.contact(&owner)?, Vec::new(), Vec::new());
        for device in self.candidates(&owner, &contact, us, audience) {
            let trust = contact.trust(device, self.policy);
            let reason = match (
                device.fingerprint,
                usable_sessions(&mut records, &owner, device, version)?,
            ) {
                (Some(key), _) if !trust.is_trusted() => SkipReason::Untrusted(key, trust),
                (_, None) => SkipReason::NoBundle,
                (_, Some(mut sessions)) => {
                    keys.push(wrap_key(
                        us,
                        (&owner, device.id, version),
                        &mut sessions,
                        payload,
                        &mut rng,
                    )?);
                    records.set_sessions(&owner, device.id, version, &sessions);
                    continue;
                }
            };
            skipped.push(Skipped {
                owner: owner.clone(),
                device: device.id,
                reason,
            });
        }
        if keys.is_empty() {
            return Err(Error::NoDevice {
                recipient: owner,
                skipped,
            });
        }
        records.commit()?;
        Ok(encrypted::write(version, us, &keys, payload))
    }

    pub(crate) fn unwrap_secret(
        &mut self,
        envelope: Element,
        sender: &BareAddress,
        now: SystemTime,
    ) -> Result<Opened, Error> {
        let message = Message::new(MessageKind::Chat).with_sender(sender);
        self.open(&message.with_child(envelope), sender, now, false)
    }
}
