//! Putting messages into the send queue, and taking them out.

use std::fmt;

use super::chores::{self, Chore};
use super::content::{self, Content};
use super::extension::{wait_until, with_timeline};
use super::fact::{Fact, Kind, Progress, Protection};
use super::folded::Folded;
use super::outgoing::reply_to;
use super::time::{Clock, Time};
use super::transaction::Transaction;
use super::{Entry, EntryId, Error, State};
use crate::dispatch::{Operation, Session};
use crate::ext::{groups, muc};
use crate::stanza::{self, Address, Message, MessageKind};

/// Stores a message, gives its entry at once, and sends it when it can.
///
/// The messages of one conversation leave in order. One that was on its way when the session or
/// the process ended is looked for in the archive, and sent again under the same id if it is not
/// there. In an encrypted conversation it is encrypted, or it fails.
#[derive(Clone)]
pub struct SendMessage {
    message: Message,
    answered: Option<EntryId>,
    files: Vec<String>,
}

impl SendMessage {
    /// A text for a contact's or a room's bare address, or for an occupant's full one.
    pub fn text(conversation: impl Into<Address>, text: impl AsRef<str>) -> Self {
        Self::new(Message::chat(conversation, text))
    }

    /// The body and the payloads of `message`, for its recipient. It is a group chat if it says so,
    /// or if the timeline knows the recipient for a room. It gets an id of its own.
    pub fn new(message: Message) -> Self {
        Self {
            message,
            answered: None,
            files: Vec::new(),
        }
    }

    /// Makes it the answer to an entry of the same conversation.
    pub fn with_reply(mut self, entry: impl Into<EntryId>) -> Self {
        self.answered = Some(entry.into());
        self
    }

    /// Adds a file, which is uploaded first, and encrypted if the message is. `name` is stored, and
    /// given to the function of [`Timeline::with_files`](super::Timeline::with_files): a path will do.
    pub fn with_file(mut self, name: impl Into<String>) -> Self {
        self.files.push(name.into());
        self
    }

    async fn apply(&self, session: &mut Session, tx: &mut Transaction) -> Result<i64, Error> {
        let to = self
            .message
            .recipient()
            .ok_or_else(|| Error::Invalid("it has no recipient".into()))?;
        let (bare, mut message) = (Address::from(to.to_bare()), self.message.clone());
        tx.load_names(vec![tx.keys.summary(to), tx.keys.summary(&bare)])
            .await?;
        let occupant = session.with(|cx| groups::own_address(cx, to));
        let is_room = message.kind() == MessageKind::GroupChat
            || occupant.is_some()
            || !to.is_bare()
                && (message.child("x", muc::NS_USER).is_some() || tx.summary(to).is_some())
            || tx.summary(&bare).is_some_and(|it| it.is_room());
        let is_private = is_room && !to.is_bare() && message.kind() != MessageKind::GroupChat;
        let conversation = if is_private { to } else { &bare };

        let mut fact = own_fact(session, Kind::Text, conversation, is_room && !is_private)?;
        if let Some(EntryId(id)) = self.answered {
            let original = tx.load_entry(id).await?;
            if original.conversation != *conversation {
                return Err(Error::NotFound);
            }
            message.push_child(reply_to(&original, occupant.as_ref()).ok_or(Error::NoId)?);
            fact.protection = protection_for(&original);
        }
        if !self.files.is_empty() && with_timeline(session, |it, _| it.opener.is_none())? {
            return Err(Error::Invalid(
                "the timeline was not told how to open files".into(),
            ));
        }
        fact.content = Some(own_content(
            tx,
            &fact,
            conversation,
            &message,
            !self.files.is_empty(),
        )?);
        fact.uploads.clone_from(&self.files);
        enqueue(tx, conversation, fact).await
    }
}

