use std::cell::Cell;

use super::{Condition, Direction, Header, Observer, StreamError, ns};
use crate::net::{LinkId, Outbox, Output, RECORD_BYTES};
use crate::stanza::Stanza;
#[cfg(feature = "server")]
use crate::xml::Template;
use crate::xml::{Element, Item, Limits, Parser, WriteError};

/// One link's XML in both directions, the same over a byte stream and over RFC 7395 frames.
#[derive(Debug)]
pub(crate) struct Channel {
    link: LinkId,
    is_framed: bool,
    content_ns: &'static str,
    parser: Parser,
    observer: Observer,
    has_read_header: bool,
    writing: Writing,
    /// A buffer of this length takes no further element.
    full_at: usize,
    /// Where in the outbox its last send is. More joins that, also after sends to other links.
    last_send: Cell<u32>,
}

/// What a peer sent.
#[derive(Debug)]
pub(crate) enum Frame {
    Header(Header),
    /// A message, presence or iq, moved to `jabber:client` but not yet checked.
    Stanza(Element),
    /// Any other top-level element.
    Element(Element),
    Error(StreamError),
    /// The end of the stream, with RFC 7395's `see-other-uri`.
    End(Option<String>),
}

/// Why a stanza was not written.
#[derive(Debug)]
pub(crate) enum Unsendable {
    Invalid(WriteError),
    /// It takes this many bytes.
    TooLarge(usize),
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Writing {
    Unopened,
    Open,
    Ended,
}

impl Channel {
    pub(crate) fn new(
        link: LinkId,
        is_framed: bool,
        content_ns: &'static str,
        limits: Limits,
    ) -> Self {
        Self {
            link,
            is_framed,
            content_ns,
            parser: match is_framed {
                true => Parser::headless(limits, content_ns),
                false => Parser::new(limits),
            },
            observer: Observer::default(),
            has_read_header: false,
            writing: Writing::Unopened,
            full_at: usize::MAX,
            last_send: Cell::new(0),
        }
    }

    pub(crate) fn with_observer(mut self, observer: Observer) -> Self {
        self.observer = observer;
        self
    }

    /// Keeps each write short enough for one TLS record, so that a cut falls between stanzas.
    pub(crate) fn with_short_writes(mut self) -> Self {
        self.full_at = RECORD_BYTES;
        self
    }

    pub(crate) fn link(&self) -> LinkId {
        self.link
    }

    pub(crate) fn is_framed(&self) -> bool {
        self.is_framed
    }

    /// Whether our header is out, and our end tag is not.
    pub(crate) fn is_open(&self) -> bool {
        self.writing == Writing::Open
    }

    /// Whether our end tag is out.
    pub(crate) fn has_ended(&self) -> bool {
        self.writing == Writing::Ended
    }

    pub(crate) fn set_limits(&mut self, limits: Limits) {
        self.parser.set_limits(limits);
    }

    /// Begins a new stream in both directions, as after TLS or SASL.
    pub(crate) fn restart(&mut self) {
        self.parser.restart();
        self.has_read_header = false;
        self.writing = Writing::Unopened;
    }

    /// Consumes `input` up to the end of the next frame, or all of it. The first frame of a
    /// stream is its header, an error or its end. An error is what to tell the peer.
    #[inline]
    pub(crate) fn read(&mut self, input: &mut &[u8]) -> Result<Option<Frame>, StreamError> {
        Ok(Some(match self.parser.parse(input)? {
            None => return Ok(None),
            Some(Item::Element(element)) => self.classify(element)?,
            Some(Item::Header(header)) => {
                self.see(Direction::Received, header.element());
                let is_stream = header.element().is("stream", ns::STREAMS);
                if !is_stream || ![self.content_ns, ""].contains(&header.content_ns()) {
                    let text = format!("expected a stream of {}", self.content_ns);
                    return Err(StreamError::new(Condition::InvalidNamespace).with_text(text));
                }
                self.has_read_header = true;
                Frame::Header(Header::read(header.element().view()))
            }
            Some(Item::End) => {
                self.see(Direction::Received, &Element::new("close", ns::FRAMING));
                Frame::End(None)
            }
        }))
    }

    /// Writes our header.
    pub(crate) fn open(&mut self, header: &Header, outbox: &mut Outbox) {
        self.writing = Writing::Open;
        if self.is_framed {
            return self.send(&header.to_element("open", ns::FRAMING), outbox);
        }
        let element = header.to_element("stream", ns::STREAMS);
        let written = self.write(outbox, |out| {
            element.write_stream_header(out, self.content_ns)
        });
        self.note(&element, written);
    }

    /// Writes an element of our own making that is not a stanza.
    pub(crate) fn send(&self, element: &Element, outbox: &mut Outbox) {
        let written = self.send_checked(element, outbox);
        if let Err(error) = written {
            tracing::error!(%error, name = element.name(), "cannot write an element");
        }
    }

    /// Like [`send`](Self::send), for an element that the application made.
    pub(crate) fn send_checked(
        &self,
        element: &Element,
        outbox: &mut Outbox,
    ) -> Result<(), WriteError> {
        self.write(outbox, |out| match self.is_framed {
            true => element.write(out, ""),
            false => element.write_in_stream(out, self.content_ns),
        })?;
        self.see(Direction::Sent, element);
        Ok(())
    }

