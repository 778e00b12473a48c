//! The client's current connection: bytes and frames on one side, what it has sent on the other.

use std::collections::VecDeque;
use std::time::Duration;

use tercet::net::{LinkId, Security, Transport};
use tercet::xml::{Element, Item, Limits, Parser};
use tercet_std::Driver;

use crate::pattern::Sent;
use crate::report::printable;
use crate::wire::{News, Wire};
use crate::{DOMAIN, ns};

pub(crate) struct Connection {
    driver: Driver<Wire>,
    transport: Transport,
    /// `None` before the first, and once it has ended.
    link: Option<LinkId>,
    security: Security,
    parser: Parser,
    unread: VecDeque<u8>,
    has_ended_stream: bool,
    streams: usize,
    transcript: VecDeque<String>,
}

impl Connection {
    pub(crate) fn new(driver: Driver<Wire>, transport: Transport) -> Self {
        Self {
            driver,
            transport,
            link: None,
            security: Security::default(),
            parser: parser(transport),
            unread: VecDeque::new(),
            has_ended_stream: false,
            streams: 0,
            transcript: VecDeque::new(),
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.link.is_some()
    }

    pub(crate) fn security(&self) -> &Security {
        &self.security
    }

    pub(crate) fn transcript(&self) -> impl Iterator<Item = String> {
        self.transcript.iter().cloned()
    }

    /// Moves on to the client's next connection, if one comes in time.
    pub(crate) fn accept(&mut self, wait: Duration) -> bool {
        let Ok(link) = self.driver.wait_timeout(wait, |wire, _| wire.take_link()) else {
            return false;
        };
        self.cut();
        (self.link, self.security) = (Some(link), Security::default());
        (self.parser, self.has_ended_stream) = (parser(self.transport), false);
        self.unread.clear();
        self.note("   (the client connects)");
        true
    }

    /// Whether the client has begun with something other than a stream: many try direct TLS first.
    /// `None` while it has not said.
    pub(crate) fn is_false_start(&mut self, wait: Duration) -> Option<bool> {
        const TLS_HANDSHAKE: u8 = 0x16;
        if self.transport != Transport::StartTls {
            return Some(false);
        }
        self.read(wait);
        match self.unread.front() {
            Some(&first) => Some(first == TLS_HANDSHAKE),
            None => (!self.is_open()).then_some(true),
        }
    }

    /// The next thing that the client sends, if it does in time.
    pub(crate) fn receive(&mut self, wait: Duration) -> Result<Option<Sent>, String> {
        let mut sent = self.parse()?;
        // Once the time is up, only what has come already counts.
        if sent.is_none() && self.is_open() && !wait.is_zero() {
            self.read(wait);
            sent = self.parse()?.or((!self.is_open()).then_some(Sent::HangUp));
        }
        if let Some(sent @ (Sent::Element(_) | Sent::EndTag)) = &sent {
            self.note(&format!("C: {sent}"));
        }
        Ok(sent)
    }

    /// Sends one element as it is spelt, or any other bytes.
    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.has_ended_stream |= bytes.ends_with(END_TAG.as_bytes());
        let bytes = match self.transport.is_framed() {
            true => frame(bytes),
            false => bytes.to_vec(),
        };
        if let Some(link) = self.link {
            self.note(&format!("S: {}", String::from_utf8_lossy(&bytes)));
            self.driver.with(|wire, _| wire.send(link, bytes));
        }
    }

