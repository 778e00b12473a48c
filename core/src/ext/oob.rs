//! Out-of-band links (XEP-0066): the address of a file, such as one that was just uploaded.
//!
//! ```
//! use tercet::{Address, Message, ext::oob::Link};
//!
//! let message = Message::chat("kit@example.org".parse::<Address>()?, "");
//! let message = Link::new("https://example.org/cat.png").share(message);
//! assert_eq!(message.body().unwrap(), "https://example.org/cat.png");
//! assert_eq!(Link::all(&message).count(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Nothing is ever fetched by itself: that would tell the sender our network address.

use std::time::Duration;

use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, Iq, Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace of a link in a message or a presence.
pub const NS: &str = "jabber:x:oob";
/// The namespace of an [`Offer`].
pub const NS_OFFER: &str = "jabber:iq:oob";

/// A link. Its sender chose the scheme and the host, so check both before following it.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Link {
    url: String,
    description: Option<String>,
}

impl Link {
    /// A link to `url`.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            description: None,
        }
    }

    /// Says what is there.
    pub fn with_description(mut self, description: impl Into<String>) -> Self {
        self.description = Some(description.into());
        self
    }

    /// The address.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// What the sender says is there.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// Adds the link to `message` and makes it the body, which has clients show the file itself.
    #[must_use = "this is a message, and has to be sent"]
    pub fn share(self, message: Message) -> Message {
        message.with_body(&self.url).with_child(self)
    }

    /// Every readable link of `message`.
    pub fn all(message: &Message) -> impl Iterator<Item = Self> {
        let links = message.element().children_named("x", NS);
        links.filter_map(|link| Self::read(link).ok())
    }

    fn write(self, name: &str, ns: &str) -> Element {
        let element = Element::new(name, ns).with_text_child("url", ns, self.url);
        match self.description {
            Some(description) => element.with_text_child("desc", ns, description),
            None => element,
        }
    }
}

impl Payload for Link {
    const NAME: &str = "x";
    const NS: &str = NS;

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            url: element
                .required_child("url", element.ns())?
                .text()
                .trim()
                .into(),
            description: element.optional_text("desc")?,
        })
    }
}

impl From<Link> for Element {
    fn from(link: Link) -> Self {
        link.write("x", NS)
    }
}

/// The payload of a request to fetch a file. To take such requests,
/// [`defer`](crate::dispatch::Router::defer) them, and answer once you have the file.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Offered(Link);

impl Offered {
    /// Where the file is.
    pub fn link(&self) -> &Link {
        &self.0
    }
}

impl Payload for Offered {
    const NAME: &str = "query";
    const NS: &str = NS_OFFER;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Link::read(query).map(Self)
    }
}

impl From<Offered> for Element {
    fn from(offered: Offered) -> Self {
        offered.0.write("query", NS_OFFER)
    }
}

/// Asks a device to fetch a file, and ends when it has.
#[derive(Clone, Debug)]
pub struct Offer {
    device: Address,
    link: Link,
    timeout: Duration,
}

impl Offer {
    /// Gives `device` five minutes to fetch `link`.
    pub fn new(device: impl Into<Address>, link: Link) -> Self {
        Self {
            device: device.into(),
            link,
            timeout: Duration::from_secs(300),
        }
    }

    /// Sets how long it may take.
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }
}

impl Operation for Offer {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let request = Iq::new_set(Offered(self.link)).with_recipient(self.device);
        session
            .request_within(self.timeout, request)
            .await
            .map(drop)
    }
}
