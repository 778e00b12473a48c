//! MIX (XEP-0369, XEP-0405, XEP-0403): channels, which an account stays in while it is offline.
//!
//! ```
//! use tercet::client::Config;
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::mix::{Channels, Create, Join, Post};
//! use tercet::Address;
//!
//! fn configure(config: Config) -> Config {
//!     config.with_extension(Channels::new())
//! }
//!
//! async fn found(session: &mut Session, service: Address) -> Result<(), Error> {
//!     let channel = session.run(Create::new(service).with_name("choir")).await?;
//!     session.run(Join::new(&channel, "ada")).await?;
//!     session.run(Post::new(&channel, "First!")).await?;
//!     Ok(())
//! }
//! ```
//!
//! What others say comes as [`Event::Message`](crate::Event::Message), and
//! [`Channel::author`] says who wrote it. The archive is read with
//! [`mam::Query::room`](super::mam::Query::room).

mod channel;
mod channels;
mod operations;

pub use channel::{Channel, Participant};
pub use channels::Channels;
pub(crate) use channels::channel_of;
pub use operations::{Create, Destroy, FetchParticipants, Join, Leave, Post, SetNickname};

use crate::dispatch::Error;
use crate::stanza::{BareAddress, Message, Presence};

/// The namespace, and the feature of a service.
pub const NS: &str = "urn:xmpp:mix:core:1";
/// The feature of an account that can join channels.
pub const NS_ACCOUNT: &str = "urn:xmpp:mix:pam:2";
/// ejabberd writes this in messages, whatever it was asked in.
const NS_OLD: &str = "urn:xmpp:mix:core:0";
const NS_PRESENCE: &str = "urn:xmpp:mix:presence:0";
const NS_ROSTER: &str = "urn:xmpp:mix:roster:0";
const NODE_PARTICIPANTS: &str = "urn:xmpp:mix:nodes:participants";

/// News from [`Channels`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// We are in this channel: the session has begun, or a device of ours has joined it.
    Joined(BareAddress),
    /// We are no longer in it.
    Left(BareAddress),
    /// Every channel that we were in at login has been reported.
    Loaded,
    /// The list of our channels could not be had in this session.
    Failed(Error),
    /// Someone has joined, or has another nickname.
    #[non_exhaustive]
    ParticipantChanged {
        /// The channel.
        channel: BareAddress,
        /// Who.
        participant: Participant,
    },
    /// Someone has left.
    #[non_exhaustive]
    ParticipantLeft {
        /// The channel.
        channel: BareAddress,
        /// Who.
        participant: Participant,
    },
    /// A device of a participant has come online, changed its presence or gone.
    #[non_exhaustive]
    Presence {
        /// The channel.
        channel: BareAddress,
        /// Whose.
        participant: Participant,
        /// What it says.
        presence: Box<Presence>,
    },
    /// What we have said, on any device, as the channel passed it on.
    #[non_exhaustive]
    Reflected {
        /// The channel.
        channel: BareAddress,
        /// The message.
        message: Box<Message>,
    },
}
