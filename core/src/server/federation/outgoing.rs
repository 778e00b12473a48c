//! Everything that waits for one other server, on behalf of one of our domains, and the link to it.

use std::time::Duration;

use super::dialback::{Verdict, unasked};
use super::handshake::{Handshake, Step, violation};
use super::queue::{Queue, Queued, is_missed};
use super::{Call, News, PeerError, Route};
use crate::Instant;
use crate::Secret;
use crate::dispatch::Promise;
use crate::net::{Destination, Dialer, Endpoint, Input, LinkError, LinkErrorKind, Transport};
use crate::server::meter::Charge;
use crate::server::runtime::Timer;
use crate::stanza::{Condition, StanzaError};
use crate::stream::{ConnectionError, Unsendable};

pub(super) struct Outgoing {
    pub(super) queue: Queue,
    pub(super) questions: Vec<Question>,
    pub(super) timer: Option<(Instant, Timer)>,
    /// When the queue last moved, or began to wait.
    pub(super) moved: Instant,
    /// Counts against the sender for whom it was opened.
    pub(super) opener: Option<Charge>,
    route: Route,
    destination: Destination,
    /// When to dial, while that waits because of earlier failures.
    dial_at: Option<Instant>,
    /// Kept until the stream is open, to go on with the next address.
    dialer: Option<Dialer>,
    handshake: Option<Handshake>,
    dialed: Instant,
    redirects: u8,
    pinged: Instant,
    is_congested: bool,
    /// The bytes written at this instant.
    burst: (Instant, usize),
}

/// Somebody on an incoming link claims to be this server: is the key its own?
pub(super) struct Question {
    pub(super) verdict: Promise<Verdict>,
    pub(super) stream_id: String,
    /// `None` once it is sent.
    pub(super) key: Option<Secret>,
    pub(super) asked: Instant,
    /// Counts against the network that asked.
    pub(super) _charge: Charge,
}

/// The link is over. Without an error, nothing was waiting for it.
pub(super) struct Over(pub(super) Option<PeerError>);

impl Outgoing {
    pub(super) fn start(route: Route, dial_at: Option<Instant>, cx: &mut Call) -> Self {
        let dial_at = dial_at.filter(|at| *at > cx.now);
        let destination = cx
            .federation
            .destination(&route.pair.local, &route.pair.remote);
        Self {
            queue: Queue::new(cx.rng.token()),
            questions: Vec::new(),
            timer: None,
            opener: None,
            moved: cx.now,
            dial_at,
            dialer: (dial_at.is_none())
                .then(|| Dialer::start(cx.now, destination.clone(), cx.rng, cx.outbox)),
            route,
            destination,
            handshake: None,
            dialed: cx.now,
            redirects: 0,
            pinged: cx.now,
            is_congested: false,
            burst: (cx.now, 0),
        }
    }

    /// The connections and queries about which it expects input.
    pub(super) fn ids(&self) -> impl Iterator<Item = u64> {
        let link = self.handshake.iter().map(|it| it.link().into());
        link.chain(self.dialer.iter().flat_map(Dialer::ids))
    }

