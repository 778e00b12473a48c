//! One request and its response, on a connection of their own.

use std::time::Duration;

use super::coding::Decoder;
use super::wire::{Part, ResponseReader, failure, request_head};
use crate::Instant;
use crate::Rng;
use crate::net::{
    Destination, DialError, Dialer, Endpoint, HttpCommand, HttpEvent, HttpRequest, Input,
    LinkError, LinkErrorKind, LinkId, Outbox, Output, Transport,
};

pub(super) struct Exchange {
    state: State,
    head: Vec<u8>,
    /// The bytes of the request's body that the engine has yet to give.
    body_left: u64,
    /// The engine owes us a piece of the body.
    asked: bool,
    congested: bool,
    paused: bool,
    reader: ResponseReader,
    decoder: Option<Box<Decoder>>,
    /// When the exchange was last seen to move. `None` until the next input says what time it is.
    moved_at: Option<Instant>,
}

enum State {
    /// Commands come without the time, so the work begins with the next input.
    New(Box<Destination>),
    Dialing(Box<Dialer>),
    Open(LinkId),
    /// The whole response has come, and some of it is still to be decoded.
    Decoding,
    /// The next input reports this.
    Failed(LinkError),
    Over,
}

impl Exchange {
    pub(super) fn new(request: &HttpRequest, user_agent: &str) -> Self {
        let (state, head) = match prepare(request, user_agent) {
            Ok((destination, head)) => (State::New(Box::new(destination)), head),
            Err(error) => (State::Failed(error), Vec::new()),
        };
        Self {
            state,
            head,
            body_left: request.body_length(),
            asked: false,
            congested: false,
            paused: false,
            reader: ResponseReader::default(),
            decoder: None,
            moved_at: None,
        }
    }

    pub(super) fn command(&mut self, command: HttpCommand, outbox: &mut Outbox) {
        self.moved_at = None;
        match (command, &self.state) {
            (HttpCommand::Body(bytes), _) if bytes.len() as u64 > self.body_left => {
                self.stop(outbox);
                self.state =
                    State::Failed(failure("the request's body is longer than was announced"));
            }
            (HttpCommand::Body(bytes), State::Open(link)) => {
                self.body_left -= bytes.len() as u64;
                self.asked = false;
                outbox.push(Output::Send(*link, bytes));
            }
            (HttpCommand::Pause, _) => self.paused = true,
            (HttpCommand::Resume, state) => {
                self.paused = false;
                if let State::Open(link) = state {
                    outbox.push(Output::ResumeReading(*link));
                }
            }
            (HttpCommand::Abort, _) => self.stop(outbox),
            (HttpCommand::Start(_) | HttpCommand::Body(_), _) => {}
        }
    }

    pub(super) fn owns(&self, input: &Input<'_>) -> bool {
        match (&self.state, input) {
            (State::Dialing(dialer), _) => dialer.owns(input),
            (
                State::Open(link),
                Input::Bytes(id, _)
                | Input::Congested(id)
                | Input::Drained(id)
                | Input::Closed(id, _),
            ) => link == id,
            _ => false,
        }
    }

    /// Takes [`Input::Wake`] or an input that it owns.
    pub(super) fn handle_input(
        &mut self,
        now: Instant,
        input: Input<'_>,
        rng: &mut Rng,
        outbox: &mut Outbox,
        mut tell: impl FnMut(HttpEvent<'_>),
    ) {
        if self.moved_at.is_none() || !matches!(input, Input::Wake) {
            self.moved_at = Some(now);
        }
        match self.advance(now, input, rng, outbox, &mut tell) {
            Ok(false) => {}
            outcome => {
                self.stop(outbox);
                tell(outcome.map_or_else(HttpEvent::Failed, |_| HttpEvent::Finished));
            }
        }
    }

    /// `then` is the time of the last input, which asks for another at once.
    pub(super) fn poll_timeout(&self, then: Instant) -> Option<Instant> {
        match (&self.state, self.moved_at) {
            (_, None) => Some(then),
            (State::Dialing(dialer), _) => dialer.poll_timeout(),
            _ if self.is_decoding() && !self.paused => Some(then),
            // The application may take as long as it likes.
            _ if self.asked || self.paused => None,
            (_, Some(moved_at)) => Some(moved_at + PATIENCE),
        }
    }

    pub(super) fn has_paused(&self, id: LinkId) -> bool {
        (self.paused || self.is_decoding()) && matches!(self.state, State::Open(link) if link == id)
    }

    fn is_decoding(&self) -> bool {
        self.decoder.as_ref().is_some_and(|it| it.has_more())
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.state, State::Over)
    }

