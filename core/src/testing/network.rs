use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Index;
use std::time::Duration;

use super::wire::{self, Cut, End, Packet, Wire};
use super::{PATIENCE, environment, origin, pretend_tls};
use crate::dispatch::{Delivery, Operation};
use crate::net::{
    Engine, HttpEvent, Incoming, Input, LinkError, LinkErrorKind, LinkId, ListenerId, Output,
    Security, Service, Transport,
};
use crate::{Entity, Environment, Instant, Stanza};

/// Engines joined in memory, on a virtual clock. The same seed and calls give the same run.
///
/// TLS is pretended, with channel bindings. There are no SRV records, and HTTP fails.
pub struct Network {
    now: Instant,
    seed: u64,
    latency: Duration,
    read_size: usize,
    hosts: Vec<Host>,
    names: BTreeMap<String, Ipv4Addr>,
    listeners: BTreeMap<SocketAddr, (usize, Service, Transport)>,
    /// The ports that engines have asked for. Each is on the address of its node.
    ports: BTreeMap<SocketAddr, (usize, ListenerId)>,
    wires: BTreeMap<u64, Wire>,
    /// The wire and the end of it, for each node's link.
    links: BTreeMap<(usize, LinkId), (u64, usize)>,
    wire_count: u64,
}

/// Names an engine in a [`Network`].
pub struct Node<E>(usize, PhantomData<fn() -> E>);

struct Host {
    engine: Box<dyn AnyEngine>,
    /// Bytes delivered, either way, on the links that this host made.
    carried: usize,
    cut: Option<(usize, Cut)>,
    is_stalled: bool,
    is_reachable: bool,
}

impl Network {
    /// An empty network.
    pub fn new(seed: u64) -> Self {
        Self {
            now: origin(),
            seed,
            latency: Duration::ZERO,
            read_size: 16 * 1024,
            hosts: Vec::new(),
            names: BTreeMap::new(),
            listeners: BTreeMap::new(),
            ports: BTreeMap::new(),
            wires: BTreeMap::new(),
            links: BTreeMap::new(),
            wire_count: 0,
        }
    }

    /// Makes everything take this long one way. Connecting and TLS take one round trip each.
    pub fn set_latency(&mut self, latency: Duration) {
        self.latency = latency;
    }

    /// Splits what is sent into reads of at most this many bytes.
    pub fn set_read_size(&mut self, bytes: usize) {
        self.read_size = bytes.max(1);
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Adds an engine. Nothing moves until the network runs.
    pub fn add<E: Engine + 'static>(&mut self, engine: impl FnOnce(Environment) -> E) -> Node<E> {
        let index = self.hosts.len();
        let seed = self.seed.wrapping_mul(1 << 20).wrapping_add(index as u64);
        self.hosts.push(Host {
            engine: Box::new(engine(environment(self.now, seed))),
            carried: 0,
            cut: None,
            is_stalled: false,
            is_reachable: true,
        });
        Node(index, PhantomData)
    }

    /// Has `node` accept connections to `name` on `port`, in the place of whoever did before.
    pub fn listen<E>(
        &mut self,
        node: Node<E>,
        name: &str,
        port: u16,
        service: Service,
        transport: Transport,
    ) {
        let next = Ipv4Addr::from_bits(Ipv4Addr::LOCALHOST.to_bits() + self.names.len() as u32);
        let address = *self.names.entry(name.to_owned()).or_insert(next);
        self.listeners
            .insert((address, port).into(), (node.0, service, transport));
    }

