//! Message styling (XEP-0393): `*strong*`, `_emphasis_`, `~struck~`, `` `code` ``, code blocks and
//! quotations.
//!
//! ```
//! use tercet::ext::styling;
//!
//! let spans = styling::spans("> Tea *now*");
//! let words: Vec<_> = spans.iter().filter(|it| !it.is_directive()).collect();
//! assert_eq!((words[0].text(), words[0].is_strong()), ("Tea ", false));
//! assert_eq!((words[1].text(), words[1].is_strong()), ("now", true));
//! assert_eq!(words[1].quote_depth(), 1);
//! ```

use std::fmt;
use std::ops::Range;

use crate::stanza::{Message, Payload};

/// The namespace, and the feature to advertise if you show styles.
pub const NS: &str = "urn:xmpp:styling:0";

flag_payload! {
    /// Says that a body only looks styled, like `> _ <`.
    Unstyled, "unstyled", NS
}

/// A stretch of one line that has the same styles throughout. It is text, and never markup: escape
/// it as you would any other. `Debug` leaves the text out.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct Span<'a> {
    text: &'a str,
    start: usize,
    quote_depth: usize,
    styles: u8,
}

impl<'a> Span<'a> {
    /// The text. The last span of a line ends with its line break.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// Its bytes in the body.
    pub fn bytes(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// Whether it is what makes a style, such as `*`, `> ` or the line that opens a code block.
    /// It has that style itself. Show it, dim it or leave it out.
    pub fn is_directive(&self) -> bool {
        self.styles & DIRECTIVE != 0
    }

    /// Whether it is bold.
    pub fn is_strong(&self) -> bool {
        self.styles & STRONG != 0
    }

    /// Whether it is in italics.
    pub fn is_emphasised(&self) -> bool {
        self.styles & EMPHASIS != 0
    }

    /// Whether it is struck through.
    pub fn is_struck(&self) -> bool {
        self.styles & STRIKE != 0
    }

    /// Whether it is code within a line.
    pub fn is_code(&self) -> bool {
        self.styles & CODE != 0
    }

    /// Whether it is a line of a code block.
    pub fn is_code_block(&self) -> bool {
        self.styles & CODE_BLOCK != 0
    }

    /// How many quotations it is in. The sender can make that thousands, so cap the indent.
    pub fn quote_depth(&self) -> usize {
        self.quote_depth
    }
}

impl fmt::Debug for Span<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Span({:?}, styles {:06b}, depth {})",
            self.bytes(),
            self.styles,
            self.quote_depth
        )
    }
}

/// Splits `body` into spans, which together are the whole of it. The time is linear in its length.
pub fn spans(body: &str) -> Vec<Span<'_>> {
    let mut output = Output {
        body,
        spans: Vec::new(),
        done: 0,
        quote_depth: 0,
    };
    // The depth of quotation at which a code block is open.
    let mut open_block = None;
    for line in body.split_inclusive('\n') {
        let end = output.done + line.len();
        let (depth, content) = strip_quotes(line.trim_end_matches('\n'), open_block);
        output.quote_depth = depth;
        output.push(
            end - usize::from(line.ends_with('\n')) - content.len(),
            DIRECTIVE,
        );
        let is_in_block = open_block == Some(depth);
        let is_fence = content == FENCE || (!is_in_block && content.starts_with(FENCE));
        open_block = (is_in_block != is_fence).then_some(depth);
        match (is_fence, is_in_block) {
            (true, _) => output.push(end, CODE_BLOCK | DIRECTIVE),
            (false, true) => output.push(end, CODE_BLOCK),
            (false, false) => {
                output.push_inline(content);
                output.push(end, 0);
            }
        }
    }
    output.spans
}

