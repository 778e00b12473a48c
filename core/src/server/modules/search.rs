//! Searching a domain's users (XEP-0055), with the form of its user manager.

use crate::ext::forms::{self, Field, FieldKind, Form, FormKind, Row};
use crate::ext::search::{Criteria, NS, Results};
use crate::server::Context;
use crate::server::Request;
use crate::server::modules::Handled;
use crate::server::{Declaration, Module};
use crate::server::{Domain, SearchField, SearchForm, SearchHit};
use crate::stanza::{Condition, StanzaError};
use crate::xml::clean;

pub(super) struct Search;

impl Module for Search {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        if declaration
            .domain()
            .is_some_and(|it| it.capabilities.search().is_some())
        {
            declaration.answer_for_domain(NS).advertise(NS);
        }
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request
            .iq
            .child("query", NS)
            .ok_or(Condition::ServiceUnavailable)?;
        let from = &request.from;
        let domain = cx.domain(request.account.as_str()).cloned();
        // The directory is for the domain's own people.
        let is_theirs =
            from.domain() == request.account.as_str() && !cx.is_anonymous(from.bare_str());
        let domain = domain.filter(|_| is_theirs).ok_or(Condition::Forbidden)?;
        let form = domain.capabilities.search().cloned();
        let form = form.ok_or(Condition::ServiceUnavailable)?;
        if !request.is_set() {
            request.answer(cx, offer(&form));
            return Ok(());
        }
        let terms = terms(&form, request.iq.require::<Criteria>()?.form())?;
        let is_plain = (request.iq.payload()).is_none_or(|it| it.child("x", forms::NS).is_none());
        let users = domain.users.clone();
        let hits = cx.work(move || users.search(&terms, MAX_HITS)).await?;
        let rows = hits
            .iter()
            .take(MAX_HITS)
            .filter_map(|hit| row(&domain, &form, hit));
        let results = match is_plain {
            true => Results::plain(rows),
            false => Results::new(rows.fold(table(&form), Form::with_row)),
        };
        request.answer(cx, results);
        Ok(())
    }
}

/// Offers the data form, and those of its fields that clients without forms know.
fn offer(form: &SearchForm) -> Criteria {
    let instructions = clean(form.instructions());
    let data = Form::new(FormKind::Form)
        .with_form_type(NS)
        .with_instructions(&instructions);
    let data = form.fields().iter().map(field).fold(data, Form::with_field);
    let names = form.fields().iter().map(SearchField::name);
    let plain = names.filter(|name| ["first", "last", "nick", "email"].contains(name));
    plain
        .fold(Criteria::new(), |criteria, name| {
            criteria.with_plain(name, "")
        })
        .with_instructions(instructions)
        .with_form(data)
}

fn terms(form: &SearchForm, sent: &Form) -> Result<Vec<(String, String)>, StanzaError> {
    let typed = |field: &SearchField| {
        let text = sent
            .value(field.name())
            .map(str::trim)
            .filter(|it| !it.is_empty())?;
        Some((field.name().to_owned(), text.to_owned()))
    };
    let terms: Vec<_> = form.fields().iter().filter_map(typed).collect();
    let refusal = |text| Err(StanzaError::new(Condition::NotAcceptable).with_text(text));
    match &terms[..] {
        [] => refusal("fill in at least one field"),
        _ if terms.iter().any(|(_, text)| text.len() > MAX_TERM_BYTES) => {
            refusal("a field is too long")
        }
        _ => Ok(terms),
    }
}

fn table(form: &SearchForm) -> Form {
    let address = Field::new("jid", FieldKind::JidSingle).with_label("Address");
    let table = Form::new(FormKind::Result)
        .with_form_type(NS)
        .with_column(address);
    form.columns()
        .iter()
        .map(field)
        .fold(table, Form::with_column)
}

fn row(domain: &Domain, form: &SearchForm, hit: &SearchHit) -> Option<Row> {
    let row = Row::new().with_value("jid", domain.account(hit.user())?);
    let names = form.columns().iter().map(SearchField::name);
    Some(names.fold(row, |row, name| {
        row.with_value(name, hit.value(name).unwrap_or_default())
    }))
}

fn field(field: &SearchField) -> Field {
    Field::new(field.name(), FieldKind::TextSingle).with_label(clean(field.label()))
}

const MAX_HITS: usize = 200;
const MAX_TERM_BYTES: usize = 1023;
