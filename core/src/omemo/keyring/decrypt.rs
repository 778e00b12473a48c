use std::time::SystemTime;

use sha2::{Digest as _, Sha256};

use super::encrypt::empty_message;
use super::records::Records;
use super::{Keyring, millis};
use crate::ext::chat::Source;
use crate::ext::delay::Delay;
use crate::omemo::crypto::cipher::{self, SecretBytes};
use crate::omemo::crypto::keys::Identity;
use crate::omemo::crypto::session::{Sessions, Unlocked};
use crate::omemo::crypto::wire::{Exchange, RatchetMessage};
use crate::omemo::payload::encrypted::Incoming;
use crate::omemo::payload::{envelope, trust_message};
use crate::omemo::{Decrypted, Error, Failure, Fingerprint, Trust, TrustChange, Version};
use crate::stanza::MessageKind;
use crate::{BareAddress, Message, Rng};

/// What came of decrypting a message, and what is left to do.
#[derive(Debug, Default)]
pub struct Opened {
    pub(crate) decrypted: Option<Decrypted>,
    pub(crate) answer: Option<Message>,
    pub(crate) changed_bundle: Option<Version>,
    pub(crate) trust_changes: Vec<TrustChange>,
    pub(crate) is_unlisted: bool,
    /// What a message without a payload has carried, and the level of the key that wrote it.
    #[cfg(feature = "jingle")]
    pub(crate) secret: Option<(cipher::SealedPayload, Trust)>,
}

impl Opened {
    /// The content. Empty messages and trust messages have none.
    pub fn decrypted(&self) -> Option<&Decrypted> {
        self.decrypted.as_ref()
    }

    /// An empty message to send back, which completes a key exchange or is a heartbeat.
    pub fn answer(&self) -> Option<&Message> {
        self.answer.as_ref()
    }

    /// The version whose bundle has to be published again, because a prekey was replaced.
    pub fn changed_bundle(&self) -> Option<Version> {
        self.changed_bundle
    }

    /// What a trust message changed.
    pub fn trust_changes(&self) -> &[TrustChange] {
        &self.trust_changes
    }
}

impl Keyring {
    /// Decrypts a message from a device of `sender`, and obeys any trust message in it.
    ///
    /// # Errors
    ///
    /// [`Error::Undecryptable`], which leaves every key as it was.
    pub fn decrypt(
        &mut self,
        message: &Message,
        sender: &BareAddress,
        now: SystemTime,
    ) -> Result<Opened, Error> {
        self.open(message, sender, now, false)
    }

    /// With `keep`, the message can be decrypted again until it is [confirmed](Self::confirm). A
    /// process that dies before showing it then gets it from the server once more, and can read it.
    pub(crate) fn open(
        &mut self,
        message: &Message,
        sender: &BareAddress,
        now: SystemTime,
        keep: bool,
    ) -> Result<Opened, Error> {
        let mut rng = self.rng.fork();
        let mut records = self.begin()?;
        let identity = records.identity()?;
        let mut failure = None;
        for element in Incoming::all(message) {
            let device = element.sender().ok_or(Failure::Damaged)?;
            if *sender == self.account && device == identity.device {
                // Our own message, back from a room or an archive.
                return Err(Failure::Duplicate.into());
            }
            for key in element.keys_for(&self.account, identity.device) {
                let attempt = key.map_err(Error::from).and_then(|(data, is_exchange)| {
                    let attempt = Attempt {
                        keyring: self,
                        identity: &identity,
                        message,
                        element,
                        sender,
                        device,
                        now,
                    };
                    attempt.run(&mut records, &data, is_exchange, keep, &mut rng)
                });
                match attempt {
                    Ok(opened) => return records.commit().map(|()| opened),
                    Err(Error::Undecryptable(cause)) => failure = failure.or(Some(cause)),
                    Err(error) => return Err(error),
                }
                records.roll_back();
            }
        }
        Err(failure.unwrap_or(Failure::NotForThisDevice).into())
    }

    /// Deletes the keys of messages that have reached the application.
    pub(crate) fn confirm(&mut self, receipts: &[Receipt]) -> Result<(), Error> {
        let mut records = self.begin()?;
        receipts
            .iter()
            .for_each(|receipt| records.set_unread(*receipt, None));
        records.commit()
    }
}

/// Names one decrypted message.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(crate) struct Receipt(pub(super) [u8; 16]);

record! {
    /// The payload key of a message that the application may not have seen.
    pub(super) struct Unread {
        secret: SecretBytes,
        fingerprint: Fingerprint,
        pub(super) at: u64,
    }
}

/// One try at one of a message's keys.
struct Attempt<'a> {
    keyring: &'a Keyring,
    identity: &'a Identity,
    message: &'a Message,
    element: Incoming<'a>,
    sender: &'a BareAddress,
    device: u32,
    now: SystemTime,
}

