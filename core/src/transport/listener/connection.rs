//! One accepted connection: where it stands in a request, and in the response to that.

use std::net::SocketAddr;

use crate::net::{LinkError, Security, WebResponse};
use crate::transport::http::body::BodyReader;
use crate::transport::http::wire::{HeadReader, RequestHead, failure, lists};

pub(super) struct Connection {
    pub(super) peer: SocketAddr,
    /// Whether the port is for HTTP, and not for WebSocket alone.
    pub(super) serves_http: bool,
    /// Whether the engine has asked for its requests.
    pub(super) is_passed_on: bool,
    pub(super) is_congested: bool,
    pub(super) security: Security,
    /// What came after a request whose response is not complete.
    pub(super) unread: Vec<u8>,
    head: HeadReader,
    /// The body that is arriving.
    body: Option<BodyReader>,
    reply: Option<Reply>,
}

/// A response that is owed.
struct Reply {
    wants_body: bool,
    /// Whether the client waits for `100 Continue`.
    wants_continue: bool,
    is_last: bool,
    /// How much of its body is to come, once its head is written.
    left: Option<u64>,
}

pub(super) enum Step<'a> {
    Head(RequestHead),
    Body(&'a [u8]),
    End,
}

impl Connection {
    pub(super) fn new(peer: SocketAddr, serves_http: bool) -> Self {
        Self {
            peer,
            serves_http,
            is_passed_on: false,
            is_congested: false,
            security: Security::default(),
            unread: Vec::new(),
            head: HeadReader::default(),
            body: None,
            reply: None,
        }
    }

    /// Consumes `input` up to the end of the next step, or sets it aside if that has to wait.
    pub(super) fn read<'a>(&mut self, input: &mut &'a [u8]) -> Result<Option<Step<'a>>, LinkError> {
        if let Some(body) = &mut self.body {
            if let Some(piece) = body.read(input)? {
                return Ok(Some(Step::Body(piece)));
            }
            return Ok(self.body.take_if(|body| body.is_whole()).map(|_| Step::End));
        }
        if !self.is_ready() {
            if self.unread.len() + input.len() > MAX_UNREAD {
                return Err(failure("too many requests are sent ahead"));
            }
            self.unread.extend_from_slice(std::mem::take(input));
            return Ok(None);
        }
        let Some(head) = self.head.request(input)? else {
            return Ok(None);
        };
        self.body = Some(BodyReader::of_request(&head.headers)?);
        self.reply = Some(Reply {
            wants_body: head.method != "HEAD",
            wants_continue: !head.is_old && lists(&head.headers, "expect", "100-continue"),
            is_last: head.is_old || lists(&head.headers, "connection", "close"),
            left: None,
        });
        Ok(Some(Step::Head(head)))
    }

    /// Whether the next request may begin.
    pub(super) fn is_ready(&self) -> bool {
        self.reply.is_none() && !self.is_congested
    }

    pub(super) fn is_in_body(&self) -> bool {
        self.body.as_ref().is_some_and(|body| !body.is_whole())
    }

    /// Whether the client is to be told now to send its body.
    pub(super) fn take_continue(&mut self) -> bool {
        let is_in_body = self.is_in_body();
        let unanswered = self.reply.as_mut().filter(|reply| reply.left.is_none());
        unanswered.is_some_and(|reply| std::mem::take(&mut reply.wants_continue)) && is_in_body
    }

    /// The bytes of `response`, unless no request waits for one.
    pub(super) fn respond(&mut self, response: &WebResponse) -> Option<Vec<u8>> {
        let is_early = self.is_in_body();
        let reply = self.reply.as_mut().filter(|reply| reply.left.is_none())?;
        reply.is_last |= is_early || response.closes();
        let mut bytes = head(response, reply.is_last);
        reply.left = Some(0);
        if reply.wants_body && has_body(response) {
            bytes.extend_from_slice(response.body());
            reply.left = Some(response.body_length() - response.body().len() as u64);
        }
        Some(bytes)
    }

    /// Counts a piece of a streamed body.
    pub(super) fn stream(&mut self, piece: &[u8]) -> Result<(), LinkError> {
        let left = self.reply.as_mut().and_then(|reply| reply.left.as_mut());
        let left = left.filter(|left| piece.len() as u64 <= **left);
        *left.ok_or_else(|| failure("the response is longer than was announced"))? -=
            piece.len() as u64;
        Ok(())
    }

    /// Forgets a response that is complete, and returns whether the connection ends with it.
    pub(super) fn finish_reply(&mut self) -> Option<bool> {
        let reply = self.reply.take_if(|reply| reply.left == Some(0))?;
        Some(reply.is_last)
    }

    /// What to tell a client whose request is bad, unless a response has begun.
    pub(super) fn refusal(&self, reason: &LinkError) -> Option<Vec<u8>> {
        if self.reply.as_ref().is_some_and(|it| it.left.is_some()) {
            return None;
        }
        let served = match self.serves_http {
            true => "HTTP",
            false => "XMPP over WebSocket",
        };
        let response = text(400, format!("This port serves {served}, and {reason}.\n"));
        let response = response.with_header("Sec-WebSocket-Version", "13");
        Some([&head(&response, true), response.body()].concat())
    }
}

/// A response in plain text, after which the connection ends, so that an idle one holds nothing.
pub(in crate::transport) fn text(status: u16, body: impl Into<Vec<u8>>) -> WebResponse {
    let response = WebResponse::new(status).with_body(body).with_close(true);
    response.with_header("Content-Type", "text/plain; charset=utf-8")
}

fn head(response: &WebResponse, is_last: bool) -> Vec<u8> {
    let status = response.status();
    let mut head = format!("HTTP/1.1 {status} {}\r\n", reason(status));
    if is_last {
        head.push_str("Connection: close\r\n");
    }
    if has_body(response) {
        head += &format!("Content-Length: {}\r\n", response.body_length());
    }
    for (name, value) in response.headers() {
        head.extend([name, ": ", value, "\r\n"]);
    }
    (head + "\r\n").into_bytes()
}

fn has_body(response: &WebResponse) -> bool {
    !matches!(response.status(), 204 | 304)
}

/// Clients ignore it, and it may be empty.
fn reason(status: u16) -> &'static str {
    match status {
        200 => "OK",
        400 => "Bad Request",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        503 => "Service Unavailable",
        _ => "",
    }
}

/// More than an event loop reads at once.
const MAX_UNREAD: usize = 256 << 10;
