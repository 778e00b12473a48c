//! A sans-IO XMPP core: bytes and time go in, bytes and events come out.

#![forbid(unsafe_code)]

#[macro_use]
mod keywords;
#[macro_use]
mod initiator;

mod backoff;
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
#[cfg(feature = "transport")]
pub mod transport;
pub mod xml;

pub use dispatch::{Error, Event};
pub use environment::Environment;
pub use initiator::{Entity, Status};
pub use jid;
pub use rng::Rng;
pub use secret::Secret;
pub use stanza::{Address, BareAddress, Iq, Message, Presence, Stanza};
pub use stream::ConnectionError;
