use std::any::{Any, type_name};
use std::borrow::Cow;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::delivery::Origin;
use super::http::Exchanges;
use super::inbox::{Entry, Inbox};
use super::path::Path;
use super::requests::{Requests, Sent};
use super::session::Slot;
use super::tasks::{Lifetime, Signals, Task, TaskId, Tasks};
use super::timers::{Timer, Timers};
use super::{
    Delivery, Error, Event, Extension, ExtensionEvent, Extensions, Hold, Outgoing, Promise,
    Session, Settings, Ticket, promise,
};
use crate::environment::Clock;
use crate::net::{Output, TicketId};
use crate::sasl::Credentials;
use crate::stanza::{Address, Iq, Presence, Stanza};
use crate::stream::Features;
use crate::xml::Element;
use crate::{Environment, Instant, Rng};

/// What an [`Extension`] can see and do. An operation reaches it through [`Session::with`].
#[derive(Debug)]
pub struct Context {
    pub(super) clock: Clock,
    rng: Rng,
    pub(super) settings: Settings,
    pub(super) address: Address,
    /// The other address of a component's that it acts as for now.
    pub(super) acting: Option<Address>,
    pub(super) standing: Standing,
    pub(super) is_link_lost: bool,
    pub(super) stream_features: Features,
    pub(super) inlined: Vec<String>,
    pub(super) extensions: Extensions,
    /// Sorted.
    advertised: Vec<Cow<'static, str>>,
    pub(super) has_new_advertised: bool,
    pub(super) actions: VecDeque<Action>,
    /// Events that the extensions have yet to see.
    pub(super) emitted: VecDeque<Entry>,
    pub(super) inbox: Inbox,
    /// The number of the stanza that is being worked on.
    pub(super) cause: Option<u64>,
    pub(super) path: Option<Box<Path>>,
    /// Whether nobody waits for the result of the operation that is being polled.
    pub(super) is_task_abandoned: bool,
    /// The stanza that was readied last, if it is a presence, before extensions added to it.
    pub(super) readied_presence: Option<Box<Presence>>,
    pub(super) requests: Requests,
    pub(super) exchanges: Exchanges,
    #[cfg(feature = "jingle")]
    pub(super) sockets: Option<Box<super::sockets::Sockets>>,
    pub(super) timers: Timers,
    pub(super) tasks: Tasks,
    pub(super) signals: Arc<Signals>,
    pub(super) slot: Slot,
    /// Each clone keeps the stream from closing.
    pub(super) close_delays: Arc<()>,
    last_id: u64,
}

/// What a dispatcher needs its engine to do.
#[derive(Debug)]
pub(crate) enum Action {
    Send(Outgoing),
    /// Write this on the present link, if there is one.
    Element(Element),
    Output(Output),
    SetCredentials(Credentials),
    /// Log in on a stream that was opened for guests. Complete the promise when online.
    LogIn(Box<(Address, Credentials)>, Promise<Result<(), Error>>),
    Close,
}

/// Whether there is a session.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Standing {
    Offline,
    /// Connected but not logged in: operations run, extensions are not told.
    Guest,
    Online,
    Finished,
}

impl Context {
    /// The engine's time.
    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    /// The calendar time.
    pub fn date(&self) -> SystemTime {
        self.clock.date()
    }

    /// The engine's randomness.
    pub fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    /// Our address: the one that was bound or, before the first session, configured.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Whether `sender` is our own account, which is the only one that may push to us.
    pub fn is_own_account(&self, sender: Option<&Address>) -> bool {
        sender.is_none_or(|sender| sender.as_str() == self.address.bare_str())
    }

    /// Whether there is a logged-in session, even if its link is broken for now.
    pub fn is_online(&self) -> bool {
        self.standing == Standing::Online
    }

    /// Whether there is a logged-in session whose link is not known to be broken.
    pub fn is_connected(&self) -> bool {
        self.is_online() && !self.is_link_lost
    }

    /// What the server offered last.
    pub fn stream_features(&self) -> &Features {
        &self.stream_features
    }

    /// Whether an element of namespace `ns` was part of this session's Bind 2 request.
    pub fn was_inlined(&self, ns: &str) -> bool {
        self.inlined.iter().any(|inlined| inlined == ns)
    }

    /// How long a request may take, unless it says otherwise.
    pub fn request_timeout(&self) -> Duration {
        self.settings.request_timeout
    }

    /// Queues a stanza. If it fails and is a message, and the delivery was dropped, the
    /// application gets [`Event::Undelivered`].
    pub fn send(&mut self, stanza: impl Into<Stanza>) -> Delivery {
        let (outgoing, delivery) =
            self.track(self.sent_as_acting(stanza.into()), Origin::Extension, None);
        self.actions.push_back(Action::Send(outgoing));
        delivery
    }

    /// Writes a top-level element that is not a stanza. Nothing acknowledges it, and it is
    /// dropped if the link is down.
    pub fn send_element(&mut self, element: Element) {
        self.actions.push_back(Action::Element(element));
    }

