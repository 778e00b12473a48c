//! One connection through the proxy, until it leads to its host.

use std::time::Duration;

use super::Proxy;
use super::handshake::{Handshake, Progress};
use crate::Instant;
use crate::Rng;
use crate::net::{
    Destination, DialError, Dialer, Input, LinkError, LinkErrorKind, LinkId, Outbox, Output,
};

pub(super) struct Tunnel {
    host: String,
    port: u16,
    state: State,
}

enum State {
    /// Outputs come without the time, so the work begins with the next input.
    New,
    Dialing(Box<Dialer>),
    /// The time is when the proxy has to have finished greeting.
    Asking(LinkId, Box<Handshake>, Instant),
}

/// What a tunnel borrows from its layer for one call.
pub(super) struct Context<'a> {
    pub(super) now: Instant,
    pub(super) proxy: &'a Proxy,
    pub(super) user_agent: &'a str,
    pub(super) rng: &'a mut Rng,
    pub(super) outbox: &'a mut Outbox,
}

/// The link, and the first bytes that the host has sent on it.
pub(super) type Opened<'a> = (LinkId, &'a [u8]);

impl Tunnel {
    pub(super) fn new(host: String, port: u16) -> Self {
        let state = State::New;
        Self { host, port, state }
    }

    pub(super) fn is_new(&self) -> bool {
        matches!(self.state, State::New)
    }

    pub(super) fn owns(&self, input: &Input<'_>) -> bool {
        match &self.state {
            State::New => false,
            State::Dialing(dialer) => dialer.owns(input),
            State::Asking(link, ..) => input.id() == Some((*link).into()),
        }
    }

    /// Takes [`Input::Wake`] or an input that it owns. After an error, [`abort`](Self::abort) it.
    pub(super) fn handle_input<'a>(
        &mut self,
        input: Input<'a>,
        cx: &mut Context<'_>,
    ) -> Result<Option<Opened<'a>>, LinkError> {
        match (&mut self.state, input) {
            (State::New, _) => {
                let proxy = Destination::host(&cx.proxy.host, cx.proxy.port, false);
                let dialer = Dialer::start(cx.now, proxy, cx.rng, cx.outbox);
                self.state = State::Dialing(Box::new(dialer));
            }
            (State::Dialing(dialer), input) => {
                if let Some(dialed) = dialer.handle_input(cx.now, input, cx.outbox) {
                    let dialed = dialed.map_err(|error| not_reached(cx.proxy, &error))?;
                    self.ask(dialed.link(), cx)?;
                }
            }
            (State::Asking(link, handshake, _), Input::Bytes(_, mut bytes)) => {
                while !bytes.is_empty() {
                    match handshake.read(&mut bytes)? {
                        Progress::Waiting => {}
                        Progress::Send(request) => cx.outbox.push(Output::Send(*link, request)),
                        Progress::Connected => return Ok(Some((*link, bytes))),
                    }
                }
            }
            (State::Asking(_, handshake, _), Input::Closed(..)) => {
                return Err(handshake.misbehaved("closed the connection without an answer"));
            }
            (State::Asking(_, handshake, deadline), _) => {
                if handshake.is_greeting() && *deadline <= cx.now {
                    return Err(handshake.misbehaved("does not answer"));
                }
            }
        }
        Ok(None)
    }

    /// `then` is the time of the last input, which asks for another at once. How long the proxy
    /// may take to reach the host is up to whoever asked for the tunnel.
    pub(super) fn poll_timeout(&self, then: Instant) -> Option<Instant> {
        match &self.state {
            State::New => Some(then),
            State::Dialing(dialer) => dialer.poll_timeout(),
            State::Asking(_, handshake, deadline) => handshake.is_greeting().then_some(*deadline),
        }
    }

    pub(super) fn abort(&mut self, outbox: &mut Outbox) {
        match &mut self.state {
            State::New => {}
            State::Dialing(dialer) => dialer.abort(outbox),
            State::Asking(link, ..) => outbox.push(Output::Abort(*link)),
        }
    }

    fn ask(&mut self, link: LinkId, cx: &mut Context<'_>) -> Result<(), LinkError> {
        let (handshake, first) = Handshake::start(cx.proxy, &self.host, self.port, cx.user_agent)
            .inspect_err(|_| cx.outbox.push(Output::Abort(link)))?;
        cx.outbox.push(Output::Send(link, first));
        self.state = State::Asking(link, Box::new(handshake), cx.now + GREETING_TIMEOUT);
        Ok(())
    }
}

fn not_reached(proxy: &Proxy, error: &DialError) -> LinkError {
    let kind = match error.is_transient() {
        true => LinkErrorKind::Proxy,
        false => LinkErrorKind::Unavailable,
    };
    let last = error.attempts().last();
    let cause = last.map_or_else(|| error.to_string(), |it| it.error().to_string());
    LinkError::new(kind, format!("cannot reach the proxy {proxy}: {cause}"))
}

const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
