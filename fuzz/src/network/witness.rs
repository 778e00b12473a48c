//! What every device's traffic must keep to.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tercet::stream::Direction;
use tercet::xml::Element;
use tercet::{Address, Stanza};

use super::super::changes::{SIGNED, has_part};

#[derive(Clone, Default)]
pub(super) struct Witness(Arc<Mutex<Seen>>);

#[derive(Default)]
pub(super) struct Seen {
    /// Once a server changes what it writes, nothing about senders holds.
    pub(super) has_lying_server: bool,
    /// Once anyone does, a client may have misunderstood its server.
    pub(super) has_liar: bool,
    /// Once links break or stanzas are changed, a reply can be lost or come again.
    pub(super) is_disturbed: bool,
    /// How many replies each request has had.
    replies: BTreeMap<String, usize>,
    /// The stanzas that devices have sent and received, for replaying.
    stanzas: Vec<(&'static str, Element, Direction)>,
}

impl Witness {
    pub(super) fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap()
    }

    pub(super) fn observer(&self, name: &'static str) -> impl Fn(Direction, &Element) + use<> {
        let witness = self.clone();
        move |direction, element| {
            super::super::trace(format_args!("  {name} {direction:?} {element}"));
            witness.seen().see(name, direction, element);
        }
    }
}

impl Seen {
    /// Marks a stanza that an input has written with who really sends it, and counts on a reply if
    /// it is a request that no other device has to answer.
    pub(super) fn sign(&mut self, mut element: Element, sender: &Address) -> Option<Stanza> {
        element.set_attr(SIGNED, sender.bare_str());
        let mut stanza = Stanza::try_from(element).ok()?;
        let is_for_server = stanza.recipient().is_none_or(|to| {
            to.is_bare()
                && !["gate.", "hall."]
                    .iter()
                    .any(|it| to.domain().starts_with(it))
        });
        let is_request = matches!(&stanza, Stanza::Iq(iq) if iq.is_request());
        if is_request && is_for_server && stanza.sender().is_none() && sender.local().is_some() {
            stanza.set_id(&format!("{REQUEST}{}", self.replies.len()));
            self.replies.insert(stanza.id()?.into(), 0);
        } else if stanza.id().is_some_and(|it| it.starts_with(REQUEST)) {
            stanza.set_id("other");
        }
        Some(stanza)
    }

    /// The stanza with a part of this name that a device has seen, or the one that many before it.
    pub(super) fn recall(&self, device: &str, name: &str, age: usize) -> Option<Element> {
        let all = self.stanzas.iter().rev().filter(|it| it.0 == device);
        all.map(|it| &it.1)
            .filter(|it| has_part(it, name))
            .nth(age)
            .cloned()
    }

    /// The last that devices other than Vera's have written.
    pub(super) fn sent(&self) -> Vec<Element> {
        let all = self
            .stanzas
            .iter()
            .rev()
            .filter(|it| it.0 != "vera" && it.2 == Direction::Sent);
        all.take(30).map(|it| it.1.clone()).collect()
    }

    /// That of the last invitation.
    pub(super) fn token(&self) -> Option<String> {
        self.stanzas.iter().rev().find_map(|(_, stanza, _)| {
            let text = stanza.to_string();
            Some(
                text.split_once(";preauth=")?
                    .1
                    .split([';', '<'])
                    .next()?
                    .into(),
            )
        })
    }

    pub(super) fn is_answered(&self) -> bool {
        self.is_disturbed || self.replies.values().all(|it| *it > 0)
    }

    pub(super) fn assert_answered_once(&self) {
        let is_once = self.replies.values().all(|it| *it == 1);
        assert!(self.is_disturbed || is_once, "replies: {:?}", self.replies);
    }

    fn see(&mut self, device: &'static str, direction: Direction, element: &Element) {
        let is_stanza = ["iq", "message", "presence"].contains(&element.name());
        if !is_stanza {
            let is_complaint =
                element.name() == "error" && element.children().any(|it| it.name() == ILL_FORMED);
            return assert!(!is_complaint, "{device}: {element}");
        }
        let mut kept = element.clone();
        kept.move_namespace("jabber:component:accept", "jabber:client");
        self.stanzas.push((device, kept, direction));
        if direction == Direction::Sent {
            return;
        }
        if let Some(count) = element.attr("id").and_then(|it| self.replies.get_mut(it)) {
            *count += usize::from(element.name() == "iq");
        }
        if let Some(signer) = element.attr(SIGNED).filter(|_| !self.has_lying_server) {
            let sender: Address = element.attr("from").unwrap().parse().unwrap();
            let is_relayed = ["rooms.", "hall."]
                .iter()
                .any(|it| sender.domain().starts_with(it));
            let is_signer = [sender.bare_str(), sender.domain()].contains(&signer);
            assert!(is_signer || is_relayed, "{device} got a forgery: {element}");
        }
    }
}

/// The condition with which a peer refuses what is written to it.
pub(super) const ILL_FORMED: &str = "not-well-formed";
const REQUEST: &str = "request-";
