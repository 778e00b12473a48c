//! The layer that reads HTTP from accepted connections.
//!
//! A request for a WebSocket is answered here, and its link left to the layer inside. Any other goes
//! to the monitor if that knows its path, and else to the engine.

mod connection;
mod forwarded;
mod range;

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

pub(super) use self::connection::text;
use self::connection::{Connection, Step};
use self::forwarded::TrustedProxies;
pub use self::range::{IpRange, IpRangeError};
use super::http::wire::{RequestHead, failure, lists};
use super::websocket::{WebSocket, handshake};
use crate::Instant;
use crate::net::{
    Carrier, Engine, Incoming, Input, LinkError, LinkId, Outbox, Output, Transport, Upgrade,
    WebCommand, WebEvent, WebRequest, WebResponse,
};

pub(super) struct Listener<E> {
    pub(super) inner: WebSocket<E>,
    pub(super) proxies: TrustedProxies,
    pub(super) monitor: Option<Box<Answerer<E>>>,
    now: Instant,
    /// Those that are not, or not yet, a WebSocket.
    connections: HashMap<LinkId, Connection>,
    /// Those whose requests the engine has not had the chance to refuse yet.
    fresh: Vec<LinkId>,
    /// Those just closed here. An `Abort` from the engine would cut their response short.
    closed: HashSet<LinkId>,
    outbox: Outbox,
}

/// It is also told whether the request's client is known, and not hidden by a proxy.
type Answerer<E> = dyn Fn(&E, &WebRequest, bool) -> Option<WebResponse> + Send + Sync;

impl<E: Engine> Listener<E> {
    pub(super) fn new(inner: WebSocket<E>, now: Instant) -> Self {
        Self {
            inner,
            proxies: TrustedProxies::default(),
            monitor: None,
            now,
            connections: HashMap::new(),
            fresh: Vec::new(),
            closed: HashSet::new(),
            outbox: Outbox::default(),
        }
    }

    /// Returns what is left to the layers outside.
    fn carry_out(&mut self, output: Output) -> Option<Output> {
        match output {
            Output::Upgrade(id, upgrade)
                if matches!(
                    upgrade.carrier(),
                    Carrier::AcceptWebSocket | Carrier::AcceptHttp
                ) =>
            {
                let unknown = || Connection::new((Ipv4Addr::UNSPECIFIED, 0).into(), false);
                let connection = self.connections.entry(id).or_insert_with(unknown);
                connection.is_passed_on = *upgrade.carrier() == Carrier::AcceptHttp;
                connection.serves_http |= connection.is_passed_on;
                let upgrade = Upgrade::new(upgrade.tls().cloned(), Carrier::Stream);
                Some(Output::Upgrade(id, upgrade))
            }
            Output::Web(id, command) => {
                if let Err(error) = self.command(id, command) {
                    self.end(id, Some(error));
                }
                None
            }
            Output::Close(id) | Output::Abort(id) => {
                self.connections.remove(&id);
                (!self.closed.contains(&id)).then_some(output)
            }
            other => Some(other),
        }
    }

    fn receive(&mut self, id: LinkId, bytes: &[u8]) {
        if let Err(error) = self.read(id, bytes) {
            let refusal = self.connections.get(&id).and_then(|it| it.refusal(&error));
            self.send(id, refusal);
            self.end(id, Some(error));
        }
    }

    fn read(&mut self, id: LinkId, mut bytes: &[u8]) -> Result<(), LinkError> {
        while let Some(connection) = self.connections.get_mut(&id)
            && let Some(step) = connection.read(&mut bytes)?
        {
            match step {
                Step::Head(head)
                    if !connection.serves_http || lists(&head.headers, "upgrade", "websocket") =>
                {
                    return self.open_websocket(id, &head, bytes);
                }
                Step::Head(head) => self.begin(id, head)?,
                Step::Body(piece) => self.tell(Input::Web(id, WebEvent::Body(piece))),
                Step::End => self.tell(Input::Web(id, WebEvent::End)),
            }
        }
        Ok(())
    }

    fn open_websocket(
        &mut self,
        id: LinkId,
        head: &RequestHead,
        frames: &[u8],
    ) -> Result<(), LinkError> {
        let response = handshake::respond(&head.method, &head.headers)?;
        self.send(id, Some(response));
        if let Some(Connection { peer, security, .. }) = self.connections.remove(&id) {
            let security = match self.proxies.client(peer, &head.headers) {
                Some(client) if client != peer => security.with_forwarded_for(client),
                _ => security,
            };
            self.tell(Input::Upgraded(id, security));
            self.tell(Input::Bytes(id, frames));
        }
        Ok(())
    }

