//! Tercet as plain data: options, commands and events. The bindings for Python, C and JavaScript
//! carry that to their languages, and know nothing of XMPP.
//!
//! Each command and each record is declared once, with its types and its documentation. The typed
//! code of all three bindings is made from those declarations:
//! `TERCET_UPDATE=1 cargo test --workspace --test generated`.
//!
//! What is declared is released in three languages. So a command never gains a parameter, and a record
//! gains fields only at its end.

#![forbid(unsafe_code)]

#[macro_use]
pub mod schema;

#[cfg(feature = "full")]
mod calls;
mod contacts;
#[cfg(feature = "full")]
mod encryption;
#[cfg(feature = "native")]
mod engine;
mod error;
mod facade;
mod files;
#[cfg(feature = "full")]
mod history;
mod messages;
#[cfg(feature = "native")]
mod native;
mod options;
mod rooms;
mod session;
mod stanzas;
mod value;

pub use error::{Error, ErrorKind};
pub use facade::{Called, Facade, find};
#[cfg(feature = "native")]
pub use native::{Native, guard};
pub use options::{Options, Stores};
pub use value::Value;

/// Every part of the interface that is compiled in.
pub const TOPICS: &[schema::Topic] = &[
    session::TOPIC,
    messages::TOPIC,
    contacts::TOPIC,
    rooms::TOPIC,
    files::TOPIC,
    stanzas::TOPIC,
    #[cfg(feature = "full")]
    encryption::TOPIC,
    #[cfg(feature = "full")]
    history::TOPIC,
    #[cfg(feature = "full")]
    calls::TOPIC,
    #[cfg(feature = "native")]
    native::TOPIC,
    #[cfg(feature = "native")]
    engine::TOPIC,
];
