//! Finding messages by their words.

use std::fmt;

use super::rows::distinct;
use super::store::Query;
use super::transaction::Transaction;
use super::{Entry, EntryId, Error, MAX_LIMIT};
use crate::dispatch::{Operation, Session};
use crate::stanza::Address;
use crate::words::words;

/// Gives the stored messages whose present text has every word of a text, newest first.
///
/// Words are whole, and their case, accents and order do not count. No character has a special
/// meaning, and a text without words finds nothing.
#[derive(Clone)]
pub struct Search {
    words: String,
    conversation: Option<Address>,
    below: i64,
    limit: usize,
}

impl Search {
    /// The first 50 results, in all conversations.
    pub fn new(text: impl AsRef<str>) -> Self {
        Self {
            words: words(text.as_ref()),
            conversation: None,
            below: i64::MAX,
            limit: 50,
        }
    }

    /// Keeps to one conversation.
    pub fn with_conversation(mut self, conversation: impl Into<Address>) -> Self {
        self.conversation = Some(conversation.into());
        self
    }

    /// Goes on behind this result.
    pub fn with_after(mut self, result: impl Into<EntryId>) -> Self {
        self.below = result.into().0;
        self
    }

    /// Gives at most this many, up to 1,000.
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.limit = limit.min(MAX_LIMIT);
        self
    }

    pub(super) async fn read(&self, tx: &mut Transaction) -> Result<Vec<Entry>, Error> {
        if self.words.is_empty() {
            return Ok(Vec::new());
        }
        let conversation = match &self.conversation {
            Some(address) => Some(tx.conversation_at(address).await?),
            None => None,
        };
        let scope = conversation.iter().map(|it| tx.keys.list(it, true));
        let words = distinct(
            self.words
                .split(' ')
                .map(|it| tx.keys.word(it))
                .chain(scope),
        );
        let (below, limit) = (self.below, self.limit);
        let ids = tx
            .load(Query::Words {
                words,
                below,
                limit,
            })
            .await?;
        tx.present(&ids).await
    }
}

impl fmt::Debug for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Search(in {:?})", self.conversation)
    }
}

impl Operation for Search {
    type Output = Vec<Entry>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Entry>, Error> {
        self.read(&mut Transaction::read(session).await?).await
    }

    fn needs_session(&self) -> bool {
        false
    }
}
