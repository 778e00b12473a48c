use std::sync::Arc;
use std::time::SystemTime;

use super::directory::{Place, fetch_bundles, refresh};
use super::lanes::Lane;
use super::{Omemo, ThisDevice, take_turn, with_keyring};
use crate::Message;
use crate::dispatch::path::{CipherError, Encrypt};
use crate::dispatch::{self, Operation, Session};
use crate::ext::groups;
use crate::omemo::keyring::Audience;
use crate::omemo::{Encrypted, Error, Keyring};
use crate::stanza::MessageKind;
use crate::xml::Element;

/// Encrypts a message and sends it, or fails. Its content never falls back to plaintext.
///
/// It goes to the trusted devices of its recipient and to our own others. A `groupchat` message
/// goes to the members, admins and owners of its room, online or not. Messages to one address leave
/// in the order in which they were started.
///
/// It ends when our server, or the room, has the message, and says which devices were left out.
#[derive(Clone)]
pub struct SendMessage {
    message: Message,
    unprotected: Vec<Element>,
}

impl SendMessage {
    /// Protects every child of `message` but those that servers act on, such as hints.
    ///
    /// The legacy version protects only the body. If a device speaks no other, the ids by which a
    /// correction, retraction, reply, receipt or marker names a message are [exposed](Encrypted::exposed),
    /// and other children are [omitted](Encrypted::omitted) for that device.
    pub fn new(message: Message) -> Self {
        Self {
            message,
            unprotected: Vec::new(),
        }
    }

    /// Adds a child that travels in the clear.
    #[must_use]
    pub fn with_unprotected(mut self, child: impl Into<Element>) -> Self {
        self.unprotected.push(child.into());
        self
    }
}

impl Operation for SendMessage {
    type Output = Encrypted;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Encrypted, Error> {
        let sealed = session
            .run(Encrypt::new(self.message).with_cipher::<Omemo>())
            .await
            .map_err(own_error)?;
        let mut encrypted = sealed.note::<Encrypted>().expect("OMEMO sealed it").clone();
        for child in self.unprotected {
            encrypted.expose(child);
        }
        deliver(session, &encrypted.message).await?;
        Ok(encrypted)
    }
}

/// Leaves the content out.
impl std::fmt::Debug for SendMessage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "SendMessage(to {:?})", self.message.recipient())
    }
}

/// Ends when our server, or the room, has `stanza`.
pub(super) async fn deliver(session: &mut Session, stanza: &Message) -> Result<(), Error> {
    match (stanza.kind(), stanza.recipient()) {
        (MessageKind::GroupChat, Some(room)) => {
            groups::post(session, room.to_bare(), stanza.clone()).await?;
        }
        _ => session
            .send(stanza.clone())
            .await
            .map_err(dispatch::Error::from)?,
    }
    Ok(())
}

/// Without an audience, the message's address says who it is for. The next message to that address
/// waits until this ends, and by then the ratchets are stored, so no key is ever used again.
pub(super) async fn seal(
    session: &mut Session,
    mut message: Message,
    audience: Option<Audience>,
) -> Result<Encrypted, Error> {
    let to = message.recipient().ok_or(Error::NoRecipient)?.to_bare();
    let _turn = take_turn(session, Lane::Send(to.clone())).await?;
    session.run(ThisDevice).await?;
    let audience = match audience {
        Some(audience) => audience,
        None if message.kind() == MessageKind::GroupChat => {
            let members = groups::members(session, &to).await?;
            Audience::Accounts(members.ok_or_else(|| Error::UnsuitableRoom(to.clone()))?)
        }
        None => Audience::Accounts(vec![to.clone()]),
    };
    if message.id().is_none() {
        message.set_id(&session.with(|cx| cx.rng().token()));
    }

    with_sessions(session, &audience, move |keyring, audience, now| {
        keyring.encrypt_for(&message, audience, now)
    })
    .await
}

fn own_error(error: CipherError) -> Error {
    match error.downcast_ref::<dispatch::Error>() {
        Some(error) => error.clone().into(),
        None => error.downcast_ref::<Error>().expect("OMEMO failed").clone(),
    }
}

/// Runs `encrypt` once the devices of `audience` are known, and have sessions where they can.
pub(super) async fn with_sessions<T: Send + 'static>(
    session: &mut Session,
    audience: &Audience,
    encrypt: impl Fn(&mut Keyring, &Audience, SystemTime) -> Result<T, Error> + Send + Sync + 'static,
) -> Result<T, Error> {
    let encrypt: Encrypting<T> = Arc::new(encrypt);
    let accounts = audience.accounts(&session.address().to_bare());
    let mut asked = Vec::new();
    loop {
        let stale = session.with_extension(|omemo: &mut Omemo, cx| {
            let accounts = accounts.iter().map(|(account, _)| account);
            accounts
                .filter(|it| !omemo.freshness.is_fresh(it, cx.now()))
                .cloned()
                .collect::<Vec<_>>()
        })?;
        asked.extend_from_slice(&stale);
        let unreachable = refresh(session, stale).await?;

        let outcome = encrypt_with_bundles(session, audience, &encrypt).await;
        let Err(Error::NoDevice { recipient, .. }) = &outcome else {
            return outcome;
        };
        // What we remember may be why. Nor should it stand in the way of the next attempt.
        session.with_extension(|omemo: &mut Omemo, _| omemo.freshness.forget(recipient))?;
        if let Some((account, cause)) = unreachable.into_iter().find(|it| it.0 == *recipient) {
            return Err(Error::Unreachable { account, cause });
        }
        if asked.contains(recipient) {
            return outcome;
        }
    }
}

type Encrypting<T> =
    Arc<dyn Fn(&mut Keyring, &Audience, SystemTime) -> Result<T, Error> + Send + Sync>;

/// With every session in place, this is one job and no request.
async fn encrypt_with_bundles<T: Send + 'static>(
    session: &mut Session,
    audience: &Audience,
    encrypt: &Encrypting<T>,
) -> Result<T, Error> {
    let accounts = audience.accounts(&session.address().to_bare());
    let mut tried: Vec<Place> = session.with_extension(|omemo: &mut Omemo, _| {
        accounts
            .iter()
            .flat_map(|(account, _)| omemo.freshness.broken(account))
            .collect()
    })?;
    let mut bundles = Vec::new();
    loop {
        let (encrypt, audience, given_up) = (encrypt.clone(), audience.clone(), tried.clone());
        let step = with_keyring(session, move |keyring, now| {
            for ((owner, device, _), bundle) in bundles {
                match keyring.add_bundle(&owner, device, &bundle) {
                    Ok(()) | Err(Error::NoBundle) => {}
                    Err(error) => return Err(error),
                }
            }
            let mut missing = keyring.missing_bundles(&audience)?;
            missing.retain(|place| !given_up.contains(place));
            // A device's second version is fetched only if its first is no good.
            missing.dedup_by(|a, b| (&a.0, a.1) == (&b.0, b.1));
            match missing.is_empty() {
                true => encrypt(keyring, &audience, now).map(Ok),
                false => Ok(Err(missing)),
            }
        });
        let missing = match step.await? {
            Ok(encrypted) => return Ok(encrypted),
            Err(missing) => missing,
        };
        tried.extend_from_slice(&missing);
        bundles = Vec::new();
        for (place, bundle) in fetch_bundles(session, missing).await? {
            match bundle {
                Some(bundle) => bundles.push((place, bundle)),
                None => session
                    .with_extension(|omemo: &mut Omemo, _| omemo.freshness.set_broken(&place))?,
            }
        }
    }
}
