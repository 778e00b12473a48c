//! One connection: reading it in order, writing to it within bounds, and ending it.

mod bind;
mod component;
mod dialback;
mod fast;
mod legacy;
mod login;
mod lookup;
mod peer;
pub(super) mod register;
mod revocations;
mod sasl;
mod sasl2;

use std::mem;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use component::ExternalComponent;
pub(super) use lookup::Lookups;
pub use register::Registration;
pub(super) use revocations::Revocations;

use self::login::Login;
use self::peer::Peer;
use super::hub::{Hub, SessionId, Then, Timer};
use super::{Config, Server};
use crate::Stanza;
use crate::net::{Incoming, LinkId, Outbox, Output, Service, Upgrade};
use crate::stream::{Channel, Condition, Frame, StreamError, ns};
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
    /// Whether the connection is gone. What it sent is still handled.
    has_ended: bool,

    /// The bytes written since the event loop last kept up.
    backlog: usize,
    is_congested: bool,

    heard: Instant,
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
        stanza: &Stanza,
        outbox: &mut Outbox,
        bursting: &mut Vec<LinkId>,
    ) -> bool {
        let written = self
            .channel
            .send_stanza(stanza.element(), usize::MAX, outbox);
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
    }

    fn is_paused(&self) -> bool {
        self.holds > 0
            || (self.is_throttled && !self.has_ended)
            || self.writes >= MAX_WRITES
            || (self.writes > 0 && self.next.is_some())
    }
}

impl Hub {
    pub(super) fn accept(&mut self, incoming: Incoming) -> Option<LinkId> {
        let (role, content_ns, upgrade) = Role::new(&self.config, incoming)?;
        let is_full = |hub: &Self| hub.links.len() >= hub.config.max_connections;
        if (is_full(self) || self.logins.len() >= self.config.max_logins)
            && let Some(oldest) = self.logins.first().copied()
        {
            self.fail(oldest, Condition::ResourceConstraint);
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
            has_ended: false,
            backlog: 0,
            is_congested: false,
            heard: self.now,
            timer: self.at(self.now + self.config.login_timeout, time_out),
        };
        self.links.insert(id, Box::new(link));
        self.logins.insert(id);
        if let Some(upgrade) = upgrade {
            self.outbox.push(Output::Upgrade(id, upgrade));
        }
        Some(id)
    }

    /// Ends the login of `id`, which now carries `session`.
    pub(super) fn attach(&mut self, id: LinkId, session: SessionId) {
        self.logins.remove(&id);
        if let Some(link) = self.links.get_mut(&id) {
            link.role = Role::Session(session);
            link.channel.set_limits(self.config.limits);
            self.timers.cancel(link.timer);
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
        let idle_at = link.heard + self.config.keepalive;
        if probed.is_some_and(|probed| link.heard < probed) {
            return self.detach(session, Some(&Condition::ConnectionTimeout.into()));
        }
        let probed = (idle_at <= self.now).then_some(self.now);
        let deadline = probed.map_or(idle_at, |now| now + PROBE_TIMEOUT);
        link.timer = self.timers.set(deadline, move |hub| hub.watch(id, probed));
        if probed.is_some() {
            self.probe(session);
        }
    }
}

/// Reading.
impl Hub {
    pub(super) fn wants_bytes(&self, id: LinkId) -> bool {
        self.links.get(&id).is_none_or(|link| !link.was_paused)
    }

    pub(super) fn receive(&mut self, id: LinkId, mut bytes: &[u8]) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.heard = self.now;
        if link.unread.is_empty() {
            self.read_frames(id, &mut bytes);
        }
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.unread.extend_from_slice(bytes);
        // Waiting alone does not stop the reading: most waits are over before more arrives.
        link.was_paused |= !link.unread.is_empty();
        if link.unread.len() > self.config.limits.bytes() + MAX_UNREAD {
            self.fail(id, Condition::ResourceConstraint);
        }
    }

