//! Ending a link, and forgetting it once nothing is pending.

use super::Role;
use crate::net::{LinkId, Output};
use crate::server::hub::Hub;
use crate::stream::StreamError;

impl Hub {
    /// Ends the stream with an error, and its session with it.
    pub(in crate::server) fn fail(&mut self, id: LinkId, error: impl Into<StreamError>) {
        match self.links.get(&id).and_then(|link| link.session()) {
            Some(session) => self.end_session(session, error.into()),
            None => self.close_link(id, Some(&error.into())),
        }
    }

    /// Ends the stream, leaving its session to the caller.
    pub(in crate::server) fn close_link(&mut self, id: LinkId, error: Option<&StreamError>) {
        self.list_peer(id, None);
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let is_upgrading = match &link.role {
            Role::Over(_) => return,
            Role::Login(login) => {
                let domain = login.domain.as_ref();
                if domain.is_some_and(|domain| self.lookups.cancel(domain, id)) {
                    link.holds -= 1;
                }
                login.is_upgrading()
            }
            Role::Peer(peer) => peer.is_upgrading,
            Role::Session(_) => false,
        };
        match error {
            _ if is_upgrading => self.outbox.push(Output::Abort(id)),
            _ if link.has_ended => self.outbox.push(Output::Close(id)),
            Some(error) => {
                tracing::debug!(peer = %link.peer, %error, "ending a stream");
                link.channel.fail(error, &mut self.outbox);
            }
            None => link.channel.close(&mut self.outbox),
        }
        link.role = Role::Over(Vec::new());
        link.unread = Vec::new();
        link.next = None;
        self.timers.cancel(link.timer);
        self.logins.remove(&id);
        self.large_logins.remove(&id);
        self.reap(id);
    }

    /// Runs `then` when nothing is pending for a closed link. The cause waits.
    pub(in crate::server) fn after_link(
        &mut self,
        id: LinkId,
        then: impl FnOnce(&mut Self) + Send + 'static,
    ) {
        let hold = self.hold();
        let then = Box::new(|hub: &mut Self| hub.resume(hold, then));
        match self.links.get_mut(&id).map(|link| &mut link.role) {
            Some(Role::Over(waiting)) => waiting.push(then),
            _ => self.soon(then),
        }
    }

    pub(super) fn reap(&mut self, id: LinkId) {
        if self.links.get(&id).is_some_and(|link| link.is_settled())
            && let Some(Role::Over(waiting)) = self.links.remove(&id).map(|link| link.role)
        {
            crate::server::hub::shrink(&mut self.links);
            waiting.into_iter().for_each(|then| self.soon(then));
        }
    }
}
