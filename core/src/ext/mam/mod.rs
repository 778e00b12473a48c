//! The message archive (XEP-0313) of our account or of a room, and its preferences (XEP-0441).
//!
//! Running a [`Query`] gives one [`Page`]. A [`Cursor`] fetches pages as it needs them:
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{Address, ext::mam};
//!
//! async fn print_chat(session: &mut Session, kit: Address) -> Result<(), Error> {
//!     let history = mam::Query::new().with_peer(kit).newest_first().into_cursor();
//!     while let Some(archived) = session.run(history.next()).await? {
//!         if let Some(body) = archived.message().and_then(|message| message.body()) {
//!             println!("{:?}: {body}", archived.stamp());
//!         }
//!     }
//!     Ok(())
//! }
//! ```
//!
//! What comes from an archive is history: no extension takes it for a live stanza.

mod archives;
mod cursor;
mod metadata;
mod page;
mod preferences;
mod query;
mod result;

pub use archives::{Archives, Hook};
pub use cursor::{CatchUp, Cursor, Next};
pub use metadata::{End, FetchFields, FetchMetadata, Metadata};
pub use page::Page;
pub use preferences::{FetchPreferences, Policy, Preferences, SetPreferences};
pub use query::Query;
pub use result::{Archived, Fin};

use crate::stanza::{BareAddress, Iq};

/// The namespace.
pub const NS: &str = "urn:xmpp:mam:2";
/// The feature of an archive that has metadata, flipped pages and filters by id.
pub const NS_EXTENDED: &str = "urn:xmpp:mam:2#extended";

/// News from a [`CatchUp`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "nearly every event is an entry")]
pub enum Event {
    /// The next entry of the archive.
    Message(Archived),
    /// An archive has nothing more.
    #[non_exhaustive]
    CaughtUp {
        /// The account or room that keeps it.
        archive: BareAddress,
    },
}

/// A request without a recipient goes to our own account.
fn addressed(mut request: Iq, archive: Option<&BareAddress>) -> Iq {
    request.set_recipient(archive.map(Into::into));
    request
}
