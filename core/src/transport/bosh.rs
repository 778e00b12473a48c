//! The HTTP connections that carry one BOSH session.

use std::time::Duration;

use super::Web;
use super::http::coding::Decoder;
use super::http::wire::{Part, ResponseReader, lists, request_head};
use crate::Instant;
use crate::bosh::{CONTENT_TYPE, Place, Pool, Refusal, Request, Requests};
use crate::net::{
    Carrier, Endpoint, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output, TlsRole, Upgrade,
};

pub(super) struct Connections {
    url: Endpoint,
    /// Every connection goes where the first went, which keeps a session on one node of a cluster.
    place: Place,
    upgrade: Upgrade,
    web: Web,
    connections: Vec<Connection>,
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
    GatewayFailed(LinkError),
}

impl Pool for Connections {
    type Settings = Web;

    const SENDS_AFTER_CLOSE: bool = true;

    fn open(
        first: LinkId,
        url: Endpoint,
        place: Place,
        tls: Option<TlsRole>,
        web: &Web,
        outbox: &mut Outbox,
    ) -> Self {
        let upgrade = Upgrade::new(tls, Carrier::Stream);
        outbox.push(Output::Upgrade(first, upgrade.clone()));
        Self {
            url,
            place,
            upgrade,
            web: web.clone(),
            connections: vec![Connection::new(first)],
        }
    }

    fn keepalive(&self) -> Duration {
        self.web.keepalive
    }

    fn owns(&self, id: u64) -> bool {
        self.connections.iter().any(|it| it.id == id.into())
    }

    fn flush(
        &mut self,
        now: Instant,
        requests: &mut Requests,
        outbox: &mut Outbox,
    ) -> Option<usize> {
        let ready = self.connections.iter().filter(|it| it.is_ready);
        let idle = Vec::from_iter(
            ready
                .map(|it| it.id)
                .filter(|id| requests.on(*id).is_none()),
        );
        let (mut due, mut size) = (requests.due(now), None);
        for (id, request) in idle.into_iter().zip(&mut due) {
            let length = request.body().len().to_string();
            let headers = [("Content-Type", CONTENT_TYPE), ("Content-Length", &length)];
            let mut message = request_head("POST", &self.url, &self.web.user_agent, headers);
            message.extend_from_slice(request.body());
            size = Some(message.len());
            request.note_sent(now, id);
            outbox.push(Output::Send(id, message));
        }
        let connecting = self.connections.iter().filter(|it| !it.is_ready).count();
        for _ in connecting..due.count() {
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

    fn handle_input(
        &mut self,
        now: Instant,
        id: u64,
        input: Input<'_>,
        requests: &mut Requests,
        outbox: &mut Outbox,
    ) -> Result<(), LinkError> {
        let id = LinkId::from(id);
        let Some(index) = self
            .connections
            .iter()
            .position(|connection| connection.id == id)
        else {
            return Ok(());
        };
        let connection = &mut self.connections[index];
        match (input, requests.on(id)) {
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
                    Some(request) => request.note_lost(now, cause)?,
                    None if connection.is_ready => {}
                    None => {
                        let waiting = requests.first_unsent();
                        waiting.map_or(Ok(()), |request| request.repeat(cause))?;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn shut(self, how: fn(LinkId) -> Output, outbox: &mut Outbox) {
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
                    return match Refusal::of(status, &headers) {
                        Refusal::Gateway(cause) => Ok(Outcome::GatewayFailed(cause)),
                        Refusal::Final(cause) => Err(cause),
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
        request.note_answered();
        Ok(())
    }
}
