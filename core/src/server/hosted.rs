//! A service as a component behind another server.
//!
//! The service runs in a [`Server`] that has no users and no connections. A task of the component
//! is its event loop.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;
use std::{fmt, mem};

use super::router::{Parts as _, route};
use super::settings::AddressFilter;
use super::{Config, Module, Rooms, Server, Storage};
use crate::dispatch::{
    Answer, Context, Delivery, Error, Extension, Hold, HttpExchange, HttpStep, Promise, Session,
    Stage, Ticket, promise,
};
use crate::ext::disco::Identity;
use crate::net::{Engine as _, HttpCommand, HttpEvent, HttpId, Input, Output};
use crate::stanza::{Condition, StanzaError};
use crate::{Address, BareAddress, Environment, Iq, Message, Presence, Stanza};

/// Runs a service of ours on a [component](crate::component), at that component's domain. The
/// service's [`Event`](super::Event)s, such as a failure of its storage, come as this extension's.
///
/// ```
/// use std::sync::Arc;
/// use tercet::component::Config;
/// use tercet::server::{Hosted, MemoryStorage, Rooms};
///
/// let rooms = Rooms::new("rooms.example.org")?;
/// let config = Config::new(rooms.name().clone(), "secret", "xmpp://127.0.0.1:5347".parse()?)
///     .with_extension(Hosted::rooms(rooms, Arc::new(MemoryStorage::new())));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Hosted {
    /// Taken at the start, when the domain is known.
    configure: Option<Box<dyn FnOnce(BareAddress) -> Config + Send>>,
    is_own: AddressFilter,
    /// The holds slow the reading down while the service is behind.
    incoming: VecDeque<(Stanza, Hold)>,
    incoming_bytes: usize,
    /// Wakes the task when it is dropped.
    alarm: Option<Promise<Result<(), Error>>>,
    /// Keeps the stream open until the service has stopped.
    closing: Option<Box<dyn Send>>,
}

impl Hosted {
    /// Serves rooms. Those who can create one are the users of the domain that the component's is
    /// part of.
    pub fn rooms(rooms: Rooms, storage: Arc<dyn Storage>) -> Self {
        Self::of(|name| {
            Config::of(None)
                .with_storage(storage)
                .with_rooms(rooms.named(name))
        })
    }

    /// Serves a module, as [`Config::with_service`] does. It has no HTTP listener.
    pub fn new(identity: Identity, module: impl Module, storage: Arc<dyn Storage>) -> Self {
        Self::of(|name| {
            Config::of(None)
                .with_storage(storage)
                .serve(name, identity, module)
        })
    }

    /// Gives the service only the bare addresses for which `is_own` holds. The rest of the domain
    /// stays the component's.
    #[must_use]
    pub fn with_addresses(
        mut self,
        is_own: impl Fn(&Address) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.is_own = Arc::new(is_own);
        self
    }

    fn of(configure: impl FnOnce(BareAddress) -> Config + Send + 'static) -> Self {
        Self {
            configure: Some(Box::new(configure)),
            is_own: Arc::new(|_| true),
            incoming: VecDeque::new(),
            incoming_bytes: 0,
            alarm: None,
            closing: None,
        }
    }

    fn serves(&self, cx: &Context, to: Option<&Address>) -> bool {
        to.is_some_and(|to| to.domain() == cx.address().domain() && (self.is_own)(&to.to_bare()))
    }

    /// Reading goes on while the server has yet to confirm what we sent, so holds are not enough.
    fn accept(&mut self, cx: &mut Context, stanza: &Stanza) -> Result<(), StanzaError> {
        if self.incoming.len() >= MAX_INCOMING || self.incoming_bytes >= MAX_INCOMING_BYTES {
            return Err(Condition::ResourceConstraint.into());
        }
        stanza.sender().ok_or(Condition::BadRequest)?;
        self.incoming_bytes += stanza.element().heap_size();
        self.incoming.push_back((stanza.clone(), cx.hold()));
        self.alarm = None;
        Ok(())
    }

    fn accept_or_bounce(&mut self, cx: &mut Context, stanza: Stanza) {
        if let Some(bounce) = self
            .accept(cx, &stanza)
            .err()
            .and_then(|it| stanza.bounce(it))
        {
            cx.send(bounce);
        }
    }
}

