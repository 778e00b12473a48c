//! Talking to other servers: the links that we make, one for each pair of domains.
//!
//! Those that they make are accepted like any other, and log in in `login/peer.rs`.

pub(crate) mod dialback;
mod handshake;
mod outgoing;
mod queue;
mod redials;
mod table;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use self::dialback::{Keys, Verdict};
use self::outgoing::{Outgoing, Over, Question};
use self::redials::Redials;
use self::table::Table;
use super::meter::Meters;
use super::runtime::{Runtime, Timers};
use super::settings::Settings;
use super::{Event, Federation, Limit, PeerError, PeerLink, Proof, peer};
use crate::dispatch::{Ticket, promise_or};
use crate::net::{Input, Outbox};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Instant, Iq, Rng, Secret, Stanza};

/// One of our domains, and one of another server.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Pair {
    pub(crate) local: BareAddress,
    pub(crate) remote: BareAddress,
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

pub(crate) struct Peers {
    pub(crate) keys: Keys,
    outgoing: Table,
    redials: Redials,
    /// The bytes that wait, and the links that were opened, for each sender.
    bytes: Meters<BareAddress>,
    opened: Meters<BareAddress>,
    /// The keys that are being checked for each network.
    checks: Meters<IpAddr>,
    timers: Timers<Route>,
    /// What will not arrive, for the router to bounce.
    pub(crate) refused: VecDeque<(Stanza, StanzaError)>,
}

/// What an outgoing link borrows for one call.
struct Call<'a> {
    now: Instant,
    config: &'a Settings,
    federation: &'a Federation,
    keys: &'a Keys,
    rng: &'a mut Rng,
    outbox: &'a mut Outbox,
    news: Vec<News>,
}

enum News {
    Authenticated(PeerLink),
    Refused(Stanza, StanzaError),
}

/// Prepares text that must be a domain and nothing more.
pub(crate) fn domain(text: &str) -> Option<BareAddress> {
    let address = Address::new(text).ok()?;
    (address.as_str() == address.domain()).then(|| address.to_bare())
}

