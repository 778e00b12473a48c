use std::fmt;
use std::time::{Duration, SystemTime};

use super::{NS_METADATA as NS, NS_THUMBNAIL, Thumbnail, name};
use crate::ext::date::Timestamp;
use crate::ext::hashes::Hash;
use crate::ext::text::{text_element, text_of};
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// What a file's sender says about it. Any part may be missing, and only the size and the hashes
/// are ever checked. `Debug` leaves out the name and the description.
#[derive(Clone, Default, Eq, PartialEq)]
pub struct Metadata {
    name: Option<String>,
    media_type: Option<String>,
    size: Option<u64>,
    date: Option<Timestamp>,
    description: Option<String>,
    dimensions: Option<(u32, u32)>,
    milliseconds: Option<u64>,
    hashes: Vec<Hash>,
    thumbnails: Vec<Thumbnail>,
}

impl Metadata {
    /// Says nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the name, without a folder.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into()).filter(|it| !it.is_empty());
        self
    }

    /// Sets the media type.
    pub fn with_media_type(mut self, media_type: impl Into<String>) -> Self {
        self.media_type = Some(media_type.into()).filter(|it| !it.is_empty());
        self
    }

    /// Sets the size in bytes.
    pub fn with_size(mut self, size: u64) -> Self {
        self.size = Some(size);
        self
    }

    /// Says when it was last changed.
    pub fn with_date(mut self, date: SystemTime) -> Self {
        self.date = Some(date.into());
        self
    }

    /// Describes it, as for someone who cannot see an image.
    pub fn with_description(mut self, description: impl Into<String>) -> Self {
        self.description = Some(description.into()).filter(|it| !it.is_empty());
        self
    }

    /// Sets the pixels of an image or a video.
    pub fn with_dimensions(mut self, width: u32, height: u32) -> Self {
        self.dimensions = Some((width, height));
        self
    }

    /// Says how long a recording plays.
    pub fn with_duration(mut self, duration: Duration) -> Self {
        self.milliseconds = duration.as_millis().try_into().ok();
        self
    }

    /// Adds a hash, in place of any by the same function.
    pub fn with_hash(mut self, hash: Hash) -> Self {
        let algorithm = hash.algorithm();
        (self.hashes).retain(|it| algorithm.is_none() || it.algorithm() != algorithm);
        self.hashes.push(hash);
        self
    }

    /// Adds a thumbnail.
    pub fn with_thumbnail(mut self, thumbnail: Thumbnail) -> Self {
        self.thumbnails.push(thumbnail);
        self
    }

    /// The name as the sender wrote it. It may be a path: for a file, use
    /// [`safe_name`](Self::safe_name).
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// A name to save it under, on any system: not empty, hidden or overlong, and neither a path
    /// nor a device. A file of that name may exist already.
    pub fn safe_name(&self) -> String {
        name::make_safe(self.name().unwrap_or_default())
    }

    /// The media type.
    pub fn media_type(&self) -> Option<&str> {
        self.media_type.as_deref()
    }

    /// The size in bytes.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// When it was last changed.
    pub fn date(&self) -> Option<SystemTime> {
        self.date.map(Into::into)
    }

    /// The description, or the first of those in several languages.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// The width and the height. Do not size a buffer by them.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        self.dimensions
    }

    /// How long it plays.
    pub fn duration(&self) -> Option<Duration> {
        self.milliseconds.map(Duration::from_millis)
    }

    /// The hashes of the content, by which a copy that you have already can be found.
    pub fn hashes(&self) -> &[Hash] {
        &self.hashes
    }

    /// The thumbnails.
    pub fn thumbnails(&self) -> &[Thumbnail] {
        &self.thumbnails
    }
}

/// A size or a hash that cannot be read is an error. Any other such part is left out.
impl Payload for Metadata {
    const NAME: &str = "file";
    const NS: &str = NS;

    fn read(file: ElementRef<'_>) -> Result<Self, PayloadError> {
        let pixels = |name| file.optional_text(name).ok().flatten();
        let thumbnails = file.children_named(Thumbnail::NAME, NS_THUMBNAIL);
        Ok(Self {
            name: text_of(file, "name"),
            media_type: text_of(file, "media-type"),
            size: file.optional_text("size")?,
            date: file.optional_text("date").ok().flatten(),
            description: text_of(file, "desc"),
            dimensions: pixels("width").zip(pixels("height")),
            milliseconds: file.optional_text("length").ok().flatten(),
            hashes: Hash::read_all(file)?,
            thumbnails: thumbnails.flat_map(Thumbnail::read).collect(),
        })
    }
}

impl From<Metadata> for Element {
    fn from(file: Metadata) -> Self {
        let (width, height) = file.dimensions.unzip();
        let texts = [
            ("media-type", file.media_type),
            ("name", file.name),
            ("date", file.date.map(|it| it.to_string())),
            ("size", file.size.map(|it| it.to_string())),
            ("width", width.map(|it| it.to_string())),
            ("height", height.map(|it| it.to_string())),
            ("length", file.milliseconds.map(|it| it.to_string())),
        ];
        let texts = texts.into_iter();
        Self::new(Metadata::NAME, NS)
            .with_children(texts.filter_map(|(name, text)| text_element(name, NS, text)))
            .with_children(file.hashes)
            .with_optional_child(text_element("desc", NS, file.description))
            .with_children(file.thumbnails)
    }
}

impl fmt::Debug for Metadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metadata")
            .field("media_type", &self.media_type)
            .field("size", &self.size)
            .finish_non_exhaustive()
    }
}
