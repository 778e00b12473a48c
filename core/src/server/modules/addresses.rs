use std::collections::BTreeMap;

use crate::ext::forms::{Field, FieldKind, Form, FormKind};
use crate::server::{Declaration, Module};

/// Says in each domain's discovery whom to contact about it (XEP-0157).
///
/// ```
/// let addresses = tercet::server::ContactAddresses::new().with("abuse", "mailto:abuse@example.org");
/// ```
#[derive(Clone, Debug, Default)]
pub struct ContactAddresses(BTreeMap<String, Vec<String>>);

impl ContactAddresses {
    /// No addresses.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a URI for `abuse`, `admin`, `feedback`, `sales`, `security`, `status` or `support`.
    #[must_use]
    pub fn with(mut self, purpose: &str, uri: impl Into<String>) -> Self {
        self.0
            .entry(format!("{purpose}-addresses"))
            .or_default()
            .push(uri.into());
        self
    }
}

impl Module for ContactAddresses {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        let form =
            Form::new(FormKind::Result).with_form_type("http://jabber.org/network/serverinfo");
        let fields = self
            .0
            .iter()
            .map(|(var, uris)| Field::new(var, FieldKind::ListMulti).with_value(uris.clone()));
        declaration.describe(fields.fold(form, Form::with_field));
    }
}
