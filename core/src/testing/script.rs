use std::collections::BTreeMap;
use std::mem;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use super::compare::{includes, parse, parse_all};
use super::transcript::{self, Transcript};
use super::wire::answer;
use super::{environment, origin, pretend_tls};
use crate::client::Client;
use crate::dispatch::{Delivery, Operation, Ticket};
use crate::net::{
    Engine, Incoming, Input, LinkError, LinkErrorKind, LinkId, Output, Security, Service, TlsRole,
    Transport,
};
use crate::sasl::ChannelBindings;
use crate::stanza::Stanza;
use crate::stream::{ack, ns};
use crate::xml::Element;
use crate::{Entity, Environment, Instant};

/// Plays the peers of one engine: expect this, send that.
///
/// Lookups, connections and TLS succeed by themselves, and jobs run at once, unless you
/// [`hold`](Self::hold) them. What the engine writes is kept as elements in `jabber:client`: its
/// header as `<stream:stream/>`, and its end tag as RFC 7395's `<close/>`.
///
/// Calls apply to the current link. Each new link becomes that, and [`on`](Self::on) turns to
/// another.
#[derive(Debug)]
pub struct Script<E = Client> {
    engine: E,
    now: Instant,
    /// Oldest first. The first stands for the time before there is a link.
    peers: Vec<Peer>,
    by_link: BTreeMap<LinkId, usize>,
    current: usize,
    is_held: Option<fn(&Output) -> bool>,
    held: Vec<Output>,
    others: Vec<Output>,
    address: IpAddr,
    identities: Vec<String>,
}

/// Our end of one link.
#[derive(Debug)]
pub(super) struct Peer {
    state: State,
    transcript: Transcript,
    /// How many stanzas the engine has written, while we acknowledge them by ourselves.
    pub(super) counted: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Open(LinkId),
    /// By the engine.
    Closed,
    /// By us.
    Cut,
}

impl<E: Entity> Script<E> {
    /// Starts an operation.
    pub fn start<O: Operation>(&mut self, operation: O) -> Ticket<Result<O::Output, O::Error>> {
        self.with(|engine, now| engine.start(now, operation))
    }

    /// Has the engine send a stanza, which it must accept.
    #[track_caller]
    pub fn submit(&mut self, stanza: impl Into<Stanza>) -> Delivery {
        self.with(|engine, now| engine.send(now, stanza))
            .expect("the stanza is accepted")
    }
}

impl<E: Engine> Script<E> {
    /// Scripts the peer of any engine.
    pub fn new(engine: impl FnOnce(Environment) -> E) -> Self {
        let now = origin();
        let mut script = Self {
            engine: engine(environment(now, 0)),
            now,
            peers: vec![Peer::new(State::Closed, Transcript::new())],
            by_link: BTreeMap::new(),
            current: 0,
            is_held: None,
            held: Vec::new(),
            others: Vec::new(),
            address: ADDRESS.into(),
            identities: Vec::new(),
        };
        script.pump();
        script
    }

    /// Connects to an engine that listens, such as a server, leaving any earlier link open.
    #[track_caller]
    pub fn connect(&mut self, service: Service, transport: Transport) -> LinkId {
        let incoming = Incoming::new(service, transport, (self.address, 49152).into());
        let link = self.engine.accept(self.now, incoming);
        let link = link.expect("the connection is accepted");
        self.add_peer(link, Transcript::new());
        self.pump();
        link
    }

    /// Makes `link` the current link, whether it is open or not.
    #[track_caller]
    pub fn on(&mut self, link: LinkId) -> &mut Self {
        self.current = *self.by_link.get(&link).expect("a link of this script");
        self
    }

    /// Every link so far, open or not, oldest first.
    pub fn links(&self) -> Vec<LinkId> {
        let mut links = Vec::from_iter(self.by_link.keys().copied());
        links.sort_by_key(|link| self.by_link[link]);
        links
    }

    /// Connects from this address, from now on.
    pub fn set_ip_address(&mut self, address: IpAddr) {
        self.address = address;
    }

    /// What the engine is told about the current link's TLS, for mechanisms that bind to it.
    pub fn channel_bindings(&self) -> ChannelBindings {
        super::pretend_bindings(self.current as u64)
    }

    /// Shows an engine that asks for a certificate a trusted one with these names, from now on.
    pub fn set_certificate(&mut self, names: &[&str]) {
        self.identities = names.iter().map(|name| (*name).to_owned()).collect();
    }

    /// The engine, to look at.
    pub fn engine(&self) -> &E {
        &self.engine
    }

