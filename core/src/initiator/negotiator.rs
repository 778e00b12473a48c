use std::time::Duration;

use crate::Instant;
use crate::dispatch::Dispatcher;
use crate::net::{Destination, Dialed, Endpoint, Outbox, Security};
use crate::sasl::Credentials;
use crate::stanza::Address;
use crate::stream::{Channel, ConnectionError, Features, Header};
use crate::xml::Element;

/// How a role gets from a fresh link to a session.
pub(crate) trait Negotiator {
    /// The stream's content namespace.
    const CONTENT_NS: &str;

    /// Where the server is.
    fn destination(&self) -> Destination;

    /// Starts afresh on a link whose dialling began at `started`.
    fn begin(&mut self, wire: &mut Wire<'_>, dialed: &Dialed, started: Instant) -> Outcome;

    fn handle_header(&mut self, wire: &mut Wire<'_>, header: Header) -> Outcome;

    /// Takes any top-level element, a stanza in `jabber:client`.
    fn handle_element(&mut self, wire: &mut Wire<'_>, element: Element) -> Outcome;

    /// The TLS that this asked for is up.
    fn handle_upgraded(&mut self, _wire: &mut Wire<'_>, _: Security) -> Outcome {
        Ok(())
    }

    /// A job may have ended.
    fn handle_wake(&mut self, _wire: &mut Wire<'_>) -> Outcome {
        Ok(())
    }

    /// The link has ended before the session began.
    fn handle_loss(&mut self, _error: &ConnectionError, _now: Instant) -> Setback {
        Setback::default()
    }

    /// Takes features that come after the session has begun.
    fn handle_features(&mut self, _features: &Features) {}

    /// A stanza whose id comes back once the server has read everything before it.
    fn probe(&self, own: &Address) -> Element;

    /// Whether the server would take a stanza with these addresses, and not end the stream.
    fn may_send(&self, _sender: Option<&Address>, _recipient: Option<&Address>) -> bool {
        true
    }

    /// Whether trying again can help after `error` has ended the present link.
    fn is_transient(&self, error: &ConnectionError) -> bool {
        error.is_transient()
    }

    fn set_credentials(&mut self, _credentials: Credentials) {}

    /// Goes on from [`Progress::Guest`] to a login.
    fn log_in(&mut self, _wire: &mut Wire<'_>, _: Address, _: Credentials) -> Outcome {
        Ok(())
    }
}

type Outcome = Result<(), ConnectionError>;

/// What follows from a link that ended at a step which a session can do without.
#[derive(Debug, Default)]
pub(crate) struct Setback {
    /// Whether to connect again at once. This is true only a few times in a row.
    pub(crate) is_worth_retrying: bool,
    /// Whether to stop trying to resume.
    pub(crate) ends_session: bool,
}

/// What a negotiator works with.
pub(crate) struct Wire<'a> {
    pub(crate) channel: &'a mut Channel,
    pub(crate) outbox: &'a mut Outbox,
    pub(crate) dispatcher: &'a mut Dispatcher,
    /// The id of the session to take up, and how many of its stanzas we have handled.
    pub(crate) resume: Option<(&'a str, u32)>,
    /// Acted on in order, even if the call then fails.
    pub(crate) progress: Vec<Progress>,
    pub(super) has_asked: bool,
}

/// What a negotiator has achieved.
#[derive(Debug)]
pub(crate) enum Progress {
    /// TLS was asked for: whatever arrives before it is up must not be read.
    StartingTls,
    /// The next move is the application's, which may take this long.
    Waiting(Duration),
    /// The server knows who we are.
    Authenticated,
    /// A stanza came before the session began.
    Stanza(Element),
    /// The server counts the stanzas that it sends from here on.
    Counting,
    /// The old session goes on. The server has handled this many of our stanzas.
    Resumed(u32, Features),
    /// The old session is gone. The server may have said how many of our stanzas it handled.
    NotResumed(Option<u32>),
    /// The stream takes requests, with no login.
    Guest(Address, Features),
    /// A new session has begun.
    Online {
        address: Address,
        features: Features,
        /// The namespaces that were switched on while binding.
        inlined: Vec<String>,
        resumption: Option<Resumption>,
    },
    /// This link is spoilt by a guess that proved wrong, and a new one will do better.
    Redial,
}

/// What it takes to resume a session.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Resumption {
    pub(crate) id: String,
    pub(crate) location: Option<Endpoint>,
    /// How long the server keeps a session that has no link.
    pub(crate) window: Duration,
}

impl Wire<'_> {
    pub(crate) fn open(&mut self, header: &Header) {
        self.has_asked = true;
        self.channel.open(header, self.outbox);
    }

    /// Fails if the application's settings have put into `element` what XML cannot carry.
    pub(crate) fn send(&mut self, element: &Element) -> Outcome {
        self.has_asked = true;
        self.channel
            .send_checked(element, self.outbox)
            .map_err(ConnectionError::Unwritable)
    }

    pub(crate) fn now(&self) -> Instant {
        self.dispatcher.cx().now()
    }
}
