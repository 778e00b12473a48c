//! Where the body of an HTTP/1.1 message ends (RFC 9112, sections 6 and 7.1).

use super::wire::{Headers, failure, header, take_line};
use crate::net::LinkError;

/// Passes one body on, holding none of it.
pub(in crate::transport) struct BodyReader {
    state: State,
    /// An unfinished line of chunked coding.
    line: Vec<u8>,
}

#[derive(Clone, Copy)]
enum State {
    Sized(u64),
    UntilClosed,
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailer,
}

impl BodyReader {
    pub(super) fn of_response(status: u16, headers: &Headers) -> Result<Self, LinkError> {
        Ok(Self::new(match status {
            204 | 304 => State::Sized(0),
            _ => declared(headers)?.unwrap_or(State::UntilClosed),
        }))
    }

    pub(in crate::transport) fn of_request(headers: &Headers) -> Result<Self, LinkError> {
        // A proxy in front may have believed the other one, and taken part of a body for a request.
        let is_about_length =
            |name: &&String| *name == "transfer-encoding" || *name == "content-length";
        let names = headers.iter().map(|header| &header.0);
        if names.filter(is_about_length).count() > 1 {
            return Err(failure("malformed HTTP: the length is given twice"));
        }
        Ok(Self::new(declared(headers)?.unwrap_or(State::Sized(0))))
    }

    fn new(state: State) -> Self {
        let line = Vec::new();
        Self { state, line }
    }

    /// Consumes `input` up to the end of the next piece. `None` means that the input is used up,
    /// or that the body [is whole](Self::is_whole).
    pub(in crate::transport) fn read<'a>(
        &mut self,
        input: &mut &'a [u8],
    ) -> Result<Option<&'a [u8]>, LinkError> {
        while !self.is_whole() && !input.is_empty() {
            self.state = match self.state {
                State::UntilClosed => return Ok(Some(std::mem::take(input))),
                State::Chunk(0) => State::ChunkEnd,
                State::Sized(ref mut left) | State::Chunk(ref mut left) => {
                    let (body, rest) = input.split_at((*left).min(input.len() as u64) as usize);
                    *left -= body.len() as u64;
                    *input = rest;
                    return Ok(Some(body));
                }
                _ if !take_line(input, &mut self.line)? => break,
                state => after_line(state, &std::mem::take(&mut self.line))?,
            };
        }
        Ok(None)
    }

    pub(in crate::transport) fn is_whole(&self) -> bool {
        matches!(self.state, State::Sized(0))
    }

    pub(super) fn ends_by_closing(&self) -> bool {
        matches!(self.state, State::UntilClosed)
    }
}

fn declared(headers: &Headers) -> Result<Option<State>, LinkError> {
    match (
        header(headers, "transfer-encoding"),
        header(headers, "content-length"),
    ) {
        (Some(coding), _) if coding.eq_ignore_ascii_case("chunked") => Ok(Some(State::ChunkSize)),
        (Some(_), _) => Err(failure(
            "the HTTP message has a transfer coding other than chunked",
        )),
        (None, Some(length)) => {
            let agreed = headers
                .iter()
                .all(|(name, value)| name != "content-length" || value == length);
            let is_valid = agreed && !length.starts_with('+');
            let length = length.parse().ok().filter(|_| is_valid);
            let length = length.ok_or_else(|| failure("malformed HTTP: bad Content-Length"))?;
            Ok(Some(State::Sized(length)))
        }
        (None, None) => Ok(None),
    }
}

fn after_line(state: State, line: &[u8]) -> Result<State, LinkError> {
    match (state, line.trim_ascii().is_empty()) {
        (State::ChunkEnd, true) => Ok(State::ChunkSize),
        (State::Trailer, true) => Ok(State::Sized(0)),
        (State::Trailer, false) => Ok(State::Trailer),
        (State::ChunkSize, false)
            if let Ok(httparse::Status::Complete((_, size))) = httparse::parse_chunk_size(line) =>
        {
            Ok(if size == 0 {
                State::Trailer
            } else {
                State::Chunk(size)
            })
        }
        _ => Err(failure("malformed HTTP: bad chunked coding")),
    }
}
