//! The way of an encrypted message to the application. Nothing on it waits for the network, so a
//! full backlog always drains.

use std::collections::{BTreeSet, VecDeque};
use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::task::Poll;

use super::lanes::Lane;
use super::{Event, Omemo, Rebuild, room, share, take_turn, with_keyring, work};
use crate::dispatch::{self, Context, Hold, Operation, Session};
use crate::ext::chat::Source;
use crate::ext::mam::{Archived, Hook};
use crate::ext::receipts::Receipts;
use crate::omemo::keyring::Receipt;
use crate::omemo::payload::encrypted::Incoming;
use crate::omemo::{Decrypted, Error, Failure, Opened};
use crate::stanza::{self, MessageKind};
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
    /// A hold stays here until its message is reported, so that no dropped task can release it.
    waiting: VecDeque<(Arrival, Hold)>,
    is_draining: bool,
    /// Messages that were reported, and whose keys are kept until the application has them.
    unconfirmed: BTreeSet<Receipt>,
    /// Those of them that it has.
    handled: Vec<Receipt>,
    pub(super) is_caught_up: bool,
}

#[derive(Clone, Debug)]
struct Arrival {
    message: Message,
    sender: Option<BareAddress>,
    source: Source,
}

impl Inbox {
    pub(super) fn push(&mut self, cx: &mut Context, message: Message, source: Source) {
        let sender = match room::is_relayed(cx, &message) {
            true => room::author(cx, &message, source == Source::History),
            false => Some(message.sender().unwrap_or(cx.address()).to_bare()),
        };
        self.waiting.push_back((
            Arrival {
                message,
                sender,
                source,
            },
            cx.hold(),
        ));
        if !self.is_draining {
            self.is_draining = cx.spawn_lasting(|mut session| async move {
                while let Ok(true) = drain(&mut session).await {}
            });
        }
    }
}

/// A bounce may quote what we sent; that is for the application.
pub(super) fn is_encrypted(message: &Message) -> bool {
    message.kind() != MessageKind::Error && Incoming::all(message).next().is_some()
}

/// Leaves a [`Decrypted`] or an [`Undecryptable`] as a note on each encrypted entry.
#[derive(Debug)]
pub(super) struct DecryptArchived;

impl Hook for DecryptArchived {
    fn handle_page<'a>(
        &'a self,
        session: &'a mut Session,
        entries: &'a mut [Archived],
    ) -> Pin<Box<dyn Future<Output = Result<(), dispatch::Error>> + Send + 'a>> {
        Box::pin(decrypt_archived(session, entries))
    }
}

async fn decrypt_archived(
    session: &mut Session,
    entries: &mut [Archived],
) -> Result<(), dispatch::Error> {
    let account = session.address().to_bare();
    let mut entries: Vec<_> = entries
        .iter_mut()
        .filter(|it| it.message().is_some_and(is_encrypted))
        .collect();
    let arrivals = (entries
        .iter()
        .filter_map(|entry| entry.message().zip(entry.archive())))
    .map(|(message, archive)| Arrival {
        sender: match message.kind() {
            MessageKind::GroupChat => {
                room::recorded_author(message).filter(|_| *archive != account)
            }
            // A room's archive speaks for nothing but the room.
            _ if *archive != account => None,
            _ => Some(message.sender().map_or(account.clone(), |it| it.to_bare())),
        },
        message: message.clone(),
        source: Source::History,
    })
    .collect();
    let outcomes = open(session, arrivals).await;
    session.with_extension(|omemo: &mut Omemo, cx| {
        let mut receipts = Vec::new();
        for (entry, (arrival, outcome)) in entries.iter_mut().zip(outcomes) {
            // A body beside the encryption is a notice for other clients, or a forgery.
            let mut outer = arrival.message.clone();
            outer.retain_children(|child| !child.is("body", stanza::NS));
            entry.set_message(Some(outer));
            match conclude(omemo, cx, &arrival, outcome, &mut receipts) {
                Ok(Some(mut decrypted)) => {
                    decrypted.sent = entry.stamp().unwrap_or(decrypted.sent);
                    entry.add_note(decrypted);
                }
                Ok(None) => {}
                Err(undecryptable) => entry.add_note(*undecryptable),
            }
        }
        confirm(cx, receipts);
    })
}

pub(super) fn note_caught_up(cx: &mut Context) {
    cx.spawn(|mut session| async move {
        if let Err(error) = session.run(ForgetUsedPrekeys).await {
            session.with(|cx| cx.emit(Event::Failed(error)));
        }
    });
}

/// Decrypts and reports the oldest messages. Returns whether more are waiting.
async fn drain(session: &mut Session) -> Result<bool, dispatch::Error> {
    let arrivals = session.with_extension(|omemo: &mut Omemo, _| {
        let oldest = omemo.inbox.waiting.iter().take(BATCH);
        oldest.map(|(arrival, _)| arrival.clone()).collect()
    })?;
    for (arrival, outcome) in open(session, arrivals).await {
        session.with_extension(|omemo: &mut Omemo, cx| {
            if let Some((_, hold)) = omemo.inbox.waiting.pop_front() {
                cx.release(hold);
            }
            let mut receipts = Vec::new();
            let event = match conclude(omemo, cx, &arrival, outcome, &mut receipts) {
                Ok(Some(decrypted)) => Event::Message(Box::new(decrypted)),
                Err(failed) if !failed.is_duplicate() => Event::Undecryptable(failed),
                _ => Event::Absorbed(arrival.message),
            };
            if let Event::Message(decrypted) = &event {
                share::received(cx, decrypted, None);
            }
            cx.emit(event);
            confirm(cx, receipts);
        })?;
        // So that deleting this message's key waits for its own event, and not for later ones.
        yield_now().await;
    }
    session.with_extension(|omemo: &mut Omemo, _| {
        omemo.inbox.is_draining = !omemo.inbox.waiting.is_empty();
        omemo.inbox.is_draining
    })
}

