//! Blocking (XEP-0191).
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

pub use follower::{Blocking, Event};
pub use list::{Blocklist, Change};
pub use operations::{Block, Fetch, Unblock};

/// The namespace.
pub const NS: &str = "urn:xmpp:blocking";
