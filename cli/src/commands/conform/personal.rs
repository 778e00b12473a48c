//! Keeps the accounts' own data out of the exchange, which people pass on.

use tercet::stanza::redact;
use tercet::xml::{Element, ElementRef, Node};

use super::transcript::Transcript;

/// Is in everything that the checks store or say.
pub(super) const MARK: &str = "tercet-conform";

/// Empties the messages, items, bookmarks and vCards that are not the checks' own.
pub(super) fn hide(element: &Element, transcript: &Transcript) -> Element {
    // Redacting also bounds the depth.
    copy(redact(element.view()).view(), transcript)
}

fn copy(element: ElementRef<'_>, transcript: &Transcript) -> Element {
    let mut shown = Element::new(element.name(), element.ns());
    if is_personal(element, transcript) {
        return shown.with_text("[hidden]");
    }
    for attribute in element.attrs() {
        shown.set_attr_ns(attribute.name(), attribute.ns(), attribute.value());
    }
    for node in element.nodes() {
        match node {
            Node::Element(child) => shown.push_child(copy(child, transcript)),
            Node::Text(text) => shown.push_text(text),
        }
    }
    shown
}

fn is_personal(element: ElementRef<'_>, transcript: &Transcript) -> bool {
    let is_foreign = || !element.to_element().to_string().contains(MARK);
    match (element.ns(), element.name()) {
        ("urn:xmpp:blocking", "item") => transcript.is_third_party(element.attr("jid")),
        ("urn:xmpp:mam:2", "jid") => true,
        ("urn:xmpp:forward:0", "forwarded") | ("storage:bookmarks", "conference" | "url") => {
            is_foreign()
        }
        ("vcard-temp", "vCard") => element.children().next().is_some() && is_foreign(),
        ("jabber:x:data", "field") => {
            (element.attr("var")).is_some_and(|it| it.starts_with("last-message-")) && is_foreign()
        }
        // What a notification tells of a message is in the fields above.
        (_, "item") if element.child("notification", "urn:xmpp:push:0").is_some() => false,
        (ns, "item") => ns.starts_with(tercet::ext::pubsub::NS) && is_foreign(),
        _ => false,
    }
}