    fn begin(&mut self, id: LinkId, head: RequestHead) -> Result<(), LinkError> {
        let connection = &self.connections[&id];
        let client = self.proxies.client(connection.peer, &head.headers);
        let request = WebRequest::new(client.unwrap_or(connection.peer), head.method, head.target)
            .with_encrypted(connection.security.is_encrypted());
        let headers = head.headers.into_iter();
        let request = headers.fold(request, |it, (name, value)| it.with_header(name, value));
        let monitor = self.monitor.as_ref();
        let response =
            match monitor.and_then(|it| it(&self.inner.inner, &request, client.is_some())) {
                Some(response) => response.with_close(true),
                None if !connection.is_passed_on => text(404, "There is nothing at this path.\n"),
                None => {
                    self.fresh.push(id);
                    self.tell(Input::Web(id, WebEvent::Request(&request)));
                    return Ok(());
                }
            };
        self.command(id, WebCommand::Respond(response))
    }

    fn command(&mut self, id: LinkId, command: WebCommand) -> Result<(), LinkError> {
        let Some(connection) = self.connections.get_mut(&id) else {
            return Ok(());
        };
        let bytes = match command {
            WebCommand::Respond(response) => connection.respond(&response),
            WebCommand::Body(piece) if piece.is_empty() => None,
            WebCommand::Body(piece) => connection.stream(&piece).map(|()| Some(piece))?,
        };
        let is_last = connection.finish_reply();
        self.send(id, bytes);
        match is_last {
            Some(true) => self.end(id, None),
            Some(false) => self.resume(id),
            None => {}
        }
        Ok(())
    }

    /// Goes on with the requests that were sent ahead.
    fn resume(&mut self, id: LinkId) {
        if let Some(connection) = self.connections.get_mut(&id)
            && connection.is_ready()
            && !connection.unread.is_empty()
        {
            let unread = std::mem::take(&mut connection.unread);
            self.receive(id, &unread);
            if self.wants_bytes(id) {
                self.outbox.push(Output::ResumeReading(id));
            }
        }
    }

    fn end(&mut self, id: LinkId, error: Option<LinkError>) {
        if self.connections.remove(&id).is_some() {
            self.outbox.push(Output::Close(id));
            self.closed.insert(id);
            self.tell(Input::Closed(id, error));
        }
    }

    fn send(&mut self, id: LinkId, bytes: Option<Vec<u8>>) {
        if let Some(bytes) = bytes {
            self.outbox.push(Output::Send(id, bytes));
        }
    }

    fn tell(&mut self, input: Input<'_>) {
        self.inner.handle_input(self.now, input);
    }
}

impl<E: Engine> Engine for Listener<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.now = now;
        let id = input.id().map(LinkId::from);
        let Some(connection) = id.and_then(|id| self.connections.get_mut(&id)) else {
            return self.tell(input);
        };
        match input {
            Input::Upgraded(_, security) => connection.security = security,
            Input::Bytes(id, bytes) => self.receive(id, bytes),
            Input::Congested(id) | Input::Drained(id) => {
                connection.is_congested = matches!(input, Input::Congested(_));
                self.tell(input);
                self.resume(id);
            }
            Input::Closed(id, error) => {
                let is_cut = connection.is_in_body();
                let error = error.or_else(|| is_cut.then(|| failure("the request is cut short")));
                self.connections.remove(&id);
                self.tell(Input::Closed(id, error));
            }
            other => self.tell(other),
        }
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.now = now;
        let websocket = match incoming.transport() {
            Transport::Bosh => Some(Transport::WebSocket),
            Transport::SecureBosh => Some(Transport::SecureWebSocket),
            _ => None,
        };
        // To an engine that takes no requests, the connection is a WebSocket that has yet to open,
        // and so is under its limits for logins.
        let id = self.inner.accept(now, incoming).or_else(|| {
            let incoming = Incoming::new(incoming.service(), websocket?, incoming.peer());
            self.inner.accept(now, incoming)
        })?;
        if incoming.transport().is_framed() {
            let connection = Connection::new(incoming.peer(), websocket.is_some());
            self.connections.insert(id, connection);
        }
        Some(id)
    }

    fn poll_output(&mut self) -> Option<Output> {
        loop {
            if let Some(output) = self.outbox.pop() {
                return Some(output);
            }
            if let Some(output) = self.inner.poll_output() {
                match self.carry_out(output) {
                    Some(output) => return Some(output),
                    None => continue,
                }
            }
            self.closed.clear();
            let id = self.fresh.pop()?;
            if (self.connections.get_mut(&id)).is_some_and(Connection::take_continue) {
                return Some(Output::Send(id, b"HTTP/1.1 100 Continue\r\n\r\n".to_vec()));
            }
        }
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.inner.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.inner.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        let is_ahead = |connection: &Connection| !connection.unread.is_empty();
        !self.connections.get(&link).is_some_and(is_ahead) && self.inner.wants_bytes(link)
    }

    fn close(&mut self, now: Instant) {
        self.inner.close(now);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}
