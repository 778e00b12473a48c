//! What the other side has written, as both scripted peers keep it.

use std::collections::VecDeque;
use std::mem;

use super::compare::parse;
use super::{assert_xml, difference};
use crate::stream::ns;
use crate::xml::{Element, Item, Limits, Parser};

#[derive(Debug)]
pub(super) struct Transcript {
    parser: Parser,
    /// Each element, and the bytes from which it was read.
    unread: VecDeque<(Element, Vec<u8>)>,
    /// The bytes after the last element.
    rest: Vec<u8>,
    last_id: String,
}

impl Transcript {
    pub(super) fn new() -> Self {
        Self {
            parser: Parser::for_capture(Limits::lifted(), ns::CLIENT),
            unread: VecDeque::new(),
            rest: Vec::new(),
            last_id: String::new(),
        }
    }

    /// A transcript for a new link, which takes over what is unread here.
    pub(super) fn hand_over(&mut self) -> Self {
        Self {
            unread: mem::take(&mut self.unread),
            last_id: self.last_id.clone(),
            ..Self::new()
        }
    }

    /// Reads `bytes`, whichever kind of stream they are from, and keeps the elements that are
    /// wanted.
    #[track_caller]
    pub(super) fn read(&mut self, mut bytes: &[u8], mut is_wanted: impl FnMut(&Element) -> bool) {
        loop {
            let before = bytes;
            let item = self.parser.parse(&mut bytes).expect("well-formed XML");
            self.rest.extend(&before[..before.len() - bytes.len()]);
            let mut element = match item {
                Some(Item::Header(header)) => header.element().clone(),
                Some(Item::Element(element)) => element,
                Some(Item::End) => Element::new("close", ns::FRAMING),
                None => return,
            };
            element.move_namespace(ns::COMPONENT, ns::CLIENT);
            element.move_namespace(ns::SERVER, ns::CLIENT);
            let source = mem::take(&mut self.rest);
            if is_wanted(&element) {
                self.unread.push_back((element, source));
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    pub(super) fn take_text(&mut self) -> String {
        let sources = self.unread.drain(..).map(|(_, source)| source);
        let sources = Vec::from_iter(sources.chain([mem::take(&mut self.rest)]));
        String::from_utf8_lossy(&sources.concat()).into_owned()
    }

    pub(super) fn peek(&self) -> Option<&Element> {
        Some(&self.unread.front()?.0)
    }

    pub(super) fn take(&mut self) -> Option<Element> {
        let (element, _) = self.unread.pop_front()?;
        if let Some(id) = element.attr("id") {
            id.clone_into(&mut self.last_id);
        }
        Some(element)
    }

    #[track_caller]
    pub(super) fn expect(&mut self, xml: &str) -> Element {
        let Some(element) = self.take() else {
            panic!("nothing was written; expected:\n{:#}", parse(xml));
        };
        assert_xml(xml, &element);
        element
    }

    #[track_caller]
    pub(super) fn find(&mut self, xml: &str) -> Option<Element> {
        let expected = parse(xml);
        let index = self
            .unread
            .iter()
            .position(|(element, _)| difference(&expected, element).is_none())?;
        self.unread.make_contiguous()[..=index].rotate_right(1);
        self.take()
    }

    pub(super) fn fill_in(&self, xml: &str) -> String {
        xml.replace("{id}", &self.last_id)
    }

    pub(super) fn listing(&self) -> String {
        self.unread
            .iter()
            .map(|(it, _)| format!("\n{it:#}"))
            .collect()
    }
}

/// The result for `request`, from whom it asked.
#[track_caller]
pub(super) fn result(request: &Element, payload: &str) -> Vec<u8> {
    answer(request, "result", payload)
}

#[track_caller]
pub(super) fn refusal(request: &Element, condition: &str) -> Vec<u8> {
    let ns = crate::stanza::StanzaError::NS;
    let error = format!("<error type='cancel'><{condition} xmlns='{ns}'/></error>");
    answer(request, "error", &error)
}

#[track_caller]
fn answer(request: &Element, kind: &str, content: &str) -> Vec<u8> {
    let reply = parse(&format!(
        "<{0} type='{kind}'>{content}</{0}>",
        request.name()
    ))
    .with_optional_attr("id", request.attr("id"))
    .with_optional_attr("from", request.attr("to"))
    .with_optional_attr("to", request.attr("from"));
    let mut bytes = Vec::new();
    reply.write(&mut bytes, ns::CLIENT).expect("parsed XML");
    bytes
}

/// A server's header, and then `features`.
pub(super) fn opening(features: &str) -> String {
    format!(
        "<stream:stream xmlns='{}' xmlns:stream='{}' version='1.0' id='stream-id'>\
         <stream:features>{features}</stream:features>",
        ns::CLIENT,
        ns::STREAMS
    )
}
