//! HTTP requests that come to a listener, and their answers.

use std::fmt;
use std::net::SocketAddr;

/// Progress of a request on a link with [`Carrier::AcceptHttp`](super::Carrier::AcceptHttp).
///
/// The next request is reported only when this one has ended and its response is complete.
#[non_exhaustive]
pub enum WebEvent<'a> {
    /// The head of a request.
    Request(&'a WebRequest),
    /// The next piece of its body. [`wants_bytes`](super::Engine::wants_bytes) slows these down.
    Body(&'a [u8]),
    /// The whole request has arrived.
    End,
}

impl fmt::Debug for WebEvent<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request(request) => write!(f, "Request({request:?})"),
            Self::Body(bytes) => write!(f, "Body({} bytes)", bytes.len()),
            Self::End => f.write_str("End"),
        }
    }
}

/// How an engine answers a [`WebEvent::Request`].
#[non_exhaustive]
pub enum WebCommand {
    /// Send this response. If the request has not ended, the link is closed after it.
    Respond(WebResponse),
    /// The next piece of a [streamed body](WebResponse::with_streamed_body). Hold these back while
    /// the link is [congested](super::Input::Congested).
    Body(Vec<u8>),
}

impl fmt::Debug for WebCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Respond(response) => write!(f, "Respond({response:?})"),
            Self::Body(bytes) => write!(f, "Body({} bytes)", bytes.len()),
        }
    }
}

/// The head of a request that a listener received.
#[derive(Clone, Eq, PartialEq)]
pub struct WebRequest {
    client: SocketAddr,
    is_encrypted: bool,
    method: String,
    target: String,
    headers: Vec<(String, String)>,
}

impl WebRequest {
    /// `target` is as in the request line, such as `/health?verbose`.
    pub fn new(client: SocketAddr, method: impl Into<String>, target: impl Into<String>) -> Self {
        Self {
            client,
            is_encrypted: false,
            method: method.into(),
            target: target.into(),
            headers: Vec::new(),
        }
    }

    /// Adds a header.
    #[must_use]
    pub fn with_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Says whether it came over TLS.
    #[must_use]
    pub fn with_encrypted(mut self, is_encrypted: bool) -> Self {
        self.is_encrypted = is_encrypted;
        self
    }

    /// Where it comes from: the other end of the connection, or whom a trusted proxy names.
    pub fn client(&self) -> SocketAddr {
        self.client
    }

    /// Whether the connection has TLS.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    /// Such as `GET`.
    pub fn method(&self) -> &str {
        &self.method
    }

    /// The target without its query, and without the scheme and host that a proxy may leave in it.
    /// It is not decoded.
    pub fn path(&self) -> &str {
        let target = self.target.split('?').next().unwrap_or_default();
        match target.split_once("://") {
            Some((_, rest)) if !target.starts_with('/') => {
                rest.find('/').map_or("/", |start| &rest[start..])
            }
            _ => target,
        }
    }

    /// What follows the `?` of the target. It is not decoded.
    pub fn query(&self) -> Option<&str> {
        self.target.split_once('?').map(|(_, query)| query)
    }

    /// The first value of the header `name`, in any letter case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter();
        let found = headers.find(|header| header.0.eq_ignore_ascii_case(name));
        found.map(|header| header.1.as_str())
    }
}

impl fmt::Debug for WebRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The target and the headers may carry authorisation.
        f.debug_struct("WebRequest")
            .field("client", &self.client)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}

/// The answer to a [`WebRequest`].
#[derive(Clone, Eq, PartialEq)]
pub struct WebResponse {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
    length: u64,
    is_last: bool,
}

impl WebResponse {
    /// An answer without a body.
    pub fn new(status: u16) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: Vec::new(),
            length: 0,
            is_last: false,
        }
    }

    /// Adds a header. Control characters in `value` become spaces. In `name` they are left out, as
    /// are spaces and colons.
    #[must_use]
    pub fn with_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        let (mut name, value) = (name.into(), value.into().replace(char::is_control, " "));
        name.retain(|it| it.is_ascii_graphic() && it != ':');
        self.headers.push((name, value));
        self
    }

    /// Sets the body, which is left out if the request was `HEAD`.
    #[must_use]
    pub fn with_body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.length = self.body.len() as u64;
        self
    }

    /// Announces `length` bytes, which follow as [`WebCommand::Body`] unless the request was `HEAD`.
    #[must_use]
    pub fn with_streamed_body(mut self, length: u64) -> Self {
        (self.body, self.length) = (Vec::new(), length);
        self
    }

    /// Whether the link is closed after it. The engine is told, by [`Input::Closed`](super::Input::Closed).
    #[must_use]
    pub fn with_close(mut self, closes: bool) -> Self {
        self.is_last = closes;
        self
    }

    /// Such as 200.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The headers, apart from `Content-Length` and `Connection`.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        (self.headers.iter()).map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The body. It is empty if that is streamed.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// The length of the body, streamed or not.
    pub fn body_length(&self) -> u64 {
        self.length
    }

    /// Whether the link is closed after it.
    pub fn closes(&self) -> bool {
        self.is_last
    }
}

impl fmt::Debug for WebResponse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WebResponse({}, {} bytes)", self.status, self.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_is_taken_from_any_form_of_target() {
        for (target, path, query) in [
            ("/health", "/health", None),
            (
                "/a?next=http://a.test/b",
                "/a",
                Some("next=http://a.test/b"),
            ),
            ("http://a.test:80/health?x", "/health", Some("x")),
            ("http://a.test", "/", None),
            ("/a://b/health", "/a://b/health", None),
            ("*", "*", None),
        ] {
            let request = WebRequest::new(([127, 0, 0, 1], 1).into(), "GET", target);
            assert_eq!((request.path(), request.query()), (path, query));
        }
    }
}
