//! Logging in with a Kerberos ticket: SASL GSSAPI (RFC 4752) and GSS-SPNEGO, with the server's host
//! name of XEP-0233.
//!
//! The core has the mechanisms, and a [`Library`] has Kerberos itself. `tercet-std` has one on the
//! system's GSS-API, under its feature `kerberos`.
//!
//! ```
//! use tercet::Address;
//! use tercet::client::Config;
//! use tercet::sasl::Credentials;
//! use tercet::sasl::kerberos::{Library, Ticket};
//!
//! fn configure(address: Address, library: impl Library) -> Config {
//!     Config::from_credentials(address, Credentials::kerberos(Ticket::new(library)))
//! }
//! ```
//!
//! Neither mechanism binds the channel or adds a security layer: TLS protects the stream.

mod client;
#[cfg(feature = "server")]
mod server;

pub use client::Ticket;
#[cfg(feature = "server")]
pub use server::{Acceptor, Check};

/// An implementation of GSS-API (RFC 2743), or of its like on Windows.
///
/// Its methods, and the first step of a context, may block: they are called only in jobs.
pub trait Library: Send + Sync + 'static {
    /// Begins a client's context with the user's ticket, for mutual authentication.
    fn initiate(
        &self,
        mechanism: Mechanism,
        service: &Service,
    ) -> Result<Box<dyn Context>, Failure>;

    /// Begins a server's context with its keys. It must take Kerberos alone, also inside SPNEGO.
    fn accept(&self, mechanism: Mechanism) -> Result<Box<dyn Context>, Failure>;
}

/// One side of a security context.
pub trait Context: Send {
    /// Takes the other side's token, and gives ours if there is one. A client begins without.
    fn step(&mut self, token: Option<&[u8]>) -> Result<Option<Vec<u8>>, Failure>;

    /// Whether the other side has proved itself.
    fn is_complete(&self) -> bool;

    /// Signs `message`, without encrypting it.
    fn wrap(&mut self, message: &[u8]) -> Result<Vec<u8>, Failure>;

    /// Checks what the other side has wrapped, and gives what is inside.
    fn unwrap(&mut self, token: &[u8]) -> Result<Vec<u8>, Failure>;

    /// The principals of the client and of the service, such as `ada@EXAMPLE.ORG`, once complete.
    fn principals(&self) -> Result<(String, String), Failure>;
}

keywords! {
    /// A SASL mechanism that carries Kerberos. A client prefers them in this order.
    pub enum Mechanism {
        /// Kerberos 5 by itself.
        Gssapi = "GSSAPI",
        /// Kerberos 5 inside SPNEGO, as Windows prefers.
        Spnego = "GSS-SPNEGO",
    }
}

impl Mechanism {
    pub(crate) const ALL: &[Self] = &[Self::Gssapi, Self::Spnego];
}

/// The service that a client wants a ticket for.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Service {
    host: String,
    domain: Option<String>,
}

impl Service {
    /// The server's host. The principal is `xmpp/HOST`.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// With this, the principal is `xmpp/HOST/DOMAIN` (RFC 5179).
    pub fn domain(&self) -> Option<&str> {
        self.domain.as_deref()
    }
}

/// Why Kerberos failed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The user has not logged in to the realm.
    #[error("there is no Kerberos ticket: get one with kinit")]
    NoTicket,
    /// The user's ticket is too old.
    #[error("the Kerberos ticket has expired: get a new one with kinit")]
    Expired,
    /// The realm has no principal for the server.
    #[error("the Kerberos realm does not know the service {0}")]
    UnknownService(String),
    /// The key distribution centre does not answer.
    #[error("no Kerberos KDC can be reached")]
    Unreachable,
    /// The server's keys are missing, or are not those that the realm has for it.
    #[error("the server's keytab has no key for this Kerberos ticket")]
    WrongKeytab,
    /// Anything else, in the library's words.
    #[error("Kerberos failed: {0}")]
    Other(String),
}

/// RFC 4752: the bit for no security layer, and no size of buffer.
const NO_LAYER: [u8; 4] = [1, 0, 0, 0];