    /// Sends each byte in a write of its own. A frame cannot be split, and goes whole.
    pub(crate) fn trickle(&mut self, bytes: &[u8]) {
        let Some(link) = self.link.filter(|_| !self.transport.is_framed()) else {
            return self.send(bytes);
        };
        let text = String::from_utf8_lossy(bytes);
        self.note(&format!("S: (byte by byte) {text}"));
        for &byte in bytes {
            self.driver.with(|wire, _| wire.send(link, vec![byte]));
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    pub(crate) fn send_header(&mut self) {
        self.streams += 1;
        let attributes = format!(
            "from='{DOMAIN}' id='stream-{}' version='1.0' xml:lang='en'",
            self.streams
        );
        let (client, streams) = (ns::CLIENT, ns::STREAMS);
        let header = match self.transport.is_framed() {
            true => format!("<open xmlns='{}' {attributes}/>", ns::FRAMING),
            false => format!(
                "<?xml version='1.0'?>\
                 <stream:stream xmlns='{client}' xmlns:stream='{streams}' {attributes}>"
            ),
        };
        self.send(header.as_bytes());
    }

    /// Sends `<proceed/>` with `more` behind it in one write, and takes the handshake.
    pub(crate) fn proceed(&mut self, more: &[u8]) {
        let Some(link) = self.link else { return };
        let bytes = [format!("<proceed xmlns='{}'/>", ns::TLS).as_bytes(), more].concat();
        self.note(&format!("S: {}", String::from_utf8_lossy(&bytes)));
        self.driver.with(|wire, _| {
            wire.send(link, bytes);
            wire.start_tls(link);
        });
    }

    /// Answers the client's end tag.
    pub(crate) fn close(&mut self) {
        if !self.has_ended_stream {
            self.send(END_TAG.as_bytes());
        }
        if let Some(link) = self.link.take() {
            self.driver.with(|wire, _| wire.hang_up(link));
        }
        self.unread.clear();
    }

    pub(crate) fn cut(&mut self) {
        if let Some(link) = self.link.take() {
            self.note("   (the server cuts the connection)");
            self.driver.with(|wire, _| wire.cut(link));
        }
        self.unread.clear();
    }

    fn read(&mut self, wait: Duration) {
        let Some(link) = self.link else { return };
        match self.driver.wait_timeout(wait, |it, _| it.take_news(link)) {
            Ok(News::Bytes(bytes)) => self.unread.extend(bytes),
            Ok(News::Secured(security)) => {
                self.note(&format!("   ({})", security.tls_version().unwrap_or("TLS")));
                self.security = *security;
            }
            Ok(News::Closed(error)) => {
                let cause = error.map(|it| format!(": {it}")).unwrap_or_default();
                self.note(&format!("   (the client hangs up{cause})"));
                self.driver.with(|wire, _| wire.cut(link));
                self.link = None;
            }
            Err(_) => {}
        }
    }

    /// A new stream begins where the client begins one, so that a scenario can see one that is out
    /// of place, and the end of the old one.
    fn parse(&mut self) -> Result<Option<Sent>, String> {
        let mut input = &*self.unread.make_contiguous();
        if self.parser.is_idle() && !self.transport.is_framed() {
            let next = input.trim_ascii_start();
            if HEADERS.iter().any(|it| next.starts_with(it)) {
                (self.parser, input) = (parser(self.transport), next);
            } else if HEADERS.iter().any(|it| it.starts_with(next)) {
                return Ok(None);
            }
        }
        let start = input;
        let item = self.parser.parse(&mut input).map_err(|error| {
            let (cause, text) = (error.cause(), String::from_utf8_lossy(start));
            format!("the client's XML is broken ({cause}): {text}")
        })?;
        let left = input.len();
        self.unread.drain(..self.unread.len() - left);
        Ok(item.map(|item| match item {
            Item::Header(header) => Sent::Element(header.element().clone()),
            Item::Element(it) if it.is("open", ns::FRAMING) => Sent::Element(header_of(&it)),
            Item::Element(it) if !it.is("close", ns::FRAMING) => Sent::Element(it),
            _ => Sent::EndTag,
        }))
    }

    fn note(&mut self, line: &str) {
        if self.transcript.len() == KEPT_LINES {
            self.transcript.pop_front();
        }
        self.transcript.push_back(printable(line));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.close();
    }
}

fn parser(transport: Transport) -> Parser {
    let limits = Limits::default().with_bytes(8 << 20);
    match transport.is_framed() {
        true => Parser::headless(limits, ""),
        false => Parser::new(limits),
    }
}

fn header_of(open: &Element) -> Element {
    let header = Element::new("stream", ns::STREAMS);
    (open.attrs()).fold(header, |header, it| {
        header.with_attr_ns(it.name(), it.ns(), it.value())
    })
}

/// Adds the namespaces that a frame cannot inherit (RFC 7395, 3.3.3), and changes nothing else.
fn frame(bytes: &[u8]) -> Vec<u8> {
    if bytes == END_TAG.as_bytes() {
        return format!("<close xmlns='{}'/>", ns::FRAMING).into();
    }
    let ends_name = |byte: &u8| byte.is_ascii_whitespace() || b"/>".contains(byte);
    let (name, rest) = bytes.split_at(bytes.iter().position(ends_name).unwrap_or(0));
    let attributes = rest.split(|byte| *byte == b'>').next().unwrap_or_default();
    let declaration = match name {
        [b'<', b'a'..=b'z', ..] if name.starts_with(b"<stream:") => {
            format!(" xmlns:stream='{}'", ns::STREAMS)
        }
        [b'<', b'a'..=b'z', ..] if !attributes.windows(6).any(|it| it == b"xmlns=") => {
            format!(" xmlns='{}'", ns::CLIENT)
        }
        _ => String::new(),
    };
    [name, declaration.as_bytes(), rest].concat()
}

const END_TAG: &str = "</stream:stream>";
const HEADERS: [&[u8]; 3] = [b"<?xml", b"<stream:stream", b"<stream "];
const KEPT_LINES: usize = 16;
