//! The incremental stream parser.
//!
//! This file finds where items begin and keeps the bytes of an unfinished one. Each reader below it
//! is shown the item from its first byte, a little more of it every time, and remembers how far it
//! has got, so no byte is read more than a fixed number of times.

mod declaration;
mod fast;
mod names;
mod repair;
mod scope;
mod strict;
mod whole;

use std::fmt;

use self::fast::{Fast, Stop};
use self::scope::Context;
use self::strict::{Role, Strict};
use super::chars::{is_space, starts_ascii_name};
use super::vectors::Width;
use super::{Element, Error, ErrorKind, Limit, Limits};

/// Turns the bytes of an XMPP stream into [`Item`]s, however they are split.
///
/// ```
/// use tercet::xml::{Item, Limits, Parser};
///
/// let mut parser = Parser::headless(Limits::default(), "jabber:client");
/// let mut bodies = Vec::new();
/// for mut read in [&b"<message><body>he"[..], &b"llo</body></message>"[..]] {
///     while let Some(item) = parser.parse(&mut read)? {
///         if let Item::Element(message) = item {
///             bodies.extend(message.child_text("body", "jabber:client").map(String::from));
///         }
///     }
/// }
/// assert_eq!(bodies, ["hello"]);
/// # Ok::<(), tercet::xml::Error>(())
/// ```
pub struct Parser {
    limits: Limits,
    framing: Framing,
    phase: Phase,
    context: Context,
    reader: Reader,
    fast: Fast,
    /// `None` where tests have turned the fast path off.
    width: Option<Width>,
    /// The unfinished item, from its first byte.
    held: Vec<u8>,
    /// The bytes consumed before the current item.
    offset: u64,
    statistics: Statistics,
    failure: Option<Error>,
}

/// What a stream is made of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Item {
    /// The opening tag of the stream.
    Header(Header),
    /// A whole top-level element, such as a stanza.
    Element(Element),
    /// The closing tag of the stream.
    End,
}

/// The opening tag of a stream. The parser does not judge its name or attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header(Box<(Element, String)>);

impl Header {
    /// The tag's name, namespace and attributes, as an element without content.
    pub fn element(&self) -> &Element {
        &self.0.0
    }

    /// The default namespace that the tag declares, or `""`.
    pub fn content_ns(&self) -> &str {
        &self.0.1
    }
}

/// How many top-level elements a [`Parser`] has read, and by which path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    elements: u64,
    fast: u64,
}

impl Statistics {
    /// All the top-level elements.
    pub fn elements(&self) -> u64 {
        self.elements
    }

    /// Those that the vectorised fast path read. The others went through rxml.
    pub fn fast(&self) -> u64 {
        self.fast
    }
}

impl Parser {
    /// A parser that expects a stream header, after an optional byte-order mark, white space and
    /// XML declaration.
    pub fn new(limits: Limits) -> Self {
        Self::with_framing(limits, Framing::Stream, Context::default())
    }

    /// A parser for top-level elements with no stream around them, such as WebSocket frames.
    /// They inherit `default_ns`, and XML declarations between them are skipped.
    pub fn headless(limits: Limits, default_ns: &str) -> Self {
        Self::with_framing(limits, Framing::Headless, Context::new(default_ns))
    }

    /// A parser for saved traffic: like [`headless`](Self::headless), but a stream may open, restart
    /// or close between any two elements, and the `stream` prefix needs no declaration.
    pub fn for_capture(limits: Limits, default_ns: &str) -> Self {
        Self::with_framing(limits, Framing::Capture, Context::in_stream(default_ns))
    }

