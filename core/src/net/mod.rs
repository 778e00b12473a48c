//! What an engine asks of the network, and what it is told in return.
//!
//! Every role implements [`Engine`], so one event loop can drive any of them. Around a bare
//! engine the loop carries out every [`Output`]. Around a `transport::Stack` it is left with DNS,
//! TCP, time and jobs.
//!
//! ```
//! use std::time::Instant;
//! use tercet::net::{Engine, Input, LinkError, LinkErrorKind, Output};
//!
//! /// Drives `engine` on a machine without a network.
//! fn drive(engine: &mut impl Engine, now: Instant) {
//!     let offline = || LinkError::new(LinkErrorKind::Io, "there is no network");
//!     while let Some(output) = engine.poll_output() {
//!         let input = match output {
//!             Output::Resolve(query, _) => Input::Resolved(query, Err(offline())),
//!             Output::Connect(link, _) => Input::Closed(link, Some(offline())),
//!             Output::Work(job) => {
//!                 job.run();
//!                 Input::Wake
//!             }
//!             _ => continue,
//!         };
//!         engine.handle_input(now, input);
//!     }
//! }
//! ```
//!
//! An [`Endpoint`] is a place to connect to, and a [`Destination`] says how to find one. [`Dialer`]
//! and [`Outbox`] are for writing an engine of your own.

mod dial;
mod dns;
mod endpoint;
mod engine;
mod error;
pub(crate) mod http;
pub(crate) mod ids;
#[cfg(any(feature = "jingle", feature = "server", feature = "transport"))]
pub(crate) mod socks;
mod upgrade;
mod web;

pub use dial::{Attempt, Destination, DialError, Dialed, Dialer, host_meta, srv};
pub use dns::{Answer, Query, SrvRecord};
pub(crate) use endpoint::ascii_host;
#[cfg(feature = "transport")]
pub(crate) use endpoint::authority;
#[cfg(any(feature = "server", feature = "transport"))]
pub(crate) use endpoint::split_port;
pub use endpoint::{Endpoint, EndpointError, Incoming, Service, Transport};
pub use engine::{
    Engine, HttpId, Input, Job, LinkId, ListenerId, Outbox, Output, QueryId, TicketId,
};
pub use error::{LinkError, LinkErrorKind};
pub use http::{HttpCommand, HttpEvent, HttpRequest};
pub use upgrade::{Carrier, Security, TlsAccept, TlsConnect, TlsRole, Upgrade};
pub use web::{WebCommand, WebEvent, WebRequest, WebResponse};

/// Writes are gathered into a TLS record up to about this size. A link that breaks often still
/// gets such a record through.
pub(crate) const RECORD_BYTES: usize = 4096;
