//! Ending a link, and forgetting it once nothing is pending.

use super::{Links, Notice, Role};
use crate::dispatch::{Ticket, promise_or};
use crate::net::{LinkId, Output};
use crate::server::runtime::shrink;
use crate::stream::{Condition, StreamError};

impl Links {
    /// Ends the stream with an error, and its session with it.
    pub(crate) fn fail(&mut self, id: LinkId, error: impl Into<StreamError>) {
        match self.get_mut(id).filter(|link| link.session().is_some()) {
            Some(link) => {
                link.is_waiting = true;
                self.notices.push_front((id, Notice::Failed(error.into())));
            }
            None => self.close(id, Some(&error.into())),
        }
    }

    /// Ends the stream, leaving its session to the caller.
    pub(crate) fn close(&mut self, id: LinkId, error: Option<&StreamError>) {
        let Some(link) = self.all.get_mut(&id) else {
            return;
        };
        match link.role {
            Role::Closed(_) => return,
            Role::Peer(listed) => _ = self.peers.remove(&(listed, id)),
            _ => {}
        }
        let outbox = &mut self.rt.outbox;
        match error {
            _ if link.is_upgrading => outbox.push(Output::Abort(id)),
            _ if link.has_ended || link.web.as_ref().is_some_and(|web| web.is_raw) => {
                outbox.push(Output::Close(id))
            }
            Some(error) => {
                tracing::debug!(peer = %link.peer, %error, "ending a stream");
                link.channel.fail(error, outbox);
            }
            None => link.channel.close(outbox),
        }
        link.role = Role::Closed(Vec::new());
        (link.login, link.web, link.unread, link.next) = (None, None, Vec::new(), None);
        self.timers.cancel(link.timer);
        self.logins.remove(&id);
        self.large_logins.remove(&id);
        self.remove_if_settled(id);
    }

    pub(crate) fn close_logins(&mut self) {
        while let Some(id) = self.logins.pop_first() {
            self.fail(id, Condition::SystemShutdown);
        }
    }

    pub(crate) fn close_peers(&mut self) {
        while let Some((_, id)) = self.peers.pop_first() {
            self.fail(id, Condition::SystemShutdown);
        }
    }

    /// If something is pending for a closed link, returns what waits for that.
    pub(crate) fn until_settled(&mut self, id: LinkId) -> Option<Ticket<()>> {
        let Role::Closed(waiting) = &mut self.get_mut(id)?.role else {
            return None;
        };
        let (promise, ticket) = promise_or(|| ());
        waiting.push(promise);
        Some(ticket)
    }

    pub(super) fn remove_if_settled(&mut self, id: LinkId) {
        if self.get(id).is_some_and(|link| link.is_settled()) {
            self.all.remove(&id);
            shrink(&mut self.all);
        }
    }
}
