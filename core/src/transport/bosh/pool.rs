//! The requests of one session that are under way, and the HTTP connections that carry them.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use super::body::CONTENT_TYPE;
use crate::Instant;
use crate::net::{
    Carrier, Endpoint, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output, TlsRole, Upgrade,
};
use crate::transport::Web;
use crate::transport::http::coding::Decoder;
use crate::transport::http::wire::{
    Part, ResponseReader, explain_status, failure, lists, request_head,
};

pub(super) struct Pool {
    url: Endpoint,
    /// Every connection goes where the first went, which keeps a session on one node of a cluster.
    place: Place,
    upgrade: Upgrade,
    pub(super) web: Web,
    connections: Vec<Connection>,
    /// In the order of their request ids.
    requests: VecDeque<Request>,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    Address(SocketAddr),
    /// The URL's host, which a proxy resolves.
    Name,
    Supplied,
}

struct Connection {
    id: LinkId,
    is_ready: bool,
    is_last_use: bool,
    reader: ResponseReader,
    decoder: Option<Box<Decoder>>,
}

/// What became of a connection that bytes came on.
enum Outcome {
    Usable,
    UsedUp,
    /// The request did not get past a reverse proxy.
    GatewayFailed(LinkError),
}

struct Request {
    /// Kept, since a request whose connection breaks is sent again (XEP-0124, section 14.3).
    message: Vec<u8>,
    tries: u8,
    gateway_failures: u32,
    sent_at: Option<Instant>,
    /// When it may be sent again.
    paused_until: Option<Instant>,
    carrier: Option<LinkId>,
    response: Vec<u8>,
    is_answered: bool,
}

impl Pool {
    /// Starts with the engine's own link, and asks for its upgrade.
    pub(super) fn new(
        first: LinkId,
        url: Endpoint,
        place: Place,
        tls: Option<TlsRole>,
        web: Web,
        outbox: &mut Outbox,
    ) -> Self {
        let upgrade = Upgrade::new(tls, Carrier::Stream);
        outbox.push(Output::Upgrade(first, upgrade.clone()));
        Self {
            url,
            place,
            upgrade,
            web,
            connections: vec![Connection::new(first)],
            requests: VecDeque::new(),
        }
    }

    pub(super) fn owns(&self, id: LinkId) -> bool {
        self.connections
            .iter()
            .any(|connection| connection.id == id)
    }

    /// The requests whose responses have not been taken.
    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn has_sent_all(&self) -> bool {
        !self.requests.iter().any(Request::is_unsent)
    }

    pub(super) fn post(&mut self, body: &[u8]) {
        let length = body.len().to_string();
        let headers = [("Content-Type", CONTENT_TYPE), ("Content-Length", &length)];
        let mut message = request_head("POST", &self.url, &self.web.user_agent, headers);
        message.extend_from_slice(body);
        self.requests.push_back(Request {
            message,
            tries: 0,
            gateway_failures: 0,
            sent_at: None,
            paused_until: None,
            carrier: None,
            response: Vec::new(),
            is_answered: false,
        });
    }

    /// The response to the oldest request. Responses may come in any order, but count in this one.
    pub(super) fn response(&self) -> Option<&[u8]> {
        self.requests
            .front()
            .filter(|request| request.is_answered)
            .map(|request| &request.response[..])
    }

    pub(super) fn drop_oldest(&mut self) {
        self.requests.pop_front();
    }

    pub(super) fn repeat_oldest(&mut self, cause: LinkError) -> Result<(), LinkError> {
        self.requests
            .front_mut()
            .map_or(Ok(()), |request| request.repeat(cause))
    }

    /// Sends what has not been sent, opening connections as needed. Returns the size of the last.
    pub(super) fn flush(&mut self, now: Instant, outbox: &mut Outbox) -> Option<usize> {
        for request in &mut self.requests {
            request.paused_until.take_if(|until| *until <= now);
        }
        let is_busy = |id| {
            self.requests
                .iter()
                .any(|request| request.carrier == Some(id))
        };
        let idle = self
            .connections
            .iter()
            .filter(|c| c.is_ready && !is_busy(c.id));
        let idle: Vec<_> = idle.map(|connection| connection.id).collect();
        let mut unsent = self
            .requests
            .iter_mut()
            .filter(|request| request.is_unsent())
            // No request may overtake an earlier one.
            .take_while(|request| request.paused_until.is_none())
            .fuse();
        let mut size = None;
        for (id, request) in idle.into_iter().zip(&mut unsent) {
            size = Some(request.message.len());
            (request.carrier, request.sent_at) = (Some(id), Some(now));
            outbox.push(Output::Send(id, request.message.clone()));
        }
        let connecting = self
            .connections
            .iter()
            .filter(|connection| !connection.is_ready)
            .count();
        for _ in connecting..unsent.count() {
            let id = outbox.new_id();
            outbox.push(match self.place {
                Place::Address(address) => Output::Connect(id, Some(address)),
                Place::Name => Output::ConnectByName(id, self.url.host().into(), self.url.port()),
                Place::Supplied => Output::Connect(id, None),
            });
            self.connections.push(Connection::new(id));
        }
        size
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.requests.iter().filter_map(|it| it.paused_until).min()
    }