impl Peers {
    pub(crate) fn new(rt: &mut Runtime) -> Self {
        let secret = (rt.settings.federation.as_ref()).and_then(|it| it.dialback_secret.clone());
        Self {
            keys: Keys::new(&secret.unwrap_or_else(|| (rt.rng.token() + &rt.rng.token()).into())),
            outgoing: Table::default(),
            redials: Redials::default(),
            bytes: Meters::default(),
            opened: Meters::default(),
            checks: Meters::default(),
            timers: Timers::new(),
            refused: VecDeque::new(),
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.outgoing.len()
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub(crate) fn fire_timers(&mut self, rt: &mut Runtime) {
        while let Some(route) = self.timers.pop_due(rt.now) {
            self.drive(rt, &route, |link, cx| {
                link.timer = None;
                link.handle_input(Input::Wake, cx)
            });
        }
    }

    /// Routes to another server. Nothing is relayed: the sender must be ours.
    pub(crate) fn send(&mut self, rt: &mut Runtime, remote: &BareAddress, stanza: Stanza) {
        let Some(federation) = &rt.settings.federation else {
            return self
                .refused
                .push_back((stanza, Condition::RemoteServerNotFound.into()));
        };
        let (max_bytes, max_total) = (federation.max_queue_bytes, federation.max_total_queue_bytes);
        let max_links = federation.max_links;
        let local = stanza.sender().map(Address::to_domain);
        let local = local.filter(|local| rt.is_ours(local.as_str()));
        let Some(local) = local.filter(|_| rt.federates_with(remote)) else {
            let error = StanzaError::new(Condition::NotAllowed);
            let text = "this server does not talk to the recipient's";
            return self.refuse(stanza, error.with_text(text));
        };
        let remote = remote.clone();
        let sender = stanza.sender().map_or(local.clone(), Address::to_bare);
        let route = Pair { local, remote }.route(false);
        let size = queue::size(&stanza);
        let queued = (self.outgoing.get(&route)).map_or(0, |link| link.queue.bytes());
        let total = self.outgoing.queued_bytes();
        let is_new = self.outgoing.get(&route).is_none();
        // The last quarter of each is kept for senders who have less than a quarter.
        let is_over = |all: usize, own: usize, max: usize| {
            all > max || (all > max - max / 4 && own >= max / 4 && own > 0)
        };
        let (bytes, opened) = (
            self.bytes.of(&sender).used(),
            self.opened.of(&sender).used(),
        );
        let is_full = is_over(queued + size, bytes, max_bytes)
            || is_over(total + size, bytes, max_total)
            || (is_new && is_over(self.outgoing.busy() + 1, opened, max_links));
        if is_full || !self.open_outgoing(rt, &route) {
            rt.limit_reached(Limit::Federation);
            let error = StanzaError::new(Condition::ResourceConstraint);
            let text = "too much is waiting for other servers";
            return self.refuse(stanza, error.with_text(text));
        }
        let bytes = self.bytes.of(&sender).charge(size);
        let opened = is_new.then(|| self.opened.of(&sender).charge(1));
        self.drive(rt, &route, |link, cx| {
            link.opener = link.opener.take().or(opened);
            link.push((stanza, bytes), cx.now);
            Ok(())
        });
    }

    /// Asks the real server of `pair.remote` about a key that came from `network`, on the stream with
    /// this id.
    pub(crate) fn check_key(
        &mut self,
        rt: &mut Runtime,
        pair: &Pair,
        (stream_id, key): (String, Secret),
        network: IpAddr,
    ) -> Ticket<Verdict> {
        let (verdict, ticket) = promise_or(|| Verdict::Error(Condition::ResourceConstraint.into()));
        // Strangers cause these, and must not take all links from our users.
        let limit = (rt.settings.federation.as_ref()).map_or(0, |it| it.max_links.div_ceil(4));
        let route = pair.route(true);
        let has_share = self.checks.of(&network).used() < MAX_CHECKS;
        // Servers that never answer must not keep the others out until their timeout.
        if has_share
            && self.outgoing.questions() >= limit
            && let Some((asked, oldest)) = self.outgoing.oldest_question()
            && asked + SLOW_CHECK <= rt.now
        {
            self.drive(rt, &oldest.clone(), |_, _| Err(Over(None)));
        }
        if !has_share || self.outgoing.questions() >= limit || !self.open_outgoing(rt, &route) {
            rt.limit_reached(Limit::DialbackChecks);
            return ticket;
        }
        let charge = self.checks.of(&network).charge(1);
        self.drive(rt, &route, |link, cx| {
            let (key, asked) = (Some(key), cx.now);
            link.questions.push(Question {
                verdict,
                stream_id,
                key,
                asked,
                _charge: charge,
            });
            Ok(())
        });
        ticket
    }

    /// Returns whether `reply`, from another server, answers the ping of an outgoing link.
    pub(crate) fn take_confirmation(&mut self, rt: &mut Runtime, pair: &Pair, reply: &Iq) -> bool {
        let route = pair.route(false);
        let link = self.outgoing.get(&route).filter(|_| !reply.is_request());
        let Some(count) = link.and_then(|link| link.queue.count_in(reply.id()?)) else {
            return false;
        };
        self.drive(rt, &route, |link, cx| {
            link.confirm(count, cx.now);
            Ok(())
        });
        true
    }

    /// Takes input that is about an outgoing link, and returns any other.
    pub(crate) fn offer<'a>(&mut self, rt: &mut Runtime, input: Input<'a>) -> Option<Input<'a>> {
        let Some(route) = self.outgoing.owner(&input).cloned() else {
            return Some(input);
        };
        self.drive(rt, &route, |link, cx| link.handle_input(input, cx));
        None
    }

    /// Bounces what waits for other servers, while its senders are still there to hear of it.
    pub(crate) fn refuse_all(&mut self) {
        let outgoing = &mut self.outgoing;
        let mail: Vec<_> = (outgoing.routes().iter())
            .filter_map(|route| outgoing.update(route, |link| link.queue.take()))
            .collect();
        let error = StanzaError::new(Condition::RemoteServerTimeout);
        let error = error.with_text("the sender's server is shutting down");
        for mail in mail {
            self.refuse_queue(mail, &error);
        }
    }

