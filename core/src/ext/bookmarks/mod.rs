//! Bookmarks of rooms (XEP-0402), in private storage (XEP-0048) where the server has no better.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::bookmarks::{self, Bookmark, Bookmarks};
//! use tercet::BareAddress;
//!
//! async fn remember(session: &mut Session, room: BareAddress) -> Result<Vec<Bookmark>, Error> {
//!     let bookmark = Bookmark::new(room).with_name("Tea").with_autojoin(true);
//!     session.run(bookmarks::Save::new(bookmark)).await?;
//!     session.run(bookmarks::Fetch).await
//! }
//!
//! // Install this to hear of changes, and to be in the rooms that are marked for it.
//! let extension = Bookmarks::new().with_autojoin("kit");
//! ```

mod bookmark;
mod edit;
mod follower;
mod operations;
#[doc(hidden)]
pub mod wire;

pub use bookmark::Bookmark;
pub use edit::Edit;
pub use follower::{Bookmarks, Event};
pub use operations::{Fetch, Remove, Save};

/// The namespace, and the name of the node.
pub const NS: &str = "urn:xmpp:bookmarks:1";
/// The namespace of the older format.
pub const NS_LEGACY: &str = "storage:bookmarks";
/// The namespace of a pin (XEP-0469).
pub const NS_PINNING: &str = "urn:xmpp:bookmarks-pinning:0";

/// No more than this are read.
const MAX_BOOKMARKS: usize = 10_000;