impl Operation for SendMessage {
    type Output = Entry;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Entry, Error> {
        let mut tx = Transaction::write(session).await?;
        loop {
            let id = self.apply(session, &mut tx).await?;
            if tx.commit().await? {
                return queued(session, &mut tx, id).await;
            }
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

impl fmt::Debug for SendMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SendMessage(to {:?})", self.message.recipient())
    }
}

/// Waits until nothing of an entry is pending or on its way, and gives it. It may have failed.
#[derive(Clone, Copy, Debug)]
pub struct AwaitSent(EntryId);

impl AwaitSent {
    /// Waits for as long as it takes.
    pub fn new(entry: impl Into<EntryId>) -> Self {
        Self(entry.into())
    }
}

impl Operation for AwaitSent {
    type Output = Entry;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Entry, Error> {
        loop {
            let seen = with_timeline(session, |it, _| it.commits)?;
            let mut tx = Transaction::read(session).await?;
            tx.load_entry(self.0.0).await?;
            let entry = tx
                .present(&[self.0.0])
                .await?
                .pop()
                .ok_or(Error::NotFound)?;
            let states = [Some(entry.state()), entry.amendment_state()];
            if !states
                .iter()
                .any(|it| matches!(it, Some(State::Pending | State::Sending)))
            {
                return Ok(entry);
            }
            wait_until(session, |it, _| (it.commits != seen).then_some(())).await?;
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

/// A pending fact of ours, with a new id.
pub(super) fn own_fact(
    session: &mut Session,
    kind: Kind,
    conversation: &Address,
    is_group_chat: bool,
) -> Result<Fact, Error> {
    with_timeline(session, |timeline, cx| {
        let (account, time) = (
            cx.address().to_bare().into(),
            Time::new(cx.date(), Clock::Queued),
        );
        let mut fact = Fact::own(kind, account, time, cx.rng().token());
        fact.writer.account = Some(fact.sender.clone());
        (fact.progress, fact.is_group_chat) = (Progress::Pending, is_group_chat);
        fact.was_held = !timeline.has_caught_up(cx, conversation, is_group_chat);
        fact
    })
}

/// Refuses now what could never be sent, or would not be stored whole.
pub(super) fn own_content(
    tx: &Transaction,
    fact: &Fact,
    conversation: &Address,
    message: &Message,
    has_files: bool,
) -> Result<Content, Error> {
    let mut xml = Vec::new();
    (message.element().write(&mut xml, stanza::NS)).map_err(|it| Error::Invalid(it.to_string()))?;
    let is_between_accounts = !fact.is_group_chat && conversation.is_bare();
    let content = Content::read(message, is_between_accounts.then_some(&*tx.link.account));
    if xml.len() > content::MAX_BYTES {
        return Err(Error::Invalid("it has more than 256 KiB".into()));
    }
    match content.text.is_empty() && content.payloads.is_empty() && !has_files {
        true => Err(Error::Invalid("it is empty".into())),
        false => Ok(content),
    }
}

/// What follows up an encrypted message is encrypted.
pub(super) fn protection_for(entry: &Folded) -> Protection {
    match entry.version().protection {
        Protection::Plain => Protection::Plain,
        _ => Protection::Trusted,
    }
}

/// Gives the row that the fact is in. The summary has to be loaded.
pub(super) async fn enqueue(
    tx: &mut Transaction,
    conversation: &Address,
    mut fact: Fact,
) -> Result<i64, Error> {
    let id = fact.id.clone().unwrap_or_default();
    let by_default = tx.link.database.encrypts_by_default;
    let summary = tx.summary_mut(conversation);
    if summary.queue.len() >= MAX_QUEUED {
        return Err(Error::QueueFull);
    }
    summary.queue.push(id.clone());
    if summary.is_encrypted(by_default) {
        fact.protection = Protection::Trusted;
    }
    tx.add(vec![(conversation, fact)]).await?;
    let row = tx.entries_named(conversation, &id).next();
    Ok(row.ok_or(Error::NotFound)?.0)
}

/// Starts sending after a commit, and gives the entry.
pub(super) async fn queued(
    session: &mut Session,
    tx: &mut Transaction,
    id: i64,
) -> Result<Entry, Error> {
    let conversation = &tx.entry(id).ok_or(Error::NotFound)?.conversation;
    chores::start(session, conversation, Chore::Send)?;
    tx.present(&[id]).await?.pop().ok_or(Error::NotFound)
}

const MAX_QUEUED: usize = 1000;
