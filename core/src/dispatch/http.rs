//! HTTP exchanges that operations make through the event loop.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

use super::tasks::Signals;
use super::ticket::lock;
use super::{Action, Context, Session};
use crate::net::{HttpCommand, HttpEvent, HttpId, HttpRequest, LinkError, LinkErrorKind, Output};

impl Session {
    /// Has the event loop make an HTTP request. Redirects are reported, not followed.
    pub fn http(&mut self, request: HttpRequest) -> HttpExchange {
        self.with(|cx| {
            let exchange = HttpExchange {
                id: HttpId::from(cx.new_id() | OURS),
                queue: Arc::default(),
                signals: cx.signals.clone(),
            };
            cx.exchanges.0.insert(exchange.id, exchange.queue.clone());
            cx.command_http(exchange.id, HttpCommand::Start(request));
            exchange
        })
    }
}

/// A request and its response, both streamed. Dropping it ends the exchange.
///
/// The response is read only as fast as [`next`](Self::next) is called.
pub struct HttpExchange {
    id: HttpId,
    queue: Arc<Mutex<Queue>>,
    signals: Arc<Signals>,
}

/// What comes next in an [`HttpExchange`].
#[non_exhaustive]
pub enum HttpStep {
    /// There is room for another piece of the request's body.
    WantsBody,
    /// The status and headers of the response. Header names are in lower case.
    Response(u16, Vec<(String, String)>),
    /// A piece of the response's body.
    Body(Vec<u8>),
    /// The whole response has arrived.
    Finished,
}

impl HttpExchange {
    /// Waits for the next step. After the last, it gives that again.
    pub async fn next(&mut self) -> Result<HttpStep, LinkError> {
        poll_fn(|cx| {
            let mut queue = lock(&self.queue);
            let Some(step) = queue.steps.pop_front() else {
                queue.waker = Some(cx.waker().clone());
                super::tasks::AWAITS_ENGINE.set(true);
                let end = queue
                    .end
                    .clone()
                    .map(|end| end.map(|()| HttpStep::Finished));
                return end.map_or(Poll::Pending, Poll::Ready);
            };
            if queue.steps.is_empty() && std::mem::take(&mut queue.is_paused) {
                self.signals.command(self.id, HttpCommand::Resume);
            }
            Poll::Ready(Ok(step))
        })
        .await
    }

    /// Sends a piece of the request's body, in answer to [`HttpStep::WantsBody`].
    pub fn send(&mut self, bytes: Vec<u8>) {
        self.signals.command(self.id, HttpCommand::Body(bytes));
    }
}

impl Drop for HttpExchange {
    fn drop(&mut self) {
        self.signals.command(self.id, HttpCommand::Abort);
    }
}

/// The exchanges that have not ended.
#[derive(Default)]
pub(super) struct Exchanges(BTreeMap<HttpId, Arc<Mutex<Queue>>>);

#[derive(Default)]
struct Queue {
    steps: VecDeque<HttpStep>,
    end: Option<Result<(), LinkError>>,
    is_paused: bool,
    waker: Option<Waker>,
}

impl Context {
    /// Whether `id` is an operation's, and not a dialer's.
    pub(crate) fn owns(id: impl Into<u64>) -> bool {
        id.into() & OURS != 0
    }

    /// The number that an operation's id was made from, whichever layers have marked it.
    #[cfg(feature = "server")]
    pub(crate) fn unmarked(id: impl Into<u64>) -> u64 {
        id.into() % OURS
    }

    pub(super) fn handle_http(&mut self, id: HttpId, event: HttpEvent<'_>) {
        let Some(queue) = self.exchanges.0.get(&id).cloned() else {
            return;
        };
        let mut queue = lock(&queue);
        match event {
            HttpEvent::WantsBody => queue.steps.push_back(HttpStep::WantsBody),
            HttpEvent::Response(status, headers) => {
                let step = HttpStep::Response(status, headers.to_vec());
                queue.steps.push_back(step);
            }
            HttpEvent::Body(bytes) => {
                let waiting = queue.push_body(bytes);
                if waiting > MAX_WAITING {
                    self.command_http(id, HttpCommand::Abort);
                    let reason = "the event loop did not pause the response";
                    queue.end = Some(Err(LinkError::new(LinkErrorKind::Overflow, reason)));
                } else if waiting >= PAUSE_AT && !std::mem::replace(&mut queue.is_paused, true) {
                    self.command_http(id, HttpCommand::Pause);
                }
            }
            HttpEvent::Finished => queue.end = Some(Ok(())),
            HttpEvent::Failed(error) => queue.end = Some(Err(error)),
        }
        if queue.end.is_some() {
            self.exchanges.0.remove(&id);
        }
        if let Some(waker) = queue.waker.take() {
            waker.wake();
        }
    }

    /// Passes a command on, unless the exchange has ended.
    pub(super) fn command_http(&mut self, id: HttpId, command: HttpCommand) {
        let is_open = match command {
            HttpCommand::Abort => self.exchanges.0.remove(&id).is_some(),
            _ => self.exchanges.0.contains_key(&id),
        };
        if is_open {
            let output = Output::Http(id, command);
            self.actions.push_back(Action::Output(output));
        }
    }
}

impl Queue {
    /// Returns how many bytes wait.
    fn push_body(&mut self, bytes: &[u8]) -> usize {
        if let Some(HttpStep::Body(waiting)) = self.steps.back_mut() {
            waiting.extend_from_slice(bytes);
            return waiting.len();
        }
        self.steps.push_back(HttpStep::Body(bytes.to_vec()));
        bytes.len()
    }
}

impl fmt::Debug for HttpExchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HttpExchange").field(&self.id).finish()
    }
}

impl fmt::Debug for HttpStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WantsBody => f.write_str("WantsBody"),
            Self::Response(status, _) => write!(f, "Response({status}, ..)"),
            Self::Body(bytes) => write!(f, "Body({} bytes)", bytes.len()),
            Self::Finished => f.write_str("Finished"),
        }
    }
}

impl fmt::Debug for Exchanges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} exchanges", self.0.len())
    }
}

/// Marks the ids of operations. No dialer counts this far, and the layers of a stack begin above it.
pub(super) const OURS: u64 = 1 << 62;
const PAUSE_AT: usize = 256 * 1024;
const MAX_WAITING: usize = 16 * 1024 * 1024;
