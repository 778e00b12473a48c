//! The layer that carries out [`Output::Http`].

pub(super) mod body;
pub(super) mod coding;
mod exchange;
pub(super) mod wire;

use std::collections::BTreeMap;

use self::exchange::Exchange;
use super::Web;
use crate::Instant;
use crate::Rng;
use crate::net::ids::Owner;
use crate::net::{Engine, HttpCommand, HttpId, Incoming, Input, LinkId, Outbox, Output};

pub(super) struct Http<E> {
    pub(super) inner: E,
    pub(super) web: Web,
    now: Instant,
    rng: Rng,
    exchanges: BTreeMap<HttpId, Exchange>,
    outbox: Outbox,
}

impl<E: Engine> Http<E> {
    pub(super) fn new(inner: E, now: Instant, rng: Rng) -> Self {
        Self {
            inner,
            web: Web::default(),
            now,
            rng,
            exchanges: BTreeMap::new(),
            outbox: Owner::Http.outbox(),
        }
    }

    fn command(&mut self, id: HttpId, command: HttpCommand) {
        if let Some(exchange) = self.exchanges.get_mut(&id) {
            exchange.command(command, &mut self.outbox);
            if exchange.is_over() {
                self.exchanges.remove(&id);
            }
        } else if let HttpCommand::Start(request) = command {
            self.exchanges
                .insert(id, Exchange::new(&request, &self.web.user_agent));
        }
    }

    fn pass(&mut self, id: HttpId, input: Input<'_>) {
        let Some(exchange) = self.exchanges.get_mut(&id) else {
            return;
        };
        exchange.handle_input(self.now, input, &mut self.rng, &mut self.outbox, |event| {
            self.inner.handle_input(self.now, Input::Http(id, event));
        });
        if exchange.is_over() {
            self.exchanges.remove(&id);
        }
    }
}

impl<E: Engine> Engine for Http<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.now = now;
        if let Some((&id, _)) = self
            .exchanges
            .iter()
            .find(|(_, exchange)| exchange.owns(&input))
        {
            return self.pass(id, input);
        }
        if matches!(input, Input::Wake) {
            for id in self.exchanges.keys().copied().collect::<Vec<_>>() {
                self.pass(id, Input::Wake);
            }
        }
        self.inner.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.inner.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            match self.inner.poll_output()? {
                Output::Http(id, command) => self.command(id, command),
                other => return Some(other),
            }
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let ours = self
            .exchanges
            .values()
            .filter_map(|exchange| exchange.poll_timeout(self.now));
        ours.chain(self.inner.poll_timeout()).min()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        if Owner::Http.owns(link) {
            return !self
                .exchanges
                .values()
                .any(|exchange| exchange.has_paused(link));
        }
        self.inner.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}
