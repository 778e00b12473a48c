//! One BOSH session: which request to make next, and what each response means.

use std::collections::VecDeque;
use std::time::Duration;

use super::body::{self, Frame};
use super::layer::Pool;
use super::requests::Requests;
use crate::Instant;
use crate::Rng;
use crate::net::http::failure;
use crate::net::{Engine, Input, LinkError, LinkErrorKind, LinkId, Outbox};
use crate::xml::Element;

pub(super) struct BoshSession<P> {
    /// The engine's name for the session, and also that of its first connection.
    pub(super) link: LinkId,
    pub(super) pool: P,
    pub(super) requests: Requests,
    /// Whether the engine has been told of the upgrade.
    pub(super) is_announced: bool,
    /// Set once the engine has closed the link: when to stop trying to send the rest.
    pub(super) closing: Option<Instant>,
    next_rid: u64,
    created: Option<Created>,
    waiting: VecDeque<Frame>,
    waiting_bytes: usize,
    is_congested: bool,
    /// The engine has opened a stream, and the next response is to open the server's.
    owes_open: bool,
    has_terminated: bool,
    /// When a server that holds no requests may be asked again.
    next_poll: Option<Instant>,
    head_start: Option<HeadStart>,
}

/// What the last request is given before another may follow it. Requests travel on different
/// connections, and ejabberd leaves one that overtakes another unread.
#[derive(Clone, Copy)]
enum HeadStart {
    /// It runs from the next input, since the time that we know is from before the sending.
    Granted(Instant, Duration),
    Until(Instant),
}

struct Created {
    sid: String,
    open: Vec<u8>,
    /// How many requests may be under way.
    window: usize,
    /// The time between empty requests, if the server holds none.
    polling: Option<Duration>,
}

impl<P: Pool> BoshSession<P> {
    pub(super) fn new(link: LinkId, pool: P, rng: &mut Rng) -> Self {
        Self {
            link,
            pool,
            requests: Requests::default(),
            is_announced: false,
            closing: None,
            // Unguessable, and far enough from 2^53 (XEP-0124, section 14.1).
            next_rid: 1 + rng.below(1 << 48),
            created: None,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            is_congested: false,
            owes_open: false,
            has_terminated: false,
            next_poll: None,
            head_start: None,
        }
    }

    pub(super) fn queue(&mut self, bytes: Vec<u8>) {
        let frame = Frame::new(bytes);
        match &frame {
            Frame::Open(_) => self.owes_open = true,
            Frame::Payload(bytes) if bytes.trim_ascii().is_empty() => return,
            Frame::Payload(bytes) => self.waiting_bytes += bytes.len(),
            Frame::Close => {}
        }
        self.waiting.push_back(frame);
    }

