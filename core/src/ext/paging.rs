//! Result sets (XEP-0059): asking for a long list one page at a time.
//!
//! ```
//! use tercet::ext::paging::Request;
//!
//! let rooms = ["attic", "cellar", "hall"];
//! let first = Request::first().with_max(2);
//! let (page, summary) = first.select(&rooms, |room| *room)?;
//! assert_eq!(page, ["attic", "cellar"]);
//!
//! let second = first.next(&summary).unwrap();
//! assert_eq!(second.select(&rooms, |room| *room)?.0, ["hall"]);
//! # Ok::<(), tercet::stanza::StanzaError>(())
//! ```

use super::text::text_of;
use crate::stanza::{Condition, Payload, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/rsm";

/// Which page is wanted. The default is the first, of the size that the other side chooses.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Request {
    max: Option<usize>,
    after: Option<String>,
    /// Empty for the last page.
    before: Option<String>,
    index: Option<usize>,
}

impl Request {
    /// The first page.
    pub fn first() -> Self {
        Self::default()
    }

    /// The last page.
    pub fn last() -> Self {
        Self::first().with_before("")
    }

    /// Asks for at most `max` items. With 0, only the count comes back.
    pub fn with_max(mut self, max: usize) -> Self {
        self.max = Some(max);
        self
    }

    /// Starts after the item with this id.
    pub fn with_after(mut self, id: impl Into<String>) -> Self {
        self.after = Some(id.into());
        self
    }

    /// Ends before the item with this id.
    pub fn with_before(mut self, id: impl Into<String>) -> Self {
        self.before = Some(id.into());
        self
    }

    /// Starts at this position, counted from 0.
    pub fn with_index(mut self, index: usize) -> Self {
        self.index = Some(index);
        self
    }

    /// The most items wanted.
    pub fn max(&self) -> Option<usize> {
        self.max
    }

    /// The id that the page starts after.
    pub fn after(&self) -> Option<&str> {
        self.after.as_deref()
    }

    /// The id that the page ends before. The last page has none.
    pub fn before(&self) -> Option<&str> {
        self.before.as_deref().filter(|id| !id.is_empty())
    }

    /// The position that the page starts at.
    pub fn index(&self) -> Option<usize> {
        self.index
    }

    /// Whether the page is counted from its end. Its items still come in their usual order.
    pub fn is_backward(&self) -> bool {
        self.before.is_some()
    }

    /// The request that goes on in the same direction after the page that `summary` describes.
    ///
    /// There is none after an empty page, or one that ends where this request began. Counts and
    /// positions may be estimates, so they never end the walk.
    pub fn next(&self, summary: &Summary) -> Option<Self> {
        let mut next = Self {
            index: None,
            ..self.clone()
        };
        if self.is_backward() {
            next.before = Some(summary.first.clone()?);
        } else {
            next.after = Some(summary.last.clone()?);
        }
        (next != *self).then_some(next)
    }

    /// Cuts the wanted page out of a whole list, for the side that answers.
    ///
    /// An id that is not in the list gives `item-not-found`.
    pub fn select<'a, T, I: AsRef<str>>(
        &self,
        items: &'a [T],
        id: impl Fn(&'a T) -> I,
    ) -> Result<(&'a [T], Summary), StanzaError> {
        let position = |wanted: &str| {
            let found = items.iter().position(|item| id(item).as_ref() == wanted);
            found.ok_or(Condition::ItemNotFound)
        };
        let mut end = self.before().map_or(Ok(items.len()), position)?;
        let mut start = match self.after() {
            Some(after) => position(after)? + 1,
            None => self.index.unwrap_or(0),
        }
        .min(end);
        let length = self.max.unwrap_or(usize::MAX).min(end - start);
        if self.is_backward() {
            start = end - length;
        } else {
            end = start + length;
        }
        let page = &items[start..end];
        let mut summary = Summary::new().with_count(items.len());
        if let (Some(first), Some(last)) = (page.first(), page.last()) {
            summary = summary
                .with_ends(id(first).as_ref(), id(last).as_ref())
                .with_index(start);
        }
        Ok((page, summary))
    }
}

impl Payload for Request {
    const NAME: &str = "set";
    const NS: &str = NS;

    fn read(set: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self {
            max: set.optional_text("max")?,
            after: text_of(set, "after"),
            before: set.child_text("before", NS).map(Into::into),
            index: set.optional_text("index")?,
        })
    }
}

