//! XMPP on tokio.
//!
//! This crate moves bytes and time between the network and the engines of [`tercet`], in a task
//! of its own. Stanzas, settings and operations come from that crate.
//! `tercet-std` has the same types with blocking methods.
//!
//! | To | See |
//! | --- | --- |
//! | Log in to an account | [`Client`] |
//! | Serve a domain behind a server | [`Component`] |
//! | Send, receive and run operations on either | [`Connection`] |
//! | Embed a server | `Server`, with the Cargo feature `server` |
//! | Choose certificates, a resolver or a proxy | [`Options`] |
//! | Upload from an `AsyncRead`, or download to an `AsyncWrite` | [`Bridge`] |
//! | Share a file from the disk, or save one there | [`files`] |
//! | Send a file straight to a device, or read and write a stream | [`files`] and `bytestream`, with the feature `jingle` |
//! | Log in with a Kerberos ticket | `kerberos`, with the feature of that name |
//! | Run an engine of your own, or take sockets of your own | [`Driver`] |
//!
//! # An echo bot
//!
//! ```no_run
#![doc = include_str!("../examples/echo_tokio.rs")]
//! ```

#![forbid(unsafe_code)]

mod bridge;
#[cfg(feature = "jingle")]
pub mod bytestream;
mod client;
mod component;
mod connection;
mod driver;
mod options;
mod resolver;
#[cfg(feature = "server")]
mod server;
mod socket;

pub use tercet;
pub use tercet::dispatch::{Delivery, Ticket};
#[cfg(feature = "kerberos")]
pub use tercet_std::kerberos;
pub use tercet_std::{Dns, files, platform_roots, random_seed, socket2};

pub use bridge::Bridge;
pub use client::Client;
pub use component::Component;
pub use connection::Connection;
pub use driver::Driver;
pub use options::Options;
pub use resolver::Resolver;
#[cfg(feature = "server")]
pub use server::Server;
pub use socket::Socket;
