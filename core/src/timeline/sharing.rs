//! What the user has read and how they want a conversation, and telling their other devices.

use super::chores::{self, Backoff, Chore};
use super::extension::{wait_until, with_timeline};
use super::folded::Folded;
use super::outgoing::addressed;
use super::rows::{LAST, Record, Summary, Venue};
use super::store::Query;
use super::transaction::Transaction;
use super::{EntryId, Error, Event};
use crate::dispatch::{self, Context, Operation, Session};
use crate::ext::hints::Hint;
use crate::ext::ids::StanzaId;
use crate::ext::notify::Level;
use crate::ext::{bookmarks, chat, groups, muc, presence, read_state};
use crate::stanza::{Address, Message};

/// Says that the user has read a conversation up to an entry, which is stored at once.
///
/// As soon as there is a connection, our other devices are told (XEP-0490). So is the other side
/// (XEP-0333), if it has asked and may see our presence, or is a room that we are in.
#[derive(Clone, Debug)]
pub struct MarkRead(Extent);

#[derive(Clone, Debug)]
enum Extent {
    All(Address),
    UpTo(EntryId),
}

impl MarkRead {
    /// Marks all that the store has of a conversation.
    pub fn all(conversation: impl Into<Address>) -> Self {
        Self(Extent::All(conversation.into()))
    }

    /// Marks an entry, and so all before it.
    pub fn up_to(entry: impl Into<EntryId>) -> Self {
        Self(Extent::UpTo(entry.into()))
    }

    /// Gives the conversation, if there is anything to share.
    async fn apply(&self, tx: &mut Transaction) -> Result<Option<Address>, Error> {
        let (conversation, mut position) = match &self.0 {
            Extent::All(conversation) => (tx.conversation_at(conversation).await?, LAST),
            Extent::UpTo(EntryId(id)) => {
                let entry = tx.load_entry(*id).await?;
                (entry.conversation.clone(), entry.position(id + 1))
            }
        };
        tx.load_summary(&conversation).await?;
        let marked = tx.summary(&conversation).and_then(|it| it.marked);
        // The mark goes on the last message of someone else, which every device has an id for.
        loop {
            let (list, limit) = (tx.keys.list(&conversation, true), 16);
            let ids = tx
                .load(Query::Before {
                    list,
                    position,
                    limit,
                })
                .await?;
            for (id, entry) in ids.iter().filter_map(|id| Some((*id, tx.entry(*id)?))) {
                position = entry.position(id);
                if Some(position) <= marked {
                    return Ok(None);
                }
                if !entry.head.writer.is_own {
                    let mut entry = entry.clone();
                    entry.head.is_read = true;
                    tx.put(id, Some(Record::Entry(entry.into())));
                    tx.summary_mut(&conversation).is_mark_unshared = true;
                    return Ok(Some(conversation));
                }
            }
            if ids.len() < limit {
                return Ok(None);
            }
        }
    }
}