    /// Calls the engine, with the time.
    pub fn with<R>(&mut self, call: impl FnOnce(&mut E, Instant) -> R) -> R {
        let result = call(&mut self.engine, self.now);
        self.pump();
        result
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Sends text as it is, except that `{id}` becomes the id of the last element that had one
    /// and was taken or expected.
    #[track_caller]
    pub fn send(&mut self, xml: &str) {
        let xml = self.peer().transcript.fill_in(xml);
        self.send_bytes(xml.as_bytes());
    }

    /// Sends bytes, in one read.
    #[track_caller]
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        let link = self.link().expect("the engine has closed the link");
        self.with(|engine, now| engine.handle_input(now, Input::Bytes(link, bytes)));
    }

    /// Answers `request` with a result, from whom it asked, that holds `payload`.
    #[track_caller]
    pub fn reply(&mut self, request: &Element, payload: &str) {
        self.send_bytes(&transcript::result(request, payload));
    }

    /// Answers `request` with an error of type `cancel` and this `condition`.
    #[track_caller]
    pub fn refuse(&mut self, request: &Element, condition: &str) {
        self.send_bytes(&transcript::refusal(request, condition));
    }

    /// Takes the next element that the engine wrote, which must match as in [`assert_xml`](super::assert_xml).
    #[track_caller]
    pub fn expect(&mut self, xml: &str) -> Element {
        self.peer().transcript.expect(xml)
    }

    /// Takes everything that the engine has written. Apart from stream headers, it must be one
    /// element for each in `xml`, which it [`includes`].
    #[track_caller]
    pub fn expect_all_like(&mut self, xml: &str) -> Vec<Element> {
        let (mut found, patterns) = (self.take_all(), parse_all(xml));
        found.retain(|element| !element.is("stream", ns::STREAMS));
        let mut pairs = found.iter().zip(&patterns);
        let listing = |all: &[Element]| String::from_iter(all.iter().map(|it| format!("\n{it:#}")));
        assert!(
            found.len() == patterns.len()
                && pairs.all(|(found, pattern)| includes(found.view(), pattern.view())),
            "expected the like of:{}\nfound:{}",
            listing(&patterns),
            listing(&found)
        );
        found
    }

    /// Takes the first element that matches, and leaves the others.
    #[track_caller]
    pub fn find(&mut self, xml: &str) -> Element {
        let Some(element) = self.peer().transcript.find(xml) else {
            panic!(
                "the engine did not write:\n{:#}\nbut:{}",
                parse(xml),
                self.peer().transcript.listing()
            );
        };
        element
    }

    /// Asserts that nothing that the engine wrote is left.
    #[track_caller]
    pub fn expect_nothing(&self) {
        assert!(
            self.peers[self.current].transcript.is_empty(),
            "the engine wrote:{}",
            self.peers[self.current].transcript.listing()
        );
    }

    /// The next element that the engine wrote, which stays to be taken.
    pub fn peek(&mut self) -> Option<&Element> {
        self.peer().transcript.peek()
    }

    /// Takes the next element that the engine wrote, whatever it is.
    #[track_caller]
    pub fn take(&mut self) -> Element {
        self.peer()
            .transcript
            .take()
            .expect("the engine wrote nothing")
    }

    /// Takes everything that the engine has written.
    pub fn take_all(&mut self) -> Vec<Element> {
        std::iter::from_fn(|| self.peer().transcript.take()).collect()
    }

    /// Takes everything that the engine has written, as it was written.
    pub fn take_text(&mut self) -> String {
        self.peer().transcript.take_text()
    }

    /// Leaves undone what `is_held` picks of the engine's outputs, until [`release`](Self::release).
    /// Holding `Output::Work` is a slow storage, and holding `Output::Upgrade` a slow handshake.
    pub fn hold(&mut self, is_held: fn(&Output) -> bool) {
        self.is_held = Some(is_held);
    }

    /// What is being held, oldest first.
    pub fn held(&self) -> &[Output] {
        &self.held
    }

    /// Does what was held, and holds no more.
    pub fn release(&mut self) {
        self.is_held = None;
        for output in mem::take(&mut self.held) {
            self.carry_out(output);
        }
        self.pump();
    }

    /// Takes the outputs that the script does not act on, such as HTTP requests.
    pub fn take_outputs(&mut self) -> Vec<Output> {
        mem::take(&mut self.others)
    }

    /// Takes the next event, which must be there.
    #[track_caller]
    pub fn event(&mut self) -> E::Event {
        self.with(|engine, _| engine.poll_event())
            .expect("the engine has no event")
    }

    /// Takes all events.
    pub fn events(&mut self) -> Vec<E::Event> {
        self.with(|engine, _| std::iter::from_fn(|| engine.poll_event()).collect())
    }

