//! A message as it is shown.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::CallOutcome;
use super::content::Content;
use super::store::Position;
use super::time::system_time;
use crate::dispatch::path::{Author, Protection};
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// Names an entry in its store, across restarts. It means nothing to another device.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct EntryId(pub(super) i64);

impl From<EntryId> for i64 {
    fn from(id: EntryId) -> Self {
        id.0
    }
}

impl From<i64> for EntryId {
    fn from(number: i64) -> Self {
        Self(number)
    }
}

impl From<&Entry> for EntryId {
    fn from(entry: &Entry) -> Self {
        entry.id()
    }
}

/// A message with everything that amends it. Cloning it is cheap, and `Debug` leaves out the text.
#[derive(Clone, Eq, PartialEq)]
pub struct Entry(pub(super) Arc<Parts>);

#[derive(Eq, PartialEq)]
pub(super) struct Parts {
    pub(super) position: Position,
    pub(super) conversation: Address,
    pub(super) kind: EntryKind,
    pub(super) sender: Address,
    pub(super) author: Option<Author>,
    pub(super) account: Option<BareAddress>,
    pub(super) message_id: Option<String>,
    pub(super) stanza_id: Option<String>,
    pub(super) message_kind: MessageKind,
    pub(super) content: Option<Content>,
    pub(super) uploads: Vec<String>,
    pub(super) protection: Protection,
    pub(super) is_edited: bool,
    pub(super) is_unread: bool,
    pub(super) mentions_us: bool,
    pub(super) reactions: Vec<Reaction>,
    pub(super) reply: Option<Reply>,
    pub(super) state: State,
    pub(super) amendment_state: Option<State>,
    pub(super) failure: Option<String>,
}

/// What an [`Entry`] stands for.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum EntryKind {
    /// Text, files or other payloads.
    Message,
    /// Its author has taken it back.
    Retracted,
    /// A room has removed it.
    #[non_exhaustive]
    Moderated {
        /// The moderator, if the room says.
        by: Option<Address>,
        /// Why.
        reason: Option<String>,
    },
    /// It is encrypted, and this device could not read it.
    Undecryptable,
    /// A call. One that was missed is unread.
    #[non_exhaustive]
    Call {
        /// Whether video was asked for.
        has_video: bool,
        /// What came of it.
        outcome: CallOutcome,
        /// From the answer to the end, once both are known.
        duration: Option<Duration>,
    },
}

/// How far a message has come.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum State {
    /// It is someone else's.
    Received,
    /// It waits in the queue, and can still be edited or withdrawn without a trace.
    Pending,
    /// It has left, and is not confirmed yet.
    Sending,
    /// Our server or the room has it.
    Sent,
    /// A device of the recipient has it.
    Delivered,
    /// Someone else has read it, or a later message.
    Displayed,
    /// It could not be sent, or came back. [`Entry::failure`] says why.
    Failed,
}

/// One emoji, and everyone who has reacted with it.
#[derive(Clone, Eq, PartialEq)]
pub struct Reaction {
    pub(super) emoji: String,
    pub(super) senders: Vec<Address>,
    pub(super) is_own: bool,
}

/// What an entry answers.
#[derive(Clone, Eq, PartialEq)]
pub struct Reply {
    pub(super) original: Option<(EntryId, Address)>,
    pub(super) text: Option<String>,
}

impl Entry {
    /// Its key in a list, and its name in operations.
    pub fn id(&self) -> EntryId {
        EntryId(self.0.position[2])
    }

    /// The other account, the room or, for a private message in a room, the other occupant.
    pub fn conversation(&self) -> &Address {
        &self.0.conversation
    }

    /// What it stands for.
    pub fn kind(&self) -> &EntryKind {
        &self.0.kind
    }

    /// The device or the nickname that it came from. Ours is our account until a server has
    /// shown us the message.
    pub fn sender(&self) -> &Address {
        &self.0.sender
    }

    /// Who wrote it, if that is proved.
    pub fn author(&self) -> Option<&Author> {
        self.0.author.as_ref()
    }

    /// The author's account, if a server, a room or a trusted key vouches for it.
    pub fn account(&self) -> Option<&BareAddress> {
        self.0.account.as_ref()
    }