impl Extension for Hosted {
    /// Ahead of those that would answer for the service's addresses, as to a ping.
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_start(&mut self, cx: &mut Context) {
        let Some(configure) = self.configure.take() else {
            return;
        };
        let mut config = configure(cx.address().to_domain());
        config.settings.hosted = Some(self.is_own.clone());
        let server = Server::new(
            config,
            Environment::new(cx.now(), cx.date(), cx.rng().bytes()),
        );
        cx.spawn_lasting(|session| Driver::new(session, server).run());
    }

    fn handle_online(&mut self, _: &mut Context) {
        self.alarm = None;
    }

    fn handle_closing(&mut self, cx: &mut Context) {
        self.closing = Some(Box::new(cx.delay_close()));
        self.alarm = None;
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        if !self.serves(cx, message.recipient()) {
            return Some(message);
        }
        self.accept_or_bounce(cx, message.into());
        None
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if !self.serves(cx, presence.recipient()) {
            return Some(presence);
        }
        self.accept_or_bounce(cx, presence.into());
        None
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        if !self.serves(cx, request.recipient()) {
            return Ok(Answer::Unhandled);
        }
        self.accept(cx, &request.clone().into())
            .map(|()| Answer::Later)
    }
}

impl fmt::Debug for Hosted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hosted").finish_non_exhaustive()
    }
}

struct Driver {
    session: Session,
    server: Server,
    jobs: Vec<Ticket<Result<(), Error>>>,
    /// Each with whether it is paused.
    exchanges: BTreeMap<HttpId, (HttpExchange, bool)>,
    /// The service's requests, which travel under ids of the component's.
    requests: Vec<(Iq, Ticket<Result<Iq, Error>>)>,
    /// Oldest first, each with its size.
    unconfirmed: VecDeque<(Delivery, usize)>,
    unconfirmed_bytes: usize,
}

impl Driver {
    fn new(session: Session, server: Server) -> Self {
        Self {
            session,
            server,
            jobs: Vec::new(),
            exchanges: BTreeMap::new(),
            requests: Vec::new(),
            unconfirmed: VecDeque::new(),
            unconfirmed_bytes: 0,
        }
    }

    async fn run(mut self) {
        let waker = poll_fn(|task| Poll::Ready(task.waker().clone())).await;
        loop {
            if self.session.with(|cx| cx.has_waker()) {
                self.server.set_waker(&waker);
            }
            let date = Input::Date(self.session.date());
            self.pass(date);
            self.pass(Input::Wake);
            while self.advance(&mut task::Context::from_waker(&waker)) {}

            let is_done = self.server.is_finished() && self.unconfirmed.is_empty();
            let (alarm, mut ringing) = promise();
            let _ = self.session.with_extension(|hosted: &mut Hosted, _| {
                hosted.alarm = Some(alarm);
                hosted.closing.take_if(|_| is_done);
            });
            let now = self.session.now();
            let rest = self
                .server
                .poll_timeout()
                .map_or(Duration::MAX, |it| it.saturating_duration_since(now));
            // Whatever wakes the task is a reason to look again.
            let mut has_waited = false;
            let woken = poll_fn(|task| match mem::replace(&mut has_waited, true) {
                true => Poll::Ready(()),
                false => Pin::new(&mut ringing).poll(task).map(drop),
            });
            let _ = self.session.timeout(rest, woken).await;
        }
    }

    /// Returns whether anything has moved.
    fn advance(&mut self, task: &mut task::Context<'_>) -> bool {
        self.take_incoming()
            | self.send()
            | self.carry_out()
            | self.collect(task)
            | self.relay_http(task)
    }

    fn take_incoming(&mut self) -> bool {
        let (server, mut has_moved) = (&mut self.server, false);
        let _ = self.session.with_extension(|hosted: &mut Hosted, cx| {
            while !server.cx.is_congested()
                && let Some((stanza, _)) = hosted.incoming.pop_front()
            {
                hosted.incoming_bytes -= stanza.element().heap_size();
                server.turn(cx.now(), |cx| route::receive(cx, None, stanza));
                has_moved = true;
            }
            if hosted.closing.is_some() && hosted.incoming.is_empty() {
                server.close(cx.now());
            }
        });
        has_moved
    }

