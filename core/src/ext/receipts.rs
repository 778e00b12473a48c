//! Delivery receipts (XEP-0184): word from the recipient's device that a message has arrived.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::receipts::{self, Receipts};
//! use tercet::{Address, Message, client::Config};
//!
//! fn configure(config: Config) -> Config {
//!     config.with_extension(Receipts::new())
//! }
//!
//! async fn alert(session: &mut Session, kit: Address) -> Result<(), Error> {
//!     let device = session.run(receipts::Deliver::new(Message::chat(kit, "Disk full"))).await?;
//!     println!("{device} has it");
//!     Ok(())
//! }
//! ```

use std::collections::BTreeMap;
use std::time::Duration;

use super::hints::Hint;
use super::recent::Recent;
use super::{Audience, muc, roster};
use crate::dispatch::path::{Arrival, Decorator, Observer, Protection, Route};
use crate::dispatch::{Context, Error, Extension, Operation, Promise, Session, promise};
use crate::stanza::{Address, Message, MessageKind};

/// The namespace.
pub const NS: &str = "urn:xmpp:receipts";

flag_payload! {
    /// Asks for a receipt.
    Request, "request", NS
}

id_payload! {
    /// Says that the message with this id has arrived.
    Receipt, "received", NS
}

/// News from [`Receipts`].
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A device of the recipient has one of our recent messages. Each of their devices may say so.
    #[non_exhaustive]
    Delivered {
        /// The id of our message.
        id: String,
        /// The device.
        by: Address,
    },
}

/// Asks for a receipt with each one-to-one message, reports those that come, and sends them.
///
/// A receipt shows that we are online, so by default only [contacts](Audience::contacts) get one,
/// for which the roster is fetched at login. Copies, history and group chats never do.
#[derive(Debug)]
pub struct Receipts {
    audience: Audience,
    is_requesting: bool,
    /// The recipient of each recent message that asks, by its id.
    asked: Recent<String, Address, 4096>,
    waiting: BTreeMap<String, (Address, Promise<Result<Address, Error>>)>,
}

impl Receipts {
    /// Asks everyone, and answers contacts.
    pub fn new() -> Self {
        Self {
            audience: Audience::contacts(),
            is_requesting: true,
            asked: Recent::default(),
            waiting: BTreeMap::new(),
        }
    }

    /// Sets who gets receipts.
    pub fn with_audience(mut self, audience: Audience) -> Self {
        self.audience = audience;
        self
    }

    /// Sets whether every chat message with a body asks, or only one that has a [`Request`].
    pub fn with_requests(mut self, is_requesting: bool) -> Self {
        self.is_requesting = is_requesting;
        self
    }

    /// Sends the receipt for a message that has just arrived, if one is due.
    fn answer(&self, cx: &mut Context, message: &Message) {
        if let (Some(sender), Some(id)) = (message.sender(), message.id())
            && message.child("request", NS).is_some()
            && message.child("received", NS).is_none()
            && !matches!(message.kind(), MessageKind::Error | MessageKind::GroupChat)
            && id.len() <= MAX_ID_BYTES
            && self.audience.includes(cx, Some(sender))
        {
            let mut receipt = Message::new(message.kind())
                .with_recipient(sender)
                .with_child(Receipt::new(id));
            receipt.set_sender(
                message
                    .recipient()
                    .filter(|to| to.bare_str() != cx.address().bare_str())
                    .cloned(),
            );
            if !Hint::NoStore.is_in(message) {
                receipt.push_child(Hint::Store);
            }
            cx.send(receipt);
        }
    }

    fn take_receipt(&mut self, cx: &mut Context, message: &Message) {
        let (Ok(Some(Receipt(id))), Some(by)) = (message.get(), message.sender()) else {
            return;
        };
        let recipient = self
            .waiting
            .get(&id)
            .map(|it| &it.0)
            .or(self.asked.get(&id));
        if message.kind() != MessageKind::Error
            && recipient.is_some_and(|to| is_same_party(cx, to, by))
        {
            if let Some((_, promise)) = self.waiting.remove(&id) {
                promise.complete(Ok(by.clone()));
            }
            cx.emit(Event::Delivered { id, by: by.clone() });
        }
    }

