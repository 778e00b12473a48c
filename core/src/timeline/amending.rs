//! Editing, retracting, reacting, and changing one's mind about what has yet to leave.

use std::fmt;

use super::fact::{Fact, Kind, Progress};
use super::folded::Folded;
use super::outgoing::with_text;
use super::queue::{enqueue, own_content, own_fact, protection_for, queued};
use super::transaction::Transaction;
use super::{Entry, EntryId, Error};
use crate::dispatch::{Operation, Session};
use crate::ext::chat::Reactions;
use crate::ext::muc;
use crate::xml::Element;

/// Changes an entry, through the send queue: the change shows at once, and leaves when it can.
///
/// It gives the entry as it is then, or `None` if it is gone.
#[derive(Clone)]
pub struct Amend {
    id: i64,
    action: Action,
}

#[derive(Clone)]
enum Action {
    Edit(String, Vec<Element>),
    Retract,
    React(Vec<String>),
    Withdraw,
    Retry,
}

impl Amend {
    /// Gives a message of ours another text. Its payloads stay, except for those that point into
    /// the old text. If it has not left yet, nobody learns of the old one.
    pub fn edit(entry: impl Into<EntryId>, text: impl Into<String>) -> Self {
        Self::edit_with(entry, text, Vec::<Element>::new())
    }

    /// Like [`edit`](Self::edit), and adds payloads such as mentions, in the place of any of their kind.
    pub fn edit_with(
        entry: impl Into<EntryId>,
        text: impl Into<String>,
        payloads: impl IntoIterator<Item = impl Into<Element>>,
    ) -> Self {
        let payloads = payloads.into_iter().map(Into::into).collect();
        Self::new(entry, Action::Edit(text.into(), payloads))
    }

    /// Takes back a message of ours. If it has not left yet, it is withdrawn.
    pub fn retract(entry: impl Into<EntryId>) -> Self {
        Self::new(entry, Action::Retract)
    }

    /// Makes these our reactions to an entry. With none, it removes them.
    pub fn react(
        entry: impl Into<EntryId>,
        emojis: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        Self::new(
            entry,
            Action::React(Reactions::new("", emojis).emojis().into()),
        )
    }

    /// Drops whatever of an entry is pending or could not be sent: the message, or our amendments.
    pub fn withdraw(entry: impl Into<EntryId>) -> Self {
        Self::new(entry, Action::Withdraw)
    }

    /// Queues again whatever of an entry could not be sent. A message that left and came back
    /// stays as it is, and this gives a new one with its content.
    pub fn retry(entry: impl Into<EntryId>) -> Self {
        Self::new(entry, Action::Retry)
    }

    fn new(entry: impl Into<EntryId>, action: Action) -> Self {
        let id = entry.into().0;
        Self { id, action }
    }

    /// Gives the row to show.
    async fn apply(
        &self,
        session: &mut Session,
        tx: &mut Transaction,
    ) -> Result<Option<i64>, Error> {
        let mut entry = tx.load_entry(self.id).await?;
        let (head, conversation) = (&entry.head, entry.conversation.clone());
        let mut fact = own_fact(session, Kind::Text, &conversation, head.is_group_chat)?;
        fact.protection = protection_for(&entry);
        // A correction stands in for an original that we lack.
        let first_id = head.target.as_deref().or(head.id.as_deref());
        let (kind, target) = match &self.action {
            _ if head.is_call() => return Err(Error::NoContent),
            Action::Edit(..) | Action::Retract if !head.writer.is_own => {
                return Err(Error::NotOurs);
            }
            Action::Withdraw | Action::Retract if head.is_unsent() => {
                dequeue(tx, &mut entry, Fact::is_unsent);
                tx.put(self.id, None);
                return Ok(None);
            }
            Action::Withdraw => return withdraw(tx, self.id, entry),
            Action::Retry if entry.bounce(head).is_none() => return retry(tx, self.id, entry),
            _ if entry.is_retracted() => return Err(Error::NoContent),
            Action::Retry => {
                fact.content = Some(entry.version().content.clone().ok_or(Error::NoContent)?);
                return enqueue(tx, &conversation, fact).await.map(Some);
            }
            Action::Edit(text, payloads) => {
                let mut message = with_text(entry.version(), text).ok_or(Error::NoContent)?;
                message
                    .retain_children(|old| !payloads.iter().any(|it| old.is(it.name(), it.ns())));
                payloads
                    .iter()
                    .for_each(|it| message.push_child(it.clone()));
                let has_files = !head.uploads.is_empty();
                fact.content = Some(own_content(tx, &fact, &conversation, &message, has_files)?);
                if head.is_unsent() {
                    dequeue(tx, &mut entry, |it| it.kind == Kind::Correction);
                    entry.head.content = fact.content;
                    tx.refold(self.id, entry);
                    return Ok(Some(self.id));
                }
                (Kind::Correction, first_id)
            }
            Action::Retract => {
                let by_room = head.public_id().filter(|_| head.is_group_chat);
                (Kind::Retraction, by_room.or(first_id))
            }
            Action::React(emojis) => {
                fact.emojis.clone_from(emojis);
                let first = head.target.as_deref().filter(|_| !head.is_group_chat);
                (Kind::Reactions, first.or(head.public_id()))
            }
        };
        (fact.kind, fact.target) = (kind, Some(target.ok_or(Error::NoId)?.into()));
        // What this replaces need not leave any more.
        let is_replaced =
            |it: &Fact| it.is_unsent() && (it.kind == kind || kind == Kind::Retraction);
        dequeue(tx, &mut entry, is_replaced);
        tx.refold(self.id, entry);
        enqueue(tx, &conversation, fact).await.map(Some)
    }
}