    /// Passes the engine the responses that are due. Returns whether the session has ended.
    pub(super) fn deliver(
        &mut self,
        now: Instant,
        engine: &mut impl Engine,
    ) -> Result<bool, LinkError> {
        self.next_poll.take_if(|due| *due <= now);
        if let Some(HeadStart::Granted(_, length)) = self.head_start {
            self.head_start = Some(HeadStart::Until(now + length));
        }
        while (self.closing.is_some() || engine.wants_bytes(self.link))
            && let Some(response) = self.requests.response()
        {
            let (wrapper, mut frames) = body::read(response)?;
            if wrapper.attr("type") == Some("error") {
                self.requests
                    .repeat_oldest(failure("the BOSH server keeps reporting an error"))?;
                break;
            }
            self.requests.drop_oldest();
            let outcome = self.interpret(now, &wrapper, &mut frames);
            for frame in frames {
                engine.handle_input(now, Input::Bytes(self.link, &frame));
            }
            if outcome? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds the `<open/>` and `<close/>` that `wrapper` stands for. Returns whether it is the last.
    fn interpret(
        &mut self,
        now: Instant,
        wrapper: &Element,
        frames: &mut Vec<Vec<u8>>,
    ) -> Result<bool, LinkError> {
        let is_last = wrapper.attr("type") == Some("terminate")
            || (self.has_terminated && self.requests.len() == 0);
        if self.created.is_none() && !is_last {
            self.created = Some(Created::read(wrapper)?);
        }
        if let Some(polling) = self.created.as_ref().and_then(|created| created.polling) {
            self.next_poll = frames.is_empty().then_some(now + polling);
        }
        if !frames.is_empty() && std::mem::take(&mut self.owes_open) {
            let open = self.created.as_ref().map(|created| created.open.clone());
            frames.insert(0, open.map_or_else(|| body::open_frame(wrapper), Ok)?);
        }
        match wrapper
            .attr("condition")
            .filter(|_| is_last && !self.has_terminated)
        {
            None | Some("remote-stream-error") if is_last && !self.owes_open => {
                frames.push(body::close_frame()?)
            }
            None => {}
            Some(condition) => {
                let condition: String = condition
                    .chars()
                    .filter(char::is_ascii_graphic)
                    .take(64)
                    .collect();
                let cause = match condition.as_str() {
                    "host-unknown" | "host-gone" => " (it does not serve this domain)",
                    "item-not-found" => " (it has restarted, or the session has expired)",
                    _ => "",
                };
                return Err(failure(format!(
                    "the BOSH server ended the session: {condition}{cause}"
                )));
            }
        }
        Ok(is_last)
    }

    /// Makes the requests that are due.
    pub(super) fn flush(
        &mut self,
        now: Instant,
        engine: &mut impl Engine,
        outbox: &mut Outbox,
    ) -> Result<(), LinkError> {
        let window = self.created.as_ref().map_or(1, |created| created.window);
        self.head_start.take_if(|it| {
            self.requests.len() == 0 || matches!(it, HeadStart::Until(end) if *end <= now)
        });
        if self.requests.len() < window
            && self.head_start.is_none()
            && self.requests.are_all_sent()
            && !self.has_terminated
            && (!self.waiting.is_empty() || self.should_poll())
        {
            let request = self.next_request()?;
            self.requests.post(request);
        }
        if let Some(bytes) = self.pool.flush(now, &mut self.requests, outbox) {
            let steps = 1 + bytes / BYTES_PER_HEAD_START;
            self.head_start = Some(HeadStart::Granted(now, HEAD_START * steps as u32));
        }
        if self.waiting_bytes > MAX_WAITING {
            return Err(LinkError::new(
                LinkErrorKind::Overflow,
                "the BOSH server takes no more requests",
            ));
        }
        let input = match self.is_congested {
            false if self.waiting_bytes > 2 * BATCH => Input::Congested(self.link),
            true if self.waiting_bytes == 0 => Input::Drained(self.link),
            _ => return Ok(()),
        };
        self.is_congested = !self.is_congested;
        engine.handle_input(now, input);
        Ok(())
    }

    /// The server can speak only in answer to a request, so it should always hold one.
    fn should_poll(&self) -> bool {
        self.created.is_some()
            && self.requests.len() == 0
            && self.next_poll.is_none()
            && self.closing.is_none()
    }

    fn next_request(&mut self) -> Result<Vec<u8>, LinkError> {
        let wrapper = body::wrapper(
            self.next_rid,
            self.created.as_ref().map(|created| created.sid.as_str()),
        );
        self.next_rid += 1;
        match self.waiting.pop_front() {
            Some(Frame::Open(open)) => body::write_opening(wrapper, &open, self.pool.keepalive()),
            Some(Frame::Close) => {
                self.has_terminated = true;
                body::write(&wrapper.with_attr("type", "terminate"), &[])
            }
            Some(Frame::Payload(mut payload)) => {
                while let Some(Frame::Payload(next)) = self.waiting.front()
                    && payload.len() + next.len() <= BATCH
                {
                    payload.extend_from_slice(next);
                    self.waiting.pop_front();
                }
                self.waiting_bytes -= payload.len();
                body::write(&wrapper, &payload)
            }
            None => body::write(&wrapper, &[]),
        }
    }

    pub(super) fn has_sent_all(&self) -> bool {
        let have_left = match P::SENDS_AFTER_CLOSE {
            true => self.requests.are_all_sent(),
            false => self.requests.len() == 0,
        };
        (self.waiting.is_empty() || self.has_terminated) && have_left
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let turn = self.head_start.and_then(|it| match it {
            HeadStart::Granted(at, _) => Some(at),
            HeadStart::Until(end) => (!self.waiting.is_empty()).then_some(end),
        });
        turn.into_iter()
            .chain(self.closing.or(self.next_poll))
            .chain(self.requests.poll_timeout())
            .min()
    }
}

impl Created {
    fn read(wrapper: &Element) -> Result<Self, LinkError> {
        let number = |name| {
            wrapper
                .attr(name)
                .and_then(|value| value.parse::<u16>().ok())
        };
        let sid = wrapper
            .attr("sid")
            .ok_or_else(|| failure("the BOSH server gave no session id"))?;
        let window = number("requests").unwrap_or(2).clamp(1, 2);
        let interval = Duration::from_secs(number("polling").unwrap_or(5).max(1).into());
        Ok(Self {
            sid: sid.to_owned(),
            open: body::open_frame(wrapper)?,
            window: window.into(),
            polling: [number("hold"), number("wait")]
                .contains(&Some(0))
                .then_some(interval),
        })
    }
}

/// How much one request carries, unless a single stanza is larger.
const BATCH: usize = 32 * 1024;

const MAX_WAITING: usize = 8 << 20;

const HEAD_START: Duration = Duration::from_millis(50);
/// A large request gets another head start for each of these.
const BYTES_PER_HEAD_START: usize = 16 * 1024;
