//! Message carbons (XEP-0280): copies of what our other devices send and receive.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::carbons::{self, Event};
//!
//! async fn follow(session: &mut Session) -> Result<(), Error> {
//!     // This holds across reconnects.
//!     session.run(carbons::Enable).await
//! }
//!
//! fn show(event: &tercet::Event) {
//!     match event.get() {
//!         Some(Event::Sent(message)) => println!("we wrote {:?}", message.body()),
//!         Some(Event::Received(message)) => println!("we got {:?}", message.body()),
//!         _ => {}
//!     }
//! }
//! ```

use super::forward::Forwarded;
use crate::dispatch::path::{Arrival, Route, Unwrapped, Unwrapper};
use crate::dispatch::{Context, Error, Extension, NS_SAVED, Operation, Session, Stage};
use crate::stanza::{self, Iq, Message, MessageKind, Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:carbons:2";

/// News from [`Carbons`]. Never answer a copy automatically: the device that it was for
/// may do so too.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Another device of ours received this.
    Received(Message),
    /// Another device of ours sent this.
    Sent(Message),
    /// The server did not switch copies on for this session.
    Failed(Error),
}

/// Switches copies on, for this session and later ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Enable;

impl Operation for Enable {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        switch(session, true).await
    }
}

/// Switches copies off, for this session and later ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Disable;

impl Operation for Disable {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        switch(session, false).await
    }
}

/// Turns copies from our own account into [`Event`]s. It is installed by default, with copies off.
///
/// A copy from anyone else is removed from its message. If that has a body, it goes on as an
/// ordinary message of its real sender.
#[derive(Debug, Default)]
pub struct Carbons {
    is_enabled: bool,
}

impl Carbons {
    /// Asks for no copies.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether to ask for copies at login: within Bind 2, where the server allows it.
    pub fn with_enabled(mut self, is_enabled: bool) -> Self {
        self.is_enabled = is_enabled;
        self
    }

    /// Whether each session asks for copies.
    pub fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// Has copies asked for at each login, for an extension that depends on them.
    #[cfg(feature = "jingle")]
    pub(crate) fn enable(cx: &mut Context) {
        let _ = cx.with_extension(|it: &mut Self, cx| it.set_enabled(cx, true));
    }

    fn set_enabled(&mut self, cx: &mut Context, is_enabled: bool) {
        self.is_enabled = is_enabled;
        match is_enabled {
            true => cx.advertise(NS),
            false => cx.withdraw(NS),
        }
    }
}

impl Extension for Carbons {
    fn wants_message(&self, message: &Message) -> bool {
        message.element().children().any(Carbon::matches)
    }

    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_start(&mut self, cx: &mut Context) {
        self.set_enabled(cx, self.is_enabled);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        if !self.is_enabled || cx.was_inlined(NS) {
            return;
        }
        cx.spawn(|mut session| async move {
            if let Err(error) = session.request(Iq::new_set(Switch::Enable)).await {
                session.with(|cx| cx.emit(Event::Failed(error)));
            }
        });
    }

    fn save(&mut self, _: &mut Context) -> Option<Element> {
        self.is_enabled.then(|| Element::new("carbons", NS_SAVED))
    }

    fn restore(&mut self, cx: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        let was_enabled = saved.child("carbons", NS_SAVED).is_some();
        self.set_enabled(cx, self.is_enabled || was_enabled);
        Ok(was_enabled)
    }

    fn inline(&self) -> Option<Element> {
        self.is_enabled.then(|| Switch::Enable.into())
    }

    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }
}

impl Unwrapper for Carbons {
    fn unwrap(&mut self, cx: &mut Context, mut message: Message) -> Unwrapped {
        let Some(carbon) = message.get::<Carbon>().transpose() else {
            return Unwrapped::Passed(message);
        };
        // Prosody gives the copy of a bounce the bounce's type. Any other error quotes what we sent.
        let is_error = message.kind() == MessageKind::Error;
        let is_quote = is_error
            && message.child("error", stanza::NS).is_some()
            && !carbon
                .as_ref()
                .is_ok_and(|it| it.inner.kind() == MessageKind::Error);
        if is_quote || !cx.is_own_account(message.sender()) {
            tracing::warn!(sender = ?message.sender(), "ignoring a copy that is not our account's");
            message.retain_children(|child| !Carbon::matches(child));
            return (is_error || message.body().is_some())
                .then_some(message)
                .into();
        }
        let Ok(Carbon { is_sent, mut inner }) = carbon else {
            // It is our server's, so the application may want to know.
            return Unwrapped::Passed(message);
        };
        if inner.element().children().any(Carbon::matches) {
            inner.retain_children(|child| !Carbon::matches(child));
        }
        let event = if is_sent {
            Event::Sent
        } else {
            Event::Received
        };
        Unwrapped::opened(Arrival::new(cx, inner, Route::Carbon), event)
    }
}

/// A copy of a message, as a server wraps it. Reading one does not check who sent it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Carbon {
    is_sent: bool,
    inner: Message,
}

impl Carbon {
    /// A copy of what another device received.
    pub fn received(message: Message) -> Self {
        Self {
            is_sent: false,
            inner: message,
        }
    }

    /// A copy of what another device sent.
    pub fn sent(message: Message) -> Self {
        Self {
            is_sent: true,
            inner: message,
        }
    }

    /// Whether the account sent the message, rather than received it.
    pub fn is_sent(&self) -> bool {
        self.is_sent
    }

    /// The message.
    pub fn message(&self) -> &Message {
        &self.inner
    }
}

impl Payload for Carbon {
    const NAME: &str = "received";
    const NS: &str = NS;

    #[inline]
    fn matches(element: ElementRef<'_>) -> bool {
        element.is("received", NS) || element.is("sent", NS)
    }

    fn read(element: ElementRef<'_>) -> Result<Self, PayloadError> {
        let inner = Forwarded::find(element)?.and_then(Forwarded::into_message);
        Ok(Self {
            is_sent: element.name() == "sent",
            inner: inner.ok_or_else(|| PayloadError::new("the carbon holds no message"))?,
        })
    }
}

impl From<Carbon> for Element {
    fn from(carbon: Carbon) -> Self {
        let name = if carbon.is_sent { "sent" } else { "received" };
        Self::new(name, NS).with_child(Forwarded::new(carbon.inner))
    }
}

flag_payload! {
    /// Marks a message that no other device, ours or the recipient's, should get a copy of.
    Private, "private", NS
}

impl Private {
    /// Adds the mark to `message`, with the hint that has to go with it.
    #[must_use = "this is a message, and has to be sent"]
    pub fn mark(message: Message) -> Message {
        message
            .with_child(Self)
            .with_child(super::hints::Hint::NoCopy)
    }
}

async fn switch(session: &mut Session, is_on: bool) -> Result<(), Error> {
    // Without the extension, copies would reach the application unchecked.
    session.with_extension(|_: &mut Carbons, _| ())?;
    let switch = if is_on {
        Switch::Enable
    } else {
        Switch::Disable
    };
    session.request(Iq::new_set(switch)).await?;
    session.with_extension(|carbons: &mut Carbons, cx| carbons.set_enabled(cx, is_on))
}

keywords! {
    /// The payload of a request to switch copies on or off.
    pub enum Switch {
        /// On.
        Enable = "enable",
        /// Off.
        Disable = "disable",
    }
}

keyword_payload!(Switch, "enable", NS);