    pub(super) fn input_ended(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.has_ended = true;
            self.wake(id);
        }
    }

    pub(super) fn unthrottle(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.is_throttled = false;
            self.wake(id);
        }
    }

    /// Something that the link waited for is over.
    pub(super) fn wake(&mut self, id: LinkId) {
        let link = self.links.get_mut(&id);
        if link.is_some_and(|link| !mem::replace(&mut link.will_wake, true)) {
            self.soon(move |hub| hub.catch_up(id));
        }
    }

    fn catch_up(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        link.will_wake = false;
        let mut unread = mem::take(&mut link.unread);
        let mut rest = &unread[..];
        self.read_frames(id, &mut rest);
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        if !rest.is_empty() {
            unread.drain(..unread.len() - rest.len());
            link.unread = unread;
            return;
        }
        match link.role {
            Role::Over(_) => self.reap(id),
            Role::Login(_) if link.has_ended => self.close_link(id, None),
            Role::Peer(_) if link.has_ended && link.next.is_none() => self.close_link(id, None),
            Role::Session(session) if link.has_ended && link.next.is_none() => {
                self.detach(session, None);
            }
            _ if mem::take(&mut link.was_paused) => self.outbox.push(Output::ResumeReading(id)),
            _ => {}
        }
    }

    /// Handles frames until the input is used up or the link has to wait.
    fn read_frames(&mut self, id: LinkId, input: &mut &[u8]) {
        while let Some(link) = self.links.get_mut(&id) {
            match &link.role {
                Role::Over(_) => break,
                // What follows `<starttls/>` in the clear could be anybody's.
                Role::Login(login) if login.is_upgrading() => break,
                Role::Peer(peer) if peer.is_upgrading => break,
                _ if link.is_paused() => return,
                _ => {}
            }
            let next = link.next.take().map(|frame| Ok(Some(*frame)));
            let frame = match next.unwrap_or_else(|| link.channel.read(input)) {
                Ok(Some(frame)) => frame,
                Ok(None) => return,
                Err(error) => {
                    self.fail(id, error);
                    break;
                }
            };
            if link.writes > 0 && !can_overtake_writes(&frame) {
                link.next = Some(Box::new(frame));
                return;
            }
            let session = link.session();
            self.caused_by(Some(id), |hub| {
                if let Err(error) = hub.handle_frame(id, session, frame) {
                    hub.fail(id, error);
                }
            });
        }
        *input = &[];
    }

    fn handle_frame(
        &mut self,
        id: LinkId,
        session: Option<SessionId>,
        frame: Frame,
    ) -> Result<(), StreamError> {
        match (frame, session) {
            (Frame::Stanza(stanza), Some(session)) => self.session_stanza(session, stanza)?,
            (Frame::Element(element), Some(session)) => self.session_element(session, &element)?,
            (Frame::Header(_), Some(_)) => return Err(Condition::BadFormat.into()),
            (Frame::End(_) | Frame::Error(_), Some(session)) => self.close_session(session),
            (frame, None) if self.peer(id).is_some() => self.peer_frame(id, frame)?,
            (Frame::Header(header), None) => self.open_stream(id, header)?,
            (Frame::Stanza(stanza), None) => self.login_stanza(id, stanza)?,
            (Frame::Element(element), None) => self.login_element(id, element)?,
            (Frame::End(_) | Frame::Error(_), None) => self.close_link(id, None),
        }
        Ok(())
    }
}

/// Writing and ending.
impl Hub {
    /// Writes an element past the session's queue.
    pub(super) fn send(&mut self, id: LinkId, element: &Element) {
        let link = self.links.get_mut(&id);
        let Some(link) = link.filter(|link| link.channel.is_open() && !link.has_ended) else {
            return;
        };
        if Stanza::is_stanza(element, ns::CLIENT) {
            // Written in the stream's own namespace. Nothing of our making fails.
            let _ = (link.channel).send_stanza(element, usize::MAX, &mut self.outbox);
        } else {
            link.channel.send(element, &mut self.outbox);
        }
        link.count_written(element.heap_size(), &mut self.bursting);
        let queue = match link.role {
            Role::Session(_) => self.config.max_queue_bytes,
            _ => 0,
        };
        if link.is_congested && link.backlog > queue + BURST {
            self.soon(move |hub| hub.fail(id, Condition::ResourceConstraint));
        }
    }