    fn send(&mut self) -> bool {
        let (is_online, mut has_moved) = (self.session.with(|cx| cx.is_connected()), false);
        while is_online
            && self.unconfirmed.len() < MAX_UNCONFIRMED
            && self.unconfirmed_bytes < MAX_UNCONFIRMED_BYTES
            && let Some(mail) = self.server.cx.router_mut().uplink.pop_front()
        {
            has_moved = true;
            let size = mail.size();
            match mail
                .to
                .into_iter()
                .fold(mail.shared.stanza().clone(), Stanza::with_recipient)
            {
                Stanza::Iq(iq) if iq.is_request() => {
                    self.requests.push((iq.clone(), self.session.exchange(iq)));
                }
                stanza => {
                    self.unconfirmed
                        .push_back((self.session.send(stanza), size));
                    self.unconfirmed_bytes += size;
                }
            }
        }
        has_moved
    }

    fn carry_out(&mut self) -> bool {
        while let Some(event) = self.server.poll_event() {
            self.session.with(|cx| cx.emit(event));
        }
        let mut has_moved = false;
        while let Some(output) = self.server.poll_output() {
            has_moved = true;
            match output {
                Output::Work(job) => self.jobs.push(self.session.work(|| job.run())),
                Output::Http(id, command) => match (command, self.exchanges.get_mut(&id)) {
                    (HttpCommand::Start(request), _) => {
                        _ = self
                            .exchanges
                            .insert(id, (self.session.http(request), false))
                    }
                    (HttpCommand::Body(bytes), Some((exchange, _))) => exchange.send(bytes),
                    (HttpCommand::Pause, Some((_, is_paused))) => *is_paused = true,
                    (HttpCommand::Resume, Some((_, is_paused))) => *is_paused = false,
                    _ => _ = self.exchanges.remove(&id),
                },
                _ => {}
            }
        }
        has_moved
    }

    /// Takes the results that have come.
    fn collect(&mut self, task: &mut task::Context<'_>) -> bool {
        let mut has_moved = self
            .jobs
            .extract_if(.., |job| Pin::new(job).poll(task).is_ready())
            .count()
            > 0;
        if has_moved {
            self.pass(Input::Wake);
        }
        let mut answers = Vec::<Stanza>::new();
        self.requests.retain_mut(|(request, reply)| {
            let Poll::Ready(reply) = Pin::new(reply).poll(task) else {
                return true;
            };
            let reply =
                reply.unwrap_or_else(|_| request.error_reply(Condition::RemoteServerTimeout));
            answers.push(reply.with_id(request.id().unwrap_or_default()).into());
            false
        });
        while let Some((delivery, size)) = self.unconfirmed.front_mut()
            && let Poll::Ready(end) = Pin::new(delivery).poll(task)
        {
            self.unconfirmed_bytes -= *size;
            self.unconfirmed.pop_front();
            has_moved = true;
            // A room then removes the occupant, who so learns that they may have missed something.
            answers.extend(
                end.err()
                    .and_then(|it| it.stanza().bounce(Condition::RemoteServerTimeout)),
            );
        }
        for answer in answers {
            self.server
                .turn(self.session.now(), |cx| route::receive(cx, None, answer));
            has_moved = true;
        }
        has_moved
    }

    fn relay_http(&mut self, task: &mut task::Context<'_>) -> bool {
        let mut running = self
            .exchanges
            .iter_mut()
            .filter(|(_, (_, is_paused))| !is_paused);
        let Some((id, step)) =
            running.find_map(
                |(id, (exchange, _))| match pin!(exchange.next()).poll(task) {
                    Poll::Ready(step) => Some((*id, step)),
                    Poll::Pending => None,
                },
            )
        else {
            return false;
        };
        let event = match &step {
            Ok(HttpStep::WantsBody) => HttpEvent::WantsBody,
            Ok(HttpStep::Response(status, headers)) => HttpEvent::Response(*status, headers),
            Ok(HttpStep::Body(bytes)) => HttpEvent::Body(bytes),
            Ok(HttpStep::Finished) => HttpEvent::Finished,
            Err(error) => HttpEvent::Failed(error.clone()),
        };
        if matches!(step, Ok(HttpStep::Finished) | Err(_)) {
            self.exchanges.remove(&id);
        }
        self.pass(Input::Http(id, event));
        true
    }

    fn pass(&mut self, input: Input<'_>) {
        self.server.handle_input(self.session.now(), input);
    }
}

const MAX_INCOMING: usize = 8192;
const MAX_INCOMING_BYTES: usize = 32 << 20;
/// Half of what a component's send queue holds by default, which leaves room for the application.
const MAX_UNCONFIRMED: usize = 512;
const MAX_UNCONFIRMED_BYTES: usize = 2 << 20;
