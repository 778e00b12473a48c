//! The beginning and end of links: dialling, retrying, redirects and closing.

use std::time::Duration;

use super::{Attempt, Initiator, Link, Negotiator, Phase, Setback};
use crate::Instant;
use crate::dispatch::{Event, Reason, deadline};
use crate::net::{DialError, Dialed, Dialer, Endpoint, Input, LinkError, LinkErrorKind, Output};
use crate::stream::{Channel, Condition, ConnectionError};

impl<N: Negotiator> Initiator<N> {
    pub(crate) fn dial(&mut self) {
        let now = self.now();
        let location = self
            .resumable
            .as_ref()
            .and_then(|it| it.resumption.location.clone());
        let mut destination = self.negotiator.destination();
        if let Some(first) = self.redirect.take().map(|it| *it).or(location) {
            destination = destination.with_first(first);
        }
        let rng = self.dispatcher.cx_mut().rng();
        self.attempt = Some(Box::new(Attempt {
            dialer: Dialer::start(now, destination, rng, &mut self.outbox),
            started: now,
            rejection: None,
        }));
        self.phase = Phase::Dialing;
    }

    pub(super) fn handle_dial_input(&mut self, input: Input<'_>) {
        let now = self.now();
        let Some(attempt) = &mut self.attempt else {
            return;
        };
        let started = attempt.started;
        match attempt.dialer.handle_input(now, input, &mut self.outbox) {
            None => {}
            Some(Ok(dialed)) => self.take_link(&dialed, started),
            Some(Err(error)) => self.end_attempt(error),
        }
    }

    /// Starts again at once, when nothing has gone wrong that the application needs to know.
    pub(super) fn redial(&mut self) {
        self.abort_link();
        self.phase = Phase::Dialing;
        self.park_session();
        self.dial();
    }

    pub(crate) fn reconnect(&mut self, now: Instant) {
        self.dispatcher.set_time(now);
        match self.phase {
            Phase::Ending | Phase::Finished => return,
            Phase::Established => {
                let reason = LinkError::new(LinkErrorKind::Io, "the application dropped it");
                self.dispatcher
                    .report(Event::Lost(ConnectionError::Link(reason)));
                self.report_retry(Duration::ZERO);
            }
            _ => {}
        }
        self.redial();
        self.proceed();
    }

    /// Leaves the link, and goes on to the next address, retries or gives up.
    pub(super) fn lose_link(&mut self, error: ConnectionError) {
        tracing::debug!(%error, "the link is lost");
        let (now, was_ending) = (self.now(), self.phase == Phase::Ending);
        let setback = match self.phase {
            Phase::Negotiating(_) => self.negotiator.handle_loss(&error, now),
            _ => Setback::default(),
        };
        if self.judge_resumption(&error) {
            // The server works, so the new session need not wait as after a failure.
            self.backoff.reset();
        }
        self.leave_link(&error);
        if setback.ends_session {
            self.lose_session();
        }
        if matches!(&error, ConnectionError::Stream(it) if it.condition() == Condition::NotAuthorized)
        {
            self.dispatcher.turn_guest_away();
        }
        if was_ending || (self.closing.is_some() && self.is_done()) {
            return self.finish(Event::Closed);
        }
        if setback.is_worth_retrying {
            return self.redial();
        }
        let is_transient = self.negotiator.is_transient(&error);
        match self.attempt.as_mut().filter(|_| is_transient) {
            Some(attempt) => {
                let reason = LinkError::new(LinkErrorKind::Io, error.to_string());
                attempt.rejection = Some(error);
                match attempt.dialer.reject(now, reason, &mut self.outbox) {
                    Some(error) => self.end_attempt(error),
                    None => self.park_session(),
                }
            }
            None => self.retry_or_give_up(error),
        }
    }

    /// Goes where `see-other-host` or `see-other-uri` points. The certificate must still be the
    /// domain's, so a forged redirect gains nothing.
    pub(super) fn follow_redirect(&mut self, target: &str, cause: ConnectionError) {
        let (Some(link), false) = (&self.link, self.phase == Phase::Ending) else {
            return self.lose_link(cause);
        };
        let (transport, was_established) = (link.transport, self.phase == Phase::Established);
        let endpoint = match cause {
            ConnectionError::Closed => target
                .parse::<Endpoint>()
                .ok()
                .filter(|next| next.transport().begins_with_tls() || !transport.begins_with_tls()),
            _ => Endpoint::beside(transport, target),
        };
        self.leave_link(&cause);
        let Some(endpoint) = endpoint.filter(|_| self.redirects < MAX_REDIRECTS) else {
            return self.retry_or_give_up(ConnectionError::Redirect(target.to_owned()));
        };
        self.redirects += 1;
        self.redirect = Some(Box::new(endpoint));
        if was_established {
            self.dispatcher.report(Event::Lost(cause));
            self.report_retry(Duration::ZERO);
        }
        self.redial();
    }

    pub(crate) fn begin_closing(&mut self) {
        if self.closing.is_none() && self.phase != Phase::Finished {
            self.closing = Some(deadline(self.now(), self.options.close_timeout));
            self.dispatcher.begin_closing();
        }
    }

