use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::destination::{Candidate, Destination, Route, known_addresses, proxy_slowness};
use super::error::{Attempt, timed_out};
use super::{Dialed, MAX_ATTEMPTS};
use crate::Instant;
use crate::net::{
    Answer, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output, Query, QueryId, Security,
};

/// Reaches one endpoint: looks up its host, races the addresses (RFC 8305), upgrades the winner.
#[derive(Debug)]
pub(super) struct Race {
    candidate: Candidate,
    query: Option<(QueryId, Instant)>,
    /// `None` stands for the connection that the application supplies, or for the host's name.
    waiting: VecDeque<Option<SocketAddr>>,
    next_start: Instant,
    connecting: Vec<Link>,
    upgrading: Option<Link>,
    /// The address of the link that was handed over.
    winner: Option<Option<SocketAddr>>,
    pub(super) is_proxied: bool,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    id: LinkId,
    address: Option<SocketAddr>,
    deadline: Instant,
}

/// What a race borrows from its dialer for one call.
pub(super) struct Context<'a> {
    pub(super) now: Instant,
    pub(super) destination: &'a Destination,
    pub(super) attempts: &'a mut Vec<Attempt>,
    pub(super) outbox: &'a mut Outbox,
}

impl Race {
    pub(super) fn start(candidate: Candidate, cx: &mut Context<'_>) -> Self {
        let host = candidate.endpoint.host().to_owned();
        let mut race = Self {
            candidate,
            query: None,
            waiting: VecDeque::new(),
            next_start: cx.now,
            connecting: Vec::new(),
            upgrading: None,
            winner: None,
            is_proxied: false,
        };
        if matches!(cx.destination.route, Route::Supplied(..)) {
            race.waiting.push_back(None);
        } else if let Some(addresses) = known_addresses(&host) {
            race.line_up(addresses);
        } else {
            let id = cx.outbox.new_id();
            cx.outbox.push(Output::Resolve(id, Query::Addresses(host)));
            race.query = Some((id, cx.now + cx.destination.lookup_timeout));
        }
        race.connect_next(cx);
        race
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = u64> {
        let query = self.query.map(|(id, _)| id.into());
        self.links().map(|link| link.id.into()).chain(query)
    }

    pub(super) fn handle_input(
        &mut self,
        input: Input<'_>,
        cx: &mut Context<'_>,
    ) -> Option<Dialed> {
        let is_ours = input.id().is_some_and(|id| self.ids().any(|own| own == id));
        let input = if is_ours { input } else { Input::Wake };
        match input {
            Input::Resolved(_, answer) => self.resolved(answer, cx),
            Input::Proxied(id) => self.proxied(id, cx),
            Input::Connected(id) if self.upgrading.is_none() => return self.connected(id, cx),
            Input::Upgraded(_, security) if self.upgrading.is_some() => {
                let link = self.upgrading.take()?;
                return Some(self.win(link, security));
            }
            Input::Closed(id, error) => {
                let closed = || LinkError::new(LinkErrorKind::Io, "the peer closed the connection");
                let link = self.take(id)?;
                self.fail(link.address, error.unwrap_or_else(closed), cx);
            }
            _ => {}
        }
        self.expire(cx);
        self.connect_next(cx);
        None
    }

    /// Goes on with the other addresses. Does nothing unless a link was handed over.
    pub(super) fn reject(&mut self, reason: LinkError, cx: &mut Context<'_>) {
        if let Some(address) = self.winner.take() {
            self.fail(address, reason, cx);
            self.connect_next(cx);
        }
    }

    pub(super) fn abort(&self, outbox: &mut Outbox) {
        for link in self.links() {
            outbox.push(Output::Abort(link.id));
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let next_start = self.can_connect().then_some(self.next_start);
        let deadlines = self.links().map(|link| link.deadline);
        deadlines
            .chain(self.query.map(|(_, deadline)| deadline))
            .chain(next_start)
            .min()
    }

    pub(super) fn is_lost(&self) -> bool {
        self.winner.is_none() && self.poll_timeout().is_none()
    }

    fn resolved(&mut self, answer: Result<Answer, LinkError>, cx: &mut Context<'_>) {
        self.query = None;
        match answer {
            Ok(Answer::Addresses(addresses)) if !addresses.is_empty() => self.line_up(addresses),
            Ok(Answer::Proxied) => {
                self.is_proxied = true;
                self.waiting.push_back(None);
            }
            Ok(_) => {
                let error = LinkError::new(LinkErrorKind::Dns, "the host has no address");
                self.fail(None, error, cx);
            }
            Err(error) => self.fail(None, error, cx),
        }
    }

    fn proxied(&mut self, id: LinkId, cx: &Context<'_>) {
        self.is_proxied = true;
        let timeout =
            cx.destination.connect_timeout * proxy_slowness(self.candidate.endpoint.host());
        if let Some(link) = self.connecting.iter_mut().find(|link| link.id == id) {
            link.deadline = cx.now + timeout;
        }
    }

    /// Alternates the families, IPv6 first, and keeps the resolver's order within each.
    fn line_up(&mut self, addresses: Vec<IpAddr>) {
        let (v6, v4): (Vec<_>, Vec<_>) = addresses.into_iter().partition(IpAddr::is_ipv6);
        let turns = (0..v6.len().max(v4.len())).flat_map(|turn| [v6.get(turn), v4.get(turn)]);
        for ip in turns.flatten() {
            let address = Some(SocketAddr::new(*ip, self.candidate.endpoint.port()));
            if self.waiting.len() < MAX_ADDRESSES && !self.waiting.contains(&address) {
                self.waiting.push_back(address);
            }
        }
    }

    fn connected(&mut self, id: LinkId, cx: &mut Context<'_>) -> Option<Dialed> {
        let mut link = self.take(id)?;
        // The losers get another turn, after the untried, if the winner proves useless.
        for loser in self.connecting.drain(..) {
            cx.outbox.push(Output::Abort(loser.id));
            self.waiting.push_back(loser.address);
        }
        let Some(upgrade) = self.candidate.upgrade(cx.destination) else {
            return Some(self.win(link, Security::default()));
        };
        cx.outbox.push(Output::Upgrade(id, upgrade));
        link.deadline = cx.now + cx.destination.upgrade_timeout;
        self.upgrading = Some(link);
        None
    }

    fn win(&mut self, link: Link, security: Security) -> Dialed {
        self.winner = Some(link.address);
        Dialed {
            link: link.id,
            candidate: self.candidate.clone(),
            address: link.address.filter(|_| !self.is_proxied),
            security,
        }
    }

    fn expire(&mut self, cx: &mut Context<'_>) {
        let now = cx.now;
        if self.query.take_if(|query| query.1 <= now).is_some() {
            self.fail(None, timed_out("the lookup"), cx);
        }
        let what = match self.upgrading {
            Some(_) => "the handshake",
            None if self.is_proxied => "connecting through the proxy",
            None => "connecting",
        };
        let late = self.links().filter(|link| link.deadline <= now);
        for link in late.collect::<Vec<_>>() {
            self.take(link.id);
            cx.outbox.push(Output::Abort(link.id));
            self.fail(link.address, timed_out(what), cx);
        }
    }

    fn connect_next(&mut self, cx: &mut Context<'_>) {
        if cx.attempts.len() + self.connecting.len() >= MAX_ATTEMPTS {
            self.waiting.clear();
        }
        if self.can_connect()
            && self.next_start <= cx.now
            && let Some(address) = self.waiting.pop_front()
        {
            let id = cx.outbox.new_id();
            let endpoint = &self.candidate.endpoint;
            cx.outbox.push(match address {
                None if self.is_proxied => {
                    Output::ConnectByName(id, endpoint.host().to_owned(), endpoint.port())
                }
                _ => Output::Connect(id, address),
            });
            self.connecting.push(Link {
                id,
                address,
                deadline: cx.now + cx.destination.connect_timeout,
            });
            self.next_start = cx.now + HEAD_START;
        }
    }

    fn can_connect(&self) -> bool {
        !self.waiting.is_empty() && self.upgrading.is_none() && self.winner.is_none()
    }

    fn fail(&mut self, address: Option<SocketAddr>, error: LinkError, cx: &mut Context<'_>) {
        let attempt = Attempt {
            endpoint: self.candidate.endpoint.clone(),
            address,
            error,
        };
        tracing::debug!(%attempt, "could not connect");
        cx.attempts.push(attempt);
        self.next_start = cx.now;
    }

    fn take(&mut self, id: LinkId) -> Option<Link> {
        match self.connecting.iter().position(|link| link.id == id) {
            Some(index) => Some(self.connecting.remove(index)),
            None => self.upgrading.take_if(|link| link.id == id),
        }
    }

    fn links(&self) -> impl Iterator<Item = Link> {
        self.connecting.iter().copied().chain(self.upgrading)
    }
}

/// The Connection Attempt Delay of RFC 8305, section 5.
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;