/// Lets the other tasks run first.
async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

async fn open(
    session: &mut Session,
    arrivals: Vec<Arrival>,
) -> Vec<(Arrival, Result<Opened, Error>)> {
    if arrivals.is_empty() {
        return Vec::new();
    }
    let is_caught_up = session.with_extension(|omemo: &mut Omemo, _| omemo.inbox.is_caught_up);
    let batch = arrivals.clone();
    let outcomes = with_keyring(session, move |keyring, now| {
        let open = |Arrival {
                        message, sender, ..
                    }: Arrival| {
            let opened = keyring.open(&message, &sender.ok_or(Failure::UnknownSender)?, now, true);
            if is_caught_up == Ok(true)
                && opened.as_ref().is_ok_and(|it| it.changed_bundle.is_some())
            {
                // The message is decrypted whatever becomes of this; the prekey then just expires.
                let _ = keyring.forget_used_prekeys();
            }
            match opened {
                Err(Error::NotSetUp) => Err(Failure::NotForThisDevice.into()),
                other => other,
            }
        };
        Ok(batch.into_iter().map(open).collect::<Vec<_>>())
    });
    let outcomes = outcomes
        .await
        .unwrap_or_else(|error| arrivals.iter().map(|_| Err(error.clone())).collect());
    arrivals.into_iter().zip(outcomes).collect()
}

/// Does what a decrypted message calls for, and returns its content.
fn conclude(
    omemo: &mut Omemo,
    cx: &mut Context,
    Arrival {
        message,
        sender,
        source,
    }: &Arrival,
    outcome: Result<Opened, Error>,
    receipts: &mut Vec<Receipt>,
) -> Result<Option<Decrypted>, Box<Undecryptable>> {
    let outcome = outcome.and_then(|opened| match opened.receipt {
        Some(receipt) if !omemo.inbox.unconfirmed.insert(receipt) => Err(Failure::Duplicate.into()),
        _ => Ok(opened),
    });
    let opened = match outcome {
        Ok(opened) => opened,
        Err(error) => {
            let failed = Box::new(Undecryptable {
                message: message.clone(),
                sender: sender.clone(),
                error,
            });
            return if failed.is_empty_for_another() {
                Ok(None)
            } else {
                Err(failed)
            };
        }
    };
    receipts.extend(opened.receipt);
    if let Some(sender) = sender.as_ref().filter(|_| opened.is_unlisted) {
        omemo.freshness.forget(sender);
    }
    if let Some(version) = opened.changed_bundle {
        omemo.upkeep.republish(version);
    }
    if let Some(answer) = opened.answer {
        // Its loss is no news to the user: the next message does the same job.
        let delivery = cx.send(answer);
        cx.spawn_lasting(|_| async move { drop(delivery.await) });
    }
    for change in opened.trust_changes {
        cx.emit(Event::TrustChanged(change));
    }
    if *source == Source::Received && opened.decrypted.is_some() {
        // A receipt is plaintext, so it answers only a request that was.
        let _ = cx.with_extension(|receipts: &mut Receipts, cx| receipts.answer(cx, message));
    }
    Ok(opened.decrypted.map(|decrypted| Decrypted {
        source: *source,
        ..decrypted
    }))
}

/// Deletes the messages' keys once the application has dealt with them.
fn confirm(cx: &mut Context, receipts: Vec<Receipt>) {
    if receipts.is_empty() {
        return;
    }
    cx.spawn_lasting(|mut session| async move {
        session.with(Context::events_handled).await;
        let _lingering = session.with(Context::delay_close);
        if let Err(error) = delete_keys(&mut session, receipts).await {
            session.with(|cx| cx.emit(Event::Failed(error)));
        }
    });
}

/// One commit does for all the messages that were handled while the store was busy.
async fn delete_keys(session: &mut Session, receipts: Vec<Receipt>) -> Result<(), Error> {
    session.with_extension(|omemo: &mut Omemo, _| omemo.inbox.handled.extend(receipts))?;
    let _turn = take_turn(session, Lane::Store).await?;
    let receipts =
        session.with_extension(|omemo: &mut Omemo, _| mem::take(&mut omemo.inbox.handled))?;
    if receipts.is_empty() {
        return Ok(());
    }
    let stored = receipts.clone();
    let outcome = work(session, move |keyring, _| keyring.confirm(&stored)).await;
    session.with_extension(|omemo: &mut Omemo, _| {
        for receipt in &receipts {
            omemo.inbox.unconfirmed.remove(receipt);
        }
    })?;
    outcome
}

/// How many messages one job decrypts at most.
const BATCH: usize = 64;
