//! Finding a server and reaching it, without I/O.

mod destination;
mod error;
pub mod host_meta;
mod race;
pub mod srv;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

pub use destination::Destination;
use destination::{Candidate, Route, known_addresses, proxy_slowness};
pub use error::{Attempt, DialError};
use race::{Context, Race};

use super::{
    Endpoint, Input, LinkError, LinkErrorKind, LinkId, Outbox, Security, Service, SrvRecord,
    Transport,
};
use crate::Instant;
use crate::Rng;

/// Works through the ways to reach a [`Destination`] until one gives a link.
///
/// An engine [`start`](Self::start)s one with its own [`Outbox`], and passes it every
/// [`Input::Wake`] and each input that it [`owns`](Self::owns) until there is a result. Keep it
/// until the link has proved useful, so that [`reject`](Self::reject) can go on to the next.
#[derive(Debug)]
pub struct Dialer {
    destination: Destination,
    /// In ASCII form.
    domain: String,
    rng: Rng,
    plan: VecDeque<Step>,
    tried: Vec<Candidate>,
    state: State,
    lookup: Option<Box<srv::Lookup>>,
    /// Whether the last endpoint was tried through a proxy.
    is_proxied: bool,
    failure: DialError,
}

#[derive(Debug)]
enum Step {
    Reach(Candidate),
    LookUp(Service),
    /// Waits for an SRV answer that is still out, now that the other's targets have failed.
    FinishLookup,
    Fetch(host_meta::Form),
}

#[derive(Debug)]
enum State {
    /// Until the first SRV answers have come, or this time.
    LookingUp(Instant),
    FinishingLookup(Instant),
    Fetching(host_meta::Fetch),
    Reaching(Race),
    /// Nothing has been left to try since this time, and the caller has yet to be told.
    Exhausted(Instant),
    Over,
}

impl Dialer {
    /// Begins. A failure that is known at once makes [`poll_timeout`](Self::poll_timeout) `now`.
    pub fn start(
        now: Instant,
        destination: Destination,
        rng: &mut Rng,
        outbox: &mut Outbox,
    ) -> Self {
        let mut dialer = Self {
            domain: destination.ascii_domain().unwrap_or_default(),
            failure: DialError::new(destination.domain()),
            destination,
            rng: rng.fork(),
            plan: VecDeque::new(),
            tried: Vec::new(),
            state: State::Over,
            lookup: None,
            is_proxied: false,
        };
        if dialer.domain.is_empty() {
            dialer.note("that is not a domain name or an IP address");
        } else {
            dialer.make_plan();
        }
        dialer.advance(now, outbox);
        dialer
    }

    /// Reports something that happened, and returns the result once there is one. Input about
    /// somebody else's id counts as [`Input::Wake`].
    pub fn handle_input(
        &mut self,
        now: Instant,
        input: Input<'_>,
        outbox: &mut Outbox,
    ) -> Option<Result<Dialed, DialError>> {
        let input = match (input, &mut self.lookup) {
            (Input::Resolved(id, answer), Some(lookup))
                if lookup.ids().any(|it| it == u64::from(id)) =>
            {
                lookup.resolved(id, answer, &mut self.failure);
                Input::Wake
            }
            (input, _) => input,
        };
        let has_target = self.lookup.as_ref().is_some_and(|it| it.has_target);
        match &mut self.state {
            State::LookingUp(until) | State::FinishingLookup(until)
                if now < *until && self.lookup.as_ref().is_some_and(|it| it.is_pending()) =>
            {
                if has_target && let State::LookingUp(until) = &mut self.state {
                    *until = (now + SECOND_ANSWER_WAIT).min(*until);
                }
                return None;
            }
            State::LookingUp(_) => self.plan_first_records(),
            State::FinishingLookup(_) => {}
            State::Fetching(fetch) => {
                let result = fetch.handle_input(now, input, outbox)?;
                if result.is_ok() || !fetch.was_answered {
                    self.plan.retain(|step| !matches!(step, Step::Fetch(_)));
                }
                match result {
                    Ok(endpoints) => self.plan_next(endpoints, Candidate::trusted),
                    Err(error) => {
                        // A domain whose SRV records name servers does not depend on host-meta.
                        self.failure.is_incomplete |= !has_target && fetch.may_mend(&error);
                        self.failure.lookups.push(error);
                    }
                }
            }
            State::Reaching(race) => {
                let mut cx = Context {
                    now,
                    destination: &self.destination,
                    attempts: &mut self.failure.attempts,
                    outbox,
                };
                let dialed = race.handle_input(input, &mut cx);
                self.is_proxied = race.is_proxied;
                if !race.is_lost() {
                    return dialed.map(Ok);
                }
            }
            State::Exhausted(_) => {}
            State::Over => return None,
        }
        self.advance(now, outbox);
        self.take_failure().map(Err)
    }

