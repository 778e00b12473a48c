//! A stream that a check drives by hand. Its calls block.

use std::rc::Rc;
use std::time::{Duration, Instant};

use tercet::net::{Dialed, Security};
use tercet::stanza::{Condition, NS};
use tercet::stream::ConnectionError;
use tercet::xml::{Element, Header, Item, Limits, Parser};
use tercet::{Iq, Rng};
use tercet_tokio::Driver;
use tokio::runtime::Handle;

use super::checks::{UNKNOWN, stanza};
use super::personal;
use super::transcript::Transcript;
use super::wire::{News, Wire};
use super::{Checked, Stop, demand};

pub(super) const STREAMS: &str = "http://etherx.jabber.org/streams";
/// What WebSocket and BOSH have in place of the stream's tags (RFC 7395).
pub(super) const FRAMING: &str = "urn:ietf:params:xml:ns:xmpp-framing";
pub(super) const END_TAG: &str = "</stream:stream>";

pub(super) struct Stream {
    driver: Driver<Wire>,
    label: String,
    transcript: Rc<Transcript>,
    timeout: Duration,
    pub(super) rng: Rng,
    pub(super) dialed: Dialed,
    pub(super) security: Security,
    parser: Parser,
    unread: Vec<u8>,
    /// The server's headers, in order.
    pub(super) headers: Vec<Header>,
    /// The start of the present stream as it was spelled.
    pub(super) opening: Vec<u8>,
    pub(super) features: Element,
    /// The full address, once it is bound.
    pub(super) address: String,
    /// What has come, and that nobody has waited for.
    pub(super) unclaimed: Vec<Element>,
    /// The condition of the server's stream error.
    pub(super) error: Option<String>,
    /// The server's SASL failure.
    pub(super) rejection: Option<tercet::sasl::Error>,
    pub(super) has_end_tag: bool,
    pub(super) has_hung_up: bool,
    /// What stream management counts.
    pub(super) stanzas_sent: u32,
    pub(super) stanzas_read: u32,
    is_open: bool,
}

impl Stream {
    /// Waits until `driver` has a connection.
    pub(super) fn new(
        driver: Driver<Wire>,
        label: String,
        transcript: Rc<Transcript>,
        timeout: Duration,
        rng: Rng,
    ) -> Checked<Self> {
        // The dialer has its own timeouts.
        let Some(News::Dialed(dialed)) = Handle::current().block_on(driver.recv()) else {
            return Err(Stop::Unreachable(ConnectionError::Closed));
        };
        let dialed = (*dialed).map_err(|error| Stop::Unreachable(error.into()))?;
        let parser = match dialed.endpoint().transport().is_framed() {
            true => Parser::headless(Limits::default(), NS),
            false => Parser::new(Limits::default()),
        };
        Ok(Self {
            driver,
            label,
            transcript,
            timeout,
            rng,
            security: dialed.security().clone(),
            dialed,
            parser,
            unread: Vec::new(),
            headers: Vec::new(),
            opening: Vec::new(),
            features: Element::new("features", STREAMS),
            address: String::new(),
            unclaimed: Vec::new(),
            error: None,
            rejection: None,
            has_end_tag: false,
            has_hung_up: false,
            stanzas_sent: 0,
            stanzas_read: 0,
            is_open: false,
        })
    }

    pub(super) fn send(&mut self, element: &Element) {
        self.note(">>>", element);
        self.write_element(element);
    }

    pub(super) fn is_framed(&self) -> bool {
        self.dialed.endpoint().transport().is_framed()
    }

    /// The account's address, once a resource is bound.
    pub(super) fn bare(&self) -> String {
        self.address.split('/').next().unwrap_or_default().into()
    }

    /// Shows again what came during an earlier check.
    pub(super) fn recall(&self, element: &Element) {
        self.note("<<< (earlier)", element);
    }

    /// Hangs up without ending the stream, as a lost connection does.
    pub(super) fn cut(mut self) {
        self.transcript.note(&self.label, ">>>", "(hangs up)");
        self.is_open = false;
    }

    /// Sends text that holds no secret, and need not be XML.
    pub(super) fn send_text(&mut self, text: &str) {
        self.transcript.note(&self.label, ">>>", text);
        self.write(text);
    }

    /// Begins a new stream, without waiting for the server's.
    pub(super) fn send_header(&mut self, header: &str) {
        self.parser.restart();
        self.opening.clear();
        self.is_open = true;
        self.send_text(header);
    }

