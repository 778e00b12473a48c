//! TCP connections that operations make and accept through the event loop.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use super::http::OURS;
use super::pipe::{CAPACITY, End, Failure, PIECE, Reader, Stream, Writer};
use super::{Action, Context, Error, Promise, Session, promise};
use crate::Instant;
use crate::net::{
    Answer, Incoming, Input, LinkError, LinkErrorKind, LinkId, ListenerId, Output, Query,
};

#[derive(Debug, Default)]
pub(super) struct Sockets {
    links: BTreeMap<LinkId, Socket>,
    listeners: BTreeMap<ListenerId, Backlog>,
    /// By the id of the query, link or listener.
    awaited: BTreeMap<u64, Promise<Result<Outcome, Error>>>,
}

#[derive(Debug)]
struct Socket {
    inbound: Writer,
    outbound: Reader,
    is_connected: bool,
    is_paused: bool,
    congested_since: Option<Instant>,
    /// How long the last congestion lasted.
    backlog_time: Duration,
    /// The bytes sent since the event loop last showed that it has carried out the earlier ones.
    unseen: usize,
    pump: Option<Waker>,
}

#[derive(Debug, Default)]
struct Backlog {
    accepted: VecDeque<(Stream, IpAddr)>,
    waker: Option<Waker>,
}

#[derive(Debug)]
enum Outcome {
    Resolved(Answer),
    Connected,
    Listening(Vec<SocketAddr>),
    Failed(LinkError),
}

/// Where to connect to.
pub(crate) enum Place {
    Address(SocketAddr),
    /// Only after [`Answer::Proxied`].
    Name(String, u16),
}

/// A port that is open until this is dropped, which has to be inside its task.
pub(crate) struct Listener {
    session: Session,
    id: ListenerId,
    addresses: Vec<SocketAddr>,
}

impl Session {
    pub(crate) async fn resolve(&mut self, host: String) -> Result<Answer, LinkError> {
        let id = self.with(Context::new_socket_id);
        let output = Output::Resolve(id.into(), Query::Addresses(host));
        match self.ask_loop(id, output).await? {
            Outcome::Resolved(answer) => Ok(answer),
            _ => Err(unavailable()),
        }
    }

    pub(crate) async fn connect(&mut self, place: Place) -> Result<Stream, LinkError> {
        let (link, stream) = self
            .with(|cx| cx.add_socket(false))
            .ok_or_else(unavailable)?;
        let output = match place {
            Place::Address(address) => Output::Connect(link, Some(address)),
            Place::Name(host, port) => Output::ConnectByName(link, host, port),
        };
        self.ask_loop(link.into(), output).await.map(|_| stream)
    }

    /// Gives nothing if the event loop cannot listen, or does not say.
    pub(crate) async fn listen(&mut self, address: SocketAddr) -> Option<Listener> {
        let id = self.with(|cx| {
            let id = ListenerId::from(cx.new_socket_id());
            cx.sockets().listeners.insert(id, Backlog::default());
            id
        });
        let mut listener = Listener {
            session: self.duplicate(),
            id,
            addresses: Vec::new(),
        };
        let answer = (listener.session).ask_loop(id.into(), Output::Listen(id, address));
        if let Ok(Ok(Outcome::Listening(addresses))) = self.timeout(LISTEN_WAIT, answer).await {
            listener.addresses = addresses;
        }
        Some(listener).filter(|it| !it.addresses.is_empty())
    }

    async fn ask_loop(&mut self, id: u64, output: Output) -> Result<Outcome, LinkError> {
        let (promise, outcome) = promise();
        self.with(|cx| {
            let awaited = &mut cx.sockets().awaited;
            awaited.retain(|_, it| !it.is_abandoned());
            awaited.insert(id, promise);
            cx.output(output);
        });
        match outcome.await.map_err(|_| unavailable())? {
            Outcome::Failed(error) => Err(error),
            outcome => Ok(outcome),
        }
    }
}

