//! One connection that carries whatever bytes it is given, which no client engine would.

use std::collections::VecDeque;
use std::time::Instant;

use tercet::Rng;
use tercet::net::{
    Carrier, Destination, DialError, Dialed, Dialer, Engine, Input, LinkError, LinkErrorKind,
    LinkId, Outbox, Output, Security, TlsConnect, TlsRole, Upgrade,
};

pub(super) struct Wire {
    dialer: Option<Dialer>,
    link: Option<LinkId>,
    outbox: Outbox,
    news: VecDeque<News>,
    received: usize,
}

pub(super) enum News {
    Dialed(Box<Result<Dialed, DialError>>),
    Secured(Box<Security>),
    Bytes(Vec<u8>),
    Closed(Option<LinkError>),
}

impl Wire {
    pub(super) fn dial(destination: Destination, rng: &mut Rng) -> Self {
        let mut outbox = Outbox::default();
        Self {
            dialer: Some(Dialer::start(Instant::now(), destination, rng, &mut outbox)),
            link: None,
            outbox,
            news: VecDeque::new(),
            received: 0,
        }
    }

    pub(super) fn send(&mut self, text: &str) {
        self.on_link(|link| Output::Send(link, text.into()));
    }

    pub(super) fn start_tls(&mut self, server_name: &str) {
        let tls = TlsRole::Connect(TlsConnect::new(server_name));
        self.on_link(|link| Output::Upgrade(link, Upgrade::new(Some(tls), Carrier::Stream)));
    }

    fn hang_up(&mut self) {
        if let Some(mut dialer) = self.dialer.take() {
            dialer.abort(&mut self.outbox);
        }
        self.on_link(Output::Close);
        self.link = None;
    }

    fn on_link(&mut self, output: impl FnOnce(LinkId) -> Output) {
        if let Some(link) = self.link {
            self.outbox.push(output(link));
        }
    }
}

impl Engine for Wire {
    type Event = News;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        if let Some(dialer) = &mut self.dialer {
            if let Some(result) = dialer.handle_input(now, input, &mut self.outbox) {
                (self.dialer, self.link) = (None, result.as_ref().ok().map(Dialed::link));
                self.news.push_back(News::Dialed(Box::new(result)));
            }
            return;
        }
        let news = match input {
            Input::Upgraded(link, security) if self.link == Some(link) => {
                News::Secured(Box::new(security))
            }
            Input::Bytes(link, bytes) if self.link == Some(link) => {
                self.received += bytes.len();
                if self.received <= MAX_BYTES {
                    News::Bytes(bytes.to_vec())
                } else {
                    self.hang_up();
                    News::Closed(Some(LinkError::new(
                        LinkErrorKind::Io,
                        "the server sends too much",
                    )))
                }
            }
            Input::Closed(link, error) if self.link == Some(link) => {
                self.link = None;
                News::Closed(error)
            }
            _ => return,
        };
        self.news.push_back(news);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<News> {
        self.news.pop_front()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.dialer.as_ref().and_then(Dialer::poll_timeout)
    }

    fn close(&mut self, _: Instant) {
        self.hang_up();
    }

    fn is_finished(&self) -> bool {
        self.dialer.is_none() && self.link.is_none()
    }
}

/// Room for a large roster, several times over.
const MAX_BYTES: usize = 32 << 20;
