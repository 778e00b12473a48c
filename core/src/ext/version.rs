//! Software version (XEP-0092).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::Audience;
//! use tercet::ext::version::{Fetch, Responder, Version};
//!
//! async fn server_software(session: &mut Session) -> Result<String, Error> {
//!     Ok(session.run(Fetch::server()).await?.name().into())
//! }
//!
//! // Install this to tell ours to anyone.
//! let responder = Responder::new(Version::new("Wren", "1.2")).with_audience(Audience::everyone());
//! ```

use super::Audience;
use crate::dispatch::{Answer, Context, Extension};
use crate::stanza::{Iq, Payload, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "jabber:iq:version";

entity_query! {
    /// Asks an entity which software it runs.
    "query", NS => Version
}

/// Tells our contacts which software we run. By default it is installed, and names this library.
#[derive(Debug)]
pub struct Responder {
    version: Version,
    audience: Audience,
}

impl Responder {
    /// Tells `version`.
    pub fn new(version: Version) -> Self {
        Self {
            version,
            audience: Audience::contacts(),
        }
    }

    /// Sets who is told.
    pub fn with_audience(mut self, audience: Audience) -> Self {
        self.audience = audience;
        self
    }
}

impl Default for Responder {
    fn default() -> Self {
        Self::new(Version::new("Tercet", env!("CARGO_PKG_VERSION")))
    }
}

impl Extension for Responder {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        self.audience.answer(cx, request, || self.version.clone())
    }
}

/// The software that an entity runs.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Version {
    name: String,
    version: String,
    os: Option<String>,
}

impl Version {
    /// A program's name and version.
    pub fn new(name: impl Into<String>, version: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            version: version.into(),
            os: None,
        }
    }

    /// Tells the operating system too.
    pub fn with_os(mut self, os: impl Into<String>) -> Self {
        self.os = Some(os.into());
        self
    }

    /// The program's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The program's version. It is empty if it was withheld.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// The operating system.
    pub fn os(&self) -> Option<&str> {
        self.os.as_deref()
    }
}

impl Payload for Version {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            name: query.required_child("name", NS)?.text().trim().into(),
            version: query.optional_text("version")?.unwrap_or_default(),
            os: query.optional_text("os")?,
        })
    }
}

impl From<Version> for Element {
    fn from(version: Version) -> Self {
        Self::new("query", NS)
            .with_text_child("name", NS, version.name)
            .with_text_child("version", NS, version.version)
            .with_optional_child(version.os.map(|os| Self::new("os", NS).with_text(os)))
    }
}
