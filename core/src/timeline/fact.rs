//! What one message says, whichever way it came, and how two copies of it become one.

use super::content::Content;
use super::content::Reply;
use super::time::{Clock, Time};
use crate::dispatch::path::Author;
use crate::stanza::{Address, MessageKind};

record! {
    /// One message, from any number of copies.
    #[derive(Clone, Eq, PartialEq)]
    pub(super) struct Fact {
        pub(super) kind: Kind,
        /// The id of the message that it amends.
        pub(super) target: Option<String>,
        pub(super) sender: Address,
        pub(super) writer: Writer,
        pub(super) is_group_chat: bool,
        pub(super) id: Option<String>,
        /// Only if it differs from `id`.
        pub(super) origin_id: Option<String>,
        pub(super) has_origin_id: bool,
        /// Sorted. A message that was sent again has several.
        pub(super) stanza_ids: Vec<String>,
        pub(super) time: Time,
        pub(super) protection: Protection,
        pub(super) content: Option<Content>,
        /// The application's names for the files that have to be uploaded first.
        pub(super) uploads: Vec<String>,
        pub(super) emojis: Vec<String>,
        /// What a moderation, or an archive's tombstone, says.
        pub(super) removal: Option<Removal>,
        pub(super) progress: Progress,
        /// Why it could not be sent, or what a bounce says.
        pub(super) failure: Option<String>,
        pub(super) is_markable: bool,
        /// The user has marked it as read on this device.
        pub(super) is_read: bool,
        /// It was written offline, so it does not show that what came before it was read.
        pub(super) was_held: bool,
    }
}

choice! {
    pub(super) enum Kind {
        Text = 0,
        Correction = 1,
        Retraction = 2,
        Moderation = 3,
        Reactions = 4,
        Receipt = 5,
        Marker = 6,
        Bounce = 7,
        /// Another device of ours has read up to the target (XEP-0490).
        Read = 8,
        /// Encrypted, and this copy could not be read.
        Unreadable = 9,
        /// Nothing to show, like a key exchange or a copy whose key is gone. It adds its ids, its
        /// time and its progress to any other copy.
        Empty = 10,
        /// The proposal of a call. Its origin id is the call's id, which its steps have as target.
        Call = 11,
        VideoCall = 12,
        CallAnswer = 13,
        CallRefusal = 14,
        CallEnd = 15,
    }
}

record! {
    /// All that proves who wrote a message. No one path gives all of it.
    #[derive(Clone, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
    pub(super) struct Writer {
        pub(super) is_own: bool,
        pub(super) account: Option<Address>,
        pub(super) occupant_id: Option<String>,
        pub(super) stay: Option<u64>,
    }
}

choice! {
    pub(super) enum Protection {
        Plain = 0,
        Untrusted = 1,
        /// By a trusted key, but a server could have added the mark of an amendment.
        BodyOnly = 2,
        Trusted = 3,
    }
}

choice! {
    /// How far a message has come. All but our own begin as `Accepted`.
    pub(super) enum Progress {
        Accepted = 0,
        Failed = 1,
        Sending = 2,
        Pending = 3,
    }
}

record! {
    #[derive(Clone, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
    pub(super) struct Removal {
        pub(super) is_moderation: bool,
        pub(super) moderator: Option<Address>,
        pub(super) reason: Option<String>,
    }
}

impl Fact {
    /// With nothing known but this.
    pub(super) fn new(kind: Kind, sender: Address, time: Time) -> Self {
        Self {
            kind,
            target: None,
            sender,
            writer: Writer::default(),
            is_group_chat: false,
            id: None,
            origin_id: None,
            has_origin_id: false,
            stanza_ids: Vec::new(),
            time,
            protection: Protection::Plain,
            content: None,
            uploads: Vec::new(),
            emojis: Vec::new(),
            removal: None,
            progress: Progress::Accepted,
            failure: None,
            is_markable: false,
            is_read: false,
            was_held: false,
        }
    }

    /// One of ours, whose id is also its origin id.
    pub(super) fn own(kind: Kind, sender: Address, time: Time, id: String) -> Self {
        let mut fact = Self::new(kind, sender, time);
        (fact.writer.is_own, fact.id, fact.has_origin_id) = (true, Some(id), true);
        fact
    }

