use std::collections::VecDeque;
use std::fmt;
use std::net::SocketAddr;
use std::task::Waker;
use std::time::SystemTime;

use super::{Answer, HttpCommand, HttpEvent, Incoming, LinkError, Query, Security, Upgrade};
use super::{WebCommand, WebEvent};
use crate::Instant;

/// A protocol role without I/O.
///
/// After each call that takes `&mut self`:
///
/// 1. carry out everything that [`poll_output`](Self::poll_output) returns, in order;
/// 2. take as many events from [`poll_event`](Self::poll_event) as you can handle, and if
///    there were any, begin again;
/// 3. wait for the network, or until [`poll_timeout`](Self::poll_timeout);
/// 4. pass what happened to [`handle_input`](Self::handle_input).
pub trait Engine {
    /// What the application is told.
    type Event;

    /// Reports something that happened. Input about an id that the engine has dropped is ignored.
    fn handle_input(&mut self, now: Instant, input: Input<'_>);

    /// Offers a connection that a listener accepted. `None` means that it should be closed.
    fn accept(&mut self, _now: Instant, _incoming: Incoming) -> Option<LinkId> {
        None
    }

    /// Returns the next thing to do.
    fn poll_output(&mut self) -> Option<Output>;

    /// Returns the next event for the application.
    fn poll_event(&mut self) -> Option<Self::Event>;

    /// Returns when to pass [`Input::Wake`], if nothing else happens first.
    fn poll_timeout(&self) -> Option<Instant>;

    /// Whether to go on reading from `link`. When this turns true again, the engine emits
    /// [`Output::ResumeReading`]. Bytes that were already read may still be passed in.
    fn wants_bytes(&self, _link: LinkId) -> bool {
        true
    }

    /// Whether `link` is past its login and its first requests. A loop with more to read than it has
    /// time for serves such links first, so that a crowd of logins does not hold up those who are
    /// talking.
    fn is_established(&self, _link: LinkId) -> bool {
        true
    }

    /// Gives the engine a way to ask for [`Input::Wake`], as when a future of another library that
    /// an operation awaits is ready. It is woken from any thread, and also during calls to the
    /// engine. Without one, the engine looks at such futures every 20 ms.
    fn set_waker(&mut self, _waker: &Waker) {}

    /// Asks the engine to finish what is under way and stop, which it does within a bounded time.
    /// Go on driving it until then. Asking again changes nothing.
    fn close(&mut self, now: Instant);

    /// Whether the engine has stopped for good. Outputs and events may be left to take.
    fn is_finished(&self) -> bool;
}

/// Something that happened outside an [`Engine`].
#[non_exhaustive]
pub enum Input<'a> {
    /// A deadline passed, or one or more [`Job`]s ended. Always harmless.
    Wake,
    /// The answer to [`Output::Resolve`]. A name without records is an empty answer, not an error.
    Resolved(QueryId, Result<Answer, LinkError>),
    /// The connection that was asked for is being made through a proxy: it may take longer, and an
    /// address means what it does to the proxy.
    Proxied(LinkId),
    /// [`Output::Connect`] or [`Output::ConnectByName`] succeeded.
    Connected(LinkId),
    /// [`Output::Upgrade`] succeeded.
    Upgraded(LinkId, Security),
    /// Bytes of XML arrived.
    Bytes(LinkId, &'a [u8]),
    /// The peer reads more slowly than we write: hold back what can wait.
    Congested(LinkId),
    /// A congested link has caught up.
    Drained(LinkId),
    /// The link ended or could not be made; `None` is an orderly end of input.
    Closed(LinkId, Option<LinkError>),
    /// Progress of an [`Output::Http`] exchange.
    Http(HttpId, HttpEvent<'a>),
    /// The calendar time is now this, because the machine slept or its clock was set.
    Date(SystemTime),
    /// A listener cannot accept, for lack of file descriptors: close a link that can be spared.
    OutOfDescriptors,
    /// Progress of a request on a link with [`Carrier::AcceptHttp`](super::Carrier::AcceptHttp).
    Web(LinkId, WebEvent<'a>),
    /// The answer to [`Output::Listen`]: where others can reach the port. None means that it could
    /// not be opened.
    Listening(ListenerId, Vec<SocketAddr>),
}

impl Input<'_> {
    /// The link, query or exchange that it is about.
    pub(crate) fn id(&self) -> Option<u64> {
        match self {
            Self::Wake | Self::Date(_) | Self::OutOfDescriptors => None,
            Self::Resolved(id, _) => Some(id.0),
            Self::Http(id, _) => Some(id.0),
            Self::Listening(id, _) => Some(id.0),
            Self::Proxied(id)
            | Self::Connected(id)
            | Self::Upgraded(id, _)
            | Self::Bytes(id, _)
            | Self::Congested(id)
            | Self::Drained(id)
            | Self::Web(id, _)
            | Self::Closed(id, _) => Some(id.0),
        }
    }
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wake => f.write_str("Wake"),
            Self::Resolved(id, answer) => write!(f, "Resolved({id:?}, {answer:?})"),
            Self::Proxied(link) => write!(f, "Proxied({link:?})"),
            Self::Connected(link) => write!(f, "Connected({link:?})"),
            Self::Upgraded(link, security) => write!(f, "Upgraded({link:?}, {security:?})"),
            // The bytes may be credentials.
            Self::Bytes(link, bytes) => write!(f, "Bytes({link:?}, {} bytes)", bytes.len()),
            Self::Congested(link) => write!(f, "Congested({link:?})"),
            Self::Drained(link) => write!(f, "Drained({link:?})"),
            Self::Closed(link, error) => write!(f, "Closed({link:?}, {error:?})"),
            Self::Http(id, event) => write!(f, "Http({id:?}, {event:?})"),
            Self::Date(date) => write!(f, "Date({date:?})"),
            Self::OutOfDescriptors => f.write_str("OutOfDescriptors"),
            Self::Web(link, event) => write!(f, "Web({link:?}, {event:?})"),
            Self::Listening(id, addresses) => write!(f, "Listening({id:?}, {addresses:?})"),
        }
    }
}

