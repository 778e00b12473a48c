//! Writing to a link, within bounds.

use std::mem;

use super::{Link, Links, Notice};
use crate::Stanza;
use crate::net::LinkId;
use crate::stream::{Condition, Header, ns};
use crate::xml::{Element, Template};

impl Links {
    pub(crate) fn send_header(&mut self, id: LinkId, header: &Header) {
        if let Some(link) = self.all.get_mut(&id) {
            link.channel.open(header, &mut self.rt.outbox);
        }
    }

    pub(crate) fn restart_stream(&mut self, id: LinkId) {
        if let Some(link) = self.get_mut(id) {
            link.channel.restart();
        }
    }

    /// Writes an element past the session's queue.
    pub(crate) fn send(&mut self, id: LinkId, element: &Element) {
        let link = self.all.get_mut(&id);
        let Some(link) = link.filter(|link| link.channel.is_open() && !link.has_ended) else {
            return;
        };
        if Stanza::is_stanza(element, ns::CLIENT) {
            // Written in the stream's own namespace. Nothing of our making fails.
            let _ = link
                .channel
                .send_stanza(element, usize::MAX, &mut self.rt.outbox);
        } else {
            link.channel.send(element, &mut self.rt.outbox);
        }
        link.count_written(element.heap_size(), &mut self.bursting);
        let queue = link
            .session()
            .map_or(0, |_| self.rt.settings.max_queue_bytes);
        if link.is_congested && link.backlog > queue.saturating_add(BURST) {
            self.fail(id, Condition::ResourceConstraint);
        }
    }

    /// Writes a stanza of the session's queue. Returns false for one that XML cannot carry.
    pub(crate) fn send_stanza(&mut self, id: LinkId, stanza: &Element) -> bool {
        self.all.get_mut(&id).is_some_and(|link| {
            let written = link
                .channel
                .send_stanza(stanza, usize::MAX, &mut self.rt.outbox);
            written
                .map(|size| link.count_written(size, &mut self.bursting))
                .is_ok()
        })
    }

    /// The same for one copy of a broadcast.
    pub(crate) fn send_copy(
        &mut self,
        id: LinkId,
        stanza: &Element,
        to: &str,
        templates: &mut [Option<Template>; 2],
    ) -> bool {
        self.all.get_mut(&id).is_some_and(|link| {
            let written = link
                .channel
                .send_copy(stanza, to, templates, &mut self.rt.outbox);
            written
                .map(|size| link.count_written(size, &mut self.bursting))
                .is_ok()
        })
    }

    pub(crate) fn takes_stanzas(&self, id: LinkId) -> bool {
        self.get(id)
            .is_some_and(|link| !link.is_congested && !link.has_ended && link.backlog <= BURST)
    }

    pub(crate) fn set_congested(&mut self, id: LinkId, is_congested: bool) {
        if let Some(link) = self.get_mut(id) {
            link.is_congested = is_congested;
            link.web.iter_mut().for_each(|web| web.wake());
            self.end_burst(id);
        }
    }

    /// Takes the links that wrote enough in the last turn, to end their bursts in this one.
    pub(crate) fn take_bursting(&mut self) -> Vec<LinkId> {
        mem::take(&mut self.bursting)
    }

    /// The event loop has had its chance to report congestion.
    pub(crate) fn end_burst(&mut self, id: LinkId) {
        if let Some(link) = self.all.get_mut(&id).filter(|link| !link.is_congested) {
            link.backlog = 0;
            self.notices.push_back((id, Notice::Writable));
        }
    }
}

impl Link {
    fn count_written(&mut self, size: usize, bursting: &mut Vec<LinkId>) {
        if self.backlog <= BURST && self.backlog + size > BURST {
            bursting.push(self.channel.link());
        }
        self.backlog += size;
        self.quiet_checks = 0;
    }
}

/// The bytes of stanzas that one link is given before the event loop can report congestion.
const BURST: usize = 256 << 10;
