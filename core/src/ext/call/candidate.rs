//! An ICE candidate, as a line of SDP (RFC 8839) and as an element (XEP-0176).

use std::fmt;
use std::net::IpAddr;

use super::NS_ICE;
use super::to_sdp::word;
use crate::stanza::{PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// One way to reach a side of a call. `Debug` leaves out the address.
#[derive(Clone, Eq, PartialEq)]
pub struct Candidate {
    mid: String,
    line: String,
}

impl Candidate {
    /// As WebRTC has it: the media section's `mid`, and the line from `candidate:` on.
    pub fn new(mid: impl Into<String>, line: impl Into<String>) -> Self {
        Self {
            mid: mid.into(),
            line: line.into(),
        }
    }

    /// The media section that it is for.
    pub fn mid(&self) -> &str {
        &self.mid
    }

    /// The line, from `candidate:` on.
    pub fn line(&self) -> &str {
        &self.line
    }
}

impl fmt::Debug for Candidate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Candidate(for {:?})", self.mid)
    }
}

/// There is none for a candidate that is not UDP, which XEP-0176 cannot carry.
pub(super) fn element(line: &str) -> Result<Option<Element>, PayloadError> {
    let fields = line
        .trim()
        .trim_start_matches("a=")
        .strip_prefix("candidate:");
    let fields: Vec<_> = fields.unwrap_or_default().split_whitespace().collect();
    let [
        foundation,
        component,
        protocol,
        priority,
        ip,
        port,
        "typ",
        kind,
        rest @ ..,
    ] = &fields[..]
    else {
        return Err(PayloadError::new("a candidate lacks a field"));
    };
    let named = |name| {
        rest.as_chunks()
            .0
            .iter()
            .find(|[it, _]| *it == name)
            .map(|[_, it]| *it)
    };
    let candidate = Element::new("candidate", NS_ICE)
        .with_attr("component", component)
        .with_attr("foundation", foundation)
        .with_attr("generation", named("generation").unwrap_or("0"))
        .with_attr("id", format!("c{foundation}-{component}-{port}"))
        .with_attr("ip", ip)
        .with_attr("network", named("network-id").unwrap_or("0"))
        .with_attr("port", port)
        .with_attr("priority", priority)
        .with_attr("protocol", "udp")
        .with_optional_attr("rel-addr", named("raddr"))
        .with_optional_attr("rel-port", named("rport"))
        .with_attr("type", kind);
    Ok(protocol.eq_ignore_ascii_case("udp").then_some(candidate))
}

pub(super) fn line(candidate: ElementRef<'_>) -> Result<String, PayloadError> {
    let text = |name| word(candidate.attr(name));
    let mut line = format!(
        "candidate:{} {} {} {} {} {} typ {}",
        text("foundation")?,
        candidate.required::<u16>("component")?,
        text("protocol")?,
        candidate.required::<u64>("priority")?.min(u32::MAX.into()),
        text("ip")?,
        candidate.required::<u16>("port")?,
        text("type")?,
    );
    if let Some(port) = candidate.optional::<u16>("rel-port")? {
        line += &format!(" raddr {} rport {port}", text("rel-addr")?);
    }
    if candidate.attr("tcptype").is_some() {
        line += &format!(" tcptype {}", text("tcptype")?);
    }
    let generation = candidate.optional::<u32>("generation")?.unwrap_or(0);
    Ok(format!("{line} generation {generation}"))
}

/// A name is let through only if it is of the kind by which browsers hide an address.
pub(super) fn may_dial(candidate: ElementRef<'_>, allows_local: bool) -> bool {
    let host = candidate.attr("ip").unwrap_or_default();
    match host.parse::<IpAddr>() {
        Ok(address) => crate::ext::bytestream::dialing::may_dial(address, allows_local),
        Err(_) => host.ends_with(".local"),
    }
}