    pub(super) fn message_kind(&self) -> MessageKind {
        match self.is_group_chat {
            true => MessageKind::GroupChat,
            false => MessageKind::Chat,
        }
    }

    /// Whether it is ours, and nobody has it.
    pub(super) fn is_unsent(&self) -> bool {
        matches!(self.progress, Progress::Pending | Progress::Failed)
    }

    /// Whether it is shown, by itself or as a version of another.
    pub(super) fn is_message(&self) -> bool {
        matches!(self.kind, Kind::Text | Kind::Correction | Kind::Unreadable) || self.is_call()
    }

    pub(super) fn is_call(&self) -> bool {
        matches!(self.kind, Kind::Call | Kind::VideoCall)
    }

    /// The order of facts. Only the first two parts mean anything.
    pub(super) fn order(&self) -> impl Ord + use<'_> {
        let Time { micros, order, .. } = self.time;
        (
            micros,
            order,
            &self.stanza_ids,
            &self.id,
            self.sender.as_str(),
        )
    }

    pub(super) fn senders_ids(&self) -> impl Iterator<Item = &str> {
        self.id.iter().chain(&self.origin_id).map(String::as_str)
    }

    pub(super) fn has_senders_id(&self, id: &str) -> bool {
        self.senders_ids().any(|own| own == id)
    }

    pub(super) fn has_stanza_id(&self, id: &str) -> bool {
        self.stanza_ids.iter().any(|own| own == id)
    }

    /// The id that a reaction or a reply names it by.
    pub(super) fn public_id(&self) -> Option<&str> {
        match self.is_group_chat {
            true => self.stanza_ids.first().map(String::as_str),
            false => self.origin_id.as_deref().or(self.id.as_deref()),
        }
    }

    pub(super) fn text(&self) -> Option<&str> {
        Some(&self.content.as_ref()?.text)
    }

    pub(super) fn reply(&self) -> Option<&Reply> {
        self.content.as_ref()?.reply.as_ref()
    }

    pub(super) fn shares_stanza_id(&self, other: &Self) -> bool {
        self.is_group_chat == other.is_group_chat
            && self.stanza_ids.iter().any(|id| other.has_stanza_id(id))
    }

    /// Whether both are copies of one message. Senders may use an id twice, so when in doubt it
    /// is two: showing one twice is better than hiding one.
    pub(super) fn is_copy_of(&self, other: &Self) -> bool {
        if self.shares_stanza_id(other) {
            return true;
        }
        if self.is_group_chat != other.is_group_chat || !self.may_say_the_same(other) {
            return false;
        }
        if self.kind == Kind::Read || other.kind == Kind::Read {
            return self.kind == other.kind;
        }
        let is_same_origin = self.has_origin_id
            && other.has_origin_id
            && self.senders_ids().last() == other.senders_ids().last();
        let is_same_person = self.writer.is_same(&other.writer);
        if !self.stanza_ids.is_empty() && !other.stanza_ids.is_empty() {
            return is_same_origin && is_same_person == Some(true);
        }
        let is_unconfirmed = |it: &Self| it.time.is_unconfirmed();
        let is_unique = is_same_origin || is_unconfirmed(self) || is_unconfirmed(other);
        // A room's history may not say who wrote what.
        let is_same_sender = is_same_person.unwrap_or_else(|| {
            self.sender == other.sender || is_unconfirmed(self) || is_unconfirmed(other)
        });
        let apart = self.time.micros.abs_diff(other.time.micros);
        let is_named_alike = match self.senders_ids().chain(other.senders_ids()).next() {
            Some(_) => {
                self.senders_ids().any(|id| other.has_senders_id(id))
                    && (is_unique || apart <= REPEAT_WITH_ID)
            }
            None => self.time.clock.max(other.time.clock) >= Clock::Delay && apart <= REPEAT,
        };
        is_same_sender && is_named_alike
    }

    fn may_say_the_same(&self, other: &Self) -> bool {
        let is_hidden =
            |it: &Self| matches!(it.kind, Kind::Unreadable | Kind::Empty) || it.is_tombstone();
        // A room may rewrite what we say.
        let is_reflection = self.is_group_chat
            && self.writer.is_own
            && other.writer.is_own
            && self.time.is_unconfirmed() != other.time.is_unconfirmed();
        let is_same_text =
            is_reflection || (self.text().zip(other.text())).is_none_or(|(one, two)| one == two);
        is_hidden(self)
            || is_hidden(other)
            || is_same_text
                && (self.kind, &self.target) == (other.kind, &other.target)
                && self.emojis == other.emojis
    }

    fn is_tombstone(&self) -> bool {
        self.kind == Kind::Text && self.removal.is_some() && self.content.is_none()
    }

    /// Keeps the best of each part, so that neither the order nor a repeat matters.
    pub(super) fn merge(self, other: Self) -> Self {
        let (time, sender) = match self.time.is_better_than(other.time) {
            true => (self.time, self.sender.clone()),
            false => (other.time, other.sender.clone()),
        };
        let (mut best, rest) = match other.worth() > self.worth() {
            true => (other, self),
            false => (self, other),
        };
        let known = |it: &Self| (it.senders_ids().count(), it.has_origin_id);
        if known(&rest) > known(&best) {
            (best.id, best.origin_id) = (rest.id, rest.origin_id);
            best.has_origin_id = rest.has_origin_id;
        }
        best.stanza_ids.extend(rest.stanza_ids);
        best.stanza_ids.sort_unstable();
        best.stanza_ids.dedup();
        best.stanza_ids.truncate(MAX_STANZA_IDS);
        if let Some((best, rest)) = best.content.as_mut().zip(rest.content) {
            best.mentions_us |= rest.mentions_us;
            if let Some((best, rest)) = best.reply.as_mut().zip(rest.reply) {
                best.quote = best.quote.take().and(rest.quote);
            }
        }
        if rest.progress < best.progress {
            (best.progress, best.failure) = (rest.progress, rest.failure);
        }
        Self {
            time,
            sender,
            writer: best.writer.merge(rest.writer),
            removal: best.removal.max(rest.removal),
            is_markable: best.is_markable || rest.is_markable,
            is_read: best.is_read || rest.is_read,
            was_held: best.was_held || rest.was_held,
            ..best
        }
    }

    /// Which copy says what the message is. What was encrypted beats what a server could write.
    fn worth(&self) -> impl Ord + use<> {
        let says = (self.kind != Kind::Unreadable, self.kind != Kind::Empty);
        let has_content = (!self.is_tombstone(), self.content.is_some());
        (says, self.protection, has_content, self.time.clock)
    }
}

