//! Children that hold only text, and may be absent.

use crate::xml::{Element, ElementRef};

/// The text of a child in its parent's namespace, unless there is none. It is not trimmed.
pub(super) fn text_of(parent: ElementRef<'_>, name: &str) -> Option<String> {
    let text = parent.child_text(name, parent.ns())?;
    (!text.is_empty()).then(|| text.into_owned())
}

pub(super) fn text_element(name: &str, ns: &str, text: Option<impl AsRef<str>>) -> Option<Element> {
    text.map(|text| Element::new(name, ns).with_text(text))
}
