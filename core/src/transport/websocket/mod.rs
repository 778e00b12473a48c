//! The layer that carries XML in WebSocket messages (RFC 7395), as client and as server.
//! A server's handshake is the [listener](super::listener)'s.

mod frame;
pub(super) mod handshake;

use std::collections::HashMap;

use self::frame::{Piece, Reader};
use super::Web;
use super::http::wire::{HeadReader, failure};
use crate::Instant;
use crate::Rng;
use crate::net::{
    Carrier, Engine, Incoming, Input, LinkError, LinkId, Outbox, Output, Security, Upgrade,
};

pub(super) struct WebSocket<E> {
    pub(super) inner: E,
    pub(super) web: Web,
    rng: Rng,
    links: HashMap<LinkId, Link>,
    /// When to ping each server that we have called, unless it is heard from before.
    pings: Vec<(LinkId, Instant)>,
    /// Where the text of clients is unmasked.
    scratch: Vec<u8>,
    outbox: Outbox,
}

struct Link {
    is_client: bool,
    opening: Option<Box<Opening>>,
    reader: Reader,
}

#[derive(Default)]
struct Opening {
    /// A client's request, which waits for TLS.
    request: Vec<u8>,
    proof: String,
    security: Security,
    head: HeadReader,
}

impl<E: Engine> WebSocket<E> {
    pub(super) fn new(inner: E, rng: Rng) -> Self {
        Self {
            inner,
            web: Web::default(),
            rng,
            links: HashMap::new(),
            pings: Vec::new(),
            scratch: Vec::new(),
            outbox: Outbox::default(),
        }
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Upgrade(id, upgrade) => {
                let (request, proof, carrier) = match upgrade.carrier() {
                    Carrier::WebSocket(url) => {
                        let (request, proof) =
                            handshake::request(url, &self.web.user_agent, &mut self.rng);
                        (request, proof, Carrier::Stream)
                    }
                    carrier @ (Carrier::AcceptWebSocket | Carrier::AcceptHttp) => {
                        (Vec::new(), String::new(), carrier.clone())
                    }
                    _ => return self.outbox.push(Output::Upgrade(id, upgrade)),
                };
                let link = Link {
                    is_client: !request.is_empty(),
                    opening: Some(Box::new(Opening {
                        request,
                        proof,
                        ..Opening::default()
                    })),
                    reader: Reader::default(),
                };
                self.links.insert(id, link);
                self.outbox.push(Output::Upgrade(
                    id,
                    Upgrade::new(upgrade.tls().cloned(), carrier),
                ));
            }
            Output::Send(id, bytes) if self.links.contains_key(&id) => {
                self.send(id, frame::TEXT, &bytes)
            }
            Output::Close(id) => self.close(id, NORMAL),
            Output::Abort(id) => {
                self.links.remove(&id);
                self.outbox.push(output);
            }
            other => self.outbox.push(other),
        }
    }

    /// Returns whether the peer has closed the WebSocket.
    fn receive(&mut self, now: Instant, id: LinkId, mut bytes: &[u8]) -> Result<bool, LinkError> {
        self.open(now, id, &mut bytes)?;
        if let Some((_, due)) = self.pings.iter_mut().find(|ping| ping.0 == id) {
            *due = now + self.web.keepalive;
        }
        while let Some(link) = self.links.get_mut(&id) {
            match link
                .reader
                .read(&mut bytes, !link.is_client, &mut self.scratch)?
            {
                Some(Piece::Text(text)) => self.inner.handle_input(now, Input::Bytes(id, text)),
                Some(Piece::Control(frame::PING, payload)) => self.send(id, frame::PONG, &payload),
                Some(Piece::Control(frame::CLOSE, _)) => return Ok(true),
                Some(Piece::Control(..)) => {}
                None => break,
            }
        }
        Ok(false)
    }

    /// Consumes the server's answer to our handshake, if that is still to come.
    fn open(&mut self, now: Instant, id: LinkId, bytes: &mut &[u8]) -> Result<(), LinkError> {
        let Some(Link {
            opening: slot @ Some(_),
            ..
        }) = self.links.get_mut(&id)
        else {
            return Ok(());
        };
        let opening = slot.get_or_insert_default();
        let Some((status, headers)) = opening.head.response(bytes)? else {
            return Ok(());
        };
        handshake::check_response(status, &headers, &opening.proof)?;
        self.pings.push((id, now));
        let security = slot.take().unwrap_or_default().security;
        self.pings.retain(|(id, _)| self.links.contains_key(id));
        self.inner.handle_input(now, Input::Upgraded(id, security));
        Ok(())
    }

    /// The answers keep a reverse proxy from ending an idle link. It is up to the engine to find out
    /// whether the server is alive.
    fn ping_idle_links(&mut self, now: Instant) {
        for index in 0..self.pings.len() {
            if let (id, due) = self.pings[index]
                && due <= now
            {
                self.pings[index].1 = now + self.web.keepalive;
                self.send(id, frame::PING, &[]);
            }
        }
    }

    fn end(&mut self, now: Instant, id: LinkId, error: Option<LinkError>) {
        // The engine's last words still need framing.
        while let Some(output) = self.inner.poll_output() {
            self.carry_out(output);
        }
        if !self.links.contains_key(&id) {
            return;
        }
        self.close(id, error.as_ref().map_or(NORMAL, |_| PROTOCOL_ERROR));
        self.inner.handle_input(now, Input::Closed(id, error));
    }

    fn close(&mut self, id: LinkId, code: u16) {
        self.send(id, frame::CLOSE, &code.to_be_bytes());
        self.links.remove(&id);
        self.outbox.push(Output::Close(id));
    }

    fn send(&mut self, id: LinkId, opcode: u8, payload: &[u8]) {
        let Some(Link {
            is_client,
            opening: None,
            ..
        }) = self.links.get(&id)
        else {
            return;
        };
        let mask = is_client.then(|| self.rng.bytes());
        if self.outbox.last_send(id).is_none() {
            self.outbox.push(Output::Send(id, Vec::new()));
        }
        if let Some(out) = self.outbox.last_send(id) {
            frame::write(out, opcode, payload, mask);
        }
    }
}

