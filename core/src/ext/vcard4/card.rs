use std::borrow::Cow;

use super::NS;
use crate::stanza::{Payload, PayloadError};
use crate::xml::{Element, ElementRef};

/// A vCard (RFC 6351): a list of properties, which is written back with all that it was read with.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct VCard(Vec<Property>);

impl VCard {
    /// An empty one.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a property.
    pub fn with(mut self, property: Property) -> Self {
        self.push(property);
        self
    }

    /// Adds a property, beside any of its name.
    pub fn push(&mut self, property: Property) {
        self.0.push(property);
    }

    /// Adds a property, in place of all of its name.
    pub fn set(&mut self, property: Property) {
        self.retain(|it| !it.0.is(property.name(), property.0.ns()));
        self.push(property);
    }

    /// Removes the properties that `keep` refuses.
    pub fn retain(&mut self, keep: impl FnMut(&Property) -> bool) {
        self.0.retain(keep);
    }

    /// All properties, in order. Those within a `<group/>` are left in it.
    pub fn properties(&self) -> &[Property] {
        &self.0
    }

    /// The properties of this name, such as `email` or `tel`.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &Property> {
        self.0.iter().filter(move |it| it.0.is(name, NS))
    }

    /// The property of this name that its owner prefers, or else the first.
    pub fn get(&self, name: &str) -> Option<&Property> {
        (self.all(name)).min_by_key(|it| it.preference().unwrap_or(u8::MAX))
    }

    /// The name to show.
    pub fn full_name(&self) -> Option<Cow<'_, str>> {
        self.get("fn")?.value()
    }
}

impl Payload for VCard {
    const NAME: &str = "vcard";
    const NS: &str = NS;

    fn read(card: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self(
            card.children().map(|it| Property(it.into())).collect(),
        ))
    }
}

impl From<VCard> for Element {
    fn from(card: VCard) -> Self {
        Self::new(VCard::NAME, NS).with_children(card.0.into_iter().map(|it| it.0))
    }
}

/// One entry of a [`VCard`], under a name from RFC 6350 in lower case.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Property(Element);

impl Property {
    /// One with no value yet, such as `n` or `adr`, to which you add [parts](Self::with_part).
    pub fn new(name: &str) -> Self {
        Self(Element::new(name, NS))
    }

    /// One whose value is text, such as `fn`, `nickname`, `email`, `org`, `title` or `note`.
    pub fn text(name: &str, text: &str) -> Self {
        Self::new(name).with_part("text", text)
    }

    /// One whose value is a URI, such as `url`, `tel`, `impp`, `photo` or `geo`.
    pub fn uri(name: &str, uri: &str) -> Self {
        Self::new(name).with_part("uri", uri)
    }

    /// Adds a part, such as `given` to `n`, `locality` to `adr` or `date` to `bday`.
    pub fn with_part(self, part: &str, text: &str) -> Self {
        Self(self.0.with_text_child(part, NS, text))
    }

    /// Adds a type, such as `work`, `home` or `cell`.
    pub fn with_type(self, kind: &str) -> Self {
        let old = self.parameter("type").map(Element::from);
        let types = old.unwrap_or_else(|| Element::new("type", NS));
        self.with_parameter(types.with_text_child("text", NS, kind))
    }

    /// Ranks it among those of its name, from 1 for the most preferred to 100.
    pub fn with_preference(self, rank: u8) -> Self {
        let rank = rank.clamp(1, 100).to_string();
        self.with_parameter(Element::new("pref", NS).with_text_child("integer", NS, rank))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Its text, URI or date. Of one with several parts, this is the first.
    pub fn value(&self) -> Option<Cow<'_, str>> {
        let first = self.0.children().find(|it| !it.is("parameters", NS));
        first.map(ElementRef::text)
    }

    /// The text of a part.
    pub fn part(&self, part: &str) -> Option<Cow<'_, str>> {
        self.0.child_text(part, NS)
    }

    /// Its types.
    pub fn types(&self) -> impl Iterator<Item = Cow<'_, str>> {
        let types = self.parameter("type").into_iter();
        types.flat_map(ElementRef::children).map(ElementRef::text)
    }

    /// Its rank among those of its name. The lowest is preferred.
    pub fn preference(&self) -> Option<u8> {
        let rank = self.parameter("pref")?;
        let rank = rank.child("integer", NS).unwrap_or(rank);
        rank.text().trim().parse().ok()
    }

    /// The whole element.
    pub fn element(&self) -> &Element {
        &self.0
    }

    fn parameter(&self, name: &str) -> Option<ElementRef<'_>> {
        self.0.child("parameters", NS)?.child(name, NS)
    }

    fn with_parameter(self, parameter: Element) -> Self {
        let old = self.0.child("parameters", NS).map(Element::from);
        let mut parameters = old.unwrap_or_else(|| Element::new("parameters", NS));
        parameters.retain_children(|it| !it.is(parameter.name(), NS));
        // The parameters have to come before the value.
        let parts = self.0.children().filter(|it| !it.is("parameters", NS));
        let element = Element::new(self.0.name(), self.0.ns());
        Self(
            element
                .with_child(parameters.with_child(parameter))
                .with_children(parts),
        )
    }
}

/// For a property that the other constructors cannot make.
impl From<Element> for Property {
    fn from(element: Element) -> Self {
        Self(element)
    }
}
