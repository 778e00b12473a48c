mod element;
mod faults;
mod framing;
mod limits;
mod memory;
mod properties;
mod quirks;
mod write;

use super::{Element, Error, ErrorKind, Item, Limits, Parser};

/// What a parser made of some input: the items, and the error that ended it.
#[derive(Debug, PartialEq)]
struct Outcome {
    items: Vec<Item>,
    error: Option<Error>,
}

impl Outcome {
    fn kind(&self) -> Option<ErrorKind> {
        self.error.as_ref().map(Error::kind)
    }
}

fn read<'a>(parser: &mut Parser, reads: impl IntoIterator<Item = &'a [u8]>) -> Outcome {
    let mut items = Vec::new();
    for mut read in reads {
        while let Ok(Some(item)) = parser.parse(&mut read) {
            items.push(item);
        }
    }
    let error = parser.finish().err();
    Outcome { items, error }
}

/// Reads `bytes` whole, byte by byte and cut in two at every point, at each width of the fast path
/// and without it.
#[track_caller]
fn read_every_way(parser: impl Fn() -> Parser, bytes: impl AsRef<[u8]>) -> Outcome {
    let bytes = bytes.as_ref();
    let whole = read(&mut parser(), [bytes]);
    for way in WIDTHS.into_iter().chain([Parser::without_fast_path as Way]) {
        let parser = || way(parser());
        let shown = bytes.escape_ascii();
        assert_eq!(read(&mut parser(), bytes.chunks(1)), whole, "{shown}");
        for cut in 0..bytes.len() {
            let halves = [&bytes[..cut], &bytes[cut..]];
            assert_eq!(read(&mut parser(), halves), whole, "{shown} cut at {cut}");
        }
    }
    whole
}

/// The one element in `xml`, which every way of reading must agree on.
#[track_caller]
fn parsed(xml: &str) -> Element {
    only_element(read_every_way(headless, xml))
}

#[track_caller]
fn only_element(outcome: Outcome) -> Element {
    match (&outcome.items[..], &outcome.error) {
        ([Item::Element(element)], None) => element.clone(),
        _ => panic!("not one element: {:?}", outcome.error),
    }
}

#[track_caller]
fn assert_refused(kind: ErrorKind, inputs: &[impl AsRef<[u8]>]) {
    for input in inputs {
        let (outcome, shown) = (
            read_every_way(headless, input),
            input.as_ref().escape_ascii(),
        );
        assert_eq!(
            (outcome.kind(), outcome.items.len()),
            (Some(kind), 0),
            "{shown}"
        );
        let cause = outcome.error.as_ref().map(Error::cause);
        assert_ne!(cause, Some("the input ends inside an element"), "{shown}");
    }
}

#[track_caller]
fn written(element: &Element) -> String {
    let mut out = Vec::new();
    element.write(&mut out, CLIENT).unwrap();
    String::from_utf8(out).unwrap()
}

fn headless() -> Parser {
    Parser::headless(Limits::default(), CLIENT)
}

fn stream() -> Parser {
    Parser::new(Limits::default())
}

fn roster(contacts: usize) -> String {
    let item = |n| {
        format!(
            "<item jid='contact{n}@example.org' name='Contact {n}' subscription='both'>\
             <group>Friends</group><group>Work</group></item>"
        )
    };
    let items: String = (0..contacts).map(item).collect();
    format!("<iq type='result' id='r'><query xmlns='jabber:iq:roster'>{items}</query></iq>")
}

type Way = fn(Parser) -> Parser;

const WIDTHS: [Way; 2] = [|parser| parser, Parser::without_wide_vectors];
const CLIENT: &str = "jabber:client";
const HEADER: &str = "<stream:stream xmlns='jabber:client' \
    xmlns:stream='http://etherx.jabber.org/streams' version='1.0'>";
const CHAT: &str = "<message from='kit@example.org/desk' id='a&amp;b' xml:lang='en'>\
    <body>größer &lt;3 你好 &#x1F44D; 👍</body><active xmlns='urn:states'/></message>";