    /// Takes an input about the connection `id`. An error ends the session.
    pub(super) fn handle_input(
        &mut self,
        now: Instant,
        id: LinkId,
        input: Input<'_>,
        outbox: &mut Outbox,
    ) -> Result<(), LinkError> {
        let Some(index) = self
            .connections
            .iter()
            .position(|connection| connection.id == id)
        else {
            return Ok(());
        };
        let connection = &mut self.connections[index];
        let request = self
            .requests
            .iter_mut()
            .find(|request| request.carrier == Some(id));
        match (input, request) {
            (Input::Connected(_), _) => outbox.push(Output::Upgrade(id, self.upgrade.clone())),
            (Input::Upgraded(..), _) => connection.is_ready = true,
            (Input::Bytes(_, bytes), Some(request)) => match connection.read(bytes, request)? {
                Outcome::Usable => {}
                Outcome::UsedUp => {
                    self.connections.remove(index);
                    outbox.push(Output::Close(id));
                }
                Outcome::GatewayFailed(cause) => {
                    self.connections.remove(index);
                    outbox.push(Output::Abort(id));
                    request.repeat_later(now, cause)?;
                }
            },
            // Such as a 408 on an idle connection.
            (Input::Bytes(..), None) => {
                self.connections.remove(index);
                outbox.push(Output::Abort(id));
            }
            (Input::Closed(_, error), request) => {
                let mut connection = self.connections.remove(index);
                let is_whole = error.is_none() && connection.reader.ends_by_closing();
                let cause = error.unwrap_or_else(|| {
                    LinkError::new(
                        LinkErrorKind::Io,
                        "the BOSH server closed the connection without an answer",
                    )
                });
                match request {
                    Some(request) if is_whole => connection.finish(request)?,
                    Some(request) => {
                        request.forget_failures_if_held(now);
                        request.repeat(cause)?;
                    }
                    None if connection.is_ready => {}
                    None => {
                        let waiting = self.requests.iter_mut().find(|request| request.is_unsent());
                        waiting.map_or(Ok(()), |request| request.repeat(cause))?;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Ends every connection with `Output::Close` or `Output::Abort`.
    pub(super) fn shut(self, how: fn(LinkId) -> Output, outbox: &mut Outbox) {
        for connection in self.connections {
            outbox.push(if connection.is_ready {
                how(connection.id)
            } else {
                Output::Abort(connection.id)
            });
        }
    }
}

impl Connection {
    fn new(id: LinkId) -> Self {
        Self {
            id,
            is_ready: false,
            is_last_use: false,
            reader: ResponseReader::default(),
            decoder: None,
        }
    }

    fn read(&mut self, mut bytes: &[u8], request: &mut Request) -> Result<Outcome, LinkError> {
        while let Some(part) = self.reader.read(&mut bytes)? {
            match (part, &mut self.decoder) {
                (Part::Head(200, mut headers), decoder) => {
                    self.is_last_use = lists(&headers, "connection", "close");
                    *decoder = Decoder::of(&mut headers)?;
                }
                (Part::Head(status, headers), _) => {
                    let answer = explain_status(status, &headers);
                    let cause = failure(format!("the BOSH server answered with {answer}"));
                    return match status {
                        408 | 429 | 502..=504 | 520..=524 => Ok(Outcome::GatewayFailed(cause)),
                        _ => Err(cause),
                    };
                }
                (Part::Body(body), None) => request.add_to_response(body)?,
                (Part::Body(body), Some(decoder)) => {
                    decoder.push(body)?;
                    while decoder.has_more() {
                        request.add_to_response(&decoder.next_piece()?)?;
                    }
                }
                (Part::End, _) => {
                    self.finish(request)?;
                    return Ok(match bytes.is_empty() && !self.is_last_use {
                        true => Outcome::Usable,
                        false => Outcome::UsedUp,
                    });
                }
            }
        }
        Ok(Outcome::Usable)
    }

    fn finish(&mut self, request: &mut Request) -> Result<(), LinkError> {
        if let Some(mut decoder) = self.decoder.take() {
            request.add_to_response(&decoder.finish()?)?;
        }
        (request.carrier, request.is_answered) = (None, true);
        Ok(())
    }
}

impl Request {
    fn is_unsent(&self) -> bool {
        self.carrier.is_none() && !self.is_answered
    }

    fn add_to_response(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        if self.response.len() + bytes.len() > MAX_RESPONSE {
            return Err(failure(format!(
                "a BOSH response is longer than {MAX_RESPONSE} bytes"
            )));
        }
        self.response.extend_from_slice(bytes);
        Ok(())
    }

    fn repeat(&mut self, cause: LinkError) -> Result<(), LinkError> {
        self.tries += 1;
        if self.tries == MAX_TRIES || !cause.is_transient() {
            return Err(cause);
        }
        self.reset();
        Ok(())
    }

    /// The first repeat is at once, and then the pauses double.
    fn repeat_later(&mut self, now: Instant, cause: LinkError) -> Result<(), LinkError> {
        self.forget_failures_if_held(now);
        self.gateway_failures += 1;
        self.paused_until = match self.gateway_failures {
            MAX_GATEWAY_FAILURES.. => return Err(cause),
            ..2 => None,
            failures => Some(now + FIRST_PAUSE * (1 << (failures - 2))),
        };
        self.reset();
        Ok(())
    }

    /// A proxy with a short timeout ends every request that the server holds, and that is no fault
    /// of the session. Whether the server is alive is then for the engine's keepalive to find.
    fn forget_failures_if_held(&mut self, now: Instant) {
        if self.sent_at.is_some_and(|sent| sent + HELD <= now) {
            (self.tries, self.gateway_failures) = (0, 0);
        }
    }

    fn reset(&mut self) {
        self.carrier = None;
        self.response = Vec::new();
        self.is_answered = false;
    }
}

const MAX_TRIES: u8 = 3;
const MAX_GATEWAY_FAILURES: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// A request that was out for this long has been held by the server.
const HELD: Duration = Duration::from_secs(1);
const MAX_RESPONSE: usize = 16 << 20;
