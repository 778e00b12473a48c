use std::fs::File;
use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use tercet::xml::{self, Element, Item, Limits, Parser};

use crate::json::{self, Kind};
use crate::{terminal, text};

/// Turn saved XMPP traffic into JSON, an object a line
///
/// It takes a stream or bare stanzas, in UTF-8 or UTF-16, and the stream may restart. A fault is
/// reported with its line and column, after the stanzas before it.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tercet parse capture.xml | jq -r 'select(.body) | .body'
  zcat traffic.xml.gz | tercet parse --summary")]
pub(crate) struct Args {
    /// The file [default: standard input]
    file: Option<PathBuf>,

    /// Check everything as usual, and print only the totals
    #[arg(long)]
    summary: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (name, input): (_, Box<dyn Read>) = match &args.file {
        Some(path) if path.as_os_str() != "-" => {
            let name = path.display().to_string();
            let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
            (name, Box::new(file))
        }
        _ => ("standard input".into(), Box::new(io::stdin().lock())),
    };
    let mut sink = Sink {
        counts: [0; 4],
        lines: (!args.summary).then(Vec::new),
    };
    let result = parse(input, &mut sink);
    sink.flush()?;
    if args.summary {
        sink.print_totals()?;
    }
    result.context(name)
}

fn parse(input: impl Read, sink: &mut Sink) -> Result<()> {
    let (mut input, is_utf16) = text::decode(input)?;
    if is_utf16 {
        input = declare_utf8(input)?;
    }
    let mut parser = Parser::for_capture(Limits::default(), tercet::stanza::NS);
    let mut buffer = vec![0; 64 << 10];
    // A fault can lie anywhere in the unfinished item, which is kept to count its lines.
    let (mut position, mut unfinished) = (Position::default(), Vec::new());
    loop {
        let chunk = match input.read(&mut buffer) {
            Ok(0) => {
                return parser
                    .finish()
                    .map_err(|it| position.blame(&unfinished, &it));
            }
            Ok(length) => &buffer[..length],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error.into()),
        };
        let (mut rest, mut finished) = (chunk, 0);
        loop {
            match parser.parse(&mut rest) {
                Ok(Some(Item::Element(element))) => sink.take(&element),
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(error) => return Err(position.blame(&[&unfinished, chunk].concat(), &error)),
            }
            finished = chunk.len() - rest.len();
        }
        if parser.is_idle() {
            finished = chunk.len();
        }
        if finished > 0 {
            position.advance(&unfinished);
            position.advance(&chunk[..finished]);
            unfinished.clear();
        }
        unfinished.extend_from_slice(&chunk[finished..]);
        // Before a read that may have to wait.
        sink.flush()?;
    }
}

/// Corrects the XML declaration of what was UTF-16, and keeps its length.
fn declare_utf8<'a>(mut input: Box<dyn Read + 'a>) -> Result<Box<dyn Read + 'a>> {
    let mut tag = Vec::new();
    while tag.last() != Some(&b'>') && tag.len() < 256 {
        if input.by_ref().take(1).read_to_end(&mut tag)? == 0 {
            break;
        }
    }
    if let Some(place) = encoding_in(&tag) {
        let name = String::from_utf8_lossy(&tag[place.clone()]).into_owned();
        ensure!(
            name.to_ascii_uppercase().starts_with("UTF-16"),
            "the input is UTF-16, but its XML declaration says {name}: save it as UTF-8"
        );
        let quote = char::from(tag[place.end]);
        let correct = format!("UTF-8{quote:<0$}", place.len() - 4);
        tag.splice(place.start..=place.end, correct.bytes());
    }
    Ok(Box::new(Cursor::new(tag).chain(input)))
}

/// Where the name of the encoding is, if `tag` is a declaration with one.
fn encoding_in(tag: &[u8]) -> Option<Range<usize>> {
    tag.trim_ascii_start().strip_prefix(b"<?xml")?;
    let field = tag.windows(8).position(|it| it == b"encoding")?;
    let mut quotes = (field..tag.len()).filter(|&at| b"'\"".contains(&tag[at]));
    Some(quotes.next()? + 1..quotes.next()?)
}

struct Sink {
    /// By [`Kind`].
    counts: [u64; 4],
    /// What is still to be printed, unless only the totals are.
    lines: Option<Vec<u8>>,
}

impl Sink {
    fn take(&mut self, element: &Element) {
        self.counts[Kind::of(element) as usize] += 1;
        if let Some(lines) = &mut self.lines {
            json::write_element(lines, element, &[]);
        }
    }

    fn flush(&mut self) -> Result<()> {
        let Some(lines) = self.lines.as_mut().filter(|lines| !lines.is_empty()) else {
            return Ok(());
        };
        let printed = terminal::print(&lines);
        lines.clear();
        Ok(printed?)
    }

    fn print_totals(&self) -> Result<()> {
        let [message, presence, iq, other] = self.counts;
        let total = message + presence + iq + other;
        Ok(terminal::say!(
            r#"{{"total":{total},"message":{message},"presence":{presence},"iq":{iq},"other":{other}}}"#
        )?)
    }
}

/// A place in the input, counted from 0.
#[derive(Default)]
struct Position {
    offset: u64,
    line: u64,
    column: u64,
}

impl Position {
    fn advance(&mut self, mut bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        let lines = bytecount::count(bytes, b'\n');
        if lines > 0 {
            bytes = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or(bytes);
            (self.line, self.column) = (self.line + lines as u64, 0);
        }
        self.column += bytecount::num_chars(bytes) as u64;
    }

    /// Describes `error`, which lies in `ahead`.
    fn blame(&mut self, ahead: &[u8], error: &xml::Error) -> anyhow::Error {
        let distance = error.offset().saturating_sub(self.offset);
        self.advance(&ahead[..distance.min(ahead.len() as u64) as usize]);
        let (line, column) = (self.line + 1, self.column + 1);
        anyhow!(
            "line {line}, column {column}: {}: {}",
            error.kind(),
            error.cause()
        )
    }
}