    /// Consumes `input` up to the end of the next item and returns that item, or consumes all of it
    /// and returns `None`. Call it until it returns `None`.
    ///
    /// The bytes behind an item stay in `input` unread, so that the caller can start TLS or
    /// [`restart`](Self::restart) exactly there.
    ///
    /// # Errors
    ///
    /// If the input is not XML that XMPP allows, or goes past a limit. Every later call returns the
    /// same error.
    pub fn parse(&mut self, input: &mut &[u8]) -> Result<Option<Item>, Error> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if self.phase == Phase::ClosedByHeader {
            self.phase = Phase::Closed;
            return Ok(Some(Item::End));
        }
        loop {
            let held = self.held.len();
            if held == 0 && input.first() != Some(&b'<') {
                let filler = input.iter().take_while(|&&byte| self.skips(byte)).count();
                self.offset += filler as u64;
                *input = &input[filler..];
            }
            if input.is_empty() {
                return Ok(None);
            }
            let room = self.limits.bytes().saturating_sub(held);
            if room == 0 {
                let error = Error::limit(Limit::Bytes, &self.limits);
                return Err(self.fail(error.after(held as u64)));
            }

            let mut fresh = &input[..input.len().min(room)];
            if held > 0 {
                // The item probably ends soon, so copy little of a long read at a time.
                fresh = &fresh[..fresh.len().min(held.max(COPY_STEP))];
                self.hold(fresh);
            }
            let raw = if held == 0 { fresh } else { &self.held };

            if let (Reader::Undecided, [b'<', first, ..]) = (&self.reader, raw)
                && starts_ascii_name(*first)
                && self.may_go_fast()
            {
                self.fast.begin(self.context.default_ns());
                self.reader = Reader::Fast;
            }
            let read = match (&self.reader, self.width) {
                (Reader::Fast, Some(width)) => self.fast.read(width, raw, &self.limits),
                _ => Err(Stop::Declined),
            };
            let step = match read {
                // It is returned from here, since each move of an element is a stall.
                Ok(wire) => {
                    let element = self.fast.assemble(wire, self.context.default_ns());
                    self.statistics.elements += 1;
                    self.statistics.fast += 1;
                    self.end_item(wire.len(), held, input);
                    return Ok(Some(Item::Element(element)));
                }
                Err(Stop::Unfinished) => Step::Unfinished,
                Err(Stop::Declined) => self.read_slowly(fresh)?,
            };

            match step {
                Step::Unfinished => {
                    if held == 0 {
                        self.hold(fresh);
                    }
                    *input = &input[fresh.len()..];
                }
                Step::Finished(len, item) => {
                    self.end_item(len, held, input);
                    if item.is_some() {
                        return Ok(item);
                    }
                }
            }
        }
    }

    /// Says that no more input will come.
    ///
    /// # Errors
    ///
    /// If the input ended inside an item, or an earlier call failed. A stream that is merely left
    /// open is no error.
    pub fn finish(&mut self) -> Result<(), Error> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.is_idle() => Ok(()),
            None => {
                let error = Error::malformed("the input ends inside an element");
                Err(self.fail(error.after(self.held.len() as u64)))
            }
        }
    }

    /// Drops any unfinished item and expects a new stream, as after SASL. The old header's
    /// namespaces are forgotten. A headless parser stays headless, and an error stays.
    pub fn restart(&mut self) {
        self.offset += self.held.len() as u64;
        self.drop_item();
        self.phase = Phase::Start;
        if self.framing == Framing::Stream {
            self.context = Context::default();
        }
    }

    /// Changes the limits, from the next byte on.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// The limits in force.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Whether the parser holds no part of an item.
    pub fn is_idle(&self) -> bool {
        self.held.is_empty()
    }

    /// How many elements were read, and how many of them by the fast path.
    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// Sends everything through rxml, so that tests can hold the fast path against it.
    #[doc(hidden)]
    #[must_use]
    pub fn without_fast_path(mut self) -> Self {
        self.width = None;
        self
    }

    /// Keeps to the vectors that every CPU of the target has, so that tests can reach that code.
    #[doc(hidden)]
    #[must_use]
    pub fn without_wide_vectors(mut self) -> Self {
        self.width = Some(Width::Baseline);
        self
    }

    fn with_framing(limits: Limits, framing: Framing, context: Context) -> Self {
        Self {
            limits,
            framing,
            phase: Phase::Start,
            context,
            reader: Reader::Undecided,
            fast: Fast::default(),
            width: Some(Width::Widest),
            held: Vec::new(),
            offset: 0,
            statistics: Statistics::default(),
            failure: None,
        }
    }

    /// Goes on with an item that is not for the fast path. It is held, or else all in `fresh`.
    #[inline(never)]
    fn read_slowly(&mut self, fresh: &[u8]) -> Result<Step, Error> {
        let held = std::mem::take(&mut self.held);
        let step = self.read(if held.is_empty() { fresh } else { &held });
        self.held = held;
        step.map_err(|error| self.fail(error))
    }

    /// Goes on with the item that `raw` begins with.
    fn read(&mut self, raw: &[u8]) -> Result<Step, Error> {
        loop {
            match &mut self.reader {
                Reader::Undecided => match *raw {
                    [b'<'] | [0xef] | [0xef, 0xbb] => return Ok(Step::Unfinished),
                    [0xef, 0xbb, 0xbf, ..] if self.allows_declaration() => {
                        return Ok(Step::Finished(3, None));
                    }
                    _ => self.reader = self.choose_reader(raw)?,
                },
                // It has declined.
                Reader::Fast => {
                    self.fast.clear();
                    self.reader = self.choose_reader(raw)?;
                }
                Reader::Declaration { searched } => {
                    let Some(len) = declaration::read(raw, searched)? else {
                        return Ok(Step::Unfinished);
                    };
                    self.phase = Phase::Declared;
                    return Ok(Step::Finished(len, None));
                }
                Reader::Strict(strict) => {
                    let Some((len, item)) = strict.read(raw, &mut self.context, &self.limits)?
                    else {
                        return Ok(Step::Unfinished);
                    };
                    match item {
                        Item::Header(_) if raw[..len].ends_with(b"/>") => {
                            self.phase = Phase::ClosedByHeader;
                        }
                        Item::Header(_) => self.phase = Phase::Open,
                        Item::Element(_) => self.statistics.elements += 1,
                        Item::End => self.phase = Phase::Closed,
                    }
                    return Ok(Step::Finished(len, Some(item)));
                }
            }
        }
    }

    fn choose_reader(&self, raw: &[u8]) -> Result<Reader, Error> {
        let in_stream = self.framing == Framing::Stream;
        let role = match *raw {
            _ if in_stream && self.phase == Phase::Closed => {
                return Err(Error::malformed("data follows the end of the stream"));
            }
            [0 | 0xfe | 0xff, ..] | [b'<', 0, ..] if self.allows_declaration() => {
                let cause = "the input looks like UTF-16 or UTF-32, and XMPP is UTF-8";
                return Err(Error::new(ErrorKind::UnsupportedEncoding, cause));
            }
            [b'<', b'?', ..] if self.allows_declaration() => {
                return Ok(Reader::Declaration { searched: 0 });
            }
            [b'<', b'?', ..] => return Err(declaration::processing_instruction()),
            [b'<', b'!', ..] => {
                let cause = "a comment, DTD or CDATA section outside any element";
                return Err(Error::new(ErrorKind::Restricted, cause));
            }
            [b'<', b'/', ..] if self.context.root().is_empty() => {
                return Err(Error::malformed("an end tag without a start tag"));
            }
            [b'<', b'/', ..] => Role::End,
            [b'<', ..] if in_stream && self.phase != Phase::Open => Role::Header,
            [b'<', ..] if self.framing == Framing::Capture => Role::ElementOrHeader,
            [b'<', ..] => Role::Element,
            _ => {
                let cause = "text stands outside the elements";
                return Err(Error::new(ErrorKind::StrayText, cause));
            }
        };
        Ok(Reader::Strict(Box::new(Strict::new(role, &self.context))))
    }

    /// Text between the elements of an open stream is well-formed, and servers pass over it.
    /// So does this, as long as the text needs no decoding or checking.
    fn skips(&self, byte: u8) -> bool {
        match byte {
            b'<' | b'&' | b']' => false,
            b'!'..=b'~' => self.phase == Phase::Open,
            _ => is_space(byte),
        }
    }

    fn may_go_fast(&self) -> bool {
        self.width.is_some() && (self.phase == Phase::Open || self.framing != Framing::Stream)
    }

    fn allows_declaration(&self) -> bool {
        self.framing != Framing::Stream || self.phase == Phase::Start
    }

    /// Keeps `bytes` as the next part of the unfinished item.
    #[inline(never)]
    fn hold(&mut self, bytes: &[u8]) {
        let spare = if self.held.is_empty() { COPY_STEP } else { 0 };
        self.held.reserve(bytes.len() + spare);
        for piece in bytes.chunks(COPY_PIECE) {
            self.held.extend_from_slice(piece);
        }
    }

    /// Steps over an item of `len` bytes, of which `held` came before `input`.
    #[inline(always)]
    fn end_item(&mut self, len: usize, held: usize, input: &mut &[u8]) {
        *input = &input[len - held..];
        self.offset += len as u64;
        self.drop_item();
    }

    #[inline(always)]
    fn drop_item(&mut self) {
        self.reader = Reader::Undecided;
        self.fast.clear();
        self.held = Vec::new();
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.drop_item();
        self.failure.insert(error.after(self.offset)).clone()
    }
}

/// Leaves out the unfinished item, which may hold a credential.
impl fmt::Debug for Parser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parser")
            .field("framing", &self.framing)
            .field("phase", &self.phase)
            .field("offset", &self.offset)
            .field("held", &self.held.len())
            .field("failure", &self.failure)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Framing {
    Stream,
    Headless,
    Capture,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Start,
    Declared,
    Open,
    /// The header was an empty-element tag, and [`Item::End`] is still to be returned.
    ClosedByHeader,
    Closed,
}

/// Who is reading the current item.
enum Reader {
    Undecided,
    Fast,
    Declaration { searched: usize },
    Strict(Box<Strict>),
}

enum Step {
    Unfinished,
    /// So many bytes made an item, or something to skip.
    Finished(usize, Option<Item>),
}

const COPY_STEP: usize = 512;

/// Just above this size glibc turns to `rep movsb`, which is slow on AMD's CPUs for unaligned bytes.
const COPY_PIECE: usize = 2048;