impl Listener {
    pub(crate) fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// A connection that waits, and the address of ours that it came to.
    pub(crate) fn take(&mut self, task: &task::Context<'_>) -> Option<(Stream, IpAddr)> {
        self.session.with(|cx| {
            let backlog = cx.sockets().listeners.get_mut(&self.id)?;
            backlog.waker = Some(task.waker().clone());
            backlog.accepted.pop_front()
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.session.with(|cx| {
            cx.sockets().listeners.remove(&self.id);
            cx.output(Output::StopListening(self.id));
        });
    }
}

impl Context {
    /// Takes an input about an id for which [`Context::owns`] holds.
    pub(super) fn handle_socket(&mut self, input: Input<'_>) -> Option<()> {
        let (now, id) = (self.now(), input.id()?);
        let sockets = self.sockets.as_mut()?;
        let socket = sockets.links.get_mut(&id.into());
        let outcome = match (input, socket) {
            (Input::Resolved(_, answer), _) => {
                answer.map_or_else(Outcome::Failed, Outcome::Resolved)
            }
            (Input::Listening(_, addresses), _) => Outcome::Listening(addresses),
            (Input::Connected(_), Some(socket)) => {
                socket.is_connected = true;
                Outcome::Connected
            }
            (Input::Closed(link, error), Some(_)) => {
                let failure = error.as_ref().map(Failure::new);
                sockets.links.remove(&link)?.end(failure);
                Outcome::Failed(error.unwrap_or_else(unavailable))
            }
            (Input::Bytes(link, bytes), Some(socket)) => {
                let waiting = socket.inbound.push(bytes.into());
                if waiting > MAX_UNREAD {
                    self.abort_socket(link, "the event loop did not stop reading");
                } else if waiting >= CAPACITY && !std::mem::replace(&mut socket.is_paused, true) {
                    socket.pump.take()?.wake();
                }
                return None;
            }
            (Input::Congested(_), Some(socket)) => {
                socket.congested_since = Some(now);
                return None;
            }
            (Input::Drained(_), Some(socket)) => {
                socket.backlog_time = now - socket.congested_since.take()?;
                socket.unseen = 0;
                return socket.pump.take().map(Waker::wake);
            }
            _ => return None,
        };
        sockets.awaited.remove(&id)?.complete(Ok(outcome));
        Some(())
    }

    pub(super) fn accept_socket(&mut self, incoming: Incoming) -> Option<LinkId> {
        let (listener, local) = incoming.listener()?;
        let sockets = self.sockets.as_ref()?;
        sockets.listeners.get(&listener)?;
        let (link, stream) = self.add_socket(true)?;
        let backlog = self.sockets().listeners.get_mut(&listener)?;
        backlog.accepted.push_back((stream, local));
        backlog.waker.take().into_iter().for_each(Waker::wake);
        Some(link)
    }

    pub(crate) fn is_socket_paused(&self, link: LinkId) -> bool {
        let socket = self.sockets.as_ref().and_then(|it| it.links.get(&link));
        socket.is_some_and(|it| it.is_paused)
    }

    pub(super) fn abort_sockets(&mut self) {
        let links = self.sockets.iter().flat_map(|it| it.links.keys().copied());
        for link in links.collect::<Vec<_>>() {
            self.abort_socket(link, "the engine has stopped");
        }
    }

    fn abort_socket(&mut self, link: LinkId, reason: &str) {
        if let Some(socket) = self.sockets().links.remove(&link) {
            socket.end(Some(Failure::new(reason)));
            self.output(Output::Abort(link));
        }
    }

    fn add_socket(&mut self, is_connected: bool) -> Option<(LinkId, Stream)> {
        let link = LinkId::from(self.new_socket_id());
        let has_room = self.sockets().links.len() < MAX_SOCKETS;
        (has_room && self.spawn_lasting(move |session| pump(session, link))).then_some(())?;
        let (near, far) = Stream::pair();
        let socket = Socket {
            inbound: far.writer,
            outbound: far.reader,
            is_connected,
            is_paused: false,
            congested_since: None,
            backlog_time: Duration::ZERO,
            unseen: 0,
            pump: None,
        };
        self.sockets().links.insert(link, socket);
        Some((link, near))
    }

    fn sockets(&mut self) -> &mut Sockets {
        self.sockets.get_or_insert_default()
    }

    fn new_socket_id(&mut self) -> u64 {
        self.new_id() | OURS
    }

    fn output(&mut self, output: Output) {
        self.actions.push_back(Action::Output(output));
    }

    /// Moves what can be moved, and says what the pump has to do next.
    fn turn_socket(&mut self, link: LinkId, task: &mut task::Context<'_>) -> Poll<Next> {
        let Some(socket) = self.sockets.as_mut().and_then(|it| it.links.get_mut(&link)) else {
            return Poll::Ready(Next::Stop);
        };
        socket.pump = Some(task.waker().clone());
        let mut output = |output| self.actions.push_back(Action::Output(output));
        let has_room = socket.inbound.poll_down_to(task, CAPACITY / 2).is_ready();
        if has_room && std::mem::take(&mut socket.is_paused) {
            output(Output::ResumeReading(link));
        }
        while socket.congested_since.is_none() {
            if socket.unseen >= CAPACITY {
                return Poll::Ready(Next::CatchUp);
            }
            match task::ready!(socket.outbound.poll_piece(task, PIECE)) {
                Ok(piece) => {
                    socket.unseen += piece.len();
                    output(Output::Send(link, piece));
                }
                Err(End::Dropped) if socket.inbound.is_read() => break,
                Err(End::Closed | End::Dropped) if socket.unseen > PIECE => {
                    return Poll::Ready(Next::CatchUp);
                }
                Err(End::Closed | End::Dropped) if socket.is_connected => {
                    return Poll::Ready(Next::Close(socket.backlog_time));
                }
                Err(_) => return Poll::Ready(Next::Abort),
            }
        }
        Poll::Pending
    }
}

enum Next {
    /// Let the event loop carry out what was sent, so that it can say if that is too much.
    CatchUp,
    /// After this long, since the loop may still be writing, and gives a closing link little time.
    Close(Duration),
    Abort,
    Stop,
}

async fn pump(mut session: Session, link: LinkId) {
    let (mut delay, mut patience) = (None, None);
    loop {
        let next = poll_fn(|task| {
            let next = session.with(|cx| cx.turn_socket(link, task));
            let (is_ending, is_abandoned) = session.with(|cx| {
                let socket = cx.sockets().links.get(&link);
                let is_ending = socket.is_some_and(|it| it.outbound.is_ending());
                (
                    is_ending,
                    is_ending && socket.is_some_and(|it| !it.inbound.is_read()),
                )
            });
            if is_ending && delay.is_none() {
                delay = Some(session.with(Context::delay_close));
            }
            // Nobody is left to give up on a peer that has stopped reading.
            let is_late = is_abandoned && {
                let alarm = patience.get_or_insert_with(|| session.sleep(LINGER));
                Pin::new(alarm).poll(task).is_ready()
            };
            if is_late {
                Poll::Ready(Next::Abort)
            } else {
                next
            }
        });
        match next.await {
            // Outputs are carried out in order, so a job that has run shows that the sends were.
            Next::CatchUp => {
                let _ = session.work(|| ()).await;
                session.with(|cx| cx.sockets().links.get_mut(&link).map(|it| it.unseen = 0));
            }
            Next::Close(wait) => {
                session.sleep(wait.min(LINGER)).await;
                return session.with(|cx| {
                    if let Some(socket) = cx.sockets().links.remove(&link) {
                        socket.end(None);
                        cx.output(Output::Close(link));
                    }
                });
            }
            Next::Abort => return session.with(|cx| cx.abort_socket(link, "it was given up")),
            Next::Stop => return,
        }
    }
}

impl Socket {
    fn end(mut self, failure: Option<Failure>) {
        self.inbound
            .end(failure.clone().map_or(End::Closed, End::Failed));
        self.outbound.finish(failure.map_or(Ok(()), Err));
        self.pump.into_iter().for_each(Waker::wake);
    }
}

fn unavailable() -> LinkError {
    LinkError::new(LinkErrorKind::Unavailable, "no connection can be made")
}

const MAX_SOCKETS: usize = 256;
const MAX_UNREAD: usize = 16 << 20;
const LISTEN_WAIT: Duration = Duration::from_secs(1);
const LINGER: Duration = Duration::from_secs(30);
