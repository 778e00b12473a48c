//! Writing to a link, within bounds.

use super::{BURST, Role};
use crate::Stanza;
use crate::net::LinkId;
use crate::server::hub::Hub;
use crate::stream::{Condition, ns};
use crate::xml::Element;

impl Hub {
    /// Writes an element past the session's queue.
    pub(in crate::server) fn send(&mut self, id: LinkId, element: &Element) {
        let link = self.links.get_mut(&id);
        let Some(link) = link.filter(|link| link.channel.is_open() && !link.has_ended) else {
            return;
        };
        if Stanza::is_stanza(element, ns::CLIENT) {
            // Written in the stream's own namespace. Nothing of our making fails.
            let _ = (link.channel).send_stanza(element, usize::MAX, &mut self.outbox);
        } else {
            link.channel.send(element, &mut self.outbox);
        }
        link.count_written(element.heap_size(), &mut self.bursting);
        let queue = match link.role {
            Role::Session(_) => self.config.max_queue_bytes,
            _ => 0,
        };
        if link.is_congested && link.backlog > queue.saturating_add(BURST) {
            self.soon(move |hub| hub.fail(id, Condition::ResourceConstraint));
        }
    }

    pub(in crate::server) fn takes_stanzas(&self, id: LinkId) -> bool {
        (self.links.get(&id))
            .is_some_and(|link| !link.is_congested && !link.has_ended && link.backlog <= BURST)
    }

    pub(in crate::server) fn set_congested(&mut self, id: LinkId, is_congested: bool) {
        if let Some(link) = self.links.get_mut(&id) {
            link.is_congested = is_congested;
            self.end_burst(id);
        }
    }

    /// The event loop has had its chance to report congestion.
    pub(in crate::server) fn end_burst(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id).filter(|link| !link.is_congested) {
            link.backlog = 0;
            if let Some(session) = link.session() {
                self.flush(session);
            }
        }
    }
}