/// Something that an [`Engine`] needs done.
///
/// A loop may ignore the variants that it does not know: one that is added later is either only
/// news, or is asked for by a feature that the application has to turn on.
#[non_exhaustive]
pub enum Output {
    /// Look a name up, and answer with [`Input::Resolved`].
    Resolve(QueryId, Query),
    /// Open a TCP connection, and answer with [`Input::Connected`] or [`Input::Closed`].
    /// Without an address, use the connection that the application supplies.
    Connect(LinkId, Option<SocketAddr>),
    /// The same, to a host and port. It is asked only of a loop that has answered a query with
    /// [`Answer::Proxied`].
    ConnectByName(LinkId, String, u16),
    /// Put TLS or an HTTP carrier on the link, after what was sent so far, and answer with
    /// [`Input::Upgraded`] or [`Input::Closed`].
    Upgrade(LinkId, Upgrade),
    /// Write these bytes. On WebSocket and BOSH they are one whole RFC 7395 frame.
    Send(LinkId, Vec<u8>),
    /// [`Engine::wants_bytes`] is true again.
    ResumeReading(LinkId),
    /// Write what is left, within a bounded time, and close. No input about the link need follow.
    Close(LinkId),
    /// Drop the link at once, or stop connecting. No input about the link need follow.
    Abort(LinkId),
    /// Make or continue an HTTP request.
    Http(HttpId, HttpCommand),
    /// Run this where blocking is allowed, then pass [`Input::Wake`].
    Work(Job),
    /// The ticket with this id now holds its result. Whoever awaits the ticket can ignore this.
    Finished(TicketId),
    /// Answer the request of an [`Input::Web`].
    Web(LinkId, WebCommand),
    /// Open a TCP port for a bytestream, and answer with [`Input::Listening`]. Offer each connection
    /// to [`Engine::accept`], as [`Incoming::on_listener`] makes it. An unspecified address stands
    /// for all of the machine's, and port 0 for any. If this is ignored, bytes go another way.
    Listen(ListenerId, SocketAddr),
    /// Close that port. Its connections stay.
    StopListening(ListenerId),
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Resolve(id, query) => write!(f, "Resolve({id:?}, {query:?})"),
            Self::Connect(link, address) => write!(f, "Connect({link:?}, {address:?})"),
            Self::ConnectByName(link, host, port) => {
                write!(f, "ConnectByName({link:?}, {host:?}, {port})")
            }
            Self::Upgrade(link, upgrade) => write!(f, "Upgrade({link:?}, {upgrade:?})"),
            // The bytes may be credentials.
            Self::Send(link, bytes) => write!(f, "Send({link:?}, {} bytes)", bytes.len()),
            Self::ResumeReading(link) => write!(f, "ResumeReading({link:?})"),
            Self::Close(link) => write!(f, "Close({link:?})"),
            Self::Abort(link) => write!(f, "Abort({link:?})"),
            Self::Http(id, command) => write!(f, "Http({id:?}, {command:?})"),
            Self::Work(job) => write!(f, "Work({job:?})"),
            Self::Finished(ticket) => write!(f, "Finished({ticket:?})"),
            Self::Web(link, command) => write!(f, "Web({link:?}, {command:?})"),
            Self::Listen(id, address) => write!(f, "Listen({id:?}, {address})"),
            Self::StopListening(id) => write!(f, "StopListening({id:?})"),
        }
    }
}

