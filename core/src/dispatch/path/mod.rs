//! The one way of every message, and the stages that an extension can add to it.
//!
//! ```text
//! in:   wire -> unwrap -> decrypt -> Arrival -> observers -> store -> event
//! out:  send -> decorate -> encrypt -> check -> queue -> observers -> store
//! ```
//!
//! An [`Arrival`] says who wrote a message, in which conversation, by which route it came and how
//! it was protected. An extension takes part in a stage by implementing its trait, and returning
//! itself from the matching `as_` method of [`Extension`](super::Extension):
//!
//! ```
//! use tercet::dispatch::path::{Arrival, Observer};
//! use tercet::dispatch::{Context, Extension};
//!
//! /// Counts what others say: live, in a carbon or in history, encrypted or not.
//! struct Counter(usize);
//!
//! impl Extension for Counter {
//!     fn as_observer(&mut self) -> Option<&mut dyn Observer> {
//!         Some(self)
//!     }
//! }
//!
//! impl Observer for Counter {
//!     fn observe(&mut self, _: &mut Context, arrival: &Arrival) {
//!         self.0 += usize::from(!arrival.is_own() && arrival.message().body().is_some());
//!     }
//! }
//! ```
//!
//! Messages, presences and events keep the order of the wire, however long a [`Cipher`] or a
//! [`Store`] takes. Requests and replies do not wait for them.

mod arrival;
mod cipher;
mod decrypting;
mod deferred;
mod encrypting;
mod mark;
mod queue;
mod stages;
mod storing;

pub use arrival::{Arrival, Author, Protection, Route};
pub use cipher::{Cipher, CipherError, Decryption, Encrypted};
pub(crate) use decrypting::Decrypt;
pub use deferred::Deferred;
pub use encrypting::Encrypt;
pub(crate) use mark::remove_mark;
pub(super) use queue::Path;
pub use stages::{Decorator, Observer, Opened, Unwrapped, Unwrapper};
pub use storing::{Flush, Store, StoreError};

/// News from the path. It goes straight to the application, ahead of the events that wait.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Messages could not be stored. They are not acknowledged, their keys are kept, and later
    /// events wait until another attempt succeeds.
    StoreFailed(StoreError),
}