impl Operation for MarkRead {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let mut tx = Transaction::write(session).await?;
        loop {
            let conversation = self.apply(&mut tx).await?;
            if tx.commit().await? {
                return conversation.map_or(Ok(()), |it| chores::start(session, &it, Chore::Share));
            }
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

/// Changes the settings of a conversation, which are stored at once.
///
/// A room's pin and notification level go into its bookmark as soon as there is a connection. No
/// XEP has a place for those of a chat, so they stay on this device, as does encryption.
#[derive(Clone, Debug)]
pub struct Configure {
    conversation: Address,
    is_pinned: Option<bool>,
    level: Option<Level>,
    encrypts: Option<bool>,
}

impl Configure {
    /// Changes nothing yet.
    pub fn new(conversation: impl Into<Address>) -> Self {
        Self {
            conversation: conversation.into(),
            is_pinned: None,
            level: None,
            encrypts: None,
        }
    }

    /// Pins it to the top of the list, or removes the pin.
    pub fn with_pinned(mut self, is_pinned: bool) -> Self {
        self.is_pinned = Some(is_pinned);
        self
    }

    /// Sets which messages notify the user.
    pub fn with_notify(mut self, level: Level) -> Self {
        self.level = Some(level);
        self
    }

    /// Sets whether what we send is encrypted, whatever the other side does. What amends or
    /// answers an encrypted message, or was queued as one, is encrypted in any case.
    pub fn with_encryption(mut self, encrypts: bool) -> Self {
        self.encrypts = Some(encrypts);
        self
    }
}

impl Operation for Configure {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let mut tx = Transaction::write(session).await?;
        loop {
            let conversation = tx.conversation_at(&self.conversation).await?;
            tx.load_summary(&conversation).await?;
            let summary = tx.summary_mut(&conversation);
            summary.is_pinned = self.is_pinned.unwrap_or(summary.is_pinned);
            summary.level = self.level.or(summary.level);
            summary.encrypts = self.encrypts.or(summary.encrypts);
            summary.is_pin_unshared |= summary.venue == Venue::Room && self.is_pinned.is_some();
            summary.is_level_unshared |= summary.venue == Venue::Room && self.level.is_some();
            if tx.commit().await? {
                return chores::start(session, &conversation, Chore::Share);
            }
        }
    }

    fn needs_session(&self) -> bool {
        false
    }
}

pub(super) async fn share_all(session: &mut Session, conversation: &Address) -> Result<(), Error> {
    let mut backoff = Backoff::new();
    loop {
        // By then the roster is there, and a room is joined.
        let delay = wait_until(session, |timeline, cx| {
            let is_joining = muc::room_of(cx, conversation).is_some_and(|it| !it.is_joined());
            (timeline.is_settled(cx) && !is_joining).then(|| cx.delay_close())
        });
        let delay = delay.await?;
        match share(session, conversation).await {
            Err(Error::Session(error)) if error.is_transient() => drop(delay),
            result => return result,
        }
        backoff.wait(session).await;
    }
}

async fn share(session: &mut Session, conversation: &Address) -> Result<(), Error> {
    let mut tx = Transaction::read(session).await?;
    tx.load_summary(conversation).await?;
    let Some(told) = tx
        .summary(conversation)
        .filter(|it| it.has_unshared())
        .cloned()
    else {
        return Ok(());
    };
    if let Some([.., id]) = told.marked.filter(|_| told.is_mark_unshared) {
        tx.load(Query::Ids(vec![id])).await?;
        if let Some(entry) = tx.entry(id) {
            let result = share_mark(session, entry).await;
            give_up_if_refused(session, result)?;
        }
    }
    if told.is_pin_unshared || told.is_level_unshared {
        let result = session.run(bookmark_edit(&told)).await;
        give_up_if_refused(session, result.map(drop))?;
    }
    let mut tx = Transaction::write(session).await?;
    loop {
        tx.load_summary(conversation).await?;
        let summary = tx.summary_mut(conversation);
        summary.is_mark_unshared &= summary.marked.map(|it| it[2]) != told.marked.map(|it| it[2]);
        summary.is_pin_unshared &= summary.is_pinned != told.is_pinned;
        summary.is_level_unshared &= summary.level != told.level;
        if tx.commit().await? {
            return Ok(());
        }
    }
}

async fn share_mark(session: &mut Session, entry: &Folded) -> Result<(), dispatch::Error> {
    let sends_markers = with_timeline(session, |it, _| it.sends_markers).unwrap_or_default();
    let marker = session.with(|cx| marker(cx, entry).filter(|_| sends_markers));
    let delivery = marker.map(|it| session.send(it));
    let by = match entry.head.is_group_chat {
        true => entry.conversation.clone(),
        false => session.address().to_bare().into(),
    };
    let mut result = Ok(());
    if let Some(id) = entry.head.stanza_ids.first() {
        let mark = read_state::Mark::new(&entry.conversation, StanzaId::new(id, by));
        result = session.run(read_state::Publish::new(mark)).await;
    }
    if let Some(delivery) = delivery {
        delivery.await?;
    }
    result
}

fn marker(cx: &Context, entry: &Folded) -> Option<Message> {
    let (head, conversation) = (&entry.head, &entry.conversation);
    let is_in_room = groups::is_member(cx, conversation);
    let id = match head.is_group_chat {
        true => head
            .stanza_ids
            .first()
            .or(head.id.as_ref())
            .filter(|_| is_in_room),
        false => (head.id.as_ref())
            .filter(|_| head.is_markable && (is_in_room || presence::may_see_us(cx, conversation))),
    };
    let marker = Message::new(head.message_kind()).with_child(chat::Displayed::new(id?));
    Some(addressed(marker, conversation).with_child(Hint::Store))
}

fn bookmark_edit(summary: &Summary) -> bookmarks::Edit {
    let mut edit = bookmarks::Edit::new(summary.address.to_bare());
    if summary.is_pin_unshared {
        edit = edit.with_pinned(summary.is_pinned);
    }
    let level = summary.level.filter(|_| summary.is_level_unshared);
    level.into_iter().fold(edit, bookmarks::Edit::with_notify)
}

/// A server that lacks the feature is no news, and any other refusal is.
fn give_up_if_refused(
    session: &mut Session,
    result: Result<(), dispatch::Error>,
) -> Result<(), Error> {
    match result {
        Err(error) if error.is_transient() => return Err(error.into()),
        Ok(()) | Err(dispatch::Error::Unsupported(_)) => {}
        Err(error) => session.with(|cx| cx.emit(Event::Failed(error.into()))),
    }
    Ok(())
}
