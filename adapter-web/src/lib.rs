//! XMPP in a browser or in Node, for `wasm32-unknown-unknown`.
//!
//! This crate runs an engine of [`tercet`] on the platform's WebSocket, `fetch` and timers. The platform
//! does TLS and looks names up, so the server's URL is `wss://` or, for BOSH, `https://`. Without one it is
//! found through host-meta.
//!
//! ```no_run
//! use tercet::client::{Client, Config};
//! use tercet::{Entity, Event, Presence};
//! use tercet_web::Driver;
//!
//! async fn echo(config: Config) {
//!     let client = Driver::spawn(Client::new(config, tercet_web::environment()));
//!     while let Some(event) = client.recv().await {
//!         match event {
//!             Event::Online(_) => drop(client.with(|it, now| it.send(now, Presence::available()))),
//!             Event::Message(ref message) if let Some(body) = message.body() => {
//!                 drop(client.with(|it, now| it.send(now, message.reply(body))));
//!             }
//!             _ => {}
//!         }
//!     }
//! }
//! ```
//!
//! `start` gives a ticket that can be awaited. With the Cargo feature `storage`, a `Database` keeps
//! OMEMO's keys and the timeline in IndexedDB.

#![forbid(unsafe_code)]

#[cfg(feature = "storage")]
mod database;
mod driver;
mod fetch;
mod platform;
mod socket;

#[cfg(feature = "storage")]
pub use database::{Database, OpenError};
pub use driver::Driver;
pub use platform::environment;
pub use tercet;
