//! Sending what a conversation has queued, one message at a time.

use super::Error;
use super::archive::Walk;
use super::attempts::{Failure, Outcome, send, upload};
use super::chores::Backoff;
use super::content::Content;
use super::extension::{wait_until, with_timeline};
use super::fact::{Fact, Kind, Progress, Protection};
use super::folded::Folded;
use super::outgoing::stanza;
use super::time::{Clock, Time};
use super::transaction::Transaction;
use crate::dispatch::{Session, race};
use crate::stanza::{Address, Message};

/// What the first message of a queue needs next.
enum Step {
    /// It may have arrived, which the archive will tell.
    Check(Walk),
    Upload {
        name: String,
        encrypts: bool,
    },
    Send {
        message: Box<Message>,
        encrypts: bool,
        is_repeat: bool,
    },
}

pub(super) async fn send_all(session: &mut Session, conversation: &Address) -> Result<(), Error> {
    let (mut backoff, mut attempts, mut is_checked) = (Backoff::new(), 0, false);
    loop {
        // Closing waits for what can leave now, and for nothing else.
        let mut delay = Some(session.with(|cx| cx.delay_close()));
        let mut tx = Transaction::read(session).await?;
        tx.load_summary(conversation).await?;
        let Some(summary) = tx.summary(conversation).filter(|it| !it.queue.is_empty()) else {
            return Ok(());
        };
        let is_in_room = summary.is_room() || !conversation.is_bare();
        let ready = wait_until(session, |timeline, cx| {
            let is_ready = timeline.is_ready(cx, conversation, is_in_room);
            delay = is_ready.then(|| cx.delay_close());
            is_ready.then_some(())
        });
        ready.await?;
        let Some((id, step)) = claim(session, conversation, is_checked).await? else {
            continue;
        };
        is_checked = matches!(step, Step::Check(_));
        let mut outcome = match step {
            Step::Check(walk) => {
                with_timeline(session, |it, cx| it.catch_up(cx, walk))?;
                continue;
            }
            Step::Upload { name, encrypts } => {
                let mut watcher = session.duplicate();
                let withdrawn = withdrawal(&mut watcher, conversation, &id);
                let either = race(async { withdrawn.await.map(|()| None) }, async {
                    Ok(Some(upload(session, name, encrypts).await))
                });
                let Some(outcome) = either.await? else {
                    continue;
                };
                outcome
            }
            Step::Send {
                message,
                encrypts,
                is_repeat,
            } => {
                with_timeline(session, |it, _| it.in_flight.insert(id.clone()))?;
                send(session, *message, encrypts)
                    .await
                    .map_err(|it| Failure {
                        may_have_arrived: it.may_have_arrived || is_repeat,
                        ..it
                    })
            }
        }
        .unwrap_or_else(Outcome::Failed);

        // Only what fails although everything is in place counts against the message.
        let is_ready = with_timeline(session, |it, cx| it.is_ready(cx, conversation, is_in_room))?;
        let mut waits = false;
        if let Outcome::Failed(failure) = &mut outcome {
            attempts += usize::from(is_ready);
            failure.is_transient &= attempts < MAX_ATTEMPTS;
            waits = failure.is_transient;
        }
        let result = finish(session, conversation, &id, &outcome).await;
        with_timeline(session, |it, _| it.in_flight.remove(&id))?;
        result?;
        drop(delay);
        match waits {
            true if is_ready => backoff.wait(session).await,
            true => {}
            false => (backoff, attempts) = (Backoff::new(), 0),
        }
    }
}

/// Gives the id of the first message that has yet to leave. From here on it cannot be edited.
async fn claim(
    session: &mut Session,
    conversation: &Address,
    is_checked: bool,
) -> Result<Option<(String, Step)>, Error> {
    let mut tx = Transaction::write(session).await?;
    loop {
        tx.load_summary(conversation).await?;
        let mut claimed = None;
        while let Some(id) = tx.summary_mut(conversation).queue.first().cloned() {
            let now = Time::new(session.date(), Clock::Sent);
            if let Some(step) = next_step(&mut tx, conversation, &id, now, is_checked).await? {
                claimed = Some((id, step));
                break;
            }
            tx.summary_mut(conversation).queue.remove(0);
        }
        if tx.commit().await? {
            return Ok(claimed);
        }
    }
}

