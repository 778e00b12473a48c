//! A message with all that amends it, as one row holds it.

use std::borrow::Cow;

use super::content::Reply;
use super::fact::{Fact, Kind, Progress, Protection};
use super::store::Position;
use crate::stanza::Address;
use crate::words::words;

record! {
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Folded {
        pub(super) conversation: Address,
        /// A message or, while the one that it names is missing, an amendment.
        pub(super) head: Fact,
        /// Oldest first.
        pub(super) amendments: Vec<Fact>,
        /// Too many later messages have its sender's id, so that no longer finds it.
        pub(super) is_crowded_out: bool,
        /// What it is indexed under, if its text is not ASCII. A later Unicode may split that in
        /// another way, and the store has to be told exactly what to remove.
        pub(super) words: Option<String>,
    }
}

impl Folded {
    pub(super) fn is_shown(&self) -> bool {
        self.head.is_message()
    }

    pub(super) fn facts(&self) -> impl DoubleEndedIterator<Item = &Fact> {
        std::iter::once(&self.head).chain(&self.amendments)
    }

    pub(super) fn facts_mut(&mut self) -> impl Iterator<Item = &mut Fact> {
        std::iter::once(&mut self.head).chain(&mut self.amendments)
    }

    pub(super) fn into_facts(self) -> impl Iterator<Item = Fact> {
        std::iter::once(self.head).chain(self.amendments)
    }

    /// The amendments of one kind, oldest first, without those that we failed to send.
    pub(super) fn amendments(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Fact> {
        let all = self.amendments.iter();
        all.filter(move |it| it.kind == kind && it.progress != Progress::Failed)
    }

    pub(super) fn position(&self, id: i64) -> Position {
        [self.head.time.micros, self.head.time.order, id]
    }

    /// The version to show: the last of those that are best protected.
    pub(super) fn version(&self) -> &Fact {
        let versions = std::iter::once(&self.head).chain(self.amendments(Kind::Correction));
        (versions.max_by_key(|it| it.protection)).unwrap_or(&self.head)
    }

    pub(super) fn is_retracted(&self) -> bool {
        let version = self.version();
        version.content.is_none() && version.removal.is_some()
            || (self.amendments(Kind::Retraction)).any(|it| it.protection >= version.protection)
    }

    pub(super) fn text(&self) -> Option<&str> {
        self.version().text().filter(|_| !self.is_retracted())
    }

    /// What it answers, and the version that says so. A correction need not say it again.
    pub(super) fn reply(&self) -> Option<(&Reply, &Fact)> {
        let mut versions = [self.version(), &self.head].into_iter();
        versions.find_map(|it| Some((it.reply()?, it)))
    }

    /// The error that came back for `fact`.
    pub(super) fn bounce(&self, fact: &Fact) -> Option<&Fact> {
        let is_for_it = |it: &&Fact| it.target.as_ref().is_some_and(|id| fact.has_senders_id(id));
        self.amendments(Kind::Bounce).rfind(is_for_it)
    }

    /// Whether it shows that we have read the conversation up to here.
    pub(super) fn is_read(&self) -> bool {
        self.head.writer.is_own && !self.head.was_held || self.is_marked_read()
    }

    /// Whether a device of ours has said so.
    pub(super) fn is_marked_read(&self) -> bool {
        self.facts().any(|it| {
            it.is_read || it.writer.is_own && matches!(it.kind, Kind::Marker | Kind::Read)
        })
    }

    /// Whether it shows that someone else has read up to here.
    pub(super) fn is_displayed(&self) -> bool {
        self.amendments(Kind::Marker).any(|it| !it.writer.is_own)
    }

    /// Whether it is unread while it lies behind what was read.
    pub(super) fn counts(&self) -> bool {
        let is_taken = |it: &Fact| matches!(it.kind, Kind::CallAnswer | Kind::CallRefusal);
        !self.head.writer.is_own && !self.is_retracted() && !self.amendments.iter().any(is_taken)
    }

    pub(super) fn mentions_us(&self) -> bool {
        let content = self.version().content.as_ref();
        self.counts() && content.is_some_and(|it| it.mentions_us)
    }

    /// How many texts and quotes it holds, so that the loss of one shows.
    pub(super) fn text_count(&self) -> usize {
        let quotes = self.facts().filter_map(|it| it.reply()?.quote.as_ref());
        self.facts().filter_map(Fact::text).count() + quotes.count()
    }

    pub(super) fn note_words(&mut self) {
        self.words = self.text().filter(|it| !it.is_ascii()).map(words);
    }

    /// With a space between them.
    pub(super) fn words(&self) -> Cow<'_, str> {
        match &self.words {
            Some(words) => words.into(),
            None => words(self.text().unwrap_or_default()).into(),
        }
    }

    /// What has to find this entry: its copies, its amendments, and what it waits for.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.facts().flat_map(|fact| {
            let is_kept = |name: &&str| !self.is_crowded_out || fact.has_stanza_id(name);
            names_of(fact).filter(is_kept)
        })
    }
}

/// The ids under which a fact is filed, which are also those to look up when it comes.
pub(super) fn names_of(fact: &Fact) -> impl Iterator<Item = &str> {
    // Nothing names these, and their copies have the same target.
    let is_minor = matches!(fact.kind, Kind::Receipt | Kind::Marker | Kind::Bounce)
        && fact.protection == Protection::Plain;
    let stanza_ids = fact.stanza_ids.iter().map(String::as_str);
    let own = stanza_ids.chain(fact.senders_ids());
    let text = fact.text().filter(|_| fact.senders_ids().next().is_none());
    let unresolved = fact.reply().filter(|reply| reply.quote.is_some());
    (own.filter(move |_| !is_minor).chain(text))
        .chain(fact.target.as_deref())
        .chain(unresolved.map(|reply| reply.id.as_str()))
}
