//! An engine that accepts connections and carries whatever bytes it is given, which no server would.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use tercet::net::{Carrier, Engine, Incoming, Input, LinkError, LinkErrorKind, LinkId};
use tercet::net::{Outbox, Output, Security, TlsAccept, TlsRole, Transport, Upgrade};

#[derive(Default)]
pub(crate) struct Wire {
    outbox: Outbox,
    news: BTreeMap<LinkId, VecDeque<News>>,
    /// The links that nobody has taken yet.
    waiting: VecDeque<LinkId>,
    received: usize,
    is_closed: bool,
}

pub(crate) enum News {
    Secured(Box<Security>),
    Bytes(Vec<u8>),
    Closed(Option<LinkError>),
}

impl Wire {
    pub(crate) fn take_link(&mut self) -> Option<LinkId> {
        self.waiting.pop_front()
    }

    pub(crate) fn take_news(&mut self, link: LinkId) -> Option<News> {
        self.news.get_mut(&link)?.pop_front()
    }

    pub(crate) fn send(&mut self, link: LinkId, bytes: Vec<u8>) {
        self.outbox.push(Output::Send(link, bytes));
    }

    pub(crate) fn start_tls(&mut self, link: LinkId) {
        self.upgrade(link, TlsAccept::new(), Carrier::Stream);
    }

    pub(crate) fn hang_up(&mut self, link: LinkId) {
        self.news.remove(&link);
        self.outbox.push(Output::Close(link));
    }

    pub(crate) fn cut(&mut self, link: LinkId) {
        self.news.remove(&link);
        self.outbox.push(Output::Abort(link));
    }

    fn upgrade(&mut self, link: LinkId, tls: TlsAccept, carrier: Carrier) {
        let upgrade = Upgrade::new(Some(TlsRole::Accept(tls)), carrier);
        self.outbox.push(Output::Upgrade(link, upgrade));
    }
}

impl Engine for Wire {
    type Event = std::convert::Infallible;

    fn accept(&mut self, _: Instant, incoming: Incoming) -> Option<LinkId> {
        if self.is_closed || self.news.len() == MAX_LINKS {
            return None;
        }
        let (link, tls) = (self.outbox.new_id(), TlsAccept::new());
        self.news.insert(link, VecDeque::new());
        self.waiting.push_back(link);
        match incoming.transport() {
            Transport::DirectTls => {
                self.upgrade(link, tls.with_alpn("xmpp-client"), Carrier::Stream)
            }
            Transport::SecureWebSocket => self.upgrade(link, tls, Carrier::AcceptWebSocket),
            _ => {}
        }
        Some(link)
    }

    fn handle_input(&mut self, _: Instant, input: Input<'_>) {
        let (link, news) = match input {
            Input::Upgraded(link, security) => (link, News::Secured(Box::new(security))),
            Input::Bytes(link, bytes) if self.received + bytes.len() > MAX_BYTES => {
                self.outbox.push(Output::Abort(link));
                let error = LinkError::new(LinkErrorKind::Io, "the client sends too much");
                (link, News::Closed(Some(error)))
            }
            Input::Bytes(link, bytes) => {
                self.received += bytes.len();
                (link, News::Bytes(bytes.to_vec()))
            }
            Input::Closed(link, error) => (link, News::Closed(error)),
            _ => return,
        };
        if let Some(queue) = self.news.get_mut(&link) {
            queue.push_back(news);
        }
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<Self::Event> {
        None
    }

    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    fn close(&mut self, _: Instant) {
        self.is_closed = true;
        while let Some(&link) = self.news.keys().next() {
            self.cut(link);
        }
    }

    fn is_finished(&self) -> bool {
        self.is_closed
    }
}

const MAX_LINKS: usize = 16;
/// For a whole scenario.
const MAX_BYTES: usize = 8 << 20;
