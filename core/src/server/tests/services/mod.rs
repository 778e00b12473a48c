//! What the server does with stanzas. The tests of RFC 6121 are named after its features.

mod accounts;
mod administration;
mod archives;
mod blocking;
mod delivery;
mod fairness;
mod format;
mod groups;
mod model;
mod modules;
mod offline;
mod pep;
mod presence;
mod promises;
mod push;
mod rooms;
mod roster;
mod subscriptions;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::rig::*;
use crate::net::LinkId;
use crate::server::*;
use crate::stream::ns;
use crate::testing::includes;
use crate::xml::Element;

const ADA: &str = "ada@a.test";
const BO: &str = "bo@a.test";
const CY: &str = "cy@a.test";
/// Someone whose roster is not ours.
const FAR: &str = "far@c.test";
const GET_ROSTER: &str = "<query xmlns='jabber:iq:roster'/>";
const NOTHING: [&str; 0] = [];

/// `domain`, and the component `c.test`.
fn config_of(domain: Domain) -> Config {
    Config::new(domain).with_component(ExternalComponent::new("c.test", "pw").unwrap())
}

fn rig() -> Rig {
    Rig::new(config_of(domain()))
}

fn rig_on(disk: &Arc<Disk>) -> Rig {
    Rig::new(config_of(domain()).with_storage(disk.clone()))
}

fn rig_with(quotas: Quotas) -> Rig {
    Rig::new(config_of(domain().with_quotas(quotas)))
}

impl Rig {
    /// Logs in, fetches the roster and becomes available. Leaves what that brings.
    fn arrive(&mut self, address: &str) -> LinkId {
        let link = self.log_in(address);
        self.ask(link, "get", "", GET_ROSTER);
        self.send(link, "<presence/>");
        link
    }

    /// Has each arrive, and discards what they get meanwhile.
    fn online<const N: usize>(&mut self, addresses: [&str; N]) -> [LinkId; N] {
        let links = addresses.map(|address| self.arrive(address));
        self.discard(&links);
        links
    }

    fn discard(&mut self, links: &[LinkId]) {
        links.iter().for_each(|link| drop(self.take(*link)));
    }

    /// Connects the component.
    fn far_side(&mut self) -> LinkId {
        self.log_in_component("c.test", "pw")
    }

    /// Sends a presence of this type. An empty `from` is left out.
    fn presence(&mut self, link: LinkId, kind: &str, from: &str, to: &str) {
        let presence = Element::new("presence", "").with_attr("type", kind);
        let presence = presence.with_optional_attr("from", (!from.is_empty()).then_some(from));
        self.send(link, &presence.with_attr("to", to).to_string());
    }

    /// Subscribes two accounts to each other, and discards what the two links get.
    fn befriend(&mut self, one: (LinkId, &str), other: (LinkId, &str)) {
        for (asker, asked) in [(one, other), (other, one)] {
            self.presence(asker.0, "subscribe", asker.1, asked.1);
            self.presence(asked.0, "subscribed", asked.1, asker.1);
        }
        self.discard(&[one.0, other.0]);
    }

    fn chat(&mut self, link: LinkId, to: &str, body: &str) {
        let body = format!("<body>{body}</body>");
        self.send(
            link,
            &format!("<message type='chat' to='{to}'>{body}</message>"),
        );
    }

    /// Sends a request. An empty `to` is left out.
    fn request(&mut self, link: LinkId, kind: &str, to: &str, payload: &str) {
        let to = if to.is_empty() {
            String::new()
        } else {
            format!("to='{to}'")
        };
        self.send(
            link,
            &format!("<iq type='{kind}' id='q' {to}>{payload}</iq>"),
        );
    }

    /// Returns the reply to a request, and discards the rest.
    #[track_caller]
    fn ask(&mut self, link: LinkId, kind: &str, to: &str, payload: &str) -> Element {
        self.request(link, kind, to, payload);
        let mut received = self.take(link).into_iter();
        received
            .find(|it| it.attr("id") == Some("q"))
            .expect("no reply")
    }

    /// `result`, or the conditions of the error.
    #[track_caller]
    fn outcome(&mut self, link: LinkId, kind: &str, to: &str, payload: &str) -> String {
        gist(&self.ask(link, kind, to, payload))
    }

    /// Takes what was written to `link`, a line for each stanza.
    fn gists(&mut self, link: LinkId) -> Vec<String> {
        let received = self.take(link).into_iter();
        received
            .filter(|it| it.ns() != ns::SM)
            .map(|it| gist(&it))
            .collect()
    }

    /// The items of the roster, a line for each.
    fn roster(&mut self, link: LinkId) -> Vec<String> {
        let reply = self.ask(link, "get", "", GET_ROSTER);
        let items = reply.children().flat_map(|query| query.children());
        items.map(|item| item_gist(&item.to_element())).collect()
    }
}

/// The messages that a new session of Bo's gets.
fn collect(rig: &mut Rig) -> Vec<String> {
    let bo = rig.arrive("bo@a.test/reader");
    let mut gists = rig.gists(bo);
    gists.retain(|gist| !gist.starts_with("available"));
    rig.on(bo).cut();
    gists
}

/// A session that is available, and acknowledges nothing.
fn managed(rig: &mut Rig, address: &str) -> LinkId {
    let link = rig.log_in(address);
    rig.manage(link);
    rig.send(link, "<presence/>");
    link
}

fn gist(stanza: &Element) -> String {
    let kind = stanza.attr("type");
    let from = stanza.attr("from").unwrap_or_default();
    let child = stanza.children().next();
    let grandchild = child.and_then(|child| child.children().next());
    match (stanza.name(), kind, child.map(|child| child.name())) {
        (_, Some("error"), _) => {
            let error = stanza.children().filter(|child| child.name() == "error");
            let conditions = error.flat_map(|error| error.children()).map(|it| it.name());
            Vec::from_iter(conditions.filter(|name| *name != "text")).join(" ")
        }
        ("presence", _, _) => format!("{} {from}", kind.unwrap_or("available")),
        ("iq", Some("result"), _) => "result".into(),
        ("iq", Some("set"), Some("query")) => {
            format!("push {}", item_gist(&grandchild.unwrap().to_element()))
        }
        ("message", _, Some("body")) => child.unwrap().text().into(),
        ("message", _, Some(way @ ("sent" | "received"))) => {
            let inner = grandchild.unwrap().children().next().unwrap();
            format!("{way} {}", gist(&inner.to_element()))
        }
        (name, _, child) => format!("{name} {}", child.unwrap_or_default()),
    }
}

fn item_gist(item: &Element) -> String {
    let values = ["jid", "subscription", "name"].map(|name| item.attr(name));
    let flags = ["ask", "approved"].map(|name| item.attr(name).and(Some(name)));
    let words = values.into_iter().chain(flags).flatten().map(str::to_owned);
    let groups = item.children().map(|group| format!("[{}]", group.text()));
    Vec::from_iter(words.chain(groups)).join(" ")
}

fn roster_query(items: &str) -> String {
    format!("<query xmlns='jabber:iq:roster'>{items}</query>")
}

#[track_caller]
fn assert_has(actual: &Element, pattern: &str) {
    let mut children = actual.children();
    let wanted: Element = pattern.parse().unwrap();
    let is_match = children.any(|child| includes(child, wanted.view()));
    assert!(is_match, "\nexpected {pattern}\n      in {actual}");
}
