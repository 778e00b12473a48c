use crate::xml::{Element, ElementRef, Node};

/// Copies `element` for a log, with passwords, SASL data and tokens hidden.
///
/// Stanzas use this for `Debug`. Their `Display` hides nothing.
pub fn redact(element: ElementRef<'_>) -> Element {
    copy(element, false, MAX_DEPTH)
}

fn copy(element: ElementRef<'_>, inside_secret: bool, depth: u8) -> Element {
    let secret = inside_secret || holds_secret(element);
    let mut shown = Element::new(element.name(), element.ns());
    for attribute in element.attrs() {
        let hidden = inside_secret || is_secret_attribute(element, attribute.name());
        let value = if hidden { HIDDEN } else { attribute.value() };
        shown.set_attr_ns(attribute.name(), attribute.ns(), value);
    }
    let Some(depth) = depth.checked_sub(1) else {
        return shown.with_text(HIDDEN);
    };
    for node in element.nodes() {
        match node {
            Node::Element(child) => shown.push_child(copy(child, secret, depth)),
            Node::Text(_) if secret => shown.push_text(HIDDEN),
            Node::Text(text) => shown.push_text(text),
        }
    }
    shown
}

fn holds_secret(element: ElementRef<'_>) -> bool {
    match (element.ns(), element.name()) {
        (_, "password" | "old_password" | "handshake") => true,
        ("urn:ietf:params:xml:ns:xmpp-sasl", "auth" | "challenge" | "response" | "success") => true,
        ("urn:xmpp:sasl:2", "initial-response" | "challenge" | "response" | "additional-data") => {
            true
        }
        ("urn:xmpp:sasl:2", "next" | "task-data") => true,
        ("jabber:iq:auth", "digest") | ("urn:xmpp:http:upload:0", "header") => true,
        ("jabber:server:dialback", "result" | "verify") => true,
        ("urn:xmpp:esfs:0", "key") => true,
        ("jabber:x:data", "field") => {
            let var = element.attr("var").unwrap_or_default();
            element.attr("type") == Some("text-private")
                || var.contains("password")
                || var.contains("secret")
        }
        _ => false,
    }
}

fn is_secret_attribute(element: ElementRef<'_>, name: &str) -> bool {
    matches!(name, "password" | "token")
        || (name == "url" && element.is("put", "urn:xmpp:http:upload:0"))
}

const HIDDEN: &str = "[hidden]";

/// Bounds the recursion; anything deeper is hidden too.
const MAX_DEPTH: u8 = 64;
