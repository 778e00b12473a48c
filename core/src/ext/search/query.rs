use super::NS;
use crate::ext::forms::{self, Field, FieldKind, Form, FormKind, Questions, Row, Value};
use crate::ext::paging::{Request, Summary};
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// What a directory can be searched by, or what to search for. An empty one asks for the fields.
///
/// Directories ask with plain fields or with a data form. [`form`](Self::form) shows either as a
/// form, and the search goes back in the way that it was asked.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Criteria {
    questions: Questions,
    page: Option<Request>,
}

impl Criteria {
    /// No fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a plain field: `first`, `last`, `nick` or `email`. With an empty value it is an offer.
    pub fn with_plain(mut self, name: &str, value: &str) -> Self {
        self.questions
            .push(Questions::field(name, FieldKind::TextSingle, value));
        self
    }

    /// Sets the data form, which takes precedence over plain fields.
    pub fn with_form(mut self, form: Form) -> Self {
        self.questions.form = Some(form);
        self
    }

    /// Sets the instructions.
    pub fn with_instructions(mut self, instructions: impl Into<String>) -> Self {
        self.questions.instructions = Some(instructions.into());
        self
    }

    /// Asks for one page of the results.
    pub fn with_page(mut self, page: Request) -> Self {
        self.page = Some(page);
        self
    }

    /// Every field.
    pub fn form(&self) -> &Form {
        self.questions.form()
    }

    /// The instructions outside the form, which may be meant only for clients without forms.
    pub fn instructions(&self) -> Option<&str> {
        self.questions.instructions.as_deref()
    }

    /// The page that is wanted.
    pub fn page(&self) -> Option<&Request> {
        self.page.as_ref()
    }

    /// Sets a field that the directory offers.
    pub fn fill(&mut self, var: &str, value: impl Into<Value>) -> Result<(), forms::Error> {
        self.questions.fill(var, value.into())
    }

    /// What to send: the fields that have values.
    pub fn to_submission(&self) -> Self {
        Self {
            questions: self.questions.to_submission(),
            page: self.page.clone(),
        }
    }
}

impl Payload for Criteria {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let field = |name: &str, text: &str| {
            (name != "item").then(|| Questions::field(name, FieldKind::TextSingle, text))
        };
        Ok(Self {
            questions: Questions::read(query, field)?,
            page: Request::find(query)?,
        })
    }
}

impl From<Criteria> for Element {
    fn from(criteria: Criteria) -> Self {
        criteria
            .questions
            .write(Self::new("query", NS), NS)
            .with_optional_child(criteria.page)
    }
}

/// What a search found, as a table whichever way the directory sent it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Results {
    table: Form,
    is_plain: bool,
    page: Option<Summary>,
}

impl Results {
    /// The answer to a search by data form.
    pub fn new(table: Form) -> Self {
        Self {
            table,
            is_plain: false,
            page: None,
        }
    }

    /// The answer to a search by plain fields, in the columns `jid`, `first`, `last`, `nick` and
    /// `email`.
    pub fn plain(rows: impl IntoIterator<Item = Row>) -> Self {
        let table =
            Form::new(FormKind::Result).with_column(Field::new("jid", FieldKind::JidSingle));
        let columns = PLAIN.map(|name| Field::new(name, FieldKind::TextSingle));
        let table = columns.into_iter().fold(table, Form::with_column);
        Self {
            table: rows.into_iter().fold(table, Form::with_row),
            is_plain: true,
            page: None,
        }
    }

    /// Says that this is one page of a longer list.
    pub fn with_summary(mut self, summary: Summary) -> Self {
        self.page = Some(summary);
        self
    }

    /// What is told of each match. The address is usually in `jid`.
    pub fn columns(&self) -> &[Field] {
        self.table.columns()
    }

    /// The matches.
    pub fn rows(&self) -> &[Row] {
        self.table.rows()
    }

    /// Where this page lies, if the list is paged.
    pub fn summary(&self) -> Option<&Summary> {
        self.page.as_ref()
    }
}

impl Payload for Results {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let row = |item: ElementRef<'_>| {
            let row = Row::new().with_value("jid", Value::from_iter(item.attr("jid")));
            let cells = PLAIN
                .iter()
                .filter_map(|name| Some((name, item.child_text(name, NS)?)));
            cells.fold(row, |row, (name, text)| row.with_value(name, &*text))
        };
        let results = match Form::find(query)? {
            Some(table) => Self::new(table),
            None => Self::plain(query.children_named("item", NS).map(row)),
        };
        Ok(Self {
            page: Summary::find(query)?,
            ..results
        })
    }
}

impl From<Results> for Element {
    fn from(results: Results) -> Self {
        let item = |row: &Row| {
            let item = Self::new("item", NS).with_optional_attr("jid", row.value("jid"));
            let cells = PLAIN
                .iter()
                .filter_map(|name| Some((name, row.value(name)?)));
            cells.fold(item, |item, (name, text)| {
                item.with_text_child(name, NS, text)
            })
        };
        let query = if results.is_plain {
            Self::new("query", NS).with_children(results.rows().iter().map(item))
        } else {
            Self::new("query", NS).with_child(results.table)
        };
        query.with_optional_child(results.page)
    }
}

const PLAIN: [&str; 4] = ["first", "last", "nick", "email"];
