//! What a user manager tells about its users.

use crate::ext::vcard;
use crate::xml::{Element, clean};

/// A named set of users.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Role {
    name: String,
    kind: RoleKind,
}

impl Role {
    /// A role. Its name is unique in the domain, whatever its kind.
    pub fn new(name: impl Into<String>, kind: RoleKind) -> Self {
        Self {
            name: name.into(),
            kind,
        }
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it is for.
    pub fn kind(&self) -> RoleKind {
        self.kind
    }
}

/// What a [`Role`] is for.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum RoleKind {
    /// It grants rights.
    Security,
    /// It groups people who talk to each other.
    Distribution,
}

/// Who a user is. Every part is optional.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct UserDetails {
    full_name: Option<String>,
    given_name: Option<String>,
    family_name: Option<String>,
    nickname: Option<String>,
    email: Option<String>,
}

macro_rules! details {
    ($($field:ident $with:ident $what:literal,)+) => {
        impl UserDetails {$(
            #[doc = concat!("Sets the ", $what, ", without the characters that XML forbids.")]
            #[must_use]
            pub fn $with(mut self, text: impl AsRef<str>) -> Self {
                self.$field = Some(clean(text.as_ref()).into_owned());
                self
            }

            #[doc = concat!("The ", $what, ".")]
            pub fn $field(&self) -> Option<&str> {
                self.$field.as_deref()
            }
        )+}
    };
}

details! {
    full_name with_full_name "name to show",
    given_name with_given_name "given name",
    family_name with_family_name "family name",
    nickname with_nickname "nickname",
    email with_email "e-mail address",
}

impl UserDetails {
    /// Nothing is known.
    pub fn new() -> Self {
        Self::default()
    }

    /// The details as a vCard (XEP-0054).
    pub fn to_vcard(&self) -> Element {
        let element = |name| Element::new(name, vcard::NS);
        let text = |name, text: Option<&str>| text.map(|text| element(name).with_text(text));
        let name = element("N")
            .with_optional_child(text("FAMILY", self.family_name()))
            .with_optional_child(text("GIVEN", self.given_name()));
        let email = text("USERID", self.email())
            .map(|address| element("EMAIL").with_children([element("INTERNET"), address]));
        element("vCard")
            .with_optional_child(text("FN", self.full_name()))
            .with_optional_child(name.children().next().is_some().then_some(name))
            .with_optional_child(text("NICKNAME", self.nickname()))
            .with_optional_child(email)
    }

    /// The part that a field of [`SearchForm::standard`] stands for.
    pub fn field(&self, name: &str) -> Option<&str> {
        match name {
            "first" => self.given_name(),
            "last" => self.family_name(),
            "nick" => self.nickname(),
            "email" => self.email(),
            _ => None,
        }
    }

    /// Whether, for each of the `terms` of a search, that [field](Self::field) holds the text in
    /// any case.
    pub fn matches(&self, terms: &[(String, String)]) -> bool {
        terms.iter().all(|(field, term)| {
            let value = self.field(field).map(str::to_lowercase);
            value.is_some_and(|value| value.contains(&term.to_lowercase()))
        })
    }

    /// A hit for `user`, with the columns of [`SearchForm::standard`].
    pub fn to_hit(&self, user: &str) -> SearchHit {
        (SearchForm::standard().columns().iter())
            .filter_map(|column| Some((column.name(), self.field(column.name())?)))
            .fold(SearchHit::new(user), |hit, (column, value)| {
                hit.with_value(column, value)
            })
    }
}

/// What can be searched for, and what a hit shows (XEP-0055).
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct SearchForm {
    instructions: String,
    fields: Vec<SearchField>,
    columns: Vec<SearchField>,
}

impl SearchForm {
    /// A form that asks for `fields`. Hits show the user's address, and then `columns`.
    pub fn new(
        instructions: impl Into<String>,
        fields: Vec<SearchField>,
        columns: Vec<SearchField>,
    ) -> Self {
        Self {
            instructions: instructions.into(),
            fields,
            columns,
        }
    }

    /// The four fields that every client knows: `first`, `last`, `nick` and `email`.
    pub fn standard() -> Self {
        let fields = vec![
            SearchField::new("first", "Given name"),
            SearchField::new("last", "Family name"),
            SearchField::new("nick", "Nickname"),
            SearchField::new("email", "E-mail"),
        ];
        Self::new("Fill in one or more fields.", fields.clone(), fields)
    }

    /// What to tell the person who searches.
    pub fn instructions(&self) -> &str {
        &self.instructions
    }

    /// What can be searched for.
    pub fn fields(&self) -> &[SearchField] {
        &self.fields
    }

    /// What a hit shows.
    pub fn columns(&self) -> &[SearchField] {
        &self.columns
    }
}

/// A text field or a column of a [`SearchForm`].
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct SearchField {
    name: String,
    label: String,
}

impl SearchField {
    /// `name` is for programs and `label` for people.
    pub fn new(name: impl Into<String>, label: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            label: label.into(),
        }
    }

    /// The name in terms and hits.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What a person sees.
    pub fn label(&self) -> &str {
        &self.label
    }
}

/// A user whom a search found.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct SearchHit {
    user: String,
    values: Vec<(String, String)>,
}

impl SearchHit {
    /// A hit with empty columns.
    pub fn new(user: impl Into<String>) -> Self {
        Self {
            user: user.into(),
            values: Vec::new(),
        }
    }

    /// Fills a column, without the characters that XML forbids.
    #[must_use]
    pub fn with_value(mut self, column: impl Into<String>, value: impl AsRef<str>) -> Self {
        let value = clean(value.as_ref()).into_owned();
        self.values.push((column.into(), value));
        self
    }

    /// The local part of the user's address.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// What a column holds.
    pub fn value(&self, column: &str) -> Option<&str> {
        let found = self.values.iter().find(|(name, _)| name == column);
        found.map(|(_, value)| value.as_str())
    }
}
