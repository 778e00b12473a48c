//! Asking for presence, and answering those who ask.
//!
//! Each operation ends when our server has the stanza. What comes of it arrives as events.

use super::NS_PRE_APPROVAL;
use crate::dispatch::{Error, Operation, Session};
use crate::stanza::{Address, BareAddress, Presence, PresenceKind};
use crate::xml::Element;

/// Someone's wish to see our presence.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Request {
    sender: BareAddress,
    presence: Presence,
    pub(super) moved_from: Option<BareAddress>,
}

impl Request {
    /// Who asks.
    pub fn sender(&self) -> &BareAddress {
        &self.sender
    }

    /// What they wrote with it.
    pub fn reason(&self) -> Option<&str> {
        self.presence.status()
    }

    /// The contact that the sender used to be, if that account confirms the move (XEP-0283).
    /// Only a contact who sees our presence can move, so this takes a fetched roster.
    pub fn moved_from(&self) -> Option<&BareAddress> {
        self.moved_from.as_ref()
    }

    /// The stanza. Nothing in it but the sender is verified.
    pub fn presence(&self) -> &Presence {
        &self.presence
    }

    pub(super) fn new(sender: BareAddress, presence: Presence) -> Self {
        Self {
            sender,
            presence,
            moved_from: None,
        }
    }
}

macro_rules! step {
    ($(#[$meta:meta])* $name:ident, $kind:ident) => {
        $(#[$meta])*
        ///
        /// It ends when our server has the stanza. What comes of it arrives as events.
        #[derive(Clone, Debug)]
        pub struct $name(Presence);

        impl $name {
            /// For the account of `contact`.
            pub fn new(contact: impl Into<Address>) -> Self {
                Self(step(PresenceKind::$kind, contact.into()))
            }

            /// Tells the contact why.
            pub fn with_reason(self, reason: impl AsRef<str>) -> Self {
                Self(self.0.with_status(reason))
            }

            /// Adds a payload, such as a nickname.
            pub fn with_child(self, child: impl Into<Element>) -> Self {
                Self(self.0.with_child(child))
            }
        }

        impl Operation for $name {
            type Output = ();
            type Error = Error;

            async fn run(self, session: &mut Session) -> Result<(), Error> {
                Ok(session.send(self.0).await?)
            }
        }
    };
}

step! {
    /// Asks to see a contact's presence.
    Subscribe, Subscribe
}

step! {
    /// Stops watching a contact's presence, or withdraws our request.
    Unsubscribe, Unsubscribe
}

step! {
    /// Lets a contact who has asked see our presence.
    Accept, Subscribed
}

step! {
    /// Turns a request down, ends a contact's subscription, or takes a pre-approval back.
    Refuse, Unsubscribed
}

/// Has our server accept a contact's request when it comes.
///
/// Fails with [`Error::Unsupported`] if the server does not offer that.
#[derive(Clone, Debug)]
pub struct PreApprove(Address);

impl PreApprove {
    /// For the account of `contact`.
    pub fn new(contact: impl Into<Address>) -> Self {
        Self(contact.into())
    }
}

impl Operation for PreApprove {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        if !session.with(|cx| cx.stream_features().offers("sub", NS_PRE_APPROVAL)) {
            return Err(Error::Unsupported("subscription pre-approval"));
        }
        session.run(Accept::new(self.0)).await
    }
}

fn step(kind: PresenceKind, contact: Address) -> Presence {
    Presence::new(kind).with_recipient(contact.to_bare())
}
