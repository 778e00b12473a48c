//! A check for each feature that a client can see. Each stands alone, and fails only on what the
//! specification rules out: where it leaves the server a choice, every choice passes.

mod negotiation;
mod presence;
pub(super) mod roster;
mod stanzas;
mod streams;
pub(super) mod xeps;

use tercet::Address;
use tercet::stanza::NS;
use tercet::xml::Element;

use super::Checked;
use super::subject::Subject;

pub(super) type Check = fn(&mut Subject) -> Checked;

/// A namespace that no server knows (RFC 6963).
pub(super) const UNKNOWN: &str = "urn:example:tercet-conform";
const HINTS: &str = "urn:xmpp:hints";

pub(super) fn find(feature: &str) -> Option<Check> {
    let all = [
        streams::CHECKS,
        negotiation::CHECKS,
        stanzas::CHECKS,
        roster::CHECKS,
        presence::CHECKS,
    ];
    let mut checks = all.iter().chain(xeps::CHECKS).copied().flatten();
    checks.find(|(name, _)| *name == feature).map(|it| it.1)
}

/// Whether the check tries another way into the server.
pub(super) fn needs_endpoint(feature: &str) -> bool {
    xeps::transports::CHECKS.iter().any(|it| it.0 == feature)
}

/// The condition of a stanza that is an error.
pub(super) fn condition(stanza: &Element) -> Option<&str> {
    const CONDITIONS: &str = "urn:ietf:params:xml:ns:xmpp-stanzas";
    let mut details = stanza.child("error", NS)?.children();
    let found = details.find(|it| it.ns() == CONDITIONS && it.name() != "text");
    found.map(|it| it.name()).filter(|_| is_error(stanza))
}

/// A stanza that [`is_marked`] knows again, whatever becomes of its attributes. A message has no
/// body and asks not to be kept, so that it stays out of archives.
pub(super) fn stanza(name: &str, to: &str, mark: &str) -> Element {
    let stanza = Element::new(name, NS)
        .with_attr("to", to)
        .with_attr("id", mark);
    let stanza = stanza.with_child(payload().with_attr("mark", mark));
    match name {
        "message" => {
            stanza.with_children(["no-store", "no-copy"].map(|it| Element::new(it, HINTS)))
        }
        "iq" => stanza.with_attr("type", "get"),
        _ => stanza,
    }
}

pub(super) fn is_marked(stanza: &Element, mark: &str) -> bool {
    (stanza.child("probe", UNKNOWN)).is_some_and(|it| it.attr("mark") == Some(mark))
}

fn payload() -> Element {
    Element::new("probe", UNKNOWN)
}

fn is_error(stanza: &Element) -> bool {
    stanza.attr("type") == Some("error")
}

/// Whether the attribute holds `address`, in any spelling.
fn names(attribute: Option<&str>, address: &str) -> bool {
    let parse = |text| Address::new(text).ok();
    attribute
        .and_then(parse)
        .is_some_and(|it| Some(it) == parse(address))
}
