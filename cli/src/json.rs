//! JSON, one object a line, that is as safe on a terminal as any other output.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Write;

use serde_json::Value;
use tercet::Message;
use tercet::stanza::NS;
use tercet::xml::Element;

use crate::error::Output;
use crate::terminal::{is_hazard, print};

/// Prints what is JSON already, as one line.
pub(crate) fn say(json: impl Display) -> Result<(), Output> {
    let mut line = json.to_string().into_bytes();
    end_line(&mut line, 0);
    print(line)
}

/// The sorts of top-level element.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Kind {
    Message,
    Presence,
    Iq,
    Other,
}

impl Kind {
    pub(crate) fn of(element: &Element) -> Self {
        let is_content = matches!(
            element.ns(),
            NS | "jabber:server" | "jabber:component:accept" | "jabber:component:connect"
        );
        match element.name() {
            "message" if is_content => Self::Message,
            "presence" if is_content => Self::Presence,
            "iq" if is_content => Self::Iq,
            _ => Self::Other,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Message => "message",
            Self::Presence => "presence",
            Self::Iq => "iq",
            Self::Other => "other",
        }
    }
}

/// Appends the line for a top-level element. `more` are further members.
pub(crate) fn write_element(out: &mut Vec<u8>, element: &Element, more: &[(&str, Value)]) {
    let start = out.len();
    let _infallible = write!(out, r#"{{"kind":"{}""#, Kind::of(element).name());
    for name in ["from", "to", "id", "type"] {
        write_member(out, name, element.attr(name));
    }
    write_member(out, "body", body(element).as_deref());
    write_member(out, "xml", Some(&element.to_string()));
    for (name, value) in more {
        let _infallible = write!(out, r#","{name}":{value}"#);
    }
    out.push(b'}');
    end_line(out, start);
}

/// What [`Message::body`] gives, even for a message from another kind of stream or with an
/// invalid address.
pub(crate) fn body(element: &Element) -> Option<Cow<'_, str>> {
    if Kind::of(element) != Kind::Message {
        return None;
    }
    let mut bodies = element.children_named("body", element.ns());
    let first = bodies.next()?;
    if bodies.next().is_none() && first.children().next().is_none() {
        return Some(first.text());
    }
    let mut plain = element.clone();
    plain.move_namespace(element.ns(), NS);
    plain.remove_attr("from");
    plain.remove_attr("to");
    let message = Message::try_from(plain).ok()?;
    message.body().map(|body| body.to_owned().into())
}

fn write_member(out: &mut Vec<u8>, name: &str, value: Option<&str>) {
    for part in [",\"", name, "\":"] {
        out.extend_from_slice(part.as_bytes());
    }
    let _infallible = serde_json::to_writer(out, &value);
}

/// Escapes the hazards that JSON itself lets through, in the line that begins at `start`.
fn end_line(out: &mut Vec<u8>, start: usize) {
    // Each begins with one of these bytes. Not stopping early lets the search be vectorised.
    let is_suspect = |found, byte: &u8| found | matches!(byte, 0x7f | 0xc2 | 0xe2);
    if out[start..].iter().fold(false, is_suspect) {
        let line = out.split_off(start);
        for c in String::from_utf8_lossy(&line).chars() {
            if is_hazard(c) {
                let _infallible = write!(out, "\\u{:04x}", u32::from(c));
            } else {
                out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
    }
    out.push(b'\n');
}
