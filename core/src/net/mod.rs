//! What an engine asks of the network, and what it is told in return.
//!
//! Every role implements [`Engine`], so one event loop can drive any of them.

mod dial;
mod dns;
mod endpoint;
mod engine;
mod error;
mod http;
mod upgrade;

pub use dial::{Attempt, Destination, DialError, Dialed, Dialer, host_meta, srv};
pub use dns::{Answer, Query, SrvRecord};
pub(crate) use endpoint::ascii_host;
#[cfg(feature = "server")]
pub(crate) use endpoint::split_port;
pub use endpoint::{Endpoint, EndpointError, Incoming, Service, Transport};
pub use engine::{Engine, HttpId, Input, Job, LinkId, Outbox, Output, QueryId, TicketId};
pub use error::{LinkError, LinkErrorKind};
pub use http::{HttpCommand, HttpEvent, HttpRequest};
pub use upgrade::{Carrier, Security, TlsAccept, TlsConnect, TlsRole, Upgrade};
