//! The layer that shows an engine one link with the frames of RFC 7395, and makes requests of them.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::requests::Requests;
use super::session::BoshSession;
use crate::Instant;
use crate::Rng;
use crate::net::ids::Owner;
use crate::net::{
    Carrier, Endpoint, Engine, Incoming, Input, LinkError, LinkId, Outbox, Output, TlsRole,
};
use crate::sasl::ChannelBindings;

/// What carries the requests of one session.
pub(crate) trait Pool {
    type Settings: Default;

    /// Whether a request that was sent still arrives if the pool is closed.
    const SENDS_AFTER_CLOSE: bool;

    /// Starts with the engine's own link, and asks for its upgrade.
    fn open(
        first: LinkId,
        url: Endpoint,
        place: Place,
        tls: Option<TlsRole>,
        settings: &Self::Settings,
        outbox: &mut Outbox,
    ) -> Self;

    /// How long the server may hold a request.
    fn keepalive(&self) -> Duration;

    /// Whether this is the id of one of its links or exchanges.
    fn owns(&self, id: u64) -> bool;

    /// Sends what is due. Returns the size of the last.
    fn flush(
        &mut self,
        now: Instant,
        requests: &mut Requests,
        outbox: &mut Outbox,
    ) -> Option<usize>;

    /// Takes an input about an id that it owns. An error ends the session.
    fn handle_input(
        &mut self,
        now: Instant,
        id: u64,
        input: Input<'_>,
        requests: &mut Requests,
        outbox: &mut Outbox,
    ) -> Result<(), LinkError>;

    /// Ends every link with `Output::Close` or `Output::Abort`.
    fn shut(self, how: fn(LinkId) -> Output, outbox: &mut Outbox);
}

/// Where a link of the engine leads.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "transport"), expect(dead_code))]
pub(crate) enum Place {
    Address(SocketAddr),
    /// The URL's host, which a proxy resolves.
    Name,
    Supplied,
}

pub(crate) struct Bosh<E, P: Pool> {
    pub(crate) inner: E,
    pub(crate) settings: P::Settings,
    now: Instant,
    rng: Rng,
    /// Where the engine's links lead, in case they turn out to be for BOSH.
    places: HashMap<LinkId, Place>,
    /// A client has one, and for a moment perhaps another that is closing.
    sessions: Vec<BoshSession<P>>,
    outbox: Outbox,
}

impl<E: Engine, P: Pool> Bosh<E, P> {
    pub(crate) fn new(inner: E, now: Instant, rng: Rng) -> Self {
        Self {
            inner,
            settings: P::Settings::default(),
            now,
            rng,
            places: HashMap::new(),
            sessions: Vec::new(),
            outbox: Owner::Bosh.outbox(),
        }
    }

    /// Returns `output` unless it is about a session.
    fn carry_out(&mut self, output: Output) -> Option<Output> {
        match &output {
            Output::Connect(id, Some(address)) => {
                self.places.insert(*id, Place::Address(*address));
            }
            Output::ConnectByName(id, ..) => drop(self.places.insert(*id, Place::Name)),
            Output::Close(id) | Output::Abort(id) => drop(self.places.remove(id)),
            _ => {}
        }
        match output {
            Output::Upgrade(id, ref upgrade) if let Carrier::Bosh(url) = upgrade.carrier() => {
                let place = self.places.remove(&id).unwrap_or(Place::Supplied);
                let (url, tls) = (url.clone(), upgrade.tls().cloned());
                let pool = P::open(id, url, place, tls, &self.settings, &mut self.outbox);
                self.sessions
                    .push(BoshSession::new(id, pool, &mut self.rng));
            }
            Output::Send(id, bytes) if let Some(index) = self.session_of(id) => {
                self.sessions[index].queue(bytes)
            }
            Output::ResumeReading(id) if let Some(index) = self.session_of(id) => {
                self.deliver(index)
            }
            Output::Close(id) if let Some(index) = self.session_of(id) => {
                self.sessions[index].closing = Some(self.now + LINGER)
            }
            Output::Abort(id) if let Some(index) = self.session_of(id) => self
                .sessions
                .remove(index)
                .pool
                .shut(Output::Abort, &mut self.outbox),
            other => return Some(other),
        }
        None
    }