    /// Whether `input` is about a query, exchange or link of this dialer. [`Input::Wake`] is
    /// everybody's and a [`Dialed`] link is the caller's, so neither counts.
    pub fn owns(&self, input: &Input<'_>) -> bool {
        input.id().is_some_and(|id| self.ids().any(|own| own == id))
    }

    /// The queries, exchanges and links that are under way. One outbox numbers them all.
    pub(crate) fn ids(&self) -> impl Iterator<Item = u64> {
        let (fetch, race) = match &self.state {
            State::Fetching(fetch) => (Some(fetch), None),
            State::Reaching(race) => (None, Some(race)),
            _ => (None, None),
        };
        (self.lookup.iter().flat_map(|lookup| lookup.ids()))
            .chain(fetch.map(|fetch| fetch.id.into()))
            .chain(race.into_iter().flat_map(Race::ids))
    }

    /// Returns when to pass [`Input::Wake`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        match &self.state {
            State::LookingUp(until) | State::FinishingLookup(until) => Some(*until),
            State::Fetching(fetch) => Some(fetch.deadline),
            State::Reaching(race) => race.poll_timeout(),
            State::Exhausted(since) => Some(*since),
            State::Over => None,
        }
    }

    /// Says that the [`Dialed`] link was useless, and that the caller has closed it. Goes on with
    /// the next address or endpoint, or returns the whole failure if there is none.
    pub fn reject(
        &mut self,
        now: Instant,
        reason: LinkError,
        outbox: &mut Outbox,
    ) -> Option<DialError> {
        if let State::Reaching(race) = &mut self.state {
            let mut cx = Context {
                now,
                destination: &self.destination,
                attempts: &mut self.failure.attempts,
                outbox,
            };
            race.reject(reason, &mut cx);
            if race.is_lost() {
                self.advance(now, outbox);
            }
        }
        self.take_failure()
    }

    /// Stops, and drops whatever is under way. A [`Dialed`] link stays open.
    pub fn abort(&mut self, outbox: &mut Outbox) {
        self.lookup = None;
        match std::mem::replace(&mut self.state, State::Over) {
            State::Fetching(fetch) => fetch.abort(outbox),
            State::Reaching(race) => race.abort(outbox),
            _ => {}
        }
    }

    fn make_plan(&mut self) {
        let mut first = self.destination.first.clone();
        let mut trust: Trust = Candidate::untrusted;
        match self.destination.route.clone() {
            Route::Discover(service)
                if service == Service::Component || known_addresses(&self.domain).is_some() =>
            {
                self.plan_domain();
            }
            Route::Discover(service) => {
                self.plan
                    .extend([Step::LookUp(service), Step::FinishLookup]);
                if service == Service::Client && self.destination.uses_host_meta {
                    let forms = host_meta::FORMS.iter().copied();
                    self.plan.extend(forms.map(Step::Fetch));
                }
            }
            Route::Endpoint(_, endpoint) => {
                if first.as_ref().map(Endpoint::host) == Some(endpoint.host()) {
                    trust = Candidate::trusted;
                }
                self.plan_next([endpoint], Candidate::trusted);
            }
            Route::Supplied(_, endpoint) => {
                first = None;
                self.plan_next([endpoint], Candidate::trusted);
            }
            Route::Web { .. } => self.plan_domain(),
        }
        self.plan_next(first, trust);
        if !matches!(self.destination.route, Route::Supplied(..)) {
            let fallbacks = self.destination.fallbacks.iter().cloned();
            let reach = |endpoint| Step::Reach(Candidate::trusted(endpoint, &self.domain));
            self.plan.extend(fallbacks.map(reach));
        }
    }

    fn take_records(&mut self) -> Vec<(Transport, SrvRecord)> {
        let lookup = self.lookup.as_mut();
        lookup.map_or_else(Vec::new, |it| std::mem::take(&mut it.records))
    }

    fn plan_first_records(&mut self) {
        let records = self.take_records();
        // Any record, even `.`, shows that the domain does use SRV, and rules out the fallback
        // (RFC 6120, section 3.2.1; XEP-0368, section 3).
        if records.is_empty() {
            return self.plan_domain();
        }
        let endpoints = srv::order(records, &mut self.rng);
        if endpoints.is_empty() {
            self.note("its SRV records say that the service is not offered");
        }
        self.plan_next(endpoints, Candidate::untrusted);
    }

    fn plan_domain(&mut self) {
        let (transport, port) = match (&self.destination.route, self.destination.service()) {
            (Route::Web { port, tls: true }, _) => (Transport::SecureBosh, *port),
            (Route::Web { port, tls: false }, _) => (Transport::Bosh, *port),
            (_, Some(Service::Server)) => (Transport::StartTls, 5269),
            (_, Some(Service::Component)) => (Transport::StartTls, 5347),
            _ => (Transport::StartTls, 5222),
        };
        self.plan_next(
            Endpoint::new(transport, &self.domain, port),
            Candidate::untrusted,
        );
    }

    /// Puts `endpoints` at the head of the plan.
    fn plan_next(
        &mut self,
        endpoints: impl IntoIterator<Item = Endpoint, IntoIter: DoubleEndedIterator>,
        trust: Trust,
    ) {
        for endpoint in endpoints.into_iter().rev() {
            self.plan
                .push_front(Step::Reach(trust(endpoint, &self.domain)));
        }
    }

    fn advance(&mut self, now: Instant, outbox: &mut Outbox) {
        let late = srv::order(self.take_records(), &mut self.rng);
        self.plan_next(late, Candidate::untrusted);
        let timeout = self.destination.lookup_timeout;
        self.plan
            .retain(|step| !matches!(step, Step::Reach(next) if self.tried.contains(next)));
        if self.failure.attempts.len() >= MAX_ATTEMPTS {
            self.plan.clear();
        }
        self.state = match self.plan.pop_front() {
            Some(Step::Reach(candidate)) => {
                self.tried.push(candidate.clone());
                let mut cx = Context {
                    now,
                    destination: &self.destination,
                    attempts: &mut self.failure.attempts,
                    outbox,
                };
                State::Reaching(Race::start(candidate, &mut cx))
            }
            Some(Step::LookUp(service)) => {
                let lookup = srv::Lookup::start(now + timeout, &self.domain, service, outbox);
                State::LookingUp(self.lookup.insert(Box::new(lookup)).deadline)
            }
            Some(Step::FinishLookup) => match &self.lookup {
                Some(it) if it.is_pending() && now < it.deadline => {
                    State::FinishingLookup(it.deadline)
                }
                _ => return self.advance(now, outbox),
            },
            Some(Step::Fetch(form)) => {
                let slowness = if self.is_proxied {
                    proxy_slowness(&self.domain)
                } else {
                    1
                };
                let deadline = now + timeout * slowness;
                State::Fetching(host_meta::Fetch::start(
                    deadline,
                    &self.domain,
                    form,
                    outbox,
                ))
            }
            None => {
                if let Some(lookup) = self.lookup.take() {
                    lookup.give_up(&mut self.failure);
                }
                State::Exhausted(now)
            }
        };
    }

    fn take_failure(&mut self) -> Option<DialError> {
        matches!(self.state, State::Exhausted(_)).then(|| {
            self.state = State::Over;
            self.failure.clone()
        })
    }

    fn note(&mut self, message: &str) {
        let error = LinkError::new(LinkErrorKind::Unavailable, message);
        self.failure.lookups.push(error);
    }
}

/// Decides which name an endpoint has to prove, given the domain.
type Trust = fn(Endpoint, &str) -> Candidate;

/// A link that a [`Dialer`] made. It is ready for the stream header, and is now the caller's.
#[derive(Clone, Debug)]
pub struct Dialed {
    link: LinkId,
    candidate: Candidate,
    address: Option<SocketAddr>,
    security: Security,
}

impl Dialed {
    /// The link.
    pub fn link(&self) -> LinkId {
        self.link
    }

    /// What it leads to.
    pub fn endpoint(&self) -> &Endpoint {
        &self.candidate.endpoint
    }

    /// The peer's address, unless a proxy or the application made the connection.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.address
    }

    /// What protects it so far: nothing, on a STARTTLS endpoint.
    pub fn security(&self) -> &Security {
        &self.security
    }

    /// The name, in ASCII form, that the certificate was verified for, or must be after STARTTLS.
    pub fn server_name(&self) -> &str {
        &self.candidate.server_name
    }
}

const MAX_ATTEMPTS: usize = 64;
/// How long to wait for the second SRV answer when the first already names a server.
const SECOND_ANSWER_WAIT: Duration = Duration::from_secs(2);
