//! One connection, from when it is accepted: its state, and whether it is still alive.

mod bind;
mod close;
mod component;
mod dialback;
mod fast;
mod legacy;
mod login;
mod lookup;
mod peer;
mod read;
mod register;
mod revocations;
mod sasl;
mod sasl2;
mod write;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

pub use component::ExternalComponent;
pub(super) use lookup::Lookups;
pub use register::Registration;
pub(super) use register::SignUps;
pub(super) use revocations::Revocations;

use self::login::Login;
use self::peer::Peer;
use super::hub::{Hub, SessionId, Then, Timer};
use super::{Config, Limit, Server};
use crate::net::{Incoming, LinkId, Outbox, Output, Service, Upgrade};
use crate::stream::{Channel, Condition, Frame, ns};
use crate::xml::Element;

pub(super) struct Link {
    channel: Channel,
    peer: SocketAddr,
    role: Role,

    /// Bytes that came while it was paused.
    unread: Vec<u8>,
    /// A frame that waits for the link's writes.
    next: Option<Box<Frame>>,
    /// What its input is waiting for.
    pub(super) holds: u32,
    /// The writes that it caused, and that are not yet durable.
    pub(super) writes: u32,
    /// Whether it waits for a slow recipient.
    pub(super) is_throttled: bool,
    /// Whether the event loop may have stopped reading.
    was_paused: bool,
    will_wake: bool,
    /// Whether it waits for its turn, or for its rate to allow more.
    is_waiting: bool,
    /// Whether the connection is gone. What it sent is still handled.
    has_ended: bool,

    /// The bytes written since the event loop last kept up.
    backlog: usize,
    is_congested: bool,

    /// The bytes that it sent before it logged in, as far as they are counted.
    login_bytes: u16,
    heard: Instant,
    /// How often it was checked since we last wrote to it.
    quiet_checks: u8,
    timer: Timer,
}

enum Role {
    Login(Box<Login>),
    Session(SessionId),
    /// Another server, authenticated or not.
    Peer(Box<Peer>),
    /// Closed, and kept until nothing is pending. Then these run.
    Over(Vec<Then>),
}

impl Role {
    /// Also returns the stream's namespace, and what has to be put on the connection first.
    fn new(config: &Config, incoming: Incoming) -> Option<(Self, &'static str, Option<Upgrade>)> {
        if !Server::serves(incoming.service(), incoming.transport()) {
            return None;
        }
        if incoming.service() == Service::Server {
            let (peer, upgrade) = Peer::new(config.federation.as_ref()?, incoming.transport());
            return Some((Self::Peer(Box::new(peer)), ns::SERVER, upgrade));
        }
        let (login, upgrade) = Login::new(config, incoming)?;
        let content_ns = login.content_ns();
        Some((Self::Login(Box::new(login)), content_ns, upgrade))
    }
}

impl Link {
    pub(super) fn id(&self) -> LinkId {
        self.channel.link()
    }

    /// The peer's IPv4 address, or its IPv6 /64.
    fn network(&self) -> IpAddr {
        match self.peer.ip().to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        }
    }

    pub(super) fn session(&self) -> Option<SessionId> {
        match self.role {
            Role::Session(id) => Some(id),
            _ => None,
        }
    }

    /// Whether all that was read from it is delivered or stored.
    pub(super) fn is_settled(&self) -> bool {
        self.holds == 0 && self.writes == 0
    }

    /// Returns false for a stanza that XML cannot carry.
    pub(super) fn send_stanza(
        &mut self,
        stanza: &Element,
        outbox: &mut Outbox,
        bursting: &mut Vec<LinkId>,
    ) -> bool {
        let written = self.channel.send_stanza(stanza, usize::MAX, outbox);
        match &written {
            Ok(size) => self.count_written(*size, bursting),
            Err(error) => tracing::error!(?error, "cannot write a stanza"),
        }
        written.is_ok()
    }

    fn count_written(&mut self, size: usize, bursting: &mut Vec<LinkId>) {
        if self.backlog <= BURST && self.backlog + size > BURST {
            bursting.push(self.id());
        }
        self.backlog += size;
        self.quiet_checks = 0;
    }

    fn is_paused(&self) -> bool {
        self.holds > 0
            || self.is_waiting
            || (self.is_throttled && !self.has_ended)
            || self.writes >= MAX_WRITES
            || (self.writes > 0 && self.next.is_some())
    }
}

