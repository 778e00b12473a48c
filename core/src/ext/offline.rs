//! Taking stored messages a few at a time (XEP-0013).
//!
//! A server ordinarily sends all that it has stored at our first presence, and forgets it. After
//! [`FetchHeaders`], it sends only what we [`View`], and keeps each message until we [`Remove`] it.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::offline;
//!
//! async fn ask_for_the_oldest(session: &mut Session) -> Result<(), Error> {
//!     let stored = session.run(offline::FetchHeaders).await?;
//!     let oldest = stored.iter().take(1).map(offline::Header::node);
//!     // It arrives as an ordinary message. Remove its `offline::node` once it is dealt with.
//!     session.run(offline::View::new(oldest)).await
//! }
//! ```

use crate::dispatch::{Error, Operation, Session};
use crate::ext::disco::{Items, Supports};
use crate::stanza::{Address, Iq, Message};
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/offline";

/// Lists the stored messages, and keeps this session's presence from releasing them.
///
/// Fails with [`Error::Unsupported`] on a server that can only send them all.
#[derive(Clone, Copy, Debug, Default)]
pub struct FetchHeaders;

impl Operation for FetchHeaders {
    type Output = Vec<Header>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Vec<Header>, Error> {
        if !session.run(Supports::server(NS)).await? {
            return Err(Error::Unsupported(NS));
        }
        let reply = session
            .request(Iq::new_get(Items::new().with_node(NS)))
            .await?;
        let items: Items = reply.require()?;
        let headers = items.items().iter().filter_map(|item| {
            Some(Header {
                node: item.node()?.into(),
                sender: item.name().and_then(|name| name.parse().ok()),
            })
        });
        Ok(headers.collect())
    }
}

/// A stored message.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Header {
    node: String,
    sender: Option<Address>,
}

impl Header {
    /// The server's name for it.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// Who sent it.
    pub fn sender(&self) -> Option<&Address> {
        self.sender.as_ref()
    }
}

/// Has the server send some stored messages, which it keeps.
#[derive(Clone, Debug)]
pub struct View(Element);

impl View {
    /// Asks for these nodes. With none, it does nothing.
    pub fn new(nodes: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(request("view", nodes))
    }
}

impl Operation for View {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        ask(session, Iq::new_get(self.0)).await
    }
}

/// Has the server forget some stored messages.
#[derive(Clone, Debug)]
pub struct Remove(Element);

impl Remove {
    /// Removes these nodes. With none, it does nothing.
    pub fn new(nodes: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(request("remove", nodes))
    }
}

impl Operation for Remove {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        ask(session, Iq::new_set(self.0)).await
    }
}

/// The node of a message that was viewed. A sender can write one too, so believe only those that
/// you have asked for.
pub fn node(message: &Message) -> Option<&str> {
    let mark = message.element().children_named("offline", NS).last()?;
    mark.child("item", NS)?.attr("node")
}

fn request(action: &str, nodes: impl IntoIterator<Item = impl AsRef<str>>) -> Element {
    let item = Element::new("item", NS).with_attr("action", action);
    let items = nodes
        .into_iter()
        .map(|node| item.clone().with_attr("node", node));
    Element::new("offline", NS).with_children(items)
}

async fn ask(session: &mut Session, request: Iq) -> Result<(), Error> {
    if request
        .payload()
        .and_then(|it| it.child("item", NS))
        .is_some()
    {
        session.request(request).await?;
    }
    Ok(())
}
