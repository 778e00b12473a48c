use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{Entry, NS};
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// A profile. It keeps the XML that it was read from, so fields that it does not know survive.
#[derive(Clone, Eq, PartialEq)]
pub struct VCard(Element);

impl VCard {
    /// An empty one.
    pub fn new() -> Self {
        Self(Element::new("vCard", NS))
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        self.0.children().next().is_none()
    }

    /// The trimmed text of a field, unless it is empty.
    pub fn get(&self, field: Field) -> Option<String> {
        let parent = match field.group() {
            Some(group) => self.0.child(group, NS)?,
            None => self.0.view(),
        };
        text(parent, field.name())
    }

    /// Sets a field. Empty text removes it.
    pub fn set(&mut self, field: Field, value: &str) {
        if self.get(field).as_deref().unwrap_or_default() == value {
            return;
        }
        let leaf = (!value.is_empty()).then(|| Element::new(field.name(), NS).with_text(value));
        let Some(name) = field.group() else {
            return replace(&mut self.0, field.name(), leaf);
        };
        let group = self.0.child(name, NS);
        let mut group = group.map_or_else(|| Element::new(name, NS), Element::from);
        replace(&mut group, field.name(), leaf);
        let is_filled = group.children().next().is_some();
        replace(&mut self.0, name, is_filled.then_some(group));
    }

    /// Does what [`set`](Self::set) does, for building.
    pub fn with_field(mut self, field: Field, value: &str) -> Self {
        self.set(field, value);
        self
    }

    /// The email addresses, telephone numbers and postal addresses.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.0.children().filter_map(Entry::read)
    }

    /// Adds an entry, or an element for which there is no [`Field`].
    pub fn push(&mut self, entry: impl Into<Element>) {
        self.0.push_child(entry);
    }

    /// Removes the entries for which `keep` is false.
    pub fn retain_entries(&mut self, mut keep: impl FnMut(&Entry) -> bool) {
        self.0
            .retain_children(|child| Entry::read(child).is_none_or(|entry| keep(&entry)));
    }

    /// The bytes of the photo, if it is embedded.
    pub fn photo(&self) -> Result<Option<Vec<u8>>, PayloadError> {
        let photo = self.0.child("PHOTO", NS);
        let data = photo.and_then(|photo| photo.child("BINVAL", NS));
        let data = data.map(Read::base64).transpose()?;
        Ok(data.filter(|data| !data.is_empty()))
    }

    pub(crate) fn photos(&self) -> impl Iterator<Item = Result<Vec<u8>, PayloadError>> {
        let photos = self.0.children_named("PHOTO", NS);
        photos
            .filter_map(|it| it.child("BINVAL", NS))
            .map(Read::base64)
    }

    /// Embeds a photo. [`avatar::Publish`](crate::ext::avatar::Publish) tells contacts as well.
    pub fn set_photo(&mut self, media_type: &str, data: &[u8]) {
        let photo = Element::new("PHOTO", NS)
            .with_text_child("TYPE", NS, media_type)
            .with_text_child("BINVAL", NS, STANDARD.encode(data));
        self.remove_photo();
        self.push(photo);
    }

    /// Removes the photo.
    pub fn remove_photo(&mut self) {
        self.0.retain_children(|child| !child.is("PHOTO", NS));
    }

    /// The whole `<vCard/>`.
    pub fn element(&self) -> &Element {
        &self.0
    }
}

impl Default for VCard {
    fn default() -> Self {
        Self::new()
    }
}

impl Payload for VCard {
    const NAME: &str = "vCard";
    const NS: &str = NS;

    fn read(card: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self(card.into()))
    }
}

impl From<VCard> for Element {
    fn from(card: VCard) -> Self {
        card.0
    }
}

/// Names the fields, and leaves out what they say of a person.
impl fmt::Debug for VCard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.0.children().map(ElementRef::name).collect();
        f.debug_tuple("VCard").field(&names).finish()
    }
}

