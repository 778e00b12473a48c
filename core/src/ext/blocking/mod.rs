//! Blocking (XEP-0191), and reporting spam (XEP-0377).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{Address, ext::blocking};
//!
//! async fn silence(session: &mut Session, pest: Address) -> Result<(), Error> {
//!     session.run(blocking::Block::new([&pest])).await?;
//!     assert!(session.run(blocking::Fetch).await?.blocks(&pest));
//!     Ok(())
//! }
//! ```

mod follower;
mod list;
mod operations;
mod report;

pub use follower::{Blocking, Event};
pub use list::{Blocklist, Change};
pub use operations::{Block, Fetch, Unblock};
pub use report::{Reason, Report};

/// The namespace.
pub const NS: &str = "urn:xmpp:blocking";
/// The namespace of a [`Report`], and the feature of a server that takes them.
pub const NS_REPORTING: &str = "urn:xmpp:reporting:1";
