use std::fmt;
use std::time::{Instant, SystemTime};

use super::hub::Hub;
use super::{Config, Event, Limit, Stats, services};
use crate::dispatch::{Operation, Ticket};
use crate::net::{Engine, Incoming, Input, LinkId, Output, Service, Transport};
use crate::stream::Condition;
use crate::xml::WriteError;
use crate::{Address, BareAddress, Environment, Stanza};

/// The server, without I/O. Offer it connections with [`Engine::accept`].
pub struct Server {
    pub(super) hub: Box<Hub>,
}

impl Server {
    /// A server without connections. It has work for the event loop at once.
    pub fn new(config: Config, environment: Environment) -> Self {
        Self {
            hub: Box::new(Hub::new(config, environment)),
        }
    }

    /// Whether such connections are accepted. BOSH is not served, and other servers only with
    /// [`Config::with_federation`].
    pub fn serves(service: Service, transport: Transport) -> bool {
        match service {
            Service::Client => !matches!(transport, Transport::Bosh | Transport::SecureBosh),
            Service::Component | Service::Server => !transport.is_framed(),
        }
    }

    /// Routes a stanza of the application's own, from any address of a domain that is served here.
    /// Without a sender it is from the first domain.
    pub fn send(&mut self, now: Instant, stanza: impl Into<Stanza>) -> Result<(), SendError> {
        let stanza = stanza.into();
        stanza.recipient().ok_or(SendError::NoRecipient)?;
        stanza.element().write(&mut Vec::new(), "")?;
        let first = || self.hub.config.domains[0].name().clone();
        let domain = stanza.sender().map_or_else(first, Address::to_domain);
        self.hub.turn(now, |hub| {
            let prepared = hub.with_dispatcher(&domain, |dispatcher| {
                let (outgoing, _) = dispatcher.prepare(stanza).or(Err(SendError::NotAsked))?;
                Ok(outgoing.stanza().clone())
            });
            hub.route_own(prepared.unwrap_or(Err(SendError::ForeignDomain(domain)))?);
            Ok(())
        })
    }

    /// Starts an operation as `domain`. `None` means that it is not served here.
    pub fn start<O: Operation>(
        &mut self,
        now: Instant,
        domain: &BareAddress,
        operation: O,
    ) -> Option<Ticket<Result<O::Output, O::Error>>> {
        self.hub.turn(now, |hub| {
            hub.with_dispatcher(domain, |dispatcher| dispatcher.start(operation))
        })
    }

    /// Creates the records of a user whom the user manager knows, as a domain without
    /// [auto-registration](super::Domain::with_auto_registration) needs. [`Event::Registered`] or
    /// [`Event::StoreFailed`] follows.
    pub fn register(&mut self, now: Instant, account: &BareAddress) {
        self.hub.turn(now, |hub| hub.register(account, |_, _| ()));
    }

    /// Ends the sessions of an account and deletes its records, after its user was removed from
    /// the user manager. [`Event::Unregistered`] or [`Event::StoreFailed`] follows.
    pub fn unregister(&mut self, now: Instant, account: &BareAddress) {
        self.hub.turn(now, |hub| hub.unregister(account, |_, _| ()));
    }

    /// Reads the [managed groups](super::ManagedGroups) and their members' names again now, after
    /// a change to roles that should not wait for the next regular look.
    pub fn refresh_groups(&mut self, now: Instant) {
        self.hub.turn(now, services::refresh_groups);
    }

    /// Ends the session with this address, or all those of a bare address.
    pub fn disconnect(&mut self, now: Instant, address: &Address) {
        self.hub.turn(now, |hub| {
            let sessions = match hub.session_at(address) {
                Some(session) => vec![session],
                None => hub.sessions_of(address.as_str()).to_vec(),
            };
            for session in sessions {
                hub.end_session(session, Condition::NotAuthorized.into());
            }
        });
    }

    /// Says that `date` is the calendar time at `now`, after the machine has slept or its clock
    /// was set. [`Input::Date`] does the same, and the adapters pass that.
    pub fn set_date(&mut self, now: Instant, date: SystemTime) {
        self.hub.turn(now, |hub| hub.set_date(date));
    }

    /// Returns the counters and gauges. It takes the same short time however large the server is.
    pub fn stats(&self) -> Stats {
        self.hub.stats()
    }

    /// Returns the address of every session in order, those that wait to be resumed included.
    pub fn sessions(&self) -> Vec<Address> {
        let mut addresses: Vec<_> = self.hub.bound.keys().cloned().collect();
        addresses.sort();
        addresses
    }
}

impl Engine for Server {
    type Event = Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.hub.turn(now, |hub| match hub.offer_to_peers(input) {
            Some(Input::Bytes(link, bytes)) => hub.receive(link, bytes),
            Some(Input::Upgraded(link, security)) => hub.upgraded(link, security),
            Some(Input::Congested(link)) => hub.set_congested(link, true),
            Some(Input::Drained(link)) => hub.set_congested(link, false),
            Some(Input::Closed(link, _)) => hub.input_ended(link),
            Some(Input::Date(date)) => hub.set_date(date),
            Some(Input::OutOfDescriptors) => hub.make_way(Limit::Descriptors),
            Some(Input::Http(id, event)) => hub.handle_http(id, event),
            Some(Input::Wake) => {
                hub.read_next();
                hub.wake_extensions();
            }
            _ => {}
        });
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.hub.turn(now, |hub| hub.accept(incoming))
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.hub.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.hub.events.pop()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.hub.next_deadline()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.hub.wants_bytes(link)
    }

    fn is_established(&self, link: LinkId) -> bool {
        !self.hub.logins.contains(&link)
    }

    fn set_waker(&mut self, waker: &std::task::Waker) {
        self.hub.set_waker(waker);
    }

    /// Closes every stream with `system-shutdown`, and stores what was not delivered. The engine
    /// is [finished](Engine::is_finished) when that is written, or after 30 seconds.
    /// [`Stats::unstored_messages`] then counts what could not be.
    fn close(&mut self, now: Instant) {
        self.hub.turn(now, Hub::shut_down);
    }

    fn is_finished(&self) -> bool {
        self.hub.is_finished()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("links", &self.hub.links.len())
            .field("sessions", &self.hub.sessions.len())
            .finish_non_exhaustive()
    }
}

/// Why [`Server::send`] refused a stanza.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// It has no `to`.
    #[error("the stanza has no recipient")]
    NoRecipient,
    /// Its `from` is not in a domain of this server.
    #[error("{0} is not a domain of this server")]
    ForeignDomain(BareAddress),
    /// It is a reply, and no request is waiting for it.
    #[error("no request is waiting for this reply")]
    NotAsked,
    /// It holds what XML cannot carry.
    #[error(transparent)]
    Invalid(#[from] WriteError),
}