    /// Writes a `jabber:client` stanza in the stream's namespace, and returns its size. On an
    /// error nothing is written.
    #[inline]
    pub(crate) fn send_stanza(
        &self,
        stanza: &Element,
        max_bytes: usize,
        outbox: &mut Outbox,
    ) -> Result<usize, Unsendable> {
        let size = self.write(outbox, |out| {
            let start = out.len();
            stanza
                .write(out, self.inherited_ns())
                .map_err(Unsendable::Invalid)?;
            let size = out.len() - start;
            if size > max_bytes {
                out.truncate(start);
                return Err(Unsendable::TooLarge(size));
            }
            Ok(size)
        })?;
        self.see(Direction::Sent, stanza);
        Ok(size)
    }

    /// Writes `stanza` with `to` as its recipient, and returns the size. `templates` keeps it
    /// written for further copies, without framing and with.
    #[cfg(feature = "server")]
    pub(crate) fn send_copy(
        &self,
        stanza: &Element,
        to: &str,
        templates: &mut [Option<Template>; 2],
        outbox: &mut Outbox,
    ) -> Result<usize, WriteError> {
        let template = match &mut templates[usize::from(self.is_framed)] {
            Some(template) => template,
            none => none.insert(Template::new(stanza, "to", self.inherited_ns())?),
        };
        let size = self.write(outbox, |out| {
            let start = out.len();
            template.write(to, out).map(|()| out.len() - start)
        })?;
        if self.observer.is_watching() {
            self.see(Direction::Sent, &stanza.clone().with_attr("to", to));
        }
        Ok(size)
    }

    /// With no `xmlns` of its own, a stanza inherits the stream's; one nested in it does not.
    fn inherited_ns(&self) -> &'static str {
        if self.is_framed { "" } else { ns::CLIENT }
    }

    /// Writes a stanza of our own making, whose size and characters are known to be fine.
    pub(crate) fn send_own(&self, stanza: &Element, outbox: &mut Outbox) {
        if let Err(error) = self.send_stanza(stanza, usize::MAX, outbox) {
            tracing::error!(?error, "cannot write a stanza");
        }
    }

    /// Writes our end tag, if the stream is open. The link stays.
    pub(crate) fn end(&mut self, outbox: &mut Outbox) {
        if !self.is_open() {
            return;
        }
        let close = Element::new("close", ns::FRAMING);
        if self.is_framed {
            self.send(&close, outbox);
        } else {
            let written = self.write(outbox, |out| {
                out.extend_from_slice(b"</stream:stream>");
                Ok(())
            });
            self.note(&close, written);
        }
        self.writing = Writing::Ended;
    }

    /// Writes `error` and the end tag, after a bare header if we have sent none, and closes.
    #[cfg(feature = "server")]
    pub(crate) fn fail(&mut self, error: &StreamError, outbox: &mut Outbox) {
        if self.writing == Writing::Unopened {
            self.open(&Header::current(), outbox);
        }
        if self.is_open() {
            self.send(&error.into(), outbox);
        }
        self.close(outbox);
    }

    /// Writes the end tag, if the stream is open, and closes the link.
    #[cfg(feature = "server")]
    pub(crate) fn close(&mut self, outbox: &mut Outbox) {
        self.end(outbox);
        outbox.push(Output::Close(self.link));
    }

    #[inline]
    fn classify(&mut self, mut element: Element) -> Result<Frame, StreamError> {
        self.see(Direction::Received, &element);
        if self.has_read_header && Stanza::is_stanza(&element, self.content_ns) {
            if self.content_ns != ns::CLIENT {
                element.move_namespace(self.content_ns, ns::CLIENT);
            }
            return Ok(Frame::Stanza(element));
        }
        match (element.ns(), element.name()) {
            (ns::STREAMS, "error") => Ok(Frame::Error(StreamError::read(element.view()))),
            (ns::FRAMING, "close") if self.is_framed => {
                Ok(Frame::End(element.attr("see-other-uri").map(str::to_owned)))
            }
            (ns::FRAMING, "open") if self.is_framed && !self.has_read_header => {
                self.has_read_header = true;
                Ok(Frame::Header(Header::read(element.view())))
            }
            _ if self.has_read_header => Ok(Frame::Element(element)),
            _ => Err(StreamError::new(Condition::InvalidNamespace).with_text("expected <open/>")),
        }
    }

    /// Lets `write` append to the link's last buffer, or to a new one. It must leave the buffer
    /// as it was if it fails.
    #[inline]
    fn write<T, E>(
        &self,
        outbox: &mut Outbox,
        write: impl FnOnce(&mut Vec<u8>) -> Result<T, E>,
    ) -> Result<T, E> {
        if !self.is_framed
            && let Some(buffer) = outbox.send_at(self.last_send.get(), self.link)
            && buffer.len() < self.full_at
        {
            return write(buffer);
        }
        let mut buffer = Vec::with_capacity(FIRST_CAPACITY);
        let written = write(&mut buffer)?;
        outbox.push(Output::Send(self.link, buffer));
        self.last_send.set(outbox.position());
        Ok(written)
    }

    fn note(&self, element: &Element, written: Result<(), WriteError>) {
        match written {
            Ok(()) => self.see(Direction::Sent, element),
            Err(error) => tracing::error!(%error, "cannot write a stream header"),
        }
    }

    #[inline]
    fn see(&self, direction: Direction, element: &Element) {
        self.observer.see(self.link, direction, element);
    }
}

/// Holds a typical stanza without growing.
const FIRST_CAPACITY: usize = 512;
