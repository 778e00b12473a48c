//! XMPP on blocking std sockets.
//!
//! This crate moves bytes and time between the network and the engines of [`tercet`], on threads
//! of its own. Stanzas, settings and operations come from that crate.
//! `tercet-tokio` has the same types with `async` methods.
//!
//! | To | See |
//! | --- | --- |
//! | Log in to an account | [`Client`] |
//! | Serve a domain behind a server | [`Component`] |
//! | Send, receive and run operations on either | [`Connection`] |
//! | Embed a server | `Server`, with the Cargo feature `server` |
//! | Choose certificates, a resolver or a proxy | [`Options`] |
//! | Share a file from the disk, or save one there | [`files`] |
//! | Send a file straight to a device, or read and write a stream | [`files`] and `bytestream`, with the feature `jingle` |
//! | Log in with a Kerberos ticket | `kerberos`, with the feature of that name |
//! | Run an engine of your own, or take sockets of your own | [`Driver`] |
//! | Help an event loop of your own | [`Dns`], [`platform_roots`], [`random_seed`] |
//!
//! # An echo bot
//!
//! ```no_run
#![doc = include_str!("../examples/echo_std.rs")]
//! ```

#![forbid(unsafe_code)]

#[cfg(feature = "jingle")]
pub mod bytestream;
mod client;
mod component;
mod connection;
mod dns;
mod driver;
pub mod files;
#[cfg(feature = "kerberos")]
pub mod kerberos;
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