    /// Tells the other extensions, and then the application. The stanza that is being handled is
    /// not acknowledged before the event is taken.
    pub fn emit(&mut self, event: impl Any + fmt::Debug + Send + Sync) {
        self.report(Event::Extension(
            ExtensionEvent::new(event).with_own_address(self.acting.clone()),
        ));
    }

    /// Hands a stanza straight to the application, past the other extensions.
    pub fn deliver(&mut self, stanza: impl Into<Stanza>) {
        self.report(match stanza.into() {
            Stanza::Message(message) => Event::Message(message),
            Stanza::Presence(presence) => Event::Presence(presence),
            Stanza::Iq(iq) => Event::Iq(iq),
        });
    }

    /// Holds back the acknowledgement of the stanza that is being handled.
    pub fn hold(&mut self) -> Hold {
        self.inbox.pin(self.cause);
        Hold {
            number: self.cause,
            signals: self.signals.clone(),
        }
    }

    /// Ends a hold. What is emitted or delivered from here to the end of this hook, or of this
    /// [`Session::with`], counts as coming from the held stanza.
    pub fn release(&mut self, hold: Hold) {
        self.cause = hold.number;
    }

    /// Ends when the application has dealt with the events that wait for it: has taken them or,
    /// where it acknowledges by hand, has done that too. It is for a task to call, and does not
    /// cover what that task has emitted since it last waited.
    pub fn events_handled(&mut self) -> Ticket<()> {
        let (promise, ticket) = Promise::new(super::ticket::UNANNOUNCED.into(), None);
        self.inbox.watch(promise);
        ticket
    }

    /// Makes closing wait, as it does for an operation, until the result is dropped.
    pub fn delay_close(&mut self) -> impl Send + use<> {
        self.close_delays.clone()
    }

    /// Starts a task, which is dropped when the session ends. Returns `false`, and starts
    /// nothing, if too many are running.
    pub fn spawn<F>(&mut self, task: impl FnOnce(Session) -> F + Send + 'static) -> bool
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.add_task(Lifetime::Session, task)
            .inspect(|id| self.signals.wake(*id))
            .is_some()
    }

    /// Like [`spawn`](Self::spawn), for a task that lasts until the engine stops.
    pub fn spawn_lasting<F>(&mut self, task: impl FnOnce(Session) -> F + Send + 'static) -> bool
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.add_task(Lifetime::Engine, task)
            .inspect(|id| self.signals.wake(*id))
            .is_some()
    }

    /// Another extension. One whose hook is running is out of reach.
    pub fn extension<T: Extension>(&self) -> Option<&T> {
        self.extensions.get()
    }

    /// Runs `action` on another extension. One whose hook is running is out of reach.
    pub fn with_extension<T: Extension, R>(
        &mut self,
        action: impl FnOnce(&mut T, &mut Self) -> R,
    ) -> Result<R, Error> {
        let index = self.extensions.position::<T>();
        let result = index.and_then(|index| {
            self.call(index, |extension, cx| {
                Some(action((extension as &mut dyn Any).downcast_mut()?, cx))
            })?
        });
        result.ok_or(Error::MissingExtension(type_name::<T>()))
    }

    /// The service discovery features of all extensions, sorted by their bytes.
    pub fn advertised(&self) -> impl Iterator<Item = &str> {
        self.advertised.iter().map(AsRef::as_ref)
    }

    /// Adds a service discovery feature.
    pub fn advertise(&mut self, feature: impl Into<Cow<'static, str>>) {
        let feature = feature.into();
        if let Err(index) = self.advertised.binary_search(&feature) {
            self.advertised.insert(index, feature);
            self.has_new_advertised = true;
        }
    }

    /// Removes a service discovery feature.
    pub fn withdraw(&mut self, feature: &str) {
        let before = self.advertised.len();
        self.advertised.retain(|advertised| advertised != feature);
        self.has_new_advertised |= self.advertised.len() < before;
    }

    /// Whether the event loop can be woken from another thread.
    #[cfg(feature = "server")]
    pub(crate) fn has_waker(&self) -> bool {
        self.signals.has_waker()
    }

    /// Gives the application this long, from now, to answer a request that was deferred.
    #[cfg(feature = "jingle")]
    pub(crate) fn defer_for(&mut self, request: &Iq, time: Duration) {
        let asked = super::requests::asked(request);
        if self.requests.settle(&asked, &mut self.timers).is_some() {
            let timer = self.timers.set(self.now(), time, Timer::Deferred(asked));
            self.requests.defer(request, timer);
        }
    }

    /// Says that something else that service discovery tells has changed.
    pub(crate) fn readvertise(&mut self) {
        self.has_new_advertised = true;
    }

    /// Makes a client log in with these from now on, and forget its tokens.
    pub fn set_credentials(&mut self, credentials: Credentials) {
        self.actions.push_back(Action::SetCredentials(credentials));
    }

    /// Closes the connection politely and for good.
    pub fn close(&mut self) {
        self.actions.push_back(Action::Close);
    }