    fn take_bounce(&mut self, cx: &Context, message: &Message) -> Option<()> {
        let (error, id) = (message.error()?, message.id()?);
        let (recipient, _) = self.waiting.get(id)?;
        let is_authority = message.sender().is_none_or(|sender| {
            is_same_party(cx, recipient, sender)
                || [
                    recipient.bare_str(),
                    recipient.domain(),
                    cx.address().domain(),
                ]
                .contains(&sender.as_str())
        });
        if is_authority {
            self.waiting.remove(id)?.1.complete(Err(error.into()));
        }
        Some(())
    }
}

impl Default for Receipts {
    fn default() -> Self {
        Self::new()
    }
}

impl Extension for Receipts {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        if self.audience.needs_roster() {
            roster::Contacts::keep(cx);
        }
    }

    fn as_decorator(&mut self) -> Option<&mut dyn Decorator> {
        Some(self)
    }

    fn as_observer(&mut self) -> Option<&mut dyn Observer> {
        Some(self)
    }
}

impl Observer for Receipts {
    fn observe(&mut self, cx: &mut Context, arrival: &Arrival) {
        let (message, route) = (arrival.message(), arrival.route());
        if arrival.is_own() && matches!(route, Route::Sent | Route::Carbon) {
            return self.note_request(message);
        }
        if matches!(
            arrival.protection(),
            Protection::Plain | Protection::Trusted
        ) {
            self.take_receipt(cx, message);
        }
        if route == Route::Direct && arrival.protection().is_readable() {
            self.take_bounce(cx, message);
            // A receipt is plaintext, so it answers only a request that was.
            self.answer(cx, arrival.outer().unwrap_or(message));
        }
    }
}

impl Decorator for Receipts {
    fn decorate(&mut self, _: &mut Context, message: &mut Message) {
        if self.is_requesting
            && message.kind() == MessageKind::Chat
            && message.body().is_some()
            && !message.element().children().any(|child| child.ns() == NS)
        {
            message.push_child(Request);
        }
    }
}

impl Receipts {
    fn note_request(&mut self, message: &Message) {
        if let (Some(id), Some(to)) = (message.id(), message.recipient())
            && message.child("request", NS).is_some()
            && id.len() <= MAX_ID_BYTES
        {
            self.asked.insert(id.into(), to.clone());
        }
    }
}

/// Sends a message, and gives the first device that confirms it. It needs [`Receipts`].
///
/// A bounce is [`Error::Refused`]. [`Error::TimedOut`] does not mean that the message is lost:
/// the recipient may be offline, or send no receipts.
#[derive(Clone, Debug)]
pub struct Deliver {
    message: Message,
    timeout: Option<Duration>,
}

impl Deliver {
    /// Waits for the request timeout.
    pub fn new(message: Message) -> Self {
        Self {
            message,
            timeout: None,
        }
    }

    /// Sets how long to wait.
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}

impl Operation for Deliver {
    type Output = Address;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Address, Error> {
        let Self {
            mut message,
            timeout,
        } = self;
        if message.child("request", NS).is_none() {
            message.push_child(Request);
        }
        let (promise, receipt) = promise();
        let timeout = session.with_extension(|receipts: &mut Receipts, cx| {
            let id = message.id().map_or_else(|| cx.rng().token(), Into::into);
            message.set_id(&id);
            let to = message.recipient().unwrap_or(cx.address()).clone();
            receipts
                .waiting
                .retain(|_, (_, promise)| !promise.is_abandoned());
            receipts.waiting.insert(id, (to, promise));
            timeout.unwrap_or(cx.request_timeout())
        })?;
        let delivery = session.send(message);
        let confirmed = async {
            delivery.await?;
            receipt.await
        };
        session.timeout(timeout, confirmed).await?
    }
}

/// Any device of an account speaks for it, but no occupant of a room speaks for another.
fn is_same_party(cx: &Context, recipient: &Address, sender: &Address) -> bool {
    match muc::room_of(cx, recipient) {
        Some(_) => recipient == sender,
        None => recipient.bare_str() == sender.bare_str(),
    }
}

const MAX_ID_BYTES: usize = 1024;
