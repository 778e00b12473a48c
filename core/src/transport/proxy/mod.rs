//! The outermost layer: with a proxy, it turns every connection into one through that.
//!
//! All other layers lie inside it, so none can go around the proxy or ask a name server.

mod config;
mod handshake;
mod lookup;
mod tunnel;

use std::collections::{BTreeMap, HashMap};

pub use self::config::{Proxy, ProxyError};
use self::lookup::Lookup;
use self::tunnel::{Context, Tunnel};
use super::Web;
use super::dns::Request;
use crate::Instant;
use crate::Rng;
use crate::net::ids::Owner;
use crate::net::{Answer, Engine, Incoming, Input, LinkId, Outbox, Output, Query, QueryId};

pub(super) struct Proxying<E> {
    pub(super) inner: E,
    pub(super) proxy: Option<Box<Proxy>>,
    pub(super) web: Web,
    now: Instant,
    rng: Rng,
    /// By the engine's id for the link.
    tunnels: BTreeMap<LinkId, Tunnel>,
    lookups: BTreeMap<QueryId, Lookup>,
    /// Given with the next input, which says what time it is.
    answers: Vec<Input<'static>>,
    /// The ids of open tunnels, from the engine's to the event loop's and back.
    outward: HashMap<LinkId, LinkId>,
    inward: HashMap<LinkId, LinkId>,
    outbox: Outbox,
}

impl<E: Engine> Proxying<E> {
    pub(super) fn new(inner: E, now: Instant, rng: Rng) -> Self {
        Self {
            inner,
            proxy: None,
            web: Web::default(),
            now,
            rng,
            tunnels: BTreeMap::new(),
            lookups: BTreeMap::new(),
            answers: Vec::new(),
            outward: HashMap::new(),
            inward: HashMap::new(),
            outbox: Owner::Proxy.outbox(),
        }
    }

    /// Returns what the event loop is to do for `output`.
    fn carry_out(&mut self, output: Output) -> Option<Output> {
        let outer = |id| self.outward.get(&id).copied().unwrap_or(id);
        match output {
            Output::Resolve(id, query) => self.resolve(id, query),
            Output::Connect(id, Some(address)) => {
                let tunnel = Tunnel::new(address.ip().to_string(), address.port());
                self.tunnels.insert(id, tunnel);
            }
            Output::ConnectByName(id, host, port) => {
                self.tunnels.insert(id, Tunnel::new(host, port));
            }
            Output::Close(id) | Output::Abort(id) if self.tunnels.contains_key(&id) => {
                self.tunnels.remove(&id)?.abort(&mut self.outbox);
            }
            // A port would show our own address.
            Output::Listen(id, _) => self.answers.push(Input::Listening(id, Vec::new())),
            Output::Send(id, bytes) => return Some(Output::Send(outer(id), bytes)),
            Output::ResumeReading(id) => return Some(Output::ResumeReading(outer(id))),
            Output::Close(id) => return Some(Output::Close(self.forget(id))),
            Output::Abort(id) => return Some(Output::Abort(self.forget(id))),
            other => return Some(other),
        }
        None
    }

    fn resolve(&mut self, id: QueryId, query: Query) {
        let server = self.proxy.as_ref().and_then(|proxy| proxy.name_server);
        match (query, server) {
            (query @ Query::Srv(_), _) if query.is_onion() => {
                self.answers
                    .push(Input::Resolved(id, Ok(Answer::Srv(Vec::new()))));
            }
            (Query::Srv(name), Some(server)) => match Request::srv(&name, &mut self.rng) {
                Ok(request) => drop(self.lookups.insert(id, Lookup::new(server, request))),
                Err(error) => self.answers.push(Input::Resolved(id, Err(error))),
            },
            _ => self.answers.push(Input::Resolved(id, Ok(Answer::Proxied))),
        }
    }

    /// Returns the event loop's id for the link.
    fn forget(&mut self, id: LinkId) -> LinkId {
        let outer = self.outward.remove(&id).unwrap_or(id);
        self.inward.remove(&outer);
        outer
    }

