//! The requests of one session that are under way, and when each is sent again.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Instant;
use crate::net::LinkError;
use crate::net::http::{explain_status, failure};

/// In the order of their request ids.
#[derive(Default)]
pub(crate) struct Requests(VecDeque<Request>);

#[derive(Default)]
pub(crate) struct Request {
    /// Kept, since a request whose connection breaks is sent again (XEP-0124, section 14.3).
    body: Vec<u8>,
    tries: u8,
    gateway_failures: u32,
    sent_at: Option<Instant>,
    /// When it may be sent again.
    paused_until: Option<Instant>,
    /// The id of its connection or exchange.
    carrier: Option<u64>,
    response: Vec<u8>,
    is_answered: bool,
}

/// What a status other than 200 means.
pub(crate) enum Refusal {
    /// The request did not get past a reverse proxy, and is worth repeating.
    Gateway(LinkError),
    Final(LinkError),
}

impl Refusal {
    pub(crate) fn of(status: u16, headers: &[(String, String)]) -> Self {
        let answer = explain_status(status, headers);
        let cause = failure(format!("the BOSH server answered with {answer}"));
        match status {
            408 | 429 | 502..=504 | 520..=524 => Self::Gateway(cause),
            _ => Self::Final(cause),
        }
    }
}

impl Requests {
    /// Those whose responses have not been taken.
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn post(&mut self, body: Vec<u8>) {
        self.0.push_back(Request {
            body,
            ..Request::default()
        });
    }

    #[cfg(feature = "transport")]
    pub(crate) fn first_unsent(&mut self) -> Option<&mut Request> {
        self.0.iter_mut().find(|it| it.is_unsent())
    }

    pub(super) fn are_all_sent(&self) -> bool {
        !self.0.iter().any(Request::is_unsent)
    }

    /// Those to send now. None may overtake an earlier one.
    pub(crate) fn due(&mut self, now: Instant) -> impl Iterator<Item = &mut Request> {
        for request in &mut self.0 {
            request.paused_until.take_if(|until| *until <= now);
        }
        let unsent = self.0.iter_mut().filter(|it| it.is_unsent());
        unsent.take_while(|it| it.paused_until.is_none()).fuse()
    }

    pub(crate) fn on(&mut self, carrier: impl Into<u64>) -> Option<&mut Request> {
        let carrier = Some(carrier.into());
        self.0.iter_mut().find(|it| it.carrier == carrier)
    }

    /// The response to the oldest request. Responses may come in any order, but count in this one.
    pub(super) fn response(&self) -> Option<&[u8]> {
        let answered = self.0.front().filter(|it| it.is_answered);
        answered.map(|it| &it.response[..])
    }

    pub(super) fn drop_oldest(&mut self) {
        self.0.pop_front();
    }

    pub(super) fn repeat_oldest(&mut self, cause: LinkError) -> Result<(), LinkError> {
        self.0.front_mut().map_or(Ok(()), |it| it.repeat(cause))
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.0.iter().filter_map(|it| it.paused_until).min()
    }
}

impl Request {
    pub(crate) fn body(&self) -> &[u8] {
        &self.body
    }

    pub(crate) fn note_sent(&mut self, now: Instant, carrier: impl Into<u64>) {
        (self.carrier, self.sent_at) = (Some(carrier.into()), Some(now));
    }

    pub(crate) fn note_answered(&mut self) {
        (self.carrier, self.is_answered) = (None, true);
    }

    /// Its carrier has broken.
    pub(crate) fn note_lost(&mut self, now: Instant, cause: LinkError) -> Result<(), LinkError> {
        self.forget_failures_if_held(now);
        self.repeat(cause)
    }

    pub(crate) fn is_unsent(&self) -> bool {
        self.carrier.is_none() && !self.is_answered
    }

    pub(crate) fn add_to_response(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        if self.response.len() + bytes.len() > MAX_RESPONSE {
            return Err(failure(format!(
                "a BOSH response is longer than {MAX_RESPONSE} bytes"
            )));
        }
        self.response.extend_from_slice(bytes);
        Ok(())
    }

    pub(crate) fn repeat(&mut self, cause: LinkError) -> Result<(), LinkError> {
        self.tries += 1;
        if self.tries == MAX_TRIES || !cause.is_transient() {
            return Err(cause);
        }
        self.reset();
        Ok(())
    }

    /// The first repeat is at once, and then the pauses double.
    pub(crate) fn repeat_later(&mut self, now: Instant, cause: LinkError) -> Result<(), LinkError> {
        self.forget_failures_if_held(now);
        self.gateway_failures += 1;
        self.paused_until = match self.gateway_failures {
            MAX_GATEWAY_FAILURES.. => return Err(cause),
            ..2 => None,
            failures => Some(now + FIRST_PAUSE * (1 << (failures - 2))),
        };
        self.reset();
        Ok(())
    }

    /// A proxy with a short timeout ends every request that the server holds, and that is no fault
    /// of the session. Whether the server is alive is then for the engine's keepalive to find.
    fn forget_failures_if_held(&mut self, now: Instant) {
        if self.sent_at.is_some_and(|sent| sent + HELD <= now) {
            (self.tries, self.gateway_failures) = (0, 0);
        }
    }

    fn reset(&mut self) {
        self.carrier = None;
        self.response = Vec::new();
        self.is_answered = false;
    }
}

const MAX_TRIES: u8 = 3;
const MAX_GATEWAY_FAILURES: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// A request that was out for this long has been held by the server.
const HELD: Duration = Duration::from_secs(1);
const MAX_RESPONSE: usize = 16 << 20;
