//! The way of an encrypted message to the application. Nothing on it waits for the network, so a
//! full backlog always drains.

use std::mem;

use super::lanes::Lane;
use super::{Event, Omemo, Rebuild, take_turn, with_keyring, work};
use crate::dispatch::path::{self, Arrival, Decryption, Route};
use crate::dispatch::{self, Context, Operation, Session};
use crate::ext::chat::Source;
use crate::ext::recent::Recent;
use crate::omemo::keyring::Receipt;
use crate::omemo::payload::encrypted::Incoming;
use crate::omemo::payload::outside;
use crate::omemo::{Decrypted, Error, Failure, Keyring, Opened, TrustChange, Version};
use crate::stanza::MessageKind;
use crate::{BareAddress, Message};

/// An encrypted message that could not be read. No key was changed.
#[derive(Clone, Debug)]
pub struct Undecryptable {
    message: Message,
    sender: Option<BareAddress>,
    error: Error,
}

impl Undecryptable {
    /// The stanza as it came. Nothing in it is protected.
    pub fn unprotected(&self) -> &Message {
        &self.message
    }

    /// Whose it claims to be. In a room, that is the occupant's real address, if it is known.
    pub fn sender(&self) -> Option<&BareAddress> {
        self.sender.as_ref()
    }

    /// What went wrong: [`Error::Undecryptable`], unless it was the store.
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// Whether this device has read or written it before. Only an archive's entries can be so.
    pub fn is_duplicate(&self) -> bool {
        matches!(self.error, Error::Undecryptable(Failure::Duplicate))
    }

    /// The operation to offer the user, if a new session may help the messages to come.
    #[must_use = "this is an operation, and has to be run"]
    pub fn rebuild(&self) -> Option<Rebuild> {
        let Error::Undecryptable(failure) = &self.error else {
            return None;
        };
        let element = Incoming::all(&self.message)
            .next()
            .filter(|_| failure.suggests_rebuild())?;
        Some(Rebuild::new(
            self.sender.as_ref()?,
            element.sender()?,
            element.version,
        ))
    }

    fn new(arrival: &Arrival, error: Error) -> Self {
        Self {
            message: outer(arrival).clone(),
            sender: arrival.claimed_account().cloned(),
            error,
        }
    }

    fn into_decryption(self) -> Decryption {
        let decryption = match &self.error {
            _ if self.is_empty_for_another() => return Decryption::empty(),
            Error::Undecryptable(Failure::Duplicate) => Decryption::duplicate(),
            Error::Store(error) if self.error.is_transient() => {
                Decryption::postponed(path::StoreError::new(error))
            }
            _ => Decryption::failed(),
        };
        decryption.with_note(self)
    }

    /// Every device of an account sees the empty messages for each of the others.
    fn is_empty_for_another(&self) -> bool {
        matches!(self.error, Error::Undecryptable(Failure::NotForThisDevice))
            && !Incoming::all(&self.message).any(Incoming::has_payload)
    }
}

/// Deletes the secrets of used prekeys, now and for the rest of the session.
///
/// Until then they are kept, for two weeks at most, because two senders may have picked the same
/// one while we were away. Run it once you have read the archive up to the present;
/// [`mam::CatchUp`](crate::ext::mam::CatchUp) on our own archive does so by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct ForgetUsedPrekeys;

impl Operation for ForgetUsedPrekeys {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        session.with_extension(|omemo: &mut Omemo, _| omemo.inbox.is_caught_up = true)?;
        with_keyring(session, |keyring, _| keyring.forget_used_prekeys()).await
    }
}

#[derive(Debug, Default)]
pub(super) struct Inbox {
    /// Messages that have had their turn. Their keys may not be gone yet.
    reported: Recent<Receipt, (), 4096>,
    /// Those whose keys are to go with the next commit.
    released: Vec<Receipt>,
    pub(super) is_caught_up: bool,
}

/// What a trust message changed, to be told when the message has its turn.
struct TrustChanges(Vec<TrustChange>);

impl Inbox {
    pub(super) fn report(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        if let Some(receipt) = arrival.note().and_then(|it: &Decrypted| it.receipt) {
            if self.reported.get(&receipt).is_some() {
                let duplicate = Undecryptable::new(arrival, Failure::Duplicate.into());
                arrival.set_decryption(duplicate.into_decryption());
            }
            self.reported.insert(receipt, ());
        }
        // An archive's entry has the notes.
        if arrival.route() == Route::Archive {
            return;
        }
        for change in arrival
            .note()
            .into_iter()
            .flat_map(|it: &TrustChanges| &it.0)
        {
            cx.emit(Event::TrustChanged(change.clone()));
        }
        cx.emit(match arrival.note::<Decrypted>() {
            Some(decrypted) => Event::Message(Box::new(decrypted.clone())),
            None if arrival.protection() == path::Protection::Undecryptable => {
                let stopped = || Undecryptable::new(arrival, dispatch::Error::Disconnected.into());
                Event::Undecryptable(Box::new(arrival.note().cloned().unwrap_or_else(stopped)))
            }
            None => Event::Absorbed(outer(arrival).clone()),
        });
    }

