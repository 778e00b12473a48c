//! Talking to other servers: the links that we make, one for each pair of domains.
//!
//! Those that they make are ordinary links, in `link/peer.rs`.

mod config;
pub(super) mod dialback;
mod handshake;
mod outgoing;
mod queue;
mod report;
mod setbacks;
mod table;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

pub use config::Federation;
pub(super) use outgoing::Question;
pub use report::{PeerError, PeerLink, Proof};

use self::dialback::{Keys, Verdict};
use self::outgoing::{Outgoing, Over};
use self::setbacks::Setbacks;
use self::table::Table;
use super::hub::Hub;
use super::meter::Meters;
use super::{Config, Event, Limit};
use crate::net::{Input, LinkId, Outbox};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Iq, Rng, Stanza};

/// One of our domains, and one of another server.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Pair {
    pub(super) local: BareAddress,
    pub(super) remote: BareAddress,
}

/// Names an outgoing link. Keys are checked on a link of their own: any stranger can make us ask,
/// and a server without dialback answers by ending the stream.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
struct Route {
    pair: Pair,
    is_for_keys: bool,
}

impl Pair {
    fn route(&self, is_for_keys: bool) -> Route {
        let pair = self.clone();
        Route { pair, is_for_keys }
    }
}

pub(super) struct Peers {
    pub(super) keys: Keys,
    /// The links of other servers that are authenticated, and that we have not begun to close.
    /// Each has a time at which it was heard from, though maybe not the last.
    pub(super) incoming: BTreeSet<(Instant, LinkId)>,
    outgoing: Table,
    setbacks: Setbacks,
    /// The bytes that wait, and the links that were opened, for each sender.
    bytes: Meters<BareAddress>,
    opened: Meters<BareAddress>,
    /// The keys that are being checked for each network.
    checks: Meters<IpAddr>,
}

/// What an outgoing link borrows from the hub for one call.
struct Context<'a> {
    now: Instant,
    config: &'a Config,
    federation: &'a Federation,
    keys: &'a Keys,
    rng: &'a mut Rng,
    outbox: &'a mut Outbox,
    /// Acted on after the call, because that can lead back to the same link.
    news: Vec<News>,
}

enum News {
    Authenticated(PeerLink),
    /// The verdict on the key that came in on this link.
    Answered(LinkId, Verdict),
    Refused(Stanza, StanzaError),
}

impl Peers {
    pub(super) fn new(config: &Config, rng: &mut Rng) -> Self {
        let secret = (config.federation.as_ref()).and_then(|it| it.dialback_secret.clone());
        Self {
            keys: Keys::new(&secret.unwrap_or_else(|| (rng.token() + &rng.token()).into())),
            incoming: BTreeSet::new(),
            outgoing: Table::default(),
            setbacks: Setbacks::default(),
            bytes: Meters::default(),
            opened: Meters::default(),
            checks: Meters::default(),
        }
    }

    /// The incoming and the outgoing links.
    pub(super) fn counts(&self) -> (usize, usize) {
        (self.incoming.len(), self.outgoing.len())
    }
}

/// Prepares text that must be a domain and nothing more.
pub(super) fn domain(text: &str) -> Option<BareAddress> {
    let address = Address::new(text).ok()?;
    (address.as_str() == address.domain()).then(|| address.to_bare())
}

impl Hub {
    /// Whether `domain` is served here, to users or by a component.
    pub(super) fn is_ours(&self, domain: &str) -> bool {
        self.domain(domain).is_some() || self.config.components.contains_key(domain)
    }

    /// Whether another server may be `domain` to us.
    pub(super) fn federates_with(&self, domain: &BareAddress) -> bool {
        let federation = self.config.federation.as_ref();
        !self.is_ours(domain.as_str()) && federation.is_some_and(|it| it.allows(domain))
    }

