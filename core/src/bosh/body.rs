//! The `<body/>` wrapper (XEP-0124, XEP-0206), to and from the frames of RFC 7395.

use std::time::Duration;

use crate::net::LinkError;
use crate::net::http::failure;
use crate::stream::ns;
use crate::xml::{Element, Item, Limits, Parser};

/// What the engine sent.
pub(super) enum Frame {
    Open(Element),
    Payload(Vec<u8>),
    Close,
}

impl Frame {
    pub(super) fn new(bytes: Vec<u8>) -> Self {
        let candidate = bytes.starts_with(b"<open") || bytes.starts_with(b"<close");
        let element = candidate.then(|| str::from_utf8(&bytes).ok()?.parse::<Element>().ok());
        match element.flatten() {
            Some(open) if open.is("open", ns::FRAMING) => Self::Open(open),
            Some(close) if close.is("close", ns::FRAMING) => Self::Close,
            _ => Self::Payload(bytes),
        }
    }
}

/// A request's wrapper, with what every request has.
pub(super) fn wrapper(rid: u64, sid: Option<&str>) -> Element {
    Element::new("body", NS)
        .with_attr("rid", rid.to_string())
        .with_optional_attr("sid", sid)
}

/// Writes what `open` says: it creates the session, or restarts the stream in it. The server may
/// hold a request for `wait`.
pub(super) fn write_opening(
    mut wrapper: Element,
    open: &Element,
    wait: Duration,
) -> Result<Vec<u8>, LinkError> {
    for name in ["to", "from"] {
        wrapper = wrapper.with_optional_attr(name, open.attr(name));
    }
    if let Some(lang) = open.attr_ns("lang", NS_XML) {
        wrapper.set_attr_ns("lang", NS_XML, lang);
    }
    let constants = match wrapper.attr("sid") {
        Some(_) => "xmpp:restart='true'",
        None => &format!(
            "xmpp:version='1.0' content='{CONTENT_TYPE}' hold='1' ver='1.11' wait='{}'",
            wait.as_secs()
        ),
    };
    // ejabberd looks for this very prefix, and the serialiser would choose its own.
    let mut bytes = serialise(&wrapper)?;
    bytes.truncate(bytes.len() - "/>".len());
    bytes.extend(format!(" xmlns:xmpp='{NS_XMPP}' {constants}/>").bytes());
    Ok(bytes)
}

/// Writes `wrapper` around `payload`, which is whole elements that the engine serialised.
pub(super) fn write(wrapper: &Element, payload: &[u8]) -> Result<Vec<u8>, LinkError> {
    let mut bytes = serialise(wrapper)?;
    if !payload.is_empty() {
        bytes.truncate(bytes.len() - "/>".len());
        bytes.extend([b">", payload, b"</body>"].into_iter().flatten());
    }
    Ok(bytes)
}

/// Takes a response apart into its wrapper and a frame for each child.
pub(super) fn read(mut bytes: &[u8]) -> Result<(Element, Vec<Vec<u8>>), LinkError> {
    // The response is in memory already, and the engine holds each frame to its own limits.
    let limits = Limits::default()
        .with_bytes(bytes.len())
        .with_nodes(GENEROUS)
        .with_depth(GENEROUS)
        .with_attributes(GENEROUS);
    let mut parser = Parser::new(limits);
    let not_bosh =
        |why: &dyn std::fmt::Display| failure(format!("the server's answer is not BOSH: {why}"));
    let mut next = || parser.parse(&mut bytes).map_err(|error| not_bosh(&error));
    let wrapper = match next()? {
        Some(Item::Header(header)) if header.element().is("body", NS) => header.element().clone(),
        _ => return Err(not_bosh(&"it has no <body/> wrapper")),
    };
    let (mut frames, mut room) = (Vec::new(), MAX_UNWRAPPED);
    loop {
        match next()? {
            Some(Item::Element(mut child)) => {
                // Some servers leave stanzas in the wrapper's namespace (XEP-0206, section 2).
                child.move_namespace(NS, ns::CLIENT);
                let frame = serialise(&child)?;
                room = (room.checked_sub(frame.len()))
                    .ok_or_else(|| not_bosh(&"its namespaces make it too large"))?;
                frames.push(frame);
            }
            Some(Item::End) => return Ok((wrapper, frames)),
            _ => return Err(not_bosh(&"it is cut short")),
        }
    }
}

/// The server's `<open/>`, from the response that created the session. The `sid` is a secret, and
/// so no stand-in for the stream's id.
pub(super) fn open_frame(created: &Element) -> Result<Vec<u8>, LinkError> {
    let open = Element::new("open", ns::FRAMING)
        .with_optional_attr("from", created.attr("from"))
        .with_optional_attr("id", created.attr("authid"))
        .with_attr(
            "version",
            created.attr_ns("version", NS_XMPP).unwrap_or("1.0"),
        );
    serialise(&open)
}

pub(super) fn close_frame() -> Result<Vec<u8>, LinkError> {
    serialise(&Element::new("close", ns::FRAMING))
}

fn serialise(element: &Element) -> Result<Vec<u8>, LinkError> {
    let mut bytes = Vec::new();
    element
        .write(&mut bytes, "")
        .map_err(|error| failure(error.to_string()))?;
    Ok(bytes)
}

/// Each frame spells out the namespaces that the response declared once.
const MAX_UNWRAPPED: usize = 32 << 20;
const GENEROUS: usize = 1 << 20;
pub(crate) const CONTENT_TYPE: &str = "text/xml; charset=utf-8";
const NS: &str = "http://jabber.org/protocol/httpbind";
const NS_XMPP: &str = "urn:xmpp:xbosh";
const NS_XML: &str = "http://www.w3.org/XML/1998/namespace";
