//! Since when a user has not touched their device (XEP-0319).
//!
//! ```
//! use std::time::{Duration, UNIX_EPOCH};
//! use tercet::{Presence, ext::idle::Idle};
//!
//! // Send this after some minutes without input, and a presence without it when the user is back.
//! let last_input = UNIX_EPOCH + Duration::from_secs(1_700_000_000);
//! let presence = Presence::available().with_child(Idle::new(last_input));
//! assert_eq!(presence.get::<Idle>()?.map(Idle::since), Some(last_input));
//! # Ok::<(), tercet::stanza::PayloadError>(())
//! ```

use std::time::SystemTime;

use crate::ext::date::Timestamp;
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:idle:1";

/// In a presence: the time of the user's last input.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Idle(Timestamp);

impl Idle {
    /// The user has been idle since then.
    pub fn new(since: SystemTime) -> Self {
        Self(since.into())
    }

    /// When the user last did something, by their own clock, which may be ahead of ours.
    pub fn since(self) -> SystemTime {
        self.0.into()
    }
}

impl Payload for Idle {
    const NAME: &str = "idle";
    const NS: &str = NS;

    fn read(idle: ElementRef<'_>) -> Result<Self, PayloadError> {
        idle.required("since").map(Self)
    }
}

impl From<Idle> for Element {
    fn from(idle: Idle) -> Self {
        Self::new(Idle::NAME, NS).with_attr("since", idle.0.to_string())
    }
}
