//! The application's extensions: a dispatcher for each domain.

use crate::net::{HttpEvent, HttpId};
use std::collections::{HashMap, VecDeque};
use std::mem;
use std::time::{Instant, SystemTime};

use super::Hub;
use super::work::Hold;
use crate::dispatch::{self, Action, Dispatcher, Settings, Standing};
use crate::ext::register;
use crate::server::{Event, lock, services};
use crate::stanza::Condition;
use crate::{BareAddress, Environment, Stanza};

#[derive(Default)]
pub(super) struct Hosts {
    all: HashMap<BareAddress, Host>,
    /// The domains that may have timers and tasks. The others cost nothing while idle.
    active: Vec<BareAddress>,
}

struct Host {
    dispatcher: Dispatcher,
    /// The senders of stanzas that an extension holds, by the number of the stanza.
    holds: VecDeque<(u64, Hold)>,
    is_active: bool,
}

impl Hosts {
    pub(super) fn set_date(&mut self, now: Instant, date: SystemTime) {
        for host in self.all.values_mut() {
            host.dispatcher.set_date(now, date);
        }
    }
}

impl Hub {
    pub(in crate::server) fn handle_http(&mut self, id: HttpId, event: HttpEvent<'_>) {
        let index = u64::from(id) << 1 >> 1 >> ID_BITS;
        if let Some(domain) = self.config.domains.get(index as usize).cloned() {
            self.with_dispatcher(domain.name(), |it| it.handle_http(id, event));
        }
    }

    /// Offers a stanza that no service took to the extensions of the recipient's domain. A request
    /// or a message that they leave gets `service-unavailable`.
    pub(in crate::server) fn dispatch(&mut self, stanza: Stanza) {
        let Some(name) = (stanza.recipient().or(stanza.sender())).map(|to| to.to_domain()) else {
            return;
        };
        let Some(host) = self.hosts.all.get_mut(&name) else {
            return;
        };
        let held_before = host.dispatcher.backlog().0;
        host.dispatcher.set_time(self.now);
        host.dispatcher.handle_stanza(stanza);
        let number = host.dispatcher.received();
        self.pump(&name);
        let host = self.hosts.all.get(&name);
        if host.is_some_and(|host| host.dispatcher.backlog().0 > held_before) {
            let hold = self.hold();
            (self.hosts.all.entry(name)).and_modify(|host| host.holds.push_back((number, hold)));
        }
    }

    /// Runs `action` on the dispatcher of a domain, and carries out what follows.
    pub(in crate::server) fn with_dispatcher<T>(
        &mut self,
        domain: &BareAddress,
        action: impl FnOnce(&mut Dispatcher) -> T,
    ) -> Option<T> {
        let host = self.hosts.all.get_mut(domain)?;
        if !mem::replace(&mut host.is_active, true) {
            self.hosts.active.push(domain.clone());
        }
        host.dispatcher.set_time(self.now);
        let result = action(&mut host.dispatcher);
        host.dispatcher.settle();
        self.pump(domain);
        Some(result)
    }

    pub(super) fn start_extensions(&mut self) {
        let mut extended = Vec::new();
        for (index, domain) in (0..).zip(self.config.domains.clone()) {
            let mut extensions = mem::take(&mut *lock(&domain.extensions));
            services::add_responders(&self.config, &mut extensions);
            let settings = Settings {
                stamps_sender: true,
                ids_after: index << ID_BITS,
                ..Settings::default()
            };
            let environment = Environment::new(self.now, self.date(), self.rng.bytes());
            let name = domain.name();
            let mut dispatcher = Dispatcher::new(name.into(), extensions, settings, environment);
            dispatcher.begin_session(
                Standing::Online,
                name.into(),
                Default::default(),
                Vec::new(),
            );
            if domain.registration.allows_anything() {
                dispatcher.cx_mut().advertise(register::NS);
            }
            for feature in services::domain_features(&domain) {
                dispatcher.cx_mut().advertise(feature);
            }
            let host = Host {
                dispatcher,
                holds: VecDeque::new(),
                is_active: false,
            };
            self.hosts.all.insert(name.clone(), host);
            extended.extend(domain.has_extensions.then(|| name.clone()));
        }
        for name in extended {
            self.with_dispatcher(&name, |_| ());
        }
    }

    pub(in crate::server) fn set_waker(&self, waker: &std::task::Waker) {
        for host in self.hosts.all.values() {
            host.dispatcher.set_waker(waker);
        }
    }

    pub(in crate::server) fn wake_extensions(&mut self) {
        self.with_active(Dispatcher::wake);
    }

    pub(super) fn stop_extensions(&mut self) {
        self.with_active(Dispatcher::finish);
    }

    pub(super) fn extensions_deadline(&self) -> Option<Instant> {
        (self.hosts.active.iter())
            .filter_map(|name| self.hosts.all.get(name)?.dispatcher.poll_timeout())
            .min()
    }

    fn with_active(&mut self, action: fn(&mut Dispatcher)) {
        for name in self.hosts.active.clone() {
            self.with_dispatcher(&name, action);
        }
    }

    fn pump(&mut self, name: &BareAddress) {
        while let Some(host) = self.hosts.all.get_mut(name) {
            let handled = host.dispatcher.handled();
            if let Some(action) = host.dispatcher.poll_action() {
                match action {
                    Action::Send(outgoing) => {
                        let stanza = outgoing.stanza().clone();
                        match stanza.element().write(&mut Vec::new(), "") {
                            Ok(()) => {
                                let copy = host.dispatcher.copy_to_observe(&outgoing);
                                host.dispatcher.note_queued(copy);
                                host.dispatcher.confirm(outgoing);
                                host.dispatcher.settle();
                                self.route_own(stanza);
                            }
                            Err(error) => {
                                (host.dispatcher).fail(outgoing, dispatch::Reason::Invalid(error));
                            }
                        }
                    }
                    Action::Output(output) => self.outbox.push(output),
                    // The rest is about a stream, which a domain does not have.
                    _ => {}
                }
            } else if let Some(event) = host.dispatcher.poll_event() {
                self.report(event);
            } else if let Some((_, hold)) = host.holds.pop_front_if(|held| held.0 <= handled) {
                self.resume(hold, |_| ());
            } else {
                return;
            }
        }
    }

    /// Routes a stanza of the application. Its answers skip the rules of the account that asked.
    pub(in crate::server) fn route_own(&mut self, stanza: Stanza) {
        match &stanza {
            Stanza::Iq(iq) if !iq.is_request() => self.reply(stanza),
            _ => self.route(stanza),
        }
    }

    fn report(&mut self, event: dispatch::Event) {
        match event {
            dispatch::Event::Message(message) if message.error().is_some() => {
                self.events.push(Event::Bounced(message));
            }
            dispatch::Event::Message(message) => {
                self.bounce(&message.into(), Condition::ServiceUnavailable);
            }
            dispatch::Event::Iq(iq) if iq.is_request() => self.events.push(Event::Iq(iq)),
            dispatch::Event::Extension(event) => self.events.push(Event::Extension(event)),
            dispatch::Event::Undelivered(error) => tracing::error!(%error, "an extension's stanza"),
            _ => {}
        }
    }
}

/// The ids of a domain's tickets and HTTP exchanges have its index above this many bits.
const ID_BITS: u32 = 44;