    pub(super) fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.questions.is_empty()
    }

    pub(super) fn push(&mut self, stanza: Queued, now: Instant) {
        if self.queue.is_empty() {
            self.moved = now;
        }
        self.queue.push(stanza);
    }

    pub(super) fn confirm(&mut self, count: u32, now: Instant) {
        if self.queue.confirm(count) {
            self.moved = now;
        }
    }

    pub(super) fn deadline(&self, cx: &Call) -> Instant {
        let next_burst = self.burst.0 + Duration::from_millis(1);
        let sooner = [
            self.dial_at,
            self.dialer.as_ref().and_then(Dialer::poll_timeout),
            self.handshake_deadline(),
            self.ping_again_at(cx),
            (self.queue.has_unsent() && self.can_write()).then_some(next_burst),
        ];
        sooner
            .into_iter()
            .flatten()
            .fold(self.end(cx), Instant::min)
    }

    pub(super) fn handle_input(&mut self, input: Input<'_>, cx: &mut Call) -> Result<(), Over> {
        if matches!(input, Input::Wake) && self.end(cx) <= cx.now {
            return Err(self.over(ConnectionError::Silent.into()));
        }
        let is_late = self.handshake_deadline().is_some_and(|at| at <= cx.now);
        let Some(handshake) = &mut self.handshake else {
            return self.dial(input, cx);
        };
        let outcome = match input {
            Input::Bytes(_, bytes) => self.read(bytes, cx),
            Input::Upgraded(_, security) => {
                handshake.upgraded(&security, cx);
                Ok(())
            }
            Input::Congested(_) | Input::Drained(_) => {
                self.is_congested = matches!(input, Input::Congested(_));
                Ok(())
            }
            Input::Closed(_, error) => {
                Err((error.map_or(ConnectionError::Closed, ConnectionError::Link)).into())
            }
            _ if is_late => Err(ConnectionError::Silent.into()),
            _ => Ok(()),
        };
        outcome.or_else(|error| self.try_elsewhere(error, cx))
    }

    /// Writes what can be written.
    pub(super) fn flush(&mut self, cx: &mut Call) {
        let must_ping = self.ping_again_at(cx).is_some_and(|at| at <= cx.now);
        let Some(handshake) = self.handshake.as_mut().filter(|it| it.is_open()) else {
            return;
        };
        for question in &mut self.questions {
            if let Some(key) = question.key.take() {
                let request = self.route.pair.dialback("verify");
                let request = request.with_attr("id", &question.stream_id);
                (handshake.channel).send(&request.with_text(key.expose()), cx.outbox);
            }
        }
        if self.burst.0 < cx.now {
            self.burst = (cx.now, 0);
        }
        while self.can_write()
            && self.burst.1 < BURST
            && let Some(stanza) = self.queue.pop()
        {
            self.write(stanza, cx);
            if self.queue.is_ping_due() {
                self.ping(cx);
            }
        }
        if must_ping || self.queue.is_ping_due() {
            self.ping(cx);
        }
    }

    /// Drops the link, and whatever is under way to make one.
    pub(super) fn close(&mut self, error: Option<&PeerError>, cx: &mut Call) {
        if let Some(mut handshake) = self.handshake.take() {
            handshake.close(error, cx);
        }
        if let Some(dialer) = &mut self.dialer {
            dialer.abort(cx.outbox);
        }
    }

    fn dial(&mut self, input: Input<'_>, cx: &mut Call) -> Result<(), Over> {
        if self.dial_at.take_if(|at| *at <= cx.now).is_some() {
            let destination = self.destination.clone();
            self.dialer = Some(Dialer::start(cx.now, destination, cx.rng, cx.outbox));
        }
        let dialer = self.dialer.as_mut();
        let dialed = match dialer.and_then(|it| it.handle_input(cx.now, input, cx.outbox)) {
            None => return Ok(()),
            Some(Err(error)) => return Err(Over(Some(ConnectionError::from(error).into()))),
            Some(Ok(dialed)) => dialed,
        };
        let tls = (self.destination).tls(dialed.server_name(), Some("xmpp-server"));
        self.handshake = Some(Handshake::start(self.route.clone(), &dialed, tls, cx));
        (self.dialed, self.is_congested) = (cx.now, false);
        Ok(())
    }

    fn read(&mut self, mut bytes: &[u8], cx: &mut Call) -> Result<(), PeerError> {
        while let Some(handshake) = self.handshake.as_mut().filter(|it| !it.is_upgrading())
            && let Some(frame) = handshake.channel.read(&mut bytes).map_err(violation)?
        {
            let step = handshake.handle(frame, cx)?;
            if handshake.is_open() {
                self.dialer = None;
            }
            match step {
                Step::Nothing => {}
                Step::Authenticated(link) => cx.news.push(News::Authenticated(link)),
                Step::Verified(stream_id, verdict) => self.answered(&stream_id, verdict)?,
            }
        }
        Ok(())
    }

    fn answered(&mut self, id: &str, verdict: Verdict) -> Result<(), PeerError> {
        let is_it = |question: &Question| question.key.is_none() && question.stream_id == id;
        let index = self.questions.iter().position(is_it);
        let question = (self.questions).remove(index.ok_or_else(|| violation(unasked()))?);
        let verdict = match verdict {
            Verdict::Error(_) => Verdict::Error(Condition::RemoteServerNotFound.into()),
            verdict => verdict,
        };
        question.verdict.complete(verdict);
        Ok(())
    }

    /// A stream that failed before it was open leaves the domain's other addresses to try.
    fn try_elsewhere(&mut self, error: PeerError, cx: &mut Call) -> Result<(), Over> {
        let (Some(dialer), PeerError::Connection(cause)) = (&mut self.dialer, &error) else {
            return Err(self.over(error));
        };
        if let Some(mut handshake) = self.handshake.take() {
            handshake.close(Some(&error), cx);
        }
        let reason = match cause {
            ConnectionError::Stream(error)
                if self.redirects < MAX_REDIRECTS
                    && let Some(host) = error.other_host()
                    && let Some(endpoint) = redirect(host) =>
            {
                self.redirects += 1;
                let destination = self.destination.clone().with_first(endpoint);
                *dialer = Dialer::start(cx.now, destination, cx.rng, cx.outbox);
                return Ok(());
            }
            ConnectionError::Link(error) => error.clone(),
            other => LinkError::new(LinkErrorKind::Io, other.to_string()),
        };
        match dialer.reject(cx.now, reason, cx.outbox) {
            Some(error) => Err(Over(Some(ConnectionError::from(error).into()))),
            None => Ok(()),
        }
    }

    /// It is no failure when an unused link ends, unless the peer has to be told of its fault.
    fn over(&self, error: PeerError) -> Over {
        let is_violation = matches!(error, PeerError::Connection(ConnectionError::Violation(_)));
        Over((is_violation || !self.is_idle()).then_some(error))
    }

    fn write(&mut self, (stanza, charge): Queued, cx: &mut Call) {
        let Some(handshake) = &self.handshake else {
            return;
        };
        if !self.queue.has_unconfirmed() {
            self.moved = cx.now;
        }
        let limit = handshake.max_bytes;
        match (handshake.channel).send_stanza(stanza.element(), limit, cx.outbox) {
            Ok(size) => {
                self.burst.1 += size;
                if cx.federation.confirms && is_missed(&stanza) {
                    self.queue.keep((stanza, charge));
                }
            }
            Err(Unsendable::TooLarge(_)) => {
                let text = format!("the recipient's server takes at most {limit} bytes");
                let error = StanzaError::new(Condition::PolicyViolation).with_text(text);
                cx.news.push(News::Refused(stanza, error));
            }
            Err(Unsendable::Invalid(_)) => {
                cx.news
                    .push(News::Refused(stanza, Condition::BadRequest.into()));
            }
        }
    }

    fn ping(&mut self, cx: &mut Call) {
        if let Some(handshake) = &self.handshake {
            let ping = self.queue.ping(&self.route.pair);
            handshake.channel.send_own(ping.element(), cx.outbox);
            self.pinged = cx.now;
        }
    }

    fn can_write(&self) -> bool {
        !self.is_congested && (self.handshake.as_ref()).is_some_and(Handshake::is_authenticated)
    }

    /// The answer travels on another link, where it can be lost while this one is fine.
    fn ping_again_at(&self, cx: &Call) -> Option<Instant> {
        (self.queue.has_unconfirmed()).then(|| self.pinged + cx.federation.timeout / 3)
    }

    fn handshake_deadline(&self) -> Option<Instant> {
        let handshake = self.handshake.as_ref()?;
        (!handshake.is_open()).then(|| self.dialed + HANDSHAKE_TIMEOUT)
    }

    /// When to give up, or to close for want of use.
    fn end(&self, cx: &Call) -> Instant {
        let queued = (!self.queue.is_empty()).then_some(self.moved);
        let asked = self.questions.first().map(|question| question.asked);
        let is_authenticated = (self.handshake.as_ref()).is_some_and(Handshake::is_authenticated);
        match queued.into_iter().chain(asked).min() {
            Some(since) => since + cx.federation.timeout,
            None if is_authenticated => self.moved + cx.federation.idle_timeout,
            None => self.moved,
        }
    }
}

/// Reads `see-other-host`, whose default port is that of servers.
fn redirect(host: &str) -> Option<Endpoint> {
    let (host, port) = crate::net::split_port(host).ok()?;
    Endpoint::new(Transport::StartTls, host, port.unwrap_or(5269)).ok()
}

/// The bytes that are written before the event loop can report congestion.
const BURST: usize = 256 << 10;
/// For one address, so that a silent one leaves time for the next.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: u8 = 3;
