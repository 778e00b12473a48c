//! The three kinds of rows, and how each is found.

use super::codec::Codec;
use super::coverage::Coverage;
use super::folded::Folded;
use super::keys::Keys;
use super::store::{Index, Position};
use crate::ext::notify::Level;
use crate::stanza::Address;

#[derive(Clone, Eq, PartialEq)]
pub(super) enum Record {
    Header(Box<Header>),
    Summary(Box<Summary>),
    Entry(Box<Folded>),
}

record! {
    /// Row 0.
    #[derive(Clone, Default, Eq, PartialEq)]
    pub(super) struct Header {
        pub(super) account: String,
        /// Makes ids and orders unique.
        pub(super) counter: i64,
        pub(super) coverage: Coverage,
    }
}

record! {
    /// All about a conversation that would take more than a page of its entries to find out.
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Summary {
        pub(super) address: Address,
        pub(super) venue: Venue,
        pub(super) is_public: bool,
        pub(super) is_bookmarked: bool,
        pub(super) room_name: Option<String>,
        pub(super) bookmark_name: Option<String>,
        pub(super) is_pinned: bool,
        pub(super) level: Option<Level>,
        /// The user's choice. Without one, `has_encrypted` decides.
        pub(super) encrypts: Option<bool>,
        pub(super) has_encrypted: bool,
        pub(super) last: Option<Position>,
        /// The last entry that we have read.
        pub(super) read: Option<Position>,
        /// The last entry that someone else has.
        pub(super) displayed: Option<Position>,
        pub(super) unread: i64,
        pub(super) mentions: i64,
        /// No fact is older, and none is newer.
        pub(super) oldest: i64,
        pub(super) newest: i64,
        pub(super) coverage: Coverage,
        /// The ids of our messages that have yet to leave, in order.
        pub(super) queue: Vec<String>,
        /// The last entry that a device of ours has marked as read.
        pub(super) marked: Option<Position>,
        /// What our other devices have yet to be told.
        pub(super) is_mark_unshared: bool,
        pub(super) is_pin_unshared: bool,
        pub(super) is_level_unshared: bool,
    }
}

choice! {
    pub(super) enum Venue {
        Chat = 0,
        Room = 1,
        Channel = 2,
    }
}

impl Summary {
    pub(super) fn new(address: Address) -> Self {
        Self {
            address,
            venue: Venue::Chat,
            is_public: false,
            is_bookmarked: false,
            room_name: None,
            bookmark_name: None,
            is_pinned: false,
            level: None,
            encrypts: None,
            has_encrypted: false,
            last: None,
            read: None,
            displayed: None,
            unread: 0,
            mentions: 0,
            oldest: i64::MAX,
            newest: 0,
            coverage: Coverage::default(),
            queue: Vec::new(),
            marked: None,
            is_mark_unshared: false,
            is_pin_unshared: false,
            is_level_unshared: false,
        }
    }

    /// Forgets any gaps that it took from the account's archive while it passed for a chat.
    pub(super) fn set_room(&mut self) {
        if !self.is_room() {
            (self.venue, self.coverage) = (Venue::Room, Coverage::default());
        }
    }

    /// A channel is one too.
    pub(super) fn is_room(&self) -> bool {
        self.venue != Venue::Chat
    }

    pub(super) fn level(&self) -> Level {
        self.level.unwrap_or(Level::usual(self.is_public))
    }

    pub(super) fn is_encrypted(&self, by_default: bool) -> bool {
        self.encrypts.unwrap_or(by_default || self.has_encrypted)
    }

    pub(super) fn has_unshared(&self) -> bool {
        self.is_mark_unshared || self.is_pin_unshared || self.is_level_unshared
    }

    /// A stray receipt or read mark makes no conversation.
    pub(super) fn is_listed(&self) -> bool {
        self.last.is_some()
            || self.is_bookmarked
            || self.is_pinned
            || self.coverage.is_started && self.is_room()
    }

    /// From the end of the list: the pinned, and then the others by their last message.
    pub(super) fn position(&self, id: i64) -> Position {
        let [time, order, _] = self.last.unwrap_or_default();
        [time | i64::from(self.is_pinned) << 62, order, id]
    }
}