    fn receive(&mut self, outer: LinkId, input: Input<'_>) {
        let input = match (self.inward.get(&outer).copied(), input) {
            (Some(id), Input::Bytes(_, bytes)) => Input::Bytes(id, bytes),
            (Some(id), Input::Congested(_)) => Input::Congested(id),
            (Some(id), Input::Drained(_)) => Input::Drained(id),
            (Some(id), Input::Closed(_, error)) => {
                self.forget(id);
                Input::Closed(id, error)
            }
            (_, input) => {
                if let Some((&id, _)) = self.tunnels.iter().find(|it| it.1.owns(&input)) {
                    self.pass_to_tunnel(id, input);
                } else if let Some((&id, _)) = self.lookups.iter().find(|it| it.1.owns(&input)) {
                    self.pass_to_lookup(id, input);
                }
                return;
            }
        };
        self.inner.handle_input(self.now, input);
    }

    fn wake(&mut self) {
        for answer in std::mem::take(&mut self.answers) {
            self.inner.handle_input(self.now, answer);
        }
        for id in self.tunnels.keys().copied().collect::<Vec<_>>() {
            self.pass_to_tunnel(id, Input::Wake);
        }
        for id in self.lookups.keys().copied().collect::<Vec<_>>() {
            self.pass_to_lookup(id, Input::Wake);
        }
    }

    fn pass_to_tunnel(&mut self, id: LinkId, input: Input<'_>) {
        let Some(mut tunnel) = self.tunnels.remove(&id) else {
            return;
        };
        if tunnel.is_new() {
            self.inner.handle_input(self.now, Input::Proxied(id));
        }
        let Some(mut cx) = self.context() else { return };
        match tunnel.handle_input(input, &mut cx) {
            Ok(None) => drop(self.tunnels.insert(id, tunnel)),
            Ok(Some((outer, bytes))) => {
                self.outward.insert(id, outer);
                self.inward.insert(outer, id);
                self.inner.handle_input(self.now, Input::Connected(id));
                if !bytes.is_empty() {
                    self.inner.handle_input(self.now, Input::Bytes(id, bytes));
                }
            }
            Err(error) => {
                tunnel.abort(&mut self.outbox);
                self.inner
                    .handle_input(self.now, Input::Closed(id, Some(error)));
            }
        }
    }

    fn pass_to_lookup(&mut self, id: QueryId, input: Input<'_>) {
        let Some(mut lookup) = self.lookups.remove(&id) else {
            return;
        };
        let Some(mut cx) = self.context() else { return };
        match lookup.handle_input(input, &mut cx).transpose() {
            None => drop(self.lookups.insert(id, lookup)),
            Some(answer) => {
                lookup.abort(&mut self.outbox);
                self.inner
                    .handle_input(self.now, Input::Resolved(id, answer));
            }
        }
    }

    fn context(&mut self) -> Option<Context<'_>> {
        Some(Context {
            now: self.now,
            proxy: self.proxy.as_ref()?,
            user_agent: &self.web.user_agent,
            rng: &mut self.rng,
            outbox: &mut self.outbox,
        })
    }
}

impl<E: Engine> Engine for Proxying<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        if self.proxy.is_some() {
            self.now = now;
            match input.id() {
                Some(id) if Owner::Proxy.owns(id) => return self.receive(id.into(), input),
                Some(_) => {}
                None => self.wake(),
            }
        }
        self.inner.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.inner.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        if self.proxy.is_none() {
            return self.inner.poll_output();
        }
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            let output = self.inner.poll_output()?;
            if let Some(output) = self.carry_out(output) {
                return Some(output);
            }
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        if self.proxy.is_none() {
            return self.inner.poll_timeout();
        }
        let tunnels = self.tunnels.values().map(|it| it.poll_timeout(self.now));
        let lookups = self.lookups.values().map(|it| it.poll_timeout(self.now));
        let answers = (!self.answers.is_empty()).then_some(self.now);
        (tunnels.chain(lookups))
            .chain([answers, self.inner.poll_timeout()])
            .flatten()
            .min()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        match Owner::Proxy.owns(link) {
            true => (self.inward.get(&link)).is_none_or(|id| self.inner.wants_bytes(*id)),
            false => self.inner.wants_bytes(link),
        }
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}
