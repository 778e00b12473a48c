//! Bytes to elements and back.
//!
//! A [`Parser`] turns a stream, split anywhere, into owned [`Element`]s under [`Limits`]. The same
//! type builds stanzas, and [`Element::write`] is the one way to turn them into bytes.
//!
//! ```
//! use tercet::xml::Element;
//!
//! let message = Element::new("message", "jabber:client")
//!     .with_attr("to", "kit@example.org")
//!     .with_text_child("body", "jabber:client", "1 < 2");
//!
//! let mut bytes = Vec::new();
//! message.write(&mut bytes, "jabber:client")?;
//! assert_eq!(bytes, b"<message to='kit@example.org'><body>1 &lt; 2</body></message>");
//! assert_eq!(message.to_string().parse::<Element>()?, message);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod chars;
mod dom;
mod element;
mod error;
mod limits;
mod parser;
mod portable;
mod scan;
#[cfg(feature = "server")]
mod template;
#[cfg(test)]
mod tests;
mod tree;
mod vectors;
mod view;
mod window;
mod write;

pub use minidom;

pub use chars::clean;
pub use element::Element;
pub use error::{Error, ErrorKind, WriteError};
pub use limits::{Limit, Limits};
pub use parser::{Header, Item, Parser, Statistics};
#[cfg(feature = "server")]
pub(crate) use template::Template;
pub use view::{Attribute, Attributes, Children, ElementRef, Node, Nodes};

pub(crate) const NS_XML: &str = "http://www.w3.org/XML/1998/namespace";
pub(crate) const NS_XMLNS: &str = "http://www.w3.org/2000/xmlns/";
const NS_STREAMS: &str = "http://etherx.jabber.org/streams";
