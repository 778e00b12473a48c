//! Privileged entity (XEP-0356): a component reads and changes the rosters of its server's users,
//! sends in their name, and sees their presence, as far as the server permits.
//!
//! Install [`Privilege`]. Presence then comes as any other does, and roster changes as [`Event`]s.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::privilege::{FetchRoster, SendAs};
//! use tercet::{BareAddress, Message};
//!
//! async fn tell_friends(session: &mut Session, user: BareAddress) -> Result<(), Error> {
//!     for contact in session.run(FetchRoster::new(&user)).await? {
//!         let news = Message::chat(contact.address(), "I am on holiday");
//!         session.run(SendAs::new(&user, news)).await?;
//!     }
//!     Ok(())
//! }
//! ```

mod operations;
mod permissions;
mod tracker;

pub use operations::{EditRoster, FetchRoster, RequestAs, SendAs};
pub use permissions::Permissions;
pub use tracker::Privilege;

use crate::BareAddress;
use crate::ext::roster::Entry;

/// The namespace.
pub const NS: &str = "urn:xmpp:privilege:2";

/// News from [`Privilege`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A server has said what we may do.
    #[non_exhaustive]
    Granted {
        /// Its domain.
        server: BareAddress,
        /// What it permits.
        permissions: Permissions,
    },
    /// A user's roster has changed.
    #[non_exhaustive]
    RosterChanged {
        /// The user.
        account: BareAddress,
        /// The contact as it is now, or its removal.
        entry: Entry,
    },
}
