//! Staying connected, which is the same for clients and components: dialling, the send queue,
//! acknowledgements, keepalive, reconnecting and closing. A [`Negotiator`] supplies the login.

mod confirm;
#[macro_use]
mod entity;
mod lifecycle;
mod link;
mod negotiator;
#[macro_use]
mod options;
mod handled;
mod queue;
mod receive;
mod resumed;
mod send;
mod session;

pub(crate) use entity::Sealed;
pub use entity::{Entity, Status};
pub(crate) use negotiator::{Negotiator, Progress, Resumption, Setback, Wire};
pub(crate) use options::Options;
pub(crate) use session::{Saved, Suspended, SuspendedSession};

use self::handled::HandledCount;
use self::link::Link;
use self::queue::Queue;
use crate::Environment;
use crate::Instant;
use crate::backoff::Backoff;
use crate::dispatch::{Context, Dispatcher, Error, Extensions, Promise, Standing};
use crate::net::{Dialer, Endpoint, Input, LinkId, Outbox, Output};
use crate::stanza::Address;
use crate::stream::ConnectionError;

/// The engine of an entity that connects to a server.
#[derive(Debug)]
pub(crate) struct Initiator<N> {
    pub(crate) negotiator: N,
    pub(crate) dispatcher: Dispatcher,
    options: Options,
    outbox: Outbox,
    phase: Phase,
    /// There while negotiating and while established.
    link: Option<Link>,
    /// Kept until the link has proved useful.
    attempt: Option<Box<Attempt>>,
    queue: Queue,
    /// There while stream management is on, also between links.
    inbound: Option<HandledCount>,
    /// Whether the application, which acknowledges by hand, has taken an event since it last did.
    owes_acknowledgement: bool,
    resumable: Option<Box<Resumable>>,
    /// Whether this server has ever stopped reading a session that it had resumed.
    was_ever_stuck: bool,
    backoff: Backoff,
    redirects: u8,
    redirect: Option<Box<Endpoint>>,
    /// When the present step of closing has to end.
    closing: Option<Instant>,
    last_error: Option<Box<ConnectionError>>,
    /// An operation that waits for the login that it asked for.
    login: Option<Promise<Result<(), Error>>>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Phase {
    Dialing,
    /// Until this time at the latest.
    Negotiating(Instant),
    Established,
    /// Our end tag is out.
    Ending,
    /// For this time.
    Waiting(Instant),
    Finished,
}

#[derive(Debug)]
struct Attempt {
    dialer: Dialer,
    started: Instant,
    /// Why the last server that was reached was of no use.
    rejection: Option<ConnectionError>,
}

/// A session that another link can take up.
#[derive(Debug)]
struct Resumable {
    resumption: Resumption,
    /// When to stop hoping, once the link is down.
    expiry: Option<Instant>,
    /// Resumptions in a row that got no stanza of ours through.
    stalls: u8,
    /// Whether the last resumption was followed by silence.
    is_suspect: bool,
}

impl<N: Negotiator> Initiator<N> {
    /// Makes the engine, which is idle until [`dial`](Self::dial).
    pub(crate) fn new(
        negotiator: N,
        address: Address,
        options: Options,
        extensions: Extensions,
        environment: Environment,
    ) -> Self {
        let now = environment.clock.now();
        Self {
            negotiator,
            dispatcher: Dispatcher::new(address, extensions, options.dispatch, environment),
            outbox: Outbox::default(),
            phase: Phase::Waiting(now),
            link: None,
            attempt: None,
            queue: Queue::default(),
            inbound: None,
            owes_acknowledgement: false,
            resumable: None,
            was_ever_stuck: false,
            backoff: Backoff::default(),
            redirects: 0,
            redirect: None,
            closing: None,
            last_error: None,
            login: None,
            options,
        }
    }

    pub(crate) fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.dispatcher.set_time(now);
        let now = self.now();
        if let Some(link) = &mut self.link {
            link.restart_clock_if_due(now);
        }
        let link = self.link.as_ref().map(Link::id);
        match input {
            Input::Bytes(id, bytes) if Some(id) == link => self.handle_bytes(bytes),
            Input::Upgraded(id, security) if Some(id) == link => {
                self.negotiate(|negotiator, wire| negotiator.handle_upgraded(wire, security));
            }
            Input::Closed(id, error) if Some(id) == link => {
                self.lose_link(error.map_or(ConnectionError::Closed, ConnectionError::Link));
            }
            Input::Wake => self.wake(),
            Input::Date(date) => self.dispatcher.set_date(now, date),
            Input::Http(id, event) if Context::owns(id) => {
                self.dispatcher.handle_http(id, event);
            }
            #[cfg(feature = "jingle")]
            input if input.id().is_some_and(Context::owns) => self.dispatcher.handle_socket(input),
            input
                if self
                    .attempt
                    .as_ref()
                    .is_some_and(|it| it.dialer.owns(&input)) =>
            {
                self.handle_dial_input(input);
            }
            _ => {}
        }
        self.proceed();
    }