impl From<Request> for Element {
    fn from(request: Request) -> Self {
        Self::new("set", NS)
            .with_optional_child(leaf("max", request.max))
            .with_optional_child(leaf("after", request.after))
            .with_optional_child(leaf("before", request.before))
            .with_optional_child(leaf("index", request.index))
    }
}

/// Where a page lies in the whole list.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Summary {
    first: Option<String>,
    last: Option<String>,
    index: Option<usize>,
    count: Option<usize>,
}

impl Summary {
    /// The summary of an empty page.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the ids of the page's first and last items.
    pub fn with_ends(mut self, first: impl Into<String>, last: impl Into<String>) -> Self {
        (self.first, self.last) = (Some(first.into()), Some(last.into()));
        self
    }

    /// Sets the position of the first item.
    pub fn with_index(mut self, index: usize) -> Self {
        self.index = Some(index);
        self
    }

    /// Sets the length of the whole list.
    pub fn with_count(mut self, count: usize) -> Self {
        self.count = Some(count);
        self
    }

    /// The id of the page's first item.
    pub fn first(&self) -> Option<&str> {
        self.first.as_deref()
    }

    /// The id of the page's last item.
    pub fn last(&self) -> Option<&str> {
        self.last.as_deref()
    }

    /// The position of the first item, counted from 0. It may be an estimate.
    pub fn index(&self) -> Option<usize> {
        self.index
    }

    /// The length of the whole list. It may be an estimate.
    pub fn count(&self) -> Option<usize> {
        self.count
    }
}

impl Payload for Summary {
    const NAME: &str = "set";
    const NS: &str = NS;

    fn read(set: ElementRef<'_>) -> Result<Self, PayloadError> {
        let first = set.child("first", NS);
        Ok(Self {
            first: text_of(set, "first"),
            last: text_of(set, "last"),
            index: first.map_or(Ok(None), |first| first.optional("index"))?,
            count: set.optional_text("count")?,
        })
    }
}

impl From<Summary> for Element {
    fn from(summary: Summary) -> Self {
        let index = summary.index.map(|index| index.to_string());
        let first = leaf("first", summary.first);
        Self::new("set", NS)
            .with_optional_child(first.map(|first| first.with_optional_attr("index", index)))
            .with_optional_child(leaf("last", summary.last))
            .with_optional_child(leaf("count", summary.count))
    }
}

fn leaf(name: &str, value: Option<impl ToString>) -> Option<Element> {
    value.map(|value| Element::new(name, NS).with_text(value.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ext::round_trip;

    const LIST: [&str; 5] = ["a", "b", "c", "d", "e"];

    fn walk(first: Request) -> Vec<String> {
        let mut pages = Vec::new();
        let mut next = Some(first);
        while let Some(request) = next {
            let (page, summary) = request.select(&LIST, |id| *id).unwrap();
            pages.push(page.concat());
            next = request.next(&summary);
        }
        pages
    }

    #[test]
    fn a_list_is_walked_in_either_direction() {
        assert_eq!(walk(Request::first().with_max(2)), ["ab", "cd", "e", ""]);
        assert_eq!(walk(Request::last().with_max(2)), ["de", "bc", "a", ""]);
        assert_eq!(walk(Request::first().with_index(3)), ["de", ""]);
        assert_eq!(walk(Request::first().with_index(usize::MAX)), [""]);
        assert_eq!(
            walk(Request::first().with_after("d").with_before("b")),
            [""]
        );
    }

    #[test]
    fn a_page_that_repeats_ends_the_walk() {
        let stuck = Summary::new().with_ends("a", "b");
        assert_eq!(Request::first().with_after("b").next(&stuck), None);
    }

    #[test]
    fn an_unknown_id_is_not_found() {
        let error = Request::first().with_after("z").select(&LIST, |id| *id);
        assert_eq!(error.unwrap_err().condition(), Condition::ItemNotFound);
    }

    #[test]
    fn both_directions_are_read_and_written() {
        let request: Request =
            round_trip("<set xmlns='http://jabber.org/protocol/rsm'><max>10</max><before/></set>");
        assert_eq!(request, Request::last().with_max(10));
        let summary: Summary = round_trip(
            "<set xmlns='http://jabber.org/protocol/rsm'>\
             <first index='4'>a</first><last>b</last><count>9</count></set>",
        );
        assert_eq!(
            summary,
            Summary::new()
                .with_ends("a", "b")
                .with_index(4)
                .with_count(9)
        );
    }
}
