//! WebSocket and BOSH endpoints that a domain's web server announces (XEP-0156).
//!
//! ```
//! use std::time::{Duration, Instant};
//! use tercet::net::{Engine, HttpCommand, Output, host_meta};
//!
//! let mut lookup = host_meta::Lookup::new("example.org", Instant::now() + Duration::from_secs(10));
//! let Some(Output::Http(_, HttpCommand::Start(request))) = lookup.poll_output() else { panic!() };
//! assert_eq!(request.url(), "https://example.org/.well-known/host-meta.json");
//! ```

use serde_json::Value;

use super::error::timed_out;
use crate::Instant;
use crate::net::{
    Endpoint, Engine, HttpCommand, HttpEvent, HttpId, HttpRequest, Input, LinkError, LinkErrorKind,
    Outbox, Output, Transport, ascii_host,
};
use crate::xml::Element;

/// Reads `/.well-known/host-meta.json`.
///
/// Returns only endpoints with TLS, WebSocket before BOSH, and at most 8.
fn parse_json(document: &[u8]) -> Result<Vec<Endpoint>, LinkError> {
    let document = document.strip_prefix(BYTE_ORDER_MARK).unwrap_or(document);
    let root: Value = serde_json::from_slice(document)
        .map_err(|error| http_error(format!("not JSON: {error}")))?;
    let links = root["links"].as_array().into_iter().flatten();
    Ok(endpoints(links.filter_map(|link| {
        Some((link["rel"].as_str()?, link["href"].as_str()?))
    })))
}

/// Reads `/.well-known/host-meta`, with the same result as [`parse_json`].
fn parse_xrd(document: &[u8]) -> Result<Vec<Endpoint>, LinkError> {
    let document = document.strip_prefix(BYTE_ORDER_MARK).unwrap_or(document);
    let root: Element = without_comments(&String::from_utf8_lossy(document))
        .parse()
        .map_err(|error| http_error(format!("not XML: {error}")))?;
    let links = root.children_named("Link", NS_XRD);
    Ok(endpoints(links.filter_map(|link| {
        Some((link.attr("rel")?, link.attr("href")?))
    })))
}

/// Files written by hand have comments, which the parser refuses because XMPP forbids them.
fn without_comments(mut text: &str) -> String {
    let mut kept = String::new();
    while let Some((before, rest)) = text.split_once("<!--")
        && let Some((_, after)) = rest.split_once("-->")
    {
        kept.push_str(before);
        text = after;
    }
    kept + text
}

fn endpoints<'a>(links: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<Endpoint> {
    let mut endpoints = Vec::new();
    for (relation, url) in links {
        let transport = match relation {
            "urn:xmpp:alt-connections:websocket" => Transport::SecureWebSocket,
            "urn:xmpp:alt-connections:xbosh" => Transport::SecureBosh,
            _ => continue,
        };
        if let Ok(endpoint) = url.parse::<Endpoint>()
            && endpoint.transport() == transport
            && !endpoints.contains(&endpoint)
        {
            endpoints.push(endpoint);
        }
    }
    endpoints.sort_by_key(|endpoint| endpoint.transport() == Transport::SecureBosh);
    endpoints.truncate(MAX_ENDPOINTS);
    endpoints
}

/// An engine that fetches a domain's document and stops, for a tool that wants every endpoint.
/// A client does this by itself when nothing else leads to the server.
///
/// Its one event is the endpoints, or why there are none.
#[derive(Debug)]
pub struct Lookup {
    host: String,
    forms: &'static [Form],
    fetch: Option<Fetch>,
    outbox: Outbox,
    result: Option<Result<Vec<Endpoint>, LinkError>>,
}

impl Lookup {
    /// Asks the web server of `domain`, which may be international, and gives up at `deadline`.
    pub fn new(domain: &str, deadline: Instant) -> Self {
        let mut lookup = Self {
            host: String::new(),
            forms: FORMS,
            fetch: None,
            outbox: Outbox::default(),
            result: None,
        };
        match ascii_host(domain) {
            Some(host) => {
                lookup.host = host;
                lookup.fetch_next(deadline);
            }
            None => lookup.result = Some(Err(http_error("the domain is not a host name"))),
        }
        lookup
    }

    fn fetch_next(&mut self, deadline: Instant) {
        let form = self.forms.split_off_first();
        self.fetch = form.map(|form| Fetch::start(deadline, &self.host, *form, &mut self.outbox));
    }
}

impl Engine for Lookup {
    type Event = Result<Vec<Endpoint>, LinkError>;

    fn handle_input(&mut self, now: Instant, input: Input<'_>) {
        let Some(fetch) = &mut self.fetch else { return };
        match fetch.handle_input(now, input, &mut self.outbox) {
            None => {}
            Some(Err(_)) if fetch.was_answered && !self.forms.is_empty() => {
                let deadline = fetch.deadline;
                self.fetch_next(deadline);
            }
            result => (self.fetch, self.result) = (None, result),
        }
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    fn poll_event(&mut self) -> Option<Self::Event> {
        self.result.take()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.fetch.as_ref().map(|fetch| fetch.deadline)
    }

    /// Stops without a result.
    fn close(&mut self, _now: Instant) {
        if let Some(fetch) = self.fetch.take() {
            fetch.abort(&mut self.outbox);
        }
    }

    fn is_finished(&self) -> bool {
        self.fetch.is_none()
    }
}

/// Where a form of the document lives, and how it is read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Form {
    path: &'static str,
    parse: fn(&[u8]) -> Result<Vec<Endpoint>, LinkError>,
}