    /// Makes the handshake that follows `<proceed/>`.
    pub(super) fn handshake(&mut self) -> Checked {
        // Anyone on the path could have added these.
        self.unread.clear();
        self.is_open = false;
        (self.driver).with(|wire, _| wire.start_tls(self.dialed.server_name()));
        let deadline = Instant::now() + self.timeout;
        loop {
            let error = match self.news(deadline) {
                Some(News::Secured(security)) => {
                    self.security = *security;
                    return Ok(());
                }
                Some(News::Closed(error)) => {
                    error.map_or(ConnectionError::Closed, ConnectionError::Link)
                }
                Some(_) => continue,
                None => ConnectionError::Silent,
            };
            return Err(Stop::Unreachable(error));
        }
    }

    /// Takes the first element that is `wanted`, which may have come already.
    pub(super) fn expect(
        &mut self,
        what: &str,
        wanted: impl Fn(&Element) -> bool,
    ) -> Checked<Element> {
        self.expect_or_end(what, wanted)?.ok_or_else(|| {
            let error = self.error.as_ref().map(|it| format!(" with <{it}/>"));
            Stop::Failed(format!(
                "expected {what}, but the stream ended{}",
                error.unwrap_or_default()
            ))
        })
    }

    /// Like [`expect`](Self::expect), with `None` if the server ends the stream first.
    pub(super) fn expect_or_end(
        &mut self,
        what: &str,
        wanted: impl Fn(&Element) -> bool,
    ) -> Checked<Option<Element>> {
        if let Some(index) = self.unclaimed.iter().position(&wanted) {
            return Ok(Some(self.unclaimed.remove(index)));
        }
        let deadline = Instant::now() + self.timeout;
        while !self.has_ended() {
            match self.read(what, deadline)? {
                Some(element) if wanted(&element) => return Ok(Some(element)),
                Some(element) => self.set_aside(element)?,
                None => {}
            }
        }
        Ok(None)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.error.is_some() || self.has_end_tag || self.has_hung_up
    }

    /// Sends our end tag, and reads up to the server's.
    pub(super) fn finish(&mut self) -> Checked {
        if std::mem::take(&mut self.is_open) {
            self.send_text(&self.end_tag());
        }
        self.read_until("the end of the stream", |it| {
            it.has_end_tag || it.has_hung_up
        })
    }

