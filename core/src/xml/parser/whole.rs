//! Parsing one element from a string.

use std::str::FromStr;

use super::{Item, Parser};
use crate::xml::{Element, Error, Limits};

/// Parsing.
impl Element {
    /// Parses exactly one element, which inherits `default_ns`. The default [`Limits`] apply, with
    /// those on bytes and nodes lifted, since the text is in memory already.
    ///
    /// # Errors
    ///
    /// If `text` is not one element of the XML that XMPP allows.
    pub fn parse_in(text: &str, default_ns: &str) -> Result<Self, Error> {
        let limits = Limits::default();
        let limits = limits
            .with_bytes(limits.bytes().max(text.len()))
            .with_nodes(usize::MAX);
        Self::parse_within(text, default_ns, limits)
    }

    /// Parses what we saved ourselves. It may have grown past the limits that it came in under,
    /// and has to be read back all the same.
    pub(crate) fn parse_saved(text: &str) -> Result<Self, Error> {
        Self::parse_within(text, "", Limits::lifted())
    }

    pub(crate) fn parse_within(
        text: &str,
        default_ns: &str,
        limits: Limits,
    ) -> Result<Self, Error> {
        let mut parser = Parser::headless(limits, default_ns);
        let mut input = text.as_bytes();
        let first = parser.parse(&mut input)?;
        let end = parser.offset;
        if parser.parse(&mut input)?.is_some() {
            return Err(Error::malformed("there is more than one element").after(end));
        }
        parser.finish()?;
        match first {
            Some(Item::Element(element)) => Ok(element),
            _ => Err(Error::malformed("there is no element").after(end)),
        }
    }
}

/// [`Element::parse_in`] with no default namespace.
impl FromStr for Element {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse_in(text, "")
    }
}
