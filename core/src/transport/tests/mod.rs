//! A stack around an engine that says what the test tells it to and notes what it hears.

mod bosh;
mod certificates;
mod http;
mod listener;
mod proxy;
mod tls;
mod websocket;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use super::{Stack, TlsConfig};
use crate::Instant;
use crate::net::{
    Carrier, Engine, HttpEvent, Input, LinkError, LinkId, Output, Security, TlsRole, Upgrade,
    WebEvent,
};

#[derive(Default)]
struct Probe {
    outputs: VecDeque<Output>,
    security: Option<Security>,
    bytes: Vec<u8>,
    closed: Option<Option<LinkError>>,
    is_congested: bool,
    is_full: bool,
    http: Vec<String>,
}

impl Engine for Probe {
    type Event = ();

    fn handle_input(&mut self, _: Instant, input: Input<'_>) {
        match input {
            Input::Upgraded(_, security) => self.security = Some(security),
            Input::Bytes(_, bytes) | Input::Http(_, HttpEvent::Body(bytes)) => {
                self.bytes.extend(bytes)
            }
            Input::Web(_, WebEvent::Body(bytes)) => self.bytes.extend(bytes),
            Input::Web(_, WebEvent::Request(request)) => self.http.push(request.path().into()),
            Input::Web(_, WebEvent::End) => self.http.push("End".into()),
            Input::Closed(id, error) if id == link() => self.closed = Some(error),
            Input::Congested(_) => self.is_congested = true,
            Input::Drained(_) => self.is_congested = false,
            Input::Http(_, HttpEvent::Failed(error)) => self.http.push(error.to_string()),
            Input::Http(_, HttpEvent::Response(status, _)) => self.http.push(status.to_string()),
            Input::Http(_, event) => self.http.push(format!("{event:?}")),
            _ => {}
        }
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn poll_event(&mut self) -> Option<()> {
        None
    }

    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    fn wants_bytes(&self, _: LinkId) -> bool {
        !self.is_full
    }

    fn close(&mut self, _: Instant) {}

    fn is_finished(&self) -> bool {
        false
    }
}

struct End {
    stack: Stack<Probe>,
    now: Instant,
}

impl End {
    fn new(tls: TlsConfig) -> Self {
        let now = Instant::now();
        let stack = Stack::new(Probe::default(), tls, crate::testing::environment(now, 1));
        Self { stack, now }
    }

    /// An end whose link is connected, and which has asked for an upgrade.
    fn upgrading(tls: TlsConfig, role: Option<TlsRole>, carrier: Carrier) -> Self {
        let mut end = Self::new(tls);
        end.ask(Output::Connect(link(), Some(address())));
        end.outputs();
        end.ask(Output::Upgrade(link(), Upgrade::new(role, carrier)));
        end
    }

    fn ask(&mut self, output: Output) {
        self.stack.engine_mut().outputs.push_back(output);
    }

    fn say(&mut self, text: &str) {
        self.ask(Output::Send(link(), text.into()));
    }

    fn tell(&mut self, input: Input<'_>) {
        self.stack.handle_input(self.now, input);
    }

    fn hear(&mut self, bytes: impl AsRef<[u8]>) {
        self.tell(Input::Bytes(link(), bytes.as_ref()));
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        if self.stack.poll_timeout().is_some_and(|due| due <= self.now) {
            self.tell(Input::Wake);
        }
    }

    fn outputs(&mut self) -> Vec<Output> {
        std::iter::from_fn(|| self.stack.poll_output()).collect()
    }

    fn written(&mut self) -> Vec<u8> {
        let sends = self
            .outputs()
            .into_iter()
            .filter_map(|output| match output {
                Output::Send(_, bytes) => Some(bytes),
                _ => None,
            });
        sends.flatten().collect()
    }

    fn probe(&self) -> &Probe {
        self.stack.engine()
    }

    fn heard(&mut self) -> String {
        text(std::mem::take(&mut self.stack.engine_mut().bytes))
    }

    #[track_caller]
    fn security(&self) -> &Security {
        let probe = self.probe();
        probe
            .security
            .as_ref()
            .unwrap_or_else(|| panic!("not upgraded: {:?}", probe.closed))
    }

    #[track_caller]
    fn error(&self) -> LinkError {
        self.probe()
            .closed
            .clone()
            .expect("the link is open")
            .expect("the link ended in order")
    }
}

/// Passes bytes both ways, `piece` at a time, until neither end has more. Returns all of them.
fn shuttle<'a>(mut from: &'a mut End, mut to: &'a mut End, piece: usize) -> Vec<u8> {
    let (mut wire, mut quiet) = (Vec::new(), 0);
    while quiet < 2 {
        let bytes = from.written();
        quiet = if bytes.is_empty() { quiet + 1 } else { 0 };
        bytes.chunks(piece).for_each(|piece| to.hear(piece));
        wire.extend(bytes);
        std::mem::swap(&mut from, &mut to);
    }
    wire
}

fn link() -> LinkId {
    LinkId::from(1)
}

fn address() -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], 5222))
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8_lossy(&bytes).into_owned()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}
