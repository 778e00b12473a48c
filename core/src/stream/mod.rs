//! What the streams of every role share: the features on offer, and why a stream ends.
//!
//! ```
//! use tercet::stream::{Condition, ConnectionError, StreamError};
//!
//! fn was_replaced(error: &ConnectionError) -> bool {
//!     matches!(error, ConnectionError::Stream(it) if it.condition() == Condition::Conflict)
//! }
//!
//! let error = ConnectionError::Stream(StreamError::new(Condition::Conflict));
//! assert!(was_replaced(&error) && !error.is_transient());
//! ```

mod channel;
mod error;
mod failure;
mod features;
mod header;
mod ledger;
pub(crate) mod ns;
mod observer;
pub(crate) mod sasl_data;
#[cfg(test)]
mod tests;

pub(crate) use channel::{Channel, Frame, Unsendable};
pub use error::{Condition, StreamError};
pub use failure::ConnectionError;
pub use features::Features;
pub(crate) use header::Header;
pub(crate) use ledger::{Ledger, ack, ack_request, handled_count};
pub use observer::Direction;
pub(crate) use observer::Observer;
