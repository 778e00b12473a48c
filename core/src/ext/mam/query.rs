//! What to look for.

use std::time::SystemTime;

use super::{Cursor, NS};
use crate::ext::date::Timestamp;
use crate::ext::forms::{Field, FieldKind, Form, Value};
use crate::ext::paging;
use crate::stanza::{Address, BareAddress, Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// A search of an archive. Running it gives one [`Page`](super::Page).
///
/// Filters by id and flipped pages are not in every archive: the operation asks first, and fails
/// with [`Error::Unsupported`](crate::Error::Unsupported).
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Query {
    archive: Option<BareAddress>,
    id: Option<String>,
    node: Option<String>,
    form: Option<Form>,
    page: paging::Request,
    is_flipped: bool,
}

impl Query {
    /// Everything in our account's archive, oldest first.
    pub fn new() -> Self {
        Self::default()
    }

    /// Everything in the archive of a room, or of another entity that keeps one.
    pub fn room(room: impl Into<BareAddress>) -> Self {
        Self {
            archive: Some(room.into()),
            ..Self::default()
        }
    }

    /// Only messages to or from `peer`. A bare address stands for all its resources.
    pub fn with_peer(self, peer: impl Into<Address>) -> Self {
        self.with_filter("with", peer.into())
    }

    /// Only messages from this time on.
    pub fn with_start(self, start: SystemTime) -> Self {
        self.with_filter("start", start)
    }

    /// Only messages up to this time.
    pub fn with_end(self, end: SystemTime) -> Self {
        self.with_filter("end", end)
    }

    /// Only the entries with these ids.
    pub fn with_ids(self, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let ids: Value = ids.into_iter().map(Into::<String>::into).collect();
        self.with_field(Field::new("ids", FieldKind::ListMulti).with_value(ids))
    }

    /// Sets any other filter that the archive offers, such as `before-id`, `after-id`,
    /// `include-groupchat` or a text search. [`FetchFields`](super::FetchFields) lists them.
    pub fn with_filter(mut self, var: &str, value: impl Into<Value>) -> Self {
        self.form = Some(self.take_form().with_value(var, value));
        self
    }

    /// Asks for pages of at most `size` entries. The archive may send fewer.
    pub fn with_page_size(mut self, size: usize) -> Self {
        self.page = self.page.with_max(size);
        self
    }

    /// Goes forward from the entry with this id, which is left out.
    pub fn with_after(self, id: impl Into<String>) -> Self {
        self.starting(paging::Request::first().with_after(id))
    }

    /// Goes backward from the entry with this id, which is left out.
    pub fn with_before(self, id: impl Into<String>) -> Self {
        self.starting(paging::Request::first().with_before(id))
    }

    /// Goes backward from the end. Within a page, entries are still oldest first.
    pub fn newest_first(self) -> Self {
        self.starting(paging::Request::last())
    }

    /// Sets the position and size of the page in one.
    pub fn with_page(mut self, page: paging::Request) -> Self {
        self.page = page;
        self
    }

    /// Sets whether the entries within a page come newest first.
    pub fn with_flipped(mut self, is_flipped: bool) -> Self {
        self.is_flipped = is_flipped;
        self
    }

    /// Searches the archive of a publish-subscribe node (XEP-0442).
    pub fn with_node(mut self, node: impl Into<String>) -> Self {
        self.node = Some(node.into());
        self
    }

    /// Walks through every entry that matches, one at a time.
    pub fn into_cursor(self) -> Cursor {
        Cursor::new(self)
    }

    pub(super) fn with_id(mut self, id: String) -> Self {
        self.id = Some(id);
        self
    }

    fn with_field(mut self, field: Field) -> Self {
        self.form = Some(self.take_form().with_field(field));
        self
    }

    fn take_form(&mut self) -> Form {
        self.form.take().unwrap_or_else(|| Form::submission(NS))
    }

    fn starting(mut self, page: paging::Request) -> Self {
        self.page = match self.page.max() {
            Some(max) => page.with_max(max),
            None => page,
        };
        self
    }
}

/// Reading, as an archive does.
impl Query {
    /// The archive to ask, unless it is our account's. It is not part of the payload.
    pub fn archive(&self) -> Option<&BareAddress> {
        self.archive.as_ref()
    }

    /// The `queryid` that each result must repeat. Running a query chooses one.
    pub fn id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// The publish-subscribe node.
    pub fn node(&self) -> Option<&str> {
        self.node.as_deref()
    }

    /// The other party of the wanted messages.
    pub fn peer(&self) -> Option<Address> {
        self.form.as_ref()?.parse("with").ok()?
    }

    /// The earliest time.
    pub fn start(&self) -> Option<SystemTime> {
        self.time("start")
    }

    /// The latest time.
    pub fn end(&self) -> Option<SystemTime> {
        self.time("end")
    }

    /// Every filter.
    pub fn form(&self) -> Option<&Form> {
        self.form.as_ref()
    }

    /// The wanted page.
    pub fn page(&self) -> &paging::Request {
        &self.page
    }

    /// Whether the entries within a page come newest first.
    pub fn is_flipped(&self) -> bool {
        self.is_flipped
    }

    /// Whether it needs [`NS_EXTENDED`](super::NS_EXTENDED).
    pub(super) fn is_extended(&self) -> bool {
        let has = |var| self.form().is_some_and(|form| form.field(var).is_some());
        self.is_flipped || ["before-id", "after-id", "ids"].into_iter().any(has)
    }

    fn time(&self, var: &str) -> Option<SystemTime> {
        let time = self.form.as_ref()?.parse::<Timestamp>(var).ok()?;
        time.map(Into::into)
    }
}

impl Payload for Query {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let form = Form::find(query)?;
        // A filter that cannot be read must not pass for an absent one.
        if let Some(form) = &form {
            form.parse::<Address>("with")?;
            form.parse::<Timestamp>("start")?;
            form.parse::<Timestamp>("end")?;
        }
        Ok(Self {
            archive: None,
            id: query.attr("queryid").map(Into::into),
            node: query.attr("node").map(Into::into),
            form,
            page: paging::Request::find(query)?.unwrap_or_default(),
            is_flipped: query.child("flip-page", NS).is_some(),
        })
    }
}

impl From<Query> for Element {
    fn from(query: Query) -> Self {
        let page = Some(query.page).filter(|page| *page != paging::Request::first());
        Self::new("query", NS)
            .with_optional_attr("queryid", query.id)
            .with_optional_attr("node", query.node)
            .with_optional_child(query.form)
            .with_optional_child(page)
            .with_optional_child(query.is_flipped.then(|| Self::new("flip-page", NS)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_archive_reads_what_a_client_wrote() {
        let kit = Address::new("kit@b.test").unwrap();
        let query = Query::new()
            .with_peer(&kit)
            .with_start(SystemTime::UNIX_EPOCH)
            .with_page_size(5)
            .with_before("x")
            .with_flipped(true);
        let read = Query::read(Element::from(query).view()).unwrap();
        assert_eq!(read.peer(), Some(kit));
        assert_eq!(
            (read.start(), read.end()),
            (Some(SystemTime::UNIX_EPOCH), None)
        );
        assert_eq!(
            (read.page().max(), read.page().before()),
            (Some(5), Some("x"))
        );
        assert!(read.is_flipped());
    }

    #[test]
    fn a_filter_that_cannot_be_read_is_an_error() {
        for (var, value) in [("with", "@"), ("start", "noon"), ("end", "noon")] {
            let query = Element::from(Query::new().with_filter(var, value));
            assert!(Query::read(query.view()).is_err(), "{var}");
        }
    }
}
