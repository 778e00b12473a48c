//! Rooms (XEP-0045), with direct invitations (XEP-0249), self-ping (XEP-0410) and moderation
//! (XEP-0425).
//!
//! What others say in a room arrives as an ordinary [`Event::Message`](crate::Event::Message).
//! History and the reflections of our own messages do not: they are [`Event`]s of this module, so
//! a bot that answers every message answers neither the past nor itself.
//!
//! ```
//! use tercet::dispatch::Session;
//! use tercet::ext::muc;
//! use tercet::BareAddress;
//!
//! async fn greet(session: &mut Session, room: BareAddress) -> Result<(), muc::Error> {
//!     let joined = session.run(muc::Join::new(&room, "kit")).await?;
//!     let text = format!("Hello, all {} of us", joined.occupants().len());
//!     session.run(muc::Post::new(&room, text)).await?;
//!     Ok(())
//! }
//!
//! fn show(event: &tercet::Event) {
//!     match event.get() {
//!         Some(muc::Event::Arrived(occupant)) => println!("{} came in", occupant.nickname()),
//!         Some(muc::Event::History { message, .. }) => println!("earlier: {:?}", message.body()),
//!         _ => {}
//!     }
//! }
//! ```

mod admin;
mod changes;
mod config;
mod error;
mod event;
mod history;
mod info;
mod invite;
mod join;
mod moderation;
mod occupant;
mod registration;
mod room;
mod rooms;
mod talk;
mod voice;
#[doc(hidden)]
pub mod wire;

pub use admin::{Destroy, FetchAffiliations, FetchMembers, FetchRoles, SetAffiliation, SetRole};
pub use changes::{SetAffiliations, SetRoles};
pub use config::{Config, Configure, FetchConfig};
pub use error::{Denial, Error};
pub use event::{Cause, Departure, Event};
pub use history::History;
pub use info::{FetchInfo, FetchNickname, Info};
pub use invite::{Decline, Invitation, Invite};
pub use join::{Check, Create, Creation, Join, Leave, Rename, SetPresence, Standing};
pub use moderation::Moderate;
pub use occupant::{Affiliation, Occupant, Role};
pub use registration::RegistrationRequest;
pub use room::{List, Lookup, Room, Subject};
pub use rooms::Rooms;
pub(crate) use rooms::room_of;
#[cfg(feature = "mix")]
pub(crate) use talk::as_group_chat;
pub use talk::{Post, SetSubject, is_private, private_message};
pub use voice::{RequestVoice, VoiceRequest};
#[doc(inline)]
pub use wire::{Destruction, Item};

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/muc";
/// The namespace of what a room tells its occupants.
pub const NS_USER: &str = "http://jabber.org/protocol/muc#user";
/// The namespace for roles and affiliations.
pub const NS_ADMIN: &str = "http://jabber.org/protocol/muc#admin";
/// The namespace for what only a room's owner may do.
pub const NS_OWNER: &str = "http://jabber.org/protocol/muc#owner";
/// The namespace of direct invitations.
pub const NS_INVITATION: &str = "jabber:x:conference";