    pub(crate) fn close(&mut self, rt: &mut Runtime) {
        for route in self.outgoing.routes() {
            self.drive(rt, &route, |_, _| Err(Over(None)));
        }
    }

    /// Returns whether there is a link for `route` now, made or in the making.
    fn open_outgoing(&mut self, rt: &mut Runtime, route: &Route) -> bool {
        if self.outgoing.get(route).is_some() {
            return true;
        }
        let max_links = rt.settings.federation.as_ref().map_or(0, |it| it.max_links);
        if rt.stats.is_stopping {
            return false;
        }
        if self.outgoing.len() >= max_links {
            let Some(oldest) = self.outgoing.longest_idle() else {
                return false;
            };
            self.drive(rt, &oldest.clone(), |_, _| Err(Over(None)));
        }
        let dial_at = self.redials.next_call(route);
        self.call(rt, |links, cx| {
            let link = Outgoing::start(route.clone(), dial_at, cx);
            links.insert(route, link);
        })
        .is_some()
    }

    /// Runs `action` on an outgoing link, and carries out what follows.
    fn drive(
        &mut self,
        rt: &mut Runtime,
        route: &Route,
        action: impl FnOnce(&mut Outgoing, &mut Call) -> Result<(), Over>,
    ) {
        let driven = self.call(rt, |links, cx| {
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
            Err(Over(error)) => self.remove(rt, route, error),
        }
        for news in news {
            match news {
                News::Authenticated(link) => {
                    self.redials.forget(route);
                    rt.events.push(Event::PeerConnected(link));
                }
                News::Refused(stanza, error) => self.refuse(stanza, error),
            }
        }
    }

    fn call<T>(
        &mut self,
        rt: &mut Runtime,
        action: impl FnOnce(&mut Table, &mut Call) -> T,
    ) -> Option<T> {
        let mut cx = Call {
            now: rt.now,
            config: &rt.settings,
            federation: rt.settings.federation.as_ref()?,
            keys: &self.keys,
            rng: &mut rt.rng,
            outbox: &mut rt.outbox,
            news: Vec::new(),
        };
        Some(action(&mut self.outgoing, &mut cx))
    }

    /// A timer that is too early is left, so that a busy link does not move it for each stanza.
    fn wake_outgoing_by(&mut self, route: &Route, deadline: Instant) {
        let link = self.outgoing.get(route);
        if link.is_none_or(|link| link.timer.is_some_and(|(at, _)| at <= deadline)) {
            return;
        }
        let timer = self.timers.set(deadline, route.clone());
        let replace = |link: &mut Outgoing| link.timer.replace((deadline, timer));
        if let Some((_, later)) = self.outgoing.update(route, replace).flatten() {
            self.timers.cancel(later);
        }
    }

    fn remove(&mut self, rt: &mut Runtime, route: &Route, error: Option<PeerError>) {
        let Some(mut link) = self.outgoing.remove(route) else {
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
            if let Some(federation) = &rt.settings.federation {
                (self.redials).note(route, rt.now, federation, &mut rt.rng);
            }
            tracing::info!(remote = %route.pair.remote, %error, "a link to another server failed");
            let Pair { local, remote } = route.pair.clone();
            rt.events.push(Event::PeerFailed {
                local,
                remote,
                error,
            });
        }
        for question in link.questions {
            question
                .verdict
                .complete(Verdict::Error(bounce.condition().into()));
        }
        self.refuse_queue(link.queue.take(), &bounce);
    }

    fn refuse_queue(
        &mut self,
        [unconfirmed, unsent]: [impl IntoIterator<Item = queue::Queued>; 2],
        error: &StanzaError,
    ) {
        for (stanza, _) in unconfirmed {
            self.refuse(stanza, peer::unconfirmed());
        }
        for (stanza, _) in unsent {
            self.refuse(stanza, error.clone());
        }
    }

    fn refuse(&mut self, stanza: Stanza, error: StanzaError) {
        if queue::is_missed(&stanza) {
            self.refused.push_back((stanza, error));
        }
    }
}

/// For one IPv4 address or IPv6 /64.
const MAX_CHECKS: usize = 32;
const SLOW_CHECK: Duration = Duration::from_secs(5);
