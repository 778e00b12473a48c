//! The elements of stream initiation (XEP-0095, XEP-0096).

use super::checks::Claims;
use super::wire::Range;
use super::{NS_INITIATION as NS, NS_INITIATION_PROFILE};
use crate::ext::bytestream::Method;
use crate::ext::date::Timestamp;
use crate::ext::files::Metadata;
use crate::ext::forms;
use crate::stanza::{Condition, ErrorKind, PayloadError, Read, StanzaError};
use crate::xml::{Element, ElementRef};

pub(super) fn offer(id: &str, metadata: &Metadata, size: u64, methods: &[Method]) -> Element {
    let description = metadata.description();
    let file = Element::new("file", NS_INITIATION_PROFILE)
        .with_attr("name", metadata.name().unwrap_or("file"))
        .with_attr("size", size.to_string())
        .with_optional_attr(
            "date",
            metadata.date().map(|it| Timestamp::from(it).to_string()),
        )
        .with_optional_child(
            description.map(|it| Element::new("desc", NS_INITIATION_PROFILE).with_text(it)),
        )
        .with_child(Range::starting_at(0, NS_INITIATION_PROFILE));
    let option = |it: &Method| {
        Element::new("option", forms::NS).with_text_child("value", forms::NS, it.name())
    };
    let field = field().with_attr("type", "list-single");
    Element::new("si", NS)
        .with_attr("id", id)
        .with_attr("profile", NS_INITIATION_PROFILE)
        .with_optional_attr("mime-type", metadata.media_type())
        .with_child(file)
        .with_child(feature(
            "form",
            field.with_children(methods.iter().map(option)),
        ))
}

pub(super) fn read_offer(
    si: ElementRef<'_>,
) -> Result<(Metadata, Claims, Option<Range>), StanzaError> {
    let file = si.child("file", NS_INITIATION_PROFILE);
    let file = file.filter(|_| si.attr("profile") == Some(NS_INITIATION_PROFILE));
    let file = file.ok_or_else(|| refusal("bad-profile"))?;
    let mut metadata = Metadata::new()
        .with_name(file.attr("name").unwrap_or_default())
        .with_size(file.required("size")?)
        .with_media_type(si.attr("mime-type").unwrap_or_default())
        .with_description(
            file.child_text("desc", NS_INITIATION_PROFILE)
                .unwrap_or_default(),
        );
    if let Ok(Some(date)) = file.optional::<Timestamp>("date") {
        metadata = metadata.with_date(date.into());
    }
    let claims = Claims {
        md5: file
            .attr("hash")
            .filter(|it| !it.is_empty())
            .map(Into::into),
        ..Claims::default()
    };
    Ok((metadata, claims, Range::of(file)?))
}

/// Those that an offer lists, or an answer picks.
pub(super) fn methods(si: ElementRef<'_>) -> Vec<Method> {
    let form = si
        .child("feature", NS_NEGOTIATION)
        .and_then(|it| it.child("x", forms::NS));
    let mut fields = form.into_iter().flat_map(ElementRef::children);
    let field = fields.find(|it| it.attr("var") == Some(FIELD));
    let values = (field.into_iter().flat_map(ElementRef::children))
        .map(|it| it.child("value", forms::NS).unwrap_or(it));
    values
        .filter_map(|it| Method::from_name(it.text().trim()))
        .collect()
}

pub(super) fn answer(method: Method, offset: u64) -> Element {
    let file = Element::new("file", NS_INITIATION_PROFILE)
        .with_child(Range::starting_at(offset, NS_INITIATION_PROFILE));
    let field = field().with_text_child("value", forms::NS, method.name());
    Element::new("si", NS)
        .with_optional_child((offset > 0).then_some(file))
        .with_child(feature("submit", field))
}

pub(super) fn range(answer: ElementRef<'_>) -> Result<Range, PayloadError> {
    let range = answer
        .child("file", NS_INITIATION_PROFILE)
        .map(Range::of)
        .transpose()?;
    Ok(range.flatten().unwrap_or_default())
}

pub(super) fn refusal(detail: &str) -> StanzaError {
    let error = StanzaError::new(Condition::BadRequest).with_kind(ErrorKind::Cancel);
    error.with_application(Element::new(detail, NS))
}

fn field() -> Element {
    Element::new("field", forms::NS).with_attr("var", FIELD)
}

fn feature(kind: &str, field: Element) -> Element {
    let form = Element::new("x", forms::NS).with_attr("type", kind);
    Element::new("feature", NS_NEGOTIATION).with_child(form.with_child(field))
}

const NS_NEGOTIATION: &str = "http://jabber.org/protocol/feature-neg";
const FIELD: &str = "stream-method";