    /// Returns whether the response is whole.
    fn advance(
        &mut self,
        now: Instant,
        input: Input<'_>,
        rng: &mut Rng,
        outbox: &mut Outbox,
        tell: &mut impl FnMut(HttpEvent<'_>),
    ) -> Result<bool, LinkError> {
        match (&mut self.state, input) {
            (State::New(destination), _) => {
                self.state = State::Dialing(Box::new(Dialer::start(
                    now,
                    Destination::clone(destination),
                    rng,
                    outbox,
                )));
            }
            (State::Dialing(dialer), input) => {
                if let Some(dialed) = dialer.handle_input(now, input, outbox) {
                    let link = dialed.map_err(|error| summarise(&error))?.link();
                    outbox.push(Output::Send(link, std::mem::take(&mut self.head)));
                    self.state = State::Open(link);
                }
            }
            (State::Failed(error), _) => return Err(error.clone()),
            (_, Input::Bytes(_, mut bytes)) => {
                while let Some(part) = self.reader.read(&mut bytes)? {
                    match part {
                        Part::Head(status, mut headers) => {
                            // The body of a refusal matters less than its status.
                            if (200..300).contains(&status) {
                                self.decoder = Decoder::of(&mut headers)?;
                            }
                            tell(HttpEvent::Response(status, &headers));
                        }
                        Part::Body(body) => match &mut self.decoder {
                            Some(decoder) => decoder.push(body)?,
                            None => tell(HttpEvent::Body(body)),
                        },
                        Part::End => return self.end_response(outbox, tell),
                    }
                }
            }
            (_, Input::Closed(_, None)) if self.reader.ends_by_closing() => {
                return self.end_response(outbox, tell);
            }
            (_, Input::Closed(_, error)) => {
                return Err(error.unwrap_or_else(|| {
                    failure("the connection ended before the whole response came")
                }));
            }
            (_, Input::Congested(_)) => self.congested = true,
            (_, Input::Drained(_)) => self.congested = false,
            _ if self.decoder.as_ref().is_some_and(|it| it.has_more()) => self.moved_at = Some(now),
            _ => {
                if self
                    .poll_timeout(now)
                    .is_some_and(|deadline| deadline <= now)
                {
                    return Err(LinkError::new(
                        LinkErrorKind::TimedOut,
                        "the HTTP server stopped answering",
                    ));
                }
            }
        }
        if matches!(self.state, State::Open(_))
            && self.body_left > 0
            && !self.asked
            && !self.congested
        {
            self.asked = true;
            tell(HttpEvent::WantsBody);
        }
        self.decode(outbox, tell)
    }

    fn end_response(
        &mut self,
        outbox: &mut Outbox,
        tell: &mut impl FnMut(HttpEvent<'_>),
    ) -> Result<bool, LinkError> {
        self.stop(outbox);
        self.state = State::Decoding;
        self.decode(outbox, tell)
    }

    /// Passes on one piece of a compressed body, so that the engine can pause between pieces.
    /// Returns whether the response is whole.
    fn decode(
        &mut self,
        outbox: &mut Outbox,
        tell: &mut impl FnMut(HttpEvent<'_>),
    ) -> Result<bool, LinkError> {
        let has_ended = matches!(self.state, State::Decoding);
        let Some(decoder) = &mut self.decoder else {
            return Ok(has_ended);
        };
        let mut piece = Vec::new();
        if decoder.has_more() && !self.paused {
            piece = decoder.next_piece()?;
            if let (State::Open(link), false) = (&self.state, decoder.has_more()) {
                outbox.push(Output::ResumeReading(*link));
            }
        }
        let is_whole = has_ended && !decoder.has_more();
        if is_whole {
            piece.extend(decoder.finish()?);
        }
        if !piece.is_empty() {
            tell(HttpEvent::Body(&piece));
        }
        Ok(is_whole)
    }

    fn stop(&mut self, outbox: &mut Outbox) {
        match std::mem::replace(&mut self.state, State::Over) {
            State::Dialing(mut dialer) => dialer.abort(outbox),
            State::Open(link) => outbox.push(Output::Abort(link)),
            State::New(_) | State::Decoding | State::Failed(_) | State::Over => {}
        }
    }
}

/// Where to connect, and the head to send there. Errors quote nothing: upload URLs are secrets.
fn prepare(request: &HttpRequest, user_agent: &str) -> Result<(Destination, Vec<u8>), LinkError> {
    let url = request.url().parse::<Endpoint>().ok();
    let url = url.filter(|url| matches!(url.transport(), Transport::Bosh | Transport::SecureBosh));
    let url = url.ok_or_else(|| failure("the URL is not a valid http or https URL"))?;
    if !request
        .headers()
        .all(|(name, value)| is_allowed(name, value))
    {
        return Err(failure("the request has a header that HTTP does not allow"));
    }
    let length = request.body_length().to_string();
    let length = (request.method() != "GET").then_some(("Content-Length", length.as_str()));
    let names_coding = (request.headers()).any(|it| it.0.eq_ignore_ascii_case("accept-encoding"));
    let headers = request
        .headers()
        .chain(length)
        .chain((!names_coding).then_some(("Accept-Encoding", "identity")))
        .chain([("Connection", "close")]);
    let destination = Destination::host(url.host(), url.port(), url.transport().begins_with_tls());
    Ok((
        destination,
        request_head(request.method(), &url, user_agent, headers),
    ))
}

fn is_allowed(name: &str, value: &str) -> bool {
    let is_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
    let framing = ["connection", "content-length", "host", "transfer-encoding"];
    !name.is_empty()
        && name.chars().all(is_token)
        && !framing.iter().any(|ours| ours.eq_ignore_ascii_case(name))
        && value.chars().all(|c| c == '\t' || !c.is_control())
}

fn summarise(error: &DialError) -> LinkError {
    let kinds = || {
        error
            .attempts()
            .iter()
            .map(|attempt| attempt.error().kind())
    };
    let kind = kinds()
        .find(|kind| *kind == LinkErrorKind::Certificate)
        .or(kinds().next_back());
    LinkError::new(kind.unwrap_or(LinkErrorKind::Dns), error.to_string())
}

/// How long the server may neither take nor give a byte.
const PATIENCE: Duration = Duration::from_secs(120);
