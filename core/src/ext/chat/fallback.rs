//! Fallback indication (XEP-0428).

use std::ops::Range;

use super::NS_FALLBACK;
use crate::stanza::{Message, Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Marks the part of a body or a subject that is there only for clients that lack some feature.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Fallback {
    feature: Option<String>,
    body: Ranges,
    subject: Ranges,
}

/// In code points. `None` is the whole text.
type Ranges = Option<Vec<Range<usize>>>;

impl Fallback {
    /// The whole body and subject stand in for the feature with this namespace.
    pub fn new(feature: impl Into<String>) -> Self {
        Self {
            feature: Some(feature.into()),
            body: None,
            subject: None,
        }
    }

    /// Narrows it to these code points of the body, and those of any other call.
    pub fn with_range(mut self, range: Range<usize>) -> Self {
        self.body.get_or_insert_default().push(range);
        self.subject.get_or_insert_default();
        self
    }

    /// Narrows it to these code points of the subject, and those of any other call.
    pub fn with_subject_range(mut self, range: Range<usize>) -> Self {
        self.subject.get_or_insert_default().push(range);
        self.body.get_or_insert_default();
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

    /// The subject of `message` without what stands in for `feature`.
    pub fn strip_subject(message: &Message, feature: &str) -> Option<String> {
        let chosen = Self::all(message).filter(|it| it.feature() == Some(feature));
        Some(without(message.subject()?, chosen.map(|it| it.subject)))
    }

    /// Whether it leaves some of the body standing.
    pub(crate) fn is_partial(&self) -> bool {
        self.body.is_some()
    }

    /// Ranges count in the body as it was sent, so all have to go at once.
    pub(crate) fn strip_where(message: &Message, goes: impl Fn(&Self) -> bool) -> Option<String> {
        let chosen = Self::all(message).filter(goes);
        Some(without(message.body()?, chosen.map(|it| it.body)))
    }

    fn all(message: &Message) -> impl Iterator<Item = Self> {
        let all = message.element().children_named("fallback", NS_FALLBACK);
        all.filter_map(|it| Self::read(it).ok())
    }
}

fn without(text: &str, hidden: impl Iterator<Item = Ranges>) -> String {
    let whole = || std::iter::once(0..usize::MAX).collect();
    let mut ranges: Vec<_> = hidden.flat_map(|it| it.unwrap_or_else(whole)).collect();
    ranges.sort_by_key(|range| range.start);
    let (mut ranges, mut hidden_until) = (ranges.into_iter().peekable(), 0);
    let shown = text.chars().enumerate().filter(|(index, _)| {
        while let Some(range) = ranges.next_if(|range| range.start <= *index) {
            hidden_until = range.end.max(hidden_until);
        }
        *index >= hidden_until
    });
    shown.map(|(_, character)| character).collect()
}

impl Payload for Fallback {
    const NAME: &str = "fallback";
    const NS: &str = NS_FALLBACK;

    fn read(fallback: ElementRef<'_>) -> Result<Self, PayloadError> {
        let range = |part: ElementRef<'_>| {
            let ends = part.optional("start")?.zip(part.optional("end")?);
            Ok::<_, PayloadError>(ends.map(|(start, end)| start..end))
        };
        let ranges = |name| {
            let parts = fallback.children_named(name, NS_FALLBACK).map(range);
            let mut ranges: Ranges = parts.collect::<Result<_, _>>()?;
            ranges
                .iter_mut()
                .for_each(|all| all.retain(|it| !it.is_empty()));
            Ok::<_, PayloadError>(ranges.filter(|_| fallback.children().next().is_some()))
        };
        Ok(Self {
            feature: fallback.optional("for")?,
            body: ranges("body")?,
            subject: ranges("subject")?,
        })
    }
}

impl From<Fallback> for Element {
    fn from(fallback: Fallback) -> Self {
        let element =
            Self::new("fallback", NS_FALLBACK).with_optional_attr("for", fallback.feature);
        let part = |name, range: Range<usize>| {
            Self::new(name, NS_FALLBACK)
                .with_attr("start", range.start.to_string())
                .with_attr("end", range.end.to_string())
        };
        let parts = |name, ranges: Ranges| match ranges {
            Some(ranges) => ranges.into_iter().map(|it| part(name, it)).collect(),
            None => vec![Self::new(name, NS_FALLBACK)],
        };
        match (fallback.body, fallback.subject) {
            (None, None) => element,
            // Without any child it would cover everything.
            (Some(body), Some(subject)) if body.is_empty() && subject.is_empty() => {
                element.with_child(part("body", 0..0))
            }
            (body, subject) => element
                .with_children(parts("subject", subject))
                .with_children(parts("body", body)),
        }
    }
}