keywords! {
    /// The fields of a [`VCard`] that hold one text.
    pub enum Field {
        /// The name as it is shown.
        FullName = "FN",
        /// The given name.
        GivenName = "GIVEN",
        /// The middle name.
        MiddleName = "MIDDLE",
        /// The family name.
        FamilyName = "FAMILY",
        /// What comes before the name, such as "Dr".
        Prefix = "PREFIX",
        /// What comes after the name.
        Suffix = "SUFFIX",
        /// The nickname.
        Nickname = "NICKNAME",
        /// The date of birth, as `YYYY-MM-DD`.
        Birthday = "BDAY",
        /// A web page.
        Url = "URL",
        /// An XMPP address.
        Address = "JABBERID",
        /// The organisation's name.
        Organisation = "ORGNAME",
        /// The unit within it.
        Unit = "ORGUNIT",
        /// The job title.
        Title = "TITLE",
        /// The role.
        Role = "ROLE",
        /// The time zone.
        TimeZone = "TZ",
        /// A description.
        Description = "DESC",
        /// A note.
        Note = "NOTE",
    }
}

impl Field {
    /// The element that this one stands in.
    fn group(self) -> Option<&'static str> {
        match self {
            Self::GivenName | Self::MiddleName | Self::FamilyName => Some("N"),
            Self::Prefix | Self::Suffix => Some("N"),
            Self::Organisation | Self::Unit => Some("ORG"),
            _ => None,
        }
    }
}

pub(super) fn text(parent: ElementRef<'_>, name: &str) -> Option<String> {
    let text = parent.child_text(name, NS)?;
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

/// Puts `new` in the place of the first child called `name`, and leaves any others so called.
pub(super) fn replace(parent: &mut Element, name: &str, new: Option<Element>) {
    let mut children: Vec<_> = parent.children().map(Element::from).collect();
    match children.iter().position(|child| child.is(name, NS)) {
        Some(index) => drop(children.splice(index..=index, new)),
        None => children.extend(new),
    }
    parent.retain_children(|_| false);
    for child in children {
        parent.push_child(child);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ext::round_trip;
    use crate::ext::vcard::EntryKind;

    const CARD: &str = "<vCard xmlns='vcard-temp' version='2.0'>\
        <N><GIVEN>Ada</GIVEN><X-TONE>3</X-TONE></N><pet xmlns='urn:example:pets'>Wren</pet>\
        <ORG><ORGUNIT>Ink</ORGUNIT><ORGUNIT>Paper</ORGUNIT></ORG><NOTE>Busy</NOTE>\
        <TEL><WORK/><VOICE/><NUMBER>555</NUMBER></TEL><EMAIL>ada@example.org</EMAIL></vCard>";

    #[test]
    fn a_change_touches_nothing_else() {
        let mut card: VCard = round_trip(CARD);
        card.set(Field::GivenName, "<Kit>");
        card.set(Field::Unit, "Quills");
        card.set(Field::Note, "");
        let expected = CARD.replace(">Ada<", ">&lt;Kit><").replace("Ink", "Quills");
        assert_eq!(card, round_trip(&expected.replace("<NOTE>Busy</NOTE>", "")));
    }

    #[test]
    fn a_group_goes_with_its_last_field() {
        let card = VCard::new().with_field(Field::FamilyName, "Quill");
        assert_eq!(card.get(Field::FamilyName).unwrap(), "Quill");
        assert!(card.with_field(Field::FamilyName, "").is_empty());
    }

    #[test]
    fn entries_are_read_and_removed() {
        let mut card: VCard = round_trip(CARD);
        let entries: Vec<_> = card.entries().collect();
        let phone = Entry::phone("555").with_flag("WORK").with_flag("VOICE");
        assert_eq!(entries[0], phone);
        assert!(phone.has_flag("WORK") && !phone.has_flag("HOME"));
        assert_eq!(entries[1].value().unwrap(), "ada@example.org");
        card.retain_entries(|entry| entry.kind() != EntryKind::Email);
        assert_eq!(card.entries().collect::<Vec<_>>(), [phone]);
        assert_eq!(card.get(Field::Note).unwrap(), "Busy");
    }
}
