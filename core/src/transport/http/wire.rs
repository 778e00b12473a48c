//! HTTP/1.1 messages (RFC 9112), as far as WebSocket, BOSH and file transfer need them.

use super::body::BodyReader;
pub(in crate::transport) use crate::net::http::{explain_status, failure, header};
use crate::net::{Endpoint, LinkError};

pub(in crate::transport) type Headers = Vec<(String, String)>;

/// Writes a request's head. The caller vouches for `headers`.
pub(in crate::transport) fn request_head<'a>(
    method: &str,
    url: &Endpoint,
    user_agent: &str,
    headers: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Vec<u8> {
    let authority = url.authority();
    let default_port = if url.transport().begins_with_tls() {
        ":443"
    } else {
        ":80"
    };
    let host = authority.strip_suffix(default_port).unwrap_or(&authority);
    head(method, url.path(), host, user_agent, headers)
}

/// The same, for any target. A `User-Agent` among `headers` takes the place of `user_agent`.
pub(in crate::transport) fn head<'a>(
    method: &str,
    target: &str,
    host: &str,
    mut user_agent: &str,
    headers: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Vec<u8> {
    let mut head = format!("{method} {target} HTTP/1.1\r\nHost: {host}\r\n");
    for (name, value) in headers {
        if name.eq_ignore_ascii_case("user-agent") {
            user_agent = "";
        }
        head.extend([name, ": ", value, "\r\n"]);
    }
    if !user_agent.is_empty() {
        head.extend(["User-Agent: ", user_agent, "\r\n"]);
    }
    head.push_str("\r\n");
    head.into_bytes()
}

/// Whether a header that is a list has `token` in it.
pub(in crate::transport) fn lists(headers: &Headers, name: &str, token: &str) -> bool {
    let values = headers.iter().filter(|header| header.0 == name);
    values
        .flat_map(|header| header.1.split(','))
        .any(|item| item.trim().eq_ignore_ascii_case(token))
}

pub(in crate::transport) struct RequestHead {
    pub(in crate::transport) method: String,
    pub(in crate::transport) target: String,
    /// Whether it is of HTTP/1.0.
    pub(in crate::transport) is_old: bool,
    pub(in crate::transport) headers: Headers,
}

/// Gathers the head of a message.
#[derive(Default)]
pub(in crate::transport) struct HeadReader(Vec<u8>);

impl HeadReader {
    /// Consumes `input` up to the end of the head, and returns the status and headers.
    pub(in crate::transport) fn response(
        &mut self,
        input: &mut &[u8],
    ) -> Result<Option<(u16, Headers)>, LinkError> {
        let Some(head) = self.gather(input)? else {
            return Ok(None);
        };
        let mut slots = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut slots);
        complete(response.parse(&head))?;
        Ok(Some((
            response.code.unwrap_or_default(),
            owned(response.headers),
        )))
    }

    /// Consumes `input` up to the end of the head, and returns that.
    pub(in crate::transport) fn request(
        &mut self,
        input: &mut &[u8],
    ) -> Result<Option<RequestHead>, LinkError> {
        let Some(head) = self.gather(input)? else {
            return Ok(None);
        };
        let mut slots = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut slots);
        complete(request.parse(&head))?;
        Ok(Some(RequestHead {
            method: request.method.unwrap_or_default().to_owned(),
            target: request.path.unwrap_or_default().to_owned(),
            is_old: request.version == Some(0),
            headers: owned(request.headers),
        }))
    }

    fn gather(&mut self, input: &mut &[u8]) -> Result<Option<Vec<u8>>, LinkError> {
        // An XML stream or a TLS alert has no blank line to wait for.
        if self.0.is_empty() && input.first().is_some_and(|byte| !byte.is_ascii_uppercase()) {
            return Err(failure(
                "the peer does not speak HTTP: is this the right port and scheme?",
            ));
        }
        while take_line(input, &mut self.0)? {
            if self.0.ends_with(b"\n\r\n") || self.0.ends_with(b"\n\n") {
                return Ok(Some(std::mem::take(&mut self.0)));
            }
        }
        Ok(None)
    }
}

/// Moves `input` to `held` up to and with the next line feed. Returns whether there was one.
pub(super) fn take_line(input: &mut &[u8], held: &mut Vec<u8>) -> Result<bool, LinkError> {
    let end = memchr::memchr(b'\n', input);
    let (line, rest) = input.split_at(end.map_or(input.len(), |end| end + 1));
    if held.len() + line.len() > MAX_HEAD {
        return Err(failure(format!(
            "an HTTP head is longer than {MAX_HEAD} bytes"
        )));
    }
    held.extend_from_slice(line);
    *input = rest;
    Ok(end.is_some())
}

fn complete(outcome: httparse::Result<usize>) -> Result<(), LinkError> {
    match outcome {
        Ok(httparse::Status::Complete(_)) => Ok(()),
        Ok(httparse::Status::Partial) => Err(failure("malformed HTTP: the head is cut short")),
        Err(error) => Err(failure(format!("malformed HTTP: {error}"))),
    }
}

fn owned(headers: &[httparse::Header<'_>]) -> Headers {
    let text = |value| String::from_utf8_lossy(value).trim().to_owned();
    headers
        .iter()
        .map(|header| (header.name.to_ascii_lowercase(), text(header.value)))
        .collect()
}

/// Takes responses apart, one after another, holding none of their bodies.
#[derive(Default)]
pub(in crate::transport) struct ResponseReader {
    head: HeadReader,
    body: Option<BodyReader>,
}

pub(in crate::transport) enum Part<'a> {
    Head(u16, Headers),
    Body(&'a [u8]),
    End,
}

impl ResponseReader {
    /// Consumes `input` up to the end of the next part. Call it until it returns `None`.
    pub(in crate::transport) fn read<'a>(
        &mut self,
        input: &mut &'a [u8],
    ) -> Result<Option<Part<'a>>, LinkError> {
        if let Some(body) = &mut self.body {
            if let Some(piece) = body.read(input)? {
                return Ok(Some(Part::Body(piece)));
            }
            return Ok(self.body.take_if(|body| body.is_whole()).map(|_| Part::End));
        }
        while let Some((status, headers)) = self.head.response(input)? {
            if !(100..200).contains(&status) {
                self.body = Some(BodyReader::of_response(status, &headers)?);
                return Ok(Some(Part::Head(status, headers)));
            }
        }
        Ok(None)
    }

    /// Whether the end of the connection is the end of the body.
    pub(in crate::transport) fn ends_by_closing(&self) -> bool {
        self.body.as_ref().is_some_and(BodyReader::ends_by_closing)
    }
}

const MAX_HEAD: usize = 16 * 1024;
const MAX_HEADERS: usize = 100;