/// There is none for a message that was withdrawn, or has turned up in the archive.
async fn next_step(
    tx: &mut Transaction,
    conversation: &Address,
    id: &str,
    now: Time,
    is_checked: bool,
) -> Result<Option<Step>, Error> {
    let Some((row, mut entry)) = find(tx, conversation, id).await? else {
        return Ok(None);
    };
    if let Some((reply, _)) = entry.reply() {
        tx.load_names(vec![tx.keys.name(conversation, &reply.id)])
            .await?;
    }
    let original = tx.original(row, &entry).map(|it| it.1.clone());
    let is_head_unsent = entry.head.is_unsent() && !entry.head.has_senders_id(id);
    let Some(fact) = own_mut(&mut entry, id).filter(|it| it.progress >= Progress::Sending) else {
        return Ok(None);
    };
    let is_repeat = fact.progress == Progress::Sending;
    if is_repeat && !is_checked {
        return Ok(Some(Step::Check(match fact.is_group_chat {
            true => Walk::Room(conversation.to_bare()),
            false => Walk::Account,
        })));
    }
    let by_default = tx.link.database.encrypts_by_default;
    let summary = tx.summary_mut(conversation);
    // It may have been queued before the store had heard of the room.
    fact.is_group_chat |= summary.is_room() && !is_repeat && fact.kind == Kind::Text;
    if summary.is_encrypted(by_default) {
        fact.protection = Protection::Trusted;
    }
    let encrypts = fact.protection != Protection::Plain;
    // A quote must not be less protected than what it quotes.
    let original = original.filter(|it| encrypts || it.version().protection == Protection::Plain);
    let message = stanza(fact, conversation, original.as_ref()).filter(|_| !is_head_unsent);
    let step = match (fact.uploads.first().cloned(), message) {
        (Some(name), _) => Some(Step::Upload { name, encrypts }),
        (None, Some(message)) => {
            (fact.progress, fact.time) = (Progress::Sending, tx.place(conversation, now));
            Some(Step::Send {
                message: message.into(),
                encrypts,
                is_repeat,
            })
        }
        (None, None) => {
            fact.progress = Progress::Failed;
            fact.failure = Some("the message that it amends was not sent, or is retracted".into());
            None
        }
    };
    tx.refold(row, entry);
    Ok(step)
}

async fn finish(
    session: &mut Session,
    conversation: &Address,
    id: &str,
    outcome: &Outcome,
) -> Result<(), Error> {
    let mut tx = Transaction::write(session).await?;
    loop {
        tx.load_summary(conversation).await?;
        if let Some((row, mut entry)) = find(&mut tx, conversation, id).await?
            && let Some(fact) =
                own_mut(&mut entry, id).filter(|it| it.progress >= Progress::Sending)
        {
            let alias = apply(fact, outcome);
            if fact.progress < Progress::Sending {
                tx.summary_mut(conversation).queue.retain(|it| it != id);
            }
            tx.refold(row, entry);
            tx.add(alias.map(|it| (conversation, it)).into_iter().collect())
                .await?;
        }
        if tx.commit().await? {
            return Ok(());
        }
    }
}

/// May give a fact that connects it with its reflection.
fn apply(fact: &mut Fact, outcome: &Outcome) -> Option<Fact> {
    match outcome {
        Outcome::Uploaded(share) if !fact.uploads.is_empty() => {
            let message = share.add_to(fact.content.as_ref()?.to_message(fact.message_kind()));
            let reply = fact.content.take()?.reply;
            fact.content = Some(Content {
                reply,
                ..Content::read(&message, None)
            });
            fact.uploads.remove(0);
        }
        Outcome::Uploaded(_) => {}
        Outcome::Sent(rooms_id) => {
            fact.progress = Progress::Accepted;
            let mut alias = Fact::own(
                Kind::Empty,
                fact.sender.clone(),
                fact.time,
                rooms_id.clone()?,
            );
            (alias.origin_id, alias.is_group_chat) = (fact.id.clone(), true);
            return Some(alias);
        }
        Outcome::Failed(failure) if !failure.is_transient => {
            (fact.progress, fact.failure) = (Progress::Failed, Some(failure.reason.clone()));
        }
        Outcome::Failed(failure) if !failure.may_have_arrived => fact.progress = Progress::Pending,
        Outcome::Failed(_) => {}
    }
    None
}

async fn find(
    tx: &mut Transaction,
    conversation: &Address,
    id: &str,
) -> Result<Option<(i64, Folded)>, Error> {
    tx.load_names(vec![tx.keys.name(conversation, id)]).await?;
    let has_it = |entry: &Folded| {
        entry
            .facts()
            .any(|it| it.writer.is_own && it.has_senders_id(id))
    };
    let found = tx.entries_named(conversation, id).find(|it| has_it(it.1));
    Ok(found.map(|(row, entry)| (row, entry.clone())))
}

fn own_mut<'a>(entry: &'a mut Folded, id: &str) -> Option<&'a mut Fact> {
    (entry.facts_mut()).find(|it| it.writer.is_own && it.has_senders_id(id))
}

/// Ends when the message with this id is no longer in the queue.
async fn withdrawal(
    session: &mut Session,
    conversation: &Address,
    id: &String,
) -> Result<(), Error> {
    loop {
        let seen = with_timeline(session, |it, _| it.commits)?;
        let mut tx = Transaction::read(session).await?;
        tx.load_summary(conversation).await?;
        if !tx.summary_mut(conversation).queue.contains(id) {
            return Ok(());
        }
        wait_until(session, |it, _| (it.commits != seen).then_some(())).await?;
    }
}

const MAX_ATTEMPTS: usize = 5;
