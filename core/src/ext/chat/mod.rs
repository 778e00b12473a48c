//! Conversations: corrections (XEP-0308), retractions (XEP-0424), reactions (XEP-0444), replies
//! (XEP-0461), displayed markers (XEP-0333) and `/me` (XEP-0245).
//!
//! [`Chats`] turns what arrives, what we send, carbons, rooms' history and an archive's
//! [`CatchUp`](super::mam::CatchUp) into one series of [`Event`]s. Each message has a
//! [`Reference`], by which later events name it and from which answers to it are made.
//!
//! ```
//! use std::collections::HashMap;
//! use tercet::Message;
//! use tercet::ext::chat::{Event, Reference};
//!
//! /// Keeps `texts` up to date, and returns what to send.
//! fn follow(texts: &mut HashMap<Reference, String>, event: &tercet::Event) -> Option<Message> {
//!     match event.get()? {
//!         Event::Message(entry) => {
//!             texts.insert(entry.reference().clone(), entry.text()?);
//!             return entry.reference().react(["👀"]).ok().filter(|_| entry.is_live());
//!         }
//!         Event::Corrected { original, entry, .. } => texts.insert(original.clone(), entry.text()?),
//!         Event::Retracted { original, .. } => texts.remove(original),
//!         _ => None,
//!     };
//!     None
//! }
//! ```

mod amendments;
mod author;
mod chats;
mod conversation;
mod entry;
mod fallback;
mod line;
mod markers;
mod reactions;
mod reference;
mod refusals;
mod replies;

pub use amendments::{Replace, Retract, Tombstone};
pub use author::Author;
pub use chats::{Chats, Identify};
pub use entry::{Entry, Source, action};
pub use fallback::Fallback;
pub use markers::{Displayed, MarkDisplayed, Markable};
pub use reactions::{Reactions, Restrictions};
pub use reference::{Error, Reference};
pub use replies::Reply;

/// The namespace of corrections.
pub const NS_CORRECTION: &str = "urn:xmpp:message-correct:0";
/// The namespace of retractions.
pub const NS_RETRACTION: &str = "urn:xmpp:message-retract:1";
/// The namespace of reactions.
pub const NS_REACTIONS: &str = "urn:xmpp:reactions:0";
/// The namespace of replies.
pub const NS_REPLY: &str = "urn:xmpp:reply:0";
/// The namespace of displayed markers.
pub const NS_MARKERS: &str = "urn:xmpp:chat-markers:0";
/// The namespace of fallback indications (XEP-0428).
pub const NS_FALLBACK: &str = "urn:xmpp:fallback:0";

/// News from [`Chats`]. The stanza or event behind each is delivered as well.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Someone, perhaps we, said something. A correction whose original is unknown or someone
    /// else's is just that: a new message of its sender.
    Message(Entry),
    /// The author of a message has replaced its content.
    #[non_exhaustive]
    Corrected {
        /// The message, as it was first reported.
        original: Reference,
        /// The correction.
        entry: Entry,
    },
    /// The author of a message has taken it back.
    #[non_exhaustive]
    Retracted {
        /// The message, as it was first reported.
        original: Reference,
        /// The retraction.
        entry: Entry,
    },
    /// Someone's reactions to a message are now exactly these. If ours are refused, this comes
    /// again with those that we had before.
    #[non_exhaustive]
    Reacted {
        /// The message, as it was first reported.
        original: Reference,
        /// Who reacts.
        author: Author,
        /// The reactions, which replace that author's earlier ones.
        reactions: Reactions,
        /// The stanza that says so, or the error that refused ours.
        entry: Entry,
    },
    /// Someone, perhaps we, has read the conversation up to a message.
    #[non_exhaustive]
    Displayed {
        /// The message, as it was first reported.
        original: Reference,
        /// Who has read it.
        author: Author,
    },
    /// A retraction or a reaction that fits no recent message. Do nothing about it, unless it
    /// [refers to](Entry::refers_to) an older one that you have kept.
    Unmatched(Entry),
    /// What an archive has left of a retracted message.
    Tombstone(Entry),
}
