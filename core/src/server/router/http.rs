//! Operations and HTTP requests of modules.

use super::{Context, Parts as _, domains};
use crate::BareAddress;
use crate::dispatch::{self, HttpStep, Operation, Session};
use crate::net::{HttpRequest, LinkError};

impl Context {
    /// Runs a client's operation, such as a request, as one of our domains or services. From then on
    /// the sender does not wait for this task, since the answer may have to come from it.
    pub async fn run<O: Operation>(
        &mut self,
        domain: &BareAddress,
        operation: O,
    ) -> Result<O::Output, O::Error> {
        self.rt().cause = None;
        self.await_operation(domain, operation).await
    }

    /// Makes an HTTP request, and returns the response. It may take 30 seconds,
    /// and the body a MiB. Redirects are not followed. For more, [`run`](Self::run) an
    /// operation that calls [`Session::http`].
    pub async fn http(
        &mut self,
        request: HttpRequest,
        body: Vec<u8>,
    ) -> Result<HttpResponse, HttpError> {
        let domain = self.router().hosts.first().clone();
        self.await_operation(&domain, Fetch(request, body)).await
    }

    async fn await_operation<O: Operation>(
        &mut self,
        domain: &BareAddress,
        operation: O,
    ) -> Result<O::Output, O::Error> {
        let ticket = domains::with_dispatcher(self, domain, |it| it.start(operation));
        self.until(ticket.ok_or(dispatch::Error::Disconnected)?)
            .await
    }
}

/// What [`Context::http`] has fetched.
#[derive(Clone, Eq, PartialEq)]
pub struct HttpResponse {
    status: u16,
    body: Vec<u8>,
}

impl HttpResponse {
    /// Such as 200.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// All of the body.
    pub fn body(&self) -> &[u8] {
        &self.body
    }
}

impl std::fmt::Debug for HttpResponse {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "HttpResponse({}, {} bytes)",
            self.status,
            self.body.len()
        )
    }
}

/// Why [`Context::http`] has no response.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HttpError {
    /// The web server cannot be reached, or does not speak HTTP.
    #[error(transparent)]
    Link(#[from] LinkError),
    /// It took too long, too many requests are under way, or the server is stopping.
    #[error(transparent)]
    Session(#[from] dispatch::Error),
    /// The body of the response is over a MiB.
    #[error("the response is too large")]
    TooLarge,
}

struct Fetch(HttpRequest, Vec<u8>);

impl Operation for Fetch {
    type Output = HttpResponse;
    type Error = HttpError;

    async fn run(self, session: &mut Session) -> Result<Self::Output, HttpError> {
        let (mut exchange, mut sent) = (session.http(self.0), self.1);
        let whole = async {
            let (mut status, mut body) = (0, Vec::new());
            while body.len() <= MAX_BODY {
                match exchange.next().await? {
                    HttpStep::WantsBody => exchange.send(std::mem::take(&mut sent)),
                    HttpStep::Response(code, _) => status = code,
                    HttpStep::Body(bytes) => body.extend(bytes),
                    HttpStep::Finished => return Ok(HttpResponse { status, body }),
                }
            }
            Err(HttpError::TooLarge)
        };
        session.timeout(TIMEOUT, whole).await?
    }
}

const MAX_BODY: usize = 1 << 20;
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);
