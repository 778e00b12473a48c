//! Fallback indication (XEP-0428).

use std::ops::Range;

use super::NS_FALLBACK;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Marks the part of a body that is there only for clients that lack some feature.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Fallback {
    feature: Option<String>,
    /// In code points. `None` is the whole body.
    ranges: Option<Vec<Range<usize>>>,
}

impl Fallback {
    /// The whole body stands in for the feature with this namespace.
    pub fn new(feature: impl Into<String>) -> Self {
        Self {
            feature: Some(feature.into()),
            ranges: None,
        }
    }

    /// Narrows it to these code points, and those of any other call.
    pub fn with_range(mut self, range: Range<usize>) -> Self {
        self.ranges.get_or_insert_default().push(range);
        self
    }

    /// The namespace of the feature.
    pub fn feature(&self) -> Option<&str> {
        self.feature.as_deref()
    }

    /// The body of `message` without what stands in for `feature`.
    pub fn strip(message: &Message, feature: &str) -> Option<String> {
        Self::strip_where(message, |it| it.feature() == Some(feature))
    }

    /// Whether it leaves some of the body standing.
    pub(crate) fn is_partial(&self) -> bool {
        self.ranges.is_some()
    }

    /// Ranges count in the body as it was sent, so all have to go at once.
    pub(crate) fn strip_where(message: &Message, goes: impl Fn(&Self) -> bool) -> Option<String> {
        let body = message.body()?;
        let all = message.element().children_named("fallback", NS_FALLBACK);
        let mut ranges: Vec<_> = (all.filter_map(|it| Self::read(it).ok()))
            .filter(goes)
            .flat_map(|it| {
                it.ranges
                    .unwrap_or_else(|| std::iter::once(0..usize::MAX).collect())
            })
            .collect();
        ranges.sort_by_key(|range| range.start);
        let (mut ranges, mut hidden_until) = (ranges.into_iter().peekable(), 0);
        let shown = body.chars().enumerate().filter(|(index, _)| {
            while let Some(range) = ranges.next_if(|range| range.start <= *index) {
                hidden_until = range.end.max(hidden_until);
            }
            *index >= hidden_until
        });
        Some(shown.map(|(_, character)| character).collect())
    }
}

impl Payload for Fallback {
    const NAME: &str = "fallback";
    const NS: &str = NS_FALLBACK;

    fn read(fallback: ElementRef<'_>) -> Result<Self, PayloadError> {
        let read = |body: ElementRef<'_>| {
            let ends = body.optional("start")?.zip(body.optional("end")?);
            Ok(ends.map(|(start, end)| start..end))
        };
        let bodies = fallback.children_named("body", NS_FALLBACK).map(read);
        let ranges = bodies.collect::<Result<Option<_>, PayloadError>>()?;
        Ok(Self {
            feature: fallback.optional("for")?,
            ranges: ranges.filter(|_| fallback.children().next().is_some()),
        })
    }
}

impl From<Fallback> for Element {
    fn from(fallback: Fallback) -> Self {
        let element =
            Self::new("fallback", NS_FALLBACK).with_optional_attr("for", fallback.feature);
        let write = |range: Range<usize>| {
            Self::new("body", NS_FALLBACK)
                .with_attr("start", range.start.to_string())
                .with_attr("end", range.end.to_string())
        };
        match fallback.ranges {
            // Without any child it would cover the body.
            Some(ranges) if ranges.is_empty() => {
                element.with_child(Self::new("subject", NS_FALLBACK))
            }
            ranges => element.with_children(ranges.into_iter().flatten().map(write)),
        }
    }
}
