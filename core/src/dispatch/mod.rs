//! What happens to stanzas once a stream is open: operations, extensions and events.
//!
//! An [`Operation`] is something that the application asks for, with a typed result. It is
//! written as an async function over a [`Session`], and polled by the engine itself: no runtime
//! is involved, and time is whatever the engine is told.
//!
//! An [`Extension`] keeps state and reacts to traffic. Its hooks get a [`Context`]. Messages take
//! one [`path`], to which an extension can add a stage.
//!
//! ```
//! use tercet::dispatch::{Answer, Context, Error, Extension, Operation, Session};
//! use tercet::stanza::{IqKind, Read, StanzaError};
//! use tercet::{Address, Iq, xml::Element};
//!
//! const NS: &str = "urn:example:dice";
//!
//! /// Asks someone to roll a die.
//! struct Roll(Address);
//!
//! impl Operation for Roll {
//!     type Output = u8;
//!     type Error = Error;
//!
//!     async fn run(self, session: &mut Session) -> Result<u8, Error> {
//!         let request = Iq::new_get(Element::new("roll", NS)).with_recipient(self.0);
//!         let reply = session.request(request).await?;
//!         Ok(reply.element().required_child("roll", NS)?.required("eyes")?)
//!     }
//! }
//!
//! /// Rolls for whoever asks.
//! struct Dice;
//!
//! impl Extension for Dice {
//!     fn features(&self) -> &[&'static str] {
//!         &[NS]
//!     }
//!
//!     fn handle_request(&mut self, cx: &mut Context, iq: &Iq) -> Result<Answer, StanzaError> {
//!         if iq.asks(IqKind::Get, "roll", NS).is_none() {
//!             return Ok(Answer::Unhandled);
//!         }
//!         let eyes = cx.rng().below(6) + 1;
//!         Ok(Answer::result(Element::new("roll", NS).with_attr("eyes", eyes.to_string())))
//!     }
//! }
//! ```

mod acting;
mod context;
mod delivery;
mod dispatcher;
mod error;
mod event;
mod extension;
mod http;
mod inbox;
mod operation;
pub mod path;
#[cfg(feature = "jingle")]
pub(crate) mod pipe;
#[cfg(any(feature = "jingle", feature = "timeline"))]
mod race;
mod requests;
mod router;
mod session;
#[cfg(feature = "jingle")]
pub(crate) mod sockets;
mod tasks;
mod ticket;
mod timers;

pub use acting::As;
pub(crate) use acting::{Identity, identity_of};
pub use context::Context;
pub(crate) use context::{Action, Standing};
pub(crate) use delivery::Outgoing;
pub use delivery::{Delivery, Reason, SendError, Undelivered};
pub(crate) use dispatcher::{Dispatcher, NS_SAVED, Settings};
pub use error::Error;
pub use event::{Event, ExtensionEvent};
pub(crate) use extension::Extensions;
pub use extension::{Answer, Extension, Needs, Stage};
pub use http::{HttpExchange, HttpStep};
pub use inbox::Hold;
pub use operation::{Operation, from_fn};
#[cfg(any(feature = "jingle", feature = "timeline"))]
pub(crate) use race::race;
pub use router::{Filter, Handler, Router};
pub use session::Session;
pub(crate) use ticket::promise_or;
pub use ticket::{Promise, Ticket, promise};
pub(crate) use timers::deadline;