    pub(super) fn takes_stanzas(&self, id: LinkId) -> bool {
        (self.links.get(&id))
            .is_some_and(|link| !link.is_congested && !link.has_ended && link.backlog <= BURST)
    }

    pub(super) fn set_congested(&mut self, id: LinkId, is_congested: bool) {
        if let Some(link) = self.links.get_mut(&id) {
            link.is_congested = is_congested;
            self.end_burst(id);
        }
    }

    /// The event loop has had its chance to report congestion.
    pub(super) fn end_burst(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id).filter(|link| !link.is_congested) {
            link.backlog = 0;
            if let Some(session) = link.session() {
                self.flush(session);
            }
        }
    }

    /// Ends the stream with an error, and its session with it.
    pub(super) fn fail(&mut self, id: LinkId, error: impl Into<StreamError>) {
        match self.links.get(&id).and_then(|link| link.session()) {
            Some(session) => self.end_session(session, error.into()),
            None => self.close_link(id, Some(&error.into())),
        }
    }

    /// Ends the stream, leaving its session to the caller.
    pub(super) fn close_link(&mut self, id: LinkId, error: Option<&StreamError>) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let is_upgrading = match &link.role {
            Role::Over(_) => return,
            Role::Login(login) => {
                let domain = login.domain.as_ref();
                if domain.is_some_and(|domain| self.lookups.cancel(domain, id)) {
                    link.holds -= 1;
                }
                login.is_upgrading()
            }
            Role::Peer(peer) => {
                self.peers.incoming.remove(&id);
                peer.is_upgrading
            }
            Role::Session(_) => false,
        };
        match error {
            _ if is_upgrading => self.outbox.push(Output::Abort(id)),
            _ if link.has_ended => self.outbox.push(Output::Close(id)),
            Some(error) => {
                tracing::debug!(peer = %link.peer, %error, "ending a stream");
                link.channel.fail(error, &mut self.outbox);
            }
            None => link.channel.close(&mut self.outbox),
        }
        link.role = Role::Over(Vec::new());
        link.unread = Vec::new();
        link.next = None;
        self.timers.cancel(link.timer);
        self.logins.remove(&id);
        self.reap(id);
    }

    /// Runs `then` when nothing is pending for a closed link. The cause waits.
    pub(super) fn after_link(&mut self, id: LinkId, then: impl FnOnce(&mut Self) + Send + 'static) {
        let hold = self.hold();
        let then = Box::new(|hub: &mut Self| hub.resume(hold, then));
        match self.links.get_mut(&id).map(|link| &mut link.role) {
            Some(Role::Over(waiting)) => waiting.push(then),
            _ => self.soon(then),
        }
    }

    fn reap(&mut self, id: LinkId) {
        if self.links.get(&id).is_some_and(|link| link.is_settled())
            && let Some(Role::Over(waiting)) = self.links.remove(&id).map(|link| link.role)
        {
            waiting.into_iter().for_each(|then| self.soon(then));
        }
    }
}

/// An iq or the end of the stream tells the peer that all before it was handled; these do not. The
/// answer to `<r/>` queues up behind the writes by itself.
fn can_overtake_writes(frame: &Frame) -> bool {
    match frame {
        Frame::Stanza(stanza) => stanza.name() == "message",
        Frame::Element(element) => element.ns() == ns::SM,
        _ => false,
    }
}

/// The bytes of stanzas that one link is given before the event loop can report congestion.
const BURST: usize = 256 << 10;
const MAX_WRITES: u32 = 128;
/// Guards against an event loop that ignores `wants_bytes`.
const MAX_UNREAD: usize = 4 << 20;
const PROBE_TIMEOUT: Duration = Duration::from_secs(60);
