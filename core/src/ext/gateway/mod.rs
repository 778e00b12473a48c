//! Gateways to other networks (XEP-0100).
//!
//! A component installs [`Gateway`]. A client registers there with [`register`](super::register),
//! and finds a contact's address with [`Translate`]:
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::gateway;
//! use tercet::{BareAddress, Message};
//!
//! async fn write(session: &mut Session, mail: BareAddress) -> Result<(), Error> {
//!     let kit = session.run(gateway::Translate::new(mail, "kit@mail.example")).await?;
//!     Ok(session.send(Message::chat(kit, "Hello")).await?)
//! }
//! ```

mod prompt;
mod users;

pub use prompt::{FetchPrompt, Prompt, Translate};
pub use users::{Gateway, Registrations};

use crate::stanza::BareAddress;

/// The namespace for asking a gateway about addresses.
pub const NS: &str = "jabber:iq:gateway";

/// News from [`Gateway`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The first device of a registered user is online: log them in to the other network. If that
    /// fails, send them a presence of type `error`.
    LoggedIn(BareAddress),
    /// Their last device has gone, or they have unregistered, or our own session has ended.
    LoggedOut(BareAddress),
}
