//! Answering the requests that come to an HTTP listener.

use super::{Context, Parts as _};
use crate::Instant;
use crate::net::{LinkId, WebCommand, WebEvent, WebRequest, WebResponse};
use crate::server::link::{Wait, WebId};

/// An HTTP request that a [`Module`](super::Module) answers. Both bodies can be streamed.
///
/// The connection is closed if neither side makes progress for as long as a login may take.
#[derive(Debug)]
pub struct WebExchange {
    id: WebId,
    request: WebRequest,
    /// How much of the response's body is to come, once there is a response.
    left: Option<u64>,
    /// The bytes read since the connection was last given more time.
    unrewarded: usize,
}

impl WebExchange {
    /// The method, the path and the headers.
    pub fn request(&self) -> &WebRequest {
        &self.request
    }

    /// Waits for the next piece of the request's body, which is empty at its end. `None` means that
    /// the connection has gone.
    pub async fn read(&mut self, cx: &mut Context) -> Option<Vec<u8>> {
        let piece = read(cx, self.id).await?;
        self.unrewarded += piece.len();
        if self.unrewarded >= LEAST_PROGRESS {
            self.unrewarded = 0;
            cx.links().keep_open(self.id);
        }
        Some(piece)
    }

    /// Sends the response, or the head of one with a streamed body. Only the first counts.
    pub fn respond(&mut self, cx: &mut Context, response: WebResponse) {
        if self.left.is_none() {
            let streamed = response.body_length() - response.body().len() as u64;
            self.left = Some(if self.request.method() == "HEAD" {
                0
            } else {
                streamed
            });
            cx.links().answer(self.id, WebCommand::Respond(response));
        }
    }

    /// Sends a piece of a streamed body, once the peer has taken the last. False means that the
    /// connection has gone, or that no more was announced.
    pub async fn write(&mut self, cx: &mut Context, piece: Vec<u8>) -> bool {
        let (id, left) = (
            self.id,
            self.left.and_then(|it| it.checked_sub(piece.len() as u64)),
        );
        if left.is_none() || !until_writable(cx, id).await {
            return false;
        }
        self.left = left;
        cx.links().answer(id, WebCommand::Body(piece));
        true
    }

    /// Waits for `future`, but not past `deadline`.
    pub(crate) async fn hold(
        &self,
        cx: &mut Context,
        deadline: Instant,
        future: impl Future + Send,
    ) {
        cx.links().keep_open(self.id);
        cx.until_deadline(deadline, future).await;
    }
}

pub(crate) async fn read(cx: &mut Context, id: WebId) -> Option<Vec<u8>> {
    cx.suspend(Wait::Input, |it, waker| {
        it.sessions.links.poll_body(id, waker.waker())
    })
    .await
}

pub(crate) async fn until_writable(cx: &mut Context, id: WebId) -> bool {
    cx.suspend(Wait::Input, |it, waker| {
        it.sessions.links.poll_writable(id, waker.waker())
    })
    .await
}

pub(crate) fn handle(cx: &mut Context, link: LinkId, event: WebEvent<'_>) {
    let request = match event {
        WebEvent::Request(request) => request.clone(),
        WebEvent::Body(piece) => return cx.links().receive_body(link, Some(piece)),
        WebEvent::End => return cx.links().receive_body(link, None),
    };
    let Some(id) = cx.links().begin_request(link) else {
        return;
    };
    let module = cx.router().hosts.web_handler(request.path());
    let mut exchange = WebExchange {
        id,
        request,
        left: None,
        unrewarded: 0,
    };
    cx.later(async move |cx| {
        if let Some(module) = module {
            cx.slot().supervise(module.serve(cx, &mut exchange)).await;
        }
        let missing = WebResponse::new(404).with_body("There is nothing at this path.\n");
        exchange.respond(
            cx,
            missing
                .with_header("Content-Type", "text/plain")
                .with_close(true),
        );
        // The peer must not take a part for the whole.
        if exchange.left != Some(0) {
            cx.links().abort(id);
        }
    });
}

/// A body that only trickles does not keep its connection.
const LEAST_PROGRESS: usize = 16 << 10;
