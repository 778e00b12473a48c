//! BOSH (XEP-0124, XEP-0206) as a client, where the platform has HTTP and no sockets.
//!
//! With sockets you need nothing from here: a `transport::Stack` speaks BOSH by itself.

mod body;
mod exchanges;
mod layer;
mod requests;
mod session;

#[cfg(feature = "transport")]
pub(crate) use body::CONTENT_TYPE;
pub use exchanges::OverHttp;
#[cfg(feature = "transport")]
pub(crate) use layer::{Bosh, Place, Pool};
#[cfg(feature = "transport")]
pub(crate) use requests::{Refusal, Request, Requests};

/// nginx and Apache end what is idle for 60 s, and some load balancers for 30 s.
pub(crate) const KEEPALIVE: std::time::Duration = std::time::Duration::from_secs(25);