impl Record {
    pub(super) fn summary(&self) -> Option<&Summary> {
        match self {
            Self::Summary(summary) => Some(summary),
            _ => None,
        }
    }

    pub(super) fn entry(&self) -> Option<&Folded> {
        match self {
            Self::Entry(entry) => Some(entry),
            _ => None,
        }
    }

    pub(super) fn names(&self, keys: &Keys) -> Vec<i64> {
        match self {
            Self::Header(_) => Vec::new(),
            Self::Summary(it) => {
                let is_waiting = !it.queue.is_empty() || it.has_unshared();
                let waiting = is_waiting.then(|| keys.waiting());
                let bookmarked = it.is_bookmarked.then(|| keys.bookmarked());
                let own = Some(keys.summary(&it.address));
                distinct([own, waiting, bookmarked].into_iter().flatten())
            }
            Self::Entry(it) => distinct(it.names().map(|name| keys.name(&it.conversation, name))),
        }
    }

    pub(super) fn index(&self, id: i64, keys: &Keys) -> Index {
        let (list, position, words) = match self {
            Self::Header(_) => (HEADER, [0; 3], Vec::new()),
            Self::Summary(it) if it.is_listed() => (LISTED, it.position(id), Vec::new()),
            Self::Summary(it) => (UNLISTED, it.position(id), Vec::new()),
            Self::Entry(it) => {
                let (list, text) = (keys.list(&it.conversation, it.is_shown()), it.words());
                let words = text.split(' ').filter(|it| !it.is_empty());
                // With its list among its words, a search can keep to one conversation.
                let scope = (!text.is_empty()).then_some(list);
                let words = words.map(|it| keys.word(it)).chain(scope);
                (list, it.position(id), distinct(words))
            }
        };
        let names = self.names(keys);
        Index {
            list,
            position,
            names,
            words,
        }
    }
}

impl Codec for Record {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Header(it) => write_tagged(0, &**it, out),
            Self::Summary(it) => write_tagged(1, &**it, out),
            Self::Entry(it) => write_tagged(2, &**it, out),
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        match input.split_off_first()? {
            0 => Some(Self::Header(Header::read(input)?.into())),
            1 => Some(Self::Summary(Summary::read(input)?.into())),
            2 => Some(Self::Entry(Folded::read(input)?.into())),
            _ => None,
        }
    }
}

impl Codec for Level {
    fn write(&self, out: &mut Vec<u8>) {
        self.name().to_owned().write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Self::from_name(&String::read(input)?)
    }
}

impl Keys {
    pub(super) fn summary(&self, conversation: &Address) -> i64 {
        self.hash(&["summary", conversation.as_str()])
    }

    /// Names the conversations that have something to send or to share.
    pub(super) fn waiting(&self) -> i64 {
        self.hash(&["waiting"])
    }

    pub(super) fn bookmarked(&self) -> i64 {
        self.hash(&["bookmarked"])
    }

    pub(super) fn name(&self, conversation: &Address, name: &str) -> i64 {
        self.hash(&["name", conversation.as_str(), name])
    }

    /// Amendments that wait for their message have a list of their own, which no page reads.
    pub(super) fn list(&self, conversation: &Address, is_shown: bool) -> i64 {
        self.hash(&[
            if is_shown { "shown" } else { "hidden" },
            conversation.as_str(),
        ])
    }

    pub(super) fn word(&self, word: &str) -> i64 {
        self.hash(&[word])
    }
}

fn write_tagged(tag: u8, record: &impl Codec, out: &mut Vec<u8>) {
    out.push(tag);
    record.write(out);
}

pub(super) fn distinct(hashes: impl Iterator<Item = i64>) -> Vec<i64> {
    let mut hashes: Vec<_> = hashes.collect();
    hashes.sort_unstable();
    hashes.dedup();
    hashes
}

const HEADER: i64 = 0;
pub(super) const LISTED: i64 = 1;
pub(super) const UNLISTED: i64 = 2;
pub(super) const FIRST: Position = [i64::MIN; 3];
pub(super) const LAST: Position = [i64::MAX; 3];
