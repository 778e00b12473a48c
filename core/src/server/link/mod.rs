//! The connections that we have accepted: their bytes, their turns, and whether they are alive.
//!
//! Two counters keep a sender's stanzas in order. A link is not read while something that it
//! caused [waits](Wait::Input), and its iqs and acknowledgements also wait for its
//! [writes](Wait::Write).

mod close;
mod liveness;
mod read;
mod web;
mod write;

use std::any::Any;
use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

pub(crate) use read::Wait;
pub(crate) use web::WebId;

use super::Limit;
use super::rate::Usage;
use super::runtime::{IdMap, Runtime, SessionId, Timer, Timers};
use crate::Instant;
use crate::dispatch::Promise;
use crate::net::{Incoming, LinkId, Output, Upgrade};
use crate::stream::{Channel, Condition, Frame, StreamError};
use crate::xml::{Element, Limits};

pub(crate) struct Links {
    pub(crate) rt: Runtime,
    all: IdMap<LinkId, Box<Link>>,
    /// Those that have not logged in, oldest first.
    logins: BTreeSet<LinkId>,
    /// The logins that have sent much.
    large_logins: BTreeSet<LinkId>,
    /// Those of other servers that are authenticated, and that we have not begun to close. Each has
    /// a time at which it was heard from, though maybe not the last.
    peers: BTreeSet<(Instant, LinkId)>,
    /// Those that have written enough for one turn.
    bursting: Vec<LinkId>,
    /// Those that have input left and wait for their turn.
    ready: VecDeque<LinkId>,
    usage: Usage,
    timers: Timers<(LinkId, Due)>,
    notices: VecDeque<(LinkId, Notice)>,
}

/// What the layers above have to do about a link.
pub(crate) enum Notice {
    /// A wait is over, so what it has not read can be.
    Readable,
    /// It takes stanzas again.
    Writable,
    /// Its peer should be asked for a sign of life.
    Silent,
    /// Its connection is gone or dead.
    Lost(Option<Condition>),
    /// Its session has to end.
    Failed(StreamError),
}

enum Due {
    Login,
    Rate,
    Close,
    /// With the time at which it was asked for a sign of life.
    SessionCheck(Option<Instant>),
    PeerCheck,
}

pub(crate) struct Link {
    channel: Channel,
    pub(crate) peer: SocketAddr,
    role: Role,
    /// The state of its login, of which links know nothing. It goes when the link closes.
    login: Option<Box<dyn Any + Send>>,
    /// Whether TLS or WebSocket is being set up.
    is_upgrading: bool,
    web: Option<Box<web::Web>>,

    /// Bytes that came while it was paused.
    unread: Vec<u8>,
    /// A frame that waits for the link's writes.
    next: Option<Box<Frame>>,
    /// How many of each kind of [`Wait`] it has caused.
    /// How many more reads after the login count as part of it, since a crowd that has logged in
    /// at once also asks for its rosters at once.
    opening_reads: u8,
    holds: u32,
    /// Acknowledgements that wait for the holds to end.
    acks: Vec<Element>,
    writes: u32,
    /// Whether it waits for a slow recipient.
    pub(crate) is_throttled: bool,
    /// Whether the event loop may have stopped reading.
    was_paused: bool,
    will_wake: bool,
    /// Whether it waits for its turn, for its rate to allow more, or for its session to end.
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
    Login,
    Session(SessionId),
    /// Another server, with the time under which it is listed.
    Peer(Instant),
    /// Kept until nothing is pending. These are then dropped, which wakes who waits for that.
    Closed(Vec<Promise<()>>),
}

impl Link {
    /// The peer's IPv4 address, or its IPv6 /64.
    pub(crate) fn network(&self) -> IpAddr {
        match self.peer.ip().to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        }
    }

    pub(crate) fn session(&self) -> Option<SessionId> {
        match self.role {
            Role::Session(id) => Some(id),
            _ => None,
        }
    }

    pub(crate) fn is_peer(&self) -> bool {
        matches!(self.role, Role::Peer(_))
    }

    /// Whether all that was read from it is delivered or stored.
    pub(crate) fn is_settled(&self) -> bool {
        self.holds == 0 && self.writes == 0
    }
}

impl Links {
    pub(crate) fn new(rt: Runtime) -> Self {
        Self {
            rt,
            all: IdMap::default(),
            logins: BTreeSet::new(),
            large_logins: BTreeSet::new(),
            peers: BTreeSet::new(),
            bursting: Vec::new(),
            ready: VecDeque::new(),
            usage: Usage::default(),
            timers: Timers::new(),
            notices: VecDeque::new(),
        }
    }

    pub(crate) fn get(&self, id: LinkId) -> Option<&Link> {
        self.all.get(&id).map(|link| &**link)
    }

