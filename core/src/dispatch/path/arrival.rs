//! A message, and all that is known of its origin.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::remove_mark;
use crate::calendar;
use crate::dispatch::Context;
use crate::stanza::{Address, BareAddress, Message, MessageKind};

/// A message on the path: who wrote it, in which conversation, how it came and how it was
/// protected.
#[derive(Clone)]
pub struct Arrival {
    pub(super) message: Message,
    pub(super) facts: Box<Facts>,
}

#[derive(Clone, Debug)]
pub(super) struct Facts {
    route: Route,
    own_address: BareAddress,
    /// The same in full, if it is one of a component's and not its domain.
    acting: Option<Address>,
    conversation: Address,
    sender: Address,
    author: Option<Author>,
    account: Option<BareAddress>,
    claimed_account: Option<BareAddress>,
    member_id: Option<String>,
    stanza_id: Option<String>,
    origin_id: Option<String>,
    stamp: SystemTime,
    is_delayed: bool,
    archive: Option<(BareAddress, String)>,
    notes: Vec<Note>,
    pub(super) protection: Protection,
    pub(super) encryption: Option<Box<Encryption>>,
}

/// What only an encrypted message has.
#[derive(Clone, Debug)]
pub(super) struct Encryption {
    /// The place of its cipher among the extensions.
    pub(super) cipher: usize,
    pub(super) name: &'static str,
    pub(super) outer: Message,
    /// Whether the cipher has yet to say what is inside.
    pub(super) is_pending: bool,
    pub(super) notes: Vec<Note>,
}

pub(super) type Note = Arc<dyn Any + Send + Sync>;

/// How a message got here.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Route {
    /// It was sent to this device, and came at once or from offline storage.
    Direct,
    /// This device has queued it.
    Sent,
    /// It is a copy of what another device of ours sent or received.
    Carbon,
    /// It is what we said in a room, as the room passed it on.
    Reflection,
    /// A room told it to us when we joined.
    History,
    /// It is from an archive.
    Archive,
}

/// Who wrote a message. Within one conversation, equal participants are the same person.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Author {
    /// We did, on this device or another.
    Own,
    /// The other side of a chat, whoever encrypted the message with a trusted key, or an occupant
    /// whose real address the room shows.
    Account(BareAddress),
    /// Someone with this id, which the room or channel vouches for.
    Member(String),
    /// An anonymous occupant, during one unbroken stay that we have watched. The number is random.
    Stay(u64),
}

/// Whether a message was encrypted end to end, and what came of decrypting it.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Protection {
    /// It was not encrypted. Any server on the way could have written it.
    Plain,
    /// It was encrypted with a trusted key.
    Trusted,
    /// It was decrypted, but its key is not trusted, so it could be anyone's.
    Untrusted,
    /// It could not be decrypted: the user may have missed something.
    Undecryptable,
    /// This device has read or written it before, and no longer has the key.
    Duplicate,
    /// It had nothing to show, like a key exchange.
    Empty,
}

impl Protection {
    /// Whether the arrival's message has the content that its author wrote.
    pub fn is_readable(self) -> bool {
        matches!(self, Self::Plain | Self::Trusted | Self::Untrusted)
    }
}

impl Arrival {
    /// What the addresses of `message` say. Unwrappers add what they know on the path.
    pub fn new(cx: &Context, mut message: Message, route: Route) -> Self {
        remove_mark(&mut message);
        Self::kept(cx, message, route)
    }

