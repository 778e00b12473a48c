//! A session's requests as the platform's HTTP exchanges.

use std::fmt;
use std::task::Waker;
use std::time::Duration;

use super::KEEPALIVE;
use super::body::CONTENT_TYPE;
use super::layer::{Bosh, Place, Pool};
use super::requests::{Refusal, Requests};
use crate::net::{
    Carrier, Endpoint, Engine, HttpCommand, HttpEvent, HttpId, HttpRequest, Incoming, Input,
    LinkError, LinkId, Outbox, Output, TlsRole, Upgrade,
};
use crate::{Environment, Instant};

/// An engine whose BOSH sessions come out as [`Output::Http`], with ids from 2⁶³ up.
///
/// The link of such a session carries no bytes, so the event loop need not really connect it. It
/// answers [`Output::Connect`] with [`Input::Connected`], and an upgrade to [`Carrier::Bosh`] with
/// [`Input::Upgraded`] and the security that its HTTP client has for that URL.
pub struct OverHttp<E>(Bosh<E, Exchanges>);

impl<E: Engine> OverHttp<E> {
    /// Wraps `engine`, which must not have made a link yet.
    pub fn new(engine: E, environment: Environment) -> Self {
        Self(Bosh::new(engine, environment.clock.now(), environment.rng))
    }

    /// The engine.
    pub fn engine(&self) -> &E {
        &self.0.inner
    }

    /// The engine, for its own methods. Inputs and outputs must go through the wrapper.
    pub fn engine_mut(&mut self) -> &mut E {
        &mut self.0.inner
    }
}

impl<E: Engine> Engine for OverHttp<E> {
    type Event = E::Event;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        self.0.handle_input(now, input);
    }

    fn accept(&mut self, now: Instant, incoming: Incoming) -> Option<LinkId> {
        self.0.accept(now, incoming)
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.0.poll_output()
    }

    fn poll_event(&mut self) -> Option<E::Event> {
        self.0.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.0.poll_timeout()
    }

    fn wants_bytes(&self, link: LinkId) -> bool {
        self.0.wants_bytes(link)
    }

    fn is_established(&self, link: LinkId) -> bool {
        self.engine().is_established(link)
    }

    fn set_waker(&mut self, waker: &Waker) {
        self.engine_mut().set_waker(waker);
    }

    fn close(&mut self, now: Instant) {
        self.0.close(now);
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl<E: Engine + fmt::Debug> fmt::Debug for OverHttp<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OverHttp").field(self.engine()).finish()
    }
}

struct Exchanges {
    link: LinkId,
    url: String,
    running: Vec<HttpId>,
}

impl Pool for Exchanges {
    type Settings = ();

    const SENDS_AFTER_CLOSE: bool = false;

    fn open(
        link: LinkId,
        url: Endpoint,
        _: Place,
        tls: Option<TlsRole>,
        (): &(),
        outbox: &mut Outbox,
    ) -> Self {
        let exchanges = Self {
            link,
            url: url.to_string(),
            running: Vec::new(),
        };
        outbox.push(Output::Upgrade(link, Upgrade::new(tls, Carrier::Bosh(url))));
        exchanges
    }

    fn keepalive(&self) -> Duration {
        KEEPALIVE
    }

    fn owns(&self, id: u64) -> bool {
        self.link == id.into() || self.running.contains(&id.into())
    }

    fn flush(
        &mut self,
        now: Instant,
        requests: &mut Requests,
        outbox: &mut Outbox,
    ) -> Option<usize> {
        let mut size = None;
        for request in requests.due(now) {
            let (id, length) = (outbox.new_id(), request.body().len());
            let head = HttpRequest::post(&self.url, length as u64)
                .with_header("Content-Type", CONTENT_TYPE);
            outbox.push(Output::Http(id, HttpCommand::Start(head)));
            request.note_sent(now, id);
            self.running.push(id);
            size = Some(length);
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
        let (Input::Http(id, event), Some(request)) = (input, requests.on(id)) else {
            return Ok(());
        };
        if !matches!(
            event,
            HttpEvent::WantsBody | HttpEvent::Response(200, _) | HttpEvent::Body(_)
        ) {
            self.running.retain(|it| *it != id);
        }
        match event {
            HttpEvent::WantsBody => {
                outbox.push(Output::Http(id, HttpCommand::Body(request.body().into())))
            }
            HttpEvent::Response(200, _) => {}
            HttpEvent::Response(status, headers) => {
                outbox.push(Output::Http(id, HttpCommand::Abort));
                match Refusal::of(status, headers) {
                    Refusal::Gateway(cause) => request.repeat_later(now, cause)?,
                    Refusal::Final(cause) => return Err(cause),
                }
            }
            HttpEvent::Body(bytes) => request.add_to_response(bytes)?,
            HttpEvent::Finished => request.note_answered(),
            HttpEvent::Failed(cause) => request.note_lost(now, cause)?,
        }
        Ok(())
    }

    fn shut(self, how: fn(LinkId) -> Output, outbox: &mut Outbox) {
        for id in self.running {
            outbox.push(Output::Http(id, HttpCommand::Abort));
        }
        outbox.push(how(self.link));
    }
}