/// The spans of a message's body. An [`Unstyled`] one is a single plain span.
pub fn of(message: &Message) -> Vec<Span<'_>> {
    match message.body() {
        Some(text) if message.child(Unstyled::NAME, NS).is_some() => vec![Span {
            text,
            start: 0,
            quote_depth: 0,
            styles: 0,
        }],
        body => spans(body.unwrap_or_default()),
    }
}

/// Counts and removes the marks of quotation. Within a code block, further ones are code.
fn strip_quotes(mut line: &str, max_depth: Option<usize>) -> (usize, &str) {
    let mut depth = 0;
    while let Some(rest) = line.strip_prefix('>').filter(|_| Some(depth) != max_depth) {
        line = rest.strip_prefix(char::is_whitespace).unwrap_or(rest);
        depth += 1;
    }
    (depth, line)
}

struct Output<'a> {
    body: &'a str,
    spans: Vec<Span<'a>>,
    /// The bytes that the spans cover.
    done: usize,
    quote_depth: usize,
}

impl Output<'_> {
    /// Gives these styles to what lies before `end`.
    fn push(&mut self, end: usize, styles: u8) {
        let start = match self.spans.last() {
            _ if end == self.done => return,
            // A line break joins the plain text before it.
            Some(last) if styles == 0 && last.styles == 0 && !last.text.ends_with('\n') => {
                self.spans.pop().map_or(self.done, |it| it.start)
            }
            _ => self.done,
        };
        self.spans.push(Span {
            text: &self.body[start..end],
            start,
            quote_depth: self.quote_depth,
            styles,
        });
        self.done = end;
    }

    /// Takes the styled parts of a line that begins where the spans end.
    fn push_inline(&mut self, line: &str) {
        let (base, mut closers) = (self.done, Closers::default());
        // Where each open style closes. No style is open twice, so these are at most four.
        let mut open: Vec<(usize, u8)> = Vec::new();
        let (mut styles, mut may_open) = (0, true);
        for (at, character) in line.char_indices() {
            let limit = open.last().map_or(line.len(), |it| it.0);
            if let Some((_, style)) = open.pop_if(|it| it.0 == at) {
                self.push(base + at, styles);
                self.push(base + at + 1, styles | DIRECTIVE);
                styles &= !style;
                may_open = false;
            } else if may_open
                && styles & CODE == 0
                && let Some(kind) = DIRECTIVES.iter().position(|it| *it == character)
                && let Some(close) = closers.find(line, at, kind).filter(|it| *it < limit)
            {
                self.push(base + at, styles);
                styles |= 1 << kind;
                self.push(base + at + 1, styles | DIRECTIVE);
                open.push((close, 1 << kind));
            } else {
                may_open = character.is_whitespace();
            }
        }
    }
}

/// For each directive, the next place in a line where it can close. Remembering that keeps a line
/// full of directives that never close from being searched once for each.
#[derive(Default)]
struct Closers([usize; DIRECTIVES.len()]);

impl Closers {
    /// Where the directive at `open` closes, or the line's length.
    fn find(&mut self, line: &str, open: usize, kind: usize) -> Option<usize> {
        let (directive, rest) = (DIRECTIVES[kind], &line[open + 1..]);
        if rest.starts_with(|it: char| it == directive || it.is_whitespace()) {
            return None;
        }
        if self.0[kind] <= open {
            let mut places = rest.match_indices(directive).map(|it| open + 1 + it.0);
            let close = places.find(|at| !line[..*at].ends_with(char::is_whitespace));
            self.0[kind] = close.unwrap_or(line.len());
        }
        Some(self.0[kind])
    }
}

/// In the order of their bits.
const DIRECTIVES: [char; 4] = ['*', '_', '~', '`'];
const STRONG: u8 = 1;
const EMPHASIS: u8 = 1 << 1;
const STRIKE: u8 = 1 << 2;
const CODE: u8 = 1 << 3;
const CODE_BLOCK: u8 = 1 << 4;
const DIRECTIVE: u8 = 1 << 5;
const FENCE: &str = "```";