    /// Like [`new`](Self::new), for a message from the application's own storage. If it was
    /// decrypted on the path, [`Context::identify`] restores its author and its protection.
    pub(crate) fn kept(cx: &Context, message: Message, route: Route) -> Self {
        // A component has every address of its domain.
        let acting = cx.other_address(match route {
            Route::Sent => message.sender(),
            _ => message.recipient(),
        });
        let own_address = acting.as_ref().unwrap_or(cx.address()).to_bare();
        let sender = message.sender().unwrap_or(cx.address());
        let is_own = route == Route::Sent || sender.bare_str() == own_address.as_str();
        let party = match is_own {
            true => message.recipient().unwrap_or(cx.address()),
            false => sender,
        };
        let is_group_chat = message.kind() == MessageKind::GroupChat;
        let is_private = !is_group_chat && message.child("x", NS_ROOM_USER).is_some();
        let (author, account) = match (is_own, is_group_chat || is_private) {
            (true, _) => (Some(Author::Own), Some(own_address.clone())),
            (false, true) => (None, None),
            (false, false) => (
                Some(Author::Account(sender.to_bare())),
                Some(sender.to_bare()),
            ),
        };
        let attr = |name, ns, attr| message.child(name, ns)?.attr(attr);
        let delay = attr("delay", NS_DELAY, "stamp").and_then(calendar::parse);
        let facts = Facts {
            route,
            conversation: match is_private {
                true => party.clone(),
                false => party.to_bare().into(),
            },
            sender: sender.clone(),
            author,
            account,
            claimed_account: (!is_group_chat).then(|| sender.to_bare()),
            member_id: None,
            stanza_id: None,
            origin_id: short(attr("origin-id", NS_IDS, "id")),
            stamp: delay.unwrap_or_else(|| cx.date()),
            is_delayed: delay.is_some(),
            archive: None,
            notes: Vec::new(),
            protection: Protection::Plain,
            encryption: None,
            own_address,
            acting,
        };
        Self {
            message,
            facts: Box::new(facts),
        }
    }

    /// Sets when its wrapper says that it was sent.
    #[must_use]
    pub fn with_stamp(mut self, stamp: SystemTime) -> Self {
        (self.facts.stamp, self.facts.is_delayed) = (stamp, true);
        self
    }

    /// Says that it is the entry `id` of an archive that we asked.
    #[must_use]
    pub(crate) fn with_archive(mut self, archive: BareAddress, id: impl Into<String>) -> Self {
        let id = id.into();
        if archive.as_str() == self.id_authority().as_str() {
            self.set_stanza_id(&id);
        }
        // A room's archive speaks for nothing but the room.
        if archive != self.facts.own_address {
            self.set_author(None, None);
            self.facts.claimed_account = None;
        }
        self.facts.archive = Some((archive, id));
        self
    }

    /// The message. An encrypted one is its plaintext or, if it is not
    /// [readable](Protection::is_readable), the stanza without a body.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The stanza of an encrypted message, as it was on the wire.
    pub fn outer(&self) -> Option<&Message> {
        Some(&self.facts.encryption.as_ref()?.outer)
    }

    /// How it got here.
    pub fn route(&self) -> Route {
        self.facts.route
    }

    /// Our account or, on a component, the address of ours that it is to or from.
    pub fn own_address(&self) -> &BareAddress {
        &self.facts.own_address
    }

    /// The other account, the room or, for a private message in a room, the other occupant.
    pub fn conversation(&self) -> &Address {
        &self.facts.conversation
    }

    /// Whether it was said to a whole room.
    pub fn is_group_chat(&self) -> bool {
        self.message.kind() == MessageKind::GroupChat
    }

    /// The device or the nickname that it came from.
    pub fn sender(&self) -> &Address {
        &self.facts.sender
    }

    /// Who wrote it, by the best proof that there is. There is none for a room's history without
    /// occupant ids, or for a room that we are not in.
    pub fn author(&self) -> Option<&Author> {
        self.facts.author.as_ref()
    }

    /// Whether we wrote it, on this device or another.
    pub fn is_own(&self) -> bool {
        self.facts.author == Some(Author::Own)
    }

    /// The author's account, if a server, a room or a trusted key vouches for it.
    pub fn account(&self) -> Option<&BareAddress> {
        self.facts.account.as_ref()
    }

    /// The account whose keys a cipher should try. Unlike [`account`](Self::account), it may be
    /// from a note in a room's history, which an occupant could have forged.
    pub fn claimed_account(&self) -> Option<&BareAddress> {
        self.account().or(self.facts.claimed_account.as_ref())
    }

    /// The id by which a room or channel knows the author, if it vouches for such ids.
    pub fn member_id(&self) -> Option<&str> {
        self.facts.member_id.as_deref()
    }

    /// Its verified id in the room's archive for a group chat, and otherwise in our account's.
    pub fn stanza_id(&self) -> Option<&str> {
        self.facts.stanza_id.as_deref()
    }

    /// The id that its sender gave it, which no room rewrites. It proves nothing.
    pub fn origin_id(&self) -> Option<&str> {
        self.facts.origin_id.as_deref()
    }

    /// When an archive or a delay stamp says that it was sent, or else when it arrived.
    pub fn stamp(&self) -> SystemTime {
        self.facts.stamp
    }

