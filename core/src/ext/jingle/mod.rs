//! Jingle (XEP-0166): sessions between two devices, for any application and any transport.
//!
//! [Files](super::transfer) and [calls](super::call) are built on this. For an application of your
//! own, name it to [`Sessions`]. Each session is then a [`Dialog`], which keeps the protocol's state
//! and gives you the peer's [`Action`]s. One that wants a stream of bytes need not see those:
//!
//! ```
//! use tercet::Address;
//! use tercet::client::Config;
//! use tercet::dispatch::Session;
//! use tercet::ext::bytestream::Bytestreams;
//! use tercet::ext::jingle::{AcceptStream, Application, Content, Event, OfferStream, Sessions};
//! use tercet::xml::Element;
//!
//! const NS: &str = "urn:example:chess";
//! type Error = Box<dyn std::error::Error>;
//!
//! fn configure(config: Config) -> Config {
//!     let sessions = Sessions::new().with_application(Application::new(NS));
//!     config.with_extension(Bytestreams::new()).with_extension(sessions)
//! }
//!
//! async fn challenge(session: &mut Session, device: Address) -> Result<(), Error> {
//!     let content = Content::new("game").with_description(Element::new("description", NS));
//!     let (_dialog, stream) = session.run(OfferStream::new(device, content)).await?;
//!     Ok(stream.split().1.write_all(b"e4").await?)
//! }
//!
//! async fn play(session: &mut Session, event: &Event) -> Result<(), Error> {
//!     if let Event::Initiated { dialog, offer, .. } = event {
//!         let stream = session.run(AcceptStream::new(dialog, &offer.contents()[0])).await?;
//!         stream.split().0.read(&mut [0; 2]).await?;
//!     }
//!     Ok(())
//! }
//! ```
//!
//! A [`Transport`] of your own carries such streams, and so files too.

mod action;
mod dialog;
mod in_band;
mod keeper;
mod reason;
mod sessions;
mod socks5;
mod state;
mod streams;

pub use action::{Action, Content, Role, Senders, Verb};
pub use dialog::{Act, Dialog, Initiate, Receive};
pub use reason::{Condition, Reason};
pub use sessions::{Application, Sessions};
pub(super) use streams::Negotiation;
pub use streams::{AcceptStream, Connecting, OfferStream, Signals, Transport};

use crate::dispatch;
use crate::stanza::PayloadError;

/// The namespace.
pub const NS: &str = "urn:xmpp:jingle:1";
/// The namespace of the SOCKS5 transport (XEP-0260).
pub const NS_SOCKS5: &str = "urn:xmpp:jingle:transports:s5b:1";
/// The namespace of the in-band transport (XEP-0261).
pub const NS_IN_BAND: &str = "urn:xmpp:jingle:transports:ibb:1";
const NS_ERRORS: &str = "urn:xmpp:jingle:errors:1";

/// News from [`Sessions`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A device offers a session of an [`Application`]. Unless a clone of the dialog is kept, that is
    /// declined.
    #[non_exhaustive]
    Initiated {
        /// The session.
        dialog: Dialog,
        /// Its `session-initiate`, which has at least one content.
        offer: Action,
    },
}

/// Why a session, or something in it, came to nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The session is over.
    #[error("{} the session: {reason}", if *is_by_peer { "the other side ended" } else { "we ended" })]
    #[non_exhaustive]
    Ended {
        /// Why.
        reason: Reason,
        /// Whether the other side ended it.
        is_by_peer: bool,
    },
    /// The action does not fit the state of the session, and was not sent.
    #[error("that action is not possible at this point of the session")]
    OutOfOrder,
    /// A [`Transport`] could not connect. The next one is tried.
    #[error("the transport could not connect")]
    Unreachable,
    /// A request failed, as in any operation.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
}

impl Error {
    /// The condition that the session ended with, if it has.
    pub fn condition(&self) -> Option<Condition> {
        match self {
            Self::Ended { reason, .. } => Some(reason.condition()),
            _ => None,
        }
    }

    /// Whether trying the same again later can help.
    pub fn is_transient(&self) -> bool {
        use Condition::{Busy, ConnectivityError, FailedTransport, Gone, Timeout};
        match self {
            Self::Session(error) => error.is_transient(),
            _ => matches!(
                self.condition(),
                Some(Busy | ConnectivityError | FailedTransport | Gone | Timeout)
            ),
        }
    }
}

impl From<PayloadError> for Error {
    fn from(error: PayloadError) -> Self {
        Self::Session(error.into())
    }
}
