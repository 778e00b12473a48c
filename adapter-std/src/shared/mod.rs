//! What this crate and `tercet-tokio` do alike. It is not public API: it may change in any
//! release, so `tercet-tokio` depends on the exact version of this crate.
//!
//! The macros write the methods that never wait. Their `crate` is the adapter that calls them.

#![allow(clippy::crate_in_macro_def, missing_docs)]

mod connection;
mod driver;
mod options;
mod ports;
#[cfg(feature = "server")]
mod server;

pub use connection::first_outcome;
pub use driver::{
    ACCEPT_PAUSE, Calendar, Inside, LINGER, MAX_JOBS, abandon, call_or_wake, lacks_descriptors,
};
pub use options::{Route, Settings, once, trusting};
pub use ports::{Accepting, Ports};
#[cfg(feature = "server")]
pub use server::listener;
