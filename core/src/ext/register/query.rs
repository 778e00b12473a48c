use super::{Error, NS};
use crate::ext::bob::Data;
use crate::ext::forms::{self, Field, FieldKind, Form, FormKind, Questions, Value};
use crate::ext::oob::Link;
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// What a host asks of those who register, or their answer. An empty one asks for the questions.
///
/// Hosts ask with plain fields or with a data form. [`form`](Self::form) shows either as a form,
/// and the answer goes back in the way that it was asked. It belongs to no connection.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Registration {
    questions: Questions,
    registered: bool,
    removal: bool,
    url: Option<String>,
    data: Vec<Data>,
}

/// Reading and filling in.
impl Registration {
    /// Every field, with its label, choices and media. Plain fields are all required.
    pub fn form(&self) -> &Form {
        self.questions.form()
    }

    /// Sets a field that the host asked for.
    pub fn fill(&mut self, var: &str, value: impl Into<Value>) -> Result<(), forms::Error> {
        self.questions.fill(var, value.into())
    }

    /// The required fields that have no value yet.
    pub fn missing(&self) -> impl Iterator<Item = &Field> {
        self.form().missing()
    }

    /// The instructions outside the form, which may be meant only for clients without forms.
    pub fn instructions(&self) -> Option<&str> {
        self.questions.instructions.as_deref()
    }

    /// A web page to register at. If there are no fields, that is the only way.
    pub fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// The content of a field's media, such as a CAPTCHA, if it came with the form.
    pub fn data(&self, uri: &str) -> Option<&Data> {
        self.data.iter().find(|data| data.is_named(uri))
    }

    /// Whether we are registered already. The fields then hold what is on file.
    pub fn is_registered(&self) -> bool {
        self.registered
    }

    /// Whether this asks to cancel a registration.
    pub fn is_removal(&self) -> bool {
        self.removal
    }

    /// What to send back: the values, with hidden fields as they came.
    pub fn to_submission(&self) -> Self {
        Self {
            questions: self.questions.to_submission(),
            ..Self::new()
        }
    }

    pub(super) fn into_submission(self) -> Result<Self, Error> {
        if self.missing().next().is_some() {
            return Err(Error::Incomplete(self.into()));
        }
        Ok(self.to_submission())
    }

    pub(super) fn data_form_kind(&self) -> Option<FormKind> {
        self.questions.form.as_ref().map(Form::kind)
    }
}

/// Building.
impl Registration {
    /// Asks and says nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks to cancel a registration.
    pub fn removal() -> Self {
        Self {
            removal: true,
            ..Self::new()
        }
    }

    /// Adds a plain field, such as `username`. With an empty value it is a question.
    pub fn with_plain(mut self, name: &str, value: &str) -> Self {
        self.questions.push(plain_field(name, value));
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

    /// Names a web page to register at.
    pub fn with_url(mut self, url: impl Into<String>) -> Self {
        self.url = Some(url.into());
        self
    }

    /// Adds the content of a field's media.
    pub fn with_data(mut self, data: Data) -> Self {
        self.data.push(data);
        self
    }

    /// Sets whether the one who asked is registered already.
    pub fn with_registered(mut self, registered: bool) -> Self {
        self.registered = registered;
        self
    }
}

impl Payload for Registration {
    const NAME: &str = "query";
    const NS: &str = NS;

    fn read(query: ElementRef<'_>) -> Result<Self, PayloadError> {
        let field = |name: &str, text: &str| {
            (!matches!(name, "registered" | "remove")).then(|| plain_field(name, text))
        };
        let link = Link::find(query).ok().flatten();
        let data = query.children().filter(|child| Data::matches(*child));
        Ok(Self {
            questions: Questions::read(query, field)?,
            registered: query.child("registered", NS).is_some(),
            removal: query.child("remove", NS).is_some(),
            url: link.map(|link| link.url().into()),
            data: data.filter_map(|data| Data::read(data).ok()).collect(),
        })
    }
}

impl From<Registration> for Element {
    fn from(registration: Registration) -> Self {
        let query = Self::new("query", NS)
            .with_optional_child(registration.registered.then(|| Self::new("registered", NS)))
            .with_optional_child(registration.removal.then(|| Self::new("remove", NS)));
        registration
            .questions
            .write(query, NS)
            .with_optional_child(registration.url.map(Link::new))
            .with_children(registration.data)
    }
}

fn plain_field(name: &str, text: &str) -> Field {
    match name {
        "key" => Questions::field(name, FieldKind::Hidden, text),
        "password" => Questions::field(name, FieldKind::TextPrivate, text).with_required(true),
        _ => Questions::field(name, FieldKind::TextSingle, text).with_required(true),
    }
}
