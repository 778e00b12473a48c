use std::collections::BTreeMap;
use std::time::SystemTime;

use tercet::dispatch::path::Protection;
use tercet::timeline::{
    self, Amend, CallOutcome, Configure, EntryId, List, Load, MarkRead, Scroll, Search, State,
    Subscribe, Unsubscribe,
};
use tercet::{Address, Event, Message};

use crate::files::{self, File, Shared};
use crate::schema::Type;
use crate::session::Failed;
use crate::value::{Argument, Typed};
use crate::{Error, ErrorKind, Facade, Value};

topic!("History", Everywhere, translate);

choice!(EntryKind: "message", "retracted", "undecryptable", "answered-call", "declined-call", "unanswered-call");
choice!(EntryState: "received", "pending", "sending", "sent", "delivered", "displayed", "failed");
choice!(ConversationKind: "chat", "room", "private");

records! {
    /// One emoji on an entry.
    Data Reaction {
        /// It may be any short text.
        emoji: String,
        /// Who has reacted so.
        senders: Vec<Address>,
        /// Whether we have.
        own: bool,
    }
    /// A stored message or call, with all that amends it.
    Data Entry {
        /// Its name in commands. It stays the same across restarts.
        id: Id,
        /// The other account, or the room.
        conversation: Address,
        /// Who wrote it. In a room, the resource is their nickname.
        sender: Address,
        /// Whether we did, on any device.
        own: bool,
        /// When.
        time: SystemTime,
        /// What it is.
        kind: EntryKind,
        /// Its latest text. It is plain text, and never markup.
        text: String,
        /// The files that it shares.
        files: Vec<File>,
        /// Whether it was encrypted from end to end.
        encrypted: bool,
        /// Whether it was encrypted by a key that we trust.
        trusted: bool,
        /// Whether its text is a correction.
        edited: bool,
        /// How far it has come.
        state: EntryState,
        /// Why it has failed.
        failure: Option<String>,
        /// Its reactions.
        reactions: Vec<Reaction>,
        /// The text that it answers.
        quote: Option<String>,
    }
    /// A chat or a room.
    Data Conversation {
        /// The other account, the room, or an occupant of one.
        address: Address,
        /// Which of those.
        kind: ConversationKind,
        /// A room's name.
        name: Option<String>,
        /// How many messages we have yet to read.
        unread: u64,
        /// Whether what we write there is encrypted.
        encrypted: bool,
        /// Its last entry.
        last: Option<Entry>,
    }
    /// The list that `watch_conversations` follows has changed.
    Event ConversationsChanged {
        /// All of it, the latest first.
        conversations: Vec<Conversation>,
    }
    /// The entries that `watch` follows have changed.
    Event EntriesChanged {
        /// Whose.
        conversation: Address,
        /// All that are loaded, the oldest first.
        entries: Vec<Entry>,
    }
}

commands! {
    /// The conversations, the latest first.
    Offline conversations[session]() -> Vec<Conversation> {
        session.run(List::new().with_limit(LONGEST)).await?.iter().map(conversation).collect()
    }
    /// One conversation, if anything is stored or set for it.
    Offline conversation[session](address: Address) -> Option<Conversation> {
        session.run(List::only(address)).await?.first().map(conversation)
    }
    /// The last entries of a conversation, or those before an entry. The oldest is first.
    Offline entries[session](conversation: Address, limit: Option<u64>, before: Option<Id>) -> Vec<Entry> {
        let load = before.map_or_else(|| Load::last(conversation), |it| Load::before(it.0));
        session.run(load.with_limit(size(limit))).await?.entries().iter().map(entry).collect()
    }
    /// The entries that have all of these words, the latest first.
    Offline search[session](words: String, limit: Option<u64>) -> Vec<Entry> {
        session.run(Search::new(words).with_limit(size(limit))).await?.iter().map(entry).collect()
    }
    /// Reports the list of conversations now, and whenever it changes.
    Offline watch_conversations[session]() -> () {
        session.run(Subscribe::list(List::new().with_limit(LONGEST))).await?;
    }
    /// Reports the last entries of a conversation now, and whenever they change.
    Offline watch[session](conversation: Address) -> () {
        session.run(Subscribe::entries(Load::last(conversation))).await?;
    }
    /// Ends that.
    Offline unwatch[session](conversation: Address) -> () {
        session.run(Unsubscribe::entries(conversation)).await?;
    }
    /// Adds earlier entries to those that are watched, and says whether there are more. Beyond 1,000, the
    /// latest are dropped, and new ones do not show until `load_later` reaches the end or you `watch` again.
    Offline load_earlier[session](conversation: Address, count: Option<u64>) -> bool {
        session.run(Scroll::earlier(conversation, size(count))).await?
    }
    /// Adds later entries in the same way.
    Offline load_later[session](conversation: Address, count: Option<u64>) -> bool {
        session.run(Scroll::later(conversation, size(count))).await?
    }
    /// Stores a message, and sends it when it can, also after a restart. With the option `omemo`
    /// it is encrypted, unless `set_encrypted` says otherwise. `in_reply_to` is the id of an entry.
    Offline queue[session](conversation: Address, text: String, in_reply_to: Option<Id>, file: Option<Shared>) -> Entry {
        let message = file.into_iter().fold(Message::chat(conversation, text), |it, file| file.0.add_to(it));
        let send = in_reply_to.into_iter().fold(timeline::SendMessage::new(message), |it, id| it.with_reply(id.0));
        entry(&session.run(send).await?)
    }
    /// Corrects a message of ours.
    Offline edit[session](id: Id, text: String) -> () {
        session.run(Amend::edit(id.0, text)).await?;
    }
    /// Takes back a message of ours.
    Offline retract[session](id: Id) -> () {
        session.run(Amend::retract(id.0)).await?;
    }
    /// Makes these our reactions to an entry.
    Offline react[session](id: Id, emojis: Vec<String>) -> () {
        session.run(Amend::react(id.0, emojis)).await?;
    }
    /// Queues a message again that has failed.
    Offline retry[session](id: Id) -> () {
        session.run(Amend::retry(id.0)).await?;
    }
    /// Marks a conversation as read, on all our devices.
    Offline mark_read[session](conversation: Address) -> () {
        session.run(MarkRead::all(conversation)).await?;
    }
    /// Sets whether `queue` encrypts there. By default it does with the option `omemo`.
    Offline set_encrypted[session](conversation: Address, encrypted: bool) -> () {
        session.run(Configure::new(conversation).with_encryption(encrypted)).await?;
    }
}