    pub(super) fn read_until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) -> Checked {
        let deadline = Instant::now() + self.timeout;
        while !is_done(self) {
            demand!(!self.has_hung_up, "expected {what}, but the server hung up");
            if let Some(element) = self.read(what, deadline)? {
                self.set_aside(element)?;
            }
        }
        Ok(())
    }

    /// Sends an iq under a new id, and gives the reply, which may be an error.
    pub(super) fn ask(
        &mut self,
        kind: &str,
        to: Option<&str>,
        payload: Element,
    ) -> Checked<Element> {
        let id = self.rng.token();
        let request = Element::new("iq", NS)
            .with_attr("type", kind)
            .with_attr("id", &id);
        self.send(&request.with_optional_attr("to", to).with_child(payload));
        // A room may pass the request itself back to us, under the same id.
        let is_echo =
            |it: &Element| to.is_some_and(|to| to.contains('/')) && it.attr("type") == Some(kind);
        self.expect("a reply", |it| {
            it.name() == "iq" && it.attr("id") == Some(&id) && !is_echo(it)
        })
    }

    /// Asks our own account, which must not refuse.
    pub(super) fn request(&mut self, kind: &str, payload: Element) -> Checked<Element> {
        self.request_at(kind, None, payload)
    }

    /// Like [`ask`](Self::ask), where a refusal is a fault.
    pub(super) fn request_at(
        &mut self,
        kind: &str,
        to: Option<&str>,
        payload: Element,
    ) -> Checked<Element> {
        let reply = self.ask(kind, to, payload)?;
        demand!(
            reply.attr("type") == Some("result"),
            "the request was refused"
        );
        Ok(reply)
    }

    /// Takes all that our stanzas so far have brought us. A server keeps a stream's order, so
    /// that has come when a last message to ourselves has, or when the stream has ended.
    pub(super) fn settle(&mut self) -> Checked<Vec<Element>> {
        let mark = self.rng.token();
        self.send(&stanza("message", &self.address, &mark));
        self.expect_or_end("our own message", |it| super::checks::is_marked(it, &mark))?;
        Ok(std::mem::take(&mut self.unclaimed))
    }

    /// Like [`settle`](Self::settle), but leaves it all to be claimed.
    pub(super) fn catch_up(&mut self) -> Checked {
        self.unclaimed = self.settle()?;
        Ok(())
    }

    /// Answers a request that no check is about, as any client must.
    fn set_aside(&mut self, element: Element) -> Checked {
        if self.is_open
            && element.children().all(|it| it.ns() != UNKNOWN)
            && let Ok(request) = Iq::try_from(element.clone())
            && request.is_request()
        {
            let mut reply = match request.child("query", tercet::ext::roster::NS) {
                Some(_) => request.result(),
                None => request.error_reply(Condition::ServiceUnavailable),
            };
            reply.set_sender(None);
            self.write_element(reply.element());
        }
        demand!(
            self.unclaimed.len() < MAX_UNCLAIMED,
            "the server sends too much"
        );
        self.unclaimed.push(element);
        Ok(())
    }

    /// Reads one thing, and gives it if it is an element for a check to look at.
    fn read(&mut self, what: &str, deadline: Instant) -> Checked<Option<Element>> {
        let mut rest = &self.unread[..];
        let parsed = self.parser.parse(&mut rest);
        let used = self.unread.drain(..self.unread.len() - rest.len());
        let room = MAX_OPENING.saturating_sub(self.opening.len());
        self.opening.extend(used.take(room));
        let item =
            parsed.map_err(|error| Stop::Failed(format!("the server's XML is bad: {error}")))?;
        let note = |text: &str| self.transcript.note(&self.label, "<<<", text);
        match item {
            Some(Item::Element(element)) => {
                self.note("<<<", &element);
                self.stanzas_read = self.stanzas_read.wrapping_add(is_stanza(&element).into());
                self.has_end_tag |= self.is_framed() && element.is("close", FRAMING);
                if !element.is("error", STREAMS) {
                    return Ok(Some(element));
                }
                let condition = element.children().find(|it| it.name() != "text");
                self.error = Some(condition.map_or("", |it| it.name()).to_owned());
            }
            Some(Item::Header(header)) => {
                note(&header.element().to_string());
                self.headers.push(header);
            }
            Some(Item::End) => {
                note(END_TAG);
                self.has_end_tag = true;
            }
            Some(_) => {}
            None => match self.news(deadline) {
                Some(News::Bytes(bytes)) => self.unread.extend(bytes),
                Some(News::Closed(error)) => {
                    note(&error.map_or("(hangs up)".into(), |error| format!("({error})")));
                    self.has_hung_up = true;
                }
                Some(_) => {}
                None => {
                    let seconds = self.timeout.as_secs_f64();
                    return Err(Stop::Failed(format!("expected {what} within {seconds} s")));
                }
            },
        }
        Ok(None)
    }

    fn news(&self, deadline: Instant) -> Option<News> {
        let patience = deadline.checked_duration_since(Instant::now())?;
        let news = Handle::current().block_on(tokio::time::timeout(patience, self.driver.recv()));
        Some(news.ok()?.unwrap_or(News::Closed(None)))
    }

    fn note(&self, mark: &str, element: &Element) {
        let shown = personal::hide(element, &self.transcript);
        self.transcript.note_element(&self.label, mark, &shown);
    }

    fn end_tag(&self) -> String {
        match self.is_framed() {
            true => Element::new("close", FRAMING).to_string(),
            false => END_TAG.into(),
        }
    }

    fn write_element(&mut self, element: &Element) {
        self.stanzas_sent = self.stanzas_sent.wrapping_add(is_stanza(element).into());
        // A frame has no stream around it to declare the namespace.
        self.write(&spell_in(element, if self.is_framed() { "" } else { NS }));
    }

    fn write(&self, text: &str) {
        self.driver.with(|wire, _| wire.send(text));
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if self.is_open {
            self.write(&self.end_tag());
        }
        let closed = tokio::time::timeout(self.timeout, self.driver.close());
        let _late = Handle::current().block_on(closed);
    }
}

/// The element as it stands in a client's stream.
pub(super) fn spell(element: &Element) -> String {
    spell_in(element, NS)
}

fn spell_in(element: &Element, default_ns: &str) -> String {
    let mut bytes = Vec::new();
    let _made_of_parsed_text = element.write(&mut bytes, default_ns);
    String::from_utf8_lossy(&bytes).into_owned()
}

fn is_stanza(element: &Element) -> bool {
    element.ns() == NS && matches!(element.name(), "message" | "presence" | "iq")
}

/// Room for the presence of a large roster.
const MAX_UNCLAIMED: usize = 50_000;
const MAX_OPENING: usize = 4096;