    pub(crate) fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.all.get_mut(&id).map(|link| &mut **link)
    }

    /// The state of its login, if that is a `T`.
    pub(crate) fn login<T: Any>(&self, id: LinkId) -> Option<&T> {
        self.get(id)?.login.as_ref()?.downcast_ref()
    }

    pub(crate) fn login_mut<T: Any>(&mut self, id: LinkId) -> Option<&mut T> {
        self.get_mut(id)?.login.as_mut()?.downcast_mut()
    }

    pub(crate) fn is_established(&self, id: LinkId) -> bool {
        !self.logins.contains(&id) && self.get(id).is_none_or(|link| link.opening_reads == 0)
    }

    /// All of them, the logins, and those of other servers.
    pub(crate) fn counts(&self) -> [usize; 3] {
        [self.all.len(), self.logins.len(), self.peers.len()]
    }

    pub(crate) fn accept(
        &mut self,
        incoming: Incoming,
        content_ns: &'static str,
        login: Box<dyn Any + Send>,
    ) -> Option<LinkId> {
        let is_full = |links: &Self| links.all.len() >= links.rt.settings.max_connections;
        if is_full(self) {
            self.make_way(Limit::Connections);
        } else if self.logins.len() >= self.rt.settings.max_logins {
            self.make_way(Limit::Logins);
        }
        if is_full(self) || self.rt.stats.is_stopping {
            return None;
        }
        let (id, now, settings) = (self.rt.outbox.new_id(), self.rt.now, &self.rt.settings);
        let is_framed = incoming.transport().is_framed();
        let channel = Channel::new(id, is_framed, content_ns, settings.limits_before_login);
        let link = Link {
            channel: channel.with_observer(settings.observer.clone()),
            peer: incoming.peer(),
            role: Role::Login,
            login: Some(login),
            is_upgrading: false,
            web: None,
            unread: Vec::new(),
            next: None,
            opening_reads: 4,
            holds: 0,
            acks: Vec::new(),
            writes: 0,
            is_throttled: false,
            was_paused: false,
            will_wake: false,
            is_waiting: false,
            has_ended: false,
            backlog: 0,
            is_congested: false,
            login_bytes: 0,
            heard: now,
            quiet_checks: 0,
            timer: self
                .timers
                .set(now + settings.login_timeout, (id, Due::Login)),
        };
        self.all.insert(id, Box::new(link));
        self.logins.insert(id);
        Some(id)
    }

    /// Closes the oldest link that has not logged in.
    pub(crate) fn make_way(&mut self, limit: Limit) {
        self.rt.limit_reached(limit);
        if let Some(oldest) = self.logins.first().copied() {
            self.fail(oldest, Condition::ResourceConstraint);
        }
    }

    /// Has TLS or WebSocket put on the connection. Until that is done, what comes is dropped: it
    /// could be anybody's.
    pub(crate) fn upgrade(&mut self, id: LinkId, upgrade: Upgrade) {
        if let Some(link) = self.get_mut(id) {
            link.is_upgrading = true;
            self.rt.outbox.push(Output::Upgrade(id, upgrade));
        }
    }

    /// Returns whether it was waiting for that.
    pub(crate) fn end_upgrade(&mut self, id: LinkId) -> bool {
        self.get_mut(id)
            .is_some_and(|link| std::mem::take(&mut link.is_upgrading))
    }

    /// Ends the login of `id`, which now carries `session`.
    pub(crate) fn attach(&mut self, id: LinkId, session: SessionId) {
        if let Some(link) = self.establish(id, Role::Session(session), self.rt.settings.limits) {
            (link.login, link.web) = (None, None);
            self.check_session(id, None);
        }
    }

    /// Ends the login of another server, unless it has ended.
    pub(crate) fn admit_peer(&mut self, id: LinkId, limits: Limits) {
        if self
            .establish(id, Role::Peer(self.rt.now), limits)
            .is_some()
        {
            self.make_room_for_peer();
            self.peers.insert((self.rt.now, id));
            self.check_peer(id);
        }
    }

    fn establish(&mut self, id: LinkId, role: Role, limits: Limits) -> Option<&mut Link> {
        self.logins.take(&id)?;
        self.large_logins.remove(&id);
        let link = self.all.get_mut(&id)?;
        (link.role, link.heard, link.quiet_checks) = (role, self.rt.now, 0);
        link.channel.set_limits(limits);
        self.timers.cancel(link.timer);
        Some(link)
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        match self.bursting.is_empty() && self.ready.is_empty() {
            true => self.timers.next(),
            false => Some(self.rt.now),
        }
    }

    pub(crate) fn fire_timers(&mut self) {
        while let Some((id, due)) = self.timers.pop_due(self.rt.now) {
            match due {
                Due::Login => self.fail(id, Condition::ConnectionTimeout),
                Due::Rate => self.stop_waiting(id),
                Due::Close => self.close(id, None),
                Due::SessionCheck(probed) => self.check_session(id, probed),
                Due::PeerCheck => self.check_peer(id),
            }
        }
    }

    pub(crate) fn poll_notice(&mut self) -> Option<(LinkId, Notice)> {
        self.notices.pop_front()
    }
}