    pub(crate) fn poll_output(&mut self) -> Option<Output> {
        if !self.owes_acknowledgement && self.dispatcher.note_events_handled() {
            self.proceed();
        }
        // Acknowledgements are written last, so that one covers everything before it.
        self.write_acknowledgements();
        self.update_reading();
        let output = self.outbox.pop();
        if let (Some(Output::Send(..)), Some(link)) = (&output, &mut self.link) {
            link.last_sent = self.dispatcher.cx().now();
        }
        output
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let phase = match self.phase {
            Phase::Dialing => self
                .attempt
                .as_ref()
                .and_then(|it| it.dialer.poll_timeout()),
            Phase::Negotiating(deadline) | Phase::Waiting(deadline) => Some(deadline),
            Phase::Established => self.link_deadline(),
            Phase::Ending => None,
            Phase::Finished => return None,
        };
        let expiry = self.resumable.as_ref().and_then(|it| it.expiry);
        [phase, expiry, self.closing, self.dispatcher.poll_timeout()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Past the backlog limit, reads on only for an answer that we wait for, and not for ever.
    pub(crate) fn wants_bytes(&self, link: LinkId) -> bool {
        if self.link.as_ref().is_none_or(|ours| ours.id() != link) {
            #[cfg(feature = "jingle")]
            return !self.dispatcher.cx().is_socket_paused(link);
            #[cfg(not(feature = "jingle"))]
            return true;
        }
        let (events, bytes) = self.dispatcher.backlog();
        let events = events.max(
            self.inbound
                .as_ref()
                .map_or(0, HandledCount::unacknowledged),
        );
        let is_below = |factor: usize| {
            events < self.options.backlog.0.saturating_mul(factor)
                && bytes < self.options.backlog.1.saturating_mul(factor)
        };
        is_below(1) || (self.is_expecting() && is_below(OVERDRAFT))
    }

    pub(crate) fn status(&self) -> Status {
        match self.phase {
            Phase::Finished => Status::Closed,
            _ if self.closing.is_some() => Status::Closing,
            Phase::Established => Status::Online,
            Phase::Waiting(_) => Status::Waiting,
            _ => Status::Connecting,
        }
    }

    pub(crate) fn last_error(&self) -> Option<&ConnectionError> {
        self.last_error.as_deref()
    }

    fn now(&self) -> Instant {
        self.dispatcher.cx().now()
    }

    fn is_expecting(&self) -> bool {
        self.phase != Phase::Established
            || self.dispatcher.is_expecting()
            || self
                .link
                .as_ref()
                .is_some_and(|link| link.confirm.is_waiting())
    }

    fn has_session(&self) -> bool {
        self.dispatcher.standing() == Standing::Online
    }

    fn update_reading(&mut self) {
        let Some(id) = self.link.as_ref().map(Link::id) else {
            return;
        };
        let (now, wants_bytes) = (self.now(), self.wants_bytes(id));
        if (self.link.as_mut()).is_some_and(|link| link.set_reading(now, wants_bytes)) {
            self.outbox.push(Output::ResumeReading(id));
        }
    }

    fn wake(&mut self) {
        let now = self.now();
        self.dispatcher.wake();
        self.carry_out_actions();
        let expiry = self.resumable.as_ref().and_then(|it| it.expiry);
        if expiry.is_some_and(|expiry| expiry <= now) {
            self.expire_session();
        }
        match self.phase {
            Phase::Dialing => self.handle_dial_input(Input::Wake),
            Phase::Negotiating(deadline) if deadline <= now => {
                self.lose_link(ConnectionError::Silent);
            }
            Phase::Negotiating(_) => {
                self.negotiate(|negotiator, wire| negotiator.handle_wake(wire));
            }
            Phase::Waiting(until) if until <= now => self.dial(),
            Phase::Established => self.watch_link(),
            _ => {}
        }
    }

    /// Does whatever the last call has made possible.
    pub(crate) fn proceed(&mut self) {
        self.dispatcher.settle();
        self.carry_out_actions();
        self.fill_window();
        self.advance_closing();
        self.update_reading();
    }
}

/// How many times its limit the backlog may reach while an answer is awaited.
const OVERDRAFT: usize = 16;
