//! Last activity (XEP-0012): how long an account has been offline, a device idle, or a server up.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::last_activity::Fetch;
//!
//! async fn uptime(session: &mut Session) -> Result<std::time::Duration, Error> {
//!     Ok(session.run(Fetch::server()).await?.elapsed())
//! }
//! ```

use std::time::Duration;

use super::Audience;
use crate::Instant;
use crate::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use crate::stanza::{Iq, Payload, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "jabber:iq:last";

entity_query! {
    /// Asks for an entity's last activity. An account tells only those who may see its presence.
    "query", NS => LastActivity
}

/// Tells our contacts how long ago [`MarkActive`] ran, or else how long ago the engine started.
///
/// It is not installed by default, since only the application knows when its user is active.
#[derive(Debug)]
pub struct Responder {
    since: Option<Instant>,
    audience: Audience,
}

impl Responder {
    /// Tells contacts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets who is told.
    pub fn with_audience(mut self, audience: Audience) -> Self {
        self.audience = audience;
        self
    }
}

impl Default for Responder {
    fn default() -> Self {
        Self {
            since: None,
            audience: Audience::contacts(),
        }
    }
}

impl Extension for Responder {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_start(&mut self, cx: &mut Context) {
        self.since = Some(cx.now());
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        self.audience.answer(cx, request, || {
            let idle = self.since.map(|since| cx.now() - since);
            LastActivity::new(idle.unwrap_or_default())
        })
    }
}

/// Tells the [`Responder`] that the user has just done something. It sends nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct MarkActive;

impl Operation for MarkActive {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        session.with_extension(|responder: &mut Responder, cx| responder.since = Some(cx.now()))
    }
}

/// How long ago an entity was last active.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct LastActivity {
    elapsed: Duration,
    status: Option<String>,
}

impl LastActivity {
    /// So long ago. Whole seconds are sent.
    pub fn new(elapsed: Duration) -> Self {
        Self {
            elapsed,
            status: None,
        }
    }

    /// Adds the status with which an account went offline.
    pub fn with_status(mut self, status: impl Into<String>) -> Self {
        self.status = Some(status.into());
        self
    }

    /// How long ago. It is zero for an account that is online.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The status with which an account went offline.
    pub fn status(&self) -> Option<&str> {
        self.status.as_deref()
    }
}

impl Payload for LastActivity {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            elapsed: Duration::from_secs(query.required("seconds")?),
            status: Some(query.text().trim().to_owned()).filter(|text| !text.is_empty()),
        })
    }
}

impl From<LastActivity> for Element {
    fn from(last: LastActivity) -> Self {
        Self::new("query", NS)
            .with_attr("seconds", last.elapsed.as_secs().to_string())
            .with_text(last.status.unwrap_or_default())
    }
}
