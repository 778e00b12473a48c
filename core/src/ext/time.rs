//! Entity time (XEP-0202).
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::time::{Fetch, Responder};
//!
//! async fn server_clock(session: &mut Session) -> Result<std::time::SystemTime, Error> {
//!     Ok(session.run(Fetch::server()).await?.utc())
//! }
//!
//! // Install this to tell our contacts our time zone.
//! let responder = Responder::new().with_offset("+05:30".parse()?);
//! # Ok::<(), tercet::stanza::PayloadError>(())
//! ```

use std::time::{Duration, SystemTime};

use super::Audience;
use super::date::{Offset, Timestamp};
use crate::dispatch::{Answer, Context, Extension};
use crate::stanza::{Iq, Payload, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "urn:xmpp:time";

entity_query! {
    /// Asks an entity for its time.
    "time", NS => Time
}

/// Tells our contacts the time, to the second. By default it is installed, and claims UTC.
#[derive(Debug)]
pub struct Responder {
    offset: Offset,
    audience: Audience,
}

impl Responder {
    /// Tells contacts, and claims UTC.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets our time zone, which hints at where we are.
    pub fn with_offset(mut self, offset: Offset) -> Self {
        self.set_offset(offset);
        self
    }

    /// Sets who is told.
    pub fn with_audience(mut self, audience: Audience) -> Self {
        self.audience = audience;
        self
    }

    /// Changes our time zone.
    pub fn set_offset(&mut self, offset: Offset) {
        self.offset = offset;
    }
}

impl Default for Responder {
    fn default() -> Self {
        Self {
            offset: Offset::UTC,
            audience: Audience::contacts(),
        }
    }
}

impl Extension for Responder {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        self.audience.answer(cx, request, || {
            // The exact error of a clock can identify a machine.
            let since = cx
                .date()
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default();
            let utc = SystemTime::UNIX_EPOCH + Duration::from_secs(since.as_secs());
            Time::new(utc, self.offset)
        })
    }
}

/// What an entity's clock says.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Time {
    utc: SystemTime,
    offset: Offset,
}

impl Time {
    /// A moment, in a time zone.
    pub fn new(utc: SystemTime, offset: Offset) -> Self {
        Self { utc, offset }
    }

    /// The moment.
    pub fn utc(&self) -> SystemTime {
        self.utc
    }

    /// The time zone.
    pub fn offset(&self) -> Offset {
        self.offset
    }
}

impl Payload for Time {
    const NAME: &str = "time";
    const NS: &str = NS;

    fn read(time: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            utc: time
                .required_child("utc", NS)?
                .text()
                .parse::<Timestamp>()?
                .into(),
            offset: time.required_child("tzo", NS)?.text().parse()?,
        })
    }
}

impl From<Time> for Element {
    fn from(time: Time) -> Self {
        Self::new("time", NS)
            .with_text_child("tzo", NS, time.offset.to_string())
            .with_text_child("utc", NS, Timestamp::from(time.utc).to_string())
    }
}
