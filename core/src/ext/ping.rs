//! Ping (XEP-0199).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::ping::Ping;
//!
//! async fn measure(session: &mut Session) -> Result<(), Error> {
//!     println!("the server answered in {:?}", session.run(Ping::server()).await?);
//!     Ok(())
//! }
//! ```

use std::time::Duration;

use crate::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use crate::stanza::{Address, Iq, IqKind, StanzaError};
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "urn:xmpp:ping";

/// Asks an entity for a sign of life, and gives the time that the round trip took.
#[derive(Clone, Debug)]
pub struct Ping(Option<Address>);

impl Ping {
    /// Pings `entity`.
    pub fn new(entity: impl Into<Address>) -> Self {
        Self(Some(entity.into()))
    }

    /// Pings our own server.
    pub fn server() -> Self {
        Self(None)
    }
}

impl Operation for Ping {
    type Output = Duration;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Duration, Error> {
        let start = session.now();
        super::ask(session, self.0, Iq::new_get(Element::new("ping", NS))).await?;
        Ok(session.now() - start)
    }
}

/// Answers pings. It is installed by default.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Responder;

impl Responder {
    /// The extension.
    pub fn new() -> Self {
        Self
    }
}

impl Extension for Responder {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, _: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        Ok(match request.asks(IqKind::Get, "ping", NS) {
            Some(_) => Answer::Done,
            None => Answer::Unhandled,
        })
    }
}

pub(crate) fn request(entity: Address) -> Iq {
    Iq::new_get(Element::new("ping", NS)).with_recipient(entity)
}
