//! XMPP on tokio.
//!
//! This crate moves bytes and time between the network and the engines of [`tercet`], in a task of
//! its own. Start with [`Client`]; [`Driver`] does it for any engine. An echo bot:
//!
//! ```no_run
#![doc = include_str!("../examples/echo_tokio.rs")]
//! ```

#![forbid(unsafe_code)]

mod bridge;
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
pub use tercet_std::{Dns, platform_roots, random_seed, socket2};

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