    fn receive(&mut self, index: usize, id: u64, input: Input<'_>) {
        let session = &mut self.sessions[index];
        match &input {
            Input::Closed(_, error) if !session.is_announced => {
                return self.end(index, error.clone());
            }
            Input::Upgraded(_, security) if !session.is_announced => {
                session.is_announced = true;
                // The session outlives this TLS connection, so a login cannot be bound to it.
                let security = security.clone().with_bindings(ChannelBindings::default());
                self.inner
                    .handle_input(self.now, Input::Upgraded(id.into(), security));
            }
            _ => {}
        }
        match session.pool.handle_input(
            self.now,
            id,
            input,
            &mut session.requests,
            &mut self.outbox,
        ) {
            Ok(()) => self.deliver(index),
            Err(error) => self.end(index, Some(error)),
        }
    }

    fn deliver(&mut self, index: usize) {
        match self.sessions[index].deliver(self.now, &mut self.inner) {
            Ok(false) => {}
            outcome => self.end(index, outcome.err()),
        }
    }

    fn flush(&mut self, index: usize) {
        let session = &mut self.sessions[index];
        let outcome = session.flush(self.now, &mut self.inner, &mut self.outbox);
        let is_closed = session
            .closing
            .is_some_and(|deadline| deadline <= self.now || session.has_sent_all());
        if outcome.is_err() || is_closed {
            self.end(index, outcome.err());
        }
    }

    fn end(&mut self, index: usize, error: Option<LinkError>) {
        let session = self.sessions.remove(index);
        session.pool.shut(Output::Close, &mut self.outbox);
        self.inner
            .handle_input(self.now, Input::Closed(session.link, error));
    }

    fn session_of(&self, link: LinkId) -> Option<usize> {
        self.sessions
            .iter()
            .position(|session| session.link == link)
    }

    fn user_of(&self, id: u64) -> Option<usize> {
        self.sessions
            .iter()
            .position(|session| session.pool.owns(id))
    }

    fn poll_inner(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            let output = self.inner.poll_output()?;
            if let Some(output) = self.carry_out(output) {
                return Some(output);
            }
        }
    }
}

impl<E: Engine, P: Pool> Engine for Bosh<E, P> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.now = now;
        match input {
            Input::Connected(id)
            | Input::Upgraded(id, _)
            | Input::Bytes(id, _)
            | Input::Congested(id)
            | Input::Drained(id)
            | Input::Closed(id, _) => {
                if let Some(index) = self.user_of(id.into()) {
                    return self.receive(index, id.into(), input);
                }
                // The session goes on after its first connection has gone.
                if self.session_of(id).is_some() {
                    return;
                }
                if matches!(input, Input::Closed(..)) {
                    self.places.remove(&id);
                }
            }
            Input::Http(id, _) if let Some(index) = self.user_of(id.into()) => {
                return self.receive(index, id.into(), input);
            }
            Input::Wake => (0..self.sessions.len())
                .rev()
                .for_each(|index| self.deliver(index)),
            _ => {}
        }
        self.inner.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.inner.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        // Requests are made last, so that one carries all that the engine has to say. The second
        // round is for what the engine says on hearing that there is room again.
        for _ in 0..2 {
            let output = self.poll_inner();
            if output.is_some() || self.sessions.is_empty() {
                return output;
            }
            (0..self.sessions.len())
                .rev()
                .for_each(|index| self.flush(index));
        }
        self.poll_inner()
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.sessions
            .iter()
            .filter_map(BoshSession::poll_timeout)
            .chain(self.inner.poll_timeout())
            .min()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.user_of(link.into()).is_some() || self.inner.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.sessions.is_empty() && self.inner.is_finished()
    }
}

/// How long a session that the engine has closed may go on sending what was left.
const LINGER: Duration = Duration::from_secs(5);
