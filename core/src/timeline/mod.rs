//! Conversations that survive restarts, devices and encryption.
//!
//! A [`Timeline`] stores every message, by whichever way it comes, and folds corrections,
//! retractions, reactions and receipts into it. What the user sends waits in a stored queue.
//! Nearly every operation here works without a network.
//!
//! ```
//! use tercet::client::Config;
//! use tercet::dispatch::Session;
//! use tercet::timeline::{Entry, Error, Event, Load, MemoryStore, SendMessage, Subscribe, Timeline};
//! use tercet::Address;
//!
//! fn configure(config: Config) -> Config {
//!     config.with_timeline(Timeline::new(MemoryStore::new()))
//! }
//!
//! async fn open(session: &mut Session, kit: Address) -> Result<(), Error> {
//!     session.run(Subscribe::entries(Load::last(&kit))).await?;
//!     session.run(SendMessage::text(&kit, "Tea?")).await?;
//!     Ok(())
//! }
//!
//! fn follow(screen: &mut Vec<Entry>, event: &tercet::Event) {
//!     if let Some(Event::Entries { changes, .. }) = event.get() {
//!         changes.iter().for_each(|change| change.apply(screen));
//!     }
//! }
//! ```
//!
//! | To | Run |
//! | --- | --- |
//! | Read | [`List`], [`Load`], [`Search`], or a [`Reader`] without a client |
//! | Keep a screen up to date | [`Subscribe`], [`Scroll`], [`Unsubscribe`] |
//! | Write | [`SendMessage`], [`Amend`], [`Moderate`], [`AwaitSent`] |
//! | Mark as read, pin, mute, encrypt | [`MarkRead`], [`Configure`] |
//! | Wait for the archives | [`CatchUp`] |

#[macro_use]
mod codec;

// What messages say, and how they fold into entries.
mod arrivals;
mod calls;
mod content;
mod fact;
mod fold;
mod folded;
mod time;

// How that is stored.
mod counting;
mod coverage;
mod database;
mod filing;
mod keys;
#[cfg(test)]
mod layout;
mod rows;
pub mod store;
mod transaction;

// Reading it.
mod changes;
mod conversation;
mod entry;
mod paging;
mod presenting;
mod reader;
mod search;
mod views;

// Sending.
mod amending;
mod attempts;
mod outgoing;
mod queue;
mod sender;
mod sharing;

// The extension, and its tasks.
mod archive;
mod catching_up;
mod chores;
mod error;
mod extension;
mod hooks;
mod inputs;
mod recording;
mod retention;

pub use amending::{Amend, Moderate};
pub use calls::CallOutcome;
pub use catching_up::CatchUp;
pub use changes::Change;
pub use conversation::{Conversation, ConversationKind, List};
pub use entry::{Entry, EntryId, EntryKind, Reaction, Reply, State};
pub use error::Error;
pub use extension::Timeline;
pub use keys::Key;
pub use paging::{Gap, Load, Page};
pub use queue::{AwaitSent, SendMessage};
pub use reader::Reader;
pub use search::Search;
pub use sharing::{Configure, MarkRead};
pub use store::{MemoryStore, Store};
pub use views::{Scroll, Subscribe, Unsubscribe};

use crate::stanza::Address;

/// News from a [`Timeline`]. What it reports is stored already.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The [subscribed](Subscribe::list) list of conversations has changed.
    Conversations(Vec<Change<Conversation>>),
    /// The [subscribed](Subscribe::entries) entries of a conversation have changed.
    #[non_exhaustive]
    Entries {
        /// Its address.
        conversation: Address,
        /// The steps, for a list that has the oldest entry first.
        changes: Vec<Change<Entry>>,
    },
    /// A new message of someone else has come live, as a carbon or from offline storage. It is
    /// reported once, and not at all if an archive was quicker.
    #[non_exhaustive]
    Received {
        /// The message.
        entry: Entry,
        /// Whether it is unread, and the conversation's setting asks to tell the user.
        notifies: bool,
    },
    /// Something that nobody was waiting for has failed, such as a catch-up. It is tried again,
    /// at the next login at the latest.
    Failed(Error),
}

/// The most items in a page, a list or a subscription.
const MAX_LIMIT: usize = 1000;
