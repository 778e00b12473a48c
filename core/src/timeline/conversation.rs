//! The list of conversations.

use super::rows::{LAST, LISTED, Summary, Venue};
use super::store::{Position, Query};
use super::transaction::Transaction;
use super::{Entry, Error, MAX_LIMIT};
use crate::dispatch::{Operation, Session};
use crate::ext::notify::Level;
use crate::stanza::Address;

/// A chat or a room, as a list shows it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Conversation {
    position: Position,
    address: Address,
    kind: ConversationKind,
    name: Option<String>,
    last: Option<Entry>,
    unread: u64,
    mentions: u64,
    is_pinned: bool,
    level: Level,
    is_encrypted: bool,
}

/// Who takes part in a [`Conversation`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum ConversationKind {
    /// We and another account.
    Chat,
    /// Everyone in a room.
    Room,
    /// We and one occupant of a room.
    Private,
    /// Everyone in a MIX channel.
    Channel,
}

impl Conversation {
    /// The other account, the room or the occupant. It is the conversation's key.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Who takes part.
    pub fn kind(&self) -> ConversationKind {
        self.kind
    }

    /// A room's name, from its bookmark or else from the room. A contact's is in the roster.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The last message.
    pub fn last(&self) -> Option<&Entry> {
        self.last.as_ref()
    }

    /// How many stored messages of others came after the last that we have read on any device.
    pub fn unread(&self) -> u64 {
        self.unread
    }

    /// How many of those [mention us](Entry::mentions_us).
    pub fn mentions(&self) -> u64 {
        self.mentions
    }

    /// Whether the user wants it at the top of the list.
    pub fn is_pinned(&self) -> bool {
        self.is_pinned
    }

    /// When it should notify the user: their setting, or else `OnMention` in a public room and
    /// `Always` elsewhere.
    pub fn notify(&self) -> Level {
        self.level
    }

    /// Whether what we send here is encrypted. Unless it is set, that begins with its first
    /// encrypted message.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    fn new(id: i64, summary: &Summary, last: Option<Entry>, encrypts_by_default: bool) -> Self {
        Self {
            position: summary.position(id),
            address: summary.address.clone(),
            kind: match summary.venue {
                Venue::Room => ConversationKind::Room,
                Venue::Channel => ConversationKind::Channel,
                Venue::Chat if summary.address.is_bare() => ConversationKind::Chat,
                Venue::Chat => ConversationKind::Private,
            },
            name: (summary.bookmark_name.clone()).or_else(|| summary.room_name.clone()),
            last,
            unread: summary.unread.try_into().unwrap_or(0),
            mentions: summary.mentions.try_into().unwrap_or(0),
            is_pinned: summary.is_pinned,
            level: summary.level(),
            is_encrypted: summary.is_encrypted(encrypts_by_default),
        }
    }
}

/// Gives conversations from the store: the pinned ones, and then the others by their last message.
#[derive(Clone, Debug)]
pub struct List {
    only: Option<Address>,
    after: Position,
    limit: usize,
}

impl List {
    /// The first 100.
    pub fn new() -> Self {
        Self {
            only: None,
            after: LAST,
            limit: 100,
        }
    }

    /// Only the conversation with this address, if the store knows of it.
    pub fn only(address: impl Into<Address>) -> Self {
        Self {
            only: Some(address.into()),
            ..Self::new()
        }
    }

    /// Begins behind this one.
    pub fn with_after(mut self, conversation: &Conversation) -> Self {
        self.after = conversation.position;
        self
    }

    /// Gives at most this many, up to 1,000.
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.limit = limit.min(MAX_LIMIT);
        self
    }

    pub(super) async fn read(&self, tx: &mut Transaction) -> Result<Vec<Conversation>, Error> {
        let (list, position, limit) = (LISTED, self.after, self.limit);
        let query = match &self.only {
            Some(address) => {
                let address = tx.conversation_at(address).await?;
                Query::Names(vec![tx.keys.summary(&address)])
            }
            None => Query::Before {
                list,
                position,
                limit,
            },
        };
        let ids = tx.load(query).await?;
        let last = |id: &i64| Some(tx.record(*id)?.summary()?.last?[2]);
        let lasts = Query::Ids(ids.iter().filter_map(last).collect());
        let lasts = tx.load(lasts).await?;
        let mut lasts = tx.present(&lasts).await?;
        lasts.sort_by_key(Entry::id);
        let conversation = |id| {
            let summary = tx.record(id)?.summary()?;
            let find = |it: Position| lasts.binary_search_by_key(&it[2], |it| it.id().0).ok();
            let last = summary.last.and_then(find).map(|it| lasts[it].clone());
            Some(Conversation::new(
                id,
                summary,
                last,
                tx.link.database.encrypts_by_default,
            ))
        };
        Ok(ids.into_iter().filter_map(conversation).collect())
    }
}

impl Default for List {
    fn default() -> Self {
        Self::new()
    }
}

impl Operation for List {
    type Output = Vec<Conversation>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Conversation>, Error> {
        self.read(&mut Transaction::read(session).await?).await
    }

    fn needs_session(&self) -> bool {
        false
    }
}