/// Slow work, such as storage or key derivation, that must not hold up the engine.
pub struct Job(Box<dyn FnOnce() + Send>);

impl Job {
    /// Wraps `work`, which hands its result back to the engine by itself.
    pub fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self(Box::new(work))
    }

    /// Does the work. It may block.
    pub fn run(self) {
        (self.0)();
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Job(..)")
    }
}

/// The queue behind [`Engine::poll_output`], and the source of the ids in it.
#[derive(Debug, Default)]
pub struct Outbox {
    queue: VecDeque<Output>,
    last_id: u64,
    /// How many outputs have been pushed. An output's position is that count once it is.
    pushed: u32,
    /// How many of the last were sends.
    sends_in_a_row: u32,
}

impl Outbox {
    /// An outbox whose ids start after `last_id`.
    pub(crate) fn after(last_id: u64) -> Self {
        Self {
            last_id,
            ..Self::default()
        }
    }

    /// Queues `output`.
    pub fn push(&mut self, output: Output) {
        self.pushed = self.pushed.wrapping_add(1);
        self.sends_in_a_row = match output {
            Output::Send(..) => self.sends_in_a_row.saturating_add(1),
            _ => 0,
        };
        self.queue.push_back(output);
    }

    /// Takes the oldest output.
    pub fn pop(&mut self) -> Option<Output> {
        let output = self.queue.pop_front();
        if output.is_none() && self.queue.capacity() > 0 {
            self.queue = VecDeque::new();
        }
        output
    }

    /// Returns the buffer of the last output if that sends on `link`, so that writes coalesce.
    #[cfg(feature = "transport")]
    pub(crate) fn last_send(&mut self, link: LinkId) -> Option<&mut Vec<u8>> {
        self.send_at(self.pushed, link)
    }

    /// The position of the last output.
    pub(crate) fn position(&self) -> u32 {
        self.pushed
    }

    /// The buffer of the send at `position`, while it waits and only other sends have followed it.
    pub(crate) fn send_at(&mut self, position: u32, link: LinkId) -> Option<&mut Vec<u8>> {
        let later = self.pushed.wrapping_sub(position);
        match self.queue.iter_mut().nth_back(later as usize) {
            Some(Output::Send(to, bytes)) if *to == link && later < self.sends_in_a_row => {
                Some(bytes)
            }
            _ => None,
        }
    }

    /// Returns an id that this outbox has not given out before.
    pub fn new_id<Id: From<u64>>(&mut self) -> Id {
        self.last_id += 1;
        Id::from(self.last_id)
    }
}

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
        pub struct $name(u64);

        impl From<u64> for $name {
            fn from(number: u64) -> Self {
                Self(number)
            }
        }

        impl From<$name> for u64 {
            fn from(id: $name) -> Self {
                id.0
            }
        }
    };
}

id! {
    /// Names one connection. Never used twice by one engine.
    LinkId
}
id! {
    /// Names one port that an engine has asked for.
    ListenerId
}
id! {
    /// Names one DNS query.
    QueryId
}
id! {
    /// Names one HTTP exchange.
    HttpId
}
id! {
    /// Names one operation or send whose result is awaited.
    TicketId
}