    /// Whether [`stamp`](Self::stamp) is an archive's or a delay's.
    pub fn is_delayed(&self) -> bool {
        self.facts.is_delayed
    }

    /// Whether it was sent just now, so that a nickname still names its sender.
    pub fn is_fresh(&self) -> bool {
        !self.is_delayed() && !matches!(self.route(), Route::History | Route::Archive)
    }

    /// The archive that it came from.
    pub fn archive(&self) -> Option<&BareAddress> {
        Some(&self.facts.archive.as_ref()?.0)
    }

    /// Its id in that archive.
    pub fn archive_id(&self) -> Option<&str> {
        Some(&self.facts.archive.as_ref()?.1)
    }

    /// Whether it was encrypted, and what came of decrypting it.
    pub fn protection(&self) -> Protection {
        self.facts.protection
    }

    /// The [name](super::Cipher::name) of the cipher that it was encrypted with.
    pub fn cipher(&self) -> Option<&'static str> {
        Some(self.facts.encryption.as_ref()?.name)
    }

    /// What a cipher or an unwrapper has found out about it. No peer can set this.
    pub fn note<T: Any>(&self) -> Option<&T> {
        let ciphers = self.facts.encryption.iter().flat_map(|it| &it.notes);
        let mut notes = ciphers.chain(self.facts.notes.iter().rev());
        notes.find_map(|note| note.downcast_ref())
    }

    /// Attaches a finding, to be read with [`note`](Self::note). Many arrivals can share one.
    pub fn add_note(&mut self, note: Arc<dyn Any + Send + Sync>) {
        self.facts.notes.push(note);
    }

    /// Moves it to another conversation.
    pub fn set_conversation(&mut self, conversation: Address) {
        self.facts.conversation = conversation;
    }

    /// Sets the nickname that it came from.
    #[cfg(feature = "mix")]
    pub(crate) fn set_sender(&mut self, sender: Address) {
        self.facts.sender = sender;
    }

    /// Sets who wrote it, and their account, as far as that is proved.
    pub fn set_author(&mut self, author: Option<Author>, account: Option<BareAddress>) {
        (self.facts.author, self.facts.account) = (author, account);
    }

    /// Sets the [account whose keys to try](Self::claimed_account).
    pub fn set_claimed_account(&mut self, account: Option<BareAddress>) {
        self.facts.claimed_account = account;
    }

    /// Sets the id by which a room or channel knows the author.
    pub fn set_member_id(&mut self, id: &str) {
        self.facts.member_id = short(Some(id));
    }

    /// Sets its verified id. One of more than 256 bytes counts as none.
    pub fn set_stanza_id(&mut self, id: &str) {
        self.facts.stanza_id = short(Some(id));
    }

    /// Which of a component's addresses it is to or from, unless that is its domain.
    pub(crate) fn acting_address(&self) -> Option<&Address> {
        self.facts.acting.as_ref()
    }

    /// Who gives it its stanza id.
    pub(crate) fn id_authority(&self) -> &Address {
        match self.is_group_chat() {
            true => self.conversation(),
            false => self.own_address(),
        }
    }

    /// Says that a device of `account` encrypted it. If that is trusted, this proves its author.
    pub(crate) fn set_encrypted_by(&mut self, account: BareAddress, is_trusted: bool) {
        if !is_trusted {
            self.facts.protection = Protection::Untrusted;
            return;
        }
        let author = match account == self.facts.own_address {
            true => Author::Own,
            false => Author::Account(account.clone()),
        };
        self.set_author(Some(author), Some(account));
        self.facts.protection = Protection::Trusted;
    }
}

/// Leaves the content out, which may have been encrypted.
impl fmt::Debug for Arrival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arrival")
            .field("route", &self.route())
            .field("conversation", self.conversation())
            .field("author", &self.author())
            .field("id", &self.message.id())
            .field("protection", &self.protection())
            .finish_non_exhaustive()
    }
}

fn short(id: Option<&str>) -> Option<String> {
    id.filter(|id| id.len() <= MAX_ID_BYTES).map(Into::into)
}

const MAX_ID_BYTES: usize = 256;
const NS_DELAY: &str = "urn:xmpp:delay";
const NS_IDS: &str = "urn:xmpp:sid:0";
const NS_ROOM_USER: &str = "http://jabber.org/protocol/muc#user";
