//! One HTTP request and its response. The call blocks.

use std::time::{Duration, Instant};

use tercet::net::{Engine, HttpCommand, HttpEvent, HttpId, HttpRequest, Input, Outbox, Output};
use tercet_tokio::Driver;
use tokio::runtime::Handle;

use super::transcript::Transcript;
use super::{Checked, Stop};

#[derive(Default)]
pub(super) struct Response {
    pub(super) status: u16,
    headers: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
}

impl Response {
    /// `name` is in lower case.
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|it| it.0 == name);
        found.map(|it| it.1.as_str())
    }
}

pub(super) fn is_secure(url: &str) -> bool {
    (url.get(..8)).is_some_and(|it| it.eq_ignore_ascii_case("https://"))
}

pub(super) fn fetch(
    request: HttpRequest,
    body: &[u8],
    network: &tercet_tokio::Options,
    timeout: Duration,
    transcript: &Transcript,
) -> Checked<Response> {
    // The URL and the headers of a PUT are its authorisation.
    let line = match request.method() {
        "GET" => format!("GET {}", request.url()),
        method => format!("{method} [hidden], {} bytes", body.len()),
    };
    transcript.note("http", ">>>", line);
    let driver = Driver::spawn(Exchange::new(request, body), network.clone());
    let outcome = Handle::current().block_on(async {
        let outcome = tokio::time::timeout(timeout, driver.recv()).await;
        let _late = tokio::time::timeout(timeout, driver.close()).await;
        outcome.ok().flatten()
    });
    let seconds = timeout.as_secs_f64();
    let outcome = outcome.unwrap_or_else(|| Err(format!("no response within {seconds} s")));
    let response = outcome.map_err(|cause| Stop::Failed(format!("HTTP failed: {cause}")))?;
    let line = format!("{}, {} bytes", response.status, response.body.len());
    transcript.note("http", "<<<", line);
    Ok(response)
}

struct Exchange {
    /// Until it is over.
    id: Option<HttpId>,
    outbox: Outbox,
    unsent: Vec<u8>,
    response: Response,
    outcome: Option<Result<Response, String>>,
}

impl Exchange {
    fn new(request: HttpRequest, body: &[u8]) -> Self {
        let mut outbox = Outbox::default();
        let id = outbox.new_id();
        outbox.push(Output::Http(id, HttpCommand::Start(request)));
        Self {
            id: Some(id),
            outbox,
            unsent: body.into(),
            response: Response::default(),
            outcome: None,
        }
    }
}

impl Engine for Exchange {
    type Event = Result<Response, String>;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        let (Input::Http(_, event), Some(id)) = (input, self.id) else {
            return;
        };
        match event {
            HttpEvent::WantsBody if !self.unsent.is_empty() => {
                let body = HttpCommand::Body(std::mem::take(&mut self.unsent));
                self.outbox.push(Output::Http(id, body));
            }
            HttpEvent::Response(status, headers) => {
                (self.response.status, self.response.headers) = (status, headers.into());
            }
            HttpEvent::Body(bytes) if self.response.body.len() + bytes.len() > MAX_BODY => {
                self.close(now);
                self.outcome = Some(Err("the response is too long".into()));
            }
            HttpEvent::Body(bytes) => self.response.body.extend(bytes),
            HttpEvent::Finished => {
                (self.id, self.outcome) = (None, Some(Ok(std::mem::take(&mut self.response))));
            }
            HttpEvent::Failed(error) => {
                (self.id, self.outcome) = (None, Some(Err(error.to_string())))
            }
            _ => {}
        }
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<Self::Event> {
        self.outcome.take()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    fn close(&mut self, _: Instant) {
        if let Some(id) = self.id.take() {
            self.outbox.push(Output::Http(id, HttpCommand::Abort));
        }
    }

    fn is_finished(&self) -> bool {
        self.id.is_none()
    }
}

/// Room for an error page.
const MAX_BODY: usize = 1 << 20;
