use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{Avatar, Id, NS_DATA, NS_METADATA, NS_UPDATE};
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The item of the data node.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Data(Avatar);

impl From<Avatar> for Data {
    fn from(avatar: Avatar) -> Self {
        Self(avatar)
    }
}

impl From<Data> for Avatar {
    fn from(data: Data) -> Self {
        data.0
    }
}

impl Payload for Data {
    const NAME: &str = "data";
    const NS: &str = NS_DATA;

    fn read(data: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(Self(Avatar::new(data.base64()?)))
    }
}

impl From<Data> for Element {
    fn from(data: Data) -> Self {
        Self::new("data", NS_DATA).with_text(STANDARD.encode(data.0.bytes()))
    }
}

/// The item of the metadata node: the forms in which one image can be had.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Metadata {
    forms: Vec<Info>,
    pointers: Vec<Element>,
}

impl Metadata {
    /// Says that there is no avatar.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a form.
    pub fn with_info(mut self, info: Info) -> Self {
        self.forms.push(info);
        self
    }

    /// The forms.
    pub fn infos(&self) -> &[Info] {
        &self.forms
    }

    /// The `<pointer/>` elements, which name avatars at other services.
    pub fn pointers(&self) -> &[Element] {
        &self.pointers
    }

    /// The form that is in the data node, or else the first.
    pub(super) fn preferred(&self) -> Option<&Info> {
        let stored = self.forms.iter().find(|info| info.url.is_none());
        stored.or(self.forms.first())
    }
}

impl Payload for Metadata {
    const NAME: &str = "metadata";
    const NS: &str = NS_METADATA;

    fn read(metadata: ElementRef<'_>) -> Result<Self, PayloadError> {
        let named = |name| metadata.children_named(name, NS_METADATA);
        let forms: Vec<_> = named("info").flat_map(Info::read).collect();
        // One bad form does not spoil the others, but nor does it mean that there is no avatar.
        if let (true, Some(first)) = (forms.is_empty(), named("info").next()) {
            Info::read(first)?;
        }
        let pointers = named("pointer").map(Element::from).collect();
        Ok(Self { forms, pointers })
    }
}

impl From<Metadata> for Element {
    fn from(metadata: Metadata) -> Self {
        Self::new("metadata", NS_METADATA)
            .with_children(metadata.forms.into_iter().map(Info::write))
            .with_children(metadata.pointers)
    }
}

/// What an image's owner claims about one form of it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Info {
    id: Id,
    /// The hash as its owner spells it, which is how the data node knows it.
    item_id: String,
    size: u64,
    media_type: String,
    dimensions: Option<(u32, u32)>,
    url: Option<String>,
}

impl Info {
    /// Describes `avatar`, if its format is known.
    pub fn of(avatar: &Avatar) -> Option<Self> {
        Some(Self {
            id: avatar.id(),
            item_id: avatar.id().to_string(),
            size: avatar.bytes().len() as u64,
            media_type: avatar.media_type()?.into(),
            dimensions: avatar.dimensions(),
            url: None,
        })
    }

    /// Says that this form is on the web.
    pub fn with_url(mut self, url: impl Into<String>) -> Self {
        self.url = Some(url.into());
        self
    }

    /// The hash.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The media type.
    pub fn media_type(&self) -> &str {
        &self.media_type
    }

    /// The width and height.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        self.dimensions
    }

    /// Where it is, if it is not in the data node.
    pub fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    pub(super) fn item_id(&self) -> &str {
        &self.item_id
    }

    fn read(info: ElementRef<'_>) -> Result<Self, PayloadError> {
        let pixels = |name| info.optional(name).ok().flatten();
        Ok(Self {
            id: info.required("id")?,
            item_id: info.required("id")?,
            size: info.required("bytes")?,
            media_type: info.required("type")?,
            dimensions: pixels("width").zip(pixels("height")),
            url: info.optional("url")?,
        })
    }

    fn write(self) -> Element {
        // The schema has room for 16 bits.
        let fits = |(width, height): &(u32, u32)| *width.max(height) <= u16::MAX.into();
        let (width, height) = self.dimensions.filter(fits).unzip();
        Element::new("info", NS_METADATA)
            .with_attr("id", self.item_id)
            .with_attr("bytes", self.size.to_string())
            .with_attr("type", self.media_type)
            .with_optional_attr("width", width.map(|width| width.to_string()))
            .with_optional_attr("height", height.map(|height| height.to_string()))
            .with_optional_attr("url", self.url)
    }
}

/// What a presence says about the photo in its sender's vCard.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// The sender does not know yet.
    #[default]
    Unknown,
    /// There is none.
    Absent,
    /// It has this hash.
    Photo(Id),
}

impl From<Option<Id>> for Update {
    fn from(id: Option<Id>) -> Self {
        id.map_or(Self::Absent, Self::Photo)
    }
}

impl Payload for Update {
    const NAME: &str = "x";
    const NS: &str = NS_UPDATE;

    fn read(update: ElementRef<'_>) -> Result<Self, PayloadError> {
        Ok(match update.child_text("photo", NS_UPDATE) {
            None => Self::Unknown,
            Some(hash) if hash.trim().is_empty() => Self::Absent,
            Some(hash) => Self::Photo(hash.parse()?),
        })
    }
}

impl From<Update> for Element {
    fn from(update: Update) -> Self {
        let photo = Self::new("photo", NS_UPDATE);
        Self::new("x", NS_UPDATE).with_optional_child(match update {
            Update::Unknown => None,
            Update::Absent => Some(photo),
            Update::Photo(id) => Some(photo.with_text(id.to_string())),
        })
    }
}