    pub(super) fn new(
        address: Address,
        extensions: Extensions,
        settings: Settings,
        environment: Environment,
    ) -> Self {
        let features = extensions.iter().flat_map(Extension::features);
        let mut advertised: Vec<_> = features.map(|feature| Cow::from(*feature)).collect();
        advertised.sort();
        advertised.dedup();
        Self {
            clock: environment.clock,
            rng: environment.rng,
            settings,
            address,
            acting: None,
            standing: Standing::Offline,
            is_link_lost: false,
            stream_features: Features::default(),
            inlined: Vec::new(),
            path: Path::new(&extensions),
            is_task_abandoned: false,
            readied_presence: None,
            extensions,
            advertised,
            has_new_advertised: false,
            actions: VecDeque::new(),
            emitted: VecDeque::new(),
            inbox: Inbox::default(),
            cause: None,
            requests: Requests::default(),
            exchanges: Exchanges::default(),
            #[cfg(feature = "jingle")]
            sockets: None,
            timers: Timers::default(),
            tasks: Tasks::default(),
            signals: Arc::default(),
            slot: Slot::default(),
            close_delays: Arc::default(),
            last_id: settings.ids_after,
        }
    }

    /// Runs `hook` on one extension, unless that is running already.
    #[inline]
    pub(super) fn call<R>(
        &mut self,
        index: usize,
        hook: impl FnOnce(&mut dyn Extension, &mut Self) -> R,
    ) -> Option<R> {
        let mut extension = self.extensions.take(index)?;
        let cause = self.cause;
        let result = hook(&mut *extension, self);
        self.cause = cause;
        self.extensions.put_back(index, extension);
        Some(result)
    }

    /// Queues an event behind those emitted so far.
    #[inline]
    pub(super) fn report(&mut self, event: Event) {
        self.inbox.pin(self.cause);
        let event = match &mut self.path {
            Some(path) => path.delay(event, self.cause),
            None => Some(event),
        };
        let Some(event) = event else { return };
        if self.emitted.is_empty() && !matches!(event, Event::Extension(_)) {
            self.inbox.push((event, self.cause));
        } else {
            self.emitted.push_back((event, self.cause));
        }
    }

    pub(crate) fn request(
        &mut self,
        mut iq: Iq,
        timeout: Duration,
        takes_errors: bool,
    ) -> Ticket<Result<Iq, Error>> {
        let (promise, ticket) = promise();
        if !matches!(self.standing, Standing::Guest | Standing::Online) {
            return ticket;
        }
        if self.requests.len() >= self.settings.max_operations {
            promise.complete(Err(Error::Busy));
            return ticket;
        }
        // A reply is believed partly because nobody else can know its id.
        let id = self.rng.token();
        iq.set_id(&id);
        let sent = Sent {
            recipient: iq.recipient().cloned(),
            takes_errors,
            timer: self
                .timers
                .set(self.clock.now(), timeout, Timer::Request(id.clone())),
            promise,
        };
        self.requests.insert(id, sent);
        let outgoing = Outgoing::untracked(self.sent_as_acting(iq.into()), Origin::Request);
        self.actions.push_back(Action::Send(outgoing));
        ticket
    }

    pub(super) fn track(
        &mut self,
        stanza: Stanza,
        origin: Origin,
        id: Option<TicketId>,
    ) -> (Outgoing, Delivery) {
        let id = id.unwrap_or(super::ticket::UNANNOUNCED.into());
        let (promise, delivery) = Promise::new(id, None);
        let outgoing = Outgoing {
            stanza,
            origin,
            promise: Some(promise),
        };
        (outgoing, delivery)
    }

    /// Adds a task that is not yet woken.
    pub(super) fn add_task<F>(
        &mut self,
        lifetime: Lifetime,
        task: impl FnOnce(Session) -> F + Send + 'static,
    ) -> Option<TaskId>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        if self.standing == Standing::Finished || self.tasks.len() >= self.settings.max_operations {
            return None;
        }
        Some(self.insert_task(lifetime, self.acting.clone(), task))
    }

    /// Starts a task of the path. It has few, and cannot do without them, so no limit applies.
    pub(super) fn spawn_own<F>(&mut self, task: impl FnOnce(Session) -> F + Send + 'static)
    where
        F: Future<Output = Option<()>> + Send + 'static,
    {
        let id = self.insert_task(Lifetime::Engine, None, |session| async {
            task(session).await;
        });
        self.signals.wake(id);
    }

    fn insert_task<F>(
        &mut self,
        lifetime: Lifetime,
        acting: Option<Address>,
        task: impl FnOnce(Session) -> F + Send + 'static,
    ) -> TaskId
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (id, session) = (self.new_id(), Session::new(self.slot.clone(), acting));
        let task = Task::new(
            id,
            lifetime,
            &self.signals,
            session.duplicate(),
            async move { task(session).await },
        );
        self.tasks.insert(id, task);
        id
    }

    pub(super) fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}
