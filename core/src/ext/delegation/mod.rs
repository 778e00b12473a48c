//! Namespace delegation (XEP-0355, versions 1 and 2): a component answers in its server's place.
//!
//! With [`Delegation`] installed, a delegated request reaches the component's router and
//! extensions as if the user had sent it there, and the reply goes back through the server.
//!
//! ```
//! use tercet::dispatch::{Answer, Router};
//! use tercet::ext::delegation::Delegation;
//! use tercet::{component::Config, xml::Element};
//!
//! let notes = Router::new().on_get("urn:example:notes", |_, request| {
//!     // The server's domain, or the account that is asked about.
//!     let owner = request.recipient().map(|owner| owner.as_str());
//!     Ok(Answer::result(Element::new("notes", "urn:example:notes").with_optional_attr("of", owner)))
//! });
//! let config = Config::new("notes.example.org".parse()?, "secret", "xmpp://127.0.0.1:5347".parse()?)
//!     .with_extension(Delegation::new("example.org".parse()?))
//!     .with_extension(notes);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod manager;

pub use manager::Delegation;

use crate::BareAddress;
use crate::stanza::{PayloadError, Read};
use crate::xml::ElementRef;

/// The namespace.
pub const NS: &str = "urn:xmpp:delegation:2";
/// The namespace of version 1, which ejabberd speaks.
pub const NS_LEGACY: &str = "urn:xmpp:delegation:1";

/// News from [`Delegation`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A server has announced that it delegates a namespace.
    Delegated(Delegated),
}

/// A namespace that a server has delegated to us.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Delegated {
    server: BareAddress,
    ns: String,
    attributes: Vec<String>,
}

impl Delegated {
    /// The domain that delegates.
    pub fn server(&self) -> &BareAddress {
        &self.server
    }

    /// The namespace of the requests.
    pub fn ns(&self) -> &str {
        &self.ns
    }

    /// Only requests whose payload has these attributes are delegated.
    pub fn attributes(&self) -> &[String] {
        &self.attributes
    }

    fn read(server: &BareAddress, delegated: ElementRef<'_>) -> Result<Self, PayloadError> {
        let attributes = delegated.children_named("attribute", delegated.ns());
        Ok(Self {
            server: server.clone(),
            ns: delegated.required("namespace")?,
            attributes: attributes
                .map(|it| it.required("name"))
                .collect::<Result<_, _>>()?,
        })
    }
}
