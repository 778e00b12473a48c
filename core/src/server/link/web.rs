//! The HTTP requests on a link that has not opened a WebSocket. A link of the proxy is like
//! one request and one response without heads.

use std::mem;
use std::task::{Poll, Waker};

use super::{Due, Links, Role};
use crate::net::{Incoming, LinkId, Output, WebCommand};

/// The request under way.
#[derive(Default)]
pub(super) struct Web {
    /// Tells it from the link's earlier ones.
    number: u64,
    body: Vec<u8>,
    is_whole: bool,
    pub(super) is_raw: bool,
    waker: Option<Waker>,
}

impl Web {
    pub(super) fn wake(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        self.wake();
    }
}

/// Names a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WebId(LinkId, u64);

impl Links {
    /// Accepts a link whose bytes are no XML.
    pub(crate) fn accept_raw(&mut self, incoming: Incoming) -> Option<(LinkId, WebId)> {
        let id = self.accept(incoming, "", Box::new(()))?;
        self.get_mut(id)?.web.get_or_insert_default().is_raw = true;
        Some((id, WebId(id, 0)))
    }

    pub(crate) fn is_raw(&self, id: LinkId) -> bool {
        self.get(id)
            .and_then(|link| link.web.as_ref())
            .is_some_and(|web| web.is_raw)
    }

    pub(crate) fn begin_request(&mut self, id: LinkId) -> Option<WebId> {
        let web = self
            .get_mut(id)
            .filter(|it| it.is_upgrading)?
            .web
            .get_or_insert_default();
        (web.number, web.body, web.is_whole) = (web.number + 1, Vec::new(), false);
        let request = WebId(id, web.number);
        self.note_progress(id);
        Some(request)
    }

    /// `None` ends the body.
    pub(crate) fn receive_body(&mut self, id: LinkId, piece: Option<&[u8]>) {
        if let Some(link) = self.get_mut(id)
            && let Some(web) = &mut link.web
        {
            web.body.extend_from_slice(piece.unwrap_or_default());
            web.is_whole = piece.is_none();
            link.was_paused = web.body.len() >= MAX_BODY && !web.is_whole;
            web.wake();
        }
    }

    /// Takes what has come of the body, which is nothing at its end. `None` means that it is cut.
    pub(crate) fn poll_body(&mut self, request: WebId, waker: &Waker) -> Poll<Option<Vec<u8>>> {
        let Some(web) = self.web(request) else {
            return Poll::Ready(None);
        };
        if web.body.is_empty() && !web.is_whole {
            web.waker = Some(waker.clone());
            return Poll::Pending;
        }
        let piece = mem::take(&mut web.body);
        if self
            .get_mut(request.0)
            .is_some_and(|link| mem::take(&mut link.was_paused))
        {
            self.rt.outbox.push(Output::ResumeReading(request.0));
        }
        Poll::Ready(Some(piece))
    }

    /// Waits until the peer has read most of what was written. False means that it never will.
    pub(crate) fn poll_writable(&mut self, request: WebId, waker: &Waker) -> Poll<bool> {
        let is_congested = self.get(request.0).is_some_and(|link| link.is_congested);
        match self.web(request) {
            Some(web) if is_congested => {
                web.waker = Some(waker.clone());
                Poll::Pending
            }
            web => Poll::Ready(web.is_some()),
        }
    }

    pub(crate) fn answer(&mut self, request: WebId, command: WebCommand) {
        if let Some(is_raw) = self.web(request).map(|web| web.is_raw) {
            self.rt.outbox.push(match command {
                WebCommand::Body(bytes) if is_raw => Output::Send(request.0, bytes),
                command => Output::Web(request.0, command),
            });
            self.note_progress(request.0);
        }
    }

    pub(crate) fn abort(&mut self, request: WebId) {
        if self.web(request).is_some() {
            self.close(request.0, None);
        }
    }

    /// Gives the link as long again as a login has.
    pub(crate) fn keep_open(&mut self, request: WebId) {
        self.note_progress(request.0);
    }

    fn note_progress(&mut self, id: LinkId) {
        if let Some(link) = self
            .all
            .get_mut(&id)
            .filter(|it| matches!(it.role, Role::Login))
        {
            self.timers.cancel(link.timer);
            link.timer = self.timers.set(
                self.rt.now + self.rt.settings.login_timeout,
                (id, Due::Login),
            );
        }
    }

    fn web(&mut self, WebId(id, number): WebId) -> Option<&mut Web> {
        self.get_mut(id)?
            .web
            .as_deref_mut()
            .filter(|web| web.number == number)
    }
}

/// How much of a body may wait for its handler.
const MAX_BODY: usize = 256 << 10;
