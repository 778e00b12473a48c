//! The transport layers around an engine that only takes notes.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Instant;

use tercet::net::{Carrier, Endpoint, Engine, Incoming, Input, LinkId, Output, Upgrade};
use tercet::transport::{Stack, TlsConfig};

pub(super) struct Bench {
    pub(super) stack: Stack<Recorder>,
    pub(super) now: Instant,
    pub(super) sent: Vec<(LinkId, Vec<u8>)>,
}

#[derive(Default)]
pub(super) struct Recorder {
    pub(super) outputs: VecDeque<Output>,
    pub(super) received: Vec<u8>,
    pub(super) is_closed: bool,
    carrier: Option<Carrier>,
}

impl Bench {
    pub(super) fn new(recorder: Recorder) -> Self {
        let now = Instant::now();
        Self {
            stack: Stack::new(
                recorder,
                TlsConfig::new(),
                tercet::testing::environment(now, 0),
            ),
            now,
            sent: Vec::new(),
        }
    }

    /// A client of `url` that has sent its first request.
    pub(super) fn dialing(url: &str) -> Self {
        let endpoint: Endpoint = url.parse().unwrap();
        let carrier = if url.starts_with("ws") {
            Carrier::WebSocket(endpoint)
        } else {
            Carrier::Bosh(endpoint)
        };
        let mut recorder = Recorder {
            carrier: Some(carrier),
            ..Recorder::default()
        };
        recorder.outputs.push_back(Output::Connect(
            recorder.link(),
            Some((Ipv4Addr::LOCALHOST, 80).into()),
        ));
        let mut bench = Self::new(recorder);
        bench.tell(Input::Wake);
        bench
    }

    pub(super) fn tell(&mut self, input: Input<'_>) {
        self.stack.handle_input(self.now, input);
        while let Some(output) = self.stack.poll_output() {
            match output {
                Output::Connect(link, _) => {
                    self.stack.handle_input(self.now, Input::Connected(link))
                }
                Output::Send(link, bytes) => self.sent.push((link, bytes)),
                _ => {}
            }
        }
    }
}

impl Recorder {
    pub(super) fn link(&self) -> LinkId {
        LinkId::from(1)
    }
}

impl Engine for Recorder {
    type Event = ();

    fn handle_input(&mut self, _: Instant, input: Input<'_>) {
        let open = b"<open xmlns='urn:ietf:params:xml:ns:xmpp-framing' to='a.test' version='1.0'/>";
        match input {
            Input::Connected(link) => {
                let upgrade = self
                    .carrier
                    .take()
                    .map(|carrier| Upgrade::new(None, carrier));
                self.outputs
                    .extend(upgrade.map(|upgrade| Output::Upgrade(link, upgrade)));
            }
            Input::Upgraded(link, _) => self.outputs.push_back(Output::Send(link, open.to_vec())),
            Input::Bytes(_, bytes) => self.received.extend(bytes),
            Input::Closed(..) => self.is_closed = true,
            _ => {}
        }
    }

    fn accept(&mut self, _: Instant, _: Incoming) -> Option<LinkId> {
        self.outputs.push_back(Output::Upgrade(
            self.link(),
            Upgrade::new(None, Carrier::AcceptWebSocket),
        ));
        Some(self.link())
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

    fn close(&mut self, _: Instant) {}

    fn is_finished(&self) -> bool {
        false
    }
}
