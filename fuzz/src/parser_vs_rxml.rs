//! The fast path changes nothing at either width of vector, and rxml's own namespace-aware parser
//! sees the same tree.

use tercet::xml::minidom::rxml::{self, Event, Parse};
use tercet::xml::{Element, ErrorKind, Item, Limits, Parser};

use super::reading::{PARSERS, read};

pub fn check(data: &[u8]) {
    for parser in PARSERS {
        let slow = read(parser().without_fast_path(), data, usize::MAX);
        for fast in [parser(), parser().without_wide_vectors()] {
            assert_eq!(read(fast, data, usize::MAX), slow);
        }
    }
    if !may_trip_rxml(data) {
        compare_first_element(data);
    }
}

fn compare_first_element(data: &[u8]) {
    match Parser::headless(Limits::default(), "").parse(&mut &*data) {
        Ok(Some(Item::Element(ours))) => assert_eq!(Some(ours), first_element(data)),
        Err(error) if matches!(error.kind(), ErrorKind::Limit(_)) => {}
        // rxml lets these two through.
        Err(error) if error.cause().ends_with("a namespace twice") => {}
        Err(error) if error.cause() == "reserved namespace URI" => {}
        ours => assert_eq!(first_element(data), None, "but we say {ours:?}"),
    }
}

fn first_element(mut data: &[u8]) -> Option<Element> {
    let mut parser = rxml::Parser::new();
    let mut open: Vec<Element> = Vec::new();
    loop {
        match parser.parse(&mut data, false).ok()?? {
            Event::XmlDeclaration(..) => {}
            Event::StartElement(_, (ns, name), attributes) => {
                let mut element = Element::new(&name, &ns);
                for ((ns, name), value) in attributes {
                    element.set_attr_ns(&name, &ns, value);
                }
                open.push(element);
            }
            Event::Text(_, text) => open.last_mut()?.push_text(text),
            Event::EndElement(_) => {
                let closed = open.pop()?;
                match open.last_mut() {
                    Some(parent) => parent.push_child(closed),
                    None => return Some(closed),
                }
            }
        }
    }
}

/// rxml misreads some prologs, long tokens, carriage returns, leading zeros and names.
fn may_trip_rxml(data: &[u8]) -> bool {
    let holds = |part: &[u8]| data.windows(part.len()).any(|window| window == part);
    !data.starts_with(b"<")
        || data.starts_with(b"<?")
        || data.len() > 8000
        || holds(b"\r")
        || holds(b"&#0")
        || holds(b"&#x0")
        || data.windows(2).any(|it| it[0] == 0xef && it[1] >= 0xb7)
}