    /// Lets time pass, waking the engine at each of its deadlines.
    pub fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.wake_by(end) {}
        self.now = end;
    }

    /// Lets time pass until the engine has a link again.
    #[track_caller]
    pub fn wait_for_connection(&mut self) {
        let end = self.now + super::PATIENCE;
        while self.link().is_none() {
            assert!(self.wake_by(end), "the engine does not connect");
        }
    }

    /// Breaks the link, and forgets what the engine wrote on it.
    #[track_caller]
    pub fn cut(&mut self) {
        let link = self.link().expect("the engine has closed the link");
        self.peer().state = State::Cut;
        self.take_text();
        let reset = LinkError::new(LinkErrorKind::Io, "connection reset");
        self.with(|engine, now| engine.handle_input(now, Input::Closed(link, Some(reset))));
    }

    /// The current link, unless it is closed or cut.
    pub fn link(&self) -> Option<LinkId> {
        match self.peers[self.current].state {
            State::Open(link) => Some(link),
            State::Closed | State::Cut => None,
        }
    }

    /// Whether to count stanzas from zero, answer each `<r/>` and keep it out of sight. A new
    /// link turns this off.
    pub fn set_acknowledging(&mut self, enabled: bool) {
        self.peer().counted = enabled.then_some(0);
    }

    pub(super) fn peer(&mut self) -> &mut Peer {
        &mut self.peers[self.current]
    }

    fn wake_by(&mut self, end: Instant) -> bool {
        let Some(due) = self.engine.poll_timeout().filter(|due| *due <= end) else {
            return false;
        };
        self.now = self.now.max(due);
        self.pump();
        true
    }

    fn add_peer(&mut self, link: LinkId, transcript: Transcript) {
        self.current = self.peers.len();
        self.by_link.insert(link, self.current);
        self.peers.push(Peer::new(State::Open(link), transcript));
    }

    /// Does what the engine asks, until it needs input or time to pass.
    fn pump(&mut self) {
        for _ in 0..MOST_WAKES {
            while let Some(output) = self.engine.poll_output() {
                match self.is_held {
                    Some(is_held) if is_held(&output) => self.held.push(output),
                    _ => self.carry_out(output),
                }
            }
            if self.engine.poll_timeout().is_none_or(|due| due > self.now) {
                return;
            }
            self.engine.handle_input(self.now, Input::Wake);
        }
        panic!("the engine is stuck at a deadline");
    }

    fn carry_out(&mut self, output: Output) {
        let acknowledgements;
        let input = match output {
            Output::Resolve(id, query) => {
                Input::Resolved(id, Ok(answer(&query, |_| Some(ADDRESS))))
            }
            Output::Connect(link, _) => {
                // The last words on a link stay in sight when the engine replaces it.
                let transcript = match self.link() {
                    None => self.peer().transcript.hand_over(),
                    Some(_) => Transcript::new(),
                };
                self.add_peer(link, transcript);
                Input::Connected(link)
            }
            Output::Upgrade(link, upgrade) => {
                let tls = pretend_tls(self.by_link[&link] as u64);
                let security = match upgrade.tls() {
                    Some(TlsRole::Accept(role)) if role.asks_for_certificate() => {
                        tls.with_peer_identities(self.identities.clone())
                    }
                    Some(_) => tls,
                    None => Security::default(),
                };
                Input::Upgraded(link, security)
            }
            Output::Send(link, bytes) => {
                acknowledgements = self.peers[self.by_link[&link]].read(&bytes);
                if acknowledgements.is_empty() {
                    return;
                }
                Input::Bytes(link, acknowledgements.as_bytes())
            }
            Output::Close(link) | Output::Abort(link) if self.by_link.contains_key(&link) => {
                self.peers[self.by_link[&link]].state = State::Closed;
                return;
            }
            Output::Work(job) => {
                job.run();
                Input::Wake
            }
            other => return self.others.push(other),
        };
        self.engine.handle_input(self.now, input);
    }
}

impl Peer {
    fn new(state: State, transcript: Transcript) -> Self {
        Self {
            state,
            transcript,
            counted: None,
        }
    }

    /// Returns our answers to the requests for acknowledgement.
    fn read(&mut self, bytes: &[u8]) -> String {
        let mut answers = String::new();
        match self.state {
            State::Open(_) => {}
            State::Closed => panic!("the engine writes on a link that it has closed"),
            State::Cut => return answers,
        }
        self.transcript.read(bytes, |element| {
            match &mut self.counted {
                Some(count) if element.is("r", ns::SM) => {
                    answers += &ack(*count).to_string();
                    return false;
                }
                Some(count) if Stanza::is_stanza(element, ns::CLIENT) => *count += 1,
                _ => {}
            }
            true
        });
        answers
    }
}

const ADDRESS: Ipv4Addr = Ipv4Addr::LOCALHOST;

/// How often an engine may ask to be woken without time passing.
const MOST_WAKES: usize = 100_000;
