use std::fmt;

use super::{LinkError, LinkErrorKind};

/// What an engine asks of an HTTP exchange.
#[non_exhaustive]
pub enum HttpCommand {
    /// Connect, verifying the certificate for the URL's host, and send the head. Redirects are
    /// reported, not followed.
    Start(HttpRequest),
    /// The next piece of the request's body, in answer to [`HttpEvent::WantsBody`].
    Body(Vec<u8>),
    /// Stop reading the response for now.
    Pause,
    /// Go on reading the response.
    Resume,
    /// Drop the exchange.
    Abort,
}

impl fmt::Debug for HttpCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start(request) => write!(f, "Start({request:?})"),
            Self::Body(bytes) => write!(f, "Body({} bytes)", bytes.len()),
            Self::Pause => f.write_str("Pause"),
            Self::Resume => f.write_str("Resume"),
            Self::Abort => f.write_str("Abort"),
        }
    }
}

/// Progress of an HTTP exchange. It ends with `Finished` or `Failed`.
#[non_exhaustive]
pub enum HttpEvent<'a> {
    /// There is room for another [`HttpCommand::Body`].
    WantsBody,
    /// The status and headers of the response. Header names are in lower case.
    Response(u16, &'a [(String, String)]),
    /// The next piece of the response's body.
    Body(&'a [u8]),
    /// The whole response has arrived.
    Finished,
    /// The exchange failed.
    Failed(LinkError),
}

impl fmt::Debug for HttpEvent<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WantsBody => f.write_str("WantsBody"),
            // A header may be a cookie.
            Self::Response(status, _) => write!(f, "Response({status}, ..)"),
            Self::Body(bytes) => write!(f, "Body({} bytes)", bytes.len()),
            Self::Finished => f.write_str("Finished"),
            Self::Failed(error) => write!(f, "Failed({error:?})"),
        }
    }
}

/// The head of an HTTP request.
#[derive(Clone, Eq, PartialEq)]
pub struct HttpRequest {
    method: &'static str,
    url: String,
    headers: Vec<(String, String)>,
    body_length: u64,
}

impl HttpRequest {
    /// A `GET` of `url`.
    pub fn get(url: impl Into<String>) -> Self {
        Self {
            method: "GET",
            url: url.into(),
            headers: Vec::new(),
            body_length: 0,
        }
    }

    /// A `PUT` of `body_length` bytes to `url`.
    pub fn put(url: impl Into<String>, body_length: u64) -> Self {
        Self {
            method: "PUT",
            body_length,
            ..Self::get(url)
        }
    }

    /// A `POST` of `body_length` bytes to `url`.
    pub fn post(url: impl Into<String>, body_length: u64) -> Self {
        Self {
            method: "POST",
            ..Self::put(url, body_length)
        }
    }

    /// Adds a header. One that HTTP does not allow fails the exchange.
    #[must_use]
    pub fn with_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// `GET` or `PUT`.
    pub fn method(&self) -> &str {
        self.method
    }

    /// The absolute URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The headers, apart from `Host` and `Content-Length`.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// How many bytes of body follow.
    pub fn body_length(&self) -> u64 {
        self.body_length
    }
}

impl fmt::Debug for HttpRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Upload URLs and headers carry authorisation.
        f.debug_struct("HttpRequest")
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}

/// Words a status that a WebSocket or BOSH endpoint should not have given, with its usual cause.
pub(crate) fn explain_status(status: u16, headers: &[(String, String)]) -> String {
    let location = header(headers, "location").unwrap_or("elsewhere").chars();
    let location: String = location.filter(char::is_ascii_graphic).take(200).collect();
    let cause = match status {
        300..=399 => &format!("it has moved to {location}, so name that URL"),
        401 | 403 => "a firewall or the web server's own rules turn us away",
        413 => "the web server takes no request this large (nginx: client_max_body_size)",
        429 => "it gets too many requests",
        502..=504 => "a reverse proxy cannot reach the XMPP server behind it",
        500 => "it has a fault of its own",
        _ => "is this the right URL?",
    };
    format!("HTTP status {status}: {cause}")
}

/// The first value of a header, whose name is given in lower case.
pub(crate) fn header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    headers
        .iter()
        .find(|header| header.0 == name)
        .map(|header| header.1.as_str())
}

pub(crate) fn failure(message: impl Into<String>) -> LinkError {
    LinkError::new(LinkErrorKind::Http, message)
}