    /// Routes to another server. Nothing is relayed: the sender must be ours.
    pub(super) fn route_remote(&mut self, remote: &BareAddress, stanza: Stanza) {
        let Some(federation) = &self.config.federation else {
            return self.bounce(&stanza, Condition::RemoteServerNotFound);
        };
        let (max_bytes, max_total) = (federation.max_queue_bytes, federation.max_total_queue_bytes);
        let max_links = federation.max_links;
        let local = stanza.sender().map(Address::to_domain);
        let local = local.filter(|local| self.is_ours(local.as_str()));
        let Some(local) = local.filter(|_| self.federates_with(remote)) else {
            let error = StanzaError::new(Condition::NotAllowed);
            let text = "this server does not talk to the recipient's";
            return self.give_back(&stanza, error.with_text(text));
        };
        let remote = remote.clone();
        let sender = stanza.sender().map_or(local.clone(), Address::to_bare);
        let route = Pair { local, remote }.route(false);
        let size = queue::size(&stanza);
        let queued = (self.peers.outgoing.get(&route)).map_or(0, |link| link.queue.bytes());
        let total = self.peers.outgoing.queued_bytes();
        let is_new = self.peers.outgoing.get(&route).is_none();
        // The last quarter of each is kept for senders who have less than a quarter.
        let is_over = |all: usize, own: usize, max: usize| {
            all > max || (all > max - max / 4 && own >= max / 4 && own > 0)
        };
        let (bytes, opened) = (
            self.peers.bytes.of(&sender).used(),
            self.peers.opened.of(&sender).used(),
        );
        let is_full = is_over(queued + size, bytes, max_bytes)
            || is_over(total + size, bytes, max_total)
            || (is_new && is_over(self.peers.outgoing.busy() + 1, opened, max_links));
        if is_full || !self.open_outgoing(&route) {
            self.limit_reached(Limit::Federation);
            let error = StanzaError::new(Condition::ResourceConstraint);
            let text = "too much is waiting for other servers";
            return self.give_back(&stanza, error.with_text(text));
        }
        let bytes = self.peers.bytes.of(&sender).charge(size);
        let opened = is_new.then(|| self.peers.opened.of(&sender).charge(1));
        self.drive(&route, |link, cx| {
            link.opener = link.opener.take().or(opened);
            link.push((stanza, bytes), cx.now);
            Ok(())
        });
    }

    /// Asks the real server of `pair.remote` about a key. Returns false if there is no room.
    pub(super) fn ask_authority(
        &mut self,
        pair: &Pair,
        mut question: Question,
        network: IpAddr,
    ) -> bool {
        // Strangers cause these, and must not take all links from our users.
        let limit = (self.config.federation.as_ref()).map_or(0, |it| it.max_links.div_ceil(4));
        let route = pair.route(true);
        let has_share = self.peers.checks.of(&network).used() < MAX_CHECKS;
        // Servers that never answer must not keep the others out until their timeout.
        if has_share
            && self.peers.outgoing.questions() >= limit
            && let Some((asked, oldest)) = self.peers.outgoing.oldest_question()
            && asked + SLOW_CHECK <= self.now
        {
            self.drive(&oldest.clone(), |_, _| Err(Over(None)));
        }
        if !has_share || self.peers.outgoing.questions() >= limit || !self.open_outgoing(&route) {
            self.limit_reached(Limit::DialbackChecks);
            return false;
        }
        question.charge = Some(self.peers.checks.of(&network).charge(1));
        self.drive(&route, |link, _| {
            link.questions.push(question);
            Ok(())
        });
        true
    }

    /// Returns whether `reply`, from another server, answers the ping of an outgoing link.
    pub(super) fn take_confirmation(&mut self, pair: &Pair, reply: &Iq) -> bool {
        let route = pair.route(false);
        let link = self
            .peers
            .outgoing
            .get(&route)
            .filter(|_| !reply.is_request());
        let Some(count) = link.and_then(|link| link.queue.count_in(reply.id()?)) else {
            return false;
        };
        self.drive(&route, |link, cx| {
            link.confirm(count, cx.now);
            Ok(())
        });
        true
    }