    pub(super) fn advance_closing(&mut self) {
        let Some(until) = self.closing else { return };
        let is_late = until <= self.now();
        match self.phase {
            Phase::Ending if !is_late => {}
            _ if !is_late && !self.is_done() => {}
            Phase::Established => {
                self.end_stream();
                self.phase = Phase::Ending;
                self.closing = Some(deadline(self.now(), self.options.close_timeout));
            }
            _ => self.finish(Event::Closed),
        }
    }

    /// Writes a last acknowledgement and our end tag.
    pub(super) fn end_stream(&mut self) {
        if self
            .link
            .as_ref()
            .is_some_and(|link| link.channel.is_open())
        {
            self.write_last_ack();
        }
        if let Some(link) = &mut self.link {
            link.channel.end(&mut self.outbox);
        }
    }

    /// Drops the link, or stops dialling.
    pub(super) fn abort_link(&mut self) {
        if let Some(mut attempt) = self.attempt.take() {
            attempt.dialer.abort(&mut self.outbox);
        }
        if let Some(link) = self.link.take() {
            self.outbox.push(link.into_last_output());
        }
    }

    /// Stops for good. Everything that is pending ends before `last` is reported.
    pub(super) fn finish(&mut self, last: Event) {
        self.abort_link();
        (self.phase, self.closing, self.login) = (Phase::Finished, None, None);
        self.end_session();
        for outgoing in self.queue.take_unsent() {
            self.dispatcher.fail(outgoing, Reason::NotSent);
        }
        self.dispatcher.finish();
        self.carry_out_actions();
        self.dispatcher.report(last);
    }

    fn take_link(&mut self, dialed: &Dialed, started: Instant) {
        tracing::debug!(endpoint = %dialed.endpoint(), "connected");
        let transport = dialed.endpoint().transport();
        let limits = self.options.limits_before_login;
        let channel = Channel::new(dialed.link(), transport.is_framed(), N::CONTENT_NS, limits)
            .with_observer(self.options.observer.clone())
            .with_short_writes();
        self.link = Some(Link::new(self.now(), channel, transport));
        self.begin_negotiating();
        self.negotiate(|negotiator, wire| negotiator.begin(wire, dialed, started));
    }

    /// Says goodbye as `error` calls for. A link that only broke gets no end tag, which would
    /// end the session too.
    fn leave_link(&mut self, error: &ConnectionError) {
        match error {
            ConnectionError::Link(_) | ConnectionError::Closed | ConnectionError::Silent => {}
            ConnectionError::Violation(error) => {
                self.write_last_ack();
                if let Some(link) = self.link.as_mut().filter(|link| link.channel.is_open()) {
                    link.channel.send(&error.into(), &mut self.outbox);
                    link.channel.end(&mut self.outbox);
                }
            }
            _ => self.end_stream(),
        }
        self.phase = Phase::Dialing;
        let Some(link) = self.link.take() else { return };
        let counts = (self.dispatcher.received(), self.queue.acknowledged_count());
        let has_lasted = link
            .established
            .is_some_and(|since| self.now() - since >= STABLE);
        if has_lasted || link.resumed_at.is_some_and(|before| before != counts) {
            self.backoff.reset();
            self.redirects = 0;
        }
        self.outbox.push(link.into_last_output());
    }

    /// What a server that was reached did wrong says more than the addresses that were not.
    fn end_attempt(&mut self, error: DialError) {
        let rejection = self.attempt.take().and_then(|attempt| attempt.rejection);
        self.retry_or_give_up(rejection.unwrap_or_else(|| error.into()));
    }

    fn retry_or_give_up(&mut self, error: ConnectionError) {
        self.abort_link();
        self.last_error = Some(Box::new(error.clone()));
        let retries = self.backoff.retries();
        let is_worn_out = self.options.max_retries.is_some_and(|max| retries >= max);
        if is_worn_out || !self.negotiator.is_transient(&error) {
            tracing::warn!(%error, "giving up");
            return self.finish(Event::GaveUp(error));
        }
        let rng = self.dispatcher.cx_mut().rng();
        let wait = self.backoff.next(self.options.backoff, rng);
        tracing::info!(%error, ?wait, "will try again");
        self.phase = Phase::Waiting(deadline(self.now(), wait));
        self.login = None;
        if self.backoff.retries() > 1 {
            self.redirects = 0;
        }
        self.dispatcher.report(Event::Lost(error));
        self.report_retry(wait);
        self.park_session();
    }

    fn report_retry(&mut self, after: Duration) {
        self.dispatcher.report(Event::Retrying {
            at: deadline(self.now(), after),
            after,
            attempt: self.backoff.retries().max(1),
        });
    }

    /// Whether closing has nothing left to wait for.
    fn is_done(&self) -> bool {
        !self.dispatcher.has_operations()
            && !self.dispatcher.is_close_delayed()
            && !self.queue.is_awaited()
    }
}

impl Link {
    /// What was written before an end tag has to arrive. Anything else need not.
    fn into_last_output(self) -> Output {
        match self.channel.has_ended() {
            true => Output::Close(self.id()),
            false => Output::Abort(self.id()),
        }
    }
}

const MAX_REDIRECTS: u8 = 5;

/// A link that lasted this long shows that the failures before it are over.
const STABLE: Duration = Duration::from_secs(10);