    /// Calls an engine, with the time.
    pub fn with<E: 'static, R>(
        &mut self,
        node: Node<E>,
        call: impl FnOnce(&mut E, Instant) -> R,
    ) -> R {
        let engine: &mut dyn Any = &mut *self.hosts[node.0].engine;
        call(
            engine.downcast_mut().expect("a node of this network"),
            self.now,
        )
    }

    /// Takes all of an engine's events.
    pub fn events<E: Engine + 'static>(&mut self, node: Node<E>) -> Vec<E::Event> {
        self.with(node, |engine, _| {
            std::iter::from_fn(|| engine.poll_event()).collect()
        })
    }

    /// Breaks every link that `node` has made, now.
    pub fn cut<E>(&mut self, node: Node<E>, cut: Cut) {
        self.cut_links(node.0, cut);
    }

    /// Breaks them when they have carried this many more bytes, counting both directions.
    pub fn cut_after<E>(&mut self, node: Node<E>, bytes: usize, cut: Cut) {
        let host = &mut self.hosts[node.0];
        host.cut = Some((host.carried + bytes, cut));
    }

    /// How many bytes the links that `node` has made have carried, counting both directions.
    pub fn carried<E>(&self, node: Node<E>) -> usize {
        self.hosts[node.0].carried
    }

    /// Holds back everything that is on its way to `node`, or lets it through again.
    pub fn set_stalled<E>(&mut self, node: Node<E>, is_stalled: bool) {
        self.hosts[node.0].is_stalled = is_stalled;
    }

    /// With `false`, connections to the ports that `node` opens are refused, as behind a firewall.
    pub fn set_reachable<E>(&mut self, node: Node<E>, is_reachable: bool) {
        self.hosts[node.0].is_reachable = is_reachable;
    }

    /// How many links `node` has open, and ports that it has asked for.
    pub fn sockets<E>(&self, node: Node<E>) -> usize {
        let links = self.links.keys().map(|it| it.0);
        let owners = links.chain(self.ports.values().map(|it| it.0));
        owners.filter(|it| *it == node.0).count()
    }

    /// Runs until nothing more happens without time passing.
    pub fn settle(&mut self) {
        let mut wakes = 0;
        loop {
            while self.carry_out_outputs() | self.deliver() {}
            let now = self.now;
            let is_due = |host: &&mut Host| host.engine.timeout().is_some_and(|due| due <= now);
            let Some(host) = self.hosts.iter_mut().find(is_due) else {
                return;
            };
            host.engine.input(now, Input::Wake);
            wakes += 1;
            assert!(
                wakes < 100 * (self.hosts.len() + 100),
                "an engine is stuck at a deadline"
            );
        }
    }

    /// Runs for `duration` of virtual time.
    pub fn advance(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// Runs until `is_done`, or for `limit` of virtual time, and says whether it is done.
    /// `is_done` is asked before time passes, and may take events and send.
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let end = self.now + limit;
        loop {
            self.settle();
            if is_done(self) {
                return true;
            }
            if self.carry_out_outputs() {
                continue;
            }
            match self.next_time() {
                _ if self.now == end => return false,
                next => self.now = next.map_or(end, |next| next.clamp(self.now, end)),
            }
        }
    }

    fn next_time(&self) -> Option<Instant> {
        let ends = self.wires.values().flat_map(|wire| &wire.ends);
        let arrivals = ends.filter_map(|end| Some(end.inbound.front()?.0));
        let deadlines = self.hosts.iter().filter_map(|host| host.engine.timeout());
        arrivals.filter(|at| *at > self.now).chain(deadlines).min()
    }

    fn carry_out_outputs(&mut self) -> bool {
        let mut has_moved = false;
        for node in 0..self.hosts.len() {
            while let Some(output) = self.hosts[node].engine.output() {
                has_moved = true;
                if let Some(input) = self.carry_out(node, output) {
                    self.hosts[node].engine.input(self.now, input);
                }
            }
        }
        has_moved
    }

    /// Returns what the engine is told at once.
    fn carry_out(&mut self, node: usize, output: Output) -> Option<Input<'static>> {
        let arrival = self.now + self.latency;
        match output {
            Output::Resolve(id, query) => {
                let find = |name: &str| self.names.get(name).copied();
                Some(Input::Resolved(id, Ok(wire::answer(&query, find))))
            }
            Output::Connect(link, address) => {
                let refusal = LinkError::new(LinkErrorKind::Refused, "connection refused");
                let is_connected = self.connect(node, link, address).is_some();
                (!is_connected).then_some(Input::Closed(link, Some(refusal)))
            }
            Output::Upgrade(link, upgrade) => {
                let (number, side) = *self.links.get(&(node, link))?;
                let wire = self.wires.get_mut(&number).filter(|wire| !wire.is_cut)?;
                let security = upgrade
                    .tls()
                    .map_or_else(Security::default, |_| pretend_tls(number));
                if wire.ends[1 - side].upgrade.take().is_none() {
                    wire.ends[side].upgrade = Some(upgrade);
                    return None;
                }
                wire.ends[1].push(arrival, Packet::Upgraded(security.clone()));
                wire.ends[0].push(arrival + self.latency, Packet::Upgraded(security));
                None
            }
            Output::Send(link, bytes) => {
                let (number, side) = *self.links.get(&(node, link))?;
                let wire = self.wires.get_mut(&number).filter(|wire| !wire.is_cut)?;
                wire.ends[1 - side].push(arrival, Packet::Bytes(bytes));
                let is_full = wire.ends[1 - side].inbound_bytes > SOCKET_BUFFER;
                let was_full = wire.ends[side].is_congested;
                wire.ends[side].is_congested |= is_full;
                (is_full && !was_full).then_some(Input::Congested(link))
            }
            Output::Close(link) => self.close(node, link, Packet::End),
            Output::Abort(link) => self.close(node, link, Packet::Reset),
            Output::Http(id, _) => {
                let refusal = LinkError::new(LinkErrorKind::Refused, "there is no web server");
                Some(Input::Http(id, HttpEvent::Failed(refusal)))
            }
            Output::Work(job) => {
                job.run();
                Some(Input::Wake)
            }
            Output::Listen(id, _) => {
                let mut free = (50_000..).map(|port| (address_of(node), port).into());
                let address = free.find(|it| !self.ports.contains_key(it))?;
                self.ports.insert(address, (node, id));
                Some(Input::Listening(id, vec![address]))
            }
            Output::StopListening(id) => {
                self.ports.retain(|_, it| *it != (node, id));
                None
            }
            Output::ConnectByName(..)
            | Output::ResumeReading(_)
            | Output::Finished(_)
            | Output::Web(..) => None,
        }
    }

    fn connect(&mut self, node: usize, link: LinkId, address: Option<SocketAddr>) -> Option<()> {
        let (address, source) = (address?, (address_of(node), 49152).into());
        let (listener, incoming) = match self.ports.get(&address) {
            Some(&(owner, _)) if !self.hosts[owner].is_reachable => return None,
            Some(&(owner, id)) => (owner, Incoming::on_listener(id, address.ip(), source)),
            None => {
                let (owner, service, transport) = *self.listeners.get(&address)?;
                (owner, Incoming::new(service, transport, source))
            }
        };
        let accepted = self.hosts[listener].engine.take(self.now, incoming)?;
        let mut ends = [End::new(node, link), End::new(listener, accepted)];
        ends[0].push(self.now + self.latency * 2, Packet::Connected);
        self.wire_count += 1;
        self.wires.insert(
            self.wire_count,
            Wire {
                ends,
                is_cut: false,
            },
        );
        self.links.insert((node, link), (self.wire_count, 0));
        self.links
            .insert((listener, accepted), (self.wire_count, 1));
        Some(())
    }

    fn close(&mut self, node: usize, link: LinkId, last: Packet) -> Option<Input<'static>> {
        let (number, side) = self.links.remove(&(node, link))?;
        let wire = self.wires.get_mut(&number)?;
        wire.ends[side].is_open = false;
        wire.ends[side].clear();
        if !wire.ends[1 - side].is_open {
            self.wires.remove(&number);
        } else if !wire.is_cut {
            wire.ends[1 - side].push(self.now + self.latency, last);
        }
        None
    }

    /// Hands each end one packet that is due.
    fn deliver(&mut self) -> bool {
        let numbers: Vec<u64> = self.wires.keys().copied().collect();
        let ends = numbers
            .into_iter()
            .flat_map(|number| [(number, 0), (number, 1)]);
        ends.filter_map(|(number, side)| self.deliver_to(number, side))
            .count()
            > 0
    }

    fn deliver_to(&mut self, number: u64, side: usize) -> Option<()> {
        let wire = self.wires.get_mut(&number)?;
        let (owner, node, link) = (
            wire.ends[0].node,
            wire.ends[side].node,
            wire.ends[side].link,
        );
        let (at, packet) = wire.ends[side].inbound.front()?;
        let (host, is_bytes) = (&self.hosts[node], matches!(packet, Packet::Bytes(_)));
        if *at > self.now || host.is_stalled || (is_bytes && !host.engine.reads(link)) {
            return None;
        }
        let owning = &mut self.hosts[owner];
        let room = match owning.cut {
            Some((limit, cut)) if is_bytes && owning.carried >= limit => {
                owning.cut = None;
                self.cut_links(owner, cut);
                return Some(());
            }
            cut => cut.map_or(usize::MAX, |(limit, _)| limit - owning.carried),
        };
        let packet = wire.ends[side].pop(room.min(self.read_size))?;
        if wire.ends[side].inbound_bytes == 0
            && std::mem::take(&mut wire.ends[1 - side].is_congested)
        {
            let sender = &wire.ends[1 - side];
            self.hosts[sender.node]
                .engine
                .input(self.now, Input::Drained(sender.link));
        }
        let input = match &packet {
            Packet::Connected => Input::Connected(link),
            Packet::Upgraded(security) => Input::Upgraded(link, security.clone()),
            Packet::Bytes(bytes) => {
                self.hosts[owner].carried += bytes.len();
                Input::Bytes(link, bytes)
            }
            Packet::End | Packet::Reset => {
                self.close(node, link, Packet::Reset);
                let reset = LinkError::new(LinkErrorKind::Io, "connection reset");
                Input::Closed(link, matches!(packet, Packet::Reset).then_some(reset))
            }
        };
        self.hosts[node].engine.input(self.now, input);
        Some(())
    }

    fn cut_links(&mut self, node: usize, cut: Cut) {
        for wire in self.wires.values_mut() {
            if wire.ends[0].node == node && !wire.is_cut {
                wire.cut(self.now, cut);
            }
        }
    }
}