/// It is text, because JavaScript's numbers are too short.
pub(crate) struct Id(EntryId);

impl Typed for Id {
    const TYPE: Type = Type::Text;
}

impl From<Id> for Value {
    fn from(id: Id) -> Self {
        i64::from(id.0).to_string().into()
    }
}

impl Argument for Id {
    fn read(value: Value) -> Result<Self, String> {
        let number: i64 = String::read(value)?
            .parse()
            .or(Err("expected the id of an entry"))?;
        Ok(Self(number.into()))
    }
}

/// The lists that are watched.
#[derive(Default)]
pub(crate) struct Views {
    conversations: Vec<timeline::Conversation>,
    entries: BTreeMap<Address, Vec<timeline::Entry>>,
}

fn translate(facade: &mut Facade, event: &Event) -> Option<Value> {
    Some(match event.get()? {
        timeline::Event::Conversations(changes) => {
            let list = &mut facade.views.conversations;
            changes.iter().for_each(|it| it.apply(list));
            ConversationsChanged {
                conversations: list.iter().map(conversation).collect(),
            }
            .into()
        }
        timeline::Event::Entries {
            conversation,
            changes,
            ..
        } => {
            let list = facade
                .views
                .entries
                .entry(conversation.clone())
                .or_default();
            changes.iter().for_each(|it| it.apply(list));
            EntriesChanged {
                conversation: conversation.clone(),
                entries: list.iter().map(entry).collect(),
            }
            .into()
        }
        timeline::Event::Failed(error) => Failed {
            reason: error.to_string(),
        }
        .into(),
        _ => return None,
    })
}

fn conversation(it: &timeline::Conversation) -> Conversation {
    Conversation {
        address: it.address().clone(),
        kind: ConversationKind(match it.kind() {
            timeline::ConversationKind::Chat => "chat",
            timeline::ConversationKind::Private => "private",
            _ => "room",
        }),
        name: it.name().map(Into::into),
        unread: it.unread(),
        encrypted: it.is_encrypted(),
        last: it.last().map(entry),
    }
}

fn entry(it: &timeline::Entry) -> Entry {
    let files = it
        .message()
        .map(|it| files::split(&it))
        .filter(|it| !it.0.is_empty());
    let (files, text) = files.unwrap_or_else(|| (Vec::new(), it.text().map(Into::into)));
    let reaction = |it: &timeline::Reaction| Reaction {
        emoji: it.emoji().into(),
        senders: it.senders().into(),
        own: it.is_own(),
    };
    Entry {
        id: Id(it.id()),
        conversation: it.conversation().clone(),
        sender: it.sender().clone(),
        own: it.is_own(),
        time: it.time(),
        kind: EntryKind(match it.kind() {
            timeline::EntryKind::Call {
                outcome: CallOutcome::Answered,
                ..
            } => "answered-call",
            timeline::EntryKind::Call {
                outcome: CallOutcome::Declined,
                ..
            } => "declined-call",
            timeline::EntryKind::Call { .. } => "unanswered-call",
            timeline::EntryKind::Undecryptable => "undecryptable",
            _ if it.is_retracted() => "retracted",
            _ => "message",
        }),
        text: text.unwrap_or_default(),
        files,
        encrypted: it.is_encrypted(),
        trusted: it.protection() == Protection::Trusted,
        edited: it.is_edited(),
        state: EntryState(match it.state() {
            State::Pending => "pending",
            State::Sending => "sending",
            State::Sent => "sent",
            State::Delivered => "delivered",
            State::Displayed => "displayed",
            State::Failed => "failed",
            _ => "received",
        }),
        failure: it.failure().map(Into::into),
        reactions: it.reactions().iter().map(reaction).collect(),
        quote: it.reply().map(|it| it.text().unwrap_or_default().into()),
    }
}

fn size(limit: Option<u64>) -> usize {
    limit.unwrap_or(50).min(LONGEST as u64) as usize
}

impl From<timeline::Error> for Error {
    fn from(error: timeline::Error) -> Self {
        use timeline::Error::{Damaged, Newer, OtherAccount, Session, Store, WrongKey};

        match error {
            Session(error) => error.into(),
            Store(_) | WrongKey | Newer | Damaged | OtherAccount => {
                Self::new(ErrorKind::Storage, &error).passing(error.is_transient())
            }
            _ => Self::invalid(error),
        }
    }
}

const LONGEST: usize = 1000;