impl<E: Engine> Engine for WebSocket<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        match input {
            Input::Upgraded(id, _)
                if let Some(link) = self.links.get_mut(&id).filter(|link| !link.is_client) =>
            {
                link.opening = None;
                self.inner.handle_input(now, input);
            }
            Input::Upgraded(id, security)
                if let Some(Link {
                    opening: Some(opening),
                    ..
                }) = self.links.get_mut(&id) =>
            {
                opening.security = security;
                if !opening.request.is_empty() {
                    self.outbox
                        .push(Output::Send(id, std::mem::take(&mut opening.request)));
                }
            }
            Input::Bytes(id, bytes) if self.links.contains_key(&id) => {
                match self.receive(now, id, bytes) {
                    Ok(false) => {}
                    outcome => self.end(now, id, outcome.err()),
                }
            }
            Input::Closed(id, mut error) => {
                if self
                    .links
                    .remove(&id)
                    .is_some_and(|link| link.is_client && link.opening.is_some())
                {
                    error.get_or_insert_with(|| {
                        failure("the peer closed the connection during the WebSocket handshake")
                    });
                }
                self.inner.handle_input(now, Input::Closed(id, error));
            }
            Input::Wake => {
                self.ping_idle_links(now);
                self.inner.handle_input(now, input);
            }
            other => self.inner.handle_input(now, other),
        }
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.inner.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            let output = self.inner.poll_output()?;
            self.carry_out(output);
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let pings = self
            .pings
            .iter()
            .filter(|it| self.links.contains_key(&it.0));
        pings.map(|it| it.1).chain(self.inner.poll_timeout()).min()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.inner.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}

// Status codes of a close frame.
const NORMAL: u16 = 1000;
const PROTOCOL_ERROR: u16 = 1002;
