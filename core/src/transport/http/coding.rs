//! Content codings (RFC 9110, section 8.4). We ask for none, and some servers use gzip regardless.

use std::collections::VecDeque;
use std::io::Write;

use flate2::write::MultiGzDecoder;

use super::wire::{Headers, failure};
use crate::net::LinkError;

/// Decompresses a body a piece at a time, since a little gzip can stand for a lot.
pub(in crate::transport) struct Decoder {
    gzip: MultiGzDecoder<Vec<u8>>,
    waiting: VecDeque<u8>,
    is_empty: bool,
}

impl Decoder {
    /// Returns one if the body needs it, and then removes the headers that describe the coded form.
    pub(in crate::transport) fn of(headers: &mut Headers) -> Result<Option<Box<Self>>, LinkError> {
        let codings: Vec<_> = (headers.iter())
            .filter(|(name, _)| name == "content-encoding")
            .flat_map(|(_, list)| list.split(','))
            .map(|coding| coding.trim().to_ascii_lowercase())
            // Stores such as S3 repeat whatever they were given, often the name of a charset.
            .filter(|coding| COMPRESSIONS.contains(&coding.as_str()))
            .collect();
        match &codings[..] {
            [] => return Ok(None),
            [only] if only.ends_with("gzip") => {}
            _ => {
                return Err(failure(format!(
                    "the web server compressed its answer with {}, though asked not to",
                    codings[..codings.len().min(3)].join(" and ")
                )));
            }
        }
        headers.retain(|(name, _)| name != "content-encoding" && name != "content-length");
        Ok(Some(Box::new(Self {
            gzip: MultiGzDecoder::new(Vec::new()),
            waiting: VecDeque::new(),
            is_empty: true,
        })))
    }

    pub(in crate::transport) fn push(&mut self, coded: &[u8]) -> Result<(), LinkError> {
        if self.waiting.len() + coded.len() > MAX_WAITING {
            return Err(failure("the event loop did not pause the response"));
        }
        self.is_empty &= coded.is_empty();
        self.waiting.extend(coded);
        Ok(())
    }

    /// Whether [`next_piece`](Self::next_piece) has something left to decode.
    pub(in crate::transport) fn has_more(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub(in crate::transport) fn next_piece(&mut self) -> Result<Vec<u8>, LinkError> {
        while self.has_more() && self.gzip.get_ref().len() < PIECE {
            let (coded, _) = self.waiting.as_slices();
            let step = &coded[..coded.len().min(STEP)];
            self.gzip.write_all(step).map_err(|_| damaged())?;
            self.waiting.drain(..step.len());
        }
        Ok(std::mem::take(self.gzip.get_mut()))
    }

    /// Checks, once nothing more is to be decoded, that the body was whole. Returns its last piece.
    pub(in crate::transport) fn finish(&mut self) -> Result<Vec<u8>, LinkError> {
        if !self.is_empty {
            self.gzip.try_finish().map_err(|_| damaged())?;
        }
        Ok(std::mem::take(self.gzip.get_mut()))
    }
}

fn damaged() -> LinkError {
    failure("the web server's gzip is damaged or cut short")
}

const COMPRESSIONS: [&str; 7] = [
    "gzip",
    "x-gzip",
    "deflate",
    "br",
    "zstd",
    "compress",
    "x-compress",
];
/// Coded bytes that are taken at once. Each stands for at most 1,032.
const STEP: usize = 256;
const PIECE: usize = 128 * 1024;
const MAX_WAITING: usize = 16 << 20;
