//! XMPP on blocking std sockets.
//!
//! This crate moves bytes and time between the network and the engines of [`tercet`], on threads
//! of its own. Start with [`Client`]; [`Driver`] does it for any engine. An echo bot:
//!
//! ```no_run
#![doc = include_str!("../examples/echo_std.rs")]
//! ```

#![forbid(unsafe_code)]

mod client;
mod component;
mod connection;
mod dns;
mod driver;
mod options;
mod platform;
#[cfg(feature = "server")]
mod server;
mod shared;
mod socket;
mod ticket;

pub use {socket2, tercet};

pub use client::Client;
pub use component::Component;
pub use connection::Connection;
pub use dns::{Dns, Resolver};
pub use driver::Driver;
pub use options::Options;
pub use platform::{platform_roots, random_seed};
#[cfg(feature = "server")]
pub use server::Server;
pub use socket::Socket;
pub use ticket::{Delivery, Ticket};

#[doc(hidden)]
pub mod __shared {
    pub use crate::shared::*;
}
