//! XMPP for clients, components and servers, without I/O: bytes and time go in, bytes and events
//! come out.
//!
//! Most programs use this crate for its stanzas, settings and operations, and leave the sockets to
//! `tercet-tokio` or `tercet-std`. Start with the `Client` of one of those. Without them, a client
//! is a value that says what it needs:
//!
//! ```
//! use std::time::{Instant, SystemTime};
//!
//! use tercet::client::{Client, Config};
//! use tercet::ext::roster;
//! use tercet::net::{Engine, Output};
//! use tercet::{Address, Entity, Environment, Message};
//!
//! # let seed = [0; 32];
//! let now = Instant::now();
//! let config = Config::new(Address::new("ada@example.org")?, "correct horse");
//! let mut client = Client::new(config, Environment::new(now, SystemTime::now(), seed));
//!
//! // Both wait for a session, and each ticket will hold a result.
//! let delivery = client.send(now, Message::chat(Address::new("bo@example.org")?, "Hi"))?;
//! let contacts = client.start(now, roster::Fetch);
//!
//! // It begins by asking where the server is.
//! assert!(matches!(client.poll_output(), Some(Output::Resolve(..))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to look
//!
//! | To | See |
//! | --- | --- |
//! | Set up a connection | [`client::Config`], [`component::Config`] |
//! | Write and read stanzas | [`Message`], [`Presence`], [`Iq`], [`Address`], [`xml::Element`] |
//! | Hear what happens | [`Event`] |
//! | Use the roster, rooms, the archive or another XEP | [`ext`] |
//! | Add a protocol of your own | [`dispatch`] |
//! | Drive an engine from your own event loop | [`net::Engine`], [`Entity`] |
//!
//! # Cargo features
//!
//! None is on by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `transport` | TLS, WebSocket, BOSH and HTTP around any engine. The adapters turn it on. |
//! | `server` | A server to embed |
//! | `omemo` | End-to-end encryption |
//! | `timeline` | Stored conversations, with a send queue and search |
//! | `jingle` | `ext::jingle`, `ext::bytestream`, `ext::transfer` and `ext::call` |
//! | `mix` | `ext::mix`: channels |
//! | `kerberos` | `sasl::kerberos`: logins with a ticket |
//! | `testing` | Scripted peers, a simulated network and a virtual clock |

#![forbid(unsafe_code)]

#[macro_use]
mod keywords;
#[macro_use]
mod initiator;

mod backoff;
pub mod bosh;
mod calendar;
pub mod client;
pub mod component;
pub mod dispatch;
mod environment;
pub mod ext;
pub mod net;
#[cfg(feature = "omemo")]
pub mod omemo;
mod rng;
pub mod sasl;
mod secret;
#[cfg(feature = "server")]
pub mod server;
pub mod stanza;
pub mod stream;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
#[cfg(feature = "timeline")]
pub mod timeline;
#[cfg(feature = "transport")]
pub mod transport;
#[cfg(any(feature = "server", feature = "timeline"))]
mod words;
pub mod xml;

pub use dispatch::{Error, Event};
pub use environment::Environment;
pub use initiator::{Entity, Status};
pub use jid;
pub use rng::Rng;
pub use secret::Secret;
pub use stanza::{Address, BareAddress, Iq, Message, Presence, Stanza};
pub use stream::ConnectionError;
/// The time that engines are given. It is std's own, except in a browser, where that cannot be made.
#[doc(no_inline)]
pub use web_time::Instant;