/// In the order in which they are fetched.
pub(super) const FORMS: &[Form] = &[
    Form {
        path: "/.well-known/host-meta.json",
        parse: parse_json,
    },
    Form {
        path: "/.well-known/host-meta",
        parse: parse_xrd,
    },
];

/// The download of one form, across redirects.
#[derive(Debug)]
pub(super) struct Fetch {
    pub(super) id: HttpId,
    form: Form,
    url: String,
    redirects: usize,
    body: Vec<u8>,
    /// Whether a web server answered, so that asking for another form is worth the time.
    pub(super) was_answered: bool,
    /// Whether its status says that it is out of order for now.
    is_overloaded: bool,
    pub(super) deadline: Instant,
}

impl Fetch {
    pub(super) fn start(deadline: Instant, domain: &str, form: Form, outbox: &mut Outbox) -> Self {
        let url = format!("https://{domain}{}", form.path);
        Self {
            id: get(&url, outbox),
            form,
            url,
            redirects: 0,
            body: Vec::new(),
            was_answered: false,
            is_overloaded: false,
            deadline,
        }
    }

    pub(super) fn handle_input(
        &mut self,
        now: Instant,
        input: Input<'_>,
        outbox: &mut Outbox,
    ) -> Option<Result<Vec<Endpoint>, LinkError>> {
        let result = match input {
            Input::Http(id, HttpEvent::Finished) if id == self.id => self.read(),
            // Both forms show by themselves whether they are whole.
            Input::Http(id, HttpEvent::Failed(error)) if id == self.id => {
                self.read().or(Err(error))
            }
            input => {
                let error = self.progress(now, input, outbox).err()?;
                self.abort(outbox);
                Err(error)
            }
        };
        Some(result.map_err(|error| LinkError::new(error.kind(), format!("{}: {error}", self.url))))
    }

    /// Whether the document may well exist, although the fetch ended with `error`.
    pub(super) fn may_mend(&self, error: &LinkError) -> bool {
        self.is_overloaded || error.kind() == LinkErrorKind::TimedOut
    }

    pub(super) fn abort(&self, outbox: &mut Outbox) {
        outbox.push(Output::Http(self.id, HttpCommand::Abort));
    }

    fn progress(
        &mut self,
        now: Instant,
        input: Input<'_>,
        outbox: &mut Outbox,
    ) -> Result<(), LinkError> {
        match input {
            _ if now >= self.deadline => return Err(timed_out("the download")),
            Input::Http(id, HttpEvent::Response(status, headers)) if id == self.id => {
                self.was_answered = true;
                self.is_overloaded = matches!(status, 429 | 502..=504);
                match status {
                    200 => {}
                    301 | 302 | 303 | 307 | 308 => self.redirect(headers, outbox)?,
                    _ => return Err(http_error(format!("HTTP status {status}"))),
                }
            }
            Input::Http(id, HttpEvent::Body(bytes)) if id == self.id => {
                if self.body.len() + bytes.len() > MAX_BYTES {
                    return Err(http_error(format!("larger than {MAX_BYTES} bytes")));
                }
                self.body.extend_from_slice(bytes);
            }
            _ => {}
        }
        Ok(())
    }

    fn redirect(
        &mut self,
        headers: &[(String, String)],
        outbox: &mut Outbox,
    ) -> Result<(), LinkError> {
        if self.redirects == MAX_REDIRECTS {
            return Err(http_error("too many redirects"));
        }
        let location = headers.iter().find(|(name, _)| name == "location");
        let url = location
            .and_then(|(_, location)| resolve(&self.url, location.trim()))
            .ok_or_else(|| http_error("redirected to something other than an https URL"))?;
        self.abort(outbox);
        self.redirects += 1;
        self.id = get(&url, outbox);
        self.url = url;
        Ok(())
    }

    fn read(&self) -> Result<Vec<Endpoint>, LinkError> {
        let endpoints = (self.form.parse)(&self.body)?;
        if endpoints.is_empty() {
            return Err(http_error("names no WebSocket or BOSH endpoint with TLS"));
        }
        Ok(endpoints)
    }
}

fn get(url: &str, outbox: &mut Outbox) -> HttpId {
    let id = outbox.new_id();
    outbox.push(Output::Http(id, HttpCommand::Start(HttpRequest::get(url))));
    id
}

/// Resolves a `Location` header against the URL that gave it, if the result is https.
fn resolve(base: &str, location: &str) -> Option<String> {
    let base: Endpoint = base.parse().ok()?;
    let path = base.path().split('?').next()?;
    let has_scheme = location.split(['/', '?']).next()?.contains(':');
    let url = match location.as_bytes() {
        _ if has_scheme => location.contains("://").then(|| location.to_owned())?,
        [b'/', b'/', ..] => format!("https:{location}"),
        [b'/', ..] => format!("https://{}{location}", base.authority()),
        [b'?', ..] => format!("https://{}{path}{location}", base.authority()),
        _ => {
            let (folder, _) = path.rsplit_once('/')?;
            format!("https://{}{folder}/{location}", base.authority())
        }
    };
    let url: Endpoint = url.parse().ok()?;
    (url.transport() == Transport::SecureBosh).then(|| url.to_string())
}

fn http_error(message: impl Into<String>) -> LinkError {
    LinkError::new(LinkErrorKind::Http, message)
}

const NS_XRD: &str = "http://docs.oasis-open.org/ns/xri/xrd-1.0";
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const MAX_BYTES: usize = 64 * 1024;
const MAX_ENDPOINTS: usize = 8;
const MAX_REDIRECTS: usize = 5;