/// Calls for clients and components.
impl Network {
    /// Has `node` send a stanza, which it must accept. Nothing moves until the network runs.
    #[track_caller]
    pub fn send<E: Entity>(&mut self, node: Node<E>, stanza: impl Into<Stanza>) -> Delivery {
        self.with(node, |engine, now| engine.send(now, stanza))
            .expect("the stanza is accepted")
    }

    /// Runs the network until `operation` has ended.
    #[track_caller]
    pub fn run<E: Entity, O: Operation>(
        &mut self,
        node: Node<E>,
        operation: O,
    ) -> Result<O::Output, O::Error> {
        let mut ticket = self.with(node, |engine, now| engine.start(now, operation));
        let mut result = None;
        self.run_until(PATIENCE, |_| {
            result = ticket.try_take();
            result.is_some()
        });
        result.expect("the operation ends within an hour")
    }
}

impl<E: 'static> Index<Node<E>> for Network {
    type Output = E;

    fn index(&self, node: Node<E>) -> &E {
        let engine: &dyn Any = &*self.hosts[node.0].engine;
        engine.downcast_ref().expect("a node of this network")
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Network({} nodes, {} links)",
            self.hosts.len(),
            self.wires.len()
        )
    }
}

impl<E> Clone for Node<E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> Copy for Node<E> {}

impl<E> PartialEq for Node<E> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<E> Eq for Node<E> {}

impl<E> fmt::Debug for Node<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.0)
    }
}

/// [`Engine`] without its events, so that engines of several types fit in one list.
trait AnyEngine: Any {
    fn input(&mut self, now: Instant, input: Input<'_>);
    fn take(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId>;
    fn output(&mut self) -> Option<Output>;
    fn timeout(&self) -> Option<Instant>;
    fn reads(&self, link: LinkId) -> bool;
}

impl<E: Engine + 'static> AnyEngine for E {
    fn input(&mut self, now: Instant, input: Input<'_>) {
        self.handle_input(now, input);
    }

    fn take(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.accept(now, incoming)
    }

    fn output(&mut self) -> Option<Output> {
        self.poll_output()
    }

    fn timeout(&self) -> Option<Instant> {
        self.poll_timeout()
    }

    fn reads(&self, link: LinkId) -> bool {
        self.wants_bytes(link)
    }
}

fn address_of(node: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x7f80_0000 + node as u32).into()
}

const SOCKET_BUFFER: usize = 256 * 1024;