impl Operation for Amend {
    type Output = Option<Entry>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Entry>, Error> {
        let mut tx = Transaction::write(session).await?;
        loop {
            let id = self.apply(session, &mut tx).await?;
            match (tx.commit().await?, id) {
                (true, Some(id)) => return queued(session, &mut tx, id).await.map(Some),
                (true, None) => return Ok(None),
                (false, _) => {}
            }
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

impl fmt::Debug for Amend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Amend({:?})", EntryId(self.id))
    }
}

/// Takes the facts that `goes` picks out of the queue, and such amendments out of the entry.
fn dequeue(tx: &mut Transaction, entry: &mut Folded, goes: impl Fn(&Fact) -> bool) {
    let queue = &mut tx.summary_mut(&entry.conversation).queue;
    queue.retain(|id| !entry.facts().any(|it| goes(it) && it.has_senders_id(id)));
    entry.amendments.retain(|it| !goes(it));
}

fn withdraw(tx: &mut Transaction, id: i64, mut entry: Folded) -> Result<Option<i64>, Error> {
    if !entry.amendments.iter().any(Fact::is_unsent) {
        return Err(Error::NotQueued);
    }
    dequeue(tx, &mut entry, Fact::is_unsent);
    tx.refold(id, entry);
    Ok(Some(id))
}

fn retry(tx: &mut Transaction, id: i64, mut entry: Folded) -> Result<Option<i64>, Error> {
    let mut ids = Vec::new();
    for fact in entry
        .facts_mut()
        .filter(|it| it.progress == Progress::Failed)
    {
        (fact.progress, fact.failure) = (Progress::Pending, None);
        ids.extend(fact.id.clone());
    }
    if ids.is_empty() {
        return Err(Error::NotQueued);
    }
    tx.summary_mut(&entry.conversation).queue.extend(ids);
    tx.refold(id, entry);
    Ok(Some(id))
}

/// Has a room remove anyone's message, which takes the moderator role (XEP-0425).
///
/// It needs a connection. The entry changes when the room announces the removal.
#[derive(Clone, Debug)]
pub struct Moderate {
    entry: EntryId,
    reason: Option<String>,
}

impl Moderate {
    /// Removes `entry`.
    pub fn new(entry: impl Into<EntryId>) -> Self {
        Self {
            entry: entry.into(),
            reason: None,
        }
    }

    /// Tells the occupants why.
    pub fn with_reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }
}

impl Operation for Moderate {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let entry = Transaction::read(session)
            .await?
            .load_entry(self.entry.0)
            .await?;
        let id = entry.head.public_id().filter(|_| entry.head.is_group_chat);
        let request = muc::Moderate::new(entry.conversation.to_bare(), id.ok_or(Error::NoId)?);
        let request = self
            .reason
            .into_iter()
            .fold(request, muc::Moderate::with_reason);
        Ok(session.run(request).await?)
    }
}