    /// Takes input that is about an outgoing link, and returns any other.
    pub(super) fn offer_to_peers<'a>(&mut self, input: Input<'a>) -> Option<Input<'a>> {
        let Some(route) = self.peers.outgoing.owner(&input).cloned() else {
            return Some(input);
        };
        self.drive(&route, |link, cx| link.handle_input(input, cx));
        None
    }

    /// Bounces what waits for other servers, while its senders are still there to hear of it.
    pub(super) fn give_back_remote_mail(&mut self) {
        let outgoing = &mut self.peers.outgoing;
        let mail: Vec<_> = (outgoing.routes().iter())
            .filter_map(|route| outgoing.update(route, |link| link.queue.take()))
            .collect();
        let error = StanzaError::new(Condition::RemoteServerTimeout);
        let error = error.with_text("the sender's server is shutting down");
        for mail in mail {
            self.give_back_all(mail, &error);
        }
    }

    pub(super) fn close_peers(&mut self) {
        while let Some((_, link)) = self.peers.incoming.pop_first() {
            self.fail(link, crate::stream::Condition::SystemShutdown);
        }
        for route in self.peers.outgoing.routes() {
            self.drive(&route, |_, _| Err(Over(None)));
        }
    }

    /// Returns whether there is a link for `route` now, made or in the making.
    fn open_outgoing(&mut self, route: &Route) -> bool {
        if self.peers.outgoing.get(route).is_some() {
            return true;
        }
        let max_links = self.config.federation.as_ref().map_or(0, |it| it.max_links);
        if self.is_stopping() {
            return false;
        }
        if self.peers.outgoing.len() >= max_links {
            let Some(oldest) = self.peers.outgoing.longest_idle() else {
                return false;
            };
            self.drive(&oldest.clone(), |_, _| Err(Over(None)));
        }
        let dial_at = self.peers.setbacks.next_call(route);
        self.with_context(|links, cx| {
            let link = Outgoing::start(route.clone(), dial_at, cx);
            links.insert(route, link);
        })
        .is_some()
    }

    /// Runs `action` on an outgoing link, and carries out what follows.
    fn drive(
        &mut self,
        route: &Route,
        action: impl FnOnce(&mut Outgoing, &mut Context) -> Result<(), Over>,
    ) {
        let driven = self.with_context(|links, cx| {
            links.update(route, |link| {
                let outcome = action(link, cx);
                match &outcome {
                    Ok(()) => link.flush(cx),
                    Err(Over(error)) => link.close(error.as_ref(), cx),
                }
                let outcome = outcome.map(|()| link.deadline(cx));
                (outcome, std::mem::take(&mut cx.news))
            })
        });
        let Some((outcome, news)) = driven.flatten() else {
            return;
        };
        match outcome {
            Ok(deadline) => self.wake_outgoing_by(route, deadline),
            Err(Over(error)) => self.wind_up_outgoing(route, error),
        }
        for news in news {
            match news {
                News::Authenticated(link) => {
                    self.peers.setbacks.forget(route);
                    self.events.push(Event::PeerConnected(link));
                }
                News::Answered(link, verdict) => self.judge_claim(link, &route.pair, verdict),
                News::Refused(stanza, error) => self.give_back(&stanza, error),
            }
        }
    }

    fn with_context<T>(&mut self, action: impl FnOnce(&mut Table, &mut Context) -> T) -> Option<T> {
        let mut cx = Context {
            now: self.now,
            config: &self.config,
            federation: self.config.federation.as_ref()?,
            keys: &self.peers.keys,
            rng: &mut self.rng,
            outbox: &mut self.outbox,
            news: Vec::new(),
        };
        Some(action(&mut self.peers.outgoing, &mut cx))
    }

    /// A timer that is too early is left, so that a busy link does not move it for each stanza.
    fn wake_outgoing_by(&mut self, route: &Route, deadline: Instant) {
        let link = self.peers.outgoing.get(route);
        if link.is_none_or(|link| link.timer.is_some_and(|(at, _)| at <= deadline)) {
            return;
        }
        let woken = route.clone();
        let timer = self.timers.set(deadline, move |hub| {
            hub.drive(&woken, |link, cx| {
                link.timer = None;
                link.handle_input(Input::Wake, cx)
            });
        });
        let replace = |link: &mut Outgoing| link.timer.replace((deadline, timer));
        if let Some((_, later)) = self.peers.outgoing.update(route, replace).flatten() {
            self.timers.cancel(later);
        }
    }

    fn wind_up_outgoing(&mut self, route: &Route, error: Option<PeerError>) {
        let Some(mut link) = self.peers.outgoing.remove(route) else {
            return;
        };
        if let Some((_, timer)) = link.timer {
            self.timers.cancel(timer);
        }
        let bounce = (error.as_ref()).map_or_else(
            || Condition::RemoteServerTimeout.into(),
            PeerError::to_bounce,
        );
        if let Some(error) = error {
            if let Some(federation) = &self.config.federation {
                (self.peers.setbacks).note(route, self.now, federation, &mut self.rng);
            }
            tracing::info!(remote = %route.pair.remote, %error, "a link to another server failed");
            let Pair { local, remote } = route.pair.clone();
            self.events.push(Event::PeerFailed {
                local,
                remote,
                error,
            });
        }
        for question in &link.questions {
            self.judge_claim(
                question.link,
                &route.pair,
                Verdict::Error(bounce.condition().into()),
            );
        }
        self.give_back_all(link.queue.take(), &bounce);
    }

    fn give_back_all(
        &mut self,
        [unconfirmed, unsent]: [impl IntoIterator<Item = queue::Queued>; 2],
        error: &StanzaError,
    ) {
        for (stanza, _) in unconfirmed {
            self.give_back(&stanza, report::unconfirmed());
        }
        for (stanza, _) in unsent {
            self.give_back(&stanza, error.clone());
        }
    }

    fn give_back(&mut self, stanza: &Stanza, error: StanzaError) {
        if queue::is_missed(stanza) {
            self.bounce(stanza, error);
        }
    }
}

/// For one IPv4 address or IPv6 /64.
const MAX_CHECKS: usize = 32;
const SLOW_CHECK: Duration = Duration::from_secs(5);
