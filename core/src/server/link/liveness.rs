//! Noticing that a link has gone silent.

use std::time::Duration;

use super::{Due, Links, Notice, Role};
use crate::Instant;
use crate::net::LinkId;
use crate::stream::Condition;

impl Links {
    /// Has a silent session asked for a sign of life, and drops its link if none comes.
    pub(super) fn check_session(&mut self, id: LinkId, probed: Option<Instant>) {
        let (now, settings) = (self.rt.now, &self.rt.settings);
        let Some(link) = self.all.get_mut(&id) else {
            return;
        };
        // It is not the peer's fault if we are not reading.
        if link.is_paused() {
            link.heard = now;
        }
        let mut probed = probed.filter(|probed| link.heard < *probed);
        if probed.is_some_and(|probed| probed + PROBE_TIMEOUT <= now) {
            return self
                .notices
                .push_back((id, Notice::Lost(Some(Condition::ConnectionTimeout))));
        }
        let idle_at = link.heard + settings.keepalive;
        // A proxy drops a WebSocket on which we send nothing, whatever the client sends.
        link.quiet_checks = link.quiet_checks.saturating_add(1);
        let is_framed = link.channel.is_framed();
        if probed.is_none() && ((is_framed && link.quiet_checks >= 3) || idle_at <= now) {
            probed = Some(now);
            self.notices.push_back((id, Notice::Silent));
        }
        let mut deadline = probed.map_or(idle_at, |probed| probed + PROBE_TIMEOUT);
        if is_framed {
            deadline = deadline.min(now + settings.websocket_keepalive / 3);
        }
        link.timer = self.timers.set(deadline, (id, Due::SessionCheck(probed)));
    }

    /// Closes another server's link that has gone silent. It gets longer than ours, so that its
    /// owner, who knows that nothing is on its way, is the first to close.
    pub(super) fn check_peer(&mut self, id: LinkId) {
        let (Some(link), Some(federation)) = (self.all.get_mut(&id), &self.rt.settings.federation)
        else {
            return;
        };
        if link.is_paused() {
            link.heard = self.rt.now;
        }
        match link.heard + federation.idle_timeout * 2 {
            idle_at if idle_at <= self.rt.now => self.end_our_half(id),
            idle_at => link.timer = self.timers.set(idle_at, (id, Due::PeerCheck)),
        }
    }

    /// Closes the link that has been silent longest, if there are too many. Reading does not keep
    /// the list up to date, so that is done here, as far as needed.
    pub(super) fn make_room_for_peer(&mut self) {
        let max_links = self
            .rt
            .settings
            .federation
            .as_ref()
            .map_or(0, |it| it.max_links);
        while self.peers.len() >= max_links
            && let Some((listed, id)) = self.peers.pop_first()
        {
            match self.all.get_mut(&id).filter(|link| link.heard > listed) {
                Some(link) => {
                    link.role = Role::Peer(link.heard);
                    self.peers.insert((link.heard, id));
                }
                None => self.end_our_half(id),
            }
        }
    }

    /// We still take what is on its way (RFC 6120, section 4.4).
    fn end_our_half(&mut self, id: LinkId) {
        if let Some(link) = self.all.get_mut(&id)
            && let Role::Peer(listed) = link.role
        {
            self.peers.remove(&(listed, id));
            link.channel.end(&mut self.rt.outbox);
            self.timers.cancel(link.timer);
            link.timer = self
                .timers
                .set(self.rt.now + CLOSE_TIMEOUT, (id, Due::Close));
        }
    }
}

const PROBE_TIMEOUT: Duration = Duration::from_secs(60);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