impl Hub {
    pub(super) fn accept(&mut self, incoming: Incoming) -> Option<LinkId> {
        let (role, content_ns, upgrade) = Role::new(&self.config, incoming)?;
        let is_full = |hub: &Self| hub.links.len() >= hub.config.max_connections;
        if is_full(self) {
            self.make_way(Limit::Connections);
        } else if self.logins.len() >= self.config.max_logins {
            self.make_way(Limit::Logins);
        }
        if is_full(self) || self.is_stopping() {
            return None;
        }
        let id = self.outbox.new_id();
        let is_framed = incoming.transport().is_framed();
        let channel = Channel::new(id, is_framed, content_ns, self.config.limits_before_login);
        let time_out = move |hub: &mut Self| hub.fail(id, Condition::ConnectionTimeout);
        let link = Link {
            channel: channel.with_observer(self.config.observer.clone()),
            peer: incoming.peer(),
            role,
            unread: Vec::new(),
            next: None,
            holds: 0,
            writes: 0,
            is_throttled: false,
            was_paused: false,
            will_wake: false,
            is_waiting: false,
            has_ended: false,
            backlog: 0,
            is_congested: false,
            login_bytes: 0,
            heard: self.now,
            quiet_checks: 0,
            timer: self.at(self.now + self.config.login_timeout, time_out),
        };
        self.links.insert(id, Box::new(link));
        self.logins.insert(id);
        if let Some(upgrade) = upgrade {
            self.outbox.push(Output::Upgrade(id, upgrade));
        }
        Some(id)
    }

    /// Closes the oldest link that has not logged in.
    pub(super) fn make_way(&mut self, limit: Limit) {
        self.limit_reached(limit);
        if let Some(oldest) = self.logins.first().copied() {
            self.fail(oldest, Condition::ResourceConstraint);
        }
    }

    /// Ends the login of `id`, which now carries `session`.
    pub(super) fn attach(&mut self, id: LinkId, session: SessionId) {
        self.logins.remove(&id);
        self.large_logins.remove(&id);
        if let Some(link) = self.links.get_mut(&id) {
            link.role = Role::Session(session);
            link.channel.set_limits(self.config.limits);
            self.timers.cancel(link.timer);
            link.quiet_checks = 0;
            self.watch(id, None);
        }
    }

    /// Probes a link that has gone silent, and drops it if it stays so.
    fn watch(&mut self, id: LinkId, probed: Option<Instant>) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let Some(session) = link.session() else {
            return;
        };
        // It is not the peer's fault if we are not reading.
        if link.is_paused() {
            link.heard = self.now;
        }
        let mut probed = probed.filter(|probed| link.heard < *probed);
        if probed.is_some_and(|probed| probed + PROBE_TIMEOUT <= self.now) {
            return self.detach(session, Some(&Condition::ConnectionTimeout.into()));
        }
        let idle_at = link.heard + self.config.keepalive;
        // A proxy drops a WebSocket on which we send nothing, whatever the client sends.
        let interval = self.config.websocket_keepalive / 3;
        link.quiet_checks = link.quiet_checks.saturating_add(1);
        let is_framed = link.channel.is_framed();
        let is_due = (is_framed && link.quiet_checks >= 3) || idle_at <= self.now;
        let must_probe = is_due && probed.is_none();
        probed = probed.or(must_probe.then_some(self.now));
        let mut deadline = probed.map_or(idle_at, |probed| probed + PROBE_TIMEOUT);
        if is_framed {
            deadline = deadline.min(self.now + interval);
        }
        link.timer = self.timers.set(deadline, move |hub| hub.watch(id, probed));
        if must_probe {
            self.probe(session);
        }
    }
}

/// The bytes of stanzas that one link is given before the event loop can report congestion.
const BURST: usize = 256 << 10;
const MAX_WRITES: u32 = 128;
const PROBE_TIMEOUT: Duration = Duration::from_secs(60);
