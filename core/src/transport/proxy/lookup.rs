//! An SRV query that goes through the proxy, as DNS over TCP (RFC 7766).

use std::net::SocketAddr;
use std::time::Duration;

use super::tunnel::{Context, Tunnel};
use crate::Instant;
use crate::net::{Answer, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output};
use crate::transport::dns::Request;

pub(super) struct Lookup {
    server: SocketAddr,
    request: Request,
    tunnel: Tunnel,
    link: Option<LinkId>,
    received: Vec<u8>,
    /// An engine cannot take a query back, so the lookup has to end by itself.
    deadline: Option<Instant>,
}

impl Lookup {
    pub(super) fn new(server: SocketAddr, request: Request) -> Self {
        Self {
            server,
            request,
            tunnel: Tunnel::new(server.ip().to_string(), server.port()),
            link: None,
            received: Vec::new(),
            deadline: None,
        }
    }

    pub(super) fn owns(&self, input: &Input<'_>) -> bool {
        self.tunnel.owns(input)
    }

    /// Takes [`Input::Wake`] or an input that it owns. After a result, [`abort`](Self::abort) it.
    pub(super) fn handle_input(
        &mut self,
        input: Input<'_>,
        cx: &mut Context<'_>,
    ) -> Result<Option<Answer>, LinkError> {
        if *self.deadline.get_or_insert(cx.now + TIMEOUT) <= cx.now {
            return Err(self.error("does not answer"));
        }
        match (self.link, input) {
            (None, input) => {
                if let Some((link, _)) = self.tunnel.handle_input(input, cx)? {
                    self.link = Some(link);
                    cx.outbox.push(Output::Send(link, self.request.for_tcp()));
                }
            }
            (_, Input::Bytes(_, bytes)) => {
                self.received.extend_from_slice(bytes);
                if let Some(reply) = Request::reply_in(&self.received) {
                    let answer = self.request.read(reply);
                    return answer.map(Some).map_err(|it| self.error(&it.to_string()));
                }
            }
            (_, Input::Closed(..)) => return Err(self.error("closed the connection")),
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn poll_timeout(&self, then: Instant) -> Option<Instant> {
        let tunnel = self.tunnel.poll_timeout(then);
        tunnel.into_iter().chain(self.deadline).min()
    }

    pub(super) fn abort(&mut self, outbox: &mut Outbox) {
        self.tunnel.abort(outbox);
    }

    fn error(&self, what: &str) -> LinkError {
        let message = format!("the name server {} {what}", self.server);
        LinkError::new(LinkErrorKind::Dns, message)
    }
}

const TIMEOUT: Duration = Duration::from_secs(30);
