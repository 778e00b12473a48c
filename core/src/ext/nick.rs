//! Nicknames (XEP-0172): what people call themselves.
//!
//! ```
//! use tercet::ext::nick::{self, Nickname};
//! use tercet::{Address, Message};
//!
//! // Run this to tell our contacts. A stranger is told in the first message or in the request.
//! let tell = nick::Publish::new("Kit");
//! let hello = Message::chat("ada@example.org".parse::<Address>()?, "Hello").with_child(Nickname::new("Kit"));
//! assert_eq!(hello.get::<Nickname>()?.unwrap().as_str(), "Kit");
//!
//! // With `nick::Nicknames` installed:
//! fn show(event: &tercet::Event) {
//!     if let Some(nick::Event::Changed { owner, nickname, .. }) = event.get() {
//!         println!("{owner} is now {nickname:?}");
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::dispatch::{Context, Error, Extension, ExtensionEvent, Operation, Session};
use crate::ext::pubsub::{self, Item, Node, Notifications};
use crate::ext::recent::ByAddress;
use crate::stanza::{BareAddress, Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The namespace, and the name of the node.
pub const NS: &str = "http://jabber.org/protocol/nick";

/// A name that someone chose for themselves. It proves nothing about who they are.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Nickname(String);

impl Nickname {
    /// For a message or a subscription request. Broadcast presence must not carry one.
    pub fn new(name: impl Into<String>) -> Self {
        Self(name.into())
    }

    /// The name. An empty one means that there is none.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn into_name(self) -> Option<String> {
        Some(self.0).filter(|name| !name.is_empty())
    }
}

impl Payload for Nickname {
    const NAME: &str = "nick";
    const NS: &str = NS;

    fn read(nick: ElementRef<'_>) -> Result<Self, PayloadError> {
        match nick.text().trim() {
            name if name.len() > MAX_BYTES => Err(PayloadError::new("<nick/> is too long")),
            name => Ok(Self::new(name)),
        }
    }
}

impl From<Nickname> for Element {
    fn from(nick: Nickname) -> Self {
        Self::new("nick", NS).with_text(nick.0)
    }
}

/// Tells our contacts our nickname.
#[derive(Clone, Debug)]
pub struct Publish(Nickname);

impl Publish {
    /// Publishes `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self(Nickname::new(name))
    }

    /// Says that we have none any more.
    pub fn none() -> Self {
        Self::new("")
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let item = Item::new(self.0).with_id("current");
        let publish = pubsub::Publish::new(Node::own(NS), item);
        session.run(publish).await.map(drop)
    }
}

/// Fetches the nickname that an account has published, if it has.
#[derive(Clone, Debug)]
pub struct Fetch(Node);

impl Fetch {
    /// Fetches that of `owner`.
    pub fn new(owner: impl Into<BareAddress>) -> Self {
        Self(Node::new(owner.into(), NS))
    }

    /// Fetches ours.
    pub fn own() -> Self {
        Self(Node::own(NS))
    }
}

impl Operation for Fetch {
    type Output = Option<String>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<String>, Error> {
        let fetch = pubsub::Fetch::new(self.0).with_latest(1).or_empty();
        let page = session.run(fetch).await?;
        let nick = page.items().first().map_or(Ok(None), Item::get)?;
        Ok(nick.and_then(Nickname::into_name))
    }
}

/// Asks for our contacts' nicknames by way of our caps, and reports them as [`Event`]s.
#[derive(Debug, Default)]
pub struct Nicknames {
    /// The id of the item that holds each owner's nickname.
    items: ByAddress<String>,
}

impl Nicknames {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    /// A service may say that it dropped the earlier item after it has announced the next.
    fn is_news(&mut self, cx: &Context, news: &pubsub::Event) -> bool {
        match news {
            pubsub::Event::Published {
                service,
                node,
                item,
                ..
            } if node == NS => {
                match item.id().filter(|id| id.len() <= MAX_ID_BYTES) {
                    Some(id) => self.items.insert(cx, service.into(), id.into()),
                    None => self.items.remove(service),
                }
                true
            }
            pubsub::Event::Retracted { service, id, .. } => {
                self.items.get(service).is_none_or(|present| present == id)
            }
            _ => true,
        }
    }
}

impl Extension for Nicknames {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        Notifications::follow(cx, NS);
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        let news = event.get().filter(|news| self.is_news(cx, news));
        if let Some((owner, nick)) = news.and_then(|news| news.current::<Nickname>(NS)) {
            let (owner, nickname) = (owner.clone(), nick.and_then(Nickname::into_name));
            cx.emit(Event::Changed { owner, nickname });
        }
        Some(event)
    }
}

/// News of nicknames.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// An account, perhaps ours, has this nickname. Servers repeat it when we come online.
    #[non_exhaustive]
    Changed {
        /// The account.
        owner: BareAddress,
        /// The nickname, unless it was removed.
        nickname: Option<String>,
    },
}

const MAX_BYTES: usize = 1023;
const MAX_ID_BYTES: usize = 128;
