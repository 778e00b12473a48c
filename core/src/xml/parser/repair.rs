//! Respells the legal XML that rxml misreads. The meaning never changes, and neither does a fault.
//!
//! - rxml refuses or drops a lone carriage return in an attribute value, and keeps one that follows
//!   `]` in a CDATA section. Line ends are normalised first, as XML 1.0 section 2.11 describes.
//! - rxml refuses a character reference of more than eight digits. Leading zeros are cut to one.
//! - rxml refuses some characters in [names](super::names).

use super::names::{LEAD, Markup, RESPELLED_LEAD};

/// Hands out an item's bytes in pieces, none of which reaches past a `>`.
#[derive(Default)]
pub(super) struct Pieces {
    position: usize,
    in_cdata: bool,
    in_leading_zeros: bool,
    markup: Markup,
}

impl Pieces {
    /// How many of the item's bytes have been handed out or skipped.
    pub(super) fn position(&self) -> usize {
        self.position
    }

    /// The next piece, which stands for the bytes just before [`position`](Self::position).
    pub(super) fn next<'a>(&mut self, raw: &'a [u8]) -> Option<&'a [u8]> {
        let mut start = self.position;
        while let Some(&byte) = raw.get(self.position)
            && self.position - start < LONGEST_PIECE
        {
            if is_plain(byte) {
                let ahead = &raw[self.position..raw.len().min(start + LONGEST_PIECE)];
                self.position += ahead.iter().take_while(|&&byte| is_plain(byte)).count();
                self.in_leading_zeros = false;
                continue;
            }
            if byte == LEAD {
                match self.markup.is_respelled(raw, self.position) {
                    Some(false) => {}
                    Some(true) if start == self.position => {
                        self.position += 1;
                        return Some(RESPELLED_LEAD);
                    }
                    _ => break,
                }
            }
            let before = &raw[..self.position];
            self.in_leading_zeros = byte == b'0'
                && !self.in_cdata
                && (self.in_leading_zeros || before.ends_with(b"&#0") || before.ends_with(b"&#x0"));
            let skip = self.in_leading_zeros || (byte == b'\n' && before.ends_with(b"\r"));
            if (skip || byte == b'\r') && start < self.position {
                break;
            }
            self.position += 1;
            match byte {
                _ if skip => start = self.position,
                b'\r' => return Some(b"\n"),
                b'[' if before.ends_with(b"<![CDATA") => self.in_cdata = true,
                b'>' => {
                    self.in_cdata &= !before.ends_with(b"]]");
                    break;
                }
                _ => {}
            }
        }
        (start < self.position).then(|| &raw[start..self.position])
    }
}

fn is_plain(byte: u8) -> bool {
    !matches!(byte, b'0' | b'\n' | b'\r' | b'[' | b'>' | LEAD)
}

/// rxml searches all it is given each time it takes a token's worth, which is quadratic in long text.
const LONGEST_PIECE: usize = 4096;