    pub(super) fn release(&mut self, cx: &mut Context, arrivals: &[&Arrival]) {
        let is_first = self.released.is_empty();
        let receipts = arrivals
            .iter()
            .filter_map(|it| it.note::<Decrypted>()?.receipt);
        self.released.extend(receipts);
        if !is_first || self.released.is_empty() {
            return;
        }
        let lingering = cx.delay_close();
        let is_started = cx.spawn_lasting(|mut session| async move {
            if let Err(error) = delete_keys(&mut session).await {
                session.with(|cx| cx.emit(Event::Failed(error)));
            }
            drop(lingering);
        });
        if !is_started {
            // They expire.
            self.released.clear();
        }
    }
}

/// A bounce may quote what we sent; that is for the application.
pub(super) fn is_encrypted(message: &Message) -> bool {
    message.kind() != MessageKind::Error && Incoming::all(message).next().is_some()
}

pub(super) fn note_caught_up(cx: &mut Context) {
    cx.spawn(|mut session| async move {
        if let Err(error) = session.run(ForgetUsedPrekeys).await {
            session.with(|cx| cx.emit(Event::Failed(error)));
        }
    });
}

/// Each result has a [`Decrypted`] or an [`Undecryptable`] as a note, unless it had no content.
pub(super) async fn decrypt(mut session: Session, batch: Vec<Arrival>) -> Vec<Decryption> {
    let is_caught_up = session.with_extension(|omemo: &mut Omemo, _| omemo.inbox.is_caught_up);
    let sealed: Vec<_> = (batch.iter())
        .map(|it| (outer(it).clone(), it.claimed_account().cloned()))
        .collect();
    let outcomes = with_keyring(&mut session, move |keyring, now| {
        let open =
            |(message, sender)| open(keyring, &message, sender, now, is_caught_up == Ok(true));
        Ok(sealed.into_iter().map(open).collect::<Vec<_>>())
    });
    let outcomes =
        (outcomes.await).unwrap_or_else(|error| batch.iter().map(|_| Err(error.clone())).collect());
    let results = session.with_extension(|omemo: &mut Omemo, cx| {
        let conclude = |(arrival, outcome)| match outcome {
            Ok(opened) => conclude(omemo, cx, arrival, opened),
            Err(error) => Undecryptable::new(arrival, error).into_decryption(),
        };
        batch.iter().zip(outcomes).map(conclude).collect()
    });
    results.unwrap_or_default()
}

fn open(
    keyring: &mut Keyring,
    message: &Message,
    sender: Option<BareAddress>,
    now: std::time::SystemTime,
    is_caught_up: bool,
) -> Result<Opened, Error> {
    let opened = match keyring.open(message, &sender.ok_or(Failure::UnknownSender)?, now, true) {
        Err(Error::NotSetUp) => Err(Failure::NotForThisDevice.into()),
        other => other,
    }?;
    if is_caught_up && opened.changed_bundle.is_some() {
        // The message is decrypted whatever becomes of this; the prekey then just expires.
        let _ = keyring.forget_used_prekeys();
    }
    Ok(opened)
}

/// Does what the ratchet's step calls for. That is due even if nobody ever takes the text.
pub(super) fn follow_up(
    omemo: &mut Omemo,
    cx: &mut Context,
    sender: Option<&BareAddress>,
    opened: &mut Opened,
) {
    if let Some(sender) = sender.filter(|_| opened.is_unlisted) {
        omemo.freshness.forget(sender);
    }
    if let Some(version) = opened.changed_bundle {
        omemo.upkeep.republish(version);
    }
    if let Some(answer) = opened.answer.take() {
        // Its loss is no news to the user: the next message does the same job.
        let delivery = cx.send(answer);
        cx.spawn_lasting(|_| async move { drop(delivery.await) });
    }
}

fn conclude(
    omemo: &mut Omemo,
    cx: &mut Context,
    arrival: &Arrival,
    mut opened: Opened,
) -> Decryption {
    follow_up(omemo, cx, arrival.claimed_account(), &mut opened);
    let mut changes = opened.trust_changes;
    if arrival.route() == Route::Archive {
        changes
            .drain(..)
            .for_each(|it| cx.emit(Event::TrustChanged(it)));
    }
    let decryption = match opened.decrypted {
        None => Decryption::empty(),
        Some(it)
            if it
                .receipt
                .is_some_and(|it| omemo.inbox.reported.get(&it).is_some()) =>
        {
            Undecryptable::new(arrival, Failure::Duplicate.into()).into_decryption()
        }
        Some(decrypted) => text(arrival, decrypted),
    };
    decryption.with_note(TrustChanges(changes))
}

fn text(arrival: &Arrival, mut decrypted: Decrypted) -> Decryption {
    let (sender, is_trusted) = (decrypted.sender.clone(), decrypted.trust.is_trusted());
    (decrypted.source, decrypted.sent) = (Source::of(arrival.route()), arrival.stamp());
    arrival.mark_decrypted(&mut decrypted.message, &sender, is_trusted);
    if decrypted.version == Version::Legacy {
        arrival.mark_body_only(&mut decrypted.message);
    }
    let message = outside::merge(
        &decrypted.message,
        &decrypted.unprotected,
        decrypted.version,
    );
    Decryption::text(message, sender, is_trusted).with_note(decrypted)
}

fn outer(arrival: &Arrival) -> &Message {
    arrival.outer().unwrap_or(arrival.message())
}

/// One commit does for all the messages that were released while the store was busy.
async fn delete_keys(session: &mut Session) -> Result<(), Error> {
    let _turn = take_turn(session, Lane::Store).await?;
    let receipts =
        session.with_extension(|omemo: &mut Omemo, _| mem::take(&mut omemo.inbox.released))?;
    work(session, move |keyring, _| keyring.confirm(&receipts)).await
}