impl Writer {
    /// Whether they are the same person, if that can be told.
    pub(super) fn is_same(&self, other: &Self) -> Option<bool> {
        fn compare<T: PartialEq>(one: &Option<T>, two: &Option<T>) -> Option<bool> {
            Some(one.as_ref()? == two.as_ref()?)
        }
        if self.is_own || other.is_own {
            return (self.is_known() && other.is_known()).then_some(self.is_own == other.is_own);
        }
        compare(&self.account, &other.account)
            .or_else(|| compare(&self.occupant_id, &other.occupant_id))
            .or_else(|| compare(&self.stay, &other.stay))
    }

    pub(super) fn is_known(&self) -> bool {
        self.is_lasting() || self.stay.is_some()
    }

    /// Whether more is known than a nickname that was not given up.
    pub(super) fn is_lasting(&self) -> bool {
        self.is_own || self.account.is_some() || self.occupant_id.is_some()
    }

    /// By the proof that most ways give.
    pub(super) fn participant(&self) -> Option<Author> {
        let account = || Some(Author::Account(self.account.as_ref()?.to_bare()));
        (self.is_own.then_some(Author::Own))
            .or_else(|| self.occupant_id.clone().map(Author::Member))
            .or_else(account)
            .or(self.stay.map(Author::Stay))
    }

    fn merge(self, other: Self) -> Self {
        Self {
            is_own: self.is_own || other.is_own,
            account: self.account.or(other.account),
            occupant_id: self.occupant_id.or(other.occupant_id),
            stay: self.stay.or(other.stay),
        }
    }
}

const MAX_STANZA_IDS: usize = 8;
/// How far apart the stamps of two copies may be, if nothing but the text connects them.
const REPEAT: u64 = 60_000_000;
/// And if they have the same id as well.
const REPEAT_WITH_ID: u64 = 24 * 60 * REPEAT;