    /// Whether we wrote it, on this device or another.
    pub fn is_own(&self) -> bool {
        self.0.author == Some(Author::Own)
    }

    /// When its first version was sent: by the archive's clock, once that is known.
    pub fn time(&self) -> SystemTime {
        system_time(self.0.position[0])
    }

    /// Sorts entries as their conversation does, also where their times are equal.
    pub fn order(&self) -> impl Ord + use<> {
        self.0.position
    }

    /// The id that its sender gave it. Anyone can copy that.
    pub fn message_id(&self) -> Option<&str> {
        self.0.message_id.as_deref()
    }

    /// Its id in the room's archive, or in our account's.
    pub fn stanza_id(&self) -> Option<&str> {
        self.0.stanza_id.as_deref()
    }

    /// Its latest text, without the quote of a reply. Only an [`EntryKind::Message`] has one.
    pub fn text(&self) -> Option<&str> {
        Some(&self.0.content.as_ref()?.text)
    }

    /// Its latest body and payloads, for files, styling, mentions or any other XEP to read. A
    /// reply's quote is blanked with spaces, so that ranges still fit.
    pub fn message(&self) -> Option<Message> {
        Some(self.0.content.as_ref()?.to_message(self.0.message_kind))
    }

    /// The [files](super::SendMessage::with_file) that have yet to be uploaded.
    pub fn uploads(&self) -> &[String] {
        &self.0.uploads
    }

    /// Whether the version that is shown was encrypted, and by a trusted key.
    pub fn protection(&self) -> Protection {
        self.0.protection
    }

    /// Whether it was encrypted end to end, by any key.
    pub fn is_encrypted(&self) -> bool {
        self.0.protection != Protection::Plain
    }

    /// Whether its text is a correction.
    pub fn is_edited(&self) -> bool {
        self.0.is_edited
    }

    /// Whether its author or a moderator has taken it back.
    pub fn is_retracted(&self) -> bool {
        matches!(
            self.0.kind,
            EntryKind::Retracted | EntryKind::Moderated { .. }
        )
    }

    /// Whether it counts among the conversation's unread messages.
    pub fn is_unread(&self) -> bool {
        self.0.is_unread
    }

    /// Whether it mentions us or, in a room, names our nickname or answers us.
    pub fn mentions_us(&self) -> bool {
        self.0.mentions_us
    }

    /// The reactions, oldest first.
    pub fn reactions(&self) -> &[Reaction] {
        &self.0.reactions
    }

    /// What it answers.
    pub fn reply(&self) -> Option<&Reply> {
        self.0.reply.as_ref()
    }

    /// How far it has come.
    pub fn state(&self) -> State {
        self.0.state
    }

    /// How far our edit, retraction or reaction has come, until that is sent. One that is pending
    /// shows already, and one that could not be sent no longer does.
    pub fn amendment_state(&self) -> Option<State> {
        self.0.amendment_state
    }

    /// Why it, or our amendment, has failed. The wording is for people.
    pub fn failure(&self) -> Option<&str> {
        self.0.failure.as_deref()
    }

    pub(super) fn position(&self) -> Position {
        self.0.position
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("id", &self.id())
            .field("sender", self.sender())
            .field("state", &self.state())
            .finish_non_exhaustive()
    }
}

impl Reaction {
    /// It should be one emoji, but may be any short text.
    pub fn emoji(&self) -> &str {
        &self.emoji
    }

    /// The accounts or nicknames of those who have reacted so, ours included.
    pub fn senders(&self) -> &[Address] {
        &self.senders
    }

    /// Whether we have.
    pub fn is_own(&self) -> bool {
        self.is_own
    }
}

impl fmt::Debug for Reaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reaction(by {:?})", self.senders)
    }
}

impl Reply {
    /// The entry that is answered, if it is in the store.
    pub fn original(&self) -> Option<EntryId> {
        Some(self.original.as_ref()?.0)
    }

    /// Who sent that entry.
    pub fn sender(&self) -> Option<&Address> {
        Some(&self.original.as_ref()?.1)
    }

    /// That entry's present text. Without the entry it is the reply's own quote, which proves nothing.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reply(to {:?})", self.original())
    }
}