impl Attempt<'_> {
    fn run(
        &self,
        records: &mut Records<'_>,
        data: &[u8],
        is_exchange: bool,
        keep: bool,
        rng: &mut Rng,
    ) -> Result<Opened, Error> {
        let (sender, device, version) = (self.sender, self.device, self.element.version);
        let (mut opened, now) = (Opened::default(), millis(self.now));
        let receipt = keep.then(|| self.receipt(data));
        let mut sessions = records.sessions(sender, device, version)?;
        let unread = receipt
            .map(|receipt| records.unread(receipt))
            .transpose()?
            .flatten();
        let unlocked = match unread {
            Some(unread) => Unlocked {
                secret: unread.secret,
                fingerprint: unread.fingerprint,
                wants_answer: false,
            },
            None => self.unlock(
                records,
                &mut sessions,
                (data, is_exchange),
                &mut opened,
                rng,
            )?,
        };
        let content = self.content(&unlocked.secret)?;

        let trust = self.note_key(records, &sessions, unlocked.fingerprint, &mut opened)?;
        if unlocked.wants_answer && trust != Trust::Distrusted {
            let to = (sender, device, version);
            opened.answer = Some(empty_message(self.identity.device, to, &mut sessions, rng)?);
        }
        records.set_sessions(sender, device, version, &sessions);

        let Some((message, written)) = content else {
            #[cfg(feature = "jingle")]
            {
                let payload = cipher::SealedPayload {
                    secret: unlocked.secret,
                    iv: self.element.iv()?,
                    ciphertext: None,
                };
                opened.secret = Some((payload, trust));
            }
            return Ok(opened);
        };
        if let Some(element) = message
            .element()
            .children()
            .find(|it| trust_message::matches(*it))
        {
            // Without its time, an old trust message could be held back and undo a newer one.
            let at = millis(written.ok_or(Failure::BadEnvelope)?).min(now);
            let author = (sender, unlocked.fingerprint);
            opened.trust_changes = self.keyring.obey(records, author, element, at)?;
            if message.body().is_none() {
                return Ok(opened);
            }
        }
        if let Some(receipt) = receipt {
            let unread = Unread {
                secret: unlocked.secret,
                fingerprint: unlocked.fingerprint,
                at: now,
            };
            records.set_unread(receipt, Some(&unread));
        }
        opened.decrypted = Some(Decrypted {
            message,
            sender: sender.clone(),
            device,
            fingerprint: unlocked.fingerprint,
            trust,
            version,
            written,
            sent: self
                .message
                .get::<Delay>()
                .ok()
                .flatten()
                .map_or(self.now, |delay| delay.stamp()),
            source: Source::Received,
            unprotected: self.message.clone(),
            receipt,
        });
        Ok(opened)
    }

    /// Remembers which key the device has, and returns the level of the one that wrote.
    fn note_key(
        &self,
        records: &mut Records<'_>,
        sessions: &Sessions,
        key: Fingerprint,
        opened: &mut Opened,
    ) -> Result<Trust, Error> {
        let mut contact = records.contact(self.sender)?;
        let trust = contact.decisions.trust(key, self.keyring.policy);
        let device = contact.device(self.device);
        opened.is_unlisted = !device.is_listed();
        // A room can name anyone as a message's author. That must not replace their key, there or
        // in our chats with them; if it has really changed, their bundle will say so.
        let is_relayed = self.message.kind() == MessageKind::GroupChat
            || self
                .message
                .sender()
                .is_some_and(|it| it.bare_str() != self.sender.as_str());
        if is_relayed && let Some(known) = device.fingerprint {
            let is_doubtful = known != key && trust == Trust::Automatic;
            return Ok(if is_doubtful { Trust::Undecided } else { trust });
        }
        // The key that we would now send to, which after a late message is not the one that wrote.
        let current = sessions.fingerprint().or(Some(key));
        if device.fingerprint != current {
            records.change_contact(self.sender, |it| {
                it.device(self.device).fingerprint = current
            })?;
        }
        Ok(trust)
    }

    /// Gets the payload's secret through the ratchet, in a new session if need be.
    fn unlock(
        &self,
        records: &mut Records<'_>,
        sessions: &mut Sessions,
        (data, is_exchange): (&[u8], bool),
        opened: &mut Opened,
        rng: &mut Rng,
    ) -> Result<Unlocked, Error> {
        let (version, now) = (self.element.version, millis(self.now));
        let (exchange, data) = match is_exchange {
            true => Exchange::unwrap(version, data).map(|(exchange, data)| (Some(exchange), data)),
            false => Some((None, data)),
        }
        .ok_or(Failure::Damaged)?;
        let message = RatchetMessage::read(version, data).ok_or(Failure::Damaged)?;
        let Some(exchange) = exchange.as_ref().filter(|it| !sessions.began_with(it)) else {
            return Ok(sessions.decrypt(exchange.as_ref(), &message)?);
        };
        let mut prekeys = records.prekeys(version)?;
        let unlocked = sessions.respond(self.identity, &mut prekeys, exchange, &message, now)?;
        if prekeys.maintain(version, self.identity, now, rng) {
            opened.changed_bundle = Some(version);
        }
        records.set_prekeys(version, &prekeys);
        Ok(unlocked)
    }

    fn content(&self, secret: &[u8]) -> Result<Option<(Message, Option<SystemTime>)>, Failure> {
        let (version, payload) = (self.element.version, self.element.payload()?);
        let plaintext =
            cipher::open_payload(version, secret, &self.element.iv()?, payload.as_deref())?;
        let open = |plaintext: SecretBytes| match version {
            Version::Omemo2 => {
                envelope::open(&plaintext, self.message, self.sender, &self.keyring.account)
            }
            Version::Legacy => Ok((envelope::open_legacy(&plaintext, self.message), None)),
        };
        plaintext.map(open).transpose()
    }

    fn receipt(&self, data: &[u8]) -> Receipt {
        let digest = Sha256::new()
            .chain_update(self.sender.as_str())
            .chain_update([0, self.element.version.index() as u8])
            .chain_update(self.device.to_le_bytes())
            .chain_update(data)
            .finalize();
        Receipt(digest.as_chunks().0[0])
    }
}
