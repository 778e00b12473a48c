//! What the server does unasked by the scenario: answer requests, and count stanzas (XEP-0198).

use tercet::xml::Element;

use crate::variables::escape;
use crate::{DOMAIN, ns};

/// `full` is the client's address, escaped. Binding is left to the scenario.
pub(crate) fn to(sent: &Element, full: &str, counts: &Counts) -> Option<String> {
    match (sent.name(), sent.ns(), sent.attr("type")) {
        ("iq", ns::CLIENT, Some("get" | "set")) => reply(sent, full),
        ("presence", ns::CLIENT, None) if sent.attr("to").is_none() => {
            Some(format!("<presence from='{full}' to='{full}'/>"))
        }
        ("enable", ns::SM, _) => Some(match sent.attr("resume") {
            Some("true" | "1") => format!("<enabled xmlns='{}' id='first' resume='true'/>", ns::SM),
            _ => format!("<enabled xmlns='{}'/>", ns::SM),
        }),
        ("r", ns::SM, _) => Some(format!("<a xmlns='{}' h='{}'/>", ns::SM, counts.handled)),
        _ => None,
    }
}

fn reply(request: &Element, full: &str) -> Option<String> {
    let to = request.attr("to");
    let is_for_us = to.is_none_or(|to| to == DOMAIN || full.split('/').next() == Some(to));
    let payload = request.children().next();
    let result = match payload.map_or("", |it| it.ns()) {
        ns::BIND => return None,
        _ if !is_for_us => None,
        ROSTER if request.attr("type") == Some("get") => Some(format!(
            "<query xmlns='{ROSTER}'><item jid='friend@{DOMAIN}' subscription='both'/></query>"
        )),
        DISCO => Some(format!(
            "<query xmlns='{DISCO}'><identity category='server' type='im'/>\
             <feature var='{DISCO}'/><feature var='{PING}'/><feature var='{CARBONS}'/></query>"
        )),
        ROSTER | PING | CARBONS | SESSION => Some(String::new()),
        _ => None,
    };
    let (kind, content) = result.map_or(("error", UNAVAILABLE.into()), |it| ("result", it));
    let id = escape(request.attr("id").unwrap_or_default());
    let from = to.map(|to| format!(" from='{}'", escape(to)));
    let from = from.unwrap_or_default();
    Some(format!(
        "<iq type='{kind}' id='{id}'{from} to='{full}'>{content}</iq>"
    ))
}

#[derive(Debug, Default)]
pub(crate) struct Counts {
    /// The client's stanzas.
    pub(crate) handled: u64,
    sent: u64,
    /// How many we had sent when the scenario itself last sent one.
    scripted: u64,
    /// What the client said when it last asked to resume.
    resumed_from: u64,
}

impl Counts {
    pub(crate) fn note_received(&mut self, element: &Element) {
        match (element.name(), element.ns()) {
            ("iq" | "message" | "presence", ns::CLIENT) => self.handled += 1,
            ("enable", ns::SM) => self.handled = 0,
            ("resume", ns::SM) => self.resumed_from = count(element),
            _ => {}
        }
    }

    pub(crate) fn note_sent(&mut self, element: &Element, is_scripted: bool) {
        match (element.name(), element.ns()) {
            ("iq" | "message" | "presence", ns::CLIENT) => {
                self.sent += 1;
                self.scripted = if is_scripted {
                    self.sent
                } else {
                    self.scripted
                };
            }
            ("enabled", ns::SM) => (self.sent, self.scripted) = (0, 0),
            ("resumed", ns::SM) => {
                self.handled = count(element);
                (self.sent, self.scripted) = (self.resumed_from, self.resumed_from);
            }
            _ => {}
        }
    }

    /// The values of `h` that are right, as a pattern. Answers to its own requests may still be on
    /// their way to the client.
    pub(crate) fn acceptable(&self) -> String {
        let counts = (self.scripted..=self.sent).take(1000);
        Vec::from_iter(counts.map(|it| it.to_string())).join("|")
    }
}

fn count(element: &Element) -> u64 {
    let count = element.attr("h").and_then(|it| it.parse::<u32>().ok());
    count.unwrap_or(0).into()
}

const ROSTER: &str = "jabber:iq:roster";
const DISCO: &str = "http://jabber.org/protocol/disco#info";
const PING: &str = "urn:xmpp:ping";
const CARBONS: &str = "urn:xmpp:carbons:2";
const SESSION: &str = "urn:ietf:params:xml:ns:xmpp-session";
const UNAVAILABLE: &str = "<error type='cancel'>\
    <service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>";
